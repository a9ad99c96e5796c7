"""Plots of characteristic roots."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..diagnostics import TooManyRootsError
from ..kernels.arrays import Complexes
from ..model.checks import real_vector
from ..model.distributed import longest_window
from ..model.lowering import lower
from ..model.records import System
from ..model.sparse.record import SparseSystem, whole_of
from ..stability.characteristic_roots import Spectrum, count_roots, spectrum
from ..stability.difference.gamma import chain_abscissa, reduce
from ..stability.fallbacks import find_rightmost
from ..stability.leading_roots import rightmost_roots
from ..stability.roots.discretisation import discretised_roots
from ..stability.verdict import strong_spectral_abscissa
from .axes import axes_or_new, frequency_unit, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH, _TOO_MANY = 20, 400  # roots in the default region
_SQUEEZED = 0.04  # of the view: roots that lie within this of its right edge form a column
_OVERLAPPING = 0.02  # of the view: so close, their markers overlap
_FEWEST_IN_BLOB = 3
_TALLEST = 30  # times its usual height: a rectangle of some 1,000 roots
_MOST_ANNOTATIONS = 50


def _is_crowded(sys: System, r: float) -> bool:
    try:
        return count_roots(sys, r) > _TOO_MANY + len(sys.E)
    except TooManyRootsError:
        return True


def _default_region(sys: System, chain: float) -> Any:
    """A half-plane with some tens of roots, or a rectangle if a chain of roots comes first."""
    H, L, h, order = lower(sys)[:4]
    right, first = strong_spectral_abscissa(sys), find_rightmost(sys).root
    if right == -math.inf:
        return 0.0
    if len(h) == 1 and not len(sys.distributed):
        poles = discretised_roots(H, L, h, order, 0)
        return poles.real.min() - (abs(poles).max() or 1.0)
    unit = 1 / (h[-1] + longest_window(sys))
    width, height = 0.25 * unit, 30 * math.pi * unit
    while right - width > chain + 0.1 * unit:
        if _is_crowded(sys, right - width):
            # A stiff system has a wall of roots. The lowest part of it is enough.
            break
        found = spectrum(sys, right - width).roots
        height = max(height, 1.2 * abs(found.imag).max(initial=0.0))
        # Roots that only a negligible delay adds would squeeze the others into a point.
        negligible = len(found) >= order.sum() and abs(found).max(initial=0.0) < 0.01 * unit
        if len(found) >= _ENOUGH or width > 30 * unit or (negligible and chain == -math.inf):
            return right - width
        width = min(2 * width, width + max(0.5 * unit, 0.1 * width))
    # The rightmost root must be in view, however high it is.
    top = abs(first.imag) * 1.2 if abs(first.imag) < math.inf else 0.0
    band = (
        (-max(height, top), max(height, top))
        if top < _TALLEST * height
        else (first.imag - height, first.imag + height)
    )
    return right - width - 2 * unit, right + 0.25 * unit, *band


def points_of(x: Any, kinds: str = "a System, a Spectrum or an array of roots") -> Complexes:
    try:
        return real_vector(x, "x", real=False).astype(complex)
    except TypeError:
        raise TypeError(f"x must be {kinds}, not this {type(x).__name__}.") from None


def _leading(points: Complexes) -> Complexes:
    """The roots on the right, without far ones that would squeeze them into a blob."""
    while len(points):
        depths = max(points.real.max(), 0.0) - points.real
        near = points[depths <= _SQUEEZED * depths.max()]
        if not _FEWEST_IN_BLOB <= len(near) < len(points):
            break
        gaps = np.diff(np.sort(near.imag))
        if 2 * len(near) < len(points) and np.median(gaps) > _OVERLAPPING * np.ptp(points.imag):
            break
        points = near
    return points


def roots(
    x: Any, region: Any = None, *, hertz: bool = False, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw characteristic roots in the complex plane, with the imaginary axis.

    A multiple root has its multiplicity beside it. For a system whose difference equation has
    roots, a dashed line marks C_D, unless that lies far to the left of the roots.

    Parameters
    ----------
    x : System, SparseSystem, Spectrum or array_like
        A system, or roots that are already computed.
    region : float or (re_min, re_max, im_min, im_max), optional
        Where to look for the roots of a system. By default a half-plane with some tens of roots,
        or a rectangle around the start of a vertical chain. If far roots would squeeze the
        rightmost ones together, the view then leaves them out, and a note says how many.
    hertz : bool, optional
        Draw the imaginary parts in hertz, for a model in seconds.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    **style
        Passed to ``Axes.plot``. A ``label`` tells several sets of roots apart.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tdsfast as tds
    >>> ax = tds.plot.roots(tds.system([-1, -2], [0, 1]), -2)
    >>> len(ax.lines[0].get_xdata())
    6
    """
    chain, (per, _) = -math.inf, frequency_unit(hertz)
    whole = whole_of(x)
    chosen = region is None and isinstance(whole, System | SparseSystem)
    if isinstance(whole, System):
        lowered = lower(whole)
        chain = chain_abscissa(reduce(lowered.H, lowered.h))[0]
        x = spectrum(x, _default_region(whole, chain) if region is None else region)
    elif isinstance(whole, SparseSystem):
        x = rightmost_roots(x, _ENOUGH) if region is None else spectrum(x, region)
    elif region is not None:
        raise ValueError("region is only for a System: these roots are already computed.")
    if isinstance(x, Spectrum):
        points, counts = x.roots, x.multiplicities
    else:
        points, counts = np.unique(points_of(x), return_counts=True)

    ax = axes_or_new(ax)
    style = line_style(style, marker="x", linestyle="none")
    points, view = np.asarray(points.real + 1j * points.imag / per, complex), ax.dataLim.frozen()
    colour = ax.plot(points.real, points.imag, **style)[0].get_color()
    if len(shown := _leading(points) if chosen else points) < len(points):
        ax.dataLim.set(view)
        ax.update_datalim(np.column_stack([shown.real, shown.imag]))
        note = f"{counts[points.real < shown.real.min()].sum()} more roots further left"
        place = 0.02, 0.02 + 0.05 * sum(text.get_gid() == "note" for text in ax.texts)
        ax.text(*place, note, transform=ax.transAxes, color=colour, size="small", gid="note")
    multiple = {point: count for point, count in zip(points, counts, strict=True) if count > 1}
    for point, count in list(multiple.items())[:_MOST_ANNOTATIONS]:
        spot = point.real, point.imag
        ax.annotate(str(count), spot, (4, 4), textcoords="offset points", color=colour, size=8)
    ax.axvline(0, color="black", linewidth=0.8, zorder=1)
    if chain > -math.inf and chain >= shown.real.min(initial=0) - 3 * np.ptp(np.r_[shown.real, 0]):
        label = f"$C_D$ = {chain:.4g}"
        ax.axvline(chain, color=colour, linestyle="--", linewidth=0.8, zorder=1, label=label)
    ax.set(xlabel="Re $s$", ylabel="Im $s / 2 \\pi$ (Hz)" if hertz else "Im $s$")
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax
