"""Share a study's tasks among workers, and collect what they could not confirm."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..diagnostics import HiddenModeWarning, hidden_modes_held, warn
from ..model.modal import reusing_modes
from ..pacing import Job, run_paced
from ..workers import check_n_jobs, check_progress, progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")
_WORTH_SENDING = 0.1  # seconds: workers that are running already lose more on a shorter batch


class Log:
    """How many systems a study has looked at, and at which points a result was not confirmed."""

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
