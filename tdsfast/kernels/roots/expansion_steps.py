"""Sample an expanded characteristic function, and step along it without missing a root."""

import math
from typing import NamedTuple

from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import WIDTH, load, spread, store, total
from ..linalg.complex_numbers import modulus, norm1, rough_fourth_root, rough_modulus, scaled
from ..linalg.elementary import cosine_and_sine, exponential
from ..rounding import EPS
from .expansion import COEFFICIENTS, DECAY, DELAY, FOURTH, SIZE, VALUE, Expansion
from .expansion_memory import memory_factor, memory_weight
from .samples import SPENT, TURN, Node, is_clear, pseudo_angle

# Node.mode: every term; p_0 alone, once it is known to outweigh the rest; or, if positive, that
# many terms, with a bound of the others as slack.
FULL, DOMINANT = 0, -1
WEIGHT = 0  # column of Expansion.work: exp(-tau Re s), for the Re s kept in the row below them
# Of the proof: 24 * 4 * 3, as x**2 (1-x)**2 <= x (1-x) / 4, and a tube's radius is 3 r x (1-x).
_REMAINDER = 288.0
# Tuning only: the remainder that a step aims at, against f; and the same for a walk's first step.
_AIM, _FIRST_BY_VALUE, _FIRST_BY_SLOPE = 0.08, 60.0, 15.0
Sums = tuple[complex, complex, complex, float, float]  # f, f', f'', the noise and the bound
_REPORT_EVERY = 32  # evaluations; to report each to `spend` would cost 2% of the time


@leaf
def _shift(ch: Expansion, x: float) -> float:
    """Far to the left f is divided by exp(shift), or it would overflow."""
    return max(0.0, -ch.longest * x - 100.0)


@leaf
def set_weights(ch: Expansion, x: float) -> None:
    terms = len(ch.tau)
    if ch.work[terms, WEIGHT] != x:
        ch.work[terms, WEIGHT], shift = x, _shift(ch, x)
        for j in range(0, ch.points, WIDTH):
            store(ch.columns, DECAY, j, exponential(load(ch.columns, DELAY, j) * -x - shift))
        for j in range(ch.points):
            ch.work[j, WEIGHT] = ch.columns[DECAY, j]
        for j in range(ch.points, terms):  # the lanes of `_point_terms` leave these out
            ch.work[j, WEIGHT], ch.columns[DECAY, j] = memory_weight(ch, j, x, shift), 0.0


@stage
def _point_terms(ch: Expansion, s: complex, radius: float) -> Sums:
    """The sums of `sample` over all terms without a memory, with one term in each lane."""
    columns, x, y, none = ch.columns, s.real, s.imag, spread(0.0)
    f_re = f_im = df_re = df_im = ddf_re = ddf_im = noise = bound = none
    for j in range(0, ch.points, WIDTH):
        tau, weight = load(columns, DELAY, j), load(columns, DECAY, j)
        cosine, sine = cosine_and_sine(tau * -y)
        p_re = p_im = dp_re = dp_im = half_re = half_im = size = fourth = none
        for row in range(COEFFICIENTS + 3 * ch.table.shape[1] - 3, COEFFICIENTS - 1, -3):
            half_re, half_im = (
                half_re * x + (dp_re - half_im * y),
                half_im * x + (dp_im + half_re * y),
            )
            dp_re, dp_im = dp_re * x + (p_re - dp_im * y), dp_im * x + (p_im + dp_re * y)
            p_re, p_im = p_re * x + (load(columns, row + VALUE, j) - p_im * y), p_im * x + p_re * y
            size = size * radius + load(columns, row + SIZE, j)
            fourth = fourth * radius + load(columns, row + FOURTH, j)
        z_re, z_im = weight * cosine, weight * sine
        slope_re, slope_im = dp_re - tau * p_re, dp_im - tau * p_im
        bend_re = half_re + half_re - tau * (dp_re + slope_re)
        bend_im = half_im + half_im - tau * (dp_im + slope_im)
        f_re, f_im = f_re + p_re * z_re - p_im * z_im, f_im + p_re * z_im + p_im * z_re
        df_re += slope_re * z_re - slope_im * z_im
        df_im += slope_re * z_im + slope_im * z_re
        ddf_re += bend_re * z_re - bend_im * z_im
        ddf_im += bend_re * z_im + bend_im * z_re
        noise, bound = noise + weight * size * (2.0 + tau * radius), bound + weight * fourth
    f, df = complex(total(f_re), total(f_im)), complex(total(df_re), total(df_im))
    return f, df, complex(total(ddf_re), total(ddf_im)), total(noise), total(bound)


