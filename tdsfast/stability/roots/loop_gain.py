"""The bands of frequency in which a block can have roots right of a line.

Write Delta = M(s) (I + sum_k G_k(s) exp(-j w h[k])), where M is the undelayed part. The loop gain
at s is the largest spectral radius of that sum over all phases. Its logarithm is subharmonic, so a
region that has no pole of M, and a gain below 1 on its border, has no root. The gain changes only
over the distance to the nearest pole, however fast the delays turn and however many roots crowd
left of the line. So some hundred samples cover all frequencies. For a complex block, the gain at s
stands for the larger of those at s and at its mirror image.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.difference.spectral_radius import ascend_radius
from ...kernels.form.partition import Block
from ...kernels.roots.root_store import Box
from ...kernels.rounding import EPS

OVERFLOWS = -300.0  # over the longest delay: on a line left of it, the gain is no float
_STRIDE = 0.3  # of the distance to the nearest pole
_SETTLED = 1e8  # times the fastest rate: where the gain is its limit, closer than any line's gap
_SAFETY = 4.0  # on the curvature that neighbouring samples show
_CLEARLY_QUIET = 0.7  # a norm below this spares the eigenvalues
_SUMMITS = 4  # local maxima over the phases that are followed from sample to sample
_FIRST_STARTS = 24
_MOST_SAMPLES = 3000
_MOST_TURNS = 50_000  # of a delay, among which guesses are picked
_GUESSES = 8
_ROUNDING = 8 * EPS  # of the largest singular value: what forming a product of low rank leaves


class GainSample(NamedTuple):
    """The logarithm of the gain at a point, and how the delayed terms make it up."""

    s: complex
    level: float
    phases: Floats  # at which the dominant eigenvalue is negative
    shares: Floats


def _delayed_signals(block: Block) -> tuple[Floats, Floats]:
    """V, whose rows span those of all delayed terms to rounding, and a right inverse W of it.

    V G W has the nonzero eigenvalues of G, and is small if the delays act on few signals.
    """
    rows = np.concatenate([*block.H[1:], *block.L[1:]])
    rows = rows[rows.any(axis=1)]
    rows /= abs(rows).max(axis=1, keepdims=True)
    scales = np.where(rows.any(axis=0), abs(rows).max(axis=0, initial=0.0), 1.0)
    _, sizes, V = np.linalg.svd(rows / scales, full_matrices=False)
    V, n = V[sizes > _ROUNDING * sizes.max(initial=0.0)], len(scales)
    return (V * scales, (V / scales).conj().T) if 0 < 2 * len(V) <= n else (np.eye(n), np.eye(n))


class LoopGain:
    """Samples of a block's loop gain, each started from the phases of the one before."""

    def __init__(self, block: Block, both_sides: bool = True) -> None:
        moving = block.order == 1
        self.block, self.cycle = block, 2 * math.pi / float(block.h[-1])
        self.poles = np.linalg.eigvals(block.L[0][moving][:, moving]).astype(complex)
        V, W = _delayed_signals(block)
        self._V: Complexes = V.astype(complex)
        self._H, self._L = block.H[1:] @ W, block.L[1:] @ W
        self._generator = np.random.default_rng(0)
        self._summits: list[Floats] = []
        self._sides = [self]
        if both_sides and not block.mirrored:
            self._sides.append(LoopGain(block._replace(H=block.H.conj(), L=block.L.conj()), False))
            self.poles = np.append(self.poles, self.poles.conj())

    def _over_phases(self, G: Complexes) -> tuple[float, Floats]:
        if len(G) == 1:
            values = np.linalg.eigvals(G[0])
            top = values[abs(values).argmax()]
            return math.log(abs(top) + 1e-300), np.array([math.pi - np.angle(top)])
        count = 1 if self._summits else _FIRST_STARTS
        fresh = self._generator.uniform(0, 2 * np.pi, (count, len(G)))
        size, h = abs(G).max(), self.block.h[1:]
        found = [ascend_radius(G / size, h, start[None], 1.0) for start in [*self._summits, *fresh]]
        found.sort(key=lambda summit: -summit[0])
        self._summits = []
        for _, _, _, phases, _ in found:
            if all(np.cos(phases - other).min() < 0.99 for other in self._summits):
                self._summits = [*self._summits, phases][:_SUMMITS]
        return found[0][0] + math.log(size), found[0][3]

    def at(self, s: complex) -> GainSample:
        return max((side._on_own_side(s) for side in self._sides), key=lambda each: each.level)

    def _on_own_side(self, s: complex) -> GainSample:
        _, L, h, order = self.block[:4]
        powers, weights = np.where(order == 1, s, 1.0), np.exp(-s.real * h[1:])[:, None, None]
        try:
            delayed = (powers[:, None] * self._H - self._L) * weights
            G = self._V @ np.linalg.solve(np.diag(powers) - L[0], delayed)
            sizes = np.linalg.norm(G, 2, axis=(1, 2))
            level, phases = math.log(sizes.sum() + 1e-300), np.zeros(len(G))
            if not sizes.sum() < _CLEARLY_QUIET:
                level, phases = self._over_phases(G)
        except np.linalg.LinAlgError:  # on a pole, or past overflow
            level, phases, sizes = math.nan, np.zeros(len(weights)), np.ones(len(weights))
        return GainSample(s, level if level < 700 else 700.0, phases, sizes / (sizes.sum() or 1.0))

    def unseen_bends(self, points: Complexes) -> Floats:
        """Half the curvature of the level of a lesser eigenvalue, which no sample shows.

        It may peak above the dominant one between two samples, as sharply as the nearest pole lets
        it. Far above all poles it has settled.
        """
        if len(self._V) == 1 or not len(self.poles):
            return np.zeros(len(points))
        distances = np.maximum(abs(points[:, None] - self.poles).min(axis=1), self.cycle / 16)
        unsettled = np.minimum(abs(self.poles).max() / distances, 1.0)
        return np.asarray(0.5 * (unsettled / distances) ** 2)

    def along(self, start: complex, direction: complex, length: float) -> list[GainSample]:
        """Samples of a segment, at a spacing that resolves the poles beside it."""
        places, reach = [0.0], 4 * abs(self.poles).max(initial=0.0)
        while places[-1] < length:
            s = start + direction * places[-1]
            distance = abs(self.poles - s).min(initial=math.inf)
            stride = distance if abs(s) > reach else _STRIDE * distance
            stride = min(stride, max(places[-1], self.cycle))
            places.append(min(places[-1] + max(stride, self.cycle / 16), length))
        return [self.at(start + direction * place) for place in places[::-1]][::-1]

    def up_the_line(self, x: float) -> list[GainSample]:
        """Samples of Re s = x, up to where the gain has settled."""
        H, L, h, _ = self.block[:4]
        rate = float(np.linalg.norm(L, axis=(1, 2)) @ np.exp(-x * h)) + abs(x) + self.cycle
        return self.along(complex(x), 1j, rate * (_SETTLED if H.any() else 2.0))


