"""Bound the gain on a band of frequencies for all phases of the delays at once.

Where the exponentials turn much faster than anything else changes, following them is wasteful.
A *plan* then releases a delay (see `expansion`), or freezes it at the phase
``multiple[k] * angle[axis[k]]``. The bound is true for each point of that torus, and is maximised
over it by a grid and Newton ascent from each local maximum of the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from .expansion import Expansion, bulge, eliminate, expand, polynomial_gain, remainder
from .jit import Floats, Ints, inner, leaf

TIED, RELEASED, AT_ZERO = -1, -2, -3  # values of `axis`
MOST_GRID_AXES = 7
_POINTS = np.array([1, 16, 12, 8, 6, 5, 4, 4])  # per axis, by the number of axes
_POINTS_PER_TURN = 8
_SCATTERED_STARTS = 48
_MOST_MULTIPLE = 20_000
_SEGMENTS = 8


class Band(NamedTuple):
    """The frequencies ``centre +- radius``, or their reciprocals if `inverse`."""

    centre: float
    radius: float
    inverse: bool
    order: int


@leaf
def band_gain(work: Expansion, band: Band, plan: Ints, angle: Floats) -> float:
    """Bound ||T|| on the band at one point of the torus. `plan` is (axis, multiple)."""
    for k in range(1, len(work.h)):
        axis, phase = plan[0, k], 0.0
        work.rate[k] = work.h[k] * band.radius if axis == TIED else 0.0
        if axis == TIED:
            phase = work.h[k] * band.centre
        elif axis >= 0:
            phase = plan[1, k] * angle[axis]
        work.z[k] = 0j if axis == RELEASED else complex(math.cos(phase), -math.sin(phase))
    if expand(work, band.centre, band.radius, band.inverse, band.order) == 0:
        return np.inf
    if band.radius == 0.0:
        return polynomial_gain(work.P, work.T, 0.0, band.order)
    error = remainder(work, 1.0, band.order)
    if error == np.inf:
        return error
    largest = 0.0
    for point in range(_SEGMENTS + 1):
        largest = max(
            largest, polynomial_gain(work.P, work.T, 2 * point / _SEGMENTS - 1, band.order)
        )
    return largest + error + bulge(work.P, 1.0, band.order) * (2 / _SEGMENTS) ** 2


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
        plan[0, k], plan[1, k] = RELEASED, 1
        if h[k] * radius <= 1.0:
            plan[0, k] = TIED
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
def _is_summit(gains: Floats, index: int, axes: int, points: int) -> bool:
    """Whether no neighbour on the grid is higher. Of a level stretch, only the start counts."""
    stride = 1
    for _ in range(axes):
        digit = index // stride % points
        below = index + stride * (points - 1 if digit == 0 else -1)
        above = index + stride * (1 - points if digit == points - 1 else 1)
        margin = 1e-13 * gains[index]
        if gains[above] > gains[index] + margin or gains[below] > gains[index] + margin:
            return False
        if digit > 0 and gains[below] > gains[index] - margin:
            return False
        stride *= points
    return True


@leaf
def _newton_step(model: Floats, axes: int, reach: float, system: Floats, step: Floats) -> float:
    """Maximise the quadratic `model` = [Hessian, gradient], damped to stay within `reach`."""
    slope, curvature = 0.0, 0.0
    for i in range(axes):
        slope, curvature = max(slope, abs(model[i, axes])), max(curvature, abs(model[i, i]))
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
            if length <= reach:
                return length
        damping *= 4
    return 0.0


@inner
def torus_maximum(
    work: Expansion, band: Band, plan: Ints, axes: int, points: int, limit: float, best: Floats
) -> tuple[float, int]:
    """Maximise `band_gain`, and stop once it exceeds `limit`. Also gives the evaluations spent.

    `best` holds the first start, and then the maximiser. With no `points`, the starts are
    scattered instead of taken from a grid.
    """
    cells = 1
    for _ in range(axes):
        cells *= points
    gains, scratch = np.empty(cells), np.empty((2 * axes + 3, axes + 1))
    angle, trial, step = scratch[0], scratch[1], scratch[2]
    model, system = scratch[3 : 3 + axes], scratch[3 + axes :]
    spacing = 2 * math.pi / (points if points else 4)
    top, spent = 0.0, 0
    # Visit -1 climbs from `best`, the next `cells` fill the grid, and the rest climb from it.
    for visit in range(-1, 2 * cells if points else _SCATTERED_STARTS):
        if points and visit >= cells and not _is_summit(gains, visit - cells, axes, points):
            continue
        rest = visit
        for i in range(axes):
            if visit < 0:
                angle[i] = best[i]
            elif points:
                angle[i], rest = spacing * (rest % points), rest // points
            else:
                angle[i] = 2 * math.pi * ((visit + 1) * math.sqrt(2.1 + 1.37 * i) % 1.0)
        gain, reach, probe = band_gain(work, band, plan, angle), spacing / 2, 1e-3 * spacing
        spent += 1
        on_grid = 0 <= visit < cells
        if on_grid:
            gains[visit] = gain
        for _ in range(0 if on_grid or axes == 0 else 100):
            if not gain <= limit or gain == np.inf:
                break
            # Central differences along each axis (j = i) and each pair of axes.
            for i in range(axes):
                for j in range(i, -1, -1):
                    even, odd = -2 * gain, 0.0
                    for side in range(-1, 2, 2):
                        for other in range(axes):
                            trial[other] = angle[other] + (side * probe if other in (i, j) else 0.0)
                        value = band_gain(work, band, plan, trial)
                        even, odd = even + value, odd + side * value
                    if j == i:
                        model[i, i], model[i, axes] = even / probe**2, odd / (2 * probe)
                    else:
                        mixed = (even / probe**2 - model[i, i] - model[j, j]) / 2
                        model[i, j] = model[j, i] = mixed
            spent += axes * (axes + 1)
            rise, length = 0.0, 0.0
            for _ in range(8):
                length = _newton_step(model, axes, reach, system, step)
                if length < 1e-9 * spacing:
                    # A grid point may be a saddle by symmetry: leave along a rising axis.
                    length = 0.0
                    for i in range(axes):
                        step[i] = reach / 2 if model[i, i] * probe**2 > 1e-14 * gain else 0.0
                        length = max(length, step[i])
                    if length == 0.0:
                        break
                for i in range(axes):
                    trial[i] = angle[i] + step[i]
                rise, spent = band_gain(work, band, plan, trial) - gain, spent + 1
                if rise > -1e-14 * gain:
                    break
                reach = length / 4
            if rise > 0.0:
                gain, reach = gain + rise, min(spacing, 4 * length)
                probe = min(probe, max(length / 4, 1e-5 * spacing))
                for i in range(axes):
                    angle[i] = trial[i]
            if not rise > 1e-11 * gain:
                break
        if not gain <= top:
            top = gain if gain < np.inf else np.inf
            for i in range(axes):
                best[i] = angle[i]
        if top > limit or top == np.inf or axes == 0:
            break
    return top, spent
