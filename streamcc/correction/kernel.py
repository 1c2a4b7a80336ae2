"""The correction kernel: one pass over a frame, compiled for its layout and for the steps in use.

    codes → R'G'B' → linear → matrix → profile → R'G'B' → tone → highlights → codes

Subsampled YUV takes that path once for each block, at the block's mean luma, and a mosaic once
for each green. There are short cuts: plain gains as straight lines, which take 16-bit integers
for 8-bit frames; and for those a cube that holds a profile's results.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.correction.roots import CURVE_CENTRE, CURVE_SPAN, PAIRS
from streamcc.frame.pixels import Layout
from streamcc.kernels.jit import kernel
from streamcc.kernels.scalars import address_of, flat, pointer, stack
from streamcc.kernels.simd import Address, patched, traced
from streamcc.kernels.vectors import LANES, Bits, Fixed, Vector

DECODE_DEGREE = 6

# The float32 parameters, and how many values each has.
_SIZES = {
    "white": 1,
    "linear_white": 1,
    "onset": 1,
    "matrix": 9,
    "decode": DECODE_DEGREE,
    "encode": 5,
    "lines": 9,
    "flare": 3,
    "chroma_scale": 1,
    "curve": 3,
    "terms": 18,
    "plain": 3,
    "reserve": 1,
    "guard": 1,
    "tiny": 1,
    "to_rgb": 12,
    "from_rgb": 9,
}
_STARTS = dict(zip(_SIZES, np.cumsum([0, *_SIZES.values()]).tolist(), strict=False))
FIELDS = {name: slice(_STARTS[name], _STARTS[name] + size) for name, size in _SIZES.items()}
PARAMETER_COUNT = sum(_SIZES.values())
TABLES = ("decode", "encode", "chroma", "tone", "cube")

# A curve table is indexed by a float's exponent and top mantissa bits.
CURVE_LOWEST, CURVE_BITS, CURVE_STEP_BITS = 2.0**-31, 13, 7
# The n-colour table covers red and blue shares of R+G+B, with white on a grid point.
CHROMA_BITS, CHROMA_CELLS_PER_UNIT, CHROMA_ZERO = 9, 300.0, 100.0
HIGHLIGHT_SLOPE = 16
# The low bits that a cube's index leaves out: of R, B (never) and G, or of Cb, Cr and Y.
CUBES = {"whole cube": (0, 0, 0), "RGB cube": (1, 0, 1), "YUV cube": (0, 0, 2)}

_ROW_BYTES = 16 * LANES + 16  # the most in one vector of blocks, which has at most four rows
_SPARE_BYTES = 4 * _ROW_BYTES
_LINES = "gains", "line"

Triple = list[Any]  # of Vector, or of Fixed


class Steps(NamedTuple):
    """Which code the kernel holds."""

    decode: str  # "none", "polynomial", "table", or a short cut: "gains", "line" or a cube
    encode: str
    profile: str  # "n-color", "roots" or ""
    tone: bool
    pedestal: bool = False  # RGB with a black level


class _Program:
    """Emits the colour steps, with the parameters read once, ahead of the loop."""

    def __init__(self, steps: Steps, dtype: str, parameters: Address, tables: Address) -> None:
        self.steps, self.fixed = steps, dtype == "u1" and steps.decode in _LINES
        self.p = {
            name: [parameters.scalar(i) for i in range(field.start, field.stop)]
            for name, field in FIELDS.items()
        }
        self.tables = {name: tables.address(i) for i, name in enumerate(TABLES)}
        self.white = self.p["white"][0]

    def product(self, name: str, values: Triple, start: Vector | None = None) -> Triple:
        """A 3×3 matrix times `values`, plus `start`."""
        return [_dot(values, self.p[name][k : k + 3], start) for k in (0, 3, 6)]

    def decode(self, x: Vector) -> Vector:
        if self.steps.decode == "polynomial":
            return reduce(lambda total, term: total * x + term, self.p["decode"][::-1]) * x
        return _look_up(self.tables["decode"], x) if self.steps.decode == "table" else x

    def encode(self, linear: Vector) -> Vector:
        """The result can exceed white. A polynomial's input has its floor added already."""
        if self.steps.encode == "polynomial":
            floor, a, b, c, d = self.p["encode"]
            x = linear.at_least(floor)
            return x.reciprocal_root() * (x * a + b) + (x * c + d)
        if self.steps.encode == "table":
            return _look_up(self.tables["encode"], linear.at_most(self.p["linear_white"][0]))
        return linear.at_least(0.0)

    def n_color(self, rgb: Triple) -> Triple:
        total = (rgb[0] + rgb[1] + rgb[2]).at_least(1e-12)
        root, last = total.reciprocal_root(), (1 << CHROMA_BITS) - 1.0
        scale = root * root * CHROMA_CELLS_PER_UNIT
        red, blue = ((x * scale + CHROMA_ZERO).at_least(0.0).at_most(last) for x in rgb[::2])
        entry = self.tables["chroma"].gather(
            red.rounded() + blue.rounded().apply("shl", CHROMA_BITS)
        )
        size = total * self.p["chroma_scale"][0]
        return [(entry.field(10 * c, 10).number() - 512.0) * size + x for c, x in enumerate(rgb)]

    def roots(self, rgb: Triple, input_rgb: Triple) -> Triple:
        """The formula of `roots.py`, after its gains."""
        (a, b, c), toned = self.p["curve"], []
        for x in rgb:
            root = x.at_least(0.0).root()
            d = root.at_least(CURVE_SPAN[0]).at_most(CURVE_SPAN[1]) - CURVE_CENTRE
            toned.append(root * (((d * c + b) * d + a) * d + 1.0))
        products, terms = [toned[i] * toned[j] for i, j in PAIRS], self.p["terms"]
        rgb = [
            _dot(products[3:], terms[k + 3 : k + 6], _dot(products, terms[k : k + 3]))
            for k in (0, 6, 12)
        ]
        mean = (toned[0] + toned[1] + toned[2]) * (1 / 3)
        apart, doubt = [x - mean for x in toned], mean * self.p["reserve"][0]
        color = _dot(apart, apart) + 1e-12
        share = color / (doubt * doubt + color)
        plain = [x * factor for x, factor in zip(products, self.p["plain"], strict=False)]
        rgb = [(x - y) * share + y for x, y in zip(rgb, plain, strict=True)]
        return self.in_gamut(rgb, input_rgb)

    def in_gamut(self, rgb: Triple, input_rgb: Triple) -> Triple:
        floor = reduce(Vector.at_most, [x.at_least(0.0) for x in input_rgb], self.p["guard"][0])
        top, mean = self.p["linear_white"][0], (rgb[0] + rgb[1] + rgb[2]) * (1 / 3)
        gray = mean.at_least(floor).at_most(top)
        apart = [x - mean for x in rgb]
        below = (gray - floor) / reduce(Vector.at_least, [mean - x for x in rgb], self.p["tiny"][0])
        above = (top - gray) / reduce(Vector.at_least, apart, self.p["tiny"][0])
        share = below.at_most(above).at_most(1.0)
        return [x * share + gray for x in apart]

    def through_linear(self, rgb: Triple) -> Triple:
        linear = [self.decode(x) for x in rgb]
        lift = self.p["encode"][0] if self.steps.encode == "polynomial" else None
        if not self.steps.profile:
            return [self.encode(x) for x in self.product("matrix", linear, lift)]
        if self.steps.profile == "roots":
            linear = self.roots(self.product("matrix", linear), linear)
        else:
            linear = [(x - f).at_least(0.0) for x, f in zip(linear, self.p["flare"], strict=True)]
            linear = self.n_color(self.product("matrix", linear))
        return [self.encode(x + lift if lift else x) for x in linear]

    def gain(self, x: Any, channels: Sequence[int]) -> Any:
        """The short cuts, for lanes of these channels."""
        lines = self.p["lines"]
        slope, *rest = (Vector.picked([lines[3 * c + k] for c in channels]) for k in range(3))
        if self.steps.decode == "line":  # sensor data: this also keeps the noise below black
            return (x * slope + rest[0]).at_least(0.0)
        toe, extra = rest  # under the sRGB curve, a gain is two straight lines in codes
        return x * slope + x.at_most(toe) * extra

    def tone(self, rgb: Triple) -> Triple:
        square = (_dot(rgb, rgb) * (1 / 3)).at_least(1e-12)
        level = square * square.reciprocal_root()
        tables = (self.tables["tone"] + c * (8 << CURVE_BITS) for c in range(3))
        return [(x - _look_up(t, level)).at_least(0.0) for x, t in zip(rgb, tables, strict=True)]

    def correct(self, rgb: Triple) -> Triple:
        """Encoded R, G, B within 0..white, to the same."""
        if self.steps.decode in _LINES:
            result = [self.gain(x, [c] * LANES) for c, x in enumerate(rgb)]
        else:
            result = self.through_linear(rgb)
        if self.steps.tone:
            result = self.tone([x.at_most(self.white) for x in result])
        if not self.fixed:
            return [y.at_most(self.white) for y in self.highlights(rgb, result)]
        peak, onset = rgb[0].at_least(rgb[1]).at_least(rgb[2]), self.p["onset"][0]
        bright = peak.bits.any_above((onset * float(1 << peak.point)).rounded())
        mended = patched(
            [y.bits for y in result], bright, lambda: [y.bits for y in self.highlights(rgb, result)]
        )
        return [Fixed(y).at_most(self.white) for y in mended]

    def highlights(self, rgb: Triple, result: Triple) -> Triple:
        """A clipped channel was really brighter, so it rises to the darkest one that is not.

        If all are, it rises to white. Near the clipping point it may rise part of the way.
        """
        onset = self.p["onset"][0]
        r, g, b = (
            (x.at_least(onset) * HIGHLIGHT_SLOPE - onset * HIGHLIGHT_SLOPE).at_least(y)
            for x, y in zip(rgb, result, strict=True)
        )
        floor = r.at_most(g).at_most(b)
        return [floor.at_least(y) for y in result]

    def change(self, rgb: Triple) -> Triple:
        """What correcting adds. Values outside 0..white keep their excess, save under a profile."""
        inside = [x.at_least(0.0).at_most(self.white) for x in rgb]
        return [
            y - x
            for x, y in zip(
                rgb if self.steps.profile else inside, self.correct(inside), strict=True
            )
        ]

    def mean(self, codes: Sequence[Bits]) -> Any:
        """Stored integers as the kind of number that this program works in."""
        if self.fixed:
            return Fixed.mean(codes)
        wide = [code.resized(32) for code in codes]
        return sum(wide[1:], wide[0]).number() * (1 / len(codes))


