"""When a kernel may compile: in turn with other threads and processes."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numba
from numba.core.compiler_lock import global_compiler_lock

_PATIENCE = 180  # seconds; a process that holds a lock for longer is taken as suspended


def inside_numba() -> bool:
    """Whether numba is compiling in this thread, as in an `overload`. Then no other thread can."""
    return bool(global_compiler_lock.is_locked())


@contextlib.contextmanager
def jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's code. Kernels need IEEE rules, as for 1 / 0."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


@contextlib.contextmanager
def in_turn(lock_file: Path | None) -> Iterator[None]:
    """Hold numba's lock and then this one, always in that order, if its folder allows one."""
    with jit_enabled(), contextlib.ExitStack() as held:
        if lock_file is not None:
            from filelock import FileLock

            with contextlib.suppress(OSError, NotImplementedError):
                held.enter_context(FileLock(lock_file, timeout=_PATIENCE))
        yield
