"""The formula of a version 2 profile: gains, a tone curve, and a root polynomial.

The polynomial (Finlayson, Mackiewicz and Hurlbert 2015) does the same at every exposure.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.color.spaces import Array

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))  # the roots that each term multiplies
CURVE_SPAN = (0.1, 1.0)  # of roots: about a chart's. Beyond it the curve is a plain gain
CURVE_CENTRE = 0.5  # the root that the curve leaves as it is
GUARD = 0.001  # linear: no channel is taken below this, unless the input had one there
_RAMP_POINTS = 50  # at which a curve must rise


class Mapping(NamedTuple):
    """Each part may have further axes in front, for many mappings at once."""

    gains_rgb: Array  # they take the chart's grays to their reflectances
    curve: Array  # three terms
    terms: Array  # 3×6: each channel's share of each of `PAIRS`
    reserve: Array  # in log chroma: colours this near to gray get only half of what the terms do


def toned(roots: Array, curve: Array) -> Array:
    """The tone curve: root · (1 + a·d + b·d² + c·d³), where d is the root less `CURVE_CENTRE`."""
    offset = roots.clip(*CURVE_SPAN) - CURVE_CENTRE
    linear, quadratic, cubic = (curve[..., term, None, None] for term in range(3))
    gain = 1 + offset * (linear + offset * (quadratic + offset * cubic))
    return np.asarray(roots * gain)


def rises(curve: Array) -> bool:
    """Whether a tone curve does, or each of several."""
    ramp = np.linspace(0, 1, _RAMP_POINTS)[:, None]
    return bool((np.diff(toned(ramp, curve), axis=-2) > 0).all())


def unbounded(mapping: Mapping, linear_rgb: Array) -> Array:
    """For rows of colours, before `in_gamut`."""
    balanced_rgb = np.maximum(linear_rgb * mapping.gains_rgb[..., None, :], 0)
    roots = toned(np.sqrt(balanced_rgb), mapping.curve)
    products = np.stack([roots[..., first] * roots[..., second] for first, second in PAIRS], -1)
    mixed_rgb = products @ mapping.terms.swapaxes(-1, -2)
    gray_gains = mapping.terms.sum(-1)[..., None, :]  # all that the terms do to a gray
    plain_rgb = products[..., :3] * gray_gains

    # The mixing's share is chroma² / (chroma² + reserve²). A root has half the log chroma.
    mean_root = roots.mean(-1, keepdims=True)
    chroma_squared = np.square(roots - mean_root).sum(-1, keepdims=True) + 1e-12
    reserve_squared = np.square(mean_root * mapping.reserve[..., None, None] / 2)
    share = chroma_squared / (chroma_squared + reserve_squared)
    return np.asarray(plain_rgb + share * (mixed_rgb - plain_rgb))


def in_gamut(rgb: Array, input_rgb: Array) -> Array:
    """Colours that do not fit move straight toward gray, and so keep their hue."""
    floor = input_rgb.min(-1, keepdims=True).clip(0, GUARD)
    mean = rgb.mean(-1, keepdims=True)
    gray = mean.clip(floor, 1)
    fits_below = (gray - floor) / (mean - rgb.min(-1, keepdims=True) + 1e-12)
    fits_above = (1 - gray) / (rgb.max(-1, keepdims=True) - mean + 1e-12)
    kept_share = np.minimum(fits_below, fits_above).clip(0, 1)
    return np.asarray(gray + (rgb - mean) * kept_share)


def near_gray(terms: Array) -> Array:
    """The 3×3 matrix that the terms come to, for nearly gray colours."""
    pair_means = np.eye(3)[list(PAIRS)].mean(1)  # near gray, √(R·G) ≈ (R + G) / 2
    return np.asarray(terms @ pair_means)
