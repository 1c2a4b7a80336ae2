"""A filter graph for FFmpeg, which applies each table to its own frames."""

import re
from collections.abc import Iterable
from pathlib import Path


def _escaped(text: str) -> str:
    """Once as an option's value, and once more as a part of a graph."""
    value = re.sub(r"([\\':\s])", r"\\\1", text)
    return re.sub(r"([\\'\[\],;\s])", r"\\\1", value)


def as_script(tables: Iterable[tuple[Path, range]]) -> str:
    """Paths are absolute, since FFmpeg would seek others in the folder where it is run."""
    filters = [
        f"lut3d=file={_escaped(path.absolute().as_posix())}:enable='between(n,{frames[0]},{frames[-1]})'"
        for path, frames in tables
    ]
    return ",\n".join(filters or ["null"]) + "\n"
