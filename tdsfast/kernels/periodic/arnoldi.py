"""The largest eigenvalue of a monodromy map, by Arnoldi's method (Arnoldi, 1951).

With the Ritz values as the roots of p, the product of the subdiagonal is the norm of p(M) v. So it
bounds the share of the start v in any mode that is larger and has been missed. The method ends when
that share is less than a random start can be expected to have.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, leaf, seldom_inner, spend
from ..compiler.lanes import load, spread, store, total
from ..linalg.complex_numbers import modulus, squared
from ..linalg.elementary import padded
from ..linalg.hessenberg import hessenberg_eigenvalues, inverse_iteration
from ..linalg.schur import ROUNDING, cluster, triangularise
from ..rounding import EPS
from ..simulation.piecewise_legendre import TERMS
from .core import Core
from .monodromy import MOST_NUMBERS, Monodromy, apply, fill_at_random

_SAME = 1e-7  # the relative distance from a Ritz value within which no mode is missed
_CONVERGED = 1e-4  # times the share that is unlikely: the relative error that a residual may leave
_SIMPLE = 1e-11  # relative: a Ritz value with a larger error may be multiple
_MOST_CLUSTERED = 150  # rows, beyond which so many values are close that no cluster stands out
_FEW_ROWS = 6  # a map with no more is reduced whole
_MOST_STEPS = 1200


class Largest(NamedTuple):
    value: complex  # in the upper half-plane; infinite after an overflow
    error: float  # by rounding; infinite if the method has not converged
    ritz: Complexes
    basis: Floats
    hessenberg: Floats


@leaf
def _orthogonalise(basis: Floats, m: int, hessenberg: Floats, shares: Floats) -> float:
    """Make basis[m] a unit vector normal to those before, and give the length that it had."""
    width = basis.shape[1]
    spend(m * width)
    for _ in range(2):  # classical Gram-Schmidt, whose sums do not wait for each other
        for i in range(m):
            products = spread(0.0)
            for j in range(0, width, TERMS):
                products += load(basis, i, j) * load(basis, m, j)
            shares[i] = total(products)
            hessenberg[i, m - 1] += shares[i]
        for j in range(0, width, TERMS):
            rest = load(basis, m, j)
            for i in range(m):
                rest -= shares[i] * load(basis, i, j)
            store(basis, m, j, rest)
    products = spread(0.0)
    for j in range(0, width, TERMS):
        products += load(basis, m, j) * load(basis, m, j)
    length = math.sqrt(total(products))
    for j in range(0, width if length > 0.0 else 0, TERMS):
        store(basis, m, j, (1.0 / length) * load(basis, m, j))
    return length


@seldom_inner
def _largest_cluster(H: Floats, ritz: Complexes) -> tuple[complex, float]:
    """By the complex Schur form, in which a multiple value is the mean of its cluster."""
    m, first = len(H), 0
    T, projector = np.zeros((m, m), np.complex128), np.zeros((m, m), np.complex128)
    for i in range(m):
        for j in range(m):
            T[i, j] = H[i, j]
    norm = triangularise(T, T[:0])
    for i in range(m):
        ritz[i] = T[i, i]
        first = i if squared(T[i, i]) > squared(T[first, first]) else first
    if not norm > 0.0:
        return 0j, 0.0 if norm == 0.0 else math.inf
    return cluster(T, projector, first, norm)


@inner
def _ritz_values(hessenberg: Floats, m: int) -> tuple[complex, float, float, Complexes]:
    """The largest, its errors by rounding and by its residual, and all of them."""
    copies, work = np.empty((2, m, m)), np.empty((m + 3, m), np.complex128)
    H, ritz, right, left, size, norm = copies[0], work[m], work[m + 1], work[m + 2], 1e-300, 0.0
    for i in range(m):
        for j in range(m):
            size = max(size, abs(hessenberg[i, j]))
    for i in range(m):
        for j in range(m):
            H[i, j] = copies[1, i, j] = hessenberg[i, j] * (1.0 / size)
            norm += H[i, j] * H[i, j]
    value, error, residual, norm = 0j, math.inf, 0.0, math.sqrt(norm)
    if hessenberg_eigenvalues(copies[1], ritz, EPS * norm):
        for each in ritz:
            value = each if squared(each) > squared(value) else value
        inverse_iteration(H, value, False, work, right)
        inverse_iteration(H, value, True, work, left)
        overlap, rights, lefts = 0j, 0.0, 0.0
        for i in range(m):
            overlap += right[i] * left[m - 1 - i]
            rights, lefts = rights + squared(right[i]), lefts + squared(left[i])
        error = ROUNDING * norm * math.sqrt(rights) * math.sqrt(lefts) / modulus(overlap)
        residual = hessenberg[m, m - 1] * modulus(right[m - 1]) / math.sqrt(rights)
    if not error < _SIMPLE * modulus(value) and (m <= _MOST_CLUSTERED or not error < math.inf):
        value, error = _largest_cluster(H, ritz)
    for i in range(m):
        ritz[i] *= size
    left_over = error * residual / (ROUNDING * norm) if norm else 0.0
    return complex(value.real, abs(value.imag)) * size, error * size, left_over, ritz


@leaf
def _missed_share(hessenberg: Floats, ritz: Complexes, radius: float) -> float:
    """Of a mode outside this radius, which is not next to a Ritz value."""
    worst, near, largest = 0.0, _SAME * radius, 0.0
    for value in ritz:
        largest = max(largest, modulus(value))
    spend(10 * len(ritz) ** 2)
    for j in range(len(ritz)):
        if modulus(ritz[j]) < 0.5 * largest:  # then the bound for the largest is no better
            continue
        share = 1.0
        for i in range(len(ritz)):
            distance = max(radius - modulus(ritz[i]), 0.5 * modulus(ritz[i] - ritz[j]), near)
            share *= hessenberg[i + 1, i] / distance
        worst = max(worst, share)
    return worst


@leaf
def _growth(hessenberg: Floats, m: int, powers: Floats) -> float:
    """One more power of the map on the start, in the basis. Gives the ratio of the lengths."""
    length = 0.0
    for i in range(m + 1):
        value = 0.0
        for j in range(max(i - 1, 0), m):
            value += hessenberg[i, j] * powers[m & 1, j]
        powers[1 - (m & 1), i], length = value, length + value * value
    length = math.sqrt(length)
    for i in range(m + 1):
        powers[1 - (m & 1), i] /= length
    return length


@inner
def _with_room(matrix: Floats, rows: int, columns: int) -> Floats:
    larger = np.zeros((rows, columns))
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            larger[i, j] = matrix[i, j]
    return larger


@inner
def _extend(core: Core, M: Monodromy, basis: Floats, H: Floats, m: int, shares: Floats) -> bool:
    """Take step m, from 1 on. Tells whether the map leads out of the space no more."""
    apply(core, M, M.periods, basis[m - 1], basis[m])
    H[m, m - 1], column = _orthogonalise(basis, m, H, shares), 0.0
    for i in range(m):
        column += abs(H[i, m - 1])
    return m == len(M.units) or not H[m, m - 1] > EPS * column


@inner
def projected(core: Core, M: Monodromy, steps: int) -> tuple[Floats, Floats]:
    """The Hessenberg matrix of at most so many steps, and the map over one period in its basis."""
    basis, H, m = np.zeros((steps + 2, padded(len(M.units)))), np.zeros((steps + 1, steps)), 0
    shares, whole = np.empty(steps), not len(M.units)
    fill_at_random(basis[-1], len(M.units), 1)
    apply(core, M, M.periods, basis[-1], basis[0])
    whole |= not _orthogonalise(basis, 0, H, shares) > 0.0
    while m < steps and not whole:
        m += 1
        whole = _extend(core, M, basis, H, m, shares)
    single = np.zeros((m, m))
    for j in range(m if M.periods > 1 else 0):
        apply(core, M, 1, basis[j], basis[-1])
        for i in range(m):
            for k in range(len(M.units)):
                single[i, j] += basis[i, k] * basis[-1, k]
    return H, single


@inner
def largest(core: Core, M: Monodromy, seed: int, unlikely: float, least: float) -> Largest:
    """Of the map over `M.periods`. A mode is missed if its share of the start is `unlikely`.

    Values below the `least` modulus need not converge.
    """
    size = core.n + len(M.places)
    most = min(size, _MOST_STEPS, MOST_NUMBERS // max(size, 1))
    room, m, next_look = min(most, 16), 0, _FEW_ROWS
    basis, hessenberg = np.zeros((room + 1, padded(size))), np.zeros((room + 1, room))
    powers, ritz = np.zeros((3, most + 1)), np.zeros(0, np.complex128)
    fill_at_random(basis[0], size, seed)
    _orthogonalise(basis, 0, hessenberg, powers[2])
    powers[1, 0], value, error = 1.0, 0j, 0.0
    while m < most:
        if m == room:
            room = min(most, 3 * room)
            basis = _with_room(basis, room + 1, padded(size))
            hessenberg = _with_room(hessenberg, room + 1, room)
        m += 1
        whole = _extend(core, M, basis, hessenberg, m, powers[2])
        if not hessenberg[m, m - 1] < 1e150:
            return Largest(complex(math.inf), math.inf, ritz, basis, hessenberg)
        growth = _growth(hessenberg, m, powers)
        # Only this share of the latest power is new, and it is about what the bound will be.
        promising = powers[1 - (m & 1), m] < unlikely * _SAME or growth < least
        if whole or m == most or (m >= next_look and promising):
            value, error, left_over, ritz = _ritz_values(hessenberg, m)
            radius = max(modulus(value), least)
            # After the space has all but closed, rounding brings Ritz values that are no modes.
            converged = left_over <= max(error, _CONVERGED * unlikely * radius) or radius == least
            if whole or not growth:
                return Largest(value, error, ritz, basis, hessenberg)
            if converged and _missed_share(hessenberg, ritz, radius) < unlikely:
                return Largest(
                    value, max(error, left_over * (radius > least)), ritz, basis, hessenberg
                )
            next_look = m + 1 + m // 4
    return Largest(value, math.inf if size else 0.0, ritz, basis, hessenberg)


@inner
def over_one_period(core: Core, M: Monodromy, found: Largest) -> complex:
    """The Rayleigh quotient of the Ritz vector, which tells the root of the largest value."""
    m, size = len(found.ritz), found.basis.shape[1]
    work, parts, quotient = np.empty((m + 1, m), np.complex128), np.zeros((4, size)), 0j
    weights = work[m]
    inverse_iteration(found.hessenberg, found.value, False, work, weights)
    for i in range(m):
        for j in range(size):
            parts[0, j] += weights[i].real * found.basis[i, j]
            parts[1, j] += weights[i].imag * found.basis[i, j]
    for part in range(2):
        apply(core, M, 1, parts[part], parts[2 + part])
    for j in range(size):
        quotient += complex(parts[0, j], -parts[1, j]) * complex(parts[2, j], parts[3, j])
    return quotient
