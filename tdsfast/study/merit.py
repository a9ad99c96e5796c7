"""What `tune` minimises, as a function of scaled parameters, with its gradient.

Bounds are exact penalties, which BFGS handles like any kink. Limits are curved, and BFGS crawls
along a curved kink. So they enter as an augmented Lagrangian, and as kinks only at the end.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import TdsWarning, UnconfirmedWarning, silence, unconfirmed_raises
from ..kernels.arrays import Floats
from ..kernels.roots.null_vectors import null_vectors
from ..model.evaluation import characteristic_matrix
from ..model.records import System, dynamics
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import right_edge
from ..sweep.points import as_number
from .model import built, name_point

_STEP = 3e-8  # of a parameter, for difference quotients
INSIDE = 1e-6  # of a limit: the search aims so far below it, and so ends within it
_NO_ROOTS = -1e100

Quantity = Callable[[Any], Any] | str  # of a system, or the name of a parameter


class Question(NamedTuple):
    """The arguments of `tune`. A vector x stands for the parameters ``x * units``."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    units: Floats
    low: Floats
    high: Floats
    aim: Quantity | None  # None is the abscissa
    sign: float  # -1 to maximise
    limits: tuple[tuple[Quantity, float], ...]

    def point(self, x: Floats) -> dict[str, float]:
        return dict(
            zip(self.names, (x * self.units).clip(self.low, self.high).tolist(), strict=True)
        )

    def measure(self, system: Any, point: dict[str, float]) -> Floats:
        """The aim, unless it is the abscissa, and then the quantity of each limit."""
        quantities = [self.aim, *(quantity for quantity, _ in self.limits)]
        try:
            return np.array(
                [
                    0.0 if q is None else point[q] if isinstance(q, str) else as_number(q(system))
                    for q in quantities
                ]
            )
        except UnconfirmedWarning:
            raise
        except Exception as error:
            name_point(error, point)
            raise


class Trial(NamedTuple):
    """The best point so far: by the excess over the limits, and then by the objective."""

    excess: float
    objective: float
    x: Floats


