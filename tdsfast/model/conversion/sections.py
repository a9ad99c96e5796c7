"""Realise rational functions of high order as a chain of sections of order 1 or 2.

In a companion form the response is what remains of far larger terms, so it loses digits and defeats
every bound. In a chain each pole has states of its own, as it has in a sum of modes.
"""

import decimal
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ...diagnostics import warn
from ...kernels.arrays import Complexes, Floats
from ...kernels.rounding import EPS
from ..lft import LFT, NO_CHANNELS, new_lft
from ..record import frozen
from .polynomial_roots import factor, root_errors, sensitivity

# Up to the first degree a companion form always serves, and past the second it is never faster.
# Between them it serves while its terms are at most so many times their sum.
SHORT, _LONG, _CANCELLATION = 8, 16, 300.0
_LEAST_DAMPING = 0.01  # a pole nearer to the axis is judged and mirrored as if it had this
_UNDETERMINED = 1.0  # the worst relative change of the response by rounding the coefficients
_SUSPECT = 1e-7  # the same if it is unstable: multiplying out a filter can lose half the digits
_BLURRED = 1e-6  # a relative error above that of an undamped simple pole
_OFF_MIRROR = 1.0317  # keeps the mirror image of a pole a off a pole -a
_CONTEXT = decimal.Context(prec=120, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


class Section(NamedTuple):
    """above / below, highest power first; below is monic."""

    above: Floats
    below: Floats


def _cancellation(poles: Complexes) -> float:
    """How much larger the denominator's terms are than their sum, at worst, along the axis."""
    poles = poles[poles != 0]
    points = 1j * poles.imag + _LEAST_DAMPING * abs(poles) * np.where(poles.real > 0, -1, 1)
    with np.errstate(all="ignore"):
        return float(sensitivity(poles, points).max(initial=1.0))


def needs_sections(denominator: Sequence[float]) -> bool:
    """Whether the companion form of this polynomial would be ill-conditioned or slow."""
    degree = len(denominator) - 1
    if not SHORT < degree <= _LONG:
        return degree > _LONG
    with np.errstate(all="ignore"):
        monic = np.divide(denominator, denominator[0])
        if not np.isfinite(monic).all():
            return False
        poles = np.roots(monic).astype(complex)
        # Only in a companion form can the root engine see that rounding decides the verdict.
        astride = root_errors(poles) > np.maximum(abs(poles.real), _BLURRED * abs(poles))
    return bool(_cancellation(poles) > _CANCELLATION and not astride.any())


def _chained(sections: list[Section]) -> Floats:
    """The core that passes a signal through the sections in turn, each in observer form."""
    n = sum(len(below) - 1 for _, below in sections)
    core, start = np.zeros((n + 1, n + 1)), 0
    core[n, n] = 1.0  # the last row is the output of the sections so far
    for above, below in sections:
        order = len(below) - 1
        own, above = slice(start, start + order), np.pad(above, (len(below) - len(above), 0))
        rest = above - above[0] * below
        rest = np.where(abs(rest) > 2 * EPS * abs(above), rest, 0.0)[:0:-1]
        core[own], start = np.outer(rest, core[n]), own.stop
        core[own, own], core[own, start - 1] = np.eye(order, k=-1), 0.0 - below[:0:-1]
        core[n] *= above[0]
        core[n, start - 1] = 1.0
    return core + 0.0


def _near_unit_gain(section: Section) -> tuple[Section, int]:
    """The section with a gain of about 1 at its own frequency, and the power of 2 taken out."""
    above, below = section
    point = (0.6 + 0.8j) * (max(abs(below[1]), math.sqrt(abs(below[2:]).sum())) or 1.0)
    exponent = math.frexp(abs(np.polyval(above, point) / np.polyval(below, point)))[1]
    return Section(np.ldexp(above, -exponent), below), exponent


def _monic(roots: list[complex]) -> Floats:
    """The real polynomial of these roots, of which a complex one stands for its pair."""
    return np.atleast_1d(np.poly([*roots, *(z.conjugate() for z in roots if z.imag)]).real)


def _distance(zero: complex, pole: complex) -> float:
    """Small for neighbours, and growing with the decades between them."""
    a, b = abs(zero) + 1e-300, abs(pole) + 1e-300
    return abs(math.log(a) - math.log(b)) + abs(zero - pole) / (a + b)


def _paired(zeros: Complexes, poles: Complexes) -> list[Section]:
    """Give each zero to the nearest pole with room for it, the complex zeros first.

    Far from its zeros, a section's gain is a difference of much larger terms.
    """
    groups = {k: [pole] for k, pole in enumerate(poles[poles.imag >= 0].tolist())}
    taken: dict[int, list[complex]] = {k: [] for k in groups}
    room = {k: 2 if group[0].imag else 1 for k, group in groups.items()}
    for kind in (zeros[zeros.imag > 0].tolist(), zeros[zeros.imag == 0].tolist()):
        waiting = dict(enumerate(kind))
        offers = [(_distance(z, groups[k][0]), i, k) for i, z in waiting.items() for k in groups]
        for _, i, k in sorted(offers):
            if i not in waiting or not room[k]:
                continue
            if waiting[i].imag and room[k] == 1:  # it needs a second real pole
                singles = [other for other in groups if other != k and room[other] == 1]
                if not singles:
                    continue
                other = min(singles, key=lambda other: _distance(waiting[i], groups[other][0]))
                groups[k], room[k], room[other] = groups[k] + groups.pop(other), 2, 0
            room[k] -= 2 if waiting[i].imag else 1
            taken[k].append(waiting.pop(i))
    by_damping = sorted(groups, key=lambda k: groups[k][0].real)
    return [Section(_monic(taken[k]), _monic(groups[k])) for k in by_damping]


def cascade(zeros: Complexes, poles: Complexes, gain: float) -> LFT:
    """Realise one proper function. Its complex zeros and poles come in exact conjugate pairs."""
    scaled = list(map(_near_unit_gain, _paired(zeros, poles)))
    core = _chained([section for section, _ in scaled])
    core[-1] *= math.ldexp(gain, sum(exponent for _, exponent in scaled))
    return new_lft(frozen(core), NO_CHANNELS, (len(poles), 0, 1, 1))


def _basis(poles: Complexes, lag: int) -> list[Section]:
    """Nearly all-pass sections, slowest first, and then lags of total order `lag` or one more.

    What each state adds to the output is then nearly orthogonal to the others, so that no
    numerator needs large terms that cancel. The lags keep the relative degree exact.
    """
    slowest, sections = abs(poles[poles != 0]).min(initial=np.inf), []
    for pole in sorted(poles[poles.imag >= 0].tolist(), key=abs, reverse=True):
        least = _LEAST_DAMPING * (abs(pole) or (slowest if slowest < np.inf else 1.0))
        across = -pole.real if abs(pole.real) > least else least + abs(pole.real)
        mirror = complex(_OFF_MIRROR * across, pole.imag)
        above, below = _monic([mirror]), _monic([pole])
        sections.append(_near_unit_gain(Section(np.ones(1) if lag > 0 else above, below))[0])
        lag -= len(below) - 1
    return sections[::-1]


def _exactly(values: Floats) -> Any:
    return np.array([Decimal(value) for value in values.tolist()], object)


def _divided(polynomial: Any, monic: Any) -> tuple[Any, Any]:
    """The quotient and the remainder."""
    order = len(monic) - 1
    work = np.concatenate([[Decimal(0)] * order, polynomial])
    for k in range(len(polynomial)):
        work[k + 1 : k + 1 + order] -= work[k] * monic[1:]
    return work[order:-order], work[-order:]


def _inputs(sections: list[Section], numerator: Floats, lead: float) -> Floats:
    """The input's column of the core, for ``numerator / lead`` over the sections' denominators.

    An input r_j to section j gives ``r_j / below_j`` times all later sections, so the numerator is
    ``sum_j r_j prod_(i<j) below_i prod_(i>j) above_i``. Modulo below_j only r_j is unknown.
    """
    with decimal.localcontext(_CONTEXT):
        belows, laters, whole = [_exactly(below) for _, below in sections], [], _exactly(np.ones(1))
        later, rest, b = whole, _exactly(numerator) / Decimal(lead), []
        for section, below in zip(sections[::-1], belows[::-1], strict=True):
            laters.append(later)
            later, whole = np.convolve(later, _exactly(section.above)), np.convolve(whole, below)
        d = rest[0] if len(rest) == len(whole) else 0
        rest = (rest - d * whole)[1:] if d else rest
        for below, later in zip(belows, laters[::-1], strict=True):
            wanted, low = _divided(rest, below)[1], _divided(later, below)[1]
            if len(below) == 2:
                own = wanted / low
            else:  # Cramer's rule for own[0] (s later) + own[1] later = wanted
                high = _divided(np.append(later, 0), below)[1]
                minors = [p[0] * q[1] - p[1] * q[0] for p, q in ((wanted, low), (high, wanted))]
                own = np.array(minors) / (high[0] * low[1] - high[1] * low[0])
            b += own[::-1].tolist()
            rest = _divided(np.polysub(rest, np.convolve(own, later)), below)[0]
    return np.array([*b, d], float)


def _multiple_of(polynomial: Floats, other: Floats) -> float:
    """The factor by which a polynomial is the other one, to rounding; else NaN."""
    if len(polynomial) != len(other):
        return np.nan if len(polynomial) else 0.0
    ratio = polynomial[0] / other[0]
    return ratio if (abs(polynomial - ratio * other) <= 4 * EPS * abs(polynomial)).all() else np.nan


def over_one_denominator(numerators: Any, denominator: Any, name: str) -> LFT:
    """A row of proper fractions on the same states. Polynomials have the highest power first."""
    below = np.array(denominator, float)
    above = [np.trim_zeros(np.array(each, float), "f") for each in numerators]
    poles = factor(below)
    destabilised = (np.sign(below) == np.sign(below[0])).all() and (poles.real > 0).any()
    most = _SUSPECT if destabilised else _UNDETERMINED
    if len(set(poles.tolist())) > len(poles) / 2 and EPS * _cancellation(poles) > most:
        warn(
            f"{name} has order {len(poles)}, and rounding its coefficients may already have moved "
            "its poles by more than their damping. Results hold for the rounded numbers. Give its "
            "modes as blocks, or its zeros and poles as a scipy.signal model."
        )
    n, gains = len(poles), np.array([_multiple_of(each, below) for each in above])
    inputs, dynamic = np.vstack([np.zeros((n, len(above))), gains]), np.flatnonzero(np.isnan(gains))
    first = above[dynamic[0]] if len(dynamic) else below[:1]
    shares = np.array([_multiple_of(above[k], first) for k in dynamic])
    if not np.isnan(shares).any():  # one set of zeros, which a cascade keeps to their last digit
        core = cascade(factor(first), poles, first[0] / below[0]).core
        inputs[:, dynamic] = core[:, n:] * shares
    else:
        core = _chained(sections := _basis(poles, n - max(len(above[k]) for k in dynamic)))
        for k in dynamic:
            inputs[:, k] = _inputs(sections, above[k], below[0])
    return new_lft(frozen(np.hstack([core[:, :n], inputs])), NO_CHANNELS, (n, 0, 1, len(above)))
