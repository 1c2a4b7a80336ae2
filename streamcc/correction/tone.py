"""Tone balance (Anikeeva 2021): the cast of the grayest pixels at each brightness.

Colours here are encoded R, G, B from 0 to 255, as in the paper.
"""

import numpy as np

from streamcc.color.spaces import Array

INTERVALS = 32
LEVELS = (np.arange(INTERVALS) + 0.5) * 256 / INTERVALS
_GRAYEST_SHARE, _WINDOW, _LIMIT = 0.1, 9, 40.0


def deviation_by_tone(encoded_rgb: Array) -> Array:
    """The deviation from gray in each interval of brightness; NaN where there is no pixel."""
    level = np.sqrt(np.square(encoded_rgb).sum(1) / 3)
    deviation = encoded_rgb - level[:, None]
    bins = np.minimum(level + 0.5, 255).astype(int)
    order = np.argsort(bins * 1024.0 + np.abs(deviation).sum(1))
    counts = np.bincount(bins, minlength=256)
    kept = np.ceil(counts * _GRAYEST_SHARE)
    rank = np.arange(len(bins)) - (np.cumsum(counts) - counts)[bins[order]]
    chosen = order[rank < kept[bins[order]]]
    interval, weight = bins[chosen] * INTERVALS // 256, 1 / kept[bins[chosen]]
    total = np.bincount(interval, weight, INTERVALS)
    sums = [np.bincount(interval, weight * deviation[chosen, c], INTERVALS) for c in range(3)]
    return np.asarray(np.column_stack(sums) / np.where(total > 0, total, np.nan)[:, None])


def offsets_at(offsets: Array, level: Array) -> Array:
    """What to subtract at each level. It fades out at both ends: black and white stay so."""
    knots, padded = np.r_[0, LEVELS, 255], np.pad(offsets, ((1, 1), (0, 0)))
    return np.column_stack([np.interp(level, knots, padded[:, c]) for c in range(3)])


def measure(encoded_rgb: Array) -> Array | None:
    """The offset for each interval, bridged and smoothed; None if there is too little to see."""
    deviation = deviation_by_tone(encoded_rgb)
    seen = ~np.isnan(deviation[:, 0])
    if seen.sum() < 4:
        return None
    offsets = np.column_stack([np.interp(LEVELS, LEVELS[seen], d[seen]) for d in deviation.T])
    windows = np.lib.stride_tricks.sliding_window_view(offsets, _WINDOW, axis=0)
    offsets[_WINDOW // 2 : -(_WINDOW // 2)] = windows.mean(-1)
    # Where a tone holds only strong colours, its grayest pixels are not gray.
    return np.asarray(offsets.clip(-_LIMIT, _LIMIT))
