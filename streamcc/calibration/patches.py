"""Reads the patches of a chart whose place is known, and checks their order."""

from dataclasses import dataclass

import numpy as np

from streamcc.calibration import chart
from streamcc.core.color.spaces import Array
from streamcc.core.frame.thumbnail import CLIP_LEVEL

CORNERS = [0, 5, 23, 18]  # the corner patches, going round
_SIDE = 24  # points along each side of the middle of a patch
_REACH = 0.22  # of the patch pitch, from the centre
_KEPT = 17  # patches that must agree with the chart for an order to count
ORDER_LIMIT = 0.055


@dataclass(frozen=True, eq=False)
class Patches:
    """What a camera saw of each patch."""

    linear_rgb: Array
    clipped: Array
    uneven: Array  # partly hidden, glaring, or outside the picture
    centres_xy: Array | None = None
    noise: float = 0.0  # within the patches, in square roots of linear values


def project(corners_xy: Array, grid_xy: Array) -> Array:
    """From places on the chart's grid to pixels, given the centres of the corner patches."""
    rows = []
    for (u, v), (x, y) in zip(chart.GRID_XY[CORNERS], corners_xy, strict=True):
        rows += [[u, v, 1, 0, 0, 0, -u * x, -v * x], [0, 0, 0, u, v, 1, -u * y, -v * y]]
    homography = np.append(np.linalg.lstsq(rows, corners_xy.ravel(), rcond=None)[0], 1).reshape(
        3, 3
    )
    points = grid_xy @ homography[:, :2].T + homography[:, 2]
    return np.asarray(points[..., :2] / np.maximum(points[..., 2:], 1e-9))


def sample(linear_rgb: Array, corners_xy: Array) -> Patches:
    """The middle of each patch, as the median of nine parts, so that a speck does not count."""
    steps = np.linspace(-_REACH, _REACH, _SIDE)
    offsets = np.stack(np.meshgrid(steps, steps), -1)
    points = np.rint(project(corners_xy, chart.GRID_XY[:, None, None] + offsets))
    inside = points.clip(0, np.array(linear_rgb.shape[1::-1]) - 1)
    x, y = np.moveaxis(inside.astype(int), -1, 0)
    values = linear_rgb[y, x].reshape(24, 3, _SIDE // 3, 3, _SIDE // 3, 3)
    parts = values.mean((2, 4), dtype=float).reshape(24, 9, 3)
    middle = np.median(parts, 1)
    peak = np.percentile(middle, 95) + 1e-9
    spread = np.sort(np.abs(np.sqrt(parts / peak) - np.sqrt(middle / peak)[:, None]).max(2), 1)[
        :, -3
    ]
    outside = (points != inside).any(3).mean((1, 2)) > 0.2
    uneven = outside | (spread > max(0.04, 5 * np.median(spread)))
    clipped = (values.max(5) > CLIP_LEVEL).mean((1, 2, 3, 4)) > 0.3
    noise = float(np.median(np.sqrt(values / peak).std((2, 4))))
    return Patches(middle, clipped, uneven, project(corners_xy, chart.GRID_XY), noise)


def centred(linear_rgb: Array, corners_xy: Array) -> Array:
    """The corners, nudged until each patch is as even as it gets."""
    steps = np.linspace(-0.33, 0.33, 7)
    grid = chart.GRID_XY[:, None] + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)

    def unevenness(corners: Array) -> float:
        x, y = project(corners, grid).clip(0, np.array(linear_rgb.shape[1::-1]) - 1).astype(int).T
        return float(np.sqrt(np.sqrt(linear_rgb[y, x]).std(0).mean(1)).sum())

    pitch = np.hypot(*(corners_xy[1] - corners_xy[0])) / 5
    moves = np.eye(8).reshape(8, 4, 2)
    for step in pitch * np.array([0.15, 0.15, 0.08, 0.04]):
        for move in step * moves:
            corners_xy = min((corners_xy, corners_xy + move, corners_xy - move), key=unevenness)
    return corners_xy


def misfit(linear_rgb: Array) -> tuple[float, Array]:
    """How unlike the chart these colours are, for any camera and light; and each patch's part."""
    seen = np.sqrt(np.maximum(linear_rgb, 0))
    wanted = np.sqrt(chart.published_srgb())
    seen = np.column_stack([seen / (seen.mean(0) + 1e-9), np.ones(24)])
    kept = np.arange(24)
    for count in (22, 20, 18, _KEPT, _KEPT):  # hidden patches drop out, a few at a time
        mixing = np.linalg.lstsq(seen[kept], wanted[kept], rcond=1e-6)[0]
        errors = np.sqrt(np.square(seen @ mixing - wanted).mean(1))
        kept = np.argsort(errors)[:count]
    # A camera never swaps or inverts its channels, but a wrong order can look as if it did.
    natural = (mixing[:3].argmax(0) == np.arange(3)).all()
    score = float(np.sqrt(np.square(errors[kept]).mean())) if natural else 1.0
    # Trimming also drops sound patches at the edge of the gamut; these are taken back in.
    near = errors < max(0.25, errors[kept].max() + 1e-9)
    mixing = np.linalg.lstsq(seen[near], wanted[near], rcond=1e-6)[0]
    return score, np.sqrt(np.square(seen @ mixing - wanted).mean(1))


def orient(linear_rgb: Array, corners_xy: Array, slide: bool) -> tuple[float, Array]:
    """The least misfit, with its corners, over every turn and mirror, and any slip of the grid."""
    turns = [np.roll(way, k, 0) for way in (corners_xy, corners_xy[::-1]) for k in range(4)]
    slips = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)] if slide else [(0, 0)]
    trials = [project(turn, chart.GRID_XY[CORNERS] + slip) for turn in turns for slip in slips]
    scores = [misfit(sample(linear_rgb, trial).linear_rgb)[0] for trial in trials]
    return min(scores), trials[int(np.argmin(scores))]
