"""Shades of gray (Finlayson and Trezzi 2004); with blur, general gray world. Linear RGB."""

from dataclasses import dataclass

from streamcc.errors import check_range
from streamcc.estimators.base import Estimate, judged
from streamcc.estimators.filters import blur, minkowski_mean
from streamcc.frame.thumbnail import Thumbnail


@dataclass(frozen=True)
class ShadesOfGray:
    """The Minkowski mean of order `p`, after a Gaussian blur of `sigma` thumbnail pixels."""

    p: float = 4.0
    sigma: float = 0.0

    def __post_init__(self) -> None:
        check_range("p", self.p, 1, 30)
        check_range("sigma", self.sigma, 0, 10)

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        rgb = blur(thumbnail.linear_rgb, thumbnail.valid, self.sigma)
        return judged(minkowski_mean(rgb, thumbnail.valid, float(self.p)), thumbnail)
