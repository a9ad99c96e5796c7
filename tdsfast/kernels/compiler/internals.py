"""Compile with numba's internals, so that each function is compiled once and cached safely."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba

from .boxing import hand_over
from .cache import CALLEES, KernelCache, name_of
from .deferred import deferred
from .interrupts import aside
from .lowering import as_argument
from .pipeline import CalleeCompiler, EntryCompiler
from .turns import in_turn, jit_enabled


def _dispatcher(function: Any, role: str, options: dict[str, Any]) -> Any:
    with jit_enabled():
        dispatcher: Any = numba.jit(**options, no_cfunc_wrapper=True)(function)
    with contextlib.suppress(OSError):  # no source
        dispatcher._cache = KernelCache(inspect.unwrap(function), role)
    return dispatcher


def callee(function: Any, options: dict[str, Any], allocates: bool) -> Any:
    linked = {"pipeline_class": CalleeCompiler, "no_cpython_wrapper": True}
    dispatcher = _dispatcher(function, "linked", options | linked | {"_nrt": allocates})
    CALLEES[name_of(function)] = dispatcher
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(as_argument, args)), kws)
    return dispatcher


def _doorway(function: Any, body: Any) -> Any:
    """A function with the same arguments that hands the body's result over to Python."""
    names = ", ".join(function.__code__.co_varnames[: function.__code__.co_argcount])
    scope = {"body": body, "hand_over": hand_over}
    exec(f"def doorway({names}): return hand_over(body({names}))", scope)
    doorway = functools.wraps(function)(scope["doorway"])
    doorway.__qualname__ += "_from_python"  # numba names the machine code after it
    return doorway


def _compile_politely(dispatcher: Any) -> None:
    """In turn with other processes, and with an ear for Ctrl-C."""
    compile, cache = dispatcher.compile, dispatcher._cache

    def compile_in_turn(signature: Any) -> Any:
        cached = isinstance(cache, KernelCache)
        with in_turn(cache.lock_file(signature, dispatcher.targetctx) if cached else None):
            return compile(signature)

    dispatcher.compile = lambda signature: aside(lambda: compile_in_turn(signature))


def seldom(function: Any, options: dict[str, Any], allocates: bool) -> Any:
    apart = {"pipeline_class": EntryCompiler, "no_cpython_wrapper": True, "_nrt": allocates}
    CALLEES[name_of(function)] = dispatcher = _dispatcher(function, "apart", options | apart)
    _compile_politely(dispatcher)
    return deferred(function)


def entry(function: Any, options: dict[str, Any]) -> Any:
    body = callee(function, options, True)
    from_python = {"pipeline_class": EntryCompiler, "_nrt": True}
    door = _dispatcher(_doorway(function, body), "entry", options | from_python)
    _compile_politely(door)
    door.get_call_template, door.get_overload = body.get_call_template, body.get_overload
    return door


def chooser(pick: Callable[[Any], Any]) -> Any:
    with jit_enabled():
        either: Any = numba.jit(lambda: None)
    either.get_call_template = lambda args, kws: pick(args[0]).get_call_template(args, kws)
    either.get_overload = lambda args: pick(getattr(args[0], "record", args[0])).get_overload(args)
    return either
