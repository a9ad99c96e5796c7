"""The step response as a function of time, up to where it has settled; and its figures."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import silence, warn
from ..kernels.arrays import Floats
from ..model.checks import integer, require_system
from ..model.forms import is_strictly_proper
from ..model.record import Record
from ..model.records import System
from ..response.channel import channel_name
from ..response.curve import total_delay
from ..response.frequency import transfer
from ..stability.fallbacks import right_edge
from ..stability.verdict import judge_stability
from .solution import Solution, solve

_TOLERANCE = 1e-9  # of the run behind `step_info`
_SETTLED = 1e-7  # of the response's size
_NOISE, _CLEAR = 1e-10, 1e-5  # of it too: what the run cannot tell from 0, and what it shows well
_BAND, _RISE = 0.02, (0.1, 0.9)
_CHECKED = np.linspace(0, 1, 401)
_MOST_DOUBLINGS = 6
_NODES = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2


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


def run_until_settled(
    sys: System, channel: str, step: Floats, rest: float, tolerance: float
) -> Settled:
    """Run a stable system until its outputs are within `rest` of their final values."""
    rate, delay = -right_edge(sys).root.real, total_delay(sys, channel)
    final = transfer(sys, 0.0, channel=channel)[0].real @ step
    end = (1.5 * delay + (2 - math.log(rest)) / rate * 1.3) or 1.0
    for _ in range(_MOST_DOUBLINGS):
        solution = solve(sys, channel, end * _CHECKED, step, None, tolerance)
        values = solution.values[:, len(sys.E) :]
        errors, size = abs(values - final), np.maximum(abs(values).max(axis=0), abs(final))
        settled = bool((errors[-80:] <= rest * size).all())
        if settled or np.isnan(values).any() or rest < solution.error < math.inf:
            break  # a longer run is no more accurate
        end *= 2
    return Settled(solution, solution.end, final, values, settled)


def _best_run(sys: System, channel: str, step: Floats) -> Settled:
    """The run behind `step_info`, with its own warnings: the caller has no `t` or `tolerance`."""
    with silence(True):
        run = run_until_settled(sys, channel, step, _SETTLED, _TOLERANCE)
        if _SETTLED < run.solution.error < math.inf:  # the rounding of many steps adds up
            coarser = run_until_settled(sys, channel, step, _CLEAR, _SETTLED)
            run = min(run, coarser, key=lambda each: each.solution.error)
    error = run.solution.error
    if np.isnan(run.values).any():
        warn(
            f"The step response could not be followed to t = {run.end:.6g}, where it settles, so "
            "its figures are NaN. It has too many jumps or oscillations: look at step_response."
        )
    elif error > _TOLERANCE:
        amount = f"a relative {error:.0e}" if error < math.inf else "an unknown amount"
        warn(
            f"The step response behind the figures may be off by {amount}. It is what is left of "
            "terms that cancel, or has too many oscillations: compare it with step_response."
        )
    elif not run.settled:
        warn(
            f"The step response has not settled by t = {run.end:.6g}, so its figures may be off. "
            "It may be what is left of terms that cancel: look at step_response."
        )
    return run


def _polynomials(solution: Solution, signal: int, final: float) -> Any:
    """A signal less its final value, exactly as the run holds it. Time runs from 0 to 1."""
    from scipy.interpolate import PPoly

    breaks = solution.breaks()
    lengths = np.diff(breaks)
    times = breaks[:-1, None] + lengths[:, None] * _NODES
    values = solution.at(times.ravel())[:, signal].reshape(times.shape) - final
    series = np.polynomial.legendre.legfit(2 * _NODES - 1, values.T, len(_NODES) - 1)
    # Terms that are only rounding would be taken for a polynomial's degree.
    series[abs(series) < 1e-13 * (abs(values).max() + abs(final))] = 0.0
    units = (
        np.polynomial.Legendre(row, [0, 1]).convert(kind=np.polynomial.Polynomial)
        for row in np.eye(8)
    )
    powers = np.array([np.pad(unit.coef, (0, 8 - len(unit.coef))) for unit in units]).T @ series
    scaled = powers / (lengths / solution.end) ** np.arange(8)[:, None]
    return PPoly(scaled[::-1], breaks / solution.end, extrapolate=False)


def _times_at(error: Any, level: float) -> Floats:
    """Where the piecewise polynomial meets a level, or jumps across it."""
    times = error.solve(level)
    return np.sort(times[np.isfinite(times)])


def _absolute_area(error: Any, last: float, signed: float) -> float:
    """After `last`, the run's noise would add up; the whole `signed` area tells what is left."""
    cuts = np.union1d(_times_at(error, 0.0), error.x)
    areas = np.diff(error.antiderivative()(cuts[: cuts.searchsorted(last) + 1]))
    return float(abs(areas).sum() + abs(signed - areas.sum()))


