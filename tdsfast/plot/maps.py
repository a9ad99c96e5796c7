"""Plots of stability maps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import Floats
from ..model.checks import real_scalar
from ..sweep.maps import ABSCISSA_LABEL, read_grids
from ..sweep.result import StabilityMap
from .axes import axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12
_DECADES = 30  # a ratio of values from which a plain scale is logarithmic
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


def _range(values: Floats) -> tuple[float, float]:
    """The least and the largest finite value, but for outliers; NaN if there is none."""
    if not len(values := values[np.isfinite(values)]):
        return np.nan, np.nan
    low = np.percentile(values, 100 - _SHOWN, method="lower")
    high = np.percentile(values, _SHOWN, method="higher")
    if 2 * (high - low) > np.ptp(values) or low == high:  # there are none
        low, high = values.min(), values.max()
    return float(low), float(high)


def _scale(values: Floats, level: float | None) -> dict[str, Any]:
    """Blue below the level and red above, each over its own values. Without one, a plain scale."""
    from matplotlib import colormaps, colors

    if level is None and len(finite := values[np.isfinite(values)]):
        low, high = finite.min(), finite.max()
        norm = colors.LogNorm if 0 < _DECADES * low < high else colors.Normalize
        shades = colormaps["viridis"].with_extremes(over="firebrick", under="black")
        return {"cmap": shades, "norm": norm(low - (low == high) * abs(low), high)}
    (low, high), level = _range(values), level or 0.0
    if low < high and ((values < level).any() != (values >= level).any()):
        half = _colours(False).colors.reshape(2, -1, 4)[int(low >= level)]
        return {"cmap": colors.ListedColormap(half), "norm": colors.Normalize(low, high)}
    below, above = (
        level - _range(values[values < level])[0],
        _range(values[values > level])[1] - level,
    )
    below, above = np.nan_to_num([below, above]).tolist()
    spare = below or above or abs(level) or 1.0
    ends = level - (below or spare), level + (above or spare)
    return {"cmap": _colours(False), "norm": colors.TwoSlopeNorm(level, *ends)}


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
    ax: "Axes",
    x: Floats,
    values: Floats,
    level: float | None,
    verdicts: bool,
    style: dict[str, Any],
) -> None:
    if len(x) == 1:
        style.setdefault("marker", "o")
    (line,) = ax.plot(x, values, **style)
    if level is not None:
        ax.axhline(level, color="black", linewidth=0.8)
        shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.15, "linewidth": 0}
        good: Any = (values < level) != verdicts
        ax.fill_between(x, values, level, where=good, interpolate=True, **shade)
    ax.set_xmargin(0)
    ax.grid(True, alpha=0.3)


def _draw_plane(
    ax: "Axes", x: Floats, y: Floats, values: Floats, level: float | None, style: dict[str, Any]
) -> Any:
    """Draw the colours and the boundary, and give the colour bar."""
    from matplotlib.colors import BoundaryNorm, TwoSlopeNorm

    scale, finite = _scale(values, level), values[np.isfinite(values)]
    # Matplotlib would leave an infinite value blank, like NaN.
    least, most = finite.min(initial=scale["norm"].vmin), finite.max(initial=scale["norm"].vmax)
    step = (most - least) * (level is None)
    shown = np.nan_to_num(values.T, nan=np.nan, neginf=least - step, posinf=most + step)
    style.setdefault("cmap", scale["cmap"])
    if not {"norm", "vmin", "vmax"} & style.keys():
        style["norm"] = scale["norm"]
    style.setdefault("rasterized", True)
    mesh: Any = ax.pcolormesh(_edges(x), _edges(y), shown, **style)
    if level is not None and (values < level).any() and (values >= level).any():
        sides = shown.clip(0, 1) if isinstance(mesh.norm, BoundaryNorm) else shown  # of counts
        line = ax.contour(x, y, sides, [level], colors="black", linewidths=1.0, linestyles="solid")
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


def _read(result: Any, axes: Any) -> tuple[dict[str, Any], Floats, str, bool]:
    """The grids, the values, their name, and whether they are known to be counts."""
    if isinstance(result, StabilityMap):
        if axes is not None:
            raise TypeError("axes is only for an array: a StabilityMap has its own.")
        label = result._label.removeprefix("quantity ")
        return result.axes, result.values, label, result._kind == "count"
    try:
        values = np.asarray(result)
    except ValueError:  # its rows differ in length
        values = np.asarray(None)
    if axes is None or values.dtype.kind not in "biuf":
        raise TypeError(
            "result must be a StabilityMap, or an array of real numbers with its axes, not this "
            f"{type(result).__name__}. Of batch_roots, give unstable or rightmost.real."
        )
    grids = read_grids(axes)
    if values.shape != (shape := tuple(map(len, grids.values()))):
        raise ValueError(
            f"result has the shape {values.shape}, but axes has {shape}. values[i, j] belongs to "
            "value i of the first axis and value j of the second."
        )
    floats = np.where(np.ma.getmaskarray(result), np.nan, values)
    return dict(grids), floats, "value", values.dtype.kind in "iu"


def _nearest(grids: dict[str, Any], at: Any) -> dict[str, int]:
    """For each parameter of `at`, the place of its nearest value."""
    if not isinstance(at, Mapping):
        raise TypeError(f"at must be a dict of parameters and values, not {type(at).__name__}.")
    if unknown := [name for name in at if name not in grids]:
        raise ValueError(f"at names {unknown[0]!r}, but the parameters are {', '.join(grids)}.")
    return {k: int(abs(grids[k] - real_scalar(v, f"at[{k!r}]")).argmin()) for k, v in at.items()}


def stability_map(
    result: StabilityMap | ArrayLike,
    *,
    axes: Mapping[str, ArrayLike] | None = None,
    at: Mapping[str, float] | None = None,
    level: float | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw a map over two parameters in colour, or over one as a curve.

    The first parameter runs across. Values below `level` are blue and values above it red, with
    a black boundary between them; NaN is grey. Parameters with only one value are left out.

    Parameters
    ----------
    result : StabilityMap or array_like
        From `tdsfast.stability_map`; or values with one dimension for each of `axes`, as a batch
        gives them.
    axes : dict, optional
        For an array, the grid of each parameter.
    at : dict, optional
        Values of some parameters. The nearest slice is drawn, and the title says which that is.
    level : float, optional
        The value at the boundary, by default 0. Without it, a quantity that is true or false is
        blue where it is true, a count is blue where it is 0, and one that stays on one side of 0
        gets a plain scale, unless it is the abscissa.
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
    given, values, label, counted = _read(result, axes)
    fixed = _nearest(given, {} if at is None else at)
    orders = {
        name: [fixed[name]] if name in fixed else np.unique(grid, return_index=True)[1]
        for name, grid in given.items()
    }
    names = [name for name, order in orders.items() if len(order) > 1] or list(orders)[:1]
    if len(names) > 2:
        raise ValueError(
            f"result varies {len(names)} parameters, and a plot shows one or two. Choose a slice, "
            f"as with at={{{names[-1]!r}: {given[names[-1]][0]:g}}}."
        )
    grids = [given[name][orders[name]].astype(float) for name in names]
    # The whole map tells what kind of quantity it is, which a slice may not show.
    known = values[np.isfinite(values)]
    plain = label != ABSCISSA_LABEL and level is None
    whole = plain and bool(((known >= 0) & (known < 2**31) & (known == known.round())).all())
    verdicts = whole and known.max(initial=0) <= 1 and not (counted or np.isinf(values).any())
    level = 0.5 * whole if level is None else real_scalar(level, "level")
    if plain and not whole and len(known) and not (known.min() <= 0 <= known.max()):
        level = None
    values = values[np.ix_(*orders.values())].reshape([len(grid) for grid in grids])
    ax = axes_or_new(ax)
    if fixed:
        ax.set_title(", ".join(f"{literal(k)} = {given[k][i]:.6g}" for k, i in fixed.items()))
    for name, grid, side in zip(names, grids, "xy", strict=False):
        ax.set(**{f"{side}label": literal(name)})
        if is_logarithmic(grid):
            ax.set(**{f"{side}scale": "log"})
    if len(names) == 1:
        _draw_curve(ax, grids[0], values, level, verdicts, style)
        ax.set_ylabel(label)
    else:
        most, counts = int(known.max(initial=1)) if whole else 0, whole and not verdicts
        if counts and not {"cmap", "norm", "vmin", "vmax"} & style.keys():
            style |= _count_style(most)
        if verdicts:
            style.setdefault("cmap", _colours(True))
            if not {"norm", "vmin", "vmax"} & style.keys():
                style |= {"vmin": 0, "vmax": 1}
        bar = _draw_plane(ax, grids[0], grids[1], values, level, style)
        bar.set_label(label)
        if verdicts:
            bar.set_ticks([0.25, 0.75], labels=["false", "true"])
        elif counts:
            bar.set_ticks(range(0, most + 1, -(-most // _MOST_TICKS)))
            bar.minorticks_off()
    return ax
