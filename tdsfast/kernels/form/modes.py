"""The loops of `tdsfast.model.modal`.

A real system's coordinates are real: a complex mode has two, for the real and the imaginary part of
its vector. A complex system's have one for each mode, and all its matrices here are complex. The
arrays `right` and `left` are both indexed [group, state, coordinate].
"""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend
from ..linalg.complex_numbers import norm1, squared
from ..rounding import EPS
from .partition import balance, label_blocks

_SMALL_BORDER = 8  # states: so few stay out of the plant, whose modes then outlast their changes
_LONGEST_SERIES = 4  # of small blocks: a longer cascade seldom has well-conditioned modes
ROUNDED = 64 * EPS  # of its row and column: what rounding leaves of an entry of a product
_CLEAR = 1e-8  # the same for an entry that is no rounding, even if its row is only partly seen
BORDER = -1


@kernel
def low_rank(M: Floats, corner: int, most: int, least: float) -> tuple[int, Floats, Floats, Floats]:
    """Give (rank, U', V, M - U V), by elimination with full pivoting. It stops above `most`.

    It takes the first `corner` rows and columns. An entry is 0 if it is below this share `least` of
    its row and column.
    """
    p, q = min(len(M), corner), min(M.shape[1], corner)
    U, V = np.zeros((most, p), M.dtype), np.zeros((most, q), M.dtype)
    rest = np.empty((p, q), M.dtype)
    rows, columns = np.full(p, 1e300), np.full(q, 1e300)  # scales, so that units do not matter
    for i in range(p):
        for j in range(q):
            rest[i, j], rows[i] = M[i, j], min(rows[i], 1.0 / norm1(M[i, j]))
        for j in range(q):
            columns[j] = min(columns[j], 1.0 / (norm1(M[i, j]) * rows[i]))
    for rank in range(most + 1):
        spend(4 * p * q)
        largest, row, column = least, -1, 0
        for i in range(p):
            for j in range(q):
                size = norm1(rest[i, j]) * rows[i] * columns[j]
                if size > largest:
                    largest, row, column = size, i, j
        if row < 0 or rank == most:
            return rank + (row >= 0), U, V, rest
        for j in range(q):
            V[rank, j] = rest[row, j]
        for i in range(p):
            U[rank, i] = factor = rest[i, column] / V[rank, column]
            for j in range(q):
                rest[i, j] -= factor * V[rank, j]
    return most + 1, U, V, rest


@kernel
def has_high_rank(A: Floats, hA: Floats, most: int) -> bool:
    """Whether the ranks of the delayed terms add up to more."""
    for k in range(len(hA)):
        if hA[k] > 0.0:
            if low_rank(A[k], most + 1, most, _CLEAR)[0] > most:  # a corner shows it for far less
                return True
            most -= low_rank(A[k], A.shape[1], most, ROUNDED)[0]
            if most < 0:
                return True
    return False


@inner
def _rising(keys: Ints) -> Ints:
    """The stable order of some keys, which are mostly equal."""
    order = np.zeros(len(keys), np.int64)
    for k in range(len(keys)):
        j = k
        while j > 0 and keys[order[j - 1]] > keys[k]:
            order[j], j = order[j - 1], j - 1
        order[j] = k
    return order


@inner
def _grouped(touch: Ints, sizes: Ints, order: Ints, in_series: bool) -> Ints:
    """Give each block a group, or BORDER if it would join two. Only `in_series` it may join one."""
    group, members = np.full(len(sizes), BORDER), np.zeros((2, len(sizes)), np.int64)
    for k in order:
        own = k
        for other in range(len(sizes)):
            if touch[k, other] and group[other] != BORDER and group[other] != own:
                own = group[other] if in_series and own == k else BORDER
        group[k] = own
        if own != BORDER:
            members[0, own], members[1, own] = members[0, own] + 1, members[1, own] + sizes[k]
    for k in range(len(sizes)):
        own = group[k]
        if own != BORDER and members[0, own] > _LONGEST_SERIES and members[1, own] > 2 * sizes[own]:
            group[k] = BORDER
    return group


@kernel
def group_states(core: Floats, n: int) -> tuple[Ints, Ints]:
    """Split the states into groups that do not act on each other, and a border.

    Gives the states, with the border first and then by groups of rising size; and for each of
    those, the size of its group, or 0.
    """
    A = np.empty((1, n, n))
    for i in range(n):
        for j in range(n):
            A[0, i, j] = core[i, j] != 0.0
    count, labels = label_blocks(A, A)
    touch, sizes = np.zeros((count, count), np.int64), np.zeros(count, np.int64)
    keys = np.zeros(count, np.int64)  # large blocks go first, then those with few neighbours
    for i in range(n):
        a = labels[i]
        sizes[a], keys[a] = sizes[a] + 1, keys[a] - n
        for j in range(n):
            b = labels[j]
            if a != b and core[i, j] != 0.0 and not touch[a, b]:
                touch[a, b] = touch[b, a] = 1
                keys[a], keys[b] = keys[a] + 1, keys[b] + 1
    order, group = _rising(keys), keys
    for attempt in range(2):
        group, border = _grouped(touch, sizes, order, attempt == 1), 0
        for k in range(count):
            border += sizes[k] if group[k] == BORDER else 0
        if border <= _SMALL_BORDER:
            break
    own, totals = np.zeros(n, np.int64), np.zeros(count + 1, np.int64)  # the last is the border's
    for k in range(count):
        totals[group[k]] += sizes[k] if group[k] != BORDER else 0
    for i in range(n):
        own[i] = totals[group[labels[i]]] * n + group[labels[i]]
    states = _rising(own)
    for i in range(n):
        own[i] = totals[group[labels[states[i]]]]
    return states, own


