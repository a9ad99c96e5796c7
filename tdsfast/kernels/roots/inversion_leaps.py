"""Regions in which the inverted form has no roots, so that a walk can end there.

Perron roots of entrywise moduli ignore the scaling. Spectral norms see signs and symmetry.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, leaf
from ..form.lowering import is_zero
from ..form.partition import Block
from ..linalg.complex_numbers import reciprocal
from ..linalg.lapack import multiply
from ..linalg.nonnegative import is_contractive


@leaf
def _chain_is_left_of(H: Floats, h: Floats, r: float, sizes: Floats) -> bool:
    for k in range(len(h)):
        weight = math.exp(-r * h[k])
        for i in range(len(sizes)):
            for j in range(len(sizes)):
                sizes[i, j] = (sizes[i, j] if k > 0 else 0.0) + weight * abs(H[k, i, j])
    return is_contractive(sizes, len(sizes))


@leaf
def perron_chain_limit(H: Floats, h: Floats, sizes: Floats) -> float:
    """The r at which sum |H[k]| exp(-r h[k]) has Perron root 1: an upper bound of C_D.

    It is -inf where the exponentials would overflow first.
    """
    if len(h) == 1:
        return -math.inf
    low, high = -300.0 / h[-1], 1.0 / h[-1]
    if _chain_is_left_of(H, h, low, sizes):
        return -math.inf
    while high < 1e300 and not _chain_is_left_of(H, h, high, sizes):
        low, high = high, 4.0 * high
    for _ in range(20):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if _chain_is_left_of(H, h, middle, sizes) else (middle, high)
    return high


@leaf
def is_beyond_roots(block: Block, s: complex, sizes: Floats) -> bool:
    """Whether Delta = D (I + M) with |M| contractive everywhere right of and above s.

    D holds s - a, with a the undelayed diagonal, so a stiff diagonal does no harm.
    """
    H, L, h, order, n = block.H, block.L, block.h, block.order, len(block.order)
    for k in range(len(h)):
        weight = math.exp(-s.real * h[k])
        for i in range(n):
            a = L[0, i, i]
            inverse = 1.0 / math.hypot(max(s.real - a, 0.0), s.imag) if order[i] else 0.0
            if not inverse < math.inf:
                return False
            for j in range(n):
                size = abs(H[k, i, j]) + abs(a * H[k, i, j] - L[k, i, j]) * inverse
                sizes[i, j] = sizes[i, j] + weight * size if k > 0 else (size if i != j else 0.0)
    return is_contractive(sizes, len(sizes))


@leaf
def phase_beyond_roots(delta: Complexes, L: Floats, order: Ints, s: complex) -> float:
    """The phase of det Delta(s), followed from the far end of the real axis. Destroys `delta`.

    Where `is_beyond_roots` holds, every pivot of I + M has a positive real part. Above
    `definite_height`, every pivot of Delta has a positive imaginary part. Either way their phases
    add up without wrapping, however large the matrix.
    """
    n, phase = len(order), 0.0
    for k in range(n):
        diagonal = s - L[0, k, k] if order[k] else complex(1.0, 0.0)
        pivot, inverse = delta[k, k] * reciprocal(diagonal), reciprocal(delta[k, k])
        phase += math.atan2(diagonal.imag, diagonal.real) + math.atan2(pivot.imag, pivot.real)
        for i in range(k + 1, n):
            if delta[i, k] != 0:
                factor = delta[i, k] * inverse
                for j in range(k + 1, n):
                    delta[i, j] -= factor * delta[k, j]
    return phase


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
