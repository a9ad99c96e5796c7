"""Eight floats as one value, so that a kernel says which of its loops run in vector instructions.

`Lanes` do arithmetic with each other and with floats. LLVM splits them up on a
processor with shorter vectors. This needs only numba's public extension interface; each function's
own body serves where nothing is compiled.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
PAIRS = WIDTH // 2  # complex numbers in the lanes
Lanes = Any

_FLOAT, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR, _FUSED = ir.VectorType(_FLOAT, WIDTH), ("contract",)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = LanesType()


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    places = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(value, value, places)


def _spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0)
    )
    return _shuffled(builder, first, [0] * width)


def _emits(result: Any, emit: Callable[..., Any]) -> Callable[[Any], Any]:
    """Compile calls of a function by ``emit(builder, *arguments)``; an array comes as a record."""

    def register(function: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value)
                if hasattr(kind, "ndim")
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            made = emit(builder, *values)
            return context.get_dummy_value() if result == types.none else made

        count = function.__code__.co_argcount
        typers = {1: lambda a: result, 2: lambda a, b: result, 3: lambda a, b, c: result}
        type_callable(function)(lambda _: typers.get(count, lambda a, b, c, d: result))
        lower_builtin(function, *[types.Any] * count)(generate)
        return function

    return register


def _place(builder: Any, array: Any, i: Any, j: Any, kind: Any = _VECTOR) -> Any:
    index = builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


def _load_rest(builder: Any, array: Any, i: Any, j: Any, count: int = WIDTH) -> Any:
    """A masked load, which touches no memory past the end of the row."""
    vector, word = ir.VectorType(_FLOAT, count), ir.VectorType(j.type, count)
    left = _spread(builder, builder.sub(builder.extract_value(array.shape, 1), j), count)
    mask = builder.icmp_signed("<", ir.Constant(word, list(range(count))), left)
    arguments = _place(builder, array, i, j, vector), _INDEX(8), mask, ir.Constant(vector, None)
    kind = ir.FunctionType(vector, [each.type for each in arguments])
    load = builder.module.declare_intrinsic(f"llvm.masked.load.v{count}f64.p0", fnty=kind)
    return builder.call(load, arguments)


def _load_doubled(builder: Any, array: Any, i: Any, j: Any) -> Any:
    return _shuffled(
        builder, _load_rest(builder, array, i, j, PAIRS), [k // 2 for k in range(WIDTH)]
    )


def _paired(builder: Any, number: Any) -> Any:
    both = _spread(builder, builder.extract_value(number, 0), 2)
    both = builder.insert_element(both, builder.extract_value(number, 1), _INDEX(1))
    return _shuffled(builder, both, [0, 1] * PAIRS)


def _folded(builder: Any, value: Any, width: int) -> Any:
    while (half := value.type.count // 2) >= width:
        parts = (_shuffled(builder, value, list(range(k, k + half))) for k in (0, half))
        value = builder.fadd(*parts)
    return value


def _sum(builder: Any, value: Any) -> Any:
    return builder.extract_element(_folded(builder, value, 1), _INDEX(0))


def _sums(builder: Any, real: Any, imaginary: Any) -> Any:
    mixes = ([k // 2 * 2 + k % 2 * WIDTH + odd for k in range(WIDTH)] for odd in range(2))
    places = (ir.Constant(ir.VectorType(_INDEX, WIDTH), mix) for mix in mixes)
    pair = _folded(
        builder, builder.fadd(*(builder.shuffle_vector(real, imaginary, p) for p in places)), 2
    )
    number = ir.Constant(ir.LiteralStructType([_FLOAT, _FLOAT]), None)
    for k in range(2):
        number = builder.insert_value(number, builder.extract_element(pair, _INDEX(k)), k)
    return number


def _root(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = builder.module.declare_intrinsic(f"llvm.sqrt.v{WIDTH}f64", fnty=kind)
    return builder.call(root, [value])


def _product(builder: Any, value: Any, factor: Any, start: Any) -> Any:
    real, imaginary = (builder.extract_value(factor, k) for k in range(2))
    signed = _paired(builder, builder.insert_value(factor, builder.fneg(imaginary), 0))
    swapped = _shuffled(builder, value, [k ^ 1 for k in range(WIDTH)])
    for pair in ((value, _spread(builder, real)), (swapped, signed)):
        start = builder.fadd(start, builder.fmul(*pair, flags=_FUSED), flags=_FUSED)
    return start


def _positive(builder: Any, value: Any) -> Any:
    return builder.fcmp_ordered(">", value, ir.Constant(_VECTOR, None))


def _not_positive(builder: Any, value: Any) -> Any:
    bits = ir.Constant(_VECTOR, [2.0**k for k in range(WIDTH)])
    flags = builder.select(_positive(builder, value), ir.Constant(_VECTOR, None), bits)
    return builder.fptosi(_sum(builder, flags), ir.IntType(64))


def _turned(builder: Any, value: Any) -> Any:
    swapped = _shuffled(builder, value, [k ^ 1 for k in range(WIDTH)])
    return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * PAIRS))


def _replaced(builder: Any, value: Any, place: Any, other: Any) -> Any:
    places = ir.Constant(ir.VectorType(place.type, WIDTH), [k // 2 for k in range(WIDTH)])
    return builder.select(builder.icmp_signed("==", places, _spread(builder, place)), other, value)


def _clipped(builder: Any, value: Any, limit: Any) -> Any:
    for test, edge in (
        (">", _spread(builder, limit)),
        ("<", _spread(builder, builder.fneg(limit))),
    ):
        value = builder.select(builder.fcmp_ordered(test, value, edge), edge, value)
    return value


def _bits(operation: str, operand: int) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, value: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), WIDTH)
        operands = builder.bitcast(value, words), ir.Constant(words, [operand] * WIDTH)
        return builder.bitcast(getattr(builder, operation)(*operands), _VECTOR)

    return emit


@_emits(_LANES, _spread)
def spread(value: float) -> Lanes:
    return np.full(WIDTH, value)


@_emits(_LANES, lambda builder, *where: builder.load(_place(builder, *where), align=8))
def load(array: Any, i: int, j: int) -> Lanes:
    """From ``array[i, j]`` on, in a contiguous float or complex matrix whose row is long enough."""
    return array[i, j:].view(float)[:WIDTH].copy()


@_emits(types.none, lambda builder, *a: builder.store(a[3], _place(builder, *a[:3]), align=8))
def store(array: Any, i: int, j: int, value: Lanes) -> None:
    array[i, j:].view(float)[:WIDTH] = value


@_emits(_LANES, _paired)
def paired(number: complex) -> Lanes:
    return np.full(PAIRS, number, complex).view(float)


@_emits(_LANES, _load_rest)
def load_rest(array: Any, i: int, j: int) -> Lanes:
    """As `load` for floats, with zeros past the end of the row."""
    return np.append(array[i, j : j + WIDTH], np.zeros(WIDTH))[:WIDTH]


@_emits(_LANES, _load_doubled)
def load_doubled(array: Any, i: int, j: int) -> Lanes:
    """Each of PAIRS floats twice, to scale complex numbers by; zeros past the end of the row."""
    return load_rest(array, i, j)[:PAIRS].repeat(2)


@_emits(types.float64, lambda builder, value, k: builder.extract_element(value, k))
def lane(value: Lanes, k: int) -> float:
    return float(value[k])


@_emits(_LANES, lambda builder, test, *both: builder.select(_positive(builder, test), *both))
def if_positive(test: Lanes, value: Lanes, other: Lanes) -> Lanes:
    return np.where(test > 0, value, other)


@_emits(types.int64, _not_positive)
def not_positive(test: Lanes) -> int:
    """Bit k is set unless lane k is positive."""
    return sum(1 << k for k in range(WIDTH) if not test[k] > 0)


@_emits(types.int64, lambda builder, bits: builder.cttz(bits, ir.IntType(1)(0)))
def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


@_emits(_LANES, _turned)
def turned(value: Lanes) -> Lanes:
    """The complex numbers in the lanes, times i."""
    return (1j * value.view(complex)).view(float)


@_emits(_LANES, _replaced)
def replaced(value: Lanes, place: int, other: Lanes) -> Lanes:
    """With the complex number at this place taken from `other`."""
    return np.where(np.arange(WIDTH) // 2 == place, other, value)


@_emits(types.float64, _sum)
def total(value: Lanes) -> float:
    return float(value.sum())


@_emits(types.complex128, _sums)
def totals(real: Lanes, imaginary: Lanes) -> complex:
    """Two sums for little more than the price of one."""
    return complex(real.sum(), imaginary.sum())


@_emits(_LANES, _root)
def root_of(value: Lanes) -> Lanes:
    return np.sqrt(value)


@_emits(_LANES, _product)
def times(value: Lanes, factor: complex, start: Lanes) -> Lanes:
    """``start + factor * value``, for the complex numbers in the lanes."""
    return start + (factor * value.view(complex)).view(float)


@_emits(_LANES, _clipped)
def clipped(value: Lanes, limit: float) -> Lanes:
    return value.clip(-limit, limit)


@_emits(_LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
def larger(first: Lanes, second: Lanes) -> Lanes:
    return np.where(second > first, second, first)


@_emits(_LANES, _bits("and_", 2**63 - 1))
def magnitude(value: Lanes) -> Lanes:
    return abs(value)


@_emits(_LANES, _bits("shl", 52))
def as_exponent(value: Lanes) -> Lanes:
    """The floats whose exponent fields are the last bits of these."""
    return (value.view(np.int64) << 52).view(float)


@_emits(types.int64, lambda builder, value: builder.bitcast(value, ir.IntType(64)))
def bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@_emits(types.float64, lambda builder, bits: builder.bitcast(bits, _FLOAT))
def from_bits(bits: int) -> float:
    return float(np.int64(bits).view(float))


def _define(operations: tuple[Any, Any], instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        return _LANES if _LANES in (a, b) and {a, b} <= {_LANES, types.float64} else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(
            *(_spread(builder, x) for x in arguments), flags=_FUSED
        )

    for operation in operations:
        type_callable(operation)(lambda _: typer)
        for kinds in ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)):
            lower_builtin(operation, *kinds)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")
