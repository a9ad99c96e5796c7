"""Nonlinear models whose equilibria and slopes have closed forms.

Half of them make floats of their arguments, so that differences must do what dual numbers would.
"""

import numpy as np
from scipy.special import lambertw

import tdsfast as tds

from .judge import Check, close_to
from .plants import time_unit


def of_floats(f):
    """The same function, for which no exact derivative can be taken."""
    return lambda *arguments: f(*(np.asarray(each, float) for each in arguments))


def _typed(rng, f):
    return of_floats(f) if rng.integers(2) else f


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

    def rates(x, *past):
        pulls = sum(w @ g(each / sizes) for w, each in zip(W, past, strict=True))
        return (drive - decay * x / sizes + pulls) * sizes / unit

    f = _typed(rng, rates)
    guess = (rest + rng.uniform(-0.3, 0.3, n)) * sizes
    yield Check("rest", lambda: tds.equilibrium(f, guess, delays) / sizes, close_to(rest, 1e-9, 1))
    wanted = np.array([-np.diag(decay), *(W * slope(rest))])[np.argsort([0, *delays])]

    def matrices():
        sys = tds.linearize(f, tds.equilibrium(f, guess, delays), delays)
        return sys.A[np.argsort(sys.hA)] * unit * sizes / sizes[:, None]

    yield Check("slopes", matrices, close_to(wanted, 1e-8))


# Each is 0 at 0 and has the slope 1 there. Most lose their digits nearby.
SIGMOIDS = [
    lambda u: 4 / (1 + np.exp(-u)) - 2,
    lambda u: 1 - np.exp(-u),
    lambda u: np.log(1 + u * u + u),
    lambda u: (np.tanh(u + 0.7) - np.tanh(0.7)) * np.cosh(0.7) ** 2,
    lambda u: 2 * np.sqrt(1 + u + u * u) - 2,
    lambda u: u / (1 + abs(u)),
    lambda u: np.clip(u, -1, 1),
    np.tanh,
]


def rest_at_zero(rng):
    """Units that excite each other, near the gain of 1 at which their rest at 0 turns unstable."""
    n, unit, g = rng.integers(1, 4), time_unit(rng), SIGMOIDS[rng.integers(len(SIGMOIDS))]
    sizes = 10 ** (rng.uniform(-12, 12, n) * rng.integers(2))
    W = rng.uniform(0.1, 1, (n, n))
    gain, h = 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-2, -0.3), rng.uniform(0.3, 3)
    W *= gain / W.sum(axis=1, keepdims=True)
    f = _typed(rng, lambda x, past: (W @ g(past / sizes) - x / sizes) * sizes / unit)
    guess = sizes * rng.uniform(0.5, 1, n) * 10 ** rng.uniform(-15, -3)
    state = tds.equilibrium(f, guess, [h * unit])
    yield Check("rest", lambda: state / sizes, close_to(np.zeros(n), 0))
    wanted = lambertw(gain * h * np.exp(h)).real / h - 1

    def abscissa(state):
        return lambda: tds.spectral_abscissa(tds.linearize(f, state, [h * unit])) * unit

    yield Check("abscissa", abscissa(state), close_to(wanted, 1e-8, 1))
    if (sizes == 1).all():  # as another solver leaves it
        left = rng.normal(size=n) * 10 ** rng.uniform(-20, -10)
        yield Check("beside", abscissa(left), close_to(wanted, 1e-8, 1))


def _sphere(rng):
    """The rates, a point of the sphere of equilibria, and how many roots are 0 there."""
    n, pull = rng.integers(2, 5), rng.choice([0, 0.7, rng.uniform(0, 3)])
    point = rng.normal(size=n) * (np.arange(n) <= rng.integers(n + 2))
    return lambda x, p: (1 - x @ x) * x + pull * (p - x), point / np.linalg.norm(point), n - 1


def _phases(rng):
    """Oscillators that are locked, at any common phase."""
    n = rng.integers(2, 7)
    W, point = rng.uniform(0.1, 1, (n, n)), rng.uniform(-0.5, 0.5, n) + rng.uniform(-5, 5)
    drift = -(W * np.sin(point - point[:, None])).sum(axis=1)
    return lambda x, p: drift + (W * np.sin(p - x[:, None])).sum(axis=1), point, 1