def _dot(values: Triple, factors: Triple, start: Vector | None = None) -> Any:
    first = values[0] * factors[0] if start is None else values[0] * factors[0] + start
    return values[2] * factors[2] + (values[1] * factors[1] + first)


def _look_up(table: Address, x: Vector) -> Vector:
    # The table is laid out so that these bits of the float need no offset.
    index = x.at_least(CURVE_LOWEST).bits().field(23 - CURVE_STEP_BITS, CURVE_BITS)
    intercept, slope = table.gather_pairs(index)
    return x * slope + intercept


def _yuv_changes(program: _Program, codes: Triple, luma: list[Bits]) -> list[Any]:
    """What to add to Cb, to Cr and to each luma sample of a block whose mean is `codes`."""

    def change_at(y: Vector) -> Triple:
        (cb, cr), m = codes[1:], program.p["to_rgb"]
        level = y * m[0]  # the same in each channel; red has no Cb, and blue no Cr
        green = cr * m[6] + (cb * m[5] + (level + m[7]))
        rgb = [cr * m[2] + (level + m[3]), green, cb * m[9] + (level + m[11])]
        return program.product("from_rgb", program.change(rgb))

    if not program.steps.profile or len(luma) == 1:
        d_luma, *d_color = change_at(codes[0])
        return d_color + [d_luma] * len(luma)
    # A profile bends too much for one point to stand for an edge, so two straddle the mean.
    offsets = [program.mean([y]) - codes[0] for y in luma]
    variance = sum((d * d for d in offsets[1:]), offsets[0] * offsets[0]) * (1 / len(luma)) + 1.0
    inverse = variance.reciprocal_root()
    low, high = change_at(codes[0] - variance * inverse), change_at(codes[0] + variance * inverse)
    d_luma, *d_color = ((a + b) * 0.5 for a, b in zip(low, high, strict=True))
    slope = (high[0] - low[0]) * inverse * 0.5
    return d_color + [d * slope + d_luma for d in offsets]


