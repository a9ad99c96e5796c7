"""The paths of the roots as one parameter varies."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import UnconfirmedWarning, silence
from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.roots.root_store import Box
from ..model.modal import reuses_modes
from ..model.record import Record
from ..stability.fallbacks import find_in_system
from ..stability.nearby_roots import continued
from ..stability.roots.regions import read_region
from ..sweep.maps import read_grids
from .field import Field
from .model import Log, WorkerPool, built, name_point, pool_for, require_function
from .roughness import measure, model_jumps

_WIDEST = 1 / 48  # of the axis: no step is longer, since tangents at far ends may agree by chance
_NUDGE = 1e-4  # of a step: the difference quotient of the roots
_SHORTEST = 1e-9  # of a step of the axis: a collision is passed by the nearest roots
_LONGEST_BLIND = 1e-3  # the same: a longer step through one gets a warning
_CLEAR, _APPROACH = 3.0, 0.1  # paths stay so many errors apart, and this share of their distance
_BEND = 0.3  # of a root's move: a larger error of its tangents halves the step
_STILL = 1e-3  # of the largest root, or of a smaller region: a smaller error does not
_CROSSING = 1e-4  # relative: roots this close, whose paths are straight, pass through each other
_SAME = 1e-7  # relative: roots this close at both ends are one multiple root
_MOST_STEPS = 3000  # within one step of the axis
_MANY_STEPS = 150  # from which noise in the model may be their cause, and is measured
_QUIET = 100.0  # times the noise in the parameter: the shortest difference quotient, or step
_ROUGHEST = 0.01  # of the widest step: whatever the noise, a longer one may be halved
_ABRUPT = 1e-4  # of the widest step: a model that changes much in less has jumped
_MOST_ROOTS = 1000
_RUN = 16  # values of the axis that start from one another's roots; runs can go to workers
_FOLDING = 0.25  # of two roots' squared distance: with a larger change they are followed as a pair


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
    """The roots at one value, and their derivatives; None where there is no system."""

    value: float
    roots: Complexes
    speeds: Complexes | None

    def ahead(self, value: float, paired: bool = True) -> tuple[Complexes, Ints]:
        """Where the roots go, and the number of each one's partner; its own if it has none.

        Two roots that meet on the real axis move as square roots do, and no tangent follows that.
        Their mean and their squared distance stay smooth, so those are followed if `paired`.
        """
        roots, own = self.roots, np.arange(len(self.roots))
        moves = (value - self.value) * (0 * roots if self.speeds is None else self.speeds)
        if not paired or len(roots) < 2:
            return roots + moves, own
        distances = abs(roots[:, None] - roots)
        distances[own, own] = math.inf
        other = distances.argmin(axis=1)
        mean, half = (roots + roots[other]) / 2, (roots - roots[other]) / 2
        square, change = (half * half).real, (half * (moves - moves[other])).real
        folding = (other[other] == own) & (mean.imag == 0) & (half.real * half.imag == 0)
        folding &= abs(change) > _FOLDING * abs(square)
        arm = np.sign(half.real + half.imag) * np.sqrt(square + change + 0j)
        pairs = mean + (moves + moves[other]).real / 2 + arm
        return np.where(folding, pairs, roots + moves), np.where(folding, other, own)


class _Family(NamedTuple):
    build: Callable[..., Any]
    name: str
    region: Box
    widest: float  # step
    span: tuple[float, float]  # the least value and the largest
    shortest: float = 0.0  # step that noise allows

    def _field(self) -> Field:
        return Field(self.build, {self.name: np.array(self.span)}, None, 0.0, _WIDEST)

    def with_noise(self) -> "_Family":
        measure(field := self._field(), WorkerPool(1, lambda *_: None))
        return self._replace(shortest=min(_QUIET * field.roughness, _ROUGHEST) * self.widest)

    def jumps(self, log: Log, first: float, last: float) -> bool:
        low, high = self.span
        if not 0 < abs(last - first) < _ABRUPT * self.widest:
            return False
        places = (complex((value - low) / (high - low)) for value in (first, last))
        return model_jumps(self._field(), log, *places)

    def _roots(
        self, log: Log, value: float, guesses: Iterable[Complexes], counted: bool = True
    ) -> Complexes | None:
        """By Newton's method from more and more of the guesses, or else by a search."""
        point = {self.name: value}
        if (system := built(self.build, point)) is None:
            return None
        for starts in itertools.accumulate(guesses, np.append):
            roots = continued(system, starts, self.region, counted)
            if roots is not None and len(starts) * (not counted) <= len(roots) <= _MOST_ROOTS:
                return roots
        try:
            with silence(True, UnconfirmedWarning):
                found = find_in_system(system, self.region)
            if found.multiplicities.sum() > _MOST_ROOTS:
                raise ValueError(f"region holds more than {_MOST_ROOTS:,} roots: make it smaller.")
        except Exception as error:
            name_point(error, point)
            raise
        if not found.complete:
            log.doubts.append(f"at {point}: call roots there to see why, or give a rectangle.")
        return found.values.repeat(found.multiplicities)

    def stop(self, log: Log, value: float, way: float, near: Sequence[_Stop] = ()) -> _Stop:
        """The stop at a value, from which `way` leads to a neighbour. `near` ones save time."""
        if (roots := self._roots(log, value, (each.ahead(value)[0] for each in near))) is None:
            return _Stop(value, np.zeros(0, complex), None)
        step = (
            value
            + math.copysign(
                max(_NUDGE * abs(way), min(self.shortest, abs(way)), 1e-13 * abs(value)), way
            )
        ) - value
        moved = self._roots(Log(), value + step, [roots], counted=False) if step else None
        speeds = np.zeros_like(roots)
        if moved is not None:
            own, other = _assignment(abs(roots[:, None] - moved) ** 2)
            speeds[own] = (moved[other] - roots[own]) / step
        return _Stop(value, roots, speeds)

    def stops(self, log: Log, requests: list[tuple[float, float]]) -> list[_Stop]:
        """For each (value, way) in turn."""
        found: list[_Stop] = []
        for value, way in requests:
            found.append(self.stop(log, value, way, found[-1:]))
        return found

    def depth(self, roots: Complexes) -> Floats:
        """How far inside the region; negative outside."""
        x0, x1, y0, y1 = self.region
        return np.min([roots.real - x0, x1 - roots.real, roots.imag - y0, y1 - roots.imag], axis=0)


