"""The strength of the camera's tone curve, which `auto` estimates along with the light."""

from dataclasses import dataclass

from streamcc.correction.camera import LEAST_CONTRAST, USUAL_CONTRAST
from streamcc.smoothing.plane import approach

_TIME_CONSTANTS = 4  # of the light's: a camera's curve hardly changes within a shot
_STEP = 1 / 128  # too small to see; between steps the corrector's camera can be kept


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
