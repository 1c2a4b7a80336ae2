"""A logarithm that vectorises. The C library's takes one value at a time."""

import numpy as np
from numpy import float32 as f32

from streamcc.color.spaces import Array
from streamcc.kernels.jit import kernel


@kernel
def take_logs(values: Array) -> None:
    """Replace positive float32 values by their natural logarithms, to within 1e-5."""
    bits, octaves = values.view(np.int32), np.empty(len(values), np.float32)
    for i in range(len(bits)):
        octaves[i] = (bits[i] >> 23) - 127
        bits[i] = bits[i] & 0x7FFFFF | 0x3F800000  # the same mantissa, between 1 and 2
    for i in range(len(values)):
        z = (values[i] - f32(2**0.5)) / (values[i] + f32(2**0.5))
        series = z * (f32(2) + z * z * (f32(2 / 3) + z * z * f32(2 / 5)))
        values[i] = (octaves[i] + f32(0.5)) * f32(0.69314718) + series
