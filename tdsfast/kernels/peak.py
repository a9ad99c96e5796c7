"""The global peak of the gain, by branch and bound over the frequency axis.

A queue holds the bands that may still rise above the best gain found. A band that is short
against the delays gets a Taylor polynomial with a true remainder (`expansion`, `scan`). A long
band, and the one that reaches infinity, gets a bound for all phases (`envelope`), or is split.
"""

import math
from typing import NamedTuple

import numpy as np

from .envelope import AT_ZERO, MOST_CELLS, MOST_GRID_AXES, make_plan, torus_maximum
from .jit import Complexes, Floats, Ints, inner, kernel, leaf
from .linalg import norm1
from .lowering import EPS
from .scan import DEPTH, FREQUENCY, VALUE, climb, note, scan
from .singular_values import spectral_norm
from .taylor import ORDER, Band, Expansion, expand, frobenius, new_expansion, remainder
from .transfer import (
    COLUMN,
    CONSTANT,
    DIFFERENTIAL,
    ROW,
    SLOPE,
    TERM,
    Indices,
    normalize_gain,
    respond,
)

CLOSED, OUT_OF_BUDGET, ABOVE_CEILING, TOO_MANY_DELAYS = 0, 1, 2, 3
_NEUTRAL, _ASYMPTOTIC, _NONE = 1, 2, 3  # weights: what a delay changes at infinite frequency
_SUMMITS = 6  # local peaks that are kept
_TURN = 3.0  # radians of the longest delay that one polynomial follows to each side
_GROWTH = 3.0  # by this factor the last band moves out
_TIE = 1e-9  # a peak this close to the asymptotic norm counts as that norm
_QUEUE = 2**13
_ATTEMPTS = 5
_PHASES = _ATTEMPTS + 1  # the row of `angles` that gets the maximising phase of each delay


class Tables(NamedTuple):
    """The working arrays of `search`."""

    found: Floats
    angles: Floats  # the last maximiser of each kind of plan
    plan: Ints  # axis, multiple, weight and leader of each delay
    queue: Floats  # a ring of (start, stop, bound)
    pieces: Floats
    grid: Floats
    scratch: Floats
    M: Complexes
    X: Complexes


@inner
def _new_tables(m: int, n: int, p: int, q: int) -> Tables:
    """Allocate for m delays, n states, p inputs and q outputs."""
    return Tables(
        np.zeros((1 + _SUMMITS, 3)),
        np.zeros((_PHASES + 1, m)),
        np.zeros((4, m), np.int64),
        np.empty((_QUEUE, 3)),
        np.empty((DEPTH + 2, 4)),
        np.empty((3, max(MOST_CELLS, m * m) if m > 2 else 16)),
        np.empty((3, m + 3, m + 1)),
        np.empty((n + q, n + p), np.complex128),
        np.empty((2, n, p), np.complex128),
    )


@leaf
def _tie(z: Complexes, rate: Floats, h: Floats, centre: float, radius: float) -> Band:
    """Let every delay follow the frequency."""
    for k in range(1, len(h)):
        z[k], rate[k] = complex(math.cos(centre * h[k]), -math.sin(centre * h[k])), h[k] * radius
    return Band(centre, radius, False, ORDER)


@leaf
def _gain(work: Expansion, tables: Tables, frequency: float) -> tuple[float, float]:
    """||T|| at one frequency, and its rounding error where the terms of T cancel."""
    T, s = work.P[ORDER], complex(0.0, frequency)
    size = respond(work.where, work.values, work.h, s, tables.M, work.R, work.pivots, tables.X, T)
    return spectral_norm(T) if size < np.inf else np.inf, 32 * EPS * size


