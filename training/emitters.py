"""Things in a finished picture that shine by their own light, and so say nothing of the room's."""

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.core.color.spaces import Array
from training.compose import GRAPHIC, SIDE, Stock, compose


@njit(fastmath=True)
def television(stock: Stock, image: Array) -> None:
    """A large screen that shows a photograph or a graphic, often in one strong colour."""
    shown = compose(stock, GRAPHIC, randint(len(stock.pictures)), False)
    tint = np.exp(normal(0, 0.9 if random() < 0.5 else 0.15, 3))
    tint *= uniform(0.5, 1.3) / tint.max()
    width = randint(14, 36)
    height = randint(14, 36)
    top = randint(0, SIDE - height)
    left = randint(0, SIDE - width)
    for y in range(height):
        for x in range(width):
            pixel = shown[y * SIDE // height, x * SIDE // width]
            for c in range(3):
                image[top + y, left + x, c] = min(pixel[c] * tint[c], 1.0)


@njit(fastmath=True)
def signal(image: Array) -> None:
    """A coloured lamp with a halo: a traffic light, a neon sign, an indicator."""
    color = np.exp(normal(0, 1.5, 3))
    color *= uniform(0.6, 2.0) / color.max()
    centre_y = uniform(0, SIDE)
    centre_x = uniform(0, SIDE)
    radius = uniform(2, 11)
    for y in range(SIDE):
        for x in range(SIDE):
            glow = np.exp(-((y - centre_y) ** 2 + (x - centre_x) ** 2) / radius**2)
            for c in range(3):
                root = np.sqrt(image[y, x, c]) + glow * np.sqrt(color[c])
                image[y, x, c] = min(root * root, 1.0)
