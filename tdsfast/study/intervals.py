"""The intervals of one parameter on which a system is stable."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import Floats
from .field import GOOD, Field, Sample, warn_if_void
from .model import Log, crew_for, rising_grids
from .segment import Change, changes_along

_WIDEST = 1 / 64  # of the axis: the grid is made at least this fine
_BENDS = 12


def _scan(field: Field, log: Log, ends: tuple[Sample, Sample]) -> list[Change]:
    return changes_along(field, log, *ends, ends[1].place - ends[0].place, _BENDS)


def stable_intervals(
    build: Callable[..., Any],
    axes: Mapping[str, ArrayLike],
    *,
    quantity: Callable[[Any], Any] | None = None,
    level: float = 0.0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Floats:
    """Find the intervals of one parameter on which a system is stable, or a quantity is low.

    The parameter may be a gain, or a delay that occurs in many places. Slopes lead to intervals
    between the points of the grid, but one that they give no sign of is missed.

    Parameters
    ----------
    build : callable
        ``build(**point)`` gives the System, or None where there is none.
    axes : dict
        One grid, which gives the range and says where to start looking.
    quantity : callable, optional
        A function of a system; by default `strong_spectral_abscissa`.
    level : float, optional
        The intervals are where a number is below this, a count is at most this, or a bool is True.
    n_jobs, progress
        As in `stability_map`. The result does not depend on them.

    Returns
    -------
    ndarray
        Shape ``(k, 2)``: the rising ends, cut at the ends of the axis.

    Warns
    -----
    UnconfirmedWarning
        If the quantity was not confirmed at some point.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.stable_intervals(lambda k: tds.system(-k, 1), {"k": [0.1, 3]}).round(7).tolist()
    [[0.1, 1.5707963]]
    """
    grids = rising_grids(axes, 1)
    field, ((name, grid),) = Field(build, grids, quantity, level), grids.items()
    places = np.array(field.places(grid, _WIDEST), complex)
    with crew_for(n_jobs, progress) as crew:
        nodes = crew.map(
            field.node, list(zip(places.tolist(), np.gradient(places).tolist(), strict=True))
        )
        found = crew.map(functools.partial(_scan, field), list(itertools.pairwise(nodes)))
    crew.log.report("intervals may be missing or cut short")
    warn_if_void(nodes)
    changes = [each for part in found for each in part if GOOD in (each.before, each.after)]
    ends = [nodes[0]] * (nodes[0].side == GOOD) + [change.sample for change in changes]
    ends += [nodes[-1]] * (nodes[-1].side == GOOD)
    return np.reshape([field.point(sample.place)[name] for sample in ends], (-1, 2))
