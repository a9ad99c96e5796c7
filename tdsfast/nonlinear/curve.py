"""The equilibria of a model with one parameter, as a curve in ``y = (state, parameter)``.

A point of the curve is fixed by one more equation: that it lies in a given plane (Keller, 1977).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.rounding import EPS
from .differences import difference_jacobian, irregular
from .dual import exact_jacobian
from .newton import newton, only_underflows, solver
from .vector_field import Slopes, VectorField

_DECADE = 4.0  # times the parameter: its largest unit, on an axis of one sign
_FEW_STATES = 40  # with more, the power method is quicker than all eigenvalues
_POWER_STEPS = 8
_PROBE = 1e-12  # relative: a move that changes all rounding, and shows no bend
_BLURRED = 1e-3  # a relative change by rounding, from which a point is as good as singular
_NARROWEST = 1e-9  # of a step: a steep part that is narrower still is a jump of f
_MOST_SPOTS = 100  # in a step: enough to halve so far, and a limit where f is noisy
_STEEP = 0.1  # a contrast of the slopes by the state with both ends of an arc; a fold has 1


class Point(NamedTuple):
    y: Floats
    tangent: Floats  # of any length, in the direction of travel
    slopes: Slopes  # by the state
    column: Floats  # the slopes by the parameter
    noise: Floats  # how far rounding may have moved y
    kind: str = ""  # "fold" or "branch point"; a "corner" is one of f at which the curve turns back


def _bordered(matrix: Any, column: Floats, row: Floats) -> Any:
    if isinstance(matrix, np.ndarray):
        whole = np.empty((len(row), len(row)))
        whole[:-1, :-1], whole[:-1, -1], whole[-1] = matrix, column, row
        return whole
    from scipy.sparse import csr_array, hstack, vstack

    return vstack([hstack([matrix, csr_array(column[:, None])]), csr_array(row[None])], "csr")


def matrix_at(point: Point, plane: Floats) -> Any:
    """The Jacobian of the rates and of the equation of a plane."""
    return _bordered(point.slopes.total, point.column, plane)


def contrast(first: Any, second: Any) -> complex:
    """The largest eigenvalue of ``(second + first)^-1 (second - first)``, which no units change.

    Below 1 in size, no matrix on the line between the two is singular.
    """
    if (solve := solver(first + second)) is None:
        return math.inf
    change = second - first
    if isinstance(change, np.ndarray) and len(change) <= _FEW_STATES:
        if not np.isfinite(ratio := solve(change)).all():
            return math.inf
        return complex(max(np.linalg.eigvals(ratio).tolist(), key=abs))
    vector, growth = irregular(change.shape[0]), []
    for _ in range(_POWER_STEPS):
        before, vector = vector, solve(change @ vector)
        growth.append(float(abs(vector).max()))
        if not 0 < growth[-1] < math.inf:
            return math.inf if growth[-1] else 0.0
        vector = vector / growth[-1]
    return math.copysign(math.sqrt(growth[-1] * growth[-2]), before @ vector)


class Curve:
    """``f(x, x, ..., parameter) = 0``. Call it with NumPy's warnings off."""

    def __init__(self, field_at: Callable[[Any], VectorField], low: float, high: float) -> None:
        self.field_at, self.low, self.high = field_at, low, high
        self._last: tuple[bytes, Any] = b"", None

    def unit(self, value: float) -> float:
        """The size of the parameter."""
        span = self.high - self.low
        if self.low <= 0 <= self.high:
            return span
        return min(span, _DECADE * max(abs(value), min(abs(self.low), abs(self.high))))

    def rates(self, y: Floats) -> Floats:
        return self.field_at(y.item(-1)).rates(y[:-1])

    def _column(self, y: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """The slopes by the parameter, and their errors. They steer, but decide no result."""
        x = y[:-1]
        exact = exact_jacobian(lambda dual: self.field_at(dual[0]).call(x), y[-1:], rates)
        if exact is not None:
            return exact[:, 0], 4 * EPS * abs(exact[:, 0])
        found = difference_jacobian(lambda at: self.field_at(at.item()).rates(x), y[-1:], rates)
        return found.slopes[:, 0], found.errors[:, 0]

    def derivatives(self, y: Floats, rates: Floats) -> tuple[Slopes, Floats, Floats]:
        if (key := y.tobytes()) != self._last[0]:
            slopes = self.field_at(y.item(-1)).slopes(y[:-1], rates)
            self._last = key, (slopes, *self._column(y, rates))
        return self._last[1]

    def point(self, y: Floats, plane: Floats) -> Point | None:
        """The point at y, which may be off the curve, with ``plane @ tangent == 1``."""
        if not np.isfinite(rates := self.rates(y)).all():
            return None
        try:
            slopes, column, errors = self.derivatives(y, rates)
        except (ArithmeticError, ValueError):  # the user's jacobian, outside its domain
            return None
        if (solve := solver(matrix := _bordered(slopes.total, column, plane))) is None:
            return None

        def effect(causes: Floats) -> Floats:
            signs = irregular(len(rates)), irregular(len(rates), 1)
            return np.maximum(*(abs(solve(np.append(causes * each, 0.0))) for each in signs))

        last = np.append(np.zeros(len(rates)), 1.0)
        tangent = solve(last)
        tangent += (refinement := solve(last - matrix @ tangent))
        doubts = 4 * EPS * (slopes.sizes @ abs(tangent[:-1])) + errors * abs(tangent[-1])
        if slopes.errors is not None:
            doubts += slopes.errors.sum(axis=0) @ abs(tangent[:-1])
        # What only rounding moves must not steer: nothing tells how small its unit is.
        still = abs(tangent) <= 4 * (effect(doubts) + abs(refinement))
        still[-1] = False
        if abs(plane[still] @ tangent[still]) < _BLURRED:
            tangent[still] = 0.0
        # Terms that cancel inside f show only in how ragged it is.
        moves = (_PROBE * y * irregular(len(y), salt) for salt in range(2, 6))
        misses = [self.rates(y + move) - rates - (matrix @ move)[:-1] for move in moves]
        rounding = 4 * EPS * (slopes.sizes @ abs(y[:-1]) + abs(column * y[-1]))
        rounding += 2 * np.fmax.reduce(np.abs(misses), initial=0.0)
        noise = effect(rounding + abs(rates)) + 2 * EPS * abs(y)
        known = np.isfinite(tangent + noise).all()
        return Point(y, tangent, slopes, column, noise) if known else None

    def settled(
        self, y: Floats, plane: Floats, sizes: Floats, fixed: bool = False
    ) -> Floats | None:
        """Where Newton's method ends, from y within its plane, or at its parameter if `fixed`."""
        field, count = self.field_at(y.item(-1)), len(y) - fixed
        equations: Any = field if fixed else Section(self, plane, y)
        if not np.isfinite(rates := equations.rates(y[:count])).all():
            return None
        try:
            end, slopes, solved = newton(equations, y[:count], rates, sizes[:count])
        except (ArithmeticError, ValueError):
            return None
        if not solved or (
            not slopes.sizes.sum(axis=1).all() and only_underflows(equations, end, slopes)
        ):
            return None
        return np.append(end, y[count:])

    def corrected(
        self, y: Floats, plane: Floats, sizes: Floats, fixed: bool = False
    ) -> Point | None:
        end = self.settled(y, plane, sizes, fixed)
        return None if end is None else self.point(end, plane)

    def beside(self, point: Point, y: Floats) -> Point:
        """A singular point at y, which takes its tangent from a point close by."""
        if not np.isfinite(rates := self.rates(y)).all():
            raise LostError
        return point._replace(y=y, slopes=self.field_at(y.item(-1)).slopes(y[:-1], rates), kind="")

    def is_blurred(self, point: Point, plane: Floats, turns: bool = True) -> bool:
        """Whether rounding shows in the Jacobian, or in how fast the parameter moves, if `turns`.

        That is so next to a point where branches cross.
        """
        there = self.point(point.y + point.noise * irregular(len(plane)), plane)
        if there is None:
            return False
        slopes, signs = there.slopes, irregular(len(plane) - 1)
        errors = 8 * EPS * slopes.sizes
        errors = errors if slopes.errors is None else errors + slopes.errors.sum(axis=0)
        moved = _bordered(slopes.total + errors * abs(signs), there.column, plane)
        speed = point.tangent[-1] / (plane @ point.tangent)
        if turns and abs(there.tangent[-1] - speed) > _BLURRED * abs(speed):
            return True
        return abs(contrast(matrix_at(point, plane), moved)) > _BLURRED


class Section(NamedTuple):
    """The equations of the point at which the curve meets the plane through `origin`."""

    curve: Curve
    plane: Floats
    origin: Floats

    def rates(self, x: Floats) -> Floats:
        return np.append(self.curve.rates(x), self.plane @ (x - self.origin))

    def slopes(self, x: Floats, rates: Floats) -> Slopes:
        own, column, _ = self.curve.derivatives(x, rates[:-1])
        total = _bordered(own.total, column, self.plane)
        return Slopes(rates, None, total, _bordered(own.sizes, abs(column), abs(self.plane)))


def cubic(a: Point, b: Point, plane: Floats, share: float) -> Floats:
    """Hermite's cubic through two points, at a share of the way across their planes."""
    way = b.y - a.y
    first, last = (end.tangent * (plane @ way / (plane @ end.tangent)) - way for end in (a, b))
    return a.y + share * (way + (1 - share) * ((1 - share) * first - share * last))


class Arc(NamedTuple):
    """The curve between two points. Its places are shares of the way across their planes."""

    curve: Curve
    a: Point
    b: Point
    plane: Floats
    sizes: Floats  # typical ones of y
    smooth: bool = True  # else it is a short one past a corner or another branch

    def velocity(self, end: Point) -> Floats:
        return end.tangent * (self.plane @ (self.b.y - self.a.y) / (self.plane @ end.tangent))

    def share(self, y: Floats) -> float:
        return float(self.plane @ (y - self.a.y) / (self.plane @ (self.b.y - self.a.y)))

    def guess(self, share: float) -> Floats:
        if not self.plane @ self.a.tangent > 0:  # it turns back at a corner
            return self.a.y + share * (self.b.y - self.a.y)
        return cubic(self.a, self.b, self.plane, share)

    def at(self, share: float) -> Point:
        if share in (0, 1):
            return self.b if share else self.a
        if not self.smooth:  # Newton's method could not be trusted
            return self.curve.beside(self.a, self.guess(share))
        if (point := self.curve.corrected(self.guess(share), self.plane, self.sizes)) is None:
            raise LostError
        return point

    def cut(self, point: Point) -> tuple["Arc", "Arc"]:
        return self._replace(b=point), self._replace(a=point)

    def where(self, measure: Callable[[Point, float], float]) -> Point:
        """The point at which a measure of it and of its share changes sign (Brent, 1973)."""
        from scipy.optimize import brentq

        at, way = functools.cache(self.at), abs(self.plane @ (self.b.y - self.a.y))
        least = max(1e-12, abs(self.plane) @ self.a.noise / way)
        return at(brentq(lambda s: measure(at(s), s), 0, 1, xtol=least, disp=False))


class _Spot(NamedTuple):
    """A place on the chord of an arc."""

    share: float
    slopes: Slopes
    change: Floats  # of the rates, for the whole chord


def hides_a_steep_part(arc: Arc, least: Floats) -> bool:
    """Whether f has other slopes somewhere between the ends, which shift y by more than `least`.

    Along the chord, the slopes must add up to the change of the rates. Where Simpson's rule misses
    that, halving leads to the cause, however narrow it is (Kuncir, 1962).
    """
    curve, a, b, plane = arc[:4]
    way, solve = b.y - a.y, solver(matrix_at(a, plane))

    def spot(share: float, slopes: Slopes, column: Floats) -> _Spot:
        return _Spot(share, slopes, slopes.total @ way[:-1] + column * way[-1])

    parts = [(0.0, spot(0.0, a.slopes, a.column), spot(1.0, b.slopes, b.column))]
    for count in range(_MOST_SPOTS):
        if not (parts and solve):
            break
        before, first, last = parts.pop()
        share, width = (first.share + last.share) / 2, last.share - first.share
        if (
            width < _NARROWEST
            or not np.isfinite(rates := curve.rates(y := a.y + share * way)).all()
        ):
            continue
        try:
            middle = spot(share, *curve.derivatives(y, rates)[:2])
        except (ArithmeticError, ValueError):  # as in `Curve.point`
            continue
        if count and all(
            abs(contrast(end.slopes.total, middle.slopes.total)) > _STEEP for end in (a, b)
        ):
            return True
        mean = (first.change + 4 * middle.change + last.change) / 6
        missed = last.slopes.rates - first.slopes.rates - width * mean
        # A halving gains no more than the rule's order, unless by chance.
        if (shift := max((abs(solve(np.append(missed, 0.0))) / least).max(), before / 2**5)) > 1:
            parts += (shift, first, middle), (shift, middle, last)
            parts.sort(key=lambda part: part[0])
    return False


class LostError(Exception):
    """The curve is not found between two of its points."""
