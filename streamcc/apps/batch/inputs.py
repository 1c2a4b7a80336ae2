"""From the names that the user wrote to files, and to their places under the output folder."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath


def expanded(names: Sequence[Path]) -> list[Path]:
    """Absolute paths, with wildcards matched, since no shell on Windows does that."""
    found = []
    for name in names:
        pattern = str(name).replace("[", "[[]")
        matches = [] if os.path.lexists(name) else sorted(glob.glob(pattern, recursive=True))
        found += [Path(os.path.abspath(path)) for path in matches or [str(name)]]
    return list(dict.fromkeys(found))


def mirrored(path: PurePath, folders: Sequence[PurePath]) -> PurePath:
    """The path below what the `folders` share. If they span drives, each drive gets a folder."""
    near = [folder for folder in folders if folder.anchor.lower() == path.anchor.lower()]
    shared = next(p for p in (near[0], *near[0].parents) if all(f.is_relative_to(p) for f in near))
    drive = re.sub(r"[:\\/?]+", "-", path.drive).strip("-") if len(near) < len(folders) else ""
    return drive / path.relative_to(shared)


def walk(root: Path, skipped: Path, failed: Callable[[OSError], None]) -> Iterator[Path]:
    """Every file that is not hidden, outside the `skipped` folder."""
    for folder, folders, names in os.walk(root, onerror=failed):
        folders[:] = [f for f in folders if f[0] != "." and Path(folder, f).resolve() != skipped]
        yield from (Path(folder, name) for name in names if not name.startswith("."))
