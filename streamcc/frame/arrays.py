"""NumPy arrays as frames."""

import math
import weakref
from collections import deque
from functools import lru_cache

import numpy as np

from streamcc.color.spaces import Array
from streamcc.errors import FrameError
from streamcc.frame.pixels import Component, Encoding, Layout, Pixels, Plane

RECYCLED_BYTES = 30 << 20  # below this, malloc recycles memory itself
_WHITE_LEVELS = {np.dtype("u1"): 255.0, np.dtype("u2"): 65535.0, np.dtype("f4"): 1.0}


def checked(frame: object) -> Array:
    """Refuse anything but H×W×3 or ×4 of a supported type."""
    if not isinstance(frame, np.ndarray):
        hint = "; did the camera's read fail?" if frame is None else ""
        kind = type(frame).__name__
        raise FrameError(f"a frame is a NumPy array or an av.VideoFrame, not {kind}{hint}")
    if frame.ndim != 3 or frame.shape[2] not in (3, 4) or frame.size == 0:
        raise FrameError(f"a frame has shape (height, width, 3 or 4), not {frame.shape}")
    if frame.dtype not in _WHITE_LEVELS:
        raise FrameError(f"a frame's dtype is uint8, uint16 or float32, not {frame.dtype}")
    return frame


def has_dense_rows(frame: Array) -> bool:
    """Whether the kernels can work on this array where it lies."""
    return frame.strides[1:] == (frame.shape[2] * frame.itemsize, frame.itemsize)


@lru_cache(maxsize=32)
def _describe(
    dtype: np.dtype[np.generic],
    channels: int,
    order: str,
    transfer: str | None,
    to_xyz: tuple[float, ...] | None,
    white_level: float | None,
) -> tuple[Layout, Encoding]:
    full = _WHITE_LEVELS[dtype]
    if white_level and dtype.kind == "u" and white_level > full:
        raise FrameError(f"white_level is {white_level:g}, more than {dtype} can hold")
    layout = Layout(dtype.str[1:], (channels,), tuple((0, order.index(c)) for c in "rgb"))
    return layout, Encoding(
        transfer or "srgb", white_level or full, to_xyz or Encoding.matrix_to_xyz
    )


def view(
    frame: Array,
    order: str,
    transfer: str | None = None,
    to_xyz: tuple[float, ...] | None = None,
    white_level: float | None = None,
) -> Pixels:
    """Describe a checked array. Any strides will do for sampling; correcting needs dense rows."""
    height, width, channels = frame.shape
    layout, encoding = _describe(frame.dtype, channels, order, transfer, to_xyz, white_level)
    address, (row, column, channel) = frame.ctypes.data, frame.strides
    positions = (*(position for _, position in layout.color), 3)[:channels]
    components = tuple(Component(address + p * channel, row, column) for p in positions)
    plane = Plane(address, row, width * channels * frame.itemsize, height)
    return Pixels(width, height, layout, encoding, (plane,), components, frame)


class _Loan:
    """The base of a lent array. It dies with the last view of that array."""

    def __init__(self, memory: Array) -> None:
        self.__array_interface__ = memory.__array_interface__


class Recycler:
    """Lends large arrays, whose fresh pages would cost more than correcting them."""

    def __init__(self) -> None:
        self._free: deque[Array] = deque(maxlen=2)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
        """Like `np.empty`."""
        if math.prod(shape) * dtype.itemsize < RECYCLED_BYTES:
            return np.empty(shape, dtype)
        memory = self._free.pop() if self._free else None
        if memory is None or (memory.shape, memory.dtype) != (shape, dtype):
            memory = np.empty(shape, dtype)
        loan = _Loan(memory)
        weakref.finalize(loan, self._free.append, memory)
        return np.asarray(loan)
