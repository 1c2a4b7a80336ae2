"""How far apart two colours are. Colours lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from streamcc.core.color.spaces import D65_XY, Array, xy_to_xyz

D65_XYZ = xy_to_xyz(D65_XY)
_KNEE = 6 / 29


def angle_degrees(a: ArrayLike, b: ArrayLike) -> Array:
    """The recovery angle between two linear colours."""
    a = np.asarray(a, float)
    b = np.asarray(b, float)
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(-1)))


def xyz_to_lab(xyz: Array, white_xyz: Array = D65_XYZ) -> Array:
    """CIE L*a*b*."""
    t = xyz / white_xyz
    x, y, z = np.moveaxis(np.where(t > _KNEE**3, np.cbrt(t), t / (3 * _KNEE**2) + 4 / 29), -1, 0)
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], -1)


def lab_to_xyz(lab: Array, white_xyz: Array) -> Array:
    """The inverse of `xyz_to_lab`."""
    y = (lab[..., 0] + 16) / 116
    f = np.stack([y + lab[..., 1] / 500, y, y - lab[..., 2] / 200], -1)
    return np.asarray(white_xyz * np.where(f > _KNEE, f**3, 3 * _KNEE**2 * (f - 4 / 29)))


def delta_e_2000(lab1: Array, lab2: Array) -> Array:
    """CIEDE2000."""

    def vividness(chroma: Array) -> Array:
        return np.sqrt(chroma**7 / (chroma**7 + 25.0**7))

    (l1, a1, b1) = np.moveaxis(lab1, -1, 0)
    (l2, a2, b2) = np.moveaxis(lab2, -1, 0)
    stretch = 1.5 - vividness((np.hypot(a1, b1) + np.hypot(a2, b2)) / 2) / 2
    z1 = a1 * stretch + 1j * b1
    z2 = a2 * stretch + 1j * b2
    c1 = abs(z1)
    c2 = abs(z2)
    turn = np.angle(z2 * np.conj(z1))
    hue = np.degrees(np.where(c1 * c2 > 0, np.angle(z1) + turn / 2, np.angle(z1 + z2))) % 360
    terms = ((-0.17, 1, -30), (0.24, 2, 0), (0.32, 3, 6), (-0.2, 4, -63))
    hue_weight = 1 + sum(size * np.cos(np.radians(n * hue + phase)) for size, n, phase in terms)
    chroma = (c1 + c2) / 2
    from_mid = ((l1 + l2) / 2 - 50) ** 2
    d_light = (l2 - l1) / (1 + 0.015 * from_mid / np.sqrt(20 + from_mid))
    d_chroma = (c2 - c1) / (1 + 0.045 * chroma)
    d_hue = 2 * np.sqrt(c1 * c2) * np.sin(turn / 2) / (1 + 0.015 * chroma * hue_weight)
    blue = -2 * vividness(chroma) * np.sin(np.radians(60) * np.exp(-(((hue - 275) / 25) ** 2)))
    return np.asarray(np.sqrt(d_light**2 + d_chroma**2 + d_hue**2 + blue * d_chroma * d_hue))
