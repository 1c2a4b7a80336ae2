"""Encodes the sound of a camera or a pipe, in step with the video."""

from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer

from streamcc.core.color.spaces import Array
from streamcc.sources.sound import Sound

_SLIP_SECONDS = 0.04  # that sound may be off, before silence is added or a piece is dropped
_LATE_SECONDS = 2.0  # after which sound is not waited for, or the muxer would hold the video back
_LONGEST_SILENCE = 30.0  # a longer gap is skipped, since encoding it would stall the video


class LiveSound:
    """One track. `offset` is what the video's times were given."""

    def __init__(
        self, sound: Sound, stream: av.AudioStream, output: OutputContainer, offset: float
    ) -> None:
        self._sound = sound
        self._stream = stream
        self._output = output
        self._offset = offset
        # The last piece; samples so far.
        self._number = 0
        self._written = 0
        stream.metadata.update(
            {k: v for k, v in sound.metadata.items() if k in ("language", "title")}
        )

    def _encode(self, samples: Array) -> None:
        sound = self._sound
        frame = av.AudioFrame.from_ndarray(samples, sound.format, sound.layout)
        frame.sample_rate = sound.rate
        frame.time_base = Fraction(1, sound.rate)
        frame.pts = self._written
        self._written = self._written + frame.samples
        self._output.mux(self._stream.encode(frame))

    def _be_silent(self, until: int) -> None:
        sound = self._sound
        if until - self._written > _LONGEST_SILENCE * sound.rate:
            self._be_silent(self._written + sound.rate)  # so that no sound is held across the gap
            self._written = until - sound.rate
        while (count := min(until - self._written, sound.rate)) > 0:
            kind = av.audio.frame.format_dtypes[sound.format]  # type: ignore[attr-defined]
            rest = 128 if sound.format == "u8" else 0
            self._encode(np.full((1, count * sound.context.channels), rest, kind))

    def write_until(self, seconds: float, video_seconds: float) -> None:
        """The sound that begins before `seconds`; both are times of the source."""
        rate = self._sound.rate
        slip = _SLIP_SECONDS * self._sound.rate
        for piece in self._sound.after(self._number, seconds):
            self._number = piece.number
            place = round((piece.time + self._offset) * rate)
            if place > self._written + (slip if self._written else 0):
                self._be_silent(place)
            if place >= self._written - slip:
                self._encode(piece.samples)
        self._be_silent(round((video_seconds + self._offset - _LATE_SECONDS) * rate))

    def finish(self) -> None:
        """Drain the encoder."""
        self._output.mux(self._stream.encode(None))
