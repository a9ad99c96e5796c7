"""One confirmed run of a system, which can be read at any time.

Exponential steps serve a retarded system whose delays act on few signals. Galerkin steps serve all
others, very small ones, and any whose exponential runs do not agree. They need a step for each kink
in rough samples, and each change of their length costs the cube of the states.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import Doubts
from ..kernels.arrays import Floats
from ..model.checks import real_scalar
from ..model.distributed import as_point_delays
from ..model.lowering import lower
from ..model.modal import reusing_modes
from ..model.records import PeriodicSystem, System, has_identity
from ..model.signals.piecewise import Readout, Signal, read
from ..response.channel import channel_terms
from .core import core_of
from .equations import equations
from .exponential import Task, confirmed_run
from .growth import Growth, growth_of
from .integrate import integrate
from .periodic import periodic_run
from .schur import in_schur_basis
from .signals import read_history, read_inputs, with_modes

TOLERANCES = 1e-11, 1e-1
MAX_STATES = 500
_APART = 1e-10  # relative: breaks that are closer count as one
_UNREAD = 1e-6  # a tolerance for states that only serve to confirm the outputs
NO_SIGNALS = slice(0)
FEWEST_STATES = 3  # for exponential steps, which take longer to set up
_FEW_PIECES, _FEW_PAIRS = 64, 6  # of inputs and history; of the channels' entries


class Solution(NamedTuple):
    """A run, which shows some of its signals at any time."""

    values: Floats  # the states and then the outputs, at the times that were asked for
    end: float
    readout: Readout  # of those that it shows
    kept: Signal  # the states, or the channels
    inputs: Signal
    error: float  # relative: the tolerance, or more if that was missed
    doubts: Doubts = ()

    def at(self, times: Floats) -> Floats:
        return read(self.readout, self.kept, self.inputs, times)

    def breaks(self) -> Floats:
        """The times between which each signal is one polynomial."""
        own = np.add.outer(self.readout.hC, self.kept.mesh).ravel()
        fed = np.sort(np.append(np.add.outer(self.readout.hD, self.inputs.mesh), (0.0, self.end)))
        # An input may jump, so its break stays where another is close.
        clear = fed.searchsorted(own * (1 - _APART)) == fed.searchsorted(own * (1 + _APART))
        times = np.unique(np.append(own[clear], fed).clip(0.0, self.end))
        return times[np.diff(times, append=np.inf) > _APART * times]


def checked_tolerance(value: Any) -> float:
    if not TOLERANCES[0] <= (tolerance := real_scalar(value, "tolerance")) <= TOLERANCES[1]:
        raise ValueError(f"tolerance must be from 1e-11 to 0.1, not {tolerance:g}.")
    return tolerance


def solve(
    sys: System | PeriodicSystem,
    channel: str,
    times: Floats,
    inputs: Any,
    history: Any,
    tolerance: Any,
    shown: slice = NO_SIGNALS,
    settling: bool = False,
) -> Solution:
    """Do the work of `simulate`. The result shows these outputs; without any, these states.

    With `settling` the system is known to be stable, and the states are not read.
    """
    tolerance = checked_tolerance(tolerance)
    if isinstance(sys, PeriodicSystem):
        values, signal, error, doubts = periodic_run(
            sys, channel, times, inputs, history, tolerance
        )
        picks, n = np.eye(values.shape[1]), sys.lft.sizes[0]
        picks = (picks[n:] if len(picks) > n else picks)[shown]
        readout = Readout(picks[None], np.zeros(1), np.zeros((0, len(picks), 0)), np.zeros(0))
        return Solution(values, float(times[-1]), readout, signal, signal, error, doubts)
    plain = as_point_delays(sys)
    terms = channel_terms(plain, channel)
    n, (_, outputs, width) = len(sys.E), terms.D.shape
    if len(plain.E) > MAX_STATES:
        cause = "" if plain is sys else " with those that stand for its distributed delays"
        remedy = "" if plain is sys else " Use a kernel with fewer corners and poles."
        raise ValueError(
            f"sys has {len(plain.E)} states{cause}, but simulate takes at most "
            f"{MAX_STATES}.{remedy}"
        )
    end, retarded = float(times[-1]), has_identity(plain) and not plain.H.any()
    form = None if retarded else lower(plain)
    signal = read_inputs(inputs, times, width, tolerance)
    memory = max([0.0, *plain.hA.tolist(), *plain.hH.tolist(), *terms.hC.tolist()])
    past, now = read_history(history, memory, n, tolerance)
    if plain is not sys:
        past, now = with_modes(sys, past, now)
    with reusing_modes(), np.errstate(all="ignore"):
        suited = retarded and plain is sys and n and end and (outputs or shown == NO_SIGNALS)
        basis = None
        if better := in_schur_basis(plain, terms, form, end, tolerance):
            sys = better[0] if plain is sys else sys  # whose roots are easier to find too
            (plain, terms, basis), form = better, form and lower(better[0])
        growth = Growth() if settling else growth_of(sys, form, end)
        # The other scheme costs the square of the states, and a step for each echo of a kink.
        rough = len(signal.series) + len(past.series) > _FEW_PIECES
        most = math.inf if rough else n * n / 2 + _FEW_PAIRS if n >= FEWEST_STATES else -1
        core = core_of(plain, terms, signal, shown, most) if suited and most > 0 else None
        task = Task(past, now, times, tolerance, growth.longest_step, _UNREAD * settling)
        if core and (run := confirmed_run(plain, core, task, basis)):
            return Solution(run.values, end, run.shown, run.signal, signal, tolerance)
    (B, hB, C, hC, D, hD), to_state = terms, basis.right[:n] if basis else np.eye(n, len(now))
    if basis:
        past, now = Signal(past.mesh, basis.left @ past.series), basis.left @ now
    eq = equations(form or lower(plain), B, hB, signal, past, now, growth.longest_step)
    # The states are read out like outputs, so that both are held to the tolerance.
    all_C = np.zeros((len(C) + 1, n + outputs, len(now)))
    all_D = np.zeros((len(D), n + outputs, width))
    all_C[0, :n], all_C[1:, n:], all_D[:, n:] = to_state, C, D
    readout = Readout(all_C @ eq.to_state, np.append(0.0, hC), all_D, hD)
    with np.errstate(over="ignore", invalid="ignore"):
        values, states, error, doubts = integrate(eq, growth, readout, times, tolerance)
    rows = (np.arange(n, n + outputs) if outputs else np.arange(n))[shown]
    readout = readout._replace(C=readout.C[:, rows], D=readout.D[:, rows])
    return Solution(values, end, readout, states, signal, error, doubts)
