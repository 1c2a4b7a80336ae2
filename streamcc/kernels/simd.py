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
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic


def _cpu_features() -> str:
    if config.CPU_FEATURES is not None:  # type: ignore[attr-defined]
        return str(config.CPU_FEATURES)  # type: ignore[attr-defined]
    return str(binding.get_host_cpu_features().flatten()) if config.ENABLE_AVX else ""  # type: ignore[attr-defined]


_FEATURES = _cpu_features().split(",")
_AVX512, _AVX = "+avx512f" in _FEATURES, "+avx" in _FEATURES
LANES = 16 if _AVX512 else 8

_I32, _I64, _F32 = ir.IntType(32), ir.IntType(64), ir.FloatType()
_FLOATS, _INTS = ir.VectorType(_F32, LANES), ir.VectorType(_I32, LANES)
_ROUNDER = float(1 << 23)  # adding this leaves the nearest integer in a float's low bits


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    return _shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), empty, [0] * LANES)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * LANES)


class Vector:
    """`LANES` float32 values."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _operand(self, other: Vector | float) -> Any:
        return other.value if isinstance(other, Vector) else ir.Constant(_FLOATS, [other] * LANES)

    def _arithmetic(self, name: str, other: Vector | float) -> Vector:
        emit = getattr(self.builder, name)
        return Vector(self.builder, emit(self.value, self._operand(other), flags=["contract"]))

    def _select(self, comparison: str, other: Vector | float) -> Vector:
        bound = self._operand(other)
        keep = self.builder.fcmp_ordered(comparison, self.value, bound)
        return Vector(self.builder, self.builder.select(keep, self.value, bound))

    def __add__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fsub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fmul", other)

    def at_least(self, low: Vector | float) -> Vector:
        """The larger of the two; NaN becomes `low`."""
        return self._select(">", low)

    def at_most(self, high: Vector | float) -> Vector:
        """The smaller of the two; NaN becomes `high`."""
        return self._select("<", high)

    def _estimate(self, name: str, exact_divisor: Callable[[], Any]) -> Vector:
        b, x = self.builder, self.value
        if _AVX512:
            every_lane = ir.IntType(16)(-1)
            return Vector(
                b, _call(b, f"llvm.x86.avx512.{name}14.ps.512", _FLOATS, x, x, every_lane)
            )
        if _AVX:
            return Vector(b, _call(b, f"llvm.x86.avx.{name}.ps.256", _FLOATS, x))
        return Vector(b, b.fdiv(self._operand(1.0), exact_divisor()))

    def reciprocal(self) -> Vector:
        """1/x, to 12 bits or more."""
        return self._estimate("rcp", lambda: self.value)

    def reciprocal_root(self) -> Vector:
        """1/√x, to 12 bits or more."""
        name = f"llvm.sqrt.v{LANES}f32"
        return self._estimate("rsqrt", lambda: _call(self.builder, name, _FLOATS, self.value))

    def bits(self) -> Bits:
        """The same lanes, read as integers."""
        return Bits(self.builder, self.builder.bitcast(self.value, _INTS))

    def rounded(self) -> Bits:
        """The nearest integer, in the low 23 bits, of a value that is not negative."""
        return (self + _ROUNDER).bits()


class Bits:
    """`LANES` 32-bit integers."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def field(self, low: int, count: int) -> Bits:
        """`count` bits, from bit `low` up."""
        b = self.builder
        return Bits(b, b.and_(b.lshr(self.value, _ints(low)), _ints((1 << count) - 1)))

    def shifted(self, shift: int) -> Bits:
        """Moved up by `shift` bits."""
        return Bits(self.builder, self.builder.shl(self.value, _ints(shift)))

    def joined(self, high: Bits, shift: int) -> Bits:
        """These bits, with `high` placed from bit `shift` up."""
        return Bits(self.builder, self.builder.or_(self.value, high.shifted(shift).value))

    def number(self) -> Vector:
        """The integers as floats."""
        return Vector(self.builder, self.builder.sitofp(self.value, _FLOATS))


