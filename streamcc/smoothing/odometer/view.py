"""A thumbnail as the odometer sees it: 32×32 cells, each with its brightness, colour and noise."""

from functools import reduce

import numpy as np
from numpy import float32 as f32

from streamcc.core.color.spaces import Bool, Float32
from streamcc.core.frame.thumbnail import SIDE, Thumbnail, black_level
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import address_of, flat, least
from streamcc.core.kernels.simd import Address, traced
from streamcc.core.kernels.vectors import LANES, Vector
from streamcc.smoothing.tuning import TUNING

GRID = SIDE // 2  # cells along a view
BLOCK = 4  # cells along a block
CELLS = GRID**2
IN_BLOCK = tuple(row * GRID + column for row in range(BLOCK) for column in range(BLOCK))

# A view is one array of planes. Each has spare rows, so that vectors may read past its end.
PLANE = GRID * (GRID + 8)
LEVEL = 0 * PLANE  # log brightness
WARM = 1 * PLANE  # log (R / B)
GREEN = 2 * PLANE  # log (G² / RB)
WEIGHT = 3 * PLANE  # 1 for a bright gray, 0 for a cell that is not usable
NOISE = 4 * PLANE  # the variance of each axis of log chroma
MEAN = 5 * PLANE  # of the level, in the block that starts at this cell
CONTRAST = 6 * PLANE  # the variance of the level in that block
_SIZE = 7 * PLANE

# One code of noise on a linear value L gives log L about this variance, times black / L.
_CODE_VARIANCE = 0.0144
_NOISE_VARIANCE = _CODE_VARIANCE * TUNING.noise_codes**2
_LEAST_WEIGHT = TUNING.least_weight
_TINY = 1e-12


def vector_at(planes: Address, index: int) -> Vector:
    """The floats from this index on."""
    return (planes + 4 * index).load()[0].as_floats()


@traced
def _take_logarithms(_: None, planes: Address, count: Address) -> None:
    with count.times() as turn:
        cells = planes + turn * (4 * LANES)
        for plane in (LEVEL, WARM, GREEN):
            (cells + 4 * plane).store([vector_at(cells, plane).log().bits()])


@traced
def _measure_blocks(_: None, planes: Address, count: Address) -> None:
    with count.times() as turn:
        cells = planes + turn * (4 * LANES)
        levels = [vector_at(cells, LEVEL + offset) for offset in IN_BLOCK]
        mean = reduce(Vector.__add__, levels) * (1 / len(levels))
        squares = [(level - mean) * (level - mean) for level in levels]
        variance = reduce(Vector.__add__, squares) * (1 / len(levels))
        (cells + 4 * MEAN).store([mean.bits()])
        (cells + 4 * CONTRAST).store([variance.bits()])


@kernel
def _fill(thumbnail_rgb: Float32, thumbnail_valid: Bool, black_pixel: float, view: Float32) -> f32:
    """Returns the sum of the weights."""
    rgb = flat(thumbnail_rgb)
    valid = flat(thumbnail_valid)
    planes = flat(view)
    black = f32(4 * black_pixel)  # a cell is the sum of four pixels
    total_weight = f32(0)
    for row in range(GRID):
        for column in range(GRID):
            red = green = blue = f32(_TINY)
            usable = 1
            for corner in range(4):
                pixel = (2 * row + corner // 2) * SIDE + 2 * column + corner % 2
                red += rgb[3 * pixel]
                green += rgb[3 * pixel + 1]
                blue += rgb[3 * pixel + 2]
                usable &= valid[pixel]
            cell = row * GRID + column
            total = red + green + blue
            planes[LEVEL + cell] = total + f32(6) * black  # so that shadows show no pattern
            planes[WARM + cell] = red / blue
            planes[GREEN + cell] = green / red * (green / blue)
            mean_reciprocal = (f32(1) / red + f32(1) / green + f32(1) / blue) / f32(3)
            planes[NOISE + cell] = least(f32(_NOISE_VARIANCE) * black * mean_reciprocal, f32(1))

            # A camera's matrix moves a weak channel more than it moves gray, and noise does too.
            weakest = least(red, green, blue)
            grayness = f32(3) * weakest / total
            clearness = weakest / (weakest + f32(8) * black)
            planes[WEIGHT + cell] = grayness * clearness * f32(usable)
            total_weight += planes[WEIGHT + cell]
    vectors = (address_of(planes, 0), CELLS // LANES)
    _take_logarithms("None", vectors)
    _measure_blocks("None", vectors)
    return total_weight


def view_of(thumbnail: Thumbnail) -> Float32 | None:
    """None if it is blank: all black, white or masked."""
    view = np.zeros(_SIZE, np.float32)
    weight = _fill(thumbnail.linear_rgb, thumbnail.valid, black_level(thumbnail.transfer), view)
    return view if weight >= _LEAST_WEIGHT else None


@kernel
def difference(first_view: Float32, second_view: Float32) -> tuple[float, float]:
    """By how many e-folds a cell's level differs, unaligned; and the second's mean level."""
    first = flat(first_view)
    second = flat(second_view)
    change = level = f32(0)
    for cell in range(CELLS):
        change += abs(first[LEVEL + cell] - second[LEVEL + cell])
        level += second[LEVEL + cell]
    return float(change) / CELLS, float(level) / CELLS


def _histogram_distance(first: Float32, second: Float32, plane: int) -> Float32:
    """Between the cells of like rank."""
    return np.sort(first[plane : plane + CELLS]) - np.sort(second[plane : plane + CELLS])


def are_alike(first: Float32, second: Float32) -> bool:
    """Whether two views could be of one scene under one light, however the camera has moved."""
    levels = _histogram_distance(first, second, LEVEL)
    warm = np.median(np.abs(_histogram_distance(first, second, WARM))) * 2**-0.5
    green = np.median(np.abs(_histogram_distance(first, second, GREEN))) * 6**-0.5
    is_like_in_level = np.abs(levels - levels.mean()).mean() < TUNING.unlike_level
    return bool(is_like_in_level and np.hypot(warm, green) < TUNING.unlike_chroma)
