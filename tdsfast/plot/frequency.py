"""Plots of the frequency response."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..kernels.rounding import EPS
from ..model.checks import real_vector, require_system
from ..model.evaluation import response
from ..model.forms import as_block
from ..model.records import System
from ..response import frequency
from ..response.channel import channel_name, select_channel
from ..response.curve import default_grid, trace
from ..response.norm import hinf_norm
from .axes import axes_or_new, frequency_unit, line_style, panels, show_legend, signal_names
from .loop_view import (
    add_arcs,
    beside_axis_roots,
    checked_margins,
    mark_bode,
    mark_nyquist,
    near_view,
    plot_gain,
    pole_places,
    readable_band,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUGH, _LOST = 1e-8, 1e-2  # relative errors of a response that spoil its group delay, and itself
_MOST_STATES = 300  # with more, the matrix inverses that tell the error would take too long
_THIN: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}


def _frequencies(omega: ArrayLike) -> Floats:
    """The positive ones of `omega`, rising: a logarithmic axis has no place for 0."""
    values = np.unique(real_vector(omega, "omega"))
    if not len(values) or values[0] < 0 or values[-1] == 0:
        raise ValueError("omega must hold a positive frequency, and no negative one.")
    return values[values > 0]


def _clear_grid(sys: System, channel: str | None, peak: float = 0.0) -> tuple[Floats, float]:
    """The default frequencies, and the one below which rounding shows in the response.

    It does beside poles or zeros at 0, which it scatters, and then fades quickly with frequency.
    """
    grid, name = default_grid(sys, channel, peak), channel_name(sys, channel)

    def error(omega: float) -> float:
        values, _, changes = abs(response(sys, [name], 1.0371j * omega))
        return float(EPS * np.divide(changes, values, where=values != 0, out=0 * values).max())

    floor, here = 0.0, error(omega := grid[0] / 100) if len(sys.E) <= _MOST_STATES else 0.0
    while not here < _ROUGH and (omega := 10 * omega) < grid[-1] * 1e8:
        before, here = here, error(omega)
        if before < _LOST and here > before / 5:
            break
        floor = omega if here < _LOST else floor
    return grid[grid >= floor] if 100 * floor < grid[-1] else floor * np.logspace(0, 4, 241), floor


def _with_run_up(grid: Floats, omega: Floats, floor: float) -> Floats:
    """`omega` within a grid that starts low enough to count the turns of the phase from 0."""
    start = min(max(min(grid[0], omega[0]) / 100, floor), omega[0])
    decades = np.log10(omega[-1] / start)
    run_up = np.geomspace(start, omega[-1], int(30 * decades) + 2)[:-1]
    return np.unique(np.concatenate([run_up, grid[grid < omega[-1]], omega]))


def sigma(
    sys: System,
    omega: ArrayLike | None = None,
    *,
    channel: str | None = None,
    hertz: bool = False,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Plot the singular values of the frequency response, and mark the strong H-infinity norm.

    The norm is a dashed line, with a cross at its frequency if that is in view. A system that is
    not strongly stable gets neither.

    Parameters
    ----------
    sys : System
        A system with an input and an output.
    omega : array_like, optional
        The angular frequencies. By default they cover the poles, the delays and the peak.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".
    hertz : bool, optional
        Draw the frequencies in hertz, for a model in seconds. `omega` stays angular.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` gives the system one entry in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> ax = tds.plot.sigma(tds.system([-1, -0.9], [0, 2], Bw=1, Cz=1))
    >>> ax.get_xscale()
    'log'
    """
    points, (per, unit) = None if omega is None else _frequencies(omega), frequency_unit(hertz)
    norm, peak = hinf_norm(sys, channel=channel)
    if points is None:
        points = trace(sys, _clear_grid(sys, channel, peak)[0], channel)[0]
    values = frequency.sigma(sys, points, channel=channel)
    ax = axes_or_new(ax)
    beside = beside_axis_roots(points, points)
    color = plot_gain(ax, points / per, values[:, 0], beside, **line_style(style))
    for lower in values.T[1:]:
        plot_gain(ax, points / per, lower, beside, color=color, linewidth=0.8, alpha=0.6)
    if 0 < norm < np.inf:
        place = f"at {peak / per:.5g} Hz" if hertz else f"at $\\omega$ = {peak:.5g}"
        place = "as $\\omega \\to \\infty$" if peak == np.inf else place
        label = f"strong $H_\\infty$ norm {norm:.5g} {place}"
        if "label" in style:
            ax.lines[-values.shape[1]].set_label(f"{style['label']}: {label}")
        ax.axhline(norm, color=color, **_THIN, label=None if "label" in style else label)
        if points[0] <= peak <= points[-1]:
            ax.plot([peak / per], [norm], "x", color="tab:red")
    show_legend(ax, loc="lower left")
    scale = "log" if ((values > 0) & (values < np.inf)).any() else "linear"
    ax.set(xscale="log", yscale=scale, xlabel=f"Frequency ({unit})", ylabel="Singular values")
    ax.grid(True, alpha=0.3)
    return ax


