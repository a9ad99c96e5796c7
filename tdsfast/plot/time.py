"""Plots of responses in time."""

from typing import TYPE_CHECKING, Any

from ..simulation.time_response import Response
from .axes import axes_or_new, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _literal(name: str) -> str:
    """Matplotlib takes text between dollars for a formula, and hides a label that starts with _."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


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
            "tdsfast.simulate or tdsfast.step_response."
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
        own = _literal(names[i]) if names else f"{noun} {i}" if values.shape[1] > 1 else None
        ax.plot(result.t, column, label=", ".join(str(x) for x in (label, own) if x), **style)
    ax.set(xlabel="time", ylabel=noun, xmargin=0)
    ax.grid(True, alpha=0.3)
    show_legend(ax)
    return ax
