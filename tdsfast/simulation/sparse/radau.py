"""One run of a sparse system by Radau collocation: order 5, and stable however stiff it is.

A step of length h solves for a cubic, by one real and one complex factorisation of ``c E / h - A``.
Steps halve and double between the breakpoints, so that few factorisations serve the whole run.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander

from ...kernels.arrays import Floats
from ...model.signals.piecewise import Signal, constant
from ...model.sparse.record import Entries
from ...stability.sparse.matrix import SparseDelta
from .tape import DelayedSum, Tape

_NODES = np.array([0.0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
_TO_SERIES = np.linalg.inv(legvander(2 * _NODES - 1, 3))
_SLOPES = 2 * legval(2 * _NODES - 1, legder(_TO_SERIES)).T  # of the cubic, at each node
_RATES, _MODES = np.linalg.eig(_SLOPES[1:, 1:])
_REAL, _COMPLEX = abs(_RATES.imag).argmin(), _RATES.imag.argmax()
_TO_MODES = np.linalg.inv(_MODES)

MOST_STEPS = 200_000
_SWEEPS = 8  # for delays that are shorter than the step
_FINEST, _FINEST_FROM_REST = 44, 12  # halvings of the whole run; after 44, rounding hides the time
_ROOM_TO_DOUBLE = 1 / 24  # of the allowed error, which grows as the fourth power of the step
_LOOK_AHEAD = 0.05  # of the run
_KEPT_NUMBERS = 10_000_000  # in the factors that are kept for later steps


class RadauProblem(NamedTuple):
    """``E x' = A x + B u`` and ``y = C x + D u``. `breaks` holds 0, the end, and jumps between."""

    E: Entries
    A: Entries
    B: Entries
    C: Entries
    D: Entries
    inputs: Signal
    past: Signal
    now: Floats
    breaks: Floats
    growth_time: float  # 1 / |root| of the mode that grows fastest, if one does


class RadauRun(NamedTuple):
    values: Floats  # the states and the outputs; NaN from where it failed
    ends: Floats  # of the steps
    peaks: Floats  # the largest state up to each


