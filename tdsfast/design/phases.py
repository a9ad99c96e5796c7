"""One start of a design: make it admissible, make it stable, then minimise."""

import math
import time
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from .descent import BUDGETS, CONVERGED, INADMISSIBLE, ITERATIONS, TARGET, Descent, Goal, Point
from .model_start import model_start
from .norm import Performance
from .objectives import DISTRUST, Abscissa, Radius, guarded, stability_objective
from .problem import DesignProblem, pose
from .realisation import well_scaled
from .records import Run
from .verdict import Verdict, judge_performance, judge_stability

_LOSSES = (0.0, 1e-6, 1e-5, 1e-4, 3e-4, 6e-4)  # shares of the objective, offered in turn
_LARGE_LOSSES = (0.01, 0.1, 0.3, 0.6)  # offered only while the blur leaves stability in doubt
# In the plant's own units of rate and gain.
_FASTEST = 100.0  # an abscissa further left counts as unbounded
_LARGEST_GAIN = 1e4
_STABLE_ENOUGH = 1e-4  # where an H-infinity design takes over
_LEAST_DECAY = 1e-6  # keeps a pole that w and z do not see off the axis
_STAGE = 0.01  # the tolerances follow the norm, so they are set again when it has fallen this far


class Task(NamedTuple):
    """What to minimise, and for how long. `alpha` is None for `stabilize`."""

    problem: DesignProblem
    alpha: float | None
    max_iterations: int
    deadline: float

    @property
    def target(self) -> float:
        target = self.problem.options.target
        return -math.inf if target is None else target


class Start(NamedTuple):
    """Parameters to begin from. If it is `modelled`, they serve only if the model gives none."""

    x: Floats
    generator: np.random.Generator
    modelled: bool = False


def _largest(problem: DesignProblem, x: Floats) -> float:
    return _LARGEST_GAIN * max(problem.reach**2, 0.01 * float(np.linalg.norm(x)))


def _admissible(problem: DesignProblem, descent: Descent, x: Floats) -> Floats:
    """Lower gamma(0) until it is inside the barrier, if there is one."""
    barrier = problem.options.method == "barrier"
    if barrier or problem.difference.instant:
        radius, limit = Radius(problem, instant=not barrier), 1 - problem.options.w1
        if radius(x, np.empty(len(x))) >= limit:
            goal = Goal(radius, 1.0, _largest(problem, x), target=0.9 * limit)
            x = descent.restarted(goal, x).x
            descent.next_phase()
    return x


def _stability_goal(problem: DesignProblem, x: Floats, target: float) -> Goal:
    floor = -_FASTEST * problem.rate * problem.reach
    floor = -math.inf if target > -math.inf else floor
    unit = 0.01 * problem.rate
    return Goal(stability_objective(problem), unit, _largest(problem, x), target, floor)


def _polished(task: Task, descent: Descent, goal: Goal, point: Point) -> Point:
    if task.problem.options.gradient_sampling and point.stop in (CONVERGED, ITERATIONS):
        point = descent.sampled(goal, point)
    return _well_conditioned(task.problem, descent, goal, point)


def _well_conditioned(problem: DesignProblem, descent: Descent, goal: Goal, best: Point) -> Point:
    """Give up a little of an optimum at which rounding blurs the roots, if that clears them."""
    if best.value == math.inf or time.time() >= descent.deadline:
        return best
    tried, gradient, safest = math.nan, np.empty(len(best.x)), (math.inf, best)
    for loss in _LOSSES + _LARGE_LOSSES:
        if loss in _LARGE_LOSSES and not best.value < 0 <= safest[0]:
            break
        limit = best.value + loss * abs(best.value)
        limit = min(limit, goal.target) if best.stop == TARGET else limit
        nearby = [place for place in descent.trail if best.value < place[0] <= limit]
        value, x = max(nearby, key=lambda place: place[0], default=(best.value, best.x))
        if value != tried:
            abscissa, tried = Abscissa(problem), value
            point, counted = Point(x, value, best.stop), abscissa(x, gradient) < math.inf
            if counted and not abscissa.blur:
                return point
            if counted and value + DISTRUST * abscissa.blur < safest[0]:
                safest = value + DISTRUST * abscissa.blur, point
    return safest[1]


