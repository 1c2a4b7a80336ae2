"""Source → balancer → sinks."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from streamcc.balancer.state import State
from streamcc.balancer.white_balancer import WhiteBalancer
from streamcc.errors import StreamccError, UsageError
from streamcc.frame.reader import Frame
from streamcc.pipeline.channel import Channel
from streamcc.pipeline.warm_up import warm_up
from streamcc.settings.options import Options
from streamcc.sinks.base import Finished, Result, Sink
from streamcc.sinks.log import Log
from streamcc.sinks.opening import SinkLike, is_watched, open_sink
from streamcc.sources.base import Shot, Source
from streamcc.sources.opening import SourceLike, is_camera, open_source
from streamcc.storage.output import check_output

log = logging.getLogger(__name__)

_ALWAYS_HEEDED = frozenset({"realtime", "log", "duration", "start", "two_pass", "overwrite"})
_DEPTH = 3  # frames between two stages of a run that drops none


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
                skipped = 0.0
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


class Pipeline:
    """Iterate it for `(frame, state)`, or call `run`. `docs/reference.md` lists the keywords."""

    def __init__(
        self,
        source: SourceLike,
        *sinks: SinkLike,
        balancer: WhiteBalancer | None = None,
        **options: Any,
    ) -> None:
        if any(map(is_watched, sinks)):
            options["realtime"] = True
        self._options, self._source_like, self._sink_likes = Options.named(options), source, sinks
        self.balancer = balancer or WhiteBalancer()
        self.frames = 0
        """How many frames have been corrected."""
        self._source: Source | None = None
        self._cuts: list[int] = []
        self._blind = True  # until a frame gives evidence
        self._channels: list[Channel[Any]] = []  # from the source, then to each sink
        self._stop, self._errors = threading.Event(), list[BaseException]()

    @property
    def dropped(self) -> int:
        """Frames of a live source that the balancer, or else the slowest sink, had no time for."""
        counts = [channel.dropped for channel in self._channels]
        return sum(counts[:1]) + max(counts[1:], default=0)

    @property
    def losses(self) -> list[str]:
        """What could not be read of a damaged input; empty if it was whole."""
        return list(self._source.losses) if self._source else []

    def run(self) -> None:
        """Run to the end of the source, or until `stop`."""
        for _ in self:
            pass

    def stop(self) -> None:
        """End the run soon, and keep what was written. Any thread may call this."""
        self._stop.set()
        for channel in self._channels[:1]:
            channel.close(discard=True)

    def _open_source(self) -> Source:
        if self._source is None:
            if is_camera(self._source_like):  # a camera would fill its buffers while we compile
                warm_up(self.balancer, self._options)
            self._source = open_source(self._source_like, self._options)
        return self._source

    def _open_sinks(self, source: Source, sinks: list[Sink]) -> None:
        o = self._options
        names = [
            os.fspath(s) for s in (*self._sink_likes, o.log) if isinstance(s, str | os.PathLike)
        ]
        if len({os.path.abspath(name) for name in names}) < len(names):
            raise UsageError("the same destination is named twice")
        for like in self._sink_likes:
            sinks.append(open_sink(like, source, o, self.balancer))
        if o.log:
            path = None if str(o.log) == "-" else Path(o.log)
            if path:
                check_output(path, o.overwrite, source.inputs)
            sinks.append(Log(path, o.overwrite, source.recorded))

    def _spawn(self, work: Callable[..., None], *args: object) -> threading.Thread:
        def guarded() -> None:
            try:
                work(*args)
            except BaseException as error:
                self._errors.append(error)
                self.stop()

        thread = threading.Thread(target=guarded, name=f"streamcc{work.__name__}", daemon=True)
        thread.start()
        return thread

    def _feed(self, source: Source, channel: Channel[tuple[Shot, float]]) -> None:
        with contextlib.closing(read(source, self._options, self._stop)) as shots:
            for shot in shots:
                if not channel.put((shot, time.perf_counter())):
                    source.cut_off = True
                    break
        channel.close()

    def _drain(self, sink: Sink, channel: Channel[Result], source: Source) -> None:
        try:
            for result in channel:
                sink.write(result)
            if not self._errors or source.recorded:
                sink.finish()
        except (Finished, BrokenPipeError):
            self.stop()
        finally:
            channel.close(discard=True)

    def __iter__(self) -> Generator[tuple[Frame, State], None, None]:
        if self._channels:
            raise UsageError("a pipeline runs once; make a new one")
        source, o = self._open_source(), self._options
        sinks: list[Sink] = []
        threads: list[threading.Thread] = []
        inlet: Channel[tuple[Shot, float]] = Channel(1 if source.live else _DEPTH, source.live)
        self._channels = [inlet]
        timer = threading.Timer(o.duration or 0, self.stop)  # a dead link has no time of its own
        try:
            self._open_sinks(source, sinks)
            self._first_pass(source)
            threads.append(self._spawn(self._feed, source, inlet))
            for sink in sinks:
                self._channels.append(Channel(sink.backlog if source.live else _DEPTH, source.live))
                threads.append(self._spawn(self._drain, sink, self._channels[-1], source))
            for shot, decoded_at in inlet:
                frame = shot.frame
                corrected, state = self.balancer.process(frame, shot.time), self.balancer.state
                saved = self.balancer.save_state() if source.lenses > 1 else None
                for channel in self._channels[1:]:
                    channel.put(Result(corrected, state, frame, shot.picture, decoded_at, saved))
                self.frames += 1
                self._blind = self._blind and _is_blind(state)
                if self.frames == 1 and source.live and o.duration:
                    timer.start()
                yield corrected, state
        except GeneratorExit:  # the caller left its loop: what it saw is kept
            source.cut_off = True
        except BaseException as error:
            self._errors.insert(0, error)
        timer.cancel()
        self._shut_down(source, sinks, threads)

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

    def _shut_down(
        self, source: Source, sinks: list[Sink], threads: list[threading.Thread]
    ) -> None:
        self.stop()
        for channel in self._channels[1:]:
            channel.close(discard=bool(self._errors) and not source.recorded)
        try:
            for thread in threads[1:]:
                while thread.is_alive():
                    thread.join(0.2)
            for thread in threads[:1]:  # a driver or a pipe may never answer again
                thread.join(1.0 if source.recorded else 10.0)
        except KeyboardInterrupt as error:
            self._errors.append(error)
            for thread in threads[1:]:
                thread.join(2.0)
        busy = [sink for sink, thread in zip(sinks, threads[1:], strict=False) if thread.is_alive()]
        source.close()
        keep = not self._errors or (source.recorded and self.frames > 0 and bool(threads))
        for sink in sinks:
            try:
                if sink not in busy:  # closing under a running encoder would crash
                    sink.close(keep)
            except Exception as error:
                self._errors.append(error)
        if self._errors:
            raise self._errors[0]
        if self.frames:
            warn_of_unheeded(self._options, source, sinks)
        b = self.balancer
        if self.frames and self._blind and (b.estimator or not (b.profile or b.tone_balance)):
            log.warning(
                "nothing was corrected: %s shows too little of its light; name a gray part with "
                "--gray-region, or the light with --kelvin or --gains",
                source.name,
            )
        for loss in source.losses:
            log.warning("%s: %s", source.name, loss)


class Supervised(Pipeline):
    """A pipeline with the further controls that the commands need."""

    def source(self) -> Source:
        """The source, which the first call opens."""
        return self._open_source()

    @property
    def cuts(self) -> list[int]:
        """The first frame of each shot, once a first pass has been made."""
        return self._cuts

    def add(self, sink: SinkLike) -> None:
        """One more sink, before the run starts."""
        self._sink_likes += (sink,)

    def abandon(self, results: Generator[object, None, None]) -> None:
        """End an iteration as a failure would, so that no unfinished file is kept."""
        self._errors.append(InterruptedError())
        with contextlib.suppress(InterruptedError):
            results.close()
