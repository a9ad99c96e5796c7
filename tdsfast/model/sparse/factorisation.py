"""Call SuperLU and LAPACK so that Ctrl-C is heard, and a lack of memory is never an answer."""

import atexit
import queue
import re
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any

LASTS_FROM = 1000  # states: smaller matrices take under 0.1 s, even if they fill in
_WAIT = 0.1  # seconds; on Windows no signal ends a wait
# SciPy has one type of error for all of SuperLU's. A count of missing bytes that overflows comes
# back as an invalid argument.
_NO_MEMORY = re.compile("alloc|out of memory|not enough memory|gstrf .* invalid", re.IGNORECASE)
_SINGULAR = re.compile("singular|failed to factorize")


def superlu(call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Give the result of ``splu``, or of a solve with it; None if the matrix is singular."""
    try:
        return call(*arguments, **options)
    except (RuntimeError, SystemError, MemoryError) as error:
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            raise MemoryError(
                "The factors of a sparse matrix do not fit into memory. Allow the process more, "
                "or reduce the model."
            ) from error
        if _SINGULAR.search(str(error)):
            return None
        raise


class _Keeper(threading.Thread):
    """Computes a result and keeps it until it is released.

    SciPy frees SuperLU's factors only if their last reference ends in the thread that made them.
    """

    def __init__(self, work: Callable[[], Any], user: object) -> None:
        super().__init__(name="tdsfast", daemon=True)
        self.work, self.finished = work, threading.Event()
        self.result: Any = None
        self.error: BaseException | None = None
        self._released = queue.SimpleQueue[Any]()
        self._user = weakref.ref(user, self._released.put)  # no Python code, which loses Ctrl-C

    def run(self) -> None:
        try:
            self.result = self.work()
        except BaseException as error:
            self.error = error
        del self.work
        self.finished.set()
        self._released.get()
        self.result = None


def _started(work: Callable[[], Any], user: object) -> _Keeper | None:
    if threading.current_thread() is not threading.main_thread():  # no other hears signals
        return None
    try:
        (keeper := _Keeper(work, user)).start()
    except RuntimeError:  # no more threads, or Python is shutting down
        return None
    return keeper


class Factorisation:
    """The `result` of some work. If that `may_last`, the main thread listens for Ctrl-C meanwhile.

    Work that is interrupted runs to its end in the background. Keep no other reference to factors.
    """

    def __init__(self, work: Callable[[], Any], may_last: bool) -> None:
        self._keeper = keeper = _started(work, self) if may_last else None
        if keeper is None:
            self._result = work()
            return
        while not keeper.finished.wait(_WAIT):
            pass
        if keeper.error is not None:
            raise keeper.error

    @property
    def result(self) -> Any:
        return self._result if self._keeper is None else self._keeper.result


@atexit.register
def _finish() -> None:
    """BLAS can crash if it is unloaded at work. A script that Ctrl-C ends unloads nothing."""
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1"):
        return
    for thread in threading.enumerate():
        if isinstance(thread, _Keeper):
            thread.finished.wait()
