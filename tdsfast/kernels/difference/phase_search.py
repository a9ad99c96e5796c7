"""Maximise a function of the delays' phases: find the summits of a grid, then ascend from them.

The ascent is L-BFGS by reverse communication, so that it serves the spectral radius and the gain
alike. The caller evaluates the logarithm of its function at `Ascent.trial`. If that `is_higher`, it
fills in the *shares* and calls `advance`, and else `retreat`. Share k is ``-f'' - 1j f'`` along
phase k. For a sum of sinusoids, that is term k's part of the sum.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, leaf
from ..linalg.complex_numbers import modulus
from ..rounding import EPS

_MEMORY = 8  # steps that the ascent remembers
_SUFFICIENT = 0.01  # of the gain that a step promised
_SHORTEST = 1e-6  # fraction of a step that is tried
_LEVEL = 1e-13  # neighbours of a grid that are so near are equally high


class Ascent(NamedTuple):
    """The arrays of an ascent. They may have room for more phases than are used."""

    theta: Floats  # the highest point so far
    trial: Floats
    move: Floats
    shares: Complexes  # at theta
    steps: Floats  # the last column holds 1 / (step . change)
    changes: Floats  # of the gradient; the last column is scratch


class Rule(NamedTuple):
    axes: int  # the number of phases
    reach: float  # of a step, in each phase
    precision: float  # a smaller gain ends the ascent


class Progress(NamedTuple):
    height: float  # at theta; NaN before the first evaluation
    gain: float  # that the move promises; 0 at the end
    length: float  # the fraction of the move that the trial makes
    stored: int  # steps


@inner
def new_ascent(m: int) -> Ascent:
    steps, changes = np.zeros((_MEMORY, m + 1)), np.zeros((_MEMORY, m + 1))
    return Ascent(np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m, np.complex128), steps, changes)


@leaf
def grid_point(index: int, axes: int, points: int, offset: float, theta: Floats) -> None:
    """Fill theta with the phases 2 pi (digit + offset) / points of a grid's point."""
    for k in range(axes):
        theta[k], index = 2 * np.pi / points * (index % points + offset), index // points


@leaf
def grid_shape(grid: Floats, index: int, axes: int, points: int) -> tuple[bool, float]:
    """Whether a grid point is a local maximum, and its sharpest downward second difference.

    Of a level stretch, only the start counts as a maximum.
    """
    stride, own, summit, sharpness = 1, grid[index], True, 0.0
    for _ in range(axes):
        digit, margin = index // stride % points, _LEVEL * abs(own)
        below = grid[index + stride * (points - 1 if digit == 0 else -1)]
        above = grid[index + stride * (1 - points if digit == points - 1 else 1)]
        if max(above, below) > own + margin or (digit > 0 and below >= own - margin):
            summit = False
        stride, sharpness = stride * points, max(sharpness, 2 * own - above - below)
    return summit, sharpness


@leaf
def start_at(ascent: Ascent, theta: Floats, axes: int) -> Progress:
    for k in range(axes):
        ascent.theta[k] = ascent.trial[k] = theta[k]
        ascent.move[k] = ascent.shares[k] = 0.0
    return Progress(math.nan, math.inf, 1.0, 0)


@leaf
def is_higher(progress: Progress, height: float) -> bool:
    wanted = progress.height + _SUFFICIENT * progress.length * progress.gain
    return progress.height != progress.height or height > wanted


@leaf
def _direction(ascent: Ascent, rule: Rule, stored: int) -> float:
    """Fill the move with a step uphill, and give the gain that it promises.

    The Hessian is close to -diag(|shares|), which starts L-BFGS. With nothing stored, the step
    turns every share to the positive axis: it also leaves a saddle.
    """
    (_, _, move, shares, steps, changes), (m, reach, _) = ascent, rule
    gain, oldest = 0.0, max(stored - _MEMORY, 0)
    if stored == 0:
        for k in range(m):
            move[k] = min(max(-math.atan2(shares[k].imag, shares[k].real), -reach), reach)
            gain += modulus(shares[k]) * 0.5 * move[k] * move[k]
        return gain
    for k in range(m):
        move[k] = -shares[k].imag
    for age in range(stored - 1, oldest - 1, -1):
        i, dot = age % _MEMORY, 0.0
        for k in range(m):
            dot += steps[i, k] * move[k]
        changes[i, -1] = dot * steps[i, -1]
        for k in range(m):
            move[k] -= changes[i, -1] * changes[i, k]
    for k in range(m):
        move[k] /= modulus(shares[k]) + EPS
    for age in range(oldest, stored):
        i, dot = age % _MEMORY, 0.0
        for k in range(m):
            dot += changes[i, k] * move[k]
        for k in range(m):
            move[k] += (changes[i, -1] - dot * steps[i, -1]) * steps[i, k]
    for k in range(m):
        move[k] = min(max(move[k], -reach), reach)
        gain -= shares[k].imag * move[k]
    return gain


@leaf
def _aimed(ascent: Ascent, rule: Rule, progress: Progress) -> Progress:
    for k in range(rule.axes):
        ascent.trial[k] = ascent.theta[k] + progress.length * ascent.move[k]
    return progress


@leaf
def _turned(ascent: Ascent, rule: Rule, height: float, stored: int) -> Progress:
    """Head in a new direction; without the stored steps, if they promise nothing."""
    gain = _direction(ascent, rule, stored)
    if stored > 0 and not gain > rule.precision:
        gain, stored = _direction(ascent, rule, 0), 0
    gain = gain if gain > rule.precision else 0.0
    return _aimed(ascent, rule, Progress(height, gain, 1.0, stored))


@leaf
def advance(
    ascent: Ascent, rule: Rule, progress: Progress, height: float, shares: Complexes
) -> Progress:
    """Move to the trial, which has this height and these shares."""
    i, curvature = progress.stored % _MEMORY, 0.0
    for k in range(rule.axes):
        step, change = progress.length * ascent.move[k], shares[k].imag - ascent.shares[k].imag
        ascent.steps[i, k], ascent.changes[i, k] = step, change
        curvature += step * change
        ascent.theta[k], ascent.shares[k] = ascent.trial[k], shares[k]
    ascent.steps[i, -1] = 1.0 / curvature
    return _turned(ascent, rule, height, progress.stored + 1 if curvature > 0.0 else 0)


@leaf
def retreat(ascent: Ascent, rule: Rule, progress: Progress) -> Progress:
    """Try a shorter step, or else another direction."""
    height, gain, length, stored = progress
    if length * gain > 4 * rule.precision and length > _SHORTEST:
        return _aimed(ascent, rule, Progress(height, gain, 0.25 * length, stored))
    return _turned(ascent, rule, height, 0) if stored else Progress(height, 0.0, length, 0)
