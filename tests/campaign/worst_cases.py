"""Worst cases, margins, gradients and robust tunings, against Lambert's W and plain NumPy."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import lambertw

import tdsfast as tds

from .judge import Check, close_to
from .plants import time_unit


def _root(a, b, h):
    """The rightmost root of x' = a x + b x(t - h)."""
    return a + lambertw(b * h * np.exp(-a * h)) / h


def worst_delays(rng):
    """A lightly damped mode under delayed feedback, whose delay spans up to several lobes."""
    unit, w, damping = time_unit(rng), rng.uniform(2, 12), rng.uniform(0.05, 0.5)
    a, h, b = complex(-damping, w), rng.uniform(0.3, 2), rng.uniform(0.05, 0.5)
    delays = h, h + rng.uniform(0.1, 4) * 2 * np.pi / w
    box = {"b": (b / 2 / unit, b / unit), "h": (delays[0] * unit, delays[1] * unit)}
    slow = -rng.uniform(0.1, 1) * damping  # a root that no parameter moves may hide the others

    def build(b, h):
        mode = np.array([[a.real, -w, 0], [w, a.real, 0], [1, 0, slow]]) / unit
        return tds.system([mode, b * np.diag([1, 1, 0])], [0, h])

    def abscissa(b, h):
        z = np.multiply.outer(b * h * np.exp(-a * h), np.ones(5))
        return (a + lambertw(z, np.arange(-2, 3)).real.max(axis=-1) / h).real

    grid, tops = np.linspace(*delays, 2001), [slow]
    for gain in (b / 2, b):
        k = (values := abscissa(gain, grid)).argmax()
        near = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        top = minimize_scalar(
            lambda h, b=gain: -abscissa(b, h), bounds=near, options={"xatol": 1e-9}
        )
        tops += [values[k], -top.fun]

    def fault(worst):
        error = worst.value * unit - max(tops)
        return f"off by {error:.1e}" if abs(error) > 1e-6 * damping else None

    yield Check("worst_case", lambda: tds.worst_case(build, box, n_jobs=1), fault)


def robust_margins(rng):
    """An integrator with dead time is stable up to k h = pi / 2."""
    unit, gain = time_unit(rng), 10 ** rng.uniform(-6, 6)
    k, (p, q) = rng.uniform(0.8, 1.5), rng.uniform(0.1, 0.25, 2)
    box = {"k": (k * (1 - p) * gain, k * (1 + p) * gain), "h": ((1 - q) * unit, (1 + q) * unit)}
    wanted = min(np.roots([p * q, p + q, 1 - np.pi / 2 / k]).max(), 1 / p)

    def build(k, h):
        return tds.feedback(tds.tf([k], [unit, 0], delay=h) * (1 / gain))

    yield Check(
        "robust_margin",
        lambda: tds.robust_margin(build, box, n_jobs=1).value,
        close_to(wanted, 1e-6),
    )


def gradients(rng):
    unit, a, b, h = time_unit(rng), rng.normal(), -rng.uniform(1.5, 5), rng.uniform(1, 3)
    a = -abs(a)  # so that the rightmost root is far from a double one
    s, point = _root(a, b, h), {"a": a / unit, "b": b / unit, "h": h * unit}
    z = np.exp(-s * h)
    moves = np.array([1, z, -s * b * z]) / (1 + h * b * z)

    def build(a, b, h):
        return tds.feedback(tds.tf([-b], [1, -a], delay=h))

    def check(name, quantity, wanted, units):
        def fault(slopes):
            error = abs(np.array(list(slopes.values())) * units - wanted).max() / abs(wanted).max()
            return f"off by {error:.1e}" if error > 1e-7 else None

        return Check(name, lambda: tds.gradient(build, point, quantity=quantity), fault)

    def damping(sys):
        return tds.damping(sys, (0, 1.5 * s.imag / unit))

    yield check("abscissa", None, moves.real, np.array([1, 1, unit**2]))
    ratios = -moves.real / abs(s) + s.real * (s.conjugate() * moves).real / abs(s) ** 3
    yield check("damping's slopes", damping, ratios, np.array([1 / unit, 1 / unit, unit]))
    yield Check("damping", lambda: damping(build(**point)), close_to(-s.real / abs(s), 1e-8))


def robust_tunings(rng):
    """One PI for a box of lags with dead time, against the responses of its corners."""
    unit, gain, lag = time_unit(rng), 10 ** rng.uniform(-6, 6), 10 ** rng.uniform(-0.5, 1)
    peak, (p, q) = rng.uniform(1.3, 2), 1 + rng.uniform(0.05, 0.6, 2)
    s = 1j * np.geomspace(0.02, 6, 1500)
    plants = np.array([k * np.exp(-s * h) / (lag * s + 1) for k in (1, p) for h in (1, q)])

    def most(kp):
        """The least ki at which some |1 + L| falls to 1 / peak."""
        w = (1 + kp * plants) * s / plants
        squares = abs(s / plants / peak) ** 2 - w.imag**2
        first = (-w.real - np.sqrt(abs(squares)))[(squares > 0) & (w.real < 0)]
        return first.min(initial=9.0)

    gains = np.linspace(0, 0.3 + lag, 60)
    k = np.argmax(np.where(np.minimum.accumulate(kis := list(map(most, gains))) > 0, kis, 0))
    best = minimize_scalar(lambda kp: -most(kp), bounds=(gains[k - 1], gains[k + 1]))
    off = 10 ** rng.uniform(-1, 0.7, 2)
    start = {"kp": off[0] * best.x / gain, "ki": -off[1] * best.fun / gain / unit}
    box = {"k": (gain, p * gain), "h": (unit, q * unit)}

    def build(kp, ki, k, h):
        return tds.tf([k], [lag * unit, 1], delay=h) * tds.pid(kp, ki)

    def tuned():
        limits = [(lambda L: tds.hinf_norm(tds.feedback(1, L)), peak)]
        options = {"over": box, "stable": tds.feedback, "starts": 2, "n_jobs": 1}
        found = tds.tune(build, start, maximize="ki", limits=limits, **options)
        return found.objective * gain * unit * found.feasible

    yield Check("tune", tuned, close_to(-best.fun, 1e-3))


FAMILIES = {
    family.__name__: family for family in (worst_delays, robust_margins, gradients, robust_tunings)
}