def _lower_abscissa(task: Task, descent: Descent, x: Floats, tuned: bool) -> Point:
    problem = task.problem
    if task.alpha is not None:
        problem = problem._replace(options=problem.options._replace(method="strong"))
    goal = _stability_goal(problem, x, task.target)
    return _polished(task, descent, goal, descent.restarted(goal, x, tuned))


def _decay(problem: DesignProblem, x: Floats) -> float:
    return -guarded(Abscissa(problem), problem, 0.0)(x, np.empty(len(x)))


def _norm_goal(task: Task, alpha: float, x: Floats, largest: float) -> tuple[Goal, float]:
    """The goal, with tolerances that suit x, and the value at which they no longer do."""
    problem, decay = task.problem, _decay(task.problem, x)
    performance = Performance(problem, alpha, -min(_LEAST_DECAY * problem.rate, 0.01 * decay))
    norm = performance.norm(x, np.empty(len(x)))
    share, rest = (1 - alpha) * norm, 0.01 * alpha * problem.rate
    floor = -_FASTEST * problem.rate * problem.reach * alpha if alpha else -math.inf
    stale = _STAGE * share - alpha * decay if _STAGE * share > rest else -math.inf
    objective = guarded(performance, problem, 0.1 * norm)
    return Goal(objective, 1e-6 * share + rest, largest, task.target, floor), stale


def _lower_norm(task: Task, alpha: float, descent: Descent, x: Floats, tuned: bool) -> Point:
    problem = task.problem
    if not _decay(problem, x) > 0:
        goal = _stability_goal(problem, x, -_STABLE_ENOUGH * problem.rate)
        x, _, stop = descent.restarted(goal, x, tuned)
        if not _decay(problem, x) > 0:
            return Point(x, math.inf, stop if stop in BUDGETS else INADMISSIBLE)
    descent.next_phase()
    largest = _largest(problem, x)
    while True:
        goal, stale = _norm_goal(task, alpha, x, largest)
        point = descent.restarted(goal._replace(target=max(goal.target, stale)), x, tuned)
        if point.stop != TARGET or point.value <= goal.target:
            return _polished(task, descent, goal, point)
        x, tuned = point.x, True


def _from_model(task: Task, x: Floats) -> tuple[Task, Floats, bool]:
    """The model's start and the task in its units, or else these; and whether it is the model's."""
    problem, alpha = task.problem, 1.0 if task.alpha is None else task.alpha
    _, bandwidth, K = model_start(problem, alpha, task.deadline)
    if K is None:
        return task, x, False
    posed = pose(problem.plant, problem.options, bandwidth)
    if alpha == 1:  # the plant alone says when an abscissa has run away
        posed = posed._replace(rate=problem.rate, reach=problem.reach)
    return task._replace(problem=posed), posed.structure.parameters(K), True


def _search(task: Task, descent: Descent, start: Floats, tuned: bool) -> Point:
    x, structure = _admissible(task.problem, descent, start), task.problem.structure
    if task.alpha is None or task.alpha == 1:
        point = _lower_abscissa(task, descent, x, tuned)
    else:
        point = _lower_norm(task, task.alpha, descent, x, tuned)
    if structure.order and descent.iterations:
        K = well_scaled(structure.matrix(point.x), structure)
        point = point._replace(x=structure.parameters(K))
    return point


def _judged(task: Task, point: Point) -> Verdict:
    problem = task.problem
    if point.stop == INADMISSIBLE and not problem.difference.neutral:
        return Verdict(math.inf, False, 0.0)
    if task.alpha is None:
        return judge_stability(problem, point.x, problem.options.method == "strong")
    return judge_performance(problem, point.x, task.alpha)


def run_start(task: Task, start: Start) -> tuple[Run, Verdict]:
    """Design from this start. An error only ends this start."""
    descent, x, tuned = Descent(task.max_iterations, task.deadline, start.generator), start.x, False
    try:
        with np.errstate(all="ignore"):
            if start.modelled:
                task, x, tuned = _from_model(task, x)
            point = _search(task, descent, x, tuned)
            verdict = _judged(task, point)._replace(settled=descent.settled)
    except (ArithmeticError, ValueError, RuntimeError) as error:
        point = Point(x, math.inf, f"failed: {error!r}")
        verdict = Verdict(math.inf, False, math.nan)
    first, last = map(task.problem.structure.controller, (x, point.x))
    record = np.minimum.accumulate(descent.history), descent.iterations, descent.evaluations
    return Run(first, last, verdict.objective, verdict.stable, point.stop, *record), verdict
