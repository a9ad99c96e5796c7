"""Samples that know how the roots move, and what they tell of the space between them.

Where a system is unstable, one root that stays so is enough. Where it is stable, any root beside
the line may cross. Their derivatives come from Newton's method on systems nearby, without a count.

A root of frequency w runs on a circle as a delay changes, and turns by w times that change. So a
cell is too wide if an oscillating root near the line turns by over a radian, or passes another.
"""

import cmath
import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.motion import (
    PLACE,
    SHARE,
    VELOCITY,
    approach,
    carried,
    fit_motion,
    may_come_close,
)
from ..kernels.roots.root_table import BLUR, ERROR
from ..model.records import PeriodicSystem
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import find_rightmost
from ..stability.nearby_exponents import exponents_near, followed_exponents
from ..stability.nearby_roots import followed, roots_near
from .field import BAD, GOOD, NO_ROOT, VOID, Field, FieldSample, along
from .pool import Log, WorkerPool
from .tongues import phases_of, resonances

_STEP = 1e-3  # of a cell: that of the differences
_SHORTER = 1 / 30  # the factor for a step that is too long
_SHORTEST = 3e-8  # of a cell: above the offset that keeps nodes off a model's special values
_FAR = 0.003  # of its distance from the line: a root that moves less cannot reach it in a cell
_BENT = 0.2  # of a first difference: with a larger second one, neither gives a derivative
_QUIET_STEP = 10.0  # times the root of the roughness: noise then bends a path by a few per cent
_CLOSENESS = 0.1  # of its distance from the axis: a root that moves so far changes a norm as much
_FEW_UNSTABLE = 8  # roots over a count's level, up to which each of them is watched
_OWN_SHARE = 0.5  # as SHARE, for a quantity: its slopes are judged elsewhere too
_ROUNDING = 1e-13  # of a cell: the roughness of any build
_EXPECTED = 0.5  # of a root's size: how far it may be from a neighbour's tangent
_FALLEN = 0.1  # of the highest neighbour: a root that is lower may have fallen behind another
_RUN = 8  # nodes that start from one another's roots; runs can go to workers
_BESIDE = 30.0  # times the noise in a crossing's place: so far from it, the side is certain


class Request(NamedTuple):
    place: complex
    scale: complex  # the size of the largest cell that the node belongs to; 0 skips an axis
    curved: bool = True  # whether it needs second derivatives, and a search for its roots
    neighbours: tuple[FieldSample, ...] = ()  # nodes whose roots it can take over instead


class Watched(NamedTuple):
    """What is followed from a node to the places beside it: first `lead`, if any, then roots."""

    values: Complexes
    errors: Floats
    lead: str = ""  # "quantity"; or "rightmost", a root or chain that only a count follows
    period: float = 0.0  # if the roots are the exponents of a periodic system
    affine: bool = False  # whether the model's plane can follow them


def _finite(root: complex) -> complex:
    """A chain counts as a real root."""
    return root if root.imag < math.inf else complex(root.real)


def _all_count(field: Field, sample: FieldSample, kind: type, rightmost: complex) -> bool:
    """Whether the roots behind the rightmost can change the side."""
    return rightmost.real < field.line or (kind is int and sample.value < _FEW_UNSTABLE)


def watch(
    field: Field,
    system: Any,
    sample: FieldSample,
    kind: type,
    guesses: Complexes = NO_GUESSES,
    searched: bool = True,
) -> Watched:
    """`kind` is what the quantity gave: a float, an int or a bool.

    `guesses` are the roots of a neighbour, followed to here. Unless others are `searched` for,
    they are all.
    """
    rightmost = find_rightmost(system).root if field.quantity else sample.root
    starts = [rightmost] if cmath.isfinite(rightmost) else []
    behind = _all_count(field, sample, kind, rightmost)
    if behind and rightmost.real > -math.inf:
        others = roots_near(system, field.line, rightmost, guesses) if searched else list(guesses)
        starts += [root for root in others if not cmath.isclose(root, rightmost, rel_tol=1e-7)]
    found = followed(system, np.array(starts, complex))
    values, errors = (found[0], found[1][:, ERROR].copy()) if found else (_unknown(0), np.zeros(0))
    period = 0.0
    if isinstance(system, PeriodicSystem) and cmath.isfinite(rightmost):
        alone = np.array([rightmost]), np.zeros(1)
        values, errors = exponents_near(system, field.line, behind) if searched else alone
        period = system.period
    if behind:
        values[values.real == math.inf] = NO_ROOT
    if field.quantity and kind is float and abs(sample.value) < math.inf:
        values, errors = np.append(sample.value, values), np.append(field.slack, errors)
        return Watched(values, errors, "quantity", period)
    if period:
        return Watched(values, errors, period=period)
    if (found is None or rightmost.imag == math.inf) and rightmost.real > -math.inf:
        return Watched(np.append(_finite(rightmost), values), np.append(0.0, errors), "rightmost")
    # A root that a symmetry holds on the line would be moved by the plane's own rounding.
    clear = len(errors) > 0 and abs(sample.value + field.slack) > _BESIDE * errors.item(0)
    return Watched(values, errors, affine=sample.affine and clear)


