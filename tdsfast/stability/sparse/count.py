"""Count the roots inside a path by the turns of det Delta, in steps that cannot skip a turn.

From a sample at a, ``det Delta(a + t) = det Delta(a) det(I + X)`` with
``X = (Delta(a + t) - Delta(a)) Delta(a)^-1``. While the Frobenius norm of X stays below 1, no root
is met, and the phase turns by ``Im trace X`` to within a radian. That gives the whole turns, and
the next sample's factors give the rest. Norm and trace come from a few random probes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Complexes
from ...kernels.roots.root_store import Box
from ...kernels.roots.status import DONE, ROOT_ON_PATH, SPENT_OUT, TOO_MANY, Status
from ...kernels.rounding import EPS
from .bounds import Bounds
from .factors import Factors
from .matrix import length

MOST_STEPS = 50_000
_PROBES = 8  # they take a norm for less than a third of itself in 4 of a million draws, at worst
_NORM = 0.9  # of X
_SURPRISE = 2.0  # radians between the trace and the turn, above which a step is halved
_NOISE = 0.1  # of X, from rounding the entries alone
_NEAREST = 1e-10  # of a point's scale: a root that is nearer lies on the path
_BALANCE_EVERY, _MOST_BALANCINGS = 6, 12  # samples; and at the first, while they pay
_WORTH_A_PROBE = 500.0  # radians of the longest delay: a shorter path is simply walked

Angles = tuple[float, float] | None  # of `Bounds.height`, above the real axis and below it


class DeterminantSample(NamedTuple):
    s: complex
    phase: float
    reach: float  # how far the norm of X stays small
    rate: complex  # trace X = rate t - lagged @ expm1(-t h)
    lagged: Complexes
    high: bool  # whether the delayed terms alone could make a root


class Count(NamedTuple):
    """`total` counts mirror images too. `places` are the samples, those nearest to a root first."""

    status: Status
    total: int
    places: Complexes


class _Blocked(Exception):
    """Its arguments are a status and the place."""


class _Walk:
    def __init__(self, bounds: Bounds, left: float) -> None:
        self.delta, self._left = bounds.delta, left
        choices = np.random.default_rng(0).integers(16, size=(2, self.delta.n, _PROBES))
        # Weights that were fitted to the probes of the trace would bias it, by whole turns.
        self._probes, self._others = np.exp(2j * np.pi * np.arange(16) / 16)[choices]
        self._weights = np.ones((self.delta.n, 1))
        self._moduli: tuple[float, Any, Any] = math.nan, None, None
        self.seen: list[tuple[float, complex]] = []

    def _rebalance(self, factors: Factors, slope: Any) -> float:
        """Even out the rows and columns of X, which lowers its norm and keeps its eigenvalues.

        Give the norm as it was.
        """
        E, weights = self.delta.E, self._weights
        right = factors.solve(weights * self._others)
        left = self._others / weights
        rows = np.linalg.norm(E @ right + slope @ right, axis=1)[:, None] / weights
        left = factors.solve(E.T.conj() @ left + slope.T.conj() @ left, "H")
        columns = np.linalg.norm(left, axis=1)[:, None] * weights
        # A row of zeros would drive its weight to 0; at that share it no longer matters.
        floor = 1e-3 * length(rows) / math.sqrt(len(rows))
        self._weights = weights * np.nan_to_num(((rows + floor) / (columns + floor)) ** 0.25, nan=1)
        return length(rows)

    def sample(self, s: complex, balancings: int = 0) -> DeterminantSample:
        delta = self.delta
        if (factors := delta.factor(delta.data(complex(s)))) is None:
            raise _Blocked(ROOT_ON_PATH, s)
        slope = delta.delayed(delta.delays * (lags := delta.lags(s)))
        for _ in range(balancings + (len(self.seen) % _BALANCE_EVERY == _BALANCE_EVERY - 1)):
            self._rebalance(factors, slope)
        norm = math.inf
        for _ in range(_MOST_BALANCINGS * (not self.seen)):
            before, norm = norm, self._rebalance(factors, slope)
            if not norm < 0.8 * before:
                break
        weights = self._weights
        solved = np.ascontiguousarray(factors.solve(weights * self._probes))
        sizes, rates, shares = abs(solved), delta.E @ solved, 1 / (weights * math.sqrt(_PROBES))
        # The moduli hold for all the way to the left edge, or else for a limited reach.
        free = max(1 / (delta.longest or 1e-300), (s.real - self._left) / 2)
        if (x := max(self._left, s.real - free)) != self._moduli[0]:
            self._moduli = x, delta.moduli(x), delta.moduli(x, 2)
        first, second = length(shares * (rates + slope @ solved)), 0.0
        log_gain = 2 * length(shares * (self._moduli[1] @ sizes))
        if log_gain:
            second = length(shares * (self._moduli[2] @ sizes))
        reach = 2 * _NORM / (first + math.sqrt(first * first + 2 * _NORM * second) + 1e-300)
        reach = max(reach, (_NORM - log_gain) / (length(shares * rates) + 1e-300))
        reach = reach if x == self._left else min(reach, free)
        typical = sizes.mean(axis=1, keepdims=True)
        terms = delta.undelayed_moduli(s, typical)
        noise = EPS * (length(terms / weights) + log_gain * (1 + abs(s) * delta.longest))
        self.seen.append((reach, s))
        if not (noise < _NOISE and reach > _NEAREST * delta.scale(s)):
            raise _Blocked(ROOT_ON_PATH, s)
        if len(self.seen) > MOST_STEPS:
            raise _Blocked(SPENT_OUT, s)
        left = self._probes / (weights * _PROBES)
        traces = complex(np.vdot(left, rates)), delta.between(left, solved) * lags
        return DeterminantSample(
            s, factors.log_determinant().imag, reach, *traces, log_gain > _NORM
        )

    def _trace(self, sample: DeterminantSample, s: complex) -> float:
        t = s - sample.s
        return float((sample.rate * t - sample.lagged @ np.expm1(-t * self.delta.delays)).imag)

    def _step(self, a: DeterminantSample, b: DeterminantSample) -> float | None:
        """The turn from a to b, if their reaches meet."""
        if a.reach + b.reach < abs(b.s - a.s):
            return None
        meeting = a.s + (b.s - a.s) * a.reach / (a.reach + b.reach)
        expected = self._trace(a, meeting) - self._trace(b, meeting)
        surprise = math.remainder(b.phase - a.phase - expected, 2 * math.pi)
        return expected + surprise if abs(surprise) < _SURPRISE else None

    def turn(self, corners: list[complex]) -> float:
        """The change of the phase along straight lines."""
        here, total, before = self.sample(corners[0]), 0.0, math.nan
        for end in corners[1:]:
            ahead: list[DeterminantSample] = []
            way = (end - here.s) / abs(end - here.s)
            while here.s != end:
                if not ahead:
                    trend = min(here.reach / before, 1.2) if before > 0 else 1.0
                    step = here.reach * (1 + 0.8 * trend)
                    ahead.append(
                        self.sample(here.s + step * way if step < abs(end - here.s) else end)
                    )
                elif (turn := self._step(here, ahead[-1])) is not None:
                    before, here, total = here.reach, ahead.pop(), total + turn
                else:
                    apart = abs(ahead[-1].s - here.s)
                    if apart < _NEAREST * self.delta.scale(here.s):
                        raise _Blocked(ROOT_ON_PATH, here.s)
                    gap = here.reach + ahead[-1].reach < apart
                    step = (apart + gap * (here.reach - ahead[-1].reach)) / 2
                    ahead.append(self.sample(here.s + step * way))
        return total

    def check_length(self, x: float, height: float) -> None:
        """Give up if the delays still matter at a frequency that the steps could not reach."""
        longest, weights = self.delta.longest or 1e-300, self._weights
        far, side = min(abs(height) / 4, MOST_STEPS / longest), math.copysign(1.0, height)
        while far * longest > _WORTH_A_PROBE:
            probes = [self.sample(complex(x, side * far * share), 3) for share in (1.0, 0.93)]
            if all(probe.high and far > MOST_STEPS * probe.reach / 2 for probe in probes):
                raise _Blocked(TOO_MANY, probes[0].s)
            far /= 16
        self._weights, self.seen = weights, []


def within_bounds(bounds: Bounds, box: Box) -> tuple[Box, Angles]:
    """The part of a box that can hold roots. If that is a whole half-plane's, also the angles."""
    x0, x1, y0, y1 = box
    right = bounds.right(x0)
    if right < x0:
        return (x0, x0, y0, y0), None
    (height, angle), right = (
        bounds.height(x0),
        right + 0.1 * (right - x0) + 0.1 * bounds.delta.small,
    )
    depth, below = (0.0, 0.0) if bounds.delta.mirrored else bounds.conjugate.height(x0)
    whole, y0 = x1 >= right and y0 <= -depth and y1 >= height, max(y0, -depth)
    return (x0, min(x1, right), y0, max(min(y1, height), y0)), (angle, below) if whole else None


