"""A thumbnail as 16×16 cells, and what differs between two of them."""

from typing import NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.frame.thumbnail import SIDE, Thumbnail, black_level
from streamcc.kernels.jit import kernel
from streamcc.kernels.select import select

GRID = 16
COUNT = GRID * GRID
WARM, GREEN, LEVEL, USABLE = range(4)  # the rows: log chroma, log brightness, and 0 or 1
_CHROMA_TOLERANCE, _LEVEL_TOLERANCE = 0.05, 0.12


class Difference(NamedTuple):
    """Shares are of the cells that can be compared."""

    shift: complex  # the change of log chroma that most cells share
    exposure: float  # their change of log brightness
    agreeing: float  # the share that moved by `shift`
    unshifted: float  # the share whose chroma is nearer to no change than to `shift`
    still: float  # the share that is the same, but for exposure
    likeness: float  # the correlation of the two patterns of brightness


@kernel
def _pool(rgb: Array, valid: Array, dark: float) -> Array:
    cells, side = np.empty((4, COUNT), np.float32), SIDE // GRID
    for i in range(COUNT):
        r = g = b = np.float32(0)
        count = 0
        for y in range(i // GRID * side, (i // GRID + 1) * side):
            for x in range(i % GRID * side, (i % GRID + 1) * side):
                r, g, b = r + rgb[y, x, 0], g + rgb[y, x, 1], b + rgb[y, x, 2]
                count += valid[y, x]
        floor = np.float32(dark * side * side)
        cells[USABLE, i] = 4 * count >= 3 * side * side and r + g + b > 6 * floor
        cells[LEVEL, i] = np.log(r + g + b + floor)
        floor = np.float32(1e-3) * (r + g + b + floor)
        r, b = np.log((r + floor) / (g + floor)), np.log((b + floor) / (g + floor))
        cells[WARM, i], cells[GREEN, i] = (r - b) / np.sqrt(2), -(r + b) / np.sqrt(6)
    return cells


def pool(thumbnail: Thumbnail) -> Array:
    """The cells of a thumbnail."""
    return np.asarray(_pool(thumbnail.linear_rgb, thumbnail.valid, black_level(thumbnail.transfer)))


@kernel
def _compare(old: Array, new: Array, blend: float) -> tuple[float, ...]:
    moves, spare, count, seen = np.empty((3, COUNT)), np.empty((3, COUNT)), 0, 0
    a = b = aa = bb = ab = 0.0
    for i in range(COUNT):
        x, y = float(old[LEVEL, i]), float(new[LEVEL, i])
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
        for row in range(3):
            moves[row, i] = spare[row, count] = new[row, i] - old[row, i]
        count += old[USABLE, i] * new[USABLE, i] > 0
        seen += old[USABLE, i] + new[USABLE, i] > 0
    noise = 1e-4 * COUNT
    spread = (aa - a * a / COUNT + noise) * (bb - b * b / COUNT + noise)
    likeness = (ab - a * b / COUNT) / np.sqrt(spread)
    if count < 8:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, likeness

    warm, green = select(spare[WARM, :count], count // 2), select(spare[GREEN, :count], count // 2)
    exposure = select(spare[LEVEL, :count], count // 2)
    # Tone curves and mixed light spread a shift in proportion to its size.
    reach = 0.03 + 0.25 * np.sqrt(warm * warm + green * green)
    agreeing, unshifted, calm, sum_warm, sum_green = 0, 0, 0, 0.0, 0.0
    for i in range(COUNT):
        if old[USABLE, i] * new[USABLE, i] > 0:
            x, y = moves[WARM, i], moves[GREEN, i]
            from_shift = (x - warm) ** 2 + (y - green) ** 2
            unshifted += x * x + y * y < min(from_shift, _CHROMA_TOLERANCE**2)
            if from_shift < reach * reach:
                agreeing, sum_warm, sum_green = agreeing + 1, sum_warm + x, sum_green + y
            if x * x + y * y < _CHROMA_TOLERANCE**2:
                spare[LEVEL, calm] = moves[LEVEL, i]
                calm += 1

    # An object can make the camera change its exposure, which the calm cells show.
    gain, still = select(spare[LEVEL, :calm], calm // 2) if calm else 0.0, 0
    for i in range(COUNT):
        same = moves[WARM, i] ** 2 + moves[GREEN, i] ** 2 < _CHROMA_TOLERANCE**2
        if same and abs(moves[LEVEL, i] - gain) < _LEVEL_TOLERANCE + 0.25 * abs(gain):
            still += old[USABLE, i] + new[USABLE, i] > 0
            for row in range(3):
                old[row, i] += blend * moves[row, i]
    shift_warm, shift_green = sum_warm / max(agreeing, 1), sum_green / max(agreeing, 1)
    return (
        shift_warm,
        shift_green,
        exposure,
        agreeing / count,
        unshifted / count,
        still / seen,
        likeness,
    )


def compare(old: Array, new: Array, blend: float = 0.0) -> Difference:
    """Compare two sets of cells, and move the still ones of `old` toward `new` by `blend`."""
    warm, green, *rest = _compare(old, new, blend)
    return Difference(complex(warm, green), *rest)
