"""The PID gains that keep the sampled S and T of a loop within their limits.

With W = -1 / G(j w), the controller's C(j w) must stay out of a disc around W for S, and another
for T. Given kp and kd, that forbids an interval of ki at each frequency. The gaps that they leave
are the candidates. Whether one is stable is for the root engine to say.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..model.records import System
from ..response.curve import corner_frequencies, total_delay
from ..response.frequency import transfer

_PER_DECADE, _BELOW, _ABOVE = 30, 1e-3, 1e3  # of the grid; its ends, against the plant's corners
_WOUND = 12 * math.pi  # of lag: beyond it, the loop must keep the limits at any phase
_MOST_POINTS = 8000


class Demand(NamedTuple):
    Ms: float
    Mt: float
    filter: float


class Curve(NamedTuple):
    """W along the frequencies that are followed, and |W| at those beyond."""

    omega: Floats
    W: Complexes
    far_omega: Floats
    far_size: Floats
    top: float  # the plant's highest corner


def inverse_response(plant: System, omega: Floats) -> Complexes:
    G = transfer(plant, 1j * omega).ravel()
    return np.asarray(-1 / np.where(np.isfinite(G), np.where(abs(G) > 1e-150, G, 1e-150), 1e150))


def with_points(plant: System, curve: Curve, omega: Floats) -> Curve:
    """Add samples; those beyond the followed frequencies count at any phase."""
    W, near = inverse_response(plant, omega), omega <= curve.omega[-1]
    merged, order = np.unique(np.append(curve.omega, omega[near]), return_index=True)
    far = np.append(curve.far_omega, omega[~near]), np.append(curve.far_size, abs(W[~near]))
    return Curve(merged, np.append(curve.W, W[near])[order], *far, curve.top)


def sample_plant(plant: System, demand: Demand) -> Curve:
    """Samples so close that the discs of neighbours overlap."""
    corners, flanks = corner_frequencies(plant, "yu")
    corners = np.append(corners, [1 / demand.filter] if demand.filter else [])
    corners = corners if len(corners) else np.ones(1)
    low, high = _BELOW * corners.min(), _ABOVE * corners.max()
    grid = np.geomspace(low, high, int(_PER_DECADE * math.log10(high / low)) + 1)
    grid, step = np.union1d(grid, flanks[flanks > low]), min(0.2, 0.5 / demand.Ms)
    delay, end = total_delay(plant, "yu"), high
    for turns in (1.2, 5.0, 20.0) if delay else ():  # an inner delay is longer than the dead time
        even = np.arange(1, turns * _WOUND / step) * step / delay
        omega = np.union1d(grid[grid < even[-1]], even[even > step / delay / 0.08])
        W = inverse_response(plant, omega)
        lags = np.angle(W[1:] / W[:-1])
        wound = np.where(abs(lags) < 2.5, lags, 0.0).cumsum() > _WOUND  # zeros on the axis flip it
        end = omega[wound.argmax() if wound.any() else -1]
        if wound.any():
            break
    omega = np.union1d(grid, omega) if delay else grid
    far = grid[grid > end]
    curve = Curve(omega[omega <= end], np.zeros(0, complex), far, far, float(corners.max()))
    curve = curve._replace(W=inverse_response(plant, curve.omega))
    curve = curve._replace(far_size=abs(inverse_response(plant, far)))
    for _ in range(30):
        omega, W = curve[:2]
        rough = (abs(np.log(W[1:] / W[:-1])) > 1.5 * step) & (omega[1:] > omega[:-1] * (1 + 1e-7))
        if not rough.any() or len(omega) > _MOST_POINTS:
            break
        curve = with_points(plant, curve, np.sqrt(omega[1:] * omega[:-1])[rough])
    return curve


def without_integral(gains: Floats, omega: Floats, demand: Demand) -> Complexes:
    """C(j w) for ki = 0, with a row for each pair (kp, kd)."""
    return gains[:, :1] + gains[:, 1:] * (1j * omega / (1 + 1j * omega * demand.filter))


def _chords(offsets: Complexes, radii: Floats, omega: Floats) -> tuple[Floats, Floats]:
    """The ends of the ki that put C in a disc, where C for ki = 0 is `offsets` from its centre."""
    with np.errstate(invalid="ignore"):
        half = np.sqrt(radii**2 - offsets.real**2)
    return omega * (offsets.imag - half), omega * (offsets.imag + half)


def _forbidden(curve: Curve, demand: Demand, gains: Floats) -> tuple[Ints, Floats, Floats]:
    """Intervals (row, low, high), one for each run of frequencies that forbid some ki."""
    C, count, Mt = without_integral(gains, curve.omega, demand), len(gains), demand.Mt
    rows, parts = np.arange(count), []
    discs = [(1.0, 1 / demand.Ms)] + [(Mt**2 / (Mt**2 - 1), Mt / (Mt**2 - 1))] * (Mt < math.inf)
    for centre, radius in discs:
        low, high = _chords(C - centre * curve.W, radius * abs(curve.W), curve.omega)
        starts = ~np.isnan(low)
        starts[:, 1:] &= np.isnan(low[:, :-1])
        if len(at := np.flatnonzero(starts)):
            ends = np.fmin.reduceat(low.ravel(), at), np.fmax.reduceat(high.ravel(), at)
            parts.append((at // len(curve.omega), *ends))
    share = min(1 - 1 / demand.Ms, 1 / (1 + 1 / Mt))
    far = without_integral(gains, curve.far_omega, demand)
    low, high = _chords(far, share * curve.far_size, curve.far_omega)
    largest = 10 * curve.omega[-1] * abs(curve.W).max()  # stands for any ki beyond
    low, high = low.max(axis=1, initial=-largest), high.min(axis=1, initial=largest)
    edge, zero = np.full(count, math.inf), np.zeros(count)
    parts += [(rows, -edge, np.where(np.isnan(low), edge, low)), (rows, np.fmin(high, edge), edge)]
    return tuple(map(np.concatenate, zip(*parts, (rows, zero, zero), strict=True)))  # type: ignore[return-value]


def gaps(curve: Curve, demand: Demand, gains: Floats) -> tuple[Ints, Floats, Floats]:
    """The intervals of ki that are free, as (row of `gains`, end nearer to 0, other end)."""
    rows, low, high = _forbidden(curve, demand, gains)
    order = np.lexsort((low, rows))
    rows, low, high = rows[order], low[order], high[order]
    values, ranks = np.unique(high, return_inverse=True)
    covered = values[np.maximum.accumulate(ranks + rows * len(values)) % len(values)]
    free = (rows[1:] == rows[:-1]) & (low[1:] > covered[:-1])
    start, stop = covered[:-1][free], low[1:][free]
    return rows[1:][free], np.where(stop > 0, start, stop), np.where(stop > 0, stop, start)


def windings(curve: Curve, demand: Demand, gains: Floats, ki: Floats) -> Floats:
    """About the turn of 1 + L over the followed frequencies. Each unstable root lowers it by pi."""
    omega, W = curve.omega[::2], curve.W[::2]
    turns = np.zeros(len(ki))
    for part in np.array_split(np.arange(len(ki)), 1 + len(ki) * len(omega) // 200_000):
        f = W - without_integral(gains[part], omega, demand) + 1j * ki[part, None] / omega
        turns[part] = np.angle(f[:, 1:] * f[:, :-1].conj()).sum(axis=1)
    return turns
