"""Narrow the frequencies at which a full block may cross the axis, in long steps.

A crossing makes ``M(w) - z T`` singular for some |z| = 1. Let K = T M^-1 at one frequency, and let
(I + X) M be M at another. That one has no crossing if ``(I + X)* P (I + X) - K* P K`` is positive
definite for some Hermitian P. Any P gives a proof; a solution of Stein's equation gives long steps.
"""

import contextlib
import math
from typing import Any

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.rounding import EPS
from ...model.balancing import balanced_sizes

_FEWEST_RANK = 12  # of T: with fewer eigenvalues to follow, the search itself is quicker
_DOUBLINGS, _DECAYED = 6, 0.5  # of the power of K; and the norm at which its sum may stop
_SWEEPS = 3  # of subspace iteration
_NEAR = 0.2  # to the circle: such an eigenvalue gets less weight, so that steps come close to it
_SURPLUS = 1.01  # of N, so that P + N* N is definite and its factoring shows that
_USABLE, _ROUNDING = 0.97, 0.01  # shares of the positive definite form
# The search takes over an interval of such a share of its frequency, or of the bound; one that
# would need so many steps, twice in a row; and whatever is left after so many.
_NARROW, _LOW, _STALLED, _MOST_STEPS = 0.025, 1e-6, 300, 400


def _powers(K: Complexes) -> tuple[list[Complexes], bool]:
    """K, its square and so on, until they have died out; and whether they have."""
    powers = [K]
    while len(powers) <= _DOUBLINGS and _DECAYED <= np.linalg.norm(powers[-1]) < 1 / _ROUNDING:
        powers.append(powers[-1] @ powers[-1])
    return powers, bool(np.linalg.norm(powers[-1]) < _DECAYED)


def _summed(powers: list[Complexes], P: Complexes) -> Complexes:
    """The sum of K*^j P K^j, by doubling (Smith, 1968)."""
    for power in powers[:-1]:
        P = P + power.conj().T @ (P @ power)
    return P


