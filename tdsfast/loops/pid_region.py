"""The samples of the plants' responses on which `kernels.response.pid_gaps` looks for PID gains."""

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
    """A plant's ``W = -1 / G`` at rising frequencies, and what it takes to add more."""

    omega: Floats
    W: Complexes
    end: float  # the last frequency at which the phase is followed
    respond: Callable[[Complexes], Any]

    @property
    def followed(self) -> int:
        return int(self.omega.searchsorted(self.end, "right"))


class Sampled(NamedTuple):
    """The curves of all plants, and the same as the kernels take them."""

    curves: list[Curve]
    samples: Samples
    filter: float
    top: float  # the highest corner of any plant


def _inverse(respond: Callable[[Complexes], Any], omega: Floats) -> Complexes:
    G = respond(np.asarray(1j * omega, complex)).ravel()
    G[~np.isfinite(G)] = _HUGE
    G[abs(G) < 1 / _HUGE] = 1 / _HUGE
    return np.asarray(-1 / G)


def _phase(W: Complexes) -> Floats:
    phase = np.angle(W)
    phase[1:] -= 2 * math.pi * np.rint((phase[1:] - phase[:-1]) / (2 * math.pi)).cumsum()
    return phase


def _sampled(curves: list[Curve], lag: float, top: float) -> Sampled:
    parts, spans, first = [], [], 0
    for curve in curves:
        parts.append((curve.omega, curve.W, _phase(curve.W)))
        spans.append((first, first + curve.followed, first := first + len(curve.omega)))
    omega, W, phase = map(np.concatenate, zip(*parts, strict=True))
    derivative = np.asarray(1 / (lag - 1j / omega), complex)
    samples = Samples(omega, W, np.abs(W), phase, derivative, np.array(spans, np.int64))
    return Sampled(curves, samples, lag, top)


def with_points(sampled: Sampled, points: list[Floats]) -> Sampled:
    """Add these frequencies to each plant's curve."""
    curves = []
    for curve, omega in zip(sampled.curves, points, strict=True):
        merged = np.concatenate([curve.omega, omega])
        order = merged.argsort(kind="stable")
        W = np.concatenate([curve.W, _inverse(curve.respond, omega)])[order]
        curves.append(Curve(merged[order], W, curve.end, curve.respond))
    return _sampled(curves, sampled.filter, sampled.top)


def geometric(low: float, high: float, per_decade: float) -> Floats:
    count = int(per_decade * math.log10(high / low)) + 1
    return np.asarray(low * np.exp(np.arange(count + 1) * (math.log(high / low) / count)))


def _corners(name: str, plant: System, demand: Demand) -> tuple[Floats, Floats]:
    corners, flanks = corner_frequencies(plant, "yu")
    if not has_delays(plant):  # then a far zero may be all that limits the gain
        try:
            far = abs(zeros(plant, -_HUGE, channel="yu"))
        except ValueError:
            raise ValueError(
                f"{name} has the transfer function 0, so no gain acts on it."
            ) from None
        corners = np.append(corners, far[far > 0])
    corners = np.append(corners, 1 / demand.filter) if demand.filter else corners
    return corners if len(corners) else np.ones(1), flanks


def _curve(
    plant: System, respond: Callable[[Complexes], Any], flanks: Floats, grid: Floats, Ms: float
) -> Curve:
    """Samples so close that the discs of neighbours overlap, as far as the phase matters."""
    step, delay = min(0.2, 0.5 / Ms), total_delay(plant, "yu")
    parts, resonant = [grid, flanks[flanks > grid[0]]], 0.0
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
            return Curve(omega, W, omega[end], respond)
        middle = (omega[at] + omega[at + 1]) / 2
        omega, W = np.insert(omega, at + 1, middle), np.insert(W, at + 1, _inverse(respond, middle))


def sample_plants(plants: dict[str, System], demand: Demand) -> Sampled:
    """All curves span the corners of all plants, since any of them may set the bandwidth."""
    corners, flanks = zip(*(_corners(*each, demand) for each in plants.items()), strict=True)
    known, Ms = np.concatenate(corners), demand.Ms
    low, top = known.min() / _BEYOND * min(Ms - 1, 1), float(known.max())
    high, responders = top * _BEYOND * Ms, [responder(plant, "yu") for plant in plants.values()]
    if len(plants) > 1:  # the loop of the weakest plant must be able to get that fast too
        sizes = abs(np.concatenate([_inverse(each, np.array([high])) for each in responders]))
        high *= min(sizes.max() / sizes.min(), _BEYOND**2)
    grid = geometric(low, high, _PER_DECADE)
    curves = [
        _curve(*own, grid, Ms) for own in zip(plants.values(), responders, flanks, strict=True)
    ]
    return _sampled(curves, demand.filter, top)
