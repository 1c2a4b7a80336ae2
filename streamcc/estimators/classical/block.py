"""Blocks and salient pixels (Ulucan, Ulucan and Ebner 2023). Linear RGB."""

import math
from dataclasses import dataclass

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.errors import check_choice, check_range
from streamcc.core.frame.thumbnail import SIDE, Thumbnail
from streamcc.core.kernels.jit import kernel
from streamcc.estimators.base import Estimate, with_confidence
from streamcc.estimators.classical.filters import minkowski_mean

FORMS = ("proposed", "white-patch", "gray-world")


@kernel
def _statistics(rgb: Array, valid: Array, gray: Array, cosine: float, blocks: int) -> Array:
    """For each block: its maxima, its sums, its count of pixels and its count of salient ones."""
    table = np.zeros((blocks * blocks, 8))
    for y in range(SIDE):
        for x in range(SIDE):
            if valid[y, x]:
                row = table[y * blocks // SIDE * blocks + x * blocks // SIDE]
                total = square = 0.0
                for c in range(3):
                    row[c] = max(row[c], rgb[y, x, c])
                    row[3 + c] += rgb[y, x, c]
                    balanced = rgb[y, x, c] / gray[c]
                    total = total + balanced
                    square = square + balanced * balanced
                row[6] += 1
                row[7] += total * total >= 3 * square * cosine * cosine
    return table


@dataclass(frozen=True)
class Block:
    """Averages over those of `blocks`² blocks that hold a pixel within `angle` of gray.

    Each block counts by its brightness to the power `power`; the paper's is 0.
    """

    form: str = "proposed"
    blocks: float = 4
    angle: float = 5.0
    power: float = 2.0

    def __post_init__(self) -> None:
        check_choice("form", self.form, FORMS)
        check_range("blocks", self.blocks, 1, SIDE)
        check_range("angle", self.angle, 0.1, 90)
        check_range("power", self.power, 0, 10)

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        rgb = thumbnail.linear_rgb
        valid = thumbnail.valid
        gray = minkowski_mean(rgb, valid, 1.0)
        table = _statistics(rgb, valid, gray, math.cos(math.radians(self.angle)), int(self.blocks))
        salient = table[table[:, 7] > 0]
        if not len(salient):
            return with_confidence(gray, thumbnail)
        peak = salient[:, :3]
        mean = salient[:, 3:6] / salient[:, 6:7]
        lights = mean if self.form == "gray-world" else peak
        if self.form == "proposed":
            lights = peak * (mean.mean(1) / (peak * peak).sum(1))[:, None]
        return with_confidence(peak.sum(1) ** self.power @ lights, thumbnail)
