"""Show that no eigenvalue z meets the unit circle on an interval, or on most of it.

Let D = x first + (at most bend) be the change of M / anchor, with |D R| <= P entry by entry. Then
R(x) = R (I + D R)**-1, and so

    |G(x) - G + x left first right| <= |left| (bend |right| + P (I - P)**-1 |D right|).

In a basis where G is triangular, Gershgorin's theorem then keeps its eigenvalues off Re v = -1/2.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, leaf, spend
from ..linalg.complex_numbers import modulus
from ..linalg.nonnegative import is_contractive
from ..linalg.products import product, take_moduli
from .modes import Modes, change_basis, decompose
from .point import Point

_SAFE = 1.0 + 1e-6  # a Perron root that is nearer to 1 leaves too few digits in the pivots
_NEARLY_STILL = 1e6  # half-widths: a centre that needs so many to pass the line narrows nothing
# The condition of the eigenvectors from which Schur vectors are tried too, and tried alone.
_SKEWED, _DEFECTIVE = 8.0, 1e12


class Bounds(NamedTuple):
    """Work arrays for the bounds over one interval."""

    P: Floats
    pushed: Complexes  # first right
    motion: Complexes  # left first right
    whole: Floats  # (n + r, n + r), which ends in the bound above
    square: Floats  # (n, n), spare
    discs: Floats  # (r, r)


@inner
def new_bounds(n: int, r: int) -> Bounds:
    pushed, motion = np.zeros((n, r), np.complex128), np.zeros((r, r), np.complex128)
    whole = np.zeros((n + r, n + r))
    return Bounds(np.zeros((n, n)), pushed, motion, whole, np.zeros((n, n)), np.zeros((r, r)))


@leaf
def bound_change(point: Point, bounds: Bounds) -> float:
    """Fill P, and estimate its Perron root: the relative change of M over the interval."""
    P, total = bounds.P, 0.0
    product(point.first, point.R, point.spare)
    product(point.bend, point.moduli, P)
    for i in range(len(P)):
        for j in range(len(P)):
            P[i, j] += modulus(point.spare[i, j])
    for i in range(len(P)):
        for j in range(len(P)):
            total += P[i, j] * P[j, i]
    return math.sqrt(total)


@leaf
def changes_less(bounds: Bounds, limit: float) -> bool:
    """Whether the Perron root of P is below the limit."""
    for i in range(len(bounds.P)):
        for j in range(len(bounds.P)):
            bounds.square[i, j] = bounds.P[i, j] * (1.0 / limit)
    return is_contractive(bounds.square, len(bounds.P))


@leaf
def _bound_rest(point: Point, bounds: Bounds, left: Complexes, right: Complexes) -> bool:
    """Fill the motion, and the last rows and columns of `whole`; False if there is no bound."""
    (n, r), whole = right.shape, bounds.whole
    product(point.first, right, bounds.pushed)
    product(left, bounds.pushed, bounds.motion)
    take_moduli(right, point.tall[0])
    product(point.bend, point.tall[0], point.tall[1])
    for i in range(n):
        for j in range(n):
            whole[i, j] = _SAFE * bounds.P[i, j]
        for j in range(r):
            whole[i, n + j] = point.tall[1, i, j]
    for i in range(r):
        spend(whole.size)
        for j in range(n + r):
            whole[n + i, j] = 0.0
        for k in range(n):
            weight = modulus(left[i, k])
            for j in range(n + r):
                whole[n + i, j] += weight * whole[k, j]
    for i in range(n):
        for j in range(r):
            whole[i, n + j] += modulus(bounds.pushed[i, j])
    return is_contractive(whole, n)


@leaf
def _gap(bounds: Bounds, G: Complexes, i: int) -> float:
    """How near the centre of disc i comes to the line."""
    return abs(G[i, i].real + 0.5) - abs(bounds.motion[i, i].real)


@leaf
def _swapped(i: int, a: int, b: int) -> int:
    return b if i == a else a if i == b else i


@leaf
def _in_basis(
    point: Point, bounds: Bounds, left: Complexes, right: Complexes, G: Complexes, error: Floats
) -> tuple[float, float]:
    """`suspect_part` in one basis.

    The discs that stay off the line are eliminated. That leaves the least radius of the last one,
    whose centre moves linearly with x: a step of Newton's method for intervals.
    """
    (n, r), discs, nearest, least = right.shape, bounds.discs, 0, math.inf
    if not _bound_rest(point, bounds, left, right):
        return -1.0, 1.0
    for i in range(r):
        gap = _gap(bounds, G, i) - bounds.whole[n + i, n + i]
        if gap < least:
            nearest, least = i, gap
    for row in range(r):
        i = _swapped(row, nearest, r - 1)
        gap = 1.0 if i == nearest else _gap(bounds, G, i)
        if not gap > 0.0:
            return -1.0, 1.0
        for j in range(r):
            size = bounds.whole[n + i, n + j] + 4.0 * error[i, j]
            size += modulus(G[i, j]) + modulus(bounds.motion[i, j]) if i != j else 0.0
            discs[row, _swapped(j, nearest, r - 1)] = size * (_SAFE / gap)
    if not is_contractive(discs, r - 1):
        return -1.0, 1.0
    radius, speed = discs[r - 1, r - 1], bounds.motion[nearest, nearest].real
    if _gap(bounds, G, nearest) > radius:
        return 1.0, -1.0
    middle, half = (G[nearest, nearest].real + 0.5) / speed, radius / abs(speed)
    if not abs(middle) + half < _NEARLY_STILL:
        return -1.0, 1.0
    return max(-1.0, min(middle - half, 1.0)), min(1.0, max(middle + half, -1.0))


@leaf
def suspect_part(point: Point, modes: Modes, bounds: Bounds) -> tuple[float, float]:
    """The range of x, within -1 to 1, outside which no crossing lies; reversed if none does."""
    if len(point.G) == 1:
        return _in_basis(point, bounds, point.left, point.right, point.G, point.error)
    low, high = -1.0, 1.0
    if changes_less(bounds, 1.0):
        condition = decompose(point, modes)
        for attempt in range(0 if condition < _DEFECTIVE else 1, 1 if condition < _SKEWED else 2):
            if low <= high and change_basis(point, modes, modes.Z if attempt else modes.vectors):
                part = _in_basis(point, bounds, modes.left, modes.right, modes.G, modes.error)
                low, high = max(low, part[0]), min(high, part[1])
    return low, high
