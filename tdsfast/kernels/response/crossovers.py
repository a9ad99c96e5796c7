"""The frequencies at which a loop L has gain 1, or is real and negative.

With T = L / (1 + L), these are where Re T = 1/2, and where T is real and outside [0, 1]. T has no
pole at an integrator of L. A short band is searched on T's Taylor polynomial, with its true
remainder. A long one is dismissed by a bound of L for all phases of the delays, or else is split.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import modulus, scaled
from .branch_and_bound import (
    GROWTH,
    HALF_WIDTH,
    Tables,
    envelope_bound,
    first_radius,
    new_tables,
    tie,
    weigh_delays,
)
from .entries import Band, SystemMatrix
from .envelope import WEIGHT
from .modes import FARTHEST
from .taylor import ORDER, Series, deepen, expand, majorant, new_series, remainder
from .transfer import Solver, modal_error, new_solver, respond

UNIT_GAIN, NEGATIVE = 0, 1  # the kinds of crossover
# The columns of a table of them. The gain may stay 1, to rounding, up to END; the last two are T.
KIND, FREQUENCY, END, REAL, IMAGINARY = range(5)
# The state of a search. A real T from _LOW to _HIGH does not matter; see also `_note_doubt`.
_LOW, _HIGH, _FOUND, _DEPTH, _DOUBT = range(5)
_MODAL_ACCURACY = 1e-6  # relative: what the reduction to modes may change of T
_PIECES, _OVERLAP = 8, FARTHEST  # of a band; neighbours overlap, so that no zero falls between
_EXACT, _NOISE = 1e-11, 1e-14  # of T: a remainder small enough to solve on; and rounding
_FAINT = 1e-12  # of its peak: a smaller L may owe its phase to rounding in the model
_NARROWEST = 1e-13  # of a frequency, or cubed of the first band: a pole this near is on the axis
_AT_MINUS_ONE = 1e10  # a larger T has no real part that rounding leaves
_SLACK = 1e-7  # relative: a crossover must better the gain margin by this, or the search never ends
HIGHEST = 1e150  # frequency
_MOST_FOUND, _MOST_WAITING = 2000, 1000


class CrossoverSearch(NamedTuple):
    closed: Series
    opened: Series
    tables: Tables  # of the open loop
    bands: Floats  # a stack, with the lowest band on top
    found: Floats
    state: Floats
    narrowest: float  # of the bands at frequency 0
    narrowing: bool  # whether only the nearest gain margins are wanted


@leaf
def _push(search: CrossoverSearch, start: float, stop: float) -> None:
    depth = int(search.state[_DEPTH])
    search.bands[depth, 0], search.bands[depth, 1], search.state[_DEPTH] = start, stop, depth + 1


@leaf
def _note(search: CrossoverSearch, kind: int, frequency: float, T: complex) -> None:
    state = search.state
    if kind == NEGATIVE and state[_LOW] <= T.real <= state[_HIGH]:
        return
    if kind == NEGATIVE and search.narrowing:
        state[_LOW], state[_HIGH] = min(state[_LOW], T.real), max(state[_HIGH], T.real)
    row = search.found[int(state[_FOUND])]
    row[KIND], row[FREQUENCY], row[END] = kind, frequency, frequency
    row[REAL], row[IMAGINARY], state[_FOUND] = T.real, T.imag, state[_FOUND] + 1


@leaf
def _note_touch(search: CrossoverSearch, start: float, stop: float, T: complex) -> None:
    """The gain is 1 on a whole band, to rounding. That may continue the last such band."""
    last = int(search.state[_FOUND]) - 1
    if last < 0 or not (
        search.found[last, KIND] == UNIT_GAIN
        and search.found[last, FREQUENCY] <= start <= search.found[last, END]
    ):
        _note(search, UNIT_GAIN, start, T)
        last += 1
    search.found[last, END] = max(search.found[last, END], stop)


@leaf
def _at(P: Complexes, t: float) -> tuple[complex, complex]:
    value = slope = complex(0.0, 0.0)
    for power in range(ORDER - 1, -1, -1):
        slope, value = scaled(slope, t) + value, scaled(value, t) + P[power, 0, 0]
    return value, slope


@leaf
def _part(z: complex, kind: int) -> float:
    return z.real if kind == UNIT_GAIN else z.imag


@leaf
def _bend(P: Complexes, reach: float, kind: int) -> float:
    """Bound the second derivative of a part of P on |t| <= reach."""
    total = 0.0
    for power in range(ORDER - 1, 1, -1):
        total = total * reach + power * (power - 1) * abs(_part(P[power, 0, 0], kind))
    return total


@leaf
def _solve(search: CrossoverSearch, band: Band, kind: int, low: float, high: float) -> None:
    """Note the crossover between two values of t, if there is one; that part of P is monotone."""
    P, target = search.closed.P, 0.5 if kind == UNIT_GAIN else 0.0
    first, last = _part(_at(P, low)[0], kind) - target, _part(_at(P, high)[0], kind) - target
    if first * last <= 0.0:
        t = low + (high - low) * first / (first - last)
        for _ in range(6):
            value, slope = _at(P, t)
            t = min(max(t - (_part(value, kind) - target) / _part(slope, kind), low), high)
        frequency = band.centre + band.radius * t
        _note(search, kind, frequency if frequency > 1e-9 * band.radius else 0.0, _at(P, t)[0])


@leaf
def _is_settled(search: CrossoverSearch, band: Band, t: float, error: float, size: float) -> bool:
    """Whether the piece around t has no crossover that matters, or none but those now noted."""
    P, half, state = search.closed.P, _OVERLAP / _PIECES, search.state
    value, slope = _at(P, t)
    settled, matters = True, True
    for kind in range(2):
        bend = _bend(P, abs(t) + half, kind)
        change = half * (abs(_part(slope, kind)) + 0.5 * half * bend)
        distance = abs(_part(value, kind) - (0.5 if kind == UNIT_GAIN else 0.0))
        if kind == UNIT_GAIN:
            spread = change + error
            matters = value.real - spread < state[_LOW] or value.real + spread > state[_HIGH]
        elif not matters:
            break
        if distance > change + error:
            continue
        if error > _EXACT * size:
            return False
        if abs(_part(slope, kind)) > 2.0 * half * bend and change > _NOISE * size:
            _solve(search, band, kind, t - half, t + half)
        elif change > _NOISE * size:
            settled = False
        elif kind == UNIT_GAIN:
            middle, reach = band.centre + band.radius * t, band.radius * half
            _note_touch(search, max(middle - reach, 0.0), middle + reach, value)
    return settled


@leaf
def _search_short(search: CrossoverSearch, start: float, stop: float) -> None:
    work, radius = search.closed, 0.5 * (stop - start)
    band, error = tie(work.z, work.rate, work.h, start + radius, radius), math.inf
    if expand(work, band) != 0:
        error = remainder(work, band, _OVERLAP, False)
        if error == math.inf:
            deepen(work, band)
            error = remainder(work, band, _OVERLAP, True)
    size = majorant(work.P, 1.0, ORDER)
    if radius < _NARROWEST * start + search.narrowest:  # if the pole shows in T, then L = -1
        if not modulus(work.P[0, 0, 0]) < 1e6:
            _note_touch(search, start, stop + radius, complex(0.5, 1e300))
    elif not error < 0.3 * size + 1e-300:
        for k in range(3, 0, -1):
            _push(
                search, start + (k - 1) * radius / 1.5, stop if k == 3 else start + k * radius / 1.5
            )
    elif modulus(work.P[0, 0, 0]) > _AT_MINUS_ONE:
        _note_touch(search, start, stop + radius, work.P[0, 0, 0])
    else:
        search.state[_LOW] = min(search.state[_LOW], -_FAINT * min(size, 1.0))
        unsettled, width = 0, 2 * radius / _PIECES
        for k in range(1, _PIECES + 1):  # upward, so that touching pieces join
            if not _is_settled(search, band, (2 * k - 1) / _PIECES - 1, error, size):
                unsettled |= 1 << k
        for k in range(_PIECES, 0, -1):
            if unsettled >> k & 1:
                _push(search, start + (k - 1) * width, start + k * width)


@leaf
def _is_dismissed(
    search: CrossoverSearch, start: float, stop: float, longest: float
) -> tuple[bool, int]:
    """Whether L stays clear of all crossovers that matter on a band; and the evaluations spent."""
    work, low, high = search.opened, search.state[_LOW], search.state[_HIGH]
    small, large = (1.0 + _SLACK) / (1.0 - 1.0 / low), (1.0 - _SLACK) / (1.0 - 1.0 / high)
    radius = 0.5 * (stop - start)
    band = tie(work.z, work.rate, work.h, start + radius, radius)
    if stop == math.inf:
        band = Band(0.5 / start, 0.5 / start, True, ORDER)
    for k in range(1, len(work.h)):
        if work.h[k] * radius > 1.0:
            work.z[k], work.rate[k] = 0.0, 0.0
    if expand(work, band) != 0:
        centre, error = work.P[0, 0, 0], remainder(work, band, 1.0, False)
        disc, height = majorant(work.P, 1.0, ORDER) - modulus(centre) + error, error
        for power in range(1, ORDER):  # far less than the disc, where L runs along the real axis
            height += abs(work.P[power, 0, 0].imag)
        harmless = abs(centre.imag) > height or not -large - disc < centre.real < disc - small
        if harmless and abs(modulus(centre) - 1.0) > disc:
            return True, 1
    steps, limit = min(radius, start) * longest / HALF_WIDTH, min(small, 1.0 - 1e-12)
    if steps < 16:  # the disc was as good a bound as would be tried
        return False, 1
    gain, spent = envelope_bound(work, search.tables, start, stop, steps, limit)
    return gain <= limit, spent + 1


@leaf
def _note_doubt(search: CrossoverSearch, closed: SystemMatrix, solver: Solver, at: float) -> None:
    """Keep the largest error of the modes that is not small against T itself."""
    T = search.closed.P[ORDER]
    finite = respond(closed, complex(0.0, at), solver, T) < math.inf
    error = modal_error(closed, solver) if finite else math.inf
    if not error <= _MODAL_ACCURACY * modulus(T[0, 0]):
        search.state[_DOUBT] = max(search.state[_DOUBT], error)


@kernel
def find_crossovers(
    closed: SystemMatrix,
    opened: SystemMatrix,
    ignored: tuple[float, float],
    narrowing: bool,
    budget: int,
) -> tuple[Floats, float, bool]:
    """Give the table of crossovers, with repeats, and the frequency up to which it is complete.

    Those with a real T in the range `ignored` are left out. With `narrowing` that range grows to
    each one that is found, so that the search ends once the nearest gain margins are known. Last
    comes whether the error of the modes, if there are any, is small against each T that matters.
    """
    work, bands = new_series(closed, False), np.empty((_MOST_WAITING + _PIECES, 2))
    found, state = np.empty((_MOST_FOUND + 2 * _PIECES, 5)), np.zeros(5)
    state[_LOW], state[_HIGH], longest = ignored[0], ignored[1], 0.0
    for delay in closed.h:
        longest = max(longest, delay)
    first, tables = first_radius(work, longest) / HALF_WIDTH, new_tables(opened)
    narrowest, solver, end = first * _NARROWEST**3, new_solver(closed), math.inf
    search = CrossoverSearch(
        work, new_series(opened, False), tables, bands, found, state, narrowest, narrowing
    )
    weigh_delays(search.opened, tables.plan[WEIGHT])
    _push(search, first, math.inf)
    _push(search, 0.0, first)
    while state[_DEPTH] > 0:
        state[_DEPTH] -= 1
        start, stop = bands[int(state[_DEPTH]), 0], bands[int(state[_DEPTH]), 1]
        if budget <= 0 or state[_FOUND] >= _MOST_FOUND or state[_DEPTH] >= _MOST_WAITING:
            end = start
            break
        if len(closed.modes):
            _note_doubt(
                search, closed, solver, min(0.5 * (start + stop), start + max(start, first))
            )
            if state[_DOUBT] > _MODAL_ACCURACY:  # the rest would be a long search of noise
                end = start
                break
        if stop < math.inf and (stop - start) * longest <= 2.0 * HALF_WIDTH:
            _search_short(search, start, stop)
            budget -= 1
            continue
        dismissed, spent = _is_dismissed(search, start, stop, longest)
        budget -= spent
        if not dismissed and start < HIGHEST:
            middle = min(GROWTH * start, 0.5 * (start + stop))
            _push(search, middle, stop)
            _push(search, start, middle)
    accurate = state[_DOUBT] <= _MODAL_ACCURACY * min(-state[_LOW], 1.0)
    return found[: int(state[_FOUND])], end, accurate
