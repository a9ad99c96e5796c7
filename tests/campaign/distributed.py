"""Loops with distributed delays, against quadrature and a count of the phase on a fine contour."""

import numpy as np
from scipy import stats

import tdsfast as tds

from .judge import Check, close_to
from .plants import time_unit

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def laplace(kernel, start, stop, s, parts=32):
    edges = np.linspace(start, stop, parts + 1)
    half = (edges[1] - edges[0]) / 2
    h = (edges[1:, None] + half * (NODES - 1)).ravel()
    weights = half * np.tile(WEIGHTS, parts) * [kernel(each) for each in h]
    return np.exp(-np.outer(s, h)) @ weights


def _kernel(rng):
    a, b, c = rng.normal(size=3)
    return [
        lambda h: a,
        lambda h: a + b * h + c * h * h,
        lambda h: a * np.exp(b * h),
        lambda h: a * np.cos(4 * b * h + c),
    ][rng.integers(4)]


def distributed_loops(rng):
    """1 + (G K1 + d exp(-s h) + K2) = 0: retarded or neutral, and with up to 14 states."""
    n, unit = rng.choice([1, 2, 4, 14]), time_unit(rng)
    A = rng.normal(size=(n, n)) / np.sqrt(n) - np.eye(n)
    B, C = rng.normal(size=(2, n)) * np.sqrt(2 / n)
    d, h = rng.choice([0, 0.3]) * rng.uniform(-1, 1), rng.uniform(0.3, 1)
    windows = [(_kernel(rng), *np.cumsum(rng.uniform(0.2, 1, 2) * [k, 1])) for k in (1, 0)]
    first, second = (
        tds.distributed_delay(lambda t, k=k: k(t / unit) / unit, a * unit, b * unit)
        for k, a, b in windows
    )
    plant = tds.system(A / unit, Bu=B / unit, Cy=C)
    loop = tds.feedback(1, plant * first + d * tds.delay(h * unit) + second)

    def difference(s):
        G = np.linalg.solve(s[:, None, None] * np.eye(n) - A, B[:, None])[..., 0] @ C
        K1, K2 = (laplace(*window, s, 4) for window in windows)
        return 1 + G * K1 + d * np.exp(-s * h) + K2

    def f(s):
        return difference(s) * (s[:, None] - np.linalg.eigvals(A)).prod(axis=1)

    corners = np.array([-0.7, -0.7 + 60j, 30 + 60j, 30])
    path = np.interp(np.linspace(0, 3, 24_000), range(4), corners)
    turns = np.angle((values := f(path))[1:] / values[:-1])
    count = round(-turns.sum() / np.pi)
    box = np.array([-0.7, 30, -60, 60]) / unit

    def fault(found):
        s = found * unit
        steps = abs(f(s) * 2e-6 / (f(s + 1e-6) - f(s - 1e-6))) if len(s) else np.zeros(0)
        wrong = (len(s) != count and abs(turns).max() < 1) or (steps > 1e-7).any()
        return f"{s} for {count} roots" if wrong else ""

    yield Check("roots", lambda: tds.roots(loop, box), fault)
    if len(found := tds.roots(loop, box)):
        edge = close_to(found[0].real * unit, 1e-7, 1.0)
        yield Check("abscissa", lambda: tds.strong_spectral_abscissa(loop) * unit, edge)
    if tds.is_stable(loop) and n < 14:
        peak, grid = tds.hinf_norm(loop), np.linspace(0, 60, 3000)
        gains = abs(1 / difference(1j * np.append(min(peak.frequency * unit, 60), grid)))
        wanted = gains.max() if peak.frequency * unit < 60 else max(gains.max(), peak.value)
        yield Check("norm", lambda: tds.hinf_norm(loop).value, close_to(wanted))


def _density(rng):
    """A distribution of scipy.stats with most of its mass in [0, 80]."""
    shape, shift = 10 ** rng.uniform(-0.7, 1), rng.choice([0, rng.uniform(0, 3)])
    width = 10 ** rng.uniform(-3.5, 0)
    return [
        stats.gamma(shape, shift),
        stats.weibull_min(0.4 + shape / 2, shift),
        stats.lognorm(rng.uniform(0.05, 1.2), shift),
        stats.norm(rng.uniform(9, 20), width),
        stats.triang(rng.uniform(), shift, 1 + shape),
        stats.uniform(rng.uniform(0, 20), 10 * width),
        stats.beta(0.3 + shape, rng.uniform(0.3, 3), shift, rng.uniform(1, 5)),
        stats.laplace(rng.uniform(1, 9), width),
    ][rng.integers(8)]


def _by_parts(density, stop, s):
    """The transform on [0, stop], from the cumulative distribution, which has no pole."""
    marks = density.ppf([0, 1e-15, 1e-6, 0.01, 0.5, 0.99, 1 - 1e-6, 1 - 1e-15, 1]).clip(0, stop)
    corner = density.ppf(density.args[0]) if density.dist.name == "triang" else 0.0
    steps = np.append(0, np.outer([-1, 1], np.geomspace(1e-14, 9, 60)))
    graded = np.add.outer([*marks, corner], steps).clip(0, stop)
    edges = np.union1d(graded, np.linspace(0, stop, 200))
    half = np.diff(edges)[:, None] / 2
    h, weights = (edges[1:, None] + half * (NODES - 1)).ravel(), (half * WEIGHTS).ravel()
    ends = density.cdf(stop) * np.exp(-s * stop) - density.cdf(0)
    return ends + s * (np.exp(-np.outer(s, h)) @ (weights * density.cdf(h)))


def densities(rng):
    """One usual density or a mixture of two, in any unit of time, alone and in a loop."""
    parts, unit = [_density(rng) for _ in range(rng.integers(1, 3))], time_unit(rng)

    def kernel(h):
        return sum(part.pdf(h / unit) for part in parts) / unit

    def K(s):
        return sum(_by_parts(part, 80, np.atleast_1d(s)) for part in parts)

    block, s = tds.distributed_delay(kernel, 0, 80 * unit), np.array([0, 0.1j, 1j, 1 + 5j, 30j])
    yield Check("transfer", lambda: tds.transfer(block, s / unit).ravel(), close_to(K(s), 1e-7))
    # Positive feedback through a positive kernel: the rightmost root is real, here at `rate`.
    rate = rng.uniform(-0.02, 0.1)
    loop = tds.feedback(-(1 + rate) / K(rate).item() * block * tds.tf([1], [unit, 1]))
    yield Check("abscissa", lambda: tds.spectral_abscissa(loop) * unit, close_to(rate, 1e-7, 1.0))


FAMILIES = {"distributed_loops": distributed_loops, "densities": densities}
