"""Cameras and network streams, which reconnect when they fail."""

import logging
import threading
import time
from collections.abc import Callable, Generator
from fractions import Fraction

import av
from av.container import InputContainer

from streamcc.core.errors import StreamccError, reason
from streamcc.core.redaction import redact_address
from streamcc.core.settings.options import Options
from streamcc.formats.addresses import check_protocol
from streamcc.formats.containers import main_stream, open_container
from streamcc.sources.base import SENSOR, TAGS, Source, TimedFrame
from streamcc.sources.decoding import Decoder, frame_rate, pixel_format_of
from streamcc.sources.sound import Listener

log = logging.getLogger(__name__)

_TICKS = 90_000  # in a second
_FIRST_WAIT = 0.2
_LONGEST_WAIT = 1.5
_NOTICED_SECONDS = 1.0  # a network may stall for this long and lose nothing
_FAULTS = (av.FFmpegError, OSError, StreamccError)


def describe(error: Exception, options: Options) -> str:
    """Why a connection failed. Never FFmpeg's whole message, which holds the URL."""
    silent = isinstance(error, av.ExitError | TimeoutError)
    return f"timed out: it was silent for {options.timeout:g} s" if silent else reason(error)


class Live(Source):
    """Times run on from one connection to the next."""

    def __init__(self, name: str, connect: Callable[[], InputContainer], options: Options) -> None:
        super().__init__(
            name, live=True, recorded=True, used_options=TAGS | SENSOR | {"timeout", "wait"}
        )
        self._connect = connect
        self._options = options
        self._unread = False
        self._began = 0.0
        self._last = -90
        self._asked_at: float | None = None  # for the next frame, while it has not come
        self._gone_seconds = 0.0
        self._damaged = 0
        self._wait = _FIRST_WAIT
        began = time.monotonic()
        try:
            self._open()
            self._unread = True
        except _FAULTS as error:
            # RTSP calls an interrupted handshake invalid data.
            late = time.monotonic() - began >= options.timeout
            problem = describe(TimeoutError() if late else error, options)
            if options.wait:
                self.trouble = f"waiting for {name}"
                log.warning("%s (%s)", self.trouble, problem)
            elif isinstance(error, StreamccError):
                raise
            else:
                raise StreamccError(f"cannot open {name}: {problem}") from None

    def _open(self) -> None:
        self._container = container = self._connect()
        try:
            self._stream = stream = main_stream(container, self.name)
        except StreamccError:
            container.close()
            raise
        self.rate = frame_rate(stream)
        context = stream.codec_context
        self._listener = Listener(container, self.sounds)
        self._start_seconds = (container.start_time or 0) / av.time_base
        coding = pixel_format_of(context) if context.name == "rawvideo" else context.name
        log.info(
            "%s: %d×%d, %.4g fps, %s", self.name, context.width, context.height, self.rate, coding
        )
        # A recording served over HTTP has an end; it is played through, with nothing dropped.
        self.live = not (
            container.duration and container.duration > 0 and (container.size or 0) > 0
        )

    def _tagged(self, frame: av.VideoFrame) -> av.VideoFrame:
        """The frame, with any tag that its kind of source implies."""
        return frame

    def _reopen(self, stop: threading.Event) -> bool:
        """Try, with back-off, until it opens or the run stops."""
        while not stop.wait(self._wait):
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
            try:
                self._open()
                return True
            except _FAULTS:
                continue
        return False

    def _timed_frames(self, stop: threading.Event) -> Generator[TimedFrame, None, None]:
        """Those of one connection."""
        listener = self._listener
        stamped = "jpeg" not in self._container.format.name
        listener.offset = offset = None if self.live else -self._start_seconds
        decoder = Decoder(self._stream, self._options, True, hear=listener.hear, stop=stop)
        for index, frame in enumerate(decoder.frames()):
            if index:  # a stream is joined between key frames, and its first packets are no use
                self._damaged += decoder.damaged
            decoder.damaged = 0
            if self._asked_at and self._is_gap(waited := time.monotonic() - self._asked_at):
                self._gone_seconds += waited
            self._asked_at = None
            self._began = self._began or time.monotonic()
            now = time.monotonic() - self._began
            own = frame.time if stamped and frame.pts is not None else now  # MJPEG has no times
            if offset is None or (self.live and abs(own + offset - now) > 1):
                listener.offset = offset = now - own
            self._last = max(round((own + offset) * _TICKS), self._last + 90)
            frame.pts = self._last
            frame.time_base = Fraction(1, _TICKS)
            frame.duration = 0
            self._wait = _FIRST_WAIT
            self.trouble = None
            yield TimedFrame(self._tagged(frame), self._last / _TICKS)
            self._asked_at = time.monotonic()

    def read(self, stop: threading.Event) -> Generator[TimedFrame, None, None]:
        connected = self._unread
        self._unread = False
        while connected or self._reopen(stop):
            connected = False
            problem = "the stream ended"
            try:
                yield from self._timed_frames(stop)
                if not self.live or stop.is_set():
                    return
            except (av.FFmpegError, OSError) as error:
                problem = describe(error, self._options)
                if not self.live:
                    self.losses.append(f"reading stopped: {problem}")
                    return
            finally:
                self._container.close()
            # Without --wait, a source that has never given a frame is a mistake.
            if not (self._began or self._options.wait):
                raise StreamccError(f"no frame came from {self.name}: {problem}")
            if not self.trouble:
                log.warning("lost %s (%s); reconnecting", self.name, problem)
            self.trouble = f"reconnecting: {problem}"

    def finish(self) -> None:
        gone = self._gone_seconds
        if self._asked_at and self._is_gap(silence := time.monotonic() - self._asked_at):
            gone += silence
        if gone and self.live:
            self.losses.append(f"it was gone for {gone:.1f} s")
        if self._damaged:
            self.losses.append(f"{self._damaged} frames are damaged")

    def _is_gap(self, seconds: float) -> bool:
        return seconds > _NOTICED_SECONDS + 3 / self.rate

    def close(self) -> None:
        if self._unread:
            self._container.close()


def network(url: str, options: Options) -> Live:
    """An RTSP, HTTP or other stream."""
    check_protocol(url)
    # A short probe, or a reconnection would take seconds. TCP, because UDP loses parts of frames.
    settings = {"analyzeduration": "500000", "fpsprobesize": "5", "rtsp_transport": "tcp"}
    return Live(
        redact_address(url), lambda: open_container(url, settings, timeout=options.timeout), options
    )
