"""White patch (Land 1977). Linear RGB."""

from dataclasses import dataclass

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.kernels.jit import kernel
from streamcc.estimators.base import Estimate, with_confidence


@kernel
def _maximum(rgb: Array, valid: Array) -> Array:
    peak = np.zeros(3)
    for y in range(rgb.shape[0]):
        for x in range(rgb.shape[1]):
            for c in range(3 if valid[y, x] else 0):
                peak[c] = max(peak[c], rgb[y, x, c])
    return peak


@dataclass(frozen=True)
class WhitePatch:
    """The largest value of each channel."""

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        return with_confidence(_maximum(thumbnail.linear_rgb, thumbnail.valid), thumbnail)
