"""Cameras and network streams, which reconnect when they fail."""

import logging
import threading
import time
from collections.abc import Callable, Generator
from fractions import Fraction

import av
from av.container import InputContainer

from streamcc.errors import StreamccError, reason
from streamcc.settings.options import Options
from streamcc.sources.base import TAGS, Shot, Source
from streamcc.sources.decoding import Decoder, frame_rate, main_stream, open_container
from streamcc.storage.endpoints import redact

log = logging.getLogger(__name__)

_TICKS = 90_000  # in a second
_FIRST_WAIT, _LONGEST_WAIT = 0.2, 1.5


def describe(error: Exception, options: Options) -> str:
    """Why a connection failed. Never FFmpeg's whole message, which holds the URL."""
    silent = isinstance(error, av.ExitError | TimeoutError)
    return f"timed out: it was silent for {options.timeout:g} s" if silent else reason(error)


class Live(Source):
    """Times run on from one connection to the next."""

    def __init__(self, name: str, connect: Callable[[], InputContainer], options: Options) -> None:
        super().__init__(name, live=True, recorded=True, heeds=TAGS | {"timeout"})
        self._connect, self._options, self._unread = connect, options, True
        began = time.monotonic()
        try:
            self._open()
        except (av.FFmpegError, OSError) as error:
            # RTSP calls an interrupted handshake invalid data.
            late = time.monotonic() - began >= options.timeout
            problem = describe(TimeoutError() if late else error, options)
            raise StreamccError(f"cannot open {name}: {problem}") from None

    def _open(self) -> None:
        self._container = container = self._connect()
        self._stream = stream = main_stream(container, self.name)
        self.rate, context = frame_rate(stream), stream.codec_context
        coding = context.pix_fmt if context.name == "rawvideo" else context.name
        log.info(
            "%s: %d×%d, %.4g fps, %s", self.name, context.width, context.height, self.rate, coding
        )
        # A recording served over HTTP has an end; it is played through, with nothing dropped.
        self.live = not (
            container.duration and container.duration > 0 and (container.size or 0) > 0
        )
        if container.streams.audio and self._unread and self.live:
            log.warning("the sound of %s is not carried: live sources give video only", self.name)

    def read(self, stop: threading.Event) -> Generator[Shot, None, None]:
        self._unread, began, last, wait = False, time.monotonic(), -1, _FIRST_WAIT
        while not stop.is_set():
            problem, offset = "the stream ended", None
            stamped = "jpeg" not in self._container.format.name  # MJPEG has no times of its own
            try:
                for frame in Decoder(self._stream, self._options, live=True).frames():
                    now = time.monotonic() - began
                    own = frame.time if stamped and frame.pts is not None else now
                    if offset is None or (self.live and abs(own + offset - now) > 1):
                        offset = now - own
                    last, wait = max(round((own + offset) * _TICKS), last + 90), _FIRST_WAIT
                    frame.pts, frame.time_base, frame.duration = last, Fraction(1, _TICKS), 0
                    yield Shot(frame, last / _TICKS)
                if not self.live:
                    return
            except (av.FFmpegError, OSError) as error:
                problem = describe(error, self._options)
                if not self.live:
                    self.losses.append(f"reading stopped: {problem}")
                    return
            finally:
                self._container.close()
            log.warning("lost %s (%s); reconnecting", self.name, problem)
            while not stop.wait(wait):
                wait = min(2 * wait, _LONGEST_WAIT)
                try:
                    self._open()
                    break
                except (av.FFmpegError, OSError, StreamccError):
                    continue
        self._container.close()

    def close(self) -> None:
        if self._unread:
            self._container.close()


def network(url: str, options: Options) -> Live:
    """An RTSP, HTTP or other stream."""
    # A short probe, or a reconnection would take seconds. TCP, because UDP loses parts of frames.
    settings = {"analyzeduration": "500000", "fpsprobesize": "5", "rtsp_transport": "tcp"}
    return Live(
        redact(url), lambda: open_container(url, settings, timeout=options.timeout), options
    )
