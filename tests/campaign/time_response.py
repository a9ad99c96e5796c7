"""Time responses of filters, flexible modes, loops with dead time and rough inputs, in any units.

The references are sums of modes, matrix exponentials and the method of steps.
"""

import bisect
import math

import control
import numpy as np
from scipy import signal
from scipy.linalg import block_diag, expm
from scipy.special import log_ndtr, wofz

import tdsfast as tds

from .judge import Check, close_to


def _unit(rng, decades=10):
    return 10 ** (rng.uniform(-decades, decades) * rng.integers(2))


def _step(sys, t):
    return lambda: tds.step_response(sys, t).outputs[:, 0]


def _state_space_step(A, B, C, D, t):
    augmented = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
    return np.array([((C @ expm(augmented * s)[:-1, -1:]) + D).item() if s >= 0 else 0 for s in t])


def in_units(model, unit, gain):
    """gain * model(unit * s), in which time runs `unit` times slower, as one transfer function."""
    order = len(model.den[0][0]) - 1
    num, den = (
        p * unit ** (np.arange(len(p))[::-1] - order / 2)
        for p in (model.num[0][0], model.den[0][0])
    )
    return control.tf(gain * num, den)


def _time_unit(rng, order):
    """The coefficients of one transfer function must stay within the range of floats."""
    return _unit(rng, min(10, 200 / order))


