"""The parts of the H2 norm that rest on true bounds: see `tdsfast.response.energy`."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf, spend
from ..linalg.complex_numbers import scaled, squared
from ..rounding import EPS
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
from .envelope import WEIGHT, Torus, make_plan, torus_maximum
from .taylor import ORDER, Series, deepen, expand, new_series, remainder
from .transfer import modal_error, new_solver, normalize_gain, respond

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER + 2)  # exact for |P|^2, and a bit more
_CLEARANCE = 1.3  # no pole is within so many half-widths of a smooth band's centre
_FINITE = 1e150  # a bound whose square is a number; also the highest frequency
_MOST_PHASES = 1e5  # points of a grid over the delays' phases
_MOST_BANDS = 4000


@kernel
def in_unit_gain(matrix: SystemMatrix) -> float:
    """Divide the gain of `matrix` so that its square stays finite, and give the divisor."""
    return normalize_gain(matrix)


@leaf
def _bound_beyond(work: Series, tables: Tables, start: float) -> float:
    """Bound ||T||_F for all complex s with |s| >= start, and all phases of the delays."""
    gain, tried = np.inf, -1
    for attempt in range(3):
        least = 3 >> attempt  # by their weight, freeze no delays, the neutral ones, and all
        axes, points = make_plan(work.h, tables.plan, least, False, np.inf)
        if not gain < _FINITE and points > 0 and axes != tried:
            torus = Torus(
                Band(0.0, 1 / start, True, 1), tables.plan, axes, points, tables.angles[0]
            )
            gain, tried = torus_maximum(work, torus, tables.climber, _FINITE, np.inf)[0], axes
    return gain


@kernel
def smooth_bands(matrix: SystemMatrix, start: float, shortest: float) -> tuple[Floats, float]:
    """Find the bands above `start` that are clear of poles for all phases of the delays.

    None is split below the length `shortest`. The last reaches infinity. Also gives K, where
    ||T||_F <= K / frequency on it. That is inf if no bound holds, and the band is then a guess.
    """
    work, tables = new_series(matrix, True), new_tables(matrix)
    bands = np.empty((_MOST_BANDS + 1, 2))
    weigh_delays(work, tables.plan[WEIGHT])
    start = start if start > 0.0 else first_radius(work, 0.0) / HALF_WIDTH
    last, gain = start, _bound_beyond(work, tables, start / _CLEARANCE)
    while last < _FINITE and not gain < _FINITE:
        last *= GROWTH
        gain = _bound_beyond(work, tables, last / _CLEARANCE)
    if not gain < _FINITE:
        last, gain = start, np.inf
    count, length = 0, start
    for _ in range(_MOST_BANDS):
        if start >= last or shortest == np.inf:
            break
        spend(100 * len(matrix.where))
        stop = min(start + min(length, start), last)
        half, beyond = (stop - start) / 2, (_CLEARANCE - 1) * (stop - start) / 2
        steps = min(_MOST_PHASES, 100 * half / shortest)
        if (
            envelope_bound(work, tables, start - beyond, stop + beyond, steps, _FINITE)[0]
            <= _FINITE
        ):
            bands[count, 0], bands[count, 1] = start, stop
            count, start, length = count + 1, stop, 4 * half
        elif half > shortest:
            length = half
        else:
            start = stop
    bands[count, 0], bands[count, 1] = last, np.inf
    # T vanishes at infinity, so Schwarz's lemma turns its bound on a disc into a decay.
    return bands[: count + 1], gain * last / _CLEARANCE


@leaf
def _squares(P: Complexes, t: float) -> float:
    total = 0.0
    for i in range(P.shape[1]):
        for j in range(P.shape[2]):
            value = 0j
            for power in range(ORDER - 1, -1, -1):
                value = scaled(value, t) + P[power, i, j]
            total += squared(value)
    return total


@leaf
def _fitted(work: Series, centre: float, radius: float) -> float:
    """Expand T on a band, and give the remainder. A deep expansion is for where it gains much."""
    band = tie(work.z, work.rate, work.h, centre, radius)
    if expand(work, band) == 0:
        return np.inf
    error = remainder(work, band, 1.0, False)
    if error == np.inf and remainder(work, band, 0.25, False) == np.inf:
        deepen(work, band)
        error = remainder(work, band, 1.0, True)
    return error


@leaf
def _weighted(P: Complexes, centre: float, radius: float, zone: Floats) -> tuple[float, float]:
    """The integral of ||P||^2 over a band: plain, and times the share of the window in the zone."""
    plain, weighted, scale = 0.0, 0.0, math.sqrt(0.5) / zone[2]
    for k in range(len(_NODES)):
        part, omega = radius * _WEIGHTS[k] * _squares(P, _NODES[k]), centre + radius * _NODES[k]
        share = 1.0
        if zone[2] > 0.0:
            share = (math.erf((omega - zone[0]) * scale) - math.erf((omega - zone[1]) * scale)) / 2
        plain, weighted = plain + part, weighted + share * part
    return plain, weighted


@kernel
def followed_energy(
    matrix: SystemMatrix, zone: Floats, tolerance: float, budget: int
) -> tuple[float, float, float, float]:
    """Integrate ||T||_F^2 over the zone (low, high, width, overhang), whose edges a window blurs.

    Gives the integral, a bound on its error, the energy of the rounding errors, and the shortest
    step at the upper edge. It goes downward, so that the sum is known when a zero at 0 is met.
    """
    work, solver = new_series(matrix, False), new_solver(matrix)
    start, stop = max(zone[0] - zone[3], 0.0), zone[1] + zone[3]
    length, widest = stop - start, zone[2] if zone[2] > 0.0 else np.inf
    total, doubt, noise, shortest, radius = 0.0, 0.0, 0.0, np.inf, min(0.1 * widest, stop / 8)
    for _ in range(budget):
        spend(100 * len(matrix.where))
        radius = min(radius, (stop - start) / 2, widest)
        centre = stop - radius
        error, plain, part, rounding = _fitted(work, centre, radius), 0.0, 0.0, 0.0
        if error < np.inf:
            plain, part = _weighted(work.P, centre, radius, zone)
            rounding = 4 * EPS * respond(matrix, complex(0.0, centre), solver, work.P[ORDER])
            rounding += modal_error(matrix, solver)
        # The remainder falls like |t|^ORDER, so this is its root mean square.
        error, size = error / math.sqrt(2 * ORDER + 1), math.sqrt(plain / (2 * radius))
        spare = 0.2 * tolerance * (size * size + total / length)
        allowed = max(spare / (size + math.sqrt(size * size + spare) + 1e-300), rounding)
        if error <= allowed:
            total, noise = total + part, noise + 2 * radius * rounding * rounding
            doubt += 2 * radius * (error + rounding) * (2 * size + error + rounding)
            shortest = min(shortest, 2 * radius) if stop > zone[1] - zone[3] else shortest
            if 2 * radius >= stop - start:
                return total, doubt, noise, shortest
            stop -= 2 * radius
        radius *= min(max(0.9 * ((allowed + 1e-300) / error) ** (1 / ORDER), 0.4), 1.6)
        if radius < EPS * stop:
            break
    return total, np.inf, noise, shortest
