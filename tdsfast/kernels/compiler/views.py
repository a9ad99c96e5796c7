"""Read-only parts of an array, for a kernel that makes the fields of a record.

This needs only numba's public extension interface. With its internals, such a part reaches Python
as a frozen copy, quicker than Python could make one; see `boxing`.
"""

import math
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable


def frozen_part(numbers: Any, start: int, shape: tuple[int, ...]) -> Any:
    """The contiguous floats from ``numbers[start]`` on, in this shape. They must be there."""
    part = numbers[start : start + math.prod(shape)].reshape(shape)
    part.flags.writeable = False
    return part


@type_callable(frozen_part)
def _typing(context: Any) -> Any:
    return lambda numbers, start, shape: types.Array(types.float64, len(shape), "C", readonly=True)


@lower_builtin(frozen_part, types.Array, types.Integer, types.BaseTuple)
def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    whole = context.make_array(signature.args[0])(context, builder, arguments[0])
    part = context.make_array(signature.return_type)(context, builder)
    shape = [builder.extract_value(arguments[2], k) for k in range(signature.return_type.ndim)]
    strides = [whole.itemsize]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.gep(whole.data, [arguments[1]])
    context.populate_array(
        part, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=whole.meminfo
    )
    context.nrt.incref(builder, signature.return_type, part._getvalue())
    return part._getvalue()
