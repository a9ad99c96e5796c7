"""Keep Ctrl-C working while a kernel compiles or LAPACK runs.

Compiling runs callbacks from C, which swallow exceptions, and LLVM is deaf for seconds. So such
work moves to a thread, and the main thread keeps listening.
"""

import gc
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from .turns import inside_numba

Result = TypeVar("Result")

_SELDOM = 10**6  # full collections find little while numba compiles, and cost 3% of its time
_WAIT = 0.1  # seconds; on Windows no signal ends a wait


class _Aside(threading.Thread):
    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(name="tdsfast", daemon=False)  # to exit inside LLVM or BLAS can crash
        self.work, self.abandoned, self.finished = work, False, threading.Lock()
        self.result: Any = None
        self.error: BaseException | None = None
        self.finished.acquire()

    def run(self) -> None:
        try:
            self.result = self.work()
        except BaseException as error:
            self.error = error
        self.finished.release()


class _GiveUp(event.Listener):
    """End a compilation that nobody waits for, between two of numba's passes."""

    def on_start(self, _: Any) -> None:
        if getattr(threading.current_thread(), "abandoned", False):
            raise KeyboardInterrupt

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _GiveUp())
# A child would inherit the lock, but not the thread that has it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def aside(work: Callable[[], Result]) -> Result:
    """Give ``work()``, computed in another thread if this is the one that hears signals."""
    if threading.current_thread() is not threading.main_thread() or inside_numba():
        return work()
    thread, thresholds = _Aside(work), gc.get_threshold()
    try:
        gc.set_threshold(*thresholds[:2], _SELDOM)
        try:
            thread.start()
        except RuntimeError as error:
            if isinstance(error.__context__, KeyboardInterrupt):  # it has upset a lock of `start`
                raise error.__context__ from None
            return work()  # no more threads, or Python is shutting down
        while not thread.finished.acquire(timeout=_WAIT):
            pass
    finally:
        thread.abandoned = True
        gc.set_threshold(*thresholds)
    if thread.error is not None:
        raise thread.error
    return thread.result
