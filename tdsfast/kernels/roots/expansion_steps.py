"""Sample an expanded characteristic function, and step along it without missing a root."""

import math

from ..compiler.decorators import leaf, seldom, spend, stage
from ..compiler.lanes import WIDTH, lane, load, spread, store, total, totals
from ..form.distributed import Transform
from ..linalg.complex_numbers import (
    delay_factor,
    modulus,
    norm1,
    rough_root,
    scaled,
)
from ..linalg.elementary import cosine_and_sine, exponential
from ..rounding import EPS
from .expansion import (
    CENTRED,
    DECAY,
    DELAY,
    LAG_IM,
    LAG_RE,
    NOTES,
    SIXTH,
    SIZE,
    VALUE,
    WEIGHED_AT,
    WEIGHT,
    Expansion,
    imaginary_row,
    row_of,
)
from .expansion_distributed import kernel_factor, kernel_weight
from .samples import IMAGINARY, SPENT, Node, is_clear, phase_change, pseudo_angle
from .tube import End, follow, tube_between

# Node.mode: every term; p_0 alone, once it is known to outweigh the rest; or, if positive, that
# many terms, with a bound of the others as slack.
FULL, DOMINANT = 0, -1
# Of the proof: 6! * 4 * 10, as x (1 - x) <= 1 / 4, and a tube bulges by 10 x**2 (1 - x)**2.
_REMAINDER = 28_800.0
# Tuning only: the remainder that a step aims at, against f; and the same for a walk's first step.
_AIM, _FIRST_BY_VALUE, _FIRST_BY_SLOPE = 0.05, 3000.0, 500.0
_FIRST_AT_MOST = 6.0  # or |s|, since the bounds grow with that
_WORTH_CENTRING = 0.5  # of the plain bound
Sums = tuple[complex, complex, complex, float, float, float]  # f, f', f'', noise, the two bounds
_REPORT_EVERY = 32  # evaluations; to report each to `spend` would cost 2% of the time


@leaf
def _shift(ch: Expansion, x: float) -> float:
    """Far to the left f is divided by exp(shift), or it would overflow."""
    return max(0.0, -ch.longest * x - 100.0)


@stage
def set_weights(ch: Expansion, x: float) -> None:
    """Put exp(-tau x) in the row WEIGHT, and for the terms without a kernel in DECAY too."""
    columns = ch.columns
    if columns[NOTES, WEIGHED_AT] != x:
        columns[NOTES, WEIGHED_AT], shift = x, _shift(ch, x)
        for j in range(0, ch.points, WIDTH):
            weight = exponential(load(columns, DELAY, j) * -x - shift)
            store(columns, WEIGHT, j, weight)
            store(columns, DECAY, j, weight)
        for j in range(ch.points, len(ch.tau)):
            columns[WEIGHT, j], columns[DECAY, j] = kernel_weight(ch, j, x, shift), 0.0


@leaf
def coefficient(ch: Expansion, j: int, power: int) -> complex:
    side = ch.tally[IMAGINARY]
    imaginary = side * ch.columns[imaginary_row(ch.columns, power), j] if side else 0.0
    return complex(ch.columns[row_of(power) + VALUE, j], imaginary)