@leaf
def _weigh_delays(work: Expansion, weight: Ints) -> None:
    """Find what each delay changes at infinite frequency, by turning it from a generic phase."""
    where, values, P, needed, reference = work.where, work.values, work.P, False, 0j
    for e in range(len(where)):
        if where[e, TERM] > 0 and values[e, SLOPE if where[e, DIFFERENTIAL] else CONSTANT] != 0.0:
            needed = True
    for turned in range(len(weight) if needed else 0):
        for k in range(1, len(weight)):
            phase = math.sqrt(1.3 * k) + (1.0 if k == turned else 0.0)
            work.z[k] = complex(math.cos(phase), math.sin(phase))
        direction = expand(work, Band(0.0, 0.0, True, 1), False)
        reference = direction if turned == 0 else reference
        weight[turned] = _NEUTRAL if norm1(direction - reference) > 1e-12 else 0
        for i in range(P.shape[1]):
            for j in range(P.shape[2]):
                if turned == 0:
                    P[1, i, j] = P[0, i, j]
                elif norm1(P[0, i, j] - P[1, i, j]) > 1e-13 * frobenius(P, 1):
                    weight[turned] = _ASYMPTOTIC


@leaf
def _asymptotic_norm(work: Expansion, tables: Tables, ceiling: float) -> tuple[float, float]:
    """The peak of ||T(inf)|| over all phases, and a bound on it where there is no grid."""
    plan, angle = tables.plan, tables.angles[_ATTEMPTS]
    _weigh_delays(work, plan[2])
    axes = make_plan(work.h, plan[2], _ASYMPTOTIC, False, np.inf, plan)[0]
    value = enough = np.inf
    # With several axes, first release them all: an ascent that meets this bound needs no grid.
    for frozen in range(0 if axes > 1 else 1, 2):
        axes, points = make_plan(
            work.h, plan[2], _ASYMPTOTIC if frozen else _NONE, False, np.inf, plan
        )
        for k in range(1, len(work.h)):
            plan[0, k] = plan[0, k] if plan[2, k] == _ASYMPTOTIC else AT_ZERO
        band, enough = Band(0.0, 0.0 if frozen else 1e-100, True, 1), value * (1 - 1e-10)
        value = torus_maximum(
            work, band, plan, axes, points, ceiling, enough, angle, tables.grid, tables.scratch
        )[0]
    for k in range(1, len(work.h)):
        tables.angles[_PHASES, k] = angle[plan[0, k]] % (2 * math.pi) if plan[0, k] >= 0 else 0.0
    return value, 0.0 if axes <= MOST_GRID_AXES else enough


@leaf
def _envelope(
    work: Expansion, tables: Tables, start: float, stop: float, steps: float, limit: float
) -> tuple[float, int]:
    """Try to bound a band by `limit`, with each plan that costs less than `steps` polynomials.

    The plans release all delays; give the phases of the weighty delays, then of all, an axis each;
    and then let those run through their common period. Also gives the evaluations spent.
    """
    plan, radius = tables.plan, (stop - start) / 2
    known, spent, tried = np.inf, 0, (-1, -1)
    for attempt in range(_ATTEMPTS if steps >= 16 else 1):
        least = attempt % 2 if attempt else _NONE
        axes, points = make_plan(work.h, plan[2], least, attempt > 2, radius, plan)
        if attempt and (points == 0 or math.pow(points, axes) > steps or (axes, points) == tried):
            continue
        tried, order = (axes, points), ORDER if attempt else ORDER // 2
        band = Band(start + radius, radius, False, order)
        if stop == np.inf:
            band = Band(0.5 / start, 0.5 / start, True, order)
        angle = tables.angles[attempt]
        gain, cost = torus_maximum(
            work, band, plan, axes, points, limit, np.inf, angle, tables.grid, tables.scratch
        )
        spent += cost
        if gain <= limit or attempt == 0:
            known = min(known, gain)
        if known <= limit < np.inf:
            break
    return known, spent


@leaf
def _first_radius(work: Expansion, longest: float) -> float:
    """About the slowest frequency of the system, from the trace of Delta(0)^-1 E."""
    expand(work, Band(_tie(work.z, work.rate, work.h, 0.0, 0.0).centre, 0.0, False, 0), False)
    rate = longest
    for e in range(len(work.where)):
        if work.values[e, SLOPE] != 0.0:
            inverse = work.R[work.where[e, COLUMN], work.where[e, ROW]]
            rate += abs(work.values[e, SLOPE]) * norm1(inverse)
    return _TURN / rate if 0.0 < rate < np.inf else 1.0


