"""Cameras' log curves, between codes from 0 to 1 and scene light in which gray is 0.18."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamcc.core.color.spaces import Array


@dataclass(frozen=True)
class LogCurve:
    """Above the `cut`, c·log₁₀(a·x + b) + d. Below it, a toe: (slope·x + black) to a `power`."""

    cut: float
    a: float
    b: float
    c: float
    d: float
    slope: float
    black: float
    power: float = 1.0

    def to_code(self, scene: Array) -> Array:
        """From scene light, which noise can take below 0."""
        upper = self.c * np.log10(self.a * np.maximum(scene, self.cut) + self.b) + self.d
        toe = np.maximum(self.slope * scene + self.black, 0) ** self.power
        return np.where(scene < self.cut, toe, upper)

    def to_scene(self, code: Array) -> Array:
        """The inverse of `to_code`."""
        toe = (np.maximum(code, 0) ** (1 / self.power) - self.black) / self.slope
        return np.where(toe < self.cut, toe, (10 ** ((code - self.d) / self.c) - self.b) / self.a)

    @cached_property
    def peak(self) -> float:
        """The scene light of the top code."""
        return float(self.to_scene(np.array(1.0)))


_APPLE_TOE = math.sqrt(47.28711236)

# The makers' own constants. Canon's are of version 1.2, and ARRI's for an exposure index of 800.
CURVES = {
    "slog3": LogCurve(0.01125, 1 / 0.19, 1 / 19, 261.5 / 1023, 420 / 1023, 6.62194371, 95 / 1023),
    "vlog": LogCurve(0.01, 1, 0.00873, 0.241514, 0.598206, 5.6, 0.125),
    "clog3": LogCurve(0.0126, 14.98325 / 0.9, 1, 0.36726845, 0.12240537, 2.19497756, 0.12512219),
    "applelog": LogCurve(
        0.01, 1, 0.00964052, 0.28404077, 0.69336945, _APPLE_TOE, 0.05641088 * _APPLE_TOE, 2
    ),
    "dlog": LogCurve(0.0078, 0.9892, 0.0108, 0.256663, 0.584555, 6.025, 0.0929),
    "logc3": LogCurve(0.010591, 5.555556, 0.052272, 0.24719, 0.385537, 5.367655, 0.092809),
}
