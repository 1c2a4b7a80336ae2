"""Bright and dark pixels, then PCA (Cheng, Prasad and Brown 2014). Linear RGB."""

from dataclasses import dataclass

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.errors import check_range
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.select import select
from streamcc.estimators.base import Estimate, with_confidence
from streamcc.estimators.classical.filters import minkowski_mean


@kernel
def _scatter(rgb: Array, valid: Array, mean: Array, share: float) -> Array:
    """The second moments of the pixels with the least and greatest projection on the mean."""
    projection = np.empty(len(rgb))
    ranked = np.empty(len(rgb))
    count = 0
    for i in range(len(rgb)):
        projection[i] = rgb[i, 0] * mean[0] + rgb[i, 1] * mean[1] + rgb[i, 2] * mean[2]
        ranked[count] = projection[i]
        count += valid[i]
    moments = np.zeros((3, 3))
    if count:
        kept = max(int(share * count + 0.5), 1)
        dark = select(ranked[:count], kept - 1)
        bright = select(ranked[:count], count - kept)
        for i in range(len(rgb)):
            if valid[i] and not dark < projection[i] < bright:
                for j in range(9):
                    moments[j // 3, j % 3] += rgb[i, j // 3] * rgb[i, j % 3]
    return moments


@dataclass(frozen=True)
class Pca:
    """The first principal axis of the brightest and darkest `percent` of the pixels."""

    percent: float = 3.5

    def __post_init__(self) -> None:
        check_range("percent", self.percent, 0.01, 50)

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        rgb = thumbnail.linear_rgb
        valid = thumbnail.valid
        mean = minkowski_mean(rgb, valid, 1.0)
        moments = _scatter(rgb.reshape(-1, 3), valid.reshape(-1), mean, self.percent / 100)
        values, axes = np.linalg.eigh(moments)
        return with_confidence(np.abs(axes[:, -1]) * values[-1], thumbnail)
