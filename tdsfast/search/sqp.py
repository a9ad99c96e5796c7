"""Minimise the largest of some functions, with others at most 0, and within bounds.

This is sequential quadratic programming with a BFGS matrix (Powell, 1978). A weak Wolfe line search
on the exact penalty lets it cross kinks, as where two roots or peaks are level (Curtis, Mitchell
and Overton, 2017). A refused step is bent back to the constraints (Mayne and Polak, 1982).
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.search import bfgs
from .descent import first_factor, has_stalled, shortest_combination
from .stops import CONVERGED, INADMISSIBLE, ITERATIONS, RUNAWAY, TARGET, TIME

_STEEP = 0.9  # of the first slope: where the values fall so fast, the slopes need not be asked
_ITERATIONS = 200, 100  # of a descent, and more for each parameter
_TO_ZERO, _NEAR_ZERO = 0.8, 0.01  # of the way, in one step; of its size, from where it may pass 0
FARTHEST = 1e9  # times its unit: a parameter beyond this has run away
_FALL = 1e-3  # of the first objective: below this, it counts as 0 for the tolerance
_BEND = 1.5  # times the correction that would just reach a wall, so that the step ends inside
_SHARES = 1.0, 0.3, 0.03, 0.0  # of its violation that a step is to remove, in turn
# Of the tolerance: the expected gain at which a smooth descent has converged, and the gain of the
# last iterations at which any has.
_EXPECTED, _STALLED = 1e-3, 0.1
_CLOSE = 10.0  # tolerances of a parameter: slopes from further off may belong to a bend of a ridge
_CUSP = 100.0  # times the objective: a steeper slope is taken for that of a multiple root
_NOISE = 1e-12  # of the objective: a step that gains less has only found rounding


class Trial(NamedTuple):
    """The functions at a point: first the `aims` whose largest is minimised, then constraints."""

    x: Floats
    values: Floats
    aims: int
    objective: float  # inf behind a wall, where the values that are finite still count
    excess: float  # the largest constraint, or 0
    slopes: Callable[[], Floats]


class Program(NamedTuple):
    """What to minimise. `trial` gives None where nothing is known."""

    trial: Callable[[Floats], Trial | None]
    low: Floats
    high: Floats
    units: Floats  # the typical size of each parameter
    tolerance: float  # of the objective, relative
    slack: float = 0.0  # an excess up to this is feasible
    target: float = -math.inf
    deadline: float = math.inf
    scale: float = 0.0  # the tolerance is a share of this where the objective is smaller
    rival: float = math.inf  # the objective that a restart has to better


class End(NamedTuple):
    best: Trial  # of the feasible points, if there was any
    last: Trial
    stop: str
    settled: bool = False  # by full steps or at a tip, so another descent would gain nothing
    on_ridge: bool = False  # perhaps, and then only a restart can tell whether it has


class Direction(NamedTuple):
    u: Floats  # the step is ``factor @ u``
    weights: Floats  # the multiplier of each function
    free: float  # how often the step could be taken; 0 if more than one aim has shaped it


def _least_distance(rows: Floats, gaps: Floats) -> tuple[Floats, Floats] | None:
    """The shortest w with ``rows @ w <= gaps``, and its multipliers (Lawson and Hanson, 1974)."""
    from scipy.optimize import nnls

    lengths = np.sqrt((rows * rows).sum(axis=1)) + 1e-150
    reach = float((-gaps / lengths).max())
    if not 0 < reach < 1e100:
        return None
    matrix = np.vstack([rows.T, (gaps / reach).clip(max=1e12 * lengths)]) / -lengths
    last = np.zeros(len(matrix))
    last[-1] = 1.0
    try:
        weights, residual = nnls(matrix, last, maxiter=20 * len(gaps))
    except RuntimeError:  # it cycles on rows that are nearly equal
        return None
    if residual < 1e-6:  # then w is a million times longer than any one row asks for
        return None
    weights *= reach / residual**2
    return matrix[:-1] @ weights, weights / lengths


def _direction(
    values: Floats, slopes: Floats, aims: int, factor: Floats, moves: Floats
) -> Direction | None:
    """Solve the quadratic program for a step within the `move_limits`."""
    top, gaps, u = int(values[:aims].argmax()), -values, np.empty(len(factor))
    gaps[:aims] += values[top]
    if (longest := bfgs.free_step(gaps, slopes, aims, top, factor, moves, u)) >= 1:
        weights = np.zeros(len(values))
        weights[top] = 1.0
        return Direction(u, weights, longest)
    rows, gain, (down, up) = slopes @ factor, float(u @ u), moves
    # The largest aim z costs (z + M)**2 / 2M, which is nearly z and makes the program a distance.
    n, count, root = len(u), len(values), math.sqrt(10 * gain) or 1.0
    matrix = np.zeros((count + 2 * n, n + 1))
    matrix[:count, :n], matrix[count:-n, :n], matrix[-n:, :n] = rows, factor, -factor
    matrix[:aims, n] = -root
    gaps[:aims] -= root**2
    for share in _SHARES:
        eased = np.concatenate([gaps, up, -down])
        eased[aims:count] = np.maximum(gaps[aims:], share * gaps[aims:])
        if solved := _least_distance(matrix, eased):
            weights = solved[1][:count]
            return Direction(solved[0][:n], weights / (weights[:aims].sum() or 1.0), 0.0)
    return None


def move_limits(program: Program, x: Floats, sizes: Floats) -> Floats:
    """How far a step may go down, and up, in two rows.

    A parameter without a bound may be a delay, so it passes 0 only from close by.
    """
    down, up = [], []
    for at, size, low, high in np.array([x, sizes, program.low, program.high]).T.tolist():
        reach, near = max(abs(at), size), _NEAR_ZERO * size
        down.append(-_TO_ZERO * at if at > near and low == -math.inf else max(low - at, -reach))
        up.append(-_TO_ZERO * at if at < -near and high == math.inf else min(high - at, reach))
    return np.array([down, up])


class _Descent:
    """The state of one descent. The inverse of its BFGS matrix is ``factor @ factor.T``."""

    def __init__(self, program: Program, start: Trial, sizes: Floats) -> None:
        self.program, self.sizes, self.state = program, sizes, np.zeros(bfgs.STATE)
        self.here, self.best, self.slopes = start, start, start.slopes()
        slopes = self.slopes[start.values[: start.aims].argmax()]
        self.factor, steepest = first_factor(slopes, sizes), float(abs(slopes * sizes).max())
        self.scale = program.scale or _FALL * min(steepest, abs(start.objective) or steepest)
        self.history: list[tuple[Trial, Floats]] = []  # with the slope of the largest aim
        self.penalty, self.moves = 0.0, move_limits(program, start.x, sizes)

    def merit(self, trial: Trial | None) -> float:
        return trial.objective + self.penalty * trial.excess if trial else math.inf

    def trial(self, x: Floats) -> Trial | None:
        program = self.program
        found = program.trial(np.minimum(np.maximum(x, program.low), program.high))
        if found and found.excess <= program.slack and found.objective < math.inf:
            if found.objective < self.best.objective or self.best.excess > program.slack:
                self.best = found
        return found

    def direction(self, values: Floats) -> Direction | None:
        return _direction(values, self.slopes, self.here.aims, self.factor, self.moves)

    def _bend(self, u: Floats, refused: Trial | None) -> Any:
        """The correction of a step for the curvature that it met; None if it is not small."""
        here = self.here
        if refused is None or len(refused.values) != len(here.values) or len(here.values) == 1:
            return None
        error = refused.values - here.values - self.slopes @ (self.factor @ u)
        error = np.where(np.isfinite(error), error, 0.0)
        bent = self.direction(here.values + error * (1 if refused.objective < math.inf else _BEND))
        return bent.u - u if bent and 0 < np.linalg.norm(bent.u - u) < np.linalg.norm(u) else None

    def _slope(self, trial: Trial, slopes: Floats, step: Floats) -> float:
        """Of the merit, along a step."""
        values, aims = trial.values, trial.aims
        slope = slopes[values[:aims].argmax()].dot(step)
        if trial.excess:
            slope += self.penalty * (slopes[aims + values[aims:].argmax()] @ step)
        return float(slope)

    def line_search(self, u: Floats, gain: float, free: float) -> Any:
        """Give the point, its slopes if known, the u to it and the share of the step; or None."""
        here, program, state, found, bend = self.here, self.program, self.state, None, None
        bfgs.begin(state, self.merit(here), -gain, free or 1.0)
        status = bfgs.SEARCHING
        while status == bfgs.SEARCHING and time.time() < program.deadline:
            t, ceiling, low, low_merit = state[bfgs.STEP : bfgs.HIGH].tolist()
            taken = t * u if bend is None else t * u + t * t * bend
            trial = self.trial(here.x + (step := self.factor.dot(taken)))
            slope = ((merit := self.merit(trial)) - low_merit) / (t - low)
            if trial and merit < ceiling:
                found = trial, None if slope < -_STEEP * gain else trial.slopes(), taken, t
                if self.best.objective <= program.target:
                    break
                slope = slope if found[1] is None else self._slope(trial, found[1], step) / t
            elif t == 1 and not free and bend is None:
                if (bend := self._bend(u, trial)) is not None:
                    continue
            status = bfgs.judge(state, merit, slope)
        return found

    def _size(self) -> float:
        return max(abs(self.here.objective), self.scale)

    def _is_stationary(self) -> bool:
        """Whether the slopes at the last points close by cancel, as at the tip of a cone.

        Then no direction descends (Lewis and Overton, 2013), and this is no mere kink.
        """
        near, n = _CLOSE * self.program.tolerance * self.sizes, len(self.sizes)
        recent = self.history[-2 * n - 3 :]
        rows = [row * self.sizes for at, row in recent if (abs(at.x - self.here.x) <= near).all()]
        if self.here is not self.best or len(rows) < 2:
            return False
        lengths = np.linalg.norm(rows, axis=1, keepdims=True).clip(self._size())
        return math.hypot(*shortest_combination(rows / lengths)) < self.program.tolerance

    def may_be_on_ridge(self) -> bool:
        """Beside a triple root, slopes are so steep that they seem to cancel.

        From three parameters on, such roots form a ridge, which may still lead down.
        """
        n = len(self.sizes)
        recent = (abs(row * self.sizes).max() for _, row in self.history[-2 * n - 3 :])
        return n > 2 and max(recent) > _CUSP * self._size()

    def run(self) -> tuple[str, bool]:
        """Give why the descent has ended, and whether it has `settled`."""
        program, n, full_steps = self.program, len(self.here.x), 0
        history, farthest = self.history, FARTHEST * program.units
        for _ in range(_ITERATIONS[0] + _ITERATIONS[1] * n):
            here, aims = self.here, self.here.aims
            history.append((here, self.slopes[here.values[:aims].argmax()]))
            if self.best.objective <= program.target and self.best.excess <= program.slack:
                return TARGET, False
            if time.time() >= program.deadline:
                return TIME, False
            if max((abs(here.x) - farthest).tolist()) > 0:
                return RUNAWAY, False
            if (solved := self.direction(here.values)) is None:
                return CONVERGED, False
            u, weights, free = solved
            needed = 2 * float(weights[aims:].sum()) if not free else 0.0
            self.penalty = max(needed, (needed + self.penalty) / 2)
            expected = (here.values + self.slopes.dot(self.factor.dot(u))).tolist()
            merit, enough = self.merit(here), program.tolerance * self._size()
            gain = merit - max(expected[:aims]) - self.penalty * max([0, *expected[aims:]])
            if gain <= _EXPECTED * enough and (here.excess <= program.slack or gain <= 0):
                return CONVERGED, full_steps >= min(2, len(history) - 1) or self._is_stationary()
            if len(history) > 2 * n + 2:
                gained = abs(self.merit(history[-2 * n - 3][0]) - merit)
                if gained < enough and self._is_stationary():
                    return CONVERGED, True
                if has_stalled(merit + gained, merit, _STALLED * enough, program.rival):
                    return CONVERGED, False
            if (found := self.line_search(u, gain, free)) is None:
                return TIME if time.time() >= program.deadline else CONVERGED, False
            self.here, slopes, taken, t = found
            if self.merit(here) - self.merit(self.here) < _NOISE * abs(here.objective):
                return CONVERGED, False
            slopes = self.here.slopes() if slopes is None else slopes
            if slopes.shape != self.slopes.shape:  # the model has other systems here
                return CONVERGED, False
            change = weights.dot(slopes - self.slopes)  # of the Lagrangian's gradient
            bfgs.update(self.factor, taken, change.dot(self.factor), t <= 1)
            self.moves = move_limits(program, self.here.x, self.sizes)
            self.slopes, full_steps = slopes, full_steps + 1 if t == 1 else 0
        return ITERATIONS, False


def descend(program: Program, start: Trial, sizes: Floats) -> End:
    """Descend from a start. The first steps are shares of these `sizes` of the parameters."""
    if not start.objective < math.inf:
        return End(start, start, INADMISSIBLE)
    with np.errstate(all="ignore"):
        descent = _Descent(program, start, sizes)
        stop, settled = descent.run()
    return End(descent.best, descent.here, stop, settled, descent.may_be_on_ridge())
