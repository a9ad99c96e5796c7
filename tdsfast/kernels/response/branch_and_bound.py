"""The global peak of the gain, by branch and bound over the frequency axis.

A queue holds the bands that may still rise above the best gain found. A band that is short
against the delays gets a Taylor polynomial with a true remainder (`taylor`, `polynomial_peak`). A
long band, and the one that reaches infinity, gets a bound for all phases (`envelope`), or is split.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, stage
from ..linalg.complex_numbers import norm1
from ..linalg.singular_values import spectral_norm
from ..rounding import EPS
from . import envelope, transfer
from .entries import COLUMN, CONSTANT, DIFFERENTIAL, ROW, SLOPE, TERM, Band, SystemMatrix
from .envelope import AT_ZERO, AXIS, MOST_GRID_AXES, WEIGHT, Torus, make_plan, torus_maximum
from .modes import slowest_mode
from .polynomial_peak import DEPTH, FREQUENCY, NOISE, VALUE, climb_polynomial, note, scan
from .taylor import ORDER, Series, deepen, expand, frobenius, new_series, remainder


class Ending(enum.IntEnum):
    """How a search for the peak ended."""

    CLOSED = 0  # no gain is above the tolerance
    OUT_OF_BUDGET = 1
    ABOVE_CEILING = 2
    TOO_MANY_DELAYS = 3  # at infinite frequency, for a grid of their phases


CLOSED, OUT_OF_BUDGET, ABOVE_CEILING, TOO_MANY_DELAYS = Ending
_NEUTRAL, _ASYMPTOTIC, _NONE = 1, 2, 3  # weights: what a delay changes at infinite frequency
_SUMMITS = 6  # local peaks that are kept
HALF_WIDTH = 3.0  # radians of the longest delay that one polynomial follows to each side
GROWTH = 3.0  # by this factor the last band moves out
_AS_ASYMPTOTE = 1e-9  # a peak this close to the asymptotic norm counts as that norm
_QUEUE = 2**13
_HEAD, _END = range(2)
Piece = tuple[float, float, float]  # a band's start and stop, and a bound of the gain on it
Request = tuple[float, int, float]  # the tolerance, the budget and the ceiling
_ATTEMPTS = 5
_PHASES = _ATTEMPTS + 1  # the row of `angles` that gets the maximising phase of each delay


class Tables(NamedTuple):
    """The working arrays of `search`."""

    found: Floats
    angles: Floats  # the last maximiser of each kind of plan
    plan: Ints
    queue: Floats  # a ring of pieces
    ends: Ints  # its _HEAD and _END
    pieces: Floats
    climber: envelope.Climber
    matrix: SystemMatrix
    solver: transfer.Solver


@inner
def new_tables(matrix: SystemMatrix) -> Tables:
    m, found, ends = len(matrix.h), np.zeros((1 + _SUMMITS, 3)), np.zeros(2, np.int64)
    angles, plan = np.zeros((_PHASES + 1, m)), np.zeros((4, m), np.int64)
    queue, pieces = np.empty((_QUEUE, 3)), np.empty((DEPTH + 2, 4))
    solver = transfer.new_solver(matrix)
    return Tables(found, angles, plan, queue, ends, pieces, envelope.new_climber(m), matrix, solver)


@leaf
def tie(z: Complexes, rate: Floats, h: Floats, centre: float, radius: float) -> Band:
    """Let every delay follow the frequency."""
    for k in range(1, len(h)):
        z[k], rate[k] = complex(math.cos(centre * h[k]), -math.sin(centre * h[k])), h[k] * radius
    return Band(centre, radius, False, ORDER)


@leaf
def _gain(work: Series, tables: Tables, frequency: float) -> float:
    """||T|| at one frequency. Its rounding error, and that of the modes, join the noise."""
    size = transfer.respond(tables.matrix, complex(0.0, frequency), tables.solver, work.P[ORDER])
    error = 32 * EPS * size + transfer.modal_error(tables.matrix, tables.solver)
    tables.found[0, NOISE] = max(tables.found[0, NOISE], error)
    return spectral_norm(work.P[ORDER]) if size < np.inf else np.inf


@leaf
def weigh_delays(work: Series, weight: Ints) -> None:
    """Find what each delay changes at infinite frequency, by turning it from a generic phase."""
    where, values, P, needed, reference = work.where, work.values, work.P, False, 0j
    for e in range(len(where)):
        if where[e, TERM] > 0 and values[e, SLOPE if where[e, DIFFERENTIAL] else CONSTANT] != 0.0:
            needed = True
    for turned in range(len(weight) if needed else 0):
        for k in range(1, len(weight)):
            phase = math.sqrt(1.3 * k) + (1.0 if k == turned else 0.0)
            work.z[k] = complex(math.cos(phase), math.sin(phase))
        direction = expand(work, Band(0.0, 0.0, True, 1))
        reference = direction if turned == 0 else reference
        weight[turned] = _NEUTRAL if norm1(direction - reference) > 1e-12 else 0
        for i in range(P.shape[1]):
            for j in range(P.shape[2]):
                if turned == 0:
                    P[1, i, j] = P[0, i, j]
                elif norm1(P[0, i, j] - P[1, i, j]) > 1e-13 * frobenius(P, 1):
                    weight[turned] = _ASYMPTOTIC


@leaf
def _asymptotic_norm(work: Series, tables: Tables, ceiling: float) -> tuple[float, float]:
    """The peak of ||T(inf)|| over all phases, and a bound on it where there is no grid."""
    plan, angle = tables.plan, tables.angles[_ATTEMPTS]
    weigh_delays(work, plan[WEIGHT])
    axes = make_plan(work.h, plan, _ASYMPTOTIC, False, np.inf)[0]
    value = enough = np.inf
    # With several axes, first release them all: an ascent that meets this bound needs no grid.
    for frozen in range(0 if axes > 1 else 1, 2):
        axes, points = make_plan(work.h, plan, _ASYMPTOTIC if frozen else _NONE, False, np.inf)
        for k in range(1, len(work.h)):
            plan[AXIS, k] = plan[AXIS, k] if plan[WEIGHT, k] == _ASYMPTOTIC else AT_ZERO
        band, enough = Band(0.0, 0.0 if frozen else 1e-100, True, 1), value * (1 - 1e-10)
        torus = Torus(band, plan, axes, points, angle)
        value = torus_maximum(work, torus, tables.climber, ceiling, enough)[0]
    for k in range(1, len(work.h)):
        axis = plan[AXIS, k]
        tables.angles[_PHASES, k] = angle[axis] % (2 * math.pi) if axis >= 0 else 0.0
    return value, 0.0 if axes <= MOST_GRID_AXES else enough


@leaf
def envelope_bound(
    work: Series, tables: Tables, start: float, stop: float, steps: float, limit: float
) -> tuple[float, int]:
    """Try to bound a band by `limit`, with each plan that costs less than `steps` polynomials.

    The plans release all delays; give the phases of the weighty delays, then of all, an axis each;
    and then let those run through their common period. Also gives the evaluations spent.
    """
    plan, radius = tables.plan, (stop - start) / 2
    known, spent, tried = np.inf, 0, (-1, -1)
    for attempt in range(_ATTEMPTS if steps >= 16 else 1):
        least = attempt % 2 if attempt else _NONE
        axes, points = make_plan(work.h, plan, least, attempt > 2, radius)
        if attempt and (points == 0 or math.pow(points, axes) > steps or (axes, points) == tried):
            continue
        tried, order = (axes, points), ORDER if attempt else ORDER // 2
        band = Band(start + radius, radius, False, order)
        if stop == np.inf:
            band = Band(0.5 / start, 0.5 / start, True, order)
        torus = Torus(band, plan, axes, points, tables.angles[attempt])
        gain, cost = torus_maximum(work, torus, tables.climber, limit, np.inf)
        spent += cost
        if gain <= limit or attempt == 0:
            known = min(known, gain)
        if known <= limit < np.inf:
            break
    return known, spent


@leaf
def first_radius(work: Series, longest: float) -> float:
    """About the slowest frequency of the system, from the trace of Delta(0)^-1 E."""
    expand(work, Band(tie(work.z, work.rate, work.h, 0.0, 0.0).centre, 0.0, False, 1))
    rate = longest + HALF_WIDTH / slowest_mode(work.modes)
    for e in range(len(work.where)):
        if work.values[e, SLOPE] != 0.0:
            inverse = work.R[work.where[e, COLUMN], work.where[e, ROW]]
            rate += abs(work.values[e, SLOPE]) * norm1(inverse)
    return HALF_WIDTH / rate if 0.0 < rate < np.inf else 1.0


@leaf
def _reach(work: Series, band: Band, level: float) -> tuple[float, float, int]:
    """Give how far P is a fair model of T, the remainder there, and the evaluations spent."""
    n, P = len(work.R), work.P
    price = min(4.0, 1.5 + n / (2 * (work.G.shape[2] - n)))  # of a deep expansion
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
            deepen(work, band)
            reach, deep = hope, True
        else:
            reach *= 0.7 if reach > hope / 4 else 0.5
        error = np.inf
    return reach, error, 1 + int(price) if deep else 1


@leaf
def _push(tables: Tables, start: float, stop: float, bound: float) -> None:
    """Add a band at the back; once the ring is nearly full, at the front, so that it drains."""
    queue, ends = tables.queue, tables.ends
    if stop - start > 2 * EPS * start:
        crowded = ends[_END] - ends[_HEAD] > _QUEUE - 1024
        row = (ends[_HEAD] - 1 if crowded else ends[_END]) % _QUEUE
        queue[row, 0], queue[row, 1], queue[row, 2] = start, stop, bound
        ends[_HEAD if crowded else _END] += -1 if crowded else 1


@leaf
def _refine(work: Series, tables: Tables, frequency: float) -> tuple[float, float]:
    """Move to the top of the local peak, and evaluate the gain there."""
    value, trial, settled = 0.0, frequency, False
    for _ in range(4):
        gain = _gain(work, tables, trial)
        if gain < value * (1 - 4 * EPS):
            break
        value, frequency = gain, trial
        if settled or trial == 0.0 or not 0.0 < gain < np.inf:
            break
        expand(work, tie(work.z, work.rate, work.h, trial, trial))
        rate = 0.25
        for power in range(1, 4):
            rate = max(rate, (frobenius(work.P, power) / value) ** (1 / power))
        t, gain = climb_polynomial(work.P, 0.0, 0.25 / rate)
        trial, settled = frequency * (1 + t), abs(t) * rate < 0.02
        if gain == 0.0:
            break
    return value, frequency


@stage
def _bound_long_band(
    work: Series, tables: Tables, piece: Piece, longest: float, limit: float
) -> int:
    """Bound a band for all phases, or else queue its two parts. Gives the evaluations spent."""
    start, stop, known = piece
    steps = (start if stop == np.inf else (stop - start) / 2) * longest / HALF_WIDTH
    middle = GROWTH * start if stop == np.inf else (start + stop) / 2
    if steps > 8 or stop == np.inf or len(work.modes):
        note(tables.found, _gain(work, tables, middle), middle)
    gain, cost = envelope_bound(work, tables, start, stop, steps, limit)
    if gain > limit:
        _push(tables, start, middle, min(known, gain))
        _push(tables, middle, stop, min(known, gain))
    return cost


@stage
def _scan_short_band(
    work: Series, tables: Tables, piece: Piece, band: Band, tolerance: float
) -> int:
    """Search a band's polynomial, and queue what it leaves open. Gives the evaluations spent."""
    (start, stop, known), found, pieces = piece, tables.found, tables.pieces
    centre, radius = band.centre, band.radius
    if len(work.modes):  # for their error
        note(found, _gain(work, tables, centre), centre)
    if expand(work, band) == 0:
        note(found, np.inf, centre)
        return 0
    reach, error, cost = _reach(work, band, found[0, VALUE] + found[0, NOISE])
    if reach < 1.0 and centre > 0.0:
        _push(tables, start, centre - reach * radius, known)
    if reach < 1.0 or stop == np.inf:
        _push(tables, centre + reach * radius, stop, known)
    if error == np.inf:  # a pole is very close: look again through a smaller window
        _push(tables, max(start, centre - reach * radius), centre + reach * radius, known)
        return cost
    scan(work.P, band, (reach, error), tolerance, found, pieces)
    for row in range(DEPTH, DEPTH + 2):
        low, high = centre + radius * pieces[row, 0], centre + radius * pieces[row, 1]
        _push(tables, low, high, pieces[row, 2])
    return cost


