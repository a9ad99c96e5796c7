"""Plots of responses in time."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import require_any_system
from ..model.records import PeriodicSystem
from ..model.sparse.record import AnySystem, SparseSystem, ports
from ..simulation.periodic import frame_of
from ..simulation.ports import port_names, ports_of
from ..simulation.time_response import Response, step_response
from .axes import axes_or_new, line_style, literal, panels, show_legend, signal_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response(
    result: Response, *, signals: str | None = None, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw the outputs or the states of a response against time.

    Parameters
    ----------
    result : Response
        From `simulate` or `step_response`.
    signals : {'outputs', 'states'}, optional
        By default the outputs, or the states if there are no outputs.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` tells several responses on one plot apart.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> result = tds.simulate(tds.system(-1.0, 1.0), range(11), history=1.0)
    >>> tds.plot.response(result).get_ylabel()
    'state'
    """
    if not isinstance(result, Response):
        raise TypeError(
            f"result must be a Response, not {type(result).__name__}: make one with "
            "tdsfast.simulate or tdsfast.step_response, or give a system to plot.step."
        )
    if signals is None:
        signals = "outputs" if result.outputs.size else "states"
    if not isinstance(signals, str) or signals not in ("outputs", "states"):
        raise ValueError(f"signals must be 'outputs' or 'states', not {signals!r}.")
    values, noun = getattr(result, signals), signals[:-1]
    if not values.size:
        raise ValueError(f"result has no {signals} to draw.")
    ax, label = axes_or_new(ax), style.pop("label", None)
    names = result.output_names if signals == "outputs" else ()
    for i, column in enumerate(values.T):
        own = literal(names[i]) if names else f"{noun} {i}" if values.shape[1] > 1 else None
        ax.plot(result.t, column, label=", ".join(str(x) for x in (label, own) if x), **style)
    ax.set(xlabel="time", ylabel=noun, xmargin=0)
    ax.grid(True, alpha=0.3)
    show_legend(ax)
    return ax


def step(
    sys: AnySystem | PeriodicSystem,
    t: ArrayLike | None = None,
    *,
    channel: str | None = None,
    ax: Any = None,
    **style: Any,
) -> "Axes":
    """Draw the response of each output to a unit step in each input.

    A new figure is a grid, with a column for each input and a row for each output, up to eight of
    either.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        A system with an input and an output.
    t, channel
        As for `tdsfast.step_response`. By default each input gets its own times.
    ax : matplotlib.axes.Axes or a grid of them, optional
        The axes that an earlier call gave, to draw over its whole grid; or a grid of your own; or
        one for all curves. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` gives the system one entry in the legend.

    Returns
    -------
    matplotlib.axes.Axes
        In a grid, those of the first input and output.

    Examples
    --------
    >>> import tdsfast as tds
    >>> lag = tds.tf([1], [5, 1], delay=2)
    >>> len(tds.plot.step(tds.append(lag, lag)).figure.axes)
    4
    """
    sys = sys if isinstance(sys, PeriodicSystem) else require_any_system(sys)
    signals = ports(sys) if isinstance(sys, SparseSystem) else frame_of(sys)
    sizes = getattr(signals, "D" + (name := ports_of(signals, channel))).shape[1:]
    if 0 in sizes:
        raise ValueError(
            "sys needs an input and an output. To draw its states, use tdsfast.simulate and "
            "plot.response."
        )
    names = [port_names(signals, name, side) for side in ("output", "input")]
    outputs, inputs = map(signal_names, names, sizes, ("output", "input"))
    results = [step_response(sys, t, input=j, channel=channel) for j in range(len(inputs))]
    cells, colour = panels(ax, len(outputs), len(inputs), 1)[:, 0], dict[str, Any]()
    apart, several = cells.size > 1, sizes != (1, 1) or any(names)
    for i, j in np.ndindex(sizes):
        label = f"{inputs[j]} to {outputs[i]}" if several and not apart else None
        own = line_style(style, label=label) | colour
        (line,) = cells[i * apart, j * apart].plot(results[j].t, results[j].outputs[:, i], **own)
        colour = {"color": line.get_color(), "label": None} if apart or "label" in style else {}
    for (i, j), each in np.ndenumerate(cells):
        each.set(xlabel="time" * (i == len(cells) - 1), xmargin=0)
        each.grid(True, alpha=0.3)
        if not (j or each.get_ylabel()):  # an earlier system may have had names
            each.set_ylabel(f"to {outputs[i]}" if apart else "output")
        if apart and not (i or each.get_title()):
            each.set_title(f"from {inputs[j]}", size="medium")
    show_legend(cells[0, 0], fontsize="small")
    return cells[0, 0]
