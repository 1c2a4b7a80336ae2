"""The sound of a source that cannot be read twice, kept for a while so that sinks can take it."""

import math
import threading
from collections import deque
from typing import NamedTuple

import av
from av.container import InputContainer

from streamcc.core.color.spaces import Array

_KEPT_SECONDS = 20.0


def layout_of(context: av.AudioCodecContext) -> str:
    """Its own, or the usual one for so many channels if it names none."""
    return f"{context.channels}c" if "channels" in context.layout.name else context.layout.name


class Piece(NamedTuple):
    """Interleaved samples, and the time of the first on the video's clock."""

    number: int
    time: float
    samples: Array


class Sound:
    """One track, in the format that it first had, through any number of connections."""

    def __init__(self, stream: av.AudioStream) -> None:
        self.context = context = stream.codec_context
        self.format = context.format.packed.name
        self.layout = layout_of(context)
        self.rate = context.rate
        self.metadata = dict(stream.metadata)
        self._pieces: deque[Piece] = deque()
        self._mutex = threading.Lock()
        self._kind = ("", "", 0)
        self._count = 0
        self._end = 0.0

    def take(self, frame: av.AudioFrame, time: float | None) -> None:
        """Add a frame; with no time of its own, it follows the last."""
        if self._kind != (kind := (frame.format.name, frame.layout.name, frame.sample_rate)):
            self._kind = kind
            self._resampler = av.AudioResampler(self.format, self.layout, self.rate)
        self._end = self._end if time is None else time
        frame.pts = None
        with self._mutex:
            for part in self._resampler.resample(frame):
                self._count += 1
                self._pieces.append(Piece(self._count, self._end, part.to_ndarray().copy()))
                self._end += part.samples / self.rate
            while self._pieces and abs(self._end - self._pieces[0].time) > _KEPT_SECONDS:
                self._pieces.popleft()

    def after(self, number: int, until: float = math.inf) -> list[Piece]:
        """The pieces that follow this one, and begin before a time."""
        with self._mutex:
            return [p for p in self._pieces if p.number > number and p.time < until]


class Listener:
    """Decodes one connection's sound into the source's tracks, which the first one makes."""

    def __init__(self, container: InputContainer, sounds: list[Sound]) -> None:
        streams = [
            s for s in container.streams.audio if (c := s.codec_context) and c.format and c.rate
        ]
        sounds += [Sound(stream) for stream in streams[len(sounds) :]]
        self._sounds = {s.index: sound for s, sound in zip(streams, sounds, strict=False)}
        self.offset: float | None = 0.0  # from the stream's clock to the source's, once known

    def hear(self, packet: "av.Packet[av.AudioStream]") -> None:
        """Take any packet. Damage leaves a gap."""
        if packet.stream.index not in self._sounds or not packet.size:
            return
        try:
            for frame in packet.decode():
                if self.offset is not None:
                    time = None if frame.time is None else frame.time + self.offset
                    self._sounds[packet.stream.index].take(frame, time)
        except av.FFmpegError:
            return
