"""What a PyAV frame's colour tags mean, and what to assume without them."""

from functools import cache

import av

from streamcc.color.spaces import PRIMARIES_TO_XYZ
from streamcc.frame.formats import is_gray, is_rgb
from streamcc.frame.pixels import Encoding

# The codes of ITU-T H.273, which FFmpeg uses. The first code of a name is the one we write.
# SDR camera curves are read as sRGB, so a frame and its RGB array get the same correction.
TRANSFER_CODES = {13: "srgb", 8: "linear", 4: "gamma22", 5: "gamma28", 16: "pq", 18: "hlg"}
PRIMARIES_CODES = {1: "bt709", 5: "bt470bg", 6: "smpte170m", 7: "smpte170m", 9: "bt2020", 12: "p3"}
MATRIX_CODES = {6: "bt601", 5: "bt601", 1: "bt709", 9: "bt2020", 10: "bt2020", 7: "smpte240m"}
RANGE_CODES = {1: "limited", 2: "full"}
TAGS = ("colorspace", "color_range", "color_trc", "color_primaries")

_LUMA_WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.212, 0.087),
}


def retag(frame: av.VideoFrame, **names: str | None) -> av.VideoFrame:
    """Replace the tags that the user named."""
    tables = {
        "matrix": ("colorspace", MATRIX_CODES),
        "range": ("color_range", RANGE_CODES),
        "transfer": ("color_trc", TRANSFER_CODES),
        "primaries": ("color_primaries", PRIMARIES_CODES),
    }
    for key, name in names.items():
        tag, codes = tables[key]
        if name and not (key in ("matrix", "range") and is_rgb(frame.format)):
            # BT.709's curve stands for a 2.4 display, which has no code of its own.
            setattr(frame, tag, next((code for code in codes if codes[code] == name), 1))
    return frame


def matrix_code(frame: av.VideoFrame) -> int:
    """The YUV matrix as tagged, or as players guess it from the size."""
    if frame.colorspace in MATRIX_CODES:
        return frame.colorspace
    if frame.color_primaries == 9:
        return 9
    high_definition = frame.width >= 1280 or frame.height > 576
    return 1 if high_definition and not frame.format.name.startswith("yuvj") else 6


def is_full_range(frame: av.VideoFrame) -> bool:
    """The range as tagged; untagged YUV is limited, save for JPEG's."""
    if is_rgb(frame.format):
        return True
    if frame.color_range in RANGE_CODES:
        return frame.color_range == 2
    return frame.format.name.startswith("yuvj") or is_gray(frame.format)


@cache
def _encoding(bits: int, matrix: int | None, full: bool, transfer: str, primaries: int) -> Encoding:
    name = PRIMARIES_CODES.get(primaries, "bt2020" if matrix in (9, 10) else "bt709")
    weights = None if matrix is None else _LUMA_WEIGHTS[MATRIX_CODES[matrix]]
    return Encoding(transfer, 2.0**bits - 1, tuple(PRIMARIES_TO_XYZ[name].flat), weights, full)


def encoding(frame: av.VideoFrame, bits: int, transfer: str | None) -> Encoding:
    """What the frame's numbers mean. `transfer` overrides its tag."""
    matrix = None if is_rgb(frame.format) else matrix_code(frame)
    transfer = transfer or TRANSFER_CODES.get(frame.color_trc, "srgb")
    return _encoding(bits, matrix, is_full_range(frame), transfer, frame.color_primaries)
