"""Curves in the two forms that the kernel evaluates: short polynomials, and tables of lines."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import bend, decode, encode
from streamcc.correction.kernel.parameters import (
    CURVE_BITS,
    CURVE_LOWEST,
    CURVE_STEP_BITS,
    DECODE_DEGREE,
)

_POWERS = np.arange(1, DECODE_DEGREE + 1)
_ROOT_FLOOR = 0.0065  # added before the square root, to follow sRGB's straight toe


class Curves(NamedTuple):
    """Both directions for one encoding. Each is empty, a polynomial's terms, or a table."""

    decode: Array
    encode: Array
    linear_white: float  # what `decode` gives for white


def kind(curve: Array) -> str:
    """The name that `Steps` has for this form of curve."""
    return "none" if curve.size == 0 else "polynomial" if curve.ndim == 1 else "table"


@lru_cache(maxsize=1)
def _knots() -> tuple[Array, Array]:
    shift = 23 - CURVE_STEP_BITS
    codes = np.arange((1 << CURVE_BITS) + 1) + (int(np.float32(CURVE_LOWEST).view("i4")) >> shift)
    knots = (codes << shift).astype("i4").view("f4").astype(float)
    knots[0] = 0
    return knots, np.argsort(codes[:-1] % (1 << CURVE_BITS))


def tabulate(function: Callable[[Array], Array]) -> Array:
    """Intercept and slope for 128 straight pieces in each octave, of one curve or several."""
    knots, order = _knots()
    values = function(knots)
    slopes = np.diff(values) / np.diff(knots)
    lines = np.stack([values[..., :-1] - slopes * knots[:-1], slopes], -1).astype(np.float32)
    return np.ascontiguousarray(lines.take(order, axis=-2))


def gain_lines(gains: list[float]) -> list[float] | None:
    """For each gain on 8-bit sRGB: the slope, and the end and extra slope of the toe.

    Above the toe, codes plus 0.055 follow a pure power, so a gain is exactly a line. None if a
    gain is too far from 1 for two lines to follow the bend between them.
    """
    if not 0.2 <= min(gains) <= max(gains) <= 6:
        return None
    values = []
    for gain in gains:
        slope = gain ** (1 / 2.4)
        extra = 0.9 * (gain - slope)  # a little less than at black, to split the error of the bend
        values += [slope, 0.055 * 255 * (slope - 1) / extra if abs(extra) > 1e-9 else 0.0, extra]
    return values


def _fit(basis: Array, target: Array) -> tuple[Array, float]:
    """Least squares with exact ends, so that black and white stay; and the typical error."""
    weights = np.ones(len(target))
    weights[[0, -1]] = 1000
    terms = np.linalg.lstsq(basis * weights[:, None], target * weights, rcond=None)[0]
    return terms, float(np.abs(basis @ terms - target).mean())


def _fit_decode(x: Array, linear: Array) -> tuple[Array, float]:
    # The error is weighed as it would show once encoded again.
    visibility = (encode(linear + 1e-5, "srgb") - encode(linear, "srgb")) / 1e-5
    return _fit(x[:, None] ** _POWERS * visibility[:, None], linear * visibility)


def _fit_encode(linear: Array, x: Array) -> Array:
    lifted = linear + _ROOT_FLOOR
    basis = lifted[:, None] ** np.array([0.5, -0.5, 1, 0])
    return _fit(basis, x)[0]


@lru_cache(maxsize=16)
def prepare(transfer: str, white: float, gamma: float = 1.0) -> Curves:
    """Curves between codes and linear light. A profile's `gamma` follows the decoding."""
    if transfer == "linear" and gamma == 1:
        return Curves(np.empty(0), np.empty(0), white)

    def to_linear(codes: Array) -> Array:
        linear = decode(np.minimum(codes / white, 1.0), transfer)
        return linear if gamma == 1 else bend(linear, gamma)  # a log's noise runs below zero

    if transfer == "srgb" and 255 <= white <= 1023:
        x = np.linspace(0, 1, 256)
        terms, error = _fit_decode(x, to_linear(x * white))
        if error < 0.3 / 255:
            # Where it can, encoding inverts the fitted curve, so that the errors cancel.
            linear = x[:, None] ** _POWERS @ terms if gamma == 1 else decode(x, transfer)
            return Curves(
                terms / float(white) ** _POWERS,
                np.r_[_ROOT_FLOOR, white * _fit_encode(linear, x)],
                1.0,
            )
    table = tabulate(lambda linear: white * encode(np.minimum(linear, 1.0), transfer))
    return Curves(tabulate(to_linear), table, 1.0)
