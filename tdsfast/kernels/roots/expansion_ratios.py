"""Bound the delayed terms of an expanded function against the undelayed one, up a vertical line.

Write f = p_0 (1 + sum_j u_j exp(-i w tau_j)) on s = x + i w. These are bounds of the |u_j|.
"""

import math

from ..arrays import Floats
from ..compiler.decorators import leaf, seldom
from ..compiler.lanes import WIDTH, lane, larger, load, magnitude, root_of, spread, store
from ..linalg.complex_numbers import modulus, norm1, reciprocal
from ..rounding import EPS
from .expansion import LAG_RE, SUP, VALUE, WEIGHT, Expansion, row_of
from .expansion_distributed import kernel_decay
from .expansion_steps import coefficient, set_weights
from .samples import IMAGINARY

RATIO = LAG_RE  # a row that `sample` needs only while it runs


@leaf
def _taylor_shift(rows: Floats, first: int, j: int, degree: int, x: float) -> None:
    """Of the polynomials in the lanes from column j, whose coefficients rise from row `first`."""
    for start in range(first, first + degree):
        carried = load(rows, first + degree, j)
        for i in range(first + degree - 1, start - 1, -1):
            carried = load(rows, i, j) + x * carried
            store(rows, i, j, carried)


@seldom
def _set_complex_ratios(ch: Expansion, s: complex, drifts: bool) -> bool:
    """As `set_ratios`, where |p|**2 is a polynomial in w itself."""
    rows, degree, re, radius = ch.columns, ch.degree, row_of(ch.degree + 1), modulus(s)
    im, bottom = re + degree + 1, re + 2 * (degree + 1)
    for j in range(0, len(ch.tau), WIDTH):
        majorant = spread(0.0)
        for i in range(degree, -1, -1):
            for k in range(j, min(j + WIDTH, len(ch.tau))):
                c = coefficient(ch, k, i)
                if drifts:
                    c = c * reciprocal(coefficient(ch, k, degree)) - coefficient(ch, 0, i)
                rows[re + i, k], rows[im + i, k] = c.real, c.imag
            majorant = majorant * radius + magnitude(load(rows, re + i, j))
            majorant += magnitude(load(rows, im + i, j))
        for start in range(degree):  # to the Taylor coefficients at s
            a, b = load(rows, re + degree, j), load(rows, im + degree, j)
            for i in range(degree - 1, start - 1, -1):
                a, b = a * s.real - b * s.imag, a * s.imag + b * s.real
                a, b = a + load(rows, re + i, j), b + load(rows, im + i, j)
                store(rows, re + i, j, a)
                store(rows, im + i, j, b)
        for i in range(degree + 1):  # and to those of p(s + i t)
            for _ in range(i % 4):
                a = load(rows, re + i, j)
                store(rows, re + i, j, 0.0 - load(rows, im + i, j))
                store(rows, im + i, j, a)
        rounding, ratio = majorant * majorant * (0.0 if drifts else 8 * EPS), spread(0.0)
        store(rows, RATIO, j, rounding)
        for i in range(2 * degree + 1):
            total = spread(0.0)
            for k in range(max(i - degree, 0), min(i, degree) + 1):
                total += load(rows, re + k, j) * load(rows, re + i - k, j)
                total += load(rows, im + k, j) * load(rows, im + i - k, j)
            if j == 0 and not drifts:
                rows[bottom + i, 0] = lane(total, 0) - (rows[RATIO, 0] if i == 0 else 0.0)
                if not 0.0 < rows[bottom + i, 0] < math.inf:
                    return False
            ratio = larger(ratio, (total + rounding if i == 0 else total) / rows[bottom + i, 0])
        store(rows, RATIO, j, ratio + 0.0 * rounding)
    return True


@leaf
def set_ratios(ch: Expansion, s: complex, drifts: bool) -> bool:
    """Bound |p / p_0|**2 above s, in the row RATIO, for p = p_j or, if `drifts`, p_j / c_j - p_0.

    On the line, |p|**2 is a polynomial in w**2. The bound is the largest ratio of its Taylor
    coefficients to those of |p_0|**2, which must be positive. `drifts` reuses the latter.
    """
    if ch.tally[IMAGINARY]:
        return _set_complex_ratios(ch, s, drifts)
    rows, degree, plain, radius = ch.columns, ch.degree, row_of(ch.degree + 1), modulus(s)
    squares, bottom = plain + degree + 1, plain + 2 * (degree + 1)
    for j in range(0, len(ch.tau), WIDTH):
        leading, majorant = load(rows, row_of(degree) + VALUE, j), spread(0.0)
        for i in range(degree, -1, -1):
            p = load(rows, row_of(i) + VALUE, j)
            majorant = majorant * radius + magnitude(p)
            store(rows, plain + i, j, p / leading - rows[row_of(i) + VALUE, 0] if drifts else p)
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
            rows[bottom + i, 0] = rows[squares + i, 0] - (rows[RATIO, 0] if i == 0 else 0.0)
            if not 0.0 < rows[bottom + i, 0] < math.inf:
                return False
        ratio = larger(spread(0.0), (load(rows, squares, j) + rounding) / rows[bottom, 0])
        for i in range(1, degree + 1):
            ratio = larger(ratio, load(rows, squares + i, j) / rows[bottom + i, 0])
        store(rows, RATIO, j, ratio + 0.0 * rounding)  # an overflow must not pass for 0
    return True


@leaf
def excess_above(ch: Expansion, s: complex) -> float:
    """Bound sum |u_j| - 1 on the line above s, keeping each term's bound in SUP; inf if above 1."""
    if not set_ratios(ch, s, False):
        return math.inf
    set_weights(ch, s.real)
    rows, total = ch.columns, 0.0
    for j in range(0, len(ch.tau), WIDTH):
        weight = load(rows, WEIGHT, j) / rows[WEIGHT, 0]
        store(rows, SUP, j, root_of(load(rows, RATIO, j)) * weight)
    for j in range(1, len(ch.tau)):
        if j >= ch.points:
            rows[SUP, j] *= kernel_decay(ch, j, s)
        total += rows[SUP, j]
    return total - 1.0 + 4 * EPS if total < 2.0 else math.inf


@leaf
def lower_powers(ch: Expansion, s: complex) -> float:
    """Bound |p_0 / s**degree - 1| for moduli from |s| up."""
    total, inverse = 0.0, 1.0 / modulus(s)
    for i in range(ch.degree):
        total = (total + norm1(coefficient(ch, 0, i))) * inverse
    return total
