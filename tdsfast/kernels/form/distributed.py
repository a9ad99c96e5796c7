"""Distributed delays: their Laplace transforms, and bounds of those.

A state with a *kernel* has the equation of an integrator, x' = w, but stands for

    x(t) = integral of k(h / L) w(t - h) dh,     K(s) = integral of k(h / L) exp(-s h) dh,

over [0, L]. So K(s) takes the place of 1 / s. A table has a row for each variable, or no rows.
"""

import math
from typing import NamedTuple

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import delay_factor, modulus, norm1, reciprocal, scaled

CELLS = 8  # equal parts of the window, on each of which |k| and |k'| have a bound
# Columns: L, or 0 for a plain variable; the number of Legendre coefficients; the sum of their
# moduli; |k(0)| and |k(1)|; the bounds; then in turn the coefficients of k, x k and x**2 k.
LENGTH, COUNT, TOTAL, ENDS = range(4)
HEIGHTS = ENDS + 2
SLOPES = HEIGHTS + CELLS
SERIES = SLOPES + CELLS
_HUGE = 1e100


class Transform(NamedTuple):
    """K and two derivatives at s, all divided by exp(`excess`), and the size of K's terms."""

    value: complex
    slope: complex
    bend: complex
    size: float


@leaf
def is_distributed(distributed: Floats, i: int) -> bool:
    return len(distributed) > 0 and distributed[i, LENGTH] > 0.0


@leaf
def excess(kernel_row: Floats, x: float) -> float:
    """The exponent by which K grows at the real part x. It is kept apart, as it may overflow."""
    return max(-x, 0.0) * kernel_row[LENGTH]


@leaf
def _summed_upward(kernel_row: Floats, w: complex, sign: float) -> Transform:
    """sum_n c[n] sign**n g_n with g_n = exp(-w) i_n(w), the modified spherical Bessel functions."""
    inverse, echo = reciprocal(w), delay_factor(w, 2.0)
    before, g = scaled((1.0 + echo) * inverse, 0.5 * sign), scaled((1.0 - echo) * inverse, 0.5)
    first = second = third = complex(0.0, 0.0)
    for n in range(int(kernel_row[COUNT])):
        at = SERIES + 3 * n
        first, second = first + scaled(g, kernel_row[at]), second + scaled(g, kernel_row[at + 1])
        third += scaled(g, kernel_row[at + 2])
        before, g = g, before - scaled(g * inverse, sign * (2 * n + 1))
    return Transform(first, second, third, 0.0)


@leaf
def _summed_downward(kernel_row: Floats, w: complex, sign: float) -> Transform:
    """The same by Miller's recurrence for g_n / w**n, normalised by sum_n (2 n + 1) g_n = 1."""
    count, size, square, turned = int(kernel_row[COUNT]), modulus(w), w * w, scaled(w, sign)
    first = second = third = total = after = complex(0.0, 0.0)
    g = complex(1.0, 0.0)
    for n in range(max(int(size + 7.0 * math.sqrt(size)) + 8, count), -1, -1):
        if n < count:
            at = SERIES + 3 * n
            first = first * turned + scaled(g, kernel_row[at])
            second = second * turned + scaled(g, kernel_row[at + 1])
            third = third * turned + scaled(g, kernel_row[at + 2])
        term = scaled(g, 2.0 * n + 1.0)
        total, after, g = total * w + term, g, term + square * after
        if norm1(g) > _HUGE:
            g, after, total = g / _HUGE, after / _HUGE, total / _HUGE
            first, second, third = first / _HUGE, second / _HUGE, third / _HUGE
    unit = reciprocal(total)
    return Transform(first * unit, second * unit, third * unit, 0.0)


@leaf
def transform(kernel_row: Floats, s: complex) -> Transform:
    """From the integral of P_n(x) exp(-z x) over [-1, 1], which is 2 (-1)**n i_n(z)."""
    length, count, sign = (
        kernel_row[LENGTH],
        kernel_row[COUNT] - 1.0,
        -1.0 if s.real >= 0.0 else 1.0,
    )
    w = scaled(s, -0.5 * sign * length)
    size = modulus(w)
    if size < count or count * count * w.real > 2.0 * size * size:  # there rising n loses digits
        sums = _summed_downward(kernel_row, w, sign)
    else:
        sums = _summed_upward(kernel_row, w, sign)
    unit = complex(length, 0.0)
    if sign > 0.0:
        unit = scaled(delay_factor(complex(0.0, s.imag), length), length)
    slope, bend = scaled(sums.slope * unit, -length), scaled(sums.bend * unit, length * length)
    return Transform(
        sums.value * unit, slope, bend, 4.0 * length * kernel_row[TOTAL] / max(size, 1.0)
    )


@leaf
def bounds(kernel_row: Floats, x: float) -> tuple[float, float]:
    """Give (m, c), over exp(`excess`): |K^(j)(s)| <= L**j m and |K(s)| <= c / |s| for Re s >= x."""
    step = abs(x) * kernel_row[LENGTH] / CELLS
    fall, heights, slopes = math.exp(-step), 0.0, 0.0
    share = (1.0 - fall) / step if step > 1e-6 else 1.0
    ends = kernel_row[ENDS + (x >= 0.0)]
    for k in range(CELLS):  # from the end at which exp(-x h) is least
        cell = k if x < 0.0 else CELLS - 1 - k
        heights = heights * fall + kernel_row[HEIGHTS + cell]
        slopes, ends = slopes * fall + kernel_row[SLOPES + cell], ends * fall
    ends += kernel_row[ENDS + (x < 0.0)]
    return kernel_row[LENGTH] * heights * share / CELLS + 1e-300, ends + slopes * share / CELLS


@leaf
def in_place_of_s(kernel_row: Floats, s: complex) -> tuple[complex, complex]:
    """1 / K(s) and its derivative. Where K vanishes, they are merely huge."""
    K = transform(kernel_row, s)
    inverse = reciprocal(K.value if norm1(K.value) > K.size / _HUGE else complex(K.size / _HUGE, 0))
    value = scaled(inverse, math.exp(-excess(kernel_row, s.real)))
    return value, -value * K.slope * inverse


@kernel
def fill_rates(distributed: Floats, points: Complexes, rates: Complexes) -> None:
    """rates[p, i] = `in_place_of_s` at points[p], for each variable i with a kernel."""
    for p in range(len(points)):
        for i in range(len(distributed)):
            if is_distributed(distributed, i):
                rates[p, i] = in_place_of_s(distributed[i], points[p])[0]


@kernel
def fill_decays(distributed: Floats, x: float, decays: Floats) -> None:
    """decays[i] = a bound of |s K(s)| for Re s >= x, for each variable i with a kernel."""
    for i in range(len(distributed)):
        if is_distributed(distributed, i):
            decays[i] = bounds(distributed[i], x)[1] * math.exp(excess(distributed[i], x))
