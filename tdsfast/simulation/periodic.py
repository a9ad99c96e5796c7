"""Runs of a periodic system, ever finer until two agree."""

import functools
import math
from typing import Any

import numpy as np

from ..diagnostics import Doubts, doubt
from ..kernels.arrays import Floats
from ..kernels.form.channels import (
    DELAY,
    DISTRIBUTED,
    HOLD,
    KERNEL,
    NEUTRAL,
    OPERATOR,
    POINT,
    SHIFT,
    VARYING,
)
from ..kernels.form.distributed import LENGTH
from ..kernels.periodic.core import DONE
from ..kernels.periodic.run import run
from ..kernels.periodic.waveform import LARGEST
from ..kernels.simulation.piecewise_legendre import TERMS
from ..model.explicit import explicit_form
from ..model.lft import LFT, NO_CHANNELS, couplings, with_ports
from ..model.periodic.kernel_model import kernel_model, solved_by
from ..model.record import frozen
from ..model.records import PeriodicSystem, System, joined_system
from ..model.signals.piecewise import Signal
from ..response.curve import total_delay
from .integrate import missed_tolerance
from .signals import read_history, read_inputs

_FINER = 2.2  # than for a multiplier: values are then good to 1e-6, and their error has the order 8
_LEVELS = 8
_NO_HISTORY = (
    "history is not enough to start this periodic system, since a delay reads a signal that its "
    "states do not determine: it is neutral, or has algebraic variables. Start it from rest."
)
_NOISE = 1e-13  # of the largest signal
_ROUGH, _ORDERS = 1e-7, 3  # of an input: a smaller jump is none; the derivatives that are looked at
_SLOPES = np.array(
    [[math.comb(a, d) * math.perm(a + d, d) for a in range(TERMS)] for d in range(_ORDERS)]
)


def frame_of(sys: System | PeriodicSystem) -> System:
    """A System that has the same states, inputs and outputs, and their names."""
    if not isinstance(sys, PeriodicSystem):
        return sys
    n, _, y, u = (lft := sys.lft).sizes
    core = frozen(np.zeros((n + y, n + u)))
    return joined_system(LFT(core, NO_CHANNELS, (n, 0, y, u), None, (), *lft[5:9]))


def _reaches(lft: LFT) -> Floats:
    """How far each channel looks back."""
    columns = {VARYING: LARGEST, DISTRIBUTED: LENGTH}
    return np.array(
        [
            lft.kernels[int(row[KERNEL])][columns[int(row[OPERATOR])]]
            if row[OPERATOR] in columns
            else row[DELAY] * (row[OPERATOR] in (POINT, NEUTRAL, HOLD, SHIFT))
            for row in lft.channels.tolist()
        ]
    )


def all_delays(sys: System | PeriodicSystem, channel: str) -> float:
    """`total_delay`; for a periodic system, its distinct delays and its period."""
    if not isinstance(sys, PeriodicSystem):
        return total_delay(sys, channel)
    return float(np.unique(_reaches(sys.lft)).sum() + sys.period)


def _memory(lft: LFT) -> float:
    """For how long before time 0 the states are read. A hold starts at rest."""
    (n, r, _, _), back = lft.sizes, np.full(lft.sizes[1], -math.inf)
    reach = np.where(np.isin(lft.channels[:, OPERATOR], (HOLD, SHIFT)), -math.inf, _reaches(lft))
    acts = couplings(lft)[n:]  # in which a matrix of gains is a loop, but adds no delay
    direct = np.where(acts[:, :n].any(axis=1), 0.0, -math.inf)
    for _ in range(r + 1):
        fed = np.where(acts[:, n:], back, -math.inf).max(axis=1, initial=-math.inf)
        back, earlier = reach + np.maximum(fed, direct), back
    if (back != earlier).any():
        raise ValueError(_NO_HISTORY)
    return float(back.max(initial=0.0))


def _with_states_and_history(lft: LFT, remembered: bool) -> LFT:
    """The states become the first outputs. Further inputs add to q, and bring its history."""
    (n, r, y, u), added = lft.sizes, lft.sizes[1] * remembered
    core = np.zeros((2 * n + r + y, n + r + u + added))
    core[np.r_[: n + r, 2 * n + r : len(core)], : n + r + u] = lft.core
    core[n + r : 2 * n + r, :n], core[n : n + added, n + r + u :] = np.eye(n), np.eye(added)
    return lft._replace(core=frozen(core), sizes=(n, r, n + y, u + added), outputs=(), inputs=())


