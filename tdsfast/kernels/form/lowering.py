"""Bring E, H and A to the standard form that all kernels share.

The standard form has delays ``0 = h[0] < h[1] < ...`` and the characteristic matrix

    Delta(s) = diag(s**order) (I + sum_k H[k] z_k) - sum_k L[k] z_k,   z_k = exp(-s h[k]).

``order[i]`` is 1 for a differential row and 0 for an algebraic one, whose rows of ``L`` are zero.
``H[0]`` is zero, so ``x(t) + sum_k H[k] x(t - h[k]) = 0`` is the difference equation.
All matrices of a system are real, or all are complex; numba compiles the latter on first use.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend, stage
from ..rounding import CANCELLED, EPS, SAME_DELAY

REGULAR, TRANSPOSED, ADVANCED = 0, 1, 2


@stage
def is_complex(array: Floats) -> bool:
    return array.itemsize == 16


@leaf
def is_zero(matrix: Floats) -> bool:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            if matrix[i, j] != 0.0:
                return False
    return True


@leaf
def _accumulate(total: Floats, term: Floats) -> None:
    """total += term, where entries that cancel to rounding become exactly zero."""
    for i in range(term.shape[0]):
        for j in range(term.shape[1]):
            value = total[i, j] + term[i, j]
            total[i, j] = value if abs(value) > 2 * EPS * abs(term[i, j]) else 0.0


@kernel
def merge_terms(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give (Es, As, h) of sum_k (s Es[k] - As[k]) exp(-s h[k]), with h rising from 0.

    Equal delays are one term, and delayed terms that are zero are dropped.
    """
    n, most = len(E), len(hH) + len(hA) + 1
    both, h = np.zeros((2, most, n, n), E.dtype), np.empty(most)
    Es, As = both[0], both[1]
    _accumulate(Es[0], E)
    count, delay, done = 0, 0.0, -1.0
    while delay < np.inf:
        same, following = delay * (1 + SAME_DELAY), np.inf
        spend(4 * n * n + most)
        for k in range(most - 1):
            neutral = k < len(hH)
            own = hH[k] if neutral else hA[k - len(hH)]
            if own > same:
                following = min(following, own)
            elif own > done and neutral:
                _accumulate(Es[count], H[k])
            elif own > done:
                _accumulate(As[count], A[k - len(hH)])
        if count == 0 or not (is_zero(Es[count]) and is_zero(As[count])):
            h[count] = delay
            count += 1
        delay, done = following, same
    return Es[:count], As[:count], h[:count]


@leaf
def is_identity(matrix: Floats) -> bool:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            if matrix[i, j] != (1.0 if i == j else 0.0):
                return False
    return True


@inner
def _equilibrate(matrix: Floats) -> tuple[Floats, Floats]:
    """Row and column weights that bring the nonzero entries near 1 in geometric mean."""
    n = len(matrix)
    rows, columns = np.ones(n), np.ones(n)
    for sweep in range(12):
        own, other = (rows, columns) if sweep % 2 == 0 else (columns, rows)
        for i in range(n):
            total, count = 0.0, 0
            for j in range(n):
                entry = matrix[i, j] if sweep % 2 == 0 else matrix[j, i]
                if entry != 0.0:
                    total += np.log(abs(entry) * other[j])
                    count += 1
            own[i] = np.exp(-total / max(count, 1))
    return rows, columns


