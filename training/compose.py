"""New scenes from old: crops, collages and objects that the photographs lack."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import decode
from training.scenes import Scenes

SIDE = 64
SCENE, PHOTO, PORTRAIT, PATCHES, GRAPHIC = range(5)
_LINEAR = decode(np.arange(1021) / 1020, "srgb").astype(np.float32)


class Stock(NamedTuple):
    scenes: Scenes
    pictures: Array  # photographs and graphics in 8-bit sRGB
    clothes: Array  # which of them show clothes
    surface_srgb: Array
    skin_srgb: Array


@njit(fastmath=True)
def _taps(size: int, scale: float, flip: bool, whole: bool) -> tuple[Array, Array]:
    """Where each row or column comes from, mirrored at the edges, and the next one's share."""
    step, start = scale * size / SIDE, random() * size * (1 - scale)
    at = np.abs(start + step * (np.arange(SIDE) + 0.5) - 0.5)
    at = np.maximum(np.minimum(at, 2 * (size - 1.001) - at), 0)
    at = at[::-1].copy() if flip else at
    first = at.astype(np.int64)
    return first, ((at - first) * (0.0 if whole else 1.0)).astype(np.float32)


@njit(fastmath=True)
def _resample(source: Array, scale: float, plain: bool) -> Array:
    """A random part of a picture, `scale` times as wide; or, if `plain`, all of it."""
    vary, result = not plain, np.empty((SIDE, SIDE, 3), np.float32)
    whole = vary and random() < 0.4 and scale > 0.7
    across = scale * uniform(0.8, 1.1) if vary else 1.0
    down = scale * uniform(0.75, 1.1) if vary else 1.0
    xs, rights = _taps(len(source), across, vary and random() < 0.5, whole)
    ys, lowers = _taps(len(source), down, vary and random() < 0.04, whole)
    for y in range(SIDE):
        upper, lower, a = source[ys[y]], source[ys[y] + 1], lowers[y]
        for x in range(SIDE):
            j, b = xs[x], rights[x]
            for c in range(3):
                p, q = np.float32(upper[j, c]), np.float32(upper[j + 1, c])
                r, s = np.float32(lower[j, c]), np.float32(lower[j + 1, c])
                top = p + b * (q - p)
                result[y, x, c] = top + a * (r + b * (s - r) - top)
    return result.transpose(1, 0, 2).copy() if vary and random() < 0.08 else result


@njit(fastmath=True)
def _crop(scenes: Scenes, index: int, scale: float, plain: bool = False) -> Array:
    rgb = _resample(scenes.balanced_raw[index], scale, plain)
    gain = 0.2 / (rgb[::4, ::4].mean() + 1e-6) * uniform(0.7, 1.4)
    m = (gain * scenes.raw_to_srgb[index]).astype(np.float32)
    for pixel in rgb.reshape(-1, 3):
        r, g, b = pixel[0], pixel[1], pixel[2]
        for c in range(3):
            pixel[c] = m[c, 0] * r + m[c, 1] * g + m[c, 2] * b
    return rgb


@njit(fastmath=True)
def _picture(stock: Stock, index: int, scale: float, contrast: float, plain: bool) -> Array:
    """An 8-bit picture in linear light, with a camera's `contrast` taken out."""
    rgb, curve = _resample(stock.pictures[index], scale, plain), _LINEAR ** np.float32(1 / contrast)
    values = rgb.reshape(-1)
    for i in range(len(values)):
        values[i] = curve[int(values[i] * 4 + 0.5)]
    return rgb


@njit(fastmath=True)
def _surface(stock: Stock) -> Array:
    kind = random()
    if kind < 0.2:
        return stock.skin_srgb[randint(len(stock.skin_srgb))] ** uniform(0.9, 1.3)
    if kind < 0.38:
        return np.full(3, uniform(0.03, 0.9))
    return stock.surface_srgb[randint(len(stock.surface_srgb))] ** uniform(0.8, 1.4)


@njit(fastmath=True)
def _paste(srgb: Array, part: Array, cx: float, cy: float, rx: float, ry: float) -> None:
    """An oval of `part`, scaled to these radii."""
    for y in range(max(0, int(cy - ry)), min(SIDE, int(cy + ry) + 1)):
        for x in range(max(0, int(cx - rx)), min(SIDE, int(cx + rx) + 1)):
            u, v = (x - cx) / rx, (y - cy) / ry
            if u * u + v * v < 1:
                for c in range(3):
                    srgb[y, x, c] = part[int(32 + 31 * v), int(32 + 28 * u), c]


