"""The small linear-light picture that every estimate is made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy import float32 as f32

from streamcc.core.color.camera_log import CURVES
from streamcc.core.color.spaces import Array, Bool, Float32
from streamcc.core.color.transfer import decode
from streamcc.core.errors import FrameError
from streamcc.core.frame.pixels import Component, Encoding, Pixels
from streamcc.core.frame.sampling import CLIP_LEVEL as CLIP_LEVEL
from streamcc.core.frame.sampling import SIDE as SIDE
from streamcc.core.frame.sampling import linearise, sampler, table_of

Region = tuple[int, int, int, int]  # x, y, width, height in pixels
Size = tuple[int, int]  # width, height
View = tuple[float, float, float, float]  # a region, in shares of the frame's sides

_CURVE_STEPS = 2040  # a multiple of 255, so that 8-bit codes decode exactly
_BLACK_CODE = 0.035  # of full scale: below this there is more noise than colour
_BLACK_LINEAR = 1e-4  # the same for sensor data
_BLACK_SCENE = 0.003  # and for a log, where gray is 0.18


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """What an estimator sees of a frame."""

    linear_rgb: Float32
    """64×64×3 float32, with 1 at the clipping point, and 0 where masked."""
    valid: Bool
    """64×64 bool: False where masked, black, or with a channel clipped or at zero."""
    to_xyz: Array
    """The 3×3 matrix from `linear_rgb` to XYZ."""
    transfer: str
    """The curve that the frame was encoded with; "linear" stands for sensor data."""
    scale: float = 1.0
    """What `linear_rgb` was divided by: above 1 only for float data that runs past white."""


def black_level(transfer: str) -> float:
    """The linear value below which a pixel counts as black."""
    return _curve(transfer)[1]


def _black_code(transfer: str) -> float:
    if curve := CURVES.get(transfer):
        return float(curve.to_code(np.array(_BLACK_SCENE)))
    return _BLACK_LINEAR if transfer == "linear" else _BLACK_CODE


@cache
def _curve(transfer: str) -> tuple[Array, float]:
    table = decode(np.arange(_CURVE_STEPS + 2) / _CURVE_STEPS, transfer).clip(0).astype(np.float32)
    black = _black_code(transfer)
    return table, black if transfer == "linear" else float(table[int(black * _CURVE_STEPS)])


@lru_cache(maxsize=32)
def _levels(encoding: Encoding, shift: int) -> tuple[Array, Array]:
    """The map from stored codes to RGB in 0..1, and the codes up to which a bar is black."""
    to_unit = encoding.to_rgb / encoding.white_level / [1 << shift, 1 << shift, 1 << shift, 1]
    dark = _black_code(encoding.transfer)
    if encoding.luma_weights is None:
        return to_unit.astype(np.float32), np.full(3, encoding.black_level + dark / to_unit[0, 0])
    luma_black = 0 if encoding.full_range else (encoding.white_level + 1) / 16 * (1 << shift)
    return to_unit.astype(np.float32), np.array([luma_black + dark / to_unit[0, 0]])


def _scaled(box: Sequence[int], old: Size, new: Size) -> Array:
    """The same part of the view, in a picture of another size."""
    corner = [min(box[k] * new[k] // old[k], new[k] - 1) for k in (0, 1)]
    return np.array(corner + [max(box[2 + k] * new[k] // old[k], 1) for k in (0, 1)], np.int64)


def _box(size: Size, region: Region | None, drawn_on: Size) -> Array:
    if region is None:
        return np.array([0, 0, *size], np.int64)
    x, y, width, height = region
    if x + width > drawn_on[0] or y + height > drawn_on[1]:
        frame = f"{drawn_on[0]}×{drawn_on[1]}"
        raise FrameError(f"the region {x},{y},{width},{height} (x,y,w,h) leaves the {frame} frame")
    return _scaled(region, drawn_on, size)


def placed(region: Region, size: Size, drawn_on: Size | None) -> Region:
    """A region in a frame of this size. It must fit those that it was `drawn_on`."""
    x, y, width, height = _box(size, region, drawn_on or size).tolist()
    return x, y, width, height


def view_of(region: Sequence[int], size: Size) -> View:
    """In a frame of this size."""
    x, y, width, height = region
    return x / size[0], y / size[1], width / size[0], height / size[1]


def _apply_gains(rgb: Float32, valid: Bool, gains: Float32) -> None:
    """In place. What was clipped stays so."""
    rgb *= np.where(rgb < CLIP_LEVEL, gains, np.maximum(gains, 1))
    np.minimum(rgb, 1, out=rgb)
    valid &= np.maximum(np.maximum(rgb[..., 0], rgb[..., 1]), rgb[..., 2]) < CLIP_LEVEL


def _overrange(pixels: Pixels, codes: Array) -> float:
    """How far linear float data runs past white. Other data that does so is declared wrongly."""
    level = pixels.encoding.white_level
    if pixels.layout.luma or level == {"u1": 255, "u2": 65535}.get(pixels.layout.dtype):
        return 1.0
    peak = float(codes.max(where=np.isfinite(codes), initial=level)) / level
    if pixels.layout.dtype == "f4" and pixels.encoding.transfer == "linear":
        return peak
    if peak > 2 and np.mean(codes > 1.5 * level) > 0.25:
        raise FrameError(
            f"the frame's values reach {peak * level:g}, but white is {level:g}; "
            "scale the frame or pass white_level="
        )
    return 1.0


def without_gains(thumbnail: Thumbnail, gains_rgb: Array) -> Thumbnail:
    """What the camera saw before it applied these gains. What was blown to white stays so."""
    rgb = thumbnail.linear_rgb * (gains_rgb.min() / gains_rgb).astype(np.float32)
    if (clipped := thumbnail.linear_rgb >= CLIP_LEVEL).any():
        rgb[clipped[..., 0] & clipped[..., 1] & clipped[..., 2]] = 1
    return replace(thumbnail, linear_rgb=rgb)


def sample(
    pixels: Pixels,
    region: Region | None = None,
    mask: Array | None = None,
    drawn_on: Size | None = None,
    gains_in: Callable[[View], Float32] | None = None,
) -> Thumbnail:
    """Sample a frame, or a region of it, where a C-ordered bool `mask` and its alpha allow.

    `gains_in` gives a gain for each cell, once it is known what part of the frame they cover.
    """
    size = pixels.width, pixels.height
    drawn_on = drawn_on or size
    encoding = pixels.encoding
    box = _box(size, region, drawn_on)
    to_unit, bar_limits = _levels(encoding, pixels.layout.shift)
    codes = np.empty((len(pixels.components), SIDE * SIDE), np.float32)
    bar_limits = bar_limits if region is None else bar_limits[:0]
    sampler(pixels.layout.dtype)(table_of(pixels.components), box, bar_limits, codes)

    scale = _overrange(pixels, codes[:3])
    rgb = np.empty((SIDE, SIDE, 3), np.float32)
    valid = np.empty((SIDE, SIDE), np.bool_)
    to_unit = to_unit if scale == 1 else to_unit / f32(scale)
    linearise(codes, to_unit, *_curve(encoding.transfer), rgb, valid)
    if gains_in:
        _apply_gains(rgb, valid, gains_in(view_of(box.tolist(), size)))

    hidden = []
    if len(codes) > 3:  # a fourth channel that is all zero is padding, and hides nothing
        hidden.append(codes[3] < 0.5 * codes[3].max())
    if mask is not None:
        if mask.shape != (shape := drawn_on[::-1]):
            raise FrameError(f"the mask has shape {mask.shape}, but the frame has {shape}")
        channel = np.array([Component(mask.ctypes.data, *mask.strides)], np.int64)
        sampler("u1")(channel, _scaled(box.tolist(), size, drawn_on), bar_limits[:0], codes)
        hidden.append(codes[0] < 1)
    for cells in hidden:
        rgb.reshape(-1, 3)[cells] = 0
        valid.reshape(-1)[cells] = False
    return Thumbnail(rgb, valid, encoding.to_xyz, encoding.transfer, scale)