def filter_steps(rng):
    """One transfer function against a cascade of its pairs of poles."""
    design, most = [
        (signal.buttap, 30),
        (signal.besselap, 24),
        (lambda order: signal.cheb1ap(order, 1), 20),
    ][rng.integers(3)]
    order = 2 * int(rng.integers(1, most // 2 + 1))
    poles, high_pass = design(order)[1], rng.random() < 0.3
    poles = sorted(poles[poles.imag > 0], key=lambda p: p.real)
    pairs = [
        control.tf([1, 0, 0] if high_pass else abs(p) ** 2, [1, -2 * p.real, abs(p) ** 2])
        for p in poles
    ]
    cascade = math.prod(map(control.ss, pairs))
    unit, gain, dead_time = _time_unit(rng, order), _unit(rng), rng.uniform(0, 3)
    t = np.linspace(0, 3 * order + 10, 25)
    whole = tds.from_control(in_units(math.prod(pairs), unit, gain), input_delay=dead_time * unit)
    exact = gain * _state_space_step(cascade.A, cascade.B, cascade.C, cascade.D, t - dead_time)
    fault = close_to(exact, scale=max(gain, abs(exact).max()))
    yield Check("step", _step(whole, t * unit), fault)


def _modes(rng, count):
    frequencies = np.cumsum(rng.uniform(0.5, 1.5, count)) ** rng.uniform(1, 1.4)
    damping = 10 ** rng.uniform(-2.5, -1.3, count)
    return frequencies, damping, rng.uniform(0.2, 1, count) * rng.choice([-1, 1], count)


def flexible_steps(rng, most=16):
    """Lightly damped modes, added as blocks and as one transfer function."""
    w, damping, gains = _modes(rng, rng.integers(2, most))
    modes = [
        control.tf(k * a, [1, 2 * z * a, a * a]) for a, z, k in zip(w, damping, gains, strict=True)
    ]
    unit, gain, dead_time = _time_unit(rng, 2 * len(w)), _unit(rng), rng.uniform(0, 1)
    t = np.linspace(0, 12, 61)
    poles, since = w * (-damping + 1j * np.sqrt(1 - damping**2)), np.maximum(t - dead_time, 0)
    exact = gain * (np.expm1(since[:, None] * poles) / poles).imag @ (gains * w / poles.imag)
    blocks = [tds.from_control(in_units(mode, unit, gain)) for mode in modes]
    whole = tds.from_control(in_units(sum(modes), unit, gain))
    for name, sys in ("blocks", tds.parallel(*blocks)), ("one function", whole):
        yield Check(name, _step(sys * tds.delay(dead_time * unit), t * unit), close_to(exact))


def _loop_by_steps(L, dead_time, t):
    """The step response of unit feedback around L with a dead time: a sum over the round trips."""
    total, trips = np.zeros(len(t)), control.ss([], [], [], 1.0)
    for k in range(1, int(t[-1] / dead_time) + 1):
        trips = -L * trips
        total -= _state_space_step(trips.A, trips.B, trips.C, trips.D, t - k * dead_time)
    return total


def pid_steps(rng):
    """A lag or two with dead time under PID. With one lag and no filter the loop is neutral."""
    s, lags = control.tf("s"), 10 ** rng.uniform(-1, 1, rng.integers(1, 3))
    plant = math.prod(1 / (lag * s + 1) for lag in lags)
    smoothing = 10 ** rng.uniform(-4, -1) * rng.integers(2)
    pid = rng.uniform(0.2, 0.6) * (lags[0] + 1 / s + 0.4 * lags[0] * s / (smoothing * s + 1))
    unit, gain = _unit(rng), _unit(rng)
    t = np.sort(rng.uniform(0, 6, 12))
    exact = _loop_by_steps(control.ss(plant * pid), 1.0, t)
    fault = close_to(exact, scale=max(1, abs(exact).max()))
    whole = tds.from_control(in_units(plant * pid, unit, 1), input_delay=unit)
    yield Check("one function", _step(tds.feedback(whole), t * unit), fault)
    if smoothing:
        P = tds.from_control(in_units(plant, unit, gain), input_delay=unit)
        C = tds.from_control(in_units(pid, unit, 1 / gain))
        yield Check("blocks", _step(tds.feedback(P * C), t * unit), fault)


def _switching(rng):
    """The times in [0, 10) at which a signal switches, and its level after each."""
    period = rng.choice([10 ** rng.uniform(-1.1, 0), 0.1, 0.125, 10 / 128])
    starts = np.arange(0, 10, period) + period * rng.random() * rng.integers(2)
    kind = rng.choice(["pulses", "pwm", "hold"])
    if kind == "hold":
        return starts, rng.normal(size=len(starts))
    narrow = max(10 ** rng.uniform(-3, 0) / 2, 1e-3 / period)
    duty = narrow if kind == "pulses" else 0.5 + 0.48 * np.sin(rng.uniform(0.5, 3) * starts)
    return np.c_[starts, starts + period * duty].ravel(), np.tile([1.0, 0.0], len(starts))


def _through_a_lag(function, rate, t, exact, unit, gain):
    """x' = rate (f - x) from rest, with f on [0, 10] as the input and as a history."""
    times, size = t * unit, abs(exact).max() * gain
    rate, fault = rate / unit, close_to(exact * gain, 2e-6, size)
    lag = tds.system(-rate, Bu=rate, hBu=0.5 * unit, Cy=1)
    yield Check(
        "inputs",
        lambda: tds.simulate(
            lag, times + 0.5 * unit, inputs=lambda s: gain * function(s / unit)
        ).outputs[:, 0],
        fault,
    )
    replay = tds.system([[[0, 0], [0, -rate]], [[0, 0], [rate, 0]]], [0, 10 * unit])
    yield Check(
        "history",
        lambda: tds.simulate(
            replay, times, history=lambda s: (gain * function(s / unit + 10), 0)
        ).states[:, 1],
        fault,
    )


def switched_inputs(rng):
    """Narrow pulses, pulse-width modulation and sample-and-hold."""
    (edges, levels), rate, t = _switching(rng), 10 ** rng.uniform(-1, 1), np.linspace(0, 10, 101)
    exact = -np.expm1(-rate * np.maximum(t[:, None] - edges, 0)) @ np.diff(levels, prepend=0)
    edges, levels = edges.tolist(), [0.0, *levels.tolist()]

    def function(s):
        return levels[bisect.bisect_right(edges, s)]

    yield from _through_a_lag(function, rate, t, exact, _unit(rng), _unit(rng))


def smooth_inputs(rng):
    """Fast sines, chirps and trains of narrow bells."""
    rate, t = 10 ** rng.uniform(-1, 1), np.linspace(0, 10, 101)
    kind, w = rng.choice(["sine", "chirp", "bells"]), 10 ** rng.uniform(1, 2.3)
    if kind == "sine":
        w = rng.choice([w, 20 * np.pi, 51.2 * np.pi])  # these vanish on a regular grid
        exact = (rate * (np.exp(1j * w * t) - np.exp(-rate * t)) / (rate + 1j * w)).imag
        function = lambda s: math.sin(w * s)  # noqa: E731
    elif kind == "chirp":
        root = np.sqrt(-1j * w / 20)
        ends = [
            np.exp(1j * w * s * s / 20) * wofz(1j * (root * s - rate / (2 * root))) for s in (0, t)
        ]
        exact = (
            rate * math.sqrt(math.pi) / (2 * root) * (ends[0] * np.exp(-rate * t) - ends[1])
        ).imag
        function = lambda s: math.sin(w * s * s / 20)  # noqa: E731
    else:
        period, width = rng.uniform(0.1, 2), 0.05 / w
        since = t[:, None] - np.arange(period / 2, 11, period)
        shares = log_ndtr(since / width - rate * width) - rate * since + (rate * width) ** 2 / 2
        exact = rate * width * math.sqrt(2 * math.pi) * np.exp(shares).sum(axis=1)
        function = lambda s: math.exp(-(((s % period - period / 2) / width) ** 2) / 2)  # noqa: E731
    yield from _through_a_lag(function, rate, t, exact, _unit(rng), _unit(rng))


def hidden_pulses(rng):
    """One pulse, down to 1e-5 of the range, on a constant, a ramp, a sine or a step."""
    rate, t = 10 ** rng.uniform(-1, 0.5), np.linspace(0, 10, 101)
    start, width, kind = rng.uniform(0, 9), 10 ** rng.uniform(-4, -2), rng.integers(4)

    def step(at):
        return -np.expm1(-rate * np.maximum(t - at, 0))

    base, exact = [
        (lambda s: 0.1, 0.1 * step(0)),
        (lambda s: s, t - step(0) / rate),
        (math.sin, (rate * (np.exp(1j * t) - np.exp(-rate * t)) / (rate + 1j)).imag),
        (lambda s: s > 3, step(3)),
    ][kind]
    exact = exact + (step(start) - step(start + width)) / width

    def function(s):
        return base(s) + (start <= s < start + width) / width

    yield from _through_a_lag(function, rate, t, exact, _unit(rng), _unit(rng))


def default_pictures(rng):
    """Straight lines between the default times show a ringing mode and a lag up to 1e5 slower."""
    unit, dead_time, slow = _unit(rng), rng.choice([0, 1, 300]), 10 ** rng.uniform(0, 5)
    damping, share = rng.uniform(0.05, 0.8), rng.uniform(0.05, 1) * rng.choice([-1, 1])
    quick = tds.tf([1], [unit**2, 2 * damping * unit, 1])
    sys = (quick + tds.tf([share], [slow * unit, 1])) * tds.delay(dead_time * unit)
    pole, since = -damping + 1j * math.sqrt(1 - damping**2), np.geomspace(1e-3, 4 * slow + 30, 9000)
    step = (np.expm1(pole * since) / pole).imag / pole.imag - share * np.expm1(-since / slow)
    impulse = np.exp(pole * since).imag / pole.imag + share / slow * np.exp(-since / slow)
    for respond, exact in (tds.step_response, step), (tds.impulse_response, impulse / unit):

        def lines(respond=respond):
            found = respond(sys)
            return np.interp(since + dead_time, found.t / unit, found.outputs[:, 0])

        yield Check(respond.__name__, lines, close_to(exact, 1e-2))


def _plant(rng, n):
    """A, B and C of modes, lags, a chain of equal lags or convection; maybe in a full basis."""
    kind, b, c = rng.integers(4), rng.uniform(0.3, 1, n), rng.normal(size=n)
    if kind == 0:
        w = 10 ** rng.uniform(-0.5, 2.3, n // 2)
        A = block_diag(*[[[0, a], [-a, -a * 10 ** rng.uniform(-3, -1)]] for a in w])
        c *= 10 ** rng.uniform(-4, 0, n)  # some hardly show
    elif kind == 1:
        A = np.diag(-np.geomspace(0.2, 10 ** rng.uniform(0, 4), n))
        b *= -A.diagonal() / n
    else:
        A = n / 3 * (np.eye(n, k=-1) - np.eye(n) + (kind - 2) * 0.05 * np.eye(n, k=1))
        b, c = np.eye(n)[0] * n / 3, np.eye(n)[-1]
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.integers(2) else np.eye(n)
    return basis @ A @ basis.T, basis @ b, basis @ c


def _trips(A, b, c, gain, count):
    """Copies of a plant, each driven by the one before; then the input, and its slope."""
    n = len(A)
    M = np.zeros((n * count + 2, n * count + 2))
    M[:-2, :-2] = np.kron(np.eye(count), A) - gain * np.kron(np.eye(count, k=-1), np.outer(b, c))
    M[:n, -2], M[-2, -1] = b, 1
    return M


def loop_states(rng):
    """Every state of a larger plant in a loop with dead time, as a sum over the round trips."""
    n, gain, h = 2 * rng.integers(2, 7), rng.uniform(-0.8, 0.8), rng.uniform(1.3, 3)
    A, b, c = _plant(rng, n := 50 if rng.random() < 0.1 else n)
    t = np.linspace(0, 7, 21) if rng.integers(2) else np.sort(rng.uniform(0, 7, 21))
    unit, scale, count = _unit(rng), np.array([_unit(rng, 5) for _ in b]), int(7 / h) + 1
    M, (step, impulse) = _trips(A, b, c, gain, count), np.zeros((2, len(t), n))
    for i, k in np.argwhere(t[:, None] >= h * np.arange(1, count + 1)):
        flow = expm(M * (t[i] - h * (k + 1)))[k * n : k * n + n]
        step[i], impulse[i] = step[i] + flow[:, -2], impulse[i] + flow[:, :n] @ b
    A, b, c = scale[:, None] * A / scale / unit, scale * b / unit, c / scale
    blocks = tds.feedback(tds.system(A, Bu=b, hBu=h * unit, Cy=c), gain)
    typed = tds.system([A, -gain * np.outer(b, c)], [0, h * unit], Bu=b, hBu=h * unit, Cy=c)
    for respond, exact in (tds.step_response, step), (tds.impulse_response, impulse / unit):
        # Between the times a state may be larger than at them.
        size = np.maximum(abs(exact).max(axis=0), 1e-6 * abs(exact).max())
        for sys in blocks, typed:
            yield Check(
                respond.__name__,
                lambda f=respond, sys=sys, size=size: f(sys, t * unit).states / scale / size,
                close_to(exact / size, 2e-6),
            )


def noisy_loops(rng):
    """Sampled noise in a loop whose delay is no multiple of the samples."""
    n, gain, h = 2 * rng.integers(1, 4), rng.uniform(-0.8, 0.8), rng.uniform(1, 3)
    (A, b, c), dt, count = _plant(rng, n), 0.05, int(5 / h) + 1
    t, u = dt * np.arange(101), rng.normal(size=101)
    M, exact = _trips(A, b, c, gain, count), np.zeros((len(t), n))
    bends, flow = np.diff(np.diff(u) / dt, prepend=0, append=0), expm(M * dt)
    for k in range(count):  # copy k answers u with the delay of k trips
        first = math.ceil(k * h / dt)
        rest, x = expm(M * (first * dt - k * h))[k * n : k * n + n], np.eye(len(M))[-2] * u[0]
        for i in range(len(t) - first):
            x[-1] += bends[i]
            exact[first + i], x = exact[first + i] + rest @ x, flow @ x
    unit, size = _unit(rng), np.maximum(abs(exact).max(axis=0), 1e-6 * abs(exact).max())
    sys = tds.system([A / unit, -gain / unit * np.outer(b, c)], [0, h * unit], Bu=b / unit, Cy=c)
    yield Check(
        "states",
        lambda: tds.simulate(sys, t * unit, inputs=u).states / size,
        close_to(exact / size, 2e-6),
    )


FAMILIES = {
    family.__name__: family
    for family in (
        filter_steps,
        flexible_steps,
        pid_steps,
        switched_inputs,
        smooth_inputs,
        hidden_pulses,
        default_pictures,
        loop_states,
        noisy_loops,
    )
}
