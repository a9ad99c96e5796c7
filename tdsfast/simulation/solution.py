"""One confirmed run of a system, which can be read at any time."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..model.checks import real_scalar
from ..model.distributed import as_point_delays
from ..model.lowering import lower
from ..model.records import System, sizes
from ..response.channel import channel_name, channel_terms
from .equations import Equations, equations
from .growth import growth_of
from .integrate import Readout, integrate, read
from .piecewise import Signal
from .signals import read_history, read_inputs, with_modes

TOLERANCES = 1e-11, 1e-1
MAX_STATES = 500


class Solution(NamedTuple):
    """Its signals are the states, then the outputs."""

    values: Floats  # at the times that were asked for
    end: float
    equations: Equations
    readout: Readout
    states: Signal
    error: float  # relative: the tolerance, or more if that was missed

    def at(self, times: Floats) -> Floats:
        return read(self.equations, self.readout, self.states, times)

    def breaks(self) -> Floats:
        """The times between which each signal is one polynomial."""
        own = np.add.outer(self.readout.hC, self.states.mesh).ravel()
        fed = np.add.outer(self.readout.hD, self.equations.problem.inputs[0]).ravel()
        times = np.unique(np.concatenate([own, fed, [0.0, self.end]]).clip(0.0, self.end))
        return times[np.diff(times, append=np.inf) > 1e-10 * times]


def ports_of(sys: System, channel: Any) -> str:
    """Like `channel_name`, but by default the input or the output may be missing."""
    size = sizes(sys)
    if channel is not None or (size["w"] and size["z"]) or (size["u"] and size["y"]):
        return channel_name(sys, channel)
    return ("z" if size["z"] else "y") + ("w" if size["w"] else "u")


def checked_tolerance(value: Any) -> float:
    if not TOLERANCES[0] <= (tolerance := real_scalar(value, "tolerance")) <= TOLERANCES[1]:
        raise ValueError(f"tolerance must be from 1e-11 to 0.1, not {tolerance:g}.")
    return tolerance


def solve(
    sys: System, channel: str, times: Floats, inputs: Any, history: Any, tolerance: Any
) -> Solution:
    """Do the work of `simulate`."""
    plain, tolerance = as_point_delays(sys), checked_tolerance(tolerance)
    B, hB, C, hC, D, hD = channel_terms(plain, channel)
    n, (_, outputs, width) = len(sys.E), D.shape
    if len(plain.E) > MAX_STATES:
        cause = "" if plain is sys else " with those that stand for its distributed delays"
        remedy = "" if plain is sys else " Use a kernel with fewer corners and poles."
        raise ValueError(
            f"sys has {len(plain.E)} states{cause}, but simulate takes at most "
            f"{MAX_STATES}.{remedy}"
        )
    form = lower(plain)
    signal = read_inputs(inputs, times, width, tolerance)
    past, now = read_history(history, float(max([form.h[-1], *hC])), n, tolerance)
    if plain is not sys:
        past, now = with_modes(sys, past, now)
    growth = growth_of(sys, form, float(times[-1]))
    eq = equations(form, B, hB, signal, past, now, growth.longest_step)
    # The states are read out like outputs, so that both are held to the tolerance.
    all_C = np.zeros((len(C) + 1, n + outputs, len(now)))
    all_D = np.zeros((len(D), n + outputs, width))
    all_C[0, :n], all_C[1:, n:], all_D[:, n:] = np.eye(n, len(now)), C, D
    readout = Readout(all_C @ eq.to_state, np.append(0.0, hC), all_D, hD)
    with np.errstate(over="ignore", invalid="ignore"):
        values, states, error = integrate(eq, growth, readout, times, tolerance)
    return Solution(values, float(times[-1]), eq, readout, states, error)
