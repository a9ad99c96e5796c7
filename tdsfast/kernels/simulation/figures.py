"""The figures of a step response that is a piecewise polynomial, less its final value.

It is cut where it turns. Each stretch between two knots then meets a level once at most.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend
from .piecewise_legendre import TERMS

ACCURACY, SETTLED = 1e-9, 1e-7  # of the response's size: the run's error, and what counts as rest
_NOISE, CLEAR = 1e-10, 1e-5  # of it too: what the run cannot tell from 0, and what it shows well
_BAND, _RISE = 0.02, (0.1, 0.9)
_ROOT_STEP = 1e-14  # of a piece: Newton's method ends at such a step


class _Knots(NamedTuple):
    """Both ends of each piece, and its turning points."""

    pieces: Ints
    places: Floats  # from -1 to 1 in the piece
    errors: Floats


@leaf
def _value(powers: Floats, row: int, x: float) -> tuple[float, float]:
    value = slope = 0.0
    for a in range(TERMS - 1, -1, -1):
        value, slope = value * x + powers[row, a], slope * x + value
    return value, slope


@leaf
def _root(powers: Floats, row: int, level: float, low: float, high: float) -> float:
    """Where a polynomial that is monotone from `low` to `high` meets a level between its ends."""
    below, x = _value(powers, row, low)[0] < _value(powers, row, high)[0], 0.5 * (low + high)
    for _ in range(64):
        value, slope = _value(powers, row, x)
        low, high = (x, high) if (value < level) == below else (low, x)
        old, x = x, x - (value - level) / slope
        if not low <= x <= high:
            x = 0.5 * (low + high)
        if abs(x - old) < _ROOT_STEP:
            break
    return x


@leaf
def _turns(powers: Floats, q: int, slopes: Floats, found: Floats) -> int:
    """Put the turning points of piece q in found[1]. The roots of a derivative part the next's."""
    for a in range(TERMS):
        slopes[0, a] = powers[q, a]
    top = count = 0
    while top < TERMS - 1:
        top, rest = top + 1, 0.0
        for a in range(TERMS):
            slopes[top, a] = (a + 1) * slopes[top - 1, a + 1] if a + 1 < TERMS else 0.0
            rest += abs(slopes[top, a])
        if rest <= 2 * abs(slopes[top, 0]):  # it keeps its sign
            break
    for order in range(top - 1, 0, -1):
        low, new = -1.0, 0
        for k in range(count + 1):
            high = found[order + 1, k] if k < count else 1.0
            if (_value(slopes, order, low)[0] < 0) != (_value(slopes, order, high)[0] < 0):
                found[order, new], new = _root(slopes, order, 0.0, low, high), new + 1
            low = high
        count = new
    return count


@inner
def _knots(powers: Floats) -> _Knots:
    most, count = TERMS * len(powers), 0
    pieces, places, errors = np.empty(most, np.int64), np.empty(most), np.empty(most)
    slopes, found = np.empty((TERMS, TERMS)), np.empty((TERMS, TERMS))
    for q in range(len(powers)):
        spend(2000)
        turns = _turns(powers, q, slopes, found)
        for k in range(-1, turns + 1):
            x = -1.0 if k < 0 else 1.0 if k == turns else found[1, k]
            pieces[count], places[count], errors[count] = q, x, _value(powers, q, x)[0]
            count += 1
    return _Knots(pieces[:count], places[:count], errors[:count])


@leaf
def _time(breaks: Floats, q: int, x: float) -> float:
    return breaks[q] + 0.5 * (x + 1) * (breaks[q + 1] - breaks[q])


@leaf
def _meeting(breaks: Floats, powers: Floats, knots: _Knots, k: int, level: float) -> float:
    """When the error passes a level, or jumps across it, between knot k and the next."""
    q = knots.pieces[k]
    if knots.pieces[k + 1] != q:
        return breaks[q + 1]
    return _time(breaks, q, _root(powers, q, level, knots.places[k], knots.places[k + 1]))


