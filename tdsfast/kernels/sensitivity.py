"""The null vectors of Delta at a root, and the root's derivatives by the system's terms."""

import math

import numpy as np

from .dense import invert_any_size
from .jit import Complexes, Floats, kernel, leaf
from .linalg import norm1, reciprocal, scaled
from .lowering import EPS

_DELTA, _SLOPE, _SPARE = range(3)  # complex planes
_SIZE, _SLOPE_SIZE = range(2)  # real planes: the sums of the moduli of each entry's terms
_ROWS, _COLUMNS = range(2)


@leaf
def delay_factor(s: complex, h: float) -> complex:
    """exp(-s h), held below overflow so that it may multiply a zero matrix."""
    weight = math.exp(min(-h * s.real, 600.0))
    return complex(weight * math.cos(h * s.imag), -weight * math.sin(h * s.imag))


@leaf
def _assemble(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, s: complex,
    planes: Complexes, sizes: Floats,
) -> None:  # fmt: skip
    n = len(E)
    for i in range(n):
        for j in range(n):
            planes[_DELTA, i, j], planes[_SLOPE, i, j] = scaled(s, E[i, j]), E[i, j]
            sizes[_SIZE, i, j], sizes[_SLOPE_SIZE, i, j] = norm1(s) * abs(E[i, j]), abs(E[i, j])
    for k in range(len(hH) + len(hA)):
        neutral = k < len(hH)
        h = hH[k] if neutral else hA[k - len(hH)]
        z = delay_factor(s, h)
        factor = s * z if neutral else -z
        slope = z - scaled(factor, h) if neutral else scaled(z, h)
        for i in range(n):
            for j in range(n):
                entry = H[k, i, j] if neutral else A[k - len(hH), i, j]
                planes[_DELTA, i, j] += scaled(factor, entry)
                planes[_SLOPE, i, j] += scaled(slope, entry)
                sizes[_SIZE, i, j] += norm1(factor) * abs(entry)
                sizes[_SLOPE_SIZE, i, j] += norm1(slope) * abs(entry)


@leaf
def _equilibrate(delta: Complexes, size: Floats, scales: Floats) -> None:
    """Scale rows and columns to terms of one size, so that pivoting ignores the states' units."""
    n = len(size)
    for j in range(n):
        scales[_COLUMNS, j] = 1.0
    for sweep in range(7):
        side = sweep % 2
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += (size[i, j] if side == _ROWS else size[j, i]) * scales[1 - side, j]
            scales[side, i] = 1.0 / total if total > 0.0 else 1.0
    for i in range(n):
        for j in range(n):
            delta[i, j] = scaled(delta[i, j], scales[_ROWS, i] * scales[_COLUMNS, j])


@leaf
def _take_vectors(planes: Complexes, weights: Floats, scales: Floats, vectors: Complexes) -> bool:
    """Read both vectors off the scaled inverse, through the entry that weighs most in f'/f."""
    n, inverse = len(weights), planes[_DELTA]
    row, column, largest = 0, 0, 0.0
    for i in range(n):
        for j in range(n):
            share = norm1(inverse[i, j]) * scales[_COLUMNS, i] * scales[_ROWS, j] * weights[j, i]
            if share > largest:
                row, column, largest = i, j, share
    unit, product = reciprocal(inverse[row, column]), complex(0.0, 0.0)
    for i in range(n):
        vectors[0, i] = scaled(inverse[row, i] * unit, scales[_ROWS, i])
        vectors[1, i] = scaled(inverse[i, column] * unit, scales[_COLUMNS, i])
    for i in range(n):
        for j in range(n):
            product += vectors[0, i] * planes[_SLOPE, i, j] * vectors[1, j]
    for i in range(n):
        vectors[0, i] *= reciprocal(product)
    return 1e-280 < norm1(product) < math.inf


@kernel
def null_vectors(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, root: complex
) -> tuple[Complexes, Complexes]:
    """Give (left, right) with left Delta = 0 = Delta right and left Delta' right = 1 at a root.

    Delta(s) = s E + s sum H[k] z_k - sum A[k] z_k with z_k = exp(-s h_k). Nothing is conjugated:
    a change of Delta moves the root by ``-left @ change @ right``. Beside a root the inverse is
    ``outer(right, left) / (s - root)``; where Delta is exactly singular, s moves right a little.
    A multiple root gets one finite pair, which is large if the root is defective. Both vectors
    are zero if `root` is not finite.
    """
    n = len(E)
    planes, vectors = np.zeros((3, n, n), np.complex128), np.zeros((2, n), np.complex128)
    sizes, scales, pivots = np.zeros((2, n, n)), np.zeros((2, n)), np.zeros(n, np.int64)
    nudge = 0.0
    for _ in range(50 if n > 0 and norm1(root) < math.inf else 0):
        _assemble(E, H, hH, A, hA, complex(root.real + nudge, root.imag), planes, sizes)
        _equilibrate(planes[_DELTA], sizes[_SIZE], scales)
        determinant, _level = invert_any_size(planes[_DELTA], pivots, planes[_SPARE])
        if norm1(determinant) > 0.0 and _take_vectors(planes, sizes[_SLOPE_SIZE], scales, vectors):
            return vectors[0], vectors[1]
        nudge = max(16.0 * nudge, EPS * norm1(root), 1e-40)
    for i in range(n):
        vectors[0, i] = vectors[1, i] = 0.0
    return vectors[0], vectors[1]


@kernel
def root_derivatives(
    A: Floats, hA: Floats, root: complex, left: Complexes, right: Complexes
) -> tuple[Complexes, Complexes]:
    """Give the root's derivatives by A[k, i, j] and by hA[k], from its `null_vectors`.

    They are ``left[i] right[j] z_k`` and ``-root z_k left A[k] right``. Their real parts are the
    gradient of the root's real part.
    """
    m, n = len(hA), len(left)
    by_entry, by_delay = np.zeros((m, n, n), np.complex128), np.zeros(m, np.complex128)
    for k in range(m if norm1(root) < math.inf else 0):
        z = delay_factor(root, hA[k])
        for i in range(n):
            for j in range(n):
                by_entry[k, i, j] = left[i] * right[j] * z
                by_delay[k] -= scaled(root * by_entry[k, i, j], A[k, i, j])
    return by_entry, by_delay
