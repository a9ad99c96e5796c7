"""Signals of many entries that are read back with a delay for each entry."""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array

from ...kernels.arrays import Floats, Ints
from ...kernels.simulation.piecewise_legendre import BLUR
from ...model.signals.piecewise import Signal
from ...model.sparse.record import Entries


class Tape:
    """Legendre series piece by piece, as in a `Signal`, to which pieces can be added."""

    def __init__(self, signal: Signal, columns: Ints) -> None:
        used = np.flatnonzero(signal.series.any(axis=(0, 1))).max(initial=0) + 1
        self._mesh, self._count = signal.mesh, len(signal.series)
        self._series = signal.series[:, columns, :used].transpose(0, 2, 1)

    @property
    def start(self) -> float:
        return float(self._mesh[0])

    def put(self, start: float, stop: float, series: Floats, span: float) -> None:
        """Make this the last piece, in place of one with the same start, and forget the oldest."""
        k = self._count - (self._mesh[self._count - 1] == start)
        if k == len(self._series) or self._series.shape[1] != len(series):
            first = max(int(self._mesh[:k].searchsorted(start - span * (1 + 1e-9))) - 1, 0)
            kept, k = self._series[first:k], k - first
            self._series = np.zeros((k + k // 2 + 4, *series.shape))
            self._series[:k, : kept.shape[1]] = kept
            self._mesh = np.append(self._mesh[first : first + k], np.zeros(k // 2 + 5))
        self._mesh[k : k + 2], self._series[k], self._count = (start, stop), series, k + 1

    def read(self, times: Floats, sides: Floats, which: Ints, columns: Ints) -> Floats:
        """Column ``columns[k]`` at ``times[which[k]]``, as the limit from its side."""
        mesh = self._mesh[: self._count + 1]
        pieces = (mesh.searchsorted(times + sides, "right") - 1).clip(0, self._count - 1)
        places = 2 * (times - mesh[pieces]) / (mesh[pieces + 1] - mesh[pieces]) - 1
        basis = legvander(places, self._series.shape[1] - 1)
        if len(times) * self._series.shape[2] <= 2 * len(columns):  # few delays: whole vectors
            whole = np.array([b @ self._series[q] for b, q in zip(basis, pieces, strict=True)])
            return np.asarray(whole[which, columns])
        return np.asarray(np.vecdot(basis[which], self._series[pieces[which], :, columns]))


class DelayedSum:
    """A sum of delayed terms, on a signal whose `columns` are on tapes."""

    def __init__(self, terms: Entries, columns: Ints) -> None:
        self.delays, which = np.unique(terms.delays, return_inverse=True)
        keys = which * max(len(columns), 1) + columns.searchsorted(terms.columns)
        pairs, slots = np.unique(keys, return_inverse=True)
        self._which, self._columns = np.divmod(pairs, max(len(columns), 1))
        self._matrix = csr_array((terms.values, (terms.rows, slots)), (terms.shape[0], len(pairs)))

    def at(self, tapes: list[Tape], t: float, side: int = 1) -> Any:
        """Each tape holds from its start on. With a `side` of -1, the limit from the left."""
        if not len(self.delays):
            return np.zeros(self._matrix.shape[0])
        times, sides = t - self.delays, side * BLUR * np.maximum(t, self.delays)
        later = (times + sides >= tapes[-1].start) | (len(tapes) == 1)
        if later.all() or not later.any():
            tape = tapes[-1 if later[0] else 0]
            return self._matrix @ tape.read(times, sides, self._which, self._columns)
        old, new = (tape.read(times, sides, self._which, self._columns) for tape in tapes)
        return self._matrix @ np.where(later[self._which], new, old)