def _cube_row(spare: tuple[int, int, int], *both: Bits) -> Bits:
    first, second = (x.field(low, 8 - low) for x, low in zip(both, spare, strict=False))
    return (second.apply("shl", 8 - spare[0]) + first).resized(32).apply("shl", 8 - spare[2])


def _rgb_from_cube(program: _Program, rgb: list[Bits]) -> Bits:
    """Each pixel's entry, by green and the differences from it, so that shades lie together."""
    spare = CUBES[program.steps.decode]
    shade = rgb[1].apply("lshr", spare[2])
    start = _cube_row(spare, *(x.apply("sub", shade.apply("shl", spare[2])) for x in rgb[::2]))
    left_out = rgb[0].field(0, spare[0]) + rgb[1].field(0, spare[2]).apply("shl", 8)
    return program.tables["cube"].gather(start + shade) + left_out


def _yuv_from_cube(program: _Program, color: list[Bits], luma: list[Bits]) -> list[Bits]:
    """Each pixel's own entry, plus the bits left out. A block's colour is its pixels' mean."""
    cube, spare = program.tables["cube"], CUBES[program.steps.decode]
    start = _cube_row(spare, *color)
    entries = [cube.gather(start + y.apply("lshr", spare[2])) for y in luma]
    pairs = [entry.apply("lshr", 8).apply("and_", 0xFF00FF) for entry in entries]
    sums = reduce(Bits.__add__, pairs) + len(luma) // 2 * 0x10001
    means = [sums.field(len(luma).bit_length() - 1 + low, 8) for low in (0, 16)]
    tops = (entry.field(0, 8).resized(16) for entry in entries)
    return means + [top + y.field(0, spare[2]) for top, y in zip(tops, luma, strict=True)]


