"""Starts a module of this folder as a process of its own."""

import sys
from pathlib import Path

# By path, since the package may not be importable from wherever we were started; and with neither
# that folder nor this one on the search path, where a file could hide a library.
_START = "import sys; sys.path[:] = filter(None, sys.path); import runpy; del sys.argv[0]; "
_RUN = "runpy.run_path(sys.argv[0], run_name='__main__')"


def command(name: str) -> list[str]:
    """The words that run it."""
    return [sys.executable, "-c", _START + _RUN, str(Path(__file__).with_name(name))]
