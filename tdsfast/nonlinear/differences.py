"""The Jacobian of a function whose variables have unknown scales, by differences, with its error.

Central differences are taken if a few more calls confirm them. Any other column comes from a
ladder of steps, whose quotients are extrapolated to a step of 0 (Ridders, 1982).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.arrays import Floats, Ints
from ..kernels.rounding import EPS

Function = Callable[[Floats], Floats]  # NaN outside its domain; it may overwrite its argument
ACCURATE = 1e-8  # the relative error that a derivative may have
_STEP = 4e-6  # of a variable, or of 1 if it is 0: it balances rounding against the third derivative
_SOON, _FAR = 1e3, 1e20  # steps, at which a column must have begun to bend, or still be straight
_NOISE_STEPS = tuple(1e-3 * 0.8**k for k in range(8))  # of a step: one may miss the noise by chance
_SHORT_STEPS = 1e-6, 1e-17, 1e-28  # a hump stands out of rounding for more than the gap of two
_ATTEMPTS, _LONGER = 3, 30.0  # at central differences, and the ratio of their steps
_CLEAR = 1e3  # how many times a change must exceed the noise to be none
_RATIO = 2.2  # of two rungs: no whole number, which a period could share
_SHORTEST, _SHORTEST_AT_0 = 1e-14, 1e-32  # the first rung, as a share of the variable or of 1
_LONGEST = 1e24  # and the last, of a column that never bends
_TINY = 1e-250  # a variable below this counts as 0, since its steps would underflow
_BLOCK = 16  # rungs that are added at a time
_WINDOW = 5  # rungs in a median: a single corner shows in two
_CLOSE = 1 + np.arange(12) ** 1.1 / 70  # steps about a fiftieth apart, but not evenly
_STRAIGHT = 1e-4  # of a variable, or of 1: the step that gives the slope on a tooth of a sawtooth
_NARROWEST_TOOTH, _WIDEST_TOOTH = 1e-2, 1e4  # of the same: others come from rounding, or odd units
_ORDERS = 7
_START = 3  # the first rung with enough others below it for an extrapolation


class Estimate(NamedTuple):
    """Slopes, their errors, and the errors as a share of the slopes nearby."""

    slopes: Floats
    errors: Floats
    shares: Floats


def irregular(count: int, salt: int = 0) -> Floats:
    """Numbers of both signs and of sizes from 0.5 to 1, which no symmetry of a model shares."""
    turns = (np.arange(1.0, count + 1) + 0.37 * salt) ** 2 * 0.6180339887498949 % 1
    return turns - (turns < 0.5)


def _moved(f: Function, x: Floats, columns: Ints, steps: Floats) -> tuple[Floats, Floats]:
    """The steps as they are after rounding, and f after each, as rows."""
    places, values = x[columns] + steps, []
    for j, place in zip(columns.tolist(), places.tolist(), strict=True):
        point = x.copy()
        point[j] = place
        values.append(f(point))
    return (places - x[columns])[:, None], np.array(values)


def _misfits(
    f: Function, x: Floats, here: Floats, slopes: Floats, steps: Floats, size: Floats
) -> tuple[Floats, Floats] | None:
    """The error of central differences and the noise, for each row of f, if both are small.

    All variables move at once, by shorter steps. That shows corners and narrow features too.
    """
    direction = 0.8 * irregular(len(x)) * steps

    def misfit(share: float) -> Floats:
        point = x + share * direction
        return (x - point) @ slopes + f(point) - here

    def excess(share: float) -> Floats:
        missed = abs(misfit(share))
        return np.where(missed <= ACCURATE * share * size, 0.0, missed)

    rounding = EPS * (abs(x) @ abs(slopes) + abs(here))
    error, noise = abs(misfit(1) - misfit(-1)) / 2, rounding
    # What short steps miss is noise only if longer ones miss as much.
    shortest = np.max([excess(share) for share in _SHORT_STEPS], axis=0)
    for share in _NOISE_STEPS:
        noise = np.maximum(noise, excess(share))
        if (shortest <= 10 * noise).all():
            small = np.maximum(error, noise) <= 0.1 * ACCURATE * size + 4 * rounding
            return (error, np.maximum(noise, shortest)) if small.all() else None
    return None


def _further_out(
    f: Function,
    x: Floats,
    here: Floats,
    columns: Ints,
    steps: Floats,
    slopes: Floats,
    errors: Floats,
    clear: Floats,
) -> tuple[Any, Floats]:
    """Which of these straight columns soon bend smoothly or never bend, and their best slopes.

    `clear` is the least change of each row that is no noise.
    """
    step, values = _moved(f, x, columns, _SOON * steps)
    bend = abs(values - here - step * slopes)
    gentle = (bend <= 0.03 * abs(values - here) + _SOON * clear / _CLEAR).all(axis=1)
    bends = (rows := bend > _SOON * clear).any(axis=1)
    step, values = _moved(f, x, columns, np.where(bends, 0.4 * _SOON, _FAR) * steps)
    # A square or a cube falls to 0.16 or 0.064 of itself, which a step of rounding does not.
    fall = abs(values - here - step * slopes) / bend
    smooth = bends & gentle & (~rows | (abs(fall - 0.11) < 0.07)).all(axis=1)
    far = (values - here) / step
    allowed = np.minimum(errors, 100 * ACCURATE * abs(slopes))
    lines: Any = ~bends & (abs(far - slopes) <= allowed).all(axis=1)
    if lines.any():  # a hump may lie between the two
        step, values = _moved(f, x, columns[lines], math.sqrt(_SOON * _FAR) * steps[lines])
        missed = abs(values - here - step * far[lines])
        lines[lines] = (missed <= ACCURATE * abs(values - here) + clear).all(axis=1)
    return smooth | lines, np.where(lines[:, None], far, slopes)


def _central(f: Function, x: Floats, here: Floats) -> tuple[Floats, Floats, Any]:
    """Central differences as rows, their errors, and which of them are confirmed.

    Rounding may swallow a step that is short for its variable. It has not if the column bends, at
    this step or soon after, or if it is the same line very far out. Else the step is lengthened.
    """
    steps, left = _STEP * np.where(abs(x) > _TINY, abs(x), 1.0), np.arange(len(x))
    slopes, errors = np.zeros((2, len(x), len(here)))
    confirmed = np.zeros(len(x), bool)
    for attempt in range(_ATTEMPTS):
        step, ahead = _moved(f, x, left, steps[left])
        behind = _moved(f, x, left, -step[:, 0])[1]
        slope, bends = (ahead - behind) / (2 * step), abs(ahead + behind - 2 * here)
        if attempt and not (abs(slope - slopes[left]) <= errors[left]).all():
            break
        slopes[left] = slope
        size = abs(slopes * steps[:, None]).max(axis=0)  # of the change of each row
        if (misfits := _misfits(f, x, here, slopes, steps, size)) is None:
            break
        error, noise = misfits
        # The error of a row is shared among its entries, as far as their size or bend allows.
        own = np.minimum(
            4 * error + 0.01 * ACCURATE * size, ACCURATE * abs(slope * step) + 1e-4 * bends
        )
        errors[left] = (own + 4 * noise) / step
        clear = _CLEAR * (noise + EPS * size)
        confirmed[left] = (bends > clear).any(axis=1)
        if len(left := left[~confirmed[left]]):
            confirmed[left], slopes[left] = _further_out(
                f, x, here, left, steps[left], slopes[left], errors[left], clear
            )
        if not len(left := left[~confirmed[left]]):
            break
        steps[left] *= _LONGER
    return slopes, np.where(slopes != 0, errors, 0.0), confirmed


def _noise(
    steps: Floats, changes: Floats, raggedness: Callable[[float], Floats]
) -> tuple[Floats, Any]:
    """For each row of f: the noise in its values, and whether the ladder has reached its bend.

    What a line through two rungs misses at the next may be noise if it keeps its size over many
    rungs: a bend makes it grow. It is noise, and no row of corners, if f is as ragged up close.
    """
    quotients = np.diff(changes, axis=1) / np.diff(steps, axis=1)
    missed = abs(np.diff(quotients, axis=1) * steps[:, :-2]) - 8 * EPS * abs(changes[:, 2:])
    missed = np.nan_to_num(missed, posinf=0.0).clip(0)

    def windows(values: Any) -> Any:
        return sliding_window_view(values, _WINDOW, axis=1)

    growing = (missed[:, 1:] > 3 * missed[:, :-1]) & (missed[:, :-1] > 0)
    bent = np.maximum.accumulate(windows(growing).all(axis=-1), axis=1)
    medians = windows(np.sort(windows(missed))[..., _WINDOW // 2])
    levels = medians.min(axis=-1)
    levels *= (medians.max(axis=-1) < 4 * levels) & ~bent[:, : levels.shape[1]]
    levels *= levels > 1e-3 * ACCURATE * np.fmax(*abs(changes[:, : levels.shape[1]]))  # or harmless
    noise = np.zeros(changes.shape[2])
    while (higher := np.where(levels > noise, levels, 0)).any():
        side, rung, _ = np.unravel_index(higher.argmax(), levels.shape)
        seen = raggedness(steps[side, rung + 2 * _WINDOW - 2, 0])
        noise = np.where(
            30 * seen > levels[side, rung], np.maximum(noise, 4 * levels[side, rung]), noise
        )
        levels[side, rung] = 0
    return noise, bent[:, -1].any(axis=0)


def _extrapolated(steps: Floats, changes: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """For each of the rising steps: the best slope from it and shorter ones, and its error."""
    row = changes / steps
    found = np.full((2, *row.shape[1:]), math.inf)
    one_sided = np.isnan(changes[:, :1])  # at the edge of f's domain
    for order in range(1, _ORDERS + 1):
        short, long, finer = steps[:, :-order], steps[:, order:], row[:, :-1]
        row = finer + (finer - row[:, 1:]) * short / (long - short)
        ahead, behind = np.where(one_sided, row[::-1], row)
        error = np.maximum(np.fmax(*abs(row - finer)), abs(ahead - behind)) + noise / short[0]
        new = np.array([(ahead + behind) / 2, error + 4 * EPS * abs(ahead)])
        found[:, order:] = np.where(new[1] < found[1, order:], new, found[:, order:])
    slopes, errors = np.nan_to_num(found[0, _START:], posinf=0.0), found[1, _START:]
    # What noise cannot explain counts against all longer steps, which would only overlook it.
    unexplained = np.maximum.accumulate(errors - 100 * noise / steps[0, _START:])
    return slopes, np.maximum(errors, unexplained)


def _tooth(steps: Floats, changes: Floats, width: float) -> Floats:
    """The slope of each row that is a line up to this step, else NaN."""
    count = max(int((steps[0] <= width).sum()), 1)
    slope = (changes[:, count - 1] / steps[:, count - 1]).mean(axis=0)
    missed = abs(changes[:, :count] - slope * steps[:, :count]).max(axis=(0, 1))
    return np.where(missed <= ACCURATE * abs(slope) * width, slope, math.nan)


def _column(f: Function, x: Floats, j: int, here: Floats, rounding: Floats) -> Estimate:
    first = _SHORTEST * abs(x[j]) if abs(x[j]) > _TINY else _SHORTEST_AT_0
    steps, changes = np.empty((2, 0, 1)), np.empty((2, 0, len(here)))
    rows, count = np.arange(len(here)), 2 * _BLOCK

    @functools.cache
    def raggedness(step: float) -> Floats:
        """The median of what a parabola through three points near this step misses at the next."""
        places, values = _moved(f, x, np.full(len(_CLOSE), j), step * _CLOSE)
        for order in (1, 2, 3):
            values = np.diff(values, axis=0) / (places[order:] - places[:-order]) * (step / 50)
        return np.median(6 * abs(values), axis=0)

    while True:
        rungs = first * _RATIO ** (steps.shape[1] + np.arange(count))
        more = _moved(f, x, np.full(2 * count, j), np.append(rungs, -rungs))
        steps = np.hstack([steps, more[0].reshape(2, count, 1)])
        changes = np.hstack([changes, more[1].reshape(2, count, -1) - here])
        noise, bent = _noise(steps, changes, raggedness)
        noise = np.maximum(noise, rounding)
        last = rungs[-1] > min(_LONGEST * max(abs(x[j]), 1.0), 1 / _TINY)
        last, count = last or np.isnan(changes[:, -1]).all(), _BLOCK
        if not (last or bent.any()):
            continue
        slopes, errors = _extrapolated(steps, changes, noise)
        best, flat = errors.argmin(axis=0), (changes == 0).all(axis=(0, 1))
        slope, error = slopes[best, rows], errors[best, rows]
        passed = best < len(errors) - _ORDERS
        if last or (passed | flat | (error < 1e-4 * ACCURATE * abs(slope))).all():
            break
    nearby = np.arange(steps.shape[1])[:, None] <= best + _START
    quotients = np.nan_to_num(np.fmax(*abs(changes / steps)), posinf=0.0)
    size = quotients.max(axis=0, where=nearby, initial=0)
    # An error does no harm if the row's own rounding is nearly as large.
    size = np.maximum(size, rounding / EPS / np.maximum(abs(x[j]), steps[0, best + _START, 0]))
    # A power above the first has quotients that fall to 0 with the step, and no size to judge by.
    vanishing = flat | ((best == 0) & (quotients[_BLOCK] > 30 * quotients[_START]))
    slope, error = np.where(vanishing, 0.0, [slope, error])
    # From afar the jumps of a wrapped angle look like noise. On a trend they may be rounding.
    scale = max(abs(x[j]), 1.0)
    tooth = _tooth(steps, changes, _STRAIGHT * scale)
    gap, larger = abs(slope - tooth), np.maximum(abs(slope), abs(tooth))
    width, trend = noise / gap / scale, abs(slope) > ACCURATE * larger
    wrapped = ~bent & (gap > ACCURATE * larger + 10 * error) & (width > _NARROWEST_TOOTH)
    wrapped &= ~trend | ((width < _WIDEST_TOOTH) & ((tooth != 0) | (x[j] != 0)))
    doubt = np.where(trend, gap, 0.1 * ACCURATE * larger)
    slope, error, size = np.where(wrapped, [tooth, doubt, larger], [slope, error, size])
    return Estimate(slope, error, np.where(error > 0, error / size, 0.0))


def difference_jacobian(f: Function, x: Floats, here: Floats) -> Estimate:
    """The Jacobian of f at x, where it has the values `here`."""
    slopes, errors, confirmed = _central(f, x, here)
    found = np.array([slopes, errors, np.zeros(slopes.shape)])
    if not confirmed.all():
        rounding = EPS * (abs(x) @ np.nan_to_num(abs(slopes), posinf=0.0) + abs(here))
        for j in np.flatnonzero(~confirmed).tolist():
            found[:, j] = _column(f, x, j, here, rounding)
    return Estimate(*found.transpose(0, 2, 1))