@stage
def _point_terms(ch: Expansion, s: complex, radius: float, side: float | None) -> Sums:
    """The sums of `sample` over all terms without a kernel, with one term in each lane.

    `side` is the factor of the imaginary parts. None compiles without them.
    """
    columns, x, y, none, top = ch.columns, s.real, s.imag, spread(0.0), row_of(ch.degree)
    f_re = f_im = df_re = df_im = ddf_re = ddf_im = noise = bound = centred = none
    for j in range(0, ch.points, WIDTH):  # on its own, since its constants fill the registers
        cosine, sine = cosine_and_sine(load(columns, DELAY, j) * -y)
        store(columns, LAG_RE, j, cosine * load(columns, DECAY, j))
        store(columns, LAG_IM, j, sine * load(columns, DECAY, j))
    for j in range(0, ch.points, WIDTH):
        tau, weight = load(columns, DELAY, j), load(columns, DECAY, j)
        p_im = dp_re = dp_im = half_re = half_im = none
        p_re, size = load(columns, top + VALUE, j), load(columns, top + SIZE, j)
        sixth, central = load(columns, top + SIXTH, j), load(columns, top + CENTRED, j)
        if side is not None:
            p_im = side * load(columns, imaginary_row(columns, ch.degree), j)
        for i in range(ch.degree - 1, -1, -1):
            row = row_of(i)
            if i == ch.degree - 1:
                dp_re, dp_im = p_re, p_im
            else:
                half_re, half_im = (
                    half_re * x + (dp_re - half_im * y),
                    half_im * x + (dp_im + half_re * y),
                )
                dp_re, dp_im = dp_re * x + (p_re - dp_im * y), dp_im * x + (p_im + dp_re * y)
            p_re, p_im = p_re * x + (load(columns, row + VALUE, j) - p_im * y), p_im * x + p_re * y
            if side is not None:
                p_im = p_im + side * load(columns, imaginary_row(columns, i), j)
            size = size * radius + load(columns, row + SIZE, j)
            sixth = sixth * radius + load(columns, row + SIXTH, j)
            central = central * radius + load(columns, row + CENTRED, j)
        z_re, z_im = load(columns, LAG_RE, j), load(columns, LAG_IM, j)
        slope_re, slope_im = dp_re - tau * p_re, dp_im - tau * p_im
        bend_re = half_re + half_re - tau * (dp_re + slope_re)
        bend_im = half_im + half_im - tau * (dp_im + slope_im)
        f_re, f_im = f_re + p_re * z_re - p_im * z_im, f_im + p_re * z_im + p_im * z_re
        df_re = df_re + slope_re * z_re - slope_im * z_im
        df_im = df_im + slope_re * z_im + slope_im * z_re
        ddf_re = ddf_re + bend_re * z_re - bend_im * z_im
        ddf_im = ddf_im + bend_re * z_im + bend_im * z_re
        noise = noise + weight * size * (2.0 + tau * radius)
        bound, centred = bound + weight * sixth, centred + weight * central
    f, df, both = totals(f_re, f_im), totals(df_re, df_im), totals(bound, centred)
    return f, df, totals(ddf_re, ddf_im), total(noise), both.real, both.imag


@seldom
def _complex_terms(ch: Expansion, s: complex) -> Sums:
    return _point_terms(ch, s, modulus(s), float(ch.tally[IMAGINARY]))


@stage
def _polynomial(ch: Expansion, j: int, s: complex, radius: float) -> Sums:
    """p_j, its derivatives, and its three kinds of bounds at this radius."""
    columns, p, dp, half = ch.columns, complex(0.0, 0.0), complex(0.0, 0.0), complex(0.0, 0.0)
    size = sixth = central = 0.0
    for i in range(ch.degree, -1, -1):
        half, dp, p, row = half * s + dp, dp * s + p, p * s + coefficient(ch, j, i), row_of(i)
        size = size * radius + columns[row + SIZE, j]
        sixth = sixth * radius + columns[row + SIXTH, j]
        central = central * radius + columns[row + CENTRED, j]
    return p, dp, half + half, size, sixth, central


@seldom
def _term_by_term(ch: Expansion, s: complex, mode: int, sums: Sums) -> tuple[Sums, float]:
    """Add the terms that the lanes leave out, and give the slack."""
    (f, df, ddf, noise, bound, centred), radius, slack = sums, modulus(s), 0.0
    for j in range(ch.points if mode == FULL else 0, len(ch.tau)):
        p, dp, ddp, size, sixth, central = _polynomial(ch, j, s, radius)
        tau, weight = ch.tau[j], ch.columns[WEIGHT, j]
        if 0 < mode <= j:
            slack += weight * size
            continue
        z = scaled(delay_factor(complex(0.0, s.imag), tau) if tau else 1 + 0j, weight)
        K = Transform(z, scaled(z, -tau), scaled(z, tau * tau), weight)
        K = K if j < ch.points else kernel_factor(ch, j, s, _shift(ch, s.real))
        f, df = f + p * K.value, df + dp * K.value + p * K.slope
        ddf += ddp * K.value + scaled(dp * K.slope, 2.0) + p * K.bend
        noise += K.size * size * (2.0 + tau * radius)
        bound, centred = bound + weight * sixth, centred + weight * central
    return (f, df, ddf, noise, bound, centred), slack


@stage
def _node(s: complex, sums: Sums, slack: float, mode: int) -> Node:
    f, df, ddf, noise, bound, centred = sums
    return Node(s, f, df, ddf, EPS * noise + 1e-280, pseudo_angle(f), bound, centred, slack, mode)