@njit(fastmath=True)
def _person(stock: Stock, index: int, srgb: Array) -> None:
    """A photographed face in a measured skin colour, which removes whatever cast it had."""
    face = _picture(stock, index, 1.0, uniform(1.0, 1.3), True)
    skin = stock.skin_srgb[int(len(stock.skin_srgb) * random() ** 1.5)]  # the sample is pale
    level = uniform(0.5, 1.3)
    for c in range(3):
        face[:, :, c] *= level * skin[c] / (face[24:48:2, 18:46:2, c].mean() + 1e-3)
    radius = 7 + 36 * random() ** 2
    cx, cy = normal(32, 8), normal(28, 5)
    shirt = _picture(stock, stock.clothes[randint(len(stock.clothes))], 0.4, 1.1, False)
    _paste(srgb, shirt, cx, cy + 3.3 * radius, 2.2 * radius, 2.6 * radius)
    _paste(srgb, face, cx, cy, radius * uniform(0.6, 1.1), radius * 1.2)


@njit(fastmath=True)
def _patches(stock: Stock, srgb: Array) -> None:
    """Flat colours in rows on a gray ground, as on a chart."""
    ground, pitch, gap = uniform(0.02, 0.6), randint(5, 22), randint(3)
    left, top = randint(14), randint(14)
    srgb[:] = ground
    srgb[top : SIDE - top, left : SIDE - left] = uniform(0.01, ground)
    for y in range(top, SIDE - top - pitch + 1, pitch):
        for x in range(left, SIDE - left - pitch + 1, pitch):
            srgb[y + gap : y + pitch, x + gap : x + pitch] = _surface(stock)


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
    """A room: smooth walls that meet in a corner, above what is left of the scene."""
    yellow, green = abs(normal(0, 0.09)) - 0.02, normal(0, 0.015)
    if random() < 0.3:  # pink, green or blue paint
        yellow, green = normal(0, 0.4), normal(0, 0.3)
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
    shown = _crop(scenes, randint(len(scenes.light_raw)), uniform(0.1, 1.2))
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
def _clutter(stock: Stock, srgb: Array, odds: float) -> None:
    scenes, count = stock.scenes, len(stock.scenes.light_raw)
    if random() < 0.2 * odds:
        left = randint(16, 48)
        srgb[:, left:] = _crop(scenes, randint(count), uniform(0.6, 1.3))[:, left:]
    if random() < 0.12 * odds:
        _wall(srgb)
    if random() < 0.08 * odds:
        _screen(scenes, srgb)
    if random() < 0.4 * odds:
        for _ in range(randint(1, 6)):
            shading = scenes.balanced_raw[randint(count)]
            _paint(srgb, _surface(stock), shading, 3 + 30 * random() ** 2.5)
    if random() < 0.15 * odds:
        _uneven_tint(srgb)
    if random() < 0.02 * odds:  # one surface fills the view, so the confidence must fall
        _paint(srgb, _surface(stock), scenes.balanced_raw[randint(count)], 150.0)


@njit(fastmath=True)
def compose(stock: Stock, content: int, index: int, contrast: float, plain: bool) -> Array:
    """Linear colours under white light, built around one scene or picture."""
    scale = uniform(0.15, 0.5) if random() < 0.06 else uniform(0.55, 1.2)
    if content == GRAPHIC:
        return _picture(stock, index, uniform(0.6, 1.0), 1.0, plain or random() < 0.6)
    if content == PHOTO:
        whole = plain or random() < 0.1
        srgb = _picture(stock, index, min(scale + 0.15, 1.1), contrast, whole)
    else:
        scene = randint(len(stock.scenes.light_raw)) if content == PORTRAIT else index
        srgb = _crop(stock.scenes, scene, scale, plain)
    if content == PATCHES:
        _patches(stock, srgb)
    elif not plain:
        _clutter(stock, srgb, 0.3 if content == PHOTO else 1.0)
    if content == PORTRAIT:
        if random() < 0.5:
            _wall(srgb)
        _person(stock, index, srgb)
    return srgb
