"""Run a model over the points of a map or a table: a few samples first, then the rest in chunks."""

import collections
import contextlib
import copy
import functools
import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import HiddenModeWarning, UnconfirmedWarning, hidden_modes_held, warn
from ..kernels.arrays import Ints
from ..model.evaluation import channels_of
from ..model.modal import reuses_modes
from ..model.records import System
from ..pacing import Job
from ..stability.hidden_modes import warn_of_hidden_modes_among
from ..workers import check_n_jobs, check_progress, one_core, progress_bar
from .checkpoint import Checkpoint
from .digests import Digests, quantity_digest, survey
from .points import WHOLE, Model, PointResult, Points, joint_cause
from .result import Failures, Grids, columns_of, point_of, size_of
from .schedule import Causes, Chunk, gaps, run_chunks, sample_order
from .sources import Sources, Watch, forget_states
from .values import Values, placed

_FEWEST_SAMPLES, _MOST_SAMPLES = 3, 32  # by which a checkpoint is recognised
_FEWEST_TRIES, _MOST_ERRORS = 16, 200  # before a model counts as broken everywhere
_SAMPLING_SECONDS = 0.5


class Swept(NamedTuple):
    """All values, in the order of the points. Only the `samples` still show their types."""

    values: Values
    failures: Failures
    samples: list[PointResult]


def _sample(model: Model, axes: Grids, number: int) -> PointResult:
    with one_core():
        return model.sample(number, columns_of(axes, number, number + 1))


def _explore(model: Model, axes: Grids, wanted: int) -> list[PointResult]:
    """Try points from all over until each quantity works at `wanted`, or fewer if they are slow.

    If a quantity works at none and raises at some, raise its first error.
    """
    samples: list[PointResult] = []
    successes, first_errors = dict.fromkeys(model.parts, 0), dict[str, Exception]()
    errors, deadline = 0, math.inf
    for tried, number in enumerate(sample_order(size_of(axes)), 1):
        sample, before = _sample(model, axes, number), min(successes.values())
        raised = {k: e for k, e in sample.errors.items() if not isinstance(e, UnconfirmedWarning)}
        for part in successes:
            if (error := raised.get(WHOLE, raised.get(part))) is not None:
                first_errors.setdefault(part, error)
            elif sample.system is not None or sample.errors:
                successes[part] += 1
        working, errors = min(successes.values()), errors + bool(raised)
        if working > before or len(samples) < _MOST_SAMPLES:
            samples.append(sample)
        if tried == 1 or (before, working) == (0, 1):  # it may have compiled kernels
            deadline = time.perf_counter() + _SAMPLING_SECONDS
        enough = working >= _FEWEST_SAMPLES or tried >= _FEWEST_TRIES
        if working >= wanted or errors >= _MOST_ERRORS:
            break
        if enough and time.perf_counter() > deadline:
            break
    for part, error in first_errors.items():
        if not successes[part]:
            error.add_note(model.why_stopped(part, tried))
            raise error
    return samples


def _watched(model: Model, watch: Watch) -> Model:
    """Only the quantity is watched: what `build` reads shows in the digest of its system."""
    model = copy.copy(model)
    model.quantity = watch.around(model.quantity)
    return model


def _watched_work(
    model: Model, points: Points, deadline: float
) -> tuple[Values, Causes, Digests, Sources]:
    return *_watched(model, watch := Watch()).work(points, deadline), watch.sources.copy()


