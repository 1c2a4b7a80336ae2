"""New scenes from old: crops, collages and objects that the photographs lack."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import decode
from training.scenes import Scenes

SIDE = 64
SCENE, PHOTO, PORTRAIT, PATCHES, GRAPHIC, SUBJECT, STUDIO, ROOM, TABLE = range(9)
_LINEAR = decode(np.arange(1021) / 1020, "srgb").astype(np.float32)


class Stock(NamedTuple):
    scenes: Scenes
    pictures: Array  # photographs and graphics in 8-bit sRGB
    clothes: Array  # which of them show clothes
    places: Array  # and which show places and things
    surface_srgb: Array
    skin_srgb: Array


@njit(fastmath=True)
def _taps(size: int, scale: float, flip: bool, whole: bool) -> tuple[Array, Array]:
    """Where each row or column comes from, mirrored at the edges, and the next one's share."""
    step = scale * size / SIDE
    start = random() * size * (1 - scale)
    at = np.abs(start + step * (np.arange(SIDE) + 0.5) - 0.5)
    at = np.maximum(np.minimum(at, 2 * (size - 1.001) - at), 0)
    at = at[::-1].copy() if flip else at
    first = at.astype(np.int64)
    return first, ((at - first) * (0.0 if whole else 1.0)).astype(np.float32)


@njit(fastmath=True)
def _resample(source: Array, scale: float, plain: bool) -> Array:
    """A random part of a picture, `scale` times as wide; or, if `plain`, all of it."""
    vary = not plain
    result = np.empty((SIDE, SIDE, 3), np.float32)
    whole = vary and random() < 0.4 and scale > 0.7
    across = scale * uniform(0.8, 1.1) if vary else 1.0
    down = scale * uniform(0.75, 1.1) if vary else 1.0
    xs, rights = _taps(len(source), across, vary and random() < 0.5, whole)
    ys, lowers = _taps(len(source), down, vary and random() < 0.04, whole)
    for y in range(SIDE):
        upper = source[ys[y]]
        lower = source[ys[y] + 1]
        a = lowers[y]
        for x in range(SIDE):
            j = xs[x]
            b = rights[x]
            for c in range(3):
                p = np.float32(upper[j, c])
                q = np.float32(upper[j + 1, c])
                r = np.float32(lower[j, c])
                s = np.float32(lower[j + 1, c])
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
    rgb = _resample(stock.pictures[index], scale, plain)
    curve = _LINEAR ** np.float32(1 / contrast)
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
            u = (x - cx) / rx
            v = (y - cy) / ry
            if u * u + v * v < 1:
                for c in range(3):
                    srgb[y, x, c] = part[int(32 + 31 * v), int(32 + 28 * u), c]


@njit(fastmath=True)
def _thing(stock: Stock) -> Array:
    """A part of an everyday photograph."""
    return _picture(stock, stock.places[randint(len(stock.places))], uniform(0.3, 0.9), 1.15, False)


@njit(fastmath=True)
def _person(stock: Stock, index: int, largest_radius: float, srgb: Array) -> None:
    """A photographed face in a measured skin colour, which removes whatever cast it had."""
    face = _picture(stock, index, 1.0, uniform(1.0, 1.3), True)
    skin = stock.skin_srgb[int(len(stock.skin_srgb) * random() ** 1.5)]  # the sample is pale
    level = uniform(0.5, 1.3)
    for c in range(3):
        face[:, :, c] *= level * skin[c] / (face[24:48:2, 18:46:2, c].mean() + 1e-3)
    radius = 5 + (largest_radius - 5) * random() ** 2
    cx = normal(32, 8)
    cy = normal(28, 5)
    shirt = _picture(stock, stock.clothes[randint(len(stock.clothes))], 0.4, 1.1, False)
    if random() < 0.25:  # a uniform, or something held
        shirt = _thing(stock)
    _paste(srgb, shirt, cx, cy + 3.3 * radius, 2.2 * radius, 2.6 * radius)
    _paste(srgb, face, cx, cy, radius * uniform(0.6, 1.1), radius * 1.2)


@njit(fastmath=True)
def _patches(stock: Stock, srgb: Array) -> None:
    """Flat colours in rows on a gray ground, as on a chart."""
    ground = uniform(0.02, 0.6)
    pitch = randint(5, 22)
    gap = randint(3)
    left = randint(14)
    top = randint(14)
    srgb[:] = ground
    srgb[top : SIDE - top, left : SIDE - left] = uniform(0.01, ground)
    for y in range(top, SIDE - top - pitch + 1, pitch):
        for x in range(left, SIDE - left - pitch + 1, pitch):
            srgb[y + gap : y + pitch, x + gap : x + pitch] = _surface(stock)


