"""Clear the high frequencies of a full block of crossings, in long steps and without eigenvalues.

A crossing makes ``M(w) - z T`` singular for some |z| = 1. Let K = T M^-1 at one frequency, and let
P solve Stein's equation P - K* P K = I, by the doubling of Smith (1968). Where M has become
(I + X) M, there is no crossing while I + X* P + P X is positive definite.
"""

import math

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.rounding import EPS
from ...model.balancing import balanced_sizes

_FEWEST_RANK = 12  # of T: with fewer eigenvalues to follow, the search itself is quicker
_DOUBLINGS, _DECAYED = 11, 0.3  # of the power of K; and the norm at which its sum may stop
_ROOM = 0.85  # of I: that leaves _DECAYED**2 to the rest of the sum, and _ROUNDING
_ROUNDING = 0.01
_MOST_STEPS, _STALLED = 200, 1e-3  # and the share of a frequency below which a step is no use


def _stein(K: Complexes) -> Complexes | None:
    """None unless the powers of K die out."""
    P = np.eye(len(K)) + K.conj().T @ K
    for _ in range(_DOUBLINGS):
        K = K @ K
        if (size := np.linalg.norm(K)) < _DECAYED:
            return P
        if not size < 1 / math.sqrt(EPS):
            break
        P += K.conj().T @ (P @ K)
    return None


def _clear_radius(E: Floats, A: Floats, h: Floats, w: float) -> float:
    """No crossing lies within this distance of the frequency w."""
    lags = np.exp(-1j * w * h[:-1])
    terms = 1j * w * E[:-1] - A[:-1]
    try:
        inverse = np.linalg.inv(np.tensordot(lags, terms, 1))
    except np.linalg.LinAlgError:
        return 0.0
    if (P := _stein(K := A[-1] @ inverse)) is None:
        return 0.0
    sizes = np.tensordot(1 + w * h, w * abs(E) + abs(A), 1)
    condition = np.linalg.norm(sizes @ abs(inverse)) + np.linalg.norm(K) ** 2
    if not 8 * EPS * condition * np.linalg.norm(P) < _ROUNDING:
        return 0.0
    slope = P @ np.tensordot(1j * lags, E[:-1] - h[:-1, None, None] * terms, 1) @ inverse
    first, second = abs(np.linalg.eigvalsh(slope + slope.conj().T)).max(), 0.0
    for k in range(
        1, len(h) - 1
    ):  # twice the rest of X beyond its slope, over the distance squared
        second += h[k] ** 2 * np.linalg.norm(P @ terms[k] @ inverse)
        second += 2 * h[k] * np.linalg.norm(P @ E[k] @ inverse) if E[k].any() else 0.0
    return float(2 * _ROOM / (first + math.sqrt(first**2 + 4 * _ROOM * second)))


@np.errstate(all="ignore")
def highest_crossing(E: Floats, A: Floats, h: Floats, bound: float) -> float:
    """Lower the bound of a block's crossing frequencies; to 0 if it has none, nor a root at 0."""
    if E.shape[1] < _FEWEST_RANK:
        return bound
    scale = balanced_sizes(abs(A).sum(axis=0))
    E, A = E * (scale / scale[:, None]), A * (scale / scale[:, None])
    if np.linalg.matrix_rank(A[-1]) < _FEWEST_RANK:
        return bound
    unit, bound, step = bound, 1.0, 0.0  # so that no square underflows
    for _ in range(_MOST_STEPS):
        w = max(bound - step, 0.0)
        radius = _clear_radius(E * unit, A, h * unit, w)
        if w + radius >= bound:
            bound, step = w - radius, 0.75 * radius
        else:
            step = 0.9 * radius or 0.3 * step
        if bound < 0 or step < _STALLED * bound:
            break
    return max(bound, 0.0) * unit