def bode(
    sys: System,
    omega: ArrayLike | None = None,
    *,
    channel: str | None = None,
    margins: bool = False,
    hertz: bool = False,
    ax: Any = None,
    **style: Any,
) -> "tuple[Axes, Axes]":
    """Plot the gain in decibels and the phase in degrees.

    The phase is followed continuously from frequency 0, however coarse `omega` is. A new figure is
    a grid, with a column for each input and two rows for each output, up to eight of either.

    Parameters
    ----------
    sys : System
        A system with an input and an output. It need not be stable.
    omega : array_like, optional
        The angular frequencies. By default they cover the poles and the crossovers, and end once
        dead time has turned the phase well past those.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".
    margins : bool, optional
        Take `sys` as an open loop, and show its gain and phase margins.
    hertz : bool, optional
        Draw the frequencies in hertz, for a model in seconds. `omega` stays angular.
    ax : pair or grid of matplotlib.axes.Axes, optional
        The pair that an earlier call gave, to draw over its whole grid; or a grid of your own; or
        one pair for all curves. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` gives the system one entry in the legend.

    Returns
    -------
    tuple of matplotlib.axes.Axes
        The axes of the gain and of the phase; in a grid, those of the first input and output.

    Warns
    -----
    UnconfirmedWarning
        If the response has too many ripples for the turns of the phase to be counted.

    Examples
    --------
    >>> import tdsfast as tds
    >>> gain, phase = tds.plot.bode(tds.system(-1, Bu=1, hBu=10, Cy=1), [0.1, 1, 10])
    >>> phase.lines[0].get_ydata().round().tolist()
    [-63.0, -618.0, -5814.0]
    """
    sys, (per, unit) = require_system(sys), frequency_unit(hertz)
    (grid, floor), found = _clear_grid(sys, channel), checked_margins(sys, channel, margins)
    wanted = (
        readable_band(sys, channel, grid, floor, found) if omega is None else _frequencies(omega)
    )
    points, T, phase, resolved = trace(sys, _with_run_up(grid, wanted, floor), channel)
    if not resolved:
        warn(
            "The response has too many ripples to follow, so the phase may be off by whole turns "
            "at high frequencies. Pass an omega that ends lower."
        )
    shown = points >= wanted[0] if omega is None else np.searchsorted(points, wanted)
    block, beside = (
        as_block(sys, channel_name(sys, channel)),
        beside_axis_roots(points, points[shown]),
    )
    outputs = signal_names(block.output_names, block.Dyu.shape[1], "output")
    inputs = signal_names(block.input_names, block.Dyu.shape[2], "input")
    cells, x = panels(ax, len(outputs), len(inputs), 2), points[shown] / per
    apart, colour = cells.size > 2, dict[str, Any]()
    for entry, (i, j) in enumerate(np.ndindex(len(outputs), len(inputs))):
        upper, lower = cells[i * apart, :, j * apart]
        named = not apart and (T.shape[1] > 1 or block.input_names)
        own = line_style(style, label=f"{inputs[j]} to {outputs[i]}" if named else None) | colour
        with np.errstate(divide="ignore"):
            decibels = 20 * np.log10(abs(T[shown, entry]))
        plain = {"color": plot_gain(upper, x, decibels, beside, True, **own), "label": None}
        lower.plot(x, np.degrees(phase[shown, entry]), **own | plain)
        colour = plain if apart or "label" in style else {}  # one system, one colour and one entry
    for i, j in np.ndindex(cells.shape[::2]):
        upper, lower = cells[i, :, j]
        mark_bode(upper, lower, found, per)
        for each, name in ((upper, "Gain (dB)"), (lower, "Phase (degrees)")):
            each.set_xscale("log")
            each.grid(True, alpha=0.3)
            if not (j or each.get_ylabel()):  # an earlier system may have had names
                each.set_ylabel(f"to {outputs[i]}\n" * apart + name)
        if apart and not (i or upper.get_title()):
            upper.set_title(f"from {inputs[j]}", size="medium")
        if i == len(cells) - 1:
            lower.set_xlabel(f"Frequency ({unit})")
    show_legend(cells[0, 0, 0], fontsize="small")
    return cells[0, 0, 0], cells[0, 1, 0]


