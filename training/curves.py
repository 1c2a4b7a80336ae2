"""Tone curves as cameras apply them, from linear scene light to linear picture light.

A curve is a table over the square root of its input, which spends its entries on the shadows.
"""

import json
from pathlib import Path

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import decode

STEPS = 256
_INPUTS = np.linspace(0, 1 + 1 / STEPS, STEPS + 2) ** 2  # one beyond white, to interpolate at it


def measured(data: Path) -> Array:
    """The curves of the Raspberry Pi's cameras."""
    stored = json.loads((data / "cameras/raspberry-pi.json").read_text())["curves"]
    tables = []
    for points in stored.values():
        linear, codes = np.transpose(points) / 65535
        tables.append(decode(np.interp(_INPUTS, linear, codes), "srgb"))
    return np.array(tables)


@njit(fastmath=True)
def s_curve(contrast: float, shoulder: float) -> Array:
    """x^p (1 + k) / (1 + k x^p). With p = 1 and k = 0 it changes nothing."""
    power = _INPUTS**contrast
    return power * (1 + shoulder) / (1 + shoulder * power)


@njit(fastmath=True)
def random_curve(measured_curves: Array) -> Array:
    """None, as in a screen recording; a measured one; or anything from gentle to harsh."""
    kind = random()
    if kind < 0.28:
        return s_curve(1.0, 0.0)
    if kind < 0.38:
        return s_curve(uniform(0.9, 1.3), uniform(0.0, 0.8))
    if kind < 0.6:
        return measured_curves[randint(len(measured_curves))] ** np.exp(normal(0, 0.05))
    harshness = random()
    return s_curve(1.1 + 0.4 * harshness + normal(0, 0.08), 1.2 * 8.0**harshness)


@njit(fastmath=True)
def inverted(curve: Array) -> Array:
    """The curve that undoes this one."""
    return np.interp(_INPUTS, curve, _INPUTS)


@njit(fastmath=True, inline="always")
def look_up(curve: Array, value: float) -> float:
    """The curve at a value from 0 to 1."""
    position = np.sqrt(value) * STEPS
    index = int(position)
    return curve[index] + (position - index) * (curve[index + 1] - curve[index])


@njit(fastmath=True)
def by_channel(rgb: Array, curve: Array) -> None:
    """Bend each channel alone, as most cameras do."""
    values = rgb.reshape(-1)
    for i in range(len(values)):
        values[i] = look_up(curve, values[i])


@njit(fastmath=True)
def keeping_hue(rgb: Array, curve: Array) -> None:
    """Bend the largest and smallest channels, and keep the third in its place between them.

    The DNG specification's reference converter works this way.
    """
    for pixel in rgb:
        low = min(pixel[0], pixel[1], pixel[2])
        high = max(pixel[0], pixel[1], pixel[2])
        new_low = look_up(curve, low)
        stretch = (look_up(curve, high) - new_low) / (high - low + 1e-9)
        for c in range(3):
            pixel[c] = new_low + (pixel[c] - low) * stretch


@njit(fastmath=True)
def keeping_saturation(rgb: Array, curve: Array) -> None:
    """Scale all channels alike, as a phone's tone mapping does."""
    for pixel in rgb:
        high = max(pixel[0], pixel[1], pixel[2], 1e-9)
        gain = look_up(curve, high) / high
        for c in range(3):
            pixel[c] *= gain
