"""Regions without roots, from Perron roots of entrywise moduli, which no scaling changes."""

import math

from .interrupts import spend
from .jit import Complexes, Floats, Ints, leaf
from .linalg import reciprocal


@leaf
def is_contractive(sizes: Floats) -> bool:
    """Whether a nonnegative matrix has Perron root below 1. Destroys the matrix."""
    n = len(sizes)
    for k in range(n):
        spend((n - k) * (n - k))
        pivot = 1.0 - sizes[k, k]
        if not pivot > 1e-14:
            return False
        for i in range(k + 1, n):
            if sizes[i, k] != 0.0:
                factor = sizes[i, k] / pivot
                for j in range(k + 1, n):
                    sizes[i, j] += factor * sizes[k, j]
    return True


@leaf
def _chain_is_left_of(H: Floats, h: Floats, r: float, sizes: Floats) -> bool:
    for k in range(len(h)):
        weight = math.exp(-r * h[k])
        for i in range(len(sizes)):
            for j in range(len(sizes)):
                sizes[i, j] = (sizes[i, j] if k > 0 else 0.0) + weight * abs(H[k, i, j])
    return is_contractive(sizes)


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
def is_beyond_roots(
    H: Floats, L: Floats, h: Floats, order: Ints, s: complex, sizes: Floats
) -> bool:
    """Whether Delta = D (I + M) with |M| contractive everywhere right of and above s.

    D holds s - a, with a the undelayed diagonal, so a stiff diagonal does no harm.
    """
    n = len(order)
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
    return is_contractive(sizes)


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
