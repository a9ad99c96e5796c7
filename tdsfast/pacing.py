"""Cut a run of numbered points into chunks of a good duration, and run them here or on workers."""

import collections
import contextlib
import functools
import math
import pickle
import threading
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

from .workers import one_core, run_tasks, worker_count

LONGEST_CHUNK = 2**16  # points
_SHORTEST, _USUAL, _LONGEST = 0.004, 0.25, 10.0  # seconds for a chunk
_OVERRUN = 3.0  # a chunk that takes this many times its share hands the rest back

Item = TypeVar("Item")
Result = TypeVar("Result")
Work = Callable[[Any, float], tuple[Any, ...]]
Piece = tuple[int, tuple[Any, ...]]


class Job(NamedTuple):
    """``work(gather(start, stop), deadline)`` gives a tuple that begins with the points' values.

    `work` does at least one point, and ends early once ``time.perf_counter()`` passes the deadline.
    Only it and what `gather` gives travel to a worker.
    """

    gather: Callable[[int, int], Any]
    work: Work
    threads: bool
    longest: int = LONGEST_CHUNK
    least: float = 0.0  # seconds: a shorter run stays here, even if the caller has chosen workers
    deadline: float = math.inf  # the ``time.time()`` from which points take no time


class _Task(NamedTuple):
    start: int
    stop: int
    data: Any
    allowance: float


class _Outcome(NamedTuple):
    start: int
    stop: int
    result: tuple[Any, ...]
    seconds: float


def _perform(work: Work, task: _Task) -> _Outcome:
    began = time.perf_counter()
    result = work(task.data, began + task.allowance)
    return _Outcome(task.start, task.stop, result, time.perf_counter() - began)


class _Backlog:
    """The points still to hand out, and how long a point has lately taken."""

    def __init__(self, job: Job, ranges: list[tuple[int, int]]) -> None:
        self._job, self._ranges, self._lock = job, collections.deque(ranges), threading.Lock()
        self.remaining = sum(stop - start for start, stop in ranges)
        self._paces = [math.inf, math.inf]
        self._spent = 0.0

    @property
    def pace(self) -> float:
        """The lower of the last two, since a chunk may have stopped to compile a kernel."""
        return max(min(self._paces), 1e-9)

    def _duration(self, workers: int) -> float:
        """Longer as a run goes on, to keep a checkpoint's files few; shorter at its very end."""
        spent = self._spent / workers
        seconds = _USUAL if self._job.threads else min(max(_USUAL, spent / 200), _LONGEST)
        limit = spent if workers == 1 else self.remaining * self.pace / (4 * workers)
        return max(_SHORTEST, min(seconds, limit))

    def take(self, workers: int) -> _Task | None:
        with self._lock:
            if not self._ranges:
                return None
            seconds = self._duration(workers)
            share = min(self._job.longest, -(-self.remaining // workers))
            start, end = self._ranges.popleft()
            stop = min(end, start + max(1, min(share, int(seconds / self.pace))))
            if stop < end:
                self._ranges.appendleft((stop, end))
            self.remaining -= stop - start
        return _Task(start, stop, self._job.gather(start, stop), _OVERRUN * max(seconds, 0.05))

    def settle(self, outcome: _Outcome, compiled: bool) -> Piece:
        start, stop, result, seconds = outcome
        count = len(result[0])
        with self._lock:
            if compiled:
                self._spent += min(seconds, 2 * self.pace * count)
            self._paces = [self._paces[1], seconds / count]
            if start + count < stop:
                self._ranges.appendleft((start + count, stop))
                self.remaining += stop - start - count
                self._paces[0] = self._paces[1]
        return start, result

    def estimate(self) -> float:
        """Seconds that the rest would take on one core; 0 until enough has been timed."""
        seconds = self.remaining * self.pace if self._spent > _SHORTEST / 2 else 0.0
        return max(min(seconds, self._job.deadline - time.time()), 0.0)


def _can_travel(work: Any) -> bool:
    from joblib import wrap_non_picklable_objects

    try:
        pickle.dumps(wrap_non_picklable_objects(work))
    except Exception:
        return False
    return True


def run_paced(
    job: Job, ranges: list[tuple[int, int]], n_jobs: int | None, *, compiled: bool
) -> Generator[Piece, None, None]:
    """Yield the start and the result of chunks that cover the ranges, as they finish.

    The run starts in this thread, which compiles the kernels unless they are `compiled`, and
    moves to workers as soon as `worker_count` finds the rest worth it.
    """
    backlog, perform = _Backlog(job, ranges), functools.partial(_perform, job.work)
    while backlog.remaining:
        workers = 1
        if compiled and backlog.remaining > 1 and backlog.estimate() >= job.least:
            workers = worker_count(n_jobs, backlog.estimate(), threads=job.threads)
        # Workers that nobody asked for must not make a call fail.
        unasked = workers > 1 and not job.threads and worker_count(n_jobs, 0.0) == 1
        if unasked and not _can_travel(job.work):
            workers = n_jobs = 1
        tasks = iter(functools.partial(backlog.take, workers), None)
        if workers == 1:
            with one_core():
                outcome = perform(next(tasks))
            yield backlog.settle(outcome, compiled)
            compiled = True
            continue
        with contextlib.closing(run_tasks(perform, tasks, workers, threads=job.threads)) as results:
            for _, outcome in results:
                yield backlog.settle(outcome, compiled)


def _alone(run: Callable[[Item], Result], item: Item, _: float) -> tuple[list[Result]]:
    return ([run(item)],)


def run_starts(
    run: Callable[[Item], Result],
    starts: Sequence[Item],
    n_jobs: int | None,
    advance: Callable[[int], Any] = lambda _: None,
    *,
    reached: Callable[[Result], bool] = lambda _: False,
    threads: bool = False,
    deadline: float = math.inf,
) -> list[Result]:
    """Give the outcomes of a multi-start in order, up to the first that has `reached` the target.

    Unless the caller has chosen workers, the first start shows whether the rest repay them.
    """
    job = Job(lambda k, _: starts[k], functools.partial(_alone, run), threads, 1, 0.0, deadline)
    done, needed = dict[int, Result](), len(starts)
    with contextlib.closing(run_paced(job, [(0, needed)], n_jobs, compiled=True)) as pieces:
        for number, ((outcome,),) in pieces:
            done[number], needed = outcome, min(needed, number + 1) if reached(outcome) else needed
            advance(1)
            if needed < len(starts) and all(k in done for k in range(needed)):
                break  # which kills joblib's processes, so only if starts are left
    return [done[k] for k in range(needed)]
