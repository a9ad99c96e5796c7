"""A quantity over a grid of parameters."""

import collections
import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..diagnostics import UnconfirmedWarning, warn
from ..kernels.arrays import Ints
from ..model.checks import real_array
from ..model.records import System
from ..stability.verdict import strong_spectral_abscissa
from ..workers import check_n_jobs, check_progress, one_core, progress_bar
from .checkpoint import Checkpoint
from .digests import outline, quantity_digest
from .points import Count, Model, Points, Sample, cause_of
from .result import Failures, Grids, StabilityMap, columns_of, new_map
from .schedule import Chunk, Job, check_size, gaps, run_chunks, sample_order

ABSCISSA_LABEL = "strong spectral abscissa"
_MOST_AXES = 32
_FEWEST_SAMPLES, _MOST_SAMPLES = 3, 32  # by which a checkpoint is recognised
_FEWEST_TRIES, _MOST_ERRORS = 16, 200  # before a model counts as broken everywhere
_SAMPLING_SECONDS = 0.5


def _grid(name: Any, values: Any) -> NDArray[Any]:
    if not isinstance(name, str):
        raise TypeError(f"The keys of axes must be the parameter names of build, not {name!r}.")
    grid = real_array(values, f"axes[{name!r}]")
    if grid.ndim != 1 or not len(grid):
        raise ValueError(f"axes[{name!r}] must be 1-D and not empty, not of shape {grid.shape}.")
    given = np.asarray(values)
    return given.copy() if given.dtype.kind in "iu" else grid  # a count or an order stays an int


def read_grids(axes: Any) -> Grids:
    if not isinstance(axes, Mapping):
        raise TypeError(f"axes must be a dict of 1-D grids, not {type(axes).__name__}.")
    if not 0 < len(axes) <= _MOST_AXES:
        raise ValueError(f"axes must hold 1 to {_MOST_AXES} grids, not {len(axes)}.")
    return {name: _grid(name, values) for name, values in axes.items()}


def _sample(model: Model, axes: Grids, number: int) -> Sample:
    with one_core():
        return model.sample(number, columns_of(axes, number, number + 1))


def _explore(model: Model, axes: Grids, size: int, wanted: int) -> list[Sample]:
    """Try points from all over the grid until `wanted` of them work, or fewer if they are slow.

    If none works and some raise, raise the first error.
    """
    samples: list[Sample] = []
    working, errors, first_error, deadline = 0, 0, None, math.inf
    for tried, number in enumerate(sample_order(size), 1):
        sample = _sample(model, axes, number)
        raised = sample.error is not None and not isinstance(sample.error, UnconfirmedWarning)
        works = not raised and (sample.system is not None or sample.error is not None)
        if raised and first_error is None:
            first_error = sample.error
        working, errors = working + works, errors + raised
        if works or len(samples) < _MOST_SAMPLES:
            samples.append(sample)
        if tried == 1 or (works and working == 1):  # it may have compiled kernels
            deadline = time.perf_counter() + _SAMPLING_SECONDS
        enough = working >= _FEWEST_SAMPLES or tried >= _FEWEST_TRIES
        if working >= wanted or errors >= _MOST_ERRORS:
            break
        if enough and time.perf_counter() > deadline:
            break
    if first_error is not None and not working:
        first_error.add_note(
            f"stability_map stopped: none of the {tried} points that it tried gave a value. "
            "If only a small part of the grid is valid, let build return None for the rest."
        )
        raise first_error
    return samples


