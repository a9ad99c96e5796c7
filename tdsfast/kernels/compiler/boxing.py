"""Hand a kernel's result over to Python.

Numba unpickles a class for each array or record that a kernel returns, and crashes if a signal's
handler raises in there. `hand_over` builds the result without running any bytecode.
"""

import copy
import ctypes
import functools
import importlib
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import BaseNamedTuple, BaseTuple
from numba.core.types.scalars import IntEnumMember
from numba.extending import box, intrinsic, models, register_model

# Of NumPy's C interface, which never changes them: places in its table, a type, and two flags.
_PLACES = {"PyArray_Type": 2, "PyArray_New": 93, "PyArray_SetBaseObject": 282}
_DOUBLE, _CONTIGUOUS_AND_ALIGNED = 12, 0x101


def _bind_numpy() -> None:
    kind = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_void_p), ctypes.py_object, ctypes.c_char_p)
    capsule = importlib.import_module("numpy._core._multiarray_umath")._ARRAY_API
    table = kind(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)
    for name, place in _PLACES.items():
        llvmlite.binding.add_symbol(f"tdsfast_{name}", table[place])


_bind_numpy()


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _frozen(kind: Any, value: Any, c: Any) -> Any:
    """A copy of a float array in a bytes object, which nobody can make writable."""
    builder, python, number = c.builder, c.pyapi, cgutils.int32_t
    array, null = c.context.make_array(kind)(c.context, builder, value), cgutils.voidptr_t(None)
    source, size = builder.bitcast(array.data, null.type), builder.mul(array.nitems, array.itemsize)
    memory = python.bytes_from_string_and_size(source, size)
    shape = builder.bitcast(cgutils.alloca_once_value(builder, array.shape), null.type)
    c.context.nrt.decref(builder, kind, value)
    result = cgutils.alloca_once_value(builder, python.make_none())
    with builder.if_then(cgutils.is_not_null(builder, memory)):  # else MemoryError is set
        data = _call(builder, "PyBytes_AsString", null.type, memory)
        layout = number(kind.ndim), shape, number(_DOUBLE), null, data, number(0)
        rest = *layout, number(_CONTIGUOUS_AND_ALIGNED), null
        ndarray = python.get_c_object("tdsfast_PyArray_Type")
        made = _call(builder, "tdsfast_PyArray_New", python.pyobj, ndarray, *rest)
        with builder.if_then(cgutils.is_not_null(builder, made)):
            _call(builder, "tdsfast_PyArray_SetBaseObject", number, made, memory)
            python.decref(builder.load(result))
            builder.store(made, result)
    return builder.load(result)


class _Outgoing(types.Type):
    """A kernel's result on its way to Python."""

    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Outgoing({content})")


@register_model(_Outgoing)
class _OutgoingModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Outgoing) -> None:
        super().__init__(manager, kind, [("content", kind.content)])


@intrinsic
def hand_over(_: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, result, arguments[0])
        return cgutils.make_anonymous_struct(builder, arguments)

    return _Outgoing(result)(result), generate


@box(_Outgoing)
def _box_outgoing(kind: _Outgoing, value: Any, c: Any) -> Any:
    def constant(item: Any) -> Any:
        return c.env_manager.read_const(c.env_manager.add_const(item))

    python = copy.copy(c.pyapi)  # one that takes classes from the kernel's constants
    python.serialize_object, python.unserialize = constant, lambda item: item

    def boxed(kind: Any, value: Any) -> Any:
        if isinstance(kind, IntEnumMember):  # the members are numbered from 0
            members: Any = kind.instance_class
            member = python.list_getitem(constant(list(members)), value)
            python.incref(member)
            return member
        if kind == types.Array(types.float64, getattr(kind, "ndim", 0), "C", readonly=True):
            return _frozen(kind, value, c)
        if not isinstance(kind, BaseTuple):
            return python.from_native_value(kind, value, c.env_manager)
        items = python.tuple_new(len(kind))
        for k, part in enumerate(kind):
            python.tuple_setitem(items, k, boxed(part, c.builder.extract_value(value, k)))
        if not isinstance(kind, BaseNamedTuple):
            return items
        make = constant(functools.partial(tuple.__new__, kind.instance_class))
        record = python.call_function_objargs(make, [items])
        python.decref(items)
        return record

    return boxed(kind.content, c.builder.extract_value(value, 0))
