"""The pencil at one frequency, seen from a point `anchor` of the unit circle.

With R = (M / anchor - U V)**-1, an eigenvalue v of G = V R U is z = anchor (1 + 1 / v), so the unit
circle is the line Re v = -1/2. G has no poles where M has them, as for an undamped plant.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, leaf
from ..linalg.complex_numbers import modulus
from ..linalg.lapack import invert_any_size
from ..linalg.products import product, take_moduli
from ..rounding import EPS
from .fractions import Sums, add_fractions
from .pencil import Pencil

_ANCHORS = tuple(complex(z) for z in np.exp(1j * (0.7 + 2 * np.pi / 3 * np.arange(3))))
_FAR_ENOUGH = 1.2  # the mean of |v|**2 up to which no other anchor is tried
_SINGULAR = 0.003  # the relative effect of rounding on a determinant that may as well be 0


class Point(NamedTuple):
    """Work arrays for one evaluation, for the interval omega + x radius with |x| <= 1."""

    M: Complexes
    first: Complexes  # the derivative of M / anchor by x
    bend: Floats  # bounds the rest of its change
    size: Floats  # of the terms of each entry, which sets its rounding
    R: Complexes
    moduli: Floats  # |R|
    left: Complexes  # V R
    right: Complexes  # R U
    G: Complexes
    error: Floats  # a bound on the rounding in G
    pivots: Ints
    spare: Complexes  # (n, n): scratch for any step
    tall: Floats  # (2, n, r): the same


@inner
def new_point(n: int, r: int) -> Point:
    square, real = np.zeros((4, n, n), np.complex128), np.zeros((3, n, n))
    left, right = np.zeros((r, n), np.complex128), np.zeros((n, r), np.complex128)
    return Point(
        square[0], square[1], real[0], real[1], square[2], real[2], left, right,
        np.zeros((r, r), np.complex128), np.zeros((r, r)),
        np.zeros(n, np.int64), square[3], np.zeros((2, n, r)),
    )  # fmt: skip


@leaf
def _sum_terms(pencil: Pencil, point: Point, omega: float, radius: float) -> None:
    """A term whose phase turns far over the interval is left out, and bounded by its size."""
    n, top = len(point.M), omega + radius
    for i in range(n):
        for j in range(n):
            point.M[i, j] = point.first[i, j] = point.bend[i, j] = 0.0
            point.size[i, j] = abs(pencil.term[i, j])
    if len(pencil.fractions.poles):
        sums = Sums(point.M, point.first, point.bend, point.size)
        add_fractions(pencil.fractions, sums, omega, radius, point.moduli)
    for k in range(len(pencil.h)):
        h, shift, spread, bend_E, bend_A = pencil.h[k], 0j, 1.0, top, 1.0
        if radius * h < 1.0:
            shift = complex(math.cos(omega * h), -math.sin(omega * h)) if h else complex(1.0, 0.0)
            spread, turn = 1.0 + omega * h, 0.5 * radius * h
            bend_E, bend_A = radius * turn * (2.0 + top * h), radius * h * turn
        for i in range(n):
            for j in range(n):
                E, A = pencil.E[k, i, j], pencil.A[k, i, j]
                point.M[i, j] += complex(-A, omega * E) * shift
                point.first[i, j] += complex(radius * h * (omega * E), radius * (E + h * A)) * shift
                point.bend[i, j] += bend_E * abs(E) + bend_A * abs(A)
                point.size[i, j] += spread * (omega * abs(E) + abs(A))


@leaf
def _try_anchor(pencil: Pencil, point: Point, anchor: complex) -> float:
    """Fill R, right and G. Gives about the mean of |v|**2, in any units; inf if M is singular."""
    n, r = point.right.shape
    for i in range(n):
        for j in range(n):
            point.R[i, j] = point.M[i, j] * anchor.conjugate() - pencil.term[i, j]
    if invert_any_size(point.R, point.pivots, point.spare)[0] == 0:
        return math.inf
    product(point.R, pencil.U, point.right)
    product(pencil.V, point.right, point.G)
    total = 0.0
    for i in range(r):
        for j in range(r):
            total += modulus(point.G[i, j] * point.G[j, i])
    return total / r


@leaf
def _bound_rounding(pencil: Pencil, point: Point) -> None:
    """error = 4 EPS (|left| size |right| + |V| |R| |U|)"""
    n, r = point.right.shape
    for part in range(2):
        outer = point.left if part == 0 else pencil.V
        take_moduli(point.right if part == 0 else pencil.U, point.tall[0])
        product(point.size if part == 0 else point.moduli, point.tall[0], point.tall[1])
        for i in range(r):
            for j in range(r if part == 0 else 0):
                point.error[i, j] = 0.0
            for k in range(n):
                weight = 4 * EPS * modulus(outer[i, k])
                for j in range(r):
                    point.error[i, j] += weight * point.tall[1, k, j]


@leaf
def evaluate(pencil: Pencil, point: Point, omega: float, radius: float) -> complex:
    """Fill the point, and give its anchor; or 0 if the pencil is singular for every z."""
    _sum_terms(pencil, point, omega, radius)
    best, least = 0j, math.inf
    for attempt in range(4):  # the fourth goes back to the best
        anchor = _ANCHORS[attempt] if attempt < 3 else best
        mean = _try_anchor(pencil, point, anchor)
        if mean < least:
            best, least = anchor, mean
        if mean <= _FAR_ENOUGH or (attempt == 2 and (best == anchor or best == 0)):
            break
    for i in range(len(point.M)):
        for j in range(len(point.M)):
            point.first[i, j] *= best.conjugate()
            point.moduli[i, j] = modulus(point.R[i, j])
    product(pencil.V, point.R, point.left)
    _bound_rounding(pencil, point)
    return best


@leaf
def is_singular(point: Point) -> bool:
    """Whether the pencil is singular to rounding, for every z."""
    total = 0.0
    for i in range(len(point.M)):
        for j in range(len(point.M)):
            total += point.moduli[i, j] * point.size[j, i]
    return total * EPS > _SINGULAR
