"""Carries everything but the picture from the input file to the output."""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

import av
from av.stream import Discard, Disposition

from streamcc.sinks.codecs import fits
from streamcc.sources.decoding import main_stream, open_container

log = logging.getLogger(__name__)

# Tags that describe the old file's encoding.
_STALE = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration", "alpha_mode")
_STALE_STARTS = ("bps", "number_of_", "_statistics_")
# These muxers accept sound that players then ignore, so a trial is not enough.
_PLAYABLE = {
    "mp4": ("aac", "mp3", "mp2", "ac3", "eac3", "alac", "opus", "flac", "dts"),
    "mpegts": ("aac", "aac_latm", "mp3", "mp2", "ac3", "eac3", "opus", "dts", "truehd"),
}


def _fresh(metadata: dict[str, str]) -> dict[str, str]:
    return {
        key: value
        for key, value in metadata.items()
        if key.lower() not in _STALE and not key.lower().startswith(_STALE_STARTS)
    }


def _codec(stream: Any) -> str:
    context = stream.codec_context
    return str(
        context.codec.canonical_name if context else getattr(stream, "name", None) or "unknown"
    )


class Tracks:
    """Reads the input a second time, for its other tracks, in step with the video written."""

    def __init__(self, address: str) -> None:
        self._input = open_container(address)
        self.video = main_stream(self._input, address)
        self._copied: dict[int, Any] = {}
        self._transcoded: dict[int, Any] = {}
        self._last_dts: dict[int, int] = {}
        self._packets: Iterator[Any] = iter(())
        self._waiting: Any = None

    @property
    def metadata(self) -> dict[str, str]:
        """The container's tags."""
        return _fresh(self._input.metadata)

    def add_to(self, output: Any, muxer: str, add_video: Callable[[], Any]) -> list[str]:
        """Add every stream in its old order; return the names of those that do not fit."""
        self._output, lost = output, []
        output.metadata.update(self.metadata)
        for old in self._input.streams:
            new = add_video() if old.index == self.video.index else self._add(old, muxer)
            if new is not None:
                new.metadata.update(_fresh(old.metadata))
                new.disposition = old.disposition
            elif timecode := old.metadata.get("timecode"):
                output.metadata.setdefault("timecode", timecode)
            elif not (old.type == "data" and self._input.chapters() and _codec(old) == "bin_data"):
                name = old.metadata.get("handler_name", "").strip() or _codec(old)
                lost.append(f"{old.type} track {old.index} ({name})")
            if old.index not in self._copied | self._transcoded:
                old.discard = Discard.all
        if chapters := self._input.chapters():
            output.set_chapters(chapters)
            lost += ["the chapters"] * (muxer not in ("mp4", "mov", "matroska", "webm"))
        if self._copied or self._transcoded:
            self._packets = self._read()
        return lost

    def _add(self, old: Any, muxer: str) -> Any:
        def copy(container: Any) -> Any:
            return container.add_stream_from_template(old, opaque=True)

        source = self._input.format.name.split(",")
        allowed = muxer != "yuv4mpegpipe"
        if old.type == "data":  # QuickTime's muxer can describe no data but GoPro's
            gopro = "GoPro MET" in old.metadata.get("handler_name", "") and muxer in ("mp4", "mov")
            allowed = gopro or (muxer == "mpegts" and muxer in source)
        elif old.type == "audio" and muxer in _PLAYABLE and muxer not in source:
            allowed = _codec(old) in _PLAYABLE[muxer]
        elif old.type != "audio" and muxer == "mpegts":
            allowed = muxer in source
        elif old.type == "video" and not old.disposition & Disposition.attached_pic:
            log.warning("video track %d is copied without correction", old.index)
        if allowed and fits(muxer, lambda trial: self._trial(trial, muxer, copy)):
            self._copied[old.index] = copy(self._output)
            return self._copied[old.index]
        if old.type != "audio" or old.codec_context is None or muxer == "yuv4mpegpipe":
            return None
        for encoder in ("aac", "libopus", "mp2", "pcm_s16le"):

            def encode(container: Any, encoder: str = encoder) -> Any:
                rates = av.Codec(encoder, "w").audio_rates or [old.rate]
                layout = av.AudioLayout(f"{old.channels}c")
                stream = container.add_stream(encoder, old.rate if old.rate in rates else 48000)
                stream.layout, stream.bit_rate = layout, 96_000 * old.channels
                return stream

            if fits(muxer, encode):
                log.warning(
                    "sound track %d is converted from %s to fit the container",
                    old.index,
                    _codec(old),
                )
                self._transcoded[old.index] = encode(self._output)
                return self._transcoded[old.index]
        return None

    @staticmethod
    def _trial(trial: Any, muxer: str, copy: Callable[[Any], Any]) -> None:
        if muxer in ("matroska", "avi", "mov"):  # an attachment or subtitle cannot stand alone
            trial.add_stream("mpeg4")
        copy(trial)

    def _read(self) -> Iterator[Any]:
        try:
            for packet in self._input.demux():
                if packet.size and packet.stream.index in self._copied | self._transcoded:
                    yield packet
        except av.FFmpegError:
            return  # the source meets the same damage, and reports it

    def copy_until(self, seconds: float) -> None:
        """Write the packets that begin before `seconds`."""
        while (packet := self._waiting or next(self._packets, None)) is not None:
            stamp = packet.pts if packet.dts is None else packet.dts
            if stamp is not None and stamp * packet.time_base >= seconds:
                self._waiting = packet
                return
            self._waiting, index = None, packet.stream.index
            if index in self._transcoded:
                self._transcode(packet, self._transcoded[index])
                continue
            # Muxers refuse times that stand still or run backward.
            last = self._last_dts.get(index, -math.inf)
            if stamp is None or (stamp <= last and packet.stream.type != "subtitle"):
                step = max(packet.duration or 0, math.ceil(0.001 / packet.time_base))
                packet.pts = packet.dts = stamp = 0 if last == -math.inf else last + step
            self._last_dts[index], packet.stream = stamp, self._copied[index]
            self._output.mux(packet)

    def _transcode(self, packet: Any, new: Any) -> None:
        try:
            frames = packet.decode()
        except av.FFmpegError:
            log.warning("a damaged piece of sound track %d is left out", packet.stream.index)
            return
        for frame in frames:
            self._output.mux(new.encode(frame))

    def finish(self, seconds: float) -> None:
        """Write the rest, up to `seconds`."""
        self.copy_until(seconds)
        for stream in self._transcoded.values():
            self._output.mux(stream.encode(None))

    def close(self) -> None:
        """Close the input."""
        self._packets, self._waiting = iter(()), None
        self._input.close()