def count(bounds: Bounds, box: Box, angles: Angles) -> Count:
    """Count the roots in what `within_bounds` gives."""
    x0, x1, y0, y1 = box
    if x0 == x1 or y0 == y1:
        return Count(DONE, 0, np.zeros(0, complex))
    if not x1 - x0 + y1 - y0 < math.inf:
        return Count(TOO_MANY, 0, np.zeros(0, complex))
    walk = _Walk(bounds, x0)
    try:
        walk.check_length(x0, y1 * (y0 < y1 / 4))
        walk.check_length(x0, min(y0, 0.0) * (y1 > y0 / 4))
        if angles is not None:
            top, bottom = complex(x0, y1), complex(x0, y0)
            turn = bounds.phase(top, angles[0]) - walk.turn([bottom, top])
            turn += bounds.conjugate.phase(bottom.conjugate(), angles[1]) if y0 else 0.0
        else:
            corners = [complex(x1, y0), complex(x1, y1), complex(x0, y1), complex(x0, y0)]
            turn = walk.turn([*corners, corners[0]] if y0 else corners)
    except _Blocked as stop:
        return Count(stop.args[0], 0, np.array([stop.args[1]]))
    places = np.array([s for _, s in sorted(walk.seen, key=lambda seen: seen[0])])
    total = turn / math.pi / (1 if bounds.delta.mirrored else 2)
    if not (total > -0.2 and abs(total - round(total)) < 0.2):
        return Count(ROOT_ON_PATH, 0, places[:1])
    return Count(DONE, round(total), places)
