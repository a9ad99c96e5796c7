"""Machine code for pointers, which numba lacks."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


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
