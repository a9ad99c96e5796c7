"""Plots of stability boundaries, root loci and branches of equilibria."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import integer
from ..study.boundary import Boundary
from ..study.branch import Branch
from ..study.locus import Locus
from .axes import axes_or_new, line_style, literal, show_legend
from .maps import is_logarithmic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = np.full((1, 2), np.nan)


def boundary(
    result: Boundary, *, shade: bool | None = None, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw a stability boundary, alone with its stable side shaded, or over a map.

    Parameters
    ----------
    result : Boundary
        From `tdsfast.stability_boundary`.
    shade : bool, optional
        Whether to shade the stable side. By default it is, unless `ax` holds a map.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` tells several boundaries apart.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> found = tds.stability_boundary(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 2]})
    >>> tds.plot.boundary(found).get_xlabel()
    'k'
    """
    from matplotlib.collections import QuadMesh
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    if not isinstance(result, Boundary):
        raise TypeError(
            f"result must be a Boundary, not {type(result).__name__}: make one with "
            "tdsfast.stability_boundary."
        )
    if not (shade is None or isinstance(shade, bool)):
        raise TypeError(f"shade must be True, False or None, not {type(shade).__name__}.")
    ax = axes_or_new(ax)
    over_map = any(isinstance(item, QuadMesh) for item in ax.collections)
    for drawn in ax.collections if over_map else ():
        if drawn.get_gid() == "boundary":  # the map's own, which is only as fine as its grid
            drawn.set_visible(False)
    points = np.vstack([_GAP[:0], *(part for curve in result.curves for part in (curve, _GAP))])
    (line,) = ax.plot(
        *points[:-1].T, **line_style(style, **({"color": "black"} if over_map else {}))
    )
    if result._outlines and (not over_map if shade is None else shade):
        closed = (Path(np.vstack([part, part[:1]]), closed=True) for part in result._outlines)
        whole = Path.make_compound_path(*closed)
        ax.add_artist(
            PathPatch(whole, facecolor=line.get_color(), alpha=0.2, linewidth=0, snap=False)
        )
    for (name, grid), side in zip(result.axes.items(), "xy", strict=True) if not over_map else ():
        scale = "log" if is_logarithmic(grid) else "linear"
        ax.set(
            **{
                f"{side}label": literal(name),
                f"{side}scale": scale,
                f"{side}lim": (grid[0], grid[-1]),
            }
        )
    show_legend(ax)
    return ax


def root_locus(result: Locus, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw the paths of the roots, from a cross at the first value to a dot at the last.

    Parameters
    ----------
    result : Locus
        From `tdsfast.root_locus`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` tells several loci apart.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> locus = tds.root_locus(lambda k: tds.system(-k, 1), {"k": [0.2, 1, 2]}, -2)
    >>> tds.plot.root_locus(locus).get_xlabel()
    'Re $s$'
    """
    if not isinstance(result, Locus):
        raise TypeError(
            f"result must be a Locus, not {type(result).__name__}: make one with "
            "tdsfast.root_locus."
        )
    ax, paths, ((name, grid),) = axes_or_new(ax), result._paths, result.axes.items()
    joined = np.vstack([paths, np.full(paths.shape[1], np.nan)]).T.ravel()
    color = ax.plot(joined.real, joined.imag, **line_style(style))[0].get_color()
    for k, marker in ((0, "x"), (-1, "o")):
        label = None if "label" in style else f"{literal(name)} = {grid[k]:.4g}"
        ax.plot(paths[k].real, paths[k].imag, marker, color=color, markersize=5, label=label)
    ax.axvline(0, color="black", linewidth=0.8, zorder=1)
    ax.set(xlabel="Re $s$", ylabel="Im $s$")
    ax.grid(True, alpha=0.3)
    show_legend(ax, framealpha=1)
    return ax


def branch(result: Branch, *, state: int = 0, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw one state of a branch against the parameter: solid where stable, and else dashed.

    Hopf points are circles, folds are squares, and branch points are diamonds.

    Parameters
    ----------
    result : Branch
        From `tdsfast.follow_equilibrium`.
    state : int, optional
        The number of the state to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` tells several branches apart.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> found = tds.follow_equilibrium(lambda x, past, q: q - x * past, 1, 1, {"q": [1, -1]})
    >>> tds.plot.branch(found).get_xlabel()
    'q'
    """
    if not isinstance(result, Branch):
        raise TypeError(
            f"result must be a Branch, not {type(result).__name__}: make one with "
            "tdsfast.follow_equilibrium."
        )
    count = result.states.shape[1]
    state = integer(state, "state", minimum=-count, maximum=count - 1) % count
    ax, x, y = axes_or_new(ax), result.parameter, result.states[:, state]
    style, known = line_style(style), set(ax.get_legend_handles_labels()[1])
    name = style.pop("label", None)
    # Stability changes only at a point with a root on the axis, which counts as unstable.
    stable = (result.unstable[:-1] == 0) | (result.unstable[1:] == 0)
    for word, part, dashes in (("stable", stable, "-"), ("unstable", ~stable, "--")):
        if part.any():
            runs = np.flatnonzero(np.diff(part, prepend=False, append=False)).reshape(-1, 2)
            places = np.concatenate([[*range(first, last + 1), -1] for first, last in runs])[:-1]
            label: Any = word if name is None else f"{name}, {word}"
            own: Any = style | {"linestyle": dashes, "label": None if label in known else label}
            (line,) = ax.plot(*(np.where(places < 0, np.nan, v[places]) for v in (x, y)), **own)
            style["color"] = line.get_color()
    kinds = ("Hopf", result.hopf), ("fold", result.folds), ("branch point", result.branch_points)
    for (word, points), marker, face in zip(
        kinds, "osD", ("tab:red", "black", "white"), strict=True
    ):
        if at := [point.index for point in points]:
            label = None if word in known else word
            ax.plot(x[at], y[at], marker, color="black", mfc=face, markersize=5, label=label)
    ((parameter, grid),) = result.axes.items()
    if is_logarithmic(np.unique(grid)):
        ax.set_xscale("log")
    ax.set(xlabel=literal(parameter), ylabel="state" if count == 1 else f"state {state}")
    ax.grid(True, alpha=0.3)
    show_legend(ax)
    return ax
