"""Finds each block of a view in a keyframe by its pattern of brightness, which no lamp changes."""

from functools import reduce

import numpy as np
from numpy import float32 as f32

from streamcc.core.color.spaces import Array, Float32
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import address_of, flat, least, most, pointer, stack
from streamcc.core.kernels.simd import Address, traced
from streamcc.core.kernels.vectors import LANES, Vector
from streamcc.smoothing.odometer.view import (
    BLOCK,
    CELLS,
    CONTRAST,
    GRID,
    IN_BLOCK,
    LEVEL,
    MEAN,
    PLANE,
    vector_at,
)
from streamcc.smoothing.tuning import TUNING

ACROSS = GRID // BLOCK  # blocks along a view
BLOCKS = ACROSS**2

FIND = np.dtype(
    [
        ("cell", np.int32),  # where the block starts in the view
        ("key_cell", np.int32),  # and where it fits best in the keyframe
        ("misfit", np.float32),  # the variance of the difference in level there
    ]
)

_REACH = TUNING.reach_cells
_VECTORS = (2 * _REACH + 2) * GRID // LANES  # whole rows, so a block may move sideways freely
_DISTANCE_COST = TUNING.distance_cost * TUNING.grain**2
_FORBIDDEN = 1e4  # a coordinate, or a cost, that never wins

# Two planes, of each cell's row and column.
_ROW = 0
_COLUMN = PLANE
_COORDINATES = np.array(np.divmod(np.arange(PLANE), GRID), f32)
_COORDINATES[_COORDINATES > GRID - BLOCK] = _FORBIDDEN  # no block starts here


@traced
def _try_places(
    _: None,
    key: Address,
    key_coordinates: Address,
    own: Address,
    own_coordinates: Address,
    count: Address,
    best: Address,
) -> None:
    """Leave in each lane of `best` its least cost, whose lowest bits are replaced by the cell.

    Positive floats sort as their bits do, so one minimum finds both.
    """
    pattern = [own.scalar(LEVEL + offset) - own.scalar(MEAN) for offset in IN_BLOCK]
    with count.times() as turn:
        cells = key + turn * (4 * LANES)
        levels = [vector_at(cells, LEVEL + offset) for offset in IN_BLOCK]
        products = [level * factor for level, factor in zip(levels, pattern, strict=True)]
        covariance = reduce(Vector.__add__, products) * (1 / len(products))
        misfit = vector_at(cells, CONTRAST) + own.scalar(CONTRAST) - covariance * 2.0

        coordinates = key_coordinates + turn * (4 * LANES)
        row = vector_at(coordinates, _ROW)
        column = vector_at(coordinates, _COLUMN)
        down = row - own_coordinates.scalar(_ROW)
        across = column - own_coordinates.scalar(_COLUMN)
        cost = misfit + (down * down + across * across) * _DISTANCE_COST
        cost += (down * down - float(_REACH**2)).at_least(0.0) * _FORBIDDEN

        cell = (row * float(GRID) + column).rounded().apply("and_", CELLS - 1)
        marked = cost.at_least(0.0).bits().apply("and_", -CELLS) + cell
        best.store([marked.apply("smin", best.load()[0])])


@kernel
def _search(key_view: Float32, own_view: Float32, all_coordinates: Float32, finds: Array) -> None:
    key = flat(key_view)
    view = flat(own_view)
    coordinates = flat(all_coordinates)
    costs = stack(LANES, f32)
    marks = pointer(address_of(costs, 0), np.int32)  # the same memory, as bits
    for block in range(BLOCKS):
        row = block // ACROSS * BLOCK
        cell = row * GRID + block % ACROSS * BLOCK
        first = most(row - _REACH, 0) * GRID
        for lane in range(LANES):
            costs[lane] = np.inf
        candidates = (address_of(key, first), address_of(coordinates, first))
        sought = (address_of(view, cell), address_of(coordinates, cell))
        _try_places("None", candidates + sought + (_VECTORS, address_of(costs, 0)))
        for lane in range(1, LANES):
            marks[0] = least(marks[0], marks[lane])
        finds[block]["cell"] = cell
        finds[block]["key_cell"] = marks[0] & (CELLS - 1)
        finds[block]["misfit"] = costs[0]


def search(key: Float32, view: Float32) -> Array:
    """A `FIND` for each block, by rows."""
    finds = np.empty(BLOCKS, FIND)
    _search(key, view, _COORDINATES, finds)
    return finds
