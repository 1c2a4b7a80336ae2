"""Source → balancer → sinks."""

import contextlib
import logging
import math
import os
import threading
import time
from collections.abc import Generator, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import av
import numpy as np

from streamcc.balancer.parts import LightSource
from streamcc.balancer.state import State
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.controls import opening as controls
from streamcc.core.errors import StreamccError, UsageError
from streamcc.core.frame.reader import Frame
from streamcc.core.settings.options import Options
from streamcc.formats.addresses import Address, Kind
from streamcc.formats.output import check_output
from streamcc.pipeline.channel import Channel
from streamcc.pipeline.outlet import DEPTH
from streamcc.pipeline.outlets import Outlets
from streamcc.pipeline.warm_up import likely_formats, warm_up
from streamcc.sinks.base import Result, Sink
from streamcc.sinks.log import Log, LogFile
from streamcc.sinks.opening import SinkLike, open_sink, parse_destination
from streamcc.sources.base import Source, TimedFrame
from streamcc.sources.opening import SourceLike, open_source, parse_source

log = logging.getLogger(__name__)

_ALWAYS_USED = frozenset({"realtime", "log", "duration", "start", "two_pass", "overwrite"})


def read(
    source: Source, options: Options, stop: threading.Event
) -> Generator[TimedFrame, None, None]:
    """A source's frames from `start` on, for `duration` seconds of its own time."""
    skipped = 0.0 if "start" in source.used_options else options.start or 0.0
    begin = None
    with contextlib.closing(source.read(stop)) as frames:
        for index, timed in enumerate(frames):
            seconds = index / float(source.rate) if timed.time is None else timed.time
            begin = seconds + skipped if begin is None else begin
            if stop.is_set() or (options.duration and seconds - begin >= options.duration - 1e-6):
                source.cut_off = True
                return
            if not skipped or seconds >= begin - 1e-6:
                skipped = 0.0
                frame = timed.frame
                if options.duration and source.address and isinstance(frame, av.VideoFrame):
                    left = max(begin + options.duration - seconds, float(1 / source.rate))
                    frame.duration = min(frame.duration, math.ceil(left / (frame.time_base or 1)))
                yield timed
    if skipped and not stop.is_set():
        raise StreamccError(f"{source.name} ends before --start {skipped:g}")


