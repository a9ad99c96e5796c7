"""Heights without roots, from spectral norms. Unlike moduli, these see signs and symmetry."""

import math

import numpy as np

from .dense import multiply
from .jit import Floats, inner, leaf
from .lowering import is_zero
from .partition import Block


@leaf
def _spectral_bound(work: Floats) -> float:
    """(sum sigma**16)**(1 / 16) of the matrix work[0], which bounds its spectral norm."""
    n, largest, total = work.shape[1], 1e-300, 0.0
    for i in range(n):
        for j in range(n):
            largest = max(largest, abs(work[0, i, j]))
    for i in range(n):
        for j in range(n):
            work[0, i, j] = work[1, j, i] = work[0, i, j] / largest
    multiply(work[0], work[1], work[2])  # M M', then its square and fourth power
    multiply(work[2], work[2], work[1])
    multiply(work[1], work[1], work[0])
    for i in range(n):
        for j in range(n):
            total += work[0, i, j] * work[0, i, j]
    return largest * total**0.0625


@inner
def range_norms(block: Block) -> Floats:
    """Bound the skew part of L[0], and each other L[k]; inf unless the block is retarded.

    The first has a little of all L[0] added, since `phase_beyond_roots` does not pivot.
    """
    m, n = len(block.h), len(block.order)
    norms, work, total = np.zeros(m), np.zeros((3, n, n)), 0.0
    for k in range(max(m, n)):
        if (k < m and not is_zero(block.H[k])) or (k < n and block.order[k] == 0):
            norms[0] = math.inf
            return norms
    for k in range(m):
        for i in range(n):
            for j in range(n):
                entry = block.L[k, i, j]
                work[0, i, j] = entry if k > 0 else 0.5 * (entry - block.L[0, j, i])
                total += 0.0 if k > 0 else entry * entry
        norms[k] = _spectral_bound(work)
    norms[0] += 1e-6 * math.sqrt(total)
    return norms


@leaf
def definite_height(norms: Floats, h: Floats, x: float) -> float:
    """A height above which (Delta - Delta*) / 2i is positive definite, for all Re s >= x."""
    height = 1e-6 * abs(x)
    for k in range(len(h)):
        height += norms[k] * math.exp(-x * h[k])
    return 1.02 * height
