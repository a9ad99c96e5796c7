"""Machine code for what numba lacks: a complex row operation in vectors, and pointers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = (8, 2)  # floats in a vector: four complex numbers at a time, then the rest one by one


def _emit(
    builder: Any, row: Any, source: Any, factor: Any, start: Any, stop: Any, lanes: int
) -> None:
    vector, index = ir.VectorType(ir.DoubleType(), lanes), ir.IntType(32)

    def shuffled(value: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(index, lanes), order))

    def alternating(even: Any, odd: Any) -> Any:
        pair = builder.insert_element(ir.Constant(vector, None), even, index(0))
        return shuffled(builder.insert_element(pair, odd, index(1)), [k % 2 for k in range(lanes)])

    real = alternating(factor.real, factor.real)
    imaginary = alternating(builder.fneg(factor.imag), factor.imag)
    with cgutils.for_range_slice(builder, start, stop, start.type(lanes // 2)) as (at, _):
        target, origin = (
            builder.bitcast(builder.gep(data, [at]), vector.as_pointer()) for data in (row, source)
        )
        values, result = builder.load(origin, align=8), builder.load(target, align=8)
        swapped = shuffled(values, [k ^ 1 for k in range(lanes)])
        for a, b in ((values, real), (swapped, imaginary)):
            product = builder.fmul(a, b, flags=("contract",))
            result = builder.fsub(result, product, flags=("contract",))
        builder.store(result, target, align=8)


@intrinsic
def subtract_multiple(_: Any, row: Any, source: Any, factor: Any) -> Any:
    """row -= factor * source, for contiguous complex rows of equal length."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = context.make_array(signature.args[0])(context, builder, arguments[0])
        origin = context.make_array(signature.args[1])(context, builder, arguments[1])
        number = context.make_complex(builder, types.complex128, arguments[2])
        length = target.nitems
        whole = builder.and_(length, length.type(-_LANES[0] // 2))
        for lanes, (start, stop) in zip(
            _LANES, ((length.type(0), whole), (whole, length)), strict=True
        ):
            _emit(builder, target.data, origin.data, number, start, stop, lanes)
        return context.get_dummy_value()

    return types.void(row, source, types.complex128), generate


@intrinsic
def reference(_: Any, value: Any) -> Any:
    """A pointer to a copy of a number; integers become Fortran's 32 bits."""
    stored = types.int32 if isinstance(value, types.Integer) else value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[0], signature.args[0], stored)
        return builder.bitcast(cgutils.alloca_once_value(builder, number), cgutils.voidptr_t)

    return types.voidptr(value), generate


@intrinsic
def address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(data, cgutils.voidptr_t)

    return types.voidptr(array), generate
