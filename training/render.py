"""Photographs each training sample twice: under some balance, and under the right one."""

from typing import NamedTuple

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
from training import balances, curves, emitters, faults
from training.balances import CAST_AFTER, RAW, RAW_NO_MATRIX
from training.cameras import Simulation
from training.compose import GRAPHIC, PHOTO, SCENE, SIDE, SUBJECT, Stock, compose

SCORED_PIXELS = 96  # of each sample, on which the corrected picture is judged
GRAY = 0.25  # the luminance in the picture of the gray whose colour is the light

_XYZ_TO_WIDE = np.linalg.inv(PRIMARIES_TO_XYZ["bt2020"])
_SRGB_TO_WIDE = _XYZ_TO_WIDE @ SRGB_TO_XYZ
_LUMINANCE = SRGB_TO_XYZ[1].copy()
_BY_CHANNEL, _KEEPING_HUE, _KEEPING_SATURATION = range(3)


class Style(NamedTuple):
    """All that a camera does after its white balance."""

    to_working: Array  # from balanced raw to the space in which the curve acts
    curve: Array
    method: int  # of applying the curve
    to_srgb: Array  # from that space


@njit(fastmath=True)
def _transform(rgb: Array, matrix: Array) -> None:
    """Mix the channels, and clip them."""
    m = matrix.astype(np.float32)
    low = np.float32(0)
    high = np.float32(1)
    for i in range(len(rgb)):
        r, g, b = rgb[i, 0], rgb[i, 1], rgb[i, 2]
        for c in range(3):
            rgb[i, c] = min(max(m[c, 0] * r + m[c, 1] * g + m[c, 2] * b, low), high)


@njit(fastmath=True)
def _bright_level(rgb: Array, to_raw: Array) -> float:
    """The raw value that 3 % of the samples exceed."""
    sample = np.maximum(rgb[::13].astype(np.float64) @ to_raw.T, 0.0)
    return np.percentile(sample, 97) + 1e-6


@njit(fastmath=True)
def _random_style(raw_to_srgb: Array, curve: Array, varies_color: bool) -> Style:
    color = np.eye(3)
    if varies_color:
        saturation = np.exp(normal(0.03, 0.15))
        twist = normal(0, 0.035, (3, 3))
        color = saturation * color + (1 - saturation) * _LUMINANCE + twist - np.diag(twist.sum(1))
    kind = random()
    if kind < 0.68:
        return Style(color @ raw_to_srgb, curve, _BY_CHANNEL, np.eye(3))
    if kind < 0.73:
        return Style(color @ raw_to_srgb, curve, _KEEPING_SATURATION, np.eye(3))
    # A raw converter works in a gamut wider than the picture's.
    to_wide = np.eye(3) + uniform(0.5, 1.2) * (_SRGB_TO_WIDE - np.eye(3))
    method = _KEEPING_HUE if kind < 0.88 else _BY_CHANNEL
    return Style(to_wide @ color @ raw_to_srgb, curve, method, np.linalg.inv(to_wide).copy())


@njit(fastmath=True)
def _develop(rgb: Array, to_balanced_raw: Array, style: Style) -> None:
    """Take surface colours through the camera, in place."""
    _transform(rgb, to_balanced_raw)
    _transform(rgb, style.to_working)
    if style.method == _BY_CHANNEL:
        curves.by_channel(rgb, style.curve)
    elif style.method == _KEEPING_HUE:
        curves.keeping_hue(rgb, style.curve)
    else:
        curves.keeping_saturation(rgb, style.curve)
    if style.to_srgb[0, 0] != 1:
        _transform(rgb, style.to_srgb)


@njit(fastmath=True)
def _middle_gray(to_balanced_raw: Array, style: Style) -> tuple[float, Array]:
    """The gray surface that comes out at the luminance GRAY, and the colour that it has there."""
    levels = np.exp(np.linspace(-6, 3, 48))
    ramp = np.outer(levels, np.ones(3)).astype(np.float32)
    _develop(ramp, to_balanced_raw, style)
    luminance = ramp.astype(np.float64) @ _LUMINANCE + 1e-9 * np.arange(len(levels))
    color = np.array([np.interp(GRAY, luminance, ramp[:, c]) for c in range(3)])
    return np.interp(GRAY, luminance, levels), color


@njit(fastmath=True)
def _undo_curve(rgb: Array, curve: Array) -> None:
    """Take a photograph back to scene light. What it shows as white was brighter still."""
    inverse = curves.inverted(curve)
    headroom = 3 * random() ** 2
    for pixel in rgb:
        blown = min(max(min(pixel[0], pixel[1], pixel[2]) - 0.9, 0.0) * 10, 1.0)
        for c in range(3):
            pixel[c] = curves.look_up(inverse, min(max(pixel[c], 0.0), 1.0))
            pixel[c] *= 1 + headroom * blown


@njit(fastmath=True)
def _sense(rgb: Array, camera: balances.Camera, case: int, plain: bool) -> tuple[Array, Array]:
    """Turn surface colours into sensor data; return its light and its map to the working space."""
    _transform(rgb, camera.to_raw * uniform(0.2, 1.0) / _bright_level(rgb, camera.to_raw))
    to_working = _SRGB_TO_WIDE.copy()
    if case == RAW:
        to_working = _XYZ_TO_WIDE @ camera.to_xyz @ np.diag(balances.cast(0.0 if plain else 0.04))
    return to_working @ camera.to_raw.sum(1), to_working


