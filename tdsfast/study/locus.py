"""The paths of the roots as one parameter varies."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import UnconfirmedWarning, unconfirmed_raises
from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.roots.branches import Forecast, forecast, judge_pairs, pairing_costs, speeds_between
from ..kernels.roots.root_store import Box
from ..model.checks import require_roots
from ..model.modal import reuses_modes
from ..model.record import Record
from ..stability.characteristic_roots import count_roots
from ..stability.fallbacks import find_in_system
from ..stability.nearby_roots import continued
from ..stability.roots.regions import read_region
from ..sweep.maps import read_grids
from .family import Family, grid_family, name_point
from .field import Field
from .pool import Log, WorkerPool, pool_for
from .roughness import measure, model_jumps

_WIDEST = 1 / 48  # of the axis: no step is longer, since tangents at far ends may agree by chance
_NUDGE = 1e-4  # of a step: the difference quotient of the roots
_SHORTEST = 1e-9  # of a step of the axis: a collision is passed by the nearest roots
_LONGEST_BLIND = 1e-3  # the same: a longer step through one gets a warning
_MOST_STEPS = 3000  # within one step of the axis
_MANY_STEPS = 150  # from which noise in the model may be their cause, and is measured
_QUIET = 100.0  # times the noise in the parameter: the shortest difference quotient, or step
_ROUGHEST = 0.01  # of the widest step: whatever the noise, a longer one may be halved
_ABRUPT = 1e-4  # of the widest step: a model that changes much in less has jumped
_MOST_ROOTS = 1000
_ENTRANCES = 9  # starts on the left border of the region, over which most new roots come
_RUN = 16  # values of the axis that start from one another's roots; runs can go to workers


class Locus(Record):
    """The result of `root_locus`.

    Attributes
    ----------
    axes : dict
        The values of the parameter, as given.
    branches : ndarray
        Complex, of shape ``(points, branches)``. Each column follows one root, and is NaN while
        that is outside the region. A root that comes back gets a new column.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.root_locus(lambda k: tds.system(-k, 1), {"k": [0.2, 1, 2]}, -2)
    <Locus over k: 3 points, 6 branches>
    """

    axes: dict[str, Floats]
    branches: Complexes
    _paths: Complexes  # the same, with the points that were put in between

    def __repr__(self) -> str:
        points, branches = self.branches.shape
        return f"<Locus over {next(iter(self.axes))}: {points} points, {branches} branches>"


class _Stop(NamedTuple):
    """The roots at one value, and their derivatives."""

    value: float
    roots: Complexes
    speeds: Complexes
    void: bool = False  # there is no system

    def ahead(self, value: float, paired: bool = True) -> Forecast:
        return Forecast(self.roots, *forecast(self.roots, self.speeds, value - self.value, paired))


_NOWHERE = _Stop(0.0, np.zeros(0, complex), np.zeros(0, complex), True)


def _confirmed_count(system: Any, region: Box) -> int | None:
    try:
        with unconfirmed_raises():
            return count_roots(system, region)
    except (UnconfirmedWarning, ValueError):
        return None


class _Tracer(NamedTuple):
    family: Family
    region: Box
    widest: float  # step
    shortest: float = 0.0  # step that noise allows

    def _field(self) -> Field:
        build, (name,), low, high, *_ = self.family
        return Field(build, {name: np.append(low, high)}, None, 0.0, _WIDEST)

    def point(self, value: float) -> dict[str, float]:
        return {self.family.names[0]: value}

    def with_noise(self) -> "_Tracer":
        measure(field := self._field(), WorkerPool(1, lambda *_: None))
        return self._replace(shortest=min(_QUIET * field.roughness, _ROUGHEST) * self.widest)

    def jumps(self, log: Log, first: float, last: float) -> bool:
        low, span = self.family.low.item(), self.family.units.item()
        if not 0 < abs(last - first) < _ABRUPT * self.widest:
            return False
        places = (complex((value - low) / span) for value in (first, last))
        return model_jumps(self._field(), log, *places)

    def _confirmed(self, log: Log, value: float, system: Any, roots: Complexes | None) -> Complexes:
        """The roots that Newton's method has given, if a count agrees; else those of a search."""
        point = self.point(value)
        count = None if roots is None else _confirmed_count(system, self.region)
        if roots is not None and 0 < len(roots) < (count or 0) <= _MOST_ROOTS:
            left = self.region[0] + 1j * np.linspace(roots.imag.min(), roots.imag.max(), _ENTRANCES)
            roots = continued(system, np.append(roots, left), self.region)
        if roots is not None and count == len(roots) <= _MOST_ROOTS:
            return roots
        try:
            found = find_in_system(require_roots(system, "what build gives"), self.region)
            if found.multiplicities.sum() > _MOST_ROOTS:
                raise ValueError(f"region holds more than {_MOST_ROOTS:,} roots: make it smaller.")
        except Exception as error:
            name_point(error, point)
            raise
        if found.doubts:
            log.doubts.append(f"at {point}: call roots there to see why, or give a rectangle.")
        return found.values.repeat(found.multiplicities)

    def _speeds(self, value: float, way: float, roots: Complexes) -> Complexes:
        size = max(_NUDGE * abs(way), min(self.shortest, abs(way)), 1e-13 * abs(value))
        step, speeds = (value + math.copysign(size, way)) - value, np.zeros(len(roots), complex)
        system = self.family.system(self.point(value + step)) if step and len(roots) else None
        if system is not None:
            moved = continued(system, roots, self.region)
            if moved is None or len(moved) != len(roots):
                moved = self._confirmed(Log(), value + step, system, moved)
            own, other = _assignment(abs(roots[:, None] - moved) ** 2)
            speeds[own] = (moved[other] - roots[own]) / step
        return speeds

    def stop(self, log: Log, value: float, way: float, near: Sequence[_Stop] = ()) -> _Stop:
        """The stop at a value, from which `way` leads to a neighbour. `near` ones save time.

        Roots that are just where two close neighbours put them need no count and no difference.
        """
        if (system := self.family.system(self.point(value))) is None:
            return _NOWHERE._replace(value=value)
        starts = max(near, key=lambda each: len(each.roots), default=_NOWHERE).ahead(value).places
        roots = continued(system, starts, self.region) if len(starts) else None
        if roots is not None and not self.shortest and abs(way) <= self.widest:
            if [len(each.roots) for each in near] == [len(roots)] * 2 != [0, 0]:
                first, last = ((each.roots, each.speeds) for each in near)
                speeds, fitting = speeds_between(roots, first, last, near[1].value - near[0].value)
                if fitting:
                    return _Stop(value, roots, speeds)
        roots = self._confirmed(log, value, system, roots)
        return _Stop(value, roots, self._speeds(value, way, roots))

    def stops(self, log: Log, requests: list[tuple[float, float]]) -> list[_Stop]:
        """For each (value, way) in turn."""
        found: list[_Stop] = []
        for value, way in requests:
            found.append(self.stop(log, value, way, found[-1:]))
        return found