def _upper_bounds(gain: LoopGain, points: Complexes, levels: Floats) -> Floats:
    """For each interval between samples, the level that their curvature allows in it."""
    widths = np.diff(points.imag)
    bends = np.pad(-np.diff(np.diff(levels) / widths) / (widths[1:] + widths[:-1]), 1, "edge")
    bends = np.maximum(bends, gain.unseen_bends(points))
    bulges = np.maximum(bends[1:], bends[:-1]) * widths**2 / 4
    return np.maximum(levels[1:], levels[:-1]) + _SAFETY * bulges


def _high_gain_intervals(gain: LoopGain, samples: list[GainSample]) -> list[tuple[float, float]]:
    """Halve the intervals in doubt down to one cycle of the delays; give those not found quiet."""
    while True:
        points = np.array([sample.s for sample in samples])
        heights, levels = points.imag, np.array([sample.level for sample in samples])
        high = _upper_bounds(gain, points, levels) >= 0
        halved = high & (np.minimum(levels[1:], levels[:-1]) < 0)
        halved &= np.diff(heights) > np.maximum(gain.cycle, 1e-9 * heights[1:])
        if not halved.any() or len(samples) > _MOST_SAMPLES:
            return [(heights[k], heights[k + 1]) for k in np.flatnonzero(high)]
        for k in np.flatnonzero(halved)[::-1]:
            samples.insert(k + 1, gain.at(0.5 * (samples[k].s + samples[k + 1].s)))


