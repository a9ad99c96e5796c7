"""Run the stepping kernel, again and again more finely, until two runs agree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..diagnostics import Doubts, doubt
from ..kernels.arrays import Floats
from ..kernels.simulation.galerkin import advance, new_work
from ..kernels.simulation.piecewise_legendre import DONE, OVERFLOW, RUNNING, TERMS, Pieces
from ..model.balancing import balanced_sizes
from ..model.signals.piecewise import Readout, Signal, read
from .equations import Equations
from .growth import Growth, hidden_gain

MAX_STEPS = 1_000_000
MAX_BYTES = 2**28
NOISE = 1e-13  # of the terms that make a signal
FINEST = 1e-15
PILOT_STEPS = 32


class Trajectory(NamedTuple):
    """The history and the solution, as far as it got."""

    signal: Signal
    status: int


def with_room(past: Signal, extend: Callable[[Pieces, int], tuple[int, int]]) -> Trajectory:
    """Let a kernel add pieces to `past`, in ever larger arrays, until it is done or too large."""
    (mesh, series), (count, n, _) = past, past.series.shape
    limit, status = count + min(MAX_STEPS, MAX_BYTES // (8 * TERMS * n or 1)), RUNNING
    while status == RUNNING and count < limit:
        room, old = min(limit, 2 * count + 1024), (mesh, series)
        mesh, series = np.empty(room + 1), np.empty((room, n, TERMS))
        mesh[: count + 1], series[:count] = old
        status, count = extend((mesh, series), count)
    return Trajectory(Signal(mesh[: count + 1], series[:count]), status)


def _run(eq: Equations, end: float, tolerance: float, size: Floats, step: float) -> Trajectory:
    work = new_work(eq.problem, eq.v, size, step)
    return with_room(
        eq.history, lambda room, count: advance(eq.problem, work, room, count, end, tolerance)
    )


def _starting_sizes(eq: Equations, end: float) -> Floats:
    """Each state's size from a rough run, less its exponential growth.

    A state that is still at rest needs a size, and errors grow along with an unstable state.
    """
    terms = (abs(eq.problem.direct) + abs(eq.problem.rate))[: eq.problem.state_terms]
    pivoting = balanced_sizes(terms.sum(axis=0)[:, : len(eq.v)])  # a run pivots by its sizes
    pilot = _run(eq, end, 0.0, pivoting, end / PILOT_STEPS)
    past, peaks = len(eq.history.series), pilot.signal.peaks()
    so_far = np.maximum.accumulate(peaks, axis=0)[past - 1 :]
    if len(so_far) < 8:
        return so_far[0]
    growth = np.diff(np.log(so_far + 1e-300), axis=0)
    steady = np.sort(growth, axis=0)[-5]  # a few leaps are a signal's arrival, not growth
    return so_far[-1] * np.exp(-np.minimum(growth, steady).sum(axis=0))


def _noise(eq: Equations, size: Floats, end: float, tolerance: float) -> Floats:
    """How much of each state is rounding, which matters where large terms cancel."""
    problem, n = eq.problem, len(size)
    memory = end / (1 + end * eq.rates)
    gains = abs(problem.direct) + memory[:, None] * abs(problem.rate)
    own = gains[: problem.state_terms, :, :n].sum(axis=0)
    fed = gains[problem.state_terms :, :, : len(problem.input_size)].sum(axis=0)
    noise = NOISE * (own @ size + fed @ problem.input_size)
    new = noisy = noise > tolerance * size
    while new.any():
        inherited = own @ (noise * noisy)
        new = ~noisy & (inherited > tolerance * size)
        noise, noisy = np.where(new, inherited, noise), noisy | new
    return noise


def _disagreement(
    eq: Equations, readout: Readout, run: Trajectory, change: Floats, t: Floats, tolerance: float
) -> float:
    """The largest `change` of a signal between two runs, as a multiple of what is allowed."""
    mesh = run.signal.mesh
    # Sizes also come from times between the requested ones, which may all lie in a tail.
    between = mesh[len(eq.history.series) : -1 : 1 + len(mesh) // 64]
    times = np.sort(np.append(t[:: 1 + len(t) // 1024], between))
    size = abs(read(readout, run.signal, eq.inputs, times)).max(axis=0, initial=0.0)
    noise = _noise(eq, run.signal.peaks().max(axis=0), mesh[-1], tolerance)
    floor = abs(readout.C).sum(axis=0) @ noise
    floor += NOISE * abs(readout.D).sum(axis=0) @ eq.problem.input_size
    return float((change / (np.maximum(tolerance * size, floor) + 1e-300)).max(initial=0.0))


def missed_tolerance(error: float, tolerance: float) -> Doubts:
    if error <= tolerance:
        return ()
    found = f"may be {error:.1g} or more" if error < np.inf else "is unknown"
    return doubt(
        f"The response could not be confirmed to tolerance {tolerance:g}: its relative error "
        f"{found}. Raise tolerance, or end t earlier."
    )


def integrate(
    eq: Equations, growth: Growth, readout: Readout, t: Floats, tolerance: float
) -> tuple[Floats, Signal, float, Doubts]:
    """Give `readout` at the times t, the states, their relative error, and the doubts.

    Without doubts, the error is `tolerance`.
    """
    if not len(eq.v):
        return read(readout, eq.history, eq.inputs, t), eq.history, tolerance, ()
    end = float(t[-1]) * (1 + 2**-20) or 1e-100  # a little further, for the last right limit
    start = _starting_sizes(eq, end)
    local, step, error = min(tolerance, 1e-3) / 2, 0.03 * end, np.inf

    def sizes(seen: Floats) -> Floats:
        size = np.fmin(start, seen)  # the pilot may have been far off
        return np.maximum(size, _noise(eq, size, end, tolerance) / local)

    run = _run(eq, end, local, sizes(start), step)
    values = read(readout, run.signal, eq.inputs, t)
    while run.status == DONE and error > 1 and local > FINEST:
        local = max(local / (16 if error == np.inf else min(max(error, 16), 1e3)), FINEST)
        step *= 0.77  # so that runs do not agree merely by sharing a mesh
        assumed = sizes(run.signal.peaks().max(axis=0))
        finer = _run(eq, end, local, assumed, step)
        if finer.status == RUNNING:
            break
        run, previous, values = finer, values, read(readout, finer.signal, eq.inputs, t)
        if run.status == DONE:
            error = _disagreement(eq, readout, run, abs(values - previous), t, tolerance)
            error = max(error, 0.1 * local / tolerance * hidden_gain(growth, run.signal, start))
            # Runs that both took the states for far larger than they are can agree and be wrong.
            shown = sizes(run.signal.peaks().max(axis=0))
            error = max(error, 0.01 * (assumed / shown)[shown > 0].max(initial=0.0))
    reached = f"t = {run.signal.mesh[-1]:g}; later values are NaN."
    doubts: Doubts = ()
    if run.status == OVERFLOW:
        # Judge the times before that by their own sizes.
        if len(earlier := t[: min(len(values), len(t) - 1)]):
            values, _, _, doubts = integrate(eq, growth, readout, earlier, tolerance)
        values = values[: len(earlier)]
        overflow = f"The response overflows at {reached} End t earlier: is the system unstable?"
        doubts = doubt(overflow) + doubts
    elif run.status == RUNNING:
        doubts = doubt(
            f"The simulation used up its budget of steps at {reached} The response has too many "
            "jumps or oscillations: raise tolerance, or end t earlier."
        )
    else:
        doubts = missed_tolerance(error * tolerance, tolerance)
    missing = np.full((len(t) - len(values), values.shape[1]), np.nan)
    return np.vstack([values, missing]), run.signal, tolerance * max(error, 1.0), doubts
