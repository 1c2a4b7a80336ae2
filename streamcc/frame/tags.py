"""What a PyAV frame's colour tags mean, and what to assume without them."""

from enum import IntEnum
from functools import cache

import av

from streamcc.color.spaces import PRIMARIES_TO_XYZ
from streamcc.frame.formats import is_gray, is_rgb
from streamcc.frame.pixels import Encoding
from streamcc.settings.options import Options

# The codes of ITU-T H.273, which FFmpeg uses.
Curve = IntEnum(
    "Curve", {"bt709": 1, "gamma22": 4, "gamma28": 5, "linear": 8, "srgb": 13, "pq": 16, "hlg": 18}
)
Primaries = IntEnum("Primaries", {"bt709": 1, "bt470bg": 5, "smpte170m": 6, "bt2020": 9, "p3": 12})
Matrix = IntEnum("Matrix", {"rgb": 0, "bt709": 1, "bt601": 6, "smpte240m": 7, "bt2020": 9})
Range = IntEnum("Range", {"limited": 1, "full": 2})

# SDR camera curves are read as sRGB, so a frame and its RGB array get the same correction.
_CURVES = {code.value: code.name for code in Curve if code != Curve.bt709}
# Some spaces have a second code.
_PRIMARIES = {code.value: code.name for code in Primaries} | {7: "smpte170m"}
MATRIX_CODES = {code.value: code.name for code in Matrix if code} | {5: "bt601", 10: "bt2020"}
TAGS = ("colorspace", "color_range", "color_trc", "color_primaries")

_LUMA_WEIGHTS = {
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "smpte240m": (0.212, 0.087),
}


def retag(frame: av.VideoFrame, options: Options) -> av.VideoFrame:
    """Replace the tags that the user named."""
    if options.transfer:  # BT.709's curve stands for a 2.4 display, which has no code of its own
        frame.color_trc = Curve.__members__.get(options.transfer, Curve.bt709)
    if options.primaries:
        frame.color_primaries = Primaries[options.primaries]
    if options.matrix and not is_rgb(frame.format):
        frame.colorspace = Matrix[options.matrix]
    if options.range and not is_rgb(frame.format):
        frame.color_range = Range[options.range]
    return frame


def matrix_code(frame: av.VideoFrame) -> int:
    """The YUV matrix as tagged, or as players guess it from the size."""
    if frame.colorspace in MATRIX_CODES:
        return frame.colorspace
    if frame.color_primaries == Primaries.bt2020:
        return Matrix.bt2020
    high_definition = frame.width >= 1280 or frame.height > 576
    return Matrix.bt709 if high_definition and "yuvj" not in frame.format.name else Matrix.bt601


def is_full_range(frame: av.VideoFrame) -> bool:
    """The range as tagged; untagged YUV is limited, save for JPEG's."""
    if is_rgb(frame.format):
        return True
    if frame.color_range in tuple(Range):
        return frame.color_range == Range.full
    return frame.format.name.startswith("yuvj") or is_gray(frame.format)


@cache
def _encoding(bits: int, matrix: int | None, full: bool, transfer: str, primaries: int) -> Encoding:
    name = _PRIMARIES.get(
        primaries, "bt2020" if MATRIX_CODES.get(matrix or 0) == "bt2020" else "bt709"
    )
    weights = None if matrix is None else _LUMA_WEIGHTS[MATRIX_CODES[matrix]]
    return Encoding(transfer, 2.0**bits - 1, tuple(PRIMARIES_TO_XYZ[name].flat), weights, full)


def encoding(frame: av.VideoFrame, bits: int, transfer: str | None) -> Encoding:
    """What the frame's numbers mean. `transfer` overrides its tag."""
    matrix = None if is_rgb(frame.format) else matrix_code(frame)
    transfer = transfer or _CURVES.get(frame.color_trc, "srgb")
    return _encoding(bits, matrix, is_full_range(frame), transfer, frame.color_primaries)
