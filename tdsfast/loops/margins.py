"""The gain, phase, delay and disk margins of a loop, with exact delays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..diagnostics import Doubts, IllPosedError, silence, warn_of
from ..kernels.arrays import Floats
from ..kernels.response.entries import COLUMN, CONSTANT, ROW, SystemMatrix
from ..model.blocks.algebra import feedback
from ..model.blocks.operands import block_of
from ..model.checks import integer
from ..model.forms import asymptotic_transfer, independent_asymptote, is_strictly_proper
from ..model.lft import with_ports
from ..model.modal import reusing_modes
from ..model.record import Record, frozen, new_record
from ..model.records import System, joined_system, lft_of
from ..response.norm import Peak, hinf_norm, misfit, modal_peak, peak_gain, standard_matrix
from ..stability.verdict import judge_stability
from .gain_range import (
    WHOLE,
    Crossovers,
    Loop,
    crossovers,
    nearest_stable_range,
    new_loop,
    range_at_infinity,
    with_lower_end,
)

_TOLERANCE = 1e-6  # of the peaks


class Margins(Record):
    """How far a loop is from instability, as `margins` gives it.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is strongly stable.
    gain : (float, float)
        The factors of the gain, around 1, between which it stays so. For an unstable loop, the
        nearest such range, or NaN.
    phase : float
        The least lag or lead that destabilises, in degrees; 0 if the loop is unstable.
    delay : float
        The least extra delay that destabilises; 0 if the loop is unstable.
    sensitivity : float
        The peak of ``S = 1 / (1 + L)``; inf if the loop is unstable.
    disk : float
        The reciprocal of the peak of ``S - 1/2``; 0 if the loop is unstable.
    crossovers : ndarray
        All frequencies at which the gain is 1.
    gain_frequencies : (float, float)
        Where each end of `gain` is reached: inf for a limit, and NaN if it never is.
    phase_frequency, delay_frequency, sensitivity_frequency, disk_frequency : float
        The same for the other margins.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.margins(tds.tf([0.5], [1, 0], delay=1))
    <Margins: stable, gain 0 to 3.142, phase 61.35 deg, delay 2.142, sensitivity 1.59, disk 0.8832>
    """

    stable: bool
    gain: tuple[float, float]
    phase: float
    delay: float
    sensitivity: float
    disk: float
    crossovers: Floats
    gain_frequencies: tuple[float, float]
    phase_frequency: float = math.nan
    delay_frequency: float = math.nan
    sensitivity_frequency: float = math.nan
    disk_frequency: float = math.nan

    def __repr__(self) -> str:
        return (
            f"<Margins: {'stable' if self.stable else 'NOT STABLE'}, gain {self.gain[0]:.4g} to "
            f"{self.gain[1]:.4g}, phase {self.phase:.4g} deg, delay {self.delay:.4g}, sensitivity "
            f"{self.sensitivity:.4g}, disk {self.disk:.4g}>"
        )


def _one_loop(value: Any, at: Any) -> System:
    """The loop gain at one break, with all states, so that its closed loop is the whole one."""
    L = block_of(value, "L")
    outputs, inputs = L.Dyu.shape[1:]
    if outputs != inputs:
        raise ValueError(f"L must have as many outputs as inputs, not {outputs} and {inputs}.")
    if at is None and inputs > 1:
        raise ValueError(f"L has {inputs} loops: say which to break, as with at=0.")
    index = np.array([0 if at is None else integer(at, "at", maximum=inputs - 1)])
    if inputs == 1:
        return L
    others = feedback(L, np.diag(np.arange(inputs) != index) * 1.0)
    return joined_system(with_ports(lft_of(others), index, index))


def _phase_and_delay(L: System, found: Crossovers, vanishes: bool) -> list[tuple[float, float]]:
    """Each of the two margins with its frequency. L `vanishes` at infinity, or does not."""
    phases, delays = [(math.inf, math.nan)], [(math.inf, math.nan)]
    for frequency, gain in found.unit:
        lead = math.atan2(-gain.imag, -gain.real)
        phases.append((math.degrees(abs(lead)), frequency))
        delays += (
            [(lead % (2 * math.pi) / frequency, frequency)] if 0 < frequency < math.inf else []
        )
    if not vanishes:
        with silence(True):
            if hinf_norm(asymptotic_transfer(L)).value >= 1 - 1e-14:  # any delay starts a chain
                delays.append((0.0, math.inf))
    return [min(phases), min(delays)]


def _frequencies(found: Crossovers) -> Floats:
    return frozen([frequency for frequency, _ in found.unit if frequency < math.inf])


def _peaks(T: SystemMatrix, peak_of: Callable[[SystemMatrix, float], Any]) -> tuple[Any, Any]:
    """Those of S and S - 1/2, which are T - 1 and T - 1/2 but for the sign."""
    where, values = np.zeros((len(T.where) + 1, 4), np.uint32), np.zeros((len(T.where) + 1, 2))
    where[0, ROW] = where[0, COLUMN] = T.n
    where[1:], values[0, CONSTANT], values[1:] = T.where, -1.0, T.values
    sensitivity = peak_of(less := SystemMatrix(where, values, *T[2:]), _TOLERANCE)
    values[0, CONSTANT] = -0.5
    return sensitivity, peak_of(less, _TOLERANCE)


def _full_peaks(T: SystemMatrix) -> tuple[Sequence[Peak], Doubts]:
    (sensitivity, first), (centred, second) = _peaks(T, peak_gain)
    return (sensitivity, centred), first + second


def _strong_peaks(loop: Loop) -> tuple[Sequence[Peak], Doubts]:
    peaks: Sequence[Peak] = _peaks(loop.T, modal_peak) if loop.modal else ()
    doubts: Doubts = ()
    if not (peaks and all(peaks)):
        peaks, doubts = _full_peaks(standard_matrix(loop.closed, "yu") if loop.modal else loop.T)
    if not (far := independent_asymptote(loop.closed, "yu")):
        return peaks, doubts
    limits, more = _full_peaks(standard_matrix(far, "yu"))
    return [
        Peak(limit.value, math.inf) if limit.value > peak.value * (1 + _TOLERANCE) else peak
        for peak, limit in zip(peaks, limits, strict=True)
    ], doubts + more


def margins(L: Any, *, at: int | None = None) -> Margins:
    """Compute the stability margins of the open loop `L` under negative unit feedback.

    Bounds show that no crossover is missed, however narrow a resonance is.

    Parameters
    ----------
    L : System
        Plant times controller. It may be unstable, and hold integrators and any delays.
    at : int, optional
        For a square `L`, the loop to break. The others stay closed.

    Returns
    -------
    Margins

    Warns
    -----
    UnconfirmedWarning
        If a crossover or a higher peak could not be excluded.

    Notes
    -----
    A gain that only touches 1 is a crossover too. A phase crossover at a gain below 1e-12 of the
    peak is taken for rounding. For an unstable loop, higher gains are tried until it has 40 more
    unstable roots than states, and neutral chains are followed over factors from 1e-12 to 1e12. A
    warning says if that may be too few, or if the crossovers never end.

    Examples
    --------
    >>> import tdsfast as tds
    >>> found = tds.margins(tds.tf([2], [1, -1], delay=0.2))
    >>> round(found.gain[0], 6), round(found.gain[1], 6), round(found.phase, 4)
    (0.5, 3.614827, 40.1522)
    """
    L = _one_loop(L, at)
    try:
        closed = feedback(L)
    except IllPosedError as error:
        raise ValueError(f"L cannot be closed. {error}") from None
    with reusing_modes():
        stable, loop = judge_stability(closed), new_loop(L, closed)
        found, doubts = (_stable_margins if stable else _unstable_margins)(loop)
    warn_of(misfit(closed, "yu", loop.T, _TOLERANCE) + doubts)
    return found


def _unstable_margins(loop: Loop) -> tuple[Margins, Doubts]:
    nearest, doubts = nearest_stable_range(loop.L)
    gain, frequencies = zip(*with_lower_end(loop, nearest), strict=True)
    found = crossovers(loop, None, True)
    figures = gain, 0.0, 0.0, math.inf, 0.0, _frequencies(found), frequencies
    return Margins(False, *figures), doubts + found.doubts


def _stable_margins(loop: Loop) -> tuple[Margins, Doubts]:
    vanishes = is_strictly_proper(L := loop.L, "yu")
    (low, high), doubts = (WHOLE, ()) if vanishes else range_at_infinity(L, 1.0)
    found = crossovers(loop, (low.factor, high.factor), True)
    for limit in found.limits:
        low, high = (max(low, limit), high) if limit.factor < 1 else (low, min(high, limit))
    (phase, phase_at), (delay, delay_at) = _phase_and_delay(L, found, vanishes)
    (low, high), ((S, centred), more) = with_lower_end(loop, (low, high)), _strong_peaks(loop)
    fields = {"stable": True, "gain": (low.factor, high.factor), "phase": phase, "delay": delay}
    fields |= {"sensitivity": S.value, "disk": 1 / centred.value if centred.value else math.inf}
    fields |= {"crossovers": _frequencies(found), "gain_frequencies": (low[1], high[1])}
    fields |= {"phase_frequency": phase_at, "delay_frequency": delay_at}
    fields |= {"sensitivity_frequency": S.frequency, "disk_frequency": centred.frequency}
    return new_record(Margins, fields), doubts + found.doubts + more