def _correct_rgb(program: _Program, dtype: str, color: list[Bits]) -> list[Bits]:
    if program.steps.decode in CUBES:
        entry = _rgb_from_cube(program, color)
        return [entry.field(8 * c, 8) for c in range(3)]
    rgb = [x.as_floats() if dtype == "f4" else program.mean([x]) for x in color]
    if dtype != "f4" and not program.fixed:  # a declared white level can be exceeded
        rgb = [x.at_most(program.white) for x in rgb]
    if program.steps.pedestal:
        (scale, _, _, start, *_), back = program.p["to_rgb"], program.p["from_rgb"][0]
        changes = program.change([x * scale + start for x in rgb])
        rgb = [d * back + x for x, d in zip(rgb, changes, strict=True)]
    elif dtype == "f4":
        rgb = [x + d for x, d in zip(rgb, program.change(rgb), strict=True)]
    else:
        rgb = program.correct(rgb)
    return [x.bits() if dtype == "f4" else x.rounded() for x in rgb]


def _correct_block(program: _Program, layout: Layout, samples: list[list[Bits]]) -> None:
    color = [samples[row][position] for row, position in layout.color]
    luma = [samples[row][position] for row, position in layout.luma]
    if layout.is_mosaic:  # each green with the red and the blue of its block
        red, green, _ = _correct_rgb(program, layout.dtype, color[:3])
        _, other, blue = _correct_rgb(program, layout.dtype, [color[0], color[3], color[2]])
        color = [red, green, blue, other]
    elif not luma:
        color = _correct_rgb(program, layout.dtype, color)
    elif program.steps.decode in CUBES:
        color = _yuv_from_cube(program, color, luma)
    else:
        codes = [program.mean(luma), *(program.mean([x]) for x in color)]
        changes = _yuv_changes(program, codes, luma)
        moved = zip([*color, *luma], [d.rounded() for d in changes], strict=True)
        white = 255 if layout.dtype == "u1" else program.white.rounded()
        sums = (x + d if layout.dtype == "u1" else d + x for x, d in moved)  # in 16 or 32 bits
        color = [x.apply("smax", 0).apply("smin", white) for x in sums]
    for (row, position), value in zip(layout.color + layout.luma, color, strict=True):
        samples[row][position] = value


def _whole_blocks(program: _Program, layout: Layout, rows: list[tuple[Address, Address]]) -> None:
    """One vector of blocks, from each row's source to its target."""
    samples = [
        [x.apply("lshr", layout.shift) for x in source.load(layout.dtype, count)]
        for (source, _), count in zip(rows, layout.counts, strict=True)
    ]
    if program.steps.decode in CUBES and layout.counts == (3,) and not layout.luma:
        places = [place for _, place in layout.color]  # entries are all but packed already
        entries = _rgb_from_cube(program, [samples[0][place] for place in places])
        return rows[0][1].store_three_of_four(entries, [places.index(k) for k in range(3)])
    _correct_block(program, layout, samples)
    for (_, target), row in zip(rows, samples, strict=True):
        target.store([x.apply("shl", layout.shift) for x in row], layout.dtype)


