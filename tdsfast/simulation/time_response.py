"""Responses in time: `simulate`, `step_response`, `impulse_response` and their record."""

from typing import Any

import numpy as np

from ..diagnostics import Doubts, TdsWarning, warn, warn_of
from ..kernels.arrays import Floats
from ..model.checks import real_vector, require_any_system, require_system
from ..model.forms import as_block, is_strictly_proper
from ..model.modal import reuses_modes
from ..model.record import Record, frozen, new_record
from ..model.records import PeriodicSystem, System
from ..model.sparse.record import (
    AnyModel,
    AnySystem,
    SparseSystem,
    ports,
    small_as_dense,
)
from .default_times import even_times, solve_at_default_times
from .impulses import impulse_system
from .periodic import frame_of
from .ports import port_index, port_names, ports_of
from .solution import checked_tolerance, solve


class Response(Record, maker="simulate"):
    """The result of `simulate` or `step_response`. Time is the first axis; arrays are read-only.

    Attributes
    ----------
    t : ndarray
        The times.
    states : ndarray
        Shape ``(len(t), states)``.
    outputs : ndarray
        Shape ``(len(t), outputs)``.
    output_names : tuple of str
        The name of each output, if `connect` gave them; else empty.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.simulate(tds.system(-1.0, 1.0), [0, 1, 2], history=1.0)
    <Response: 3 times from 0 to 2, states: 1, outputs: 0>
    """

    t: Floats
    states: Floats
    outputs: Floats
    output_names: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Response: {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}, "
            f"states: {self.states.shape[1]}, outputs: {self.outputs.shape[1]}>"
        )


def _times(t: Any) -> Floats:
    times = real_vector(t, "t").copy()
    if not len(times) or times[0] < 0 or (np.diff(times) < 0).any():
        raise ValueError(
            "t must hold at least one time, in rising order and none negative: the run starts at 0."
        )
    return times


def _response(
    times: Floats, values: Floats, doubts: Doubts, sys: AnySystem, channel: str
) -> Response:
    """What a public call gives, after its warnings."""
    warn_of(doubts)
    n, names = sys.E.shape[0], port_names(sys, channel, "output") if isinstance(sys, System) else ()
    fields = {"t": frozen(times), "states": frozen(values[:, :n]), "outputs": frozen(values[:, n:])}
    return new_record(Response, fields | {"output_names": names})


def _simplest(sys: Any) -> AnySystem | PeriodicSystem:
    """A small sparse system as a dense one, whose compiled steps are quicker."""
    return sys if isinstance(sys, PeriodicSystem) else small_as_dense(require_any_system(sys))


def _unit_input(sys: System, channel: str, index: Any) -> Floats:
    width = getattr(sys, "D" + channel).shape[2]
    if width == 0:
        raise ValueError(
            "sys has no input to step: give it Bu or Bw, or use simulate with history. A loop "
            "from closed_loop keeps only w and z, so give its plant Bw and Cz."
        )
    return np.eye(width)[port_index(sys, channel, "input", index)]


def simulate(
    sys: AnyModel,
    t: Any,
    *,
    inputs: Any = None,
    history: Any = None,
    channel: str | None = None,
    tolerance: float = 1e-6,
) -> Response:
    """Compute the states and outputs of a system that starts at time 0.

    At a jump, the value is the limit from the right.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        A system of up to 500 states, or a sparse one of any size. A digital controller starts at
        rest, and its states are not reported.
    t : array_like
        Rising times, none negative, at which to report. They do not set the step size.
    inputs : callable or array_like, optional
        A function of one time, which may jump; a constant number or vector; or samples on `t`, of
        shape ``(len(t), inputs)``, joined by straight lines. Inputs are zero before time 0, and by
        default after it too.
    history : callable, array_like or tuple, optional
        The state up to and at time 0: a function of one time, which may jump; a constant number or
        vector; or a tuple ``(times, values)``, joined by straight lines. The default is zero.
    channel : {'zw', 'yu', 'yw', 'zu'}, optional
        The output and the input. By default w to z where the system has it, else u to y.
    tolerance : float, optional
        The error allowed in each state and output, relative to its own largest magnitude, from
        1e-11 to 0.1. The states of a SparseSystem are held to the largest among them.

    Returns
    -------
    Response

    Warns
    -----
    UnconfirmedWarning
        If the tolerance could not be confirmed, or if the run overflowed or used up its budget of
        steps; the values after that are NaN. Also if a function has pulses so narrow that some
        may have been missed.

    Notes
    -----
    ``E x(t) + sum H[k] x(t - hH[k])`` never jumps, and algebraic variables follow their equations
    even at time 0. Times within a relative 2e-13 count as one, so ``0.1 + 0.2`` meets a jump at
    0.3.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system(-1.0, 1.0)  # x' = -x(t - 1)
    >>> tds.simulate(sys, [0, 0.5, 2], history=1.0).states.round(6).tolist()
    [[1.0], [0.5], [-0.5]]
    """
    if isinstance(sys := _simplest(sys), SparseSystem):
        from .sparse.solution import sparse_values  # on use, since SciPy's solvers load slowly

        name, times = ports_of(ports(sys), channel), _times(t)
        found = sparse_values(sys, name, times, inputs, history, checked_tolerance(tolerance))
        return _response(times, *found, sys, name)
    name, times = ports_of(frame := frame_of(sys), channel), _times(t)
    run = solve(sys, name, times, inputs, history, tolerance)
    return _response(times, run.values, run.doubts, frame, name)


