"""One start of a design: make it admissible, make it stable, then minimise."""

import math
import time
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats
from .descent import CONVERGED, INADMISSIBLE, ITERATIONS, TARGET, Descent, Goal, Point
from .norm import Performance
from .objectives import Abscissa, Radius, guarded, stability_objective
from .problem import Problem
from .records import Run
from .verdict import Verdict, judge_performance, judge_stability

_LOSSES = (0.0, 1e-6, 1e-5, 1e-4, 3e-4, 6e-4)  # shares of the objective, offered in turn
# In the plant's own units of rate and gain.
_FASTEST = 100.0  # an abscissa further left counts as unbounded
_LARGEST_GAIN = 1e4
_STABLE_ENOUGH = 1e-4  # where an H-infinity design takes over
_LEAST_DECAY = 1e-6  # keeps a pole that w and z do not see off the axis


class Task(NamedTuple):
    """What to minimise, and for how long. `alpha` is None for `stabilize`."""

    problem: Problem
    alpha: float | None
    max_iterations: int
    deadline: float
    target: float
    gradient_sampling: bool


def _largest(problem: Problem, x: Floats) -> float:
    return _LARGEST_GAIN * max(problem.reach**2, 0.01 * float(np.linalg.norm(x)))


def _admissible(problem: Problem, descent: Descent, x: Floats) -> Floats:
    """Lower gamma(0) until it is inside the barrier, if there is one."""
    barrier = problem.method == "barrier"
    if barrier or problem.difference.instant:
        radius, limit = Radius(problem, instant=not barrier), 1 - problem.w1
        if radius(x, np.empty(len(x))) >= limit:
            goal = Goal(radius, 1.0, _largest(problem, x), target=0.9 * limit)
            x = descent.restarted(goal, x).x
            descent.next_phase()
    return x


def _stability_goal(problem: Problem, x: Floats, target: float) -> Goal:
    floor = -_FASTEST * problem.rate * problem.reach
    floor = -math.inf if target > -math.inf else floor
    unit = 0.01 * problem.rate
    return Goal(stability_objective(problem), unit, _largest(problem, x), target, floor)


def _minimise(task: Task, descent: Descent, goal: Goal, x: Floats) -> Point:
    point = descent.restarted(goal, x)
    if task.gradient_sampling and point.stop in (CONVERGED, ITERATIONS):
        point = descent.sampled(goal, point)
    return _well_conditioned(task.problem, descent, goal, point)


def _well_conditioned(problem: Problem, descent: Descent, goal: Goal, best: Point) -> Point:
    """Give up a little of an optimum at which rounding blurs the roots, if that clears them."""
    if best.value == math.inf or time.time() >= descent.deadline:
        return best
    tried, gradient, safest = math.nan, np.empty(len(best.x)), (math.inf, best)
    for loss in _LOSSES:
        limit = best.value + loss * abs(best.value)
        limit = min(limit, goal.target) if best.stop == TARGET else limit
        nearby = [place for place in descent.trail if best.value < place[0] <= limit]
        value, x = max(nearby, key=lambda place: place[0], default=(best.value, best.x))
        if value != tried:
            abscissa, tried = Abscissa(problem), value
            point, counted = Point(x, value, best.stop), abscissa(x, gradient) < math.inf
            if counted and not abscissa.blur:
                return point
            if counted and value + 10 * abscissa.blur < safest[0]:
                safest = value + 10 * abscissa.blur, point
    return safest[1]


def _lower_norm(task: Task, alpha: float, descent: Descent, x: Floats) -> Point:
    problem, gradient = task.problem, np.empty(len(x))
    abscissa = guarded(Abscissa(problem), problem, 0.0)
    if not abscissa(x, gradient, math.inf) < 0:
        goal = _stability_goal(problem, x, -_STABLE_ENOUGH * problem.rate)
        x = descent.restarted(goal, x).x
    decay = -abscissa(x, gradient, math.inf)
    if not decay > 0:
        return Point(x, math.inf, INADMISSIBLE)
    descent.next_phase()
    objective = Performance(problem, alpha, -min(_LEAST_DECAY * problem.rate, 0.5 * decay))
    norm = objective.norm(x, gradient)
    unit = 1e-6 * (1 - alpha) * norm + 0.01 * alpha * problem.rate
    floor = -_FASTEST * problem.rate * problem.reach * alpha if alpha else -math.inf
    goal = Goal(
        guarded(objective, problem, 0.1 * norm), unit, _largest(problem, x), task.target, floor
    )
    return _minimise(task, descent, goal, x)


def run_start(task: Task, job: tuple[Floats, np.random.Generator]) -> tuple[Run, Verdict]:
    """Design from these parameters. An error only ends this start."""
    problem, alpha, (start, generator), x = task.problem, task.alpha, job, job[0]
    descent = Descent(task.max_iterations, task.deadline, generator)
    try:
        with np.errstate(all="ignore"):
            x = _admissible(problem, descent, x)
            if alpha is None or alpha == 1:
                posed = problem if alpha is None else problem._replace(method="strong")
                x, _, stop = _minimise(task, descent, _stability_goal(posed, x, task.target), x)
            else:
                x, _, stop = _lower_norm(task, alpha, descent, x)
            if stop == INADMISSIBLE and not problem.difference.neutral:
                verdict = Verdict(math.inf, False, 0.0)
            elif alpha is None:
                verdict = judge_stability(problem, x, problem.method == "strong")
            else:
                verdict = judge_performance(problem, x, alpha)
    except (ArithmeticError, ValueError, RuntimeError) as error:
        verdict, stop = Verdict(math.inf, False, math.nan), f"failed: {error!r}"
    first, last = problem.structure.controller(start), problem.structure.controller(x)
    counts = descent.iterations, descent.evaluations
    history = np.minimum.accumulate(descent.history)
    return Run(first, last, verdict.objective, verdict.stable, stop, history, *counts), verdict
