"""Tone balance (Anikeeva and Chibunichev 2024): the cast of the grayest pixels at each brightness.

Colours here are encoded R, G, B from 0 to 255, as in the paper.
"""

import numpy as np

from streamcc.core.color.spaces import Array

INTERVALS = 32
LEVELS = (np.arange(INTERVALS) + 0.5) * 256 / INTERVALS
_GRAYEST_SHARE = 0.1
_WINDOW = 9
_LIMIT = 40.0


def deviation_by_level(encoded_rgb: Array) -> Array:
    """The deviation from gray at each of the 256 levels; NaN where there is no pixel."""
    level = np.sqrt(np.square(encoded_rgb).sum(1) / 3)
    deviation = encoded_rgb - level[:, None]
    bins = np.minimum(level + 0.5, 255).astype(int)
    order = np.argsort(bins * 1024.0 + np.abs(deviation).sum(1))
    counts = np.bincount(bins, minlength=256)
    kept = np.ceil(counts * _GRAYEST_SHARE)
    rank = np.arange(len(bins)) - (np.cumsum(counts) - counts)[bins[order]]
    chosen = order[rank < kept[bins[order]]]
    sums = [np.bincount(bins[chosen], deviation[chosen, c], 256) for c in range(3)]
    return np.column_stack(sums) / np.where(kept > 0, kept, np.nan)[:, None]


def pooled(by_level: Array) -> Array:
    """The mean of the levels in each interval; NaN where all are empty."""
    levels = by_level.reshape(INTERVALS, -1, 3)
    seen = (~np.isnan(levels)).sum(1)
    return np.nansum(levels, 1) / np.where(seen > 0, seen, np.nan)


def offsets_at(offsets: Array, level: Array) -> Array:
    """What to subtract at each level. It fades out at both ends: black and white stay so."""
    knots = np.r_[0, LEVELS, 255]
    padded = np.pad(offsets, ((1, 1), (0, 0)))
    return np.column_stack([np.interp(level, knots, padded[:, c]) for c in range(3)])


def measure(encoded_rgb: Array) -> Array | None:
    """The offset for each interval, bridged and smoothed; None if there is too little to see."""
    deviation = pooled(deviation_by_level(encoded_rgb))
    seen = ~np.isnan(deviation[:, 0])
    if seen.sum() < 4:
        return None
    offsets = np.column_stack([np.interp(LEVELS, LEVELS[seen], d[seen]) for d in deviation.T])
    windows = np.lib.stride_tricks.sliding_window_view(offsets, _WINDOW, axis=0)
    offsets[_WINDOW // 2 : -(_WINDOW // 2)] = windows.mean(-1)
    # Where a tone holds only strong colours, its grayest pixels are not gray.
    return np.asarray(offsets.clip(-_LIMIT, _LIMIT))
