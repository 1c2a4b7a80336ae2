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
def _smear(plane: Array, carry: float) -> None:
    """Blur along each row, there and back."""
    for row in plane:
        for x in range(1, SIDE):
            row[x] += carry * (row[x - 1] - row[x])
        for x in range(SIDE - 2, -1, -1):
            row[x] += carry * (row[x + 1] - row[x])


@njit(fastmath=True)
def blur_chroma(image: Array) -> None:
    """As a codec does, which leaves fine detail gray under any cast.

    The photographs were compressed before their cast, so their fine detail shows the light. Without
    this, the network would rely on that, and take compressed footage to be right already.
    """
    carry = 0.1 + 0.55 * random()  # of each pixel's chroma into the next
    roots = np.sqrt(image)
    luma = 0.3 * roots[:, :, 0] + 0.6 * roots[:, :, 1] + 0.1 * roots[:, :, 2]
    red = roots[:, :, 0] - luma
    blue = roots[:, :, 2] - luma
    for plane in (red, blue):
        _smear(plane, carry)
        _smear(plane.T, carry)
    for y in range(SIDE):
        for x in range(SIDE):
            green = -(0.3 * red[y, x] + 0.1 * blue[y, x]) / 0.6
            for channel, chroma in enumerate((red[y, x], green, blue[y, x])):
                image[y, x, channel] = min(max(luma[y, x] + chroma, 0.0), 1.0) ** 2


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
