"""Find the frequencies w at which ``M(w) - z U V`` is singular for some |z| = 1.

Frequency intervals are narrowed and split until a bound shows that no eigenvalue z meets the unit
circle on them, or until they are so short that a parabola describes each eigenvalue to rounding.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel, leaf
from ..linalg.complex_numbers import modulus
from ..linalg.tables import extended
from ..rounding import EPS
from .branches import sort_branches
from .exclusion import Bounds, bound_change, changes_less, new_bounds, suspect_part
from .fractions import pole_rate
from .modes import Modes, eigenvalues, new_modes
from .parabola import ERROR, Path, fill_crossing, meetings
from .pencil import Pencil, balanced_pencil
from .point import Point, evaluate, is_singular, new_point

COMPLETE, FIXED_ROOT, OUT_OF_WORK = range(3)  # a fixed root is on the axis whatever the delay
_SHORT = 1e-5  # relative change of the matrix over an interval that needs no more splitting
_SHORT_TURN = 100 * _SHORT  # the same in radians of the longest fixed delay
_AIM = 0.3  # of those, for a narrowed interval: on a much shorter one, rounding hides the slope
_MAX_WORK = 2e8  # intervals times (n + 10)**2
_TIGHT, _LOWEST = 32 * EPS, 1e-60  # of the frequency, and of its bound: no narrower interval splits
_FIRST_CUT = 0.4  # an interval from 0 spans every scale, so it is cut below its middle
_DEEPEST = 128  # intervals that wait: one for each halving, down to rounding
_LEVEL = 1e-8  # a modulus that changes less over a short interval may have been 1 all the way
_SPARE = 3  # the row of eigenvalues after those at the low end, the middle and the high end


class CrossingSearch(NamedTuple):
    pencil: Pencil
    point: Point
    modes: Modes
    bounds: Bounds
    values: Complexes  # of `eigenvalues`, one frequency in each row
    noise: Floats


@leaf
def _sample(search: CrossingSearch, omega: float, row: int) -> int:
    """Fill a row with the eigenvalues at a frequency, and give a status."""
    anchor = evaluate(search.pencil, search.point, omega, 0.0)
    if anchor == 0:
        return FIXED_ROOT
    found = eigenvalues(search.point, search.modes, anchor, search.values[row], search.noise[row])
    return COMPLETE if found else OUT_OF_WORK


@leaf
def _is_on_circle(search: CrossingSearch, i: int) -> bool:
    return abs(modulus(search.values[_SPARE, i]) - 1.0) <= 4 * search.noise[_SPARE, i]


@leaf
def _lingers(search: CrossingSearch, omega: float, z: complex) -> bool:
    """Whether this eigenvalue stays on the circle all the way down to frequency 0.

    Such a point stands for an infinite delay, as for x' = -x - x(t - h).
    """
    values = search.values[_SPARE]
    for share in (0.0, 0.4, 0.7):
        status, nearest = _sample(search, share * omega, _SPARE), 0
        for i in range(len(values)):
            if modulus(values[i] - z) < modulus(values[nearest] - z):
                nearest = i
        if status != COMPLETE or not _is_on_circle(search, nearest):
            return False
    return True


@leaf
def _start(search: CrossingSearch) -> tuple[int, bool]:
    """Give the status at frequency 0, and whether an eigenvalue is on the circle there."""
    status, marginal = _sample(search, 0.0, _SPARE), False
    for i in range(search.values.shape[1]):
        marginal |= _is_on_circle(search, i)
        if modulus(search.values[_SPARE, i] - 1.0) <= 4 * search.noise[_SPARE, i]:
            status = FIXED_ROOT
    return FIXED_ROOT if is_singular(search.point) else status, marginal


@leaf
def _narrow(search: CrossingSearch, low: float, high: float) -> tuple[int, bool, float, float]:
    """Give (status, short, the ends of the part that may hold a crossing); reversed if none may."""
    omega, radius = 0.5 * (low + high), 0.5 * (high - low)
    if evaluate(search.pencil, search.point, omega, radius) == 0:
        return FIXED_ROOT, False, low, high
    change = bound_change(search.point, search.bounds)
    turn = radius * max(search.pencil.h[-1], pole_rate(search.pencil.fractions.poles, omega))
    if turn < _SHORT_TURN and change < len(search.point.M) * _SHORT:
        if changes_less(search.bounds, _SHORT):
            return COMPLETE, True, low, high
    first, last = suspect_part(search.point, search.modes, search.bounds)
    if first > last:
        return COMPLETE, False, high, low
    least = min(_AIM / max(change / _SHORT, turn / _SHORT_TURN), 1.0)
    half = max(0.5 * (last - first), least) + 4 * EPS * high / radius
    if not half < 1.0:
        return COMPLETE, False, low, high
    middle = min(max(0.5 * (first + last), half - 1.0), 1.0 - half)
    # An end that is not excluded stays exactly, since the neighbour reads the same sign there.
    below = max(omega + (middle - half) * radius, low) if first > -1.0 else low
    above = min(omega + (middle + half) * radius, high) if last < 1.0 else high
    return COMPLETE, False, below, above


@inner
def _follow(
    search: CrossingSearch, low: float, high: float, flat: float, rows: Floats
) -> tuple[int, int, float]:
    """Write the crossings of a short interval into rows; give (status, their number, flat).

    Up to the frequency `flat` an eigenvalue is known to linger. It is negative if none can.
    """
    values, omega, radius, count = search.values, 0.5 * (low + high), 0.5 * (high - low), 0
    for row in range(3):
        status = _sample(search, (low, omega, high)[row], row)
        if status != COMPLETE:
            return status, 0, flat
    if values.shape[1] > 1:
        sort_branches(values, search.noise)
    for i in range(values.shape[1]):
        path = Path(omega, radius, values[0, i], values[1, i], values[2, i], search.noise[1, i])
        level = flat >= 0.0 and abs(modulus(path.after) - modulus(path.before)) < _LEVEL
        number, x, following, direction = meetings(path)
        for _ in range(number):
            frequency = omega + x * radius
            if level and (frequency <= flat or _lingers(search, frequency, path.middle)):
                flat = max(flat, frequency)
            elif frequency > 0.0:
                fill_crossing(path, x, direction, rows[count])
                count += 1
            x, direction = following, -direction
    return COMPLETE, count, flat


@kernel
def search_pencil(pencil: Pencil, bands: Floats) -> tuple[int, Floats, float]:
    """Give (status, the crossings in rising bands from the top down, the last frequency seen)."""
    (n, r), bound = pencil.U.shape, bands[-1, 1]
    values, noise = np.zeros((_SPARE + 1, r), np.complex128), np.zeros((_SPARE + 1, r))
    search = CrossingSearch(
        pencil, new_point(n, r), new_modes(n, r), new_bounds(n, r), values, noise
    )
    status, marginal = _start(search) if bands[0, 0] == 0.0 else (COMPLETE, False)
    table, count, flat = np.zeros((8 * r, ERROR + 1)), 0, 0.0 if marginal else -1.0
    waiting, depth, work, low = np.zeros((len(bands) + _DEEPEST, 2)), len(bands), 0.0, 0.0
    for k in range(depth):
        waiting[k, 0], waiting[k, 1] = bands[k, 0], bands[k, 1]
    while depth > 0 and status == COMPLETE:
        depth, work = depth - 1, work + (n + 10) * (n + 10)
        low, high = waiting[depth, 0], waiting[depth, 1]
        status, short, below, above = _narrow(search, low, high)
        if work > _MAX_WORK or depth + 2 > len(waiting):
            status = OUT_OF_WORK
        if below > above:
            continue
        if status == COMPLETE and not short and high - low < _TIGHT * high + _LOWEST * bound:
            status, short = _sample(search, low, _SPARE), True
            status = FIXED_ROOT if is_singular(search.point) else status
        if status != COMPLETE:
            break
        if short:
            if count + 2 * r > len(table):
                table = extended(table, 2 * len(table))
            status, added, flat = _follow(search, low, high, flat, table[count:])
            count += added
            continue
        waiting[depth, 0] = below
        if above - below > 0.5 * (high - low):  # else narrowing has done better than a split
            middle = 0.5 * (below + above) if below > 0.0 else _FIRST_CUT * above
            waiting[depth, 1] = waiting[depth + 1, 0] = middle
            depth += 1
        waiting[depth, 1] = above
        depth += 1
    return status, table[:count], low


@kernel
def find_crossings(E: Floats, A: Floats, h: Floats, bands: Floats) -> tuple[int, Floats, float]:
    """`search_pencil` for the block sum (s E[k] - A[k]) exp(-s h[k]), whose last delay varies."""
    return search_pencil(balanced_pencil(E, A, h, bands[-1, 1]), bands)
