"""Converts sound that the new container cannot hold."""

from __future__ import annotations

import logging
from functools import partial
from typing import cast

import av
from av.container import OutputContainer

from streamcc.sinks.codecs import fits
from streamcc.sources.decoding import Packet

log = logging.getLogger(__name__)

# These muxers accept sound that players then ignore or misread, so a trial is not enough.
PLAYABLE = {
    "mp4": ("aac", "mp3", "mp2", "ac3", "eac3", "alac", "opus", "flac", "dts"),
    "mpegts": ("aac", "aac_latm", "mp3", "mp2", "ac3", "eac3", "opus", "dts", "truehd"),
}
_ENCODERS = {"alac": "alac", "aac": "aac", "opus": "libopus", "mp2": "mp2", "pcm": "pcm_s16le"}


def _add_stream(
    old: av.AudioCodecContext, encoder: str, container: OutputContainer
) -> av.AudioStream:
    rates = av.Codec(encoder, "w").audio_rates or [old.rate]
    stream = container.add_stream(encoder, old.rate if old.rate in rates else 48000)
    assert isinstance(stream, av.AudioStream)
    new = stream.codec_context
    new.layout, new.bit_rate = av.AudioLayout(f"{old.channels}c"), 96_000 * old.channels
    return stream


class Converter:
    """One track. Its channels or rate may change on the way, as in a television recording."""

    def __init__(self, stream: av.AudioStream) -> None:
        self.stream, self._kind = stream, ("", "", 0)

    @classmethod
    def fitting(
        cls, old: av.AudioStream, output: OutputContainer, muxer: str, lossless: bool
    ) -> Converter | None:
        """Add a stream in the first codec that the container takes, if there is one."""
        for codec, encoder in list(_ENCODERS.items())[0 if lossless else 1 :]:
            add = partial(_add_stream, old.codec_context, encoder)
            if codec in PLAYABLE.get(muxer, (codec,)) and fits(muxer, add):
                return cls(add(output))
        return None

    def encode(self, packet: Packet) -> list[Packet]:
        """The new packets that an old one completes."""
        try:
            frames = cast(list[av.AudioFrame], packet.decode())
        except av.FFmpegError:
            log.warning("a damaged piece of sound track %d is left out", packet.stream.index)
            return []
        packets, new = [], self.stream.codec_context
        for frame in frames:
            if self._kind != (kind := (frame.format.name, frame.layout.name, frame.sample_rate)):
                self._kind = kind
                self._resampler = av.AudioResampler(new.format, new.layout, new.rate)
            for piece in self._resampler.resample(frame):
                packets += self.stream.encode(piece)
        return packets
