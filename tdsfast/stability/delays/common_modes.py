"""Split a system whose matrices share their modes, as in a network of identical agents."""

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.rounding import EPS

FEWEST_STATES = 8  # fewer states are quick as they are
_SPREAD = 1e5  # of the modes' rates, beyond which the slow ones would lose too many digits


def decoupled(L: Floats) -> Floats:
    """Give the terms of ``x' = sum L[k] x(t - h[k])`` in an orthogonal basis of common modes.

    There they have diagonal blocks of size 1 or 2. If there is no such basis, give L itself.
    """
    n, sizes = L.shape[1], np.linalg.norm(L, axis=(1, 2))
    if n < FEWEST_STATES or not sizes.any():
        return L
    from scipy.linalg import schur

    weights = np.sqrt(np.arange(2, len(L) + 2)) / np.where(sizes > 0, sizes, 1.0)
    triangle, basis = schur(np.tensordot(weights, L, 1))
    inside = np.eye(n, k=-1, dtype=bool) & (triangle != 0)
    inside = inside | inside.T | np.eye(n, dtype=bool)
    turned = basis.T @ L @ basis
    rates = abs(turned).sum(axis=(0, 2))
    stray = abs(turned * ~inside).max(axis=(1, 2))
    if (stray > 32 * EPS * sizes).any() or rates.max() > _SPREAD * rates.min():
        return L
    return turned * inside
