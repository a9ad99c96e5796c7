"""Narrow down the frequencies w at which ``M(w) - z U V`` is singular for some |z| = 1.

``M(w)`` is the characteristic matrix at s = jw without one term, and ``z U V`` is that term.
Frequency intervals are split until a bound shows that no eigenvalue z meets the unit circle on
them, or until they are so short that a parabola describes each eigenvalue to rounding.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Complexes, Floats
from ...kernels.linalg.nonnegative import neumann_sums
from ...kernels.rounding import EPS

SHORT = 1e-5  # relative change of the matrix over an interval that needs no more splitting
MAX_WORK = 2e8  # intervals times (n + 10)**2
_ANCHORS = np.exp(1j * (0.7 + 2 * np.pi / 3 * np.arange(3)))

Mask = NDArray[np.bool_]


class Pencil(NamedTuple):
    """``M(w) = sum_k (jw E[k] - A[k]) exp(-jw h[k])``, and the factors of the varied term."""

    E: Floats
    A: Floats
    h: Floats
    U: Floats
    V: Floats


class FixedRoot(Exception):
    """A root lies on the imaginary axis whatever the delay."""


class _Point(NamedTuple):
    """The pencil at a batch of frequencies, seen from a point `anchor` of the unit circle.

    An eigenvalue v of G is z = anchor (1 + 1 / v), so the unit circle is the line Re v = -1/2.
    G has no poles where M has them, as for an integrator or an undamped plant.
    """

    anchor: Complexes
    shifts: Complexes
    inverse: Complexes
    size: Floats  # of the terms of each entry, which sets its rounding
    left: Complexes  # anchor V inverse
    right: Complexes  # inverse U
    G: Complexes
    error: Floats  # a bound on the rounding in G


def _combine(weights: NDArray, terms: Floats) -> NDArray:
    return (weights @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])


def _evaluate(pencil: Pencil, omega: Floats, kept: Mask | bool = True) -> _Point:
    E, A, h, U, V = pencil
    s, term = 1j * omega[:, None], U @ V
    shifts = np.exp(-s * h) * kept
    M = (_combine(s * shifts, E) - _combine(shifts, A))[:, None] - _ANCHORS[:, None, None] * term
    logs = np.linalg.slogdet(M)[1]
    if np.isneginf(logs.max(axis=1)).any():
        raise FixedRoot
    best = logs.argmax(axis=1)
    inverse: Complexes = np.linalg.inv(M[np.arange(len(M)), best])
    spread = 1 + omega[:, None] * h * kept
    size = _combine(omega[:, None] * spread, abs(E)) + _combine(spread, abs(A)) + abs(term)
    left, right = _ANCHORS[best, None, None] * (V @ inverse), inverse @ U
    error = 4 * EPS * (abs(left) @ size @ abs(right) + abs(V) @ abs(inverse) @ abs(U))
    return _Point(_ANCHORS[best], shifts, inverse, size, left, right, left @ U, error)


def _series(P: Floats) -> tuple[Mask, Floats]:
    """Whether each non-negative matrix has spectral radius below 1, and (I - P)**-1 if so."""
    sums, converges = np.array(P, order="C"), np.empty(len(P))
    neumann_sums(sums, converges)
    return converges > 0, sums


def _bases(G: Complexes) -> list[tuple[Complexes, Complexes]]:
    """Bases that make G triangular, with their inverses: Schur vectors, and eigenvectors."""
    if G.shape[1] == 1:
        return [(np.ones_like(G), np.ones_like(G))]
    vectors = np.linalg.eig(G)[1]
    unitary, triangle = np.linalg.qr(vectors)
    defective = abs(triangle.diagonal(0, 1, 2)).min(axis=1) < 1e-12
    vectors[defective] = unitary[defective]
    return [(unitary, unitary.conj().transpose(0, 2, 1)), (vectors, np.linalg.inv(vectors))]


def _classify(pencil: Pencil, omega: Floats, radius: Floats) -> tuple[Mask, Mask]:
    """Which intervals ``omega +- radius`` surely hold no crossing, and which are short.

    Let R be the inverse at the centre, and D = M(w + e) - M(w), with |R D| <= P entry by entry.
    The inverse at w + e is R - R D R + R D R(e) D R, and |R(e)| <= (I - P)**-1 |R|. That gives G to
    first order in e, with a bound on the rest. In a basis where G is triangular, Gershgorin's
    theorem then keeps its eigenvalues off Re v = -1/2.
    """
    E, A, h, _, V = pencil
    # A term whose phase turns far over the interval is left out, and bounded by its size instead.
    kept = radius[:, None] * h < 1
    point, e = _evaluate(pencil, omega, kept), radius[:, None, None]
    R, shifts, top = point.inverse, point.shifts, (omega + radius)[:, None]
    slope = 1j * (_combine((1 - 1j * omega[:, None] * h) * shifts, E) + _combine(h * shifts, A))
    turn = 0.5 * radius[:, None] ** 2 * h
    bend = _combine(np.where(kept, turn * (2 + top * h), top), abs(E))
    bend += _combine(np.where(kept, turn * h, 1.0), abs(A))
    first, change = e * slope, e * abs(slope) + bend
    P = abs(R @ first) + abs(R) @ bend
    valid, growth = _series(P)
    short = (radius * h[-1] < 100 * SHORT) & _series(P / SHORT)[0]
    rest = bend + change @ growth @ abs(R) @ change
    clear, diagonal = np.zeros(len(omega), bool), np.eye(len(V))
    for basis, dual in _bases(point.G):
        left, right = dual @ point.left, point.right @ basis
        centre, motion = dual @ point.G @ basis, left @ first @ right
        gap = abs(centre.real + 0.5).diagonal(0, 1, 2) - abs(motion.real).diagonal(0, 1, 2)
        bound = (abs(centre) + abs(motion)) * (1 - diagonal) + abs(left) @ rest @ abs(right)
        bound += 4 * abs(dual) @ point.error @ abs(basis)
        clear |= (gap > 0).all(axis=1) & _series(bound / np.maximum(gap, 1e-30)[:, :, None])[0]
    return valid & clear, short


def suspects(pencil: Pencil, bound: float) -> tuple[Floats, Floats]:
    """The ends of the short intervals in [0, bound] that may hold a crossing, highest first."""
    weight = (len(pencil.U) + 10) ** 2
    edges = np.append(0.0, 1.0471975 * bound * 0.7 ** np.arange(24.0)[::-1])
    todo, found, work = [np.array([edges[:-1], edges[1:]])], [], 0
    while todo:
        batch = todo.pop()
        if batch.shape[1] > (most := 1 + 500_000 // weight):
            todo.append(batch[:, most:])
            batch = batch[:, :most]
        low, high = batch
        if (work := work + weight * len(low)) > MAX_WORK:
            raise RuntimeError(
                f"The search for crossings ran out of work near the frequency {low[0]:g}: the "
                "loop gain stays next to 1 over a very wide band, or the fixed delays are very "
                "long for the system's bandwidth. Remove the fastest modes, or use stability_map."
            )
        clear, short = _classify(pencil, 0.5 * (low + high), 0.5 * (high - low))
        tight = ~clear & ~short & (high - low < 32 * EPS * high + 1e-60 * bound)
        if tight.any():
            if is_singular(pencil, low[tight]):
                raise FixedRoot
            short |= tight
        found.append(batch[:, ~clear & short])
        low, high = batch[:, ~clear & ~short]
        if len(low):
            parts = int(np.clip(6000 / (weight * len(low)), 3, 32))
            edges = low[:, None] + (high - low)[:, None] * (np.arange(parts + 1) / parts)
            edges[:, -1] = high
            todo.append(np.array([edges[:, :-1].ravel(), edges[:, 1:].ravel()]))
    low, high = np.hstack(found)
    order = np.argsort(-low)
    return low[order], high[order]


def is_singular(pencil: Pencil, omega: Floats) -> bool:
    """Whether the pencil is singular to rounding, for every z, at one of these frequencies."""
    point = _evaluate(pencil, omega)
    return bool(np.einsum("kij,kji->k", abs(point.inverse), point.size).max() * EPS > 0.003)


def eigenvalues(pencil: Pencil, omega: Floats) -> tuple[Complexes, Floats]:
    """Give 2 z / (1 + |z|) for the eigenvalues z at each frequency, and its rounding error.

    That map keeps the unit circle, and makes z = inf finite.
    """
    point = _evaluate(pencil, omega)
    if len(pencil.V) == 1:
        v, noise = point.G[:, 0], point.error[:, 0]
    else:
        v, vectors = np.linalg.eig(point.G)
        vectors[np.linalg.slogdet(vectors)[1] < -600] = np.eye(len(pencil.V))
        spread = abs(np.linalg.inv(vectors)) @ point.error @ abs(vectors)
        noise = np.minimum(spread.diagonal(0, 1, 2), 1e-4)
        # Rounding splits a defective eigenvalue, but leaves the mean of the parts accurate.
        same = abs(v[:, :, None] - v[:, None]) <= 8 * np.minimum(noise[:, :, None], noise[:, None])
        v = (same * v[:, None]).sum(axis=2) / same.sum(axis=2)
        noise = np.where(same.sum(axis=2) > 1, np.minimum(noise, 1e-12), noise)
    z = 2 * point.anchor[:, None] * (1 + v) * np.exp(-1j * np.angle(v)) / (abs(v) + abs(1 + v))
    return z, 2 * (noise / (0.25 + abs(v) ** 2) + EPS)
