"""Write the kernel of a distributed delay as few polynomial pieces.

From left to right, each piece is as long as Chebyshev interpolation allows (Trefethen, 2013). So it
ends at a jump or a corner, and pieces shrink geometrically towards a singular point. The shortest
are then merged into one with the same moments, which has the same transform until s resolves it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...kernels.arrays import Floats
from ...kernels.rounding import EPS
from .kernel_samples import KernelSampler, formula_steps
from .many_times import Function

MOST_PIECES = 200
_NODES, _MOST_TERMS = 129, 96  # of a piece; the terms between show the noise
# Terms of a piece that is not a whole stretch. Norms and time responses write each piece as damped
# modes, and need far more of those for a longer series, which is close to a singular point.
_SHORT_SERIES, _FULL = 44, 34  # the most; and so many that stretching is not worth while
SMOOTH, _NOISY = 1e-13, 1e-10  # of a piece's peak: its noise; and that of an inexact function
_ROUNDING = 4e-16  # of a piece's peak: smaller terms are dropped
_NEGLIGIBLE = 1e-16  # of the integral of |kernel|: an error or a tail that changes no digit
_BRIEF = 0.01  # of its delay: over such a piece, exp(-s h) weighs all errors alike
_MISFIT = 1e3  # times the noise of one term: above the sum of all, so a probe shows a feature
# Even probes for narrow features: of a function of arrays, of a number, and of a matrix.
_PROBES_AT_ONCE, _PROBES_OF_NUMBER, _PROBES = 2**17, 2**14, 2**11
_MOST_NUMBERS = 2**22  # in all probes
_OFFSET = 0.4472136  # of a probe in its step, so that none falls on a round number
_SHORTEST, _SHORTEST_AT_ZERO = 1e-9, 1e-30  # piece: of its delay, and of the window
_THIRDS, _AT_END = 40, 1e-3  # steps that find a pole in it; the share that counts as its end
_LEAST_POWER = 1e-3  # of the distance, in the integral from a singular point: below, it diverges
_EXTRAPOLATED = 1e-7  # of the integral of |kernel|: what a power law may misplace
_MOMENTS = 8  # that merging keeps
_MERGED = 1e-9  # of the integral of |kernel|: what merging may misplace
_UNRESOLVED = 1e-5  # of the kernel's interquartile range: pieces within it are merged in any case


class Piece(NamedTuple):
    """Legendre coefficients on [start, stop], of shape (terms, outputs, inputs)."""

    start: float
    stop: float
    series: Floats


class _TooRough(ValueError):
    def __init__(self, place: float) -> None:
        super().__init__(
            f"kernel is too rough near {place:.6g}: it is noisy, has no finite integral, or needs "
            f"more than {MOST_PIECES} smooth pieces. Smooth it, or shorten the interval. If it has "
            "an integrable pole there, split the interval at that point and add the blocks."
        )


@functools.cache
def _conversions() -> tuple[Floats, Floats, Floats]:
    """Chebyshev points of [0, 1]; from values there to Chebyshev terms; and on to Legendre's."""
    x = -np.cos(np.linspace(0, np.pi, _NODES))
    order = np.arange(_NODES)
    polynomials = np.cos(np.pi * (np.outer(order[::-1], order) % (2 * order[-1])) / order[-1])
    to_terms = np.linalg.inv(polynomials)
    to_legendre = np.linalg.solve(legendre.legvander(x, _NODES - 1), polynomials)
    return (x + 1) / 2, np.asarray(to_terms, float), np.triu(to_legendre)


def _nodes(start: float, stop: float) -> Floats:
    """The ends are taken from inside, so that a piece may end at a jump or a pole."""
    times, least = start + (stop - start) * _conversions()[0], EPS / 8 * (stop - start)
    times[0], times[-1] = start + max(2 * EPS * start, least), stop - 2 * EPS * stop
    return times


