"""The destinations of a run, and what the failure of one means for the others."""

import contextlib
import logging
import threading
from collections.abc import Callable

from streamcc.core.errors import StreamccError, UsageError, reason
from streamcc.pipeline.outlet import Outlet
from streamcc.sinks.base import Custom, Finished, Result, Sink
from streamcc.sinks.log import Log
from streamcc.sources.base import Source

log = logging.getLogger(__name__)


class Outlets:
    """In a live run each fails alone, until none is left. `halt` ends the run, with any error."""

    def __init__(
        self,
        source: Source,
        stop: threading.Event,
        halt: Callable[[BaseException | None], None],
        in_rig: bool,
    ) -> None:
        self._source = source
        self._stop = stop
        self._halt = halt
        self._in_rig = in_rig
        self.all: list[Outlet] = []
        self._mutex = threading.Lock()

    def add(self, sink: Sink) -> None:
        """One more, before the start."""
        self.all.append(Outlet(sink, self._source, self._stop, self._ended))

    def _living(self) -> list[Outlet]:
        """A log is no reason to go on, unless it was all that was asked for."""
        wanted = [o for o in self.all if not isinstance(o.sink, Log)] or self.all
        return [outlet for outlet in wanted if outlet.error is None]

    @property
    def all_failed(self) -> bool:
        """Whether the frames go nowhere any more."""
        return bool(self.all) and not self._living()

    def start(self) -> None:
        """Start their threads."""
        for outlet in self.all:
            outlet.sink.alone = self._living() == [outlet] and not self._in_rig
            outlet.start()

    def put(self, result: Result) -> None:
        """Offer a frame to each."""
        for outlet in self.all:
            outlet.channel.put(result)

    def _ended(self, outlet: Outlet, error: BaseException) -> None:
        sink = outlet.sink
        fault = isinstance(error, StreamccError | OSError) and not isinstance(error, UsageError)
        isolated = fault and (self._source.recorded or sink.remote) and not isinstance(sink, Custom)
        with self._mutex:
            outlet.error = error
            if not (isolated and (self._living() or self._in_rig)):
                outlet.error = None  # it is the run's
                quiet = isinstance(error, Finished | BrokenPipeError)
                return self._halt(None if quiet else error)
        if not self._stop.is_set():
            log.warning("%s; the rest goes on", self._told(outlet))
        with contextlib.suppress(StreamccError, OSError):
            outlet.close(keep=True)

    @staticmethod
    def _told(outlet: Outlet) -> str:
        assert outlet.error
        if isinstance(outlet.error, StreamccError):
            return str(outlet.error)
        return f"cannot write {outlet.sink.name}: {reason(outlet.error)}"

    @property
    def losses(self) -> list[str]:
        """What each one failed to deliver."""
        failed = [self._told(outlet) for outlet in self.all if outlet.error]
        return failed + [loss for outlet in self.all for loss in outlet.sink.losses]

    def finish(self, outlets: list[Outlet], keep: bool) -> None:
        """Let these write what they hold."""
        for outlet in outlets:
            outlet.end(keep)
        try:
            for outlet in outlets:
                if not outlet.join():
                    self._ended(
                        outlet, StreamccError(f"cannot write {outlet.sink.name}: it stalled")
                    )
        except KeyboardInterrupt as error:
            self._halt(error)
            for outlet in outlets:
                outlet.join(0)

    def close(self, outlets: list[Outlet], keep: bool) -> None:
        """Give their files their names, or remove them."""
        for outlet in outlets:
            try:
                outlet.close(keep)
            except Exception as error:
                self._ended(outlet, error)