def _figures(error: Any, final: float, end: float, area: float) -> StepInfo:
    turns = error.derivative().roots(discontinuity=False)
    times = np.concatenate([error.x, error.x[1:] * (1 - 1e-14), turns[np.isfinite(turns)]])
    times.sort()
    values = error(times) + final
    off = abs(values - final)
    peak, resting = float(abs(values).max()), abs(final) <= _TOLERANCE * abs(values).max()
    top = times[(abs(values) >= peak * (1 - 1e-12)).argmax()]
    if peak <= abs(final) * (1 + _SETTLED):
        # It gets there if one piece takes it from clearly off to rest. Else it only creeps up.
        k = error.x.searchsorted(times[off > _NOISE * peak].max(initial=-1.0), "right")
        arrives = k == 0 or (off[times >= error.x[k - 1]] > _CLEAR * peak).any()
        peak, top = abs(final), error.x[k] if arrives and k < len(error.x) else math.inf
        # It may also be as large before it last strays, as an all-pass is at the start.
        early = times <= times[off > _CLEAR * peak].max(initial=-1.0)
        top = times[early & (abs(values) >= peak * (1 - _TOLERANCE))].min(initial=top)
    band = _BAND * (peak if resting else abs(final))
    settling = np.append(_times_at(error, band), _times_at(error, -band)).max(initial=0.0)
    iae = _absolute_area(error, times[off > 0.1 * _SETTLED * peak].max(initial=0.0), area / end)
    rise = overshoot = math.nan
    if not resting:
        first, last = (
            0.0
            if values[0] / final >= share
            else _times_at(error, (share - 1) * final).min(initial=1.0)
            for share in _RISE
        )
        rise, overshoot = end * (last - first), 100 * ((values / final).max() - 1)
        overshoot = overshoot if overshoot > 100 * _SETTLED else 0.0
    figures = rise, end * settling * bool(band), overshoot, peak, end * top, end * iae
    return StepInfo(0.0 if resting else final, *map(float, figures))


def step_info(
    sys: System, *, input: int = 0, output: int = 0, channel: str | None = None
) -> StepInfo:
    """Compute the rise time, settling time, overshoot and other figures of a step response.

    They are found on the solution itself, so they depend on no grid of times.

    Parameters
    ----------
    sys : System
        A stable system with an input and an output.
    input, output : int, optional
        The input that steps, and the output that is measured.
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
    channel = channel_name(sys := require_system(sys), channel)
    _, outputs, inputs = getattr(sys, "D" + channel).shape
    step = np.eye(inputs)[integer(input, "input", maximum=inputs - 1)]
    output = integer(output, "output", maximum=outputs - 1)
    if not judge_stability(sys, channel):
        raise ValueError(
            "sys is not stable, so its step response never settles: see step_response."
        )
    run = _best_run(sys, channel, step)
    if np.isnan(run.values).any():
        return StepInfo(float(run.final[output]), *[math.nan] * 6)
    # The area between the response and its final value is T'(0), here by a complex step.
    final, small = float(run.final[output]), 1e-8 / run.end
    area = transfer(sys, 1j * small, channel=channel)[0, output].imag @ step / small
    info = _figures(_polynomials(run.solution, len(sys.E) + output, final), final, run.end, area)
    if 0 < abs(info.final) < _CLEAR * info.peak:
        warn(
            f"The final value {final:.3g} is so small against the peak {info.peak:.3g} that the "
            "figures relative to it are uncertain. If it should be 0, make it so in the model."
        )
    if info.rise_time < _SETTLED * total_delay(sys, channel) and is_strictly_proper(sys, channel):
        warn(
            "The rise is too short against the dead time to be measured well. Take the dead time "
            "out of the model: it only shifts the response."
        )
    return info