def warn_of_unused(options: Options, source: Source, sinks: Iterable[Sink] = ()) -> None:
    """No flag is ignored in silence."""
    used = _ALWAYS_USED.union(source.used_options, *(sink.used_options for sink in sinks))
    if flags := options.unused(used):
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
        self._options = Options.named(options)
        self._source_like = source
        self._sink_likes = sinks
        self.balancer = balancer or WhiteBalancer()
        self.frames = 0
        """How many frames have been corrected."""
        self._source: Source | None = None
        self._cuts: list[int] = []
        self._blind = True  # until a frame gives evidence
        self._inlet: Channel[tuple[TimedFrame, float]] | None = None
        self._outlets: Outlets | None = None
        self._stop = threading.Event()
        self._errors = list[BaseException]()
        self._camera = ""  # its name in a rig
        self._table: LogFile | None = None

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

    @cached_property
    def _addresses(self) -> tuple[Address, list[Address]]:
        """The source and the destinations. The disk is first looked at when the run starts."""
        source = parse_source(self._source_like, self._options)
        return source, [parse_destination(sink, source) for sink in self._sink_likes]

    def _open_source(self) -> Source:
        if self._source is None:
            address, destinations = self._addresses
            if any(destination.is_watched for destination in destinations):
                self._options = replace(self._options, realtime=True)
            warm_up(self.balancer, likely_formats(address, self._options))
            self._source = source = open_source(address, self._options)
            if source.live and source.pixel_format:
                warm_up(self.balancer, [source.pixel_format])
        return self._source

    def _open_sink(self, address: Address, source: Source) -> Sink:
        if address.kind not in controls.KINDS:
            return open_sink(address, source, self._options)
        return controls.open_controls(
            address, self._camera, source, self._options, self.balancer, lambda: self.dropped
        )

    def _open_sinks(self, source: Source, outlets: Outlets) -> None:
        options = self._options
        names = [
            os.fspath(s)
            for s in (*self._sink_likes, options.log)
            if isinstance(s, str | os.PathLike)
        ]
        if len({os.path.abspath(name) for name in names}) < len(names):
            raise UsageError("the same destination is named twice")
        for address in self._addresses[1]:
            outlets.add(self._open_sink(address, source))
        if options.log:
            table = self._table or LogFile(
                None if str(options.log) == "-" else Path(options.log), options.overwrite
            )
            if table.path:
                check_output(table.path, options.overwrite or table.shared, source.inputs)
            outlets.add(Log(table, source.recorded, self._camera))

    def _feed(self, source: Source, inlet: Channel[tuple[TimedFrame, float]]) -> None:
        try:
            with contextlib.closing(read(source, self._options, self._stop)) as frames:
                for timed in frames:
                    if not inlet.put((timed, time.perf_counter())):
                        source.cut_off = True
                        break
            inlet.close()
        except BaseException as error:
            self._halt(error)

    def _correct(self, source: Source, timed: TimedFrame, decoded_at: float) -> Result:
        corrected = self.balancer.process(timed.frame, timed.time)
        state = self.balancer.state
        same = self.balancer.frozen() if source.lenses > 1 else None
        arrays = self.balancer.declared
        return Result(corrected, state, timed.frame, timed.picture, decoded_at, arrays, same)

    def __iter__(self) -> Generator[tuple[Frame, State], None, None]:
        if self._inlet:
            raise UsageError("a pipeline runs once; make a new one")
        source = self._open_source()
        options = self._options
        self._inlet = inlet = Channel[tuple[TimedFrame, float]](
            1 if source.live else DEPTH, source.live
        )
        self._outlets = outlets = Outlets(source, self._stop, self._halt, bool(self._camera))
        feeder = threading.Thread(None, self._feed, "streamcc_feed", (source, inlet), daemon=True)
        timer = threading.Timer(
            options.duration or 0, self.stop
        )  # a dead link has no time of its own
        try:
            self._open_sinks(source, outlets)
            self._first_pass(source)
            feeder.start()
            outlets.start()
            for timed, decoded_at in inlet:
                outlets.put(result := self._correct(source, timed, decoded_at))
                self.frames += 1
                self._blind = self._blind and _is_blind(result.state)
                if self.frames == 1 and (source.live or _is_still(source)) and options.duration:
                    timer.start()
                yield result.frame, result.state
                if _is_still(source):
                    self._hold(source, outlets, timed)
        except GeneratorExit:  # the caller left its loop: what it saw is kept
            source.cut_off = True
        except BaseException as error:
            self._errors.insert(0, error)
        timer.cancel()
        self._shut_down(source, outlets, feeder)

    def _hold(self, source: Source, outlets: Outlets, timed: TimedFrame) -> None:
        """Keep a single picture on show, and correct it again as its viewer asks."""
        if others := [outlet for outlet in outlets.all if not outlet.sink.holds_stills]:
            if len(others) == len(outlets.all):
                return
            outlets.finish(others, keep=True)
            outlets.close(others, keep=not self._errors)
        with contextlib.suppress(KeyboardInterrupt):
            while outlets.all and not self._stop.wait(0.1):
                outlets.put(self._correct(source, timed, time.perf_counter()))

    def _first_pass(self, source: Source) -> None:
        wanted = self._options.two_pass
        if wanted and not source.repeatable:
            raise UsageError(f"two passes need a file, and {source.name} can be read only once")
        if wanted or (wanted is None and source.stills and source.count != 1):
            if source.live:
                raise UsageError("two passes cannot run in real time; write to a file")
            log.info("first pass: measuring the light in %s", source.name)
            frames = read(source, self._options, self._stop)
            self._cuts = self.balancer.survey(
                ((timed.frame, timed.time) for timed in frames), source.stills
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
            warn_of_unused(self._options, source, (outlet.sink for outlet in outlets.all))
        estimating = self.balancer.strength and self.balancer.light_source is not LightSource.NONE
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

    def join_rig(self, camera: str, table: LogFile | None) -> None:
        """Make it one camera of a rig, perhaps with a log that others share."""
        self._camera = camera
        self._table = table

    def add_preview(self) -> None:
        """Before the run starts."""
        self._addresses[1].append(Address(Kind.PREVIEW, "preview"))

    @property
    def copies_a_bag(self) -> bool:
        """Whether both ends are bags, which is no work for a pipeline."""
        source, destinations = self._addresses
        return source.kind is Kind.BAG and any(d.kind is Kind.BAG for d in destinations)

    def abandon(self, results: Generator[object, None, None]) -> None:
        """End an iteration as a failure would, so that no unfinished file is kept."""
        self._errors.append(InterruptedError())
        with contextlib.suppress(InterruptedError):
            results.close()
