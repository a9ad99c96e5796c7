"""Eigenvalues and vectors of a small real Hessenberg matrix, whose entries are at most about 1."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import leaf, spend, stage
from ..rounding import EPS
from .complex_numbers import norm1, reciprocal

_MOST_SWEEPS = 40  # for one eigenvalue or pair


@stage
def _sweep(H: Floats, top: int, last: int, trace: float, determinant: float) -> None:
    """One double-shift step (Francis, 1962) on the rows and columns from `top` to `last`."""
    x = H[top, top] * (H[top, top] - trace) + H[top, top + 1] * H[top + 1, top] + determinant
    y = H[top + 1, top] * (H[top, top] + H[top + 1, top + 1] - trace)
    z = H[top + 1, top] * H[top + 2, top + 1]
    for k in range(top, last):
        a, b, c = np.uint64(k), np.uint64(k + 1), np.uint64(min(k + 2, last))
        if k > top:
            x, y, z = H[a, k - 1], H[b, k - 1], H[c, k - 1] * (c != b)
        norm = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if norm == 0.0:
            continue
        # The reflection is I - (u, v, w) (1, p, q)'. With only two rows, w and q are 0.
        over_norm, over_sum = 1.0 / norm, 1.0 / (x + norm)
        u, v, w, p, q = (
            (x + norm) * over_norm,
            y * over_norm,
            z * over_norm,
            y * over_sum,
            z * over_sum,
        )
        if k > top:
            H[c, k - 1] = H[b, k - 1] = 0.0
            H[a, k - 1] = -norm
        for j in range(a, np.uint64(last + 1)):
            first, second, third = H[a, j], H[b, j], H[c, j]
            share = first + p * second + q * third
            H[c, j] = third - share * w
            H[a, j], H[b, j] = first - share * u, second - share * v
        for i in range(np.uint64(top), np.uint64(min(k + 3, last) + 1)):
            first, second, third = H[i, a], H[i, b], H[i, c]
            share = u * first + v * second + w * third
            H[i, c] = third - share * q
            H[i, a], H[i, b] = first - share, second - share * p


@leaf
def hessenberg_eigenvalues(H: Floats, values: Complexes, small: float) -> bool:
    """H is overwritten, and a subdiagonal entry up to `small` counts as 0. False if QR fails."""
    last, sweeps = len(H) - 1, 0
    while last >= 0:
        top = last
        while top > 0 and abs(H[top, top - 1]) > small:
            top -= 1
        if top == last:
            values[last], last, sweeps = H[last, last], last - 1, 0
            continue
        a, d, across = H[last - 1, last - 1], H[last, last], H[last, last - 1] * H[last - 1, last]
        if top == last - 1:
            square = 0.25 * (a - d) * (a - d) + across
            half = complex(math.sqrt(max(square, 0.0)), math.sqrt(max(-square, 0.0)))
            values[top], values[last] = 0.5 * (a + d) + half, 0.5 * (a + d) - half
            last, sweeps = last - 2, 0
            continue
        sweeps += 1
        if sweeps > _MOST_SWEEPS:
            return False
        spend(10 * len(H) * len(H))
        _sweep(H, top, last, a + d, a * d - across)
    return True


@leaf
def inverse_iteration(H: Floats, value: complex, left: bool, work: Complexes, x: Complexes) -> None:
    """x becomes a right eigenvector, or the transpose of a `left` one in reverse order."""
    m = len(x)
    spend(10 * m * m)
    for i in range(m):
        x[i] = 1.0
        for j in range(max(i - 1, 0), m):
            work[i, j] = H[m - 1 - j, m - 1 - i] if left else H[i, j]
        work[i, i] -= value
    for k in range(m):
        if k + 1 < m and norm1(work[k + 1, k]) > norm1(work[k, k]):
            for j in range(k, m):
                work[k, j], work[k + 1, j] = work[k + 1, j], work[k, j]
        pivot = work[k, k] if norm1(work[k, k]) > EPS * EPS else complex(EPS * EPS)
        work[k, k] = reciprocal(pivot)
        if k + 1 < m:
            factor = work[k + 1, k] * work[k, k]
            for j in range(k + 1, m):
                work[k + 1, j] -= factor * work[k, j]
    for i in range(m - 1, -1, -1):  # Wilkinson's start: the right side is 1 after the elimination
        total = x[i]
        for j in range(i + 1, m):
            total -= work[i, j] * x[j]
        x[i] = total * work[i, i]
