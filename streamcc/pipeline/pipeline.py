"""Source → balancer → sinks."""

import contextlib
import logging
import math
import os
import threading
import time
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

import av
import numpy as np

from streamcc.balancer.state import State
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.errors import StreamccError, UsageError
from streamcc.frame.reader import Frame
from streamcc.pipeline.channel import Channel
from streamcc.pipeline.outlet import DEPTH
from streamcc.pipeline.outlets import Outlets
from streamcc.pipeline.warm_up import likely_formats, warm_up
from streamcc.settings.options import Options
from streamcc.sinks.base import Result, Sink
from streamcc.sinks.log import Log, Table
from streamcc.sinks.opening import SinkLike, is_watched, open_sink
from streamcc.sources.base import Shot, Source
from streamcc.sources.opening import SourceLike, is_pictures, open_source
from streamcc.storage.endpoints import is_panel
from streamcc.storage.output import check_output

log = logging.getLogger(__name__)

_ALWAYS_HEEDED = frozenset({"realtime", "log", "duration", "start", "two_pass", "overwrite"})


def read(source: Source, options: Options, stop: threading.Event) -> Generator[Shot, None, None]:
    """A source's frames from `start` on, for `duration` seconds of its own time."""
    skipped, begin = 0.0 if "start" in source.heeds else options.start or 0.0, None
    with contextlib.closing(source.read(stop)) as shots:
        for index, shot in enumerate(shots):
            seconds = index / float(source.rate) if shot.time is None else shot.time
            begin = seconds + skipped if begin is None else begin
            if stop.is_set() or (options.duration and seconds - begin >= options.duration - 1e-6):
                source.cut_off = True
                return
            if not skipped or seconds >= begin - 1e-6:
                skipped, frame = 0.0, shot.frame
                if options.duration and source.address and isinstance(frame, av.VideoFrame):
                    left = max(begin + options.duration - seconds, float(1 / source.rate))
                    frame.duration = min(frame.duration, math.ceil(left / (frame.time_base or 1)))
                yield shot
    if skipped and not stop.is_set():
        raise StreamccError(f"{source.name} ends before --start {skipped:g}")


def warn_of_unheeded(options: Options, source: Source, sinks: Iterable[Sink] = ()) -> None:
    """No flag is ignored in silence."""
    heeded = _ALWAYS_HEEDED.union(source.heeds, *(sink.heeds for sink in sinks))
    if flags := options.unheeded(heeded):
        verb = "has" if len(flags) == 1 else "have"
        level = logging.INFO if flags == ["--preset"] else logging.WARNING  # it asks only for speed
        log.log(level, "%s %s no effect with this source and output", ", ".join(flags), verb)


def _is_blind(state: State) -> bool:
    """Whether this frame was left alone for want of evidence, and not because it is right."""
    return state.confidence < 0.3 and not state.locked and float(np.ptp(state.illuminant)) < 0.01


def _is_still(source: Source) -> bool:
    return source.stills and source.count == 1


