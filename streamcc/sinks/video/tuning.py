"""Each encoder's own words for quality, effort and metadata."""

import struct

import av

from streamcc.core.settings.names import PRESETS
from streamcc.core.settings.options import Options
from streamcc.sinks.video.matroska import mastering_values

DEFAULT_QUALITY = 17  # on x264's CRF scale
# By the end of the encoder's name.
HARDWARE = {
    "nvenc": "an NVIDIA graphics card",
    "qsv": "Intel graphics with Quick Sync",
    "amf": "an AMD graphics card",
    "videotoolbox": "a Mac with that encoder",
    "vaapi": "a VA-API device",
    "v4l2m2m": "a V4L2 encoder, as on a Raspberry Pi,",
    "mf": "a Media Foundation encoder",
}
_HDR_WORDS = {
    "libx265": ("master-display", "max-cll"),
    "libx264": ("mastering-display", "cll"),
    "libsvtav1": ("mastering-display", "content-light"),
}
_PRORES_PROFILES = {"apco": "0", "apcs": "1", "apcn": "2", "apch": "3", "ap4h": "4", "ap4x": "5"}
_QUANTISED = ("mjpeg", "mpeg4", "mpeg2video", "mpeg1video")


def family(encoder: str) -> str:
    """A hardware encoder's maker, and any other's own name."""
    return last if (last := encoder.rpartition("_")[2]) in HARDWARE else encoder


def holds_hdr_metadata(encoder: str) -> bool:
    """Whether it writes HDR10 metadata into the video itself."""
    return encoder in ("libx265", "libsvtav1", "hevc_nvenc", "av1_nvenc", "hevc_qsv")


def holds_captions(encoder: str) -> bool:
    """Whether it writes closed captions."""
    return encoder in ("libx264", "libx265", "mpeg2video", "h264_nvenc", "hevc_nvenc", "h264_qsv")


def _hdr_parameters(encoder: str, side_data: dict[str, bytes]) -> list[str]:
    (display, levels) = _HDR_WORDS[encoder]
    parameters = []
    if data := side_data.get("MASTERING_DISPLAY_METADATA"):
        rgb = mastering_values(data)
        values = [*rgb[2:6], *rgb[:2], *rgb[6:]]
        if encoder != "libsvtav1":
            values = [round(v * (50_000 if i < 8 else 10_000)) for i, v in enumerate(values)]
        parameters.append(display + "=G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*values))
    if data := side_data.get("CONTENT_LIGHT_LEVEL"):
        parameters.append("{}={},{}".format(levels, *struct.unpack_from("2I", data)))
    return parameters


def quality(encoder: str, crf: float, frame: av.VideoFrame, rate: float) -> dict[str, str]:
    """For constant quality; empty if the encoder has no such choice."""
    step = str(max(round(crf), 1))
    scale = str(max(round(2 ** ((crf - 11) / 6)), 1))
    # For those that take only a bit rate: 0.2 bits a pixel at the default, halved every 6 steps.
    bits = {"b": str(round(0.2 * frame.width * frame.height * rate * 2 ** ((17 - crf) / 6)))}
    return {
        **{name: {"crf": f"{crf:.1f}"} for name in ("libx264", "libx264rgb", "libx265")},
        **{name: {"crf": str(min(round(crf + 3), 63))} for name in ("libvpx", "libvpx-vp9")},
        **{name: {"qmin": scale, "qmax": scale} for name in _QUANTISED},
        **dict.fromkeys(HARDWARE, bits),
        "libsvtav1": {"crf": str(min(round(crf + 5), 63))},
        "nvenc": {"rc": "vbr", "cq": step},
        "qsv": {"global_quality": step},
    }.get(family(encoder), {})


def effort(encoder: str, preset: str, live: bool) -> dict[str, str]:
    """For speed and delay; empty if the encoder has no such choice."""
    speed = PRESETS.index(preset)
    kind = family(encoder)
    if kind.startswith("libx26"):
        return {"preset": preset} | ({"tune": "zerolatency"} if live else {})
    if kind.startswith("libvpx"):
        deadline = "realtime" if speed < 3 else "good"
        used = str(max(8 - speed, 0))
        values = {"deadline": deadline, "cpu-used": used, "row-mt": "1"}
        return values | ({"lag-in-frames": "0"} if live else {})
    return {
        "libsvtav1": {"preset": str(13 - speed)},
        "nvenc": {"preset": f"p{(1, 1, 2, 3, 3, 4, 5, 6)[speed]}", "tune": "ll" if live else "hq"},
        "qsv": {"preset": PRESETS[max(speed, 2)]},
        "amf": {"quality": "speed" if speed < 5 else "balanced" if speed == 5 else "quality"},
    }.get(kind, {})


def particulars(
    encoder: str, pixel_format: str, old_tag: str, side_data: dict[str, bytes]
) -> dict[str, str]:
    """What an encoder needs whatever the quality."""
    hdr = _hdr_parameters(encoder, side_data) if encoder in _HDR_WORDS else []
    if encoder == "libx265":
        return {"x265-params": ":".join([*hdr, "log-level=none"]), "a53cc": "1"}
    if encoder in _HDR_WORDS:
        return {f"{encoder[3:]}-params": ":".join(hdr)}
    if encoder == "prores_ks":
        full = "444" in pixel_format
        profile = _PRORES_PROFILES.get(old_tag, "4" if full else "3")
        return {"profile": max(profile, "4") if full else min(profile, "3"), "vendor": "apl0"}
    return {"strict": "-1"} if encoder in _QUANTISED else {}


def preset_of(options: Options, live: bool) -> str:
    """The effort that was asked for, or the usual one."""
    return options.preset or ("veryfast" if live else "medium")
