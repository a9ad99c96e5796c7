"""Turn the caller's inputs and history into piecewise polynomials."""

from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.simulation.piecewise_legendre import BLUR, TERMS
from ..model.checks import real_array, real_vector
from ..model.distributed import kernel_modes
from ..model.records import System
from ..model.signals.fit import fit
from ..model.signals.piecewise import Signal, constant, join, linear
from ..model.signals.sampler import sampler_of, vector_of


def _samples(values: Floats, count: int, width: int, name: str) -> Floats:
    if values.shape != (count, width) and (width != 1 or values.shape != (count,)):
        raise ValueError(
            f"{name} must have one row per time, shape {(count, width)}, not {values.shape}."
        )
    return values.reshape(count, width)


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
            last, end = vector_of(values, width, "inputs"), 0.0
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
        now = vector_of(0.0 if history is None else history, width, "history")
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
