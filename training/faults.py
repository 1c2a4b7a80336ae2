"""What happens to a picture after the camera: noise, compression, bars and masks."""

import numpy as np
from numba import njit
from numpy.random import randint, random

from streamcc.core.color.spaces import Array
from training.compose import SIDE

_NOISE = np.random.default_rng(0).standard_normal(1 << 17).astype(np.float32)


@njit(fastmath=True)
def degrade(rgb: Array, grain: float) -> None:
    """Noise, the texture that point sampling leaves, and compression's coarse, bleeding chroma."""
    noise = 0.015 * grain * random() ** 3
    texture = 0.12 * grain * random() ** 2
    step = (1 + 3 * random() ** 4) / 255
    bleed = 0.5 * random() ** 3
    at = randint(len(_NOISE) - 4 * len(rgb))
    last_u = last_v = 0.0
    for i in range(len(rgb)):
        gain = (
            1
            if max(rgb[i, 0], rgb[i, 1], rgb[i, 2]) > 0.97
            else 1 + texture * _NOISE[at + 4 * i + 3]
        )
        r = gain * np.sqrt(rgb[i, 0]) + noise * _NOISE[at + 4 * i]
        g = gain * np.sqrt(rgb[i, 1]) + noise * _NOISE[at + 4 * i + 1]
        b = gain * np.sqrt(rgb[i, 2]) + noise * _NOISE[at + 4 * i + 2]
        y = 0.3 * r + 0.6 * g + 0.1 * b
        last_u = b - y + bleed * (last_u - b + y)
        last_v = r - y + bleed * (last_v - r + y)
        r = y + np.rint(last_v / step) * step
        b = y + np.rint(last_u / step) * step
        g = (y - 0.3 * r - 0.1 * b) / 0.6
        rgb[i, 0] = min(max(r, 0), 1) ** 2
        rgb[i, 1] = min(max(g, 0), 1) ** 2
        rgb[i, 2] = min(max(b, 0), 1) ** 2


@njit(fastmath=True)
def mask(image: Array) -> None:
    bar = randint(2, 16)
    kind = random()
    if kind < 0.03:
        image[:bar] = image[SIDE - bar :] = 0
    elif kind < 0.06:
        image[:, :bar] = image[:, SIDE - bar :] = 0
    elif kind < 0.12:
        y, x = randint(SIDE - 8), randint(SIDE - 8)
        image[y : y + randint(8, 40), x : x + randint(8, 40)] = 0
