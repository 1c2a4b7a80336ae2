"""Finds each block of a view in a keyframe, and measures how its colour changed."""

import math
from functools import reduce

import numpy as np
from numpy import float32 as f32

from streamcc.core.color.spaces import DEGREE, Array
from streamcc.core.frame.thumbnail import SIDE
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import address_of, flat, least, most, pointer, stack
from streamcc.core.kernels.simd import Address, traced
from streamcc.core.kernels.vectors import LANES, Vector

GRID, BLOCK = SIDE // 2, 4  # cells along a view, and along a block
BLOCK_ERROR = 0.5 * DEGREE  # of the change that a perfect match shows
_ACROSS, _REACH = GRID // BLOCK, 6  # blocks along a view; cells that one may move up or down
_GRAIN = 0.04**2  # squared log brightness: a block with less contrast shows only noise
_CELLS, _BLOCKS, _PLANE = GRID**2, _ACROSS**2, GRID * (GRID + 8)  # the last with room to read on
_LEVEL, _WARM, _GREEN, _WEIGHT, _MEAN, _CONTRAST = range(0, 6 * _PLANE, _PLANE)  # a view's planes
_IN_BLOCK = [y * GRID + x for y in range(BLOCK) for x in range(BLOCK)]
_PLACES = np.array(np.divmod(np.arange(_PLANE), GRID), f32)  # each cell's row and column
_PLACES[_PLACES > GRID - BLOCK] = 1e4  # no block starts here


def _vector(plane: Address, start: int) -> Vector:
    return (plane + 4 * start).load()[0].as_floats()


@traced
def _patterns(_: None, planes: Address, count: Address) -> None:
    """Take the logarithms; then the mean and variance of the block that starts at each cell."""
    with count.times() as turn:
        at = planes + turn * (4 * LANES)
        for plane in (_LEVEL, _WARM, _GREEN):
            (at + 4 * plane).store([_vector(at, plane).log().bits()])
    with count.times() as turn:
        at = planes + turn * (4 * LANES)
        cells = [_vector(at, _LEVEL + k) for k in _IN_BLOCK]
        mean = reduce(Vector.__add__, cells) * (1 / len(cells))
        variance = reduce(Vector.__add__, [(x - mean) * (x - mean) for x in cells])
        (at + 4 * _MEAN).store([mean.bits()])
        (at + 4 * _CONTRAST).store([(variance * (1 / len(cells))).bits()])


