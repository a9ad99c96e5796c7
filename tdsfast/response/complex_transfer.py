"""The transfer function of a dense system with complex entries, which the kernels do not take."""

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..model.records import System
from .channel import select_channel

_AT_ONCE = 200_000  # entries of the matrices that are solved together


def _sums(terms: Floats, delays: Floats, s: Complexes) -> Complexes:
    used = terms.any(axis=(1, 2))  # the factor of a zero term may overflow
    return np.tensordot(np.exp(-np.outer(s, delays[used])), terms[used], 1)


@np.errstate(all="ignore")
def complex_transfer(sys: System, channel: str | None, points: Complexes) -> Complexes:
    """It is inf at a root, and NaN where the delays overflow."""
    B, hB, C, hC, D, hD = select_channel(sys, channel)
    parts = []
    for s in np.array_split(points, 1 + len(points) * sys.E.size // _AT_ONCE):
        delta = s[:, None, None] * (sys.E + _sums(sys.H, sys.hH, s)) - _sums(sys.A, sys.hA, s)
        rows = abs(delta).max(axis=2, keepdims=True, initial=1e-300)  # so that pivots ignore units
        delta, finite = delta / rows, np.isfinite(delta).all(axis=(1, 2))
        singular = np.linalg.slogdet(delta)[0] == 0
        delta[singular | ~finite] = np.eye(len(sys.E))
        T = _sums(C, hC, s) @ np.linalg.solve(delta, _sums(B, hB, s) / rows) + _sums(D, hD, s)
        T[~(finite & np.isfinite(T).all(axis=(1, 2)))] = np.nan
        T[singular & finite] = np.inf
        parts.append(T)
    return np.concatenate(parts)
