"""The loop gain through a few channels, such as an actuator at the boundary of a fine grid.

Their entries grow with the grid, but their gain does not. Write ``Delta = D - U Z(s) V^T``, where D
has no delay. Roots make ``I - G`` singular, with ``G = Z V^T D^-1 U``. The resolvent identity
bounds G in a whole quadrant by solves at its corner, if that is clear of D's numerical range.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...kernels.arrays import Complexes, Floats
from .matrix import SparseDelta

_MOST_CHANNELS = 16
# |s - corner| is at most sqrt(2) times the distance of s from a half-plane that is turned by 45
# degrees and leaves the corner out. So no solution grows by more than this within the quadrant.
_GROWTH = 1 + math.sqrt(2)


class Channels(NamedTuple):
    inner: SparseDelta  # D
    U: Floats
    V: Floats
    delays: Floats
    members: csr_array  # a row for each set of states that D couples, which marks them
    growth: Floats  # of each set's solutions, in the Euclidean norm


def channels_of(delta: SparseDelta, mass_ratio: float, narrow: bool = False) -> Channels | None:
    """Take out the entries that are delayed, act one way, or pass a signal; None if too many do.

    `mass_ratio` bounds the condition of E. With `narrow`, many delayed diagonal entries stay in D.
    Then `loop_gain` is right at its corner, but bounds nothing beyond it.
    """
    A, n, signals = delta.entries, delta.n, delta.E.diagonal() == 0
    now, rows, columns = A.delays == 0, A.rows.astype(np.int64), A.columns.astype(np.int64)
    mutual = np.isin(columns * n + rows, (rows * n + columns)[now])
    kept = now & ((rows == columns) | (mutual & ~signals[rows] & ~signals[columns]))
    if narrow and np.count_nonzero(late := ~now & (rows == columns)) > _MOST_CHANNELS:
        kept |= late
    rest = A.where(~kept)
    by_column = signals[rest.columns]
    delays, which = np.unique(rest.delays, return_inverse=True)
    lines = np.where(by_column, rest.columns + n, rest.rows)
    keys, channel = np.unique(which * 2 * n + lines, return_inverse=True)
    if not 0 < len(keys) <= _MOST_CHANNELS:
        return None
    U, V = np.zeros((2, n, len(keys)), A.values.dtype)
    for full, unit, own, along, across in (
        (U, V, by_column, rest.rows, rest.columns),
        (V, U, ~by_column, rest.columns, rest.rows),
    ):
        np.add.at(full, (along[own], channel[own]), rest.values[own])
        unit[across[own], channel[own]] = 1.0
    inner = SparseDelta(delta.mass, A.where(kept))
    count, labels = connected_components(abs(inner.E) + abs(inner.A), directed=False)
    members = csr_array((np.ones(n), (labels, np.arange(n))), (count, n))
    growth = np.where(members @ signals, 1.0, _GROWTH * math.sqrt(mass_ratio))
    return Channels(inner, U, V, delays[keys // (2 * n)], members, growth)


def loop_gain(channels: Channels, corner: complex) -> tuple[Complexes, float]:
    """G at a corner, and a bound of its spectral radius everywhere right of and above it."""
    inner, U, V, delays, members, growth = channels
    if not (factors := inner.factor(inner.data(corner))):
        return np.zeros((0, 0), complex), math.inf
    right, left = factors.solve(U.astype(complex)), factors.solve(V.conj().astype(complex), "H")
    u, v, x, y = (np.sqrt(members @ abs(each) ** 2) for each in (U, V, right, left))
    gains = np.minimum(v[:, :, None] * x[:, None], y[:, :, None] * u[:, None])
    lags = np.exp(-corner * delays)[:, None]
    moduli = abs(lags) * np.tensordot(growth, gains, 1)
    radius = abs(np.linalg.eigvals(moduli)).max() if np.isfinite(moduli).all() else math.inf
    return lags * (V.T @ right), float(radius)
