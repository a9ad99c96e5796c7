"""Delay margins and norms of loops with dead time, against their frequency response in NumPy."""

import numpy as np
from scipy import signal
from scipy.optimize import brentq, minimize_scalar

import tdsfast as tds

from .judge import Check, close_to
from .plants import Rational, flexible_plant, in_unit, pid_controller, time_unit


def _grid(poles):
    """Frequencies that resolve every resonance."""
    flanks = [p.imag + p.real * np.linspace(-30, 30, 601) for p in poles if p.imag > 0]
    grid = np.unique(np.concatenate([np.geomspace(1e-5, 1e8, 26_000), *flanks]))
    return grid[grid > 0]


def _stable_intervals(L, grid, unstable, limit):
    """Nyquist's criterion for L(s) exp(-s h), with so many roots on the right at h = 0."""
    excess = abs(L(1j * grid)) - 1
    delays, moves = [[0.0]], [[0]]
    for k in np.flatnonzero(excess[1:] * excess[:-1] < 0):
        w = brentq(lambda w: abs(L(1j * w)) - 1, *grid[k : k + 2], xtol=1e-300, rtol=1e-14)
        delays.append(np.arange(np.angle(-L(1j * w)) % (2 * np.pi) / w, limit, 2 * np.pi / w))
        moves.append(np.full(len(delays[-1]), 2 if excess[k] > 0 else -2))
    order = np.concatenate(delays).argsort()
    edges = np.append(np.concatenate(delays)[order], limit)
    stable = unstable + np.concatenate(moves)[order].cumsum() == 0
    return np.column_stack([edges[:-1], edges[1:]])[stable]


def _peak(T, grid):
    gains = abs(T(1j * grid))
    summits = np.flatnonzero((gains[1:-1] >= gains[2:]) & (gains[1:-1] >= gains[:-2])) + 1
    tops = [
        -minimize_scalar(
            lambda x, k=k: -abs(T(1j * grid[k] * (1 + x))),
            bounds=grid[[k - 1, k + 1]] / grid[k] - 1,
            options={"xatol": 1e-11},
        ).fun
        for k in summits[np.argsort(-gains[summits])[:8]]
    ]
    return max([abs(T(1e-9j)), gains.max(), *tops])


def _loop_checks(rng, plant, controller, typed):
    def L(s):
        return plant(s) * controller(s)

    unit, grid = time_unit(rng), _grid(plant.poles())
    forward = typed(unit) * controller.as_blocks(unit)
    undelayed = tds.feedback(plant.as_blocks(1.0) * controller.as_blocks(1.0))
    unstable = (np.linalg.eigvals(undelayed.A[0]).real > 0).sum()
    known = _stable_intervals(L, grid, unstable, 1.8)
    margin = 0.0 if unstable else known[0, 1]
    h = margin * rng.uniform(0.2, 0.9) or 0.1
    loop = tds.feedback(forward * tds.delay(h * unit))

    def intervals(found):
        same = found.shape == known.shape and np.allclose(found / unit, known, 1e-6, 0)
        return "" if same else f"{found / unit} for {known}"

    yield Check("stable delays", lambda: tds.stable_delays(loop, 1, 1.8 * unit), intervals)
    yield Check("margin", lambda: min(tds.delay_margin(loop, 1) / unit, 1.8), close_to(margin))
    if margin:
        T = _peak(lambda s: 1 / (1 + np.exp(s * h) / L(s)), grid)
        yield Check("peak of T", lambda: tds.hinf_norm(loop).value, close_to(T, 1e-5))
        S, error = _peak(lambda s: 1 / (1 + L(s) * np.exp(-s * h)), grid), 1 - loop
        yield Check("peak of S", lambda: tds.hinf_norm(error).value, close_to(max(S, 1), 1e-5))


def pid_loops(rng):
    plant = flexible_plant(rng, rng.integers(7))
    yield from _loop_checks(rng, plant, pid_controller(rng), plant.as_blocks)


def long_transfer_functions(rng):
    """One transfer function of order 18 to 42; the reference is the sum of its modes."""
    plant = flexible_plant(rng, rng.integers(8, 21))
    lead = Rational([(np.array([3, 1]) * rng.uniform(0.1, 0.5), [1 / 3, 1])])
    yield from _loop_checks(rng, plant, lead, plant.as_one)


def filter_norms(rng):
    """Filters of order up to 30, in any units. Half of one is stable in a loop."""
    order, unit, gain = rng.integers(2, 31), time_unit(rng), 10 ** rng.uniform(-10, 10)
    unit = unit if order * abs(np.log10(unit)) < 250 else 1.0
    make, ripples = [(signal.butter, ()), (signal.bessel, ()), (signal.cheby1, (1,))][
        rng.integers(3)
    ]
    order = min(order, 16) if ripples else order
    above, below = make(order, *ripples, 1.0, rng.choice(["low", "high"]), analog=True)
    F, grid = Rational([(above, below)]), _grid(np.roots(below))
    G = in_unit(above, below, unit) * tds.delay(unit * rng.uniform(0, 3))
    yield Check(
        "peak", lambda: tds.hinf_norm(gain * G).value / gain, close_to(_peak(F, grid), 1e-5)
    )
    at = rng.uniform(0.3, 2, 5)
    yield Check("gain", lambda: tds.sigma(G, at / unit)[:, 0], close_to(abs(F(1j * at)), scale=1))
    yield Check("loop", lambda: tds.is_stable(tds.feedback(0.5 * G)), close_to(1.0))


def model_errors(rng):
    """The difference of two nearly equal models, as in a robustness weight."""
    unit, h, shift = time_unit(rng), 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-7, -1)
    below = np.poly(-(10 ** rng.uniform(-1, 1, rng.integers(1, 4))))
    G, F = in_unit([1.0], below, unit), Rational([([1.0], below)])
    first, second = tds.delay(h * unit), tds.delay((h + shift) * unit)
    error = [first * G - second * G, G * first - G * second, G * (first - second)][rng.integers(3)]
    exact = (second.hDyu[0] - first.hDyu[0]) / unit
    peak = _peak(lambda s: F(s) * np.expm1(-s * exact), _grid([]))
    if rng.random() < 0.3:  # of two closed loops
        k = 0.5 * below[-1]
        error = tds.feedback(k * G * first) - tds.feedback(k * G * second)

        def difference(s):
            L, change = k * F(s) * np.exp(-s * h), np.expm1(-s * exact)
            return L * change / ((1 + L) * (1 + L + L * change))

        peak = _peak(difference, _grid([]))
    yield Check("peak", lambda: tds.hinf_norm(error).value, close_to(peak, 1e-5))


FAMILIES = {
    family.__name__: family
    for family in (pid_loops, long_transfer_functions, filter_norms, model_errors)
}
