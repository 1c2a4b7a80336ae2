"""The map that evens out the lights on several gray spots.

Ordinary kriging (Matheron 1963) gives each spot a share of each node. With a variogram that is
nearly a parabola, the shares change about linearly from one spot to the next. Negative ones are
dropped, so that no colour lies beyond those of the spots.
"""

from collections.abc import Sequence

import numpy as np

from streamcc.core.color.spaces import Array, from_log_chroma
from streamcc.core.frame.thumbnail import Region, Size
from streamcc.correction.maps.gain_map import COLUMNS, ROWS, GainMap

_VARIOGRAM_POWER = 1.7  # 2 would be a plane, which cannot pass through every spot
_NUGGET = 1e-4  # of the variogram across the frame's longer side: it lets spots overlap
# A spot is known all over, and not only at its centre. These are shares of its width and height.
_POINTS = np.array([(0.5, 0.5), (0.15, 0.15), (0.85, 0.15), (0.15, 0.85), (0.85, 0.85)])


def _shares(boxes: Sequence[Region], size: Size) -> Array:
    """By spot, row and column."""
    points_xy = np.concatenate([box[:2] + _POINTS * box[2:] for box in boxes])
    across, down = np.meshgrid(np.linspace(0, size[0], COLUMNS), np.linspace(0, size[1], ROWS))

    def variogram(others_xy: Array) -> Array:
        """With a last row of ones, which makes the shares sum to 1."""
        distances = np.linalg.norm(points_xy[:, None] - others_xy, axis=-1) / max(size)
        return np.vstack([distances**_VARIOGRAM_POWER, np.ones(len(others_xy))])

    count = len(points_xy)
    system = variogram(points_xy) - _NUGGET * np.eye(count + 1, count)
    system = np.column_stack([system, np.append(np.ones(count), 0)])
    by_point = np.linalg.solve(system, variogram(np.column_stack([across.ravel(), down.ravel()])))
    by_spot = by_point[:-1].reshape(len(boxes), len(_POINTS), ROWS, COLUMNS).sum(1).clip(0)
    return np.asarray(by_spot / by_spot.sum(0))


def evening(boxes: Sequence[Region], casts: Sequence[complex], size: Size) -> GainMap:
    """What removes each box's own cast, given in log chroma, from frames of this size."""
    log_casts = np.log([from_log_chroma(cast) for cast in casts])
    log_gains = log_casts[:, 1:2] - log_casts
    return GainMap(np.tensordot(log_gains.T, _shares(boxes, size), 1))