class Pipeline:
    """Iterate it for `(frame, state)`, or call `run`. `docs/reference.md` lists the keywords."""

    def __init__(
        self,
        source: SourceLike,
        *sinks: SinkLike,
        balancer: WhiteBalancer | None = None,
        **options: Any,
    ) -> None:
        if "panel" in sinks and is_pictures(source):  # pictures go into a folder of that name
            sinks = tuple("panel/" if sink == "panel" else sink for sink in sinks)
        if any(map(is_watched, sinks)):
            options["realtime"] = True
        self._options, self._source_like, self._sink_likes = Options.named(options), source, sinks
        self.balancer = balancer or WhiteBalancer()
        self.frames = 0
        """How many frames have been corrected."""
        self._source: Source | None = None
        self._cuts: list[int] = []
        self._blind = True  # until a frame gives evidence
        self._inlet: Channel[tuple[Shot, float]] | None = None
        self._outlets: Outlets | None = None
        self._stop, self._errors = threading.Event(), list[BaseException]()
        self._camera = ""  # its name in a rig
        self._table: Table | None = None

    @property
    def dropped(self) -> int:
        """Frames of a live source that the balancer, or else the slowest sink, had no time for."""
        if not (self._inlet and self._outlets):
            return 0
        return self._inlet.dropped + max((o.channel.dropped for o in self._outlets.all), default=0)

    @property
    def losses(self) -> list[str]:
        """What a damaged input or a failed destination cost; empty if nothing was lost."""
        unread = self._source.losses if self._source else []
        return unread + (self._outlets.losses if self._outlets else [])

    def run(self) -> None:
        """Run to the end of the source, or until `stop`."""
        for _ in self:
            pass

    def stop(self) -> None:
        """End the run soon, and keep what was written. Any thread may call this."""
        self._stop.set()
        if self._inlet:
            self._inlet.close(discard=True)

    def _halt(self, error: BaseException | None) -> None:
        if error:
            self._errors.append(error)
        self.stop()

    def _open_source(self) -> Source:
        if self._source is None:
            warm_up(self.balancer, likely_formats(self._source_like, self._options))
            self._source = source = open_source(self._source_like, self._options)
            if source.live and source.pixel_format:
                warm_up(self.balancer, [source.pixel_format])
        return self._source

    def _open_sinks(self, source: Source, outlets: Outlets) -> None:
        o = self._options
        names = [
            os.fspath(s) for s in (*self._sink_likes, o.log) if isinstance(s, str | os.PathLike)
        ]
        if len({os.path.abspath(name) for name in names}) < len(names):
            raise UsageError("the same destination is named twice")
        for like in self._sink_likes:
            if isinstance(like, str) and is_panel(like):
                from streamcc.panel.sink import Panel  # its server is slow to import

                outlets.add(
                    Panel(like, self._camera, source, o, self.balancer, lambda: self.dropped)
                )
            else:
                outlets.add(open_sink(like, source, o, self.balancer))
        if o.log:
            table = self._table or Table(None if str(o.log) == "-" else Path(o.log), o.overwrite)
            if table.path:
                check_output(table.path, o.overwrite or table.shared, source.inputs)
            outlets.add(Log(table, source.recorded, self._camera))

    def _feed(self, source: Source, inlet: Channel[tuple[Shot, float]]) -> None:
        try:
            with contextlib.closing(read(source, self._options, self._stop)) as shots:
                for shot in shots:
                    if not inlet.put((shot, time.perf_counter())):
                        source.cut_off = True
                        break
            inlet.close()
        except BaseException as error:
            self._halt(error)

    def _correct(self, source: Source, shot: Shot, decoded_at: float) -> Result:
        corrected, state = self.balancer.process(shot.frame, shot.time), self.balancer.state
        saved = self.balancer.save_state() if source.lenses > 1 else None
        return Result(corrected, state, shot.frame, shot.picture, decoded_at, saved)

    def __iter__(self) -> Generator[tuple[Frame, State], None, None]:
        if self._inlet:
            raise UsageError("a pipeline runs once; make a new one")
        source, o = self._open_source(), self._options
        self._inlet = inlet = Channel[tuple[Shot, float]](1 if source.live else DEPTH, source.live)
        self._outlets = outlets = Outlets(source, self._stop, self._halt, bool(self._camera))
        feeder = threading.Thread(None, self._feed, "streamcc_feed", (source, inlet), daemon=True)
        timer = threading.Timer(o.duration or 0, self.stop)  # a dead link has no time of its own
        try:
            self._open_sinks(source, outlets)
            self._first_pass(source)
            feeder.start()
            outlets.start()
            for shot, decoded_at in inlet:
                outlets.put(result := self._correct(source, shot, decoded_at))
                self.frames += 1
                self._blind = self._blind and _is_blind(result.state)
                if self.frames == 1 and (source.live or _is_still(source)) and o.duration:
                    timer.start()
                yield result.frame, result.state
                if _is_still(source):
                    self._hold(source, outlets, shot)
        except GeneratorExit:  # the caller left its loop: what it saw is kept
            source.cut_off = True
        except BaseException as error:
            self._errors.insert(0, error)
        timer.cancel()
        self._shut_down(source, outlets, feeder)

    def _hold(self, source: Source, outlets: Outlets, shot: Shot) -> None:
        """Keep a single picture on show, and correct it again as its viewer asks."""
        if others := [outlet for outlet in outlets.all if not outlet.sink.holds_stills]:
            if len(others) == len(outlets.all):
                return
            outlets.finish(others, keep=True)
            outlets.close(others, keep=not self._errors)
        with contextlib.suppress(KeyboardInterrupt):
            while outlets.all and not self._stop.wait(0.1):
                outlets.put(self._correct(source, shot, time.perf_counter()))

    def _first_pass(self, source: Source) -> None:
        wanted = self._options.two_pass
        if wanted and not source.repeatable:
            raise UsageError(f"two passes need a file, and {source.name} can be read only once")
        if wanted or (wanted is None and source.stills and source.count != 1):
            if source.live:
                raise UsageError("two passes cannot run in real time; write to a file")
            log.info("first pass: measuring the light in %s", source.name)
            shots = read(source, self._options, self._stop)
            self._cuts = self.balancer.survey(
                ((shot.frame, shot.time) for shot in shots), source.stills
            )

    def _shut_down(self, source: Source, outlets: Outlets, feeder: threading.Thread) -> None:
        self.stop()
        outlets.finish(outlets.all, keep=source.recorded or not self._errors)
        try:
            if feeder.is_alive():  # a driver or a pipe may never answer again
                feeder.join(1.0 if source.recorded else 10.0)
        except KeyboardInterrupt as error:
            self._errors.append(error)
        source.close()
        outlets.close(outlets.all, keep=not self._errors or (source.recorded and self.frames > 0))
        if self._errors:
            raise self._errors[0]
        if self.frames:
            warn_of_unheeded(self._options, source, (outlet.sink for outlet in outlets.all))
        b = self.balancer
        estimating = b.strength and (b.estimator or not (b.profile or b.tone_balance))
        if self.frames and self._blind and estimating:
            log.warning(
                "nothing was corrected: %s shows too little of its light; name a gray part with "
                "--gray-region, or the light with --kelvin or --gains",
                source.name,
            )
        for loss in source.losses:
            log.warning("%s: %s", source.name, loss)
        for loss in outlets.losses:
            log.warning("%s", loss)


class Supervised(Pipeline):
    """A pipeline with the further controls that the commands need."""

    def source(self) -> Source:
        """The source, which the first call opens."""
        return self._open_source()

    @property
    def cuts(self) -> list[int]:
        """The first frame of each shot, once a first pass has been made."""
        return self._cuts

    @property
    def failed(self) -> list[str]:
        """The names of the destinations that were given up."""
        return [o.sink.name for o in (self._outlets.all if self._outlets else []) if o.error]

    @property
    def goes_nowhere(self) -> bool:
        """Whether all of them were."""
        return bool(self._outlets and self._outlets.all_failed)

    def enlist(self, camera: str, table: Table | None) -> None:
        """Make it one camera of a rig, perhaps with a log that others share."""
        self._camera, self._table = camera, table

    def add(self, sink: SinkLike) -> None:
        """One more sink, before the run starts."""
        self._sink_likes += (sink,)

    def abandon(self, results: Generator[object, None, None]) -> None:
        """End an iteration as a failure would, so that no unfinished file is kept."""
        self._errors.append(InterruptedError())
        with contextlib.suppress(InterruptedError):
            results.close()
