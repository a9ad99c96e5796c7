"""The roots of a long real polynomial, so exact that their product is that polynomial.

Roots from double precision each fit the coefficients, but together they can describe a response
that is off in its first digit. Here they are found in 50 digits and divided out one by one.
"""

import cmath
import decimal
import math
from decimal import Decimal

import numpy as np

from ...kernels.arrays import Complexes, Floats, Ints
from ...kernels.rounding import EPS
from ..lft import strong_components

Number = tuple[Decimal, Decimal]  # real and imaginary part

_CONTEXT = decimal.Context(prec=50, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
_ZERO = Decimal("1e-36")  # of its terms: far below the square of a double's rounding
_MOST_STEPS = 2000
_SAME_PRODUCT = 8 * EPS  # for each factor: what multiplying them out may have lost
_HOPELESS = 1e9  # times that: the means of true clusters fit better
_OFF_AXIS = 1e-3  # gives the odd coefficients of an even polynomial a size
_FIRM = 1e-7  # the relative change of a merged root that such a loss may cause


def _horner(polynomial: list[Number], z: Number) -> list[Number]:
    """The quotient by s - z, followed by the remainder."""
    (x, y), real, imaginary, sums = z, Decimal(0), Decimal(0), []
    for a, b in polynomial:
        real, imaginary = real * x - imaginary * y + a, real * y + imaginary * x + b
        sums.append((real, imaginary))
    return sums


def _ratio(a: Number, b: Number) -> Number:
    size = b[0] * b[0] + b[1] * b[1]
    return (a[0] * b[0] + a[1] * b[1]) / size, (a[1] * b[0] - a[0] * b[1]) / size


def _terms(polynomial: list[Number], z: Number) -> list[Decimal]:
    """The modulus of each term at z."""
    radius, power, terms = (z[0] * z[0] + z[1] * z[1]).sqrt(), Decimal(1), []
    for a, b in reversed(polynomial):
        terms.append((abs(a) + abs(b)) * power)
        power *= radius
    return terms[::-1]


def _vanishes(polynomial: list[Number], z: Number, value: Number) -> bool:
    return abs(value[0]) + abs(value[1]) <= _ZERO * max(_terms(polynomial, z))


def _laguerre_step(quotient: list[Number], value: Number, z: Number) -> complex:
    """The step to a root, if all the others lay together."""
    n = len(quotient)
    *quotient, slope = _horner(quotient, z)
    bend = _horner(quotient, z)[-1] if quotient else (Decimal(0), Decimal(0))
    g, half = (complex(*map(float, _ratio(each, value))) for each in (slope, bend))
    spread = cmath.sqrt((n - 1) * ((n - 1) * g * g - 2 * n * half))
    return n / (max(g + spread, g - spread, key=abs) or 1.0)


def _converged(polynomial: list[Number], start: complex) -> Number:
    """Descend on the modulus, which has no minimum but at the roots."""
    best = z = Decimal(start.real), Decimal(start.imag)
    least, step = Decimal("inf"), 0j
    for _ in range(_MOST_STEPS):
        *quotient, value = _horner(polynomial, z)
        if _vanishes(polynomial, z, value):
            return z
        if (size := value[0] * value[0] + value[1] * value[1]) < least:
            best, least, step = z, size, _laguerre_step(quotient, value, z)
        else:  # amid a ring of roots the step is far too long, and its direction is noise
            step *= 0.5 + 0.3j
        z = best[0] - Decimal(step.real), best[1] - Decimal(step.imag)
    raise ValueError("The roots of a polynomial did not converge: give its factors as blocks.")


def _deflated(polynomial: list[Number], z: Number) -> list[Number]:
    """Divide out a root from both ends, so that the remainder falls on the largest term."""
    terms = _terms(polynomial, z)
    largest = terms.index(max(terms))
    inverse = _ratio((Decimal(1), Decimal(0)), z)
    low = _horner(polynomial[:largest:-1], inverse)
    return _horner(polynomial[:largest], z) + [_ratio(c, (-z[0], -z[1])) for c in reversed(low)]


def _estimates(coefficients: Floats) -> list[complex]:
    """Rough roots, off the real axis, from the polynomial in its own unit of s."""
    mantissas, exponents = np.frexp(coefficients)
    powers = np.arange(len(coefficients))
    unit = round((exponents[-1] - exponents[0]) / powers[-1])
    rough = np.roots(np.ldexp(mantissas, exponents - exponents[0] - unit * powers))
    return [math.ldexp(1.0, unit) * complex(z or 1.0) * (1 + 1e-13j) for z in rough.tolist()]


def _given_roots(coefficients: Floats) -> Complexes:
    """The roots for these very numbers. The first and the last are not zero."""
    roots: list[complex] = []
    starts = _estimates(coefficients) if len(coefficients) > 1 else []
    with decimal.localcontext(_CONTEXT):
        polynomial = [(Decimal(c), Decimal(0)) for c in coefficients.tolist()]
        while len(polynomial) > 1:
            x, y = _converged(polynomial, starts[-1] if starts else roots[-1] * 1.1j)
            on_axis = x, Decimal(0)
            real = len(polynomial) == 2 or (
                x and _vanishes(polynomial, on_axis, _horner(polynomial, on_axis)[-1])
            )
            for z in [on_axis] if real else [(x, y), (x, -y)]:
                polynomial = _deflated(polynomial, z)
                roots.append(complex(float(z[0]), float(z[1])))
                if starts:
                    starts.remove(min(starts, key=lambda start: abs(start - roots[-1])))
            polynomial = [(a, Decimal(0)) for a, _ in polynomial]
    return np.array(roots, complex)


def sensitivity(roots: Complexes, points: Complexes) -> Floats:
    """The sum of the moduli of a polynomial's terms at these points, over its own modulus."""
    unit = np.exp(np.log(abs(roots[roots != 0])).mean()) if roots.any() else 1.0
    terms = np.polyval(np.abs(np.atleast_1d(np.poly(roots / unit))), abs(points) / unit)
    return np.asarray(terms / abs((points[:, None] - roots) / unit).prod(axis=1))


def root_errors(roots: Complexes) -> Floats:
    """How far rounding a polynomial's coefficients may move each of its roots, to first order."""
    slopes = (abs(roots[:, None] - roots) + np.eye(len(roots))).prod(axis=1)
    return np.asarray(EPS * np.polyval(abs(np.poly(roots)), abs(roots)) / slopes)


def _fitted(z: Complexes, labels: Ints) -> Complexes | None:
    """One root for each label, by Gauss-Newton; None unless they fit z's product, and firmly."""
    counts = np.bincount(labels)
    means = (np.bincount(labels, z.real) + 1j * np.bincount(labels, z.imag)) / counts
    folded = 1j * z.imag - abs(z.real) - _OFF_AXIS * abs(z)  # so that no terms cancel
    product, allowed = np.poly(z)[1:], _SAME_PRODUCT * len(z) * np.poly(folded).real[1:]
    for _ in range(4):
        roots = means.repeat(counts)
        misfit = (np.poly(roots)[1:] - product) / allowed
        if not abs(misfit).max() < _HOPELESS:
            return None
        slopes = [-m * np.poly(np.delete(roots, counts[:k].sum())) for k, m in enumerate(counts)]
        inverse = np.linalg.pinv(np.transpose(slopes) * abs(means) / allowed[:, None], 0.0)
        if not abs(inverse).max() < _FIRM:
            return None
        if abs(misfit).max() <= 1:
            twins = abs(means[:, None] - means.conj()).argmin(axis=1)
            return np.asarray(0.5 * (means + means[twins].conj()))[labels]
        means = means - abs(means) * (inverse @ misfit)
    return None


def _with_multiple_roots(roots: Complexes) -> Complexes:
    """Put together again the multiple roots that rounding the coefficients has scattered."""
    unit = 2.0 ** np.round(np.log2(abs(roots)).mean())
    z = roots / unit
    apart, errors = abs(z[:, None] - z), root_errors(z)
    # The roots of a scattered multiple root are 2 pi times their errors apart.
    roundings = len(z) * _SAME_PRODUCT / EPS
    blurred = apart <= 2 * np.pi * roundings * np.minimum(errors, errors[:, None])
    gaps = apart / np.maximum(abs(z), abs(z[:, None]))
    for reach in 2.0 ** np.unique(np.ceil(2 * np.log2(gaps[blurred & (gaps > 0)])) / 2)[::-1]:
        labels = strong_components(blurred & (gaps <= reach)).astype(int)
        if (merged := _fitted(z, labels)) is not None:
            return merged * unit
    return roots


@np.errstate(all="ignore")
def factor(coefficients: Floats) -> Complexes:
    """Give the roots of a real polynomial, in exact conjugate pairs.

    The coefficients have the highest power first, and it is not zero.
    """
    without_origin = np.trim_zeros(coefficients, "b")
    roots = _given_roots(without_origin)
    roots = _with_multiple_roots(roots) if len(roots) > 1 else roots
    return np.append(roots, np.zeros(len(coefficients) - len(without_origin)))
