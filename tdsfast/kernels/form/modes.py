"""The loops of `tdsfast.model.modal`.

The coordinates of a group are real: a complex mode has two, for the real and the imaginary part of
its vector. The arrays `right` and `left` are both indexed [group, state, coordinate].
"""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, spend
from ..compiler.views import frozen_part
from ..rounding import EPS
from .partition import balance, label_blocks

_SMALL_BORDER = 8  # states: so few stay out of the plant, whose modes then outlast their changes
_LONGEST_SERIES = 4  # of small blocks: a longer cascade seldom has well-conditioned modes
ROUNDED = 64 * EPS  # of its row and column: what rounding leaves of an entry of a product
_CLEAR = 1e-8  # the same for an entry that is no rounding, even if its row is only partly seen
BORDER = -1


@kernel
def low_rank(M: Floats, most: int, least: float) -> tuple[int, Floats, Floats, Floats]:
    """Give (rank, U', V, M - U V), by elimination with full pivoting. It stops above `most`.

    An entry is 0 if it is below this share `least` of its row and column.
    """
    p, q = M.shape
    U, V, rest = np.zeros((most, p)), np.zeros((most, q)), np.empty((p, q))
    rows, columns = np.full(p, 1e300), np.full(q, 1e300)  # scales, so that units do not matter
    for i in range(p):
        for j in range(q):
            rest[i, j], rows[i] = M[i, j], min(rows[i], 1.0 / abs(M[i, j]))
        for j in range(q):
            columns[j] = min(columns[j], 1.0 / (abs(M[i, j]) * rows[i]))
    for rank in range(most + 1):
        spend(4 * p * q)
        largest, row, column = least, -1, 0
        for i in range(p):
            for j in range(q):
                if abs(rest[i, j]) * rows[i] * columns[j] > largest:
                    largest, row, column = abs(rest[i, j]) * rows[i] * columns[j], i, j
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
            corner = np.empty((most + 1) ** 2)  # shows a full rank for far less
            for i in range(most + 1):
                for j in range(most + 1):
                    corner[i * (most + 1) + j] = A[k, i, j]
            if low_rank(frozen_part(corner, 0, (most + 1, most + 1)), most, _CLEAR)[0] > most:
                return True
            most -= low_rank(A[k], most, ROUNDED)[0]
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
            A[0, i, j] = core[i, j]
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
    A = np.empty((groups, size, size))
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
                moduli[i, j] = abs(A[g, i, j])
        balance(moduli, scales[g])
        for i in range(size):
            for j in range(size):
                A[g, i, j] *= scales[g, j] / scales[g, i]
    return scales


@kernel
def judge_basis(
    poles: Complexes, right: Floats, left: Floats, moved: Floats, sizes: Floats, scales: Floats
) -> tuple[Floats, float]:
    """Give each coordinate's backward error and the worst condition; undo the balancing.

    `moved` is A in the coordinates, and is destroyed. `sizes` is |A| |right|.
    """
    (groups, size, _), m, worst = right.shape, poles.shape[1], 0.0
    errors, sums = np.zeros((groups, size)), np.empty((4, size))
    for g in range(groups):
        for k in range(size):
            sums[0, k] = sums[1, k] = sums[2, k] = sums[3, k] = 0.0
        for k in range(m):
            moved[g, k, k] -= poles[g, k].real
            if poles[g, k].imag != 0.0:
                moved[g, k, k + (1 if poles[g, k].imag > 0.0 else -1)] -= poles[g, k].imag
        for i in range(size):
            for k in range(size if i < m else m):
                errors[g, i] += abs(moved[g, i, k])
                sums[0, k] += abs(moved[g, i, k])
            for k in range(size):
                sums[1, k] += abs(left[g, i, k]) * sizes[g, i, k]  # what rounding of A would do
                sums[2, k] += right[g, i, k] ** 2
                sums[3, k] += left[g, i, k] ** 2
                right[g, i, k] *= scales[g, i]
                left[g, i, k] /= scales[g, i]
        for k in range(size):
            errors[g, k] = max(errors[g, k], sums[0, k]) + 2 * EPS * sums[1, k]
            square = sums[2, k] * sums[3, k]
            if k < m and poles[g, k].imag < 0.0:
                errors[g, k] = errors[g, k - 1] = errors[g, k] + errors[g, k - 1]
                square = 0.25 * (sums[2, k] + sums[2, k - 1]) * (sums[3, k] + sums[3, k - 1])
            if not (k < m and poles[g, k].imag > 0.0):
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
    sums = np.zeros(size + 1)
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
                    value = complex(sums[k], 0.0)
                    if poles[g, k].imag > 0.0:
                        value = complex(sums[k], sums[k + 1])
                    elif poles[g, k].imag < 0.0:
                        value = complex(sums[k - 1], -sums[k])
                    if side:
                        C[o, first + g * m + k] = value
                    else:
                        share = 0.5 if poles[g, k].imag != 0.0 else 1.0
                        B[first + g * m + k, o] = complex(share * value.real, -share * value.imag)
                for k in range(m):
                    sums[k] = 0.0
