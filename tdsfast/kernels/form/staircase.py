"""A quick proof that a small core has no hidden mode, by the staircase of Van Dooren (1981)."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner, kernel
from .channels import OPERATOR, POINT
from .join import add_multiple

_MOST_STATES = 24  # the steps of more states are seldom all clear
_CLEAR = 1e-8  # the product of the steps' shares of their terms; rounding leaves 1e-16
_SMALLEST_PIVOT = 1e-3


@inner
def _steps(matrix: Floats, n: int, first: int, transposed: bool) -> float:
    """The product of the shares by which A's powers lead out of the span of a mix of the inputs."""
    basis, product = np.zeros((n, n)), 1.0
    for step in range(n):
        size = rest = 0.0
        for i in range(n):
            terms = 0.0
            for j in range(n if step else matrix.shape[0 if transposed else 1] - first):
                k = j if step else first + j
                entry = matrix[k, i] if transposed else matrix[i, k]
                term = entry * (basis[step - 1, j] if step else math.sqrt(2.0 + j))
                basis[step, i], terms = basis[step, i] + term, terms + abs(term)
            size += terms * terms
        for k in range(2 * step):  # twice, which keeps the basis orthogonal
            overlap = 0.0
            for i in range(n):
                overlap += basis[k % step, i] * basis[step, i]
            for i in range(n):
                basis[step, i] -= overlap * basis[k % step, i]
        for i in range(n):
            rest += basis[step, i] * basis[step, i]
        for i in range(n):
            basis[step, i] /= math.sqrt(rest)
        product *= math.sqrt(rest / size)
    return product


@kernel
def is_plainly_minimal(core: Floats, channels: Floats, n: int) -> bool:
    """Whether all states of a core with E = I are clearly reached and seen, for any delays.

    That is so if they are with 1 in the place of each delay, which also excludes a hold.
    """
    if n > _MOST_STATES:
        return False
    work = np.empty(core.shape)
    for i in range(len(core)):
        for j in range(core.shape[1]):
            work[i, j] = core[i, j]
    for k in range(n, n + len(channels)):
        pivot = 1.0 - work[k, k]
        if channels[k - n, OPERATOR] != POINT or not abs(pivot) > _SMALLEST_PIVOT:
            return False
        for i in range(len(work)):
            if i != k and work[i, k] != 0.0:
                add_multiple(work, i, k, work[i, k] / pivot)
    first = n + len(channels)
    return _steps(work, n, first, False) > _CLEAR and _steps(work, n, first, True) > _CLEAR
