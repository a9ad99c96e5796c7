"""Where no root can be, and the exact phase of the determinant there.

If the Hermitian part of ``exp(-j angle) Delta(s)`` is positive definite, then Delta(s) is regular.
So is every Schur complement, so each pivot of an LU without row exchanges lies within 90 degrees
of the angle. That fixes the phase with all its turns, however many states there are.
"""

import cmath
import functools
import math
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from ...kernels.arrays import Floats
from ...kernels.rounding import EPS
from .channels import Channels, channels_of, loop_gain
from .matrix import SparseDelta

_ANGLES = math.pi / 2, math.pi / 4, math.pi / 12  # lower ones suit convection and fast nodes
_SWEEPS, _WORTHWHILE = 20, 0.01  # of the power iteration, and the gain that keeps it going
_SLACK = 1.02
_DIAGONAL, _BY_LOOP_GAIN = math.pi / 4, 0.0  # the angle that `loop_gain` needs; and its mark
# Of the scale of the roots: a bound between these is worth a few LUs for the loop gain.
_FAR, _FARTHEST = 1e3, 1e12
_STRIDE, _SMALL_GAIN = 8.0, 0.97  # from one corner to the next; and the gain at which to stop
_SMOOTH = 1.25  # a ratio of frequencies over which such a gain changes little