@reuses_modes
def step_response(
    sys: AnyModel,
    t: Any = None,
    *,
    input: int | str = 0,
    channel: str | None = None,
    tolerance: float = 1e-6,
) -> Response:
    """Compute the response, from rest, to a unit step in one input at time 0.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        A system with an input.
    t : array_like, optional
        Rising times, none negative, at which to report. They do not set the step size. By default
        they run until the response has settled, or has clearly grown, and are denser where it
        is quick.
    input : int or str, optional
        The input that steps: its index, or its name from `connect`. The others stay zero.
    channel : {'zw', 'yu', 'yw', 'zu'}, optional
        The output and the input. By default w to z where the system has it, else u to y.
    tolerance : float, optional
        As in `simulate`.

    Returns
    -------
    Response

    Examples
    --------
    >>> import tdsfast as tds
    >>> plant = tds.system(-1.0, Bu=1.0, hBu=2.0, Cy=1.0)  # exp(-2 s) / (s + 1)
    >>> tds.step_response(plant, [1, 3]).outputs.round(5).tolist()
    [[0.0], [0.63212]]
    """
    if isinstance(sys := _simplest(sys), SparseSystem):
        from .sparse.solution import sparse_default_times

        step = _unit_input(ports(sys), name := ports_of(ports(sys), channel), input)
        t = sparse_default_times(sys, name, step) if t is None else t
    else:
        step = _unit_input(frame := frame_of(sys), name := ports_of(frame, channel), input)
        if t is None:
            even, outputs = even_times(sys, name, step), getattr(frame, "D" + name).shape[1]
            times, run = solve_at_default_times(sys, name, step, even, outputs, tolerance)
            return _response(times, run.values, run.doubts, frame, name)
    return simulate(sys, t, inputs=step, channel=channel, tolerance=tolerance)


@reuses_modes
def impulse_response(
    sys: System,
    t: Any = None,
    *,
    input: int | str = 0,
    channel: str | None = None,
    tolerance: float = 1e-6,
) -> Response:
    """Compute the response, from rest, to a unit impulse in one input at time 0.

    Where the impulse passes on without a lag, the response holds Dirac pulses. They are left out,
    with a warning, but all that they cause is included.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system with an input.
    t, input, channel, tolerance
        As in `step_response`.

    Returns
    -------
    Response

    Warns
    -----
    TdsWarning
        If Dirac pulses are left out of the outputs.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.impulse_response(tds.tf([1], [1, 1], delay=2), [1, 2, 3]).outputs.round(5).tolist()
    [[0.0], [1.0], [0.36788]]
    """
    name = ports_of(sys := require_system(sys), channel)
    step, block = _unit_input(sys, name, input), as_block(sys, name)
    times = even_times(sys, name, step, impulse=True) if t is None else _times(t)
    outputs = block.Dyu.shape[1]
    if outputs and not is_strictly_proper(block * step[:, None], "yu"):
        warn(
            "sys has feedthrough, so its impulse response holds Dirac pulses, which are left out. "
            "step_response shows them as jumps.",
            TdsWarning,
        )
    rates = impulse_system(sys, name, step, float(times[-1]), checked_tolerance(tolerance))
    if t is None:
        shown = outputs or len(sys.E)
        times, run = solve_at_default_times(rates, "yu", np.ones(1), times, shown, tolerance)
    else:
        run = solve(rates, "yu", times, 1.0, None, tolerance)
    return _response(times, run.values[:, len(rates.E) :], run.doubts, sys, name)
