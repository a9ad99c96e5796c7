"""The characteristic matrix ``Delta(s) = s E - A - D(s)``, where D holds the delayed entries."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...kernels.arrays import Floats
from ...model.sparse.record import Entries
from .factors import Factors, Pattern

_SLOWEST = 1e-6  # of the fastest rate: what counts as the scale of a root near 0, without delays


class SparseDelta:
    """An evaluation costs the entries. `spent` counts the factorisations, and `tick` hears each."""

    def __init__(self, E: Entries, A: Entries) -> None:
        self.n, self.mass, self.entries = A.shape[0], E, A
        now, past = A.where(A.delays == 0), A.where(A.delays > 0)
        self.mirrored = A.values.dtype != complex and E.values.dtype != complex
        self.past = past = past.where(past.rows.argsort(kind="stable"))
        self.E, self.A = E.matrix(), now.matrix()
        self._sizes = abs(self.A), abs(self.E)
        self.delays, self.which = np.unique(past.delays, return_inverse=True)
        order = self.which.argsort(kind="stable")
        self._by_delay = order, self.which[order].searchsorted(np.arange(len(self.delays)))
        self._starts = past.rows.searchsorted(np.arange(self.n + 1))
        self.longest = float(self.delays.max(initial=0.0))
        fastest = float(abs(A.values).max(initial=0.0)) or 1.0
        self.small = min(fastest, 1 / self.longest) if self.longest else _SLOWEST * fastest
        rows, columns = (np.concatenate([E[k], now[k], past[k]]) for k in range(2))
        self.pattern = Pattern(rows, columns, self.n)
        size = len(self.pattern.rows)
        slots = np.split(self.pattern.slots, np.cumsum([len(E.rows), len(now.rows)]))
        self._rates = summed(slots[0], E.values, size)
        self._gains = summed(slots[1], now.values, size)
        self._lagged = csr_array((past.values, (slots[2], self.which)), (size, len(self.delays)))
        self.spent = 0
        self.tick: Callable[[int], Any] = lambda count: None

    def folded(self, s: Any) -> Any:
        """Of mirrored roots, the one in the upper half-plane."""
        return s.real + 1j * abs(s.imag) if self.mirrored else s

    def weight(self, s: Any) -> Any:
        """How many roots a `folded` one stands for."""
        return 1 + ((s.imag > 0) & self.mirrored)

    def scale(self, s: complex) -> float:
        """What an error of a root is measured against."""
        return max(abs(s), self.small)

    def lags(self, s: complex) -> Any:
        """``exp(-s h)`` for each distinct delay."""
        return np.exp(-s * self.delays)

    def delayed(self, factors: Any, values: Floats | None = None) -> Any:
        """D, with this factor in place of each exponential."""
        data = (self.past.values if values is None else values) * factors[self.which]
        return csr_array((data, self.past.columns, self._starts), (self.n, self.n))

    def undelayed_moduli(self, s: complex, sizes: Any) -> Any:
        """``(|A| + |s| |E|) sizes``"""
        return self._sizes[0] @ sizes + abs(s) * (self._sizes[1] @ sizes)

    def moduli(self, x: float, power: int = 0) -> Any:
        """A bound of each entry of D, or of that derivative, on ``Re s >= x``."""
        return self.delayed(self.delays**power * self.lags(x), abs(self.past.values))

    def between(self, left: Any, right: Any) -> Any:
        """The factor of each exponential in ``trace(left^H D right)``."""
        rows, columns, values = self.past[:3]
        left, right = left.reshape(self.n, -1), right.reshape(self.n, -1)
        terms = values * np.vecdot(left.take(rows, axis=0), right.take(columns, axis=0))
        order, starts = self._by_delay  # `reduceat` sums in pairs, so that rounding does not add up
        return np.add.reduceat(terms[order], starts)

    def data(self, s: complex) -> Any:
        """Delta(s) in the slots of the pattern; real if s is a float."""
        return s * self._rates - self._gains - self._lagged @ self.lags(s)

    def factor(self, data: Any, *, pivoting: bool = True) -> Factors | None:
        self.spent += 1
        self.tick(1)
        return self.pattern.factor(data, pivoting=pivoting)

    def factor_near(self, s: complex) -> tuple[complex, Factors | None]:
        """Factors at s, or just beside it if s is a root. They are real where Delta is."""
        s = complex(s) if s.imag or not self.mirrored else float(s.real)
        for nudge in (0.0, 1e-13, 1e-10, 1e-7):
            beside = s + nudge * self.scale(s)
            if factors := self.factor(self.data(beside)):
                break
        return beside, factors


def summed(slots: Any, values: Any, size: int) -> Any:
    """`numpy.bincount`, which takes no complex weights."""
    total = np.bincount(slots, values.real, size)
    return total + 1j * np.bincount(slots, values.imag, size) if values.dtype == complex else total


def length(x: Any) -> float:
    """The Frobenius norm, several times faster than NumPy's for complex arrays."""
    flat = x.ravel(order="K")
    return math.sqrt(np.vdot(flat, flat).real)
