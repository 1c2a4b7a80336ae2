"""What the corrector hands to the kernel: the steps to compile, their numbers, and their tables."""

from itertools import accumulate
from typing import NamedTuple

from streamcc.correction.camera import TERM_COUNT

DECODE_DEGREE = 6

# The float32 parameters, and how many values each has.
_SIZES = {
    "white": 1,  # the code of full R, G or B
    "linear_white": 1,  # the same, decoded
    "onset": 1,  # the code at which a channel begins to count as clipped
    "matrix": 9,
    "decode": DECODE_DEGREE,
    "encode": 5,
    "lines": 9,
    "black": 1,  # the code, or the luma, about which a map's gain scales the others
    "map_peaks": 3,  # each channel's greatest factor in a map
    "quadratic": 3 * TERM_COUNT,
    "white_onset": 1,
    "is_mild": 1,  # whether that quadratic has only `camera.MILD_TERMS`
    "is_packed": 1,  # whether it also has the form of `packed.py`
    "packed": 9,
    "flare": 3,
    "chroma_scale": 1,
    "curve": 3,
    "terms": 18,
    "plain": 3,
    "reserve": 1,
    "guard": 1,
    "tiny": 1,
    "to_rgb": 12,
    "from_rgb": 9,
    "to_unit": 2,  # this and the next two are for developing
    "to_srgb": 9,
    "srgb": 5,
}
FIELDS = {
    name: slice(end - size, end)
    for (name, size), end in zip(_SIZES.items(), accumulate(_SIZES.values()), strict=True)
}
PARAMETER_COUNT = sum(_SIZES.values())
TABLES = ("decode", "encode", "chroma", "tone", "cube", "map")

SRGB_GAMMA = 2.4
SRGB_OFFSET_CODES = 0.055 * 255

# A curve table is indexed by a float's exponent and top mantissa bits.
CURVE_LOWEST = 2.0**-31
CURVE_BITS = 13
CURVE_STEP_BITS = 7  # of the mantissa

# The n-colour table covers red and blue shares of R+G+B, with white on a grid point.
CHROMA_BITS = 9
CHROMA_CELLS_PER_UNIT = 300.0
CHROMA_ZERO = 100.0

# The low bits that a cube's index leaves out: of R, B (never) and G, or of Cb, Cr and Y.
CUBES = {"whole cube": (0, 0, 0), "RGB cube": (1, 0, 1), "YUV cube": (0, 0, 2)}
LINES = ("gains", "line")  # the short cuts in which each channel needs no other
QUADRATICS = ("fixed quadratic", "quadratic")  # in 16-bit integers, and in floats


class Steps(NamedTuple):
    """Which code the kernel holds."""

    decode: str  # "none", "polynomial", "table", or one of LINES, QUADRATICS or CUBES
    encode: str
    profile: str  # "n-color", "roots" or ""
    tone: bool
    pedestal: bool = False  # RGB with a black level
    mapped: tuple[int, ...] = ()  # the channels whose gain varies across the frame


def highlight_slope(is_quadratic: bool) -> int:
    """Codes by which a clipping channel may rise for each code past the onset.

    The camera model has brought highlights near to white already, so it can afford to be gentle.
    """
    return 8 if is_quadratic else 16