def _legendre_series(terms: Floats, floor: Floats) -> Floats:
    """From Chebyshev terms, as columns, without those that end each column below its floor."""
    kept = np.maximum.accumulate(abs(terms)[::-1])[::-1] > floor
    count = max(np.count_nonzero(kept.any(axis=1)), 1)
    return np.asarray(_conversions()[2][:count, :count] @ (terms * kept)[:count])


def _fit_formula(kernel: Function, start: float, stop: float) -> Floats | None:
    """The series of a formula in which every step is smooth. It can hide nothing between nodes."""
    if (steps := formula_steps(kernel, _nodes(start, stop))) is None or steps.dtype != float:
        return None
    terms, peaks = _conversions()[1] @ steps.T, abs(steps).max(axis=1)
    noise = abs(terms[_MOST_TERMS:]).max(axis=0)
    if not (noise < SMOOTH * peaks).all():
        return None
    return _legendre_series(terms[:, -1:], max(3 * noise[-1], _ROUNDING * peaks[-1]))


class _Cover:
    """Covers a window by pieces, whose series have a column for each entry."""

    def __init__(self, sample: KernelSampler, start: float, stop: float) -> None:
        self._sample, self._window, entries = sample, stop - start, math.prod(sample.shape)
        count = _PROBES_OF_NUMBER if entries == 1 else _PROBES
        if sample.takes_arrays:
            count = max(min(_PROBES_AT_ONCE, _MOST_NUMBERS // entries), count)
        even = start + (np.arange(count) + _OFFSET) * (self._window / count)
        values = sample(even)
        sizes = abs(values)
        self._mass = sizes.mean(axis=0) * self._window
        level = self._mass / self._window
        # The fit is tested at some probes, and at all that stand out from their neighbours.
        tested = np.arange(count) % (count // _PROBES) == 0
        bumps = abs(np.diff(values, 4, axis=0)) > _NOISY * (sizes[2:-2] + level)
        tested[2:-2] |= bumps.any(axis=1)
        tested[[1, -2, -1]] = True
        self._times, self._values = even[tested], values[tested]
        # Stretches of steps: those beside a probe that counts, and the first and the last.
        shown = (sizes > _NEGLIGIBLE * level).any(axis=1)
        marks = np.concatenate([[True], shown, [True]])
        steps = np.concatenate([[False], marks[:-1] | marks[1:], [False]])
        self._edges = np.concatenate([[start], even, [stop]])
        self._stretches = self._edges[steps[:-1] != steps[1:]].reshape(-1, 2)
        self._last_shown = even[shown].max(initial=start)
        self._ahead = np.maximum.accumulate(sizes[::-1])[::-1]

    def _end_of_tail(self, start: float) -> float:
        """Where the kernel has sunk for good below the rounding of a piece from `start`."""
        peaks = self._ahead[min(int(self._edges[1:].searchsorted(start)), len(self._ahead) - 1)]
        return float(self._edges[1 + (self._ahead > _NEGLIGIBLE * peaks).sum(axis=0).max()])

    def _fit(self, start: float, stop: float, smooth: float, most: int) -> Floats | None:
        """The series on this interval, if `most` terms give the kernel."""
        try:
            values, length = self._sample(_nodes(start, stop)), stop - start
        except ValueError:  # a node on a pole; the probes show a kernel that has no values
            return None
        terms, peaks = _conversions()[1] @ values, abs(values).max(axis=0)
        noise, small = abs(terms[most:]).max(axis=0), _NEGLIGIBLE * self._mass / length
        # Left of the axis exp(-s h) magnifies a tail, so that keeps digits of its own.
        small = small * ((abs(values[-1]) >= abs(values[0])) | (length < _BRIEF * start))
        blur = EPS * stop / length * abs(np.diff(values, axis=0)).sum(axis=0)  # of rounded times
        allowed = smooth * peaks + small + blur
        if (noise > allowed).any():
            return None
        noise = abs(terms[_MOST_TERMS:]).max(axis=0)
        series = _legendre_series(terms, np.maximum(3 * noise, _ROUNDING * peaks + small))
        inside = slice(*self._times.searchsorted([start, stop]))
        fitted = legendre.legval(2 * (self._times[inside] - start) / length - 1, series).T
        return None if (abs(fitted - self._values[inside]) > _MISFIT * allowed).any() else series

    def _pole(self, low: float, high: float) -> float:
        """Where the kernel is largest, by ternary search."""
        first = abs(self._sample(np.array([low + _AT_END * (high - low)]))).max()
        for _ in range(_THIRDS):
            thirds = low + (high - low) * np.array([1 / 3, 2 / 3])
            try:
                left, right = abs(self._sample(thirds)).max(axis=1)
            except ValueError:  # one of them is the pole
                low, high = thirds
                continue
            low, high = (thirds[0], high) if right > left >= first else (low, thirds[1])
        return float(high)

    def _singular(self, end: float, other: float) -> Piece:
        """A constant with the integral of the power law that the kernel follows towards `end`."""
        times = end + (other - end) * np.array([1, 1 / 2, 1 / 4])
        distances, values = abs(times - end)[:, None], self._sample(times)
        powers = 1 + np.log(values[1:] / values[:-1]) / np.log(distances[1:] / distances[:-1])
        # An onset, such as that of h ** 0.1, may follow no such law, but then it holds little.
        slight = distances[0] * abs(values).max(axis=0) <= _EXTRAPOLATED * self._mass
        follows = np.isfinite(powers) & ((powers > _LEAST_POWER).all(0) | ~slight)
        powers = np.where(follows, powers, 1.0)
        masses = distances[0] * values[0] / powers
        blur = 8 * EPS * end / distances[-1]  # the kernel rounds the distance from its pole
        allowed = _EXTRAPOLATED * self._mass + (_EXTRAPOLATED + blur) * abs(masses[0])
        if (powers < _LEAST_POWER).any() or (abs(masses[1] - masses[0]) > allowed).any():
            raise _TooRough(end)
        return Piece(min(end, other), max(end, other), masses[:1] / abs(other - end))

    def _longest(self, start: float, stop: float, smooth: float, most: int) -> Piece:
        """The piece from `start`, by bisection of its end. `most` terms may reach `stop`."""
        if (series := self._fit(start, stop, smooth, most)) is not None:
            return Piece(start, stop, series)
        shortest = max(_SHORTEST * start, _SHORTEST_AT_ZERO * self._window)
        low, high = min(start + shortest, stop), stop
        if (series := self._fit(start, low, smooth, _SHORT_SERIES)) is None:
            pole = self._pole(start, min(start + 2 * shortest, stop))
            pole = stop if stop - pole < _AT_END * shortest else pole
            ahead = pole - start > _AT_END * shortest
            return self._singular(pole, start) if ahead else self._singular(start, low)
        while len(series) < _FULL:
            near, far = low - start, high - start
            geometric = start + math.sqrt(near) * math.sqrt(far)
            middle = geometric if far > 4 * near else low / 2 + high / 2
            if not low < middle < high:
                break
            if (longer := self._fit(start, middle, smooth, _SHORT_SERIES)) is None:
                high = middle
            else:
                low, series = middle, longer
        return Piece(start, low, series)

    def pieces(self, smooth: float) -> list[Piece]:
        found, mass = list[Piece](), np.zeros_like(self._mass)
        reached, tried = 0.0, 0
        for start, stop in self._stretches.tolist():
            start, most = max(start, reached), _MOST_TERMS
            while stop - start > 8 * EPS * stop:
                if (tried := tried + 1) > 2 * MOST_PIECES:  # some are merged or left out
                    raise _TooRough(start)
                if stop > self._last_shown and most < _MOST_TERMS:
                    stop = max(stop, self._end_of_tail(start))
                piece = self._longest(start, stop, smooth, most)
                start = reached = piece.stop
                mass, most = mass + _mass(piece), _SHORT_SERIES
                self._mass = np.maximum(self._mass, mass)  # the probes may have missed most of it
                goes_on = bool(found) and found[-1].stop == piece.start
                if (_mass(piece) > (0.0 if goes_on else _NEGLIGIBLE * self._mass)).any():
                    found.append(piece)
        return found


def _mass(piece: Piece) -> Floats:
    """About the integral of each entry's modulus."""
    return np.asarray((piece.stop - piece.start) * abs(piece.series).max(axis=0))


@functools.cache
def _gauss() -> tuple[Floats, Floats, Floats]:
    x, weights = legendre.leggauss(_MOST_TERMS)
    return (x + 1) / 2, weights / 2, np.asarray(legendre.legvander(x, _NODES - 1))


def _merge(left: Piece, right: Piece) -> tuple[Piece, Floats]:
    """One piece with the first moments of both, and the integral of its distance from them."""
    (x, weights, polynomials), length = _gauss(), right.stop - left.start
    parts = [(p.start - left.start, p.stop - p.start, p.series) for p in (left, right)]
    places = np.concatenate([offset + width * x for offset, width, _ in parts]) / length
    shares = np.concatenate([width * weights for _, width, _ in parts]) / length
    values = np.concatenate([polynomials[:, : len(series)] @ series for *_, series in parts])
    basis = legendre.legvander(2 * places - 1, _MOMENTS - 1)
    series = (2 * np.arange(_MOMENTS)[:, None] + 1) * (basis.T * shares) @ values
    return Piece(left.start, right.stop, series), length * shares @ abs(basis @ series - values)


def _merged(pieces: list[Piece]) -> list[Piece]:
    masses = np.array([_mass(piece) for piece in pieces])
    total = masses.sum(axis=0)
    shares = np.cumsum((masses / np.where(total > 0, total, 1.0)).sum(axis=1))
    quartiles = np.interp(
        [shares[-1] / 4, shares[-1] * 3 / 4],
        np.append(0.0, shares.repeat(2)[:-1]),
        [end for piece in pieces for end in piece[:2]],
    )
    unresolved = _UNRESOLVED * (quartiles[1] - quartiles[0])
    kept, error = pieces[:1], np.zeros_like(total)
    for piece in pieces[1:]:
        if piece.start == kept[-1].stop:
            both, change = _merge(kept[-1], piece)
            # Tails stay as they are: left of the axis, exp(-s h) magnifies their errors.
            short = both.stop - both.start <= quartiles[1] - quartiles[0]
            close = short and (error + change <= _MERGED * total).all()
            if close or both.stop - both.start <= unresolved:
                kept[-1], error = both, error + change
                continue
        kept.append(piece)
        error = np.zeros_like(total)
    return kept


@np.errstate(all="ignore")
def fit_kernel(kernel: Function, start: float, stop: float) -> tuple[list[Piece], tuple[int, ...]]:
    """Give the rising pieces, and the kernel's shape. It is 0 outside them; there may be none."""
    if (series := _fit_formula(kernel, start, stop)) is not None:
        return [Piece(start, stop, series[:, :, None])], (1, 1)
    sample = KernelSampler(kernel, _nodes(start, stop))
    if not math.prod(sample.shape):
        return [], sample.shape
    cover = _Cover(sample, start, stop)
    try:
        pieces = cover.pieces(SMOOTH)
    except _TooRough:
        pieces = cover.pieces(_NOISY)
    pieces = _merged(pieces) if len(pieces) > 1 else pieces
    if len(pieces) > MOST_PIECES:
        raise _TooRough(pieces[MOST_PIECES].start)
    return [Piece(a, b, series.reshape(-1, *sample.shape)) for a, b, series in pieces], sample.shape
