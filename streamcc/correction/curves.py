"""Curves in the two forms that the kernel evaluates: short polynomials, and tables of lines."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.color.transfer import decode, encode
from streamcc.correction.kernel import CURVE_BITS, CURVE_LOWEST, CURVE_STEP_BITS

_ROOT_FLOOR = 0.0075  # added before the square root, to follow sRGB's straight toe


class Curves(NamedTuple):
    """Both directions for one encoding. Each is empty, a polynomial's terms, or a table."""

    decode: Array
    encode: Array
    decoded_white: float  # what `decode` gives for white
    linear_white: float  # what `encode` takes for white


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


def _minimax(basis: Array, target: Array) -> tuple[Array, float]:
    """Lawson's reweighting: the fit with the least worst error, and that error."""
    weights = np.ones(len(target))
    for _ in range(25):
        root = np.sqrt(weights / weights.max())
        terms = np.linalg.lstsq(basis * root[:, None], target * root, rcond=None)[0]
        errors = np.abs(basis @ terms - target)
        weights *= errors + 1e-12
    return terms, float(errors.max())


def _fit_decode(x: Array, linear: Array) -> tuple[Array, float]:
    # The error is weighed as it would show once encoded again.
    visibility = (encode(linear + 1e-5, "srgb") - encode(linear, "srgb")) / 1e-5
    return _minimax(x[:, None] ** np.arange(1, 5) * visibility[:, None], linear * visibility)


def _fit_encode(linear: Array, x: Array) -> Array:
    lifted = linear + _ROOT_FLOOR
    basis = lifted[:, None] ** np.array([0.5, -0.5, 1, 0])
    ends = np.ones(len(x))
    ends[[0, -1]] = 1000  # black and white come out exactly
    return _minimax(basis * ends[:, None], x * ends)[0]


@lru_cache(maxsize=16)
def prepare(transfer: str, white: float, gamma: float = 1.0) -> Curves:
    """Curves between codes and linear light. A profile's `gamma` follows the decoding."""
    if transfer == "linear" and gamma == 1:
        return Curves(np.empty(0), np.empty(0), white, white)

    def to_linear(codes: Array) -> Array:
        return decode(np.minimum(codes / white, 1.0), transfer) ** gamma

    if transfer == "srgb" and 255 <= white <= 1023:
        x = np.linspace(0, 1, 256)
        terms, error = _fit_decode(x, to_linear(x * white))
        if error < 1 / 255 and abs(terms[3]) > 1e-3:
            # Encoding inverts the fitted curve, not the true one, so that the errors cancel.
            fitted = x[:, None] ** np.arange(1, 5) @ terms / terms.sum()
            a, b, c, d = white * _fit_encode(fitted if gamma == 1 else decode(x, transfer), x)
            # The kernel's quartic has a leading term of 1; the matrix takes up the scale.
            monic = terms[:3] / terms[3] * white ** np.arange(3, 0, -1)
            decoded_white = terms.sum() / terms[3] * white**4
            return Curves(monic, np.array([_ROOT_FLOOR, a, b, c, d]), decoded_white, 1.0)
    table = tabulate(lambda linear: white * encode(np.minimum(linear, 1.0), transfer))
    return Curves(tabulate(to_linear), table, 1.0, 1.0)
