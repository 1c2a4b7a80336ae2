"""The blur and the mean that the gray-world family shares. Both skip invalid pixels."""

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.kernels.jit import kernel


@kernel
def minkowski_mean(rgb: Array, valid: Array, p: float) -> Array:
    """The p-norm of each channel, up to a common factor."""
    sums = np.zeros(3)
    whole = int(p)
    for y in range(rgb.shape[0]):
        for x in range(rgb.shape[1]):
            for c in range(3 if valid[y, x] else 0):
                value = float(rgb[y, x, c])
                sums[c] += value**whole if whole == p else value**p
    for c in range(3):
        sums[c] **= 1 / p
    return sums


@kernel
def _blur(rgb: Array, valid: Array, taps: Array) -> Array:
    side = len(rgb)
    reach = len(taps) // 2
    row = 4 * (side + reach)  # R, G, B and weight, with a margin of zeros between rows
    start = (reach + 1) * row
    size = side * row
    first = np.zeros(size + 2 * start, np.float32)
    second = np.zeros(size + 2 * start, np.float32)
    for y in range(side):
        for x in range(side):
            for c in range(4 if valid[y, x] else 0):
                first[start + y * row + 4 * x + c] = rgb[y, x, c] if c < 3 else 1
    for step in (4, row):
        target = second[start : start + size]
        target[:] = 0
        for k, tap in enumerate(taps):
            source = first[start + (k - reach) * step :]
            for i in range(size):
                target[i] += tap * source[i]
        first, second = second, first
    result = np.zeros(rgb.shape, np.float32)
    for y in range(side):
        for x in range(side):
            at = start + y * row + 4 * x
            for c in range(3 if valid[y, x] else 0):
                result[y, x, c] = first[at + c] / first[at + 3]
    return result


def blur(rgb: Array, valid: Array, sigma: float) -> Array:
    """A Gaussian blur of `sigma` pixels."""
    if sigma < 0.1:
        return rgb
    reach = int(3 * sigma + 0.999)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(_blur(rgb, valid, taps.astype(np.float32)))
