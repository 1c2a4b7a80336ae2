"""What every method of fitting is given."""

from dataclasses import dataclass

import numpy as np

from streamcc.calibration import chart
from streamcc.core.color.spaces import Array

ALL_PATCHES = tuple(range(1, 25))
_MID_GRAYS = np.isin(ALL_PATCHES, (20, 21, 22, 23))


@dataclass(frozen=True, eq=False)
class Fitting:
    """Everything about a fit but the measurements."""

    reference_xyz: Array
    reference: str
    transfer: str
    to_xyz: Array
    method: str = "cautious"
    adaptation: str = "cat16"
    targets: tuple[int, ...] = ALL_PATCHES
    gray_ramp: bool = True

    @property
    def wanted_rgb(self) -> Array:
        """The reference in the camera's own space."""
        return np.asarray(self.reference_xyz @ np.linalg.inv(self.to_xyz).T)


def grays_of(usable: Array) -> Array:
    """The patches that best show the light and the exposure."""
    return np.asarray(
        next(g & usable for g in (_MID_GRAYS, chart.GRAYS, usable) if (g & usable).any())
    )


def light_on(patches_rgb: Array, usable: Array) -> Array:
    """What a perfect white would read. None of the grays is taken to be quite neutral."""
    grays = grays_of(usable)
    light = patches_rgb[grays].sum(0) / chart.published_srgb()[grays].sum(0).clip(1e-6)
    return np.asarray(np.maximum(light, 1e-3 * light.max()))