@leaf
def sample(ch: Expansion, s: complex, mode: int) -> Node:
    """f, f' and f'' at s. Node.bound limits |f''''| for real parts >= Re s and moduli <= |s|."""
    ch.tally[SPENT] += 1
    if ch.tally[SPENT] % _REPORT_EVERY == 0:
        spend(_REPORT_EVERY * 30 * ch.table.size)
    set_weights(ch, s.real)
    table, radius, degree = ch.table, modulus(s), ch.table.shape[1] - 1
    f = df = ddf = complex(0.0, 0.0)
    noise = bound = slack = 0.0
    if mode == FULL:
        f, df, ddf, noise, bound = _point_terms(ch, s, radius)
    for j in range(ch.points if mode == FULL else 0, 1 if mode == DOMINANT else len(ch.tau)):
        p, dp, half = complex(table[j, degree, VALUE], 0.0), complex(0.0, 0.0), complex(0.0, 0.0)
        size, fourth = table[j, degree, SIZE], table[j, degree, FOURTH]
        for i in range(degree - 1, -1, -1):
            half, dp, p = half * s + dp, dp * s + p, p * s
            p = complex(p.real + table[j, i, VALUE], p.imag)
            size, fourth = size * radius + table[j, i, SIZE], fourth * radius + table[j, i, FOURTH]
        tau, weight = ch.tau[j], ch.work[j, WEIGHT]
        if 0 < mode <= j:
            slack += weight * size
            continue
        bound += weight * fourth
        if j >= ch.points:
            K = memory_factor(ch, j, s, _shift(ch, s.real))
            f, df = f + p * K.value, df + dp * K.value + p * K.slope
            ddf += scaled(half * K.value + dp * K.slope, 2.0) + p * K.bend
            noise += K.size * size * (2.0 + tau * radius)
            continue
        z = complex(weight, 0.0)
        if j > 0:
            z = complex(weight * math.cos(tau * s.imag), -weight * math.sin(tau * s.imag))
        slope = dp - scaled(p, tau)
        f, df, ddf = f + p * z, df + slope * z, ddf + (half + half - scaled(dp + slope, tau)) * z
        noise += weight * size * (2.0 + tau * radius)
    return Node(s, f, df, ddf, EPS * noise + 1e-280, pseudo_angle(f), bound, slack, mode)


def probe(ch: Expansion, s: complex) -> Node:
    return sample(ch, s, FULL)


def begin(ch: Expansion, s: complex) -> Node:
    return sample(ch, s, FULL)


def first_step(ch: Expansion, node: Node) -> float:
    by_value = math.sqrt(math.sqrt(_FIRST_BY_VALUE * norm1(node.f) / node.bound))
    length = min(by_value, max(2.0, norm1(node.s)))
    for _ in range(3):  # beside a root the slope sets the scale
        by_slope = math.sqrt(math.sqrt(_FIRST_BY_SLOPE * norm1(node.df) * length / node.bound))
        length = min(max(length, by_slope), max(2.0, norm1(node.s)))
    return length


@leaf
def _beyond(direction: complex, point: complex, distance: float) -> bool:
    return direction.real * point.real + direction.imag * point.imag > distance


class End(NamedTuple):
    """One end of a cubic, and the radius of the tube there."""

    value: complex
    slope: complex
    error: float


