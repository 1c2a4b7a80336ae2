"""One image topic of a bag, as a clip."""

import contextlib
import itertools
import threading
from collections.abc import Collection, Generator, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from streamcc.core.clock import Clock
from streamcc.core.errors import FrameError, StreamccError, UsageError
from streamcc.core.frame import tags
from streamcc.core.frame.from_arrays import as_video
from streamcc.core.settings.options import Options
from streamcc.formats.bags import opening
from streamcc.formats.messages import pixels, wire
from streamcc.sources.base import TAGS, Source, TimedFrame


def chosen_topics(options: Options) -> list[str]:
    """Those that `--topic` names, without the slash that they may begin with."""
    return [name.strip().lstrip("/") for name in (options.topic or "").split(",") if name.strip()]


def no_such_topic(path: Path, wanted: Collection[str], present: Collection[str]) -> StreamccError:
    """The error for a topic with no colour pictures, or for a bag with none."""
    if not (wanted and present):
        return StreamccError(f"{path} has no topic with colour pictures that can be read")
    return UsageError(
        f"{path} has no colour pictures on {', '.join(wanted)}; try {', '.join(present)}"
    )


class Bag(Source):
    """Times are those of the headers, counted from the first."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(str(path), repeatable=True, inputs=opening.files_of(path))
        self.used_options = TAGS | {"topic", "white_level", "black_level"}
        self._path = path
        self._options = options
        wanted = chosen_topics(options)
        present: list[str] = []
        for topic, *_ in self._pictures(skipped=present):
            present.append(topic)
            if wanted == [topic.lstrip("/")]:
                break
        found = [topic for topic in present if not wanted or topic.lstrip("/") in wanted]
        if len(found) > 1 or len(wanted) > 1:
            raise UsageError(f"a clip holds one topic; choose with --topic: {', '.join(present)}")
        if not found:
            raise no_such_topic(path, wanted, present)
        self._topic = found[0]
        times = [seconds for _, seconds, _ in itertools.islice(self._pictures(self._topic), 16)]
        if len(steps := np.diff(times)) and 1e-3 < (step := float(np.median(steps))) < 10:
            self.rate = Fraction(1 / step).limit_denominator(10)

    def _pictures(
        self, only: str | None = None, skipped: Collection[str] = ()
    ) -> Iterator[tuple[str, float, pixels.Unpacked]]:
        self.losses = []
        damaged = 0
        with contextlib.closing(opening.messages(self._path, None, self.losses)) as messages:
            for m in messages:
                schema = wire.schema_of(m.type_name, m.serialisation)
                if not schema or only not in (None, m.topic) or m.topic in skipped:
                    continue
                try:
                    found = pixels.unpack(image := wire.Image(m.data, schema))
                except FrameError:
                    found = None
                    damaged = damaged + 1
                if found:
                    yield m.topic, image.seconds or m.nanoseconds / 1e9, found
        if damaged:
            self.losses.append(f"{damaged} of its pictures cannot be read")

    def read(self, stop: threading.Event) -> Generator[TimedFrame, None, None]:
        clock = Clock()
        options = self._options
        for _, seconds, found in self._pictures(self._topic):
            clock.tick(seconds)  # a simulation's time can start again
            frame = as_video(found.frame, found.declared(options.white_level, options.black_level))
            yield TimedFrame(tags.retag(frame, options), clock.total)
