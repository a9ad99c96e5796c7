"""The global peak of the gain, by branch and bound over the frequency axis.

A queue holds the bands that may still rise above the best gain found. A band that is short
against the delays gets a Taylor polynomial with a true remainder (`expansion`). A long band, and
the last one, which reaches infinity, gets a bound for all phases at once (`envelope`), or is split.
"""

import math

import numpy as np

from .envelope import AT_ZERO, MOST_GRID_AXES, Band, make_plan, torus_maximum
from .expansion import ORDER, Expansion, bulge, expand, frobenius, polynomial_gain, remainder
from .jit import Floats, Ints, kernel, leaf
from .linalg import norm1
from .lowering import EPS
from .singular_values import spectral_norm
from .transfer import CONSTANT, DIFFERENTIAL, SLOPE, TERM, respond

CLOSED, OUT_OF_BUDGET, ABOVE_CEILING, TOO_MANY_DELAYS = 0, 1, 2, 3
SUMMITS = 6  # local peaks that are kept
_VALUE, _FREQUENCY, _WIDTH = 0, 1, 2  # columns of `found`: row 0 is the best, the rest are summits
_ORDINARY, _NEUTRAL, _ASYMPTOTIC, _NO_DELAY = 0, 1, 2, 3  # what a delay changes at infinity
_TURN = 3.0  # radians of the longest delay that one polynomial follows to each side
_GROWTH = 3.0
_DEPTH = 64


@leaf
def _climb(work: Expansion, t: float, radius: float) -> tuple[float, float]:
    """Newton's method for a local maximum of ||P|| in |t| <= radius: (t, gain), or gain 0."""
    probe = 1e-4 * radius
    for _ in range(6):
        low = polynomial_gain(work.P, work.T, t - probe, ORDER)
        gain = polynomial_gain(work.P, work.T, t, ORDER)
        high = polynomial_gain(work.P, work.T, t + probe, ORDER)
        if not 2 * gain - low - high > 0.0:
            break
        step = probe * (high - low) / (2 * (2 * gain - low - high))
        t += max(-radius / 4, min(radius / 4, step))
        if abs(t) > radius:
            break
        if abs(step) < 10 * probe:
            return t, gain
    return t, 0.0


@leaf
def _note_summit(found: Floats, gain: float, frequency: float, width: float) -> None:
    """Replace an earlier estimate of the same summit, or else the lowest one."""
    row = 1
    for other in range(1, len(found)):
        if abs(found[other, _FREQUENCY] - frequency) < found[other, _WIDTH]:
            row, found[other, _VALUE] = other, 0.0
            break
        if found[other, _VALUE] < found[row, _VALUE]:
            row = other
    if gain > found[row, _VALUE]:
        found[row, _VALUE], found[row, _FREQUENCY], found[row, _WIDTH] = gain, frequency, width


@leaf
def _note(found: Floats, gain: float, frequency: float) -> None:
    """Raise the level, unless the gain differs from it only by rounding."""
    if gain > found[0, _VALUE] * (1 + 1e-13):
        found[0, _VALUE], found[0, _FREQUENCY] = gain, abs(frequency)


