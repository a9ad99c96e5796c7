"""Branches of equilibria that have closed forms, with roots from Lambert's W.

A curve ``G(u, q) = 0`` becomes the model ``u' = G + b (past - u)``. Further states follow u, and
all are mixed and given odd units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

import tdsfast as tds

from .judge import Check, close_to
from .plants import time_unit


class Shape(NamedTuple):
    rate: Callable  # G(u, q)
    slope: Callable  # its derivative by u
    path: Callable  # gives (u, q) for t
    span: tuple  # of t
    folds: tuple = ()  # values of t
    crossings: tuple = ()  # and those at which another branch crosses
    axis: tuple = ()  # by default the ends of the path


def fold(rng):
    top = rng.choice([0, 1e-9, 0.3, 5])  # the axis may end on the fold

    def path(t):
        return (t, 1 - t * t)

    return Shape(
        lambda u, q: 1 - q - u * u, lambda u, q: -2 * u, path, (1, -1), (0,), axis=(0, 1 + top)
    )


def s_curve(rng):
    w = 10 ** rng.uniform(-3, -0.3)
    rate, slope = lambda u, q: q + 3 * w * w * u - u**3, lambda u, q: 3 * (w * w - u * u)
    return Shape(
        rate, slope, lambda t: (t, t**3 - 3 * w * w * t), (-1.2, rng.uniform(1.1, 1.3)), (-w, w)
    )


def snake(rng):
    k, turns = rng.uniform(5, 15), np.arccos(-1 / (a := rng.uniform(1.05, 1.9)))
    folds = sorted((2 * np.pi * n + sign * turns) / k for n in (0, 1, 2) for sign in (1, -1))[1:5]

    def path(t):
        return (t, t + a * np.sin(k * t) / k)

    rate, slope = lambda u, q: q - path(u)[1], lambda u, q: -1 - a * np.cos(k * u)
    return Shape(rate, slope, path, (0, 4 * np.pi / k), tuple(folds))


def isola(rng):
    w, r, start = 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-3, 0), rng.uniform(-1, 1)
    tilt = rng.uniform(-1, 1) * w / r
    return Shape(
        lambda u, q: (1 - ((u - tilt * q) / w) ** 2 - (q / r) ** 2) * w / 2,
        lambda u, q: -(u - tilt * q) / w,
        lambda t: (w * np.cos(t) + tilt * r * np.sin(t), r * np.sin(t)),
        (start, start + 2 * np.pi),
        (np.pi / 2, 3 * np.pi / 2),
        axis=(r * np.sin(start), 1.5, -1.5),
    )


def transcritical(rng):
    a, c, gap = rng.normal(), rng.normal(), rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0.3)

    def own(q):
        return a * q + c * q * q

    def rate(u, q):
        return (u - own(q)) * (u - own(q) - gap * q)

    return Shape(
        rate, lambda u, q: -gap * q, lambda t: (own(t), t), (-1, rng.uniform(0.3, 1)), (), (0,)
    )


def pitchfork(rng):
    rate, slope = lambda u, q: q * u - u**3, lambda u, q: q - 3 * u * u
    if rng.integers(2):
        return Shape(rate, slope, lambda t: (0 * t, t), (-1, rng.uniform(0.3, 1)), (), (0,))
    return Shape(rate, slope, lambda t: (t, t * t), (1, -1), (), (0,), (1, -1))


def avoided_crossing(rng):
    e = 10 ** rng.uniform(-9, -2)

    def path(t):
        return (np.exp(t), np.exp(t) - e * np.exp(-t))

    return Shape(lambda u, q: u * (q - u) + e, lambda u, q: q - 2 * u, path, (np.log(e), 0))


def neighbours(rng):
    """Endlessly many branches side by side, every second of which has the same slopes."""
    gap, k = 10 ** rng.uniform(-4, -1), rng.uniform(1, 4)

    def rate(u, q):
        return -gap * np.sin((u - np.sin(k * q)) / gap)

    return Shape(rate, lambda u, q: -1 + 0 * u, lambda t: (np.sin(k * t), t), (0, 1.5))


SHAPES = [fold, s_curve, snake, isola, transcritical, pitchfork, avoided_crossing, neighbours]


def _roots(slope, b, h):
    """Of ``s = slope - b + b exp(-s h)``: a row for each branch of W, from -6 to 6."""
    return slope - b + lambertw(b * h * np.exp((b - slope) * h), np.arange(-6, 7)[:, None]) / h


def _hopf_points(shape, b, delay):
    """Rows (t, frequency), in order."""

    def roots(t):
        u, q = shape.path(np.atleast_1d(t))
        return _roots(shape.slope(u, q), b, delay(q))[6:]

    ts, found = np.linspace(*shape.span, 3001), []
    for k, i in zip(*np.nonzero(np.diff(np.sign(roots(ts).real))), strict=True):
        t = brentq(lambda t, k=k: roots(t)[k, 0].real, ts[i], ts[i + 1], xtol=1e-15)
        found += [(t, w)] if (w := roots(t)[k, 0].imag) > 1e-6 else []
    return np.reshape(sorted(found, reverse=bool(ts[0] > ts[1])), (-1, 2))


def branches(rng):
    """Folds, loops and crossings, in odd units and with a delay that may move."""
    shape, n, unit = SHAPES[rng.integers(len(SHAPES))](rng), rng.integers(1, 4), time_unit(rng)
    b, h, growth = rng.uniform(-2.5, 2), rng.uniform(0.3, 3), rng.choice([0, 0.3])
    mix = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.integers(2) else np.eye(n)
    sizes = 10 ** (rng.uniform(-9, 9, n) * rng.integers(2))
    origin = rng.choice([0, 0, 1, -30]) * rng.uniform(0.5, 2, n)
    size, shift = rng.choice([1, -1]) * 10 ** rng.uniform(-6, 6), rng.choice([0, rng.normal() * 3])
    floats = rng.integers(4) == 0

    def delay(q):
        return h * (1 + growth * q)

    def state(u):
        return (mix @ np.array([u, np.sin(u), 0 * u][:n])).T + origin

    def f(x, past, gain):
        if floats:
            x, past, gain = np.asarray(x, float), np.asarray(past, float), float(gain)
        z, before = ((each / sizes - origin) @ mix for each in (x, past))
        rates = [shape.rate(z[0], gain / size - shift) + b * (before[0] - z[0])]
        rates += [7 * (np.sin(before[0]) - z[k]) if k == 1 else -9 * z[k] for k in range(1, n)]
        return (mix @ np.array(rates)) * sizes / unit

    (u, q), hopf = shape.path(np.array(shape.span, float)), _hopf_points(shape, b, delay)
    axes = {"gain": (np.array(shape.axis or q) + shift) * size}
    found = []

    def follow():
        delays = (lambda gain: [delay(gain / size - shift) * unit]) if growth else [h * unit]
        found.append(tds.follow_equilibrium(f, state(u[0]) * sizes, delays, axes))
        return rows(found[0].states[[0, -1]], found[0].parameter[[0, -1]])

    def rows(states, gains):
        return np.column_stack(
            [np.reshape(states, (-1, n)) / sizes, np.divide(gains, size) - shift]
        )

    def wanted(ts, tolerance=1e-8):
        u, q = shape.path(np.array(ts, float))
        return close_to(np.column_stack([state(u), q]), tolerance, 1)

    def points(kind):
        own = getattr(found[0], kind)
        return rows([p.state for p in own], [p.parameter for p in own])

    def misjudged():
        branch = found[0]
        table = rows(branch.states, branch.parameter)
        u, q = (table[:, :-1] - origin) @ mix[:, 0], table[:, -1]
        roots = _roots(shape.slope(u, q), b, delay(q)).real
        clear = (abs(roots) > 1e-6).all(axis=0)
        abscissa = np.maximum(roots.max(axis=0), -7 if n > 1 else -np.inf)
        wrong = (branch.unstable != (roots > 0).sum(axis=0)) & clear
        wrong |= (branch.unstable > 0) != (branch.abscissa >= 0)
        return np.count_nonzero(wrong | (abs(branch.abscissa * unit - abscissa) > 1e-5))

    yield Check("ends", follow, wanted(shape.span))
    yield Check("folds", lambda: points("folds"), wanted(shape.folds, 1e-6 if floats else 1e-8))
    yield Check("crossings", lambda: points("branch_points"), wanted(shape.crossings, 1e-6))
    yield Check("hopf", lambda: points("hopf"), wanted(hopf[:, 0]))
    frequencies = close_to(hopf[:, 1], 1e-7, 1)
    yield Check("frequency", lambda: [p.frequency * unit for p in found[0].hopf], frequencies)
    yield Check("counts", misjudged, close_to(0, 0))
    yield Check("closed", lambda: float(found[0].closed), close_to(len(shape.axis) // 3, 0))


def close_hopf_points(rng):
    """Modes ``x' = -gain(q) past``, whose gains pass pi / 2 almost together, or only briefly."""
    n, unit = rng.integers(2, 5), time_unit(rng)
    centres = (
        rng.uniform(0.2, 0.8) + 10 ** rng.uniform(-7, -1) * np.cumsum(rng.uniform(0.5, 1, n)) / 4
    )
    slopes = rng.choice([-1, 1], n) * (rng.uniform(0.3, 1, n) if rng.integers(2) else 1)
    widths = 10 ** rng.uniform(-4, -1.3, n) * (bent := rng.random(n) < 0.3)
    mix, sizes = np.linalg.qr(rng.normal(size=(n, n)))[0], 10 ** rng.uniform(-6, 6, n)

    def gains(q):
        return np.pi / 2 + slopes * (bent * (q - centres) ** 2 - widths**2 + ~bent * (q - centres))

    def f(x, past, q):
        return -mix @ (gains(q) * np.tanh((past / sizes - q) @ mix)) * sizes / unit

    found = []

    def places():
        found.append(tds.follow_equilibrium(f, 0.01 * sizes, [unit], {"q": [0, 1.1]}))
        return [p.parameter for p in found[0].hopf]

    def misjudged():
        excess = np.array([gains(q) for q in found[0].parameter]) - np.pi / 2
        wrong = found[0].unstable != 2 * (excess > 0).sum(axis=1)
        return np.count_nonzero(wrong & (abs(excess) > 1e-11).all(axis=1))

    wanted = np.sort([*(centres + widths), *(centres - widths)[bent]])
    yield Check("hopf", places, close_to(wanted, 1e-8, 1))
    yield Check("counts", misjudged, close_to(0, 0))


FAMILIES = {family.__name__: family for family in (branches, close_hopf_points)}
