"""Minimise from one start: BFGS, restarts from perturbed optima, and gradient sampling.

BFGS has a weak Wolfe line search (Lewis and Overton), and the sampling follows Burke, Lewis and
Overton. Most steps only follow the roots and peaks met so far. After a stride of them the roots are
counted, and the steps are taken back if a new root or peak has made them worse.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.design import bfgs
from .objectives import Objective

CONVERGED, TARGET, ITERATIONS, TIME = "converged", "target", "max_iterations", "max_time"
RUNAWAY, INADMISSIBLE = "unbounded", "inadmissible"
BUDGETS = ITERATIONS, TIME

_LONGEST_STRIDE = 127
_STALL = 1e-6  # a relative gain that is not worth more iterations
_WORTHWHILE = 1e-4  # a restart that gains less has failed
# The restarts, in turn: the size of the perturbation, and whether it is in the gains' own units.
_JUMPS = ((0.1, False), (0.03, True), (0.3, False), (1.0, False))
_SAMPLING_RADII = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_SAMPLING_STEPS = 30


class Goal(NamedTuple):
    """What to minimise. Differences far below `unit` do not matter.

    The search ends at `target`. It has run away at `floor`, or at parameters beyond `largest`.
    """

    objective: Objective
    unit: float
    largest: float
    target: float = -math.inf
    floor: float = -math.inf
    units: Floats | float = 1.0  # of the parameters that `objective` takes, in those of `largest`
    rival: float = math.inf  # the value that a restart has to better


def _window(parameters: int) -> int:
    """The steps in which BFGS learns a kink, and begins to gain again."""
    return min(12 + 2 * parameters, 5 * parameters**2)


def _has_stalled(goal: Goal, values: list[float], window: int) -> bool:
    """Whether a descent gains too little, cannot reach its rival, or has found that again."""
    gain = values[-window] - values[-1] if len(values) >= window else math.inf
    least, behind = _STALL * max(abs(values[-1]), goal.unit), values[-1] - goal.rival
    return gain < least or 10 * gain < behind or 0 <= behind < least


def own_units(x: Floats) -> Floats:
    """Powers of two near the parameters. In these, no parameter is too small to be tuned.

    The plant's units can be wrong by many decades for a loop that is far slower than its delay
    allows. BFGS then takes no step, although the gradient is far from zero.
    """
    exponents = np.frexp(x)[1]
    typical = min(round(exponents[x != 0].mean()), 0) if x.any() else 0
    return np.ldexp(1.0, np.where(x != 0, exponents, typical))


def _in_units(objective: Objective, units: Floats) -> Objective:
    def scaled(x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True) -> float:
        value = objective(x * units, gradient, ceiling, count)
        gradient *= units
        return value

    return scaled


class Iterate(NamedTuple):
    x: Floats
    value: float
    stop: str


class Descent:
    """The budget and the record of one start, through all its phases."""

    def __init__(self, iterations: int, deadline: float, generator: np.random.Generator) -> None:
        self.most, self.deadline, self.generator = iterations, deadline, generator
        self.iterations = self.evaluations = 0
        self.history: list[float] = []
        self.trail: list[tuple[float, Floats]] = []  # the points at which roots were counted
        self.settled = False  # whether a whole restart has failed to better the best point

    def next_phase(self) -> None:
        self.history, self.trail = [], []

    def _stop(self, goal: Goal, x: Floats, value: float) -> str:
        if value <= goal.target:
            return TARGET
        x = x * goal.units
        if value <= goal.floor or x.dot(x) > goal.largest**2:
            return RUNAWAY
        if self.iterations >= self.most:
            return ITERATIONS
        return TIME if time.time() >= self.deadline else ""

    def _stride(
        self, goal: Goal, work: tuple[Floats, Floats, Floats], earlier: list[float], steps: int
    ) -> tuple[list[float], bool]:
        """Take so many steps without a root count, or for 0 one step with it.

        Gives their values, and whether the line search is stuck.
        """
        objective, (state, vectors, inverse) = goal.objective, work
        trial, gradient, values = vectors[bfgs.TRIAL], vectors[bfgs.TRIAL_GRADIENT], []
        state[bfgs.STEP], last, window = 0.0, earlier[-1], _window(len(trial))
        status = bfgs.advance(state, vectors, inverse, last)
        while status != bfgs.STUCK and time.time() < self.deadline:
            self.evaluations += 1
            value = objective(trial, gradient, state.item(bfgs.CEILING), not steps)
            status = bfgs.advance(state, vectors, inverse, value)
            if status != bfgs.SEARCHING and state.item(bfgs.VALUE) < last:
                values.append(last := state.item(bfgs.VALUE))
                self.iterations += 1
                ended = _has_stalled(goal, earlier[-window:] + values[-window:], window)
                if len(values) >= steps or ended or self._stop(goal, vectors[bfgs.POINT], last):
                    break
        return values, status == bfgs.STUCK

    def bfgs(self, goal: Goal, x: Floats) -> Iterate:
        """Descend until nothing more is gained.

        The roots are counted after each stride. Strides grow while no new root turns up, and one
        that a new root has made worse is taken back.
        """
        n, gradient = len(x), np.zeros(len(x))
        work = _, vectors, inverse = np.zeros(bfgs.STATE), np.zeros((bfgs.VECTORS, n)), np.eye(n)
        value = goal.objective(x, gradient)
        self.evaluations += 1
        if not value < math.inf:
            return Iterate(x, math.inf, INADMISSIBLE)
        values, steps, stop = [value], 1, self._stop(goal, x, value)
        # The gradient vanishes, for one, at a root that no gain can move.
        while not stop and abs(gradient).max() > 1e-11 * goal.unit:
            vectors[bfgs.TRIAL], vectors[bfgs.TRIAL_GRADIENT], kept = x, gradient, inverse.copy()
            taken, stuck = self._stride(goal, work, values, steps)
            end, slope = vectors[bfgs.POINT].copy(), np.empty(n)
            counted = goal.objective(end, slope, value) if taken else value
            self.evaluations += bool(taken)
            agreed = not taken or counted - taken[-1] <= 0.05 * (value - taken[-1])
            stuck = stuck and agreed if steps else stuck or not counted < value
            steps = min(2 * steps + 1, _LONGEST_STRIDE) if agreed else steps // 3
            if counted < value:
                x, value, gradient = end, counted, slope
                values += [max(each, value) for each in taken[:-1]] + [value]
                self.trail.append((value, x))
            else:
                inverse[:] = kept
            stop = self._stop(goal, x, value)
            if stuck or _has_stalled(goal, values, _window(n)):
                break
        self.history += values
        return Iterate(x, value, stop or CONVERGED)

    def _relative(self, goal: Goal, x: Floats, jump: float) -> Iterate:
        """Perturb and descend in the `own_units` of x."""
        units, known = own_units(x), len(self.trail)
        inner = goal._replace(objective=_in_units(goal.objective, units), units=units)
        start = self._perturbed(inner, x / units, jump) if jump else x / units
        found = self.bfgs(inner, start)
        self.trail[known:] = [(value, place * units) for value, place in self.trail[known:]]
        return found._replace(x=found.x * units)

    def _perturbed(self, goal: Goal, x: Floats, jump: float) -> Floats:
        """A random admissible point near x."""
        size = 0.5 * (abs(x) + max(np.linalg.norm(x) / math.sqrt(len(x)), 0.3))
        move, gradient = jump * size * self.generator.standard_normal(len(x)), np.empty(len(x))
        for _ in range(8):
            self.evaluations += 1
            if goal.objective(x + move, gradient, math.inf) < math.inf:
                return x + move
            move *= -0.4
        return x

    def restarted(self, goal: Goal, x: Floats, tuned: bool = False) -> Iterate:
        """Run BFGS, then again from perturbed optima until no kind of jump gains anything.

        An x that is already `tuned` to the plant is a better guide to units than the plant is.
        """
        best, failures = self._relative(goal, x, 0.0) if tuned else self.bfgs(goal, x), 0
        self.settled = False
        while best.stop == CONVERGED and failures < len(_JUMPS):
            jump, relative = _JUMPS[failures]
            again = goal._replace(rival=best.value)
            if relative:
                found = self._relative(again, best.x, jump)
            else:
                found = self.bfgs(again, self._perturbed(goal, best.x, jump))
            gain = (best.value - found.value) / (max(abs(best.value), goal.unit) or 1.0)
            failures = 0 if gain > _WORTHWHILE else failures + 1
            self.settled = failures > (found.stop in BUDGETS)
            if gain > 1e-9:
                best = found
            elif found.stop in BUDGETS:
                best = best._replace(stop=found.stop)
        return best

    def sampled(self, goal: Goal, start: Iterate) -> Iterate:
        """Gradient sampling, after Burke, Lewis and Overton (2005).

        It steps against the shortest convex combination of the gradients at random points in a
        ball, and shrinks the ball when that no longer descends.
        """
        x, value, _ = start
        n, objective = len(x), goal.objective
        for radius in _SAMPLING_RADII:
            radius *= 1 + float(np.linalg.norm(x))
            for _ in range(_SAMPLING_STEPS):
                moves = self.generator.standard_normal((2 * n + 1, n + 2))
                moves = radius * moves[:, :n] / np.linalg.norm(moves, axis=1, keepdims=True)
                moves[0], gradients = 0.0, np.zeros((2 * n + 1, n))
                admissible = [
                    time.time() < self.deadline and objective(x + move, row, math.inf) < math.inf
                    for move, row in zip(moves, gradients, strict=True)
                ]
                self.evaluations += len(moves)
                direction = shortest_combination(gradients[admissible])
                slope, step = float(np.linalg.norm(direction)), 64 * radius
                while slope > 0 and step > radius / 64:
                    trial, ceiling = x - step / slope * direction, value - 1e-8 * step * slope
                    self.evaluations += 1
                    if (lower := objective(trial, gradients[0], ceiling)) < ceiling:
                        break
                    step /= 2
                else:
                    break
                x, value = trial, lower
                self.history.append(value)
                self.trail.append((value, x))
                if (stop := self._stop(goal, x, value)) not in ("", ITERATIONS):
                    return Iterate(x, value, stop)
        return Iterate(x, value, TIME if time.time() >= self.deadline else start.stop)


def shortest_combination(vectors: Floats) -> Floats:
    """The point nearest to 0 in the convex hull of the rows.

    With weights w >= 0, ``|V' w|**2 + (sum w - 1)**2`` is least along that point's weights.
    """
    from scipy.optimize import nnls

    size = abs(vectors).max(initial=0.0)
    if not 0 < size < math.inf:
        return np.zeros(vectors.shape[1])
    matrix = np.vstack([vectors.T / size, np.ones(len(vectors))])
    weights = nnls(matrix, np.eye(len(matrix))[-1], maxiter=100 * len(vectors))[0]
    return np.asarray(weights @ vectors / weights.sum())
