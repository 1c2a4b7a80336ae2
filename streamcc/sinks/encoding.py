"""One encoded video stream that looks and is timed like its input."""

import struct
from fractions import Fraction

import av
from av.container import OutputContainer
from av.video.frame import PictureType

from streamcc.frame import formats, tags, video
from streamcc.sinks import codecs
from streamcc.sources.base import Source
from streamcc.sources.decoding import Packet

_SIDE_DATA_NAMES = {
    "DOVI_METADATA": "Dolby Vision's layer",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "SPHERICAL": "the 360° projection",
    "STEREO3D": "the stereo layout",
    "AMBIENT_VIEWING_ENVIRONMENT": "the ambient viewing metadata",
    "ICC_PROFILE": "the video's ICC profile",
}
RESTART_SECONDS = 0.2  # a step back in time that means joined recordings
_HDR = {"MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"}
_CONSTANT_RATE = ("avi", "yuv4mpegpipe")


def _top_field_first(frame: av.VideoFrame) -> bool:
    # PyAV does not show this flag, but `fieldorder` leaves the rows alone only when it is set.
    probe = video.convert(frame, "yuv444p")
    probe = video.filtered(
        probe, ("crop", "2:4"), ("geq", "lum=50*Y:interpolation=n"), ("fieldorder", "tff")
    )
    return bool(probe.to_ndarray()[0, 0, 0] == 0)


def _tick(frame: av.VideoFrame, muxer: str, encoder: str, rate: Fraction) -> Fraction:
    """The unit of time: the input's, where the container and the codec allow it."""
    if muxer in _CONSTANT_RATE or encoder in ("mpeg1video", "mpeg2video"):
        tick = 1 / rate
    elif encoder == "mpeg4":
        tick = Fraction(1, 60_000)
    elif muxer in ("matroska", "webm", "flv"):
        tick = Fraction(1, 1000)
    else:
        old = frame.time_base or Fraction(1, 90_000)
        tick = Fraction(old.numerator, old.denominator)
    while muxer in ("mp4", "mov") and tick > Fraction(1, 10_000):
        tick /= 2  # room to tell repeated times apart
    return tick


def _structure(frame: av.VideoFrame, muxer: str, encoder: str, source: Source) -> dict[str, str]:
    """The encoder's options for key frames, reordering and fields."""
    settings = {"g": str(max(round(source.rate), 1))} if source.recorded else {}
    if muxer == "avi":
        settings["bf"] = "0"  # AVI has no presentation times
    if frame.interlaced_frame:
        settings["field_order"] = "tt" if _top_field_first(frame) else "bb"
        if encoder in ("libx264", "mpeg2video", "mpeg4", "prores_ks"):
            settings["flags"] = "+ildct" if encoder == "prores_ks" else "+ildct+ilme"
    return settings


class Encoder:
    """Set up by the first frame; later frames of another size or format are made to match."""

    def __init__(
        self, muxer: str, frame: av.VideoFrame, source: Source, choice: codecs.Choice
    ) -> None:
        self._muxer, self._source, self._choice, self.lost = muxer, source, choice, choice.lost
        self._format, self._size = choice.pixel_format, (frame.width, frame.height)
        self._first = first = video.convert(frame, self._format)
        coding = tags.matrix_code(first), tags.is_full_range(first)
        self._coding = None if formats.is_rgb(first.format) else coding
        self._structure = _structure(frame, muxer, choice.encoder, source)
        self._tick = _tick(frame, muxer, choice.encoder, source.rate)
        self._step = max(round(1 / source.rate / self._tick), 1)
        self._last: int | None = None
        self._from_zero = source.live or muxer in _CONSTANT_RATE
        self._untimed = muxer == "yuv4mpegpipe"
        self.offsets: list[float] = []  # seconds added to the input's times, after each restart
        self._durations: dict[int, int] = {}

    def add_to(self, output: OutputContainer, settings: dict[str, str]) -> av.VideoStream:
        """Make the stream."""
        encoder, source, quicktime = (
            self._choice.encoder,
            self._source,
            self._muxer in ("mp4", "mov"),
        )
        settings = {key: value for key, value in (settings | self._structure).items() if value}
        stream = output.add_stream(encoder, source.rate, settings)
        assert isinstance(stream, av.VideoStream)
        self._output, self.stream, context = output, stream, stream.codec_context
        context.width, context.height, context.pix_fmt = *self._size, self._format
        context.time_base = stream.time_base = self._tick
        context.thread_type = "AUTO"
        for tag in tags.TAGS:
            setattr(context, tag, getattr(self._first, tag))
        if source.pixel_shape:
            context.sample_aspect_ratio = source.pixel_shape
            # PyAV cannot tell the other containers, so it must be in the video itself.
            held = quicktime or encoder.startswith(("libx26", "mpeg", "mjpeg"))
            if source.pixel_shape != 1 and not held:
                self.lost.append("the pixel shape")
        if encoder == "libx265" and quicktime:
            context.codec_tag = "hvc1"  # Apple's players refuse hev1
        return stream

    def note_side_data(self, side_data: dict[str, bytes]) -> list[str]:
        """Keep the rotation; return the names of what cannot be kept."""
        lost = [name for kind, name in _SIDE_DATA_NAMES.items() if kind in side_data]
        if _HDR & side_data.keys() and not codecs.holds_hdr_metadata(
            self.stream.codec_context.name
        ):
            lost.append("the HDR mastering metadata")
        if matrix := side_data.get("DISPLAYMATRIX"):
            self.stream.set_display_matrix(struct.unpack("9i", matrix))
            if self._muxer not in ("mp4", "mov", "matroska", "webm"):
                lost.append("the rotation")
        return lost

    def write(self, frame: av.VideoFrame, seconds: float) -> None:
        """Encode one frame. A time that does not advance is moved on."""
        duration = round(frame.duration * frame.time_base / self._tick) if frame.time_base else 0
        ready = video.convert(frame, self._format, self._size, self._coding)
        ready = video.share(ready) if ready is frame else ready  # other sinks hold it too
        if self._last is None:
            self.offsets.append(-seconds if self._from_zero else 0.0)
        elif (seconds + self.offsets[-1]) < self._last * self._tick - RESTART_SECONDS:
            self.offsets.append(float((self._last + self._step) * self._tick) - seconds)
        pts = round((seconds + self.offsets[-1]) / self._tick)
        first = pts if self._last is None else self._last + 1
        self._last = pts = max(pts, first)
        # Y4M has no times, so a gap is filled with the frame that ends it.
        for stamp in range(first if self._untimed and pts - first < 1000 else pts, pts + 1):
            ready.pts, ready.time_base, ready.pict_type = stamp, self._tick, PictureType.NONE
            ready.duration = self._durations[stamp] = duration or self._step
            self._mux(self.stream.encode(ready))

    def finish(self) -> None:
        """Drain the encoder."""
        self._mux(self.stream.encode(None))

    def _mux(self, packets: list[Packet]) -> None:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts or 0, self._step)
            self._output.mux(packet)