@leaf
def _branch_and_bound(work: Series, tables: Tables, request: Request) -> tuple[float, int]:
    """Empty the queue. Gives a bound on what the budget left in it, and the evaluations spent."""
    tolerance, budget, ceiling = request
    found, queue, ends = tables.found, tables.queue, tables.ends
    longest, spent = 0.0, 0
    for k in range(len(work.h)):
        longest = max(longest, work.h[k])
    opening = first_radius(work, longest)
    _push(tables, 0.0, np.inf, np.inf)
    while ends[_HEAD] < ends[_END] and found[0, VALUE] <= min(ceiling, 1e300):
        limit, row = found[0, VALUE] * (1 + tolerance) + found[0, NOISE], ends[_HEAD] % _QUEUE
        piece = start, stop, known = queue[row, 0], queue[row, 1], queue[row, 2]
        ends[_HEAD] += 1
        if known <= limit:
            continue
        if spent >= budget or ends[_END] - ends[_HEAD] > _QUEUE - 8:
            for place in range(ends[_HEAD], ends[_END]):  # what is left becomes one band
                if queue[place % _QUEUE, 2] > limit:
                    start = min(start, queue[place % _QUEUE, 0])
                    known = max(known, queue[place % _QUEUE, 2])
            gain, cost = envelope_bound(work, tables, start, np.inf, budget / 4, np.inf)
            return min(known, gain), spent + cost
        whole = start == 0.0 and stop == np.inf
        centre, radius = (0.0, opening) if whole else ((start + stop) / 2, (stop - start) / 2)
        if not whole and (stop == np.inf or radius * longest > 1.01 * HALF_WIDTH):
            spent += _bound_long_band(work, tables, piece, longest, limit)
        else:
            band = tie(work.z, work.rate, work.h, centre, radius)
            spent += _scan_short_band(work, tables, piece, band, tolerance)
    return 0.0, spent


