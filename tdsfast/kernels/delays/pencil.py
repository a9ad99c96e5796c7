"""The characteristic matrix of one block on the imaginary axis, as a pencil in its last term."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend
from ..form.compress import weigh
from ..form.lowering import is_zero
from ..linalg.nonnegative import is_contractive
from ..rounding import EPS
from .fractions import Fractions

_MOST_NEUTRAL = 0.99  # a larger Perron root of the moduli of H gives no useful bound
_OCTAVES, _HALVINGS = 1020.0, 14  # all frequencies from 2**-1020 to 2**1020, to within 9 %
_RANK_TOLERANCE = 8 * EPS  # of the terms that were summed to give an entry


class Pencil(NamedTuple):
    """``M(w) - z term``, with ``M(w) = sum_k (jw E[k] - A[k]) exp(-jw h[k])`` and term = U V."""

    E: Floats
    A: Floats
    h: Floats
    term: Floats
    U: Complexes
    V: Complexes
    fractions: Fractions  # a further part of M


@leaf
def _contracts(moduli: Floats, neutral: float, rates: float) -> bool:
    """Whether neutral moduli[0] + rates moduli[1] has a Perron root below 1."""
    n = moduli.shape[1]
    for i in range(n):
        for j in range(n):
            moduli[2, i, j] = neutral * moduli[0, i, j] + rates * moduli[1, i, j]
    return is_contractive(moduli[2], n)


@kernel
def frequency_bound(moduli: Floats) -> float:
    """Bound the roots on the axis: at a root s, sum (L[k] / s - H[k]) z_k has the eigenvalue 1."""
    if not _contracts(moduli, 1.0 / _MOST_NEUTRAL, 0.0):
        return math.inf
    if is_zero(moduli[1]):
        return 0.0
    bound, exponent, stride = math.inf, 0.0, _OCTAVES
    for _ in range(_HALVINGS):
        trial, stride = math.exp(exponent * math.log(2.0)), 0.5 * stride
        if _contracts(moduli, 1.0, 1.0 / trial):
            bound, exponent = trial, exponent - stride
        else:
            exponent += stride
    return bound


@kernel
def block_terms(
    H: Floats, L: Floats, order: Ints, labels: Ints, label: int
) -> tuple[Floats, Floats, bool, float]:
    """Give (E, A, driven, bound) for a block of the standard form, as sum (s E[k] - A[k]) z_k.

    It is `driven` if it has the last term. Its roots on the axis lie below `bound` for any delays.
    That is inf unless the moduli of H show that gamma(0) < 1.
    """
    own, n = np.zeros(len(labels), np.int64), 0
    for i in range(len(labels)):
        if labels[i] == label:
            own[n] = i
            n += 1
    E, A, moduli = np.zeros((len(L), n, n)), np.zeros((len(L), n, n)), np.zeros((3, n, n))
    for k in range(len(L)):
        spend(4 * n * n)
        for i in range(n):
            for j in range(n):
                neutral, rate = H[k, own[i], own[j]], L[k, own[i], own[j]]
                moduli[0, i, j] += abs(neutral)
                moduli[1, i, j] += abs(rate)
                leading = neutral + (1.0 if k == 0 and i == j else 0.0)
                E[k, i, j], A[k, i, j] = (leading, rate) if order[own[i]] else (0.0, -leading)
    return E, A, not is_zero(A[-1]), frequency_bound(moduli)


@inner
def _factors(term: Floats) -> tuple[Complexes, Complexes]:
    """U and V with term = U V, by complete pivoting. The rank does not depend on the units."""
    n = len(term)
    rest, size, columns, rows = (
        np.zeros((n, n)),
        np.zeros((n, n)),
        np.zeros((n, n)),
        np.zeros((n, n)),
    )
    for i in range(n):
        for j in range(n):
            rest[i, j], size[i, j] = term[i, j], abs(term[i, j])
    rank = 0
    while rank < n and not is_zero(rest):
        spend(8 * n * n)
        p = q = 0
        for i in range(n):
            for j in range(n):
                if abs(rest[i, j]) > abs(rest[p, q]):
                    p, q = i, j
        for i in range(n):
            columns[rank, i], rows[rank, i] = rest[i, q] / rest[p, q], rest[p, i]
        for i in range(n):
            share = size[i, q] / abs(rows[rank, q])
            for j in range(n):
                part = columns[rank, i] * rows[rank, j]
                if part != 0.0:  # a sum of the sizes would grow exponentially with the rank
                    size[i, j] = max(size[i, j], share * abs(rows[rank, j])) + abs(part)
                value = rest[i, j] - part
                rest[i, j] = value if abs(value) > _RANK_TOLERANCE * size[i, j] else 0.0
        rank += 1
    rank = max(rank, 1)  # a term that has underflowed is a zero column times a zero row
    U, V = np.zeros((n, rank), np.complex128), np.zeros((rank, n), np.complex128)
    for k in range(rank):
        for i in range(n):
            U[i, k], V[k, i] = columns[k, i], rows[k, i]
    return U, V


@inner
def balanced_pencil(E: Floats, A: Floats, h: Floats, bound: float) -> Pencil:
    """The pencil of an irreducible block, scaled so that pivoting works up to frequency `bound`."""
    m, n = len(h) - 1, E.shape[1]
    unit, stack = math.ldexp(0.5, math.frexp(bound)[1]), np.zeros((2 * m + 1, n, n))
    for i in range(n):
        row = 1.0 if is_zero(E[0, i : i + 1]) else 1.0 / unit
        for k in range(m + 1):
            for j in range(n):
                stack[m + k, i, j] = A[k, i, j] * row
                if k < m:
                    stack[k, i, j] = E[k, i, j]
    if n > 1:
        stack = weigh(stack, np.zeros(len(stack)), 0.0)[0]
    for k in range(m):
        for i in range(n):
            for j in range(n):
                stack[k, i, j] /= unit
    U, V = _factors(stack[-1])
    none = Fractions(U[0, :0], U, U, h, h, stack[0], 1.0)
    return Pencil(stack[:m], stack[m:-1], h[:m], stack[-1], U, V, none)
