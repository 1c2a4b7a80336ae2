"""Plain pointers and comparisons, which numba compiles far sooner than arrays, `min` and `max`."""

from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def pointer(_: Any, address: Any, dtype: Any) -> Any:
    """An integer address as a pointer that a kernel can index."""
    result = types.CPointer(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(address, dtype), emit


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A pointer into a C-ordered array, which the caller keeps alive. Bools are bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    kind = types.uint8 if array.dtype == types.boolean else array.dtype
    return (types.CPointer(kind)(array), emit) if array.layout == "C" else None


@intrinsic(prefer_literal=True)
def stack(_: Any, count: Any, dtype: Any) -> Any:
    """A pointer to room for a constant number of values, which lasts as long as the call."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_data_type(dtype.instance_type)
        return cgutils.alloca_once(builder, kind, count.literal_value)

    known = isinstance(count, types.IntegerLiteral)
    return (types.CPointer(dtype.instance_type)(count, dtype), emit) if known else None


@intrinsic
def address_of(_: Any, values: Any, index: Any) -> Any:
    """Where one of a pointer's values lies, as an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.gep(args[0], [args[1]]), cgutils.intp_t)

    return types.intp(values, types.intp), emit


def _extreme(comparison: str) -> Any:
    def typed(typing: Any, *kinds: Any) -> Any:
        result = types.unliteral(typing.unify_types(*kinds))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered if result in types.real_domain else builder.icmp_signed
            pairs = zip(cgutils.unpack_tuple(builder, args[0]), kinds, strict=True)
            values = [context.cast(builder, value, kind, result) for value, kind in pairs]
            return reduce(lambda a, b: builder.select(compare(comparison, b, a), b, a), values)

        return result(types.StarArgTuple.from_types(kinds)), emit

    return intrinsic(typed)


least = _extreme("<")
most = _extreme(">")
