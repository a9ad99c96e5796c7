"""One start of `tune`: stabilise, and then descend under the limits by the method of multipliers.

BFGS ends on a kink, as where two peaks are equally high, and cannot start from one. So each
further descent begins beside the last one's end.
"""

import math

import numpy as np
from numpy.random import Generator

from ..design.descent import CONVERGED, INADMISSIBLE, ITERATIONS, RUNAWAY, Descent, Goal, Point
from ..kernels.arrays import Floats
from .merit import INSIDE, Merit, Question, Trial

_ITERATIONS = 1000, 500  # of a descent, and more for each parameter
_FARTHEST = 1e9  # times its unit: a parameter beyond this has run away
_BESIDE = 1e-3  # of a parameter: far more than the step of its difference quotient
_MOST_ROUNDS, _MOST_PASSES = 8, 5  # of the multipliers; of all the steps, with a new unit
_FIRST_PENALTY, _STEEPER = 30.0, 8.0  # times the unit; its factor if the gap closes slowly
_CLOSE = 1e-4  # of the limits: an exact penalty closes such a gap at the cost of its square
_EXACT_PENALTIES = 1e1, 1e3, 1e5  # times the largest multiplier, in turn until the limits hold
_SETTLED = 1e-3  # of the unit: if that penalty moves the objective more, the multipliers are stale
_BARRIERS = 1e-2, 1e-4, 1e-6  # times the unit, if the optimum is on the border of stability
_AT_THE_BORDER = 1e-4  # of the lowest abscissa that was met


def _descent(merit: Merit, x: Floats, generator: Generator) -> tuple[Descent, Goal]:
    budget = _ITERATIONS[0] + _ITERATIONS[1] * len(x)
    return Descent(budget, math.inf, generator), Goal(merit, merit.unit, _FARTHEST)


def _restarted(merit: Merit, x: Floats, generator: Generator, target: float = -math.inf) -> Point:
    descent, goal = _descent(merit, x, generator)
    end = descent.restarted(goal._replace(target=target), x)
    merit.at(end.x)
    return end._replace(stop=CONVERGED) if end.stop == ITERATIONS and descent.settled else end


def _near_limits(merit: Merit, x: Floats, generator: Generator) -> tuple[Floats, float]:
    """Descend on the augmented Lagrangian. Give its end, and the largest multiplier."""
    slopes, gap = np.zeros(len(merit.over)), math.inf
    merit.penalty = _FIRST_PENALTY * merit.unit
    for _ in range(_MOST_ROUNDS):
        merit.multipliers, beside = slopes, x * (1 + _BESIDE * generator.normal(size=len(x)))
        descent, goal = _descent(merit, x, generator)
        end = descent.bfgs(goal, beside if merit.at(beside) < math.inf else x)
        merit.at(end.x)
        if end.stop == RUNAWAY and merit.over.max() > INSIDE:  # it has outrun the penalty
            merit.penalty *= _STEEPER**2
            continue
        x, slopes, last = end.x, merit.charge()[1], gap
        gap = abs(merit.over[slopes + merit.multipliers > 0]).max(initial=0.0)
        if gap < _CLOSE or end.stop == RUNAWAY:
            break
        merit.penalty *= _STEEPER if gap > 0.1 * last else 1.0
        merit.penalty = max(merit.penalty, _FIRST_PENALTY * abs(merit.objective))
    merit.multipliers = None
    return x, float(slopes.max())


def _within_limits(merit: Merit, x: Floats, generator: Generator) -> tuple[Point, bool]:
    """Give the end of a descent, and whether exact penalties agreed with the multipliers."""
    if not merit.question.limits:
        return _restarted(merit, x, generator), True
    x, multiplier = _near_limits(merit, x, generator)
    objective = merit.objective
    for factor in _EXACT_PENALTIES:
        merit.penalty = factor * max(multiplier, merit.unit)
        end = _restarted(merit, x, generator)
        if merit.over.max() <= INSIDE:
            return end, abs(merit.objective - objective) <= _SETTLED * merit.unit
        if merit.best.excess and multiplier > _EXACT_PENALTIES[-1] * merit.unit:
            break  # the limits outweigh the objective already
    if merit.best.excess:
        return end, True
    return Point(merit.best.x, math.inf, ITERATIONS), False


def _minimised(merit: Merit, x: Floats, generator: Generator) -> Point:
    """Descend again while the objective's size changes, since all tolerances are shares of it."""
    for _ in range(_MOST_PASSES):
        end, settled = _within_limits(merit, x, generator)
        x, unit = end.x, merit.unit
        merit.at(x)
        merit.unit = max(abs(merit.objective), min(merit.slope(x), unit), _SETTLED * unit)
        if end.stop == RUNAWAY or merit.best.excess or (settled and merit.unit > 0.1 * unit):
            break
    return end if settled else end._replace(stop=ITERATIONS)


def _improved(merit: Merit, x: Floats, generator: Generator) -> str:
    """Minimise the objective from a stable start."""
    merit.stabilising, merit.best = False, Trial(math.inf, math.inf, x)
    if merit.at(x) == math.inf:
        return INADMISSIBLE
    merit.sizes = np.where(merit.bounds != 0, merit.sizes, abs(merit.over - INSIDE))
    merit.sizes[merit.sizes == 0] = 1.0
    merit.unit = max(abs(merit.objective), merit.slope(x) * bool(merit.question.aim)) or 1.0
    stop = _minimised(merit, x, generator).stop
    merit.at(merit.best.x)
    at_border = merit.abscissa > _AT_THE_BORDER * merit.lowest_abscissa
    if merit.question.aim is not None and at_border and stop != RUNAWAY and not merit.best.excess:
        for share in _BARRIERS:
            merit.barrier = share * merit.unit
            x, _, stop = _minimised(merit, x, generator)
    return stop


def search(question: Question, x: Floats, generator: Generator) -> tuple[bool, Trial, str]:
    """Give whether a stable point was found, the best point, and why the search ended."""
    merit, plain = Merit(question), question.aim is None and not question.limits
    if merit.at(x) == math.inf:
        return False, Trial(math.inf, math.inf, x), INADMISSIBLE
    merit.unit = abs(merit.abscissa) or merit.slope(x) or 1.0
    target = -math.inf if plain else 0.0 if merit.abscissa < 0 else -0.1 * merit.unit
    stop = _restarted(merit, x, generator, target).stop
    if (stable := merit.best.objective < 0) and not plain:
        stop = _improved(merit, merit.best.x, generator)
    return stable, merit.best, stop
