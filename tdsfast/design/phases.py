"""One start of a design: make it admissible, make it stable, then minimise."""

import math
import time
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..model.modal import reuses_modes
from ..search.descent import Descent, Goal, Iterate
from ..search.stops import BUDGETS, CONVERGED, INADMISSIBLE, ITERATIONS, TARGET
from .model_start import model_start
from .norm import Performance
from .objectives import Radius, blurred_abscissa, guarded, stability_objective, worst_of
from .options import Options
from .problem import DesignProblem, Problems, pose
from .realisation import well_scaled
from .records import Run
from .verdict import Verdict, judge_performance, judge_stability, worst_verdict

_LOSSES = (0.0, 1e-6, 1e-5, 1e-4, 3e-4, 6e-4)  # shares of the objective, offered in turn
_LOST = 0.05  # of an abscissa: with a larger mark-up, not even extended precision may confirm it
_LARGE_LOSSES = (0.01, 0.1, 0.2, 0.3, 0.6)  # offered only while the abscissa is lost in its blur
_MOST_RETREATS = 8  # earlier points that are judged if the best is not stable after all
# In the plant's own units of rate and gain.
_FASTEST = 100.0  # an abscissa further left counts as unbounded
_LARGEST_GAIN = 1e4
_STABLE_ENOUGH = 1e-4  # where an H-infinity design takes over
_LEAST_DECAY = 1e-6  # keeps a pole that w and z do not see off the axis
_STAGE = 0.01  # the tolerances follow the norm, so they are set again when it has fallen this far


class DesignTask(NamedTuple):
    """What to minimise, and for how long. `alpha` is None for `stabilize`."""

    problems: Problems
    options: Options  # as the caller gave them
    alpha: float | None
    max_iterations: int
    deadline: float

    @property
    def problem(self) -> DesignProblem:
        """For the structure and the scales, which all plants share."""
        return self.problems[0]

    @property
    def target(self) -> float:
        target = self.options.target
        return -math.inf if target is None else target


class Start(NamedTuple):
    """Parameters to begin from. If it is `modelled`, they serve only if the model gives none."""

    x: Floats
    generator: np.random.Generator
    modelled: bool = False


def _largest(problem: DesignProblem, x: Floats) -> float:
    return _LARGEST_GAIN * max(problem.reach**2, 0.01 * float(np.linalg.norm(x)))


def _admissible(problems: Problems, descent: Descent, x: Floats) -> Floats:
    """Lower gamma(0) until it is inside the barrier, if there is one."""
    radii = [
        Radius(problem, instant=problem.options.method != "barrier")
        for problem in problems
        if problem.options.method == "barrier" or problem.difference.instant
    ]
    limit = 1 - problems[0].options.w1
    if radii and (radius := worst_of(radii))(x, np.empty(len(x))) >= limit:
        goal = Goal(radius, 1.0, _largest(problems[0], x), target=0.9 * limit)
        x = descent.restarted(goal, x).x
        descent.next_phase()
    return x


def _stability_goal(problems: Problems, x: Floats, target: float) -> Goal:
    problem, objective = problems[0], worst_of(map(stability_objective, problems))
    floor = -_FASTEST * problem.rate * problem.reach
    floor = -math.inf if target > -math.inf else floor
    return Goal(objective, 0.01 * problem.rate, _largest(problem, x), target, floor)


def _polished(task: DesignTask, descent: Descent, goal: Goal, point: Iterate) -> Iterate:
    if task.options.gradient_sampling and point.stop in (CONVERGED, ITERATIONS):
        point = descent.sampled(goal, point)
    return _well_conditioned(task.problems, descent, goal, point)


def _well_conditioned(problems: Problems, descent: Descent, goal: Goal, best: Iterate) -> Iterate:
    """Give up a little of an optimum at which rounding blurs the roots, if that clears them."""
    if best.value == math.inf or time.time() >= descent.deadline:
        return best
    tried, safest = math.nan, (True, math.inf, best)
    for loss in _LOSSES + _LARGE_LOSSES:
        if loss in _LARGE_LOSSES and not (best.value < 0 and safest[0]):
            break
        limit = best.value + loss * abs(best.value)
        limit = min(limit, goal.target) if best.stop == TARGET else limit
        nearby = [place for place in descent.trail if best.value < place[0] <= limit]
        value, x = max(nearby, key=lambda place: place[0], default=(best.value, best.x))
        if value != tried:
            (abscissa, markup), tried = blurred_abscissa(problems, x), value
            point, counted = Iterate(x, value, best.stop), abscissa < math.inf
            if counted and not markup:
                return point
            if counted and (rank := (markup > _LOST * abs(abscissa), value + markup)) < safest[:2]:
                safest = *rank, point
    return safest[2]


def _lower_abscissa(task: DesignTask, descent: Descent, x: Floats, tuned: bool) -> Iterate:
    problems = task.problems
    if task.alpha is not None:
        strong = task.options._replace(method="strong")
        problems = tuple(problem._replace(options=strong) for problem in problems)
    goal = _stability_goal(problems, x, task.target)
    return _polished(task, descent, goal, descent.restarted(goal, x, tuned))


def _decay(problems: Problems, x: Floats) -> float:
    return -blurred_abscissa(problems, x, guard=True)[0]


