"""The kernels that make a thumbnail: one gathers a frame's codes, and one decodes them."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy import float32 as f32

from streamcc.core.color.spaces import Array, Bool, Float32, Int64
from streamcc.core.frame.pixels import Component
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import flat, least, most, pointer, stack

SIDE = 64
CLIP_LEVEL = 0.97
_CELLS = SIDE * SIDE
_POINTS_ACROSS = 2 * SIDE
_OFFSET_COUNT = 4 * _POINTS_ACROSS  # for up to four channels

# The columns of a table of `pixels.Component`s.
ADDRESS, ROW_STEP, COLUMN_STEP, SHIFT_Y, SHIFT_X = range(5)
COLUMNS = 5
_LEFT, _TOP, _WIDTH, _HEIGHT = range(4)  # of a box

_BAR_PROBES = 32  # points along a line that must all be black for it to be part of a bar
_BAR_STRIDE = 16  # lines that are skipped at a time, before the edge is sought line by line
_DEEPEST_BAR = 0.45  # of the frame


@lru_cache(maxsize=256)  # a stream's buffers come round again
def table_of(components: tuple[Component, ...]) -> Int64:
    """As the kernels take them."""
    return np.array(components, np.int64)


@cache
def sampler(dtype_name: str) -> Any:
    """The kernel for samples of this type."""
    dtype = np.dtype(dtype_name).type

    def sample(components: Int64, area: Int64, bar_limits: Array, result: Float32) -> None:
        """Average four points for each cell of `area`, less any black bars, in each channel."""
        channels = flat(components)
        box = flat(area)
        limits = flat(bar_limits)
        means = flat(result)

        bars = stack(4, np.int64)  # top, bottom, left, right
        for side in range(4):
            is_upright = side >> 1
            is_far = side & 1
            extent = box[_HEIGHT - is_upright]
            length = box[_WIDTH + is_upright]
            depth = 0
            step = _BAR_STRIDE if bar_limits.size else 0
            while step:
                line = extent - depth - step if is_far else depth + step - 1
                is_dark = depth + step < _DEEPEST_BAR * extent
                probe = 0
                while is_dark and probe < _BAR_PROBES:
                    along = (2 * probe + 1) * length // (2 * _BAR_PROBES)
                    y, x = (along, line) if is_upright else (line, along)
                    for c in range(bar_limits.size):
                        entry = COLUMNS * c
                        address = channels[entry + ADDRESS]
                        address += (y >> channels[entry + SHIFT_Y]) * channels[entry + ROW_STEP]
                        address += (x >> channels[entry + SHIFT_X]) * channels[entry + COLUMN_STEP]
                        is_dark &= not pointer(address, dtype)[0] > limits[c]
                    probe += 1
                if is_dark:
                    depth += step
                else:
                    step //= _BAR_STRIDE
            bars[side] = depth
        for is_upright in range(2):
            # Bars come in pairs; darkness on one side is part of the scene.
            near = bars[2 * is_upright]
            far = bars[2 * is_upright + 1]
            if most(near, far) > least(near, far) + 2:
                near = far = least(near, far)
            box[_TOP - is_upright] += near
            box[_HEIGHT - is_upright] -= near + far

        offsets = stack(_OFFSET_COUNT, np.int64)
        for c in range(len(components)):
            entry = COLUMNS * c
            for point in range(_POINTS_ACROSS):
                x = box[_LEFT] + (2 * point + 1) * box[_WIDTH] // (2 * _POINTS_ACROSS)
                column = x >> channels[entry + SHIFT_X]
                offsets[c * _POINTS_ACROSS + point] = column * channels[entry + COLUMN_STEP]
        for i in range(SIDE):
            high = box[_TOP] + (4 * i + 1) * box[_HEIGHT] // (4 * SIDE)
            low = box[_TOP] + (4 * i + 3) * box[_HEIGHT] // (4 * SIDE)
            for c in range(len(components)):
                entry = COLUMNS * c
                start = channels[entry + ADDRESS]
                stride = channels[entry + ROW_STEP]
                shift = channels[entry + SHIFT_Y]
                upper = start + (high >> shift) * stride
                # Subsampled colour is smooth already, and each row read is a wait for memory.
                lower = upper if shift > channels[SHIFT_Y] else start + (low >> shift) * stride
                for j in range(SIDE):
                    left = offsets[c * _POINTS_ACROSS + 2 * j]
                    right = offsets[c * _POINTS_ACROSS + 2 * j + 1]
                    total = pointer(upper + left, dtype)[0] + pointer(upper + right, dtype)[0]
                    total += pointer(lower + left, dtype)[0] + pointer(lower + right, dtype)[0]
                    means[c * _CELLS + i * SIDE + j] = f32(total) * f32(0.25)

    return kernel(sample)


@kernel
def linearise(
    means: Float32,
    to_unit_rgb: Float32,
    table: Float32,
    black: float,
    result: Float32,
    usable: Bool,
) -> None:
    """From the mean codes to linear RGB, through a 3×4 matrix and a table of the curve."""
    codes = flat(means)
    matrix = flat(to_unit_rgb)
    curve = flat(table)
    rgb = flat(result)
    valid = flat(usable)
    positions = stack(_CELLS, f32)  # in the table
    steps = f32(table.size - 2)
    for c in range(3):
        first = matrix[4 * c]
        second = matrix[4 * c + 1]
        third = matrix[4 * c + 2]
        offset = matrix[4 * c + 3]
        for i in range(_CELLS):
            value = (
                first * codes[i]
                + second * codes[_CELLS + i]
                + third * codes[2 * _CELLS + i]
                + offset
            )
            is_finite = (value > 0) & (value < np.inf)
            positions[i] = least(value, f32(1)) * steps if is_finite else f32(0)
        for i in range(_CELLS):
            k = np.int32(positions[i])
            rgb[3 * i + c] = curve[k] + (positions[i] - f32(k)) * (curve[k + 1] - curve[k])
    for i in range(_CELLS):
        r, g, b = rgb[3 * i], rgb[3 * i + 1], rgb[3 * i + 2]
        peak = most(r, g, b)
        is_seen = (least(r, g, b) > f32(0)) & (peak > f32(black)) & (peak < f32(CLIP_LEVEL))
        valid[i] = np.uint8(is_seen)