@njit(fastmath=True)
def _shoot(
    rgb: Array,
    right: Array,
    camera: balances.Camera,
    curve: Array,
    case: int,
    as_shot: bool,
    plain: bool,
) -> Array:
    """Photograph `rgb` under the case's balance and `right` under the true one; return the light.

    A photograph that is `as_shot` keeps its exposure and its colours.
    """
    to_raw, white = balances.balanced_for(camera, case, plain)
    light = to_raw.sum(1)
    to_right = np.linalg.inv(camera.to_srgb).copy() if as_shot else np.diag(1 / light) @ to_raw
    error = light / white
    error /= max(_LUMINANCE @ camera.to_srgb @ error, 0.3 * error.mean())
    if as_shot:
        exposure = 1.0 if plain or random() < 0.6 else np.exp(uniform(-1.0, 0.4))
    elif plain:
        exposure = 0.8 / _bright_level(rgb, to_right)
    else:
        stops = uniform(-2.2, 0.6) if random() < 0.35 else normal(-0.3, 0.3)
        exposure = np.exp(stops) / _bright_level(rgb, to_right)
    style = _random_style(camera.to_srgb, curve, not (plain or as_shot))
    to_wrong = np.diag(error) @ to_right
    wrong_level, cast = _middle_gray(to_wrong, style)
    right_level, _ = _middle_gray(to_right, style)
    _develop(rgb, to_wrong * exposure, style)
    _develop(right, to_right * (exposure * right_level / wrong_level), style)
    return cast


@njit
def seed(value: int) -> None:
    """numba keeps a generator of its own."""
    np.random.seed(value)


@njit(fastmath=True)
def _sample(
    stock: Stock, sim: Simulation, content: int, index: int, case: int, curved: bool, plain: bool
) -> tuple[Array, Array, Array, Array, Array, int]:
    """The picture; some of its pixels, and as they should be; the light; the map to the working
    space; and the kind of input."""
    image = compose(stock, content, index, plain)
    rgb = image.reshape(-1, 3)
    scored = randint(0, len(rgb), SCORED_PIXELS)
    scene = index if content == SCENE else randint(len(stock.scenes.light_raw))
    camera = balances.random_camera(stock.scenes, scene, sim, case, plain)
    curve = curves.random_curve(sim.tone_curves) if curved else curves.s_curve(1.0, 0.0)
    is_finished = content in (PHOTO, SUBJECT, GRAPHIC)
    as_shot = is_finished and (plain or content != PHOTO or random() < 0.8)
    light = np.ones(3)

    if case == RAW or (case == RAW_NO_MATRIX and (plain or random() < 0.7)):
        light, to_working = _sense(rgb, camera, case, plain)
        kind = LINEAR_WITH_MATRIX if case == RAW else LINEAR_UNKNOWN
        return image, rgb[scored], rgb[scored], light, to_working, kind
    if content == GRAPHIC or (as_shot and case == CAST_AFTER):
        _transform(rgb, np.eye(3))
        right = rgb[scored]
    else:
        if is_finished:
            _undo_curve(rgb, curve if as_shot else curves.random_curve(sim.tone_curves))
        right = rgb[scored]
        light = _shoot(rgb, right, camera, curve, case, as_shot, plain)
    if case == CAST_AFTER:
        light = balances.cast_after()
        _transform(rgb, np.diag(light))
        _transform(right, np.eye(3) * (_LUMINANCE @ light))
    if case == RAW_NO_MATRIX:
        return (
            image,
            rgb[scored],
            right,
            _SRGB_TO_WIDE @ light,
            _SRGB_TO_WIDE.copy(),
            LINEAR_UNKNOWN,
        )
    return image, rgb[scored], right, light, np.eye(3), RENDERED


@njit(fastmath=True)
def render(
    stock: Stock,
    sim: Simulation,
    contents: Array,
    indices: Array,
    cases: Array,
    curved: bool,
    plain: bool,
) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a `Batch`. Cameras have tone curves only if `curved`."""
    count = len(indices)
    features = np.empty((count, SIDE * SIDE * CHANNELS), np.float32)
    context = np.zeros((count, 5), np.float32)
    lights = np.empty((count, 3), np.float32)
    wrong = np.empty((count, SCORED_PIXELS, 3), np.float32)
    right = np.empty((count, SCORED_PIXELS, 3), np.float32)
    for i in range(count):
        sample = _sample(stock, sim, contents[i], indices[i], cases[i], curved, plain)
        image, wrong[i], right[i], light, to_working, kind = sample
        if not plain:
            if curved and contents[i] != GRAPHIC:
                if random() < 0.07:
                    emitters.television(stock, image)
                if random() < 0.05:
                    emitters.signal(image)
            if curved and random() < 0.3:
                faults.blur_chroma(image)
            if kind == RENDERED and random() < 0.55:
                faults.degrade(image.reshape(-1, 3), 0.1 if contents[i] == GRAPHIC else 1.0)
            faults.mask(image)
        lights[i] = np.maximum(light, 0.02 * light.max())
        context[i, :2] = network_input(image.reshape(-1), to_working, curved, features[i])
        context[i, 2 + kind] = 1
    return features, context, lights, wrong, right
