"""Transfer curves between encoded values and linear light. Both run from 0 to 1."""

import numpy as np

from streamcc.core.color.camera_log import CURVES
from streamcc.core.color.spaces import Array

_GAMMAS = {"linear": 1.0, "gamma22": 2.2, "gamma24": 2.4, "gamma28": 2.8}

_TOE = 0.01

# ITU-R BT.2100.
_PQ_M1 = 2610 / 16384
_PQ_M2 = 2523 / 32
_PQ_C1 = 107 / 128
_PQ_C2 = 2413 / 128
_PQ_C3 = 2392 / 128
_HLG_A = 0.17883277
_HLG_B = 0.28466892
_HLG_C = 0.55991073


def has_tone_curve(transfer: str) -> bool:
    """Whether a camera has finished such pictures for a screen, unlike linear, log and HDR data."""
    return transfer in ("srgb", "gamma22", "gamma24", "gamma28")


def decode(encoded: Array, transfer: str) -> Array:
    """Linear light. HLG gives scene light, PQ 1 at 10,000 cd/m², and a log 1 at its top code."""
    if curve := CURVES.get(transfer):
        return curve.to_scene(encoded) / curve.peak
    x = np.maximum(encoded, 0.0)
    if transfer == "srgb":
        return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)
    if transfer == "hlg":
        return np.where(x <= 0.5, x * x / 3, (np.exp((x - _HLG_C) / _HLG_A) + _HLG_B) / 12)
    if transfer == "pq":
        power = np.minimum(x, 1.0) ** (1 / _PQ_M2)
        return (np.maximum(power - _PQ_C1, 0) / (_PQ_C2 - _PQ_C3 * power)) ** (1 / _PQ_M1)
    return x ** _GAMMAS[transfer]


def bend(linear: Array, gamma: float | Array) -> Array:
    """A profile's tone curve: a power, with a straight toe so that noise in black is not raised."""
    black = _TOE**gamma
    return ((np.maximum(linear, 0) + _TOE) ** gamma - black) / ((1 + _TOE) ** gamma - black)


def encode(linear: Array, transfer: str) -> Array:
    """The inverse of `decode`."""
    if curve := CURVES.get(transfer):
        return curve.to_code(linear * curve.peak)
    x = np.maximum(linear, 0.0)
    if transfer == "srgb":
        return np.where(x <= 0.0031308, x * 12.92, 1.055 * x ** (1 / 2.4) - 0.055)
    if transfer == "hlg":
        upper = _HLG_A * np.log(np.maximum(12 * x - _HLG_B, 1e-9)) + _HLG_C
        return np.where(x <= 1 / 12, np.sqrt(3 * x), upper)
    if transfer == "pq":
        power = x**_PQ_M1
        return ((_PQ_C1 + _PQ_C2 * power) / (1 + _PQ_C3 * power)) ** _PQ_M2
    return x ** (1 / _GAMMAS[transfer])
