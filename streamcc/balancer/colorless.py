"""A cast shows as colour, so a picture with little colour can have only a small one."""

import math

import numpy as np

from streamcc.color.spaces import Array
from streamcc.frame.thumbnail import CLIP_LEVEL, SIDE, Thumbnail, black_level
from streamcc.kernels.jit import kernel
from streamcc.kernels.select import select

_CELL = 8  # pixels along a side, over which noise averages out
_GRAY, _PLAIN = 0.01, 0.25  # saturations: what compression leaves in gray, and ample colour
_OVERLAY = 0.1  # the share of a gray picture that a coloured clock or logo may take


@kernel
def _saturation(rgb: Array, black: float) -> float:
    """That of the most colourful cells, overlays aside; NaN if there is nothing to see."""
    across = SIDE // _CELL
    values, count, plain = np.empty(across * across), 0, 0
    for cell in range(across * across):
        cell = cell * 37 % (across * across)  # all over the view, so that colour is soon found
        r = g = b = floor = 0.0
        for y in range(cell // across * _CELL, (cell // across + 1) * _CELL):
            for x in range(cell % across * _CELL, (cell % across + 1) * _CELL):
                red, green, blue = rgb[y, x, 0], rgb[y, x, 1], rgb[y, x, 2]
                if max(red, green, blue) > black and min(red, green, blue) < CLIP_LEVEL:
                    r, g, b, floor = r + red, g + green, b + blue, floor + black
        if floor:
            # Noise is about even in square roots, as in a video's codes.
            noise, brightest = 0.25 * math.sqrt(floor), math.sqrt(max(r, g, b))
            values[count] = 2 * (brightest - math.sqrt(min(r, g, b)) - noise) / brightest
            count, plain = count + 1, plain + (values[count] > _PLAIN)
            if plain > _OVERLAY * across * across:
                return _PLAIN
    return select(values[:count], count - 1 - int(_OVERLAY * count)) if count else np.nan


def greatest_cast(thumbnail: Thumbnail) -> float | None:
    """In log chroma, and 0 for a gray picture. None if it is all black or white."""
    black = black_level(thumbnail.transfer)
    saturation = _saturation(thumbnail.linear_rgb, black)
    if math.isnan(saturation):
        return None
    return math.inf if saturation >= _PLAIN else 6 * max(saturation - _GRAY, 0.0)
