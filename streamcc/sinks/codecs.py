"""Chooses the encoder and its settings to suit the input and the container."""

import io
import struct
from collections.abc import Callable
from typing import NamedTuple

import av
from av.container import OutputContainer

from streamcc.errors import StreamccError, UsageError
from streamcc.frame import formats, video
from streamcc.settings.names import PRESETS
from streamcc.settings.options import Options

DEFAULT_QUALITY = 17  # on x264's CRF scale
_ALIASES = {
    "h264": "libx264",
    "h265": "libx265",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
}
# Editors' and archives' codecs stay as they are; for the rest, delivery codecs are better.
_KEPT = {
    "prores": "prores_ks",
    "dnxhd": "prores_ks",
    "ffv1": "ffv1",
    "png": "png",
    "qtrle": "qtrle",
    "mjpeg": "mjpeg",
}
_HOLDS = {
    "mp4": ("libx264", "libx265"),
    "mov": ("libx264", "libx265", "prores_ks", "png", "qtrle", "mjpeg"),
    "matroska": ("libx264", "libx265", "ffv1", "prores_ks"),
    "webm": ("libvpx-vp9",),
    "avi": ("libx264", "ffv1", "mjpeg"),
    "mpegts": ("libx264", "libx265"),
    "yuv4mpegpipe": ("rawvideo",),
}
_Y4M_FORMATS = [f"yuv{s}p{d}" for s in ("420", "422", "444") for d in ("", "10le", "12le", "16le")]
_EVEN_SIZES = ("libx264", "libx265", "libsvtav1")
_PRORES_PROFILES = {"apco": "0", "apcs": "1", "apcn": "2", "apch": "3", "ap4h": "4", "ap4x": "5"}


class Choice(NamedTuple):
    """An encoder, and what the input loses in it."""

    encoder: str
    pixel_format: str
    lost: list[str]


def fits(muxer: str, add: Callable[[OutputContainer], object]) -> bool:
    """Whether a container takes the stream that `add` makes. Only a trial tells for certain."""
    try:
        with av.open(io.BytesIO(), "w", format="mpegts" if muxer == "rtsp" else muxer) as trial:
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
    old, offered = frame.format, av.Codec(encoder, "w").video_formats
    offered = list(offered or map(av.VideoFormat, _Y4M_FORMATS))
    if encoder == "libx265":  # few players read its RGB, and x265 is seldom built for alpha
        offered = [f for f in offered if not formats.is_rgb(f) and not formats.has_alpha(f)]
    if encoder in _EVEN_SIZES:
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
    if not plain and _KEPT.get(decoder or "") in held:
        return _nearest(_KEPT[decoder or ""], frame, plain)[1]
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
    raise UsageError(f"no video encoder is named {codec!r}; try {', '.join(_ALIASES)} or ffv1")


def _hdr_parameters(encoder: str, side_data: dict[str, bytes]) -> list[str]:
    """The mastering display and light levels, as each encoder spells them."""
    names = {
        "libx265": ("master-display", "max-cll"),
        "libx264": ("mastering-display", "cll"),
        "libsvtav1": ("mastering-display", "content-light"),
    }[encoder]
    parameters = []
    if data := side_data.get("MASTERING_DISPLAY_METADATA"):
        pairs = struct.iter_unpack("2i", data[:80])
        *xy, low, high = (numerator / (denominator or 1) for numerator, denominator in pairs)
        values: list[float] = [*xy[2:6], *xy[:2], *xy[6:], high, low]
        if encoder != "libsvtav1":
            values = [round(v * (50_000 if i < 8 else 10_000)) for i, v in enumerate(values)]
        parameters.append(names[0] + "=G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*values))
    if data := side_data.get("CONTENT_LIGHT_LEVEL"):
        parameters.append("{}={},{}".format(names[1], *struct.unpack_from("2I", data)))
    return parameters


def holds_hdr_metadata(encoder: str) -> bool:
    """Whether `settings` can pass it on."""
    return encoder in _EVEN_SIZES


def settings(
    choice: Choice, frame: av.VideoFrame, old_tag: str, options: Options, live: bool
) -> dict[str, str]:
    """The encoder's options. `quality` is moved to each encoder's own scale."""
    encoder = choice.encoder
    quality = DEFAULT_QUALITY if options.quality is None else options.quality
    hdr = _hdr_parameters(encoder, video.side_data(frame)) if holds_hdr_metadata(encoder) else []
    preset = options.preset or ("veryfast" if live else "medium")
    speed = PRESETS.index(preset)
    if encoder in ("libx264", "libx265"):
        quiet = ["log-level=none"] if encoder == "libx265" else []
        values = {"crf": str(quality), "preset": preset}
        values[f"{encoder[3:]}-params"] = ":".join(hdr + quiet)
        return values | ({"tune": "zerolatency"} if live else {})
    if encoder == "libsvtav1":
        return {"crf": str(quality + 5), "preset": str(13 - speed), "svtav1-params": ":".join(hdr)}
    if encoder.startswith("libvpx"):
        deadline, effort = "realtime" if speed < 3 else "good", str(max(8 - speed, 0))
        values = {"crf": str(quality + 3), "deadline": deadline, "cpu-used": effort, "row-mt": "1"}
        return values | ({"lag-in-frames": "0"} if live else {})
    if encoder == "prores_ks":
        full = "444" in choice.pixel_format
        profile = _PRORES_PROFILES.get(old_tag, "4" if full else "3")
        return {"profile": max(profile, "4") if full else min(profile, "3"), "vendor": "apl0"}
    if encoder in ("mjpeg", "mpeg4", "mpeg2video", "mpeg1video"):
        scale = str(max(round(2 ** ((quality - 11) / 6)), 1))
        return {"qmin": scale, "qmax": scale, "strict": "-1"}
    return {}