def _jumps(signal: Signal, start: float, end: float) -> Floats:
    """Rows of a time at which pieces meet, and the order of the first derivative that jumps."""
    (mesh, series), orders = signal, np.arange(_ORDERS)
    lengths = np.diff(mesh)[:, None, None]
    ends, starts = (
        series @ _SLOPES.T,
        (series * (-1.0) ** np.arange(TERMS)) @ _SLOPES.T * (-1) ** orders,
    )
    shorter = np.minimum(lengths[1:], lengths[:-1])
    gaps = (
        starts[1:] * (shorter / lengths[1:]) ** orders
        - ends[:-1] * (shorter / lengths[:-1]) ** orders
    )
    rough = (abs(gaps) > _ROUGH * signal.peaks().max(axis=0)[:, None]).any(axis=1)
    rows = np.column_stack([mesh[1:-1], np.where(rough.any(axis=1), rough.argmax(axis=1), _ORDERS)])
    return np.vstack([[0.0, 0.0], rows[(start < rows[:, 0]) & (rows[:, 0] < end)]])


def _part(lft: LFT, channel: str) -> LFT:
    (_, _, y, u), (z, w) = lft.sizes, lft.performance
    outputs = range(y - z) if channel[0] == "y" else range(y - z, y)
    return with_ports(lft, outputs, range(u - w) if channel[1] == "u" else range(u - w, u))


def periodic_run(
    sys: PeriodicSystem, channel: str, times: Floats, inputs: Any, history: Any, tolerance: float
) -> tuple[Floats, Signal, float, Doubts]:
    """Give the states and outputs at these times and as a signal, and their relative error."""
    given = _part(sys.lft, channel)
    n, r, _, width = given.sizes
    signal = read_inputs(inputs, times, width, tolerance)
    memory = 0.0 if history is None else _memory(given)
    past, now = read_history(history, memory, n, tolerance)
    lft, to_states = explicit_form(whole := _with_states_and_history(given, memory > 0))
    if memory:
        new, old = (each.core[each.sizes[0] :, each.sizes[0] :][:r] for each in (lft, whole))
        if NEUTRAL in given.channels[:, OPERATOR] or not np.array_equal(new, old):
            raise ValueError(_NO_HISTORY)
        later = signal.series[1:] if len(signal.series) > 1 else signal.series
        series = np.zeros((len(past.series) + len(later), width + r, TERMS))
        series[: len(past.series), width:] = given.core[n : n + r, :n] @ past.series
        series[len(past.series) :, :width] = later
        signal = Signal(
            np.append(past.mesh, signal.mesh[2:] if len(signal.mesh) > 2 else 1.0), series
        )
    # A little further, for the last right limit.
    span = -memory, max(float(times[-1]), 1e-6 * sys.period) * (1 + 2**-20)
    start, jumps, factor = (
        to_states @ now,
        _jumps(signal, *span),
        _FINER * (1e-6 / tolerance) ** (1 / 8),
    )
    found, values, error = None, np.zeros(0), math.inf

    def kernel(level: int, form: LFT) -> tuple[Any, ...]:
        return run(kernel_model(form), signal[:], start, jumps, span, (max(factor, 1.0), level))

    for level in range(_LEVELS):
        lft, (status, mesh, series) = solved_by(functools.partial(kernel, level), lft)
        if status != DONE:
            break
        found, earlier = Signal(mesh, series), values
        values = found.at(times)
        if level:
            known = np.isfinite(values).all(axis=1) & np.isfinite(earlier).all(axis=1)
            peaks = found.peaks()[mesh[1:] > 0][
                : mesh[mesh >= 0].searchsorted(times[known].max(initial=0.0), "right")
            ]
            size = np.fmax.reduce(np.vstack([peaks, abs(values[known])]), initial=1e-300)
            size = np.maximum(size, _NOISE / tolerance * size.max(initial=0.0))
            error = float((abs(values - earlier)[known] / size).max(initial=0.0))
            if error <= tolerance / 2:
                break
    if found is None:
        raise ValueError(
            f"t ends at {times[-1]:g}, which takes more steps than fit into 1 GB: end it earlier, "
            "or drop the fastest modes of sys."
        )
    doubts = missed_tolerance(error, tolerance)
    if (lost := np.isnan(values).any(axis=1)).any():
        values[lost.argmax() :] = math.nan
        last = times[lost.argmax()]
        doubts = (
            doubt(f"The response overflows before t = {last:g}; later values are NaN.") + doubts
        )
    return values, found, max(error, tolerance), doubts