@kernel
def search(
    matrix: SystemMatrix, guesses: Floats, request: Request
) -> tuple[tuple[Ending, float, float, float, int], Floats, Floats]:
    """Give (ending, strong norm, frequency, upper bound, evaluations), the phases of the asymptotic
    peak, and the table `found`."""
    where, values, h, n, p, q, distributed, modes = matrix
    matrix = SystemMatrix(where, values.copy(), h, n, p, q, distributed, modes)  # it is rescaled
    work, tables = new_series(matrix, False), new_tables(matrix)
    unit, found = transfer.normalize_gain(matrix), tables.found
    tolerance, ceiling = request[0], request[2] / unit
    asymptote, doubt = _asymptotic_norm(work, tables, ceiling)
    note(found, asymptote, np.inf)
    for guess in range(-1, len(guesses)):
        frequency = guesses[guess] if guess >= 0 else 0.0
        if abs(frequency) < np.inf:
            note(found, _gain(work, tables, frequency), frequency)
    rest, spent = _branch_and_bound(work, tables, (tolerance, request[1], ceiling))
    value, frequency = found[0, VALUE], found[0, FREQUENCY]
    limit = value * (1 + tolerance) + found[0, NOISE]
    ending = TOO_MANY_DELAYS if doubt > limit else OUT_OF_BUDGET if rest > limit else CLOSED
    if value > ceiling or value == np.inf:
        ending, rest = ABOVE_CEILING if value > ceiling else CLOSED, np.inf
    else:
        if frequency < np.inf:
            value, frequency = _refine(work, tables, frequency)
        if 0.0 < asymptote >= value * (1 - min(tolerance, _AS_ASYMPTOTE)):
            value, frequency = max(value, asymptote), np.inf
    for row in range(len(found)):
        found[row, VALUE] *= unit
    bound = max(rest, doubt, limit, value) * unit
    return (ending, value * unit, frequency, bound, spent), tables.angles[_PHASES], found
