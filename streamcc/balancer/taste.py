"""How much of a light to leave in the picture. Lights are log chroma."""

import math
from functools import lru_cache

import numpy as np

from streamcc.core.color.spaces import from_log_chroma, to_log_chroma, within_gain_limit
from streamcc.core.color.temperature import kelvin_to_xyz
from streamcc.core.settings.names import NEUTRAL_KELVIN

_NEUTRAL_MIREDS = 1e6 / NEUTRAL_KELVIN


def _limited(cast: complex, degrees: float) -> complex:
    """The cast, turned toward white until its angle in linear RGB is at most so large."""
    white_rgb = from_log_chroma(0j)
    cast_rgb = from_log_chroma(cast)
    cosine = float(cast_rgb @ white_rgb)
    across_rgb = cast_rgb - cosine * white_rgb
    sine = float(np.linalg.norm(across_rgb))
    radians = math.radians(degrees)
    if math.atan2(sine, cosine) <= radians:
        return cast
    return to_log_chroma(math.cos(radians) * white_rgb + math.sin(radians) * across_rgb / sine)


@lru_cache(maxsize=32)
def _warm_cast(mireds: float, to_xyz: tuple[float, ...]) -> complex:
    """From D65 to the light that is so much warmer, in the frame's own RGB."""

    def light_at(own_mireds: float) -> complex:
        rgb = np.linalg.solve(np.reshape(to_xyz, (3, 3)), kelvin_to_xyz(1e6 / own_mireds))
        return to_log_chroma(within_gain_limit(rgb))

    return light_at(_NEUTRAL_MIREDS + mireds) - light_at(_NEUTRAL_MIREDS)


def to_remove(
    light: complex, warmth: float, limit: float | None, resting: complex, to_xyz: tuple[float, ...]
) -> complex:
    """What to remove of a light, where `resting` is the one that needs no removing.

    The limit comes first, so that warmth still shows in a picture that has reached it.
    """
    if limit is not None:
        light = resting + _limited(light - resting, limit)
    if warmth:
        light -= _warm_cast(warmth, to_xyz)
    return light
