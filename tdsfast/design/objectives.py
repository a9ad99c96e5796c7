"""The functions that a design minimises, with their gradients.

Each is an `Objective`. Without `count`, only the roots met so far are followed. An objective keeps
work space and warm starts, so every start has its own.
"""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.design.affine_loop import assemble, root_gradient
from ..kernels.design.root_tracking import adopt, follow
from ..kernels.roots.status import DONE, IMPRECISE, SPENT_OUT, UNSUITED
from ..kernels.roots.system_abscissa import EXPANDED, INVERTED, strong_abscissa
from ..model.record import frozen
from ..model.records import new_system
from ..search.descent import Objective
from ..stability.fallbacks import find_rightmost
from .modal_plant import ModalAbscissa
from .problem import DesignProblem, Problems

_LEFTMOST = -1e6  # times the rate: the abscissa of a loop that has no roots
_DISTRUST = 10.0  # times its blur: what an abscissa is marked up by when loops are compared


class Abscissa:
    """The strong spectral abscissa, or that of the exact delays."""

    def __init__(self, problem: DesignProblem, strong: bool = True) -> None:
        self.difference, self.rate, self.strong = problem.difference, problem.rate, strong
        self.problem, self.modal = problem, problem.modal and ModalAbscissa(problem.modal)
        self.blur = 0.0  # the error of the last count, if its root was ill-conditioned
        self.prepared = False

    def _prepare(self) -> None:
        """Set up the full matrices, which a plant in modal form seldom needs."""
        problem, self.prepared = self.problem, True
        self.loop = loop = problem.loop.dynamics()
        self.terms = loop.base.copy()
        A = self.terms.view()
        A.flags.writeable = False  # the engine is compiled for read-only arrays
        self.system = (
            frozen(loop.E),
            frozen(loop.H),
            frozen(loop.hH),
            A,
            frozen(loop.h),
            frozen(loop.distributed),
        )
        # At an optimum, about one root or pair for each parameter shares the abscissa.
        self.roots = np.full(2 * int(problem.structure.free.sum()) + 8, complex(math.nan))
        self.z = np.zeros(len(loop.h), complex)
        self.phases: list[Floats] = []
        self.form = EXPANDED

    def _counted(self, guess: complex) -> tuple[complex, float]:
        """The rightmost root or chain and its error; at inf if it cannot be found."""
        guesses = np.array([guess])
        status, root, error = strong_abscissa(*self.system, guesses, self.form, False)
        wild = status == SPENT_OUT and self.form == EXPANDED
        if status in (UNSUITED, SPENT_OUT) and self.form == EXPANDED:
            status, root, error = strong_abscissa(*self.system, guesses, INVERTED, False)
            self.form = INVERTED if status == DONE else EXPANDED
        self.blur = error if status == IMPRECISE else 0.0
        if status in (DONE, IMPRECISE) and (self.strong or root.imag < math.inf):
            return root, error
        if wild and status == SPENT_OUT:  # these gains are too wild to be worth more work
            return complex(math.inf), 0.0
        fields = dict(zip(("E", "H", "hH", "A", "hA", "distributed"), self.system, strict=True))
        try:
            loop = new_system(fields, len(self.loop.E))
            root, error, trouble = find_rightmost(loop, strong=self.strong, guesses=guesses)
        except ValueError:  # these gains make the loop ill-posed
            return complex(math.inf), 0.0
        self.blur = error if trouble else 0.0
        return (root, error) if error < math.inf else (complex(math.inf), 0.0)

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        if self.modal and (value := self.modal(x, gradient, ceiling)) is not None:
            self.blur = self.modal.blur
            return value
        if not self.prepared:
            self._prepare()
        loop, difference = self.loop, self.difference
        assemble(loop.base, loop.where, loop.values, x, self.terms)
        root, complete = follow(self.system, self.roots, self.rate, ceiling)
        if root.real >= ceiling:
            return math.inf
        chain, slope = -math.inf, gradient
        if self.strong and difference.delays:
            chain, slope = difference.abscissa(x, root.real, self.phases, count)
            if chain >= ceiling:
                return math.inf
        if count or not complete or max(root.real, chain) == -math.inf:
            found, error = self._counted(root)
            if found.real >= ceiling and not cmath.isfinite(found):
                return math.inf
            if found.real > root.real + 8 * error + 1e-12 * (abs(found.real) + self.rate):
                if found.imag < math.inf:
                    adopt(self.roots, found)
                if found.imag < math.inf or chain == -math.inf:
                    root = found
        if chain > root.real:
            gradient[:] = slope
            return chain
        if root.real == -math.inf:
            gradient[:] = 0.0
            return _LEFTMOST * self.rate
        if root.imag < math.inf:
            root_gradient(self.system, loop.where, loop.values, root, self.z, gradient)
        else:
            gradient[:] = difference.exact_gradient(x, root.real)
        return root.real


class Radius:
    """gamma(0), or the part of it that has no delay but the vanishing one."""

    def __init__(self, problem: DesignProblem, instant: bool) -> None:
        self.difference, self.instant = problem.difference, instant
        self.phases: list[Floats] = []

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        value, gradient[:] = self.difference.radius(x, self.phases, count, self.instant)
        return value


class Barrier:
    """``objective - weight log(limit - radius)``."""

    def __init__(self, objective: Objective, radius: Radius, limit: float, weight: float) -> None:
        self.objective, self.radius, self.limit, self.weight = objective, radius, limit, weight

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        slope = np.empty(len(x))
        slack = self.limit - self.radius(x, slope, count=count)
        if not slack > 0:
            return math.inf
        penalty = -self.weight * math.log(slack)
        value = self.objective(x, gradient, ceiling - penalty, count) + penalty
        if value < ceiling:
            gradient += self.weight / slack * slope
        return value


def worst_of(objectives: Iterable[Objective]) -> Objective:
    """The largest of the plants' objectives. BFGS takes its kinks like those of an abscissa."""
    first, *others = objectives

    def worst(x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True) -> float:
        largest, slope = first(x, gradient, ceiling, count), np.empty(len(x))
        for objective in others:
            if not largest < ceiling:
                break
            if not (value := objective(x, slope, ceiling, count)) <= largest:
                largest, gradient[:] = value, slope
        return largest

    return worst if others else first


def guarded(objective: Objective, problem: DesignProblem, unit: float) -> Objective:
    """Add a barrier where only it keeps gamma(0) clear of 1. `unit` is the objective's."""
    if not problem.difference.instant:
        return objective
    w1, w2 = problem.options.w1, problem.options.w2
    return Barrier(objective, Radius(problem, True), 1 - w1, 0.1 * w2 * unit)


def blurred_abscissa(problems: Problems, x: Floats, guard: bool = False) -> tuple[float, float]:
    """The worst abscissa, counted afresh, and its mark-up for the blur of the roots."""
    values, marked = [], []
    for problem in problems:
        roots = Abscissa(problem)
        values.append((guarded(roots, problem, 0.0) if guard else roots)(x, np.empty(len(x))))
        marked.append(_DISTRUST * roots.blur)
    value = max(values)
    if not all(each < math.inf for each in values):
        return math.inf, 0.0
    return value, max(own - value + blur for own, blur in zip(values, marked, strict=True))


def stability_objective(problem: DesignProblem) -> Objective:
    options = problem.options
    if options.method == "barrier":
        return Barrier(Abscissa(problem, False), Radius(problem, False), 1 - options.w1, options.w2)
    return guarded(Abscissa(problem), problem, problem.rate)
