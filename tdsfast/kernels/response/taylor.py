"""The Taylor polynomial P of the transfer function on the imaginary axis, with a true remainder.

Each entry of the system matrix of `entries` is written ``(alpha + beta t) z_k exp(-j rate_k t)``.
The variable t is the offset in omega, or in 1 / omega after dividing the differential rows by s.
A delay is *tied* to omega, *frozen* at a phase (rate = 0), or *released* (z = 0): left out of P,
and counted in the remainder with every phase at once. The partial fractions of an entry have a
series and a tail of their own, from `modes`.

The truncated series of X = Delta^-1 B leaves a residual r(t), and the remainder is at most

    |C| |R| (I - G)^-1 |r_state| + |r_output|,      G >= |Delta(t) R - I|,

where R is Delta(0)^-1 or, in a *deep* expansion, a few terms of the series of Delta(t)^-1. The
bounds hold entry by entry, so the scaling of the states and equations has no effect on them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, leaf, seldom, seldom_inner, stage
from ..linalg.complex_numbers import modulus, scaled, squared
from ..linalg.elementary import padded
from ..linalg.lu import invert
from ..linalg.nonnegative import is_contractive
from ..linalg.products import product
from ..linalg.singular_values import spectral_norm
from .entries import COLUMN, CONSTANT, DIFFERENTIAL, ROW, SLOPE, TERM, Band, Indices, SystemMatrix
from .modes import expand_fractions, fraction_count

ORDER = 8  # Taylor coefficients of the transfer function
DEEP_ORDER = 5  # and of the inverse, in a deep expansion
_PADDED_FROM = 6  # variables: then an inversion is quicker on rows that fill the lanes
_RECIPROCAL = 1 / np.maximum(np.arange(ORDER + 1), 1)


class Series(NamedTuple):
    """A system matrix, and the arrays that hold its expansion about one point."""

    where: Indices
    values: Floats
    h: Floats
    z: Complexes
    rate: Floats
    R: Complexes
    pivots: Ints
    series: Complexes  # of [X; I] times each exponential; the last block holds a sum
    P: Complexes  # wide; the last matrix is scratch
    sizes: Floats  # per column of [B, I]: see `expand`
    G: Floats
    modes: Floats
    fractions: Complexes  # the series of those of the last entries: see `expand_fractions`
    powers: Floats  # scratch for them
    discs: bool  # whether a finite remainder must show that the modes are clear of complex t too


@inner
def new_series(matrix: SystemMatrix, discs: bool) -> Series:
    where, values, h, n, p, q, _, modes = matrix
    m, long, pivots = len(h), max(p, q), np.empty(n, np.int64)
    width = padded(2 * n) // 2 if n >= _PADDED_FROM else n
    z, R = np.empty(m, np.complex128), np.empty((n, width), np.complex128)
    series = np.zeros((m + 1, ORDER + 1, n + long), np.complex128)
    P = np.empty((ORDER + 1, min(p, q), long), np.complex128)
    sizes, G = np.empty((p + n, n + long, ORDER + 2)), np.empty((3, n + q, n + p))
    F, lags, rate = R[:0], modes, np.zeros(m)
    if len(modes):
        F = np.empty((fraction_count(modes, 2 * n + p + q), ORDER + 1), np.complex128)
        lags = np.empty((2 * ORDER + 1, modes.shape[1]))
    return Series(where, values, h, z, rate, R, pivots, series, P, sizes, G, modes, F, lags, discs)


@leaf
def _entry(where: Indices, values: Floats, e: int, band: Band) -> tuple[complex, float]:
    """Give alpha and beta / j of entry e."""
    constant, slope = values[e, CONSTANT], values[e, SLOPE]
    if band.inverse and where[e, DIFFERENTIAL]:
        constant, slope = slope, -constant
    return complex(constant, band.centre * slope), band.radius * slope


@stage
def _remainder_sizes(work: Series, band: Band, c: int, order: int) -> None:
    """Fill sizes[c]. V[k, order] gets two reals: the tail that term k loses, and its last size."""
    where, values, rate, V, sizes = work.where, work.values, work.rate, work.series, work.sizes
    for i in range(sizes.shape[1]):
        sizes[c, i, ORDER] = sizes[c, i, ORDER + 1] = 0.0
        for j in range(order):
            sizes[c, i, j] = modulus(V[0, j + 1, i])
    for k in range(len(rate) if band.radius != 0.0 else 0):
        for i in range(work.G.shape[2]):
            lost = 0.0  # |exp(jx) - its first d terms| <= |x|^d / d! for real x
            for j in range(order if rate[k] != 0.0 else 0):
                lost = (lost + sizes[c, i, j]) * (abs(rate[k]) * _RECIPROCAL[order - j])
            V[k, order, i] = complex(lost, modulus(V[k, order, i]))
    for e in range(len(where) if band.radius != 0.0 else 0):
        lost_and_last, row = V[where[e, TERM], order, where[e, COLUMN]], where[e, ROW]
        alpha, beta = _entry(where, values, e, band)
        sizes[c, row, ORDER] += modulus(alpha) * lost_and_last.real
        sizes[c, row, ORDER] += abs(beta) * lost_and_last.imag
        sizes[c, row, ORDER + 1] += abs(beta) * lost_and_last.real


@leaf
def expand(work: Series, band: Band) -> complex:
    """Fill P[:order]. Gives the direction of det Delta, which is 0 at a pole.

    For input c, ``sizes[c, i, :order]`` gets the series of |[X; I]|, and the residual in row i is
    at most ``|t|^order (sizes[c, i, ORDER] + |t| sizes[c, i, ORDER + 1])`` apart from released
    delays.
    """
    where, values, z, rate, R = work.where, work.values, work.z, work.rate, work.R
    V, P, F = work.series, work.P, work.fractions
    rational = where[len(where) - len(F) :]
    n, m = len(R), len(z)
    p, q = work.G.shape[2] - n, work.G.shape[1] - n
    order, upright = band.order, P.shape[2] == p
    z[0] = 1.0
    for i in range(n):
        for j in range(R.shape[1]):
            R[i, j] = 0.0
    for e in range(len(where)):
        if where[e, ROW] < n and where[e, COLUMN] < n:
            alpha = _entry(where, values, e, band)[0]
            R[where[e, ROW], where[e, COLUMN]] += alpha * z[where[e, TERM]]
    if len(F):
        expand_fractions(work.modes, rational, rate, band, work.discs, F, work.powers)
    for e in range(len(F)):
        if rational[e, ROW] < n and rational[e, COLUMN] < n:
            R[rational[e, ROW], rational[e, COLUMN]] += F[e, 0] * z[rational[e, TERM]]
    direction = invert(R, work.pivots)[0]
    for c in range(p):
        # V[k, j + 1] is coefficient j of z_k exp(-j rate_k t) [X; I].
        for j in range(order):
            for k in range(m):
                for i in range(n + p):
                    V[k, j + 1, i] = z[k] if j == 0 and i == n + c else 0j
                weight = z[k]
                for back in range(j if rate[k] != 0.0 else 0):
                    turn = rate[k] * _RECIPROCAL[back + 1]
                    weight = complex(weight.imag * turn, -weight.real * turn)
                    for i in range(n + p):
                        V[k, j + 1, i] += weight * V[0, j - back, i]
            for i in range(n + q):
                V[m, 0, i] = 0.0
            for e in range(len(where)):
                k, column = where[e, TERM], where[e, COLUMN]
                alpha, beta = _entry(where, values, e, band)
                before = V[k, j, column]
                turned = complex(-beta * before.imag, beta * before.real)
                V[m, 0, where[e, ROW]] += alpha * V[k, j + 1, column] + turned
            for e in range(len(F)):
                x = 0j
                for back in range(j + 1):
                    x += F[e, back] * V[0, j + 1 - back, rational[e, COLUMN]]
                V[m, 0, rational[e, ROW]] += z[rational[e, TERM]] * x
            for i in range(n):
                x = 0j
                for other in range(n):
                    x -= R[i, other] * V[m, 0, other]
                for k in range(m):
                    V[k, j + 1, i] += z[k] * x
            for e in range(len(where)):
                if where[e, ROW] >= n and where[e, COLUMN] < n:
                    x = scaled(V[0, j + 1, where[e, COLUMN]], values[e, CONSTANT])
                    V[m, 0, where[e, ROW]] += z[where[e, TERM]] * x
            for e in range(len(F)):
                if rational[e, ROW] >= n and rational[e, COLUMN] < n:
                    x = F[e, 0] * V[0, j + 1, rational[e, COLUMN]]
                    V[m, 0, rational[e, ROW]] += z[rational[e, TERM]] * x
            for i in range(q):
                P[j, i if upright else c, c if upright else i] = V[m, 0, n + i]
        _remainder_sizes(work, band, c, order)
    return direction


@stage
def _expand_delta(work: Series, band: Band, delta: Complexes, tails: Floats) -> None:
    """Add the series of Delta to `delta`. From term d on, it is below ``tails[d - 1] |t|^d``.

    The tails leave out the partial fractions.
    """
    where, F, n = work.where, work.fractions, len(work.R)
    for e in range(len(where)):
        row, column, k = where[e, ROW], where[e, COLUMN], where[e, TERM]
        if row >= n or column >= n:
            continue
        (alpha, beta), weight, size = _entry(where, work.values, e, band), work.z[k], 1.0
        for d in range(1, DEEP_ORDER + 1 if work.rate[k] != 0.0 else 2):
            turn = work.rate[k] * _RECIPROCAL[d]  # weight and size belong to term d - 1 of the lag
            tails[d - 1, row, column] += size * (modulus(alpha) * abs(turn) + abs(beta))
            weight, size = complex(weight.imag, -weight.real), size * abs(turn)
            delta[d, row, column] += weight * (scaled(alpha, turn) - beta)
            weight = scaled(weight, turn)
        for d in range(1, DEEP_ORDER if e >= len(where) - len(F) else 0):
            delta[d, row, column] += work.z[k] * F[e - len(where) + len(F), d]


@seldom_inner
def deepen(work: Series, band: Band) -> None:
    """After `expand`, fill `sizes` in the same way for the columns of Delta^-1."""
    sizes, n = work.sizes, len(work.R)
    p = len(sizes) - n
    delta = np.zeros((DEEP_ORDER + 1, n, n), np.complex128)
    X, tails = np.zeros((DEEP_ORDER + 1, n, n), np.complex128), np.zeros((DEEP_ORDER + 2, n, n))
    _expand_delta(work, band, delta, tails)
    total, part, moduli, residual = delta[0], X[DEEP_ORDER], tails[-2], tails[-1]
    for c in range(p, p + n):
        for i in range(sizes.shape[1]):
            for j in range(sizes.shape[2]):
                sizes[c, i, j] = 0.0
    for j in range(DEEP_ORDER):
        for d in range(1, j + 1):
            product(delta[d], X[j - d], part)
            for i in range(n):
                for c in range(n):
                    total[i, c] = (total[i, c] if d > 1 else 0j) - part[i, c]
        if j:
            product(X[0], total, X[j])
        for i in range(n):
            for c in range(n):
                X[j, i, c] = X[j, i, c] if j else work.R[i, c]
                sizes[p + c, i, j] = moduli[i, c] = modulus(X[j, i, c])
        product(tails[DEEP_ORDER - 1 - j], moduli, residual)
        for i in range(n):
            for c in range(n):
                sizes[p + c, i, ORDER] += residual[i, c]


@leaf
def _series_size(sizes: Floats, c: int, i: int, t: float, order: int) -> float:
    total = 0.0
    for j in range(order):
        total = total * t + sizes[c, i, order - 1 - j]
    return total


@leaf
def _residual(sizes: Floats, c: int, i: int, t: float) -> float:
    return sizes[c, i, ORDER] + t * sizes[c, i, ORDER + 1]


@seldom
def _bound_fractions(work: Series, band: Band, reach: float, deep: bool) -> None:
    """Add their part to the moves and the residuals of `remainder`."""
    F, sizes, moves, G, n = work.fractions, work.sizes, work.G[0], work.G[1], len(work.R)
    p, rests, order = G.shape[1] - n, work.powers[:, 0], band.order
    for e in range(len(F)):
        entry = work.where[len(work.where) - len(F) + e]
        row, column, released = entry[ROW], entry[COLUMN], work.z[entry[TERM]] == 0
        rests[order] = F[e, order].real  # rests[k] |t|^k bounds the series from its term k on
        for k in range(order - 1, -1, -1):
            rests[k] = modulus(F[e, k]) + reach * rests[k + 1]
        if column < n:
            moves[row, column] += rests[0] if released or row >= n else reach * rests[1]
        for c in range(p + n if deep and row < n else p):
            own, left = order if c < p else DEEP_ORDER, 0.0
            for j in range(own):
                left += sizes[c, column, j] * rests[own - j]
            left *= reach**own
            if released:
                left = rests[0] * _series_size(sizes, c, column, reach, own)
            G[row, n + c if c < p else c - p] += left


@leaf
def remainder(work: Series, band: Band, reach: float, deep: bool) -> float:
    """Bound ||T - P|| on |t| <= reach; inf if a pole cannot be excluded there.

    Without released delays the bound falls at least like |t|^order. `deep` allows none.
    """
    where, z, rate, R, sizes = work.where, work.z, work.rate, work.R, work.sizes
    moves, G, inverse_row = work.G[0], work.G[1], work.G[2, 0]
    n, rows = len(R), len(G)
    p, power = G.shape[1] - n, reach**band.order
    for i in range(rows):
        for j in range(n):
            moves[i, j] = G[i, j] = 0.0
        for c in range(p):
            G[i, n + c] = _residual(sizes, c, i, reach) * power
    for e in range(len(where)):
        k, column, row = where[e, TERM], where[e, COLUMN], where[e, ROW]
        alpha, beta = _entry(where, work.values, e, band)
        released, moved = z[k] == 0, reach * abs(beta)
        if released or row >= n:
            moved += modulus(alpha)
        elif rate[k] != 0.0:
            moved += modulus(alpha) * min(2.0, abs(rate[k]) * reach)
        if column < n:
            moves[row, column] += moved
        for c in range(p if released else 0):
            G[row, n + c] += moved * _series_size(sizes, c, column, reach, band.order)
    if len(work.fractions):
        _bound_fractions(work, band, reach, deep)
    # G becomes [[G, r_state], [|C| |R|, r_output]], whose last block then gets the bound.
    for other in range(n):
        for j in range(n):
            if deep:
                inverse_row[j] = _series_size(sizes, p + j, other, reach, DEEP_ORDER)
            else:
                inverse_row[j] = modulus(R[other, j])
        for i in range(n if deep else 0, rows):
            moved = moves[i, other]
            for j in range(n if moved != 0.0 else 0):
                G[i, j] += moved * inverse_row[j]
    for i in range(n if deep else 0):
        for j in range(n):
            G[i, j] += _residual(sizes, p + j, i, reach) * reach**DEEP_ORDER
    if not is_contractive(G, n):
        return np.inf
    total = 0.0
    for i in range(n, rows):
        for j in range(n, n + p):
            total += G[i, j] * G[i, j]
    return math.sqrt(total) if total < np.inf else np.inf


@leaf
def polynomial_gain(P: Complexes, t: float, order: int) -> float:
    """||P(t)||."""
    total = 0.0
    for i in range(P.shape[1]):
        for j in range(P.shape[2]):
            value = 0j
            for power in range(order):
                value = scaled(value, t) + P[order - 1 - power, i, j]
            P[ORDER, i, j] = value
            total += squared(value)
    return math.sqrt(total) if P.shape[1] == 1 else spectral_norm(P[ORDER])


@leaf
def frobenius(P: Complexes, power: int) -> float:
    total = 0.0
    for i in range(P.shape[1]):
        for j in range(P.shape[2]):
            total += squared(P[power, i, j])
    return math.sqrt(total)


@leaf
def majorant(P: Complexes, reach: float, order: int) -> float:
    """A quick bound on ||P(t)|| for |t| <= reach."""
    total = 0.0
    for power in range(order):
        total = total * reach + frobenius(P, order - 1 - power)
    return total


@leaf
def bulge(P: Complexes, reach: float, order: int) -> float:
    """A bound on ||P''|| / 8: between two points ||P|| exceeds both by at most this gap^2."""
    total = 0.0
    for power in range(order - 1, 1, -1):
        total = total * reach + power * (power - 1) * frobenius(P, power)
    return total / 8
