"""Factor and invert a small complex matrix, in loops."""

from ..arrays import Complexes, Ints
from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import PAIRS, load, spread, store, times
from .complex_numbers import norm1, reciprocal, scaled

_OVERHEAD = 8  # states: what callers do around an inversion costs about as much as so many more


@leaf
def _bring_pivot_up(M: Complexes, pivots: Ints, k: int) -> None:
    p, largest = k, -1.0
    for i in range(k, len(M)):
        if norm1(M[i, k]) > largest:
            p, largest = i, norm1(M[i, k])
    pivots[k] = p
    if p != k:
        for j in range(len(M)):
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
def _add_multiple(M: Complexes, i: int, k: int, factor: complex, kept: bool) -> None:
    """Add a multiple of row k to row i, or put it in its place."""
    whole = M.shape[1] & -PAIRS
    for j in range(0, whole, PAIRS):
        store(M, i, j, times(load(M, k, j), factor, load(M, i, j) if kept else spread(0.0)))
    for j in range(whole, M.shape[1]):
        M[i, j] = factor * M[k, j] + (M[i, j] if kept else 0j)


@leaf
def invert(M: Complexes, pivots: Ints) -> complex:
    """Invert M in place. Gives det M, its modulus held within 1e+-200; 0 if M is singular.

    It is faster if zeros pad the rows to fill the lanes.
    """
    n = len(M)
    determinant = complex(1.0, 0.0)
    spend((n + _OVERHEAD) ** 3)
    for k in range(n):
        _bring_pivot_up(M, pivots, k)
        if M[k, k] == 0:
            return complex(0.0, 0.0)
        determinant *= M[k, k] if pivots[k] == k else -M[k, k]
        size = norm1(determinant)
        if not 1e-200 < size < 1e200:
            determinant = scaled(determinant, min(max(size, 1e-200), 1e200) / size)
        inverse = reciprocal(M[k, k])
        _add_multiple(M, k, k, inverse, False)
        for i in range(n):
            factor = M[i, k]
            if i != k and factor != 0:
                _add_multiple(M, i, k, -factor, True)
                M[i, k] = -factor * inverse
        M[k, k] = inverse
    for k in range(n - 1, -1, -1):
        p = pivots[k]
        if p != k:
            for i in range(n):
                M[i, k], M[i, p] = M[i, p], M[i, k]
    return determinant