def _assignment(costs: ArrayLike) -> tuple[Ints, Ints]:
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(costs)


def _match(tracer: _Tracer, a: _Stop, b: _Stop, paired: bool) -> tuple[Ints, bool]:
    """For each root of b its place in a, or -1 if it is new; and whether that is beyond doubt."""
    if a.void or b.void:
        return np.full(len(b.roots), -1), True
    ahead, behind = a.ahead(b.value, paired), b.ahead(a.value, paired)
    costs = pairing_costs(ahead, behind, tracer.region)
    return judge_pairs(ahead, behind, *_assignment(costs), tracer.region)


def _at_meetings(a: _Stop, b: _Stop, origins: Ints) -> Complexes | None:
    """The roots of a, with each pair that meets before b where it does; None if none meets."""
    ends, partners = a.roots.copy(), a.ahead(b.value).partners
    ends[origins[origins >= 0]] = b.roots[origins >= 0]
    first, last = (((s - s[partners]) ** 2).real for s in (a.roots, ends))
    if not (meets := first * last < 0).any():
        return None
    share = np.divide(first, first - last, out=np.zeros(len(first)), where=meets)
    places = (a.roots + share * (ends - a.roots)).real
    return np.where(meets, (places + places[partners]) / 2, a.roots)


def _steps(tracer: _Tracer, log: Log, ends: tuple[_Stop, _Stop]) -> list[tuple[Complexes, Ints]]:
    """The roots after each step from one stop to the next, and where each came from."""
    (here, last), steps = ends, list[tuple[Complexes, Ints]]()
    length, waiting, blind = abs(last.value - here.value), [last], 0.0
    shortest, lost = max(_SHORTEST * length, 1e-12 * abs(here.value)), False
    measured = False
    while waiting:
        there, way = waiting[-1], waiting[-1].value - here.value
        if abs(way) > max(tracer.widest, shortest, blind) and len(steps) < _MOST_STEPS:
            waiting.append(tracer.stop(log, here.value + way / 2, way / 2, (here, there)))
            continue
        origins, sure = _match(tracer, here, there, paired=False)
        if not sure and (folded := _match(tracer, here, there, paired=True))[1]:
            origins, sure = folded
            if (corner := _at_meetings(here, there, origins)) is not None:
                steps.append((corner, np.arange(len(corner))))  # for the plot
        # Rounding blurs the roots around a collision, so the steps through it grow.
        short = abs(way) <= max(shortest, tracer.shortest, tracer.widest if sure else blind)
        if not (short or len(steps) >= _MOST_STEPS):
            waiting.append(tracer.stop(log, here.value + way / 2, way / 2, (here, there)))
            continue
        blind = blind * 0.9 if sure else blind + abs(way)
        cause = ""
        if len(steps) >= _MOST_STEPS:
            cause = "the search has spent its budget there. Give more values, or a smaller region."
        elif not sure and abs(way) > max(_LONGEST_BLIND * length, 10 * tracer.shortest):
            cause = "the roots cannot be told apart."
        elif not sure and tracer.jumps(log, here.value, waiting[-1].value):
            cause = "the model jumps there, so its roots start new branches."
            origins, sure = np.full(len(origins), -1), True
        if (cause or len(steps) >= _MANY_STEPS) and not measured:
            tracer, measured = tracer.with_noise(), True
            if tracer.shortest:  # start again, with slopes that the noise does not spoil
                ways = last.value - ends[0].value, ends[0].value - last.value
                here, end = (
                    tracer.stop(Log(), e.value, w) for e, w in zip(ends, ways, strict=True)
                )
                steps, waiting, blind = [], [end], 0.0
                continue
        if cause and not lost:
            log.doubts.append(f"at {tracer.point(here.value)}: {cause}")
            lost = True
        if not sure and len(here.roots) == len(origins):  # a collision, or a jump
            origins = _assignment(abs(waiting[-1].roots[:, None] - here.roots) ** 2)[1]
        here = waiting.pop()
        steps.append((here.roots, origins))
    return steps