@njit(fastmath=True)
def _paint(srgb: Array, color: Array, shading: Array, radius: float) -> None:
    cx = uniform(0, SIDE)
    cy = uniform(0, SIDE)
    rx = radius * uniform(0.6, 1.4)
    ry = radius * uniform(0.6, 1.6)
    square = random() < 0.5
    texture = random() ** 2
    slope_x = uniform(-0.3, 0.3)
    slope_y = uniform(-0.3, 0.3)
    gain = uniform(0.4, 1.2)
    mean = shading[::4, ::4, 1].mean() + 1e-6
    for y in range(max(0, int(cy - ry)), min(SIDE, int(cy + ry) + 1)):
        for x in range(max(0, int(cx - rx)), min(SIDE, int(cx + rx) + 1)):
            u = (x - cx) / rx
            v = (y - cy) / ry
            if square or u * u + v * v < 1:
                detail = 1 - texture + texture * min(shading[y, x, 1] / mean, 2.5)
                level = gain * detail * max(1 + slope_x * u + slope_y * v, 0.1)
                for c in range(3):
                    srgb[y, x, c] = color[c] * level


@njit(fastmath=True)
def _wall(srgb: Array) -> None:
    """A room: smooth walls that meet in a corner, above what is left of the scene."""
    yellow = abs(normal(0, 0.09)) - 0.02
    green = normal(0, 0.015)
    if random() < 0.3:  # pink, green or blue paint
        yellow = normal(0, 0.4)
        green = normal(0, 0.3)
    paint = uniform(0.2, 0.7) * np.exp(np.array([0.5 * yellow, green, -yellow]))
    corner = randint(SIDE)
    shade = uniform(0.6, 1.0)
    cx = uniform(0, SIDE)
    cy = uniform(0, SIDE)
    falloff = uniform(0.2, 3) / SIDE**2
    skyline = 0
    next_change = 0
    for x in range(SIDE):
        if x == next_change:
            skyline = randint(12, SIDE + 24)
            next_change = x + randint(6, 28)
        for y in range(min(skyline, SIDE)):
            level = (shade if x < corner else 1.0) / (1 + falloff * ((x - cx) ** 2 + (y - cy) ** 2))
            for c in range(3):
                srgb[y, x, c] = paint[c] * level


@njit(fastmath=True)
def _fill(stock: Stock, srgb: Array, color: Array, texture: float) -> None:
    """One unevenly lit surface, with so much of some scene's pattern of brightness."""
    pattern = stock.scenes.balanced_raw[randint(len(stock.scenes.light_raw))]
    mean = pattern[::4, ::4, 1].mean() + 1e-6
    cx = uniform(0, SIDE)
    cy = uniform(0, SIDE)
    falloff = 4 * random() ** 2 / SIDE**2
    for y in range(SIDE):
        for x in range(SIDE):
            detail = 1 - texture + texture * min(pattern[y, x, 1] / mean, 2.0)
            level = detail / (1 + falloff * ((x - cx) ** 2 + (y - cy) ** 2))
            for c in range(3):
                srgb[y, x, c] = color[c] * level


@njit(fastmath=True)
def _sheen(srgb: Array) -> None:
    """A lamp's reflection in gloss, which has the lamp's own colour."""
    cx = uniform(0, SIDE)
    cy = uniform(0, SIDE)
    rx = uniform(2, 12)
    ry = uniform(2, 16)
    brightness = np.exp(uniform(-2, 0.7))
    for y in range(SIDE):
        for x in range(SIDE):
            distance = ((x - cx) / rx) ** 2 + ((y - cy) / ry) ** 2
            for c in range(3):
                srgb[y, x, c] += brightness / (1 + distance) ** 2


@njit(fastmath=True)
def _strong_paint() -> Array:
    """Any hue. Builders favour turquoise, blue and green, and few lamps have those colours."""
    hue = normal(3.0, 0.55) if random() < 0.65 else uniform(0, 2 * np.pi)  # radians from red
    log_rgb = uniform(0.3, 1.1) * np.cos(hue - np.array([0, 2, 4]) * np.pi / 3)
    return uniform(0.3, 0.75) * np.exp(log_rgb - log_rgb.max())


@njit(fastmath=True)
def _studio(stock: Stock, index: int, srgb: Array) -> None:
    """A person before a green or blue screen, or before coloured paper."""
    kind = random()
    if kind < 0.45:
        backdrop = np.array([0.25 * random() ** 1.5, 1.0, uniform(0.02, 0.3)])
    elif kind < 0.75:
        backdrop = np.array([0.2 * random() ** 1.5, uniform(0.08, 0.5), 1.0])
    else:
        backdrop = _strong_paint() ** uniform(1, 2)
    _fill(stock, srgb, backdrop * uniform(0.2, 0.8) / backdrop.max(), 0.2 * random() ** 3)
    _person(stock, index, 20.0, srgb)
    if random() < 0.4:
        _paste(srgb, _thing(stock), uniform(8, 56), uniform(44, 64), uniform(5, 14), uniform(5, 14))


