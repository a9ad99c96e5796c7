"""The PID gains that keep the sampled S and T of a loop within their limits.

With W = -1 / G(j w), the controller's C(j w) must stay out of a disc around W for S, and another
for T. Given kp and kd, that forbids an interval of ki at each frequency, and leaves some gaps. Gaps
in which 1 + L winds alike have the same number of unstable roots, and more winding means fewer.
For several plants the forbidden intervals are joined and the windings are added, so the sum is
highest where all loops are stable.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf, spend
from ..linalg.complex_numbers import squared

KP, KD, INNER, OUTER, WINDING = range(5)  # the columns of a table of gaps; OUTER is the larger ki
FLIP = 2.5  # radians: a larger step of the phase is a pole or zero on the axis
_MOST_STEPS = 200  # of a compass search
Gap = tuple[float, float, float]  # INNER, OUTER and WINDING
_NO_GAP = 0.0, 0.0, -np.inf


class Samples(NamedTuple):
    """W at rising frequencies, for one plant after another."""

    omega: Floats
    W: Complexes
    size: Floats
    phase: Floats  # continuous
    derivative: Complexes  # C for kd = 1
    spans: Ints  # a `Span` for each plant


# A plant's first sample, and the ends of those that are followed and of all. From the last followed
# one on, the limits must hold at any phase.
Span = tuple[int, int, int]
Limits = tuple[float, float]  # Ms and Mt


@leaf
def _span(samples: Samples, plant: int) -> Span:
    return samples.spans[plant, 0], samples.spans[plant, 1], samples.spans[plant, 2]


@leaf
def _chord(samples: Samples, k: int, offset: complex, radius: float) -> tuple[float, float]:
    """The ki that put C in a disc, from whose centre it is `offset` at ki = 0; maybe none."""
    if abs(offset.real) >= radius:
        return np.inf, -np.inf
    half = math.sqrt((radius - offset.real) * (radius + offset.real))
    return samples.omega[k] * (offset.imag - half), samples.omega[k] * (offset.imag + half)


@leaf
def _rest(samples: Samples, k: int, kp: float, kd: float) -> complex:
    """C for ki = 0."""
    return complex(kp + kd * samples.derivative[k].real, kd * samples.derivative[k].imag)


@leaf
def _insert(runs: Floats, count: int, low: float, high: float) -> int:
    row = count
    while row > 0 and runs[row - 1, 0] > low:
        runs[row, 0], runs[row, 1] = runs[row - 1, 0], runs[row - 1, 1]
        row -= 1
    runs[row, 0], runs[row, 1] = low, high
    return count + 1


@leaf
def _distance(samples: Samples, k: int, kp: float, kd: float, centre: float) -> float:
    """From a disc's centre to the line on which ki moves C, in proportion to its radius."""
    return abs(_rest(samples, k, kp, kd).real - centre * samples.W[k].real) / samples.size[k]


@leaf
def _is_break(samples: Samples, span: Span, k: int, kp: float, kd: float, centre: float) -> bool:
    """Whether the disc may leave that line between the samples k - 1 and k, which it is on."""
    if abs(samples.phase[k] - samples.phase[k - 1]) > FLIP:
        return True
    return (
        span[0] + 1 < k < span[1] - 1
        and _distance(samples, k - 1, kp, kd, centre) > _distance(samples, k - 2, kp, kd, centre)
        and _distance(samples, k, kp, kd, centre) > _distance(samples, k + 1, kp, kd, centre)
    )


@leaf
def _forbid(
    samples: Samples, span: Span, limits: Limits, kp: float, kd: float, runs: Floats, count: int
) -> int:
    """Add a plant's forbidden intervals of ki to the `count` in `runs`, by rising start.

    Gives their new number, or 0 if no ki is left.
    """
    (Ms, Mt), (first, followed, end), least, most = limits, span, -np.inf, np.inf
    share = min(1 - 1 / Ms, 1 / (1 + 1 / Mt))
    for k in range(followed - 1, end):
        low, high = _chord(samples, k, _rest(samples, k, kp, kd), share * samples.size[k])
        least, most = max(least, low), min(most, high)
    if least >= most:
        return 0
    count = _insert(runs, _insert(runs, count, -np.inf, least), 0.0, 0.0)
    count = _insert(runs, count, most, np.inf)
    for disc in range(2 if Mt < np.inf else 1):
        centre, radius = (Mt * Mt / (Mt * Mt - 1), Mt / (Mt * Mt - 1)) if disc else (1.0, 1 / Ms)
        start, stop, before = np.inf, -np.inf, (np.inf, -np.inf)
        for k in range(first, followed + 1):
            low, high = np.inf, -np.inf
            if k < followed:
                offset = _rest(samples, k, kp, kd) - centre * samples.W[k]
                low, high = _chord(samples, k, offset, radius * samples.size[k])
            apart = low > before[1] or high < before[0]
            if start <= stop and (
                low > high or (apart and _is_break(samples, span, k, kp, kd, centre))
            ):
                if start < most and stop > least:
                    count = _insert(runs, count, start, stop)
                start, stop = np.inf, -np.inf
            start, stop, before = min(start, low), max(stop, high), (low, high)
    return count


