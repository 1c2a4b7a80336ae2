"""The colour of water. The corrector then also restores red, after Ancuti et al. (2018)."""

from dataclasses import dataclass

from streamcc.core.frame.thumbnail import Thumbnail, black_level
from streamcc.estimators.base import Estimate, usable
from streamcc.estimators.classical.filters import minkowski_mean


@dataclass(frozen=True)
class Underwater:
    """Shades of gray over all that is lit: in deep water, a red of zero is no fault."""

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        rgb = thumbnail.linear_rgb
        lit = rgb[..., 1] + rgb[..., 2] > black_level(thumbnail.transfer)
        return usable(minkowski_mean(rgb, lit, 4.0), float(lit.mean()))