@leaf
def _reach(work: Expansion, band: Band, level: float) -> tuple[float, float, int]:
    """Give how far P is a fair model of T, the remainder there, and the evaluations spent."""
    n, P = len(work.R), work.P
    price = min(16.0, 1.5 + n / (2 * (work.G.shape[2] - n)))  # of a deep expansion
    allowed = 0.2 * max(level, frobenius(P, 0) / len(P[0]))
    hope = min(1.0, 0.8 * (allowed / (1e-300 + frobenius(P, ORDER - 1))) ** (1 / (ORDER - 1)))
    hope = hope if hope > 0.0 else 1.0
    reach, error, deep = hope, np.inf, False
    while reach > 1e-12:
        error = remainder(work, band, reach, deep)
        if error <= allowed or (allowed == 0.0 and error < np.inf):
            break
        if error < np.inf:
            reach *= 0.9 * (allowed / error) ** (1 / ORDER)
        elif not deep and reach * price < 2 * hope:
            expand(work, band, True)
            reach, deep = hope, True
        else:
            reach *= 0.7 if reach > hope / 4 else 0.5
        error = np.inf
    return reach, error, 1 + int(price) if deep else 1


@leaf
def _push(
    queue: Floats, ends: tuple[int, int], start: float, stop: float, bound: float
) -> tuple[int, int]:
    """Add a band at the back; once the ring is nearly full, at the front, so that it drains."""
    head, end = ends
    if not stop - start > 2 * EPS * start:
        return ends
    crowded = end - head > _QUEUE - 1024
    row = (head - 1 if crowded else end) % _QUEUE
    queue[row, 0], queue[row, 1], queue[row, 2] = start, stop, bound
    return (head - 1, end) if crowded else (head, end + 1)


@leaf
def _refine(work: Expansion, tables: Tables, frequency: float) -> tuple[float, float]:
    """Move to the top of the local peak, and evaluate the gain there."""
    value, trial, settled = 0.0, frequency, False
    for _ in range(4):
        gain = _gain(work, tables, trial)[0]
        if gain < value * (1 - 4 * EPS):
            break
        value, frequency = gain, trial
        if settled or trial == 0.0 or not 0.0 < gain < np.inf:
            break
        expand(work, _tie(work.z, work.rate, work.h, trial, trial), False)
        rate = 0.25
        for power in range(1, 4):
            rate = max(rate, (frobenius(work.P, power) / value) ** (1 / power))
        t, gain = climb(work.P, 0.0, 0.25 / rate)
        trial, settled = frequency * (1 + t), abs(t) * rate < 0.02
        if gain == 0.0:
            break
    return value, frequency


