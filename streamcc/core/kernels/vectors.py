"""Numbers whose arithmetic emits LLVM vector instructions. `simd.py` runs them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

from llvmlite import binding, ir
from numba import config
from numba.core import cgutils

_HOST = binding.get_host_cpu_features().flatten() if config.ENABLE_AVX else ""
FEATURES = str(_HOST if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
_AVX512 = "+avx512bw" in FEATURES
_AVX2 = "+avx2" in FEATURES
_REGISTER_BITS = 512 if _AVX512 else 256

# A vector spans several registers. Their instructions interleave, which hides latency.
LANES = _REGISTER_BITS // 8

I16 = ir.IntType(16)
I32 = ir.IntType(32)
F32 = ir.FloatType()


def vector_of(element: Any, count: int = LANES) -> Any:
    """LLVM's type."""
    return ir.VectorType(element, count)


def shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    """Lanes picked from two vectors laid end to end."""
    return builder.shuffle_vector(a, b, ir.Constant(vector_of(I32, len(order)), list(order)))


def join(builder: Any, parts: Sequence[Any]) -> Any:
    """One vector from a power of two of equal ones."""
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [shuffle(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def splat(builder: Any, scalar: Any) -> Any:
    """A scalar in every lane."""
    empty = ir.Constant(vector_of(scalar.type), None)
    return shuffle(builder, builder.insert_element(empty, scalar, I32(0)), empty, [0] * LANES)


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _by_register(builder: Any, name: str, vectors: list[Any], step: int) -> Any:
    """An x86 intrinsic, which takes one register of `step` lanes at a time."""
    parts = (
        [shuffle(builder, v, v, range(k, k + step)) for v in vectors] for k in range(0, LANES, step)
    )
    return join(builder, [_call(builder, name, *part) for part in parts])


class Bits:
    """`LANES` integers of 8, 16 or 32 bits."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def _operand(self, other: Bits | int) -> Any:
        if isinstance(other, Bits):
            return other.resized(self.value.type.element.width).value
        return ir.Constant(self.value.type, [other] * LANES)

    def apply(self, name: str, other: Bits | int) -> Bits:
        """One of LLVM's binary instructions, or its `smin`, `smax` or `usub.sat`."""
        builder = self.builder
        operands = (self.value, self._operand(other))
        if name in ("smin", "smax", "usub.sat"):
            return Bits(
                builder, _call(builder, f"llvm.{name}.v{LANES}{self.value.type.element}", *operands)
            )
        return Bits(builder, getattr(builder, name)(*operands))

    def __add__(self, other: Bits | int) -> Bits:
        return self.apply("add", other)

    def high_product(self, other: Bits | int) -> Bits:
        """Of signed 16-bit lanes: the product divided by 2¹⁵, rounded."""
        builder = self.builder
        operands = [self.value, self._operand(other)]
        if _AVX2:
            name = "avx512.pmul.hr.sw.512" if _AVX512 else "avx2.pmul.hr.sw"
            return Bits(
                builder, _by_register(builder, f"llvm.x86.{name}", operands, _REGISTER_BITS // 16)
            )
        product = builder.mul(*(builder.sext(value, vector_of(I32)) for value in operands))
        return (Bits(builder, product) + (1 << 14)).apply("ashr", 15).resized(16)

    def pair_product(self, factors: Bits) -> Bits:
        """Of 16-bit lanes: the sum of each one's two bytes, times a factor's two signed bytes."""
        builder = self.builder
        factors = factors.resized(16)
        if not _AVX2:
            low = self.field(0, 8).apply("mul", factors.apply("shl", 8).apply("ashr", 8))
            return low + self.field(8, 8).apply("mul", factors.apply("ashr", 8))
        name = "avx512.pmaddubs.w.512" if _AVX512 else "avx2.pmadd.ub.sw"
        count = _REGISTER_BITS // 16
        register = vector_of(ir.IntType(8), 2 * count)
        signature = ir.FunctionType(vector_of(I16, count), [register, register])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{name}")
        parts = []
        for first in range(0, LANES, count):
            lanes = range(first, first + count)
            operands = [shuffle(builder, x.value, x.value, lanes) for x in (self, factors)]
            parts.append(builder.call(function, [builder.bitcast(x, register) for x in operands]))
        return Bits(builder, join(builder, parts))

    def resized(self, width: int) -> Bits:
        """Cut to `width` bits, or filled with zeros."""
        resize = self.builder.trunc if width < self.value.type.element.width else self.builder.zext
        return Bits(self.builder, resize(self.value, vector_of(ir.IntType(width))))

    def field(self, low: int, count: int) -> Bits:
        """`count` bits, from bit `low` up."""
        return self.apply("lshr", low).apply("and_", (1 << count) - 1)

    def any_above(self, limit: Bits) -> Any:
        """Whether some lane is, as LLVM's one bit."""
        lanes = self.builder.icmp_signed(">", self.value, self._operand(limit))
        whole = self.builder.bitcast(lanes, ir.IntType(LANES))
        return self.builder.icmp_unsigned("!=", whole, whole.type(0))

    def any_set(self) -> Any:
        """Whether some lane is other than zero, likewise."""
        whole = self.builder.bitcast(self.value, ir.IntType(LANES * self.value.type.element.width))
        return self.builder.icmp_unsigned("!=", whole, whole.type(0))

    def as_floats(self) -> Vector:
        """The same lanes, read as floats."""
        return Vector(self.builder, self.builder.bitcast(self.value, vector_of(F32)))

    def number(self) -> Vector:
        """The integers as floats."""
        return Vector(self.builder, self.builder.sitofp(self.resized(32).value, vector_of(F32)))


class Vector:
    """`LANES` float32 values."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    @staticmethod
    def picked(choices: Sequence[Vector]) -> Vector:
        """Each lane from a vector of its own."""
        first = choices[0]
        builder = first.builder
        value = first.value
        for other in dict.fromkeys(choice for choice in choices if choice is not first):
            order = [lane + LANES * (choice is other) for lane, choice in enumerate(choices)]
            value = shuffle(builder, value, other.value, order)
        return Vector(builder, value)

    def _like(self, other: Vector | float) -> Vector:
        if isinstance(other, Vector):
            return other
        return Vector(self.builder, ir.Constant(self.value.type, [other] * LANES))

    def _apply(self, name: str, other: Vector | float) -> Vector:
        emit = getattr(self.builder, name)
        return Vector(self.builder, emit(self.value, self._like(other).value, flags=["contract"]))

    def __add__(self, other: Vector | float) -> Vector:
        return self._apply("fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self._apply("fsub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self._apply("fmul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self._apply("fdiv", other)

    # Floats order like integers unless both are negative, and the integer units are the idle ones.
    def at_least(self, low: Vector | float) -> Vector:
        """The larger of the two, of which one at most is negative."""
        return self.bits().apply("smax", self._like(low).bits()).as_floats()

    def at_most(self, high: Vector | float) -> Vector:
        """The smaller of the two, likewise. After both bounds no NaN is left."""
        return self.bits().apply("smin", self._like(high).bits()).as_floats()

    def any_above(self, limit: Vector) -> Any:
        """As `Bits.any_above`, for a limit that is not negative."""
        return self.bits().any_above(limit.bits())

    def doubled(self, times: int) -> Vector:
        """As `Fixed.doubled`."""
        return self * float(1 << times)

    def share_of(self, factor: Vector) -> Vector:
        """As `Fixed.share_of`, but floats need no scale."""
        return self * factor

    def root(self) -> Vector:
        """√x, exactly."""
        return Vector(self.builder, _call(self.builder, f"llvm.sqrt.v{LANES}f32", self.value))

    def log(self) -> Vector:
        """The natural logarithm of a positive number, to within 1e-5."""
        octave = self.bits().apply("lshr", 23).number() - 126.5
        mantissa = self.bits().apply("and_", 0x7FFFFF).apply("or_", 0x3F800000).as_floats()
        z = (mantissa - 2**0.5) / (mantissa + 2**0.5)
        return octave * 0.69314718 + z * (z * z * (z * z * (2 / 5) + 2 / 3) + 2.0)

    def reciprocal_root(self) -> Vector:
        """1/√x, to 12 bits or more."""
        builder = self.builder
        x = self.value
        if _AVX2:  # AVX-512 has a finer one, but a frame should not depend on which is there
            return Vector(builder, _by_register(builder, "llvm.x86.avx.rsqrt.ps.256", [x], 8))
        return self._like(1.0) / self.root()

    def bits(self) -> Bits:
        """The same lanes, read as integers."""
        return Bits(self.builder, self.builder.bitcast(self.value, vector_of(I32)))

    def rounded(self) -> Bits:
        """The nearest integer. Adding 1.5 × 2²³ leaves it in a float's low bits."""
        return (self + 12582912.0).bits() + -0x4B400000


Lanes = TypeVar("Lanes", Bits, Vector)


def alternating(even: Lanes, odd: Lanes) -> Lanes:
    """Each lane from one of two vectors, by turns."""
    order = [lane + LANES * (lane % 2) for lane in range(LANES)]
    return type(even)(even.builder, shuffle(even.builder, even.value, odd.value, order))


class Fixed:
    """`LANES` numbers in 16 bits: twice as many to a register.

    Results have five bits after the point. Sums and whole multiples wrap round, so only a final
    one must lie within ±1024. Any other product takes a number within ±256 and a factor within ±4.
    """

    def __init__(self, bits: Bits, point: int = 5) -> None:
        self.bits = bits
        self.point = point

    @classmethod
    def mean(cls, codes: Sequence[Bits]) -> Fixed:
        """The mean of one, two or four 8-bit codes, with the point where a product wants it."""
        total = sum(codes[1:], codes[0])
        return cls(total.apply("shl", 8 - len(codes).bit_length()), 7)

    @classmethod
    def factor(cls, share: Bits, peak: Vector) -> Fixed:
        """A 15-bit share of `peak`, with the point where a product wants its factor."""
        return cls(share.high_product(cls._scaled(peak, 13)), 13)

    @staticmethod
    def _scaled(other: Fixed | Vector | float, point: int) -> Bits | int:
        if isinstance(other, Fixed):
            assert other.point == point
            return other.bits
        scaled = other * float(1 << point)
        return scaled.rounded() if isinstance(scaled, Vector) else round(scaled)

    def _apply(self, name: str, other: Fixed | Vector | float) -> Fixed:
        return Fixed(self.bits.apply(name, self._scaled(other, self.point)), self.point)

    def __add__(self, other: Fixed | Vector | float) -> Fixed:
        return self._apply("add", other)

    def __sub__(self, other: Fixed | Vector | float) -> Fixed:
        return self._apply("sub", other)

    def __mul__(self, factor: Fixed | Vector | float) -> Fixed:
        if isinstance(factor, int):
            assert factor % 4 == 0
            return Fixed(self.bits.apply("mul", factor >> (self.point - 5)))
        return Fixed(self._finest().high_product(self._scaled(factor, 13)))

    def _finest(self) -> Bits:
        """With seven bits after the point, as a product takes it."""
        return self.bits.apply("shl", 7 - self.point)

    def doubled(self, times: int) -> Fixed:
        """Times a power of two, with the point where it was."""
        return Fixed(self.bits.apply("shl", times), self.point)

    def share_of(self, factor: Vector) -> Fixed:
        """A factor times this code over 256, with the point where a product wants its factor."""
        return Fixed(self._finest().high_product(self._scaled(factor, 13)), 13)

    def at_least(self, low: Fixed | Vector | float) -> Fixed:
        """The larger of the two."""
        return self._apply("smax", low)

    def at_most(self, high: Fixed | Vector | float) -> Fixed:
        """The smaller of the two."""
        return self._apply("smin", high)

    def any_above(self, limit: Vector) -> Any:
        """As `Bits.any_above`."""
        return self.bits.any_above((limit * float(1 << self.point)).rounded())

    def rounded(self) -> Bits:
        """The nearest integer."""
        return self.bits.high_product(1 << 15 - self.point)
