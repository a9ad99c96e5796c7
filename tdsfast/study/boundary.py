"""The curves in a plane of two parameters at which stability is lost."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..model.checks import real_scalar
from ..model.modal import reuses_modes
from ..model.record import Record
from .cells import Arcs, Cell, Mesh, cells_of
from .family import rising_grids
from .field import GOOD, Field, FieldSample, along, refined, warn_if_void
from .pool import Log, WorkerPool, pool_for
from .roughness import measure, warn_of_jumps
from .segment import Change

# Of an axis: the grid is made at least this fine. Roots show more of a cell than other values do.
_WIDEST, _WIDEST_FOR_ROOTS = 1 / 16, 1 / 12
_WIDEST_IF_AFFINE = 1 / 8  # if so at the middle of each of those cells: there is no bump to find
_BUMPY = 0.1  # of the middles: if no more are off the plane, they lie on bumps and become nodes
_TOLERANCES = 1e-7, 0.1
_MOST_CELLS = 10**6
_BLURS = 3.0  # no tolerance is finer than so many times the noise in the boundary's place
_SAME_PLACE = 1e-11


class Boundary(Record):
    """The result of `stability_boundary`.

    Attributes
    ----------
    axes : dict
        The grid of each parameter.
    curves : list of ndarray
        Each of shape ``(k, 2)``, with columns in the order of `axes`. The stable side is on a
        curve's left. A closed curve ends on its first point.
    frequencies : list of ndarray
        At each point, the frequency of the root that crosses; inf for a neutral chain. For another
        quantity it is that of its `Peak`, or else NaN.

    Examples
    --------
    >>> import tdsfast as tds
    >>> axes = {"k": [1, 2], "h": [0.5, 2]}
    >>> tds.stability_boundary(lambda k, h: tds.system(-k, h), axes)
    <Boundary over k and h: 1 curve(s), ... points>
    """

    axes: dict[str, Floats]
    curves: list[Floats]
    frequencies: list[Floats]
    _outlines: list[Floats]  # closed polygons that fill the stable side

    def __repr__(self) -> str:
        size = f"{len(self.curves)} curve(s), {sum(map(len, self.curves))} points"
        return f"<Boundary over {' and '.join(self.axes)}: {size}>"


def _chained(arcs: Arcs) -> list[list[FieldSample]]:
    """Join arcs where one ends on the very sample that starts another."""
    following = {id(arc[0]): arc for arc in arcs}
    ends = {id(arc[-1]) for arc in arcs}
    curves = []
    for start, *_ in sorted(arcs, key=lambda arc: id(arc[0]) in ends):
        curve = [start]
        while arc := following.pop(id(curve[-1]), None):
            curve += arc[1:]
        moves = zip(curve[1:], curve, strict=False)
        kept = [start] + [b for b, a in moves if abs(b.place - a.place) > _SAME_PLACE]
        if len(kept) > 1:
            curves.append([*kept[:-1], curve[-1]])
    return curves


def _good_parts(cell: Cell, good: bool, changes: list[Change], arcs: Arcs) -> list[list[complex]]:
    """Polygons for the good side of a cell. Without changes, all of it is `good` or not."""
    corners, size = cell.corners, cell.size
    if not any(GOOD in (change.before, change.after) for change in changes):
        return [corners] if good else []

    def turn(place: complex) -> float:
        """From 0 to 4 round the border."""
        x, y = along(place - cell.low, 1 / size.real), along(place - cell.low, 1j / size.imag)
        return x + y if x >= y else 4 - x - y

    places = {id(change.sample): k for k, change in enumerate(changes)}
    leaving = {places[id(arc[0])]: arc for arc in arcs}
    waiting, parts = [k for k, change in enumerate(changes) if change.after == GOOD], []
    while waiting:
        k, part = waiting[0], list[complex]()
        while k in waiting:
            waiting.remove(k)
            first, k = changes[k].sample.place, (k + 1) % len(changes)
            start, stop = turn(first), turn(changes[k].sample.place)
            stop += 4 * (stop < start or (k == 0 and stop == start))
            part += [first, *(corners[j % 4] for j in range(8) if start < j < stop)]
            arc = leaving.get(k, [changes[k].sample])
            part += [sample.place for sample in arc]
            k = places[id(arc[-1])] if len(arc) > 1 else min(waiting, default=-1)
        parts.append(part)
    return parts


def _is_affine(field: Field, log: Log, place: complex) -> bool:
    return field.affine is not None and field.affine.holds(field.system(log, place), place)


def _first_cells(field: Field, grids: dict[str, Floats], pool: WorkerPool) -> list[Cell]:
    """The field's cells; or wider ones if the model is affine at their middles, which is cheap."""
    (xs, ys), coarse = field.grids, [refined(grid, _WIDEST_IF_AFFINE) for grid in grids.values()]
    if not field.affine or coarse == field.grids:
        return cells_of(xs, ys)
    middles = [cell.middle for cell in cells_of(xs, ys)]
    found = pool.map(functools.partial(_is_affine, field), middles)
    bumps = [place for place, affine in zip(middles, found, strict=True) if not affine]
    if not bumps:
        xs, ys = coarse
    elif len(bumps) <= _BUMPY * len(middles):
        xs, ys = sorted({*xs, *(z.real for z in bumps)}), sorted({*ys, *(z.imag for z in bumps)})
    return cells_of(xs, ys)


