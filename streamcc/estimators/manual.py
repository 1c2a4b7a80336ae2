"""Lights that the user states: a temperature, gains, or a region that should be gray."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamcc.color.spaces import Array
from streamcc.color.temperature import KELVIN_RANGE, kelvin_to_xyz
from streamcc.errors import UsageError, check_range
from streamcc.estimators.base import Estimate
from streamcc.estimators.filters import minkowski_mean
from streamcc.estimators.registry import EstimatorLike
from streamcc.frame.thumbnail import Thumbnail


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
    if rgb.shape != (3,) or not 0 < rgb.min() <= rgb.max() < np.inf or rgb.max() > 51 * rgb.min():
        raise UsageError(f"{what} must be positive R, G, B within a ratio of 50, not {values!r}")
    return rgb


def choose(
    estimator: EstimatorLike | None,
    kelvin: float | None,
    tint: float | None,
    gains: Sequence[float] | None,
    gray_region: Sequence[int] | None,
) -> EstimatorLike | None:
    """The one source of the light that the settings name, if any."""
    temperature = tint if kelvin is None else kelvin
    asked = {
        "estimator": estimator,
        "kelvin/tint": temperature,
        "gains": gains,
        "gray region": gray_region,
    }
    named = [name for name, value in asked.items() if value is not None]
    if len(named) > 1:
        raise UsageError(f"{' and '.join(named)} each set the light; give only one")
    if temperature is not None:
        kelvin, tint = 6504.0 if kelvin is None else kelvin, tint or 0.0
        check_range("kelvin", kelvin, *KELVIN_RANGE)
        check_range("tint", tint, -100, 100)
        return Manual(xyz=kelvin_to_xyz(kelvin, tint))
    if gains is not None:
        return Manual(rgb=1 / checked_rgb("gains", gains))
    return Manual() if gray_region is not None else estimator