def _outer_modes(K: Complexes, power: Complexes) -> tuple[Any, Any, Any]:
    """The large eigenvalues with right and left vectors, by subspace iteration on a power of K."""
    right = left = np.random.default_rng(0).standard_normal((len(K), len(K) // 4)).astype(K.dtype)
    for _ in range(_SWEEPS):
        right, left = np.linalg.qr(power @ right)[0], np.linalg.qr(power.T @ left)[0]
    dual = np.linalg.solve(left.T @ right, left.T)
    values, vectors = np.linalg.eig(dual @ K @ right)
    outer = abs(values) > 1 - _NEAR
    return values[outer], right @ vectors[:, outer], np.linalg.solve(vectors, dual)[outer]


def _stein(K: Complexes) -> tuple[Complexes, Complexes]:
    """P with P - K* P K positive definite, and N with P + N* N semidefinite.

    A sum serves the modes that die out. The others are taken one by one; if they are many, all are.
    """
    powers, decayed = _powers(K)
    if decayed:
        return _summed(powers, np.eye(len(K), dtype=K.dtype)), K[:0]
    values, V, W = _outer_modes(K, powers[min(len(powers), _DOUBLINGS - 1) - 1])
    norm, rest = np.linalg.norm, np.eye(len(K), dtype=K.dtype) - V @ W
    powers, decayed = _powers(K @ rest)
    if decayed and norm(K @ V @ W - V @ W @ K) < _ROUNDING:
        P = _summed(powers, rest.conj().T @ rest)
    else:
        values, V = np.linalg.eig(K)
        P, W = 0 * K, np.linalg.inv(V)
    V = V * np.sqrt(np.minimum(abs(1 - abs(values)) / _NEAR, 1.0))
    Q, R = np.linalg.qr(W.conj().T)
    sizes, U = np.linalg.eigh(
        R @ (V.conj().T @ V / (1 - np.outer(values.conj(), values))) @ R.conj().T
    )
    U = Q @ U
    return P + U * sizes @ U.conj().T, (U[:, sizes < 0] * np.sqrt(-sizes[sizes < 0])).conj().T


def _certificate(K: Complexes, kind: type) -> tuple[Complexes, Complexes, Complexes]:
    """`_stein` in this precision, and the factor L of P - K* P K = L L*; or LinAlgError.

    Single precision is twice as quick. It does not weaken the proof, which is all in double.
    """
    P, N = (np.asarray(M, complex) for M in _stein(K.astype(kind)))
    P = 0.5 * (P + P.conj().T)
    if kind is not complex:
        N = _SURPLUS * N
        np.linalg.cholesky(P + N.conj().T @ N)
    return P, N, np.linalg.cholesky(P - K.conj().T @ (P @ K))


def _clear_distances(E: Floats, A: Floats, h: Floats, w: float) -> tuple[float, float]:
    """No crossing lies so far below the frequency w, or so far above. May raise LinAlgError."""
    from scipy.linalg.lapack import ztrtri

    norm, lags = np.linalg.norm, np.exp(-1j * w * h[:-1])
    terms = 1j * w * E[:-1] - A[:-1]
    inverse = np.linalg.inv(np.tensordot(lags, terms, 1))
    K = (A[-1] @ inverse.view(float)).view(complex)
    try:
        P, N, factor = _certificate(K, np.complex64)
    except np.linalg.LinAlgError:
        P, N, factor = _certificate(K, complex)
    whiten = ztrtri(factor, 1)[0]  # that form becomes I
    condition = norm(np.tensordot(1 + w * h, w * abs(E) + abs(A), 1) @ abs(inverse)) + norm(K) ** 2
    if not 8 * EPS * condition * norm(P) * norm(whiten) ** 2 < _ROUNDING:
        return 0.0, 0.0
    left, right = whiten @ P, inverse @ whiten.conj().T
    slope = left @ np.tensordot(1j * lags, E[:-1] - h[:-1, None, None] * terms, 1) @ right
    # Over the distance squared: twice the rest of X beyond its slope, and what X* P X may take.
    second = sum(
        h[k] * norm(N @ terms[k] @ right) + norm(N @ E[k] @ right) for k in range(len(lags))
    )
    second *= second
    for k in range(1, len(lags)):
        second += h[k] ** 2 * norm(left @ terms[k] @ right)
        second += 2 * h[k] * norm(left @ E[k] @ right) if E[k].any() else 0.0
    first = (np.linalg.eigvalsh(slope + slope.conj().T)[[-1, 0]] * [1, -1]).clip(0.0)
    below, above = 2 * _USABLE / (first + np.sqrt(first**2 + 4 * _USABLE * second))
    return float(below), float(above)


def crossing_bands(E: Floats, A: Floats, h: Floats, top: float) -> Floats:
    """Rising rows (low, high) that hold a block's crossings up to `top`, and any root at 0."""
    if E.shape[1] < _FEWEST_RANK or min(A[-1].any(0).sum(), A[-1].any(1).sum()) < _FEWEST_RANK:
        return np.array([[0.0, top]])
    return _bands(E, A, h, top)


@np.errstate(all="ignore")
def _bands(E: Floats, A: Floats, h: Floats, top: float) -> Floats:
    scale = balanced_sizes(abs(A).sum(axis=0))
    ratios = scale / scale[:, None]
    E, A, h = E * (ratios * top), A * ratios, h * top  # in this unit no square underflows
    if np.linalg.matrix_rank(A[-1]) < _FEWEST_RANK:
        return np.array([[0.0, top]])
    waiting, bands, steps = [(0.0, 1.0, False)], [], 0
    while waiting:
        (low, high, stalled), below, above = waiting.pop(), 0.0, 0.0
        w = math.sqrt(low * high) if low else high / 3
        if tried := high - low > _NARROW * high + _LOW and (steps := steps + 1) <= _MOST_STEPS:
            with contextlib.suppress(np.linalg.LinAlgError):
                below, above = _clear_distances(E, A, h, w)
        if _STALLED * (below + above) > high - low:
            parts = (low, w - below, False), (w + above, high, False)
            waiting += [part for part in parts if part[0] <= part[1]]
        elif tried and not stalled:  # w may just be on a crossing
            waiting += [(low, w, True), (w, high, True)]
        else:
            bands.append((low, high))
    return top * np.reshape(sorted(bands), (-1, 2))