@reuses_modes
def stability_boundary(
    build: Callable[..., Any],
    axes: Mapping[str, ArrayLike],
    *,
    quantity: Callable[[Any], Any] | None = None,
    level: float = 0.0,
    tolerance: float = 1e-4,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Boundary:
    """Find the curves in a plane of two parameters at which stability is lost.

    Two values are enough for each axis: the size of the cells follows from how fast the roots move.

    Parameters
    ----------
    build : callable
        ``build(**point)`` gives the System, or None where there is none. A curve ends there.
    axes : dict
        Two grids, which give the ranges and say where to start looking.
    quantity : callable, optional
        A function of a system; by default `strong_spectral_abscissa`.
    level : float, optional
        The stable side is where a number is below this, a count is at most this, or a bool is True.
        A number may also equal a level that is not 0.
    tolerance : float, optional
        How far the curves and the true boundary may be apart, as a fraction of the ranges: from
        1e-7 to 0.1. The points themselves lie on the boundary to about 1e-10.
    n_jobs, progress
        As in `stability_map`. The result does not depend on them.

    Returns
    -------
    Boundary

    Raises
    ------
    ValueError
        If `build` or `quantity` is random.

    Warns
    -----
    UnconfirmedWarning
        If the quantity was not confirmed at some point, the tolerance was not reached, or the
        model jumps. A jump is no boundary, so the curves leave it out.
    HiddenModeWarning
        Once, if systems are unstable only in modes that cancel out of their transfer functions.

    Notes
    -----
    A tip that grows too thin to follow gets a warning. An island is looked for down to 1/128 of a
    cell, and a sliver to a millionth of the tolerance. A stable region at the bottom of a pit of
    the abscissa is found at any size. The budget is a million systems.

    Examples
    --------
    >>> import tdsfast as tds
    >>> found = tds.stability_boundary(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 2]})
    >>> set(found.curves[0].prod(axis=1).round(7).tolist())  # k h = pi / 2
    {1.5707963}
    """
    grids, tolerance = rising_grids(axes, 2), real_scalar(tolerance, "tolerance")
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise ValueError(f"tolerance must be from 1e-7 to 0.1, not {tolerance:g}.")
    field = Field(build, grids, quantity, level, _WIDEST_FOR_ROOTS if quantity is None else _WIDEST)
    xs, ys = field.grids
    if (len(xs) - 1) * (len(ys) - 1) > _MOST_CELLS:
        raise ValueError(f"axes make more than {_MOST_CELLS:,} cells; some 40 by 40 are enough.")
    with pool_for(n_jobs, progress) as pool:
        field.keep_off_zero_gains(pool.log)
        measure(field, pool)
        blur = field.roughness * max(np.diff(xs).max(), np.diff(ys).max())
        mesh = Mesh(field, pool, max(tolerance, _BLURS * blur))
        mesh.refine(_first_cells(field, grids, pool))
        field.look_for_hidden_modes(list(mesh.nodes.values()))
    pool.log.report("curves may be missing or cut short")
    warn_if_void(mesh.nodes.values())
    if mesh.exhausted:
        warn(
            f"The search has spent its budget after {pool.log.calls:,} systems, so curves "
            "are still rough or missing. Raise tolerance, or narrow the axes."
        )
    elif mesh.tolerance > tolerance:
        warn(
            f"The values are noisy, so the curves keep only a tolerance of {mesh.tolerance:.1e}. "
            "Raise tolerance, or make build and the quantity more precise."
        )
    elif tips := mesh.cut_tips():
        warn(
            f"{len(tips)} tip(s) grow too thin to follow, and may be longer than their curves. "
            f"The first is cut at {field.point(tips[0])}. Narrow the axes around it, or give a "
            "quantity that varies smoothly."
        )

    def points(places: list[complex]) -> Floats:
        return np.array([list(field.point(place).values()) for place in places])

    arcs = [arc for _, own in mesh.leaves.values() for arc in own]
    warn_of_jumps(field, [sample for arc in arcs for sample in arc], "the curves leave it out")
    runs = (run for arc in arcs for run in itertools.groupby(arc, lambda sample: sample.at_jump))
    parts = (list(samples) for at_jump, samples in runs if not at_jump)
    curves = _chained([part for part in parts if len(part) > 1])
    outlines = [
        points(part)
        for cell, found in mesh.leaves.items()
        for part in _good_parts(cell, mesh.nodes[cell.low].side == GOOD, *found)
    ]
    frequencies = [np.array([sample.root.imag for sample in curve]) for curve in curves]
    lines = [points([sample.place for sample in curve]) for curve in curves]
    return Boundary(grids, lines, frequencies, outlines)
