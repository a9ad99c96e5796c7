"""The times of a step or impulse response for which the caller gives none."""

import cmath
import math

import numpy as np

from ..kernels.arrays import Floats
from ..model.records import PeriodicSystem, System
from ..response.curve import modes_of
from ..stability.fallbacks import rough_rightmost
from .periodic import all_delays, frame_of
from .settling import Settled, run_until_settled
from .solution import Solution, solve

_VISIBLE = 5e-3  # of the response's size: what a picture shows
_FEWEST_TIMES, _MOST_EVEN_TIMES, _MOST_TIMES = 1001, 20_001, 40_001
_PER_CYCLE = 25  # even times, for the slowest mode
_STRAIGHT = 2e-3  # of a signal's range: how far it may be from the line between two times
_AT_EXTREMES = 1e-4  # and how far at its highest and lowest value, which people read off
_JUMP = 1e-9  # of its time: how long before a jump the old value is shown
_INSIDE = np.array([0.02, 0.2, 0.4, 0.6, 0.8])  # places in each polynomial piece of a run


def _inside_pieces(breaks: Floats) -> Floats:
    return np.asarray(breaks[:-1, None] + np.diff(breaks)[:, None] * _INSIDE).ravel()


def _last_motion(run: Settled, impulse: bool) -> float:
    """The last time at which a picture shows an output, or its rate, off its final value."""
    times = np.union1d(
        np.linspace(0, run.end, _FEWEST_TIMES), _inside_pieces(run.solution.breaks())
    )
    errors = run.solution.at(times) - run.at_rest(times)
    if impulse:
        errors = np.hstack([errors, np.gradient(errors, times, axis=0)])
    moving = (abs(errors) > _VISIBLE * abs(errors).max(axis=0)).any(axis=1)
    return float(times[moving].max(initial=0.0))


def even_times(
    sys: System | PeriodicSystem, name: str, step: Floats, impulse: bool = False
) -> Floats:
    """Even times until a step or impulse response has settled, or has clearly grown."""
    root, delay = rough_rightmost(sys), all_delays(sys, name)
    if root.real < 0 and getattr(frame_of(sys), "D" + name).shape[1]:
        run = run_until_settled(sys, name, step, _VISIBLE / 10, 1e-5, slice(None))
        end = max(1.3 * _last_motion(run, impulse), 2 * delay) or run.end
    else:
        rates = [abs(root.real) / 6, abs(root.imag) / 60] if cmath.isfinite(root) else []
        modes = modes_of(sys) if isinstance(sys, System) else np.zeros(0)
        slow = abs(modes).min(initial=math.inf) / 10
        end = 2 * delay + 1 / (max(rates, default=0.0) or min(slow, 0.1 / (delay or 1.0)))
    cycles = end * root.imag / (2 * math.pi) if root.imag < math.inf else 0.0
    return np.linspace(0, end, int(np.clip(_PER_CYCLE * cycles, _FEWEST_TIMES, _MOST_EVEN_TIMES)))


def _refined(solution: Solution, times: Floats) -> Floats:
    """Add times until straight lines show its signals (Douglas and Peucker, 1973)."""
    breaks = solution.breaks()
    known = np.sort(np.concatenate([breaks, breaks * (1 - _JUMP), _inside_pieces(breaks)]))
    known_values, values = solution.at(known), solution.at(times)
    low, high = known_values.min(axis=0), known_values.max(axis=0)
    size = np.maximum(high - low, solution.error / _AT_EXTREMES * np.maximum(high, -low)) + 1e-300
    while len(times) < _MOST_TIMES:
        middles = (times[1:] + times[:-1]) / 2
        tried = np.append(known, middles)
        true = np.vstack([known_values, solution.at(middles)])
        k = np.searchsorted(times, tried, "right").clip(1, len(times) - 1)
        lengths = times[k] - times[k - 1]
        lines = (
            values[k - 1]
            + ((tried - times[k - 1]) / lengths)[:, None] * np.diff(values, axis=0)[k - 1]
        )
        beyond = np.maximum(true - values.max(axis=0), values.min(axis=0) - true)
        misses = (np.maximum(abs(true - lines) / _STRAIGHT, beyond / _AT_EXTREMES) / size).max(
            axis=1
        )
        missed = np.flatnonzero((misses > 1) & (lengths > 2 * _JUMP * tried))
        if not len(missed):
            break
        missed = missed[np.argsort(-misses[missed])]
        worst = missed[np.sort(np.unique(k[missed], return_index=True)[1])]  # of each step
        new = worst[: _MOST_TIMES - len(times)]
        times, order = np.unique(np.append(times, tried[new]), return_index=True)
        values = np.vstack([values, true[new]])[order]
    return times


def solve_at_default_times(
    sys: System | PeriodicSystem,
    name: str,
    step: Floats,
    times: Floats,
    outputs: int,
    tolerance: float,
) -> tuple[Floats, Solution]:
    """Give the even `times` with more where the response is quick, and the run of a step there.

    The last `outputs` signals must show, or all if there are none.
    """
    run = solve(sys, name, times, step, None, tolerance, slice(-outputs, None))
    if np.isfinite(run.values).all():
        times = _refined(run, times)
        if len(times) == len(run.values) and run.error <= tolerance:
            return times, run
    return times, solve(sys, name, times, step, None, tolerance)
