"""A random camera, lamp, white balance and picture style for each training sample."""

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.core.color.spaces import PRIMARIES_TO_XYZ, SRGB_TO_XYZ, Array
from streamcc.estimators.learned.features import (
    CHANNELS,
    LINEAR_UNKNOWN,
    LINEAR_WITH_MATRIX,
    RENDERED,
    network_input,
)
from training.cameras import PRESET_MIREDS, Simulation
from training.compose import GRAPHIC, PHOTO, SCENE, SIDE, Stock, compose
from training.scenes import Scenes

# How the camera was balanced, and each one's share of the samples.
CASES = ("correct", "daylight", "preset", "mild", "cast after", "strange", "raw", "raw, no matrix")
CORRECT, DAYLIGHT, PRESET, MILD, CAST_AFTER, STRANGE, RAW, RAW_NO_MATRIX = range(len(CASES))
SHARES = (0.17, 0.13, 0.21, 0.12, 0.14, 0.09, 0.09, 0.05)

_XYZ_TO_WIDE = np.linalg.inv(PRIMARIES_TO_XYZ["bt2020"])
_DAYLIGHT_PRESET = int(np.abs(PRESET_MIREDS - 1e6 / 5500).argmin())
_NOISE = np.random.default_rng(0).standard_normal(1 << 17).astype(np.float32)
_STEPS = 256


@njit(fastmath=True)
def _transform(rgb: Array, matrix: Array) -> None:
    """Mix the channels, and clip them."""
    m, low, high = matrix.astype(np.float32), np.float32(0), np.float32(1)
    for i in range(len(rgb)):
        r, g, b = rgb[i, 0], rgb[i, 1], rgb[i, 2]
        for c in range(3):
            rgb[i, c] = min(max(m[c, 0] * r + m[c, 1] * g + m[c, 2] * b, low), high)


@njit(fastmath=True)
def _cast(spread: float) -> Array:
    warm, green = normal(0, spread), normal(0, 0.45 * spread)
    return np.exp(np.array([warm * uniform(0.6, 1.1), green, -warm * uniform(0.8, 1.3)]))


@njit(fastmath=True)
def _strange_cast() -> Array:
    """Green or magenta, as from a cheap LED or a tube; now and then, any hue."""
    size, turn = uniform(0.15, 0.75), normal(0, 0.45) if random() < 0.8 else uniform(-1.6, 1.6)
    warm, green = size * np.sin(turn), size * np.cos(turn) * (1 if random() < 0.5 else -1)
    return np.exp(np.array([0.71 * warm - 0.41 * green, 0.82 * green, -0.71 * warm - 0.41 * green]))


@njit(fastmath=True)
def _infrared(to_raw: Array) -> Array:
    """With no filter, every channel also sees infrared, which reds and leaves reflect most."""
    seen = np.array([1.0, uniform(0.3, 0.7), uniform(0.4, 1.0)]) * uniform(0.1, 0.9)
    leaves = uniform(0, 0.8)
    return to_raw + to_raw[1].sum() * np.outer(seen, np.array([0.6, 0.4 + leaves, -leaves]))


@njit(fastmath=True)
def _expose(rgb: Array, to_raw: Array, level: float) -> Array:
    sample = np.maximum(rgb[::13].astype(np.float64) @ to_raw.T, 0.0)
    return to_raw * level / (np.percentile(sample, 97) + 1e-6)


@njit(fastmath=True)
def _tone_curve(rgb: Array, light: Array) -> None:
    """A contrast curve, on each channel or on the brightest. The label is a light gray's cast."""
    power, shoulder, lift = uniform(0.85, 1.45), uniform(0, 1.5), uniform(-0.002, 0.006)
    curve = np.linspace(0, 1 + 1 / _STEPS, _STEPS + 2) ** (2 * power)
    curve = np.maximum(curve * (1 + shoulder) / (1 + shoulder * curve) * (1 - lift) + lift, 0.0)
    by_channel = random() < 0.65
    gray = (0.3 * light / light.mean()).astype(np.float32)
    for pixels in (rgb, np.minimum(gray, np.float32(1)).reshape(1, 3)):
        for i in range(len(pixels)):
            peak = max(pixels[i, 0], pixels[i, 1], pixels[i, 2], 1e-9)
            for c in range(3):
                position = np.sqrt(pixels[i, c] if by_channel else peak) * _STEPS
                k = int(position)
                value = curve[k] + (position - k) * (curve[k + 1] - curve[k])
                pixels[i, c] = value if by_channel else value * pixels[i, c] / peak
    light[:] = pixels[0]


