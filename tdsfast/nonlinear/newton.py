"""Newton's method for states of unknown units, and the one test of what is an equilibrium."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.rounding import EPS
from ..model.sparse.factorisation import LASTS_FROM, Factorisation, superlu
from .differences import irregular
from .vector_field import Slopes

SOLVED = 1e-12  # of its terms: the most that the iteration leaves of a rate
_ROUNDED = 4 * EPS  # and what rounding leaves
_ITERATIONS = 100  # a multiple root is approached by a constant factor
_SHORTEST = 1e-3  # the least share of a step that is tried
_SINGULAR = 1e-8  # a singular value, against the terms, below which rounding steers a step
_BESIDE = 1e-4  # of a state: far more than rounding blurs a fold
_COLLAPSED = 1e-3, 1e-6, 1e-12  # of its guess: a state below these may be what is left of 0
_SAME_SLOPE = 1e-9  # of the terms: a smooth function cannot have two roots within less


class Equations(Protocol):
    """As many equations as unknowns."""

    def rates(self, x: Floats) -> Floats: ...
    def slopes(self, x: Floats, rates: Floats) -> Slopes: ...


def solver(matrix: Any) -> Callable[[Floats], Floats] | None:
    """A function that solves with a dense or sparse matrix, or None if that is singular."""
    if isinstance(matrix, np.ndarray):
        factors, pivots, singular = _lapack().dgetrf(matrix)
        return None if singular else lambda right: _lapack().dgetrs(factors, pivots, right)[0]
    from scipy.sparse.linalg import splu

    factors = Factorisation(lambda: superlu(splu, matrix.tocsc()), matrix.shape[0] >= LASTS_FROM)
    return None if factors.result is None else lambda right: superlu(factors.result.solve, right)


def _least_squares_solver(slopes: Slopes, x: Floats) -> Callable[[Floats], Floats] | None:
    """Like `solver`, but for steps that leave out where the matrix is singular (Tikhonov, 1963)."""
    units = np.where(x != 0, abs(x), 1.0)
    for _ in range(2):  # a state that is small by chance must be able to move
        terms = slopes.sizes @ units
        weights = 1 / np.where(terms > 0, terms, 1.0)
        shares = (weights @ slopes.sizes) * units
        units = units / np.where(shares > 0, shares, 1.0).clip(None, 1e-3) * 1e-3
    terms = slopes.sizes @ units
    weights = 1 / np.where(terms > 0, terms, 1.0)
    scaled, n = slopes.total * units * weights[:, None], len(x)
    if isinstance(scaled, np.ndarray):
        shift, join = _SINGULAR * np.eye(n), np.block
    else:
        from scipy.sparse import block_array, eye_array

        shift, join = _SINGULAR * eye_array(n), block_array
    solve = solver(join([[scaled, shift], [shift, -scaled.T]]))
    return solve and (lambda rates: units * solve(np.append(weights * rates, np.zeros(n)))[:n])


def sensitivity(slopes: Slopes, rate: float = 0.0) -> float:
    """How many times a relative change of the terms shows in the determinant, in any units.

    A `rate` counts as one more term on the diagonal.
    """
    total, sizes = slopes.total, slopes.sizes
    if isinstance(total, np.ndarray):
        if len(total) == 1:
            return (sizes.item() + rate) / abs(total.item()) if total.item() else math.inf
        factors, pivots, singular = _lapack().dgetrf(total)
        if singular:
            return math.inf
        inverse = abs(_lapack().dgetri(factors, pivots, 64 * len(total), True)[0].T)
        return float(np.vdot(inverse, sizes) + rate * math.sqrt(np.vdot(inverse, inverse.T)))
    if (solve := solver(total)) is None:
        return math.inf
    vector, weights = irregular(total.shape[0]), abs(irregular(total.shape[0], 1))
    for _ in range(3):  # the power method, since the inverse is too large
        vector = vector / abs(vector).max()
        vector = solve(sizes @ (weights * vector) + rate * vector)
    return float(abs(vector).max())


@functools.cache
def _lapack() -> Any:
    """SciPy is imported at its first use, and an import statement costs as much as a small LU."""
    from scipy.linalg import lapack

    return lapack


def _bend(equations: Equations, x: Floats, slopes: Slopes, move: Floats) -> Floats:
    """What the slopes miss of the rates after this move."""
    missed = abs(equations.rates(x + move) - slopes.rates - slopes.total @ move)
    return np.where(missed < math.inf, missed, 0.0)


def rounding_of(equations: Equations, x: Floats, slopes: Slopes) -> Floats:
    """What rounding leaves of the rates, by their slopes and, as a fold needs, their bends."""
    bend = _bend(equations, x, slopes, _BESIDE * x * irregular(len(x)))
    return _ROUNDED * (slopes.sizes @ abs(x) + 4 * bend / _BESIDE**2)


def _is_ragged(equations: Equations, x: Floats, slopes: Slopes) -> bool:
    """Whether the slopes fail to tell the rates on the way from x to 0."""
    move = _BESIDE * x
    smooth = 0.01 * abs(slopes.total @ move) + SOLVED * (slopes.sizes @ abs(x))
    return bool((_bend(equations, x, slopes, move) > smooth).any())


def _is_noise(equations: Equations, x: Floats, slopes: Slopes, rows: Any) -> bool:
    """Whether these rates are noise: along Newton's step they are ragged, and further out a line.

    Terms that cancel, as in ``exp(x) - 1`` at 0, leave noise that the slopes do not show.
    """
    solve = solver(slopes.total) or _least_squares_solver(slopes, x)
    if solve is None:
        return False
    step, rates = solve(slopes.rates), slopes.rates[rows]
    noisy = np.zeros(len(rates), bool)
    for length in (1.0, 1e2, 1e4):  # the rates may be far below the noise by chance

        def along(share: float, length: float = length) -> Floats:
            return (equations.rates(x + share * length * step)[rows] / rates - 1) / length

        ahead, behind = along(1e4) / 1e4, along(-1e4) / -1e4
        if not (abs(ahead - behind) < 3)[~noisy].all():
            return False
        shares = np.array([4.1, 7.7, 12.3, 19.9, 28.7, 39.1])
        ragged = np.ptp([along(share) - share for share in shares], axis=0) > 0.1
        noisy |= ragged & (abs(ahead + behind - 2) < 2e-3) & (abs(ahead - behind) < 0.05)
        if noisy.all():
            return True
    return False


def is_at_rest(equations: Equations, x: Floats, slopes: Slopes, share: float) -> bool:
    """Whether moving x by this share of itself, or else rounding, explains the rates."""
    left = abs(slopes.rates) - share * (slopes.sizes @ abs(x))
    if (left <= 0).all():
        return True
    rows = ~(left <= rounding_of(equations, x, slopes))
    return not rows.any() or _is_noise(equations, x, slopes, rows)


def only_underflows(equations: Equations, x: Floats, slopes: Slopes) -> bool:
    """Whether a rate is 0 all round x only because it is too small for floating point.

    Where such a flat stretch ends, the rate steps to the least value that it can have. At the end
    of a dead zone it rises from 0, and a relay steps to its full size.
    """
    if slopes.rates.all():
        return False
    direction = np.where(x != 0, x, 1.0) * abs(irregular(len(x)))

    def along(distance: float) -> Floats:
        return abs(equations.rates(x + distance * direction))

    cancelling = slopes.sizes @ abs(direction) > 10 * abs(slopes.total) @ abs(direction)
    flat = (slopes.rates == 0) & ~cancelling & ((along(1e-6) == 0) | (along(-1e-6) == 0))
    for sign in (1, -1) if flat.any() else ():
        left, inside = flat.copy(), 0.0
        for outside in sign * 2.0 ** np.arange(-20, 20, 0.5):
            if (ended := left & (along(outside) > 0)).any():
                near, far = inside, outside
                for _ in range(24):
                    middle = (near + far) / 2
                    near, far = (near, middle) if along(middle)[ended].any() else (middle, far)
                first, second = along(far), along(far + 4 * (far - near))
                further = np.fmax(along(outside), along(far + sign * (0.5 + abs(far))))
                if (ended & (first > 0) & (second <= 1.1 * first) & (first < 1e-4 * further)).any():
                    return True
                if not (left := left & ~ended).any():
                    break
            inside = outside
    return False


def is_straight(first: Slopes, second: Slopes, move: Floats, share: float) -> bool:
    """Whether two states, which are `move` apart, have the same slopes along it."""
    change = abs((first.total - second.total) @ move)
    return bool((change <= share * (first.sizes @ abs(move))).all())


def _slopes_at(equations: Equations, x: Floats) -> Slopes | None:
    rates = equations.rates(x)
    return equations.slopes(x, rates) if np.isfinite(rates).all() else None


def _zeroed(
    equations: Equations, x: Floats, slopes: Slopes, small: Any, distinct: bool
) -> tuple[Floats, Slopes] | None:
    """x with 0 for its `small` entries, if that is at rest, and is the root that x stands for.

    If x may be a `distinct` root, the slopes must be the same all the way.
    """
    zeroed = np.where(small, 0.0, x)
    there = _slopes_at(equations, zeroed)
    if there is None or not is_at_rest(equations, zeroed, there, SOLVED):
        return None
    if distinct:
        if not is_straight(slopes, there, x - zeroed, _SAME_SLOPE):
            return None
        between = _slopes_at(equations, zeroed + 0.382 * (x - zeroed))
        if between is None or not is_straight(slopes, between, x - zeroed, _SAME_SLOPE):
            return None
    return zeroed, there


def _damped(
    equations: Equations, x: Floats, rates: Floats, solve: Any, shortest: float
) -> tuple[Floats, Floats] | None:
    """A share of the step after which the next one is shorter (Deuflhard, 2004), and its rates."""
    step = solve(rates)
    target = x - step
    if (vanishing := (abs(target) < 1e-8 * abs(x))).any():  # or it takes for ever to underflow
        target[vanishing] = 0.0
    units = np.maximum(abs(x), abs(step)) + 1e-300
    length, share = math.hypot(*(step / units).tolist()), 1.0
    while share >= shortest and 0 < length < math.inf:
        rates = equations.rates(target)
        after = solve(rates) / units
        if math.sqrt(after @ after) < (1 - share / 4) * length:
            return target, rates
        share /= 4
        target = x - share * step
    return None


def newton(
    equations: Equations, x: Floats, rates: Floats, typical: Floats
) -> tuple[Floats, Slopes, bool]:
    """Iterate from x, which has these rates. Give the end, its slopes, and whether it is at rest.

    An entry that ends far below its `typical` size is exactly 0 if rounding cannot tell it from 0.
    """
    exact, cut_short = False, True
    slopes = equations.slopes(x, rates)
    for _ in range(_ITERATIONS):
        exact = bool((abs(slopes.rates) <= _ROUNDED * (slopes.sizes @ abs(x))).all())
        moved = None
        if not exact and not sensitivity(slopes) < 1 / _SINGULAR:
            if solve := _least_squares_solver(slopes, x):
                moved = _damped(equations, x, slopes.rates, solve, 0.25)
            if moved and not abs(moved[1]).max() < 0.9 * abs(slopes.rates).max():
                moved = None
        if not (exact or moved) and (solve := solver(slopes.total)):
            moved = _damped(equations, x, slopes.rates, solve, _SHORTEST)
        if moved is None:
            cut_short = False
            break
        x, slopes = moved[0], equations.slopes(*moved)
    solved = exact or is_at_rest(equations, x, slopes, SOLVED)
    # Where f is ragged, x is no more than rounding, and the guess may have been so too.
    ragged = _is_ragged(equations, x, slopes)
    shares, counts = abs(x) / typical, {np.count_nonzero(x == 0)}
    for limit in (math.inf, *_COLLAPSED) if ragged else _COLLAPSED:
        if (count := np.count_nonzero(small := shares < limit)) not in counts:
            counts.add(count)
            if found := _zeroed(
                equations, x, slopes, small, limit > 1 or (solved and not cut_short)
            ):
                return *found, True
    return x, slopes, solved