@leaf
def _scan(
    work: Expansion,
    band: Band,
    radius: float,
    error: float,
    tolerance: float,
    noise: float,
    found: Floats,
    stack: Floats,
    doubts: Floats,
) -> None:
    """Search ||P|| on |t| <= radius by bisection, and raise the level in `found`.

    For each side of t = 0, `doubts` gets (from, to, bound) of what may still exceed the level.
    """
    P, T, curve = work.P, work.T, bulge(work.P, radius, ORDER)
    top, place, previous = -1.0, 0.0, 0.0
    for node in range(5):
        t = radius * (node - 2) / 2
        gain = polynomial_gain(P, T, t, ORDER)
        _note(found, gain - error * (t / radius) ** ORDER, band.centre + band.radius * t)
        if gain > top:
            top, place = gain, t
        if node > 0:
            stack[node - 1, 0], stack[node - 1, 1] = t - radius / 2, t
            stack[node - 1, 2], stack[node - 1, 3] = previous, gain
        previous = gain
    if top > 0.6 * found[0, _VALUE]:
        t, gain = _climb(
            work, 0.0 if band.centre == 0.0 and abs(place) < radius / 4 else place, radius
        )
        frequency = abs(band.centre + band.radius * t)
        _note(found, gain - error * (t / radius) ** ORDER, frequency)
        if gain > 0.0:
            _note_summit(found, gain, frequency, band.radius * radius / 4)
    for side in range(2):
        doubts[side, 0], doubts[side, 1], doubts[side, 2] = np.inf, -np.inf, 0.0
    count = 4
    while count > 0:
        count -= 1
        start, stop, first, last = (
            stack[count, 0],
            stack[count, 1],
            stack[count, 2],
            stack[count, 3],
        )
        level = found[0, _VALUE]
        unseen = curve * (stop - start) ** 2
        unknown = error * (max(-start, stop) / radius) ** ORDER
        bound = max(first, last) + unseen + unknown
        if bound <= level * (1 + tolerance) + noise or (band.centre == 0.0 and start < 0.0):
            continue
        if not unseen > max(unknown, tolerance * level / 4) or count + 2 > _DEPTH:
            side = 0 if start < 0.0 else 1
            doubts[side, 0], doubts[side, 1] = (
                min(doubts[side, 0], start),
                max(doubts[side, 1], stop),
            )
            doubts[side, 2] = max(doubts[side, 2], bound)
            continue
        t = (start + stop) / 2
        gain = polynomial_gain(P, T, t, ORDER)
        _note(found, gain - unknown, band.centre + band.radius * t)
        # The higher half goes on top, so that the level rises early.
        left, right = (count + 1, count) if first > last else (count, count + 1)
        stack[left, 0], stack[left, 1], stack[left, 2], stack[left, 3] = start, t, first, gain
        stack[right, 0], stack[right, 1], stack[right, 2], stack[right, 3] = t, stop, gain, last
        count += 2


@leaf
def _expand_tied(work: Expansion, centre: float, unit: float) -> bool:
    """Expand T itself about a frequency. False at a pole."""
    for k in range(1, len(work.h)):
        work.z[k] = complex(math.cos(centre * work.h[k]), -math.sin(centre * work.h[k]))
        work.rate[k] = work.h[k] * unit
    return expand(work, centre, unit, False, ORDER) != 0


@leaf
def _weigh_delays(work: Expansion, weight: Ints) -> None:
    """Find what each delay changes at infinite frequency, by turning it from a generic phase."""
    where, values, P, kept = work.where, work.values, work.P, ORDER - 1
    needed = False
    for e in range(len(where)):
        if where[e, TERM] > 0 and values[e, SLOPE if where[e, DIFFERENTIAL] else CONSTANT] != 0.0:
            needed = True
    reference = 0j
    for turned in range(len(weight) if needed else 0):
        for k in range(1, len(weight)):
            phase = math.sqrt(1.3 * k) + (1.0 if k == turned else 0.0)
            work.z[k], work.rate[k] = complex(math.cos(phase), math.sin(phase)), 0.0
        direction = expand(work, 0.0, 0.0, True, 1)
        reference = direction if turned == 0 else reference
        if norm1(direction - reference) > 1e-12:
            weight[turned] = _NEUTRAL
        for i in range(P.shape[1]):
            for j in range(P.shape[2]):
                if turned == 0:
                    P[kept, i, j] = P[0, i, j]
                elif norm1(P[0, i, j] - P[kept, i, j]) > 1e-13 * frobenius(P, kept):
                    weight[turned] = _ASYMPTOTIC


@leaf
def _push(queue: Floats, end: int, start: float, stop: float, bound: float) -> int:
    if not stop - start > 2 * EPS * start:
        return end
    queue[end, 0], queue[end, 1], queue[end, 2] = start, stop, bound
    return end + 1


