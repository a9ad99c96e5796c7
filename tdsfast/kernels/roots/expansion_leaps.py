"""Shortcuts up a vertical line, where moduli alone rule out roots of an expanded function.

Write f = p_0 (1 + sum_j u_j exp(-i w tau_j)) on s = x + i w. Where sum |u_j| < 1, f turns as p_0
does. Where the sum is just above 1, as beside a neutral chain, f can only vanish when all the
terms point against p_0 at once, and the frequencies in between can be skipped.
"""

import math

from ..arrays import Floats
from ..compiler.decorators import leaf
from ..compiler.lanes import WIDTH, larger, load, magnitude, spread, store
from ..linalg.complex_numbers import modulus, norm1
from ..rounding import EPS
from .expansion import COEFFICIENTS, RATIO, VALUE, Expansion
from .expansion_memory import memory_decay
from .expansion_steps import DOMINANT, FULL, WEIGHT, sample, set_weights
from .samples import SPENT, TURN, Node, is_clear, phase_change

_SUP, _WINDOW = 1, 2  # columns of Expansion.work, one row a term
# Of the proof: up to _SMALL, asin(x) <= _ASIN x and acos(1 - x) <= _ACOS sqrt(x).
_SMALL, _ASIN, _ACOS = 0.7, 1.11, 1.52
_MUCH_LONGER = 30.0  # times the delay before it: such a term may be bounded and not followed
_MANY_TURNS = 60.0  # radians of the longest delay, from which that is tried
_RETRY_TURNS, _RETRY = 300.0, 1.25  # ask again after so many radians, or times the height
# Tuning only. Windows are tried below this excess, pay if one is narrower than so many turns, and
# serve up to so many times their height. One leap covers at most _LONGEST_LEAP, to report its work.
_WORTH_WINDOWS, _NARROW, _FRESH, _LONGEST_LEAP = 0.5, 1.2, 1.5, 1e6
# The row below the terms: on which line, and up to which w, the windows are fresh.
_LINE, _FRESH_UNTIL = 1, 2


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
    """Bound |p / p_0|**2 above s, in the row RATIO, for p = p_j or, if `drifts`, p_j / c_j - p_0.

    On the line, |p|**2 is a polynomial in w**2. The bound is the largest ratio of its Taylor
    coefficients to those of |p_0|**2, which must be positive. `drifts` reuses the latter.
    """
    rows, degree, bottom = ch.columns, ch.table.shape[1] - 1, ch.work[len(ch.tau) + 1]
    plain, radius = COEFFICIENTS + 3 * (degree + 1), modulus(s)
    squares = plain + degree + 1
    for j in range(0, len(ch.tau), WIDTH):
        leading, majorant = load(rows, COEFFICIENTS + 3 * degree + VALUE, j), spread(0.0)
        for i in range(degree, -1, -1):
            p = load(rows, COEFFICIENTS + 3 * i + VALUE, j)
            majorant = majorant * radius + magnitude(p)
            store(rows, plain + i, j, p / leading - ch.table[0, i, VALUE] if drifts else p)
        _taylor_shift(rows, plain, j, degree, s.real)
        for i in range(degree + 1):
            total, sign = load(rows, plain + i, j) * load(rows, plain + i, j), -2.0
            for k in range(1, min(i, degree - i) + 1):
                total += sign * load(rows, plain + i - k, j) * load(rows, plain + i + k, j)
                sign = -sign
            store(rows, squares + i, j, total)
        _taylor_shift(rows, squares, j, degree, s.imag * s.imag)
        rounding = majorant * majorant * (0.0 if drifts else 8 * EPS)
        store(rows, RATIO, j, rounding)
        for i in range(degree + 1 if j == 0 and not drifts else 0):
            bottom[i] = rows[squares + i, 0] - (rows[RATIO, 0] if i == 0 else 0.0)
            if not 0.0 < bottom[i] < math.inf:
                return False
        ratio = larger(spread(0.0), (load(rows, squares, j) + rounding) / bottom[0])
        for i in range(1, degree + 1):
            ratio = larger(ratio, load(rows, squares + i, j) / bottom[i])
        store(rows, RATIO, j, ratio)
    return True


@leaf
def _excess(ch: Expansion, s: complex) -> float:
    """Bound sum |u_j| - 1 on the line above s, keeping each term's bound; inf if above 1."""
    if not _set_ratios(ch, s, False):
        return math.inf
    set_weights(ch, s.real)
    total = 0.0
    for j in range(1, len(ch.tau)):
        ch.work[j, _SUP] = math.sqrt(ch.columns[RATIO, j]) * ch.work[j, WEIGHT] / ch.work[0, WEIGHT]
        if j >= ch.points:
            ch.work[j, _SUP] *= memory_decay(ch, j, s)
        total += ch.work[j, _SUP]
        if not total < 2.0:
            return math.inf
    return total - 1.0 + 4 * EPS


