"""The step response as a function of time, up to where it has settled; and its figures."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..diagnostics import Doubts, doubt, warn, warn_of
from ..kernels.arrays import Floats
from ..kernels.simulation.figures import ACCURACY, CLEAR, SETTLED, figures
from ..kernels.simulation.piecewise_legendre import TERMS
from ..model.checks import require_system
from ..model.forms import is_strictly_proper
from ..model.modal import reuses_modes
from ..model.record import Record
from ..model.records import PeriodicSystem, System
from ..response.channel import channel_name
from ..response.frequency import transfer
from ..stability.fallbacks import rough_rightmost
from ..stability.verdict import judge_stability
from .periodic import all_delays, frame_of
from .ports import port_index
from .solution import Solution, solve

_CHECKED = np.linspace(0, 1, 401)
_OFF_SAMPLES = 1.2345e-6  # keeps those times off the jumps of a hold
_MOST_DOUBLINGS = 6
_NODES = legendre.leggauss(TERMS)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, TERMS - 1)).T
_TO_POWERS = np.array([np.pad(legendre.leg2poly(row), (0, TERMS))[:TERMS] for row in np.eye(TERMS)])


class StepInfo(Record):
    """The figures of a step response, as `step_info` gives them.

    Attributes
    ----------
    final : float
        The value that the response settles on.
    rise_time : float
        From first reaching 10% of `final` to first reaching 90%. NaN if `final` is 0.
    settling_time : float
        From then on it stays within 2% of `final`, or of `peak` if `final` is 0.
    overshoot : float
        How far it passes `final`, in percent. NaN if `final` is 0.
    peak, peak_time : float
        The largest magnitude, and when it is first reached; inf if it is only approached.
    iae : float
        The integral of the absolute difference from `final`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.step_info(tds.tf([2], [1, 1], delay=3))
    <StepInfo: final 2, rise_time 2.197, settling_time 6.912, overshoot 0, peak 2, peak_time inf,
    iae 8>
    """

    final: float
    rise_time: float
    settling_time: float
    overshoot: float
    peak: float
    peak_time: float
    iae: float

    def __repr__(self) -> str:
        return f"<StepInfo: {', '.join(f'{k} {value:.4g}' for k, value in vars(self).items())}>"


class Settled(NamedTuple):
    """A run up to where the step response has settled, unless `settled` says otherwise."""

    solution: Solution
    end: float
    final: Floats
    values: Floats  # of the outputs at _CHECKED times `end`
    settled: bool
    period: float = 0.0  # of a periodic system, whose `final` is the mean of the last one

    def at_rest(self, times: Floats) -> Floats:
        """What the outputs that it shows settle on."""
        if not self.period:
            return self.final
        return self.solution.at(times % self.period + (self.end - self.period))


def _piecewise(solution: Solution, breaks: Floats) -> Floats:
    """The series of the signals shown between these breaks."""
    times = breaks[:-1, None] + np.diff(breaks)[:, None] * (_NODES + 1) / 2
    values = solution.at(times.ravel()).reshape(*times.shape, -1)
    return np.asarray(values.swapaxes(1, 2) @ _TO_SERIES)


def _periodic_run(
    sys: PeriodicSystem, solved: Callable[[float], Solution], end: float, rest: float
) -> Settled:
    """Until the outputs repeat with the period."""
    for _ in range(_MOST_DOUBLINGS):
        solution = solved(end := sys.period * math.ceil(end / sys.period + 2))
        last = np.union1d(solution.breaks().clip(end - sys.period), end - sys.period)
        final = np.diff(last) @ _piecewise(solution, last)[..., 0] / sys.period
        times = end * (_CHECKED[1:] - _OFF_SAMPLES)
        run = Settled(solution, end, final, values := solution.at(times), True, sys.period)
        size = np.maximum(abs(values).max(axis=0), abs(final))
        if (abs(values - run.at_rest(times))[-80:] <= rest * size).all():
            return run
        if np.isnan(values).any() or rest < solution.error < math.inf:
            break
        end *= 2
    return run._replace(settled=False)


def run_until_settled(
    sys: System | PeriodicSystem,
    channel: str,
    step: Floats,
    rest: float,
    tolerance: float,
    shown: slice,
) -> Settled:
    """Run a stable system until its outputs are within `rest` of their final values."""
    rate, delay = -rough_rightmost(sys).real, all_delays(sys, channel)
    end = (1.5 * delay + (2 - math.log(rest)) / rate * 1.3) or 1.0

    def solved(end: float) -> Solution:
        return solve(sys, channel, end * _CHECKED, step, None, tolerance, shown, settling=True)

    if isinstance(sys, PeriodicSystem):
        return _periodic_run(sys, solved, end, rest)
    final = transfer(sys, 0.0, channel=channel)[0].real @ step
    for _ in range(_MOST_DOUBLINGS):
        values = (solution := solved(end)).values[:, len(sys.E) :]
        errors, size = abs(values - final), np.maximum(abs(values).max(axis=0), abs(final))
        settled = bool((errors[-80:] <= rest * size).all())
        if settled or np.isnan(values).any() or rest < solution.error < math.inf:
            break  # a longer run is no more accurate
        end *= 2
    return Settled(solution, solution.end, final, values, settled)


def _best_run(sys: System | PeriodicSystem, channel: str, step: Floats, shown: slice) -> Settled:
    run = run_until_settled(sys, channel, step, SETTLED, ACCURACY, shown)
    if SETTLED < run.solution.error < math.inf:  # the rounding of many steps adds up
        coarser = run_until_settled(sys, channel, step, CLEAR, SETTLED, shown)
        run = min(run, coarser, key=lambda each: each.solution.error)
    return run


def _doubts(run: Settled) -> Doubts:
    """Those of the solution name `t` and `tolerance`, which `step_info` does not have."""
    error = run.solution.error
    if np.isnan(run.values).any():
        return doubt(
            f"The step response could not be followed to t = {run.end:.6g}, where it settles, so "
            "its figures are NaN. It has too many jumps or oscillations: look at step_response."
        )
    if error > ACCURACY:
        amount = f"a relative {error:.0e}" if error < math.inf else "an unknown amount"
        return doubt(
            f"The step response behind the figures may be off by {amount}. It is what is left of "
            "terms that cancel, or has too many oscillations: compare it with step_response."
        )
    if not run.settled:
        return doubt(
            f"The step response has not settled by t = {run.end:.6g}, so its figures may be off. "
            "It may be what is left of terms that cancel: look at step_response."
        )
    return ()


def _polynomials(solution: Solution, final: float) -> tuple[Floats, Floats]:
    """The breaks of the signal shown, and the powers of each piece less the final value."""
    (C, hC, D, _), (mesh, series) = solution.readout, solution.kept
    if hC.any() or D.any():
        series = _piecewise(solution, breaks := solution.breaks())[:, 0]
    else:
        first, last = mesh.searchsorted((0.0, solution.end))
        breaks, series = mesh[first : last + 1], C.sum(axis=0)[0] @ series[first:last]
    series[:, 0] -= final
    # Terms that are only rounding would be taken for turns.
    series[abs(series) < 1e-13 * (abs(series[:, 0]).max() + abs(final))] = 0.0
    return breaks, series @ _TO_POWERS


def _periodic_figures(run: Settled, final: float) -> StepInfo:
    breaks, powers = _polynomials(run.solution, final)
    area = np.diff(breaks) @ powers[:, ::2] @ (1 / np.arange(1, TERMS, 2))
    info = StepInfo(*figures(breaks, powers, final, float(area)))
    last = breaks.searchsorted(run.end - run.period, "right") - 1
    ripple = abs(powers[last:] @ np.linspace(-1, 1, 17) ** np.arange(TERMS)[:, None]).max()
    if ripple <= SETTLED * info.peak:
        return info
    settling = math.inf if info.settling_time >= run.end - run.period else info.settling_time
    return dataclasses.replace(info, settling_time=settling, iae=math.inf)


@reuses_modes
def step_info(
    sys: System | PeriodicSystem,
    *,
    input: int | str = 0,
    output: int | str = 0,
    channel: str | None = None,
) -> StepInfo:
    """Compute the rise time, settling time, overshoot and other figures of a step response.

    They are found on the solution itself, so they depend on no grid of times.

    Parameters
    ----------
    sys : System or PeriodicSystem
        A stable system with an input and an output. If a periodic one keeps a ripple, `final` is
        its mean and `iae` is inf; so is `settling_time` if the ripple is over 2%.
    input, output : int or str, optional
        The input that steps, and the output that is measured: an index, or a name from `connect`.
    channel : {"zw", "yu", "yw", "zu"}, optional
        As in `step_response`.

    Returns
    -------
    StepInfo

    Raises
    ------
    ValueError
        If the system is not strongly stable.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.step_info(tds.feedback(tds.tf([0.5], [1, 0], delay=1))).overshoot, 4)
    4.052
    """
    sys = sys if isinstance(sys, PeriodicSystem) else require_system(sys)
    channel = channel_name(frame := frame_of(sys), channel)
    step = np.eye(getattr(frame, "D" + channel).shape[2])[
        port_index(frame, channel, "input", input)
    ]
    output = port_index(frame, channel, "output", output)
    if not judge_stability(sys, channel):
        raise ValueError(
            "sys is not stable, so its step response never settles: see step_response."
        )
    run = _best_run(sys, channel, step, slice(output, output + 1))
    warn_of(_doubts(run))
    final = float(run.final[0 if run.period else output])
    if np.isnan(run.values).any():
        return StepInfo(final, *[math.nan] * 6)
    if isinstance(sys, PeriodicSystem):
        info = _periodic_figures(run, final)
    else:
        # The area between the response and its final value is T'(0), here by a complex step.
        small = 1e-8 / run.end
        area = transfer(sys, 1j * small, channel=channel)[0, output].imag @ step / small
        info = StepInfo(*figures(*_polynomials(run.solution, final), final, float(area)))
    if 0 < abs(info.final) < CLEAR * info.peak:
        warn(
            f"The final value {final:.3g} is so small against the peak {info.peak:.3g} that the "
            "figures relative to it are uncertain. If it should be 0, make it so in the model."
        )
    abrupt = info.rise_time < SETTLED * all_delays(sys, channel)
    if abrupt and isinstance(sys, System) and is_strictly_proper(sys, channel):
        warn(
            "The rise is too short against the dead time to be measured well. Take the dead time "
            "out of the model: it only shifts the response."
        )
    return info
