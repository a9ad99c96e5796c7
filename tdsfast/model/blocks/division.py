"""The quotient ``a b^-1`` of two blocks: the input of both is found from the output of b."""

import numpy as np

from ...diagnostics import HiddenModeWarning, warn
from ...kernels.arrays import Floats
from ...kernels.rounding import SAME_DELAY
from ..forms import explicit
from ..minimal import minimal
from ..records import SUMS, System, frozen, new_system
from ..time_shift import arrivals, first_delays, shifted
from .algebra import added, chain, feedback
from .derivatives import with_derivatives, with_output
from .diagram import stack
from .operands import block_of, shape, widened

_OFFERS = np.linspace(-2.03, 1.97, 41)  # logarithms of a rate over the mean one
_SHIFTS = 0.0, 0.83, -0.71, 1.57  # of those, until the spare rates cancel beside a multiple pole
_SAME_RATE = 1e-6
_NO_RATE = 1e-7  # of the fastest: what rounding makes of a double integrator
_SINGULAR = 1e12  # the condition number of a gain, with rows and columns of one size


def _without_dead_time(both: System, rows: int) -> System:
    """Take the least delay of the outputs from `rows` on out of all outputs."""
    lags = arrivals(both)
    paths = np.hstack([first_delays(both, "Cy") + lags, first_delays(both, "Dyu")])
    above, below = paths[:rows].min(), paths[rows:].min()
    if below == np.inf:
        raise ValueError("The divisor has the transfer function 0.")
    if above < below * (1 - 2 * SAME_DELAY):
        raise ValueError(
            f"The quotient is not causal: the divisor has the dead time {below:g}, and the "
            f"dividend only {above:g}. Divide by the part without delay."
        )
    return shifted(both, lags, below) if below else both


def _direct_gain(both: System) -> Floats:
    """The undelayed gain at infinite frequency."""
    fields = {"E": both.E}
    for name in SUMS:
        now = vars(both)["h" + name] == 0
        fields |= {field: frozen(vars(both)[field][now]) for field in (name, "h" + name)}
    return explicit(new_system(fields, len(both.E))).Dyu.sum(axis=0)


def _spare_rate(sys: System, taken: list[float], shift: float) -> float:
    """A rate of the system's time scale, as far as can be from its poles and from those `taken`."""
    rates = abs(np.linalg.eigvals(sys.A.sum(axis=0)))
    known = np.log(rates[rates > _NO_RATE * rates.max()])
    offers = (known.mean() if len(known) else 0.0) + _OFFERS + shift
    gaps = abs(offers[:, None] - np.append(known, np.log(taken))).min(axis=1, initial=np.inf)
    return float(np.exp(offers[gaps.argmax()]))


def _is_invertible(gain: Floats) -> bool:
    for axis in (1, 0):
        gain = gain / abs(gain).max(axis=axis, keepdims=True).clip(1e-300)
    return bool(np.linalg.cond(gain) < _SINGULAR)


def quotient(a: System, b: System) -> System:
    """``a b^-1`` without hidden modes. A block with one input and output acts on each signal."""
    a, b = widened(a, shape(b)[1]), widened(b, shape(a)[1])
    y, u = shape(a)
    if shape(b) != (u, u):
        raise ValueError(
            f"A block of shape {(y, u)} (outputs, inputs) cannot be divided by one of shape "
            f"{shape(b)}: the divisor must have shape {(u, u)}."
        )
    both = minimal(stack([[a], [b]]))  # a copy of the same states in a and b merges here
    both = _without_dead_time(both, y)
    for shift in _SHIFTS:
        result, taken = _with_inverse(both, y, shift)
        poles = np.linalg.eigvals(result.A[result.hA == 0].sum(axis=0)) if taken else np.zeros(0)
        if not (abs(poles[:, None] / np.array(taken) + 1) < _SAME_RATE).any():
            return result
    warn(
        f"The quotient keeps the spare stable roots {[-rate for rate in taken]}, which rounding "
        "kept from cancelling. Its transfer function is right. For its roots, type it with tf.",
        HiddenModeWarning,
    )
    return result


def _with_inverse(both: System, y: int, shift: float) -> tuple[System, list[float]]:
    """The first y outputs over the others, and the spare rates that this took.

    Both are multiplied by s + a until the divisor passes its input on at once. Each a leaves a
    hidden mode, which is stable and simple so that it is easy to remove.
    """
    unit, taken = np.eye(shape(both)[0]), list[float]()
    gain = _direct_gain(both)[y:]
    for _ in range(len(both.E)):
        if gain.any() or not (rates := with_derivatives(both, unit[None])):
            break
        taken.append(_spare_rate(both, taken, shift))
        both = with_output(rates, np.hstack([taken[-1] * unit, unit]))
        gain = _direct_gain(both)[y:]
    if not _is_invertible(gain):
        raise ValueError(
            "The quotient is improper or not causal: at high frequency the divisor's undelayed "
            "gain is singular, or falls faster than the dividend's. Give the dividend more lag."
        )
    rest = added(both, block_of(-unit[:, y:] @ gain, "gain"))
    loop = feedback(chain(block_of(np.linalg.inv(gain), "gain"), rest), unit[y:])
    return minimal(with_output(loop, unit[:y])), taken
