"""Bound the gain on a band of frequencies for all phases of the delays at once.

Where the exponentials turn much faster than anything else changes, following them is wasteful.
A *plan* then releases a delay (see `expansion`), or freezes it at the phase
``multiple[k] * angle[axis[k]]``. One that turns with an earlier one, its *leader*, shares that
axis and keeps their difference tied to the frequency. The bound is true for each point of that
torus, and is maximised over it by a grid and Newton ascent from each local maximum of the grid.
"""

import math

import numpy as np

from .jit import Floats, Ints, leaf
from .linalg import lu_factor, squared
from .taylor import (
    ORDER,
    Band,
    Expansion,
    bulge,
    eliminate,
    expand,
    majorant,
    polynomial_gain,
    remainder,
)

TIED, RELEASED, AT_ZERO = -1, -2, -3  # values of `axis`
MOST_GRID_AXES = 7
MOST_CELLS = 2**15
_POINTS = np.array([1, 16, 12, 8, 6, 5, 4, 4])  # per axis, by the number of axes
_POINTS_PER_TURN = 8
_MOST_MULTIPLE = MOST_CELLS // _POINTS_PER_TURN
_SEGMENTS = 8
_SHARP = math.log(2.0)  # the second difference of log |det| that a pole one cell away gives


@leaf
def _band_gain(
    work: Expansion, band: Band, plan: Ints, angle: Floats, verdict: float, deep: bool
) -> float:
    """Bound ||T|| on the band at one point of the torus. `plan` is as in `make_plan`.

    If `verdict` is positive, all that matters is on which side of it the bound lies.
    """
    for k in range(1, len(work.h)):
        axis, tied, phase = plan[0, k], work.h[k] if plan[0, k] == TIED else 0.0, 0.0
        if axis >= 0:
            tied, phase = work.h[k] - work.h[plan[3, k]], plan[1, k] * angle[axis]
        work.rate[k], phase = tied * band.radius, phase + tied * band.centre
        work.z[k] = 0j if axis == RELEASED else complex(math.cos(phase), -math.sin(phase))
    gain = np.inf
    if expand(work, band, False) != 0:
        if deep:
            expand(work, band, True)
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
    return gain


@leaf
def _log_nearness(work: Expansion) -> float:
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
def make_plan(
    h: Floats, weight: Ints, least: int, periodic: bool, radius: float, plan: Ints
) -> tuple[int, int]:
    """Freeze the delays with ``weight >= least``, tie the short ones, and release the rest.

    If `periodic`, they share one angle, as multiples of one delay. Gives the number of axes and
    of grid points per axis; no points if there is no such plan.
    """
    axes, base, longest = 0, 0.0, 0.0
    for k in range(1, len(h)):
        plan[0, k], plan[1, k], plan[3, k] = RELEASED, 1, k
        for j in range(1, 0 if periodic or weight[k] < least else k):
            if plan[0, j] >= 0 and plan[3, j] == j and abs(h[k] - h[j]) * radius <= 1.0:
                plan[3, k] = j
        if h[k] * radius <= 1.0:
            plan[0, k] = TIED
        elif plan[3, k] != k:
            plan[0, k] = plan[0, plan[3, k]]
        elif weight[k] >= least:
            plan[0, k], axes, longest = axes, axes + 1, max(longest, h[k])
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
        if plan[0, k] >= 0:
            plan[0, k], plan[1, k] = 0, int(h[k] / base + 0.5)
    return 1, _POINTS_PER_TURN * int(longest / base + 0.5)


@leaf
def _shape(grid: Floats, index: int, axes: int, points: int) -> tuple[bool, float]:
    """Whether a grid point is a local maximum, and its sharpest downward second difference.

    Of a level stretch, only the start counts as a maximum.
    """
    stride, own, summit, sharpness = 1, grid[index], True, 0.0
    for _ in range(axes):
        digit = index // stride % points
        below = grid[index + stride * (points - 1 if digit == 0 else -1)]
        above = grid[index + stride * (1 - points if digit == points - 1 else 1)]
        margin = 1e-13 * abs(own)
        if max(above, below) > own + margin or (digit > 0 and below >= own - margin):
            summit = False
        stride, sharpness = stride * points, max(sharpness, 2 * own - above - below)
    return summit, sharpness


@leaf
def _stencil(angle: Floats, axes: int, point: int, probe: float, trial: Floats) -> None:
    """Point 0 is `angle`; then come +-probe along each axis (j = i) and each pair of axes."""
    pair = 0
    for i in range(axes):
        trial[i] = angle[i]
    for i in range(axes):
        for j in range(i, -1, -1):
            pair += 1
            if pair == (point + 1) // 2:
                trial[i] = angle[i] + (probe if point % 2 else -probe)
                trial[j] = angle[j] + (probe if point % 2 else -probe)


@leaf
def _fit(samples: Floats, axes: int, probe: float, model: Floats) -> None:
    """Fill model = [Hessian, gradient] by central differences on the `_stencil`."""
    point = 1
    for i in range(axes):
        model[i, axes] = (samples[point] - samples[point + 1]) / (2 * probe)
        for j in range(i, -1, -1):
            even = (samples[point] + samples[point + 1] - 2 * samples[0]) / (probe * probe)
            model[i, j] = model[j, i] = even if j == i else (even - model[i, i] - model[j, j]) / 2
            point += 2


