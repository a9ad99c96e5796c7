"""Bound the gain on a band of frequencies for all phases of the delays at once.

Where the exponentials turn much faster than anything else changes, following them is wasteful.
A *plan* then releases a delay (see `taylor`), or freezes it at the phase
``multiple[k] * angle[axis[k]]``. One that turns with an earlier one, its *leader*, shares that
axis and keeps their difference tied to the frequency. The bound is true for each point of that
torus, and is maximised over it by `phase_search`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, leaf
from ..difference import phase_search
from ..linalg.complex_numbers import modulus, squared
from ..linalg.lu import lu_factor
from .entries import Band
from .taylor import ORDER, Series, bulge, deepen, expand, majorant, polynomial_gain, remainder

AXIS, MULTIPLE, WEIGHT, LEADER = range(4)  # the rows of a plan, which has a column for each delay
TIED, RELEASED, AT_ZERO = -1, -2, -3  # in place of an axis
MOST_GRID_AXES = 7
MOST_CELLS = 2**15
_POINTS = np.array([1, 16, 12, 8, 6, 5, 4, 4])  # per axis, by the number of axes
_POINTS_PER_TURN = 8
_MOST_MULTIPLE = MOST_CELLS // _POINTS_PER_TURN
_START, _GRID, _SUMMITS, _DIPS = range(-1, 3)  # the stages of the search
_SEGMENTS = 8
_PROBE = 1e-3  # of the grid's spacing or a peak's width: the step of the finite differences
_PRECISION = 1e-13  # of a logarithm of the bound, which those differences still resolve
_MOST_TRIALS = 300
_SHARP = math.log(2.0)  # the second difference of log |det| that a pole one cell away gives


class Torus(NamedTuple):
    """A band, and the plan for its delays."""

    band: Band
    plan: Ints
    axes: int
    points: int  # of the grid, on each axis; 0 for scattered starts
    best: Floats  # the first start, and then the maximiser


class Climber(NamedTuple):
    """Work arrays for `torus_maximum`."""

    ascent: phase_search.Ascent
    shares: Complexes
    angle: Floats
    grid: Floats  # the bound and -log |det Delta| at each point


@inner
def new_climber(m: int) -> Climber:
    grid = np.empty((2, MOST_CELLS if m > 2 else _POINTS[1]))
    return Climber(phase_search.new_ascent(m), np.zeros(m, np.complex128), np.zeros(m), grid)


@leaf
def _band_gain(work: Series, torus: Torus, angle: Floats, verdict: float, deep: bool) -> float:
    """Bound ||T|| on the band at one point of the torus.

    If `verdict` is positive, all that matters is on which side of it the bound lies.
    """
    band, plan = torus.band, torus.plan
    for k in range(1, len(work.h)):
        axis, phase = plan[AXIS, k], 0.0
        tied = work.h[k] if axis == TIED else 0.0
        if axis >= 0:
            tied, phase = work.h[k] - work.h[plan[LEADER, k]], plan[MULTIPLE, k] * angle[axis]
        work.rate[k], phase = tied * band.radius, phase + tied * band.centre
        work.z[k] = 0j if axis == RELEASED else complex(math.cos(phase), -math.sin(phase))
    gain = np.inf
    if expand(work, band) != 0:
        if deep:
            deepen(work, band)
        gain = remainder(work, band, 1.0, deep) if band.radius != 0.0 else 0.0
    if gain < np.inf and verdict > 0.0:
        rough = gain + majorant(work.P, 1.0, band.order)
        if rough <= verdict or gain > verdict:
            return rough
    if gain < np.inf:
        largest = 0.0
        for point in range(_SEGMENTS + 1 if band.order > 1 else 1):
            largest = max(largest, polynomial_gain(work.P, 2 * point / _SEGMENTS - 1, band.order))
        gain += largest + bulge(work.P, 1.0, band.order) * (2 / _SEGMENTS) ** 2
    return gain if gain < np.inf else np.inf


@leaf
def _log_nearness(work: Series) -> float:
    """-log |det Delta| of the last expansion, whose inverse is lost."""
    total = 0.0
    if lu_factor(work.R, work.pivots):
        for i in range(len(work.R)):
            total -= math.log(squared(work.R[i, i])) / 2
    return total


@leaf
def _multiple(ratio: float) -> int:
    """The least integer that makes `ratio` an integer, by continued fractions; 0 if it is large."""
    before, denominator, rest = 0.0, 1.0, ratio
    while denominator * ratio <= _MOST_MULTIPLE:
        product = denominator * ratio
        if abs(product - np.rint(product)) <= 4e-15 * product:
            return int(denominator)
        rest = 1 / (rest - np.floor(rest))
        before, denominator = denominator, np.floor(rest) * denominator + before
    return 0


@leaf
def make_plan(h: Floats, plan: Ints, least: int, periodic: bool, radius: float) -> tuple[int, int]:
    """Freeze the delays of at least this weight, tie the short ones, and release the rest.

    If `periodic`, they share one angle, as multiples of one delay. Gives the number of axes and
    of grid points per axis; no points if there is no such plan.
    """
    axes, base, longest = 0, 0.0, 0.0
    for k in range(1, len(h)):
        plan[AXIS, k], plan[MULTIPLE, k], plan[LEADER, k] = RELEASED, 1, k
        for j in range(1, 0 if periodic or plan[WEIGHT, k] < least else k):
            if plan[AXIS, j] >= 0 and plan[LEADER, j] == j and abs(h[k] - h[j]) * radius <= 1.0:
                plan[LEADER, k] = j
        if h[k] * radius <= 1.0:
            plan[AXIS, k] = TIED
        elif plan[LEADER, k] != k:
            plan[AXIS, k] = plan[AXIS, plan[LEADER, k]]
        elif plan[WEIGHT, k] >= least:
            plan[AXIS, k], axes, longest = axes, axes + 1, max(longest, h[k])
            if periodic and base > 0.0:
                factor = _multiple(h[k] / base)
                if factor == 0 or longest / base * factor > _MOST_MULTIPLE:
                    return 0, 0
                base /= factor
            else:
                base = h[k]
    if not periodic:
        return axes, _POINTS[axes] if axes <= MOST_GRID_AXES else 0
    if axes < 2:
        return 0, 0
    for k in range(1, len(h)):
        if plan[AXIS, k] >= 0:
            plan[AXIS, k], plan[MULTIPLE, k] = 0, int(h[k] / base + 0.5)
    return 1, _POINTS_PER_TURN * int(longest / base + 0.5)


@leaf
def _ascend(
    work: Series, torus: Torus, workspace: Climber, limit: float, target: float, deep: bool
) -> tuple[float, int]:
    """Climb from `workspace.angle` and leave the summit there. Gives its bound and the evaluations.

    It stops above `limit`, or on creeping far below `target`. If that is NaN, it climbs into the
    nearest dip of |det Delta| instead.
    """
    (ascent, shares, angle, _), axes, dip = workspace, torus.axes, target != target
    spacing = 2 * math.pi / (torus.points if torus.points else 4)
    rule = phase_search.Rule(axes, spacing / 2, _PRECISION)
    progress = phase_search.start_at(ascent, angle, axes)
    top, spent, probe, trial = 0.0, 0, _PROBE * spacing, ascent.trial
    for _ in range(_MOST_TRIALS):
        gain = middle = 0.0
        for point in range(2 * axes + 1):  # the trial, then its two neighbours along each axis
            k, shift = max(point - 1, 0) // 2, 0.0 if point == 0 else probe * (point % 2 * 2 - 1)
            centre, trial[k] = trial[k], trial[k] + shift
            gain, spent = _band_gain(work, torus, trial, 0.0, deep), spent + 1
            trial[k], height = centre, _log_nearness(work) if dip else math.log(gain)
            if not gain < np.inf:
                return np.inf, spent
            if point > 0:
                part = complex((middle - height) / probe**2, -0.5 * height / shift)
                shares[k] = part if point % 2 else shares[k] + part
            elif phase_search.is_higher(progress, height):
                top, middle, rise = gain, height, height - progress.height
                for i in range(axes):
                    angle[i] = trial[i]
                if not dip and (gain > limit or 0 < 100 * rise < min(1.0, target / gain - 1)):
                    return gain, spent
            else:
                progress = phase_search.retreat(ascent, rule, progress)
                break
        else:
            progress = phase_search.advance(ascent, rule, progress, middle, shares)
            for i in range(axes):
                probe = max(min(probe, _PROBE / math.sqrt(modulus(shares[i]))), 1e-7 * spacing)
        if not progress.gain:
            break
    return top, spent


@leaf
def torus_maximum(
    work: Series, torus: Torus, workspace: Climber, limit: float, enough: float
) -> tuple[float, int]:
    """Maximise the bound on the band over the torus. Also gives the evaluations spent.

    It stops at any value above `limit`, or at a local maximum above `enough`. A pole close to the
    torus can hide a narrow peak from the grid, but not from det Delta: the ascent also starts from
    each sharp dip of that.
    """
    (band, plan, axes, points, best), angle, grid = torus, workspace.angle, workspace.grid
    bounding = band.order > 1 and limit < np.inf  # then a peak below the limit is of no use
    if axes == 0:
        return _band_gain(work, torus, best, limit if bounding else 0.0, False), 1
    deep = band.order == ORDER
    for k in range(1, len(work.h)):
        deep = deep and plan[AXIS, k] != RELEASED
    deep = deep and not _band_gain(work, torus, best, 0.0, False) <= limit < np.inf
    top, spent, cells = 0.0, 0, points**axes if points else 2 + 3000 // (axes * axes)
    for visit in range(-1, 3 * cells if points else cells):
        stage, index = (visit // cells, visit % cells) if points and visit >= 0 else (_START, visit)
        target, gain, cost = limit if bounding else top, 0.0, 1
        if stage > _GRID:
            summit, sharpness = phase_search.grid_shape(grid[stage - _SUMMITS], index, axes, points)
            promising = summit and grid[0, index] + 2 * axes * sharpness >= target
            if not (promising if stage == _SUMMITS else sharpness >= _SHARP):
                continue
        if stage == _START:
            for i in range(axes):
                scattered = 2 * math.pi * ((visit + 1) * math.sqrt(2.1 + 1.37 * i) % 1.0)
                angle[i] = best[i] if visit < 0 else scattered
        else:
            phase_search.grid_point(index, axes, points, 0.0, angle)
        if stage == _DIPS:
            spent += _ascend(work, torus, workspace, limit, math.nan, deep)[1]
        if stage == _GRID:
            gain = grid[0, index] = _band_gain(work, torus, angle, 0.0, deep)
            grid[1, index] = _log_nearness(work)
        else:
            gain, cost = _ascend(work, torus, workspace, limit, target, deep)
        spent += cost
        if gain > top:
            top = gain
            for i in range(axes):
                best[i] = angle[i]
        if top > min(limit, 1e300) or (top >= enough and stage != _GRID):
            break
    return top, spent
