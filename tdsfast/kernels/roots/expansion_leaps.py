"""Shortcuts up a vertical line, where moduli alone rule out roots of an expanded function.

Write f = p_0 (1 + sum_j u_j exp(-i w tau_j)) on s = x + i w. Where sum |u_j| < 1, f turns as p_0
does. Where the sum is just above 1, as beside a neutral chain, f can only vanish when all the
terms point against p_0 at once, and the frequencies in between can be skipped.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import leaf, seldom, stage
from ..compiler.lanes import (
    WIDTH,
    Lanes,
    if_positive,
    larger,
    load,
    lowest_bit,
    magnitude,
    not_positive,
    root_of,
    spread,
    store,
)
from ..linalg.complex_numbers import modulus, scaled
from ..linalg.elementary import fraction
from ..rounding import EPS
from .expansion import (
    FRESH_AT,
    FRESH_UNTIL,
    LAG_RE,
    NOTES,
    SIZE,
    SUP,
    VALUE,
    WEIGHT,
    WINDOW,
    Expansion,
    row_of,
)
from .expansion_memory import memory_decay
from .expansion_steps import DOMINANT, FULL, sample, set_weights
from .samples import SPENT, TURN, Node, is_clear, phase_change, pseudo_angle

# Of the proof: up to _SMALL, asin(x) <= _ASIN x and acos(1 - x) <= _ACOS sqrt(x).
_SMALL, _ASIN, _ACOS = 0.7, 1.11, 1.52
_ONE_STEP = 4.0  # radians of the longest delay: a shorter leap saves nothing
_IN_TURN = np.arange(float(WIDTH))[None]
_RATIO = LAG_RE  # a row that `sample` needs only while it runs
_BLUR = 1e-12  # of the terms of a Taylor coefficient: well above its rounding
_QUARTERS_BACK = 1 + 0j, -1j, -1 + 0j, 1j
_MUCH_LONGER = 30.0  # times the delay before it: such a term may be bounded and not followed
_MANY_TURNS = 60.0  # radians of the longest delay, from which that is tried
_RETRY_TURNS, _RETRY = 300.0, 1.25  # ask again after so many radians, or times the height
# Tuning only. Windows are tried below this excess, pay if one is narrower than so many turns, and
# serve up to so many times their height. One leap covers at most _LONGEST_LEAP, to report its work.
_WORTH_WINDOWS, _NARROW, _FRESH, _LONGEST_LEAP = 0.5, 1.2, 1.5, 1e6


@stage
def _coefficient(ch: Expansion, j: int, power: int) -> float:
    return ch.columns[row_of(power) + VALUE, j]


@leaf
def _taylor_shift(rows: Floats, first: int, j: int, degree: int, x: float) -> None:
    """Of the polynomials in the lanes from column j, whose coefficients rise from row `first`."""
    for start in range(first, first + degree):
        carried = load(rows, first + degree, j)
        for i in range(first + degree - 1, start - 1, -1):
            carried = load(rows, i, j) + x * carried
            store(rows, i, j, carried)


@leaf
def _set_ratios(ch: Expansion, s: complex, drifts: bool) -> bool:
    """Bound |p / p_0|**2 above s, in the row _RATIO, for p = p_j or, if `drifts`, p_j / c_j - p_0.

    On the line, |p|**2 is a polynomial in w**2. The bound is the largest ratio of its Taylor
    coefficients to those of |p_0|**2, which must be positive. `drifts` reuses the latter.
    """
    rows, degree, plain, radius = ch.columns, ch.degree, row_of(ch.degree + 1), modulus(s)
    squares, bottom = plain + degree + 1, plain + 2 * (degree + 1)
    for j in range(0, len(ch.tau), WIDTH):
        leading, majorant = load(rows, row_of(degree) + VALUE, j), spread(0.0)
        for i in range(degree, -1, -1):
            p = load(rows, row_of(i) + VALUE, j)
            majorant = majorant * radius + magnitude(p)
            store(rows, plain + i, j, p / leading - _coefficient(ch, 0, i) if drifts else p)
        _taylor_shift(rows, plain, j, degree, s.real)
        for i in range(degree + 1):
            total, sign = load(rows, plain + i, j) * load(rows, plain + i, j), -2.0
            for k in range(1, min(i, degree - i) + 1):
                total += sign * load(rows, plain + i - k, j) * load(rows, plain + i + k, j)
                sign = -sign
            store(rows, squares + i, j, total)
        _taylor_shift(rows, squares, j, degree, s.imag * s.imag)
        rounding = majorant * majorant * (0.0 if drifts else 8 * EPS)
        store(rows, _RATIO, j, rounding)
        for i in range(degree + 1 if j == 0 and not drifts else 0):
            rows[bottom + i, 0] = rows[squares + i, 0] - (rows[_RATIO, 0] if i == 0 else 0.0)
            if not 0.0 < rows[bottom + i, 0] < math.inf:
                return False
        ratio = larger(spread(0.0), (load(rows, squares, j) + rounding) / rows[bottom, 0])
        for i in range(1, degree + 1):
            ratio = larger(ratio, load(rows, squares + i, j) / rows[bottom + i, 0])
        store(rows, _RATIO, j, ratio + 0.0 * rounding)  # an overflow must not pass for 0
    return True


@leaf
def _excess(ch: Expansion, s: complex) -> float:
    """Bound sum |u_j| - 1 on the line above s, keeping each term's bound; inf if above 1."""
    if not _set_ratios(ch, s, False):
        return math.inf
    set_weights(ch, s.real)
    rows, total = ch.columns, 0.0
    for j in range(0, len(ch.tau), WIDTH):
        store(
            rows, SUP, j, root_of(load(rows, _RATIO, j)) * (load(rows, WEIGHT, j) / rows[WEIGHT, 0])
        )
    for j in range(1, len(ch.tau)):
        if j >= ch.points:
            rows[SUP, j] *= memory_decay(ch, j, s)
        total += rows[SUP, j]
    return total - 1.0 + 4 * EPS if total < 2.0 else math.inf


