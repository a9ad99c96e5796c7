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
from ..pacing import Job, run_paced
from ..sweep.maps import read_grids
from ..sweep.points import as_number
from ..workers import check_n_jobs, check_progress, progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")
_WORTH_SENDING = 0.1  # seconds: workers that are running already lose more on a shorter batch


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


def _run_chunk(
    work: Callable[[Log, Any], Any], items: Sequence[Any], deadline: float
) -> tuple[list[Any], Log]:
    results, log = [], Log()
    with hidden_modes_held(log.hidden), reusing_modes():
        for item in items:
            results.append(work(log, item))
            if time.perf_counter() > deadline:
                break
    return results, log


class WorkerPool:
    """Runs batches of independent tasks, here or on workers. The results are the same."""

    def __init__(self, n_jobs: int | None, advance: Callable[..., Any]) -> None:
        self.log, self.n_jobs, self.advance = Log(), n_jobs, advance

    def map(self, work: Callable[[Log, Item], Result], items: Sequence[Item]) -> list[Result]:
        """Give ``work(log, item)`` for each item."""
        if not items:
            return []
        self.advance(0, len(items))
        chunk, finished, results = functools.partial(_run_chunk, work), {}, []
        job = Job(lambda start, stop: items[start:stop], chunk, False, least=_WORTH_SENDING)
        pieces = run_paced(job, [(0, len(items))], self.n_jobs, compiled=False)
        with contextlib.closing(pieces):
            for start, piece in pieces:
                finished[start] = piece
                self.advance(len(piece[0]))
        for _, (part, log) in sorted(finished.items()):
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
