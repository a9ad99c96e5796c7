"""The eigenvalue of largest modulus of a complex matrix, accurate even where it is defective."""

import cmath
import math

from ..arrays import Complexes, Floats
from ..compiler.decorators import HAS_POINTERS, leaf, spend, stage
from ..compiler.lanes import PAIRS, load, store, turned
from ..rounding import EPS
from .complex_numbers import modulus, squared
from .large import large_schur

_LAPACK_FROM = 256  # rows
ROUNDING = 32 * EPS  # backward error allowed for the data and the QR algorithm, against the norm


@stage
def _mix_rows(M: Complexes, k: int, c: complex, s: complex, first: int) -> None:
    """From column `first` on, rows x and y become c x + s y and c* y - s* x."""
    while first + PAIRS <= len(M):
        x, y = load(M, k, first), load(M, k + 1, first)
        ix, iy = turned(x), turned(y)
        store(M, k, first, x * c.real + ix * c.imag + y * s.real + iy * s.imag)
        store(M, k + 1, first, y * c.real - iy * c.imag - x * s.real + ix * s.imag)
        first += PAIRS
    for j in range(first, len(M)):
        p, q = M[k, j], M[k + 1, j]
        M[k, j], M[k + 1, j] = c * p + s * q, c.conjugate() * q - s.conjugate() * p


@leaf
def _rotate(
    T: Complexes, Z: Complexes, k: int, a: complex, b: complex, first: int, end: int
) -> None:
    """T = Q' T Q and Z.T = Z.T Q, where Q' takes (a, b) in rows k, k + 1 to (norm, 0).

    Those rows of T are zero before column `first`, and those columns from row `end` on.
    """
    norm = math.sqrt(squared(a) + squared(b))
    if norm < 1e-140:
        return
    c, s = complex(a.real / norm, a.imag / norm), complex(b.real / norm, b.imag / norm)
    cc, sc = c.conjugate(), s.conjugate()
    _mix_rows(T, k, cc, sc, first)
    for i in range(end):
        x, y = T[i, k], T[i, k + 1]
        T[i, k], T[i, k + 1] = c * x + s * y, cc * y - sc * x
    _mix_rows(Z, k, c, s, 0)


@leaf
def triangularise(T: Complexes, Z: Complexes) -> float:
    """Overwrite M with T of its Schur form M = Z T Z', and give its Frobenius norm.

    M has entries of at most about 1. Z may have no rows. The norm is NaN if QR does not converge.
    """
    d, norm = len(T), 0.0
    for i in range(d):
        for j in range(d):
            norm += squared(T[i, j])
            if i < len(Z):
                Z[i, j] = 1.0 if i == j else 0.0
    if HAS_POINTERS and d >= _LAPACK_FROM:
        return math.sqrt(norm) if norm < math.inf and large_schur(T, Z) else math.nan
    for j in range(d - 2):
        spend(40 * d * d)
        for i in range(d - 2, j, -1):
            if squared(T[i + 1, j]) > 0.0:
                _rotate(T, Z, i, T[i, j], T[i + 1, j], j, d)
    last, sweeps = d - 1, 0
    while last > 0:
        top = last
        while top > 0 and squared(T[top, top - 1]) > EPS * EPS * norm:
            top -= 1
        if top == last:
            last, sweeps = last - 1, 0
            continue
        sweeps += 1
        spend(40 * d * d)
        if sweeps > 500:
            return math.nan
        half = 0.5 * (T[last - 1, last - 1] - T[last, last])
        root = cmath.sqrt(half * half + T[last, last - 1] * T[last - 1, last])
        shift = T[last, last] + (half - root if (half * root.conjugate()).real > 0 else half + root)
        if sweeps % 8 == 0:  # Wilkinson's shift makes no progress on a cyclic matrix
            shift += (0.6 + 0.4j) * T[last, last - 1]
        a, b = T[top, top] - shift, T[top + 1, top]
        for k in range(top, last):
            if k > top:
                a, b = T[k, k - 1], T[k + 1, k - 1]
            _rotate(T, Z, k, a, b, max(k - 1, top), min(k + 3, last + 1))
            if k > top:
                T[k + 1, k - 1] = 0.0
    for i in range(len(Z)):
        for j in range(i):
            Z[i, j], Z[j, i] = Z[j, i], Z[i, j]
    return math.sqrt(norm)


