"""The samples of a plant's response on which `kernels.response.pid_gaps` looks for PID gains."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.response.pid_gaps import FLIP, Samples
from ..model.forms import has_delays
from ..model.records import System
from ..response.curve import corner_frequencies, total_delay
from ..response.frequency import responder
from ..response.zeros import zeros

_PER_DECADE, _BEYOND = 25, 1e3  # of the grid; how far it reaches past the plant's corners
_WOUND = 12 * math.pi  # of lag: beyond it and the resonances, some phase is always the worst
_MOST_POINTS = 20_000
_TOUCHING = 1 + 1e-7  # samples so close have a pole or zero on the axis between them
_HUGE = 1e150  # stands for the inverse of a zero


class Demand(NamedTuple):
    Ms: float
    Mt: float
    filter: float


class Curve(NamedTuple):
    """A plant's samples, and what it takes to add more."""

    samples: Samples
    respond: Callable[[Complexes], Any]
    filter: float
    top: float  # the plant's highest corner


def _inverse(respond: Callable[[Complexes], Any], omega: Floats) -> Complexes:
    G = respond(np.asarray(1j * omega, complex)).ravel()
    G[~np.isfinite(G)] = _HUGE
    G[abs(G) < 1 / _HUGE] = 1 / _HUGE
    return np.asarray(-1 / G)


def _phase(W: Complexes) -> Floats:
    phase = np.angle(W)
    phase[1:] -= 2 * math.pi * np.rint((phase[1:] - phase[:-1]) / (2 * math.pi)).cumsum()
    return phase


def _samples(omega: Floats, W: Complexes, lag: float, end: float) -> Samples:
    derivative = np.asarray(1 / (lag - 1j / omega), complex)
    return Samples(
        omega, W, np.abs(W), _phase(W), derivative, int(omega.searchsorted(end, "right"))
    )


def with_points(curve: Curve, omega: Floats) -> Curve:
    old = curve.samples
    merged = np.concatenate([old.omega, omega])
    order = merged.argsort(kind="stable")
    W = np.concatenate([old.W, _inverse(curve.respond, omega)])[order]
    end = old.omega[old.followed - 1]
    return curve._replace(samples=_samples(merged[order], W, curve.filter, end))


def geometric(low: float, high: float, per_decade: float) -> Floats:
    count = int(per_decade * math.log10(high / low)) + 1
    return np.asarray(low * np.exp(np.arange(count + 1) * (math.log(high / low) / count)))


def _corners(plant: System, demand: Demand) -> tuple[Floats, Floats]:
    corners, flanks = corner_frequencies(plant, "yu")
    if not has_delays(plant):  # then a far zero may be all that limits the gain
        try:
            far = abs(zeros(plant, -_HUGE, channel="yu"))
        except ValueError:
            raise ValueError("plant has the transfer function 0, so no gain acts on it.") from None
        corners = np.append(corners, far[far > 0])
    corners = np.append(corners, 1 / demand.filter) if demand.filter else corners
    return corners if len(corners) else np.ones(1), flanks


def sample_plant(plant: System, demand: Demand) -> Curve:
    """Samples so close that the discs of neighbours overlap, as far as the phase matters."""
    (corners, flanks), respond = _corners(plant, demand), responder(plant, "yu")
    low, high = corners.min() / _BEYOND * min(demand.Ms - 1, 1), corners.max() * _BEYOND * demand.Ms
    step, delay = min(0.2, 0.5 / demand.Ms), total_delay(plant, "yu")
    parts, resonant = [geometric(low, high, _PER_DECADE), flanks[flanks > low]], 0.0
    if delay:  # even steps, since a geometric one could skip whole turns unseen
        resonant = 1.2 * flanks[flanks * delay < _MOST_POINTS * step / 2].max(initial=0.0)
        count = min(max(1.2 * _WOUND, 1.1 * resonant * delay) / step, _MOST_POINTS / 2)
        parts.append(np.arange(_PER_DECADE // 2, count) * (step / delay))
    omega = np.sort(np.concatenate(parts))
    W = _inverse(respond, omega)
    while True:
        lags = np.angle(W[1:] / W[:-1])
        wound = (np.where(abs(lags) < FLIP, lags, 0).cumsum() > _WOUND) & (omega[1:] > resonant)
        end = int(wound.argmax()) + 1 if delay and wound.any() else len(lags)
        rough = np.hypot(np.log(abs(W[1 : end + 1] / W[:end])), lags[:end]) > 1.5 * step
        at = np.flatnonzero(rough & (omega[1 : end + 1] > omega[:end] * _TOUCHING))
        if not len(at) or len(omega) > _MOST_POINTS:
            samples = _samples(omega, W, demand.filter, omega[end])
            return Curve(samples, respond, demand.filter, float(corners.max()))
        middle = (omega[at] + omega[at + 1]) / 2
        omega, W = np.insert(omega, at + 1, middle), np.insert(W, at + 1, _inverse(respond, middle))
