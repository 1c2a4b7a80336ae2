"""The strength of the camera's tone curve, which `auto` estimates along with the light."""

import math
from dataclasses import dataclass

from streamcc.core.color.spaces import Array
from streamcc.correction.camera import LEAST_CONTRAST, USUAL_CONTRAST
from streamcc.smoothing.plane import approach

_TIME_CONSTANTS = 4  # of the light's: a camera's curve hardly changes within a shot
_STEP = 1 / 128  # too small to see; between steps the corrector's camera can be kept
_STAMP = 2.0**-41  # a step of contrast is then 16 of the last bit, which rounding never makes up


@dataclass
class Contrast:
    """`value` is as in `correction/camera.py`. At 0, plain gains remove the light."""

    value: float = USUAL_CONTRAST
    is_known: bool = False
    _smoothed: float | None = None

    def follow(self, measured: float, elapsed: float, seconds: float) -> None:
        """The first measurement of a shot is taken as it is."""
        target = max(measured, LEAST_CONTRAST + _STEP)
        start = self.value if self._smoothed is None else self._smoothed
        share = approach(elapsed, _TIME_CONSTANTS * seconds) if self.is_known else 1.0
        self._smoothed = start + (target - start) * share
        self.value = round(self._smoothed / _STEP) * _STEP
        self.is_known = True


def stamped(unit_rgb: Array, contrast: float) -> Array:
    """A light of length 1, with a contrast in the thirteenth decimal of that length.

    Programs record `state.illuminant`, and lock to it to get the same frame bit for bit. A light's
    length means nothing, so it has room for the one other number that the correction depends on.
    """
    return unit_rgb * (1 + _STAMP * (1 + contrast))


def stamp_of(rgb: Array) -> float | None:
    """The contrast that a light was `stamped` with, if it was."""
    steps = round(((math.hypot(*rgb) - 1) / _STAMP - 1) / _STEP)
    return steps * _STEP if 0 <= steps * _STEP <= 1 else None
