"""Factor and invert a small complex matrix, in loops."""

import math

from ..arrays import Complexes, Ints
from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import PAIRS, load, paired, replaced, spread, store, times, turned
from .complex_numbers import norm1, reciprocal, scaled

_OVERHEAD = 8  # states: what callers do around an inversion costs about as much as so many more


@stage
def _bring_pivot_up(M: Complexes, pivots: Ints, k: int) -> None:
    p, largest = k, -1.0
    for i in range(k, len(M)):
        if norm1(M[i, k]) > largest:
            p, largest = i, norm1(M[i, k])
    pivots[k] = p
    if p != k:
        whole = M.shape[1] & -PAIRS
        for j in range(0, whole, PAIRS):
            upper = load(M, k, j)
            store(M, k, j, load(M, p, j))
            store(M, p, j, upper)
        for j in range(whole, M.shape[1]):
            M[k, j], M[p, j] = M[p, j], M[k, j]


@leaf
def lu_factor(M: Complexes, pivots: Ints) -> bool:
    """P M = L U in place; the diagonal holds 1 / U[k, k]. False if M is singular."""
    n = len(M)
    spend(n * n * n)
    for k in range(n):
        _bring_pivot_up(M, pivots, k)
        if M[k, k] == 0:
            return False
        M[k, k] = inverse = reciprocal(M[k, k])
        for i in range(k + 1, n):
            if M[i, k] != 0:
                M[i, k] = factor = M[i, k] * inverse
                for j in range(k + 1, n):
                    M[i, j] -= factor * M[k, j]
    return True


@leaf
def lu_solve(M: Complexes, pivots: Ints, B: Complexes) -> None:
    """Overwrite the matrix B with the solution of M X = B, after `lu_factor`."""
    n = len(M)
    for j in range(B.shape[1]):
        for i in range(n):
            B[i, j], B[pivots[i], j] = B[pivots[i], j], B[i, j]
        for i in range(n):
            value = B[i, j]
            for k in range(i):
                value -= M[i, k] * B[k, j]
            B[i, j] = value
        for i in range(n - 1, -1, -1):
            value = B[i, j]
            for k in range(i + 1, n):
                value -= M[i, k] * B[k, j]
            B[i, j] = value * M[i, i]


@stage
def _clear_in_panel(M: Complexes, k: int, start: int, inverse: complex) -> None:
    """The Gauss-Jordan step of pivot k, in the PAIRS columns from `start` alone."""
    none, place = spread(0.0), k - start
    row = replaced(times(load(M, k, start), inverse, none), place, paired(inverse))
    across = turned(row)
    for i in range(len(M)):
        rest, factor = replaced(load(M, i, start), place, none), M[i, k]
        store(M, i, start, rest - row * factor.real - across * factor.imag)
    store(M, k, start, row)


@stage
def _apply_panel(M: Complexes, start: int, j: int) -> None:
    """Take the panel's four steps at once in the PAIRS columns from j. It holds their product."""
    last, none = len(M) - 1, spread(0.0)  # the last row stands in for those of padded columns
    a, b = load(M, start, j), load(M, min(start + 1, last), j)
    c, d = load(M, min(start + 2, last), j), load(M, min(start + 3, last), j)
    ia, ib, ic, id = turned(a), turned(b), turned(c), turned(d)
    for i in range(len(M)):
        p, q, r, s = M[i, start], M[i, start + 1], M[i, start + 2], M[i, start + 3]
        kept = none if start <= i < start + PAIRS else load(M, i, j)
        one = kept + a * p.real + ia * p.imag + b * q.real + ib * q.imag
        store(M, i, j, one + c * r.real + ic * r.imag + d * s.real + id * s.imag)


@stage
def _clear_everywhere(M: Complexes, k: int, inverse: complex) -> None:
    """The same step in all columns, for rows that do not fill the lanes."""
    whole = M.shape[1] & -PAIRS
    for j in range(M.shape[1]):
        M[k, j] *= inverse
    for i in range(len(M)):
        factor = -M[i, k]
        if i != k and factor != 0:
            for j in range(0, whole, PAIRS):
                store(M, i, j, times(load(M, k, j), factor, load(M, i, j)))
            for j in range(whole, M.shape[1]):
                M[i, j] += factor * M[k, j]
            M[i, k] = factor * inverse
    M[k, k] = inverse


@leaf
def invert(M: Complexes, pivots: Ints) -> tuple[complex, float]:
    """Invert M in place. Gives (d, l) with det M = d exp(l) and |d| within 1e+-100, or d = 0.

    It is faster if zeros pad the rows to fill the lanes.
    """
    n, in_panels = len(M), M.shape[1] % PAIRS == 0
    determinant, logarithm = complex(1.0, 0.0), 0.0
    spend((n + _OVERHEAD) ** 3)
    for k in range(n):
        _bring_pivot_up(M, pivots, k)
        if M[k, k] == 0:
            return complex(0.0, 0.0), 0.0
        determinant *= M[k, k] if pivots[k] == k else -M[k, k]
        size, start = norm1(determinant), k & -PAIRS
        if not 1e-100 < size < 1e100:
            determinant, logarithm = scaled(determinant, 1.0 / size), logarithm + math.log(size)
        if not in_panels:
            _clear_everywhere(M, k, reciprocal(M[k, k]))
            continue
        _clear_in_panel(M, k, start, reciprocal(M[k, k]))
        for j in range(0, n if k == min(start + PAIRS, n) - 1 else 0, PAIRS):
            if j != start:
                _apply_panel(M, start, j)
    for k in range(n - 1, -1, -1):
        p = pivots[k]
        if p != k:
            for i in range(n):
                M[i, k], M[i, p] = M[i, p], M[i, k]
    return determinant, logarithm