@leaf
def _winding(samples: Samples, span: Span, kp: float, kd: float, ki: float) -> float:
    """The turn of 1 + L in right angles, up to a constant. Each unstable root lowers it by 2.

    It only changes where |L| >= 1. There W - C is followed, which is smooth at a pole of L.
    """
    sign, turns, wraps = math.copysign(1.0, ki), 0.0, 0.0
    before, was_high = complex(1.0, 0.0), True
    for k in range(span[0], span[1]):
        C = _rest(samples, k, kp, kd) - complex(0.0, ki / samples.omega[k])
        f, high = samples.W[k] - C, squared(C) >= samples.size[k] * samples.size[k]
        now = complex(sign * f.imag, -sign * f.real)  # which is positive at frequency 0
        if high and not was_high:
            angle = math.atan2(before.imag, before.real) + sign * math.pi / 2
            wraps = turns + np.rint((samples.phase[k - 1] - angle) / (2 * math.pi))
        if (now.imag < 0.0) != (before.imag < 0.0) and k > span[0]:
            leftward = before.real * now.imag - before.imag * now.real
            wraps += 0.0 if (leftward > 0.0) != (now.imag < 0.0) else math.copysign(1.0, leftward)
        if was_high and not high:
            angle = math.atan2(now.imag, now.real) + sign * math.pi / 2
            turns = wraps + np.rint((angle - samples.phase[k]) / (2 * math.pi))
        before, was_high = now, high
    return 4 * turns - sign


@leaf
def _best_gap(
    samples: Samples, limits: Limits, kp: float, kd: float, ceiling: float, runs: Floats
) -> Gap:
    """Of the gaps that wind most, but not above `ceiling`, the one with the largest ki."""
    spend(20 * len(samples.omega))
    best, covered, count = _NO_GAP, -np.inf, 0
    for plant in range(len(samples.spans)):
        count = _forbid(samples, _span(samples, plant), limits, kp, kd, runs, count)
        if count == 0:
            break
    for row in range(count):
        if runs[row, 0] > covered > -np.inf:
            inner, outer = (covered, runs[row, 0]) if covered >= 0.0 else (runs[row, 0], covered)
            winding = 0.0
            for plant in range(len(samples.spans)):
                winding += _winding(samples, _span(samples, plant), kp, kd, (inner + outer) / 2)
            if best[2] < winding <= ceiling or (winding == best[2] and abs(outer) > abs(best[1])):
                best = inner, outer, winding
        covered = max(covered, runs[row, 1])
    return best


@leaf
def _most_runs(samples: Samples) -> int:
    return 2 * len(samples.omega) + 3 * len(samples.spans)


@kernel
def scan(samples: Samples, limits: Limits, kp: Floats, kd: Floats, ceiling: float) -> Floats:
    """The table of the best gap of each pair of gains that has one."""
    table, runs, count = np.empty((len(kp), 5)), np.empty((_most_runs(samples), 2)), 0
    for k in range(len(kp)):
        row = table[count]
        row[KP], row[KD] = kp[k], kd[k]
        row[INNER], row[OUTER], row[WINDING] = _best_gap(
            samples, limits, kp[k], kd[k], ceiling, runs
        )
        count += row[WINDING] > -np.inf
    return table[:count]


@leaf
def _along_kp(
    samples: Samples, limits: Limits, row: Floats, step: float, finest: float, runs: Floats
) -> None:
    """Move the kp of a row, which need not have a gap, to where the gap reaches furthest."""
    row[OUTER], way, misses = 0.0, 0.0, 0
    for _ in range(_MOST_STEPS):
        kp = row[KP] + way * step
        inner, outer, winding = _best_gap(samples, limits, kp, row[KD], row[WINDING], runs)
        if winding == row[WINDING] and abs(outer) > abs(row[OUTER]):
            row[KP], row[INNER], row[OUTER], misses = kp, inner, outer, 0
        elif way != 0.0:
            way, misses = -way, misses + 1
        if misses == 2:
            step, misses = 0.4 * step, 0
        if step < finest:
            break
        way = way if way != 0.0 else 1.0


@kernel
def climb(samples: Samples, limits: Limits, row: Floats, steps: Floats, share: float) -> None:
    """Move a row of gaps to the largest ki nearby; its OUTER is 0 if there is no gap.

    The `steps` of kp and kd fall to a `share` of their first size. Each kd gets a whole search over
    kp, so that the ridge where two peaks meet their limits does not stop the climb.
    """
    runs, trial = np.empty((_most_runs(samples), 2)), np.empty(5)
    finest = steps[KP] * share * (0.01 if steps[KD] > 0.0 else 1.0)
    _along_kp(samples, limits, row, steps[KP], finest, runs)
    scale, way, misses = 1.0, 1.0, 0
    for _ in range(_MOST_STEPS if steps[KD] > 0.0 else 0):
        for column in range(5):
            trial[column] = row[column]
        trial[KD] += way * scale * steps[KD]
        _along_kp(samples, limits, trial, min(30 * scale, 2.0) * steps[KP], finest, runs)
        if abs(trial[OUTER]) > abs(row[OUTER]):
            for column in range(5):
                row[column] = trial[column]
            scale, misses = min(1.5 * scale, 1.0), 0
        else:
            way, misses = -way, misses + 1
        if misses == 2:
            scale, misses = 0.4 * scale, 0
        if scale < share:
            break
