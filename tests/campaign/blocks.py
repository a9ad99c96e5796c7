"""Random block diagrams, against the same formula on frequency responses in NumPy."""

import control
import numpy as np

import tdsfast as tds

from .judge import Check, close_to
from .plants import random_roots, time_unit


def _stable_fraction(rng):
    """A proper fraction with a gain of about 1."""
    poles = random_roots(rng, rng.integers(1, 4))
    poles = poles - 0.2 * abs(poles)
    above, below = np.poly(random_roots(rng, rng.integers(len(poles) + 1), 0.3)), np.poly(poles)
    s = 1j * np.append(0, np.geomspace(0.01, 1e3, 200))
    above = np.atleast_1d(above.real)
    return above / abs(np.polyval(above, s) / np.polyval(below, s)).max(), below.real


def _leaf(rng, size, unit):
    """A transfer matrix of gain at most about 1 with dead times, and its response."""
    entries = [[_stable_fraction(rng) for _ in range(size)] for _ in range(size)]
    lags = rng.choice([0, 0, 0.3, 1.0, 1.7], size)

    def scaled(polynomial):
        return polynomial * unit ** np.arange(len(polynomial))[::-1]

    model = control.tf(*([[scaled(entry[k]) for entry in row] for row in entries] for k in (0, 1)))

    def response(s):
        G = [
            [np.polyval(above, s) / np.polyval(below, s) for above, below in row] for row in entries
        ]
        return np.transpose(G, (2, 0, 1)) * np.exp(-s[:, None, None] * lags) / size

    return tds.from_control(model, input_delay=lags * unit) * (1 / size), response


def _diagram(rng, size, unit, depth):
    """No part has a gain much above 1, so the small gain theorem makes every loop stable."""
    if depth == 0:
        return _leaf(rng, size, unit)
    (a, f), (b, g) = (_diagram(rng, size, unit, rng.integers(depth)) for _ in range(2))
    kind, sign, eye = rng.integers(3), rng.choice([-1, 1]), np.eye(size)
    if kind == 0:
        return a * b, lambda s: f(s) @ g(s)
    if kind == 1:
        return 0.5 * a + 0.5 * sign * b, lambda s: 0.5 * (f(s) + sign * g(s))
    loop = 0.5 * tds.feedback(a, 0.5 * b, sign=sign)
    return loop, lambda s: 0.5 * np.linalg.solve(eye - 0.5 * sign * f(s) @ g(s), f(s))


def block_diagrams(rng):
    size, unit = rng.integers(1, 3), time_unit(rng)
    sys, response = _diagram(rng, size, unit, 4 - size)
    inputs, outputs = 10 ** rng.uniform(-10, 10, (2, size))
    in_units = np.diag(outputs) * sys * np.diag(inputs)
    s = 1j * 10 ** rng.uniform(-2, 2, 6) + rng.uniform(0, 1, 6)
    yield Check(
        "response",
        lambda: tds.transfer(in_units, s / unit) / np.outer(outputs, inputs),
        close_to(response(s), 1e-8),
    )
    yield Check("verdict", lambda: tds.is_stable(in_units), close_to(1.0))

    def gains(omega):
        return np.linalg.norm(response(1j * np.atleast_1d(omega)), 2, axis=(1, 2))

    def peak_fault(peak):
        value, frequency = peak.value / inputs[0], peak.frequency * unit
        if gains(np.append(0, np.geomspace(1e-2, 1e4, 3000))).max() > value * (1 + 2e-6):
            return f"a gain is above the norm {value}"
        return close_to(gains(frequency)[0])(value) if frequency < np.inf else ""

    yield Check("norm", lambda: tds.hinf_norm(sys * inputs[0]), peak_fault)


FAMILIES = {"block_diagrams": block_diagrams}
