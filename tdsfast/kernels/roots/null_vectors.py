"""The null vectors of Delta at a root, and the root's derivatives by the system's terms."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Dynamics, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf
from ..form.distributed import in_place_of_s, is_distributed
from ..linalg.complex_numbers import delay_factor, norm1, reciprocal, scaled
from ..linalg.lapack import invert_any_size
from ..rounding import EPS

_DELTA, _SLOPE, _SPARE = range(3)  # complex planes
_SIZE, _SLOPE_SIZE = range(2)  # real planes: the sums of the moduli of each entry's terms
_ROWS, _COLUMNS = range(2)


class Linearisation(NamedTuple):
    """Work arrays for `linearise`, which leaves the null vectors in `left` and `right`."""

    left: Complexes
    right: Complexes
    planes: Complexes
    sizes: Floats
    scales: Floats
    pivots: Ints


@inner
def new_linearisation(n: int) -> Linearisation:
    left, right = np.zeros(n, np.complex128), np.zeros(n, np.complex128)
    planes, sizes = np.zeros((3, n, n), np.complex128), np.zeros((2, n, n))
    return Linearisation(left, right, planes, sizes, np.zeros((2, n)), np.zeros(n, np.int64))


@leaf
def assemble_with_slope(system: Any, s: complex, planes: Complexes, sizes: Any) -> None:
    """Put Delta(s) and Delta'(s) in the first two planes, and fill `sizes` unless it is None."""
    (E, H, hH, A, hA, distributed), n = system, len(system[0])
    for i in range(n):
        for j in range(n):
            planes[_DELTA, i, j], planes[_SLOPE, i, j] = s * E[i, j], E[i, j]
            if sizes is not None:
                sizes[_SIZE, i, j], sizes[_SLOPE_SIZE, i, j] = norm1(s) * abs(E[i, j]), abs(E[i, j])
        if is_distributed(distributed, i):
            rate, change = in_place_of_s(distributed[i], s)
            planes[_DELTA, i, i], planes[_SLOPE, i, i] = rate, change
            if sizes is not None:
                sizes[_SIZE, i, i], sizes[_SLOPE_SIZE, i, i] = norm1(rate), norm1(change)
    for k in range(len(hH) + len(hA)):
        neutral = k < len(hH)
        h = hH[k] if neutral else hA[k - len(hH)]
        z = delay_factor(s, h)
        factor = s * z if neutral else -z
        slope = z - scaled(factor, h) if neutral else scaled(z, h)
        for i in range(n):
            for j in range(n):
                entry = H[k, i, j] if neutral else A[k - len(hH), i, j]
                if entry != 0.0:
                    planes[_DELTA, i, j] += factor * entry
                    planes[_SLOPE, i, j] += slope * entry
                    if sizes is not None:
                        size = abs(entry.real) + abs(entry.imag)
                        sizes[_SIZE, i, j] += norm1(factor) * size
                        sizes[_SLOPE_SIZE, i, j] += norm1(slope) * size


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
def _take_vectors(work: Linearisation) -> tuple[complex, float]:
    """Read both vectors off the scaled inverse X, through the entry that weighs most in f'/f.

    Gives Newton's step for 1 / X[i, j], and its rounding error.
    """
    left, right, planes, sizes, scales, _ = work
    n, inverse = len(left), planes[_DELTA]
    row, column, largest = 0, 0, 0.0
    for i in range(n):
        for j in range(n):
            weight = scales[_COLUMNS, i] * scales[_ROWS, j] * sizes[_SLOPE_SIZE, j, i]
            if norm1(inverse[i, j]) * weight > largest:
                row, column, largest = i, j, norm1(inverse[i, j]) * weight
    unit, product, size = reciprocal(inverse[row, column]), complex(0.0, 0.0), 0.0
    for i in range(n):
        left[i] = scaled(inverse[row, i] * unit, scales[_ROWS, i])
        right[i] = scaled(inverse[i, column] * unit, scales[_COLUMNS, i])
    for i in range(n):
        for j in range(n):
            product += left[i] * planes[_SLOPE, i, j] * right[j]
            size += norm1(left[i]) * sizes[_SIZE, i, j] * norm1(right[j])
    product = reciprocal(product)
    for i in range(n):
        left[i] *= product
    return product * unit, EPS * size * norm1(product)


@leaf
def linearise(system: Any, s: complex, work: Linearisation) -> tuple[complex, float]:
    """Find `null_vectors` beside s. Gives (next s, its rounding error).

    The iteration converges quadratically to a simple or semisimple root. Failure gives inf as
    the error.
    """
    nudge = 0.0
    for _ in range(50 if len(work.left) > 0 and norm1(s) < math.inf else 0):
        assemble_with_slope(system, s + nudge, work.planes, work.sizes)
        _equilibrate(work.planes[_DELTA], work.sizes[_SIZE], work.scales)
        determinant, _level = invert_any_size(work.planes[_DELTA], work.pivots, work.planes[_SPARE])
        if norm1(determinant) > 0.0:
            step, error = _take_vectors(work)
            if norm1(step) < math.inf and error < math.inf:
                return s + nudge - step, error
        nudge = max(16.0 * nudge, EPS * norm1(s), 1e-40)
    return s, math.inf


@kernel
def null_vectors(system: Dynamics, root: complex) -> tuple[Complexes, Complexes]:
    """Give (left, right) with left Delta = 0 = Delta right and left Delta' right = 1 at a root.

    Delta(s) = s E + s sum H[k] z_k - sum A[k] z_k with z_k = exp(-s h_k). Nothing is conjugated:
    a change of Delta moves the root by ``-left @ change @ right``. Beside a root the inverse is
    ``outer(right, left) / (s - root)``; where Delta is exactly singular, s moves right a little.
    A multiple root gets one finite pair, which is large if the root is defective. Both vectors
    are zero if `root` is not finite.
    """
    work = new_linearisation(len(system[0]))
    if linearise(system, root, work)[1] == math.inf:
        for i in range(len(work.left)):
            work.left[i] = work.right[i] = 0.0
    return work.left, work.right


@leaf
def by_delay(
    term: NDArray[Any], h: float, root: complex, left: Complexes, right: Complexes
) -> complex:
    """The root's derivative by the delay h of one term: -root exp(-root h) left term right."""
    total = complex(0.0, 0.0)
    for i in range(len(left)):
        for j in range(len(left)):
            total += left[i] * term[i, j] * right[j]
    return -root * total * delay_factor(root, h)
