"""The numbered points of a map or a batch: their order, and the chunks in which they come."""

import contextlib
import functools
import math
import random
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

from ..diagnostics import hidden_modes_held
from ..pacing import Job, Work, run_paced
from .digests import Digests
from .values import Values

MOST_POINTS = 2**31
_MOST_SAMPLES = 4096

Causes = dict[int, str]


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


def _with_notes(work: Work, data: Any, deadline: float) -> tuple[Any, ...]:
    with hidden_modes_held([]) as held:
        return *work(data, deadline), tuple(held)


def run_chunks(
    job: Job, ranges: list[tuple[int, int]], n_jobs: int | None, *, compiled: bool
) -> Generator[Chunk, None, None]:
    """As `run_paced`, for work that gives a `Chunk`'s fields, with causes by their place in it."""
    job = job._replace(work=functools.partial(_with_notes, job.work))
    with contextlib.closing(run_paced(job, ranges, n_jobs, compiled=compiled)) as pieces:
        for start, (values, causes, *digests, hidden) in pieces:
            causes = {start + k: cause for k, cause in causes.items()}
            yield Chunk(start, values, causes, *digests)._replace(hidden=hidden)
