"""Plots of characteristic roots."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..diagnostics import TooManyRootsError
from ..kernels.arrays import Complexes
from ..model.distributed import longest_window
from ..model.lowering import lower
from ..model.records import System
from ..model.sparse.record import SparseSystem
from ..stability.characteristic_roots import Spectrum, count_roots, spectrum
from ..stability.difference.gamma import chain_abscissa, reduce
from ..stability.leading_roots import rightmost_roots
from ..stability.roots.discretisation import discretised_roots
from ..stability.verdict import strong_spectral_abscissa
from .axes import axes_or_new, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH, _TOO_MANY = 20, 400  # roots in the default region
_MOST_ANNOTATIONS = 50


def _is_crowded(sys: System, r: float) -> bool:
    try:
        return count_roots(sys, r) > _TOO_MANY + len(sys.E)
    except TooManyRootsError:
        return True


def _default_region(sys: System, chain: float) -> Any:
    """A half-plane with some tens of roots, or a rectangle if a chain of roots comes first."""
    H, L, h, order = lower(sys)[:4]
    right = strong_spectral_abscissa(sys)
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
    return right - width - 2 * unit, right + 0.25 * unit, -height, height


def _points(x: Any) -> Complexes:
    try:
        points = np.atleast_1d(np.asarray(x, complex))
    except (TypeError, ValueError):
        raise TypeError(
            f"x must be a System, a Spectrum or an array of roots, not {type(x).__name__}."
        ) from None
    if points.size not in (0, max(points.shape)) or not np.isfinite(points).all():
        raise ValueError("x must be a 1-D array of finite roots.")
    return points.ravel()


def roots(x: Any, region: Any = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw characteristic roots in the complex plane, with the imaginary axis.

    A multiple root has its multiplicity beside it. For a system whose difference equation has
    roots, a dashed line marks C_D, unless that lies far to the left of the roots.

    Parameters
    ----------
    x : System, SparseSystem, Spectrum or array_like
        A system, or roots that are already computed.
    region : float or (re_min, re_max, im_min, im_max), optional
        Where to look for the roots of a system. By default a half-plane with some tens of roots,
        or a rectangle around the start of a vertical chain.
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
    chain = -math.inf
    if isinstance(x, System):
        lowered = lower(x)
        chain = chain_abscissa(reduce(lowered.H, lowered.h))[0]
        x = spectrum(x, _default_region(x, chain) if region is None else region)
    elif isinstance(x, SparseSystem):
        x = rightmost_roots(x, _ENOUGH) if region is None else spectrum(x, region)
    elif region is not None:
        raise ValueError("region is only for a System: these roots are already computed.")
    if isinstance(x, Spectrum):
        points, counts = x.roots, x.multiplicities
    else:
        points, counts = np.unique(_points(x), return_counts=True)

    ax = axes_or_new(ax)
    style = line_style(style, marker="x", linestyle="none")
    colour = ax.plot(points.real, points.imag, **style)[0].get_color()
    multiple = {point: count for point, count in zip(points, counts, strict=True) if count > 1}
    for point, count in list(multiple.items())[:_MOST_ANNOTATIONS]:
        place = (point.real, point.imag)
        ax.annotate(str(count), place, (4, 4), textcoords="offset points", color=colour, size=8)
    ax.axvline(0, color="black", linewidth=0.8, zorder=1)
    if chain > -math.inf and chain >= points.real.min(initial=0) - 3 * np.ptp(
        np.r_[points.real, 0]
    ):
        label = f"$C_D$ = {chain:.4g}"
        ax.axvline(chain, color=colour, linestyle="--", linewidth=0.8, zorder=1, label=label)
    ax.set(xlabel="Re $s$", ylabel="Im $s$")
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax
