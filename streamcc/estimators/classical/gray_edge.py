"""Gray edge (van de Weijer, Gevers and Gijsenij 2007). Linear RGB."""

from dataclasses import dataclass

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.errors import UsageError, check_range
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.kernels.jit import kernel
from streamcc.estimators.base import Estimate, with_confidence
from streamcc.estimators.classical.filters import blur, minkowski_mean


@kernel
def _edges(rgb: Array, valid: Array, second_order: bool) -> tuple[Array, Array]:
    """The size of the derivative, wherever every pixel that it reads is valid."""
    edges = np.zeros(rgb.shape, np.float32)
    inside = np.zeros(valid.shape, np.bool_)
    for y in range(1, rgb.shape[0] - 1):
        for x in range(1, rgb.shape[1] - 1):
            ok = valid[y, x] & valid[y - 1, x] & valid[y + 1, x] & valid[y, x - 1] & valid[y, x + 1]
            inside[y, x] = ok & (valid[y + 1, x + 1] | (not second_order))
            for c in range(3):
                here = rgb[y, x, c]
                left = rgb[y, x - 1, c]
                right = rgb[y, x + 1, c]
                up = rgb[y - 1, x, c]
                down = rgb[y + 1, x, c]
                square = (right - left) ** 2 + (down - up) ** 2
                if second_order:
                    xx = left + right - here - here
                    yy = up + down - here - here
                    xy = rgb[y + 1, x + 1, c] - right - down + here
                    square = xx * xx + yy * yy + np.float32(2) * xy * xy
                edges[y, x, c] = np.sqrt(square)
    return edges, inside


@dataclass(frozen=True)
class GrayEdge:
    """The Minkowski mean of the first or second derivative, after a blur of `sigma` pixels."""

    order: float = 1
    p: float = 1.0
    sigma: float = 0.0

    def __post_init__(self) -> None:
        if self.order not in (1, 2):
            raise UsageError(f"gray-edge's order is 1 or 2, not {self.order:g}")
        check_range("p", self.p, 1, 30)
        check_range("sigma", self.sigma, 0, 10)

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        rgb = blur(thumbnail.linear_rgb, thumbnail.valid, self.sigma)
        edges, inside = _edges(rgb, thumbnail.valid, self.order == 2)
        return with_confidence(minkowski_mean(edges, inside, float(self.p)), thumbnail)