class Address:
    """A place in memory. Offsets are in bytes."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, offset: Address | int) -> Address:
        amount = offset.value if isinstance(offset, Address) else _I64(offset)
        return Address(self.builder, self.builder.add(self.value, amount))

    def __mul__(self, factor: Address | int) -> Address:
        amount = factor.value if isinstance(factor, Address) else _I64(factor)
        return Address(self.builder, self.builder.mul(self.value, amount))

    def _pointer(self, kind: Any) -> Any:
        return self.builder.inttoptr(self.value, kind.as_pointer())

    def _load(self, kind: Any) -> Any:
        return self.builder.load(self._pointer(kind), align=1)

    def address(self, index: int) -> Address:
        """An entry of an int64 array."""
        return Address(self.builder, (self + 8 * index)._load(_I64))

    def scalar(self, index: int) -> Vector:
        """An entry of a float32 array, in every lane."""
        return Vector(self.builder, _splat(self.builder, (self + 4 * index)._load(_F32)))

    def load(self, dtype: str = "f4", count: int = 1) -> list[Vector]:
        """`LANES` groups of `count` interleaved samples, as one vector for each place."""
        b, size = self.builder, np.dtype(dtype).itemsize
        if count == 1 and dtype != "f4":
            narrow = self._load(ir.VectorType(ir.IntType(8 * size), LANES))
            return [Bits(b, b.zext(narrow, _INTS)).number()]
        samples = self._load(ir.VectorType(ir.IntType(8 * size), LANES * count))
        zeros, vectors = ir.Constant(samples.type, None), []
        for place in range(count):
            padding = [LANES * count] * (4 // size - 1)
            order = [i for lane in range(LANES) for i in (lane * count + place, *padding)]
            wide = _shuffle(b, samples, zeros, order)
            if dtype == "f4":
                vectors.append(Vector(b, b.bitcast(wide, _FLOATS)))
            else:
                vectors.append(Bits(b, b.bitcast(wide, _INTS)).number())
        return vectors

    def store(self, lanes: Sequence[Bits], dtype: str = "f4") -> None:
        """Interleave the low bytes of each of `lanes`: the inverse of `load`."""
        b, size = self.builder, np.dtype(dtype).itemsize
        per_word = 4 // size
        words = []
        for first in range(0, len(lanes), per_word):
            word = lanes[first] if size == 4 else lanes[first].field(0, 8 * size)
            for place, other in enumerate(lanes[first + 1 : first + per_word], 1):
                word = word.joined(other, 8 * size * place)
            words.append(
                b.bitcast(word.value, ir.VectorType(ir.IntType(8 * size), LANES * per_word))
            )
        if len(words) > 2:
            both = range(2 * LANES)
            words = [_shuffle(b, words[0], words[1], both), _shuffle(b, words[2], words[-1], both)]
        order = [
            (place // per_word * LANES + lane) * per_word + place % per_word
            for lane in range(LANES)
            for place in range(len(lanes))
        ]
        packed = _shuffle(b, words[0], words[-1], order)
        b.store(packed, self._pointer(packed.type), align=1)

    def gather(self, index: Bits) -> Bits:
        """Entries of an array of 32-bit values."""
        b = self.builder
        base, result = self._pointer(_I32), ir.Constant(_INTS, None)
        for lane in map(_I32, range(LANES)):
            entry = b.gep(base, [b.zext(b.extract_element(index.value, lane), _I64)])
            result = b.insert_element(result, b.load(entry), lane)
        return Bits(b, result)

    def gather_pairs(self, index: Bits) -> tuple[Vector, Vector]:
        """Entries of an array of float32 pairs."""
        b = self.builder
        base, result = self._pointer(_I64), ir.Constant(ir.VectorType(_I64, LANES), None)
        for lane in map(_I32, range(LANES)):
            entry = b.gep(base, [b.zext(b.extract_element(index.value, lane), _I64)])
            result = b.insert_element(result, b.load(entry, align=4), lane)
        floats = b.bitcast(result, ir.VectorType(_F32, 2 * LANES))
        first, second = (_shuffle(b, floats, floats, range(k, 2 * LANES, 2)) for k in (0, 1))
        return Vector(b, first), Vector(b, second)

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


@intrinsic
def pointer(_: Any, address: Any, dtype: Any) -> Any:
    """An integer address as a pointer that a kernel can index."""
    result = types.CPointer(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(address, dtype), emit