class Stepper:
    def __init__(self, problem: RadauProblem) -> None:
        self.problem, self._delta = (
            problem,
            SparseDelta(problem.E, problem.A.where(problem.A.delays == 0)),
        )
        self._E, self._A = self._delta.E, self._delta.A
        self._signals = np.flatnonzero(np.diff(self._E.indptr) == 0)
        self._C = problem.C.where(problem.C.delays == 0).matrix()
        lagging = [terms.where(terms.delays > 0) for terms in (problem.A, problem.C)]
        self._taped = np.unique(np.concatenate([terms.columns for terms in lagging]))
        self._lagged, self._seen = (DelayedSum(terms, self._taped) for terms in lagging)
        self._memory = max(terms.delays.max(initial=0.0) for terms in lagging)
        every = np.arange(problem.B.shape[1])
        self._driven, self._fed = DelayedSum(problem.B, every), DelayedSum(problem.D, every)
        self._inputs, self._past = [Tape(problem.inputs, every)], Tape(problem.past, self._taped)
        self._tapes = [self._past]
        self._factors: dict[str, tuple[Any, Any]] = {}

    def _solvers(self, h: float) -> tuple[Any, Any]:
        pair: Any = self._factors.pop(key := f"{h:.11e}", None)
        if pair is None:
            shifts = float(_RATES[_REAL].real) / h, complex(_RATES[_COMPLEX]) / h
            pair = tuple(self._delta.factor(self._delta.data(shift)) for shift in shifts)
            if None in pair:
                return None, None
            while self._factors and 3 * pair[0].size * len(self._factors) > _KEPT_NUMBERS:
                del self._factors[next(iter(self._factors))]
        self._factors[key] = pair
        return pair[0].solve, pair[1].solve

    def _forcing(self, t: float, side: int = 1) -> Floats:
        return np.asarray(
            self._lagged.at(self._tapes, t, side) + self._driven.at(self._inputs, t, side)
        )

    def _with_signals(self, x: Floats, forcing: Floats) -> Floats:
        """Signals may jump, so they are taken from their equations."""
        x, k = x.copy(), self._signals
        x[k] -= (self._A @ x + forcing)[k] / self._A.diagonal()[k]
        return x

    def _step(self, t: float, h: float, x: Floats, allowed: float) -> tuple[Floats, Floats, float]:
        """Give the series on [t, t + h], which goes on the tape, the last state and the error."""
        real, imaginary = self._solvers(h)
        nodes = np.tile(x, (4, 1))
        if real is None:
            return nodes, x, math.inf
        self._tapes[1].put(t, t + h, (_TO_SERIES @ nodes)[:, self._taped], self._memory)
        first = self._forcing(t)
        x = self._with_signals(x, first) if len(self._signals) else x
        pull, overlapping = self._A @ x, self._lagged.delays.min(initial=math.inf) < h * (1 - 1e-9)
        for _ in range(_SWEEPS):
            loads = pull + np.array([self._forcing(t + c * h, -1) for c in _NODES[1:]])
            moves = np.outer(_MODES[:, _REAL].real, real(_TO_MODES[_REAL].real @ loads))
            moves += 2 * np.outer(_MODES[:, _COMPLEX], imaginary(_TO_MODES[_COMPLEX] @ loads)).real
            before, nodes = nodes, np.vstack([x, x + moves])
            series = _TO_SERIES @ nodes
            self._tapes[1].put(t, t + h, series[:, self._taped], self._memory)
            change = overlapping * abs(nodes - before).max()
            if change <= 0.01 * allowed:
                break
        # The defect at the start, as it shows in the states once the stiff part has damped it.
        error = abs(real(pull + first - self._E @ (_SLOPES[0, 1:] @ moves) / h))
        error[self._signals] = 0.0
        return series, nodes[-1], max(float(error.max()), 100 * change)

    def _read(self, t: float, x: Floats) -> Floats:
        x = self._with_signals(x, self._forcing(t)) if len(self._signals) else x
        return np.append(
            x, self._C @ x + self._seen.at(self._tapes, t) + self._fed.at(self._inputs, t)
        )

    def _peak(self, x: Floats) -> float:
        """Signals have units of their own."""
        return float(np.delete(abs(x), self._signals).max())

    def run(
        self, times: Floats, share: float, before: RadauRun | None, halving: bool, tick: Any
    ) -> RadauRun:
        """A step may be off by this share of the largest state so far, or soon in `before`.

        With `halving`, it is also at most half the step of `before`, so that the two runs differ.
        """
        x, breaks, reported, steps = self.problem.now, self.problem.breaks.tolist(), 0, 0
        self._tapes = [self._past, Tape(constant(x, 0.0, 1.0), self._taped)]
        values = np.full((len(times), len(x) + self._C.shape[0]), np.nan)
        ends, peaks, wanted = [0.0], [self._peak(x)], breaks[-1] / 16
        # A mode that grows must be followed even while it is too small to show in the error.
        longest = 2.5 * share**0.25 * self.problem.growth_time
        soon = min(_LOOK_AHEAD * breaks[-1], self.problem.growth_time)

        def fits(t: float, h: float) -> bool:
            if not (halving and before and len(before.ends) > 1):
                return h <= longest
            k = min(int(before.ends.searchsorted(t + h / 2)), len(before.ends) - 1)
            return h <= min(longest, 0.51 * (before.ends[k] - before.ends[k - 1]))

        for start, stop in itertools.pairwise(breaks):
            level, k = max(math.ceil(math.log2((stop - start) / wanted) - 1e-9), 0), 0
            while k < 2**level:
                h = (stop - start) / 2**level
                t = start + k * h
                size = max(peaks[-1], np.interp(t + soon, *before[1:]) if before else 0.0)
                # From rest, no step is small against its own result: so the first look is coarse.
                divisible = h > breaks[-1] / 2 ** (_FINEST if size else _FINEST_FROM_REST)
                if divisible and not fits(t, h):
                    level, k = level + 1, 2 * k
                    continue
                series, end, error = self._step(t, h, x, share * size)
                peak, steps = max(peaks[-1], self._peak(end)), steps + 1
                if steps > MOST_STEPS or not peak < 1e300:
                    return RadauRun(values, np.array(ends), np.array(peaks))
                excess = error / (share * (size or peak) + 1e-300)
                if divisible and not excess <= 1:
                    finer = math.ceil(min(math.log2(excess) / 3, 4)) if excess < math.inf else 1
                    level, k, wanted = level + finer, k << finer, h / 2**finer
                    continue
                first, x, k = x, end, k + 1
                last = stop if k == 2**level else t + h
                while reported < len(times) and times[reported] < last:
                    inside = legvander(2 * (times[reported] - t) / h - 1, 3)[0] @ series
                    inside = first if times[reported] == t else inside
                    values[reported], reported = self._read(times[reported], inside), reported + 1
                ends.append(last)
                peaks.append(peak)
                tick(h)
                if excess < _ROOM_TO_DOUBLE:
                    wanted = max(wanted, 2 * h)
                    level, k = (level - 1, k // 2) if level and k % 2 == 0 else (level, k)
        values[reported:] = self._read(breaks[-1], x)
        return RadauRun(values, np.array(ends), np.array(peaks))
