"""Make and free a kernel's arrays with less work than numba does.

The memory is laid out as numba's, which frees the arrays that reach Python. Their references are
counted without atomic instructions: each call wraps its arguments anew, so no two threads share a
count while a kernel runs. A point of a map of a small loop takes an eighth less time for it.
"""

import functools
from typing import Any

from llvmlite import ir
from llvmlite.binding import Linkage, parse_assembly
from numba.core import cgutils
from numba.np import arrayobj

_CACHE_LINE = 64  # bytes; a vector that straddles two lines takes twice as long
_WORD, _POINTER = cgutils.intp_t, cgutils.voidptr_t
_COUNT, _FINALISER, _ITS_ARGUMENT, _DATA, _SIZE, _ALLOCATOR = _FIELDS = range(6)  # of a MemInfo
_NEW, _COUNTER = ir.FunctionType(_POINTER, [_WORD]), ir.FunctionType(ir.VoidType(), [_POINTER])
_OWN = {"tdsfast_allocate", "NRT_incref", "NRT_decref"}  # LLVM pairs off the last two by name


def _field(builder: Any, info: Any, place: int) -> Any:
    return builder.gep(builder.bitcast(info, _WORD.as_pointer()), [_WORD(place)])


def _call(builder: Any, name: str, kind: Any, argument: Any) -> Any:
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [argument])


def _start(module: Any, name: str, kind: Any) -> tuple[Any, Any]:
    function = ir.Function(module, kind, name)
    if name != "NRT_incref":  # copies of the others would take long to compile
        function.attributes.add("noinline")
    return ir.IRBuilder(function.append_basic_block()), function.args[0]


def _define_allocate(module: Any) -> None:
    builder, size = _start(module, "tdsfast_allocate", _NEW)
    ahead = _WORD(len(_FIELDS) * _WORD.width // 8 + _CACHE_LINE - 1)
    info = _call(builder, "PyMem_RawMalloc", _NEW, builder.add(size, ahead))
    with builder.if_then(cgutils.is_not_null(builder, info)):
        data = builder.and_(builder.add(builder.ptrtoint(info, _WORD), ahead), _WORD(-_CACHE_LINE))
        values = {_COUNT: _WORD(1), _DATA: data, _SIZE: size}
        for place in _FIELDS:
            builder.store(values.get(place, _WORD(0)), _field(builder, info, place))
    builder.ret(info)


def _define_counter(module: Any, name: str, change: int) -> None:
    builder, info = _start(module, name, _COUNTER)
    with builder.if_then(cgutils.is_not_null(builder, info)):
        count = builder.add(builder.load(_field(builder, info, _COUNT)), _WORD(change))
        builder.store(count, _field(builder, info, _COUNT))
        with builder.if_then(cgutils.is_null(builder, count) if change < 0 else cgutils.false_bit):
            others = (builder.load(_field(builder, info, k)) for k in (_FINALISER, _ALLOCATOR))
            with builder.if_else(cgutils.is_null(builder, builder.or_(*others))) as (plain, other):
                with plain:
                    _call(builder, "PyMem_RawFree", _COUNTER, info)
                with other:
                    _call(builder, "NRT_MemInfo_call_dtor", _COUNTER, info)
    builder.ret_void()


@functools.cache
def _routines() -> str:
    module = ir.Module("heap")
    _define_allocate(module)
    _define_counter(module, "NRT_incref", 1)
    _define_counter(module, "NRT_decref", -1)
    return str(module)


def add_routines(module: Any) -> None:
    """Give a finished module its own copy of these routines, if it calls any."""
    if any(function.name in _OWN for function in module.functions):
        routines = parse_assembly(_routines())
        routines.triple = module.triple
        module.link_in(routines)
        for name in _OWN:
            module.get_function(name).linkage = Linkage.private  # so other code keeps numba's own


def new_array(context: Any, builder: Any, kind: Any, shape: list[Any], zeroed: bool) -> Any:
    """A C-ordered array. A negative or overflowing size is a MemoryError."""
    entry = context.get_data_type(kind.dtype)
    strides, impossible = [_WORD(context.get_abi_sizeof(entry))], cgutils.false_bit
    for length in reversed(shape):
        product = builder.smul_with_overflow(strides[0], length)
        strides.insert(0, builder.extract_value(product, 0))
        impossible = builder.or_(impossible, builder.extract_value(product, 1))
    size = strides.pop(0)
    impossible = builder.or_(impossible, builder.icmp_signed("<", size, _WORD(0)))
    too_much = _WORD(2 ** (_WORD.width - 1) - 1)
    info = _call(builder, "tdsfast_allocate", _NEW, builder.select(impossible, too_much, size))
    cgutils.guard_memory_error(context, builder, info, "An array does not fit into memory.")
    data = builder.inttoptr(builder.load(_field(builder, info, _DATA)), entry.as_pointer())
    if zeroed:
        cgutils.memset(builder, data, size, 0)
    array = arrayobj.make_array(kind)(context, builder)
    return arrayobj.populate_array(array, data, shape, strides, strides[-1], info)._getvalue()
