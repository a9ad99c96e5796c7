"""Products and quotients of rational functions with dead times, from their zeros and poles.

Each derivative of a fast state is a difference of large terms. Factors need no derivative.
"""

from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Complexes
from ...kernels.form.derivatives import rates_at_ports
from ...kernels.rounding import SAME_DELAY
from ..conversion.improper import Fraction
from ..conversion.polynomial_roots import factor
from ..conversion.sections import SHORT, cascade
from ..conversion.transfer_matrix import fraction_lft
from ..explicit import state_matrices
from ..forms import exact_product, has_delays
from ..lft import LFT, connected_part, lone_delay, state_space, with_ports
from ..records import joined_system
from ..time_shift import arrivals, dead_times, shifted
from .algebra import chain
from .cancellation import poles_of

_SHARED = 1e-10  # relative: a zero and a pole that are this close are one factor
_FITTING, _RAY = 1e-7, np.exp(1.1j)  # relative, at the poles' moduli along a ray that has few
_STIFF = 1e3  # two derivatives of a state that is faster by less still leave ten digits
_MOST_STATES = 16  # a larger plant is a physical model, whose states should stay


class Factors(NamedTuple):
    zeros: Complexes
    poles: Complexes
    gain: float
    dead_time: float


def _factors(lft: LFT) -> Factors | None:
    """None unless the block is a rational function times a dead time, and they give it back."""
    sys = joined_system(connected_part(lft))
    dead_time = dead_times(sys, lags := arrivals(sys)).item()
    if dead_time == np.inf or has_delays(sys := shifted(sys, lags, dead_time)):
        return None
    A, b, c, d = state_matrices(sys)
    poles = poles_of(state_space(A, b, c, d))[0]
    s = _RAY * np.append(abs(poles[poles != 0]), [1.0] * (not poles.any()))[:, None]
    wanted = (c @ np.linalg.solve(s[:, None] * np.eye(len(A)) - A, b[None]) + d)[:, 0]
    while not d.any() and c.any():  # an output that stays 0 fixes one state by the others
        kept = np.arange(len(A)) != (state := abs(c).argmax())
        lift = np.eye(len(A))[:, kept]
        lift[state] = -c[0, kept] / c[0, state]
        d, c = exact_product(c, b), exact_product(exact_product(c, A), lift)
        A, b = exact_product(A[kept], lift), b[kept]
    if not d.any():
        return None
    # Rounding that is taken for a feedthrough gives huge zeros, which blur the others.
    zeros: Any = np.linalg.eigvals(A - b @ c / d)
    found = d * np.exp(np.log(s - zeros).sum(axis=1) - np.log(s - poles).sum(axis=1))
    fits = (abs(found.ravel() - wanted.ravel()) <= _FITTING * abs(wanted.ravel())).all()
    return Factors(zeros, poles, d.item(), dead_time) if fits else None


def _block(zeros: Any, poles: Any, gain: float, dead_time: float) -> LFT | None:
    """None if it is improper."""
    if len(zeros) > len(poles):
        return None
    if len(poles) > SHORT:
        rational = cascade(np.array(zeros, complex), np.array(poles, complex), gain)
    else:  # in sections, what rounding leaves of a common factor would look like a coupling
        above, below = (np.atleast_1d(np.poly(roots).real) for roots in (zeros, poles))
        rational = fraction_lft(tuple((gain * above).tolist()), tuple(below.tolist()))
    return chain(lone_delay(dead_time), rational) if dead_time else rational


def factored_quotient(both: LFT) -> LFT | None:
    """The first output over the second; None if they have no factors, or that is improper."""
    if both.sizes[2:] != (2, 1):
        return None
    a, b = (_factors(with_ports(both, [output], [0])) for output in (0, 1))
    if not (a and b) or a.dead_time < b.dead_time * (1 - 2 * SAME_DELAY):
        return None
    zeros, poles = list[complex](), [*a.poles, *b.zeros]
    for zero in (*a.zeros, *b.poles):
        near = [pole for pole in poles if abs(pole - zero) <= _SHARED * abs(zero)]
        if same := [pole for pole in near if np.sign(pole.imag) == np.sign(zero.imag)]:
            poles.remove(same[0])
        else:
            zeros.append(zero)
    late = a.dead_time - b.dead_time
    late *= late > SAME_DELAY * a.dead_time
    return _block(zeros, poles, a.gain / b.gain, late)


def _loses_digits(block: LFT, fraction: Fraction) -> bool:
    """One derivative without a lag, as in an ideal PID, loses few, and can be taken at either port.

    But both ports may be fast, and then further links may come from an earlier derivative.
    """
    above, below = fraction
    if len(above) - len(below) + any(below[1:]) > 1:
        return True
    if block.sizes[0] < 3:
        return False
    driven, read, links = rates_at_ports(block.core, block.sizes[0])
    return min(driven, read) > _STIFF and links > 2


def factored_product(block: LFT, fraction: Fraction) -> LFT | None:
    """With all poles of both; None if derivatives serve as well, or the block has no factors."""
    if not (0 < block.sizes[0] <= _MOST_STATES and _loses_digits(block, fraction)):
        return None
    # Hidden states, further channels and names would be lost.
    plain = block.sizes[1] < 2 and block.sizes[2:] == (1, 1) and not (block.inputs or block.outputs)
    if block.improper or block.period or not plain or connected_part(block) is not block:
        return None
    if not (own := _factors(block)):
        return None
    above, below = (np.array(polynomial) for polynomial in fraction)
    zeros, poles = np.append(own.zeros, factor(above)), np.append(own.poles, factor(below))
    return _block(zeros, poles, own.gain * above[0] / below[0], own.dead_time)
