"""The matrix that removes a light."""

from functools import lru_cache

import numpy as np

from streamcc.core.color.spaces import XYZ_TO_CONES, Array

# Of the matrix's largest entry. A camera's matrix can weigh a channel negatively, which is no
# measure of brightness.
_LEAST_LUMINANCE_WEIGHT = 1e-3
_RED_MADE_UP = 0.2  # of what water took, so that red's own gain stays under 5


@lru_cache(maxsize=32)
def _spaces(to_xyz: tuple[float, ...], adaptation: str) -> tuple[Array, Array, Array]:
    """From RGB to cone responses, back again, and from RGB to luminance."""
    matrix = np.reshape(to_xyz, (3, 3))
    to_cones = np.eye(3) if adaptation == "gains" else XYZ_TO_CONES[adaptation] @ matrix
    to_luminance = np.maximum(matrix[1], _LEAST_LUMINANCE_WEIGHT * np.abs(matrix).max())
    return to_cones, np.linalg.inv(to_cones), to_luminance


def red_from_green(light_rgb: Array) -> Array:
    """The matrix that makes up, from green, a part of the red that water took."""
    lost_share = max(1 - light_rgb[0] / light_rgb[1], 0)
    matrix = np.eye(3)
    matrix[0, 1] = _RED_MADE_UP * lost_share
    return matrix


def balance_matrix(
    light_rgb: Array, white_rgb: Array, to_xyz: tuple[float, ...], adaptation: str
) -> Array:
    """Linear RGB to linear RGB: takes the light to `white_rgb` and keeps its luminance."""
    to_cones, from_cones, to_luminance = _spaces(to_xyz, adaptation)
    light_cones = to_cones @ light_rgb
    white_cones = to_cones @ white_rgb
    if min(*light_cones.tolist(), *white_cones.tolist()) <= 0:
        return balance_matrix(light_rgb, white_rgb, to_xyz, "gains")
    exposure = (to_luminance @ light_rgb) / (to_luminance @ white_rgb)
    gains = white_cones / light_cones * exposure
    return np.asarray((from_cones * gains) @ to_cones)
