"""Run the exponential steps, and again with every step halved, until two runs agree."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.simulation.exponential import advance, compare, new_work
from ..kernels.simulation.piecewise_legendre import DONE
from ..model.modal import modal_form
from ..model.records import System
from ..model.signals.piecewise import Readout, Signal, read
from .core import Basis, Core, in_modes
from .integrate import NOISE, with_room
from .ladder import LONGEST_TICK, Packed, ladder_of, pack

_MOST_RUNS = 5
_FEWEST_STEPS = 16  # in the first run; and times at which the outputs' sizes are seen
_MOST_TICKS = 2.0**50  # times must be whole numbers of them, exactly
_TIGHTER = 16  # each run's local tolerance, since halving gains little at a kink
_MODES_FROM = 48  # coupled states: then the steps save more than the modes cost
_DRIFT = 0.1  # of the error allowed: the share of the change to modes, which both runs have


class Task(NamedTuple):
    history: Signal
    now: Floats
    times: Floats
    tolerance: float
    longest_step: float


class Confirmed(NamedTuple):
    values: Floats  # the states and then the outputs
    shown: Readout
    signal: Signal  # q


def _allowed(
    core: Core, basis: Basis | None, rate: float, size: Floats, z: Floats, tolerance: float
) -> Floats | None:
    """The error that each state and output may have: its share of the tolerance, or rounding.

    `size` holds their peaks, and z those of the core's states.
    None if the basis costs too much of that.
    """
    n = len(z)
    if not basis:
        size[:n] = z = np.maximum(size[:n], z)

    def spread(z: Floats, states: Floats) -> Floats:
        outputs = (abs(core.undelayed) + abs(core.late.C).sum(axis=0) @ abs(core.C)) @ z
        return np.append(abs(basis.right) @ states if basis else states, outputs)

    own, q = core.own, abs(core.C) @ z
    p = np.append(q[core.sources[:own]], core.input_size[core.sources[own:]])
    terms = spread(z, (abs(core.A) @ z + p @ abs(core.B)) / rate)
    terms[n:] += abs(core.late.D).sum(axis=0) @ core.input_size
    allowed = np.maximum(tolerance * size, NOISE * terms)
    if basis and not (spread(drift := basis.drift @ z, drift) <= _DRIFT * allowed).all():
        return None
    return allowed


def _tick(packed: Packed, task: Task) -> float:
    """The shortest step. Even times are multiples of it, so that steps end on them."""
    times, tolerance, end = task.times, task.tolerance, float(task.times[-1])
    unit = (end - float(times[0])) / max(len(times) - 1, 1) or end
    # A kink costs the square of a step's length in an integral, but the length itself in a value.
    turn = tolerance if packed.channels.shown.any() else math.sqrt(tolerance) / 16
    shortest = max(min(LONGEST_TICK, turn) / packed.rate, end / _MOST_TICKS * 2**_MOST_RUNS)
    return float(unit * 2.0 ** np.floor(np.log2(shortest / unit)))


def _confirmed(core: Core, packed: Packed, basis: Basis | None, task: Task) -> Confirmed | None:
    (history, now, times, tolerance, longest), channels = task, packed.channels
    end, n, tick = float(times[-1]), len(now), _tick(packed, task)
    if not 0 < tick * packed.rate <= LONGEST_TICK:
        return None
    few, longest = len(times) < _FEWEST_STEPS, min(longest, end / _FEWEST_STEPS)
    t = np.union1d(times, np.linspace(0, end, _FEWEST_STEPS + 1)) if few else times
    past = Signal(history.mesh, (core.C @ basis.left if basis else core.C) @ history.series)
    now, guide = basis.left @ now if basis else now, np.array([0, np.inf])
    results = [np.empty((len(t), n + len(core.undelayed))) for _ in range(2)]
    modes = np.empty((len(t), n if basis else 0))
    for k in range(_MOST_RUNS):
        # Another tick also gives other rounding errors, so that the comparison shows those.
        ladder, local = ladder_of(packed, tick / 2**k, longest, end), min(tolerance, 1e-3) / 2
        work = new_work(channels, ladder, now, past.peaks().max(axis=0))
        values = results[k % 2]
        z = modes if basis else values
        extend = functools.partial(
            advance, channels, ladder, work, guide, t, z, local / _TIGHTER**k
        )
        signal, status = with_room(past, extend)
        if status != DONE:
            break
        values[:, n:] = z[:, :n] @ core.undelayed.T + read(core.late, signal, core.inputs, t)
        if basis:
            np.matmul(z, basis.right.T, out=values[:, :n])
        if k:
            (size, change), peaks = (
                compare(values, results[1 - k % 2]),
                work.size[0, channels.places],
            )
            if (allowed := _allowed(core, basis, packed.rate, size, peaks, tolerance)) is None:
                break
            if (change <= allowed).all():
                values = values[t.searchsorted(times)] if few else values
                return Confirmed(values, core.shown, signal)
        guide = signal.mesh
        del ladder, work, extend  # the next ladder takes their memory
    return None


def confirmed_run(sys: System, core: Core, task: Task) -> Confirmed | None:
    """Run the core of `sys`, in its modes if that pays; None if no two runs agree."""
    packed = pack(core, end := float(task.times[-1]))
    modal = modal_form(sys) if packed.A.shape[1] >= _MODES_FROM else None
    if modal and (changed := in_modes(core, modal, end)):
        modes, basis = changed
        hopeful = basis.drift.diagonal().max() < _DRIFT * task.tolerance
        if hopeful and (run := _confirmed(modes, pack(modes, end), basis, task)):
            return run
    return _confirmed(core, packed, None, task)
