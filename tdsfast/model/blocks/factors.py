"""The quotient of two rational functions with dead times, from their zeros and poles."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complexes
from ...kernels.form.channels import POINT
from ...kernels.rounding import SAME_DELAY
from ..conversion.sections import cascade
from ..forms import exact_product, explicit, has_delays
from ..lft import LFT, connected_part, lone_channel, state_space, with_ports
from ..records import joined_system
from ..time_shift import arrivals, dead_times, shifted
from .algebra import chain
from .cancellation import poles_of
from .operands import operand

_SHARED = 1e-10  # relative: a zero and a pole that are this close are one factor


class Factors(NamedTuple):
    zeros: Complexes
    poles: Complexes
    gain: float
    dead_time: float


def _factors(lft: LFT) -> Factors | None:
    """None unless the block is a rational function times a dead time."""
    sys = joined_system(connected_part(lft))
    dead_time = dead_times(sys).item()
    if dead_time == np.inf or has_delays(sys := shifted(sys, arrivals(sys), dead_time)):
        return None
    A, b, c, d = (getattr(explicit(sys), name).sum(axis=0) for name in ("A", "Bu", "Cy", "Dyu"))
    poles = poles_of(state_space(A, b, c, d))[0]
    while not d.any() and c.any():  # an output that stays 0 fixes one state by the others
        kept = np.arange(len(A)) != (state := abs(c).argmax())
        lift = np.eye(len(A))[:, kept]
        lift[state] = -c[0, kept] / c[0, state]
        d, c = exact_product(c, b), exact_product(exact_product(c, A), lift)
        A, b = exact_product(A[kept], lift), b[kept]
    if not d.any():
        return None
    return Factors(np.linalg.eigvals(A - b @ c / d), poles, d.item(), dead_time)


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
    if len(zeros) > len(poles):
        return None
    if poles:
        A, B, C, D = cascade(np.array(zeros, complex), np.array(poles, complex), a.gain / b.gain)
        rational = state_space(A, B.T, C[None], D[None])
    else:
        rational = operand(a.gain / b.gain, "The quotient")
    late = a.dead_time - b.dead_time
    if late <= SAME_DELAY * a.dead_time:
        return rational
    return chain(lone_channel(POINT, late), rational)
