"""New scenes from old: crops, collages and objects that the photographs lack."""

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.color.spaces import Array
from training.scenes import Scenes

SIDE = 64


@njit(fastmath=True)
def _mirror(position: float) -> float:
    position = abs(position)
    return max(0.0, min(position, 2 * (SIDE - 1.001) - position))


@njit(fastmath=True)
def _crop(scenes: Scenes, index: int, scale: float, srgb: Array, left: int) -> None:
    source, m = scenes.balanced_raw[index], scenes.raw_to_srgb[index]
    scale_x, scale_y = scale * uniform(0.8, 1.1), scale * uniform(0.75, 1.1)
    x0, y0 = random() * SIDE * (1 - scale_x), random() * SIDE * (1 - scale_y)
    flip, turn, nearest = random() < 0.5, random() < 0.12, random() < 0.5 and scale > 0.7
    upside_down = random() < 0.05
    gain = 0.2 / (source[::4, ::4].mean() + 1e-6) * uniform(0.7, 1.4)
    for y in range(SIDE):
        for x in range(left, SIDE):
            u = _mirror(x0 + scale_x * (SIDE - 1 - x if flip else x))
            v = _mirror(y0 + scale_y * (SIDE - 1 - y if upside_down else y))
            if turn:
                u, v = v, u
            i, j = int(v), int(u)
            a, b = (0.0, 0.0) if nearest else (v - i, u - j)
            w0, w1, w2, w3 = (1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b
            srgb[y, x, 0] = srgb[y, x, 1] = srgb[y, x, 2] = 0
            for c in range(3):
                value = w0 * source[i, j, c] + w1 * source[i, j + 1, c]
                value = gain * (value + w2 * source[i + 1, j, c] + w3 * source[i + 1, j + 1, c])
                for k in range(3):
                    srgb[y, x, k] += m[k, c] * value


@njit(fastmath=True)
def _surface(surface_srgb: Array) -> Array:
    kind = random()
    if kind < 0.3:  # skin, from pale to dark
        depth = uniform(0.6, 1.5)
        ratios = np.array([1.0, uniform(0.53, 0.62) ** depth, uniform(0.36, 0.48) ** depth])
        return ratios * uniform(0.3, 0.7) / depth**2
    if kind < 0.45:
        return np.full(3, uniform(0.03, 0.9))
    return surface_srgb[randint(len(surface_srgb))] ** uniform(0.8, 1.4)


@njit(fastmath=True)
def _paint(srgb: Array, color: Array, shading: Array, radius: float) -> None:
    cx, cy = uniform(0, SIDE), uniform(0, SIDE)
    rx, ry = radius * uniform(0.6, 1.4), radius * uniform(0.6, 1.6)
    square, texture = random() < 0.5, random() ** 2
    slope_x, slope_y, gain = uniform(-0.3, 0.3), uniform(-0.3, 0.3), uniform(0.4, 1.2)
    mean = shading[::4, ::4, 1].mean() + 1e-6
    for y in range(max(0, int(cy - ry)), min(SIDE, int(cy + ry) + 1)):
        for x in range(max(0, int(cx - rx)), min(SIDE, int(cx + rx) + 1)):
            u, v = (x - cx) / rx, (y - cy) / ry
            if square or u * u + v * v < 1:
                detail = 1 - texture + texture * min(shading[y, x, 1] / mean, 2.5)
                level = gain * detail * max(1 + slope_x * u + slope_y * v, 0.1)
                for c in range(3):
                    srgb[y, x, c] = color[c] * level


@njit(fastmath=True)
def _wall(srgb: Array) -> None:
    """A room: smooth off-white walls that meet in a corner, above what is left of the scene."""
    yellow, green = abs(normal(0, 0.09)) - 0.02, normal(0, 0.015)
    paint = uniform(0.2, 0.7) * np.exp(np.array([0.5 * yellow, green, -yellow]))
    corner, shade = randint(SIDE), uniform(0.6, 1.0)
    cx, cy, falloff = uniform(0, SIDE), uniform(0, SIDE), uniform(0.2, 3) / SIDE**2
    skyline, next_change = 0, 0
    for x in range(SIDE):
        if x == next_change:
            skyline, next_change = randint(12, SIDE + 24), x + randint(6, 28)
        for y in range(min(skyline, SIDE)):
            level = (shade if x < corner else 1.0) / (1 + falloff * ((x - cx) ** 2 + (y - cy) ** 2))
            for c in range(3):
                srgb[y, x, c] = paint[c] * level


@njit(fastmath=True)
def _screen(scenes: Scenes, srgb: Array) -> None:
    """A monitor or a window: bright, and lit by a light of its own."""
    shown = np.empty_like(srgb)
    _crop(scenes, randint(len(scenes.light_raw)), uniform(0.1, 1.2), shown, 0)
    cool, green, blank = normal(0.1, 0.3), normal(0, 0.12), random()
    glow = uniform(1, 5) * np.exp(np.array([-cool, green, cool]))
    top, left, width = randint(-4, SIDE - 8), randint(-4, SIDE - 8), randint(8, 28)
    for y in range(max(top, 0), min(top + randint(8, 36), SIDE)):
        for x in range(max(left, 0), min(left + width, SIDE)):
            for c in range(3):
                srgb[y, x, c] = glow[c] * (0.2 * blank + (1 - blank) * shown[y, x, c])


@njit(fastmath=True)
def _uneven_tint(srgb: Array) -> None:
    """Lens shading or a second lamp: a tint that changes across the view, and averages to none."""
    red, blue, turn = normal(0, 0.08), normal(0, 0.08), uniform(0, 2 * np.pi)
    across, down = 2 * np.cos(turn) / SIDE, 2 * np.sin(turn) / SIDE
    for y in range(SIDE):
        for x in range(SIDE):
            place = (x - SIDE / 2) * across + (y - SIDE / 2) * down
            srgb[y, x, 0] *= 1 + red * place
            srgb[y, x, 2] *= 1 + blue * place


@njit(fastmath=True)
def compose(scenes: Scenes, index: int, surface_srgb: Array, plain: bool, srgb: Array) -> None:
    """Fill `srgb` with linear surface colours under white light, built around one scene."""
    count = len(scenes.light_raw)
    close_up = random() < 0.05
    _crop(
        scenes,
        index,
        1.0 if plain else uniform(0.1, 0.4) if close_up else uniform(0.55, 1.2),
        srgb,
        0,
    )
    if plain:
        return
    if random() < 0.2:
        _crop(scenes, randint(count), uniform(0.6, 1.3), srgb, randint(16, 48))
    if random() < 0.1:
        _wall(srgb)
    if random() < 0.1:
        _screen(scenes, srgb)
    if random() < 0.45:
        for _ in range(randint(1, 6)):
            shading = scenes.balanced_raw[randint(count)]
            _paint(srgb, _surface(surface_srgb), shading, 3 + 26 * random() ** 2.5)
    if random() < 0.15:
        _uneven_tint(srgb)
    if random() < 0.02:  # one surface fills the view, so the confidence must fall
        _paint(srgb, _surface(surface_srgb), scenes.balanced_raw[randint(count)], 150.0)
