"""What every method of fitting is given."""

from dataclasses import dataclass

import numpy as np

from streamcc.calibration import chart
from streamcc.core.color.spaces import Array, Bool

ALL_PATCHES = tuple(range(1, chart.PATCH_COUNT + 1))
_MID_GRAYS = np.isin(ALL_PATCHES, (20, 21, 22, 23))  # neither white nor black
_WEAKEST_CHANNEL = 1e-3  # of a light's strongest, so that it can be divided by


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


def grays_of(usable: Bool) -> Bool:
    """The patches that best show the light and the exposure."""
    choices = (_MID_GRAYS & usable, chart.GRAYS & usable, usable)
    return next(grays for grays in choices if grays.any())


def light_on(patches_rgb: Array, usable: Bool) -> Array:
    """What a perfect white would read. None of the grays is taken to be quite neutral."""
    grays = grays_of(usable)
    reflectance_rgb = chart.published_srgb()[grays].sum(0).clip(1e-6)
    light_rgb = patches_rgb[grays].sum(0) / reflectance_rgb
    return np.asarray(np.maximum(light_rgb, _WEAKEST_CHANNEL * light_rgb.max()))
