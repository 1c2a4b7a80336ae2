"""The correction kernel: one pass over a frame, compiled for its layout and for the steps in use.

    codes → R'G'B' → linear → matrix → n-colour table → R'G'B' → tone → highlights → codes

Subsampled YUV takes that path once for each block, at the block's mean luma.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.frame.pixels import Layout
from streamcc.kernels.jit import kernel
from streamcc.kernels.simd import LANES, Address, Vector, pointer, traced

# The float32 parameters, and how many values each has.
_SIZES = {
    "white": 1,
    "linear_white": 1,
    "knee": 1,
    "matrix": 9,
    "decode": 3,
    "encode": 5,
    "flare": 3,
    "chroma_scale": 1,
    "to_rgb": 12,
    "from_rgb": 9,
}
_STARTS = dict(zip(_SIZES, np.cumsum([0, *_SIZES.values()]).tolist(), strict=False))
FIELDS = {name: slice(_STARTS[name], _STARTS[name] + size) for name, size in _SIZES.items()}
PARAMETER_COUNT = sum(_SIZES.values())
TABLES = ("decode", "encode", "chroma", "tone")

# A curve table is indexed by a float's exponent and top mantissa bits.
CURVE_LOWEST, CURVE_BITS, CURVE_STEP_BITS = 2.0**-31, 13, 7
# The n-colour table covers red and blue shares of R+G+B, with white on a grid point.
CHROMA_BITS, CHROMA_CELLS_PER_UNIT, CHROMA_ZERO = 9, 300.0, 100.0
HIGHLIGHT_SLOPE = 3.0

Triple = Sequence[Vector]


class Steps(NamedTuple):
    """Which code the kernel holds."""

    decode: str  # "none", "polynomial" or "table"
    encode: str
    profile: bool
    tone: bool


class _Program:
    """Emits the colour steps, with the parameters read once, ahead of the loop."""

    def __init__(self, steps: Steps, parameters: Address, tables: Address) -> None:
        self.steps = steps
        self.p = {
            name: [parameters.scalar(i) for i in range(field.start, field.stop)]
            for name, field in FIELDS.items()
        }
        self.tables = {name: tables.address(i) for i, name in enumerate(TABLES)}
        self.white = self.p["white"][0]

    def product(self, name: str, values: Triple, columns: int = 3) -> list[Vector]:
        rows = (self.p[name][row * columns : (row + 1) * columns] for row in range(3))
        return [_dot(row, values, row[3] if columns == 4 else None) for row in rows]

    def decode(self, x: Vector) -> Vector:
        if self.steps.decode == "polynomial":
            a, b, c = self.p["decode"]
            return (((x + c) * x + b) * x + a) * x
        return _look_up(self.tables["decode"], x) if self.steps.decode == "table" else x

    def encode(self, linear: Triple) -> list[Vector]:
        if self.steps.encode == "polynomial":
            floor, a, b, c, d = self.p["encode"]
            lifted = [(x + floor).at_least(floor) for x in linear]
            return [x.reciprocal_root() * (x * a + b) + (x * c + d) for x in lifted]
        linear = [x.at_least(0.0) for x in linear]
        if self.steps.encode == "table":
            return [_look_up(self.tables["encode"], x) for x in linear]
        return linear

    def n_color(self, rgb: Triple) -> list[Vector]:
        total = (rgb[0] + rgb[1] + rgb[2]).at_least(1e-12)
        scale, last = total.reciprocal() * CHROMA_CELLS_PER_UNIT, (1 << CHROMA_BITS) - 1.0
        red, blue = ((x * scale + CHROMA_ZERO).at_least(0.0).at_most(last) for x in rgb[::2])
        index = red.rounded().joined(blue.rounded(), CHROMA_BITS).field(0, 2 * CHROMA_BITS)
        entry, size = self.tables["chroma"].gather(index), total * self.p["chroma_scale"][0]
        return [(entry.field(10 * c, 10).number() - 512.0) * size + x for c, x in enumerate(rgb)]

    def tone(self, rgb: Triple) -> list[Vector]:
        square = (_dot(rgb, rgb) * (1 / 3)).at_least(1e-12)
        level = square * square.reciprocal_root()
        tables = (self.tables["tone"] + c * (8 << CURVE_BITS) for c in range(3))
        return [(x - _look_up(t, level)).at_least(0.0) for x, t in zip(rgb, tables, strict=True)]

    def correct(self, rgb: Triple) -> list[Vector]:
        """Encoded R, G, B within 0..white, to the same."""
        linear = [self.decode(x) for x in rgb]
        if self.steps.profile:
            linear = [(x - f).at_least(0.0) for x, f in zip(linear, self.p["flare"], strict=True)]
        linear = self.product("matrix", linear)
        if self.steps.profile:
            linear = self.n_color(linear)
        result = self.encode([x.at_most(self.p["linear_white"][0]) for x in linear])
        if self.steps.tone:
            result = [x.at_most(self.white) for x in self.tone(result)]
        # A clipped channel was really brighter, so it may not fall below the other channels.
        peak = reduce(Vector.at_least, result)
        floor = peak - self.p["knee"][0]
        return [
            (x * HIGHLIGHT_SLOPE + floor).at_most(peak).at_least(y)
            for x, y in zip(rgb, result, strict=True)
        ]

    def change(self, rgb: Triple) -> list[Vector]:
        """What correcting adds. Values outside 0..white keep their excess."""
        inside = [x.at_least(0.0).at_most(self.white) for x in rgb]
        return [y - x for x, y in zip(inside, self.correct(inside), strict=True)]


def _dot(a: Triple, b: Triple, start: Vector | None = None) -> Vector:
    first = a[0] * b[0] if start is None else a[0] * b[0] + start
    return a[2] * b[2] + (a[1] * b[1] + first)


def _look_up(table: Address, x: Vector) -> Vector:
    # The table is laid out so that these bits of the float need no offset.
    index = x.at_least(CURVE_LOWEST).bits().field(23 - CURVE_STEP_BITS, CURVE_BITS)
    intercept, slope = table.gather_pairs(index)
    return x * slope + intercept


def _correct_block(program: _Program, layout: Layout, samples: list[list[Vector]]) -> None:
    color = [samples[row][position] for row, position in layout.color]
    if layout.luma:
        luma = [samples[row][position] for row, position in layout.luma]
        mean = reduce(Vector.__add__, luma) * (1 / len(luma))
        change = program.change(program.product("to_rgb", [mean, *color], 4))
        d_luma, *d_color = program.product("from_rgb", change)
        moved = zip([*color, *luma], [*d_color, *[d_luma] * len(luma)], strict=True)
        color = [(x + d).at_least(0.0).at_most(program.white) for x, d in moved]
    elif layout.dtype == "f4":
        color = [x + d for x, d in zip(color, program.change(color), strict=True)]
    else:
        color = program.correct(color)
    for (row, position), value in zip(layout.color + layout.luma, color, strict=True):
        samples[row][position] = value


@traced
def _span(
    variant: Any, rows: Address, count: Address, parameters: Address, tables: Address
) -> None:
    """Correct `count` vectors of blocks. `rows` holds each row's source and target address."""
    layout, program = Layout(*variant[0]), _Program(Steps(*variant[1]), parameters, tables)
    dtype, unit = layout.dtype, float(1 << layout.shift)
    ends = [(rows.address(2 * row), rows.address(2 * row + 1)) for row in range(len(layout.counts))]
    with count.times() as turn:
        offsets = [turn * (LANES * n * np.dtype(dtype).itemsize) for n in layout.counts]
        samples = [
            [x * (1 / unit) for x in (source + offset).load(dtype, n)]
            for (source, _), offset, n in zip(ends, offsets, layout.counts, strict=True)
        ]
        _correct_block(program, layout, samples)
        for (_, target), offset, row in zip(ends, offsets, samples, strict=True):
            lanes = [x.bits() if dtype == "f4" else x.rounded() for x in row]
            (target + offset).store([x.shifted(layout.shift) for x in lanes], dtype)


