"""The Jacobian of a function whose variables have unknown scales, with its error.

Each column comes from a ladder of steps. The quotients to either side are extrapolated to a step
of 0, after Richardson, and must agree. What a fine step shows of noise or of a sharp bend counts
against all longer steps, so that a term which saturates further out is not overlooked.
"""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.rounding import EPS

Function = Callable[[Floats], Floats]
_RATIO = 2.2  # of two steps: no whole number, which a period could share
_LONGEST, _RUNGS = 1 / 16, 32  # of a variable, or of 1 if it is 0: the steps go down to 1e-12
_FURTHER_RUNGS, _FARTHEST = 12, 1e9  # at a time, and up to this step, while rounding is in the way
_SMALL_UNITS = 1e-8, 1e-16, 1e-24  # that a variable of 0 may have
_ORDERS = 7
_SETTLED = 1e-10  # the relative error at which a longer step is not needed
_LUCK = 1e3  # how far rounding may, by chance, exceed its estimate
_TRUSTED = 1e-3  # and that at which a slope tells a variable's scale
_VANISHING = _RATIO ** (-5 * _ORDERS)  # a power above the fifth, too high to extrapolate
_DEAD_ZONE = 1e-7  # of a variable: a function that is flat for less has only been rounded


def _rungs(f: Function, x: Floats, j: int, steps: Floats) -> tuple[Floats, Floats]:
    """The steps as they are after rounding, and f there; by side, and then by step."""
    places = np.tile(x, (2, len(steps), 1))
    places[..., j] += [steps, -steps]
    return places[..., j, None] - x[j], np.array([list(map(f, side)) for side in places])


def _estimates(steps: Floats, changes: Floats, noise: Floats) -> Floats:
    """For each of the rising steps: the best slope from it and shorter ones, as for `_best`."""
    row = changes / steps
    quotients, found = np.fmax(*abs(row)), np.full((3, *row.shape[1:]), math.inf)
    one_sided = np.isnan(changes).all(axis=1, keepdims=True)  # at the edge of f's domain
    for order in range(1, _ORDERS + 1):
        short, long, finer = steps[:, :-order], steps[:, order:], row[:, :-1]
        row = finer + (finer - row[:, 1:]) * short / (long - short)
        ahead, behind = np.where(one_sided, row[::-1], row)
        error = np.maximum(np.fmax(*abs(row - finer)), abs(ahead - behind)) + noise / short[0]
        new = np.array([(ahead + behind) / 2, error, quotients[:-order]])
        found[:, order:] = np.where(error < found[1, order:], new, found[:, order:])
    slopes, errors, sizes = np.nan_to_num(found[0], posinf=0.0), found[1], found[2]
    seen = np.maximum.accumulate(np.nan_to_num(errors * steps[0], posinf=0.0))
    errors = np.maximum(errors, seen / steps[0])
    return np.array([slopes, errors, np.nan_to_num(errors / sizes, nan=math.inf, posinf=math.inf)])


def _best(steps: Floats, changes: Floats, noise: Floats, size: float) -> Floats:
    """For each row of f: the slope, its error, and that error against the quotients."""
    slopes, errors, shares = _estimates(steps, changes, noise)
    moves, rows = np.fmax(*abs(changes)), np.arange(changes.shape[2])
    k = len(shares) - 1 - np.maximum(shares, _SETTLED)[::-1].argmin(axis=0)
    first = (moves != 0).argmax(axis=0)
    dead = (steps[0, first, 0] > _DEAD_ZONE * size) & (moves[first, rows] > 1e3 * noise)
    vanishing = (moves[0] > 0) & (moves[0] < _VANISHING * np.fmin(*abs(changes))[_ORDERS])
    dead = (dead & (first > 0)) | vanishing | (moves == 0).all(axis=0)
    return np.where(dead, 0.0, [slopes[k, rows], errors[k, rows], shares[k, rows]])


def _column(f: Function, x: Floats, j: int, here: Floats, noise: Floats) -> Floats:
    size, ladder = abs(x[j]) or 1.0, _LONGEST * _RATIO ** np.arange(1.0 - _RUNGS, 1)
    steps, values = _rungs(f, x, j, size * ladder)
    best = _best(steps, values - here, noise, size)
    for unit in () if x[j] else _SMALL_UNITS:
        if (unsure := best[2] > _SETTLED).any():
            fine = _rungs(f, x, j, unit * ladder)
            other = _best(fine[0], fine[1] - here, noise, unit)
            best = np.where(unsure & (other[2] <= _SETTLED) & (other[0] != 0), other, best)
    while (top := steps[0, -1, 0]) < _FARTHEST:
        # A variable may be small by chance, and not by its unit.
        unseen = (values == here).all(axis=(0, 1)) & (top < _LONGEST)
        if not (unseen | (unsure := best[2] > _SETTLED)).any():
            break
        more = _rungs(f, x, j, top * _RATIO ** np.arange(1.0, 1 + _FURTHER_RUNGS))
        steps, values = np.hstack([steps, more[0]]), np.hstack([values, more[1]])
        other = _best(steps, values - here, noise, max(size, 1.0))
        agrees = (other[2] < best[2]) & (abs(other[0] - best[0]) <= _LUCK * best[1])
        best = np.where(better := unseen | (unsure & agrees), other, best)
        if not better.any() and best[2].max() < _TRUSTED:
            break
    # Where terms cancel, every quotient is only rounding, and the least error decides.
    estimates = _estimates(steps, values - here, noise)
    least = estimates[:, estimates[1].argmin(axis=0), np.arange(len(here))]
    return np.where((best[2] >= _TRUSTED) & (least[1] < best[1]), [*least[:2], best[2]], best)


@np.errstate(all="ignore")
def jacobian(f: Function, x: Floats, copies: int = 1) -> tuple[Floats, float]:
    """The Jacobian, and the largest error of an entry: against itself, or the terms of its row.

    x holds so many `copies` of a state, which share their scales.
    """
    here = f(x)
    changes = [f(x + move) - here for move in np.diag(1e-6 * x)]
    terms = 1e6 * np.nan_to_num(np.abs(changes), posinf=0.0).sum(axis=0) + abs(here)
    columns = [_column(f, x, j, here, EPS * terms) for j in range(len(x))]
    slopes, errors, shares = np.transpose(columns, (1, 2, 0))
    # A variable's scale is the change that would outweigh the terms of some row.
    trusted = (shares < _TRUSTED) & (terms[:, None] > 0)
    reaches = np.where(trusted, terms[:, None] / abs(slopes), math.inf)
    least = np.tile(reaches.reshape(-1, len(x) // copies).min(axis=0), copies)
    scales = np.where(least < math.inf, least, np.maximum(abs(x), 1.0))
    return slopes, float(np.fmin(shares, errors * scales / terms[:, None]).max())