@leaf
def _lower_powers(ch: Expansion, s: complex) -> float:
    """Bound |p_0 / s**degree - 1| for moduli from |s| up."""
    total, inverse = 0.0, 1.0 / modulus(s)
    for i in range(ch.degree):
        total = (total + abs(_coefficient(ch, 0, i))) * inverse
    return total


@stage
def _dominant_phase(ch: Expansion, s: complex) -> float:
    """The phase of p_0 at s to within 2.8, followed down the line from infinity; NaN if unclear.

    It is clear if s**degree outweighs the rest, or if the Taylor coefficients of p_0(s + i t) lie
    in one half-plane, which it then cannot leave for t >= 0.
    """
    rows, degree, first, radius = ch.columns, ch.degree, row_of(ch.degree + 1), modulus(s)
    if radius > 0.0 and _lower_powers(ch, s) < 1.0:
        return degree * pseudo_angle(s)
    for i in range(degree + 1):
        rows[first + i, 0], rows[first + i, 1] = _coefficient(ch, 0, i), 0.0
        rows[first + i, 2] = rows[row_of(i) + SIZE, 0]
    turn, direction, phase = _QUARTERS_BACK[degree % 4], 0j, 0.0  # so that the last one is real
    for k in range(degree + 1):
        taylor, size = 0j, 0.0
        for i in range(first + degree, first + k - 1, -1):
            taylor, size = taylor * s + complex(rows[i, 0], rows[i, 1]), size * radius + rows[i, 2]
            rows[i, 0], rows[i, 1], rows[i, 2] = taylor.real, taylor.imag, size
        taylor, turn = taylor * turn, complex(-turn.imag, turn.real)
        if k == 0:
            direction, phase = 1.0 + scaled(taylor, 1.0 / modulus(taylor)), pseudo_angle(taylor)
        if not direction.real * taylor.real + direction.imag * taylor.imag > _BLUR * size:
            return math.nan
    return 0.5 * math.pi * degree + phase


@stage
def _has_chain(ch: Expansion) -> bool:
    return ch.chain_limit > -math.inf


@leaf
def _set_windows(ch: Expansion, s: complex, excess: float) -> bool:
    """Give each term the half-width, in turns, of the phases at which Re(f / p_0) may be <= 0."""
    degree, narrow = ch.degree, False
    turning = 2.0 * _lower_powers(ch, s) + degree * abs(s.real) / s.imag  # of p_0, from here on
    if not turning < 0.9 or _coefficient(ch, 0, degree) != 1.0:
        return False
    _set_ratios(ch, s, True)
    for j in range(1, len(ch.tau)):
        width = math.inf
        if (
            j < ch.points
            and _coefficient(ch, j, degree) != 0.0
            and excess < _SMALL * ch.columns[SUP, j]
        ):
            drift = math.sqrt(ch.columns[_RATIO, j])
            if drift < _SMALL:  # asin(drift) + acos(1 - excess / sup)
                width = _ASIN * drift + _ACOS * math.sqrt(excess / ch.columns[SUP, j])
        ch.columns[WINDOW, j] = width / TURN + 64 * EPS * s.imag * ch.tau[j]
        narrow |= width < _NARROW
    return narrow


@stage
def _turns(ch: Expansion, j: int, w: Lanes) -> Lanes:
    """Term j is within its window where the fraction of this is at most twice WINDOW."""
    against = 0.5 if _coefficient(ch, j, ch.degree) > 0.0 else 0.0
    return w * (ch.tau[j] * (1.0 / TURN)) + (ch.columns[WINDOW, j] + against)