@leaf
def _project(T: Complexes, P: Complexes) -> float:
    """Complete the spectral projector P of triangular T from its diagonal, and give its norm.

    Entry (i, j) follows from P P = P where P[i, i] = P[j, j], and from T P = P T elsewhere.
    """
    norm = 0.0
    for j in range(len(T)):
        spend(4 * j * j)
        own = P[j, j].real
        norm += own
        for i in range(j - 1, -1, -1):
            total = 0j
            if P[i, i].real == own:
                for k in range(i + 1, j):
                    total += P[i, k] * P[k, j]
                total *= 1.0 - 2.0 * own
            else:
                total = T[i, j] * (2.0 * own - 1.0)
                for k in range(i + 1, j):
                    total += T[i, k] * P[k, j] - P[i, k] * T[k, j]
                gap = T[j, j] - T[i, i]
                total *= gap.conjugate() * (1.0 / squared(gap))
            P[i, j] = total
            norm += squared(total)
    return math.sqrt(norm)


@leaf
def cluster(T: Complexes, P: Complexes, seed: int, norm: float) -> tuple[complex, float]:
    """The mean, and its error, of the eigenvalues that rounding cannot tell from T[seed, seed].

    P becomes their projector. Rounding splits a p-fold eigenvalue by EPS**(1/p), but moves the mean
    and the second moment of the group by only EPS: a larger moment shows distinct eigenvalues.
    """
    d, limit = len(T), len(T)
    while True:
        for i in range(d):
            P[i, i] = 1.0 if i == seed else 0.0
        mean, size, valid, least = T[seed, seed], 1, 1, math.inf
        while True:
            error = ROUNDING * norm * _project(T, P)
            nearest, gap, moment = 0, math.inf, 0j
            for i in range(d):
                moment += P[i, i] * (T[i, i] - mean) * (T[i, i] - mean)
                if P[i, i].real == 0.0 and squared(T[i, i] - mean) < gap:
                    nearest, gap = i, squared(T[i, i] - mean)
            if error <= least and modulus(moment) <= 16 * error * norm:
                valid, least = size, error
            if size == limit or gap > (4 * size * error) * (4 * size * error):
                break
            P[nearest, nearest] = 1.0
            size += 1
            mean += (T[nearest, nearest] - mean) * (1.0 / size)
        if valid == size:
            return mean, error
        limit = valid


@leaf
def dominant(T: Complexes, Z: Complexes, P: Complexes, pending: Floats) -> tuple[complex, float]:
    """Give the eigenvalue of largest modulus of M, passed in T, and a first-order error bound.

    A change dM moves the eigenvalue by a positive multiple of sum(P * dM). The rest is work space.
    """
    d = len(T)
    norm = triangularise(T, Z)
    if norm != norm:
        return complex(norm, norm), norm
    for i in range(d):
        pending[i] = squared(T[i, i])
    best, bound, winner, latest = 0j, 0.0, -1, -1
    while True:
        seed = 0
        for i in range(d):
            if pending[i] > pending[seed]:
                seed = i
        if winner >= 0 and pending[seed] <= squared(best):
            if latest == winner:
                break
            seed = winner
        mean, error = cluster(T, P, seed, norm)
        latest = seed
        if winner < 0 or squared(mean) > squared(best):
            best, bound, winner = mean, error, seed
        for i in range(d):
            if P[i, i].real == 1.0:
                pending[i] = -1.0
    for i in range(d):
        for j in range(d):
            total = 0j
            for k in range(j + 1):
                total += Z[i, k] * P[k, j]
            T[i, j] = total
    for i in range(d):
        for j in range(d):
            total = 0j
            for k in range(d):
                total += T[i, k] * Z[j, k].conjugate()
            P[j, i] = total
    return best, bound