def _norm_goal(task: DesignTask, alpha: float, x: Floats, largest: float) -> tuple[Goal, float]:
    """The goal, with tolerances that suit x, and the value at which they no longer do."""
    problem, decay = task.problem, _decay(task.problems, x)
    limit = -min(_LEAST_DECAY * problem.rate, 0.01 * decay)
    parts = [(Performance(each, alpha, limit), each) for each in task.problems]
    norm = worst_of(performance.norm for performance, _ in parts)(x, np.empty(len(x)))
    share, rest = (1 - alpha) * norm, 0.01 * alpha * problem.rate
    floor = -_FASTEST * problem.rate * problem.reach * alpha if alpha else -math.inf
    stale = _STAGE * share - alpha * decay if _STAGE * share > rest else -math.inf
    objective = worst_of(guarded(*part, 0.1 * norm) for part in parts)
    return Goal(objective, 1e-6 * share + rest, largest, task.target, floor), stale


def _lower_norm(
    task: DesignTask, alpha: float, descent: Descent, x: Floats, tuned: bool
) -> Iterate:
    problem, problems = task.problem, task.problems
    if not _decay(problems, x) > 0:
        goal = _stability_goal(problems, x, -_STABLE_ENOUGH * problem.rate)
        x, _, stop = descent.restarted(goal, x, tuned)
        if not _decay(problems, x) > 0:
            return Iterate(x, math.inf, stop if stop in BUDGETS else INADMISSIBLE)
    descent.next_phase()
    largest = _largest(problem, x)
    while True:
        goal, stale = _norm_goal(task, alpha, x, largest)
        point = descent.restarted(goal._replace(target=max(goal.target, stale)), x, tuned)
        if point.stop != TARGET or point.value <= goal.target:
            return _polished(task, descent, goal, point)
        x, tuned = point.x, True


def _from_model(task: DesignTask, x: Floats) -> tuple[DesignTask, Floats, bool]:
    """The model's start and the task in its units, or else these; and whether it is the model's."""
    problem, alpha = task.problem, 1.0 if task.alpha is None else task.alpha
    _, bandwidth, K = model_start(task.problems, alpha, task.deadline)
    if K is None:
        return task, x, False
    if bandwidth == problem.frequency and alpha == 1:
        return task, problem.structure.parameters(K), True
    posed = pose(tuple(each.plant for each in task.problems), task.options, bandwidth)
    if alpha == 1:  # the plant alone says when an abscissa has run away
        posed = tuple(each._replace(rate=problem.rate, reach=problem.reach) for each in posed)
    return task._replace(problems=posed), posed[0].structure.parameters(K), True


def _search(task: DesignTask, descent: Descent, start: Floats, tuned: bool) -> Iterate:
    x = _admissible(task.problems, descent, start)
    if task.alpha is None or task.alpha == 1:
        return _lower_abscissa(task, descent, x, tuned)
    return _lower_norm(task, task.alpha, descent, x, tuned)


def _judged(task: DesignTask, point: Iterate) -> Verdict:
    def judge(problem: DesignProblem) -> Verdict:
        if task.alpha is None:
            return judge_stability(problem, point.x, problem.options.method == "strong")
        return judge_performance(problem, point.x, task.alpha)

    if point.stop == INADMISSIBLE and not any(each.difference.neutral for each in task.problems):
        return Verdict(math.inf, False, 0.0)
    return worst_verdict(list(map(judge, task.problems)))


def _confirmed(task: DesignTask, descent: Descent, best: Iterate) -> tuple[Iterate, Verdict]:
    """Judge the end of a search. If rounding has spoilt its huge gains, take an earlier point."""
    structure, unstable = task.problem.structure, 0.0 if task.alpha in (None, 1) else math.inf
    earlier = sorted((p for p in descent.trail if best.value < p[0] < unstable), key=lambda p: p[0])
    outcomes = []
    for value, x in [(best.value, best.x), *earlier[:: 1 + len(earlier) // _MOST_RETREATS]]:
        if structure.order and descent.iterations:
            x = structure.parameters(well_scaled(structure.matrix(x), structure))
        outcomes.append((point := Iterate(x, value, best.stop), _judged(task, point)))
        if outcomes[-1][1].stable:
            return outcomes[-1]
        if time.time() >= descent.deadline:
            break
    return outcomes[0]


@reuses_modes
def run_start(task: DesignTask, start: Start) -> tuple[Run, Verdict]:
    """Design from this start. An error only ends this start."""
    descent, x, tuned = Descent(task.max_iterations, task.deadline, start.generator), start.x, False
    try:
        with np.errstate(all="ignore"):
            if start.modelled:
                task, x, tuned = _from_model(task, x)
            point, verdict = _confirmed(task, descent, _search(task, descent, x, tuned))
            verdict = verdict._replace(settled=descent.settled)
    except (ArithmeticError, ValueError, RuntimeError) as error:
        point = Iterate(x, math.inf, f"failed: {error!r}")
        verdict = Verdict(math.inf, False, math.nan)
    first, last = map(task.problem.structure.controller, (x, point.x))
    record = np.minimum.accumulate(descent.history), descent.iterations, descent.evaluations
    return Run(first, last, verdict.objective, verdict.stable, point.stop, *record), verdict