@stage
def _past_lone_windows(ch: Expansion, lead: int, w: float, limit: float) -> float:
    """From w, where a window of the `lead` term opens, skip those that miss another term's."""
    period, windows = TURN / ch.tau[lead], ch.columns[WINDOW]
    opening, skipped = load(_IN_TURN, 0, 0) * period + w, 0
    while w + skipped * period < limit:
        starts, missed = opening + skipped * period, spread(0.0)
        for j in range(1, len(ch.tau)):
            if j != lead and windows[j] < 0.5:
                part = fraction(_turns(ch, j, starts))
                spare = 1.0 - 2.0 * windows[lead] * ch.tau[j] / ch.tau[lead] - part
                missed = larger(missed, if_positive(part - 2.0 * windows[j], spare, missed))
        met = not_positive(missed)
        if met:
            skipped += lowest_bit(met)
            break
        skipped += WIDTH
    ch.tally[SPENT] += skipped // 64
    return w + skipped * period


@leaf
def _next_alignment(ch: Expansion, w: float, limit: float) -> float:
    """The first frequency from w, up to `limit`, at which every term is within its window."""
    terms, j, aligned, hops = len(ch.tau), 0, 0, 0
    while aligned < terms - 1 and w < limit:
        j, aligned = (j + 1 if j + 1 < terms else 1), aligned + 1
        window, turns = ch.columns[WINDOW, j], _turns(ch, j, w)
        part = turns - np.floor(turns) if window < 0.5 else 0.0
        if part > 2.0 * window:
            w += (1.0 - part + 4 * EPS * turns) * (TURN / ch.tau[j])
            aligned, hops = 1, hops + 1
            w = _past_lone_windows(ch, j, w, limit) if hops > 1 else w
    ch.tally[SPENT] += hops // 16
    return min(w, limit)


@seldom
def _landing(ch: Expansion, s: complex, excess: float, top: float) -> float:
    """How high Re(f / p_0) stays positive above s, by the windows; NaN if they are no help.

    They are fresh if `excess` is NaN, and are renewed on the way.
    """
    notes, w, landing = ch.columns[NOTES], s.imag, math.nan
    top = min(top, w + _LONGEST_LEAP)
    while excess != excess or _set_windows(ch, complex(s.real, w), excess):
        if excess == excess:
            notes[FRESH_AT], notes[FRESH_UNTIL] = s.real, _FRESH * w
        w = landing = _next_alignment(ch, w, min(notes[FRESH_UNTIL], top))
        if w < notes[FRESH_UNTIL] or w == top:
            break
        notes[FRESH_AT], excess = math.nan, _excess(ch, complex(s.real, w))
        if not 0.0 <= excess < _WORTH_WINDOWS:
            break
    return landing


@seldom
def _slow_terms(ch: Expansion, s: complex) -> int:
    """How many terms with much shorter delays outweigh all the others at s; FULL if none do."""
    for count in range(1, len(ch.tau)):
        if ch.tau[count] > _MUCH_LONGER * ch.tau[count - 1]:
            node = sample(ch, s, count)
            if node.slack < (1.0 - 1e-13) * modulus(node.f):
                return count
    return FULL


def leap(ch: Expansion, a: Node, top: float) -> tuple[bool, Node, float, float]:
    """Take a shortcut from a towards the height `top`, if there is one.

    Gives (at infinity, node, phase change, the height at which to ask again). At infinity the
    phase change leads to the far end of the real axis, where the phase is 0.
    """
    s, notes, mode, estimate = a.s, ch.columns[NOTES], a.mode, 0.0
    w, again = s.imag, _RETRY * s.imag
    if mode != DOMINANT:
        until = notes[FRESH_UNTIL] if notes[FRESH_AT] == s.real and mode == FULL else -1.0
        excess = landing = math.nan
        if not w < until < _FRESH * w + 1e-9 * until:
            notes[FRESH_AT], excess = math.nan, _excess(ch, s) if len(ch.tau) > 1 else -1.0
        if excess < 0.0:
            mode = DOMINANT
        elif mode == FULL and not excess >= _WORTH_WINDOWS and _has_chain(ch):
            landing = _landing(ch, s, excess, top)
        if (landing - w) * ch.longest < _ONE_STEP:
            return False, a, 0.0, w
        if landing > w:
            estimate = -pseudo_angle(a.f * sample(ch, s, DOMINANT).f.conjugate())
            s, again = complex(s.real, landing), landing
        elif mode != DOMINANT and w * ch.longest > _MANY_TURNS:
            mode, again = _slow_terms(ch, s), min(again, w + _RETRY_TURNS / ch.longest)
    b = a if mode == a.mode and s == a.s else sample(ch, s, mode)
    change = phase_change(a, b, estimate)
    if mode == DOMINANT and top == math.inf and is_clear(b):
        angle = _dominant_phase(ch, s)
        if abs(angle) < math.inf:
            turns = math.floor((angle - b.angle) / TURN + 0.5)
            return True, b, change - b.angle - TURN * turns, again
    return False, b, change, again
