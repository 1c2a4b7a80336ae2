"""Chooses the encoder and its pixel format to suit the input and the container."""

import contextlib
import io
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import OutputContainer

from streamcc.core.errors import StreamccError, UsageError, reason
from streamcc.core.frame import formats
from streamcc.core.settings.options import Options
from streamcc.sinks.video import tuning

_ALIASES = {
    "h264": "libx264",
    "h265": "libx265",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
}
# These stay as they are, if the container holds them; the rest become H.264.
_KEPT = {
    "hevc": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "prores": "prores_ks",
    "dnxhd": "prores_ks",
    "ffv1": "ffv1",
    "png": "png",
    "qtrle": "qtrle",
    "mjpeg": "mjpeg",
}
_HOLDS = {
    "mp4": ("libx264", "libx265", "libsvtav1", "libvpx-vp9"),
    "mov": ("libx264", "libx265", "prores_ks", "png", "qtrle", "mjpeg"),
    "matroska": ("libx264", "libx265", "ffv1", "prores_ks", "libsvtav1", "libvpx-vp9"),
    "webm": ("libvpx-vp9", "libsvtav1"),
    "gif": ("gif",),
    "avi": ("libx264", "ffv1", "mjpeg"),
    "mpegts": ("libx264", "libx265"),
    "yuv4mpegpipe": ("rawvideo",),
}
_Y4M_FORMATS = [f"yuv{s}p{d}" for s in ("420", "422", "444") for d in ("", "10le", "12le", "16le")]
_EVEN_SIZES = ("libx264", "libx265", "libsvtav1")


class Choice(NamedTuple):
    """An encoder, and what the input loses in it."""

    encoder: str
    pixel_format: str
    lost: list[str]


def fits(muxer: str, add: Callable[[OutputContainer], object]) -> bool:
    """Whether a container takes the stream that `add` makes. Only a trial tells for certain."""
    try:
        with av.open(
            io.BytesIO(), "w", format="mpegts" if muxer.startswith("rt") else muxer
        ) as trial:
            add(trial)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def _chroma(pixel_format: av.VideoFormat) -> int:
    """Colour samples in a square of 16 pixels."""
    return (
        0
        if formats.is_gray(pixel_format)
        else pixel_format.chroma_width(4) * pixel_format.chroma_height(4)
    )


def _nearest(encoder: str, frame: av.VideoFrame, plain: bool) -> tuple[tuple[float, ...], Choice]:
    """The encoder's best pixel format, after a cost by which to rank it."""
    old = frame.format
    offered = av.Codec(encoder, "w").video_formats
    offered = list(offered or map(av.VideoFormat, _Y4M_FORMATS))
    offered = [f for f in offered if f.components]  # the rest stand for a device's own memory
    if encoder == "gif":
        return (0, 0, 0), Choice(encoder, "pal8", ["more than 256 colours in a frame"])
    if tuning.family(encoder) in tuning.HARDWARE:  # every generation of hardware takes these
        usual = ("nv12", "yuv420p") if encoder.startswith("h264") else ("nv12", "yuv420p", "p010le")
        offered = [f for f in offered if f.name in usual]
    if encoder == "libx265":  # few players read its RGB, and x265 is seldom built for alpha
        offered = [f for f in offered if not formats.is_rgb(f) and not formats.has_alpha(f)]
    if encoder in _EVEN_SIZES or tuning.family(encoder) in tuning.HARDWARE:
        offered = [f for f in offered if (frame.width % 2 == 0 or f.chroma_width(4) == 4)]
        offered = [f for f in offered if (frame.height % 2 == 0 or f.chroma_height(4) == 4)]
    if not offered:
        raise StreamccError(f"{encoder} cannot hold an odd width or height; choose another --codec")
    # RGB and live sources have no chroma layout worth more than playing everywhere.
    delivery = encoder in (*_EVEN_SIZES, "libvpx-vp9", "rawvideo") and (
        plain or formats.is_rgb(old)
    )
    chroma = 4 if delivery else _chroma(old)

    def cost(new: av.VideoFormat) -> tuple[float, ...]:
        return (
            new.has_palette or (formats.is_gray(new) and not formats.is_gray(old)),
            formats.has_alpha(old) and not formats.has_alpha(new),
            max(min(formats.depth(old), 10 if delivery else 16) - formats.depth(new), 0),
            max(chroma - _chroma(new), 0),
            _chroma(new) != chroma,
            formats.is_rgb(new) != (formats.is_rgb(old) and not delivery),
            new.name != old.name or delivery,
            formats.has_alpha(new),
            formats.depth(new),
            _chroma(new),
        )

    new = min(offered, key=cost)
    changes = {
        "alpha": formats.has_alpha(old) and not formats.has_alpha(new),
        f"{formats.depth(old)}-bit depth": formats.depth(new) < formats.depth(old),
        f"the chroma layout of {old.name} (it becomes {new.name})": (
            new.chroma_width(4) != old.chroma_width(4) or _chroma(new) != _chroma(old)
        )
        and not plain,
    }
    return cost(new)[:3], Choice(
        encoder, new.name, [what for what, lost in changes.items() if lost]
    )


