"""The periodic blocks: a gain that varies, and a digital controller."""

from collections.abc import Callable
from typing import Any

from ...kernels.arrays import Floats
from ...kernels.form.channels import COLUMNS, HOLD, POINT, SHIFT
from ...kernels.periodic.sampling import sampled_core
from ..blocks.operands import named, operand
from ..checks import real_scalar, require_function
from ..conversion.improper import Improper, refusal
from ..conversion.lti import is_foreign
from ..explicit import explicit_form
from ..lft import LFT, channel_row, new_lft
from ..record import packed
from ..records import PeriodicSystem, periodic_record
from .discrete import discrete_lft, tustin
from .waveforms import gain_block, read_breaks, sampled_function

_SAME_PERIOD = 1e-9  # relative: of a discrete model and the sampler


def periodic_gain(
    function: Callable[[float], Any], period: float, *, breaks: Any = ()
) -> PeriodicSystem:
    """Make the block ``y(t) = function(t) u(t)``, which repeats with a period.

    Parameters
    ----------
    function : callable
        Of one time from 0 to `period`. It gives a number or a matrix, and may jump. It is sampled
        now, and never called again.
    period : float
        ``replace(block, period=T)`` stretches the block to another one, at almost no cost.
    breaks : array_like, optional
        The times at which it jumps. They save time, and show a pulse that is shorter than 1e-4
        of the period. Any other jump is found.

    Returns
    -------
    PeriodicSystem

    Examples
    --------
    >>> import tdsfast as tds
    >>> act_and_wait = tds.periodic_gain(lambda t: t >= 0.6, 0.9)
    >>> tds.feedback(tds.tf([6.5, 6], [1, 0, -1], delay=0.5) * act_and_wait)
    <PeriodicSystem: period 0.9, x: 2, u: 1, y: 1, gains: 1, delays: 1>
    """
    require_function(function, "function", "the time")
    period = real_scalar(period, "period", positive=True)
    breaks = read_breaks(breaks, period)
    (mesh, series), shape = sampled_function(function, period, breaks, "function")
    if len(shape) > 2:
        raise ValueError(f"function must give a number or a matrix, not the shape {shape}.")
    y, u = (1, 1, *shape)[-2:]
    return periodic_record(gain_block(mesh, series.reshape(len(series), y, u, -1), period))


def _discrete(controller: Any, period: float) -> tuple[LFT, bool]:
    """Its matrices, and whether those are still continuous."""
    if (dt := getattr(controller, "dt", None)) and is_foreign(controller):
        if dt is not True and abs(dt - period) > _SAME_PERIOD * period:
            raise ValueError(
                f"controller is a discrete model with dt={dt:g}, but period is {period:g}. "
                "Discretise it for that period, or give the continuous controller."
            )
        return discrete_lft(controller, "controller"), False
    if type(controller) is Improper and controller.fraction:
        return tustin(*controller.fraction, period), False
    if (lft := operand(controller, "controller")).improper:
        raise refusal("controller")
    if lft.sizes[1] or lft.period:
        raise ValueError(
            "controller must be free of delays and of periodic blocks. Give a delay of its output "
            "as delay=, join others outside of it, or write them as powers of z."
        )
    return explicit_form(lft)[0], True


def sampled(controller: Any, period: float, *, delay: float = 0.0) -> PeriodicSystem:
    """Make the block that samples its input, runs a digital controller, and holds the result.

    It samples at 0, `period`, ... and takes the value just after a jump.

    Parameters
    ----------
    controller : array_like, LTI model or System
        A gain; a discrete model of python-control or ``scipy.signal`` with this period; or a block
        without delays, such as a `pid`, which is converted by Tustin's rule.
    period : float
        The time between two samples.
    delay : float, optional
        The time from a sample until its result is applied. It may be longer than the period.

    Returns
    -------
    PeriodicSystem

    Examples
    --------
    >>> import tdsfast as tds
    >>> loop = tds.feedback(tds.tf([1], [1, 0], delay=1) * tds.sampled(0.9, 1))
    >>> tds.multipliers(loop, 2).round(4)  # the roots of z^2 - z + 0.9
    array([0.5+0.8062j, 0.5-0.8062j])
    """
    period = real_scalar(period, "period", positive=True)
    delay = real_scalar(delay, "delay", minimum=0.0)
    lft, continuous = _discrete(controller, period)
    n, _, y, u = lft.sizes
    core: Floats = sampled_core(lft.core, n, period * continuous, delay > 0)
    if not len(core):
        raise ValueError(
            f"controller has a pole at 2 / period = {2 / period:g}, which Tustin's rule takes to "
            "infinity. Change the period, or give a discrete model."
        )
    rows = channel_row(SHIFT, period) * n + channel_row(HOLD, period) * u
    rows += channel_row(POINT, delay, 1) * y * (delay > 0)
    r = len(rows) // COLUMNS
    block = new_lft(core, packed(rows, r, COLUMNS), (0, r, y, u), (), period)
    return periodic_record(named(block, lft.outputs, lft.inputs))
