"""Lights that the user states: a temperature, gains, or a region that should be gray."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamcc.core.color.spaces import MOST_GAIN, Array
from streamcc.core.color.temperature import kelvin_to_xyz
from streamcc.core.errors import UsageError
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.settings.balancing import Balancing, has_spots
from streamcc.core.settings.names import NEUTRAL_KELVIN
from streamcc.estimators.base import Estimate
from streamcc.estimators.classical.filters import minkowski_mean


@dataclass(frozen=True, eq=False)
class Manual:
    """A light in XYZ or in the frame's RGB; with neither, the mean of what is sampled."""

    xyz: Array | None = None
    rgb: Array | None = None

    def estimate(self, thumbnail: Thumbnail) -> Estimate:
        if self.xyz is not None:
            return Estimate(np.linalg.solve(thumbnail.to_xyz, self.xyz))
        if self.rgb is not None:
            return Estimate(self.rgb)
        return Estimate(minkowski_mean(thumbnail.linear_rgb, thumbnail.valid, 1.0))


def checked_rgb(what: str, values: ArrayLike) -> Array:
    """Three positive numbers from the user."""
    try:
        rgb = np.array(values, float)
    except (TypeError, ValueError):
        rgb = np.empty(0)
    is_positive = rgb.shape == (3,) and 0 < rgb.min() <= rgb.max() < np.inf
    if not is_positive or rgb.max() > (MOST_GAIN + 1) * rgb.min():  # the 1 allows for rounding
        raise UsageError(
            f"{what} must be positive R, G, B within a ratio of {MOST_GAIN}, not {values!r}"
        )
    return rgb


def stated(settings: Balancing) -> Manual | None:
    """The light that the settings state, if they do."""
    if settings.kelvin is not None or settings.tint is not None:
        return Manual(xyz=kelvin_to_xyz(settings.kelvin or NEUTRAL_KELVIN, settings.tint or 0.0))
    if settings.gains is not None:
        return Manual(rgb=1 / checked_rgb("gains", settings.gains))
    return None if settings.gray_region is None or has_spots(vars(settings)) else Manual()