@kernel
def blocks_at(core: Floats, states: Ints) -> Floats:
    """The matrix of each group of states."""
    groups, size = states.shape
    A = np.empty((groups, size, size), core.dtype)
    for g in range(groups):
        for i in range(size):
            row = core[states[g, i]]
            for j in range(size):
                A[g, i, j] = row[states[g, j]]
    return A


@kernel
def balance_blocks(A: Floats) -> Floats:
    """Balance each matrix in place, and give the scales of its states."""
    groups, size, _ = A.shape
    scales, moduli = np.empty((groups, size)), np.empty((size, size))
    for g in range(groups):
        for i in range(size):
            for j in range(size):
                moduli[i, j] = norm1(A[g, i, j])
        balance(moduli, scales[g])
        for i in range(size):
            for j in range(size):
                A[g, i, j] *= scales[g, j] / scales[g, i]
    return scales


@leaf
def _side(pole: complex, basis: Floats) -> int:
    """The way from a coordinate to the other of its pair; 0 if it has none."""
    return (pole.imag > 0.0) - (pole.imag < 0.0) if basis.itemsize == 8 else 0


@kernel
def judge_basis(
    poles: Complexes, right: Floats, left: Floats, moved: Floats, sizes: Floats, scales: Floats
) -> tuple[Floats, float]:
    """Give each coordinate's backward error and the worst condition; undo the balancing.

    `moved` is A in the coordinates, and is destroyed; if complex, it lacks the poles' imaginary
    parts. `sizes` is |A| |right|.
    """
    (groups, size, _), m, worst = right.shape, poles.shape[1], 0.0
    errors, sums = np.zeros((groups, size)), np.empty((4, size))
    for g in range(groups):
        for k in range(size):
            sums[0, k] = sums[1, k] = sums[2, k] = sums[3, k] = 0.0
        for k in range(m):
            moved[g, k, k] -= poles[g, k].real
            side = _side(poles[g, k], right)
            if side:
                moved[g, k, k + side] -= poles[g, k].imag
        for i in range(size):
            for k in range(size if i < m else m):
                errors[g, i] += norm1(moved[g, i, k])
                sums[0, k] += norm1(moved[g, i, k])
            for k in range(size):
                sums[1, k] += norm1(left[g, i, k]) * sizes[g, i, k]  # what rounding of A would do
                sums[2, k] += squared(right[g, i, k])
                sums[3, k] += squared(left[g, i, k])
                right[g, i, k] *= scales[g, i]
                left[g, i, k] /= scales[g, i]
        for k in range(size):
            errors[g, k] = max(errors[g, k], sums[0, k]) + 2 * EPS * sums[1, k]
            square, side = sums[2, k] * sums[3, k], _side(poles[g, k], right) if k < m else 0
            if side < 0:
                errors[g, k] = errors[g, k - 1] = errors[g, k] + errors[g, k - 1]
                square = 0.25 * (sums[2, k] + sums[2, k - 1]) * (sums[3, k] + sums[3, k - 1])
            if side <= 0:
                worst = max(worst, square) if square + errors[g, k] < math.inf else math.inf
    return errors, math.sqrt(worst)


@kernel
def project(
    core: Floats,
    outer: Ints,
    states: Ints,
    poles: Complexes,
    right: Floats,
    left: Floats,
    first: int,
    B: Complexes,
    C: Complexes,
    rest: Floats,
) -> None:
    """Fill in B and C for the modes of these groups, from mode `first` on; and the rest.

    The rows and columns of the core that are no modes are those in `outer`, as far as it has them.
    """
    (groups, size), m = states.shape, poles.shape[1]
    sums = np.zeros(size, core.dtype)
    for i in range(len(rest)):
        for j in range(rest.shape[1]):
            rest[i, j] = core[outer[i], outer[j]]
    for side in range(2):
        basis = right if side else left
        for g in range(groups):
            spend(size * size * len(outer))
            for o in range(len(C) if side else B.shape[1]):
                for i in range(size):
                    entry = core[outer[o], states[g, i]] if side else core[states[g, i], outer[o]]
                    for k in range(m if entry != 0.0 else 0):
                        sums[k] += entry * basis[g, i, k]
                for k in range(m):
                    x, y, way = sums[k].real, sums[k].imag, _side(poles[g, k], right)
                    if way:
                        x, y = sums[min(k, k + way)].real, way * sums[max(k, k + way)].real
                    if side:
                        C[o, first + g * m + k] = complex(x, y)
                    else:
                        B[first + g * m + k, o] = complex(x / 2, -y / 2) if way else complex(x, y)
                for k in range(m):
                    sums[k] = 0.0
