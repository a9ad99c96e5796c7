"""The axes that a plot draws on."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEGEND_ENTRIES = 10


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
