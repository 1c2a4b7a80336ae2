"""A cast shows as colour, so a picture with little colour can have only a small one."""

import math

import numpy as np

from streamcc.core.color.spaces import DEGREE, Array
from streamcc.core.frame.thumbnail import CLIP_LEVEL, SIDE, Thumbnail, black_level
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import flat, least, most
from streamcc.smoothing.filter import within

_CELL = 8  # pixels along a side, over which noise averages out
_ACROSS = SIDE // _CELL
_CELLS = (SIDE // _CELL) ** 2
# Saturations: what compression leaves in gray, and ample colour.
_GRAY = 0.01
_PLAIN = 0.25
# Of the limit: by noise; and in a second, if no more.
_WAVER = 1.5 * DEGREE
_DRIFT = 0.5 * DEGREE
_OVERLAY = 0.1  # the share of a gray picture that a coloured clock or logo may take


@kernel
def _saturations(thumbnail_rgb: Array, black: float, values: Array) -> int:
    """Fill in those of the cells that show anything, and count them; −1 for ample colour."""
    rgb = flat(thumbnail_rgb)
    count = 0
    plain = 0
    for turn in range(_CELLS):
        cell = turn * 37 % _CELLS  # all over the view, so that colour is soon found
        corner = (cell // _ACROSS * SIDE + cell % _ACROSS) * _CELL
        r = g = b = floor = 0.0
        for k in range(_CELL * _CELL):
            at = 3 * (corner + k // _CELL * SIDE + k % _CELL)
            red, green, blue = rgb[at], rgb[at + 1], rgb[at + 2]
            if (most(red, green, blue) > black) & (least(red, green, blue) < CLIP_LEVEL):
                r = r + red
                g = g + green
                b = b + blue
                floor = floor + black
        if floor:
            # Noise is about even in square roots, as in a video's codes.
            noise = 0.25 * math.sqrt(floor)
            brightest = math.sqrt(most(r, g, b))
            values[count] = 2 * (brightest - math.sqrt(least(r, g, b)) - noise) / brightest
            count, plain = count + 1, plain + (values[count] > _PLAIN)
            if plain > _OVERLAY * _CELLS:
                return -1
    return count


def greatest_cast(thumbnail: Thumbnail) -> float | None:
    """In log chroma, and 0 for a gray picture. None if it is all black or white."""
    values = np.empty(_CELLS)
    count = _saturations(thumbnail.linear_rgb, black_level(thumbnail.transfer), values)
    if count <= 0:
        return math.inf if count else None
    # That of the most colourful cells, overlays aside.
    saturation = sorted(values[:count].tolist())[count - 1 - int(_OVERLAY * count)]
    return math.inf if saturation >= _PLAIN else 6 * max(saturation - _GRAY, 0.0)


def steadied(old: float, new: float, elapsed: float) -> float:
    """The limit follows a plain change at once, but not noise, or a nearly gray view flickers."""
    if math.inf in (old, new):
        return new
    reach = _DRIFT * elapsed + 2 * max(abs(new - old) - _WAVER, 0.0)
    return within(new, old, reach).real
