"""Any 8-bit YUV as the I420 that programs assume of a webcam, in a tenth of swscale's time."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy import int32 as i32

from streamcc.core.color.spaces import Array
from streamcc.core.frame.pixels import LUMA_WEIGHTS, Encoding, Pixels
from streamcc.core.kernels.jit import kernel
from streamcc.core.kernels.scalars import flat, least, most, pointer

_WEBCAM = Encoding(luma_weights=LUMA_WEIGHTS["bt601"], full_range=False)
_POINT = 16  # bits after it


@lru_cache(maxsize=8)
def _terms(encoding: Encoding) -> Array:
    """From a frame's codes to the webcam's, with a half added for rounding."""
    old, new = (np.vstack([e.to_rgb, [0, 0, 0, 1]]) for e in (encoding, _WEBCAM))
    terms = np.linalg.solve(new, old)[:3] + np.array([0, 0, 0, 0.5])
    return np.rint(terms * (1 << _POINT)).astype(i32)


@cache
def _converter(luma_step: int, color_step: int) -> Any:
    def convert(components: Array, terms: Array, width: int, height: int, result: Array) -> None:
        c = flat(components)
        m = flat(terms)
        out = flat(result)
        half = width >> 1
        for y in range(height):
            luma = pointer(c[0] + y * c[1], np.uint8)
            start = y * width
            cb = pointer(c[5] + (y >> c[8]) * c[6], np.uint8)
            cr = pointer(c[10] + (y >> c[8]) * c[11], np.uint8)
            gain = m[0]
            by_cb = m[1]
            by_cr = m[2]
            lift = m[3]
            for x in range(half):
                rest = i32(by_cb * cb[x * color_step] + by_cr * cr[x * color_step] + lift)
                for k in range(2):
                    value = i32(i32(gain * luma[(2 * x + k) * luma_step] + rest) >> _POINT)
                    out[start + 2 * x + k] = least(most(value, i32(0)), i32(255))
            for plane in range(1, 3 if y & 1 else 0):
                cb_above = pointer(c[5] + (y - 1 >> c[8]) * c[6], np.uint8)
                cr_above = pointer(c[10] + (y - 1 >> c[8]) * c[11], np.uint8)
                by_cb = m[4 * plane + 1]
                by_cr = m[4 * plane + 2]
                lift = 2 * m[4 * plane + 3]
                start = (3 + plane) * (height >> 1) * half + (y >> 1) * half
                for x in range(half):
                    at = x * color_step
                    total = by_cb * (cb[at] + cb_above[at]) + by_cr * (cr[at] + cr_above[at])
                    value = i32(i32(total + lift) >> _POINT + 1)
                    out[start + x] = least(most(value, i32(0)), i32(255))

    return kernel(convert)


def fits(pixels: Pixels) -> bool:
    """Whether `as_i420` takes these: 8 bits, with a colour sample for every two across."""
    layout = pixels.layout
    return layout.dtype == "u1" and bool(layout.luma) and pixels.components[1].shift_x == 1


def as_i420(pixels: Pixels) -> Array:
    """The three planes, end to end. An odd last row or column is dropped."""
    width = pixels.width & ~1
    height = pixels.height & ~1
    (luma, cb, *_) = pixels.components
    result = np.empty(width * height * 3 // 2, np.uint8)
    table = np.array(pixels.components, np.int64)
    _converter(luma.column_step, cb.column_step)(
        table, _terms(pixels.encoding), width, height, result
    )
    return result
