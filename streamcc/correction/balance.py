"""The matrix that removes a light."""

from functools import lru_cache

import numpy as np

from streamcc.core.color.spaces import XYZ_TO_CONES, Array


@lru_cache(maxsize=32)
def _spaces(to_xyz: tuple[float, ...], adaptation: str) -> tuple[Array, Array, Array]:
    matrix = np.reshape(to_xyz, (3, 3))
    to_cones = np.eye(3) if adaptation == "gains" else XYZ_TO_CONES[adaptation] @ matrix
    # A camera's matrix can weigh a channel negatively, which is no measure of brightness.
    return to_cones, np.linalg.inv(to_cones), np.maximum(matrix[1], 1e-3 * np.abs(matrix).max())


def red_from_green(light_rgb: Array) -> Array:
    """Makes up a fifth of the red that water took, so that red's own gain stays under 5."""
    matrix = np.eye(3)
    matrix[0, 1] = 0.2 * max(1 - light_rgb[0] / light_rgb[1], 0)
    return matrix


def balance_matrix(
    light_rgb: Array, white_rgb: Array, to_xyz: tuple[float, ...], adaptation: str
) -> Array:
    """Linear RGB to linear RGB: takes the light to `white_rgb` and keeps its luminance."""
    to_cones, from_cones, luminance = _spaces(to_xyz, adaptation)
    source = to_cones @ light_rgb
    target = to_cones @ white_rgb
    if min(*source.tolist(), *target.tolist()) <= 0:
        return balance_matrix(light_rgb, white_rgb, to_xyz, "gains")
    gains = target / source * ((luminance @ light_rgb) / (luminance @ white_rgb))
    return np.asarray(from_cones * gains @ to_cones)
