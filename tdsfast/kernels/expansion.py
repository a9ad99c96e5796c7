"""The Taylor polynomial P of the transfer function on the imaginary axis, with a true remainder.

Each entry of the system matrix of `transfer` is written ``(alpha + beta t) z_k exp(-j rate_k t)``.
The variable t is the offset in omega, or in 1 / omega after dividing the differential rows by s.
A delay is *tied* to omega (rate = h unit), *frozen* at a phase (rate = 0), or *released* (z = 0):
left out of P, and counted in the remainder with every phase at once.

The truncated series of X = Delta^-1 B leaves a residual r(t), and the remainder is at most

    |C| (I - G)^-1 |R| |r_state| + |r_output|,    R = Delta(0)^-1,  G >= |R| |Delta(t) - Delta(0)|.

These bounds hold entry by entry, so the scaling of the states has no effect on them.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import Complexes, Floats, Ints, leaf
from .linalg import invert, modulus, norm1, scaled, squared
from .singular_values import spectral_norm
from .transfer import COLUMN, CONSTANT, DIFFERENTIAL, ROW, SLOPE, TERM

ORDER = 8  # the number of Taylor coefficients
_INVERSE = 1 / np.maximum(np.arange(ORDER + 1), 1)


class Expansion(NamedTuple):
    """A system matrix, and the arrays that hold its expansion about one point."""

    where: Ints
    values: Floats
    h: Floats
    z: Complexes  # (terms,)
    rate: Floats  # (terms,)
    R: Complexes  # (n, n)
    pivots: Ints  # (n,)
    linear: Complexes  # (entries, 2): alpha and beta
    series: Complexes  # (terms + 1, ORDER + 1, n + max(p, q)): [X; I] times each exponential
    P: Complexes  # (ORDER, min(p, q), max(p, q))
    T: Complexes  # one matrix like P[0]
    sizes: Floats  # (p, n + p, ORDER): |[X; I]|
    residual: Floats  # (2, n + q, p): see `expand`
    G: Floats  # (2, n + q, n + p)


@leaf
def eliminate(M: Floats, n: int, rows: int, columns: int) -> bool:
    """Gaussian elimination of the first n columns in place. False unless all pivots are positive.

    That tests I - G for a spectral radius of G >= 0 below 1, and a symmetric M for definiteness.
    """
    for k in range(n):
        if not M[k, k] > 0.0:
            return False
        for i in range(k + 1, rows):
            if M[i, k] != 0.0:
                factor = M[i, k] / M[k, k]
                for j in range(k + 1, columns):
                    M[i, j] -= factor * M[k, j]
    return True


@leaf
def expand(work: Expansion, centre: float, unit: float, inverse: bool, order: int) -> complex:
    """Fill P[:order] for omega = centre + unit t, or 1 / omega = centre + unit t if `inverse`.

    The residual is at most ``|t|^order (residual[0] + |t| residual[1])``, apart from released
    delays. Gives the direction of det Delta, which is 0 at a pole.
    """
    where, values, z, rate, R = work.where, work.values, work.z, work.rate, work.R
    linear, V, residual, P = work.linear, work.series, work.residual, work.P
    n, m, p, q = len(R), len(z), residual.shape[2], residual.shape[1] - len(R)
    for i in range(n):
        for j in range(n):
            R[i, j] = 0.0
    first_output = len(where)
    for e in range(len(where)):
        constant, slope = values[e, CONSTANT], values[e, SLOPE]
        if inverse and where[e, DIFFERENTIAL]:
            alpha, beta = complex(slope, -centre * constant), complex(0.0, -unit * constant)
        else:
            alpha, beta = complex(constant, centre * slope), complex(0.0, unit * slope)
        linear[e, 0], linear[e, 1] = alpha, beta
        if where[e, ROW] >= n:
            first_output = min(first_output, e)
        elif where[e, COLUMN] < n:
            R[where[e, ROW], where[e, COLUMN]] += alpha * z[where[e, TERM]]
    direction = invert(R, work.pivots)
    upright = P.shape[2] == p
    for c in range(p):
        # V[k, j + 1] is coefficient j of z_k exp(-j rate_k t) [X; I], and V[m, 0] is a sum.
        for j in range(order):
            for k in range(m):
                for i in range(n + p):
                    V[k, j + 1, i] = z[k] if j == 0 and i == n + c else 0j
                weight = z[k]
                for back in range(1, j + 1 if rate[k] != 0.0 else 0):
                    weight = scaled(complex(weight.imag, -weight.real), rate[k] * _INVERSE[back])
                    for i in range(n + p):
                        V[k, j + 1, i] += weight * V[0, j + 1 - back, i]
            for i in range(n + q):
                V[m, 0, i] = 0.0
            for e in range(len(where)):
                k, column = where[e, TERM], where[e, COLUMN]
                V[m, 0, where[e, ROW]] += (
                    linear[e, 0] * V[k, j + 1, column] + linear[e, 1] * V[k, j, column]
                )
            for i in range(n):
                x = 0j
                for other in range(n):
                    x -= R[i, other] * V[m, 0, other]
                for k in range(m):
                    V[k, j + 1, i] += z[k] * x
            for e in range(first_output, len(where)):
                if where[e, ROW] >= n and where[e, COLUMN] < n:
                    x = V[0, j + 1, where[e, COLUMN]]
                    V[m, 0, where[e, ROW]] += linear[e, 0] * z[where[e, TERM]] * x
            for i in range(q):
                P[j, i if upright else c, c if upright else i] = V[m, 0, n + i]
        for i in range(n + q):
            residual[0, i, c] = residual[1, i, c] = 0.0
        for i in range(n + p):
            for j in range(order):
                work.sizes[c, i, j] = modulus(V[0, j + 1, i])
        for e in range(len(where)):
            k, column, row = where[e, TERM], where[e, COLUMN], where[e, ROW]
            lost = 0.0  # |exp(jx) - its first d terms| <= |x|^d / d! for real x
            for j in range(order if rate[k] != 0.0 else 0):
                lost = (lost + work.sizes[c, column, j]) * rate[k] * _INVERSE[order - j]
            growth = abs(linear[e, 1].imag)
            residual[0, row, c] += modulus(linear[e, 0]) * lost + growth * norm1(
                V[k, order, column]
            )
            residual[1, row, c] += growth * lost
    return direction


@leaf
def remainder(work: Expansion, radius: float, order: int) -> float:
    """Bound ||T - P|| on |t| <= radius; inf if a pole cannot be excluded there.

    Without released delays the bound falls at least like |t|^order inside the radius.
    """
    where, z, rate, R, residual, G = work.where, work.z, work.rate, work.R, work.residual, work.G
    n, p, rows = len(R), residual.shape[2], residual.shape[1]
    power = 1.0
    for _ in range(order):
        power *= radius
    # G[0] bounds [[Delta(t) - Delta(0), r_state], [C, r_output]].
    for i in range(rows):
        for j in range(n):
            G[0, i, j] = 0.0
        for c in range(p):
            G[0, i, n + c] = power * (residual[0, i, c] + radius * residual[1, i, c])
    for e in range(len(where)):
        k, column, row = where[e, TERM], where[e, COLUMN], where[e, ROW]
        released, moved = z[k] == 0, radius * abs(work.linear[e, 1].imag)
        if released or row >= n:
            moved += modulus(work.linear[e, 0])
        elif rate[k] != 0.0:
            moved += modulus(work.linear[e, 0]) * min(2.0, rate[k] * radius)
        if column < n:
            G[0, row, column] += moved
        for c in range(p if released else 0):
            size = 0.0
            for j in range(order):
                size = size * radius + work.sizes[c, column, order - 1 - j]
            G[0, row, n + c] += moved * size
    for i in range(rows):
        for j in range(n + p):
            G[1, i, j] = -G[0, i, j] if i >= n else (1.0 if i == j else 0.0)
        for other in range(n if i < n else 0):
            weight = modulus(R[i, other])
            for j in range(n + p if weight != 0.0 else 0):
                G[1, i, j] -= weight * G[0, other, j]
    if not eliminate(G[1], n, rows, n + p):
        return np.inf
    total = 0.0
    for i in range(n, rows):
        for j in range(n, n + p):
            total += G[1, i, j] * G[1, i, j]
    return math.sqrt(total) if total < np.inf else np.inf


@leaf
def polynomial_gain(P: Complexes, T: Complexes, t: float, order: int) -> float:
    """||P(t)||, with T as scratch."""
    total = 0.0
    for i in range(T.shape[0]):
        for j in range(T.shape[1]):
            value = P[order - 1, i, j]
            for power in range(order - 2, -1, -1):
                value = scaled(value, t) + P[power, i, j]
            T[i, j] = value
            total += squared(value)
    return math.sqrt(total) if len(T) == 1 else spectral_norm(T)


@leaf
def frobenius(P: Complexes, power: int) -> float:
    total = 0.0
    for i in range(P.shape[1]):
        for j in range(P.shape[2]):
            total += squared(P[power, i, j])
    return math.sqrt(total)


@leaf
def bulge(P: Complexes, radius: float, order: int) -> float:
    """A bound on ||P''|| / 8: between two points ||P|| exceeds both by at most this gap^2."""
    total = 0.0
    for power in range(order - 1, 1, -1):
        total = total * radius + power * (power - 1) * frobenius(P, power)
    return total / 8
