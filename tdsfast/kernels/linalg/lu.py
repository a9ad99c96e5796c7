"""Factor and invert a small complex matrix, in loops."""

import math

from ..arrays import Complexes, Ints
from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import (
    PAIRS,
    load,
    magnitude,
    paired,
    replaced,
    spread,
    store,
    times,
    total,
    totals,
    turned,
)
from .complex_numbers import norm1, reciprocal, scaled

_OVERHEAD = 8  # states: what callers do around an inversion costs about as much as so many more
_FEWEST_IN_LANES = 12  # columns: shorter rows are quicker entry by entry


@stage
def _bring_pivot_up(M: Complexes, pivots: Ints, k: int, end: int) -> None:
    p, largest = k, -1.0
    for i in range(k, end):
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
        _bring_pivot_up(M, pivots, k, n)
        if M[k, k] == 0:
            return False
        M[k, k] = inverse = reciprocal(M[k, k])
        for i in range(k + 1, n):
            if M[i, k] != 0:
                M[i, k] = factor = M[i, k] * inverse
                rest = k + 1
                while n >= _FEWEST_IN_LANES and rest + PAIRS <= n:
                    store(M, i, rest, times(load(M, k, rest), -factor, load(M, i, rest)))
                    rest += PAIRS
                for j in range(rest, n):
                    M[i, j] -= factor * M[k, j]
    return True


@stage
def less_row(
    value: complex, M: Complexes, i: int, X: Complexes, j: int, start: int, end: int
) -> tuple[complex, float]:
    """The value less M[i, k] X[j, k] from `start` to `end`, and the sum of the terms' sizes."""
    size = norm1(value)
    if X.shape[1] >= _FEWEST_IN_LANES or end - start == X.shape[1] >= 2 * PAIRS:
        along = across = sizes = spread(0.0)
        while start + PAIRS <= end:
            m, x, start = load(M, i, start), load(X, j, start), start + PAIRS
            a, b = m * x, m * turned(x)
            along, across, sizes = along + a, across + b, sizes + (magnitude(a) + magnitude(b))
        value -= totals(along * paired(1 - 1j), across * paired(-1 + 1j))
        size += total(sizes)
    for k in range(max(start, 0), end):
        if M[i, k] != 0:
            product = M[i, k] * X[j, k]
            value, size = value - product, size + norm1(product)
    return value, size


@leaf
def lu_solve(M: Complexes, pivots: Ints, B: Complexes) -> None:
    """Overwrite each row b of B with the solution of M x = b, after `lu_factor`."""
    n = len(M)
    for j in range(len(B)):
        for i in range(n):
            if pivots[i] != i:
                B[j, i], B[j, pivots[i]] = B[j, pivots[i]], B[j, i]
        for i in range(1, n):
            B[j, i] = less_row(B[j, i], M, i, B, j, 0, i)[0]
        for i in range(n - 1, -1, -1):
            B[j, i] = less_row(B[j, i], M, i, B, j, i + 1, n)[0] * M[i, i]


@stage
def _rows_of_panel(M: Complexes, start: int) -> tuple[int, int]:
    """The rows that the panel's steps change: in a chain or a band, most are zero there."""
    first, end = 0, len(M)
    while first < start and total(magnitude(load(M, first, start))) == 0.0:
        first += 1
    while end > start + PAIRS and total(magnitude(load(M, end - 1, start))) == 0.0:
        end -= 1
    return first, end


@stage
def _clear_in_panel(M: Complexes, rows: Complexes, k: int, start: int, inverse: complex) -> None:
    """The Gauss-Jordan step of pivot k, in the PAIRS columns from `start` alone."""
    none, place = spread(0.0), k - start
    row = replaced(times(load(M, k, start), inverse, none), place, paired(inverse))
    across = turned(row)
    for i in range(len(rows)):
        rest, factor = replaced(load(rows, i, start), place, none), rows[i, k]
        store(rows, i, start, rest - row * factor.real - across * factor.imag)
    store(M, k, start, row)


@stage
def _apply_panel(M: Complexes, rows: Complexes, start: int, j: int) -> None:
    """Take the panel's four steps at once in the PAIRS columns from j. It holds their product."""
    last, none = len(M) - 1, spread(0.0)  # the last row stands in for those of padded columns
    a, b = load(M, start, j), load(M, min(start + 1, last), j)
    c, d = load(M, min(start + 2, last), j), load(M, min(start + 3, last), j)
    if len(rows) < len(M):
        if total(magnitude(a) + magnitude(b) + magnitude(c) + magnitude(d)) == 0.0:
            return
    ia, ib, ic, id = turned(a), turned(b), turned(c), turned(d)
    for i in range(start, min(start + PAIRS, len(M))):
        store(M, i, j, none)
    for i in range(len(rows)):
        p, q, r, s = rows[i, start], rows[i, start + 1], rows[i, start + 2], rows[i, start + 3]
        one = load(rows, i, j) + a * p.real + ia * p.imag + b * q.real + ib * q.imag
        store(rows, i, j, one + c * r.real + ic * r.imag + d * s.real + id * s.imag)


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
    first, end = 0, n
    for k in range(n):
        if in_panels and k % PAIRS == 0:
            first, end = _rows_of_panel(M, k)
        _bring_pivot_up(M, pivots, k, end)
        if M[k, k] == 0:
            return complex(0.0, 0.0), 0.0
        determinant *= M[k, k] if pivots[k] == k else -M[k, k]
        size, start = norm1(determinant), k & -PAIRS
        if not 1e-100 < size < 1e100:
            determinant, logarithm = scaled(determinant, 1.0 / size), logarithm + math.log(size)
        if not in_panels:
            _clear_everywhere(M, k, reciprocal(M[k, k]))
            continue
        rows = M[first:end]
        _clear_in_panel(M, rows, k, start, reciprocal(M[k, k]))
        for j in range(0, n if k == min(start + PAIRS, n) - 1 else 0, PAIRS):
            if j != start:
                _apply_panel(M, rows, start, j)
    for k in range(n - 1, -1, -1):
        p = pivots[k]
        if p != k:
            for i in range(n):
                M[i, k], M[i, p] = M[i, p], M[i, k]
    return determinant, logarithm
