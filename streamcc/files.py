"""Reading the files that people write, and writing ours so that nothing is ever lost."""

import codecs
import contextlib
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from streamcc.color.spaces import Array
from streamcc.errors import StreamccError, reason

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, max_bytes: int = 1 << 26) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise StreamccError(f"cannot read {path}: {reason(error)}") from None
    if len(data) > max_bytes:
        raise StreamccError(f"{path} is too large: the limit is {max_bytes >> 20} MB")
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        return re.sub(r"\r+\n?", "\n", data.decode(encoding)).rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise StreamccError(f"{path}, line {line}: this is not Unicode; save it as UTF-8") from None


def check_version(document: Any, kind: str, newest: int) -> None:
    """Refuse a stored document of another kind, or from a later release."""
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f'its "format" is not "{kind}"')
    version = document["version"]
    if type(version) is not int or version < 1:
        raise ValueError("its version is not a positive whole number")
    if version > newest:
        raise ValueError(f"version {version} is newer than this release reads; upgrade streamcc")


def numbers(
    document: Any, key: str, shape: tuple[int, ...], low: float = -1e6, high: float = 1e6
) -> Array:
    """An entry of a stored document, checked for its shape and range."""
    value = document[key]
    with contextlib.suppress(ValueError):
        array = np.array(value)
        if (
            array.dtype.kind in "if"
            and array.shape == shape
            and np.all((array >= low) & (array <= high))
        ):
            return array.astype(float)
    count = "×".join(map(str, shape)) + " numbers" if shape else "a number"
    raise ValueError(f"{key} must be {count} from {low:g} to {high:g}")


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse to replace an input, or any file without leave."""
    if not os.path.lexists(path):
        if not path.parent.is_dir():
            raise StreamccError(f"cannot write {path}: the folder {path.parent} does not exist")
    elif path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise StreamccError(f"{path} is an input, which is never replaced; choose another name")
    elif path.exists() and not path.is_file():
        raise StreamccError(f"cannot write {path}: it is not a regular file")
    elif not overwrite:
        raise StreamccError(f"{path} exists; choose another name or pass --overwrite")


def unfinished_name(name: str) -> str | None:
    """The start of the name that a killed run was writing, if `name` is what it left."""
    match = re.fullmatch(r"\.(.*)\.[0-9a-f]{8}\.partial", name, re.DOTALL)
    return match[1] if match else None


class Output:
    """A file that gets its name only once it is whole.

    A `recording` cannot be made again, so it is visible from the start and outlives a failure.
    """

    NAME_LENGTH = 50  # of the name within the temporary one, which must fit in 255 bytes

    def __init__(self, path: Path, overwrite: bool, recording: bool = False) -> None:
        check_output(path, overwrite)
        self.path, self._overwrite, self._recording = path, overwrite, recording
        token, short = secrets.token_hex(4), self.NAME_LENGTH
        self.temporary = path.with_name(f".{path.name[:short]}.{token}.partial")
        if recording:
            self.temporary = (
                path.with_stem(f"{path.stem[:short]}.{token}") if path.exists() else path
            )
        try:
            self.temporary.touch(exist_ok=False)
        except OSError as error:
            raise StreamccError(f"cannot write {path}: {reason(error)}") from None

    def end(self, keep: bool) -> None:
        """Give the file its name, or remove it."""
        try:
            if keep:
                with self.temporary.open("rb+") as file:
                    os.fsync(file.fileno())  # or a power cut could leave the name on an empty file
                if self.temporary != self.path:
                    check_output(self.path, self._overwrite)  # it may have appeared since
                    self.temporary.replace(self.path)
        except OSError as error:
            raise StreamccError(f"cannot write {self.path}: {reason(error)}") from None
        finally:
            with contextlib.suppress(OSError):
                if not (self._recording and self.temporary.stat().st_size):
                    self.temporary.unlink()

    def __enter__(self) -> Path:
        return self.temporary

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.end(error is None)
        if isinstance(error, OSError):
            raise StreamccError(f"cannot write {self.path}: {reason(error)}") from None
