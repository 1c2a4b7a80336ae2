"""The shot list on disk, which a spreadsheet may save at any moment too."""

import itertools
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path

from streamcc.balancer.shots import shot_list
from streamcc.balancer.shots.shot_list import ShotList
from streamcc.core.errors import StreamccError
from streamcc.formats import documents
from streamcc.formats.output import write_bytes, write_text

log = logging.getLogger(__name__)


def _filled_lines(text: str) -> int:
    return sum(bool(re.search(r"\w", line)) for line in text.splitlines())


class ListFile:
    """It replaces only what it has itself read or written. `timecode` labels a frame."""

    def __init__(self, path: Path, timecode: Callable[[int], str]) -> None:
        self._path = path
        self._timecode = timecode
        self._known: bytes | None = None
        self._has_other_lines = False  # such as a title or comments, which a list does not hold

    def _contents(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except FileNotFoundError:
            return None

    def take_changes(self, accept: Callable[[ShotList], None]) -> None:
        """Hand over the list, if someone else has saved it. `accept` may refuse, by an error."""
        contents = self._contents()
        if contents in (None, self._known):
            return
        listed = shot_list.read(self._path)
        accept(listed)
        added = sum(not shot.row for shot in listed.shots)  # for the frames before the first row
        kept = _filled_lines(shot_list.as_csv(listed, self._timecode)) - added
        self._has_other_lines = _filled_lines(documents.read_text(self._path)) > kept
        self._known = contents

    def save(self, listed: ShotList) -> None:
        """A file that has gone is written anew."""
        text = shot_list.as_csv(listed, self._timecode)
        contents = self._contents()
        if contents not in (None, self._known):
            raise StreamccError(f"{self._path} has just been changed elsewhere; try that again")
        if contents and self._has_other_lines:
            self._keep_copy(contents)
        self._has_other_lines = False
        target = Path(os.path.realpath(self._path))  # a link stays a link
        write_text(target, text, overwrite=contents is not None)
        self._known = text.encode(errors="surrogateescape")

    def _keep_copy(self, contents: bytes) -> None:
        names = (self._path.with_stem(f"{self._path.stem}-old-{k}") for k in itertools.count(1))
        copy = next(path for path in names if not os.path.lexists(path))
        write_bytes(copy, contents, overwrite=False)
        log.warning("%s has lines that are not shots; they are kept in %s", self._path, copy)
