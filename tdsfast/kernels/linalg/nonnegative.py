"""Neumann series of non-negative matrices, summed without pivoting so that units do not matter."""

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf, spend

_LEAST_PIVOT = 1e-14  # a Perron root that is nearer to 1 cannot be told from it
_LONGEST_SERIES = 1e6  # a larger sum has lost too many digits in the pivots


@leaf
def is_contractive(M: Floats, n: int) -> bool:
    """Whether the n rows of P have a Perron root below 1, in the nonnegative M = [[P, B], [C, D]].

    If so, D becomes D + C (I - P)^-1 B. The rest of M is destroyed.
    """
    for k in range(n):
        spend(M.size)
        pivot = 1.0 - M[k, k]
        if not pivot > _LEAST_PIVOT:
            return False
        for i in range(k + 1, len(M)):
            if M[i, k] != 0.0:
                factor = M[i, k] / pivot
                for j in range(M.shape[1] - k - 1):
                    M[i, k + 1 + j] += factor * M[k, k + 1 + j]
    return True


@kernel
def neumann_sums(P: Floats, converges: Floats) -> None:
    """Replace each P[q] by I + P + P**2 + ..., and set converges[q] to 1; or both to 0."""
    n = P.shape[1]
    M = np.zeros((2 * n, 2 * n))
    for q in range(len(P)):
        for i in range(n):
            for j in range(n):
                M[i, j], M[n + i, n + j] = P[q, i, j], 0.0
                M[i, n + j] = M[n + i, j] = i == j
        converges[q] = is_contractive(M, n)
        for i in range(n):
            converges[q] *= M[n + i, n + i] < _LONGEST_SERIES
        for i in range(n):
            for j in range(n):
                P[q, i, j] = M[n + i, n + j] if converges[q] else 0.0