def nyquist(
    sys: System,
    omega: ArrayLike | None = None,
    *,
    channel: str | None = None,
    margins: bool = False,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Plot the frequency response in the complex plane, with the point -1 marked.

    Negative frequencies are dashed, and the unit circle is dotted. Where a pole on the axis sends
    the curve far out, the view stays near the origin, and a dotted arc stands for the way round.

    Parameters
    ----------
    sys : System
        A system with one input and one output. It need not be stable.
    omega : array_like, optional
        The angular frequencies. By default they cover the poles and resolve each turn.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".
    margins : bool, optional
        Show the gain and phase margins and the circle of the sensitivity peak, in a view near -1.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` gives the system one entry in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.plot.nyquist(tds.system(-1, Bu=2, hBu=1, Cy=1)).get_xlabel()
    'Real part'
    """
    _, outputs, inputs = select_channel(sys := require_system(sys), channel).D.shape
    if (outputs, inputs) != (1, 1):
        raise ValueError(
            f"sys has {inputs} input(s) and {outputs} output(s), but a Nyquist plot needs one of "
            "each: pick them, as in sys[0, 0], or use plot.sigma."
        )
    found = checked_margins(sys, channel, margins)
    if omega is None:
        grid, floor = _clear_grid(sys, channel)
        grid = readable_band(sys, channel, grid, floor, found, turns=3.0)
        points, T, _, _ = trace(sys, _with_run_up(grid, grid, floor), channel, turn=0.1)
    else:
        points = _frequencies(omega)
        T = frequency.transfer(sys, 1j * points, channel=channel)
    finite = np.isfinite(T).ravel()
    points, whole = points[finite], T.ravel()[finite]
    sizes, breaks = abs(whole), pole_places(points, whole)
    integrating = omega is None and len(sizes) > 1 and sizes[0] > 1.05 * sizes[1] > 10
    curve = np.insert(whole, breaks, np.nan)  # the two sides of a pole are not joined
    ax = axes_or_new(ax)
    color = ax.plot(curve.real, curve.imag, **line_style(style))[0].get_color()
    ax.plot(curve.real, -curve.imag, color=color, **_THIN, alpha=0.4)
    ax.plot([-1], [0], "+", color="tab:red", markersize=10)
    reach, near = sizes.max(initial=0.0), near_view(whole, breaks, found)
    if zoomed := integrating or len(breaks) > 0 or (found is not None and reach > 3 * near):
        reach = near
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
        add_arcs(ax, points, whole, breaks, reach, color)
    mark_nyquist(ax, sys, channel, found, color)
    show_legend(ax, fontsize="small")
    in_view = abs(curve[1:]) < 0.7 * reach if zoomed else 1
    lengths = np.nan_to_num(abs(np.diff(curve))) * in_view
    if lengths.any():
        i = np.searchsorted(np.cumsum(lengths), 0.1 * min(lengths.sum(), 8 * reach))
        tail, head = [(z.real, z.imag) for z in curve[i : i + 2]]
        arrow = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", head, tail, arrowprops=arrow | {"mutation_scale": 15})
    ax.set(xlabel="Real part", ylabel="Imaginary part")
    ax.set_aspect("equal", "box" if zoomed else "datalim")
    ax.grid(True, alpha=0.3)
    return ax