@leaf
def _search(
    work: Expansion, tables: Tables, guesses: Floats, tolerance: float, budget: int, ceiling: float
) -> tuple[int, float, float, float, int]:
    """Give (status, strong norm, frequency, upper bound, evaluations)."""
    found, queue, pieces, longest = tables.found, tables.queue, tables.pieces, 0.0
    for k in range(len(work.h)):
        longest = max(longest, work.h[k])
    asymptote, doubt = _asymptotic_norm(work, tables, ceiling)
    note(found, asymptote, np.inf)
    noise = 0.0
    for guess in range(-1, len(guesses)):
        frequency = guesses[guess] if guess >= 0 else 0.0
        if abs(frequency) < np.inf:
            gain, rounding = _gain(work, tables, frequency)
            note(found, gain, frequency)
            noise = max(noise, rounding)

    first_radius = _first_radius(work, longest)
    ends, spent, bound, last_call = _push(queue, (0, 0), 0.0, np.inf, np.inf), 0, 0.0, False
    while ends[0] < ends[1] and found[0, VALUE] <= min(ceiling, 1e300):
        limit = found[0, VALUE] * (1 + tolerance) + noise
        row, ends = ends[0] % _QUEUE, (ends[0] + 1, ends[1])
        start, stop, known = queue[row, 0], queue[row, 1], queue[row, 2]
        if known <= limit:
            continue
        if spent >= budget or ends[1] - ends[0] > _QUEUE - 8:
            # Out of work: what is left becomes one band, for the best bound that there is.
            for place in range(ends[0], ends[1]):
                if queue[place % _QUEUE, 2] > limit:
                    start = min(start, queue[place % _QUEUE, 0])
                    known = max(known, queue[place % _QUEUE, 2])
            stop, limit, last_call = np.inf, np.inf, True
        centre, radius = (start + stop) / 2, (stop - start) / 2
        if start == 0.0 and stop == np.inf and not last_call:
            centre, radius = 0.0, first_radius
        elif stop == np.inf or radius * longest > 1.01 * _TURN:
            steps = (start if stop == np.inf else radius) * longest / _TURN
            middle = _GROWTH * start if stop == np.inf else centre
            if (steps > 8 or stop == np.inf) and not last_call:
                gain, rounding = _gain(work, tables, middle)
                note(found, gain, middle)
                noise = max(noise, rounding)
            gain, cost = _envelope(
                work, tables, start, stop, budget / 4 if last_call else steps, limit
            )
            known, spent = min(known, gain), spent + cost
            if last_call:
                bound = max(bound, known)
                break
            if known > limit:
                ends = _push(queue, ends, start, middle, known)
                ends = _push(queue, ends, middle, stop, known)
            continue
        band = _tie(work.z, work.rate, work.h, centre, radius)
        if expand(work, band, False) == 0:
            note(found, np.inf, centre)
            break
        reach, error, cost = _reach(work, band, found[0, VALUE] + noise)
        spent += cost
        if error < np.inf:
            scan(work.P, band, reach, error, tolerance, noise, found, pieces)
        if reach < 1.0 and centre > 0.0:
            ends = _push(queue, ends, start, centre - reach * radius, known)
        if reach < 1.0 or stop == np.inf:
            ends = _push(queue, ends, centre + reach * radius, stop, known)
        for row in range(DEPTH, DEPTH + 2 if error < np.inf else 0):
            low, high = centre + radius * pieces[row, 0], centre + radius * pieces[row, 1]
            ends = _push(queue, ends, low, high, pieces[row, 2])
        if error == np.inf:  # a pole is very close: look again through a smaller window
            low, high = max(start, centre - reach * radius), centre + reach * radius
            ends = _push(queue, ends, low, high, known)

    value, frequency = found[0, VALUE], found[0, FREQUENCY]
    limit = value * (1 + tolerance) + noise
    if value > ceiling or value == np.inf:
        return ABOVE_CEILING if value > ceiling else CLOSED, value, frequency, np.inf, spent
    if frequency < np.inf:
        value, frequency = _refine(work, tables, frequency)
    if 0.0 < asymptote >= value * (1 - min(tolerance, _TIE)):
        value, frequency = max(value, asymptote), np.inf
    status = TOO_MANY_DELAYS if doubt > limit else OUT_OF_BUDGET if bound > limit else CLOSED
    return status, value, frequency, max(bound, doubt, limit, value), spent


@kernel
def search(
    where: Indices,
    values: Floats,
    h: Floats,
    n: int,
    p: int,
    q: int,
    guesses: Floats,
    tolerance: float,
    budget: int,
    ceiling: float,
) -> tuple[tuple[int, float, float, float, int], Floats, Floats]:
    """Give the results of `_search`, the phases of the asymptotic peak, and the table `found`."""
    work, tables = new_expansion(where, values, h, n, p, q), _new_tables(len(h), n, p, q)
    unit = normalize_gain(where, values, n)
    status, value, frequency, bound, spent = _search(
        work, tables, guesses, tolerance, budget, ceiling / unit
    )
    for row in range(len(tables.found)):
        tables.found[row, VALUE] *= unit
    return (
        (status, value * unit, frequency, bound * unit, spent),
        tables.angles[_PHASES],
        tables.found,
    )
