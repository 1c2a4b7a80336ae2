"""What a balancer tells its user."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from streamcc.core.color.spaces import Array, within_gain_limit
from streamcc.core.color.temperature import xyz_to_kelvin


@dataclass(frozen=True, eq=False)
class State:
    """A balancer after one frame. Lights are linear R, G, B of length 1."""

    illuminant: Array
    """The light being removed."""
    raw: Array
    """The latest estimate, before smoothing."""
    confidence: float
    """The latest estimate's, from 0 to 1."""
    time: float
    locked: bool
    settled: bool
    _to_xyz: Array = field(repr=False)

    @cached_property
    def _temperature(self) -> tuple[float, float]:
        return xyz_to_kelvin(np.maximum(self._to_xyz @ self.illuminant, 1e-6))

    @property
    def gains(self) -> Array:
        """The multipliers of linear R, G and B that remove the light, with G at 1."""
        light_rgb = within_gain_limit(self.illuminant)  # or `process` would refuse them
        return np.asarray(light_rgb[1] / light_rgb)

    @property
    def kelvin(self) -> float:
        """The light's colour temperature as the frame shows it; neutral is about 6500."""
        return self._temperature[0]

    @property
    def tint(self) -> float:
        """1000 × the light's distance in uv from that temperature; positive is green."""
        return self._temperature[1]
