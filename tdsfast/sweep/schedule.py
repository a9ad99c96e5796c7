"""Cut a run of numbered points into chunks of a good duration, and run them on workers."""

import collections
import contextlib
import functools
import math
import pickle
import random
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

from ..diagnostics import hidden_modes_held
from ..workers import one_core, run_tasks, worker_count
from .digests import Digests
from .values import Values

MOST_POINTS = 2**31
LONGEST_CHUNK = 2**16  # points
_SHORTEST, _USUAL, _LONGEST = 0.004, 0.25, 10.0  # seconds for a chunk
_OVERRUN = 3.0  # a chunk that takes this many times its share hands the rest back
_MOST_SAMPLES = 4096

Causes = dict[int, str]
Work = Callable[[Any, float], tuple[Values, Causes, *tuple[Any, ...]]]


class Chunk(NamedTuple):
    """The values of consecutive points, and by point number why some of them failed.

    A map with a checkpoint also has the digest of each point's system, and what its quantity read.
    """

    start: int
    values: Values
    causes: Causes
    digests: Digests | None = None
    sources: dict[str, str] | None = None
    hidden: tuple[str, ...] = ()  # the first HiddenModeWarning

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


class Job(NamedTuple):
    """``work(gather(start, stop), deadline)`` gives a `Chunk`'s fields, causes by place in it.

    `work` does at least one point, and ends early once ``time.perf_counter()`` passes the deadline.
    Only it and what `gather` gives travel to a worker.
    """

    gather: Callable[[int, int], Any]
    work: Work
    threads: bool
    longest: int = LONGEST_CHUNK


class _Task(NamedTuple):
    start: int
    stop: int
    data: Any
    allowance: float


class _Outcome(NamedTuple):
    chunk: Chunk
    stop: int
    seconds: float


def check_size(shape: Iterable[int], name: str) -> int:
    """Give the number of points, unless it is past the limit."""
    size = math.prod(shape)
    if size > MOST_POINTS:
        raise ValueError(f"{name} span {size:,} points; the limit is {MOST_POINTS:,}. Split them.")
    return size


def sample_order(size: int) -> Iterator[int]:
    """Distinct point numbers from all over a run, its ends first; all of them if they are few."""
    yield from range(0, size, max(size - 1, 1))
    inside = range(1, size - 1)
    yield from random.Random(0).sample(inside, min(len(inside), _MOST_SAMPLES))


def gaps(size: int, finished: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The ranges of ``range(size)`` that the finished ones, which may overlap, leave open."""
    found, reached = [], 0
    for start, stop in [*sorted(finished), (size, size)]:
        if start > reached:
            found.append((reached, start))
        reached = max(reached, stop)
    return found


def _perform(work: Work, task: _Task) -> _Outcome:
    began = time.perf_counter()
    with hidden_modes_held([]) as held:
        values, causes, *digests = work(task.data, began + task.allowance)
    causes = {task.start + k: cause for k, cause in causes.items()}
    chunk = Chunk(task.start, values, causes, *digests)._replace(hidden=tuple(held))
    return _Outcome(chunk, task.stop, time.perf_counter() - began)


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

    def settle(self, outcome: _Outcome, compiled: bool) -> Chunk:
        chunk = outcome.chunk
        with self._lock:
            if compiled:
                self._spent += min(outcome.seconds, 2 * self.pace * len(chunk.values))
            self._paces = [self._paces[1], outcome.seconds / len(chunk.values)]
            if chunk.stop < outcome.stop:
                self._ranges.appendleft((chunk.stop, outcome.stop))
                self.remaining += outcome.stop - chunk.stop
                self._paces[0] = self._paces[1]
        return chunk

    def estimate(self) -> float:
        """Seconds that the rest would take on one core; 0 until enough has been timed."""
        return self.remaining * self.pace if self._spent > _SHORTEST / 2 else 0.0


def can_travel(work: Any) -> bool:
    from joblib import wrap_non_picklable_objects

    try:
        pickle.dumps(wrap_non_picklable_objects(work))
    except Exception:
        return False
    return True


def run_chunks(
    job: Job, ranges: list[tuple[int, int]], n_jobs: int | None, *, compiled: bool
) -> Generator[Chunk, None, None]:
    """Yield chunks that cover the ranges, as they finish.

    The run starts in this thread, which compiles the kernels unless they are `compiled`, and
    moves to workers as soon as `worker_count` finds the rest worth it.
    """
    backlog, perform = _Backlog(job, ranges), functools.partial(_perform, job.work)
    while backlog.remaining:
        workers = 1
        if compiled and backlog.remaining > 1:
            workers = worker_count(n_jobs, backlog.estimate(), threads=job.threads)
        # Workers that nobody asked for must not make a call fail.
        unasked = workers > 1 and not job.threads and worker_count(n_jobs, 0.0) == 1
        if unasked and not can_travel(job.work):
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
