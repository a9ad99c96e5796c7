"""Seeded random systems, and their frequency response in plain NumPy."""

import itertools

import numpy as np
from scipy.optimize import minimize, minimize_scalar

import tdsfast as tds

KINDS = ("retarded", "neutral", "descriptor")


def response(sys, s, phases=None):
    """T from w to z at the points s; `phases` maps each delay to its own array of exponents."""
    s = np.atleast_1d(np.asarray(s, complex))[:, None, None]

    def total(name):
        terms, delays = getattr(sys, name), getattr(sys, "h" + name)
        result = np.zeros((len(s), *terms.shape[1:]), complex)
        for term, h in zip(terms, delays, strict=True):
            frozen = phases is not None and h > 0
            result += term * np.exp(-1j * phases[h][:, None, None] if frozen else -s * h)
        return result

    Delta = s * (sys.E + total("H")) - total("A")
    return total("Cz") @ np.linalg.solve(Delta, total("Bw")) + total("Dzw")


def gain(sys, omega, phases=None):
    return np.linalg.svd(response(sys, 1j * np.asarray(omega), phases), compute_uv=False)[:, 0]


def swept_peak(sys, omega):
    """The largest gain on a grid, with its five best local maxima refined."""
    gains = gain(sys, omega)
    inner = np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:])) + 1
    best = gains.max()
    for i in inner[np.argsort(-gains[inner])[:5]]:
        low, width = omega[i - 1], omega[i + 1] - omega[i - 1]
        found = minimize_scalar(
            lambda t, low=low, width=width: -gain(sys, low + t * width)[0],
            bounds=(0, 1),
            options={"xatol": 1e-9},
        )
        best = max(best, -found.fun)
    return best


def limit_peak(sys, points=14):
    """The largest gain over the phases of the delays, at a frequency of 1e11."""
    delays = sorted({*sys.hA, *sys.hH, *sys.hBw, *sys.hCz, *sys.hDzw} - {0.0})

    def gains(theta):
        return gain(sys, np.full(len(theta), 1e11), dict(zip(delays, theta.T, strict=True)))

    axis = 2 * np.pi * (np.arange(points) + 0.3) / points
    grid = np.array(list(itertools.product(axis, repeat=len(delays))))
    starts = grid[np.argsort(-gains(grid))[:2]]
    return max(-minimize(lambda theta: -gains(theta[None])[0], start).fun for start in starts)


def random_system(kind, seed):
    """A system with delays in every channel. Most are stable, many only just."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, p, q = rng.integers(2, 6), rng.integers(1, 4), rng.integers(1, 4)
    pool = [[1.0, 2.0, 3.0], [0.7, 1.9, 0.3], rng.uniform(0.05, 3, 3)][seed % 3]

    def terms(name, count, rows, columns, size=1.0):
        delays = rng.choice([0.0, *pool], count, replace=False)
        return {name: size * rng.standard_normal((count, rows, columns)), "h" + name: delays}

    A = rng.standard_normal((3, n, n)) * np.array([1, 0.4, 0.3])[:, None, None] / np.sqrt(n)
    A[0] += 2 * (A[0] - A[0].T) * rng.integers(2) - rng.uniform(0.8, 2) * np.eye(n)
    fields = {"A": A, "hA": [0, *pool[:2]]}
    fields |= terms("Bw", rng.integers(1, 3), n, p) | terms("Cz", rng.integers(1, 3), q, n)
    if rng.random() < 0.6:
        fields |= terms("Dzw", rng.integers(1, 4), q, p, 10 ** rng.uniform(-1, 1))
    if kind == "neutral":
        count = rng.integers(1, 3)
        H = rng.standard_normal((count, n, n)) * rng.uniform(0.2, 0.8) / count / np.sqrt(n)
        fields |= {"H": H, "hH": pool[:count]}
    if kind == "descriptor":
        left, right = rng.standard_normal((2, n, n)) * (seed % 2) / 2 + np.eye(n)
        fields["E"] = left @ np.diag(np.arange(n) < rng.integers(1, n)) @ right
        fields["A"] = left @ A @ right
    return tds.system(**fields)


def in_other_units(sys, time, seed=0):
    """The same gains at `time` times lower frequencies, with states and equations rescaled."""
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, len(sys.E)))
    rows = rows[:, None]
    fields = {name: getattr(sys, name) * time for name in ("hA", "hH", "hBw", "hCz", "hDzw")}
    fields |= {name: rows * getattr(sys, name) * columns * time for name in "EH"}
    return tds.replace(
        sys, A=rows * sys.A * columns, Bw=rows * sys.Bw, Cz=sys.Cz * columns, **fields
    )
