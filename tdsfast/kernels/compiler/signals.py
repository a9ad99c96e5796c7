"""Machine code with which a kernel hears Ctrl-C.

Python runs a signal's handler between two bytecodes of the main thread, so in none of the machine
code. A kernel may run for minutes. Its loops report their work to `spend`, which runs the handlers
now and then, and unwinds the kernel if one raises.
"""

import ctypes
import os
import threading
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

# Operations between two looks at the signals: 10 to 100 ms. A look needs the interpreter's lock,
# which a busy thread keeps for 5 ms.
_BETWEEN_LOOKS = 50_000_000

# The main thread's identity, and its operations since the last look. No other thread writes here.
_LISTENER = (ctypes.c_uint64 * 2)(threading.main_thread().ident or 0, 0)
_SYMBOL = "tdsfast_listener"
llvmlite.binding.add_symbol(_SYMBOL, ctypes.addressof(_LISTENER))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _LISTENER.__setitem__(0, threading.get_ident()))


def _call(builder: Any, name: str, result: Any) -> Any:
    signature = ir.FunctionType(result, [])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [])


@intrinsic
def spend(_: Any, operations: Any) -> Any:
    """Call this in every loop that can last, with a rough count of its arithmetic."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, module = ir.IntType(64), builder.module
        pair = ir.ArrayType(word, 2)
        listener = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, pair, _SYMBOL)
        main, total = (cgutils.gep_inbounds(builder, listener, 0, k) for k in range(2))
        unsigned_long = ir.IntType(8 * ctypes.sizeof(ctypes.c_ulong))
        thread = builder.zext(_call(builder, "PyThread_get_thread_ident", unsigned_long), word)
        with builder.if_then(builder.icmp_unsigned("==", thread, builder.load(main))):
            spent = builder.add(builder.load(total), arguments[0])
            builder.store(spent, total)
            with cgutils.if_unlikely(
                builder, builder.icmp_signed(">", spent, word(_BETWEEN_LOOKS))
            ):
                builder.store(word(0), total)
                python = context.get_python_api(builder)
                lock = python.gil_ensure()
                raised = _call(builder, "PyErr_CheckSignals", ir.IntType(32))
                python.gil_release(lock)
                with builder.if_then(cgutils.is_not_null(builder, raised)):
                    context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(types.int64), generate
