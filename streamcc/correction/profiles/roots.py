"""The formula of a version 2 profile: gains, a tone curve, and a root polynomial.

The polynomial (Finlayson, Mackiewicz and Hurlbert 2015) does the same at every exposure.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.color.spaces import Array

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))  # the roots that each term multiplies
CURVE_SPAN = (0.1, 1.0)  # of roots: about a chart's. Beyond it the curve is a plain gain
CURVE_CENTRE = 0.5
GUARD = 0.001  # linear: no channel is taken below this, unless the input had one there


class Mapping(NamedTuple):
    """Each part may have further axes in front, for many mappings at once."""

    gains_rgb: Array  # they take the chart's grays to their reflectances
    curve: Array  # three terms
    terms: Array  # 3×6: each channel's share of each of `PAIRS`
    reserve: Array  # in log chroma: colours this near to gray get only half of what the terms do


def toned(roots: Array, curve: Array) -> Array:
    """The tone curve, from roots to roots."""
    d = roots.clip(*CURVE_SPAN) - CURVE_CENTRE
    a, b, c = (curve[..., k, None, None] for k in range(3))
    return np.asarray(roots * (1 + d * (a + d * (b + d * c))))


def unbounded(mapping: Mapping, linear_rgb: Array) -> Array:
    """For rows of colours, before `in_gamut`."""
    gains = mapping.gains_rgb[..., None, :]
    roots = toned(np.sqrt(np.maximum(linear_rgb * gains, 0)), mapping.curve)
    products = np.stack([roots[..., i] * roots[..., j] for i, j in PAIRS], -1)
    plain = products[..., :3] * mapping.terms.sum(-1)[..., None, :]
    mean = roots.mean(-1, keepdims=True)
    color = np.square(roots - mean).sum(-1, keepdims=True) + 1e-12
    share = color / (color + np.square(mean * mapping.reserve[..., None, None] / 2))
    return np.asarray(plain + share * (products @ mapping.terms.swapaxes(-1, -2) - plain))


def in_gamut(rgb: Array, input_rgb: Array) -> Array:
    """Colours that do not fit move straight toward gray, and so keep their hue."""
    floor = input_rgb.min(-1, keepdims=True).clip(0, GUARD)
    gray = (mean := rgb.mean(-1, keepdims=True)).clip(floor, 1)
    below = (gray - floor) / (mean - rgb.min(-1, keepdims=True) + 1e-12)
    above = (1 - gray) / (rgb.max(-1, keepdims=True) - mean + 1e-12)
    return np.asarray(gray + (rgb - mean) * np.minimum(below, above).clip(0, 1))


def near_gray(terms: Array) -> Array:
    """The 3×3 matrix that the terms come to, for nearly gray colours."""
    return np.asarray(terms @ np.eye(3)[list(PAIRS)].mean(1))