def _open_checkpoint(
    store: Checkpoint, model: Model, axes: Grids, size: int
) -> tuple[list[Sample], list[tuple[int, int]]]:
    """Show that the model works and the checkpoint is its own; give the ranges that it holds."""
    before = outline(model.quantity)
    if store.sample_numbers:
        samples = [_sample(model, axes, number) for number in store.sample_numbers]
        store.verify(samples)
    else:
        samples = _explore(model, axes, size, min(max(size // 8, _FEWEST_SAMPLES), _MOST_SAMPLES))
        store.create(samples)
    return samples, store.load(quantity_digest(before, outline(model.quantity)))


def _ranges_to_visit(
    size: int, samples: list[Sample], stored: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """New points come before stored ones, so that a run that is stopped again has gained."""
    sampled = [(sample.number, sample.number + 1) for sample in samples]
    new = gaps(size, sampled + stored)
    return new + gaps(size, sampled + new)


def _gather(axes: Grids, store: Checkpoint | None, start: int, stop: int) -> Points:
    return Points(columns_of(axes, start, stop), store.stored(start, stop) if store else None)


class _Collected:
    """The values and failures so far."""

    def __init__(self, size: int) -> None:
        self.values = np.empty(size)
        self._numbers: list[Ints] = [np.zeros(0, np.int64)]
        self._causes: list[str] = []
        self._distinct: dict[str, str] = {}

    def add(self, chunk: Chunk) -> None:
        self.values[chunk.start : chunk.stop] = chunk.values
        if chunk.causes:
            self._numbers.append(np.fromiter(chunk.causes, np.int64))
            self._causes += [self._distinct.setdefault(c, c) for c in chunk.causes.values()]

    def failures(self, axes: Grids) -> Failures:
        numbers = np.concatenate(self._numbers)
        order = numbers.argsort()
        return Failures(axes, numbers[order], np.array(self._causes, object)[order])

    def doubt(self, failures: Failures) -> str:
        """What must be said about the failures; empty if there are none."""
        if not failures:
            return ""
        counts = collections.Counter(cause.partition(":")[0] for cause in self._causes)
        kinds = ", ".join(kind for kind, _ in counts.most_common(5))
        return (
            f"{len(failures):,} of {len(self.values):,} points failed and are NaN ({kinds}); the "
            f"result's failures lists them. The first is at {failures[0].parameters}: "
            f"{failures[0].cause}"
        )


def _label(quantity: Any) -> str:
    if quantity is None:
        return ABSCISSA_LABEL
    name = getattr(quantity, "__name__", "")
    return f"quantity {name}" if isinstance(name, str) and name.isidentifier() else "quantity"


def stability_map(
    build: Callable[..., System | None],
    axes: Mapping[str, ArrayLike],
    *,
    quantity: Callable[[System], Any] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> StabilityMap:
    """Evaluate the strong spectral abscissa, or any quantity, over a grid of parameters.

    A point that raises an error or an `UnconfirmedWarning` is NaN and is listed in `failures`.
    If no point of a sample from all over the grid works, the first error is raised at once.

    Parameters
    ----------
    build : callable
        ``build(**point)`` gives the System at a point, or None to leave it NaN. Points come in no
        fixed order, and may be built in other processes.
    axes : dict
        A 1-D grid of finite numbers for each parameter of `build`; ``2**31`` points at most.
    quantity : callable, optional
        A function of a system that gives a number, a bool, or a record with a ``value`` such as
        `Peak`. The default is `strong_spectral_abscissa`.
    n_jobs : int, optional
        The number of processes; -1 is all cores. By default an enclosing
        ``joblib.parallel_config`` decides, or else a long run uses all cores.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one on a terminal or in a
        notebook.
    checkpoint : path, optional
        A folder for finished chunks, from which the same call resumes. It builds each stored
        point again, and keeps the value if the system and the quantity are still the same.

    Returns
    -------
    StabilityMap
        ``values[i, j, ...]`` follows the order of `axes`.

    Raises
    ------
    ValueError
        If `checkpoint` holds anything but a map of the same axes, model and quantity.

    Warns
    -----
    UnconfirmedWarning
        Once, if any point failed, or if values come unchecked from a checkpoint of format 1.

    Examples
    --------
    >>> import tdsfast as tds
    >>> result = tds.stability_map(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 1, 2]})
    >>> result.values < 0  # x' = -k x(t - h) is stable for k h < pi / 2
    array([[ True,  True, False],
           [ True, False, False]])
    """
    if not callable(build):
        raise TypeError(f"build must be a function of the parameters, not {type(build).__name__}.")
    if quantity is not None and not callable(quantity):
        raise TypeError(f"quantity must be a function of a system, not {type(quantity).__name__}.")
    n_jobs, progress, grids = check_n_jobs(n_jobs), check_progress(progress), read_grids(axes)
    shape = [len(grid) for grid in grids.values()]
    size = check_size(shape, "The grids of axes")
    model = Model(build, None if quantity is strong_spectral_abscissa else quantity, tuple(grids))
    store = None if checkpoint is None else Checkpoint(checkpoint, grids)
    if store:
        samples, stored = _open_checkpoint(store, model, grids, size)
    else:
        samples, stored = _explore(model, grids, size, 1), []
    collected = _Collected(size)
    for number, _, value, error in samples:
        causes = {} if error is None else {number: cause_of(error)}
        collected.add(Chunk(number, np.array([value]), causes))
    ranges = _ranges_to_visit(size, samples, stored)
    job = Job(functools.partial(_gather, grids, store), model.work, threads=False)
    with (
        progress_bar(progress, size, "point", done=len(samples)) as advance,
        contextlib.closing(run_chunks(job, ranges, n_jobs, compiled=True)) as chunks,
    ):
        for chunk in chunks:
            if store:
                store.save(chunk)
            collected.add(chunk)
            advance(len(chunk.values))
    failures = collected.failures(grids)
    if doubts := list(filter(None, [store.doubt() if store else "", collected.doubt(failures)])):
        warn(" ".join(doubts))
    kind = "count" if any(isinstance(sample.value, Count) for sample in samples) else ""
    return new_map(grids, collected.values.reshape(shape), failures, _label(model.quantity), kind)