@cache
def compile_for(layout: Layout, steps: Steps) -> Any:
    """The kernel for one layout. Each of `rows` is source, stride, target, stride, size."""
    variant, size = repr((tuple(layout), tuple(steps))), np.dtype(layout.dtype).itemsize
    vector_sizes = tuple(LANES * count * size for count in layout.counts)

    def correct(rows: Array, first: int, last: int, parameters: Array, tables: Array) -> None:
        count = len(vector_sizes)
        whole = rows[0, 4] // vector_sizes[0]
        spare = np.zeros((count, 16 * LANES + 4), np.uint8)
        direct, buffered = np.empty(2 * count, np.int64), np.empty(2 * count, np.int64)
        for k in range(2 * count):
            buffered[k] = spare[k // 2].ctypes.data
        for y in range(first, last):
            for k in range(count):
                direct[2 * k] = rows[k, 0] + y * rows[k, 1]
                direct[2 * k + 1] = rows[k, 2] + y * rows[k, 3]
            # The end of a row goes through a buffer, so that nothing beyond it is touched.
            for tail in range(1 + (rows[0, 4] > whole * vector_sizes[0])):
                for k in range(count * tail):
                    done = whole * vector_sizes[k]
                    source, left = pointer(direct[2 * k] + done, np.uint8), rows[k, 4] - done
                    for i in range(left + 3 * size):  # a cut block repeats its last sample
                        spare[k, i] = source[i] if i < left else spare[k, i - size]
                ends = buffered.ctypes.data if tail else direct.ctypes.data
                vectors = 1 if tail else whole
                _span(variant, (ends, vectors, parameters.ctypes.data, tables.ctypes.data))
                for k in range(count * tail):
                    done = whole * vector_sizes[k]
                    target = pointer(direct[2 * k + 1] + done, np.uint8)
                    for i in range(rows[k, 4] - done):
                        target[i] = spare[k, i]

    return kernel(correct)