@leaf
def _newton_step(model: Floats, axes: int, reach: float, system: Floats, step: Floats) -> float:
    """Maximise the quadratic `model` = [Hessian, gradient], damped to stay within `reach`."""
    slope, curvature = 0.0, 0.0
    for i in range(axes):
        slope, curvature = max(slope, abs(model[i, axes])), max(curvature, abs(model[i, i]))
    rising = False
    for i in range(axes):
        rising = rising or model[i, i] > 1e-6 * curvature
    damping = 1e-5 * curvature + 1e-3 * slope / reach
    for _ in range(40):
        for i in range(axes):
            for j in range(axes):
                system[i, j] = (damping if i == j else 0.0) - model[i, j]
            system[i, axes] = model[i, axes]
        if eliminate(system, axes, axes, axes + 1):
            length = 0.0
            for i in range(axes - 1, -1, -1):
                total = system[i, axes]
                for j in range(i + 1, axes):
                    total -= system[i, j] * step[j]
                step[i] = total / system[i, i]
                length = max(length, abs(step[i]))
            if 1e-6 * reach < length <= reach or (length <= reach and not rising):
                return length
            if length <= reach:
                break
        damping *= 4
    # Symmetry makes some grid points saddles: leave along the axes that curve upwards.
    for i in range(axes):
        step[i] = reach if model[i, i] > 1e-6 * curvature else 0.0
    return reach if rising else 0.0


@leaf
def torus_maximum(
    work: Expansion,
    band: Band,
    plan: Ints,
    axes: int,
    points: int,
    limit: float,
    enough: float,
    best: Floats,
    grid: Floats,
    scratch: Floats,
) -> tuple[float, int]:
    """Maximise the bound on the band over the torus. Also gives the evaluations spent.

    It stops at any value above `limit`, or at a local maximum above `enough`. `best` holds the
    first start, and then the maximiser. With no `points`, the starts are scattered. A pole close
    to the torus can hide a narrow peak from the grid, but not from det Delta: the ascent also
    starts from each sharp dip of that. `grid` is (3, cells) and `scratch` is (3, m + 3, m + 1).
    """
    cells = points**axes if points else 0
    angle, goal, trial, step = scratch[0, 0], scratch[0, 1], scratch[0, 2], scratch[0, 3]
    samples, spacing = grid[2], 2 * math.pi / (points if points else 4)
    top, spent = 0.0, 0
    verdict = limit if axes == 0 and band.order > 1 and limit < np.inf else 0.0
    deep = axes > 0 and band.order == ORDER
    for k in range(1, len(work.h)):
        deep = deep and plan[0, k] != RELEASED
    deep = deep and not _band_gain(work, band, plan, best, 0.0, False) <= limit < np.inf
    # Visit -1 climbs from `best`. Then come the grid, its summits, and the dips of det Delta.
    for visit in range(-1, 3 * cells if points else 2 + 3000 // (axes * axes)):
        task, rest = (visit // cells, visit % cells) if points and visit >= 0 else (-1, 0)
        summit, sharpness = _shape(grid[task - 1], rest, axes, points) if task > 0 else (True, 0.0)
        target = limit if band.order > 1 and limit < np.inf else top  # a lower peak is of no use
        if task == 1 and (not summit or grid[0, rest] + 2 * axes * sharpness < target):
            continue
        if task == 2 and sharpness < _SHARP:
            continue
        offset = grid[1, rest] if task == 2 else 0.0
        for i in range(axes):
            if task >= 0:
                goal[i], rest = spacing * (rest % points), rest // points
            else:
                scattered = 2 * math.pi * ((visit + 1) * math.sqrt(2.1 + 1.37 * i) % 1.0)
                goal[i] = best[i] if visit < 0 else scattered
        gain, reach, probe, length = -1.0, spacing / 2, 1e-3 * spacing, spacing
        for _ in range(200):
            value, point, done = 0.0, 0, False
            while point <= axes * (axes + 1):
                _stencil(goal, axes, point, probe, trial)
                value, spent = _band_gain(work, band, plan, trial, verdict, deep), spent + 1
                if value < np.inf and (task == 0 or task == 2):
                    nearness = _log_nearness(work)
                    if task == 0:
                        grid[0, visit], grid[1, visit] = value, nearness
                    else:
                        value = math.exp(nearness - offset)
                samples[point] = value
                if point == 0:
                    done = abs(value - gain) <= 1e-12 * value or task == 0 or axes == 0
                    done = done or (
                        task != 2 and 0 < 100 * (value - gain) < min(value, target - value)
                    )
                    done = done or not value < np.inf or (value > limit and task != 2)
                    if done or value < gain:
                        break
                point += 1
            if samples[0] < gain:
                reach = length / 4
            else:
                gain, reach = samples[0], min(spacing / 2, 4 * length)
                for i in range(axes):
                    angle[i] = goal[i]
                if not done:
                    _fit(samples, axes, probe, scratch[1])
            length = 0.0 if done else _newton_step(scratch[1], axes, reach, scratch[2], step)
            if length < 1e-9 * spacing:
                if task != 2:
                    break
                task, gain, length = 1, -1.0, 100 * probe
                for i in range(axes):
                    step[i] = 0.0
            probe = min(probe, max(length / 4, 1e-7 * spacing))
            for i in range(axes):
                goal[i] = angle[i] + step[i]
        if task != 2 and not gain <= top:
            top = gain if gain < np.inf else np.inf
            for i in range(axes):
                best[i] = angle[i]
        if top > min(limit, 1e300) or axes == 0 or (top >= enough and task != 0):
            break
    return top, spent
