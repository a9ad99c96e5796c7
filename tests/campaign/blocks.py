"""Random block diagrams, against the same formula on frequency responses in NumPy."""

import functools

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


def hidden_states(rng):
    """Kalman's form with delays, rotated or not, in any units of time, states and signals."""
    seen, unreached, unseen = rng.integers(1, 6), *rng.integers(0, 4, 2)
    n, (y, u), unit = seen + unreached + unseen, rng.integers(1, 3, 2), time_unit(rng)
    A, B, C = rng.normal(size=(2, n, n)), rng.normal(size=(2, n, u)), rng.normal(size=(y, n))
    core, middle, last = slice(seen), slice(seen, seen + unreached), slice(seen + unreached, n)
    A[:, middle, core] = A[:, : last.start, last] = B[:, middle] = C[:, last] = 0
    for hidden in (middle, last) if rng.integers(2) else ():  # integrators, or a chain of them
        A[:, hidden, hidden] = np.triu(A[:, hidden, hidden], 1) * rng.integers(2)
    A[1] *= rng.integers(2)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.integers(2) else np.eye(n)
    scale, h = 10 ** rng.uniform(-6, 6, n), np.array([0, 0.8])
    left, right = scale[:, None] * basis, basis.T / scale
    inputs, outputs = 10 ** rng.uniform(-8, 8, u), 10 ** rng.uniform(-8, 8, (y, 1))
    signals = {"Bu": left @ B * inputs / unit, "hBu": h * unit, "Cy": outputs * C @ right}
    sys = tds.system(left @ A @ right / unit, h * unit, **signals)
    s = 0.3 + 1.1j
    z = np.exp(-s * h)[:, None, None]
    wanted = C @ np.linalg.solve(s * np.eye(n) - (z * A).sum(axis=0), (z * B).sum(axis=0))
    yield Check("states", lambda: len(tds.minimal(sys).E), close_to(seen, 0))
    yield Check(
        "response",
        lambda: tds.transfer(tds.minimal(sys), s / unit).reshape(y, u) / inputs / outputs,
        close_to(wanted, 1e-8),
    )


def loop_formulas(rng):
    """Quotients of a plant and a PI controller, either of them unstable, in any unit of time."""
    unit, h, s = time_unit(rng), rng.choice([0, 0.4]), 0.3 + 1.1j
    poles = np.append(random_roots(rng, rng.integers(1, 8), 0.3), [0] * rng.integers(3))
    above = np.atleast_1d(np.poly(random_roots(rng, rng.integers(len(poles)), 0.3)).real)
    below, (kp, ki) = np.poly(poles).real, rng.uniform(0.2, 2, 2)
    above = above / abs(np.polyval(above, s) / np.polyval(below, s))
    g, k = np.polyval(above, s) / np.polyval(below, s) * np.exp(-s * h), kp + ki / s
    scaled = (each * unit ** np.arange(len(each))[::-1] for each in (above, below))
    G, K = tds.tf(*scaled, delay=h * unit), tds.pid(kp, ki / unit)
    for name, formula in {
        "T": lambda G, K: G * K / (1 + G * K),
        "load": lambda G, K: G / (1 + K * G),
        "mixed": lambda G, K: (K * G + 0.5) / (1 + K * G),
    }.items():

        def result(formula=formula):
            loop = formula(G, K)
            return [len(loop.E), tds.transfer(loop, s / unit).item() / formula(g, k)]

        yield Check(name, result, close_to([len(poles) + 1, 1], 1e-7, 1.0))


def feedforward(rng):
    """One lag with dead time over another, with simple or repeated poles, in any unit of time."""
    unit, lag, s = time_unit(rng), rng.integers(1, 5), 10 ** rng.uniform(-2, 1) * 1j
    counts = lag + rng.integers(2), lag
    a, b = (np.poly(-np.resize(10 ** rng.uniform(-1, 1, rng.integers(1, 5)), k)) for k in counts)
    above, below = (
        tds.tf([1], each * unit ** np.arange(len(each))[::-1], delay=h * unit)
        for each, h in ((a, 3), (b, 1))
    )
    wanted = np.polyval(b, s) / np.polyval(a, s) * np.exp(-2 * s)
    yield Check("states", lambda: len((above / below).E), close_to(counts[0], 0))
    yield Check("response", lambda: tds.transfer(above / below, s / unit).item(), close_to(wanted))