@leaf
def _lower_powers(ch: Expansion, s: complex) -> float:
    """Bound |p_0 / s**degree - 1| for moduli from |s| up."""
    total, inverse = 0.0, 1.0 / modulus(s)
    for i in range(ch.table.shape[1] - 1):
        total = (total + abs(ch.table[0, i, VALUE])) * inverse
    return total


@leaf
def _set_windows(ch: Expansion, s: complex, excess: float) -> bool:
    """Give each term the half-width, in turns, of the phases at which Re(f / p_0) may be <= 0."""
    degree, narrow = ch.table.shape[1] - 1, False
    turning = 2.0 * _lower_powers(ch, s) + degree * abs(s.real) / s.imag  # of p_0, from here on
    if not turning < 0.9 or ch.table[0, degree, VALUE] != 1.0:
        return False
    _set_ratios(ch, s, True)
    for j in range(1, len(ch.tau)):
        width = math.inf
        if (
            j < ch.points
            and ch.table[j, degree, VALUE] != 0.0
            and excess < _SMALL * ch.work[j, _SUP]
        ):
            drift = math.sqrt(ch.columns[RATIO, j])
            if drift < _SMALL:  # asin(drift) + acos(1 - excess / sup)
                width = _ASIN * drift + _ACOS * math.sqrt(excess / ch.work[j, _SUP])
        ch.work[j, _WINDOW] = width / TURN + 64 * EPS * s.imag * ch.tau[j]
        narrow |= width < _NARROW
    return narrow


@leaf
def _next_alignment(ch: Expansion, w: float, limit: float) -> float:
    """The first frequency from w, up to `limit`, at which every term is within its window."""
    terms, degree = len(ch.tau), ch.table.shape[1] - 1
    j, aligned, hops = 0, 0, 0
    while aligned < terms - 1 and w < limit:
        j, aligned = (j + 1 if j + 1 < terms else 1), aligned + 1
        window = ch.work[j, _WINDOW]
        turns = w * (ch.tau[j] / TURN) + (window + (0.5 if ch.table[j, degree, VALUE] > 0 else 0.0))
        part = turns - float(math.floor(turns)) if window < 0.5 else 0.0
        if part > 2.0 * window:
            w += (1.0 - part + 4 * EPS * turns) * (TURN / ch.tau[j])
            aligned, hops = 1, hops + 1
    ch.tally[SPENT] += hops // 16
    return min(w, limit)


@leaf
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
    s, terms = a.s, len(ch.tau)
    w, again = s.imag, _RETRY * s.imag
    mode, estimate = a.mode, 0.0
    if mode != DOMINANT:
        fresh = ch.work[terms, _FRESH_UNTIL] if ch.work[terms, _LINE] == s.real else -1.0
        if not (mode == FULL and w < fresh < _FRESH * w + 1e-9 * fresh):
            excess, fresh = _excess(ch, s) if terms > 1 else -1.0, -1.0
            if excess < 0.0:
                mode = DOMINANT
            elif mode == FULL and excess < _WORTH_WINDOWS and _set_windows(ch, s, excess):
                fresh = _FRESH * w
            elif w * ch.longest > _MANY_TURNS:
                mode, again = _slow_terms(ch, s), min(again, w + _RETRY_TURNS / ch.longest)
            ch.work[terms, _LINE], ch.work[terms, _FRESH_UNTIL] = s.real, fresh
        if fresh > w:
            landing = _next_alignment(ch, w, min(fresh, top, w + _LONGEST_LEAP))
            if landing == w:
                return False, a, 0.0, w
            own = a.f * sample(ch, s, DOMINANT).f.conjugate()
            estimate, s = -math.atan2(own.imag, own.real), complex(s.real, landing)
            again = landing
    b = a if mode == a.mode and s == a.s else sample(ch, s, mode)
    change = phase_change(a, b, estimate)
    if mode == DOMINANT and top == math.inf and is_clear(b) and norm1(s) > 0.0:
        if _lower_powers(ch, s) < 1.0:
            angle = (ch.table.shape[1] - 1) * math.atan2(s.imag, s.real)
            turns = math.floor((angle - b.angle) / TURN + 0.5)
            return True, b, change - b.angle - TURN * turns, again
    return False, b, change, again