class Bounds:
    """For a matrix in `normal_form`, whose E has no eigenvalue below `least`."""

    def __init__(self, delta: SparseDelta, least: float) -> None:
        self.delta, self._signals = delta, delta.E.diagonal() == 0
        self._masses = least, float(abs(delta.E).sum(axis=1).max())
        self._diagonal = delta.A.diagonal()
        coupling = delta.A - diags_array(self._diagonal)
        self._loose = None  # entries that count by their moduli, as the delayed ones do
        if self._signals.any():
            states = diags_array((~self._signals).astype(float))
            inner = states @ coupling @ states
            self._loose, coupling = abs(coupling - inner), inner
        self._coupling = coupling
        self._even, self._odd = abs(coupling + coupling.T) / 2, abs(coupling - coupling.T) / 2
        self.is_symmetric = not self._odd.nnz
        self._distances: dict[tuple[complex, complex], float] = {}  # from `_by_loop_gain`

    @functools.cached_property
    def conjugate(self) -> "Bounds":
        """Its bounds above the real axis are those below it."""
        E, A = (
            each._replace(values=each.values.conj())
            for each in (self.delta.mass, self.delta.entries)
        )
        return Bounds(SparseDelta(E, A), self._masses[0])

    @functools.cached_property
    def _channels(self) -> "tuple[Channels, Bounds] | None":
        return self._split(False)

    def _split(self, narrow: bool) -> "tuple[Channels, Bounds] | None":
        """The channels, and the bounds of the matrix without them."""
        least, most = self._masses
        if not (least and (channels := channels_of(self.delta, most / least, narrow))):
            return None
        channels.inner.tick = self.delta.tick
        return channels, Bounds(channels.inner, least)

    def _by_loop_gain(self, start: complex, way: complex, limit: float) -> float:
        """How far from `start` a quadrant without roots begins; inf if that is past `limit`."""
        if limit < _FAR * self.delta.small or not self._channels:
            return math.inf
        if (start, way) in self._distances:
            return self._distances[start, way]
        channels, inner = self._channels
        clear = inner.support(0.0, _DIAGONAL) / math.cos(_DIAGONAL) - start.real - start.imag
        distance = _SLACK * max(clear, 0.0) + 1.37 * self.delta.small
        while distance < limit and loop_gain(channels, start + distance * way)[1] > _SMALL_GAIN:
            distance *= _STRIDE
        return self._distances.setdefault((start, way), distance if distance < limit else math.inf)

    def _largest(self, diagonal: Floats, coupling: Any) -> float:
        """The Collatz-Wielandt bound on the eigenvalues of ``diag(diagonal) + coupling``."""
        weights, best, states = np.ones(self.delta.n), math.inf, ~self._signals
        for _ in range(_SWEEPS):
            if self._loose is not None:
                weights = np.where(states, weights, _SLACK * coupling(weights) + 1e-300)
            pull = coupling(weights)
            sums = (pull / weights)[states]
            bound = (diagonal[states] + sums * (1 + 16 * EPS)).max()
            gain, best = best - bound, min(best, bound)
            if not gain > _WORTHWHILE * (abs(bound) + self.delta.small):
                break
            weights = weights + pull / (bound - diagonal + 1e-300)
        return float(best)

    def support(self, x: float, angle: float) -> float:
        """Each root with ``Re s >= x`` has ``Re(exp(-j angle) s)`` below this."""
        cos, sin = (math.cos(angle) if angle < math.pi / 2 else 0.0), math.sin(angle)
        loose = self.delta.moduli(x) if self._loose is None else self.delta.moduli(x) + self._loose
        firm = self._even * cos if cos else self._odd
        diagonal = cos * self._diagonal.real + sin * self._diagonal.imag
        if not self.delta.mirrored:
            firm = self._coupling * complex(cos, -sin)
            firm = abs(firm + firm.conj().T) / 2
        elif cos and sin and not self.is_symmetric:
            firm = (firm.power(2) + (self._odd * sin).power(2)).sqrt()
        turned = loose.T
        bound = self._largest(diagonal, lambda v: firm @ v + (loose @ v + turned @ v) / 2)
        least = self._masses[0] if bound > 0 else self._masses[1]
        return bound / least if least else math.inf

    def right(self, x: float) -> float:
        """No root lies right of both this and x."""
        bound = self.support(x, 0.0)
        limit = min(bound, _FARTHEST * self.delta.small)
        by_gain = self._by_loop_gain(0j, 1, limit)
        if by_gain < math.inf and not self.delta.mirrored:
            by_gain = max(by_gain, self.conjugate._by_loop_gain(0j, 1, limit))
        return min(bound, by_gain)

    def height(self, x: float) -> tuple[float, float]:
        """A frequency that the roots with ``Re s >= x`` stay below, and the angle that shows it."""
        best = math.inf, _ANGLES[0]
        for angle in _ANGLES:
            height = (self.support(x, angle) - x * math.cos(angle)) / math.sin(angle)
            best = min(best, (height, angle))
            if best[0] < self.delta.small:
                break
        limit = min(best[0], _FARTHEST * self.delta.small)
        if (height := self._by_loop_gain(complex(x), 1j, limit)) < math.inf:
            return height, _BY_LOOP_GAIN
        return _SLACK * max(best[0], 0.0) + 1e-3 * self.delta.small, best[1]

    def sampled_height(self, height: float) -> float:
        """Lower a `height` for as long as samples of the loop gain on the axis stay below 1.

        It stays clear of the poles of the matrix without channels, so that the gain is smooth.
        """
        if not (split := self._channels or self._split(True)):
            return math.inf
        channels, inner = split
        clear = 2 * max(inner.support(0.0, _DIAGONAL), 0.0) / math.cos(_DIAGONAL) + self.delta.small
        while height > _SMOOTH * clear:
            gain = abs(loop_gain(channels, 1j * height / _SMOOTH)[0])
            if not (gain.size and abs(np.linalg.eigvals(gain)).max() < _SMALL_GAIN):
                break
            height /= _SMOOTH
        return height

    def phase(self, s: complex, angle: float) -> float:
        """The phase of det Delta(s) at that height, continued from 0 at the far right."""
        if angle == _BY_LOOP_GAIN and self._channels:
            channels, inner = self._channels
            rest = np.angle(1 - np.linalg.eigvals(loop_gain(channels, s)[0])).sum()
            return inner.phase(s, _DIAGONAL) + float(rest)
        delta, turn = self.delta, cmath.exp(-1j * angle)
        rows = np.where(self._signals, 1.0, turn)[delta.pattern.rows]
        factors = delta.factor(rows * delta.data(s), pivoting=False)
        if factors is None or not ((pivots := factors.pivots()).real > 0).all():
            return math.nan
        return float(np.angle(pivots).sum() + angle * np.count_nonzero(~self._signals))
