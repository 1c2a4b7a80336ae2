"""Kelvin and tint.

Tint is the distance in CIE 1960 uv, times 1000, from the reference light of that temperature:
a black body below 4000 K and daylight above 5000 K. Positive is green. D65 is 6504 K, tint 0.
"""

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.settings.names import KELVIN_RANGE

_DAYLIGHT_DUV = 0.0032


def planckian_uv(kelvin: float | Array) -> Array:
    """The black-body locus as u + iv, by Krystek's (1985) approximation."""
    t = np.asarray(kelvin, float)
    u = np.polyval([1.28641212e-7, 1.54118254e-4, 0.860117757], t)
    v = np.polyval([4.20481691e-8, 4.22806245e-5, 0.317398726], t)
    u = u / np.polyval([7.08145163e-7, 8.42420235e-4, 1.0], t)
    v = v / np.polyval([1.61456053e-7, -2.89741816e-5, 1.0], t)
    return np.asarray(u + 1j * v)


_MIREDS = np.linspace(1e6 / KELVIN_RANGE[1], 1e6 / KELVIN_RANGE[0], 640)
_LOCUS_UV = planckian_uv(1e6 / _MIREDS)
_TANGENTS = np.gradient(_LOCUS_UV)


def _reference_duv(kelvin: float) -> float:
    return _DAYLIGHT_DUV * min(max((kelvin - 4000) / 1000, 0.0), 1.0)


def kelvin_to_xyz(kelvin: float, tint: float = 0.0) -> Array:
    """The colour of a light, at luminance 1."""
    tangent = complex(np.interp(1e6 / kelvin, _MIREDS, _TANGENTS))
    duv = tint / 1000 + _reference_duv(kelvin)
    uv = complex(planckian_uv(kelvin)) + 1j * tangent / abs(tangent) * duv
    real = uv.real
    imag = uv.imag
    return np.array([1.5 * real / imag, 1.0, (4 - real - 10 * imag) / (2 * imag)])


def xyz_to_kelvin(xyz: Array) -> tuple[float, float]:
    """The correlated colour temperature, held within `KELVIN_RANGE`, and the tint."""
    x, y, z = xyz.tolist()
    uv = complex(4 * x, 6 * y) / (x + 15 * y + 3 * z)
    nearest = int(np.abs(_LOCUS_UV - uv).argmin())
    offset = (uv - _LOCUS_UV[nearest]) / _TANGENTS[nearest]
    mired = _MIREDS[nearest] + offset.real * (_MIREDS[1] - _MIREDS[0])
    kelvin = float(1e6 / min(max(mired, _MIREDS[0]), _MIREDS[-1]))
    duv = float(offset.imag * abs(_TANGENTS[nearest]))
    return kelvin, 1000 * (duv - _reference_duv(kelvin))