@njit(fastmath=True)
def _painted_room(stock: Stock, index: int, srgb: Array) -> None:
    """Strongly coloured walls and doors, over a floor and furniture that are not."""
    paint = _strong_paint()
    floor = srgb.copy()
    if random() < 0.6:
        _fill(stock, floor, uniform(0.1, 0.5) * np.array([1, 0.85, 0.7]) ** random(), 0.2)
    _fill(stock, srgb, paint, 0.25 * random() ** 2)
    for _ in range(randint(4)):  # doors, and corners where the paint lights itself
        left = randint(SIDE)
        deeper = (paint / paint.max()) ** uniform(0, 1.2) * uniform(0.3, 1.1)
        srgb[:, left : left + randint(2, 20)] *= deeper.astype(np.float32)
    top = randint(36, 62)
    left = max(randint(-20, 24), 0)
    right = randint(40, 90)
    srgb[top:, left:right] = floor[top:, left:right]
    for _ in range(randint(4)):
        _paste(srgb, _thing(stock), uniform(0, 64), uniform(10, 60), uniform(2, 20), uniform(2, 9))
    if random() < 0.6:
        _sheen(srgb)
    if random() < 0.3:
        _person(stock, index, 14.0, srgb)


@njit(fastmath=True)
def _table(stock: Stock, srgb: Array) -> None:
    """Things on wood, card or cloth, as a robot's wrist or an overhead camera sees them."""
    around = srgb.copy()
    wood = np.array([1, uniform(0.6, 0.85), uniform(0.25, 0.5)]) ** uniform(0.6, 1.5)
    top = wood * uniform(0.2, 0.7) if random() < 0.7 else _surface(stock)
    _fill(stock, srgb, top, 0.3 * random())
    edge = randint(20)
    srgb[:, :edge] = around[:, :edge]
    for _ in range(randint(2, 8)):
        shading = stock.scenes.balanced_raw[randint(len(stock.scenes.light_raw))]
        _paint(srgb, _surface(stock), shading, 2 + 12 * random() ** 2)
    if random() < 0.5:
        _paste(srgb, _thing(stock), uniform(0, 64), uniform(0, 64), uniform(4, 16), uniform(4, 16))
    if random() < 0.4:
        _sheen(srgb)


@njit(fastmath=True)
def _screen(scenes: Scenes, srgb: Array) -> None:
    """A monitor or a window: bright, and lit by a light of its own."""
    shown = _crop(scenes, randint(len(scenes.light_raw)), uniform(0.1, 1.2))
    cool = normal(0.1, 0.3)
    green = normal(0, 0.12)
    blank = random()
    glow = uniform(1, 5) * np.exp(np.array([-cool, green, cool]))
    top = randint(-4, SIDE - 8)
    left = randint(-4, SIDE - 8)
    width = randint(8, 28)
    for y in range(max(top, 0), min(top + randint(8, 36), SIDE)):
        for x in range(max(left, 0), min(left + width, SIDE)):
            for c in range(3):
                srgb[y, x, c] = glow[c] * (0.2 * blank + (1 - blank) * shown[y, x, c])


@njit(fastmath=True)
def _uneven_tint(srgb: Array) -> None:
    """Lens shading or a second lamp: a tint that changes across the view, and averages to none."""
    red = normal(0, 0.08)
    blue = normal(0, 0.08)
    turn = uniform(0, 2 * np.pi)
    across = 2 * np.cos(turn) / SIDE
    down = 2 * np.sin(turn) / SIDE
    for y in range(SIDE):
        for x in range(SIDE):
            place = (x - SIDE / 2) * across + (y - SIDE / 2) * down
            srgb[y, x, 0] *= 1 + red * place
            srgb[y, x, 2] *= 1 + blue * place


@njit(fastmath=True)
def _clutter(stock: Stock, srgb: Array, odds: float) -> None:
    scenes = stock.scenes
    count = len(stock.scenes.light_raw)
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
def compose(stock: Stock, content: int, index: int, plain: bool) -> Array:
    """Linear colours under white light, built around one scene or picture.

    A photograph, a drawn subject or a graphic keeps the tone curve that it came with.
    """
    scale = uniform(0.15, 0.5) if random() < 0.06 else uniform(0.55, 1.2)
    if content in (GRAPHIC, SUBJECT):
        return _picture(stock, index, uniform(0.6, 1.0), 1.0, plain or random() < 0.6)
    if content == PHOTO:
        whole = plain or random() < 0.15
        srgb = _picture(stock, index, min(scale + 0.15, 1.1), 1.0, whole)
    else:
        scene = index if content in (SCENE, PATCHES) else randint(len(stock.scenes.light_raw))
        srgb = _crop(stock.scenes, scene, scale, plain)
    if content == PATCHES:
        _patches(stock, srgb)
    elif content == STUDIO:
        _studio(stock, index, srgb)
    elif content == ROOM:
        _painted_room(stock, index, srgb)
    elif content == TABLE:
        _table(stock, srgb)
    elif not plain:
        _clutter(stock, srgb, 0.25 if content == PHOTO else 0.8)
    if content == PORTRAIT:
        if random() < 0.5:
            _wall(srgb)
        _person(stock, index, 43.0, srgb)
    return srgb
