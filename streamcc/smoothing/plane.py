"""Geometry in the plane of log chroma, and the approach of a first-order lag."""

import math


def within(value: complex, centre: complex, radius: float) -> complex:
    """The point nearest to `value` that is within `radius` of `centre`."""
    distance = abs(value - centre)
    return value if distance <= radius else centre + (value - centre) * (radius / distance)


def along(move: complex, direction: complex) -> float:
    """How far a move goes in a direction."""
    return (move * direction.conjugate()).real / (abs(direction) or 1)


def approach(elapsed: float, seconds: float) -> float:
    """The share of a gap that closes in `elapsed`, for a time constant of `seconds`."""
    return -math.expm1(-elapsed / seconds) if seconds else 1.0
