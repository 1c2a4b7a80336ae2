"""A random camera and lamp, and the white that the camera was balanced for."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import normal, randint, random, uniform

from streamcc.core.color.spaces import Array
from training.cameras import PRESET_MIREDS, Simulation
from training.scenes import Scenes

CASES = (
    "correct",
    "daylight",
    "preset",
    "tungsten",
    "mild",
    "cast after",
    "strange",
    "raw",
    "raw, no matrix",
)
CORRECT, DAYLIGHT, PRESET, TUNGSTEN, MILD, CAST_AFTER, STRANGE, RAW, RAW_NO_MATRIX = range(9)


class Camera(NamedTuple):
    """One camera under one lamp."""

    to_raw: Array  # from a surface's linear sRGB
    to_srgb: Array  # from balanced raw; keeps white
    to_xyz: Array  # from raw
    presets_raw: Array  # its white at each of PRESET_MIREDS


@njit(fastmath=True)
def _preset(mired: float) -> int:
    return int(np.abs(PRESET_MIREDS - mired).argmin())


@njit(fastmath=True)
def cast(spread: float) -> Array:
    """Gains that lean warm or cool, by `spread` in natural logarithms."""
    warm = normal(0, spread)
    green = normal(0, 0.45 * spread)
    return np.exp(np.array([warm * uniform(0.6, 1.1), green, -warm * uniform(0.8, 1.3)]))


@njit(fastmath=True)
def _strange_cast() -> Array:
    """Green or magenta, as from a cheap LED or a tube; now and then, any hue."""
    size = uniform(0.15, 0.75)
    turn = normal(0, 0.45) if random() < 0.8 else uniform(-1.6, 1.6)
    warm = size * np.sin(turn)
    green = size * np.cos(turn) * (1 if random() < 0.5 else -1)
    return np.exp(np.array([0.71 * warm - 0.41 * green, 0.82 * green, -0.71 * warm - 0.41 * green]))


@njit(fastmath=True)
def _infrared(to_raw: Array) -> Array:
    """With no filter, every channel also sees infrared, which reds and leaves reflect most."""
    seen = np.array([1.0, uniform(0.3, 0.7), uniform(0.4, 1.0)]) * uniform(0.1, 0.9)
    leaves = uniform(0, 0.8)
    return to_raw + to_raw[1].sum() * np.outer(seen, np.array([0.6, 0.4 + leaves, -leaves]))


@njit(fastmath=True)
def _lamp_mired() -> float:
    """Daylight more often than not, and else a lamp indoors."""
    return normal(180, 25) if random() < 0.6 else uniform(220, 370)


@njit(fastmath=True)
def random_camera(scenes: Scenes, index: int, sim: Simulation, case: int, plain: bool) -> Camera:
    """The camera that took a scene, a small camera module, or a sensor simulated from spectra."""
    kind = 0.0 if plain else random()
    mired = uniform(280, 420) if case == TUNGSTEN else _lamp_mired()
    if kind < 0.55 or (kind < 0.73 and case >= RAW):
        to_srgb = scenes.raw_to_srgb[index]
        presets_raw = sim.preset_xyz @ scenes.xyz_to_raw[index].T
        light = presets_raw[_preset(mired)] if case == TUNGSTEN else scenes.light_raw[index]
        to_xyz = np.linalg.inv(scenes.xyz_to_raw[index]).copy()
        return Camera(np.diag(light) @ np.linalg.inv(to_srgb), to_srgb, to_xyz, presets_raw)
    if kind < 0.73:
        module = randint(len(sim.module_raw))
        to_srgb = sim.module_to_srgb[module, _preset(_lamp_mired())]
        to_raw = np.diag(sim.module_raw[module, _preset(mired)]) @ np.linalg.inv(to_srgb)
        return Camera(to_raw, to_srgb, np.eye(3), sim.module_raw[module])
    sensor = randint(len(sim.raw_to_srgb))
    lamp = randint(sim.srgb_to_raw.shape[1])
    if case == TUNGSTEN:
        lamp = min(_preset(mired), 61) - 1  # the lamps are D65, then the presets from the third
    to_raw = sim.srgb_to_raw[sensor, lamp].copy()
    return Camera(to_raw, sim.raw_to_srgb[sensor], sim.raw_to_xyz[sensor], sim.preset_raw[sensor])


@njit(fastmath=True)
def balanced_for(camera: Camera, case: int, plain: bool) -> tuple[Array, Array]:
    """The camera's map from surfaces to raw values, and the raw colour that it takes for white."""
    to_raw = camera.to_raw
    light = to_raw.sum(1)
    sloppiness = cast(0.0 if plain else 0.05)
    if case == DAYLIGHT:
        return to_raw, camera.presets_raw[_preset(1e6 / 5500)] * sloppiness
    if case == TUNGSTEN:  # left at daylight, or an automatic balance that would go no further
        return to_raw, camera.presets_raw[_preset(uniform(135, 250))] * sloppiness
    if case == PRESET or (case == RAW_NO_MATRIX and random() < 0.6):
        return to_raw, camera.presets_raw[_preset(uniform(120, 370))] * sloppiness
    if case == MILD:
        return to_raw, light * cast(0.11)
    if case == STRANGE and random() < 0.15:
        return _infrared(to_raw), light
    if case == STRANGE:
        return to_raw, light / _strange_cast()
    return to_raw, light


@njit(fastmath=True)
def cast_after() -> Array:
    """Gains put on a finished picture, as by an editor or a cheap camera."""
    kind = random()
    gains = _strange_cast() if kind < 0.25 else cast(0.13 if kind < 0.4 else 0.4)
    return gains / (gains.max() if random() < 0.7 else gains[1])