def moved(field: Field, log: Log, place: complex, watched: Watched) -> Complexes | None:
    """What has become of the watched values at a place nearby; None without a system."""
    starts, _, lead, period, affine = watched
    if affine and (found := field.on_plane(log, place, starts)):
        return found[0]
    if (system := field.system(log, place)) is None:
        return None
    roots = starts[1:] if lead else starts
    if period and isinstance(system, PeriodicSystem):
        roots = followed_exponents(system, roots, period)
    else:
        roots = found[0] if (found := followed(system, roots)) else roots * math.nan
    if lead == "quantity":
        return np.append(field.judge(Log(), place, system, NO_ROOT)[0].value, roots)
    if lead == "rightmost":
        rightmost = find_rightmost(system, guesses=starts[:1].copy()).root
        return np.append(_finite(rightmost) if starts[0].imag else rightmost.real, roots)
    return roots


@functools.cache
def _unknown(count: int) -> Complexes:
    return np.full(count, NO_ROOT)


def _is_too_long(field: Field, watched: Watched, near: Complexes, far: Complexes) -> bool:
    """Whether a step loses the first watched value, or moves it far and not in a straight line."""
    here, there = watched.values.item(0), near.item(0)
    if not cmath.isfinite(move := there - here):
        return cmath.isfinite(here)
    noise = _BESIDE * (watched.errors.item(0) + field.plateau)
    if not abs(move) > _FAR * abs(here.real - field.line) + noise:
        return False
    return far is not _unknown(len(far)) and not abs(far[0] - there - move) < _BENT * abs(move)


def _steps_along(
    field: Field, log: Log, request: Request, watched: Watched, way: complex, length: float
) -> tuple[Complexes, Complexes, float, bool]:
    """The values one and two steps away, the step, and whether any may come close to its line."""
    (place, scale, curved, _), here = request, watched.values
    at, unknown = along(place, way), _unknown(len(here))
    for step in ((at + length) - at, (at - length) - at):
        if not (step and 0 <= at + 2 * step <= 1):
            continue
        if (near := moved(field, log, place + step * way, watched)) is None:
            continue
        factor = along(scale, way) / length / (_CLOSENESS if field.quantity else 1.0)
        close = field.thorough or may_come_close(here, near, field.line, factor)
        far = moved(field, log, place + 2 * step * way, watched) if close and curved else None
        return near, unknown if far is None else far, step, close
    return unknown, unknown, 0.0, False


def _differences(
    field: Field, log: Log, request: Request, watched: Watched, cell: complex
) -> tuple[list[Complexes], complex, bool]:
    """The rows and the steps for `fit_motion`, and whether anything may come close to its line."""
    place, scale, here = request.place, request.scale, watched.values
    rows, steps, any_close = [here] + [_unknown(len(here))] * 4, 0j, False
    axes = (1, 1, place.real, scale.real, cell.real), (3, 1j, place.imag, scale.imag, cell.imag)
    for row, way, at, size, spacing in axes:
        if not size:
            continue
        quiet = min(_QUIET_STEP * math.sqrt(field.roughness * spacing * size), size / 3)
        length = max(_STEP * size, quiet, 1e-13 * at)
        found = first = _steps_along(field, log, request, watched, way, length)
        # On an axis of many decades, all may happen within the first step.
        while found[2] and _is_too_long(field, watched, found[0], found[1]):
            length *= _SHORTER
            if length < max(_SHORTEST * size, _BESIDE * field.roughness * spacing, 1e-13 * at):
                found = first  # no step is short enough where roots collide or the model jumps
                break
            found = _steps_along(field, log, request, watched, way, length)
        rows[row], rows[row + 1], step, close = found
        steps, any_close = steps + step * way, any_close or close
    # A root that is slow along one axis may yet turn there, on a circle that grows along the other.
    for row, way in ((2, steps.real), (4, 1j * steps.imag)):
        if any_close and request.curved and way and rows[row] is _unknown(len(here)):
            far = moved(field, log, place + 2 * way, watched)
            rows[row] = rows[row] if far is None else far
    return rows, steps, any_close


