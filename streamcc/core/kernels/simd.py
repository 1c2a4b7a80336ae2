"""Explicit vectors for numba kernels.

A function marked `@traced` runs once, when its kernel is compiled. Arithmetic on its `Vector`
values emits LLVM instructions, and its Python `if`s and loops choose what is emitted. This gives
what the auto-vectoriser will not promise: shuffles for interleaved pixels, one gather for each
look-up, fast reciprocal roots, and sums that stay in registers.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamcc.core.kernels.vectors import (
    F32,
    FEATURES,
    I16,
    I32,
    LANES,
    Bits,
    Vector,
    join,
    shuffle,
    splat,
    vector_of,
)

_I8 = ir.IntType(8)
_I64 = ir.IntType(64)
_GROUP = 32 if "+avx512vbmi" in FEATURES else 8  # pixels


def _pair(low: Bits, high: Bits) -> Bits:
    return low.resized(16).apply("or_", high.resized(16).apply("shl", 8))


class Address:
    """A place in memory. Offsets are in bytes."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def __add__(self, offset: Address | int) -> Address:
        amount = offset.value if isinstance(offset, Address) else _I64(offset)
        return Address(self.builder, self.builder.add(self.value, amount))

    def __mul__(self, factor: Address | int) -> Address:
        amount = factor.value if isinstance(factor, Address) else _I64(factor)
        return Address(self.builder, self.builder.mul(self.value, amount))

    def pointer(self, kind: Any) -> Any:
        return self.builder.inttoptr(self.value, kind.as_pointer())

    def read(self, kind: Any) -> Any:
        return self.builder.load(self.pointer(kind), align=1)

    def address(self, index: int) -> Address:
        """An entry of an int64 array."""
        return Address(self.builder, (self + 8 * index).read(_I64))

    def scalar(self, index: int) -> Vector:
        """An entry of a float32 array, in every lane."""
        return Vector(self.builder, splat(self.builder, (self + 4 * index).read(F32)))

    def floats(self) -> Vector:
        """`LANES` float32 values."""
        return self.load()[0].as_floats()

    def choose(self, if_set: Vector, if_zero: Vector) -> Vector:
        """One of two vectors, where this is no address but a flag."""
        is_set = self.builder.icmp_signed("!=", self.value, _I64(0))
        return Vector(self.builder, self.builder.select(is_set, if_set.value, if_zero.value))

    def load(self, dtype: str = "f4", count: int = 1, split: bool = True) -> list[Bits]:
        """`LANES` groups of `count` interleaved samples, as one vector for each place."""
        builder = self.builder
        width = 8 * np.dtype(dtype).itemsize
        if width == 8 and count == 3:
            return self._load_triples()
        if width == 8 and count % 2 == 0:  # masks are cheaper than shuffles
            return [
                pair.field(low, 8) for pair in self.load("u2", count // 2, False) for low in (0, 8)
            ]
        if width == 16 and count == 2 and split:
            return [pair.field(low, 16) for pair in self.load("u4") for low in (0, 16)]
        samples = self.read(vector_of(ir.IntType(width), LANES * count))
        unused = ir.Constant(samples.type, ir.Undefined)
        places = (range(place, LANES * count, count) for place in range(count))
        return [
            Bits(builder, shuffle(builder, samples, unused, at)).resized(max(width, 16))
            for at in places
        ]

    def store(self, places: Sequence[Bits], dtype: str = "f4") -> None:
        """The inverse of `load`."""
        builder = self.builder
        count = len(places)
        if dtype == "u1" and count == 3:
            return self._store_triples(_pair(*places[:2]), places[2].resized(16))
        if dtype == "u1" and count % 2 == 0:
            return self.store([_pair(*places[k : k + 2]) for k in range(0, count, 2)], "u2")
        if (dtype, count) == ("u2", 2) and all(place.value.type.element == I32 for place in places):
            return self.store([places[0].apply("or_", places[1].apply("shl", 16))], "u4")
        if count == 1:
            only = places[0].resized(8 * np.dtype(dtype).itemsize).value
            builder.store(only, self.pointer(only.type), align=1)
            return None
        parts = [place.resized(8 * np.dtype(dtype).itemsize).value for place in places]
        parts += [ir.Constant(parts[0].type, ir.Undefined)] * (count % 2)
        half = len(parts) // 2
        order = [place * LANES + lane for lane in range(LANES) for place in range(count)]
        packed = shuffle(builder, join(builder, parts[:half]), join(builder, parts[half:]), order)
        builder.store(packed, self.pointer(packed.type), align=1)

    # Packed RGB goes in groups as wide as the processor's cheap byte shuffle. Two overlapping
    # windows cover a group's bytes, so nothing outside the row is touched.
    def _windows(self) -> list[list[Address]]:
        starts = range(0, 3 * LANES, 3 * _GROUP)
        return [[self + (start + offset) for start in starts] for offset in (0, _GROUP)]

    def _load_triples(self) -> list[Bits]:
        builder = self.builder
        window = vector_of(_I8, 2 * _GROUP)
        early, late = (join(builder, [at.read(window) for at in row]) for row in self._windows())
        places = []
        for place in range(3):
            order = []
            for group, pixel in (divmod(lane, _GROUP) for lane in range(LANES)):
                byte = 3 * pixel + place
                order += [
                    2 * _GROUP * group + byte + (byte >= 2 * _GROUP) * (2 * LANES - _GROUP)
                ] * 2
            doubled = Bits(
                builder, builder.bitcast(shuffle(builder, early, late, order), vector_of(I16))
            )
            places.append(doubled.apply("lshr", 8))
        return places

    def _store_triples(self, pairs: Bits, thirds: Bits) -> None:
        builder = self.builder
        first, second = (
            builder.bitcast(p.value, vector_of(_I8, 2 * LANES)) for p in (pairs, thirds)
        )
        for offset, row in zip((0, _GROUP), self._windows(), strict=True):
            for group, at in enumerate(row):
                spots = (divmod(offset + byte, 3) for byte in range(2 * _GROUP))
                order = [
                    2 * (_GROUP * group + pixel) + (0, 1, 2 * LANES)[place]
                    for pixel, place in spots
                ]
                packed = shuffle(builder, first, second, order)
                builder.store(packed, at.pointer(packed.type), align=1)

    def store_three_of_four(self, words: Bits, chosen: Sequence[int]) -> None:
        """Three bytes of each 32-bit lane. Each store's excess is covered by the next."""
        builder = self.builder
        octets = builder.bitcast(words.value, vector_of(_I8, 4 * LANES))
        four = [4 * lane + byte for lane in range(4) for byte in chosen] + [0] * 4
        for start in range(0, LANES, 4):
            order = [4 * start + k for k in four[: 16 if start + 4 < LANES else 12]]
            packed = shuffle(builder, octets, octets, order)
            builder.store(packed, (self + 3 * start).pointer(packed.type), align=1)

    def prefetch(self, size: int) -> None:
        """Ask for `size` bytes to be brought into the cache. Any address is safe."""
        builder = self.builder
        signature = ir.FunctionType(ir.VoidType(), [_I8.as_pointer(), I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for line in range(0, size, 64):
            builder.call(function, [(self + line).pointer(_I8), I32(0), I32(3), I32(1)])

    def _gather(self, index: Bits, kind: Any) -> Any:
        builder = self.builder
        base = self.pointer(kind)
        result = ir.Constant(vector_of(kind), None)
        # Lanes are quicker to read from memory than to extract; "monotonic" keeps them there.
        slot = cgutils.alloca_once(builder, I32, LANES)
        builder.store(index.value, builder.bitcast(slot, index.value.type.as_pointer()), align=4)
        for lane in map(I32, range(LANES)):
            place = builder.load_atomic(builder.gep(slot, [lane]), "monotonic", 4)
            result = builder.insert_element(
                result, builder.load(builder.gep(base, [builder.zext(place, _I64)]), align=4), lane
            )
        return result

    def gather(self, index: Bits) -> Bits:
        """Entries of an array of 32-bit values."""
        return Bits(self.builder, self._gather(index, I32))

    def gather_pairs(self, index: Bits) -> tuple[Vector, Vector]:
        """Entries of an array of float32 pairs."""
        builder = self.builder
        floats = builder.bitcast(self._gather(index, _I64), vector_of(F32, 2 * LANES))
        first, second = (shuffle(builder, floats, floats, range(k, 2 * LANES, 2)) for k in (0, 1))
        return Vector(builder, first), Vector(builder, second)

    @contextmanager
    def times(self) -> Iterator[Address]:
        """Emit a loop that runs this many times, and yield its counter."""
        with cgutils.for_range(self.builder, self.value) as loop:
            yield Address(self.builder, loop.index)


class Sum:
    """A vector that lives across the turns of a loop."""

    def __init__(self, start: Vector) -> None:
        self._builder = start.builder
        self._slot = cgutils.alloca_once_value(start.builder, start.value)

    def add(self, term: Vector) -> None:
        """Add to the sum."""
        self._builder.store((self.total() + term).value, self._slot)

    def total(self) -> Vector:
        """The sum so far."""
        return Vector(self._builder, self._builder.load(self._slot))


def patched(values: list[Bits], condition: Any, patch: Callable[[], list[Bits]]) -> list[Bits]:
    """The values, or what `patch` emits in their place if the condition holds."""
    builder = values[0].builder
    results = []
    usual = builder.block
    with builder.if_then(condition):
        others = patch()
        unusual = builder.block
    for value, other in zip(values, others, strict=True):
        either = builder.phi(value.value.type)
        either.add_incoming(value.value, usual)
        either.add_incoming(other.value, unusual)
        results.append(Bits(builder, either))
    return results


def traced(function: Callable[..., None]) -> Any:
    """Make `function(variant, *addresses)` callable from a kernel as `(repr(variant), integers)`.

    The variant is made of plain literals, and is known when the kernel is compiled.
    """

    def typed(_: Any, variant: Any, integers: Any) -> Any:
        if not isinstance(variant, types.StringLiteral):
            return None

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = zip(cgutils.unpack_tuple(builder, args[1]), integers, strict=True)
            wide = (context.cast(builder, value, kind, types.int64) for value, kind in values)
            function(ast.literal_eval(variant.literal_value), *(Address(builder, v) for v in wide))
            return context.get_dummy_value()

        return types.void(variant, integers), emit

    return intrinsic(prefer_literal=True)(typed)