def transfer_matrices(rng):
    """Process models with zero entries, shared lags, a shared unstable pole and dead times."""
    unit, (y, u) = time_unit(rng), rng.integers(1, 4, 2)
    lags, pole = 10 ** rng.uniform(-1, 1.5, 3), rng.choice([0, 0.3])
    gains = rng.normal(size=(y, u)) * (rng.random((y, u)) > 0.25)
    gains[0, 0], unstable = 1.0, rng.random((y, u)) < 0.6
    times = rng.choice(lags, (y, u, 2)) * (rng.random((y, u, 2)) < [1, 0.5])
    delays = rng.choice([0, 0.5, 2.0], u) + rng.choice([0, 0, 0.7], (y, 1))

    def below(i, j):
        lag = np.polymul([times[i, j, 0] * unit, 1], [times[i, j, 1] * unit, 1])
        return np.polymul(lag, [unit, -pole]) if unstable[i, j] else lag

    def response(s):
        poles = (times * s + 1).prod(axis=2) * np.where(unstable, s - pole, 1)
        return gains * np.exp(-s * delays) / poles

    num, den = gains[:, :, None].tolist(), [[below(i, j) for j in range(u)] for i in range(y)]
    entries = [
        [tds.tf(num[i][j], den[i][j], delay=delays[i, j] * unit) for j in range(u)]
        for i in range(y)
    ]
    copies = np.linalg.matrix_rank(gains * unstable / (times * pole + 1).prod(axis=2))
    builds = {
        "tf": lambda: tds.tf(num, den, delay=delays * unit),
        "control": lambda: tds.from_control(control.tf(num, den), input_delay=delays * unit),
        "minimal": lambda: tds.minimal(tds.stack(entries)),
    }
    for name, build in builds.items():
        G = functools.cache(build)
        yield Check(
            f"unstable poles of {name}",
            lambda G=G: (np.linalg.eigvals(G().A.sum(axis=0)).real * unit > -0.01).sum(),
            close_to(copies, 0),
        )
        yield Check(f"E of {name}", lambda G=G: G().E.diagonal().all(), close_to(1.0, 0))
        for s in (0.0 if pole else 1e-3j, 0.1j, 2j):
            yield Check(
                f"response of {name}",
                lambda G=G, s=s: tds.transfer(G(), s / unit).reshape(y, u),
                close_to(response(s), 1e-8),
            )


def equal_dead_times(rng):
    """A matched Smith predictor with an ideal PID, typed in several ways.

    At high frequency ``1 + g (1 - z1 + z2)`` decides, where z1 and z2 have any phases.
    """
    unit, (gain, lag, h) = time_unit(rng), 10 ** rng.uniform(-0.5, 0.5, 3)
    g = rng.choice([rng.uniform(0.1, 0.8), rng.uniform(1.2, 3)])
    s, D = tds.tf([1, 0], [1]), tds.delay(h * unit)
    G = [tds.tf([gain], [lag * unit, 1]), gain / (lag * unit * s + 1)][rng.integers(2)]
    C = tds.pid(*rng.uniform(0.5, 2, 2) / gain / [1, unit], g * lag * unit / gain)
    L = [
        lambda: D * tds.feedback(C * G, 1 - D),
        lambda: C * G / (1 + C * G * (1 - D)) * np.exp(-h * unit * s),
        lambda: tds.connect(
            {"e": {"r": 1, "m": D - 1}, "m": {"e": G * C}, "y": {"m": D}}, inputs="r", outputs="y"
        ),
    ][rng.integers(3)]()
    loop = [tds.feedback, lambda L: L / (1 + L)][rng.integers(2)](L)
    yield Check("gamma", lambda: tds.gamma(loop), close_to(2 * g / (1 + g)))
    yield Check("verdict", lambda: tds.is_stable(loop), close_to(float(g < 1), 0))
    if g < 1:
        omega = np.geomspace(1e-3, 1e3, 20_000)
        T = tds.transfer(tds.feedback(C * G), 1j * omega / unit).ravel()
        least = max(1 / (1 - g), abs(1 - T * np.exp(-1j * omega * h)).max())
        yield Check("sensitivity", lambda: tds.margins(L).sensitivity, close_to(least, 1e-3))


_ALL = block_diagrams, hidden_states, loop_formulas, feedforward, transfer_matrices
FAMILIES = {each.__name__: each for each in (*_ALL, equal_dead_times)}
