"""Neumann series of non-negative matrices, summed without pivoting so that units do not matter."""

from .jit import Floats, kernel


@kernel
def neumann_sums(P: Floats, converges: Floats) -> None:
    """Replace each P[q] by I + P + P**2 + ..., and set converges[q] to 1; or both to 0.

    The series converges if and only if all pivots of I - P are positive. No term is negative, so
    nothing cancels but in the pivots.
    """
    n = P.shape[1]
    for q in range(len(P)):
        M, valid = P[q], True
        for k in range(n):
            valid = M[k, k] < 1 - 1e-6
            if not valid:
                break
            M[k, k] = gain = 1 / (1 - M[k, k])
            for j in range(n):
                if j != k:
                    M[k, j] *= gain
            for i in range(n):
                if i != k:
                    factor, M[i, k] = M[i, k], 0.0
                    for j in range(n):
                        M[i, j] += factor * M[k, j]
        converges[q] = valid
        if not valid:
            for i in range(n):
                for j in range(n):
                    M[i, j] = 0.0
