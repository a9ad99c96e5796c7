"""A complex row operation in vector instructions, which LLVM does not find by itself."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = (8, 2)  # floats in a vector: four complex numbers at a time, then the rest one by one


def _subtract_multiple(row: Any, source: Any, factor: complex) -> None:
    """row -= factor * source, for contiguous complex rows of equal length."""
    row -= factor * source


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
            result = builder.fsub(
                result, builder.fmul(a, b, flags=("contract",)), flags=("contract",)
            )
        builder.store(result, target, align=8)


def _typed(_: Any, row: Any, source: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, origin = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[:2], arguments, strict=False)
        )
        number = context.make_complex(builder, types.complex128, arguments[2])
        length = target.nitems
        whole = builder.and_(length, length.type(-_LANES[0] // 2))
        for lanes, (start, stop) in zip(
            _LANES, ((length.type(0), whole), (whole, length)), strict=True
        ):
            _emit(builder, target.data, origin.data, number, start, stop, lanes)
        return context.get_dummy_value()

    return types.void(row, source, types.complex128), generate


subtract_multiple: Any = _subtract_multiple if config.DISABLE_JIT else intrinsic(_typed)
