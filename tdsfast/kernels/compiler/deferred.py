"""Callees that are compiled, or loaded, only when a running kernel first reaches them.

The caller's code holds an empty slot for the callee's address, and asks Python to fill it.
"""

import functools
import typing
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global

from .cache import CALLEES, DEFERRED, name_of
from .lowering import as_argument

_NUMBERS = {bool: types.bool_, int: types.int64, float: types.float64, complex: types.complex128}


def _type_of(annotation: Any) -> Any:
    """Of None, a number, a status, or a tuple or record of those."""
    if annotation is None:
        return types.none
    if parts := typing.get_args(annotation):
        return types.BaseTuple.from_types(list(map(_type_of, parts)))
    if issubclass(annotation, tuple):
        fields = list(map(_type_of, annotation.__annotations__.values()))
        return types.BaseTuple.from_types(fields, annotation)
    return _NUMBERS.get(annotation) or types.IntEnumMember(annotation, types.int64)


def _address(name: str, arguments: tuple[Any, ...]) -> int:
    callee = CALLEES[name]
    if arguments not in callee.overloads:  # else a thread would be started for nothing
        callee.compile(signature(_type_of(callee.py_func.__annotations__["return"]), *arguments))
    made = callee.overloads[arguments]
    return int(made.library.get_pointer_to_function(made.fndesc.llvm_func_name))


def compile_deferred() -> None:
    """Compile all that the kernels of this process could still reach."""
    done: set[Any] = set()
    while waiting := set(DEFERRED) - done:
        for name, arguments in sorted(waiting, key=str):
            _address(name, arguments)
        done |= waiting


def _fill(context: Any, builder: Any, slot: Any, find: Callable[[], int]) -> None:
    """Call `find` for the address. If that raises, as on Ctrl-C, the kernel unwinds."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    function = python.unserialize(python.serialize_object(find))
    with builder.if_then(cgutils.is_not_null(builder, function)):
        number = python.call_function_objargs(function, [])
        with builder.if_then(cgutils.is_not_null(builder, number)):
            builder.store(python.long_as_voidptr(number), slot)
            python.decref(number)
        python.decref(function)
    python.gil_release(lock)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        context.call_conv.return_exc(builder)


def deferred(function: Any) -> Any:
    """What kernels call in place of a function in CALLEES. Its annotation gives its result."""
    name, result = name_of(function), _type_of(function.__annotations__["return"])

    @functools.wraps(function)
    def stand_in(*arguments: Any) -> Any:
        raise TypeError(f"Only kernels call {name}.")

    class Typing(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature(result, *map(as_argument, arguments))

    infer_global(stand_in, types.Function(Typing))

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        context.active_code_library.defers.append((name, call.args))
        slot = cgutils.add_global_variable(builder.module, cgutils.voidptr_t, "slot")
        slot.linkage, slot.initializer = "private", ir.Constant(cgutils.voidptr_t, None)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            _fill(context, builder, slot, functools.partial(_address, name, call.args))
        kind = context.call_conv.get_function_type(result, call.args)
        callee = builder.bitcast(builder.load(slot), kind.as_pointer())
        status, value = context.call_conv.call_function(builder, callee, result, call.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    return stand_in
