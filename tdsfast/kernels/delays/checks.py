"""Choose the delays at which root counts confirm the crossings.

A check is a row (delay, the number of unstable roots that the crossings imply there).
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner, kernel, leaf
from .switches import SAME, interval_at, intervals_in, nth_delay

MOST_CHECKS = 96  # stable intervals that are counted, with their neighbours
_NARROW = 1e-4  # between closer crossings the roots stay too near the axis to be counted
_BEYOND = 1.04  # of a margin: a check close behind it is sharper, and a shorter delay cheaper
_LONGEST = 1e308  # a delay that is still finite
_PLACES = 0.5, 0.02, 0.98  # in a stable interval; an unstable one gets only the first


@leaf
def _earliest(found: Floats, turns: float) -> float:
    delay = math.inf
    for k in range(len(found)):
        delay = min(delay, nth_delay(found, k, turns))
    return delay


@inner
def _first_intervals(found: Floats, otherwise: float) -> Floats:
    """Those before any crossing happens again; without crossings, one up to `otherwise`."""
    limit = min(_earliest(found, 1.0) if len(found) else otherwise, _LONGEST)
    return intervals_in(found, 0.0, limit, limit)


@leaf
def _add(checks: Floats, count: int, low: float, high: float, expected: float) -> int:
    """Write the checks of an interval from row `count` on, and give the new count."""
    for place in _PLACES:
        checks[count, 0], checks[count, 1] = low + place * (high - low), expected
        count += 1
        if expected > 0.0:
            break
    return count


@kernel
def margin_checks(found: Floats, otherwise: float) -> tuple[float, Floats]:
    """The first crossing delay of a system that is stable at 0, and checks on both sides of it."""
    margin, checks, count, sides = _earliest(found, 0.0), np.zeros((2 * len(_PLACES), 2)), 0, 0
    rows = _first_intervals(found, otherwise)
    for i in range(len(rows) if margin > 0.0 else 0):
        low, high = rows[i, 0], rows[i, 1]
        if sides < 2 and high - low > _NARROW * high:
            high = min(high, _BEYOND * low) if rows[i, 2] > 0.0 else high
            count, sides = _add(checks, count, low, high, rows[i, 2]), sides + 1
    return margin, checks[:count]


@kernel
def early_delay(found: Floats, otherwise: float) -> tuple[float, float]:
    """A short delay that is far from the crossings, and the roots that are `gone` there."""
    rows, widest, delay, gone = _first_intervals(found, otherwise), 0.0, 0.0, 0.0
    for i in range(len(rows)):
        low, high = rows[i, 0], rows[i, 1]
        if high - low > widest:
            widest, delay, gone = high - low, 0.5 * (low + high), rows[i, 2]
    return delay, gone


@kernel
def interval_checks(found: Floats, stable: Floats, base: float, limit: float) -> Floats:
    """Checks in and beside the stable intervals, and at the end, which any miss would change."""
    places = 3 * min(len(stable), MOST_CHECKS)
    checks, count, latest = np.zeros(((places + 1) * len(_PLACES), 2)), 0, -1.0
    for place in range(places + 1):
        i, side = place // 3, place % 3 - 1
        if place < places and side == 0:
            low, high, gone = stable[i, 0], stable[i, 1], stable[i, 2]
        else:
            delay = stable[i, max(side, 0)] * (1 + 2 * SAME * side) if place < places else limit
            low, high, gone = interval_at(found, min(delay, limit), limit)
        if low > latest and high - low > (_NARROW if base + gone > 0 else 10 * SAME) * high:
            count, latest = _add(checks, count, low, high, base + gone), low
    return checks[:count]
