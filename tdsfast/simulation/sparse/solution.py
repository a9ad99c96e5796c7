"""A run of a sparse system that a second run with smaller steps confirms."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from ...diagnostics import Doubts, doubt
from ...kernels.arrays import Floats
from ...kernels.simulation.piecewise_legendre import BLUR, TERMS
from ...model.signals.fit import fit
from ...model.signals.piecewise import Signal
from ...model.signals.sampler import MAX_CALLS, Sampler, sampler_of
from ...model.sparse.record import SparseSystem, channel_entries, entries, sparse_sizes
from ...stability.fallbacks import find_rightmost
from ...stability.sparse.parts import can_grow, mass_and_terms
from ...workers import progress_bar
from ..signals import read_history, read_inputs
from .radau import MOST_STEPS, RadauProblem, RadauRun, Stepper

_MOST_VALUES = 200_000_000  # in a response: 1.6 GB
_MOST_ECHOES = 64  # breakpoints from the delays of the states; with more, the steps find them
_MIXTURES = 4  # of the states, which stand for a history of many in the search for its jumps
_AT_A_TIME = 2**20  # numbers of a history that are held
_LOOSER, _RUNS = 12.0, 5  # a step's error estimate is of a lower order than its error; halvings
_FIRST_LOOK = 0.01  # the error of a step, in the run that only finds the size of the states
_LEAST_SHARE = 1e-13  # that rounding lets a step keep
_CAUTION = 4.0  # just after a jump, halving a step may gain little
_NEGLIGIBLE = 1e-6  # of its terms: an output below this is held to that size
_SETTLING, _GROWING, _DEFAULT_TIMES = 6.0, 4.0, 201  # time constants; points
_PICTURE = 1e-3  # the error of a step, in the run whose steps show where the response is quick
_PER_STEP, _MOST_ADDED = 4, 2000  # default times for each of those, and in all


def _history(history: Any, span: float, n: int, tolerance: float) -> tuple[Signal, Floats]:
    """As `read_history`, but a function's pieces are found from a few mixtures of its entries."""
    if not (callable(history) and span):
        return read_history(history, span, n, tolerance)
    whole, mixing = (
        sampler_of(history, n, "history"),
        np.random.default_rng(0).normal(size=(n, _MIXTURES)),
    )

    def mixtures(times: Floats) -> Floats:
        parts = np.array_split(times, min(1 + len(times) * n // _AT_A_TIME, len(times)))
        return np.concatenate([whole.sample(part) @ mixing for part in parts])

    mixed = Sampler(mixtures, mixtures, "history", MAX_CALLS, MAX_CALLS, whole.scanned)
    mesh, (nodes, _) = fit(mixed, np.array([-span, 0.0]), tolerance).mesh, leggauss(TERMS)
    to_series = np.linalg.inv(legvander(nodes, TERMS - 1))
    series = [
        (to_series @ whole.sample(low + (high - low) * (nodes + 1) / 2)).T
        for low, high in itertools.pairwise(mesh)
    ]
    return Signal(mesh, np.array(series)), whole.sample(np.zeros(1))[0]


def _breaks(end: float, inputs: Floats, hB: Floats, past: Floats, hA: Floats) -> Floats:
    """Where a piece of the inputs or of the history arrives, and their first echoes if few."""
    hA, hB = np.unique(hA[hA > 0]), np.unique(hB)
    few = len(hB) * len(inputs) <= MOST_STEPS // 4
    arrivals = np.add.outer(inputs[1:-1], hB if few else hB[[0, -1]]).ravel()
    times = np.concatenate([[0.0, end], arrivals, np.add.outer(past[1:-1], hA[-1:]).ravel()])
    sources = np.union1d(times, past[1:])
    if len(sources) * len(hA) <= _MOST_ECHOES:
        times = np.append(times, np.add.outer(sources, hA))
    times = np.unique(times.clip(0.0, end))
    return np.append(0.0, times[1:][np.diff(times, append=np.inf)[1:] > 4 * BLUR * end])


def _growth_time(sys: SparseSystem, end: float) -> float:
    root = find_rightmost(sys).root if can_grow(sys, 1 / (end or 1.0)) else 0j
    return 1 / abs(root) if root.real * end > 1 else math.inf


def _problem(
    sys: SparseSystem, channel: str, times: Floats, inputs: Any, history: Any, tolerance: float
) -> RadauProblem:
    E, A = mass_and_terms(sys)
    B, C, D = channel_entries(sys, channel)
    signal = read_inputs(inputs, times, B.shape[1], tolerance)
    span = float(np.append(A.delays, C.delays).max(initial=0.0))
    try:
        past, now = _history(history, span, A.shape[0], tolerance)
    except ValueError as error:
        if len(np.unique(E.rows)) < A.shape[0]:
            error.args = (f"{error} A closed loop's states end with its controller's and u.",)
        raise
    arriving = np.append(signal.mesh[:1], signal.mesh) if len(signal.mesh) == 2 else signal.mesh
    breaks = _breaks(float(times[-1]), arriving, B.delays, past.mesh, A.delays)
    breaks = breaks if times[-1] else breaks[:1]
    return RadauProblem(
        E, A, B, C, D, signal, past, now, breaks, _growth_time(sys, float(times[-1]))
    )


def _disagreement(problem: RadauProblem, coarse: RadauRun, fine: RadauRun) -> float:
    """States count against the largest of them all, and a signal or output against its own peak."""
    n, largest = len(problem.now), float(fine.peaks[-1])
    errors = np.nan_to_num(abs(coarse.values - fine.values)).max(axis=0)
    peaks = np.nan_to_num(abs(fine.values)).max(axis=0)
    states = np.where(np.bincount(problem.E.rows, minlength=n), largest, peaks[:n])
    outputs = np.maximum(peaks[n:], _NEGLIGIBLE * (abs(problem.C.matrix()) @ peaks[:n]))
    return float((errors / (np.append(states, outputs) + 1e-300)).max())


def sparse_values(
    sys: SparseSystem, channel: str, times: Floats, inputs: Any, history: Any, tolerance: float
) -> tuple[Floats, Doubts]:
    """The states and then the outputs at these times."""
    if (n := sparse_sizes(sys)["x"]) * len(times) > _MOST_VALUES:
        raise ValueError(
            f"t has {len(times):,} times, but a response of {n:,} states may have "
            f"{_MOST_VALUES // n:,}. Ask for fewer: they do not set the step size."
        )
    problem, end = _problem(sys, channel, times, inputs, history, tolerance), float(times[-1])
    stepper, error = Stepper(problem), math.inf
    with progress_bar(None, 0, "%") as advance, np.errstate(all="ignore"):

        def run(share: float, before: RadauRun | None, halving: bool = False) -> RadauRun:
            advance(0, 100)
            return stepper.run(times, share, before, halving, lambda h: advance(100 * h / end))

        share = min(_LOOSER * tolerance, _FIRST_LOOK)
        fine = run(share, run(_FIRST_LOOK, None))
        for _ in range(_RUNS):
            share = max(share / _LOOSER, _LEAST_SHARE)  # around a kink, halving gains too little
            coarse, fine = fine, run(share, fine, halving=True)
            error = _CAUTION * _disagreement(problem, coarse, fine)
            if error <= tolerance or fine.ends[-1] < end:
                break
    if fine.ends[-1] < end:
        return fine.values, doubt(
            f"The run overflowed or used up its {MOST_STEPS:,} steps at t = {fine.ends[-1]:g}, and "
            "the values after that are NaN. End t earlier, or raise tolerance."
        )
    missed = f"The response may be off by {error:.1e} of its size. Raise tolerance, or shorten t."
    return fine.values, doubt(missed) if error > tolerance else ()


def sparse_default_times(sys: SparseSystem, channel: str, step: Floats) -> Floats:
    """Until the slowest mode has died out, or has clearly grown; denser where steps are short."""
    sums = entries(sys, "A"), *channel_entries(sys, channel)
    lag = sum(each.delays.max(initial=0.0) for each in sums)
    rate = find_rightmost(sys).root.real
    if not 0 < abs(rate) < math.inf:
        raise ValueError("sys has a root on the imaginary axis, so it never settles: give t.")
    even = np.linspace(0, lag + (_SETTLING if rate < 0 else _GROWING) / abs(rate), _DEFAULT_TIMES)
    stepper, before = Stepper(_problem(sys, channel, even, step, None, _PICTURE)), None
    with np.errstate(all="ignore"):
        for share in (_FIRST_LOOK, _PICTURE):
            before = run = stepper.run(even[-1:], share, before, False, lambda h: None)
    lengths = np.diff(run.ends) / _PER_STEP
    most = np.clip(_MOST_VALUES // sys.E.shape[0] - len(even), 0, _MOST_ADDED) // _PER_STEP
    short = lengths.argsort(kind="stable")[: min(most, np.count_nonzero(lengths < even[1]))]
    return np.union1d(even, run.ends[short, None] + lengths[short, None] * np.arange(_PER_STEP))
