"""Drawn stand-ins for subjects that the photographs lack: pages, microscope slides and sunsets."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import decode, encode
from training.photos import SIDE

_DOWN, _ACROSS = np.mgrid[:SIDE, :SIDE] / SIDE

# Optical densities in R, G and B.
_HAEMATOXYLIN = (0.65, 0.70, 0.29)
_EOSIN = (0.07, 0.99, 0.11)
_DAB = (0.27, 0.57, 0.78)
_CHLOROPHYLL = (0.5, 0.2, 0.85)
_METHYLENE_BLUE = (0.85, 0.5, 0.1)

# Linear colours, from which each sunset takes one for its zenith and one for its horizon.
_ZENITHS = ((0.1, 0.2, 0.5), (0.2, 0.15, 0.35), (0.3, 0.3, 0.4), (0.5, 0.2, 0.1), (0.02, 0.04, 0.2))
_HORIZONS = ((1.0, 0.4, 0.05), (1.0, 0.6, 0.15), (0.9, 0.2, 0.05), (0.9, 0.35, 0.3), (1, 0.5, 0.2))


def _blotches(rng: np.random.Generator, size: float | tuple[float, float]) -> Array:
    """Smooth noise of unit deviation, with features of about `size` pixels."""
    noise = gaussian_filter(rng.standard_normal((SIDE, SIDE)), size, mode="wrap")
    return (noise - noise.mean()) / noise.std()


def _falloff(rng: np.random.Generator, deepest: float) -> Array:
    """Light that dims away from some point, by up to `deepest`."""
    y, x = rng.uniform(-0.3, 1.3, 2)
    distance = (_DOWN - y) ** 2 + (_ACROSS - x) ** 2
    return 1 - deepest * (distance / distance.max())[..., None]


def _print(rng: np.random.Generator) -> Array:
    """The share of light that each point of a printed or written page gives back."""
    width, height = rng.integers(200, 520, 2).tolist()
    image = Image.new("RGB", (width, height), "white")
    pen = ImageDraw.Draw(image)
    size = int(rng.integers(7, 22))
    font = ImageFont.load_default(size)
    margin = int(width * rng.uniform(0.02, 0.15))
    is_written = rng.random() < 0.15
    ink = (30, 50, 140) if is_written else (int(rng.integers(10, 80)),) * 3
    letters = list(string.ascii_lowercase + " " * 5)
    for y in range(margin, height - margin, int(size * rng.uniform(1.1, 2.0))):
        count = int(1.9 * (width - 2 * margin) / size * min(rng.uniform(0.5, 2.5), 1))
        pen.text((margin, y), "".join(rng.choice(letters, count)), ink, font)
    if rng.random() < 0.25:  # a figure
        left, top = rng.integers(0, (width // 2, height // 2)).tolist()
        fill = tuple(rng.integers(40, 240, 3).tolist())
        pen.rectangle((left, top, left + width // 3, top + height // 4), fill)
    if rng.random() < 0.5:
        image = image.rotate(rng.normal(0, 4), Image.Resampling.BILINEAR, fillcolor="white")
    sampling = Image.Resampling.NEAREST if rng.random() < 0.7 else Image.Resampling.BOX
    return decode(np.asarray(image.resize((SIDE, SIDE), sampling)) / 255, "srgb")


def page(rng: np.random.Generator) -> Array:
    """White paper under a lamp. Unlike a drawn slide, it is never lit quite evenly."""
    linear = _print(rng) * rng.uniform(0.45, 0.95)
    if rng.random() < 0.35:  # the desk shows round it
        desk = rng.uniform(0.03, 0.4) * np.array([1, 0.6, 0.3]) ** rng.uniform(0, 1.3)
        top, bottom, left, right = rng.uniform(-0.1, 0.2, 4)
        outside = (top > _DOWN) | (1 - bottom < _DOWN) | (left > _ACROSS) | (1 - right < _ACROSS)
        linear[outside] = desk * np.exp(0.1 * _blotches(rng, (1, 8)))[outside, None]
    return linear * _falloff(rng, rng.uniform(0.08, 0.55))


def specimen(rng: np.random.Generator) -> Array:
    """A stained section in a bright-field microscope, where the bare glass is the light."""
    stains = np.array([_EOSIN, _DAB, _CHLOROPHYLL, _METHYLENE_BLUE, _HAEMATOXYLIN])
    stain = stains[rng.choice(len(stains), p=(0.6, 0.12, 0.08, 0.1, 0.1))]
    stain = stain + rng.uniform(0, 0.5) * np.array(_HAEMATOXYLIN) + rng.uniform(0, 0.2, 3)
    outline = _blotches(rng, np.exp(rng.uniform(0.5, 2.8))) + rng.uniform(-0.8, 1.2)
    tissue = np.clip(outline * rng.uniform(2, 12), 0, 1)
    texture = np.exp(rng.uniform(0.03, 0.4) * _blotches(rng, rng.uniform(0.5, 3)))
    nuclei = np.clip(4 * (_blotches(rng, rng.uniform(0.7, 2)) - rng.uniform(0.8, 2.2)), 0, 1)
    density = (tissue * texture)[..., None] * stain * rng.uniform(0.4, 1.6)
    density += (tissue * nuclei)[..., None] * _HAEMATOXYLIN * rng.uniform(1, 3.5)
    linear = np.exp(-density) * rng.uniform(0.55, 1.0) * _falloff(rng, 0.4 * rng.random() ** 3)
    if rng.random() < 0.15:  # the eyepiece's field stop
        linear[np.hypot(_DOWN - 0.5, _ACROSS - 0.5) > rng.uniform(0.45, 0.65)] = 0
    return linear


def sunset(rng: np.random.Generator) -> Array:
    """A sky that changes hue toward the horizon, over water or dark land."""
    zenith = _ZENITHS[rng.integers(len(_ZENITHS))] * np.exp(rng.normal(0, 0.25, 3))
    glow = _HORIZONS[rng.integers(len(_HORIZONS))] * np.exp(rng.normal(0, 0.15, 3))
    horizon = rng.uniform(0.45, 0.9)
    height = np.abs(horizon - _DOWN) / horizon  # below the horizon, water mirrors the sky
    from_sun = np.hypot(_ACROSS - rng.uniform(0.1, 0.9), height - rng.uniform(0, 0.25))
    warmth = np.exp(-height / rng.uniform(0.2, 1.0) - from_sun * rng.uniform(0, 1))[..., None]
    linear = zenith + (glow - zenith) * warmth
    cover = _blotches(rng, (rng.uniform(1.5, 5), rng.uniform(6, 20))) + 0.3 * _blotches(rng, 1.5)
    clouds = np.clip(cover - rng.uniform(-0.5, 2), 0, 1)[..., None]
    linear += clouds * (rng.uniform(0.1, 0.7) * (glow + zenith) / 2 - linear)
    if rng.random() < 0.6:
        halo = (rng.uniform(0.02, 0.07) / (from_sun + 0.01)) ** 2
        linear += halo[..., None] * (1, 0.7, 0.3)
    linear[horizon < _DOWN] *= rng.uniform(0.15, 0.6) if rng.random() < 0.4 else 0.03
    skyline = horizon - rng.uniform(0, 0.1) * (0.5 + _blotches(rng, rng.uniform(1, 12))[0])
    land = (skyline < _DOWN) & (horizon + rng.uniform(0, 0.5) > _DOWN)
    linear[land] = rng.uniform(0, 0.02) * np.exp(0.5 * _blotches(rng, 2))[land, None]
    return linear * np.exp(rng.uniform(-1.2, 0.2))


KINDS = {"pages": page, "specimens": specimen, "sunsets": sunset}


def draw(kind: str, count: int, seed: int) -> Array:
    """Pictures in 8-bit sRGB, as a rightly balanced camera would give them."""
    rng = np.random.default_rng(seed)
    linear = np.array([KINDS[kind](rng) for _ in range(count)], np.float32)
    return np.rint(255 * encode(linear.clip(0, 1), "srgb")).astype(np.uint8)
