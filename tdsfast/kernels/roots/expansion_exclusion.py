"""Shortcuts up a vertical line, where moduli alone rule out roots of an expanded function.

Where p_0 outweighs all other terms, f turns as it does. Beside a neutral chain it nearly does, and
`expansion_windows` skips most frequencies. Terms with much longer delays may be bounded.
"""

import math

from ..compiler.decorators import seldom, stage
from ..linalg.complex_numbers import modulus, scaled
from .expansion import SIZE, Expansion, row_of
from .expansion_ratios import excess_above, lower_powers
from .expansion_steps import DOMINANT, FULL, coefficient, sample
from .expansion_windows import WORTH_WINDOWS, has_windows, skip_windows
from .samples import TURN, Node, is_clear, phase_change, pseudo_angle

_BLUR = 1e-12  # of the terms of a Taylor coefficient: well above its rounding
_QUARTERS_BACK = 1 + 0j, -1j, -1 + 0j, 1j
_ONE_STEP = 4.0  # radians of the longest delay: a shorter skip saves nothing
_MUCH_LONGER = 30.0  # times the delay before it: such a term may be bounded and not followed
_MANY_TURNS = 60.0  # radians of the longest delay, from which that is tried
_RETRY_TURNS, _RETRY = 300.0, 1.25  # ask again after so many radians, or times the height


@stage
def _dominant_phase(ch: Expansion, s: complex) -> float:
    """The phase of p_0 at s to within 2.8, followed down the line from infinity; NaN if unclear.

    It is clear if s**degree outweighs the rest, or if the Taylor coefficients of p_0(s + i t) lie
    in one half-plane, which it then cannot leave for t >= 0.
    """
    rows, degree, first, radius = ch.columns, ch.degree, row_of(ch.degree + 1), modulus(s)
    if radius > 0.0 and lower_powers(ch, s) < 1.0:
        return degree * pseudo_angle(s)
    for i in range(degree + 1):
        c = coefficient(ch, 0, i)
        rows[first + i, 0], rows[first + i, 1] = c.real, c.imag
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


@seldom
def _slow_terms(ch: Expansion, s: complex) -> int:
    """How many terms with much shorter delays outweigh all the others at s; FULL if none do."""
    for count in range(1, len(ch.tau)):
        if ch.tau[count] > _MUCH_LONGER * ch.tau[count - 1]:
            node = sample(ch, s, count)
            if node.slack < (1.0 - 1e-13) * modulus(node.f):
                return count
    return FULL


def exclusion_step(ch: Expansion, a: Node, top: float) -> tuple[bool, Node, float, float]:
    """Take a shortcut from a towards the height `top`, if there is one.

    Gives (at infinity, node, phase change, the height at which to ask again). At infinity the
    phase change leads to the far end of the real axis, where the phase is 0.
    """
    s, mode, estimate = a.s, a.mode, 0.0
    w, again = s.imag, _RETRY * s.imag
    if mode != DOMINANT:
        excess, landing = 0.0, -math.inf
        if not (mode == FULL and has_windows(ch, s)):
            excess = excess_above(ch, s) if len(ch.tau) > 1 else -1.0
        if excess < 0.0:
            mode = DOMINANT
        elif mode == FULL and excess < WORTH_WINDOWS and ch.chain_limit > -math.inf:
            landing = skip_windows(ch, s, excess, top)
        if 0.0 <= (landing - w) * ch.longest < _ONE_STEP:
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
