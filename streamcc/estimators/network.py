"""Runs the trained network. Each layer is one kernel call, with its sums held in registers."""

from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.kernels.jit import kernel
from streamcc.kernels.simd import Address, Sum, traced
from streamcc.kernels.vectors import LANES

_POOLED = (2, 4)  # the convolutions whose output reaches the dense layers
_PIXELS = 4 if LANES == 64 else 2  # in one tile of the output, which must fit the registers
_TILE = repr(_PIXELS)


class _Layer(NamedTuple):
    weights: Array  # tile of output channels, kernel row, input, output channel within the tile
    bias: Array  # padded to whole tiles
    channels: int
    starts: Array  # where each output pixel's window begins in the flat input
    row_step: int
    floor: float  # 0 for a ReLU; -0, whose bits are the least integer, for none


@traced
def _tile(pixels: int, *places: Address) -> None:
    source, starts, row_step, rows, length, weights, bias, floor, target, target_step = places
    windows = [source + starts.address(p) * 4 for p in range(pixels)]
    sums = [Sum(bias.load()[0].as_floats()) for _ in windows]
    with rows.times() as row, length.times() as i:
        column = (weights + (row * length + i) * (4 * LANES)).load()[0].as_floats()
        for window, total in zip(windows, sums, strict=True):
            total.add((window + (row * row_step + i) * 4).scalar(0) * column)
    for p, total in enumerate(sums):
        (target + target_step * (4 * p)).store([total.total().at_least(floor.scalar(0)).bits()])


@kernel
def _apply(
    x: Array, weights: Array, bias: Array, channels: int, starts: Array, row_step: int, floor: float
) -> Array:
    tiles, rows, length, width = weights.shape
    # A narrow layer's padding is overwritten by the next pixel, and the last one's needs room.
    result = np.empty((len(starts) + width // channels, channels), np.float32)
    low = np.empty(1, np.float32)
    low[0] = floor
    for t in range(tiles):
        for p in range(0, len(starts), _PIXELS):
            inputs = x.ctypes.data, starts[p:].ctypes.data, row_step, rows, length
            terms = weights[t].ctypes.data, bias[t * width :].ctypes.data, low.ctypes.data
            _tile(_TILE, inputs + terms + (result[p, t * width :].ctypes.data, channels))
    low[0] = 0  # keeps the array alive while only its address is in use
    return result[: len(starts)]


@kernel
def _pool(x: Array, pooled: Array) -> None:
    mean, peak = pooled[: x.shape[1]], pooled[x.shape[1] :]
    for row in x:
        for c in range(len(row)):
            mean[c] += row[c] * np.float32(1 / len(x))
            peak[c] = max(peak[c], row[c] * np.float32(0.25))


@cache
def _layers(side: int) -> tuple[list[_Layer], list[_Layer]]:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file:
        arrays = {name: array.astype(np.float32) for name, array in np.load(file).items()}
    names = [name for name in sorted(arrays) if not name.endswith("_bias")]
    convolutions: list[_Layer] = []
    dense: list[_Layer] = []
    for name in names:
        weights, width = arrays[name], LANES
        if weights.ndim == 2:
            rows, row_step, starts = 1, 0, np.zeros(_PIXELS, np.int64)
        else:
            rows, _, channels, _ = weights.shape
            corners = np.arange(0, side - rows + 1, 2 if rows == 2 else 1, dtype=np.int64)
            row_step, starts = (
                side * channels,
                (corners[:, None] * side + corners).ravel() * channels,
            )
            side = len(corners)
        padding = (0, -weights.shape[-1] % width)
        flat = np.pad(weights.reshape(-1, weights.shape[-1]), ((0, 0), padding))
        tiled = flat.reshape(rows, -1, flat.shape[1] // width, width).transpose(2, 0, 1, 3).copy()
        bias, floor = np.pad(arrays[f"{name}_bias"], padding), -0.0 if name == names[-1] else 0.0
        layer = _Layer(tiled, bias, weights.shape[-1], starts, row_step, floor)
        (dense if weights.ndim == 2 else convolutions).append(layer)
    return convolutions, dense


def run(features: Array, context: list[float]) -> list[float]:
    """The network's four outputs for square float32 `features`."""
    convolutions, dense = _layers(len(features))
    pooled, at = np.zeros(dense[0].weights.shape[2], np.float32), 0
    x = features.reshape(-1, features.shape[-1])
    for depth, layer in enumerate(convolutions):
        x = _apply(x, *layer)
        if depth in _POOLED:
            _pool(x, pooled[at:])
            at += 2 * x.shape[1]
    pooled[at:] = [2 * value for value in context]
    x = pooled[None]
    for layer in dense:
        x = _apply(x, *layer)
    return list(x[0, :4].tolist())