@kernel
def _fill(thumbnail_rgb: Array, thumbnail_valid: Array, black: float, view: Array) -> f32:
    rgb, valid, planes = flat(thumbnail_rgb), flat(thumbnail_valid), flat(view)
    floor, weights = f32(4 * black), f32(0)
    for i in range(_CELLS):
        r, g, b, usable = f32(1e-12), f32(1e-12), f32(1e-12), 1
        for k in range(4):
            at = ((i & -GRID) * 4 + (i & GRID - 1) * 2) + (k >> 1) * SIDE + (k & 1)
            r, g, b = r + rgb[3 * at], g + rgb[3 * at + 1], b + rgb[3 * at + 2]
            usable &= valid[at]
        weak, total = least(r, g, b), r + g + b
        planes[_LEVEL + i], planes[_WARM + i] = total + f32(6) * floor, r / b
        planes[_GREEN + i] = g / r * (g / b)
        # A weak channel is noisy, and a camera's matrix moves it more than it moves gray.
        weight = f32(3) * weak * weak / (total * (weak + f32(8) * floor)) * f32(usable)
        planes[_WEIGHT + i], weights = weight, weights + weight
    _patterns("None", (address_of(planes, 0), _CELLS // LANES))
    return weights


def view(rgb: Array, valid: Array, black: float) -> Array | None:
    """Each cell's log brightness, chroma and weight, and its block's pattern; None if blank."""
    planes = np.zeros(6 * _PLANE, np.float32)
    return planes if _fill(rgb, valid, black, planes) >= 3 else None


@traced
def _search(_: None, *places: Address) -> None:
    """Where a block's pattern of brightness, which no lamp changes, fits best in each lane.

    `best` gets the misfit as a float, with the place in its low bits.
    """
    key, key_places, own, own_place, count, best = places
    pattern = [own.scalar(_LEVEL + k) - own.scalar(_MEAN) for k in _IN_BLOCK]
    with count.times() as turn:
        at, where = key + turn * (4 * LANES), key_places + turn * (4 * LANES)
        y, x = _vector(where, 0), _vector(where, _PLANE)
        down, across = y - own_place.scalar(0), x - own_place.scalar(_PLANE)
        terms = [_vector(at, _LEVEL + k) * p for k, p in zip(_IN_BLOCK, pattern, strict=True)]
        cost = _vector(at, _CONTRAST) + own.scalar(_CONTRAST)
        cost -= reduce(Vector.__add__, terms) * (2 / len(terms))
        cost += (down * down + across * across) * (_GRAIN / 5)  # of equal matches, the nearest wins
        cost += (down * down - float(_REACH**2)).at_least(0.0) * 1e3
        place = (y * float(GRID) + x).rounded().apply("and_", _CELLS - 1)
        marked = cost.at_least(0.0).bits().apply("and_", -_CELLS) + place
        best.store([marked.apply("smin", best.load()[0])])


@kernel
def _compare(
    key_view: Array, view: Array, all_places: Array, changes: Array, rows: Array
) -> tuple[float, float, float]:
    key, now, places, table = flat(key_view), flat(view), flat(all_places), flat(rows)
    best, downs, sideways = stack(LANES, f32), stack(_BLOCKS, f32), stack(_BLOCKS, f32)
    for k in range(_BLOCKS):
        at = ((k & -_ACROSS) * BLOCK + (k & _ACROSS - 1)) * BLOCK
        first = most((at & -GRID) - _REACH * GRID, 0)
        for lane in range(LANES):
            best[lane] = 1e30
        sought = address_of(key, first), address_of(places, first), address_of(now, at)
        rest = address_of(places, at), (2 * _REACH + 2) * GRID // LANES, address_of(best, 0)
        _search("None", sought + rest)
        marks, mark = pointer(address_of(best, 0), np.int32), 1 << 31
        for lane in range(LANES):
            mark = least(mark, marks[lane])
        marks[0], place = mark, mark & _CELLS - 1
        misfit = best[0] / (0.7 * now[_CONTRAST + at] + _GRAIN)
        table[3 * _BLOCKS + k] = least(most(2 - 2 * misfit, 0.0), 1.0)
        downs[k] = places[place] - places[at]
        sideways[k] = places[_PLANE + place] - places[_PLANE + at]
        total, square, warm, green, level = 1e-9, 0.0, 0.0, 0.0, 0.0
        for cell in range(BLOCK * BLOCK):
            new = at + (cell & -BLOCK) * _ACROSS + (cell & BLOCK - 1)
            old = new + place - at
            weight = least(key[_WEIGHT + old], now[_WEIGHT + new])
            u = (now[_WARM + new] - key[_WARM + old]) * 2**-0.5
            v = (now[_GREEN + new] - key[_GREEN + old]) * 6**-0.5
            total, square = total + weight, square + weight * (u * u + v * v)
            warm, green = warm + weight * u, green + weight * v
            level += weight * (now[_LEVEL + new] - key[_LEVEL + old])
        warm, green = warm / total, green / total
        changes[k], table[k] = complex(warm, green), total / (BLOCK * BLOCK)
        scatter = most(square / total - warm * warm - green * green, 0.0)
        table[_BLOCKS + k] = BLOCK_ERROR * BLOCK_ERROR + scatter / 4
        table[2 * _BLOCKS + k] = level / total
    detail, shown, found, travel = 0.0, 1.0, 1.0, 0.0
    for k in range(_BLOCKS):
        y, x, company = k // _ACROSS, k & _ACROSS - 1, -1  # a match by chance moves alone
        for row in range(most(y - 1, 0), least(y + 2, _ACROSS)):
            for near in range(
                row * _ACROSS + most(x - 1, 0), row * _ACROSS + least(x + 2, _ACROSS)
            ):
                down, across = downs[near] - downs[k], sideways[near] - sideways[k]
                company += down * down + across * across < 2.5
        at = _CONTRAST + (y * GRID + x) * BLOCK
        same = table[3 * _BLOCKS + k] * least(company / 3, 1.0)
        own = now[at] / (now[at] + 4 * _GRAIN)
        shown += most(own, key[at] / (key[at] + 4 * _GRAIN))
        sure, moved = own * same, math.sqrt(downs[k] * downs[k] + sideways[k] * sideways[k])
        detail, found, travel = detail + own, found + sure, travel + sure * moved
        table[k], table[3 * _BLOCKS + k] = table[k] * (0.1 + same) * (0.3 + own), sure * sure
    return detail / _BLOCKS, found / shown, travel / found / GRID


def blocks(key: Array, now: Array) -> tuple[Array, Array, float, float, float]:
    """Each block's change of chroma; its weight, variance, exposure and certainty of being found.

    Then, of the whole view: its detail, the share of that found, and how far it moved, in widths.
    """
    changes, table = np.empty(_BLOCKS, np.complex128), np.empty((4, _BLOCKS))
    detail, found, travel = _compare(key, now, _PLACES, changes, table)
    return changes, table, detail, found, travel
