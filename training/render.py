"""A random camera, lamp, white balance and picture style for each training sample."""

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.color.spaces import PRIMARIES_TO_XYZ, SRGB_TO_XYZ, Array
from streamcc.estimators.features import (
    CHANNELS,
    LINEAR_UNKNOWN,
    LINEAR_WITH_MATRIX,
    RENDERED,
    network_input,
)
from training.cameras import PRESET_MIREDS, Simulation
from training.compose import SIDE, compose
from training.scenes import Scenes

# How the camera was balanced, and each one's share of the samples.
CASES = ("correct", "daylight", "preset", "nearly", "cast after", "raw", "raw, no matrix")
CORRECT, DAYLIGHT, PRESET, NEARLY, CAST_AFTER, RAW, RAW_NO_MATRIX = range(len(CASES))
SHARES = (0.25, 0.15, 0.26, 0.05, 0.16, 0.08, 0.05)

_XYZ_TO_WIDE = np.linalg.inv(PRIMARIES_TO_XYZ["bt2020"])
_DAYLIGHT_PRESET = int(np.abs(PRESET_MIREDS - 1e6 / 5500).argmin())
_NOISE = np.random.default_rng(0).standard_normal(1 << 17).astype(np.float32)
_STEPS = 256


@njit(fastmath=True)
def _transform(rgb: Array, m: Array, low: float, high: float) -> None:
    for i in range(len(rgb)):
        r, g, b = rgb[i, 0], rgb[i, 1], rgb[i, 2]
        for c in range(3):
            rgb[i, c] = min(max(m[c, 0] * r + m[c, 1] * g + m[c, 2] * b, low), high)


@njit(fastmath=True)
def _cast(spread: float) -> Array:
    warm, green = normal(0, spread), normal(0, 0.45 * spread)
    return np.exp(np.array([warm * uniform(0.6, 1.1), green, -warm * uniform(0.8, 1.3)]))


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
def _degrade(rgb: Array) -> None:
    """Noise, the texture that point sampling leaves, and compression's coarse, bleeding chroma."""
    noise, texture = 0.015 * random() ** 3, 0.12 * random() ** 2
    step, bleed = (1 + 3 * random() ** 4) / 255, 0.5 * random() ** 3
    at = randint(len(_NOISE) - 4 * len(rgb))
    last_u = last_v = 0.0
    for i in range(len(rgb)):
        gain = 1 if rgb[i].max() > 0.97 else 1 + texture * _NOISE[at + 4 * i + 3]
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
        _transform(rgb, _expose(rgb, to_raw, uniform(0.2, 1.0)), 0.0, 1.0)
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
    elif case == NEARLY:
        white = light * _cast(0.1)
    level = 0.9 if plain else np.exp(uniform(-1.5, 0.6) if random() < 0.3 else normal(-0.15, 0.2))
    _transform(rgb, _expose(rgb, np.diag(1 / white) @ to_raw, level), 0.0, 1.0)
    saturation = 1.0 if plain else np.exp(normal(0.03, 0.15))
    style = saturation * np.eye(3) + (1 - saturation) * SRGB_TO_XYZ[1]
    if not plain:
        twist = normal(0, 0.035, (3, 3))
        style += twist - np.diag(twist.sum(1))
    _transform(rgb, style @ to_srgb, 0.0, 1.0)
    light = style @ to_srgb @ (light / white)
    light = np.maximum(light, 0.02 * light.max())
    if case == RAW_NO_MATRIX:
        working = _XYZ_TO_WIDE @ SRGB_TO_XYZ
        return working @ light, working, LINEAR_UNKNOWN
    if not plain and random() < 0.65:
        _tone_curve(rgb, light)
    if case == CAST_AFTER:
        gains = _cast(0.36)
        gains /= gains.max() if random() < 0.6 else gains[1]
        _transform(rgb, np.diag(gains), 0.0, 1.0)
        light = light * gains
    if not plain and random() < 0.7:
        _degrade(rgb)
    return np.maximum(light, 0.02 * light.max()), np.eye(3), RENDERED


@njit
def seed(value: int) -> None:
    """numba keeps a generator of its own."""
    np.random.seed(value)


@njit(fastmath=True)
def render(
    scenes: Scenes, sim: Simulation, indices: Array, cases: Array, plain: bool
) -> tuple[Array, Array, Array]:
    """Features, context (first guess and kind of input) and true light for each scene."""
    features = np.empty((len(indices), SIDE, SIDE, CHANNELS), np.float32)
    context = np.zeros((len(indices), 5), np.float32)
    lights = np.empty((len(indices), 3), np.float32)
    image = np.empty((SIDE, SIDE, 3), np.float32)
    for i, index in enumerate(indices):
        compose(scenes, index, sim.surface_srgb, plain, image)
        lights[i], working, kind = _shoot(image.reshape(-1, 3), scenes, index, sim, cases[i], plain)
        if not plain:
            _mask(image)
        guess = network_input(image.reshape(-1), working, features[i].reshape(-1))
        context[i, 0], context[i, 1], context[i, 2 + kind] = guess[0], guess[1], 1
    return features, context, lights
