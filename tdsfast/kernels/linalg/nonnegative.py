"""Neumann series of non-negative matrices, summed without pivoting so that units do not matter."""

from ..arrays import Floats
from ..compiler.decorators import leaf, spend

_LEAST_PIVOT = 1e-14  # a Perron root that is nearer to 1 cannot be told from it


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