@kernel
def row_echelon(matrix: Floats) -> tuple[Floats, Ints]:
    """Gauss-Jordan: row i of T @ matrix has its pivot, 1, in column pivot[i], or is zero (-1).

    An entry is zero when it has cancelled against the terms that made it, so the rank does not
    depend on the units of the rows and columns.
    """
    n = len(matrix)
    rows, columns = _equilibrate(matrix)
    work, size = np.zeros((n, 2 * n), matrix.dtype), np.zeros((n, 2 * n))
    pivot = np.empty(n, np.int64)
    for i in range(n):
        pivot[i] = -1
        work[i, n + i] = size[i, n + i] = 1.0
        for j in range(n):
            work[i, j], size[i, j] = matrix[i, j], abs(matrix[i, j])
    for _ in range(n):
        largest, p, q = 0.0, 0, 0
        for i in range(n):
            for j in range(n if pivot[i] < 0 else 0):
                weight = abs(work[i, j]) * rows[i] * columns[j]
                if weight > largest:
                    largest, p, q = weight, i, j
        if largest == 0.0:
            break
        pivot[p] = q
        spend(8 * n * n)
        for i in range(n):
            factor = work[i, q] / work[p, q]
            if i != p and factor != 0.0:
                for j in range(2 * n):
                    size[i, j] = max(size[i, j], abs(factor) * size[p, j])
                    value = work[i, j] - factor * work[p, j]
                    work[i, j] = value if abs(value) > CANCELLED * size[i, j] else 0.0
    T = np.zeros((n, n), matrix.dtype)
    for i in range(n):
        for j in range(n):
            T[i, j] = work[i, n + j] / (work[i, pivot[i]] if pivot[i] >= 0 else 1.0)
    return T, pivot


@inner
def exact_multiply(a: Floats, b: Floats, product: Floats) -> None:
    """product = a @ b, where entries that cancel become exactly zero."""
    size = np.empty(len(a))
    for i in range(len(a)):
        spend(a.size)
        for j in range(len(a)):
            product[i, j] = size[j] = 0.0
        for k in range(len(a)):
            factor = a[i, k]
            for j in range(len(a) if factor != 0.0 else 0):
                product[i, j] += factor * b[k, j]
                size[j] += abs(factor * b[k, j])
        for j in range(len(a)):
            product[i, j] = product[i, j] if abs(product[i, j]) > CANCELLED * size[j] else 0.0


@inner
def _reduce_rows(
    Es: Floats, As: Floats, H: Floats, L: Floats, order: Ints, left: Floats, right: Floats
) -> bool:
    """Fill the standard form left @ Delta @ right; False if the rows do not allow one."""
    m, n = len(Es), len(order)
    T, pivot = row_echelon(Es[0])
    for i in range(n):
        order[i] = 1 if pivot[i] >= 0 else 0
        for j in range(n):
            left[i, j] = T[i, j] if pivot[i] < 0 else (1.0 if i == j else 0.0)
    leading, rest = np.zeros((n, n), Es.dtype), np.zeros((n, n), Es.dtype)
    for k in range(m):
        exact_multiply(left, Es[k], leading)
        exact_multiply(left, As[k], rest)
        for i in range(n):
            for j in range(n):
                if order[i] == 0:
                    if k > 0 and leading[i, j] != 0.0:
                        return False
                    leading[i, j], rest[i, j] = -rest[i, j], 0.0
        if k == 0:
            T, pivot = row_echelon(leading)
            for i in range(n):
                if pivot[i] < 0:
                    return False
                for j in range(n):
                    right[pivot[i], j] = T[i, j]
        else:
            exact_multiply(leading, right, H[k])
        exact_multiply(rest, right, L[k])
    return True


@kernel
def standard_form(Es: Floats, As: Floats) -> tuple[int, Floats, Floats, Ints, Floats, Floats]:
    """Give (status, H, L, order, left, right) for the terms of `merge_terms`.

    The standard form equals ``left @ Delta @ right``. With status TRANSPOSED it equals
    ``left @ Delta.T @ right``, and Es and As are left transposed: delayed derivatives then sit in
    the algebraic equations, and only the columns separate. ADVANCED also covers singular systems.
    """
    m, n = len(Es), len(Es[0])
    H, L = np.zeros((m, n, n), Es.dtype), np.zeros((m, n, n), Es.dtype)
    left, right = np.zeros((n, n), Es.dtype), np.zeros((n, n), Es.dtype)
    order = np.empty(n, np.int64)
    for status in range(ADVANCED):
        if _reduce_rows(Es, As, H, L, order, left, right):
            return status, H, L, order, left, right
        for k in range(m):
            for i in range(n):
                for j in range(i):
                    Es[k, i, j], Es[k, j, i] = Es[k, j, i], Es[k, i, j]
                    As[k, i, j], As[k, j, i] = As[k, j, i], As[k, i, j]
    return ADVANCED, H, L, order, left, right