def _open_checkpoint(
    store: Checkpoint, model: Model, axes: Grids
) -> tuple[list[PointResult], list[tuple[int, int]]]:
    """Show that the model works and the checkpoint is its own; give the ranges that it holds."""
    forget_states()
    before, watched = survey(model.quantity), _watched(model, watch := Watch())
    if store.sample_numbers:
        samples = [_sample(watched, axes, number) for number in store.sample_numbers]
        store.verify(samples)
    else:
        wanted = min(max(size_of(axes) // 8, _FEWEST_SAMPLES), _MOST_SAMPLES)
        samples = _explore(watched, axes, wanted)
        store.create(samples)
    watch.add_named(before)
    digest = quantity_digest(before.outline, survey(model.quantity).outline)
    return samples, store.load(digest, watch.sources)


def _ranges_to_visit(
    size: int, samples: list[PointResult], stored: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """New points come before stored ones, so that a run that is stopped again has gained."""
    sampled = [(sample.number, sample.number + 1) for sample in samples]
    new = gaps(size, sampled + stored)
    return new + gaps(size, sampled + new)


def _gather(axes: Grids, store: Checkpoint | None, start: int, stop: int) -> Points:
    return Points(columns_of(axes, start, stop), store.stored(start, stop) if store else None)


class _Collected:
    """The values and failures so far."""

    def __init__(self, values: Values) -> None:
        self.values = values
        self._numbers: list[Ints] = [np.zeros(0, np.int64)]
        self._causes: list[str] = []
        self._distinct: dict[str, str] = {}

    def add(self, chunk: Chunk) -> None:
        self.values = placed(self.values, slice(chunk.start, chunk.stop), chunk.values)
        if chunk.causes:
            self._numbers.append(np.fromiter(chunk.causes, np.int64))
            self._causes += [self._distinct.setdefault(c, c) for c in chunk.causes.values()]

    def failures(self, axes: Grids) -> Failures:
        numbers = np.concatenate(self._numbers)
        order = numbers.argsort()
        return Failures(axes, numbers[order], np.array(self._causes, object)[order])

    def doubt(self, failures: Failures, failed: str) -> str:
        """What must be said about the failures; empty if there are none."""
        if not failures:
            return ""
        counts = collections.Counter(cause.partition(":")[0] for cause in self._causes)
        kinds = ", ".join(kind for kind, _ in counts.most_common(5))
        return (
            f"{len(failures):,} of {len(self.values):,} {failed} ({kinds}); the result's failures "
            f"lists them. The first is at {failures[0].parameters}: {failures[0].cause}"
        )


def _report_hidden_modes(
    model: Model, axes: Grids, values: Values, samples: list[PointResult], held: list[str]
) -> None:
    """Give the warning that was `held`. An abscissa gives none, so there a system is examined."""
    if held:
        warn(held[0], HiddenModeWarning)
    elif (abscissae := model.abscissae(values)) is not None:
        if any(isinstance(each.system, System) and channels_of(each.system) for each in samples):
            warn_of_hidden_modes_among(model.build, functools.partial(point_of, axes), abscissae)


@reuses_modes
def run_model(model: Model, axes: Grids, n_jobs: Any, progress: Any, checkpoint: Any) -> Swept:
    """Evaluate every point, and warn once of those that failed. The options are the user's."""
    n_jobs, progress, size = check_n_jobs(n_jobs), check_progress(progress), size_of(axes)
    store = None if checkpoint is None else Checkpoint(checkpoint, axes)
    with hidden_modes_held([]) as hidden:
        if store:
            samples, stored = _open_checkpoint(store, model, axes)
        else:
            samples, stored = _explore(model, axes, 1), []
    collected = _Collected(np.empty(size, model.packed([]).dtype))
    for number, _, value, errors in samples:
        causes = {number: joint_cause(errors)} if errors else {}
        collected.add(Chunk(number, model.packed([value]), causes))
    ranges = _ranges_to_visit(size, samples, stored)
    work = functools.partial(_watched_work, model) if store else model.work
    job = Job(functools.partial(_gather, axes, store), work, threads=False)
    with (
        progress_bar(progress, size, model.UNIT, done=len(samples)) as advance,
        contextlib.closing(run_chunks(job, ranges, n_jobs, compiled=True)) as chunks,
    ):
        for chunk in chunks:
            if store:
                store.save(chunk)
            collected.add(chunk)
            hidden = hidden or list(chunk.hidden)
            advance(len(chunk.values))
    failures = collected.failures(axes)
    if doubt := collected.doubt(failures, model.FAILED):
        warn(doubt)
    _report_hidden_modes(model, axes, collected.values, samples, hidden)
    return Swept(collected.values, failures, samples)
