"""The small linear-light picture that every estimate is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy import float32 as f32

from streamcc.color.camera_log import CURVES
from streamcc.color.spaces import Array
from streamcc.color.transfer import decode
from streamcc.errors import FrameError
from streamcc.frame.pixels import Component, Encoding, Pixels
from streamcc.kernels.jit import kernel
from streamcc.kernels.scalars import flat, least, most, pointer, stack

SIDE = 64
CLIP_LEVEL = 0.97
Region = tuple[int, int, int, int]  # x, y, width, height in pixels
Size = tuple[int, int]  # width, height

_CURVE_STEPS = 2040  # a multiple of 255, so that 8-bit codes decode exactly
_BLACK_CODE = 0.035  # of full scale: below this there is more noise than colour
_BLACK_LINEAR, _BLACK_SCENE = 1e-4, 0.003  # for sensor data; for a log, where gray is 0.18


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """What an estimator sees of a frame."""

    linear_rgb: Array
    """64×64×3 float32, with 1 at the clipping point, and 0 where masked."""
    valid: Array
    """64×64 bool: False where masked, black, or with a channel clipped or at zero."""
    to_xyz: Array
    """The 3×3 matrix from `linear_rgb` to XYZ."""
    transfer: str
    """The curve that the frame was encoded with; "linear" stands for sensor data."""
    scale: float = 1.0
    """What `linear_rgb` was divided by: above 1 only for float data that runs past white."""


_CELLS, _POINTS = SIDE * SIDE, 4 * 2 * SIDE  # the latter across the view, in four channels


@cache
def _sampler(dtype_name: str) -> Any:
    dtype = np.dtype(dtype_name).type

    def sample(components: Array, area: Array, bar_limits: Array, result: Array) -> None:
        """Average four points for each cell of `area`, less any black bars, in each channel."""
        channels, box, limits, means = flat(components), flat(area), flat(bar_limits), flat(result)
        bars, offsets = stack(4, np.int64), stack(_POINTS, np.int64)
        for side in range(4):
            axis = side >> 1
            extent, length = box[3 - axis], box[2 + axis]
            depth, step = 0, 16 if bar_limits.size else 0
            while step:
                line = extent - depth - step if side & 1 else depth + step - 1
                dark, k = depth + step < 0.45 * extent, 0
                while dark and k < 32:
                    along, k = (2 * k + 1) * length >> 6, k + 1
                    y, x = (along, line) if axis else (line, along)
                    for c in range(bar_limits.size):
                        at = channels[5 * c] + (y >> channels[5 * c + 3]) * channels[5 * c + 1]
                        at += (x >> channels[5 * c + 4]) * channels[5 * c + 2]
                        dark &= not pointer(at, dtype)[0] > limits[c]
                depth, step = (depth + step, step) if dark else (depth, step >> 4)
            bars[side] = depth
        for axis in range(2):
            # Bars come in pairs; darkness on one side is part of the scene.
            near, far = bars[2 * axis], bars[2 * axis + 1]
            if most(near, far) > least(near, far) + 2:
                near = far = least(near, far)
            box[1 - axis] += near
            box[3 - axis] -= near + far

        for k in range(2 * SIDE * len(components)):
            c, x = k // (2 * SIDE), box[0] + (2 * (k & 2 * SIDE - 1) + 1) * box[2] // (4 * SIDE)
            offsets[k] = (x >> channels[5 * c + 4]) * channels[5 * c + 2]
        for i in range(SIDE):
            high = box[1] + (4 * i + 1) * box[3] // (4 * SIDE)
            low = box[1] + (4 * i + 3) * box[3] // (4 * SIDE)
            for c in range(len(components)):
                start, stride, shift = channels[5 * c], channels[5 * c + 1], channels[5 * c + 3]
                upper = start + (high >> shift) * stride
                # Subsampled colour is smooth already, and each row read is a wait for memory.
                lower = upper if shift > channels[3] else start + (low >> shift) * stride
                for j in range(c * SIDE, (c + 1) * SIDE):
                    left, right = offsets[2 * j], offsets[2 * j + 1]
                    total = pointer(upper + left, dtype)[0] + pointer(upper + right, dtype)[0]
                    total += pointer(lower + left, dtype)[0] + pointer(lower + right, dtype)[0]
                    means[c * (_CELLS - SIDE) + i * SIDE + j] = f32(total) * f32(0.25)

    return kernel(sample)


@kernel
def _linearise(
    means: Array, to_unit_rgb: Array, table: Array, black: float, result: Array, usable: Array
) -> None:
    codes, m, curve, rgb = flat(means), flat(to_unit_rgb), flat(table), flat(result)
    unit, steps, valid = stack(_CELLS, f32), f32(table.size - 2), flat(usable)
    for c in range(3):
        m0, m1, m2, m3 = m[4 * c], m[4 * c + 1], m[4 * c + 2], m[4 * c + 3]
        for i in range(_CELLS):
            value = m0 * codes[i] + m1 * codes[_CELLS + i] + m2 * codes[2 * _CELLS + i] + m3
            unit[i] = least(value, f32(1)) * steps if (value > 0) & (value < np.inf) else f32(0)
        for i in range(_CELLS):
            k = np.int32(unit[i])
            rgb[3 * i + c] = curve[k] + (unit[i] - f32(k)) * (curve[k + 1] - curve[k])
    for i in range(_CELLS):
        r, g, b = rgb[3 * i], rgb[3 * i + 1], rgb[3 * i + 2]
        peak = most(r, g, b)
        seen = (least(r, g, b) > f32(0)) & (peak > f32(black)) & (peak < f32(CLIP_LEVEL))
        valid[i] = np.uint8(seen)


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


@lru_cache(maxsize=256)  # a stream's buffers come round again
def _table(components: tuple[Component, ...]) -> Array:
    return np.array(components, np.int64)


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
) -> Thumbnail:
    """Sample a frame, or a region of it, where a C-ordered bool `mask` and its alpha allow."""
    size = pixels.width, pixels.height
    drawn_on = drawn_on or size
    encoding, box = pixels.encoding, _box(size, region, drawn_on)
    to_unit, bar_limits = _levels(encoding, pixels.layout.shift)
    codes = np.empty((len(pixels.components), SIDE * SIDE), np.float32)
    bar_limits = bar_limits if region is None else bar_limits[:0]
    _sampler(pixels.layout.dtype)(_table(pixels.components), box, bar_limits, codes)

    scale = _overrange(pixels, codes[:3])
    rgb, valid = np.empty((SIDE, SIDE, 3), np.float32), np.empty((SIDE, SIDE), np.bool_)
    to_unit = to_unit if scale == 1 else to_unit / f32(scale)
    _linearise(codes, to_unit, *_curve(encoding.transfer), rgb, valid)

    hidden = []
    if len(codes) > 3:  # a fourth channel that is all zero is padding, and hides nothing
        hidden.append(codes[3] < 0.5 * codes[3].max())
    if mask is not None:
        if mask.shape != (shape := drawn_on[::-1]):
            raise FrameError(f"the mask has shape {mask.shape}, but the frame has {shape}")
        channel = np.array([Component(mask.ctypes.data, *mask.strides)], np.int64)
        _sampler("u1")(channel, _scaled(box.tolist(), size, drawn_on), bar_limits[:0], codes)
        hidden.append(codes[0] < 1)
    for cells in hidden:
        rgb.reshape(-1, 3)[cells], valid.reshape(-1)[cells] = 0, False
    return Thumbnail(rgb, valid, encoding.to_xyz, encoding.transfer, scale)
