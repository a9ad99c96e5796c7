"""Make the system matrix of `entries` from sums of delayed terms."""

import math
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, leaf
from ..form.lowering import merge_terms
from ..form.partition import balance
from ..form.terms import flatten
from ..rounding import EPS, SAME_DELAY
from .entries import COLUMN, CONSTANT, DIFFERENTIAL, ROW, SLOPE, TERM, Indices, SystemMatrix

_HARMLESS = 1e8  # a ratio of couplings that misleads no pivot


@inner
def _balance_states(where: Indices, values: Floats, n: int) -> None:
    """Scale the states by powers of 2, so that pivoting works whatever their units are."""
    least, most = np.inf, 0.0
    for e in range(len(where)):
        if where[e, ROW] < n and where[e, COLUMN] < n and values[e, CONSTANT] != 0.0:
            least, most = min(least, abs(values[e, CONSTANT])), max(most, abs(values[e, CONSTANT]))
    if most <= _HARMLESS * least:
        return
    couplings, scale, mean = np.zeros((n, n)), np.empty(n), 0.0
    for e in range(len(where)):
        if where[e, ROW] < n and where[e, COLUMN] < n:
            couplings[where[e, ROW], where[e, COLUMN]] += abs(values[e, CONSTANT])
    balance(couplings, scale)
    for i in range(n):
        mean += math.log2(scale[i]) / n
    ports = 2.0 ** np.rint(mean)
    for e in range(len(where)):
        row, column = where[e, ROW], where[e, COLUMN]
        factor = (scale[column] if column < n else ports) / (scale[row] if row < n else ports)
        values[e, CONSTANT] *= factor
        values[e, SLOPE] *= factor


@leaf
def _place(
    M: Floats, h: Floats, terms: Floats, delays: Floats, row: int, column: int, sign: float
) -> None:
    """Add the terms to the block of M at (row, column). A free slot of h holds -1."""
    for term in range(len(delays)):
        k = 0
        while h[k] >= 0 and abs(h[k] - delays[term]) > SAME_DELAY * h[k]:
            k += 1
        if h[k] < 0:
            h[k] = delays[term]
        for i in range(terms.shape[1]):
            for j in range(terms.shape[2]):
                value = M[k, row + i, column + j] + sign * terms[term, i, j]
                kept = abs(value) > 2 * EPS * abs(terms[term, i, j])
                M[k, row + i, column + j] = value if kept else 0.0


@leaf
def _drop_common_delays(M: Floats, n: int) -> None:
    """An input or output with one delay throughout has the same gains without it."""
    for side in range(2):
        length = M.shape[1 + side]
        for line in range(n, M.shape[2 - side]):
            only, count = 0, 0
            for k in range(len(M)):
                for other in range(length):
                    if (M[k, line, other] if side else M[k, other, line]) != 0.0:
                        only, count = k, count + 1
                        break
            if count == 1 and only > 0:
                for other in range(length):
                    i, j = (line, other) if side else (other, line)
                    M[0, i, j], M[only, i, j] = M[only, i, j], 0.0


@kernel
def system_matrix(state: Any, ports: Any, order: Ints, gains_only: bool) -> SystemMatrix:
    """Join the (Es, As, h) of `merge_terms` with the ports (B, hB, C, hC, D, hD).

    Where ``order[i]`` is 0, row i of Es is not multiplied by s, as in the standard form. With
    `gains_only`, only the singular values on the imaginary axis are kept.
    """
    (Es, As, hA), (B, hB, C, hC, D, hD) = state, ports
    n, most = Es.shape[1], len(hA) + len(hB) + len(hC) + len(hD)
    rows, columns = n + D.shape[1], n + D.shape[2]
    M, h = np.zeros((most, rows, columns)), np.empty(most)
    for k in range(most):
        h[k] = -1.0
    _place(M, h, As, hA, 0, 0, -1.0)
    _place(M, h, B, hB, 0, n, -1.0)
    _place(M, h, C, hC, n, 0, 1.0)
    _place(M, h, D, hD, n, n, 1.0)
    if gains_only:
        _drop_common_delays(M, n)
    where = np.empty((most * rows * columns, 4), np.uint32)
    values = np.empty((len(where), 2))
    count, terms = 0, 0
    for k in range(most):
        before = count
        for i in range(rows if h[k] >= 0 else 0):
            differential = i < n and order[i] == 1
            for j in range(columns):
                constant, slope = M[k, i, j], 0.0
                if i < n and j < n and k < len(hA):
                    slope = Es[k, i, j]
                if not differential:
                    constant, slope = constant + slope, 0.0
                if constant != 0.0 or slope != 0.0:
                    where[count, ROW], where[count, COLUMN], where[count, TERM] = i, j, terms
                    where[count, DIFFERENTIAL] = 1 if differential else 0
                    values[count, CONSTANT], values[count, SLOPE] = constant, slope
                    count += 1
        if k == 0 or count > before:
            h[terms] = h[k]
            terms += 1
    p, q, none = columns - n, rows - n, values[:0]
    _balance_states(where[:count], values[:count], n)
    return SystemMatrix(where[:count], values[:count], h[:terms], n, p, q, none, none)


@kernel
def plain_matrix(state: Any, ports: Any, gains_only: bool) -> SystemMatrix:
    """`system_matrix` of the fields (E, H, hH, A, hA) of a system, and of its ports."""
    (E, H, hH, A, hA), (B, hB, C, hC, D, hD) = state, ports
    order = np.zeros(len(E), np.int64)
    for i in range(len(E)):
        order[i] = 1
    writable = B.copy(), hB.copy(), C.copy(), hC.copy(), D.copy(), hD.copy()  # as from a design
    return system_matrix(merge_terms(E, H, hH, A, hA), writable, order, gains_only)


@kernel
def joined_matrix(state: Any, form: Any, parts: Ints, gains_only: bool) -> tuple[SystemMatrix, int]:
    """The same with the three `parts` of a `form` that `flatten` gives as ports; and its status."""
    core, channels, fast, slots = form
    B, hB, first = flatten(core, channels, fast, slots, parts[0])
    C, hC, second = flatten(core, channels, fast, slots, parts[1])
    D, hD, third = flatten(core, channels, fast, slots, parts[2])
    status = first | second | third
    ports = (B[:0], hB[:0], C[:0], hC[:0], D[:0], hD[:0]) if status else (B, hB, C, hC, D, hD)
    return plain_matrix(state, ports, gains_only), status