def _assignment(costs: ArrayLike) -> tuple[Ints, Ints]:
    """The cheapest pairs. With squared distances, a shift that all share does not change them."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(costs)


def _stay_apart(starts: Complexes, ends: Complexes, errors: Floats, pairs: Ints) -> bool:
    """Whether no two straight paths, with `errors` for each pair, could have changed places.

    Each of the `pairs` may meet, if it arrives where it was expected.
    """
    first, last = starts[:, None] - starts, ends[:, None] - ends
    farthest, change = np.maximum(abs(first), abs(last)), last - first
    when = (-(first * change.conj()).real / (abs(change) ** 2 + 1e-300)).clip(0, 1)
    apart = abs(first + when * change) >= np.maximum(_APPROACH * farthest, _CLEAR * errors)
    crossing = (farthest <= _CROSSING * abs(starts)) & (errors <= _APPROACH * abs(change))
    apart[*pairs] |= errors[*pairs] <= _BEND * farthest[*pairs]
    return bool((apart | crossing | (farthest <= _SAME * abs(starts))).all())


def _match(family: _Family, a: _Stop, b: _Stop, paired: bool) -> tuple[Ints, bool]:
    """For each root of b its place in a, or -1 if it is new; and whether that is beyond doubt."""
    origins = np.full(len(b.roots), -1)
    if a.speeds is None or b.speeds is None:
        return origins, True
    (ahead, partners), (behind, later) = a.ahead(b.value, paired), b.ahead(a.value, paired)
    misses = np.array([ahead[:, None] - b.roots, a.roots[:, None] - behind])
    # A root may also have no partner. That costs how far its tangent ends from the border.
    leaving, entering = family.depth(ahead).clip(0), family.depth(behind).clip(0)
    x0, x1, y0, y1 = family.region
    size = abs(np.append(a.roots, b.roots)).max(initial=0.0)
    slack = _STILL * min(size, math.hypot(x1 - x0, y1 - y0))
    alone = leaving + _BEND * abs(ahead - a.roots) + slack  # a path may run along the border
    costs = (abs(misses) ** 2).mean(axis=0) - alone[:, None] ** 2 - entering**2
    own, other = _assignment(np.minimum(costs, 0.0))
    paired = costs[own, other] <= 0
    own, other = own[paired], other[paired]
    origins[other], misses = own, misses[:, own, other]
    gone, new = np.delete(np.arange(len(ahead)), own), np.flatnonzero(origins < 0)
    starts = np.concatenate([a.roots[own], a.roots[gone], behind[new]])
    ends = np.concatenate([b.roots[other], ahead[gone], b.roots[new]])
    moves = abs(ends - starts)
    doubts = np.concatenate([abs(misses).max(axis=0), leaving[gone], entering[new]])
    straight = doubts <= _BEND * moves + slack
    doubts[len(own) :] += 0.1 * moves[len(own) :]
    errors = doubts[:, None] + doubts
    # A bend that two paths share does not bring them together.
    errors[: len(own), : len(own)] = abs(misses[:, :, None] - misses[:, None]).sum(axis=0)
    pairs = np.array(np.nonzero((partners[own, None] == own) & (later[other, None] == other)))
    pairs = pairs[:, pairs[0] != pairs[1]]
    # Where a pair meets, its paths leave the straight lines by up to a third of its distance.
    corners = np.zeros(len(starts))
    corners[pairs[0]] = np.minimum(*(abs(s[pairs[0]] - s[pairs[1]]) for s in (starts, ends))) / 3
    wider = errors + (corners[:, None] + corners) / _CLEAR
    wider[*pairs] = errors[*pairs]
    return origins, bool(straight.all()) and _stay_apart(starts, ends, wider, pairs)


def _at_meetings(a: _Stop, b: _Stop, origins: Ints) -> Complexes | None:
    """The roots of a, with each pair that meets before b where it does; None if none meets."""
    ends, partners = a.roots.copy(), a.ahead(b.value)[1]
    ends[origins[origins >= 0]] = b.roots[origins >= 0]
    first, last = (((s - s[partners]) ** 2).real for s in (a.roots, ends))
    if not (meets := first * last < 0).any():
        return None
    share = np.divide(first, first - last, out=np.zeros(len(first)), where=meets)
    places = (a.roots + share * (ends - a.roots)).real
    return np.where(meets, (places + places[partners]) / 2, a.roots)


def _steps(family: _Family, log: Log, ends: tuple[_Stop, _Stop]) -> list[tuple[Complexes, Ints]]:
    """The roots after each step from one stop to the next, and where each came from."""
    (here, last), steps = ends, list[tuple[Complexes, Ints]]()
    length, waiting, blind = abs(last.value - here.value), [last], 0.0
    shortest, lost = max(_SHORTEST * length, 1e-12 * abs(here.value)), False
    measured = False
    while waiting:
        there, way = waiting[-1], waiting[-1].value - here.value
        if abs(way) > max(family.widest, shortest, blind) and len(steps) < _MOST_STEPS:
            waiting.append(family.stop(log, here.value + way / 2, way / 2, (here, there)))
            continue
        origins, sure = _match(family, here, there, paired=False)
        if not sure and (folded := _match(family, here, there, paired=True))[1]:
            origins, sure = folded
            if (corner := _at_meetings(here, there, origins)) is not None:
                steps.append((corner, np.arange(len(corner))))  # for the plot
        # Rounding blurs the roots around a collision, so the steps through it grow.
        short = abs(way) <= max(shortest, family.shortest, family.widest if sure else blind)
        if not (short or len(steps) >= _MOST_STEPS):
            waiting.append(family.stop(log, here.value + way / 2, way / 2, (here, there)))
            continue
        blind = blind * 0.9 if sure else blind + abs(way)
        cause = ""
        if len(steps) >= _MOST_STEPS:
            cause = "the search has spent its budget there. Give more values, or a smaller region."
        elif not sure and abs(way) > max(_LONGEST_BLIND * length, 10 * family.shortest):
            cause = "the roots cannot be told apart."
        elif not sure and family.jumps(log, here.value, waiting[-1].value):
            cause = "the model jumps there, so its roots start new branches."
            origins, sure = np.full(len(origins), -1), True
        if (cause or len(steps) >= _MANY_STEPS) and not measured:
            family, measured = family.with_noise(), True
            if family.shortest:  # start again, with slopes that the noise does not spoil
                ways = last.value - ends[0].value, ends[0].value - last.value
                here, end = (
                    family.stop(Log(), e.value, w) for e, w in zip(ends, ways, strict=True)
                )
                steps, waiting, blind = [], [end], 0.0
                continue
        if cause and not lost:
            log.doubts.append(f"at {family.name}={here.value!r}: {cause}")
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

    Newton's method follows the roots, and a count confirms them at every step. Where two come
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
    ((name, grid),) = grids.items()
    build, values = require_function(build, "build", "the parameter"), grid.astype(float).tolist()
    span = min(values), max(values)
    family = _Family(build, name, read_region(region), _WIDEST * (span[1] - span[0]), span)
    ways = np.diff([*values, values[max(len(values) - 2, 0)]]).tolist()
    with pool_for(n_jobs, progress) as pool:
        requests = list(zip(values, ways, strict=True))
        runs = [requests[k : k + _RUN] for k in range(0, len(requests), _RUN)]
        stops = list(itertools.chain(*pool.map(family.stops, runs)))
        legs = pool.map(functools.partial(_steps, family), list(itertools.pairwise(stops)))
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
