"""Starts a module of ours as a process of its own."""

import sys
from pathlib import Path

# By path, since the package may not be importable from wherever we were started; and with neither
# that folder nor the script's on the search path, where a file could hide a library.
_START = "import sys; sys.path[:] = filter(None, sys.path); import runpy; del sys.argv[0]; "
_RUN = "runpy.run_path(sys.argv[0], run_name='__main__')"


def command(script: Path) -> list[str]:
    """The words that run it."""
    return [sys.executable, "-c", _START + _RUN, str(script)]