def _lone_samples(program: _Program, layout: Layout, rows: list[tuple[Address, Address]]) -> None:
    """As `_whole_blocks`. Away from highlights a gain needs no other channel, and so no shuffle."""
    size, pieces = LANES * np.dtype(layout.dtype).itemsize, []
    for row, ((source, target), count) in enumerate(zip(rows, layout.counts, strict=True)):
        places = [layout.color.index((row, k % count)) for k in range(count * LANES)]
        for k in range(count):
            channels = [(0, 1, 2, 1)[place] for place in places[k * LANES : (k + 1) * LANES]]
            pieces.append(((source + k * size).load(layout.dtype)[0], target + k * size, channels))
    codes = [code.resized(16 if program.fixed else 32) for code, *_ in pieces]
    peak = reduce(lambda a, b: a.apply("smax", b), codes)
    bright = peak.any_above((program.p["onset"][0] - 0.5).rounded())
    with peak.builder.if_else(bright) as (highlights, plain):
        with highlights:
            _whole_blocks(program, layout, rows)
        with plain:
            for code, target, channels in pieces:
                result = program.gain(program.mean([code]), channels).at_most(program.white)
                target.store([result.rounded()], layout.dtype)


@traced
def _span(variant: Any, *places: Address) -> None:
    """Correct `count` vectors of blocks in each of `height` rows of blocks, from `first` on."""
    rows, first, height, count, parameters, tables = places
    layout = Layout(*variant[0])
    program = _Program(Steps(*variant[1]), layout.dtype, parameters, tables)
    only_color = sum(layout.counts) == len(layout.color) and not layout.shift
    apart = only_color and program.steps.decode in _LINES
    ends = [[rows.address(5 * row + k) for k in range(4)] for row in range(len(layout.counts))]
    with height.times() as line, count.times() as turn:
        y, places_now = first + line, []
        for (source, stride, target, target_stride), n in zip(ends, layout.counts, strict=True):
            offset = turn * (size := LANES * n * np.dtype(layout.dtype).itemsize)
            (source + (y + 1) * stride + offset).prefetch(size)
            places_now.append((source + y * stride + offset, target + y * target_stride + offset))
        (_lone_samples if apart else _whole_blocks)(program, layout, places_now)


@cache
def compile_for(layout: Layout, steps: Steps) -> Any:
    """The kernel for one layout. Each of `rows` is source, stride, target, stride, size."""
    variant, size = repr((tuple(layout), tuple(steps))), np.dtype(layout.dtype).itemsize
    vector_sizes = tuple(LANES * count * size for count in layout.counts)
    count = len(vector_sizes)

    def correct(table: Array, first: int, last: int, parameters: Array, tables: Array) -> None:
        rows, settings, curves = flat(table), parameters.ctypes.data, tables.ctypes.data
        whole = rows[4] // vector_sizes[0]
        # The end of each row goes through a buffer, so that nothing beyond it is touched.
        ends = last - first if rows[4] > whole * vector_sizes[0] else 0
        spare, buffered = stack(_SPARE_BYTES, np.uint8), stack(20, np.int64)
        for i in range(_SPARE_BYTES if ends else 0):
            spare[i] = 0
        for y in range(first - 1, first + ends):
            tails = count if y >= first else 0
            for k in range(tails):
                done, at = whole * vector_sizes[k], k * _ROW_BYTES
                source = pointer(rows[5 * k] + y * rows[5 * k + 1] + done, np.uint8)
                end = at + rows[5 * k + 4] - done
                for i in range(at, end):
                    spare[i] = source[i - at]
                for i in range(end, end + 3 * size if end > at else 0):
                    spare[i] = spare[i - size]  # a cut block repeats its last sample
                buffered[5 * k] = buffered[5 * k + 2] = address_of(spare, at)
                buffered[5 * k + 1] = buffered[5 * k + 3] = 0
            height, vectors = (1, 1) if tails else (last - first, whole)
            _span(
                variant,
                (
                    address_of(buffered if tails else rows, 0),
                    first,
                    height,
                    vectors,
                    settings,
                    curves,
                ),
            )
            for k in range(tails):
                done = whole * vector_sizes[k]
                target = pointer(rows[5 * k + 2] + y * rows[5 * k + 3] + done, np.uint8)
                for i in range(rows[5 * k + 4] - done):
                    target[i] = spare[k * _ROW_BYTES + i]

    return kernel(correct)
