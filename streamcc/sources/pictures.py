"""One picture, or a folder or pattern of them as a sequence."""

import glob
import re
import threading
from collections.abc import Generator
from fractions import Fraction
from pathlib import Path

from streamcc.errors import StreamccError
from streamcc.frame import tags
from streamcc.settings.options import Options
from streamcc.sources import picture_file
from streamcc.sources.base import Shot, Source
from streamcc.storage import endpoints


def find(name: str) -> list[Path]:
    """The pictures that a folder, a wildcard or a %d pattern stands for, in natural order."""
    path = Path(name)
    if path.is_dir():
        found = list(path.iterdir())
    elif endpoints.NUMBER_FIELD.search(path.name) and path.parent.is_dir():
        pattern = r"\d+".join(map(re.escape, endpoints.NUMBER_FIELD.split(path.name)))
        found = [p for p in path.parent.iterdir() if re.fullmatch(pattern, p.name)]
    else:
        found = [Path(p) for p in glob.glob(name.replace("[", "[[]")) or glob.glob(name)]
    pictures = (p for p in found if endpoints.is_picture(p) and not p.name.startswith("."))
    return sorted(pictures, key=endpoints.natural_order)


class Pictures(Source):
    """A picture that cannot be read is left out of a sequence, and counted."""

    def __init__(self, name: str, paths: list[Path], options: Options) -> None:
        rate = Fraction(options.rate or 25).limit_denominator(1001)
        super().__init__(name, False, True, rate, float(len(paths) / rate), len(paths))
        self.inputs, self.stills, self._options = paths, True, options

    def read(self, stop: threading.Event) -> Generator[Shot, None, None]:
        self.losses, unread = [], 0
        for index, path in enumerate(self.inputs):
            try:
                frame = picture_file.read(path, self.losses)
            except StreamccError as error:
                self.losses.append(str(error))
                if (unread := unread + 1) == len(self.inputs):
                    raise
                continue
            frame.pts, frame.time_base = index, 1 / self.rate
            tags.retag(frame, self._options)
            yield Shot(frame, float(index / self.rate), path)
