"""Run the exponential steps, and again with every step halved, until two runs agree."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.simulation.exponential import advance, compare, new_work
from ..kernels.simulation.piecewise_legendre import DONE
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
_PESSIMISM = 1e3  # by so much the bound of that drift may exceed what a twin shows
_LEVEL = 0.05  # a difference of twins that halved steps change by less is their rounding


class Task(NamedTuple):
    history: Signal
    now: Floats
    times: Floats
    tolerance: float
    longest_step: float
    state_tolerance: float  # more than `tolerance` where only the outputs are read


class Confirmed(NamedTuple):
    values: Floats  # the states and then the outputs
    shown: Readout
    signal: Signal  # q


class Coordinates(NamedTuple):
    """A core that is ready to run, in the system's own states or in modes."""

    core: Core
    packed: Packed
    basis: Basis | None


def _allowed(form: Coordinates, size: Floats, z: Floats, task: Task) -> tuple[Floats, bool]:
    """The error that each state and output may have: its share of the tolerance, or rounding.

    `size` holds their peaks, and z those of the core's states. Also tells whether the basis may
    cost too much of that.
    """
    n, (core, packed, basis) = len(z), form
    if not basis:
        size[:n] = z = np.maximum(size[:n], z)

    def spread(z: Floats, states: Floats) -> Floats:
        outputs = (abs(core.undelayed) + abs(core.late.C).sum(axis=0) @ abs(core.C)) @ z
        return np.append(abs(basis.right) @ states if basis else states, outputs)

    own, q = core.own, abs(core.C) @ z
    p = np.append(q[core.sources[:own]], core.input_size[core.sources[own:]])
    terms = spread(z, (abs(core.A) @ z + p @ abs(core.B)) / packed.rate)
    terms[n:] += abs(core.late.D).sum(axis=0) @ core.input_size
    allowed = np.maximum(task.tolerance * size, NOISE * terms)
    allowed[:n] = np.maximum(allowed[:n], task.state_tolerance * size[:n])
    return allowed, bool(basis and not (spread(d := basis.drift @ z, d) <= _DRIFT * allowed).all())


def _tick(packed: Packed, task: Task) -> float:
    """The shortest step. Even times are multiples of it, so that steps end on them."""
    times, tolerance, end = task.times, task.tolerance, float(task.times[-1])
    unit = (end - float(times[0])) / max(len(times) - 1, 1) or end
    # A kink costs the square of a step's length in an integral, but the length itself in a value.
    turn = tolerance if packed.channels.shown.any() else math.sqrt(tolerance) / 16
    shortest = max(min(LONGEST_TICK, turn) / packed.rate, end / _MOST_TICKS * 2**_MOST_RUNS)
    return float(unit * 2.0 ** np.floor(np.log2(shortest / unit)))


def _confirmed(
    form: Coordinates, task: Task, twin_of: Callable[[], Coordinates | None] = lambda: None
) -> Confirmed | None:
    """Where no bound clears the basis, the runs take turns with a twin, and so show its errors."""
    (history, start, times, tolerance, longest, _), (core, packed, basis) = task, form
    end, n, tick = float(times[-1]), len(start), _tick(packed, task)
    if not 0 < tick * packed.rate <= LONGEST_TICK:
        return None
    few, longest = len(times) < _FEWEST_STEPS, min(longest, end / _FEWEST_STEPS)
    t = np.union1d(times, np.linspace(0, end, _FEWEST_STEPS + 1)) if few else times
    results = [np.empty((len(t), n + len(core.undelayed))) for _ in range(2)]
    modes, guide, twin = np.empty((len(t), n if basis else 0)), np.array([0, np.inf]), None
    drifts = bool(basis and basis.drift.diagonal().max() >= _DRIFT * tolerance)
    excess = math.inf
    for k in range(_MOST_RUNS):
        if k and (twin or drifts):
            if not (twin := twin or twin_of()):
                break
            form, twin = twin, form
        (core, packed, basis), channels = form, form.packed.channels
        if tick / 2**k * packed.rate > LONGEST_TICK:
            break
        past = Signal(history.mesh, (core.C @ basis.left if basis else core.C) @ history.series)
        now = basis.left @ start if basis else start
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
            allowed, drifts = _allowed(form, size, peaks, task)
            before, excess = excess, float((change / (allowed + 1e-300)).max())
            if excess <= 1 and (twin or not drifts):
                values = values[t.searchsorted(times)] if few else values
                return Confirmed(values, core.shown, signal)
            if twin and abs(excess - before) < _LEVEL * excess:
                break
        guide = signal.mesh
        del ladder, work, extend  # the next ladder takes their memory
    return None


def confirmed_run(sys: System, core: Core, task: Task, basis: Basis | None) -> Confirmed | None:
    """Run the core of `sys`, in its modes if that pays; None if no two runs agree.

    A `basis` leads from the states of `sys` to those of the task and the result.
    """
    packed = pack(core, end := float(task.times[-1]))

    def modal(twin: bool = True) -> Coordinates | None:
        changed = in_modes(core, sys, end, twin)
        if not changed or changed[1].drift.diagonal().max() > _PESSIMISM * task.tolerance:
            return None
        new, own = changed
        if basis:
            own = Basis(basis.right @ own.right, own.left @ basis.left, own.drift)
        return Coordinates(new, pack(new, end), own)

    form = modal(False) if packed.A.shape[1] >= _MODES_FROM else None
    run = _confirmed(form, task, modal) if form else None
    return run or _confirmed(Coordinates(core, packed, basis), task)
