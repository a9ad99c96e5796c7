"""Nonlinear models whose equilibria and slopes have closed forms."""

import numpy as np

import tdsfast as tds

from .judge import Check, close_to
from .plants import time_unit


def linearisations(rng):
    """Smooth networks with a planted equilibrium, whose states have any units and may be 0."""
    n, unit = rng.integers(1, 5), time_unit(rng)
    sizes = 10 ** rng.uniform(-6, 6, n)
    rest = rng.uniform(0.3, 3, n) * rng.choice([-1, 0, 1, 1], n)
    W = rng.normal(size=(2, n, n)) * (rng.random((2, n, n)) < 0.7) / (2 * n)
    g, slope = [
        (np.tanh, lambda u: np.cosh(u) ** -2),
        (np.sin, np.cos),
        (lambda u: u / (1 + u**10), lambda u: (1 - 9 * u**10) / (1 + u**10) ** 2),
        (lambda u: np.exp(-u * u), lambda u: -2 * u * np.exp(-u * u)),
    ][rng.integers(4)]
    decay, delays = 1 + abs(W).sum(axis=(0, 2)) * 3, rng.uniform(0.1, 3, 2) * unit
    drive = decay * rest - W.sum(axis=0) @ g(rest)

    def f(x, *past):
        pulls = sum(w @ g(each / sizes) for w, each in zip(W, past, strict=True))
        return (drive - decay * x / sizes + pulls) * sizes / unit

    guess = (rest + rng.uniform(-0.3, 0.3, n)) * sizes
    yield Check("rest", lambda: tds.equilibrium(f, guess, delays) / sizes, close_to(rest, 1e-9, 1))
    wanted = np.array([-np.diag(decay), *(W * slope(rest))])[np.argsort([0, *delays])]

    def matrices():
        sys = tds.linearize(f, tds.equilibrium(f, guess, delays), delays)
        return sys.A[np.argsort(sys.hA)] * unit * sizes / sizes[:, None]

    yield Check("slopes", matrices, close_to(wanted, 1e-8))


FAMILIES = {family.__name__: family for family in (linearisations,)}
