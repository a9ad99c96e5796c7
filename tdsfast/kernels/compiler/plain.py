"""Compile with numba's public interface alone: slower, but for any version of numba."""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

from .cache_key import source_digest, variant
from .interrupts import aside
from .notices import say_uncached
from .turns import in_turn, jit_enabled


def _save_if_possible(save: Callable[..., None], *entry: Any) -> None:
    try:
        save(*entry)
    except OSError:  # a full disk only costs time
        say_uncached()


@jit_enabled()
def callee(function: Any, options: dict[str, Any], allocates: bool = True) -> Any:
    try:  # numba names its cache files after the function, so other sources get other files
        function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}{variant()}"
        compiled = numba.njit(**options, cache=True)(function)
    except (RuntimeError, OSError):  # no writable folder, or no source
        say_uncached()
        return numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):  # the cache is not of the public interface
        cache = compiled._cache
        cache.save_overload = functools.partial(_save_if_possible, cache.save_overload)
    return compiled


seldom = callee


@functools.cache
def _lock_file() -> Path:
    """One for all kernels, since processes that write numba's index at once can mix it up."""
    return Path(callee(lambda: None, {}).stats.cache_path or __file__, "kernels.lock")


def _call_of(compiled: Any) -> Any:
    return lambda *arguments: compiled(*arguments)


def chooser(pick: Callable[[Any], Any]) -> Any:
    def either(*arguments: Any) -> Any:
        return pick(numba.typeof(arguments[0]))(*arguments)

    overload(either)(lambda *arguments: _call_of(pick(arguments[0])))
    return either


def entry(function: Any, options: dict[str, Any]) -> Any:
    """Ctrl-C waits for the kernel, since numba can crash if it arrives while that returns."""
    body = callee(function, options)
    compile = body.compile
    body.compile = lambda signature: aside(lambda: in_turn(_lock_file())(compile)(signature))

    @functools.wraps(function)
    def door(*arguments: Any) -> Any:
        handler, held = signal.getsignal(signal.SIGINT), []
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            return body(*arguments)

        def hold(number: int, frame: Any) -> None:
            handler(number, frame) if frame.f_code is aside.__code__ else held.append(frame)

        signal.signal(signal.SIGINT, hold)
        try:
            return body(*arguments)
        finally:
            signal.signal(signal.SIGINT, handler)
            if held:
                handler(signal.SIGINT, held[0])

    inside = callee(function, options)
    overload(door)(lambda *arguments: _call_of(inside))
    return door
