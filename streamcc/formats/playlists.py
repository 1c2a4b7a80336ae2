"""The files that FFmpeg reads when it is given a list of them."""

import contextlib
import os
import re
from pathlib import Path

_MOST_BYTES = 1 << 24  # a day of one-second segments takes a third of this
_QUOTING = re.compile(r"'([^']*)'|\\(.)")


def _names(text: str) -> list[str]:
    if text.startswith("#EXTM3U"):
        return re.findall(r"(?m)^[^#\s].*", text) + re.findall(r'URI="([^"]*)"', text)
    quoted = re.findall(r"(?m)^\s*file\s+(.*)", text)
    return [_QUOTING.sub(lambda match: match[1] or match[2] or "", name) for name in quoted]


def _entries(path: Path) -> list[Path]:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():  # a pipe must not be read twice
            with path.open("rb") as file:
                if file.peek().startswith((b"#EXTM3U", b"ffconcat version")):
                    text = os.fsdecode(file.read(_MOST_BYTES))
                    return [path.parent / name.strip() for name in _names(text)]
    return []


def listed_in(path: Path) -> set[Path]:
    """The files that an HLS or ffconcat list names, and those of any lists among them."""
    found: set[Path] = set()
    waiting = [path]
    while waiting:
        present = filter(os.path.exists, _entries(waiting.pop()))
        new = {entry.resolve() for entry in present} - found
        found |= new
        waiting += new
    return found