class Merit:
    """An `Objective`. Until `stabilising` is switched off, it is the abscissa alone."""

    def __init__(self, question: Question) -> None:
        self.question, self.stabilising, self.root = question, True, complex(math.nan)
        self.unit = 1.0  # of the objective
        self.penalty, self.barrier = 0.0, 0.0  # the weights of excess, and of -log(-abscissa)
        self.bounds = np.array([bound for _, bound in question.limits])
        self.multipliers: Floats | None = None  # of the limits; without them the penalty is exact
        self.over = np.zeros(len(self.bounds))  # at the last point, against the aim inside each
        self.sizes = np.where(self.bounds != 0, abs(self.bounds), 1.0)
        self.best = Trial(math.inf, math.inf, np.zeros(0))
        self.abscissa = self.objective = math.inf  # at the last point
        self.lowest_abscissa = math.inf

    def charge(self) -> tuple[float, Floats]:
        """What the limits add at the last point, and its derivative by each `over`."""
        weight = self.penalty
        if self.multipliers is None:
            return weight * float(self.over.clip(0).sum()), np.where(self.over > 0, weight, 0.0)
        slopes = (self.multipliers + weight * self.over).clip(0)
        return float(slopes @ slopes) / (2 * weight), slopes

    def _edge(self, system: Any) -> complex:
        guesses = np.array([self.root]) if abs(self.root) < math.inf else NO_GUESSES
        root, error, trouble = right_edge(system, guesses=guesses)
        return complex(max(root.real + (error if trouble else 0.0), _NO_ROOTS), root.imag)

    def _measure(self, system: Any, x: Floats) -> Floats:
        try:
            with unconfirmed_raises(), silence(True, _Notes):
                return self.question.measure(system, self.question.point(x))
        except UnconfirmedWarning:
            return np.full(len(self.bounds) + 1, math.inf)

    def _root_slope(self, system: Any, root: complex) -> Callable[[Any], float]:
        """A function that gives how far the abscissa has moved in a system close to this one."""
        if not (isinstance(system, System) and abs(root) < -_NO_ROOTS):
            return lambda other: self._edge(other).real - root.real
        left, right = null_vectors(dynamics(system), root)
        delta = characteristic_matrix(system, root)[0]

        def moved(other: System) -> float:
            if len(other.E) != len(system.E):
                return self._edge(other).real - root.real
            return float(-(left @ (characteristic_matrix(other, root)[0] - delta) @ right).real)

        return moved

    def _gradient(
        self, x: Floats, system: Any, values: Floats, weights: Floats, lean: float
    ) -> Floats:
        """Of ``weights @ values + lean * abscissa``. Steps stay within the bounds."""
        question, gradient = self.question, np.zeros(len(x))
        moved = self._root_slope(system, self.root) if lean else lambda _: 0.0
        for k, unit in enumerate(np.eye(len(x))):
            size = _STEP * max(abs(x[k]), 1e-3)
            for step in (size, -size):
                beside = x + step * unit
                if not question.low[k] <= beside[k] * question.units[k] <= question.high[k]:
                    continue
                if (other := built(question.build, question.point(beside))) is None:
                    continue
                change = lean * moved(other)
                if weights.any() and self.abscissa + moved(other) < 0:
                    change += float(weights @ (self._measure(other, beside) - values))
                if abs(change) < math.inf:
                    gradient[k] = change / step
                    break
        return gradient

    def at(self, x: Floats) -> float:
        """The value alone."""
        return self(x, np.zeros(len(x)), -math.inf)

    def slope(self, x: Floats) -> float:
        """How much the objective alone changes with a parameter, for a step of its own size."""
        plain, gradient = copy.copy(self), np.zeros(len(x))
        plain.penalty, plain.barrier, plain.multipliers = 0.0, 0.0, None
        plain(x, gradient)
        return float(abs(gradient * np.where(x != 0, x, 1.0)).max())

    @np.errstate(invalid="ignore", over="ignore")
    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        question = self.question
        inside = (x * question.units).clip(question.low, question.high) / question.units
        outside = np.where(abs(x - inside) > 1e-15 * abs(x), x - inside, 0.0)
        if (system := built(question.build, question.point(inside))) is None:
            return math.inf
        root = self._edge(system)
        if root.real == math.inf or not (self.stabilising or root.real < 0):
            return math.inf
        self.root, self.abscissa = root, root.real
        self.lowest_abscissa = min(self.lowest_abscissa, root.real)
        values, weights = np.zeros((2, len(self.bounds) + 1))
        value, lean, excess = root.real, 1.0, 0.0
        if not self.stabilising:
            values = self._measure(system, inside)
            if not np.isfinite(values).all():
                return math.inf
            if question.aim is not None:
                value, lean, weights[0] = question.sign * values[0], 0.0, question.sign
            over = (values[1:] - self.bounds) / self.sizes
            excess = float(over.clip(0).sum())
        self.objective = value
        if (excess, value) < self.best[:2]:
            self.best = Trial(excess, value, inside)
        if not self.stabilising:
            self.over = over + INSIDE
            cost, slopes = self.charge()
            value, weights[1:] = value + cost, slopes / self.sizes
            value -= self.barrier * math.log(-root.real)
            lean -= self.barrier / root.real
        value += self.unit * abs(outside).sum()
        if value < ceiling:
            slopes = self._gradient(inside, system, values, weights, lean)
            gradient[:] = np.where(outside, self.unit * np.sign(outside), slopes)
        return float(value)


class _OnlyNotes(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return not issubclass(category, UnconfirmedWarning)


class _Notes(TdsWarning, metaclass=_OnlyNotes):
    """Every warning of tdsfast that leaves a result confirmed. The last point repeats them."""
