"""The spectral abscissa, its strong form, and the verdict on stability."""

import math
from collections.abc import Callable

import numpy as np

from ..diagnostics import warn
from ..kernels.abscissa import EXPANDED, INVERTED, strong_abscissa
from ..kernels.jit import Complexes
from ..kernels.node import DONE, UNSUITED
from ..kernels.partition import Block
from ..model.checks import require_system
from ..model.records import System
from .arnoldi import FEWEST_STATES, rightmost_guesses
from .forms import NO_GUESSES, blocks_of
from .neutral import block_edge, edge_by_sign
from .rightmost import BETTER_MODEL, Edge

_SIGN_FROM = 12  # states: a smaller system's whole abscissa costs less than the way through Python


def right_edge(sys: System, *, strong: bool = True, guesses: Complexes = NO_GUESSES) -> Edge:
    """The rightmost root or chain, without any warning; `guesses` only make it faster."""
    if len(sys.E) >= FEWEST_STATES and not np.isfinite(guesses).any():
        guesses = rightmost_guesses(blocks_of(sys))
    status, root, error = strong_abscissa(sys.E, sys.H, sys.hH, sys.A, sys.hA, guesses, EXPANDED)
    if status == UNSUITED:
        status, root, error = strong_abscissa(
            sys.E, sys.H, sys.hH, sys.A, sys.hA, guesses, INVERTED
        )
    if status == DONE and (strong or root.imag < math.inf):
        return Edge(root, error)
    return _joined(sys, lambda block: block_edge(sys, block, strong))


def _deciding_edge(sys: System) -> Edge:
    """An edge with the sign of the strong abscissa."""
    if len(sys.E) < _SIGN_FROM:
        terms = sys.E, sys.H, sys.hH, sys.A, sys.hA
        status, root, error = strong_abscissa(*terms, NO_GUESSES, EXPANDED)
        if status == DONE:
            return Edge(root, error)
    return _joined(sys, lambda block: edge_by_sign(sys, block))


def _joined(sys: System, edge_of: Callable[[Block], Edge]) -> Edge:
    edges = [Edge(complex(-math.inf))]
    for block in blocks_of(sys):
        (root, error, trouble), unit = edge_of(block), block.unit
        edges.append(Edge(complex(root.real * unit, root.imag * unit), error * unit, trouble))
    best = max(edges, key=lambda edge: edge.root.real)
    for edge in edges:
        if edge.trouble and not edge.root.real + edge.error < best.root.real:
            return Edge(best.root, max(best.error, edge.error), edge.trouble)
    return best


def report(edge: Edge) -> float:
    """Give the abscissa, with a warning if it is not confirmed."""
    if edge.trouble:
        doubt = (
            "is only a lower bound" if edge.error == math.inf else f"may be off by {edge.error:.1e}"
        )
        warn(
            f"The abscissa {edge.root.real:.10g} {doubt}: {edge.trouble}. Check it with spectrum() "
            f"in a rectangle, or use {BETTER_MODEL}."
        )
    return edge.root.real


def spectral_abscissa(sys: System) -> float:
    """Compute the supremum of the real parts of the roots, for the exact delays.

    For a neutral system it can jump when the delays change slightly, and no root need attain it.
    Use `strong_spectral_abscissa` to judge stability.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.

    Returns
    -------
    float
        The abscissa; ``-inf`` without roots, and exactly 0 if rounding cannot tell it from 0.

    Warns
    -----
    UnconfirmedWarning
        If the root count does not confirm the value.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.spectral_abscissa(tds.system(-1.0, 1.0)), 8)  # x' = -x(t - 1)
    -0.31813151
    """
    return report(right_edge(require_system(sys), strong=False))


def strong_spectral_abscissa(sys: System) -> float:
    """Compute the abscissa that arbitrarily small changes of the delays can reach.

    It is the larger of `spectral_abscissa` and `difference_abscissa`.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.

    Returns
    -------
    float
        The abscissa; ``-inf`` without roots, and exactly 0 if rounding cannot tell it from 0.

    Warns
    -----
    UnconfirmedWarning
        If the root count does not confirm the value.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system([0.25, -1 / 3], [0, 1], H=[-0.75, 0.5], hH=[1, 2])
    >>> round(tds.spectral_abscissa(sys), 6), round(tds.strong_spectral_abscissa(sys), 6)
    (-0.170118, 0.1616)
    """
    return report(right_edge(require_system(sys)))


def is_stable(sys: System) -> bool:
    """Tell whether the system is strongly stable. A root on the imaginary axis is not stable.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.

    Returns
    -------
    bool
        Whether `strong_spectral_abscissa` is negative.

    Warns
    -----
    UnconfirmedWarning
        If the sign of the abscissa is in doubt.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.is_stable(tds.system(-1.0, 1.5)), tds.is_stable(tds.system(-1.0, 1.6))
    (True, False)
    """
    edge = _deciding_edge(require_system(sys))
    value = edge.root.real
    if -edge.error < value < 0 or (value == 0 and edge.trouble):
        report(
            edge._replace(
                trouble=edge.trouble or "rounding can move a multiple root across the axis"
            )
        )
    elif edge.trouble and 0 < value < edge.error < math.inf:
        report(edge)
    return value < 0
