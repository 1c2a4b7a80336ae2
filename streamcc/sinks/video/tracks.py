"""Carries everything but the picture from the input file to the output."""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import av
from av.container import OutputContainer
from av.stream import Discard, Disposition, Stream
from av.subtitles.stream import SubtitleStream

from streamcc.sinks.video.codecs import fits
from streamcc.sinks.video.encoding import RESTART_SECONDS
from streamcc.sinks.video.sound import PLAYABLE, Converter, add_fitting
from streamcc.sinks.video.subtitles import Subtitles
from streamcc.sources.decoding import Packet, open_container, video_streams
from streamcc.sources.sound import layout_of

if TYPE_CHECKING:
    from av.container.core import Chapter

log = logging.getLogger(__name__)

_SUBTITLE_SECONDS = 10.0  # a line that began this long before --start may still be showing
# Tags that describe the old file's encoding.
_STALE = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration", "alpha_mode")
_STALE_STARTS = ("bps", "number_of_", "_statistics_")
# QuickTime's muxer knows these.
_QUICKTIME_TAGS = {"title", "artist", "album", "album_artist", "comment", "date", "genre", "track"}
_QUICKTIME_TAGS |= {"copyright", "description", "composer", "synopsis", "show", "keywords"}
_QUICKTIME_TAGS |= {"location", "location-eng", "creation_time", "timecode"}


def _fresh(metadata: dict[str, str]) -> dict[str, str]:
    return {
        key: value
        for key, value in metadata.items()
        if key.lower() not in _STALE and not key.lower().startswith(_STALE_STARTS)
    }


def _codec(stream: Stream) -> str:
    context = stream.codec_context
    return str(
        context.codec.canonical_name if context else getattr(stream, "name", None) or "unknown"
    )


class Tracks:
    """Reads the input a second time, for its other tracks, in step with the video written."""

    def __init__(self, address: str, begin: float | None, end: float) -> None:
        """`begin` and `end` are times of the input, if only a part of it is wanted."""
        self._end = end
        self._address = address
        self._input = open_container(address)
        self._begin = begin
        self.videos = [stream for stream in video_streams(self._input) if stream.codec_context]
        self._copied: dict[int, Stream] = {}
        self._converted: dict[int, Converter | Subtitles] = {}
        self._runs: dict[int, tuple[int, float]] = {}  # restarts so far, and the last time
        self._last_dts: dict[int, int] = {}
        self._packets: Iterator[Packet] = iter(())
        self._waiting: Packet | None = None

    @property
    def metadata(self) -> dict[str, str]:
        """The container's tags."""
        return _fresh(self._input.metadata)

    def add_to(
        self,
        output: OutputContainer,
        muxer: str,
        add_video: Callable[[int], Stream | None],
        offset: float,
    ) -> list[str]:
        """Add every stream in its old order; return the names of those that do not fit."""
        self._output = output
        lost = []
        lenses = [stream.index for stream in self.videos]
        self._keeps_early_sound = muxer in ("mp4", "mov") or self._input.format.name[:3] != "mov"
        self._keeps_early_sound &= muxer != "avi"
        output.metadata.update(self.metadata)
        for old in self._input.streams:
            new = (
                add_video(lenses.index(old.index)) if old.index in lenses else self._add(old, muxer)
            )
            if timecode := old.metadata.get("timecode") if new is None else None:
                output.metadata.setdefault("timecode", timecode)
            if new is not None:
                new.metadata.update(_fresh(old.metadata))
                new.disposition = old.disposition if new.type == old.type else new.disposition
            elif not self._is_kept_otherwise(old):
                name = old.metadata.get("handler_name", "").strip() or _codec(old)
                lost.append(f"{old.type} track {old.index} ({name})")
            if old.index not in self._copied | self._converted:
                old.discard = Discard.all
        if self._begin is not None:  # it would name the wrong frame
            tagged = [part.metadata.pop("timecode", None) for part in (output, *output.streams)]
            if any(tagged):
                lost.append("the timecode")
        if chapters := self._chapters(offset):
            output.set_chapters(chapters)
            if muxer not in ("mp4", "mov", "matroska", "webm"):
                lost.append("the chapters")
        if self._copied or self._converted:
            self._packets = self._read()
        return lost

    def _is_kept_otherwise(self, old: Stream) -> bool:
        """A timecode track has one sample, unlike Sony's `rtmd`, which also states a timecode."""
        if old.type == "data" and "timecode" in old.metadata:
            return old.frames <= 1
        return old.type == "data" and bool(self._input.chapters()) and _codec(old) == "bin_data"

    def _chapters(self, offset: float) -> "list[Chapter]":
        chapters = self._input.chapters()
        for chapter in chapters:
            shift = round(offset / (chapter["time_base"] or 1))
            chapter["start"], chapter["end"] = (
                max(chapter["start"] + shift, 0),
                chapter["end"] + shift,
            )
        return [chapter for chapter in chapters if chapter["end"] > 0 or not offset]

    @property
    def kinds(self) -> Counter[str]:
        """How many sound and subtitle tracks the output was given."""
        types = (self._input.streams[index].type for index in self._copied | self._converted)
        return Counter(kind for kind in types if kind in ("audio", "subtitle"))

    @property
    def is_blu_ray(self) -> bool:
        """Whether it holds a camcorder's LPCM, which MPEG-TS takes only in its M2TS form."""
        names = {_codec(stream) for stream in self._input.streams.audio}
        return "pcm_bluray" in names and names <= {"pcm_bluray", "ac3", "eac3", "dts", "truehd"}

    @property
    def has_unusual_tags(self) -> bool:
        """Whether QuickTime needs its free-form layout of tags, which has no place for a cover."""
        return bool(self.metadata.keys() - _QUICKTIME_TAGS)

    def _may_copy(self, old: Stream, muxer: str) -> bool:
        if muxer == "yuv4mpegpipe":
            return False
        if old.type == "audio":
            lpcm = muxer == "mpegts" and self.is_blu_ray
            return lpcm or _codec(old) in PLAYABLE.get(muxer, (_codec(old),))
        if muxer == "mpegts":
            return self._input.format.name == muxer
        if old.type == "data":  # QuickTime's muxer can describe no data but GoPro's
            return "GoPro MET" in old.metadata.get("handler_name", "") and muxer in ("mp4", "mov")
        if old.disposition & Disposition.attached_pic:
            return muxer == "mp4" and not self.has_unusual_tags
        return True

    def _add(self, old: Stream, muxer: str) -> Stream | None:
        def copy(container: OutputContainer) -> Stream:
            return container.add_stream_from_template(old, opaque=True)

        cover = old.disposition & Disposition.attached_pic
        if self._may_copy(old, muxer) and fits(muxer, lambda t: self._trial(t, muxer, copy)):
            self._copied[old.index] = copy(self._output)
            return self._copied[old.index]
        if cover and muxer == "matroska":
            with open_container(self._address) as again:
                data = bytes(next(again.demux(again.streams[old.index])))
            kind = "png" if _codec(old) == "png" else "jpeg"
            return self._output.add_attachment(f"cover.{kind}", f"image/{kind}", data)
        if isinstance(old, av.AudioStream) and old.codec_context:
            if sound := add_fitting(old.codec_context, self._output, muxer):
                new = _codec(sound)
                layout = sound.codec_context.layout
                if layout != av.AudioLayout(layout_of(old.codec_context)):
                    new += f", and from {old.codec_context.layout.name} to {layout.name}"
                log.warning(
                    "sound track %d is converted from %s to %s", old.index, _codec(old), new
                )
                self._converted[old.index] = Converter(sound)
        elif isinstance(old, SubtitleStream) and (
            text := Subtitles.fitting(old, self._output, muxer)
        ):
            if _codec(old) == "ass":
                log.warning(
                    "subtitle track %d is converted, and keeps only simple styles", old.index
                )
            self._converted[old.index] = text
        return self._converted[old.index].stream if old.index in self._converted else None

    @staticmethod
    def _trial(
        trial: OutputContainer, muxer: str, copy: Callable[[OutputContainer], Stream]
    ) -> None:
        if muxer in ("matroska", "avi", "mov"):  # an attachment or subtitle cannot stand alone
            trial.add_stream("mpeg4")
        copy(trial)

    def _read(self) -> Iterator[Packet]:
        try:
            if self._begin is not None and self._begin > _SUBTITLE_SECONDS:
                with contextlib.suppress(av.FFmpegError):  # then it is read from the start
                    self._input.seek(round((self._begin - _SUBTITLE_SECONDS) * av.time_base))
            for packet in self._input.demux():
                if packet.size and packet.stream.index in self._copied | self._converted:
                    yield packet
        except av.FFmpegError:
            return  # the source meets the same damage, and reports it

    def copy_until(self, seconds: float, offsets: list[float]) -> None:
        """Write the packets that begin before `seconds` of the input.

        `offsets` holds what was added to the video's times, with one more each time that the
        input's clock started again.
        """
        while (packet := self._waiting or next(self._packets, None)) is not None:
            index = packet.stream.index
            stamp = packet.pts if packet.dts is None else packet.dts
            run, before = self._runs.get(index, (0, -math.inf))
            time = before if stamp is None else float(stamp * packet.time_base)
            if time < before - RESTART_SECONDS and packet.stream.type == "audio":
                run += 1
            if (run, time) >= (len(offsets) - 1, seconds) and seconds < math.inf:
                self._waiting = packet
                return
            self._waiting = None
            self._runs[index] = (run, time)
            offset = offsets[min(run, len(offsets) - 1)]
            if time + offset < -0.1 and not self._keeps_early_sound:
                continue  # an edit list had cut it
            if self._begin is not None and time < self._begin and not run:
                left = round((time - self._begin) / packet.time_base) + (packet.duration or 0)
                if packet.stream.type != "subtitle" or left <= 0:
                    continue
                packet.pts = packet.dts = stamp = math.ceil(self._begin / packet.time_base)
                packet.duration = left
            if packet.stream.type == "subtitle" and self._end < math.inf and packet.duration:
                left = round(self._end / packet.time_base) - (stamp or 0)
                packet.duration = max(min(packet.duration, left), 1)
            shift = round(offset / packet.time_base)
            packet.pts, packet.dts = (
                t if t is None else t + shift for t in (packet.pts, packet.dts)
            )
            if index in self._converted:
                self._output.mux(self._converted[index].encode(packet))
            else:
                self._copy(packet, None if stamp is None else stamp + shift)

    def _copy(self, packet: Packet, stamp: int | None) -> None:
        # Muxers refuse times that stand still or run backward.
        index = packet.stream.index
        last = self._last_dts.get(index, -math.inf)
        if stamp is None or (stamp <= last and packet.stream.type != "subtitle"):
            step = max(packet.duration or 0, math.ceil(0.001 / packet.time_base))
            packet.pts = packet.dts = stamp = 0 if last == -math.inf else int(last) + step
        elif not packet.duration and last > -math.inf and packet.stream.type == "audio":
            packet.duration = stamp - int(last)  # or an edit list would cut the last packet off
        self._last_dts[index], packet.stream = stamp, self._copied[index]
        self._output.mux(packet)

    def finish(self, seconds: float, offsets: list[float]) -> None:
        """Write the rest, up to `seconds`."""
        self.copy_until(seconds, offsets)
        for converter in self._converted.values():
            self._output.mux(converter.encode(None))

    def close(self) -> None:
        """Close the input."""
        self._packets = iter(())
        self._waiting = None
        self._input.close()