@njit(fastmath=True)
def _degrade(rgb: Array, grain: float) -> None:
    """Noise, the texture that point sampling leaves, and compression's coarse, bleeding chroma."""
    noise, texture = 0.015 * grain * random() ** 3, 0.12 * grain * random() ** 2
    step, bleed = (1 + 3 * random() ** 4) / 255, 0.5 * random() ** 3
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
        last_u, last_v = b - y + bleed * (last_u - b + y), r - y + bleed * (last_v - r + y)
        r, b = y + np.rint(last_v / step) * step, y + np.rint(last_u / step) * step
        g = (y - 0.3 * r - 0.1 * b) / 0.6
        rgb[i, 0] = min(max(r, 0), 1) ** 2
        rgb[i, 1] = min(max(g, 0), 1) ** 2
        rgb[i, 2] = min(max(b, 0), 1) ** 2


@njit(fastmath=True)
def _mask(image: Array) -> None:
    bar, kind = randint(2, 16), random()
    if kind < 0.03:
        image[:bar] = image[SIDE - bar :] = 0
    elif kind < 0.06:
        image[:, :bar] = image[:, SIDE - bar :] = 0
    elif kind < 0.12:
        y, x = randint(SIDE - 8), randint(SIDE - 8)
        image[y : y + randint(8, 40), x : x + randint(8, 40)] = 0


@njit(fastmath=True)
def _camera(scenes: Scenes, index: int, sim: Simulation, plain: bool) -> tuple[Array, ...]:
    """Surface to raw, balanced raw to sRGB, raw to XYZ, and the raw white of each preset."""
    if plain or random() < 0.55:
        to_srgb, xyz_to_raw = scenes.raw_to_srgb[index], scenes.xyz_to_raw[index]
        to_raw = np.diag(scenes.light_raw[index]) @ np.linalg.inv(to_srgb)
        return to_raw, to_srgb, np.linalg.inv(xyz_to_raw), sim.preset_xyz @ xyz_to_raw.T
    camera = randint(len(sim.raw_to_srgb))
    to_raw = sim.srgb_to_raw[camera, randint(sim.srgb_to_raw.shape[1])].copy()
    return to_raw, sim.raw_to_srgb[camera], sim.raw_to_xyz[camera], sim.preset_raw[camera]


