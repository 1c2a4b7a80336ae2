"""Runs the trained network. Each layer is one kernel call, with its sums held in registers.

Pixels come in Z order, so a 2×2 convolution of stride 2 is a product with four pixels in a row.
"""

from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.kernels.jit import kernel
from streamcc.kernels.scalars import address_of, flat, most
from streamcc.kernels.simd import Address, Sum, traced
from streamcc.kernels.vectors import LANES

_POOLED = (2, 4)  # the convolutions whose output reaches the dense layers
_PIXELS = 4 if LANES == 64 else 2  # in one tile of the output, which must fit the registers
_TILE = repr(_PIXELS)


class _Layer(NamedTuple):
    weights: Array  # tile of output channels, input, output channel within the tile
    bias: Array  # padded to whole tiles
    floor: Array  # 0 for a ReLU; -0, whose bits are the least integer, for none
    channels: int


@traced
def _tile(pixels: int, *places: Address) -> None:
    source, step, length, weights, bias, floor, target, target_step = places
    sums = [Sum(bias.load()[0].as_floats()) for _ in range(pixels)]
    with length.times() as i:
        column = (weights + i * (4 * LANES)).load()[0].as_floats()
        for p, total in enumerate(sums):
            total.add((source + (step * p + i) * 4).scalar(0) * column)
    for p, total in enumerate(sums):
        (target + target_step * (4 * p)).store([total.total().at_least(floor.scalar(0)).bits()])


@kernel
def _apply(x: Array, weights: Array, bias: Array, floor: Array, result: Array) -> None:
    (tiles, length, width), (count, channels) = weights.shape, result.shape
    step = length if count > 1 else 0  # a lone input fills its whole tile
    for t in range(tiles):
        for p in range(0, count, _PIXELS):
            source = address_of(flat(x), p * length), step, length
            terms = address_of(flat(weights), t * length * width), address_of(flat(bias), t * width)
            target = address_of(flat(result), p * channels + t * width), channels
            _tile(_TILE, source + terms + (address_of(flat(floor), 0),) + target)


def _through(x: Array, layer: _Layer) -> Array:
    count = x.size // layer.weights.shape[1]
    # A narrow layer's padding is overwritten by the next pixel, and the last one's needs room.
    result = np.empty((count + _PIXELS + LANES // layer.channels, layer.channels), np.float32)
    _apply(x, *layer[:3], result := result[:count])
    return result


@kernel
def _pool(values: Array, result: Array) -> None:
    (count, channels), x, pooled = values.shape, flat(values), flat(result)
    for start in range(0, count * channels, channels):
        for c in range(channels):
            pooled[c] += x[start + c] * np.float32(1 / count)
            pooled[channels + c] = most(pooled[channels + c], x[start + c] * np.float32(0.25))


@cache
def _layers(sensor: bool) -> tuple[list[_Layer], list[_Layer]]:
    """The layers that work on each place, and those that work on the whole."""
    stored = resources.files(__package__) / ("weights_sensor.npz" if sensor else "weights.npz")
    with stored.open("rb") as file:
        arrays = {name: array.astype(np.float32) for name, array in np.load(file).items()}
    names = [name for name in sorted(arrays) if not name.endswith("_bias")]
    layers: dict[str, list[_Layer]] = {"local": [], "whole": []}
    for name in names:
        inputs, outputs = arrays[name].shape
        padding = (0, -outputs % LANES)
        tiled = np.pad(arrays[name], ((0, 0), padding)).reshape(inputs, -1, LANES).swapaxes(0, 1)
        floor = np.array([-0.0 if name == names[-1] else 0.0], np.float32)
        bias = np.pad(arrays[f"{name}_bias"], padding)
        layers[name[:-1]].append(_Layer(tiled.copy(), bias, floor, outputs))
    return layers["local"], layers["whole"]


def run(features: Array, context: list[float], sensor: bool = False) -> list[float]:
    """The network's three outputs for float32 `features`, one row for each pixel.

    Data from a known `sensor` has weights of its own, since one set for everything is worse on it.
    """
    local, whole = _layers(sensor)
    x, pooled, at = features, np.zeros(whole[0].weights.shape[1], np.float32), 0
    for depth, layer in enumerate(local):
        x = _through(x, layer)
        if depth in _POOLED:
            _pool(x, pooled[at:])
            at += 2 * x.shape[1]
    pooled[at:] = [2 * value for value in context]
    x = pooled[None]
    for layer in whole:
        x = _through(x, layer)
    return list(x[0].tolist())