@kernel
def search(
    where: Ints,
    values: Floats,
    h: Floats,
    n: int,
    p: int,
    q: int,
    guesses: Floats,
    tolerance: float,
    budget: int,
    ceiling: float,
) -> tuple[int, float, float, float, int, Floats, Floats]:
    """Give (status, strong norm, frequency, upper bound, evaluations, phases, local peaks)."""
    m, short, long = len(h), min(p, q), max(p, q)
    T = np.empty((short, long), np.complex128)
    work = Expansion(
        where,
        values,
        h,
        np.empty(m, np.complex128),
        np.zeros(m),
        np.empty((n, n), np.complex128),
        np.empty(n, np.int64),
        np.empty((len(where), 2), np.complex128),
        np.zeros((m + 1, ORDER + 1, n + long), np.complex128),
        np.empty((ORDER, short, long), np.complex128),
        T,
        np.empty((p, n + p, ORDER)),
        np.empty((2, n + q, p)),
        np.empty((2, n + q, n + p)),
    )
    work.z[0] = 1.0
    M, X = np.empty((n + q, n + p), np.complex128), np.empty((2, n, p), np.complex128)
    found, stack, doubts = np.zeros((1 + SUMMITS, 3)), np.empty((_DEPTH, 4)), np.empty((2, 3))
    weight, plan = np.zeros(m, np.int64), np.empty((2, m), np.int64)
    angles, phases, longest = np.zeros((6, m)), np.zeros(m), 0.0
    for k in range(m):
        longest = max(longest, h[k])

    _weigh_delays(work, weight)
    axes, points = make_plan(h, weight, _ASYMPTOTIC, False, np.inf, plan)
    for k in range(1, m):
        plan[0, k] = plan[0, k] if plan[0, k] >= 0 else AT_ZERO
    band = Band(0.0, 0.0, True, 1)
    asymptote, spent = torus_maximum(work, band, plan, axes, points, ceiling, angles[5])
    status = TOO_MANY_DELAYS if axes > MOST_GRID_AXES else CLOSED
    for k in range(1, m):
        phases[k] = angles[5, plan[0, k]] % (2 * math.pi) if plan[0, k] >= 0 else 0.0
    _note(found, asymptote, np.inf)

    noise = 0.0  # the rounding error of T, where its terms cancel
    for guess in range(-1, len(guesses)):
        frequency = guesses[guess] if guess >= 0 else 0.0
        if abs(frequency) < np.inf:
            size = respond(where, values, h, 1j * frequency, M, work.R, work.pivots, X, T)
            _note(found, spectral_norm(T) if size < np.inf else np.inf, frequency)
            noise = max(noise, 32 * EPS * size)

    queue, head, end, bound = np.empty((64, 3)), 0, 0, 0.0
    end = _push(queue, end, 0.0, np.inf, np.inf)
    while head < end and spent < budget and found[0, _VALUE] <= min(ceiling, 1e300):
        if end + 4 > len(queue):
            old, queue = queue, np.empty((2 * (end - head) + 64, 3))
            for row in range(head, end):
                for column in range(3):
                    queue[row - head, column] = old[row, column]
            head, end = 0, end - head
        start, stop, known = queue[head, 0], queue[head, 1], queue[head, 2]
        head += 1
        limit = found[0, _VALUE] * (1 + tolerance) + noise
        if known <= limit:
            continue
        centre, radius = (start + stop) / 2, (stop - start) / 2
        if start == 0.0 and stop == np.inf:
            centre, radius = 0.0, _first_radius(work, longest)
        elif stop == np.inf or radius * longest > 1.01 * _TURN:
            steps = (start if stop == np.inf else radius) * longest / _TURN
            middle = _GROWTH * start if stop == np.inf else centre
            if steps > 8 or stop == np.inf:
                size = respond(where, values, h, 1j * middle, M, work.R, work.pivots, X, T)
                _note(found, spectral_norm(T) if size < np.inf else np.inf, middle)
                noise = max(noise, 32 * EPS * size)
            tried_axes, tried_points = -1, -1
            for attempt in range(5):
                # All released; then independent phases, then one period: of few delays, or all.
                least = _NO_DELAY if attempt == 0 else attempt % 2
                axes, points = make_plan(h, weight, least, attempt > 2, radius, plan)
                if points == 0 or (attempt > 0 and float(points) ** axes > steps):
                    continue
                if axes == tried_axes and points == tried_points and attempt < 3:
                    continue
                tried_axes, tried_points, order = axes, points, ORDER if attempt else ORDER // 2
                band = Band(centre, radius, False, order)
                if stop == np.inf:
                    band = Band(0.5 / start, 0.5 / start, True, order)
                gain, cost = torus_maximum(work, band, plan, axes, points, limit, angles[attempt])
                spent += cost
                if gain <= limit or attempt == 0:
                    known = min(known, gain)
                if known <= limit:
                    break
            if known > limit:
                end = _push(queue, end, start, middle, known)
                end = _push(queue, end, middle, stop, known)
            continue
        spent += 1
        if not _expand_tied(work, centre, radius):
            _note(found, np.inf, centre)
            break
        _note(found, polynomial_gain(work.P, T, 0.0, 1), centre)
        reach, allowed = 1.0, 0.2 * found[0, _VALUE] + noise
        error = remainder(work, reach, ORDER)
        while error > allowed and reach * radius > EPS * centre and reach > 1e-12:
            reach *= (
                0.5 if error == np.inf or allowed == 0 else 0.9 * (allowed / error) ** (1 / ORDER)
            )
            error = remainder(work, reach, ORDER)
            if allowed == 0.0:  # T has been 0 so far: any finite remainder will do
                allowed = error if error < np.inf else 0.0
        if error < np.inf:
            band = Band(centre, radius, False, ORDER)
            _scan(work, band, reach, error, tolerance, noise, found, stack, doubts)
        elif reach > 1e-12:  # a pole lies within rounding of the axis
            bound = np.inf
        else:
            reach = 0.0
        end = (
            _push(queue, end, start, centre - reach * radius, known)
            if reach < 1 and centre
            else end
        )
        if reach < 1 or stop == np.inf:
            end = _push(
                queue, end, centre + max(reach, 0.0 if centre else 1e-12) * radius, stop, known
            )
        for side in range(2 if error < np.inf else 0):
            low, high = centre + radius * doubts[side, 0], centre + radius * doubts[side, 1]
            end = _push(queue, end, low, high, doubts[side, 2])

    value, frequency = found[0, _VALUE], found[0, _FREQUENCY]
    limit = value * (1 + tolerance) + noise
    lowest = np.inf  # all that has no bound yet lies above this frequency
    for row in range(head, end):
        if queue[row, 2] < np.inf:
            bound = max(bound, queue[row, 2])
        else:
            lowest = min(lowest, queue[row, 0])
    if value > ceiling or value == np.inf:
        status, bound = ABOVE_CEILING, np.inf
    elif lowest < np.inf or bound > limit:
        for row in range(head, end):
            lowest = min(lowest, queue[row, 0]) if queue[row, 2] > limit else lowest
        for row in range(head, end):
            bound = max(bound, queue[row, 2])
        axes, points = make_plan(h, weight, _NEUTRAL, False, np.inf, plan)
        if 0.0 < lowest < np.inf and points > 0 and float(points) ** axes <= budget:
            band = Band(0.5 / lowest, 0.5 / lowest, True, ORDER)
            bound = min(bound, torus_maximum(work, band, plan, axes, points, np.inf, angles[1])[0])
        status = OUT_OF_BUDGET if bound > limit else status

    trial = frequency
    for refinement in range(4 if value < np.inf and frequency < np.inf else 0):
        size = respond(where, values, h, 1j * trial, M, work.R, work.pivots, X, T)
        gain = spectral_norm(T) if size < np.inf else np.inf
        if refinement > 0 and gain < value * (1 - 4 * EPS):
            break
        settled = refinement > 0 and abs(trial - frequency) < 1e-3 * radius
        value, frequency = gain, trial
        if (
            settled
            or trial == 0.0
            or status == ABOVE_CEILING
            or not _expand_tied(work, trial, trial)
        ):
            break
        rate = 0.0
        for power in range(1, 4):
            rate = max(rate, (frobenius(work.P, power) / value) ** (1 / power))
        reach = 0.25 / max(rate, 0.25)
        t, gain = _climb(work, 0.0, reach)
        radius, trial = reach * frequency, abs(frequency * (1 + t))
        if gain == 0.0:
            break

    summits, count = np.empty(1 + SUMMITS), 0
    if frequency < np.inf:
        summits[0], count = frequency, 1
    for _ in range(SUMMITS):
        row = 1
        for other in range(1, len(found)):
            row = other if found[other, _VALUE] > found[row, _VALUE] else row
        same = abs(found[row, _FREQUENCY] - frequency) < found[row, _WIDTH]
        if found[row, _VALUE] > 0.5 * value and not same:
            summits[count], count = found[row, _FREQUENCY], count + 1
        found[row, _VALUE] = 0.0
    return status, value, frequency, max(bound, limit, value), spent, phases, summits[:count]


@leaf
def _first_radius(work: Expansion, longest: float) -> float:
    """About the slowest frequency of the system, from the trace of Delta(0)^-1 E."""
    rate = longest
    _expand_tied(work, 0.0, 0.0)
    for e in range(len(work.where)):
        if work.values[e, SLOPE] != 0.0:
            rate += abs(work.values[e, SLOPE]) * norm1(work.R[work.where[e, 1], work.where[e, 0]])
    return _TURN / rate if 0.0 < rate < np.inf else 1.0
