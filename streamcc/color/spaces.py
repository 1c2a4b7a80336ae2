"""RGB spaces, chromatic adaptation, and the log chroma in which lights are averaged."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

D65_XY = (0.3127, 0.3290)


def xy_to_xyz(xy: tuple[float, float]) -> Array:
    """The colour of luminance 1 at a chromaticity."""
    x, y = xy
    return np.array([x / y, 1.0, (1 - x - y) / y])


def _rgb_to_xyz(*primaries_xy: tuple[float, float]) -> Array:
    columns = np.stack([xy_to_xyz(xy) for xy in primaries_xy], axis=1)
    return columns * np.linalg.solve(columns, xy_to_xyz(D65_XY))


PRIMARIES_TO_XYZ = {
    "bt709": _rgb_to_xyz((0.64, 0.33), (0.30, 0.60), (0.15, 0.06)),
    "bt470bg": _rgb_to_xyz((0.64, 0.33), (0.29, 0.60), (0.15, 0.06)),
    "smpte170m": _rgb_to_xyz((0.63, 0.34), (0.31, 0.595), (0.155, 0.07)),
    "bt2020": _rgb_to_xyz((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),
    "p3": _rgb_to_xyz((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
}
SRGB_TO_XYZ = PRIMARIES_TO_XYZ["bt709"]
XYZ_TO_SRGB = np.linalg.inv(SRGB_TO_XYZ)

XYZ_TO_CONES = {
    "von-kries": np.array(
        [[0.40024, 0.7076, -0.08081], [-0.2263, 1.16532, 0.0457], [0.0, 0.0, 0.91822]]
    ),
    "bradford": np.array(
        [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
    ),
    "cat16": np.array(
        [
            [0.401288, 0.650173, -0.051461],
            [-0.250268, 1.204414, 0.045854],
            [-0.002079, 0.048952, 0.953127],
        ]
    ),
    "xyz": np.eye(3),
}


def adapt(source: Array, target: Array, to_cones: Array) -> Array:
    """The matrix that takes `source` to `target` by scaling each cone response."""
    gains = (to_cones @ target) / (to_cones @ source)
    return np.linalg.solve(to_cones, gains[:, None] * to_cones)


def to_log_chroma(rgb: ArrayLike) -> complex:
    """A positive linear colour as a point in the plane at right angles to log brightness.

    The real axis runs from blue to red and the imaginary one from magenta to green. Lights
    multiply by adding, and near white a distance of `DEGREE` is an angle of one degree.
    """
    r, g, b = (math.log(max(value, 1e-9)) for value in np.asarray(rgb).tolist())
    return complex((r - b) / math.sqrt(2), (2 * g - r - b) / math.sqrt(6))


def from_log_chroma(chroma: complex) -> Array:
    """The linear RGB of length 1 at a log chroma."""
    warm, green = chroma.real / math.sqrt(2), chroma.imag / math.sqrt(6)
    r, g, b = math.exp(warm - green), math.exp(2 * green), math.exp(-warm - green)
    length = math.hypot(r, g, b)
    return np.array([r / length, g / length, b / length])


DEGREE = math.sqrt(3) * math.pi / 180
