"""Call the user's functions at a point, and share many such calls among workers."""

import contextlib
import functools
import math
import numbers
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..diagnostics import HiddenModeWarning, hidden_modes_held, warn
from ..kernels.arrays import Floats
from ..model.modal import reusing_modes
from ..model.sparse.record import AnyModel
from ..sweep.maps import read_grids
from ..sweep.points import as_number
from ..sweep.schedule import can_travel
from ..workers import check_n_jobs, check_progress, one_core, progress_bar, run_tasks, worker_count

Item = TypeVar("Item")
Result = TypeVar("Result")
_TIMED_SECONDS = 0.05  # of a batch, after which its pace is trusted
_CHUNKS_PER_WORKER = 8


def require_function(function: Any, name: str, of: str) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(f"{name} must be a function of {of}, not {type(function).__name__}.")
    return function


def rising_grids(axes: Any, count: int) -> dict[str, Floats]:
    """Give `count` axes, each with its distinct values in rising order."""
    grids = {name: np.unique(grid).astype(float) for name, grid in read_grids(axes).items()}
    if len(grids) != count or min(map(len, grids.values())) < 2:
        raise ValueError(
            f"axes must hold {count} grid(s) of at least two distinct values. Fix the other "
            "parameters inside build, as with functools.partial."
        )
    return grids


def name_point(error: Exception, point: Mapping[str, float]) -> None:
    where = "at " + ", ".join(f"{name}={value!r}" for name, value in point.items())
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{error.args[0]} ({where})",)
    else:
        error.add_note(f"This happened {where}.")


def built(build: Callable[..., Any], point: Mapping[str, float]) -> Any:
    """The system at a point, or None. An error names the point."""
    try:
        system = build(**point)
        if not (system is None or isinstance(system, AnyModel)):
            raise TypeError(f"build must return a System or None, not {type(system).__name__}.")
    except Exception as error:
        name_point(error, point)
        raise
    return system


def excess_over(result: Any, level: float) -> float:
    """Negative on the good side: for True, a count of at most `level`, or a number below it."""
    if isinstance(result, bool | np.bool_):
        return -1.0 if result else 1.0
    if isinstance(result, numbers.Integral):
        return float(int(result) - math.floor(level) - 0.5)
    return as_number(result) - level


class Log:
    """How many systems a study has built, and at which points a result was not confirmed."""

    def __init__(self) -> None:
        self.calls = 0
        self.doubts: list[str] = []
        self.hidden: list[str] = []  # the first HiddenModeWarning

    def report(self, consequence: str) -> None:
        if self.hidden:
            warn(self.hidden[0], HiddenModeWarning)
        if self.doubts:
            warn(
                f"The result at {len(self.doubts):,} point(s) is not confirmed, so {consequence}. "
                f"The first is {self.doubts[0]}"
            )


def _run_chunk(work: Callable[[Log, Any], Any], items: Sequence[Any]) -> tuple[list[Any], Log]:
    log = Log()
    with hidden_modes_held(log.hidden), reusing_modes():
        return [work(log, item) for item in items], log


class WorkerPool:
    """Runs batches of independent tasks, here or on workers. The results are the same."""

    def __init__(self, n_jobs: int | None, advance: Callable[..., Any]) -> None:
        self.log, self._n_jobs, self._advance = Log(), n_jobs, advance

    def map(
        self, work: Callable[[Log, Item], Result], items: Sequence[Item], slow: bool = False
    ) -> list[Result]:
        """Give ``work(log, item)`` for each item.

        The first items show whether the rest repay workers. Items that are known to be `slow` go
        at once to the workers that the caller has chosen.
        """
        results: list[Result] = []
        self._advance(0, len(items))
        began, workers = time.perf_counter(), 1
        if slow:
            workers = min(worker_count(self._n_jobs, 0.0), len(items))
        while len(results) < len(items) and workers == 1:
            with one_core():
                for item in items[len(results) : 2 * len(results) or 1]:
                    results.append(work(self.log, item))
                    self._advance(1)
            now, done = time.perf_counter(), len(results)
            if done == 1:  # it may have compiled kernels
                began = now
            elif now - began > _TIMED_SECONDS * done.bit_length():
                rest = (now - began) / (done - 1) * (len(items) - done)
                workers = worker_count(self._n_jobs, rest)
                if workers > 1 and worker_count(self._n_jobs, 0.0) == 1 and not can_travel(work):
                    workers = self._n_jobs = 1
        if len(results) == len(items):
            return results
        size = -(-(len(items) - len(results)) // (_CHUNKS_PER_WORKER * workers))
        chunks = [items[k : k + size] for k in range(len(results), len(items), size)]
        finished = {}
        with contextlib.closing(
            run_tasks(functools.partial(_run_chunk, work), chunks, workers)
        ) as outcomes:
            for index, outcome in outcomes:
                finished[index] = outcome
                self._advance(len(chunks[index]))
        for part, log in map(finished.__getitem__, range(len(chunks))):
            results += part
            self.log.calls += log.calls
            self.log.doubts += log.doubts
            self.log.hidden += log.hidden
        return results


@contextlib.contextmanager
def pool_for(n_jobs: Any, progress: Any) -> Iterator[WorkerPool]:
    n_jobs = check_n_jobs(n_jobs)
    with progress_bar(check_progress(progress), 0, "step") as advance:
        with hidden_modes_held((pool := WorkerPool(n_jobs, advance)).log.hidden):
            yield pool
