"""The multipliers of a periodic system, with the unit circle."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..diagnostics import silence
from ..model.records import PeriodicSystem
from ..stability import floquet
from .axes import axes_or_new, line_style, show_legend
from .spectrum import points_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 12  # multipliers by default, besides the unstable ones


def multipliers(
    x: Any, count: int | None = None, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw Floquet multipliers in the complex plane. Those outside the circle are unstable.

    Parameters
    ----------
    x : PeriodicSystem or array_like
        A system, or multipliers that are already computed.
    count : int, optional
        How many of a system's. By default the unstable ones, and up to 12 more.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` tells several sets apart.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> loop = tds.feedback(tds.tf([1], [1, 0], delay=1) * tds.sampled(0.9, 1))
    >>> tds.plot.multipliers(loop).lines[0].get_xdata().round(6).tolist()
    [0.5, 0.5]
    """
    if isinstance(x, PeriodicSystem):
        unstable = (
            floquet.count_exponents(x, (0.0, np.inf, -np.inf, np.inf)) if count is None else 0
        )
        with silence(count is None):  # those that cannot be confirmed lie close to 0
            x = floquet.multipliers(x, unstable + _SHOWN if count is None else count)
    elif count is not None:
        raise ValueError("count is only for a PeriodicSystem: x holds values that are computed.")
    points, ax = points_of(x, "a PeriodicSystem or an array of multipliers"), axes_or_new(ax)
    ax.plot(points.real, points.imag, **line_style(style, marker="x", linestyle="none"))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color="black", linewidth=0.8, zorder=1)
    ax.set(xlabel=r"Re $\mu$", ylabel=r"Im $\mu$")
    ax.set_aspect("equal", adjustable="datalim")
    ax.grid(True, alpha=0.3)
    show_legend(ax)
    return ax