def _tanks(rng):
    """Tanks that pour into each other, and lose nothing."""
    n = rng.integers(2, 6)
    shares, point = rng.uniform(0.1, 1, (n, n)), rng.uniform(0.5, 3, n)
    shares += shares.T
    outflow = shares.sum(axis=0)
    return lambda x, p: shares @ np.sqrt(p / point) - outflow * np.sqrt(x / point), point, 1


def symmetries(rng):
    """Equilibria that are not isolated. Their roots are 0 or stable, unless a leak moves those."""
    rates, point, zeros = [_sphere, _phases, _tanks][rng.integers(3)](rng)
    sizes, unit = 10 ** (rng.uniform(-9, 9, len(point)) * rng.integers(2)), time_unit(rng)
    delays, leak = [rng.uniform(0.1, 2) * unit], rng.choice([0, 0, 1e-6, -1e-6])
    f = _typed(
        rng, lambda x, p: (rates(x / sizes, p / sizes) - leak * (x / sizes - point)) * sizes / unit
    )
    states = {"exact": point * sizes}
    if not leak:
        states["typed"] = [float(f"{each:.7g}") for each in point * sizes]
        guess = point * sizes * rng.uniform(0.98, 1.02, len(point))
        states["found"] = tds.equilibrium(f, guess, delays)

    def verdicts(state):
        sys = tds.linearize(f, state, delays)
        return np.sign(tds.spectral_abscissa(sys)), tds.is_stable(sys), tds.count_roots(sys, 0)

    wanted = close_to([-np.sign(leak), leak > 0, zeros * (leak <= 0)], 0)
    for name, state in states.items():
        yield Check(name, lambda state=state: np.array(verdicts(state), float), wanted)


def harvests(rng):
    """x' = x (1 - past) - q in any units: before its fold, on it, and past it."""
    size, unit = 10 ** rng.uniform(-15, 15), time_unit(rng)
    gap = rng.choice([0, 1, 1, -1]) * 10 ** rng.uniform(-11, -0.7)
    f = _typed(rng, lambda x, p: (x * (1 - p / size) - (0.25 - gap) * size) / unit)
    guess = rng.uniform(0.9, 5) * size

    def found():
        try:
            state = tds.equilibrium(f, guess, [unit])
        except ValueError:
            return np.inf, np.inf
        return state[0] / size, np.sign(tds.spectral_abscissa(tds.linearize(f, state, [unit])))

    wanted = (0.5 + np.sqrt(gap), -np.sign(gap)) if gap >= 0 else (np.inf, np.inf)
    yield Check("rest", found, close_to(wanted, 1e-9 if gap else 1e-7, 1))


def complex_equilibria(rng):
    """Complex networks with a planted equilibrium. Those at 0 have a term in abs(z)**2 z."""
    n, unit, sizes = rng.integers(1, 4), time_unit(rng), 10 ** rng.uniform(-6, 6)
    W, (rest, spin) = rng.normal(size=(n, n, 2)) @ [1, 1j] / n, rng.normal(size=(2, n, 2)) @ [1, 1j]
    rest = rest.real + 1j * rest.imag * rng.choice([1, 1, 1e-9, 0])
    rest *= 0.4 * (away := rng.integers(2))
    own = -3 * abs(W).sum(axis=1) - 1 + 1j * spin.real

    def f(z, past):
        z, past = z / sizes, past / sizes
        cubic = (1 - away) * spin * abs(z) ** 2 * z
        return (own * (z - rest) + W @ (np.sin(past) - np.sin(rest)) + cubic) * sizes / unit

    def matrices():
        state = tds.equilibrium(f, (rest + 0.1 * spin / abs(spin)) * sizes, [unit])
        return tds.linearize(f, state, [unit]).A * unit

    yield Check("slopes", matrices, close_to([np.diag(own), W * np.cos(rest)], 1e-8))


FAMILIES = {
    family.__name__: family
    for family in (linearisations, rest_at_zero, symmetries, harvests, complex_equilibria)
}
