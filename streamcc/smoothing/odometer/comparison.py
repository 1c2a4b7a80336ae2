"""What each block that was searched for says: how its colour changed, and what that is worth."""

import math
from typing import NamedTuple

import numpy as np

from streamcc.core.color.spaces import Array, Float32
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import flat, least, most
from streamcc.smoothing.odometer.search import ACROSS, BLOCKS, search
from streamcc.smoothing.odometer.view import (
    BLOCK,
    CONTRAST,
    GREEN,
    GRID,
    LEVEL,
    NOISE,
    WARM,
    WEIGHT,
)
from streamcc.smoothing.tuning import TUNING

VOTE = np.dtype(
    [
        ("change", np.complex128),  # of log chroma
        ("variance", np.float64),  # of that change
        ("noise", np.float64),  # the part of the variance that darkness causes
        ("exposure", np.float64),  # e-folds by which it grew brighter
        ("contrast", np.float64),  # and by which its pattern grew stronger
        ("area", np.float64),  # up to 1, for a block whose cells are usable
        ("proof", np.float64),  # up to 1, for a plain pattern that was found again
    ]
)

_BLOCK_VARIANCE = TUNING.block_error**2
_UNMATCHED_VARIANCE = TUNING.unmatched_error**2
_GRAIN_VARIANCE = TUNING.grain**2
_DETAIL = TUNING.detail_grains**2
_MISFIT_SHARE = TUNING.misfit_share
_COMPANY = TUNING.company
_HALF_VOTE_WEIGHT = TUNING.half_vote_weight
_INDEPENDENT_CELLS = 4  # of a block's 16, since neighbours err alike


class Overview(NamedTuple):
    """Of the whole view."""

    detail: float  # the share of its blocks that have a pattern
    overlap: float  # the share of the patterns, in it or in the keyframe, that were found
    travel: float  # how far those moved, in widths of the view


@kernel
def _measure_colors(key_view: Float32, own_view: Float32, finds: Array, votes: Array) -> None:
    key = flat(key_view)
    view = flat(own_view)
    for block in range(BLOCKS):
        total = 1e-9
        warm_sum = green_sum = square_sum = level_sum = noise_sum = 0.0
        for row in range(BLOCK):
            for column in range(BLOCK):
                new = finds[block]["cell"] + row * GRID + column
                old = finds[block]["key_cell"] + row * GRID + column
                weight = least(key[WEIGHT + old], view[WEIGHT + new])
                warm = (view[WARM + new] - key[WARM + old]) * 2**-0.5
                green = (view[GREEN + new] - key[GREEN + old]) * 6**-0.5
                total += weight
                warm_sum += weight * warm
                green_sum += weight * green
                square_sum += weight * (warm * warm + green * green)
                level_sum += weight * (view[LEVEL + new] - key[LEVEL + old])
                noise_sum += weight * (view[NOISE + new] + key[NOISE + old])
        warm = warm_sum / total
        green = green_sum / total
        scatter = most(square_sum / total - warm * warm - green * green, 0.0)
        mean_weight = total / BLOCK**2
        vote = votes[block]
        vote["change"] = complex(warm, green)
        vote["noise"] = noise_sum / total
        vote["variance"] = _BLOCK_VARIANCE + scatter / _INDEPENDENT_CELLS + vote["noise"]
        vote["exposure"] = level_sum / total
        vote["area"] = mean_weight / (mean_weight + _HALF_VOTE_WEIGHT)


@kernel
def _company(finds: Array, block: int) -> int:
    """How many of its neighbours moved as it did. A match by chance moves alone."""
    row = block // ACROSS
    column = block % ACROSS
    move = finds[block]["key_cell"] - finds[block]["cell"]
    count = -1  # it meets itself
    for other_row in range(most(row - 1, 0), least(row + 2, ACROSS)):
        for other_column in range(most(column - 1, 0), least(column + 2, ACROSS)):
            other = finds[other_row * ACROSS + other_column]
            apart = abs(other["key_cell"] - other["cell"] - move)
            count += (apart <= 1) | (abs(apart - GRID) <= 1)  # by a cell at most, either way
    return count


@kernel
def _judge_patterns(
    key_view: Float32, own_view: Float32, finds: Array, votes: Array
) -> tuple[float, float, float]:
    key = flat(key_view)
    view = flat(own_view)
    detail = travel = 0.0
    shown = found = 1.0  # so that two plain views overlap
    for block in range(BLOCKS):
        vote = votes[block]
        cell = finds[block]["cell"]
        key_cell = finds[block]["key_cell"]
        grain = _GRAIN_VARIANCE + least(vote["noise"] / 3, 4 * _GRAIN_VARIANCE)
        contrast = view[CONTRAST + cell]
        misfit = finds[block]["misfit"] / (_MISFIT_SHARE * contrast + grain)
        fit = least(most(2 - 2 * misfit, 0.0), 1.0)
        matched = fit * least(_company(finds, block) / _COMPANY, 1.0)
        pattern = contrast / (contrast + _DETAIL * grain)
        proof = pattern * matched
        vote["proof"] = proof
        vote["variance"] += (1 - matched) * _UNMATCHED_VARIANCE
        vote["contrast"] = math.log((contrast + grain) / (key[CONTRAST + key_cell] + grain)) / 2

        key_contrast = key[CONTRAST + cell]
        down = key_cell // GRID - cell // GRID
        across = key_cell % GRID - cell % GRID
        key_pattern = key_contrast / (key_contrast + _DETAIL * grain)
        # Where a pattern has gone, something covers it, and any plain block is a match.
        vote["area"] *= (1 - most(key_pattern - pattern, 0.0)) ** 2
        detail += pattern
        shown += most(pattern, key_pattern)
        found += proof
        travel += proof * math.sqrt(down * down + across * across)
    return detail / BLOCKS, found / shown, travel / found / GRID


def compare(key: Float32, view: Float32) -> tuple[Array, Overview]:
    """A `VOTE` for each block of the view, and what they add up to."""
    finds = search(key, view)
    votes = np.empty(BLOCKS, VOTE)
    _measure_colors(key, view, finds, votes)
    return votes, Overview(*_judge_patterns(key, view, finds, votes))
