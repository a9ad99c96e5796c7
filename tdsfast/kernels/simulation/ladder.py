"""Exact steps of x' = A x + B p and q = C x, for a polynomial p, in lengths that double.

A step takes the row (x, series of p) to the new x and to the projection of q on the polynomials.
Two equal steps make the next longer one, as in the scaling and squaring of a matrix exponential
(Moler and Van Loan, 1978). A needs no eigenvectors for that. Its groups of coupled states are
packed in diagonal blocks of one size, a multiple of TERMS. A series fills one set of lanes.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf, spend, stage
from ..compiler.lanes import load, magnitude, spread, store
from ..linalg.lapack import multiply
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
