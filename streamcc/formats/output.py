"""Writes files so that nothing is ever lost."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from streamcc.core.errors import StreamccError, UsageError, reason
from streamcc.formats.paths import names_other_format


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse to replace a file without leave. `guard.py` protects the inputs."""
    if not os.path.lexists(path):
        if not path.parent.is_dir():
            raise StreamccError(f"cannot write {path}: the folder {path.parent} does not exist")
    elif path.exists() and not path.is_file():
        raise StreamccError(f"cannot write {path}: it is not a regular file")
    elif not overwrite:
        raise StreamccError(f"{path} exists; choose another name or pass --overwrite")


def check_suffix(path: Path, what: str, *suffixes: str) -> None:
    """Refuse a name that promises another format than the one that it would get."""
    if path.suffix.lower() not in suffixes and names_other_format(path):
        raise UsageError(f"{path} names another format; {what} ends in {suffixes[0]}")


def unfinished_name(name: str) -> str | None:
    """The start of the name that a killed run was writing, if `name` is what it left."""
    match = re.fullmatch(r"\.(.*)\.[0-9a-f]{8}\.partial", name, re.DOTALL)
    return match[1] if match else None


@contextlib.contextmanager
def whole_folder(path: Path, overwrite: bool, replaceable: Collection[Path]) -> Iterator[Path]:
    """A folder that is named once it is whole. An old one may hold only `replaceable` files."""
    old = list(path.iterdir()) if path.is_dir() else []
    if not path.is_dir():
        check_output(path, overwrite=False)
    elif not set(old) <= set(replaceable):
        raise StreamccError(f"{path} holds other files; choose another name")
    elif old and not overwrite:
        raise StreamccError(f"{path} exists; choose another name or pass --overwrite")
    temporary = path.absolute().with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.partial")
    temporary.mkdir()
    try:
        yield temporary
        for file in old:
            file.unlink()
        if path.is_dir():
            path.rmdir()
        temporary.rename(path)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


class Output:
    """A file that gets its name only once it is whole.

    A `recording` cannot be made again, so it is visible from the start and outlives a failure.
    """

    NAME_LENGTH = 50  # of the name within the temporary one, which must fit in 255 bytes

    def __init__(
        self, path: Path, overwrite: bool, recording: bool = False, is_private: bool = False
    ) -> None:
        check_output(path, overwrite)
        self.path = path
        self._overwrite = overwrite
        self._recording = recording
        token = secrets.token_hex(4)
        short = self.NAME_LENGTH
        self.temporary = path.with_name(f".{path.name[:short]}.{token}.partial")
        if recording:
            self.temporary = (
                path.with_stem(f"{path.stem[:short]}.{token}") if path.exists() else path
            )
        try:
            self.temporary.touch(0o600 if is_private else 0o666, exist_ok=False)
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


def write_bytes(path: Path, data: bytes, overwrite: bool, is_private: bool = False) -> None:
    """A small file, which is read back before it gets its name."""
    with Output(path, overwrite, is_private=is_private) as temporary:
        temporary.write_bytes(data)
        if temporary.read_bytes() != data:
            raise StreamccError(f"cannot write {path}: it does not read back as it was written")


def write_text(path: Path, text: str, overwrite: bool, is_private: bool = False) -> None:
    """The same in UTF-8. A file name within it keeps whatever bytes it has."""
    write_bytes(path, text.encode(errors="surrogateescape"), overwrite, is_private)