def _carried(node: FieldSample, place: complex) -> complex:
    """Where the tangent of a node's rightmost root leads."""
    if not len(node.roots):
        return node.root
    x, y, step = node.roots.item(0, VELOCITY), node.roots.item(0, VELOCITY + 2), place - node.place
    return complex(node.root + x * step.real + y * step.imag)


def _still_unstable(field: Field, log: Log, request: Request, system: Any) -> Watched | None:
    """Among unstable neighbours, one of their roots that stays right of the line needs no count.

    It need not be the rightmost. Then the node looks closer to the boundary than it is. Without a
    `system`, the root is that of the model's plane.
    """
    place, values = request.place, [other.value for other in request.neighbours]
    if field.quantity or not (values and all(value >= 0 for value in values)):
        return None
    if not cmath.isfinite(sum(starts := [_carried(other, place) for other in request.neighbours])):
        return None
    roots = np.array(starts)
    if not (found := followed(system, roots) if system else field.on_plane(log, place, roots)):
        return None
    ends, table = found[0].tolist(), found[1]
    k = ends.index(max(ends, key=lambda root: root.real if root.real < math.inf else -math.inf))
    in_cell = request.scale.real * request.scale.imag > 0  # on an edge, a node is put into a dip
    least = max(field.plateau + table.item(k, BLUR), _FALLEN * max(values) * in_cell)
    # Far from where it was expected, Newton's method may have found a lesser root.
    expected = abs(ends[k] - starts[k]) < _EXPECTED * abs(ends[k] - field.line)
    if not (least < ends[k].real - field.line < math.inf and expected):
        return None
    affine = not system or field.is_affine(system, place)
    return Watched(found[0][k : k + 1], table[k, ERROR : ERROR + 1], affine=affine)


def _counted(
    field: Field, log: Log, request: Request, system: Any, guess: complex
) -> tuple[FieldSample, type, Watched | None]:
    """The sample, what the quantity gave, and what is watched."""
    neighbours = sorted(request.neighbours, key=lambda other: abs(other.place - request.place))
    guess = neighbours[0].root if neighbours else guess
    stable = [other for other in neighbours if other.close and not other.unstable]
    guesses = NO_GUESSES
    if stable:  # its roots are kept apart, or two of them would end on one and lose the other
        guesses = carried(stable[0].roots, request.place - stable[0].place) + field.line
        guesses = (followed(system, guesses, apart=True) or [guesses])[0]
        guess = max(guesses.tolist(), key=lambda root: root.real, default=guess)
    sample, kind = field.judge(log, request.place, system, guess)
    if sample.side == VOID:
        return sample, kind, None
    searched = request.curved or bool(field.quantity) or not stable
    if isinstance(system, PeriodicSystem):  # a multiplier that is alone around here stays so
        counts = {other.phases.watched if other.phases else 0 for other in neighbours}
        searched = request.curved or counts != {1}
    return sample, kind, watch(field, system, sample, kind, guesses, searched)


