"""Responses in time: `simulate`, `step_response` and their record."""

from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..model.checks import integer, real_scalar, real_vector, require_system
from ..model.lowering import lower
from ..model.memory import without_memory
from ..model.record import Record, new_record
from ..model.records import System, frozen, sizes
from ..response.channel import Channel, select_channel
from .equations import equations
from .growth import growth_of
from .integrate import Readout, integrate
from .signals import read_history, read_inputs, with_modes

TOLERANCES = 1e-11, 1e-1
MAX_STATES = 500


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

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.simulate(tds.system(-1.0, 1.0), [0, 1, 2], history=1.0)
    <Response: 3 times from 0 to 2, states: 1, outputs: 0>
    """

    t: Floats
    states: Floats
    outputs: Floats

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


def _channel(sys: System, channel: Any) -> Channel:
    """Like `select_channel`, but by default the input or the output may be missing."""
    size = sizes(sys)
    if channel is not None or (size["w"] and size["z"]) or (size["u"] and size["y"]):
        return select_channel(sys, channel)
    source, sink = "w" if size["w"] else "u", "z" if size["z"] else "y"
    fields = "B" + source, "C" + sink, "D" + sink + source
    return Channel(*[getattr(sys, h + field) for field in fields for h in ("", "h")])


def simulate(
    sys: System,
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
    sys : System
        A retarded, neutral or descriptor system, of up to 500 states.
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
        1e-11 to 0.1.

    Returns
    -------
    Response

    Warns
    -----
    UnconfirmedWarning
        If the tolerance could not be confirmed, or if the run overflowed or used up its budget of
        steps; the values after that are NaN. Also if a function has pulses so narrow that some
        may have been missed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system(-1.0, 1.0)  # x' = -x(t - 1)
    >>> tds.simulate(sys, [0, 0.5, 2], history=1.0).states.round(6).tolist()
    [[1.0], [0.5], [-0.5]]
    """
    plain = without_memory(require_system(sys))
    B, hB, C, hC, D, hD = _channel(plain, channel)
    times, n, (_, outputs, width) = _times(t), len(sys.E), D.shape
    tolerance = real_scalar(tolerance, "tolerance")
    if not TOLERANCES[0] <= tolerance <= TOLERANCES[1]:
        raise ValueError(f"tolerance must be from 1e-11 to 0.1, not {tolerance:g}.")
    if len(plain.E) > MAX_STATES:
        raise ValueError(f"sys has {len(plain.E)} states, but simulate takes at most {MAX_STATES}.")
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
        values = integrate(eq, growth, readout, times, tolerance)
    fields = {"t": times, "states": values[:, :n], "outputs": values[:, n:]}
    return new_record(Response, {name: frozen(array) for name, array in fields.items()})


def step_response(
    sys: System, t: Any, *, input: int = 0, channel: str | None = None, tolerance: float = 1e-6
) -> Response:
    """Compute the response, from rest, to a unit step in one input at time 0.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system with an input.
    t : array_like
        Rising times, none negative, at which to report. They do not set the step size.
    input : int, optional
        The index of the input that steps. The others stay zero.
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
    width = _channel(require_system(sys), channel).D.shape[2]
    if width == 0:
        raise ValueError(
            "sys has no input to step: give it Bu or Bw, or use simulate with history."
        )
    step = np.eye(width)[integer(input, "input", maximum=width - 1)]
    return simulate(sys, t, inputs=step, channel=channel, tolerance=tolerance)
