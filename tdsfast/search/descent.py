"""Minimise without constraints: BFGS, restarts from perturbed optima, and gradient sampling.

Most steps only follow the roots and peaks met so far. After a stride of them the roots are counted,
and the steps are taken back if a new root or peak has made them worse.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.search import bfgs
from .stops import BUDGETS, CONVERGED, INADMISSIBLE, ITERATIONS, RUNAWAY, TARGET, TIME

_LONGEST_STRIDE = 127
_STALL = 1e-6  # a relative gain that is not worth more iterations
_FIRST_STEP = 0.3  # of the size of a parameter
_WORTHWHILE = 1e-4  # a restart that gains less has failed
# The restarts, in turn: the size of the perturbation, and whether it is in the gains' own units.
_JUMPS = ((0.1, False), (0.03, True), (0.3, False), (1.0, False))
_RETURNED = 0.1  # of such a perturbation
_SAMPLING_RADII = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_SAMPLING_STEPS = 30

Found = TypeVar("Found")


class Objective(Protocol):
    """Fills `gradient` and gives the value, or any number from `ceiling` up if it lies there.

    It is inf where x is not admissible. Without `count`, the value may be too low.
    """

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float: ...


class Goal(NamedTuple):
    """What to minimise. Differences far below `unit` do not matter.

    The search ends at `target`. It has run away at `floor`, or at parameters beyond `largest`.
    """

    objective: Objective
    unit: float
    largest: float
    target: float = -math.inf
    floor: float = -math.inf
    rival: float = math.inf  # the value that a restart has to better
    known: tuple[float, float] = (0.0, 0.0)  # of a single parameter: where the rival is best


def _window(parameters: int) -> int:
    """The steps in which BFGS learns a kink, and begins to gain again."""
    return min(12 + 2 * parameters, 5 * parameters**2)


def has_stalled(earlier: float, value: float, least: float, rival: float) -> bool:
    """Whether a descent gains too little, cannot reach its rival, or has found that again."""
    gain, behind = earlier - value, value - rival
    return gain < least or 10 * gain < behind or 0 <= behind < least


def _has_stalled(goal: Goal, values: list[float], window: int) -> bool:
    earlier, value = values[-window] if len(values) >= window else math.inf, values[-1]
    return has_stalled(earlier, value, _STALL * max(abs(value), goal.unit), goal.rival)


def own_units(x: Floats) -> Floats:
    """Powers of two near the parameters. In these, no parameter is too small to be tuned.

    The plant's units can be wrong by many decades for a loop that is far slower than its delay
    allows. BFGS then takes no step, although the gradient is far from zero.
    """
    exponents = np.frexp(x)[1]
    typical = min(round(exponents[x != 0].mean()), 0) if x.any() else 0
    return np.ldexp(1.0, np.where(x != 0, exponents, typical))


def first_factor(slopes: Floats, sizes: Floats | float) -> Floats:
    """The BFGS factor with which a descent starts."""
    steepest = float(abs(slopes * sizes).max()) or 1.0
    return np.eye(len(slopes)) * sizes * math.sqrt(_FIRST_STEP / steepest)


def beside(x: Floats, move: Floats, attempt: Callable[[Floats], Found | None]) -> Found | None:
    """What `attempt` gives at ``x + move``, or else ever nearer to x, on alternate sides."""
    return next(filter(None, (attempt(x + (-0.4) ** k * move) for k in range(8))), None)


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
        if value <= goal.floor or x.dot(x) > goal.largest**2:
            return RUNAWAY
        if goal.known[0] < x[0] < goal.known[1] and value >= goal.rival:
            return CONVERGED
        if self.iterations >= self.most:
            return ITERATIONS
        return TIME if time.time() >= self.deadline else ""

    def _stride(
        self, goal: Goal, work: tuple[Floats, ...], earlier: list[float], steps: int
    ) -> tuple[list[float], bool]:
        """Take so many steps without a root count, or for 0 one step with it.

        Gives their values, and whether the line search is stuck.
        """
        objective, (state, vectors, factor) = goal.objective, work
        trial, gradient, values = vectors[bfgs.TRIAL], vectors[bfgs.TRIAL_GRADIENT], []
        state[bfgs.STEP], last, window = 0.0, earlier[-1], _window(len(trial))
        status = bfgs.advance(state, vectors, factor, last)
        while status != bfgs.STUCK and time.time() < self.deadline:
            self.evaluations += 1
            value = objective(trial, gradient, state.item(bfgs.CEILING), not steps)
            status = bfgs.advance(state, vectors, factor, value)
            if status != bfgs.SEARCHING and state.item(bfgs.LOW_VALUE) < last:
                values.append(last := state.item(bfgs.LOW_VALUE))
                self.iterations += 1
                ended = _has_stalled(goal, earlier[-window:] + values[-window:], window)
                if len(values) >= steps or ended or self._stop(goal, vectors[bfgs.POINT], last):
                    break
        return values, status == bfgs.STUCK

    def bfgs(self, goal: Goal, x: Floats, sizes: Floats | float = 1.0) -> Iterate:
        """Descend until nothing more is gained. The first steps are shares of `sizes`.

        The roots are counted after each stride. Strides grow while no new root turns up, and one
        that a new root has made worse is taken back.
        """
        n, gradient = len(x), np.zeros(len(x))
        value = goal.objective(x, gradient)
        self.evaluations += 1
        if not value < math.inf:
            return Iterate(x, math.inf, INADMISSIBLE)
        vectors, factor = np.zeros((bfgs.VECTORS, n)), first_factor(gradient, sizes)
        work, vectors[bfgs.SIZES] = (np.zeros(bfgs.STATE), vectors, factor), sizes
        values, steps, stop = [value], 1, self._stop(goal, x, value)
        # The gradient vanishes, for one, at a root that no gain can move.
        while not stop and abs(gradient * sizes).max() > 1e-11 * goal.unit:
            vectors[bfgs.TRIAL], vectors[bfgs.TRIAL_GRADIENT] = x, gradient
            kept = factor.copy()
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
                factor[:] = kept
            stop = self._stop(goal, x, value)
            if stuck or _has_stalled(goal, values, _window(n)):
                break
        self.history += values
        return Iterate(x, value, stop or CONVERGED)

    def _perturbed(self, goal: Goal, x: Floats, sizes: Floats | float, jump: float) -> Floats:
        """A random admissible point near x."""

        def attempt(y: Floats) -> list[Floats] | None:
            self.evaluations += 1
            return [y] if goal.objective(y, np.empty(len(x))) < math.inf else None

        size = 0.5 * (abs(x) + sizes * max(np.linalg.norm(x / sizes) / math.sqrt(len(x)), 0.3))
        return (beside(x, jump * size * self.generator.standard_normal(len(x)), attempt) or [x])[0]

    def restarted(self, goal: Goal, x: Floats, tuned: bool = False) -> Iterate:
        """Run BFGS, then again from perturbed optima until no kind of jump gains anything.

        An x that is already `tuned` to the plant is a better guide to units than the plant is.
        """
        best, failures = self.bfgs(goal, x, own_units(x) if tuned else 1.0), 0
        self.settled = False
        while best.stop == CONVERGED and failures < len(_JUMPS):
            jump, relative = _JUMPS[failures]
            sizes = own_units(best.x) if relative else 1.0
            start = self._perturbed(goal, best.x, sizes, jump)
            # On a line there is no way round an optimum, so a restart that comes back is over.
            near = _RETURNED * abs(start - best.x)[0] * (len(x) == 1)
            again = goal._replace(rival=best.value, known=(best.x[0] - near, best.x[0] + near))
            found = self.bfgs(again, start, sizes)
            gain = (best.value - found.value) / (max(abs(best.value), goal.unit) or 1.0)
            failures = 0 if gain > _WORTHWHILE else failures + 1
            self.settled = failures > (found.stop in BUDGETS)
            if gain > 1e-9:
                best = found
            elif found.stop in BUDGETS:
                best = best._replace(stop=found.stop)
        if best.stop == RUNAWAY and best.value > goal.floor:
            # A nearly level valley carries a descent off before it has come down the sides.
            wider = goal._replace(largest=2 * float(np.linalg.norm(best.x)))
            found = self.bfgs(wider, best.x)
            if found.stop != RUNAWAY and found.value < best.value:
                best = found._replace(stop=TARGET if found.stop == TARGET else RUNAWAY)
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