def choose(
    muxer: str, frame: av.VideoFrame, decoder: str | None, options: Options, plain: bool
) -> Choice:
    """`decoder` names the input's codec. A `plain` output is for playing, and so is 4:2:0."""
    if options.codec:
        return _nearest(encoder_name(options.codec), frame, plain)[1]
    held = list(_HOLDS.get(muxer, ("libx264",)))
    if not plain and (kept := _KEPT.get(decoder or "")) in held:
        with contextlib.suppress(StreamccError):  # an odd size
            choice = _nearest(kept or "", frame, plain)[1]
            if kept not in _EVEN_SIZES or not choice.lost:
                return choice
    held = [name for name in held[1:] if name not in ("libsvtav1", "libvpx-vp9")]
    held.insert(0, _HOLDS.get(muxer, ("libx264",))[0])
    if muxer not in _HOLDS and not fits(muxer, lambda trial: trial.add_stream("libx264")):
        raise UsageError(f"{muxer} cannot hold H.264; name a --codec, or write .mp4, .mov or .mkv")
    if formats.depth(frame.format) > 8 and "libx265" in held and not plain:
        held.insert(0, "libx265")  # hardware decodes 10-bit HEVC, but not 10-bit H.264
    ranked = [_nearest(encoder, frame, plain) for encoder in held]
    # Only alpha is worth a file many times larger.
    return min(ranked, key=lambda pair: pair[0][:2])[1]


def encoder_name(codec: str) -> str:
    """FFmpeg's name for the encoder that `--codec` asks for."""
    name = _ALIASES.get(codec.lower(), codec)
    try:
        if av.Codec(name, "w").type == "video":
            return name
    except ValueError:
        pass
    if tuning.family(name) in tuning.HARDWARE:
        raise UsageError(f"this build of PyAV has no hardware encoder {codec!r}; leave out --codec")
    raise UsageError(f"no video encoder is named {codec!r}; try {', '.join(_ALIASES)} or ffv1")


def opened(
    encoder: str, pixel_format: str, size: tuple[int, int], rate: Fraction, settings: dict[str, str]
) -> av.VideoCodecContext:
    """An encoder that belongs to no file."""
    context = av.CodecContext.create(encoder, "w")
    assert isinstance(context, av.VideoCodecContext)
    context.width, context.height, context.pix_fmt = *size, pixel_format
    context.framerate = rate
    context.time_base = 1 / rate
    context.thread_type = "AUTO"
    context.options = {key: value for key, value in settings.items() if value}
    context.open()
    return context


def check_hardware(encoder: str) -> None:
    """Refuse a hardware encoder that this machine cannot run."""
    if needed := tuning.HARDWARE.get(tuning.family(encoder)):
        offered = [f.name for f in av.Codec(encoder, "w").video_formats or ()]
        try:
            opened(
                encoder,
                "nv12" if "nv12" in offered else "yuv420p",
                (640, 480),
                Fraction(30),
                {"b": "2000000"},
            )
        except (av.FFmpegError, ValueError) as error:
            raise StreamccError(
                f"{encoder} needs {needed} and its driver, and found no such hardware here "
                f"({reason(error)}); leave out --codec to encode in software"
            ) from None
