"""Search one Taylor polynomial of the transfer function for gains above the best so far.

The table `found` has the best gain in row 0 and the leading local peaks in the other rows.
"""

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import leaf
from .entries import Band
from .taylor import ORDER, bulge, majorant, polynomial_gain

VALUE, FREQUENCY, WIDTH = 0, 1, 2  # the columns of `found`
NOISE = WIDTH  # in row 0: the largest rounding error of a gain
DEPTH = 64
_NOTABLE = 0.7  # a local peak below this part of the level is not recorded


@leaf
def climb_polynomial(P: Complexes, t: float, reach: float) -> tuple[float, float]:
    """Newton's method for a local maximum of ||P|| in |t| <= reach: (t, gain), or gain 0."""
    probe = 1e-4 * reach
    for _ in range(6):
        low, gain = polynomial_gain(P, t - probe, ORDER), polynomial_gain(P, t, ORDER)
        high = polynomial_gain(P, t + probe, ORDER)
        if not 2 * gain - low - high > 0.0:
            break
        step = probe * (high - low) / (2 * (2 * gain - low - high))
        start, t = t, t + max(-reach / 4, min(reach / 4, step))
        if abs(t) > reach:
            break
        if abs(t - start) < 10 * probe:
            return t, polynomial_gain(P, t, ORDER)
    return t, 0.0


@leaf
def _note_summit(found: Floats, gain: float, frequency: float, width: float) -> None:
    """Replace an earlier estimate of the same summit, or else the lowest one."""
    row = 1
    for other in range(1, len(found)):
        if abs(found[other, FREQUENCY] - frequency) < found[other, WIDTH]:
            row, found[other, VALUE] = other, 0.0
            break
        if found[other, VALUE] < found[row, VALUE]:
            row = other
    if gain > found[row, VALUE]:
        found[row, VALUE], found[row, FREQUENCY], found[row, WIDTH] = gain, frequency, width


@leaf
def note(found: Floats, gain: float, frequency: float) -> None:
    """Raise the level, unless the gain differs from it only by rounding."""
    if gain > found[0, VALUE] * (1 + 1e-13):
        found[0, VALUE], found[0, FREQUENCY] = gain, abs(frequency)


@leaf
def _stack(pieces: Floats, row: int, start: float, stop: float, first: float, last: float) -> None:
    pieces[row, 0], pieces[row, 1], pieces[row, 2], pieces[row, 3] = start, stop, first, last


@leaf
def scan(
    P: Complexes,
    band: Band,
    fit: tuple[float, float],
    tolerance: float,
    found: Floats,
    pieces: Floats,
) -> None:
    """Search ||P|| on |t| <= reach by bisection, and raise the level in `found`.

    `fit` is (reach, error), and ||T - P|| is at most ``error (t / reach)^ORDER``. For each side of
    t = 0, ``pieces[DEPTH + side]`` gets the start, stop and bound of what may exceed the level.
    """
    for side in range(2):
        _stack(pieces, DEPTH + side, np.inf, -np.inf, 0.0, 0.0)
    (reach, error), noise = fit, found[0, NOISE]
    if majorant(P, reach, ORDER) + error <= _NOTABLE * found[0, VALUE]:
        return
    curve = bulge(P, reach, ORDER)
    top, place, previous, count = -1.0, 0.0, 0.0, -1
    for node in range(2 if band.centre == 0.0 else 0, 5):
        t = reach * (node - 2) / 2
        gain = polynomial_gain(P, t, ORDER)
        note(found, gain - error * (t / reach) ** ORDER, band.centre + band.radius * t)
        if gain > top:
            top, place = gain, t
        if count >= 0:
            _stack(pieces, count, t - reach / 2, t, previous, gain)
        previous, count = gain, count + 1
    if top > _NOTABLE * found[0, VALUE]:
        t, gain = climb_polynomial(P, place, reach)
        if gain > 0.0:
            frequency = abs(band.centre + band.radius * t)
            note(found, gain - error * (t / reach) ** ORDER, frequency)
            _note_summit(found, gain, frequency, band.radius * reach / 4)
    while count > 0:
        count -= 1
        start, stop = pieces[count, 0], pieces[count, 1]
        first, last = pieces[count, 2], pieces[count, 3]
        unseen, level = curve * (stop - start) ** 2, found[0, VALUE]
        unknown = error * (max(-start, stop) / reach) ** ORDER
        bound = max(first, last) + unseen + unknown
        if bound <= level * (1 + tolerance) + noise:
            continue
        if not unseen > max(unknown, tolerance * level / 4, noise / 4) or count + 2 > DEPTH:
            row = DEPTH + (0 if start < 0.0 else 1)
            start, stop = min(pieces[row, 0], start), max(pieces[row, 1], stop)
            _stack(pieces, row, start, stop, max(pieces[row, 2], bound), 0.0)
            continue
        t = (start + stop) / 2
        gain = polynomial_gain(P, t, ORDER)
        note(found, gain - unknown, band.centre + band.radius * t)
        # The higher half goes on top, so that the level rises early.
        _stack(pieces, count + (1 if first > last else 0), start, t, first, gain)
        _stack(pieces, count + (0 if first > last else 1), t, stop, gain, last)
        count += 2
