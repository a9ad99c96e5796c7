"""The intervals of one parameter on which a system is stable."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import Floats
from ..model.modal import reuses_modes
from .family import rising_grids
from .field import GOOD, Field, FieldSample, warn_if_void
from .nodes import Request, nodes_for
from .pits import OFF_END
from .pool import Log, WorkerPool, pool_for
from .roughness import measure, warn_of_jumps
from .segment import Change, Limits, changes_along

_WIDEST = 1 / 64  # of the axis: the grid is made at least this fine
_MANY_DECADES = 3  # with fewer, the first cell spans little more than one
_BESIDE_ZERO = 1e-6  # of an end
_ON_LEVEL = 1e-6  # of the next node's abscissa: an end with less is on the boundary
_LIMITS = Limits(precision=1e-10, bends=12, calls=20_000)  # some 300 lobes in each cell


def _with_decades(grid: Floats) -> Floats:
    """Add a value for each decade between two values that are many decades apart.

    Beside 0 the decades have no end, and one value on each side resolves six more.
    """
    parts = [grid]
    for low, high in itertools.pairwise(grid.tolist()):
        if low > 0 or high < 0:
            decades = abs(math.log10(abs(high)) - math.log10(abs(low)))
            if decades > _MANY_DECADES:
                parts.append(np.geomspace(low, high, round(decades) + 1))
        else:
            parts.append(_BESIDE_ZERO * np.array([end for end in (low, high) if end]))
    return np.unique(np.concatenate(parts))


def _with_ends_searched(
    field: Field, pool: WorkerPool, nodes: list[FieldSample]
) -> list[FieldSample]:
    """Add nodes beside an end that is on the boundary, since an interval may begin there."""
    requests = [
        Request(
            end.place + share * (inner.place - end.place),
            complex(abs(inner.place - end.place) * share),
        )
        for end, inner in (nodes[:2], nodes[:-3:-1])
        for share in OFF_END
        if not field.quantity and abs(end.value) < _ON_LEVEL * inner.value
    ]
    more = {node.place.real: node for node in nodes_for(field, pool, requests) + nodes}
    return [more[place] for place in sorted(more)]


def _scan(field: Field, log: Log, ends: tuple[FieldSample, FieldSample]) -> list[Change]:
    return changes_along(field, log, *ends, _LIMITS)


def _from_end(end: FieldSample, cell: float, changes: list[Change]) -> list[Change]:
    """Add a good end of the axis, unless it is good at one value only, as a PI with ki = 0 is."""
    if end.side != GOOD:
        return changes
    for sample, _, _, jumps, beyond in changes[:1]:
        unresolved = abs(sample.place - end.place) <= 10 * _LIMITS.precision * cell
        if unresolved or (jumps and beyond == end.place):
            return changes[1:]
    return [Change(end, GOOD, GOOD), *changes]


@reuses_modes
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

    The parameter may be a gain, or a delay that occurs in many places. Two values are enough for
    the axis: the steps follow from how fast the roots move.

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
        A number may also equal a level that is not 0.
    n_jobs, progress
        As in `stability_map`. The result does not depend on them.

    Returns
    -------
    ndarray
        Shape ``(k, 2)``: the rising ends, cut at the ends of the axis.

    Raises
    ------
    ValueError
        If `build` or `quantity` is random.

    Warns
    -----
    UnconfirmedWarning
        If the quantity was not confirmed at some point, the model jumps at the end of an
        interval, or the search has spent its budget.
    HiddenModeWarning
        Once, if systems are unstable only in modes that cancel out of their transfer functions.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.stable_intervals(lambda k: tds.system(-k, 1), {"k": [0.1, 3]}).round(7).tolist()
    [[0.1, 1.5707963]]
    """
    ((name, grid),) = rising_grids(axes, 1).items()
    field = Field(build, {name: _with_decades(grid)}, quantity, level, _WIDEST)
    places = np.array(field.grids[0], complex)
    gaps = np.diff(places.real, prepend=0.0, append=1.0)
    sizes = np.maximum(gaps[:-1], gaps[1:]).astype(complex)
    with pool_for(n_jobs, progress) as pool:
        measure(field, pool)
        nodes = nodes_for(field, pool, list(map(Request, places.tolist(), sizes.tolist())))
        nodes = _with_ends_searched(field, pool, nodes)
        found = pool.map(functools.partial(_scan, field), list(itertools.pairwise(nodes)))
        field.look_for_hidden_modes(nodes)
    pool.log.report("intervals may be missing or cut short")
    warn_if_void(nodes)
    changes = [each for part in found for each in part if GOOD in (each.before, each.after)]
    changes = _from_end(nodes[0], gaps[1], changes)
    ends = [change.sample for change in _from_end(nodes[-1], gaps[-2], changes[::-1])][::-1]
    warn_of_jumps(field, ends, "an interval is only cut short")
    return np.reshape([field.point(sample.place)[name] for sample in ends], (-1, 2))
