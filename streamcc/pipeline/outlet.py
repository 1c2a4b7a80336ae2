"""One sink on a thread of its own."""

import threading
import time
from collections.abc import Callable

from streamcc.pipeline.channel import Channel
from streamcc.sinks.base import Result, Sink
from streamcc.sources.base import Source

DEPTH = 3  # frames between two stages of a run that drops none
_LONGEST_GAP = 10.0  # seconds between frames; a longer one is a jump of the clock


class Outlet:
    """`ended` is told of whatever the sink raises."""

    def __init__(
        self,
        sink: Sink,
        source: Source,
        stop: threading.Event,
        ended: Callable[["Outlet", BaseException], None],
    ) -> None:
        self.sink = sink
        self._source = source
        self._stop = stop
        self._ended = ended
        self.channel: Channel[Result] = Channel(sink.backlog if source.live else DEPTH, source.live)
        self.error: BaseException | None = None
        self._keep = True
        self._closed = False
        self._moved = 0.0
        self._zero = 0.0
        self._thread = threading.Thread(target=self._drain, name="streamcc_drain", daemon=True)

    def start(self) -> None:
        """Begin to pass frames on."""
        self._thread.start()

    def _pace(self, seconds: float) -> None:
        early = self._zero + seconds - time.monotonic()
        if not -1 < early < _LONGEST_GAP:
            self._zero -= early
        elif early > 0:
            self._stop.wait(early)

    def _drain(self) -> None:
        try:
            for result in self.channel.with_pauses():
                if result is None:
                    self.sink.idle()
                    continue
                if self.sink.paced and not self._source.live:
                    self._pace(result.state.time)
                self.sink.write(result)
                self._moved = time.monotonic()
            if self._keep:
                self.sink.finish()
        except BaseException as error:
            self._ended(self, error)
        finally:
            self.channel.close(discard=True)

    def end(self, keep: bool) -> None:
        """Take no more frames. With `keep`, those that wait are written and the sink finishes."""
        self._keep = keep
        self._moved = time.monotonic()
        self.channel.close(discard=not keep)

    def join(self, seconds: float | None = None) -> bool:
        """Wait while the sink gets on, for up to its patience each time. False if it is stuck."""
        patience = self.sink.patience_seconds if seconds is None else seconds
        while self._thread.is_alive() and time.monotonic() < self._moved + patience:
            self._thread.join(0.2)
        if self._thread.is_alive():
            self.sink.abort()
            self._thread.join(2.0)
        return not self._thread.is_alive()

    def close(self, keep: bool) -> None:
        """Close the sink, once; never under its running thread, which would crash an encoder."""
        free = not self._thread.is_alive() or self._thread is threading.current_thread()
        if free and not self._closed:
            self._closed = True
            self.sink.close(keep)
