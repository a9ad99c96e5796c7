"""The intervals of a delay between the crossings of the axis, and their unstable roots.

A table of crossings has one `Crossing` in each row. An interval is a row (low, high, gone), where
`gone` is the net number of roots that have gone to the right since the delay 0.
"""

import math

import numpy as np

from ...kernels.arrays import Floats

SAME = 1e-7  # crossing delays this close, relatively, are one
_FREQUENCY, _PHASE, _DIRECTION = range(3)
_EVENTS_AT_ONCE = 20_000  # sorting these costs less than halving their range again
_MOST_EVENTS, _KEPT_WORK = 1e8, 50  # about ten seconds; or two million stable intervals


def nth_delays(found: Floats, turns: Floats | int) -> Floats:
    """The delay at which each crossing happens after so many earlier times."""
    return (found[:, _PHASE] + 2 * math.pi * turns) / found[:, _FREQUENCY]


def _times_before(found: Floats, delay: float) -> Floats:
    return np.ceil((delay * found[:, _FREQUENCY] - found[:, _PHASE]) / (2 * math.pi)).clip(0.0)


def interval_at(found: Floats, delay: float, limit: float) -> Floats:
    """The interval around a delay, cut at 0 and at `limit`."""
    times = _times_before(found, delay)
    low, high = nth_delays(found, times - 1).max(initial=0.0), nth_delays(found, times)
    return np.array([low, high.min(initial=limit), 2 * found[:, _DIRECTION] @ times])


def intervals_in(found: Floats, start: float, stop: float, limit: float) -> Floats:
    """All intervals that meet a range of delays."""
    before = _times_before(found, start)
    counts = (_times_before(found, stop) - before).astype(int)
    own = np.repeat(np.arange(len(found)), counts)
    delays = nth_delays(found[own], np.arange(len(own)) + (before - counts.cumsum() + counts)[own])
    order, (first, _, gone) = delays.argsort(), interval_at(found, start, limit)
    edges = np.concatenate([[first], delays[order], interval_at(found, stop, limit)[1:2]])
    moves = np.append(gone, 2 * found[own[order], _DIRECTION])
    rows = np.column_stack([edges[:-1], edges[1:], moves.cumsum()])
    return rows[edges[1:] > edges[:-1] * (1 + SAME)]


def horizon(found: Floats, base: float) -> float:
    """A delay past which none is stable, if `base` roots are unstable before the first crossing.

    Each crossing happens within 1 of w h / 2 pi times, so roots pile up on the right for good.
    """
    drift = found[:, _FREQUENCY] @ found[:, _DIRECTION] / math.pi
    slack = 2 * abs(found[:, _DIRECTION]).sum() - base
    return float((max(slack, 0) + 1) / drift) if drift > 0 else math.inf


def stable_intervals(found: Floats, base: float, limit: float) -> Floats:
    """The intervals below `limit` without unstable roots; `base` is as for `horizon`.

    A range is dropped when the roots that are unstable at its start cannot all return within it.
    """
    direction, stable, work = found[:, _DIRECTION], [np.empty((0, 3))], 0.0
    waiting = [(0.0, limit)]
    while waiting:
        start, stop = waiting.pop()
        before, after = _times_before(found, start), _times_before(found, stop)
        if base + 2 * direction @ np.where(direction < 0, after, before) > 0:
            continue
        if (after - before).sum() > max(_EVENTS_AT_ONCE, 4 * len(found)):
            waiting += [(0.5 * (start + stop), stop), (start, 0.5 * (start + stop))]
            continue
        rows = intervals_in(found, start, stop, limit)
        stable.append(rows[base + rows[:, 2] <= 0])
        if (work := work + (after - before).sum() + _KEPT_WORK * len(stable[-1])) > _MOST_EVENTS:
            raise ValueError(
                f"Roots meet the imaginary axis at too many delays up to {limit:g}, and the system "
                f"may still be stable beyond {stop:g}: lower max_delay."
            )
    return np.unique(np.concatenate(stable), axis=0)  # two ranges share the interval between them