def node(field: Field, log: Log, request: Request, guess: complex = NO_ROOT) -> FieldSample:
    """The sample at a place, with the motion of all that is watched. `guess` only saves time."""
    place, _, _, neighbours = request
    kind: type = float
    between = len(neighbours) > 1 and all(other.affine for other in neighbours)
    if not (watched := _still_unstable(field, log, request, None) if between else None):
        if (system := field.system(log, place)) is None:
            return FieldSample(place, math.nan, NO_ROOT)
        watched = None if between else _still_unstable(field, log, request, system)
    if watched:
        root = watched.values.item()
        sample = FieldSample(place, root.real - field.line, root, watched.affine)
    else:
        sample, kind, watched = _counted(field, log, request, system, guess)
    if not (watched and len(watched.values)):
        return sample
    value, gradient, cell = sample.value, 0j, field.cell_at(place)
    rows, steps, close = _differences(field, log, request, watched, cell)
    errors = watched.errors + field.plateau if field.plateau else watched.errors
    roughness = field.roughness + _ROUNDING
    motion, noise = fit_motion(np.array(rows), errors, steps, cell, roughness, field.line)
    if not (close or field.quantity or abs(value + field.slack) <= watched.errors[0]):
        return FieldSample(place, value, *sample[2:4], 0j, motion, motion[:0], value >= 0)
    own = int(watched.lead == "quantity")
    # On the boundary itself noise must not pick the side, as where it lies on a grid line.
    if own or not field.quantity:
        first = motion[0].tolist()
        gradient = complex(first[VELOCITY].real, first[VELOCITY + 2].real)
        value = -field.slack if abs(value + field.slack) <= noise[0] else value
        motion[0, PLACE] = complex(value, first[PLACE].imag)
    elif steps and (abs(motion[:, PLACE].real) < noise).any():
        value = field.at(log, place + _BESIDE * roughness * abs(cell) * steps / abs(steps)).value
    roots, phases = motion[own:], None
    if watched.period:
        every = _all_count(field, sample, kind, watched.values[own])
        roots, phases = roots if every else roots[:1], phases_of(roots, watched.period, every)
    unstable = int(np.count_nonzero(roots[:, PLACE].real >= 0)) if field.quantity else value >= 0
    known = roots, motion[:own], unstable, phases
    return FieldSample(place, value, sample.root, sample.affine, gradient, *known, True)


def _run(field: Field, log: Log, requests: list[Request]) -> list[FieldSample]:
    found: list[FieldSample] = []
    for request in requests:
        if found and not (request.neighbours or (field.thorough and found[-1].side == BAD)):
            request = request._replace(neighbours=(found[-1],))
        found.append(node(field, log, request, found[-1].root if found else NO_ROOT))
    return found


def nodes_for(field: Field, pool: WorkerPool, requests: list[Request]) -> list[FieldSample]:
    """Each is close to the one before, so it starts from the root of that."""
    runs = [requests[k : k + _RUN] for k in range(0, len(requests), _RUN)]
    return list(itertools.chain(*pool.map(functools.partial(_run, field), runs)))


def unresolved(
    field: Field, nodes: list[FieldSample], ways: list[complex], crossed: bool, peaked: bool = False
) -> tuple[complex, complex]:
    """Whether roots turn too far between nodes, and whether a change may hide there.

    `ways` lead from each node across the cell or the segment. Both answers are 0, or tell by their
    parts how much x and y are to blame. If the cell is `crossed` or the nodes differ, a change is
    expected, and only a root that may come back hides one. In a `peaked` cell, no root is taken to
    be monotone.
    """
    turning, hiding, closeness = 0j, 0j, _CLOSENESS if field.quantity else 1.0
    counts, segment = [each.unstable for each in nodes], len(nodes) == 2
    same = not crossed and min(counts) == max(counts)
    reached = [0j] * 4
    for k, (each, way) in enumerate(zip(nodes, ways, strict=True)):
        if each.close and len(each.roots):
            # Of the ends of a crossed segment, the good one alone knows the roots that are behind.
            share = 1.0 if segment and crossed and each.side == GOOD else SHARE
            reaching, bending, turns = approach(each.roots, way, closeness, share)
            # A monotone root makes no island in a stable cell, whose edges show the rest.
            # But roots that come from two opposite corners must turn back in between.
            reached[k], doubted = reaching, each.unstable or segment or peaked or reached[k - 2]
            hiding += reaching if same and doubted else bending
            if each.phases and len(each.roots) > 1:  # `resonances` judges those that pass
                turns = sum(approach(row[None], way, closeness, share)[2] for row in each.roots)
            turning += turns
            if reaching and field.quantity and not (same or crossed):  # a root against the trend
                right = each.roots[:, PLACE].real >= 0
                against = right if each.unstable == min(counts) else ~right
                hiding += approach(each.roots[against], way, 1.0, share)[0]
        if each.phases:
            turns, tongues = resonances(each.phases, way, closeness if segment else 1.0)
            turning, hiding = turning + turns, hiding + tongues
        # A plateau is met with a slope of 0, which would look like a turn at every scale.
        if len(each.own) and all(other.value != -field.slack for other in nodes):
            reaching, bending, _ = approach(each.own, way, 1.0, _OWN_SHARE)
            hiding += bending if crossed else reaching
    return turning, hiding
