"""Exact steps of x' = A x + B p and q = C x, for a polynomial p, in lengths that double.

A step takes the row (x, series of p) to the new x and to the projection of q on the polynomials.
Two equal steps make the next longer one, as in the scaling and squaring of a matrix exponential
(Moler and Van Loan, 1978). A needs no eigenvectors for that. Its groups of coupled states are
packed in diagonal blocks of one size, a multiple of TERMS. A series fills one set of lanes.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legvander

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf, spend, stage
from ..compiler.lanes import Lanes, load, magnitude, spread, store, total
from ..linalg.lapack import multiply
from ..rounding import EPS
from .piecewise_legendre import TERMS

SMOOTH = 4  # integrations by parts, in the bound on what a projection's remainder does


def _halves() -> tuple[Floats, Floats]:
    """The matrices that take a series to its left and right half, and that project those back."""
    nodes = leggauss(TERMS)[0]
    whole, norms = legvander(nodes, TERMS - 1), 2 * np.arange(TERMS) + 1
    split = [np.linalg.solve(whole, legvander((nodes + k) / 2, TERMS - 1)).T for k in (-1, 1)]
    exact = np.round(np.array(split) * 2**20) / 2**20
    both = np.hstack(exact)
    return both.copy(), (both * norms[:, None] / np.tile(norms, 2) / 2).T.copy()


_SPLIT, _MERGE = _halves()
_MOST_POWERS = 32  # of a Taylor series, which are enough for a step of 3 radians
_INTEGRAL = legint(np.eye(TERMS + _MOST_POWERS), lbnd=-1, scl=0.5)[:-1].T
_INTEGRALS = np.vstack(  # [TERMS k + term, term of its k-fold integral]
    [np.linalg.matrix_power(_INTEGRAL, k)[:TERMS, :TERMS] for k in range(_MOST_POWERS + 1)]
)


class Ladder(NamedTuple):
    """The first index is the level, whose step is ``tick * 2**level``. All act on rows."""

    tick: float
    change: Floats  # [state, state of its block]: exp(A step) - I, which keeps slow modes exact
    drive: Floats  # [term of p, state]
    seen: Floats  # [state and then term of p, term of q]
    impulses: Floats  # [entry of p, state]: B, and below it (A tick)**SMOOTH B
    areas: Floats  # for each of those, about the integral of |exp(A t) impulse| over the run


@leaf
def add_product(out: Floats, at: tuple[int, int], a: Floats, row: int, b: Floats) -> None:
    """out[at] and on += a[row, :len(b)] @ b. Both sizes of b are multiples of TERMS."""
    _add_part(out, at, a, (row, 0), b, 0, len(b))


@stage
def _add_part(
    out: Floats,
    at: tuple[int, int],
    a: Floats,
    of: tuple[int, int],
    b: Floats,
    first: int,
    count: int,
) -> None:
    """The same for `count` entries from a[of] on, and the rows of b from `first` on."""
    for j in range(0, b.shape[1], TERMS):
        s0 = s1 = s2 = s3 = spread(0.0)  # four sums do not wait for each other
        for k in range(0, count, 4):
            row, i = np.uint64(of[0]), of[1] + k
            s0 += a[row, np.uint64(i)] * load(b, first + k, j)
            s1 += a[row, np.uint64(i + 1)] * load(b, first + k + 1, j)
            s2 += a[row, np.uint64(i + 2)] * load(b, first + k + 2, j)
            s3 += a[row, np.uint64(i + 3)] * load(b, first + k + 3, j)
        store(out, at[0], at[1] + j, load(out, at[0], at[1] + j) + ((s0 + s1) + (s2 + s3)))


@leaf
def _add_change(out: Floats, to: int, a: Floats, row: int, change: Floats) -> None:
    """out[to] += (exp(A step) - I) a[row]."""
    size = change.shape[1]
    for first in range(0, len(change), size):
        _add_part(out, (to, first), a, (row, first), change, first, size)


@leaf
def move(ladder: Ladder, level: int, rows: Floats, start: int, to: int) -> None:
    """rows[to] gets the state one step after rows[start], which is (x, series of p)."""
    n, drive = ladder.change.shape[1], ladder.drive[level]
    for j in range(0, n, TERMS):
        store(rows, to, j, load(rows, start, j))
    _add_change(rows, to, rows, start, ladder.change[level])
    _add_part(rows, (to, 0), rows, (start, n), drive, 0, len(drive))


@leaf
def _merge(out: Floats, row: int, halves: Floats) -> None:
    """Project the series of q on two half steps, which are the rows of `halves`, on the whole."""
    for j in range(0, out.shape[1], TERMS):
        left = right = spread(0.0)
        for a in range(TERMS):
            left += halves[0, j + a] * load(_MERGE, a, 0)
            right += halves[1, j + a] * load(_MERGE, TERMS + a, 0)
        store(out, row, j, left + right)


@leaf
def _double_free_motion(ladder: Ladder, level: int, halves: Floats) -> None:
    change, seen, longer = ladder.change[level], ladder.seen[level], ladder.change[level + 1]
    n, size = change.shape
    for first in range(0, n, size):
        block = change[first : first + size]
        multiply(block, size * size, block, longer[first : first + size])
        for i in range(first, first + size):
            for j in range(0, size, TERMS):
                store(longer, i, j, load(longer, i, j) + 2.0 * load(change, i, j))
            for j in range(0, seen.shape[1], TERMS):
                store(halves, 0, j, load(seen, i, j))
                store(halves, 1, j, load(seen, i, j))
            _add_part(halves, (1, 0), change, (i, 0), seen, first, size)
            _merge(ladder.seen[level + 1], i, halves)


@leaf
def _double_forced_motion(ladder: Ladder, level: int, halves: Floats, middle: Floats) -> None:
    change, drive, seen = ladder.change[level], ladder.drive[level], ladder.seen[level]
    n, longer = len(change), ladder.drive[level + 1]
    for row in range(len(drive)):
        a = row % TERMS
        for j in range(0, n, TERMS):
            store(middle, 0, j, spread(0.0))
        _add_part(middle, (0, 0), _SPLIT, (a, 0), drive, row - a, TERMS)
        for j in range(0, n, TERMS):
            store(longer, row, j, load(middle, 0, j))
        _add_change(longer, row, middle, 0, change)
        _add_part(longer, (row, 0), _SPLIT, (a, TERMS), drive, row - a, TERMS)
        for half in range(2):
            for j in range(0, seen.shape[1], TERMS):
                store(halves, half, j, spread(0.0))
            _add_part(halves, (half, 0), _SPLIT, (a, half * TERMS), seen, n + row - a, TERMS)
        _add_part(halves, (1, 0), middle, (0, 0), seen, 0, n)
        _merge(ladder.seen[level + 1], n + row, halves)


@stage
def _add_lanes(out: Floats, i: int, j: int, lanes: Lanes) -> None:
    store(out, i, j, load(out, i, j) + lanes)


@kernel
def first_step(ladder: Ladder, A: Floats, B: Floats, C: Floats, radians: float) -> None:
    """Fill in the first level by Taylor's series. A turns by at most so much in a tick.

    A is laid out as `change`. B and C have a row for each entry of p and of q.
    """
    change, drive, seen, (n, size) = ladder.change[0], ladder.drive[0], ladder.seen[0], A.shape
    powers, pushed = np.zeros((3, n, size)), np.zeros((2, len(B), n))
    for out in (change, drive, seen):
        for i in range(len(out)):
            for j in range(0, out.shape[1], TERMS):
                store(out, i, j, spread(0.0))
    for i in range(n):
        powers[0, i, i % size] = 1.0
        for j in range(size):
            powers[2, i, j] = ladder.tick * A[i, j]
        for k in range(len(B)):
            pushed[0, k, i] = ladder.tick * B[k, i]
    left = factor = 1.0
    for power in range(_MOST_POWERS):
        now, later, row = powers[power & 1], powers[1 - (power & 1)], TERMS * power
        spend((size + 8 * len(B)) * n * (size + len(C)))
        for i in range(n):
            for j in range(len(C)):
                shown = spread(0.0)
                for k in range(0, size, TERMS):
                    shown += load(now, i, k) * load(C, j, i - i % size + k)
                _add_lanes(seen, i, TERMS * j, total(shown) * load(_INTEGRALS, row, 0))
        old, new = pushed[power & 1], pushed[1 - (power & 1)]
        for k in range(len(B)):
            for j in range(len(C)):
                shown = spread(0.0)
                for i in range(0, n, TERMS):
                    shown += load(old, k, i) * load(C, j, i)
                gain = total(shown)
                for a in range(TERMS if gain != 0.0 else 0):
                    integral = load(_INTEGRALS, row + TERMS + a, 0)
                    _add_lanes(seen, n + TERMS * k + a, TERMS * j, gain * integral)
            for i in range(0, n, TERMS):
                store(new, k, i, spread(0.0))
                for a in range(min(power + 1, TERMS)):
                    _add_lanes(drive, TERMS * k + a, i, _INTEGRALS[row + a, 0] * load(old, k, i))
            _add_change(new, k, old, k, powers[2])
        factor /= power + 1
        for first in range(0, n, size):
            last = first + size
            multiply(now[first:last], size * size, powers[2, first:last], later[first:last])
        for i in range(n):
            for j in range(0, size, TERMS):
                _add_lanes(change, i, j, factor * load(later, i, j))
        left *= radians / (power + 1)
        if left < 0.1 * EPS and power + 1 >= SMOOTH:
            break


@kernel
def fill(ladder: Ladder, end: float) -> None:
    """Fill in the levels above the first, and add up the areas for a run up to `end`."""
    (levels, n, size), areas = ladder.change.shape, ladder.areas
    halves, middle = np.empty((2, ladder.seen.shape[2])), np.empty((1, n))
    for level in range(levels):
        spend((size + ladder.drive.shape[1]) * n * (size + halves.shape[1]))
        length = ladder.tick * (1 << level) if level + 1 < levels else end
        if level + 1 < levels:
            _double_free_motion(ladder, level, halves)
            _double_forced_motion(ladder, level, halves, middle)
        for k in range(len(areas)):
            for j in range(0, n, TERMS):
                store(middle, 0, j, load(ladder.impulses, k, j))
            _add_change(middle, 0, ladder.impulses, k, ladder.change[level])
            for j in range(0, n, TERMS):
                store(areas, k, j, load(areas, k, j) + length * magnitude(load(middle, 0, j)))
