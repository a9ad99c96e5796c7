"""Machine code for the commonest operations of a kernel.

Numba looks each of them up by trial and error, and writes several times as many instructions.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils

_ARITHMETIC = "add", "sub", "mul"
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_IN_PLACE = {getattr(operator, f"i{name}"): name for name in (*_ARITHMETIC, "truediv")}
_DATA, _SHAPE = 4, 5  # places in numba's record of an array


def _complex(builder: Any, name: str, z: Any, w: Any) -> Any:
    do = builder
    (a, b), (c, d) = (cgutils.unpack_tuple(do, each, 2) for each in (z, w))
    if name == "mul":
        parts = do.fsub(do.fmul(a, c), do.fmul(b, d)), do.fadd(do.fmul(a, d), do.fmul(b, c))
    else:
        parts = getattr(do, f"f{name}")(a, c), getattr(do, f"f{name}")(b, d)
    return cgutils.make_anonymous_struct(do, parts, z.type)


def binary(builder: Any, operation: Any, kinds: tuple[Any, ...], a: Any, b: Any) -> Any:
    """The result of an operator on two numbers of one type; None if it is not written out here."""
    name, kind = _IN_PLACE.get(operation, operation.__name__), kinds[0]
    if kind != kinds[1]:
        return None
    if kind == types.float64 and name in _COMPARISONS:
        compare = builder.fcmp_unordered if name == "ne" else builder.fcmp_ordered
        return compare(_COMPARISONS[name], a, b)
    if kind == types.int64 and name in _COMPARISONS:
        return builder.icmp_signed(_COMPARISONS[name], a, b)
    if kind == types.float64 and name == "truediv":
        return builder.fdiv(a, b)
    if name not in _ARITHMETIC:
        return None
    if kind == types.float64:
        return getattr(builder, f"f{name}")(a, b)
    if kind == types.int64:
        return getattr(builder, name)(a, b, flags=["nsw"])
    return _complex(builder, name, a, b) if kind == types.complex128 else None


def is_entry(array: Any, index: Any) -> bool:
    """Whether this type of index picks one number from this type of array."""
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    plain = isinstance(array, types.Array) and array.layout == "C" and array.ndim == len(kinds)
    whole = all(types.unliteral(kind) == types.int64 for kind in kinds)
    return plain and whole and array.dtype in (types.float64, types.int64, types.complex128)


def entry_address(builder: Any, array: Any, index: Any) -> Any:
    """Of an entry for which `is_entry` holds. A negative index counts from the end."""
    many = index.type != cgutils.intp_t
    offset, zero = None, cgutils.intp_t(0)
    for axis, place in enumerate(cgutils.unpack_tuple(builder, index) if many else [index]):
        length = builder.extract_value(array, [_SHAPE, axis])
        wrapped = builder.add(place, length)
        place = builder.select(builder.icmp_signed("<", place, zero), wrapped, place)
        offset = place if offset is None else builder.add(builder.mul(offset, length), place)
    return builder.gep(builder.extract_value(array, _DATA), [offset])