@leaf
def _last_above(knots: _Knots, level: float) -> int:
    k = len(knots.errors) - 1
    while k >= 0 and not abs(knots.errors[k]) > level:
        k -= 1
    return k


@leaf
def _integral(powers: Floats, q: int, x: float) -> float:
    total = 0.0
    for a in range(TERMS - 1, -1, -1):
        total = (total + powers[q, a] * (1 / (a + 1))) * x
    return total


@leaf
def _absolute_area(breaks: Floats, powers: Floats, knots: _Knots, last: int, whole: float) -> float:
    """After knot `last`, the run's noise would add up; the `whole` area tells what is left."""
    absolute = signed = 0.0
    for k in range(last):
        q, low, high = knots.pieces[k], knots.places[k], knots.places[k + 1]
        if knots.pieces[k + 1] == q:
            crosses = (knots.errors[k] < 0) != (knots.errors[k + 1] < 0)
            middle = _integral(powers, q, _root(powers, q, 0.0, low, high) if crosses else high)
            before, after = middle - _integral(powers, q, low), _integral(powers, q, high) - middle
            half = 0.5 * (breaks[q + 1] - breaks[q])
            absolute, signed = (
                absolute + half * (abs(before) + abs(after)),
                signed + half * (before + after),
            )
    return absolute + abs(whole - signed)


@leaf
def _peak_time(breaks: Floats, knots: _Knots, final: float, peak: float) -> float:
    """When the magnitude is first `peak`; inf if it only creeps up to its final value."""
    time, last, level = math.inf, len(knots.errors) - 1, peak * (1 - 1e-12)
    if peak <= abs(final) * (1 + SETTLED):
        # It gets there if one piece takes it from clearly off to rest.
        moving, last = _last_above(knots, _NOISE * peak), _last_above(knots, CLEAR * peak)
        if moving < 0:
            time = 0.0
        elif last >= 0 and knots.pieces[last] == knots.pieces[moving]:
            time = breaks[knots.pieces[moving] + 1]
        level = abs(final) * (1 - ACCURACY)  # an all-pass is as large before it last strays
    for k in range(last + 1):
        if abs(knots.errors[k] + final) >= level:
            return _time(breaks, knots.pieces[k], knots.places[k])
    return time


@leaf
def _reaching(breaks: Floats, powers: Floats, knots: _Knots, final: float, share: float) -> float:
    for k in range(len(knots.errors)):
        if knots.errors[k] / final >= share - 1:
            return _meeting(breaks, powers, knots, k - 1, (share - 1) * final) if k else 0.0
    return breaks[-1]


@kernel
def figures(breaks: Floats, powers: Floats, final: float, area: float) -> tuple[float, ...]:
    """The fields of `StepInfo`. Rows of `powers` are pieces on [-1, 1], with this whole area."""
    knots, peak, beyond = _knots(powers), 0.0, 0.0
    for error in knots.errors:
        peak, beyond = max(peak, abs(error + final)), max(beyond, error / final)
    resting, top = abs(final) <= ACCURACY * peak, _peak_time(breaks, knots, final, peak)
    peak = peak if peak > abs(final) * (1 + SETTLED) else abs(final)
    band = _BAND * (peak if resting else abs(final))
    k, settling = min(_last_above(knots, band), len(knots.errors) - 2), 0.0
    if k >= 0:
        settling = _meeting(breaks, powers, knots, k, math.copysign(band, knots.errors[k]))
    iae = _absolute_area(breaks, powers, knots, _last_above(knots, 0.1 * SETTLED * peak), area)
    if resting:
        return 0.0, math.nan, settling, math.nan, peak, top, iae
    rise = _reaching(breaks, powers, knots, final, _RISE[1])
    rise -= _reaching(breaks, powers, knots, final, _RISE[0])
    return final, rise, settling, 100 * beyond if beyond > SETTLED else 0.0, peak, top, iae