@stage
def _follow_cubic(first: End, last: End, middle_error: float) -> tuple[float, int]:
    """Show that a tube around a cubic avoids 0: give how far along that held, and its turns.

    The tube's radius is a cubic too. A piece avoids 0 when its four Bezier points, each with its
    radius, lie in one half-plane.
    """
    (start, start_slope, start_error), (end, end_slope, end_error) = first, last
    c2 = scaled(end - start, 3.0) - start_slope - start_slope - end_slope
    c3 = scaled(start - end, 2.0) + start_slope + end_slope
    e1 = 3.0 * (middle_error - start_error)
    e3 = end_error - start_error
    x, width, turns = 0.0, 1.0, 0
    p, dp, e, de = start, start_slope, start_error, e1
    while x < 1.0:
        y = min(x + width, 1.0)
        q = start + scaled(start_slope + scaled(c2 + scaled(c3, y), y), y) if y < 1.0 else end
        dq = start_slope + scaled(c2 + c2 + scaled(c3, 3.0 * y), y)
        g = start_error + y * (e1 * (1.0 - y) + y * y * e3) if y < 1.0 else end_error
        dg = e1 * (1.0 - 2.0 * y) + 3.0 * y * y * e3
        third = (y - x) * (1.0 / 3.0)
        direction = scaled(p, rough_modulus(q)) + scaled(q, rough_modulus(p))
        length = modulus(direction)
        if (
            _beyond(direction, p + scaled(dp, third), (e + de * third) * length)
            and _beyond(direction, q - scaled(dq, third), (g - dg * third) * length)
            and _beyond(direction, p, e * length)
            and _beyond(direction, q, g * length)
        ):
            if (p.imag >= 0.0) != (q.imag >= 0.0):
                turning = p.real * q.imag - p.imag * q.real
                turns += (turning > 0.0 and q.imag < 0.0) - (turning < 0.0 and p.imag < 0.0)
            x, p, dp, e, de = y, q, dq, g, dg
            width *= 1.5
        elif y - x > 0.01:
            width = 0.5 * (y - x)
        else:
            return x + 0.5 * (y - x), turns
    return 1.0, turns


def step(ch: Expansion, a: Node, s: complex) -> tuple[bool, Node, float, float]:
    """Try to go from a, up or to the right, to s: (accepted, node, phase change, next length).

    f differs from its cubic Hermite interpolant by at most ``max|f''''| t**4 x**2 (1-x)**2 / 24``
    at the fraction x of a step t. If that tube avoids 0, no root is on the step and f turns as
    the cubic does.
    """
    b, move = sample(ch, s, a.mode), s - a.s
    length, rescale, bound = norm1(move), 1.0, max(a.bound, b.bound)
    if move.real != 0.0:
        if _shift(ch, a.s.real) > 0.0:
            rescale = math.exp(_shift(ch, s.real) - _shift(ch, a.s.real))
        bound = a.bound
        if abs(s.real) > abs(a.s.real):
            growth = (modulus(s) / modulus(a.s)) ** float(ch.table.shape[1] - 1)
            from_the_right = b.bound * rescale * math.exp(min(ch.longest * length, 600.0))
            bound = min(from_the_right, bound * growth)
    if not is_clear(b):
        return False, b, 0.0, 0.6 * length
    size, fourth = norm1(a.f) + norm1(b.f) * rescale, bound * (length * length) ** 2
    unit = 1.0 / size
    other, slack = unit * rescale, max(a.slack, b.slack) * unit
    first = End(scaled(a.f, unit), scaled(a.df * move, unit), 4.0 * a.noise * unit + slack)
    last = End(scaled(b.f, other), scaled(b.df * move, other), 4.0 * b.noise * other + slack)
    remainder = fourth * unit * (1.0 / _REMAINDER)
    reached, turns = _follow_cubic(first, last, max(first.error, last.error) + remainder)
    factor = rough_fourth_root(_AIM * _REMAINDER * size, fourth)
    if reached < 1.0:  # end the next try where the curve came close to 0
        return False, b, 0.0, length * max(0.1, min(reached if reached < 0.98 else 0.7, factor))
    return True, b, b.angle - a.angle + TURN * turns, length * min(max(factor, 0.5), 4.0)
