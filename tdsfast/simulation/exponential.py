"""Run the exponential steps, and again with every step halved, until two runs agree."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.simulation.exponential import advance, new_work
from ..kernels.simulation.piecewise_legendre import DONE
from .core import LONGEST_TICK, Core, ladder_of
from .integrate import NOISE, with_room
from .piecewise import Signal, read

_MOST_RUNS = 5
_FEWEST_STEPS = 16  # in the first run; and times at which the outputs' sizes are seen
_MOST_TICKS = 2.0**50  # times must be whole numbers of them, exactly
_TIGHTER = 16  # each run's local tolerance, since halving gains little at a kink


class _Run(NamedTuple):
    values: Floats  # the states and then the outputs
    signal: Signal  # q
    size: Floats  # of each state


def _run(
    core: Core,
    past: Signal,
    now: Floats,
    t: Floats,
    steps: tuple[float, float],
    guide: Floats,
    local: float,
) -> _Run | None:
    """With these shortest and longest steps. None if it overflows or uses up its budget."""
    channels, ladder, n = core.channels, ladder_of(core, *steps, t[-1]), len(now)
    work = new_work(channels, ladder, now, past.peaks().max(axis=0))
    values = np.empty((len(t), n + len(core.C)))
    signal, status = with_room(
        past,
        lambda room, count: advance(channels, ladder, work, room, count, guide, t, values, local),
    )
    if status != DONE:
        return None
    values[:, n:] = values[:, :n] @ core.C.T + read(core.late, signal, Signal(*channels.inputs), t)
    return _Run(values, signal, work.size[0, channels.places])


def _allowed(core: Core, run: _Run, tolerance: float) -> Floats:
    """The error that each state and output may have: its share of the tolerance, or rounding."""
    channels, (blocks, width, _), n = core.channels, core.A.shape, len(run.size)
    size = np.maximum(run.values.max(axis=0), -run.values.min(axis=0))
    size[:n] = np.maximum(size[:n], run.size)
    x = np.zeros(blocks * width)
    x[channels.places] = size[:n]
    q, own = abs(channels.C) @ x, channels.own
    p = np.append(q[channels.sources[:own]], channels.input_size[channels.sources[own:]])
    terms = (x.reshape(blocks, 1, width) @ abs(core.A)).ravel() + p @ abs(core.B)
    outputs = abs(core.C) @ size[:n] + abs(core.late.C).sum(axis=0) @ q
    outputs += abs(core.late.D).sum(axis=0) @ channels.input_size
    return np.maximum(
        tolerance * size, NOISE * np.append(terms[channels.places] / core.rate, outputs)
    )


def confirmed_run(
    core: Core, history: Signal, now: Floats, times: Floats, tolerance: float, longest: float
) -> tuple[Floats, Signal] | None:
    """Give the states and outputs at these times, and q; None if no two runs agree."""
    end, channels = float(times[-1]), core.channels
    unit = (end - float(times[0])) / max(len(times) - 1, 1) or end  # even times end steps
    few = len(times) < _FEWEST_STEPS
    t = np.union1d(times, np.linspace(0, end, _FEWEST_STEPS + 1)) if few else times
    # A kink costs the square of a step's length in an integral, but the length itself in a value.
    turn = min(LONGEST_TICK, tolerance if channels.shown.any() else math.sqrt(tolerance) / 16)
    shortest = max(turn / core.rate, end / _MOST_TICKS * 2**_MOST_RUNS)
    tick = unit * 2.0 ** math.floor(math.log2(shortest / unit))
    if not tick * core.rate <= LONGEST_TICK:
        return None
    past = Signal(history.mesh, channels.C[:, channels.places] @ history.series)
    longest, guide, local = (
        min(longest, end / _FEWEST_STEPS),
        np.array([0, np.inf]),
        2 * min(tolerance, 1e-3),
    )
    before = None
    for k in range(_MOST_RUNS):
        # Another tick also gives other rounding errors, so that the comparison shows those.
        run = _run(core, past, now, t, (tick / 2**k, longest), guide, local / _TIGHTER**k)
        if run is None:
            break
        if before is not None:
            change = np.abs(np.subtract(before, run.values, out=before), out=before).max(axis=0)
            if (change <= _allowed(core, run, tolerance)).all():
                return run.values[t.searchsorted(times)] if few else run.values, run.signal
        before, guide = run.values, run.signal.mesh
    return None
