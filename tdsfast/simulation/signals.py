"""Turn the caller's inputs and history into piecewise polynomials."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.simulation.piecewise_legendre import BLUR, TERMS
from ..model.checks import real_array, real_vector
from ..model.distributed import kernel_modes
from ..model.records import System
from .fit import Sampler, fit
from .many_times import at_many_times
from .piecewise import Signal, constant, join, linear

MAX_CALLS = 4_000_000
_MOST_NUMBERS = 2**25  # kept from the calls of a function with many signals: 256 MB
_SCANNED, _MOST_SCANNED = 2**18, 2**26  # even times in the scan for pulses; numbers at all of them
_MUTABLE, _SCALARS = (np.ndarray, list), (float, int, np.generic)


def _vector(value: Any, width: int, name: str) -> Floats:
    vector = real_vector(value, name)
    if len(vector) not in (1, width):
        raise ValueError(f"{name} must be one number or {width} numbers, not {len(vector)}.")
    return vector if len(vector) == width else np.full(width, vector[0])


def _samples(values: Floats, count: int, width: int, name: str) -> Floats:
    if values.shape != (count, width) and (width != 1 or values.shape != (count,)):
        raise ValueError(
            f"{name} must have one row per time, shape {(count, width)}, not {values.shape}."
        )
    return values.reshape(count, width)


def sampler_of(function: Callable[[Any], Any], width: int, name: str) -> Sampler:
    def sample(times: Floats) -> Floats:
        # Each result is copied at once: the function may fill one buffer again and again.
        rows = [r.copy() if isinstance(r, _MUTABLE) else r for r in map(function, times.tolist())]
        plain = all(issubclass(kind, _SCALARS) for kind in set(map(type, rows)))
        try:
            return real_array(np.array(rows) if plain else rows, name).reshape(len(times), width)
        except (ValueError, TypeError):
            named = zip(rows, times, strict=True)
            return np.array([_vector(r, width, f"{name}({t:g})") for r, t in named])

    glance = functools.partial(at_many_times, function, sample, width)
    most, scanned = min(MAX_CALLS, _MOST_NUMBERS // width), min(_SCANNED, _MOST_SCANNED // width)
    return Sampler(sample, glance, name, MAX_CALLS, most, min(scanned, MAX_CALLS))


def read_inputs(inputs: Any, t: Floats, width: int, tolerance: float) -> Signal:
    """Give the inputs: zero before time 0, and held at their last value after ``t[-1]``."""
    end = float(t[-1])
    parts = [constant(np.zeros(width), -1.0, 0.0)]
    if inputs is None:
        return parts[0]
    if width == 0:
        raise ValueError("inputs was given, but the system has no inputs in this channel.")
    if callable(inputs):
        sampler = sampler_of(inputs, width, "inputs")
        if end > 0:
            parts.append(fit(sampler, np.union1d(t, 0.0), tolerance))
        last = sampler.sample(t[-1:])[0]
    else:
        values = real_array(inputs, "inputs")
        if values.size == 1 or values.shape in ((width,), (1, width)):
            last, end = _vector(values, width, "inputs"), 0.0
        else:
            values = _samples(values, len(t), width, "inputs, unless a constant or a function,")
            if t[0] != 0:
                raise ValueError("t must start at 0 when inputs holds samples on t.")
            parts.append(linear(t, values))
            last = values[-1]
    return join(*parts, constant(last, end, 2 * end or 1.0))


def read_history(history: Any, span: float, width: int, tolerance: float) -> tuple[Signal, Floats]:
    """Give the state on ``[-span, 0)``, and the state at time 0."""
    if callable(history) and width:
        sampler = sampler_of(history, width, "history")
        now = sampler.sample(np.zeros(1))[0]
        if span > 0:
            return fit(sampler, np.array([-span, 0.0]), tolerance), now
    elif isinstance(history, tuple) and len(history) == 2 and np.size(history[0]) > 1:
        times = real_vector(history[0], "history times")
        values = real_array(history[1], "history values")
        values = _samples(values, len(times), width, "history values")
        slack = BLUR * abs(times[0])
        if (np.diff(times) < 0).any() or abs(times[-1]) > slack or times[0] > slack - span:
            raise ValueError(
                f"history times must rise from {-span:g} or earlier to 0, the longest delay of "
                f"the state; they run from {times[0]:g} to {times[-1]:g}."
            )
        now = values[-1]
        if span > 0:
            return linear(np.where(times < -slack, times, 0.0), values), now
    else:
        now = _vector(0.0 if history is None else history, width, "history")
    return constant(now, -span or -1.0, 0.0), now


def with_modes(sys: System, past: Signal, now: Floats) -> tuple[Signal, Floats]:
    """Add the modes of `as_point_delays`. Each starts at ``integral of exp(p h) w(-h) dh``."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * TERMS)
    starts = [now]
    for i, (length, poles, _) in kernel_modes(sys).items():
        modes = np.zeros(len(poles), complex)
        for term, delay in zip(sys.A, sys.hA.tolist(), strict=True):
            breaks = np.clip(past.mesh + delay, -length, 0.0)
            edges = np.union1d(breaks, np.linspace(-length, 0.0, len(poles)))
            halves = np.diff(edges)[:, None] / 2
            times = (edges[1:, None] + halves * (nodes - 1)).ravel()
            drive = (past.at(times, delay) @ term[i]) * (halves * weights).ravel()
            modes += [drive @ np.exp(-pole * times) for pole in poles]
        starts.append(modes.view(float))
    start = np.concatenate(starts)
    series = np.pad(past.series, ((0, 0), (0, len(start) - len(now)), (0, 0)))
    return Signal(past.mesh, series), start
