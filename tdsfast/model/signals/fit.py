"""Approximate a function of time by piecewise polynomials, and search it for hidden pulses.

A function is only known where it is called. So the fit is tested at probes, which grow denser
until new ones show nothing and none of its pulses could have slipped between them. One dense scan
looks for pulses of which those show no trace.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from ...diagnostics import warn
from ...kernels.arrays import Floats
from ...kernels.simulation.piecewise_legendre import BLUR, TERMS
from .piecewise import Signal
from .sampler import Sampler

_POINTS = -np.cos(np.linspace(0, np.pi, TERMS + 2))
_CENTRED = 1 + 1e-3 * np.diff(_POINTS)[:, None]  # of equal jumps, the middle one halves the work
_SCAN_BATCH = 2**15  # numbers that are compared at a time
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and keep step with no period
_WIDEST_GAP = 1.9  # between those multiples, over their mean gap
_LEVELLED = 0.9  # a pulse stands as high over twice the distance; a kink or a cusp does not
_PATIENCE = 100_000  # calls, after which the function is taken to be noisy itself


class _Pieces(NamedTuple):
    """Polynomials that start at `low`, and how far the function may be from each."""

    low: Floats
    series: Floats
    allowed: Floats


def _in_order(parts: list[_Pieces]) -> _Pieces:
    low, series, allowed = map(np.concatenate, zip(*parts, strict=True))
    order = low.argsort()
    return _Pieces(low[order], series[order], allowed[order])


@functools.cache
def _interpolation() -> Floats:
    return np.linalg.inv(legvander(_POINTS, TERMS + 1)).astype(float)


class _Fit:
    """The pieces so far, which agree with the function at every probe so far."""

    def __init__(self, sampler: Sampler, probes: Floats, breaks: Floats, tolerance: float) -> None:
        self._sampler, self._tolerance, self._calls = sampler, tolerance, 0
        self._start, self._stop = float(probes.min()), float(probes.max())
        self._gap = 1e-18 * (self._stop - self._start)
        self._probes, self._known, self._breaks = probes, sampler.sample(probes), breaks
        self._size = abs(self._known).max(axis=0, initial=1e-300)
        self._pieces = self._cover(np.append(self._start, breaks), np.append(breaks, self._stop))
        self._mend(np.arange(len(probes)))

    @property
    def signal(self) -> Signal:
        return Signal(np.append(self._pieces.low, self._stop), self._pieces.series)

    def _sample(self, times: Floats) -> Floats:
        values = self._sampler.sample(times)
        self._size = np.maximum(self._size, abs(values).max(axis=0))
        return values

    def _spend(self, calls: int, near: float) -> None:
        self._calls += calls
        if self._calls > self._sampler.budget:
            raise ValueError(
                f"{self._sampler.name} is too rough to follow near t = {near:g} with "
                f"{self._sampler.budget:,} calls. {self._sampler.remedies[0]}"
            )

    def _inset(self, low: Floats, high: Floats) -> Floats:
        """The ends of a piece stay out, so that a jump on the mesh belongs to neither side."""
        return np.asarray(self._gap + BLUR / 64 * np.maximum(abs(low), abs(high)))

    def _is_tiny(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        return high - low < 128 * self._inset(low, high)

    def _cover(self, low: Floats, high: Floats) -> _Pieces:
        """Split these stretches until a polynomial fits the nodes of each."""
        parts = []
        while len(low):
            self._spend(len(low) * len(_POINTS), low[0])
            inset, length, tiny = self._inset(low, high), high - low, self._is_tiny(low, high)
            times = low[:, None] + 0.5 * length[:, None] * (1 + ~tiny[:, None] * _POINTS)
            times[:, 0] += inset * ~tiny
            times[:, -1] -= inset * ~tiny
            values = self._sample(times.ravel()).reshape(*times.shape, -1)
            series = values.transpose(0, 2, 1) @ _interpolation().T
            change = np.sort(abs(np.diff(values, axis=1)), axis=1)[:, TERMS // 2]
            allowed = (128 * inset / length)[:, None] * change  # for the rounding of times
            bad = (abs(series[..., TERMS:]).max(axis=2) > allowed + self._aim()).any(axis=1) & ~tiny
            parts.append(_Pieces(low[~bad], series[~bad, :, :TERMS], allowed[~bad]))
            splits = self._split(times[bad], values[bad]) if bad.any() else low[:0]
            low, high = np.append(low[bad], splits), np.append(splits, high[bad])
        return _in_order(parts)

    def _aim(self) -> Floats:
        """Far below the tolerance, unless the function is itself noisy."""
        patient = self._calls < _PATIENCE
        share = max(1e-4 * self._tolerance, 1e-14) if patient else 0.1 * self._tolerance
        return self._size * share

    def _split(self, times: Floats, values: Floats) -> Floats:
        """Where to split each row of `times`: at a jump, or else in the middle.

        The steepest stretch is bisected for as long as the change over it does not shrink.
        """
        splits, rows = 0.5 * (times[:, 0] + times[:, -1]), np.arange(len(times))
        changes = abs(np.diff(values, axis=1)) / self._size * _CENTRED
        i, j = np.divmod(changes.reshape(len(rows), -1).argmax(axis=1), len(self._size))
        ends = np.array([times[rows, i], times[rows, i + 1]])
        levels = np.array([values[rows, i, j], values[rows, i + 1, j]])
        while len(rows):
            self._spend(len(rows), ends[0, 0])
            middle, at = 0.5 * (ends[0] + ends[1]), np.arange(len(rows))
            found = (ends[1] - ends[0] <= self._gap) | (middle == ends[0]) | (middle == ends[1])
            splits[rows[found]] = ends[1, found]
            change, value = abs(levels[1] - levels[0]), self._sample(middle)[at, j[rows]]
            side = (abs(value - levels[0]) > abs(value - levels[1])).astype(int)
            ends[side, at], levels[side, at] = middle, value
            sharp = ~found & (abs(levels[1] - levels[0]) > 0.75 * change)
            rows, ends, levels = rows[sharp], ends[:, sharp], levels[:, sharp]
        return splits

    def _misses(self, times: Floats, values: Floats) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        """Mark the values that the fit misses, and give the piece of each."""
        signal, q = self.signal, np.searchsorted(self._pieces.low, times, "right") - 1
        allowed = 8 * (self._pieces.allowed + self._aim())[q]
        missed = (abs(signal.at(times) - values) > allowed).any(axis=1)
        inside = np.minimum(times - signal.mesh[q], signal.mesh[q + 1] - times)
        return missed & (inside > 2 * BLUR * abs(times) + self._gap), q

    def _mend(self, suspects: NDArray[np.intp]) -> bool:
        """Split pieces at those of these probes that they miss; tell whether there were any."""
        suspects, mended = suspects[self._probes[suspects].argsort()], False
        while True:
            times, signal = self._probes[suspects], self.signal
            missed, q = self._misses(times, self._known[suspects])
            if not missed.any():
                return mended
            # One probe of each run of misses is enough to show its pulse.
            missed[1:] &= ~missed[:-1] | (q[1:] != q[:-1])
            mended, broken = True, np.zeros(len(signal.series), bool)
            broken[q[missed]] = True
            starts = np.union1d(self._pieces.low[broken], times[missed])
            stops = np.union1d(signal.mesh[1:][broken], times[missed])
            kept = _Pieces(*(field[~broken] for field in self._pieces))
            self._pieces = _in_order([kept, self._cover(starts, stops)])
            suspects = suspects[broken[q]]

    def probe(self, times: Floats) -> bool:
        """Test the fit at more times, and mend it; tell whether they showed anything new."""
        old = len(self._probes)
        self._probes = np.append(self._probes, times)
        self._known = np.vstack([self._known, self._sample(times)])
        surprised = self._mend(np.arange(old, len(self._probes)))
        if surprised:
            self._mend(np.arange(len(self._probes)))  # new pieces must pass the old probes too
        return surprised

    def scan(self) -> bool:
        """Probe wherever a dense scan differs from the fit; tell whether that showed anything."""
        count = self._sampler.scanned
        signal, least, missed = self.signal, 8 * self._aim(), []
        batch = _SCAN_BATCH // min(len(self._size), 32)
        for first in range(0, count, batch):
            places = np.arange(first + _GOLDEN, min(first + batch, count))
            times = self._start + (self._stop - self._start) / count * places
            values = self._sampler.glance(times)
            if (off := abs(signal.at(times) - values) > least).any():
                rows = off.any(axis=1)
                missed += times[rows][self._misses(times[rows], values[rows])[0]].tolist()
        return bool(missed) and self.probe(np.array(missed))

    def has_pulse(self, width: float) -> bool:
        """Whether the fit leaves its course and comes back within about this time."""
        signal = self.signal
        low, high = signal.mesh[:-1], signal.mesh[1:]
        middles = (0.5 * (low + high))[high - low > 8 * BLUR * abs(low) + 128 * self._gap]
        # A pulse that the caller has listed is no sign of others.
        first, last = self._breaks.searchsorted([middles - width, middles + width])
        middles = middles[first == last]
        peaks = signal.at(middles)

        def prominence(distance: float) -> Floats:
            before = signal.at(middles - distance) * (middles - distance >= self._start)[:, None]
            left, right = peaks - before, peaks - signal.at(middles + distance)
            return np.asarray(np.minimum(abs(left), abs(right)) * (np.sign(left) == np.sign(right)))

        near, far = prominence(width / 2), prominence(width)
        return bool(((near > _LEVELLED * far) & (near > self._tolerance * self._size)).any())


def _round_times(start: float, stop: float) -> Floats:
    """Just after each time of three or four digits, since that is where people start a pulse."""
    step = 10.0 ** math.floor(math.log10((stop - start) / 300))
    times = (np.arange(math.ceil(start / step), math.ceil(stop / step)) + 1e-7) * step
    return np.asarray(times[times < stop])


def fit(sampler: Sampler, times: Floats, tolerance: float, breaks: Floats | None = None) -> Signal:
    """Fit from the first of `times` to the last. A pulse that covers one of them is found.

    Pieces end at the `breaks` between those. If none are given, round times are suspected.
    """
    start, stop = float(times[0]), float(times[-1])

    def scattered(first: int, last: int) -> Floats:
        return start + (stop - start) * np.sort(np.arange(first, last) * _GOLDEN % 1)

    count = sampler.first_probes // 2
    suspects = _round_times(start, stop) if breaks is None else times[:0]
    probes = np.concatenate([times, suspects, scattered(0, count)])
    so_far = _Fit(sampler, probes, times[:0] if breaks is None else breaks, tolerance)
    scanned_gap = math.inf
    while True:
        surprised = so_far.probe(scattered(count, 2 * count))
        count *= 2
        if not surprised and scanned_gap == math.inf:
            surprised, scanned_gap = so_far.scan(), (stop - start) / sampler.scanned
        gap = min(_WIDEST_GAP * (stop - start) / count, scanned_gap)
        if not (surprised or so_far.has_pulse(gap)):
            return so_far.signal
        if 2 * count > sampler.most_probes:
            warn(
                f"{sampler.name} has pulses narrower than {gap:.1g}, and {count:,} calls cannot "
                f"show that all were found. {sampler.remedies[1]}"
            )
            return so_far.signal
