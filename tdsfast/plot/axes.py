"""The axes that a plot draws on."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.lft import labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEGEND_ENTRIES = 10
_MOST_PANELS = 8  # inputs or outputs of a grid: more would be too small to read
_GRID = "grid of signals"  # the label of its axes, by which a later plot finds them all


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Give `ax`, or the axes of a new figure if it is None."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a matplotlib Axes or None, not {type(ax).__name__}.")
    return ax


def literal(name: str) -> str:
    """Matplotlib takes text between dollars for a formula, and hides a label that starts with _."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def line_style(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The caller's keywords over the defaults, whichever of their aliases they use."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(style, Line2D)


def show_legend(ax: "Axes", **options: Any) -> None:
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_LEGEND_ENTRIES:
        ax.legend(**options)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, not {type(value).__name__}.")
    return value


def frequency_unit(hertz: Any) -> tuple[float, str]:
    """The radians per unit of time in one unit of the axis, and its name."""
    return (2 * math.pi, "Hz") if flag(hertz, "hertz") else (1.0, "rad per unit of time")


def panels(ax: Any, outputs: int, inputs: int, layers: int) -> Any:
    """The axes for each (output, layer, input); of shape (1, layers, 1) if all signals share them.

    `ax` is None, a whole grid, or axes for each layer. Those of a grid made here stand for it.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        rows, columns = (outputs, inputs) if max(outputs, inputs) <= _MOST_PANELS else (1, 1)
        least = plt.rcParams["figure.figsize"]
        size = np.maximum(least, (1 + 2.4 * columns, 0.8 + (0.6 + 1.1 * layers) * rows))
        figure = plt.figure(figsize=size.tolist(), layout="constrained")
        grid = figure.subplots(rows * layers, columns, sharex="col", sharey="row", squeeze=False)
        for each in grid.flat:
            each.set_label(_GRID)
        return grid.reshape(rows, layers, columns)
    given = np.array(ax if isinstance(ax, list | tuple | np.ndarray) else [ax], object).ravel()
    whole = outputs * layers * inputs
    if len(given) not in (layers, whole) or any(each is None for each in given):
        one = (
            "two matplotlib Axes, for the gain and the phase" if layers > 1 else "a matplotlib Axes"
        )
        grid_size = f", or a grid of {outputs * layers} x {inputs}" * (whole > layers)
        raise TypeError(f"ax must be {one}{grid_size}, or None.")
    checked: list[Any] = list(map(axes_or_new, given))
    first = checked[0]
    if len(given) == layers and first.get_label() == _GRID:
        own = [each for each in first.figure.axes if each.get_label() == _GRID]
        if own[0] is first and first.get_gridspec().get_geometry() == (outputs * layers, inputs):
            given = np.array(own, object)
    return given.reshape((outputs, layers, inputs) if len(given) == whole else (1, layers, 1))


def signal_names(names: Sequence[str], count: int, noun: str) -> list[str]:
    return [literal(name) for name in labels(names)] or [f"{noun} {k}" for k in range(count)]