@leaf
def sample(ch: Expansion, s: complex, mode: int) -> Node:
    """f, f' and f'' at s. Node.bound limits |f^(6)| for real parts >= Re s and moduli <= |s|."""
    ch.tally[SPENT] += 1
    if ch.tally[SPENT] % _REPORT_EVERY == 0:
        spend(_REPORT_EVERY * 90 * len(ch.tau) * (ch.degree + 1))
    set_weights(ch, s.real)
    if mode == FULL and not ch.tally[IMAGINARY]:
        sums = _point_terms(ch, s, modulus(s), None)
        if ch.points == len(ch.tau):
            return _node(s, sums, 0.0, mode)
    elif mode == DOMINANT:
        (p, dp, ddp, size, bound, _), w = _polynomial(ch, 0, s, modulus(s)), ch.columns[WEIGHT, 0]
        sums = scaled(p, w), scaled(dp, w), scaled(ddp, w), 2.0 * w * size, w * bound, math.inf
        return _node(s, sums, 0.0, mode)
    else:
        sums = _complex_terms(ch, s) if mode == FULL else (0j, 0j, 0j, 0.0, 0.0, 0.0)
    if mode == FULL and ch.points == len(ch.tau):
        return _node(s, sums, 0.0, mode)
    sums, slack = _term_by_term(ch, s, mode, sums)
    return _node(s, sums, slack, mode)


def probe(ch: Expansion, s: complex) -> Node:
    return sample(ch, s, FULL)


def begin(ch: Expansion, s: complex) -> Node:
    return sample(ch, s, FULL)


def first_step(ch: Expansion, node: Node, upward: bool) -> float:
    bound = min(node.bound, node.centred) if upward else node.bound
    by_value = rough_root(_FIRST_BY_VALUE * norm1(node.f), bound, 6)
    by_slope = rough_root(_FIRST_BY_SLOPE * norm1(node.df), bound, 5)  # beside a root
    return min(max(by_value, by_slope), max(_FIRST_AT_MOST, norm1(node.s)))


@stage
def _end(node: Node, move: complex, centre: float, factor: complex, error: float) -> End:
    """f exp(s centre) times a factor, as a function of the fraction of a move."""
    slope = node.df + scaled(node.f, centre)
    bend, pace = node.ddf + scaled(node.df + slope, centre), factor * move
    return End(node.f * factor, slope * pace, bend * pace * move, error)


@stage
def _level_bound(ch: Expansion, a: Node, b: Node) -> tuple[float, float]:
    """Give the bound of |f^(6)| on a step to the right, and the scale of b against that of a."""
    rescale, bound = 1.0, a.bound
    if _shift(ch, a.s.real) > 0.0:
        rescale = math.exp(_shift(ch, b.s.real) - _shift(ch, a.s.real))
    if abs(b.s.real) > abs(a.s.real):
        growth, ratio = 1.0, modulus(b.s) / modulus(a.s)
        for _ in range(ch.degree):
            growth *= ratio
        from_the_right = b.bound * rescale * math.exp(min(ch.longest * norm1(b.s - a.s), 600.0))
        bound = min(from_the_right, bound * growth)
    return bound, rescale


def step(ch: Expansion, a: Node, s: complex) -> tuple[bool, Node, float, float]:
    """Try to go from a, up or to the right, to s: (accepted, node, phase change, next length).

    f differs from its quintic Hermite interpolant by at most ``max|f^(6)| (t**2 x (1-x))**3 / 6!``
    at the fraction x of a step t. If that tube avoids 0, no root is on the step and f turns as the
    quintic does. On the way up, f exp(s longest / 2) has the same roots, and may turn slower.
    """
    b, move = sample(ch, s, a.mode), s - a.s
    length, rescale, bound = norm1(move), 1.0, max(a.bound, b.bound)
    centre, turn = 0.0, complex(1.0, 0.0)
    if move.real != 0.0:
        bound, rescale = _level_bound(ch, a, b)
    elif max(a.centred, b.centred) < _WORTH_CENTRING * bound:
        centre, bound = 0.5 * ch.longest, max(a.centred, b.centred)
        cosine, sine = cosine_and_sine(spread(centre * move.imag))
        turn = complex(lane(cosine, 0), lane(sine, 0))
    if not is_clear(b):
        return False, b, 0.0, 0.6 * length
    cube, size = length * length * length, norm1(a.f) + norm1(b.f) * rescale
    unit, remainder = 1.0 / size, bound * cube * cube * (1.0 / _REMAINDER)
    other, slack = unit * rescale, max(a.slack, b.slack) * unit
    first = _end(a, move, centre, complex(unit, 0.0), 4.0 * a.noise * unit + slack)
    last = _end(b, move, centre, scaled(turn, other), 4.0 * b.noise * other + slack)
    reached, turning = follow(tube_between(first, last, remainder * unit))
    factor = rough_root(_AIM * size, remainder, 6)
    if reached < 1.0:  # end the next try where the curve came close to 0
        return False, b, 0.0, length * max(0.1, min(reached if reached < 0.98 else 0.7, factor))
    change = phase_change(a, b, turning - centre * move.imag)
    return True, b, change, length * min(max(factor, 0.5), 4.0)
