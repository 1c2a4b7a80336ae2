"""Gray world (Buchsbaum 1980). Linear RGB."""

from dataclasses import dataclass

from streamcc.estimators.base import Estimate, judged
from streamcc.estimators.filters import minkowski_mean
from streamcc.frame.thumbnail import Thumbnail


@dataclass(frozen=True)
class GrayWorld:
    """The mean colour."""

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        return judged(minkowski_mean(thumbnail.linear_rgb, thumbnail.valid, 1.0), thumbnail)
