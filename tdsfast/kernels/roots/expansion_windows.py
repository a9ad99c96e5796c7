"""Skip the frequencies at which an expanded function cannot vanish beside a neutral chain.

There the sum of the |u_j| of `expansion_ratios` is just above 1. So f can only vanish where all the
terms point against p_0 at once, and each does so only in narrow windows of frequency.
"""

import math

import numpy as np

from ..compiler.decorators import leaf, seldom, stage
from ..compiler.lanes import (
    WIDTH,
    Lanes,
    if_positive,
    larger,
    load,
    lowest_bit,
    not_positive,
    spread,
)
from ..linalg.elementary import fraction
from ..rounding import EPS
from .expansion import AGAINST, FRESH_AT, FRESH_SIDE, FRESH_UNTIL, NOTES, SUP, WINDOW, Expansion
from .expansion_ratios import RATIO, excess_above, lower_powers, set_ratios
from .expansion_steps import coefficient
from .samples import IMAGINARY, SPENT, TURN

# Of the proof: up to _SMALL, asin(x) <= _ASIN x and acos(1 - x) <= _ACOS sqrt(x).
_SMALL, _ASIN, _ACOS = 0.7, 1.11, 1.52
# Tuning only. Windows are tried below this excess, pay if one is narrower than so many turns, and
# serve up to so many times their height. One skip covers at most _LONGEST_SKIP, to report its work.
WORTH_WINDOWS, _NARROW, _FRESH, _LONGEST_SKIP = 0.5, 1.2, 1.5, 1e6
_IN_TURN = np.arange(float(WIDTH))[None]


@stage
def has_windows(ch: Expansion, s: complex) -> bool:
    """Whether the windows that were last set serve at s."""
    line, until = ch.columns[NOTES, FRESH_AT], ch.columns[NOTES, FRESH_UNTIL]
    same = line == s.real and ch.columns[NOTES, FRESH_SIDE] == ch.tally[IMAGINARY]
    return same and s.imag < until <= _FRESH * s.imag


@leaf
def _set_windows(ch: Expansion, s: complex, excess: float) -> bool:
    """Give each term the half-width, in turns, of the phases at which Re(f / p_0) may be <= 0."""
    degree, narrow = ch.degree, False
    turning = 2.0 * lower_powers(ch, s) + degree * abs(s.real) / s.imag  # of p_0, from here on
    if not turning < 0.9 or coefficient(ch, 0, degree) != 1.0:
        return False
    set_ratios(ch, s, True)
    for j in range(1, len(ch.tau)):
        width, c = math.inf, coefficient(ch, j, degree)
        ch.columns[AGAINST, j] = 0.5 if c.real > 0.0 else 0.0
        if c.imag:
            ch.columns[AGAINST, j] = 0.5 - math.atan2(c.imag, c.real) / TURN
        if j < ch.points and c != 0.0 and excess < _SMALL * ch.columns[SUP, j]:
            drift = math.sqrt(ch.columns[RATIO, j])
            if drift < _SMALL:  # asin(drift) + acos(1 - excess / sup)
                width = _ASIN * drift + _ACOS * math.sqrt(excess / ch.columns[SUP, j])
        ch.columns[WINDOW, j] = width / TURN + 64 * EPS * s.imag * ch.tau[j]
        narrow |= width < _NARROW
    ch.columns[NOTES, FRESH_AT] = s.real if narrow else math.nan
    ch.columns[NOTES, FRESH_UNTIL] = _FRESH * s.imag
    ch.columns[NOTES, FRESH_SIDE] = ch.tally[IMAGINARY]
    return narrow


@stage
def _turns(ch: Expansion, j: int, w: float | Lanes) -> Lanes:
    """Term j is within its window where the fraction of this is at most twice WINDOW."""
    return w * (ch.tau[j] * (1.0 / TURN)) + (ch.columns[WINDOW, j] + ch.columns[AGAINST, j])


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
def skip_windows(ch: Expansion, s: complex, excess: float, top: float) -> float:
    """How high Re(f / p_0) stays positive above s, up to `top`; -inf if windows are no help.

    `excess` is that of `excess_above` at s, unless `has_windows`. They are renewed on the way.
    """
    w, top = -math.inf, min(top, s.imag + _LONGEST_SKIP)
    while has_windows(ch, s) or _set_windows(ch, s, excess):
        until = ch.columns[NOTES, FRESH_UNTIL]
        w = _next_alignment(ch, s.imag, min(until, top))
        if w < until or w == top:
            break
        s = complex(s.real, w)
        excess = excess_above(ch, s)
        if not 0.0 <= excess < WORTH_WINDOWS:
            break
    return w
