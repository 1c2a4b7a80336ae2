"""A lens's shading, as a profile holds it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamcc.core.color.spaces import Array, to_log_chroma
from streamcc.correction.blending import MOST_LIGHTS, shares
from streamcc.correction.maps.gain_map import COLUMNS, ROWS, GainMap
from streamcc.formats.documents import numbers

MOST_SHADING_GAIN = 32  # either way from the centre: beyond it a corner holds only noise
_BLEND_STEPS = 64  # between two lights: each is too small to see, and costs a new table
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Shading:
    """For each light, its colour and the `logs` of a `GainMap` that is 1 at the centre."""

    whites_rgb: Array
    logs: Array

    @cached_property
    def whites(self) -> Array:
        """The lights, in log chroma."""
        return np.array([to_log_chroma(white_rgb) for white_rgb in self.whites_rgb])

    def weights(self, light: complex) -> tuple[float, ...]:
        """Each map's part under this light."""
        return tuple(np.rint(_BLEND_STEPS * shares(self.whites, light)).tolist())

    def gain_map(self, weights: tuple[float, ...] | None, devignette: float) -> GainMap:
        """Green stands for brightness. With no weights, it is the mean of all."""
        logs = np.average(self.logs, 0, weights)
        return GainMap(logs - (1 - devignette) * logs[1])

    def document(self) -> list[dict[str, Any]]:
        """As a file has it."""
        pairs = zip(self.whites_rgb, np.exp(self.logs).round(_DECIMALS), strict=True)
        return [{"white_rgb": white_rgb, "gains_rgb": gains} for white_rgb, gains in pairs]


def stored_shading(lights: object) -> Shading:
    """A file's, checked."""
    if not (isinstance(lights, list) and 1 <= len(lights) <= MOST_LIGHTS):
        raise ValueError(f"its shading needs 1 to {MOST_LIGHTS} lights")
    limits = 0.5 / MOST_SHADING_GAIN, 2 * MOST_SHADING_GAIN
    gains = [numbers(light, "gains_rgb", (3, ROWS, COLUMNS), *limits) for light in lights]
    whites_rgb = [numbers(light, "white_rgb", (3,), low=1e-6) for light in lights]
    return Shading(np.array(whites_rgb), np.log(gains))