def _is_quiet(gain: LoopGain, start: complex, direction: complex, length: float) -> bool:
    return all(sample.level < 0 for sample in gain.along(start, direction, length))


def _enclosed(gain: LoopGain, x: float, right: float, low: float, high: float) -> Box:
    """Widen the box over a band until its other three sides are quiet."""
    for attempt in itertools.count():
        reach = gain.cycle * 2.0**attempt
        if not _is_quiet(gain, complex(right, low), 1j, high - low):
            right += reach / 4
        elif not _is_quiet(gain, complex(x, high), 1, right - x):
            high += reach
        elif low > 0 and not _is_quiet(gain, complex(x, low), 1, right - x):
            low = max(low - reach, 0.0)
        else:
            break
    return x, right, low, high


def high_gain_boxes(gain: LoopGain, samples: list[GainSample]) -> list[Box] | None:
    """Disjoint boxes that hold all roots right of the samples' line; None if they have no top."""
    x, cycle = samples[0].s.real, gain.cycle
    if samples[-1].level >= 0:
        return None
    beyond = gain.poles[(gain.poles.real > x - cycle / 16) & (gain.poles.imag >= 0)]
    bands = _high_gain_intervals(gain, samples)
    bands += [(max(pole.imag - cycle / 4, 0.0), pole.imag + cycle / 4) for pole in beyond]
    right = beyond.real.max(initial=x) + cycle / 8
    boxes: list[Box] = []
    for low, high in sorted(bands):
        if boxes and low <= boxes[-1][3] + cycle:
            low, high = boxes[-1][2], max(boxes.pop()[3], high)
        boxes.append((x, right, low if low > cycle else 0.0, high))
    enclosed: list[Box] = []
    for box in boxes:
        box = _enclosed(gain, *box)
        while enclosed and box[2] <= enclosed[-1][3]:
            _, other, low, high = enclosed.pop()
            box = x, max(box[1], other), min(box[2], low), max(box[3], high)
        enclosed.append(box)
    if gain.block.mirrored:
        return enclosed
    images = [(x, right, -high, -low) for _, right, low, high in enclosed if low]
    return [(x, right, low or -high, high) for _, right, low, high in enclosed] + images


def likely_roots(gain: LoopGain, samples: list[GainSample]) -> Complexes:
    """Guesses of the rightmost root: where the gain is high and the delays have its phases."""
    h, guesses, scores = gain.block.h[1:], [np.zeros(0, complex)], [np.zeros(0)]
    for below, sample, above in zip([samples[0], *samples], samples, samples[1:], strict=False):
        if sample.level <= 0:
            continue
        lead = sample.shares.argmax()
        ends = [(each.s.imag + sample.s.imag) * h[lead] / (4 * np.pi) for each in (below, above)]
        turns = np.arange(math.floor(ends[0]), min(ends[1] + 1, ends[0] + _MOST_TURNS))
        heights = (2 * np.pi * turns - sample.phases[lead]) / h[lead]
        aligned = abs(np.exp(1j * (heights[:, None] * h + sample.phases)) @ sample.shares)
        known = np.array([(each.s.imag, each.level) for each in (below, sample, above)])
        levels = np.interp(heights, known[:, 0], known[:, 1]) + np.log(aligned)
        best = np.argsort(-levels)[:_GUESSES]
        shifts = np.minimum(levels[best], 1.0) / (sample.shares @ h)
        guesses.append(sample.s.real + shifts + 1j * abs(heights[best]))
        scores.append(levels[best])
    likeliest = np.concatenate(guesses)[np.argsort(-np.concatenate(scores))[: 2 * _GUESSES]]
    beyond = gain.poles[(gain.poles.real > samples[0].s.real) & (gain.poles.imag >= 0)]
    upper = np.append(likeliest, beyond[np.argsort(-beyond.real)[:_GUESSES]])
    return upper if gain.block.mirrored else np.append(upper, upper.conj())