@njit(fastmath=True)
def _shoot(
    rgb: Array, scenes: Scenes, index: int, sim: Simulation, case: int, plain: bool
) -> tuple[Array, Array, int]:
    """Photograph surface colours in place; return the light, the working matrix and the kind."""
    to_raw, to_srgb, to_xyz, presets = _camera(scenes, index, sim, plain)
    light = to_raw.sum(1)
    if case == RAW or (case == RAW_NO_MATRIX and (plain or random() < 0.7)):
        _transform(rgb, _expose(rgb, to_raw, uniform(0.2, 1.0)))
        if case == RAW_NO_MATRIX:
            working = _XYZ_TO_WIDE @ SRGB_TO_XYZ
            return working @ light, working, LINEAR_UNKNOWN
        working = _XYZ_TO_WIDE @ to_xyz @ np.diag(_cast(0.0 if plain else 0.04))
        return working @ light, working, LINEAR_WITH_MATRIX

    white = light
    if case == DAYLIGHT:
        white = presets[_DAYLIGHT_PRESET] * _cast(0.0 if plain else 0.05)
    elif case == PRESET or (case == RAW_NO_MATRIX and random() < 0.6):
        white = presets[randint(6, 56)] * _cast(0.0 if plain else 0.06)
    elif case == MILD:
        white = light * _cast(0.11)
    elif case == STRANGE and random() < 0.15:
        to_raw = _infrared(to_raw)
        light = to_raw.sum(1)
    elif case == STRANGE:
        white = light / _strange_cast()
    level = 0.9 if plain else np.exp(uniform(-1.5, 0.6) if random() < 0.3 else normal(-0.15, 0.2))
    _transform(rgb, _expose(rgb, np.diag(1 / white) @ to_raw, level))
    saturation = 1.0 if plain else np.exp(normal(0.03, 0.15))
    style = saturation * np.eye(3) + (1 - saturation) * SRGB_TO_XYZ[1]
    if not plain:
        twist = normal(0, 0.035, (3, 3))
        style += twist - np.diag(twist.sum(1))
    _transform(rgb, style @ to_srgb)
    light = style @ to_srgb @ (light / white)
    light = np.maximum(light, 0.02 * light.max())
    if case == RAW_NO_MATRIX:
        working = _XYZ_TO_WIDE @ SRGB_TO_XYZ
        return working @ light, working, LINEAR_UNKNOWN
    if not plain and random() < 0.65:
        _tone_curve(rgb, light)
    if case == CAST_AFTER:
        light = light * _recast(rgb, _cast(0.36), np.eye(3))
    return light, np.eye(3), RENDERED


@njit(fastmath=True)
def _recast(rgb: Array, gains: Array, to_srgb: Array) -> Array:
    """Put gains on a finished picture, in the space that `to_srgb` leads from; return its light."""
    gains = gains / (gains.max() if random() < 0.6 else gains[1])
    matrix = to_srgb @ np.diag(gains) @ np.linalg.inv(to_srgb)
    _transform(rgb, matrix)
    return matrix.sum(1)


@njit(fastmath=True)
def _retouch(rgb: Array, sim: Simulation, case: int, plain: bool) -> Array:
    """A photograph as it is, or with a cast put on it; return the light."""
    gains = np.ones(3)
    if case == STRANGE:
        gains = _strange_cast()
    elif case != CORRECT:
        gains = _cast(0.13 if case == MILD else 0.36)
    if not plain and random() < 0.5:
        _transform(rgb, np.eye(3) * uniform(0.4, 1.3))
    if plain or random() < 0.6:
        return _recast(rgb, gains, np.eye(3))
    return _recast(rgb, gains**0.8, sim.raw_to_srgb[randint(len(sim.raw_to_srgb))])


@njit
def seed(value: int) -> None:
    """numba keeps a generator of its own."""
    np.random.seed(value)


@njit(fastmath=True)
def render(
    stock: Stock, sim: Simulation, contents: Array, indices: Array, cases: Array, plain: bool
) -> tuple[Array, Array, Array]:
    """Features, context (first guess and kind of input) and true light for each sample."""
    features = np.empty((len(indices), SIDE * SIDE * CHANNELS), np.float32)
    context = np.zeros((len(indices), 5), np.float32)
    lights = np.empty((len(indices), 3), np.float32)
    for i, index in enumerate(indices):
        content, case, working, kind = contents[i], cases[i], np.eye(3), RENDERED
        as_shot = content == PHOTO and case < RAW and (plain or random() < 0.6)
        image = compose(stock, content, index, 1.0 if as_shot else uniform(1.0, 1.25), plain)
        rgb, light = image.reshape(-1, 3), np.ones(3)
        if as_shot:
            light = _retouch(rgb, sim, case, plain)
        elif content != GRAPHIC:
            camera = index if content == SCENE else randint(len(stock.scenes.light_raw))
            light, working, kind = _shoot(rgb, stock.scenes, camera, sim, case, plain)
        if not plain:
            if kind == RENDERED and random() < 0.6:
                _degrade(rgb, 0.1 if content == GRAPHIC else 1.0)
            _mask(image)
        lights[i] = np.maximum(light, 0.02 * light.max())
        guess = network_input(image.reshape(-1), working, features[i])
        context[i, 0], context[i, 1], context[i, 2 + kind] = guess[0], guess[1], 1
    return features, context, lights
