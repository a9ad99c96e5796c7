"""The start that uses the model: the best LQR or LQG controller, judged on the true loop.

For a single gain, trying its values costs less than one Riccati equation.
"""

import contextlib
import math
import time
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..model.distributed import as_point_delays
from .norm import Norm
from .objectives import blurred_abscissa, worst_of
from .problem import DesignProblem, Problems, truncated
from .realisation import well_scaled
from .riccati import Weights, controllers
from .surrogate import Surrogate, loop_only, surrogates, with_few_states

_STEP = 2.5  # between the bandwidths that are tried; the descent bridges the rest
_PATIENCE = 3  # steps without a gain that end the walk in one direction
_MOST_STEPS = 40  # in one direction, which covers sixteen decades
_HIGHEST_GAIN = 30.0  # of a single one, in the plant's units; the objective may fall without end
_MOST_PLANTS = 4  # that propose controllers; each proposal is judged on all plants
_SHARES = (0.0, 1e-8, 1e-5, 1e-2)  # of generic weights; z alone may leave a cost singular


class Proposal(NamedTuple):
    """A controller K and its merit: the abscissa until it is stable, then the objective."""

    merit: tuple[bool, float]
    bandwidth: float
    K: Floats | None


_NOTHING = Proposal((True, math.inf), math.nan, None)


def _improves(merit: tuple[bool, float], best: tuple[bool, float]) -> bool:
    return merit < best and (merit[0] < best[0] or merit[1] < best[1] - 0.01 * abs(merit[1]))


class _Contest:
    """Judges the controllers of each tuning, and keeps the best."""

    def __init__(self, problems: Problems, alpha: float, deadline: float) -> None:
        self.problems, self.problem = problems, problems[0]
        self.alpha, self.deadline = alpha, deadline
        self.norm = worst_of(map(Norm, map(truncated, problems))) if alpha < 1 else None
        self.best = _NOTHING

    def _merit(self, K: Floats) -> tuple[bool, float]:
        x = self.problem.structure.parameters(K)
        abscissa, markup = blurred_abscissa(self.problems, x, guard=True)
        if not abscissa < 0 or self.norm is None:
            return not abscissa < 0, abscissa + markup
        return False, self.alpha * abscissa + (1 - self.alpha) * self.norm(x, np.empty(len(x)))

    def _judged(self, K: Floats, bandwidth: float) -> tuple[bool, float]:
        if (merit := self._merit(K)) < self.best.merit:
            self.best = Proposal(merit, bandwidth, K)
        return merit

    def enter(self, model: Surrogate, tuning: Weights) -> tuple[bool, float]:
        """Give the best merit of this tuning."""
        structure, merits = self.problem.structure, [_NOTHING.merit]
        if time.time() < self.deadline:
            with contextlib.suppress(ValueError):  # the model has no controller for these weights
                for K in controllers(model, structure, tuning):
                    K = well_scaled(np.where(structure.free, K, structure.fixed), structure)
                    merits.append(self._judged(K, tuning.bandwidth))
        return min(merits)

    def scan(self, first: float, step: float) -> None:
        """Multiply the only free entry by `step` while that pays."""
        best, idle, highest = _NOTHING.merit, 0, _HIGHEST_GAIN * self.problem.reach
        for k in range(_MOST_STEPS):
            x = first * step**k
            if idle >= _PATIENCE or abs(x) > highest or time.time() >= self.deadline:
                break
            K = self.problem.structure.matrix(np.array([x]))
            merit = self._judged(K, self.problem.frequency)
            best, idle = min(best, merit), 0 if _improves(merit, best) else idle + 1

    def walk(self, model: Surrogate, step: float, bounds: tuple[float, float]) -> None:
        """Move the bandwidth by this factor while it pays, or while no loop has been stable."""
        best, idle, (sure, highest) = _NOTHING.merit, 0, bounds
        for k in range(step > 1, _MOST_STEPS):
            bandwidth = self.problem.frequency * step**k
            if bandwidth > highest or idle >= _PATIENCE:
                break
            merit = self.enter(model, Weights(bandwidth))
            hopeful = merit[0] and best[0] and step < 1 and bandwidth > sure
            idle = 0 if hopeful or _improves(merit, best) else idle + 1
            best = min(best, merit)


def _slowest(model: Surrogate, problem: DesignProblem) -> float:
    """The modulus of the slowest pole that is not an integrator."""
    poles = abs(np.linalg.eigvals(model.A))
    return float(poles[poles > 1e-8 * poles.max()].min(initial=problem.frequency))


def model_start(problems: Problems, alpha: float, deadline: float) -> Proposal:
    """Try a ladder of bandwidths on each rational model, then the weights that w and z give."""
    contest, problem, models = _Contest(problems, alpha, deadline), problems[0], []
    if problem.structure.free.sum() == 1:
        for sign in (1, -1):
            contest.scan(sign, 1 / _STEP)
            contest.scan(sign * _STEP, _STEP)
        if not contest.best.merit[0]:
            return contest.best
    for k in np.linspace(0, len(problems) - 1, min(len(problems), _MOST_PLANTS), dtype=int):
        plant = as_point_delays(problems[k].plant)
        plant = plant if alpha < 1 else loop_only(plant)
        if problems[k].modal:
            plant = with_few_states(plant, problem.frequency, problem.structure.order)
        models += surrogates(plant, problem.structure)
    # The abscissa can fall without end, but no delay lets feedback act faster than this.
    fastest = _STEP * max(problem.frequency, problem.rate * problem.reach)
    highest = math.inf if alpha < 1 else fastest
    for model in models:
        bounds = _slowest(model, problem), highest
        contest.walk(model, 1 / _STEP, bounds)
        contest.walk(model, _STEP, bounds)
    bandwidth = problem.frequency if contest.best.K is None else contest.best.bandwidth
    for model in models if alpha < 1 else ():
        for share in _SHARES:
            contest.enter(model, Weights(bandwidth, share))
    return contest.best
