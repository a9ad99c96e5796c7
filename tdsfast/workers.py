"""How many workers a job gets, how its tasks run on them, and when progress is shown."""

import contextlib
import contextvars
import functools
import importlib.util
import itertools
import numbers
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

from .kernels.compiler.notices import is_watched

Task = TypeVar("Task")
Result = TypeVar("Result")

# Seconds of work from which workers repay their start.
WORTH_THREADS, WORTH_PROCESSES = 0.1, 2.5
PROGRESS_DELAY = 1.0
_BLAS_THREADS_FROM = 48  # states

_ORPHAN_SECONDS = 0.5  # between a worker's looks at its parent
_UNANNOUNCED_SECONDS = 0.1  # an error is not announced, and is seen so much later
_IN_TASK = contextvars.ContextVar("in_task", default=False)


class SharedContext:
    """Hold a process-wide setting from the first thread that enters until the last one leaves."""

    def __init__(self, make: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._make, self._users = make, 0
        self._lock, self._stack = threading.Lock(), contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._make())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


def _limit_blas() -> contextlib.AbstractContextManager[Any]:
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        return contextlib.nullcontext()
    return threadpool_limits(1, "blas")


_ONE_BLAS_THREAD = SharedContext(_limit_blas)


def suits_threads(states: int) -> bool:
    """Whether kernels on matrices of this size can run in threads without crowding BLAS."""
    return states < _BLAS_THREADS_FROM or importlib.util.find_spec("threadpoolctl") is not None


def check_n_jobs(n_jobs: Any) -> int | None:
    """Give None, or a count in joblib's sense: -1 is all cores, -2 all but one."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral):
        raise TypeError(f"n_jobs must be an integer or None, not {type(n_jobs).__name__}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0: use 1 for one core, or -1 for all.")
    if abs(int(n_jobs)) > 10**6:
        raise ValueError("n_jobs must be at most a million in size: use -1 for all cores.")
    return int(n_jobs)


def check_progress(progress: Any) -> bool | None:
    """Give None (decide by the output device), True or False."""
    if progress is None:
        return None
    if type(progress).__name__ not in ("bool", "bool_"):
        raise TypeError(f"progress must be True, False or None, not {type(progress).__name__}.")
    return bool(progress)


def worker_count(n_jobs: int | None, seconds: float, *, threads: bool = False) -> int:
    """The number of workers for a job that would take about `seconds` on one core.

    `n_jobs` decides, else an enclosing ``joblib.parallel_config``, else the size of the job.
    Inside a task of `run_tasks` the answer is always 1.
    """
    if n_jobs == 1 or _IN_TASK.get():
        return 1
    small = seconds < (WORTH_THREADS if threads else WORTH_PROCESSES)
    if n_jobs is None and small and "joblib" not in sys.modules:
        return 1
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    if n_jobs is None:
        n_jobs = configured
    if n_jobs is None:
        # Only a backend that the user chose is deaf to both hints.
        chosen = get_active_backend(prefer="threads")[0] is backend
        if backend.nesting_level or (small and not chosen):
            return 1
        n_jobs = -1
    return max(1, backend.effective_n_jobs(n_jobs))


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep whatever this thread calls from starting workers."""
    token = _IN_TASK.set(True)
    try:
        yield
    finally:
        _IN_TASK.reset(token)


@functools.cache
def _end_with(caller: int) -> None:
    """If this is a worker that the process `caller` started, exit as soon as that one is gone."""
    import multiprocessing

    parent: Any = multiprocessing.parent_process()
    if parent is None or parent.pid != caller:
        return

    def watch() -> None:
        if parent.sentinel is not None:
            parent.join()
        while parent.sentinel is None and os.getppid() == caller:  # loky gives no sentinel
            time.sleep(_ORPHAN_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="tdsfast", daemon=True).start()


def _run(
    function: Callable[[Task], Result], index: int, task: Task, caller: int
) -> tuple[int, Result]:
    if caller != os.getpid():
        _end_with(caller)
    with one_core():
        return index, function(task)


class _Stop(Exception):
    """Ends joblib's generator without its warning about unused results."""


def _as_finished(pool: Any, calls: Iterator[Any]) -> Generator[Any, None, None]:
    """joblib looks for results every 10 ms, which short jobs feel. But it reports each at once."""
    news, report = threading.Condition(), pool.print_progress

    def announce() -> None:
        report()
        with news:
            news.notify()

    pool.print_progress = announce
    results = pool(calls)
    try:
        for taken in itertools.count():
            with news:
                if taken == pool.n_completed_tasks < pool.n_dispatched_tasks:
                    news.wait(_UNANNOUNCED_SECONDS)
            if (result := next(results, None)) is None:
                return
            yield result
    finally:
        with contextlib.suppress(_Stop):
            results.throw(_Stop())


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int,
    *,
    threads: bool = False,
) -> Generator[tuple[int, Result], None, None]:
    """Yield ``(index, function(task))`` in the order in which the tasks finish.

    Tasks are drawn as workers come free, possibly by another thread. Use `threads` if they spend
    their time in kernels. Closing the generator cancels the rest: use ``contextlib.closing``.
    """
    caller = os.getpid()
    if workers == 1:
        for index, task in enumerate(tasks):
            yield _run(function, index, task, caller)
        return
    import joblib

    hint = {"prefer": "threads"} if threads else {}
    backend = joblib.parallel.get_active_backend(**hint)[0]
    options = {"n_jobs": workers, "batch_size": 1, "max_nbytes": None, **hint}
    calls = (joblib.delayed(_run)(function, k, task, caller) for k, task in enumerate(tasks))
    # joblib limits BLAS in the processes that it starts, but not in threads.
    shared = getattr(backend, "uses_threads", False)
    with _ONE_BLAS_THREAD if shared else contextlib.nullcontext():
        if not backend.supports_return_generator:
            with joblib.Parallel(**options) as pool:
                while batch := list(itertools.islice(calls, 4 * workers)):
                    yield from pool(batch)
            return
        yield from _as_finished(joblib.Parallel(return_as="generator_unordered", **options), calls)


@contextlib.contextmanager
def progress_bar(
    progress: bool | None, total: int, unit: str, *, done: int = 0
) -> Iterator[Callable[..., Any]]:
    """Give a function that advances a bar on standard error by some units, and adds more to do.

    With None the bar appears after `PROGRESS_DELAY`, and only on a terminal or in a notebook.
    """
    if not (is_watched() and not _IN_TASK.get() if progress is None else progress):
        yield lambda count, more=0: None
        return
    from tqdm import tqdm

    delay = 0.0 if progress else PROGRESS_DELAY
    with tqdm(total=total, initial=done, unit=unit, unit_scale=total > 9999, delay=delay) as bar:

        def advance(count: int, more: int = 0) -> None:
            bar.total += more
            bar.update(count)

        yield advance
