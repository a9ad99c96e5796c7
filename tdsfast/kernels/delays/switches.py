"""The intervals of a delay between the crossings of the axis, and their unstable roots.

An interval is a row (low, high, gone), where `gone` is the net number of roots that have gone to
the right since the delay 0. `base` is the number that are unstable before the first crossing.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner, kernel, leaf, spend
from ..linalg.tables import extended
from ..roots.samples import TURN
from .parabola import DIRECTION, FREQUENCY, PHASE

SAME = 1e-7  # crossing delays this close, relatively, are one
_EVENTS_AT_ONCE = 20_000  # going through these costs less than halving their range again
_MOST_EVENTS, _KEPT_WORK = 1e8, 50  # some seconds; or two million stable intervals


@leaf
def nth_delay(found: Floats, k: int, turns: float) -> float:
    """The delay at which crossing k happens after so many earlier times."""
    return float((found[k, PHASE] + TURN * turns) / found[k, FREQUENCY])


@leaf
def _times_before(found: Floats, k: int, delay: float) -> float:
    return float(max(np.ceil((delay * found[k, FREQUENCY] - found[k, PHASE]) / TURN), 0.0))


@leaf
def interval_at(found: Floats, delay: float, limit: float) -> tuple[float, float, float]:
    """The interval around a delay, cut at 0 and at `limit`."""
    low, high, gone = 0.0, limit, 0.0
    spend(16 * len(found))
    for k in range(len(found)):
        times = _times_before(found, k, delay)
        low, high = max(low, nth_delay(found, k, times - 1)), min(high, nth_delay(found, k, times))
        gone += 2 * found[k, DIRECTION] * times
    return low, high, gone


@leaf
def _sink(heap: Floats, i: int) -> None:
    """Move row i down a binary heap that has the least first column on top."""
    while 2 * i + 1 < len(heap):
        child = 2 * i + 1
        if child + 1 < len(heap) and heap[child + 1, 0] < heap[child, 0]:
            child += 1
        if heap[i, 0] <= heap[child, 0]:
            break
        for column in range(heap.shape[1]):
            heap[i, column], heap[child, column] = heap[child, column], heap[i, column]
        i = child


@inner
def intervals_in(found: Floats, start: float, stop: float, limit: float) -> Floats:
    """All intervals that meet a range of delays, rising."""
    heap, events = np.zeros((len(found), 4)), 0  # rows (next delay, crossing, its turns, the last)
    for k in range(len(found) - 1, -1, -1):
        before, after = _times_before(found, k, start), _times_before(found, k, stop)
        heap[k, 0] = nth_delay(found, k, before) if before < after else math.inf
        heap[k, 1], heap[k, 2], heap[k, 3] = k, before, after
        events += int(after - before)
        _sink(heap, k)
    rows, count, (low, _, gone) = np.zeros((events + 1, 3)), 0, interval_at(found, start, limit)
    for event in range(events + 1):
        spend(100)
        high = heap[0, 0] if event < events else interval_at(found, stop, limit)[1]
        if high > low * (1 + SAME):
            rows[count, 0], rows[count, 1], rows[count, 2] = low, high, gone
            count += 1
        if event < events:
            k = int(heap[0, 1])
            low, gone = high, gone + 2 * found[k, DIRECTION]
            heap[0, 2] += 1.0
            heap[0, 0] = nth_delay(found, k, heap[0, 2]) if heap[0, 2] < heap[0, 3] else math.inf
            _sink(heap, 0)
    return rows[:count]


@leaf
def _horizon(found: Floats, base: float) -> float:
    """A delay past which none is stable.

    Each crossing happens within 1 of w h / 2 pi times, so roots pile up on the right for good.
    """
    drift, slack = 0.0, -base
    for k in range(len(found)):
        drift += found[k, FREQUENCY] * found[k, DIRECTION] / math.pi
        slack += 2 * abs(found[k, DIRECTION])
    return (max(slack, 0.0) + 1.0) / drift if drift > 0.0 else math.inf


@kernel
def stable_intervals(found: Floats, base: float, limit: float) -> tuple[Floats, float, float]:
    """Give (the intervals without unstable roots, the limit cut to the horizon, the delay reached).

    That is below the limit if the work ran out. A range is dropped when the roots that are unstable
    at its start cannot all return within it.
    """
    limit = min(limit, _horizon(found, base))
    stable, count, work, start, width = np.zeros((4, 3)), 0, 0.0, 0.0, limit
    while start < limit and work <= _MOST_EVENTS:
        stop, fewest, events = min(start + width, limit), base, 0.0
        spend(16 * len(found))
        for k in range(len(found)):
            before, after = _times_before(found, k, start), _times_before(found, k, stop)
            fewest += 2 * found[k, DIRECTION] * (after if found[k, DIRECTION] < 0 else before)
            events += after - before
        work += 1.0
        if not fewest > 0.0:
            if not events <= max(_EVENTS_AT_ONCE, 4 * len(found)):
                width = 0.5 * (stop - start)
                continue
            rows, work = intervals_in(found, start, stop, limit), work + events
            for i in range(len(rows)):
                shared = count > 0 and rows[i, 0] <= stable[count - 1, 0]  # with the range before
                if base + rows[i, 2] <= 0.0 and not shared:
                    stable = stable if count < len(stable) else extended(stable, 2 * count)
                    for column in range(3):
                        stable[count, column] = rows[i, column]
                    count, work = count + 1, work + _KEPT_WORK
        start, width = stop, 2.0 * width
    return stable[:count], limit, start