@reuses_modes
def root_locus(
    build: Callable[..., Any],
    axes: Mapping[str, ArrayLike],
    region: Any,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Locus:
    """Follow the roots in a region as one parameter varies.

    Newton's method follows the roots, and a count confirms them at every value. Where two come
    close, further steps are put in between, so that each branch keeps its own root on a coarse
    axis too.

    Parameters
    ----------
    build : callable
        ``build(**point)`` gives the System, or None where there is none.
    axes : dict
        The values of one parameter, in the order in which they are passed.
    region : float or (re_min, re_max, im_min, im_max)
        As for `roots`, with 1,000 roots at most.
    n_jobs, progress
        As in `stability_map`. The result does not depend on them.

    Returns
    -------
    Locus

    Warns
    -----
    UnconfirmedWarning
        If the roots at some value are not confirmed, or the model jumps.

    Notes
    -----
    Roots that miss each other by less than 1e-5 of their size count as crossing. Where the model
    jumps, new columns start.

    Examples
    --------
    >>> import tdsfast as tds
    >>> locus = tds.root_locus(lambda k: tds.system(-k, 1), {"k": [0.3, 1]}, -2)
    >>> locus.branches[0].real.round(4).tolist()  # two real roots, which then meet
    [-0.4894, -1.7813]
    """
    grids = read_grids(axes)
    if len(grids) != 1:
        raise ValueError("axes must hold one grid. Fix the other parameters inside build.")
    family, values = grid_family(build, grids), next(iter(grids.values())).astype(float).tolist()
    tracer = _Tracer(family, read_region(region), _WIDEST * family.units.item())
    ways = np.diff([*values, values[max(len(values) - 2, 0)]]).tolist()
    with pool_for(n_jobs, progress) as pool:
        requests = list(zip(values, ways, strict=True))
        runs = [requests[k : k + _RUN] for k in range(0, len(requests), _RUN)]
        stops = list(itertools.chain(*pool.map(tracer.stops, runs)))
        legs = pool.map(functools.partial(_steps, tracer), list(itertools.pairwise(stops)))
    pool.log.report("branches may be missing or mixed up")
    count = len(stops[0].roots)
    rows = [(stops[0].roots, np.arange(count))]
    for roots, origins in itertools.chain(*legs):
        columns = np.append(rows[-1][1], -1)[origins]
        columns[origins < 0] = count + np.arange(new := int((origins < 0).sum()))
        rows, count = [*rows, (roots, columns)], count + new
    paths = np.full((len(rows), count), complex(math.nan, math.nan))
    for path, (roots, columns) in zip(paths, rows, strict=True):
        path[columns] = roots
    branches = paths[np.cumsum([0, *map(len, legs)])]
    seen = ~np.isnan(branches).all(axis=0)
    return Locus(dict(grids), branches[:, seen], paths[:, seen])
