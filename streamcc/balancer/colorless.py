"""A cast shows as colour, so a picture with little colour can have only a small one."""

import math

import numpy as np

from streamcc.core.color.spaces import DEGREE, Array, Float32
from streamcc.core.frame.thumbnail import CLIP_LEVEL, SIDE, Thumbnail, black_level
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import flat, least, most
from streamcc.smoothing.plane import within

_CELL = 8  # pixels along a side, over which noise averages out
_ACROSS = SIDE // _CELL
_CELLS = _ACROSS**2
_CELL_STRIDE = 37  # coprime to `_CELLS`: it visits cells all over the view, so colour is soon found
_NOISE = 0.25  # of the root of the black level: noise is about even in roots, as in a video's codes
_OVERLAY = 0.1  # the share of a gray picture that a coloured clock or logo may take

_GRAY_SATURATION = 0.01  # what compression leaves in gray
_AMPLE_SATURATION = 0.25  # from here on, any cast is possible
_CAST_PER_SATURATION = 6  # log chroma
_AMPLE_COLOR = -1  # in place of a count of cells

_WAVER = 1.5 * DEGREE  # how far noise moves the limit
_DRIFT = 0.5 * DEGREE  # how far the limit follows in a second, if it changes by no more than that


@kernel
def _saturations(thumbnail_rgb: Float32, black: float, saturations: Array) -> int:
    """Fill in those of the cells that show anything, and count them; or `_AMPLE_COLOR`."""
    rgb = flat(thumbnail_rgb)
    count = 0
    colorful_count = 0
    for turn in range(_CELLS):
        cell = turn * _CELL_STRIDE % _CELLS
        corner = (cell // _ACROSS * SIDE + cell % _ACROSS) * _CELL
        red_sum = green_sum = blue_sum = black_sum = 0.0
        for pixel in range(_CELL * _CELL):
            at = 3 * (corner + pixel // _CELL * SIDE + pixel % _CELL)
            red = rgb[at]
            green = rgb[at + 1]
            blue = rgb[at + 2]
            if (most(red, green, blue) > black) & (least(red, green, blue) < CLIP_LEVEL):
                red_sum += red
                green_sum += green
                blue_sum += blue
                black_sum += black
        if black_sum:
            noise = _NOISE * math.sqrt(black_sum)
            brightest = math.sqrt(most(red_sum, green_sum, blue_sum))
            darkest = math.sqrt(least(red_sum, green_sum, blue_sum))
            # Doubled, since a root differs by half as much as its square.
            saturation = 2 * (brightest - darkest - noise) / brightest
            saturations[count] = saturation
            count += 1
            if saturation > _AMPLE_SATURATION:
                colorful_count += 1
            if colorful_count > _OVERLAY * _CELLS:
                return _AMPLE_COLOR
    return count


def greatest_cast(thumbnail: Thumbnail) -> float | None:
    """In log chroma, and 0 for a gray picture. None if it is all black or white."""
    saturations = np.empty(_CELLS)
    count = _saturations(thumbnail.linear_rgb, black_level(thumbnail.transfer), saturations)
    if count == _AMPLE_COLOR:
        return math.inf
    if count == 0:
        return None
    # That of the most colourful cells, overlays aside.
    ascending = sorted(saturations[:count].tolist())
    saturation = ascending[count - 1 - int(_OVERLAY * count)]
    if saturation >= _AMPLE_SATURATION:
        return math.inf
    return _CAST_PER_SATURATION * max(saturation - _GRAY_SATURATION, 0.0)


def steadied(old: float, new: float, elapsed: float) -> float:
    """The limit follows a plain change at once, but not noise, or a nearly gray view flickers."""
    if math.inf in (old, new):
        return new
    beyond_noise = max(abs(new - old) - _WAVER, 0.0)
    reach = _DRIFT * elapsed + 2 * beyond_noise  # all the way, for a change of twice the noise
    return within(new, old, reach).real
