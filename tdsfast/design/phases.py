"""One start of a design: make it admissible, make it stable, then minimise."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats
from .descent import INADMISSIBLE, Descent, Goal, Point
from .norm import Performance
from .objectives import Abscissa, Radius, guarded, stability_objective
from .problem import Problem
from .records import Run
from .verdict import Verdict, judge_performance, judge_stability

_PATIENCE = 3  # restarts in a row that may fail
# The rest is in the plant's own units of rate and gain.
_FASTEST = 100.0  # an abscissa further left counts as unbounded
_LARGEST_GAIN = 1e4
_STABLE_ENOUGH = 0.01  # where an H-infinity design takes over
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
            x = descent.restarted(goal, x, _PATIENCE).x
            descent.history.clear()
    return x


def _stability_goal(problem: Problem, x: Floats, target: float) -> Goal:
    floor = -_FASTEST * problem.rate * problem.reach
    floor = -math.inf if target > -math.inf else floor
    unit = 0.01 * problem.rate
    return Goal(stability_objective(problem), unit, _largest(problem, x), target, floor)


def _minimise(task: Task, descent: Descent, goal: Goal, x: Floats) -> Point:
    point = descent.restarted(goal, x, _PATIENCE)
    if task.gradient_sampling and point.stop in ("converged", "max_iterations"):
        point = descent.sampled(goal, point)
    return point


def _lower_norm(task: Task, alpha: float, descent: Descent, x: Floats) -> Point:
    problem, gradient = task.problem, np.empty(len(x))
    abscissa = guarded(Abscissa(problem), problem, 0.0)
    if not abscissa(x, gradient, math.inf) < 0:
        goal = _stability_goal(problem, x, -_STABLE_ENOUGH * problem.rate)
        x = descent.restarted(goal, x, _PATIENCE).x
    decay = -abscissa(x, gradient, math.inf)
    if not decay > 0:
        return Point(x, math.inf, INADMISSIBLE)
    descent.history.clear()
    objective = Performance(problem, alpha, -min(_LEAST_DECAY * problem.rate, 0.5 * decay))
    norm = objective.norm(x, gradient)
    unit = 1e-6 * (1 - alpha) * norm + 0.01 * alpha * problem.rate
    # Without the abscissa in it, the objective only comes near 0 if the norm can vanish.
    floor = -_FASTEST * problem.rate * problem.reach * alpha if alpha else -math.inf
    goal = Goal(
        guarded(objective, problem, 0.1 * norm), unit, _largest(problem, x), task.target, floor
    )
    return _minimise(task, descent, goal, x)


def run_start(
    task: Task, start: Floats | None, seed: np.random.SeedSequence
) -> tuple[Run, Verdict]:
    """Design from these parameters, or from random ones. An error only ends this start."""
    problem, alpha, generator = task.problem, task.alpha, np.random.default_rng(seed)
    x = start = problem.structure.random_start(generator) if start is None else start
    descent = Descent(task.max_iterations, task.deadline, generator)
    try:
        with np.errstate(all="ignore"):
            x = _admissible(problem, descent, x)
            if alpha is None or alpha == 1:
                posed = problem if alpha is None else problem._replace(method="strong")
                x, _, stop = _minimise(task, descent, _stability_goal(posed, x, task.target), x)
            else:
                x, _, stop = _lower_norm(task, alpha, descent, x)
            if alpha is None:
                verdict = judge_stability(problem, x, problem.method == "strong")
            else:
                verdict = judge_performance(problem, x, alpha)
    except (ArithmeticError, ValueError, RuntimeError) as error:
        verdict, stop = Verdict(math.inf, False, math.nan), f"failed: {error!r}"
    first, last = problem.structure.controller(start), problem.structure.controller(x)
    counts = descent.iterations, descent.evaluations
    history = np.array(descent.history)
    return Run(first, last, verdict.objective, verdict.stable, stop, history, *counts), verdict
