"""Plots of stability maps."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.arrays import Floats
from ..model.checks import real_scalar
from ..sweep.maps import ABSCISSA_LABEL
from ..sweep.result import StabilityMap
from .axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12
_SHOWN = 98  # percent of each side's values that its colours span, so that outliers do not pale it


def is_logarithmic(grid: Floats) -> bool:
    if len(grid) < 4 or grid[0] <= 0 or grid[-1] < 20 * grid[0]:
        return False
    steps = np.diff(np.log(grid))
    return bool(steps.max() < 1.5 * steps.min())


def _edges(grid: Floats) -> Floats:
    """Cell boundaries midway between the points; the outer cells end at the outer points."""
    middles = np.sqrt(grid[:-1] * grid[1:]) if is_logarithmic(grid) else (grid[:-1] + grid[1:]) / 2
    return np.concatenate([grid[:1], middles, grid[-1:]])


def _reach(distances: Floats) -> float:
    """How far the colours of one side extend from the centre; 0 if that side is empty."""
    distances = distances[np.isfinite(distances) & (distances > 0)]
    return float(np.percentile(distances, _SHOWN, method="higher")) if len(distances) else 0.0


def _colours(verdicts: bool) -> Any:
    """Blue to red without the white between, so that the smallest value still shows its sign."""
    from matplotlib import colormaps, colors

    places = [0.15, 0.85] if verdicts else np.r_[np.linspace(1, 0.6, 128), np.linspace(0.4, 0, 128)]
    return colors.ListedColormap(colormaps["RdBu"](places))


def _count_style(most: int) -> dict[str, Any]:
    """Blue for 0, and a darker red for each further whole number."""
    from matplotlib import colormaps, colors

    steps = min(most, 255)
    shades = colors.ListedColormap(colormaps["RdBu"]([0.85, *np.linspace(0.38, 0.02, steps)]))
    edges = np.append(-0.5, np.linspace(0, most, steps + 1).round() + 0.5)
    return {"cmap": shades, "norm": colors.BoundaryNorm(edges, steps + 1)}


def _draw_curve(
    ax: "Axes", x: Floats, values: Floats, level: float, good: Any, style: dict[str, Any]
) -> None:
    if len(x) == 1:
        style.setdefault("marker", "o")
    (line,) = ax.plot(x, values, **style)
    ax.axhline(level, color="black", linewidth=0.8)
    shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.15, "linewidth": 0}
    ax.fill_between(x, values, level, where=good, interpolate=True, **shade)
    ax.set_xmargin(0)
    ax.grid(True, alpha=0.3)


def _draw_plane(
    ax: "Axes", x: Floats, y: Floats, values: Floats, level: float, style: dict[str, Any]
) -> Any:
    """Draw the colours and the boundary, and give the colour bar."""
    from matplotlib.colors import TwoSlopeNorm

    below, above = _reach(level - values), _reach(values - level)
    spare = below or above or abs(level) or 1.0
    low, high = level - (below or spare), level + (above or spare)
    finite = values[np.isfinite(values)]
    # Matplotlib would leave an infinite value blank, like NaN.
    least, most = finite.min(initial=low), finite.max(initial=high)
    shown = np.nan_to_num(values.T, nan=np.nan, neginf=least, posinf=most)
    if not {"norm", "vmin", "vmax"} & style.keys():
        style["norm"] = TwoSlopeNorm(level, low, high)
    style.setdefault("rasterized", True)
    mesh: Any = ax.pcolormesh(_edges(x), _edges(y), shown, **style)
    if (values < level).any() and (values >= level).any():
        line = ax.contour(x, y, shown, [level], colors="black", linewidths=1.0, linestyles="solid")
        line.set_gid("boundary")
    ax.set_facecolor("0.75")
    beyond = (values < mesh.norm.vmin).any() + 2 * (values > mesh.norm.vmax).any()
    bar = ax.figure.colorbar(mesh, ax=ax, extend=("neither", "min", "max", "both")[beyond])
    if isinstance(mesh.norm, TwoSlopeNorm):
        bar.set_ticks(_ticks(mesh.norm.vmin, mesh.norm.vcenter, mesh.norm.vmax))
    return bar


def _ticks(low: Any, level: float, high: Any) -> list[float]:
    """Round values on each side of the centre, since the two sides have different scales."""
    from matplotlib.ticker import MaxNLocator

    ticks = [level]
    for end in (low, high):
        values = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*sorted((level, end)))
        ticks += [tick for tick in values if 0.1 < (tick - level) / (end - level) <= 1]
    return sorted(ticks)


def stability_map(
    result: StabilityMap, *, level: float | None = None, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw a map over two parameters in colour, or over one as a curve.

    The first parameter runs across. Values below `level` are blue and values above it red, with
    a black boundary between them; NaN is grey. Parameters with only one value are left out.

    Parameters
    ----------
    result : StabilityMap
        From `tdsfast.stability_map`.
    level : float, optional
        The value at the boundary, by default 0. Without it, a quantity that is true or false is
        blue where it is true, and a count is blue where it is 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.pcolormesh``, or to ``Axes.plot`` for a curve.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> result = tds.stability_map(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 1, 2]})
    >>> tds.plot.stability_map(result).get_ylabel()
    'h'
    """
    if not isinstance(result, StabilityMap):
        raise TypeError(
            f"result must be a StabilityMap, not {type(result).__name__}: make one with "
            "tdsfast.stability_map."
        )
    distinct = {name: np.unique(grid, return_index=True) for name, grid in result.axes.items()}
    names = [name for name, (grid, _) in distinct.items() if len(grid) > 1] or list(distinct)[:1]
    if len(names) > 2:
        raise ValueError(
            f"result varies {len(names)} parameters, and a plot shows one or two: make a map in "
            "which the others have one value each."
        )
    grids = [distinct[name][0].astype(float) for name in names]
    values = result.values[np.ix_(*(order for _, order in distinct.values()))]
    values = values.reshape([len(grid) for grid in grids])
    label = result._label.removeprefix("quantity ")
    known = values[~np.isnan(values)]
    whole = label != ABSCISSA_LABEL and bool(((known >= 0) & (known < 2**31)).all())
    whole = whole and level is None and bool((known == known.round()).all())
    verdicts = whole and known.max(initial=0) <= 1 and result._kind != "count"
    level = 0.5 * whole if level is None else real_scalar(level, "level")
    ax = axes_or_new(ax)
    for name, grid, side in zip(names, grids, "xy", strict=False):
        ax.set(**{f"{side}label": name})
        if is_logarithmic(grid):
            ax.set(**{f"{side}scale": "log"})
    if len(names) == 1:
        _draw_curve(ax, grids[0], values, level, (values < level) != verdicts, style)
        ax.set_ylabel(label)
    else:
        most, counts = int(known.max(initial=1)) if whole else 0, whole and not verdicts
        if counts and not {"cmap", "norm", "vmin", "vmax"} & style.keys():
            style |= _count_style(most)
        style.setdefault("cmap", _colours(verdicts))
        bar = _draw_plane(ax, grids[0], grids[1], values, level, style)
        bar.set_label(label)
        if verdicts:
            bar.set_ticks([0.25, 0.75], labels=["false", "true"])
        elif counts:
            bar.set_ticks(range(0, most + 1, -(-most // _MOST_TICKS)))
            bar.minorticks_off()
    return ax
