"""How many workers a job gets, how its tasks run on them, and when progress is shown."""

import contextlib
import contextvars
import functools
import itertools
import multiprocessing
import numbers
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from .kernels.compiler.notices import is_watched
from .kernels.compiler.turns import inside_numba

Task = TypeVar("Task")
Result = TypeVar("Result")

# Seconds of work from which workers repay their start.
WORTH_THREADS, WORTH_PROCESSES = 0.1, 2.5
PROGRESS_DELAY = 1.0

_ORPHAN_SECONDS = 0.5  # between a worker's looks at its parent
_WAIT = 0.1  # seconds; on Windows no signal ends a wait
_BLAS_LOCK = threading.Lock()
_IN_TASK = contextvars.ContextVar("in_task", default=False)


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


class _Configured(NamedTuple):
    """What an enclosing ``joblib.parallel_config`` has chosen; None for what it has not."""

    backend: Any
    n_jobs: int | None
    uses_threads: bool


def _configured(threads: bool) -> _Configured:
    """`threads` is the job's own preference, which a chosen backend overrides."""
    if "joblib" not in sys.modules:  # it is slow to load
        return _Configured(None, None, threads)
    import joblib

    with joblib.parallel_config() as config:
        backend, n_jobs = config["backend"], config["n_jobs"]
    backend = backend if isinstance(backend, joblib.ParallelBackendBase) else None
    threads = getattr(backend, "uses_threads", False) if backend else threads
    threads |= config["require"] == "sharedmem" or (not backend and config["prefer"] == "threads")
    n_jobs = int(n_jobs) if isinstance(n_jobs, numbers.Integral) else None
    return _Configured(backend, n_jobs, threads)


def _in_dask_task() -> bool:
    if "distributed.worker" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed.worker"].get_worker() is not None
    return False


def worker_count(n_jobs: int | None, seconds: float, *, threads: bool = False) -> int:
    """The number of workers for a job that would take about `seconds` on one core.

    `n_jobs` decides, else an enclosing ``joblib.parallel_config``, else the size of the job. Pools
    are not nested: in a task of `run_tasks`, joblib or Dask the answer is always 1, and another
    child process starts workers only if it is asked to.
    """
    if n_jobs == 1 or _IN_TASK.get() or inside_numba() or _in_dask_task():
        return 1
    backend, configured, uses_threads = _configured(threads)
    if backend and backend.nesting_level:
        return 1
    if multiprocessing.current_process().daemon and not uses_threads:  # it may have no children
        return 1
    n_jobs = n_jobs or configured
    if backend:
        return max(1, backend.effective_n_jobs(n_jobs or -1))
    small = seconds < (WORTH_THREADS if threads else WORTH_PROCESSES)
    if n_jobs is None and (small or multiprocessing.parent_process()):
        return 1
    from joblib import cpu_count

    return n_jobs if n_jobs and n_jobs > 0 else max(1, cpu_count() + 1 + (n_jobs or -1))


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep whatever this thread calls from starting workers."""
    token = _IN_TASK.set(True)
    try:
        yield
    finally:
        _IN_TASK.reset(token)


def _is_child_of(caller: int) -> bool:
    return (parent := multiprocessing.parent_process()) is not None and parent.pid == caller


@functools.cache
def _end_with(caller: int) -> None:
    """If this is a worker that the process `caller` started, exit as soon as that one is gone."""
    parent: Any = multiprocessing.parent_process()
    if not _is_child_of(caller):
        return

    def watch() -> None:
        if parent.sentinel is not None:
            parent.join()
        while parent.sentinel is None and os.getppid() == caller:  # loky gives no sentinel
            time.sleep(_ORPHAN_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="tdsfast", daemon=True).start()


def _run(
    function: Callable[[Task], Result], index: int, task: Task, caller: int, folder: str
) -> tuple[int, Result]:
    if caller != os.getpid():
        _end_with(caller)
        if _is_child_of(caller):  # joblib keeps its workers, in the folder where they began
            os.chdir(folder)
    with one_core():
        return index, function(task)


@contextlib.contextmanager
def _one_blas_thread(blas: Any) -> Iterator[None]:
    """Limit the libraries that have more threads here, and restore them in this same thread.

    A limit may hold for one thread or for the process. One that is in force is left alone, so
    nobody takes another's limit for the original, in whatever order threads come and go.
    """
    limit = contextlib.ExitStack()
    try:
        with _BLAS_LOCK:
            crowded = [each.filepath for each in blas.lib_controllers if each.num_threads != 1]
            limit.enter_context(blas.select(filepath=crowded).limit(limits=1))
        yield
    finally:
        with _BLAS_LOCK:
            limit.close()


def _in_threads(calls: Iterator[Any], workers: int) -> Generator[Any, None, None]:
    """joblib looks for results only every 10 ms, which jobs of a tenth of a second would feel."""
    from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

    pool, running = ThreadPoolExecutor(workers, "tdsfast"), set[Any]()
    try:
        while True:
            running.update(map(pool.submit, itertools.islice(calls, 2 * workers - len(running))))
            if not running:
                return
            done, running = wait(running, _WAIT, FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Stop(Exception):
    """Ends joblib's generator without its warning about unused results."""


def _in_joblib(calls: Iterator[Any], workers: int, backend: Any) -> Generator[Any, None, None]:
    """joblib shares its processes with the user, and restarts them if its options change.

    So it gets none. The wrapper keeps large arrays from becoming read-only memory maps.
    """
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    jobs = (delayed(wrap_non_picklable_objects(call, keep_wrapper=False))() for call in calls)
    if backend and not backend.supports_return_generator:
        with Parallel(workers, batch_size=1) as pool:
            while batch := list(itertools.islice(jobs, 4 * workers)):
                yield from pool(batch)
        return
    results = Parallel(workers, batch_size=1, return_as="generator_unordered")(jobs)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it, and joblib would warn)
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
    caller = os.getpid(), os.getcwd() if workers > 1 and not threads else os.curdir
    calls = (functools.partial(_run, function, k, task, *caller) for k, task in enumerate(tasks))
    if workers == 1:
        yield from (call() for call in calls)
        return
    backend, _, uses_threads = _configured(threads)
    if not uses_threads:  # joblib limits BLAS in the processes that it starts
        yield from _in_joblib(calls, workers, backend)
        return
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    limited = map(_one_blas_thread(blas), calls)
    with _one_blas_thread(blas):
        yield from (
            _in_joblib(limited, workers, backend) if backend else _in_threads(limited, workers)
        )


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
