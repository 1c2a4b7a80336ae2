"""Two things that PyAV has no call for, done through a Matroska header in memory."""

import io
import re
import struct

import av
from av.container import InputContainer

_CODEC_IDS = {"h264": "V_MPEG4/ISO/AVC", "hevc": "V_MPEGH/ISO/HEVC", "av1": "V_AV1", "vp9": "V_VP9"}
_CODEC_IDS |= {"prores": "V_PRORES", "ffv1": "V_FFV1"}
_SITINGS = {(1, 2): "left", (2, 2): "center", (1, 1): "topleft", (2, 1): "top"}


def chroma_siting(stream: av.VideoStream) -> str | None:
    """FFmpeg's name for where the stream's colour samples lie, if it says."""
    header = io.BytesIO()
    try:
        with av.open(header, "w", "matroska") as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return None
    found = re.search(rb"\x55\xb7\x81(.)\x55\xb8\x81(.)", header.getvalue(), re.DOTALL)
    return _SITINGS.get((found[1][0], found[2][0])) if found else None


def _element(identifier: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    name = identifier.to_bytes((identifier.bit_length() + 7) // 8, "big")
    return name + (1 << 56 | len(body)).to_bytes(8, "big") + body


def mastering_values(data: bytes) -> list[float]:
    """From FFmpeg's side data: x and y of red, green, blue and white; most and least cd/m²."""
    *xy, low, high = (n / (d or 1) for n, d in struct.iter_unpack("2i", data[:80]))
    return [*xy, high, low]


def hdr_template(codec: str, side_data: dict[str, bytes]) -> InputContainer | None:
    """An empty track with this HDR10 metadata, which a stream made from it hands to any muxer."""
    color = []
    if data := side_data.get("MASTERING_DISPLAY_METADATA"):
        values = enumerate(mastering_values(data), 0x55D1)
        color.append(_element(0x55D0, *(_element(k, struct.pack(">d", v)) for k, v in values)))
    if data := side_data.get("CONTENT_LIGHT_LEVEL"):
        levels = enumerate(struct.unpack_from("2I", data), 0x55BC)
        color += [_element(k, v.to_bytes(4, "big")) for k, v in levels]
    if not color or codec not in _CODEC_IDS:
        return None
    picture = _element(0xB0, b"\x10"), _element(0xBA, b"\x10"), _element(0x55B0, *color)
    about = _element(0xD7, b"\1"), _element(0x83, b"\1"), _element(0x86, _CODEC_IDS[codec].encode())
    tracks = _element(0x1654AE6B, _element(0xAE, *about, _element(0xE0, *picture)))
    segment = _element(0x18538067, tracks, _element(0x1F43B675, _element(0xE7, b"\0")))
    return av.open(io.BytesIO(_element(0x1A45DFA3, _element(0x4282, b"matroska")) + segment), "r")
