"""Responses against closed forms and the method of steps with matrix exponentials."""

import math
import pickle

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.signal import lfilter
from scipy.special import gammainc, lambertw

import tdsfast as tds
from tdsfast.diagnostics import UnconfirmedWarning
from tdsfast.model.signals import sampler
from tdsfast.simulation import integrate
from tests import cases
from tests.campaign.time_response import in_units


def assert_close(found, exact, tolerance=1e-6):
    exact = np.reshape(exact, found.shape)
    assert (abs(found - exact).max(axis=0) <= tolerance * abs(exact).max(axis=0)).all()


def by_steps(A, H, B, multiples, unit, history, t):
    """x' + sum H x'(t - k unit) = sum A x(t - k unit) + B(t - k unit), for a constant history.

    The segments x(j unit + s) solve one linear ODE in s, stacked with the constant 1.
    """
    n, count = len(history), int(t[-1] / unit) + 1
    E, M = np.eye(n * count + 1), np.zeros((n * count + 1, n * count + 1))
    for j in range(count):
        rows = slice(n * j, n * j + n)
        for a, h, b, k in zip(A, H, B, multiples, strict=True):
            if k <= j:
                columns = slice(n * (j - k), n * (j - k) + n)
                M[rows, columns] += a
                E[rows, columns] += h
            M[rows, -1] += b if k <= j else a @ history
    M, start = np.linalg.solve(E, M), np.append(np.tile(history, count), 1.0)
    whole = expm(M * unit)
    for j in range(1, count):
        start[n * j : n * j + n] = (whole @ start)[n * j - n : n * j]
    parts = [divmod(time, unit) for time in t]
    return np.array([(expm(M * s) @ start)[n * int(j) :][:n] for j, s in parts])


def delayed_decay(t):
    """x' = -x(t - 1) from the history 1."""
    terms = range(int(t) + 2)
    return math.fsum((-1) ** k * (t - k + 1) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e7])
def test_scalar_closed_form_in_any_time_unit(unit, tolerance):
    t = np.linspace(0, 12, 97)
    found = tds.simulate(tds.system(-1 / unit, unit), t * unit, history=1e-20, tolerance=tolerance)
    assert_close(found.states, [1e-20 * delayed_decay(time) for time in t], tolerance)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_random_systems_in_wild_units(seed, n, neutral):
    rng = np.random.default_rng(seed)
    A, H = rng.normal(size=(2, 3, n, n))
    H *= np.array([0, 0.4, 0.3])[:, None, None] * neutral
    B, history, multiples = rng.normal(size=(3, n)), rng.normal(size=n), np.array([0, 1, 3])
    t, scale = np.sort(rng.uniform(0, 5, 12)), 10.0 ** rng.uniform(-9, 9, n)
    similar, h = scale[:, None] / scale, 0.7 * multiples
    sys = tds.system(A * similar, h, H=H * similar, hH=h, Bu=(B * scale)[:, :, None], hBu=h)
    found = tds.simulate(sys, t, inputs=1.0, history=history * scale)
    assert_close(found.states / scale, by_steps(A, H, B, multiples, 0.7, history, t))


@pytest.mark.parametrize("stiffness", [1e3, 1e6, 1e9])
def test_stiff_transients_come_round_again(stiffness):
    sys = tds.system([-stiffness, -0.8 * stiffness], [0, 1], Bu=stiffness)
    t = np.sort(np.append(np.arange(9)[:, None] + np.array([0.5, 2, 7]) / stiffness, 8.5))
    exact = sum((-0.8) ** k * gammainc(k + 1, stiffness * np.maximum(t - k, 0)) for k in range(9))
    assert_close(tds.step_response(sys, t).states, exact)


def test_mixed_sensitivity_loop():
    sys, t = cases.model("mixed_sensitivity"), np.array([0.001, 0.4, 1.5, 5.002, 6.3, 10.01, 11.9])
    assert sys.hBw.tolist() == [0, 5] and (sys.E == np.eye(len(sys.E))).all()
    B = [
        sum((b[:, 1] for b, own in zip(sys.Bw, sys.hBw, strict=True) if own == h), 0.0)
        for h in sys.hA
    ]
    exact = by_steps(sys.A, 0 * sys.A, B, sys.hA.astype(int), 1.0, np.zeros(len(sys.E)), t)
    found = tds.step_response(sys, t, input=1)
    assert_close(found.states, exact)
    assert_close(found.outputs, exact @ sys.Cz[0].T + sys.Dzw[0, :, 1])
    settled = sys.Dzw.sum(0) - sys.Cz.sum(0) @ np.linalg.solve(sys.A.sum(0), sys.Bw.sum(0))
    assert tds.step_response(sys, [400]).outputs[0] == pytest.approx(settled[:, 0], rel=1e-6)


def test_jumps_of_incommensurate_delays():
    a, b, second = 0.5, -0.3, math.sqrt(2)
    sys, t = tds.system([-1, a, b], [0, 1, second], E=0.0, Bu=1.0), np.linspace(0, 60, 601)
    exact = sum(
        math.comb(i + j, i) * a**i * b**j * (t >= i + j * second)
        for i in range(61)
        for j in range(43)
    )
    assert_close(tds.step_response(sys, t).states, exact)


def test_jumps_that_never_decay_give_right_limits():
    sys = tds.system([-1, -1], [0, 0.1], E=0.0, Bu=1.0)
    found = tds.step_response(sys, np.linspace(0, 300, 3001))
    assert_close(found.states, 1.0 - np.arange(3001) % 2)


@pytest.mark.parametrize("delay", [1e-2, 1e-5, 1e-9, 1e-15])
@pytest.mark.parametrize("neutral", [0.0, 0.9, -0.5])
def test_steps_longer_than_a_tiny_delay(delay, neutral, monkeypatch):
    monkeypatch.setattr(integrate, "MAX_STEPS", 1000)
    root, t = -0.2 + 1j, np.linspace(0, 50, 26)
    shift = np.exp(-root * delay)
    target = root * (1 + neutral * shift)  # = a + b shift makes `root` a root
    b = -0.5
    z = target - b * shift
    A = [[[z.real, -z.imag], [z.imag, z.real]], b * np.eye(2)]
    sys = tds.system(A, [0, delay], H=neutral * np.eye(2), hH=delay)

    def mode(time):
        return np.array([np.exp(root * time).real, np.exp(root * time).imag]).T

    assert_close(tds.simulate(sys, t, history=mode).states, mode(t))


def test_staircase_of_a_tiny_delay_then_long_steps(monkeypatch):
    monkeypatch.setattr(integrate, "MAX_STEPS", 1000)
    A = [[[0, -1], [1, -1]], [[0, 0], [0, 0.5]]]  # x' = -y, y = x + y(t - h) / 2
    sys = tds.system(A, [0, 1e-9], E=np.diag([1, 0]))
    t = np.array([0.5e-9, 1.5e-9, 2.5e-9, 1, 5])
    y = [1, 1.5, 1.75, 2 * math.exp(-2), 2 * math.exp(-10)]
    assert_close(tds.simulate(sys, t, history=[1, 0]).states, np.c_[np.exp(-2 * t), y])


def test_delayed_derivative_in_an_algebraic_equation():
    # x' = -x + u and y = x'(t - 1) + y(t - 1) / 2
    A, H = [-np.eye(2), [[0, 0], [0, 0.5]]], [[0, 0], [-1, 0]]
    sys, t = tds.system(A, [0, 1], E=np.diag([1, 0]), H=H, hH=1, Bu=[1, 0]), np.arange(0, 5, 0.25)
    found = tds.simulate(sys, t, inputs=2.0, history=lambda s: [math.cos(s), 0])
    y = sum(
        0.5 ** (k - 1) * np.where(t >= k, np.exp(k - t), -np.sin(t - k) * (t >= k - 1))
        for k in range(1, 6)
    )
    assert_close(found.states, np.c_[2 - np.exp(-t), y])
    with pytest.raises(ValueError, match="impulses"):
        tds.simulate(sys, t, history=lambda s: [s > -0.5, 0])


def test_long_chain_of_lags_that_starts_late():
    n, t = 20, np.linspace(0, 100, 101)
    sys = tds.system(np.eye(n, k=-1) - np.eye(n), Bu=np.eye(n)[0], hBu=70.0)
    found = tds.step_response(sys, t).states
    assert_close(found, gammainc(np.arange(1, n + 1), np.maximum(t - 70, 0)[:, None]))
    assert not found[:70].any()


@pytest.mark.parametrize("canonical", ["observer", "controller"])
@pytest.mark.parametrize(
    ("frequencies", "h", "end"),
    [
        ([10, 20, 530, 600, 820, 860, 880, 920], 5e-4, 10),
        ([10, 20, 530, 600, 820, 860, 880, 920], 2e-4, 20),
        (6 * np.pi * np.arange(1, 14) ** 2, 1e-4, 2),
    ],
)
def test_many_modes_in_one_transfer_function(frequencies, h, end, canonical):
    modes = [control.tf([3, 0], [1, 0.02 * w, w * w]) for w in frequencies]
    whole, t = tds.from_control(sum(modes)), np.linspace(0, end, 201)
    if canonical == "controller":
        whole = tds.system(whole.A[0].T, Bu=whole.Cy[0].T, Cy=whole.Bu[0].T)
    unit = control.ss(control.tf(*control.pade(1, 4)))  # that of h would be badly scaled
    lag = control.ss(unit.A / h, unit.B / h, unit.C, unit.D)
    expected = control.step_response(control.feedback(sum(map(control.ss, modes)) * lag), t).outputs
    found = tds.step_response(tds.feedback(tds.delay(h) * whole), t).outputs[:, 0]
    assert abs(found - expected).max() <= 1e-6 * abs(expected).max()


def test_many_oscillations_keep_the_global_error():
    t = np.linspace(0, 1000, 51)
    found = tds.simulate(tds.system([[0, 1], [-400, 0]]), t, history=[1, 0])
    assert_close(found.states, np.c_[np.cos(20 * t), -20 * np.sin(20 * t)])


def test_growth_is_followed_at_every_time():
    t = np.linspace(0, 300, 31)
    found = tds.step_response(tds.system([[-1, 0], [1, 1]], Bu=[1, 0]), t[1:])
    assert found.states[:, 1] == pytest.approx(np.cosh(t[1:]) - 1, rel=1e-6)


def test_signals_that_cancel_are_no_obstacle():
    # Two routes to one delayed lag, their difference, and a filter of that difference.
    A = np.zeros((2, 4, 4))
    A[0] = [[-1, 0, 0, 0], [0, -1, 0, 0], [1, 0, -2, 0], [0, 0, 3, -1]]
    A[1, 2, 1] = -1
    sys = tds.system(A, [0, 0.7], Bu=[[0, 1, 0, 0], [1, 0, 0, 0]], hBu=[0, 0.7])
    t = np.linspace(0, 10, 41)
    found = tds.step_response(sys, t).states
    assert_close(found[:, 1:2], 1 - np.exp(-t))
    assert abs(found[:, 2:]).max() < 1e-11


@pytest.mark.parametrize("gain", [-0.3, -1.2, -2.0])
def test_decay_rate_is_the_abscissa(gain):
    root = complex(lambertw(gain))
    period = 2 * math.pi / root.imag if abs(root.imag) > 1e-9 else 3.0
    x = tds.simulate(tds.system(gain, 1.0), [14, 14 + period], history=1.0).states[:, 0]
    assert math.log(x[1] / x[0]) / period == pytest.approx(root.real, rel=1e-4)


def test_decay_rate_of_a_neutral_system():
    sys = tds.system([-0.1, -1.2], [0, 1], H=0.2, hH=0.7)
    root = tds.roots(sys, tds.spectral_abscissa(sys) - 0.01)[0]
    period = 2 * math.pi / abs(root.imag)
    x = tds.simulate(sys, [20, 20 + period], history=1.0).states[:, 0]
    assert math.log(x[1] / x[0]) / period == pytest.approx(root.real, rel=1e-4)


LAG = tds.system(-1.0, Bu=1.0, hBu=0.5, Cy=2.0, hCy=0.25, Dyu=3.0, hDyu=1.0)


def lag(t):
    return 1 - np.exp(-np.maximum(t - 0.5, 0))


def test_function_with_jumps_and_a_pulse():
    edges, t = [(math.e, 1), (math.pi, -3), (6.0, 500), (6.001, -500)], np.linspace(0, 10, 41)

    def u(time):
        assert np.all(time <= 10)
        return sum(height * (time >= at) for at, height in edges)

    def x(time):
        return sum(height * lag(time - at) for at, height in edges)

    found = tds.simulate(LAG, t, inputs=u)
    assert_close(found.states, x(t))
    assert_close(found.outputs, 2 * x(t - 0.25) + 3 * u(t - 1))


def test_pulse_train_in_step_with_the_times():
    sys, t = tds.system(-1, Bu=1, hBu=0.5, Cy=1), np.linspace(0, 10, 101)
    found = tds.simulate(sys, t, inputs=lambda s: float(s / 0.01 % 1 < 0.5)).outputs
    assert_close(found, lag(t) / (1 + math.exp(0.005)))
    assert found[-1, 0] == pytest.approx(0.4987, abs=5e-5)


@pytest.mark.parametrize(
    ("first", "period", "width"), [(0, 0.7391, 2e-4), (0.123456, 0.7391, 1e-4), (5.03, 99, 2e-4)]
)
def test_sparse_narrow_pulses(first, period, width):
    t = np.linspace(0, 10, 11)
    found = tds.simulate(LAG, t, inputs=lambda s: 0 < (s - first) % period < width)
    starts = np.arange(first, 10, period)
    assert_close(found.states, sum(lag(t - at) - lag(t - at - width) for at in starts))


@pytest.mark.parametrize(
    "dose",
    [
        lambda s: 0.1 + 600 * (100.37 <= s < 100.37 + 1 / 60),
        lambda s: 0.1 + 600 * ((s >= 100.37) & (s < 100.37 + 1 / 60)),
        lambda s: 0.1 + 0 * s + 600 * np.any((s >= 100.37) & (s < 100.37 + 1 / 60)),
    ],
    ids=["one time", "arrays", "not by element"],
)
def test_a_dose_on_a_steady_input(dose):
    t = np.arange(721)
    found = tds.simulate(tds.tf([1], [6, 1], delay=0.5), t, inputs=dose).outputs
    steps = -np.expm1(-(t[:, None] - [0.5, 100.87, 100.87 + 1 / 60]).clip(0) / 6)
    assert_close(found, steps @ [0.1, 600, -600])


@pytest.mark.parametrize("name", ["inputs", "history"])
def test_pulses_too_narrow_to_search_for_warn(name, monkeypatch):
    monkeypatch.setattr(sampler, "MAX_CALLS", 20_000)
    with pytest.warns(UnconfirmedWarning, match=f"{name} has pulses narrower"):
        tds.simulate(tds.system(-1, 1, Bu=1), [0, 1], **{name: lambda s: s % 0.25 < 1e-7})


@pytest.mark.parametrize(
    ("function", "area"),
    [
        (lambda s: abs(s - 0.3), 0.29),
        (lambda s: abs(s - 0.36) ** 0.5, (0.216 + 0.512) / 1.5),
        (lambda s: s % 0.3, 0.14),
        (lambda s: 1 - math.exp(-1e7 * s), 1 - 1e-7),
        (lambda s: s == 0.5 or s > 0.9, 0.1),
    ],
)
def test_kinks_and_edges_are_not_taken_for_pulses(function, area, monkeypatch):
    monkeypatch.setattr(sampler, "MAX_CALLS", 20_000)
    found = tds.simulate(tds.system(0, Bu=1), [0, 0.5, 1], inputs=function)
    assert found.states[-1, 0] == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize(("count", "unit"), [(15, 1e-9), (15, 1e10), (30, 1.0)])
def test_one_transfer_function_of_high_order_in_any_unit(count, unit):
    w, t = np.arange(1.0, count + 1) ** 2 / count, np.linspace(0, 20, 21)
    whole = sum(control.tf(a * a, [1, 0.04 * a, a * a]) for a in w)
    poles = w * (-0.02 + 1j * math.sqrt(1 - 0.02**2))
    exact = (np.expm1(t[:, None] * poles) / poles).imag @ (w * w / poles.imag)
    found = tds.step_response(tds.from_control(in_units(whole, unit, 1)), t * unit)
    assert_close(found.outputs, exact)


def test_fast_sine():
    t = np.linspace(0, 2 * np.pi, 9)
    found = tds.simulate(tds.system(-1.0, Bu=1.0), t, inputs=lambda s: math.sin(256 * s))
    assert_close(found.states, (np.sin(256 * t) + 256 * (np.exp(-t) - np.cos(256 * t))) / 65537)


def test_single_precision_function():
    t = np.linspace(0, 5, 11)
    found = tds.simulate(tds.system(0.0, Bu=1.0), t, inputs=lambda s: np.float32(math.cos(s)))
    assert_close(found.states, np.sin(t))


def test_samples_are_joined_by_lines():
    rng = np.random.default_rng(1)
    t = np.append(0, np.cumsum(rng.uniform(0.01, 0.1, 200)))
    u = rng.normal(size=len(t))
    bends = np.diff(np.diff(u) / np.diff(t), prepend=0)
    since = t[:, None] - t[:-1]
    exact = u[0] * lag(t) + (np.maximum(since - 0.5, 0) - lag(since)) @ bends
    assert_close(tds.simulate(LAG, t, inputs=u).states, exact)
    assert_close(tds.simulate(LAG, t, inputs=lambda s: np.interp(s, t, u)).states, exact)


def test_repeated_time_is_a_jump():
    t = np.array([0, 1, 1, 3])
    assert_close(tds.simulate(LAG, t, inputs=[0, 0, 1, 1]).states, lag(t - 1))


def test_histories():
    sys, t = tds.system(-1.0, 1.0, Cy=1.0, hCy=2.0), np.linspace(0, 1, 9)
    for ramp in (lambda s: s), ([-3, -1, 0], [-3, -1, 0]):
        found = tds.simulate(sys, t, history=ramp)
        assert_close(found.states, t - t * t / 2)
        assert_close(found.outputs, t - 2)
    t = np.linspace(0, 6, 13)
    for kick in (lambda s: s == 0), ([-2, 0, 0], [0, 0, 1]):
        assert_close(
            tds.simulate(sys, t, history=kick).states,
            [delayed_decay(s - 1 + 1e-15) if s >= 1 else 1 for s in t],
        )


def test_shapes_and_channels():
    sys = tds.system(-np.eye(2), Bu=np.eye(2), Cy=[1, 2], Bw=[3, 0], Cz=np.ones((3, 2)))
    assert tds.step_response(sys, [50]).outputs == pytest.approx(np.full((1, 3), 3))
    assert tds.step_response(sys, [50], input=1, channel="yu").outputs == pytest.approx(2)
    assert not tds.simulate(sys, [0, 1]).states.any()
    assert tds.simulate(sys, 0.0, history=(1, 2)).states.tolist() == [pytest.approx([1, 2])]
    found = tds.step_response(
        tds.system(np.zeros((0, 0)), Dyu=2.0, hDyu=0.3), [0, 0.29, 0.1 + 0.2, 1]
    )
    assert found.states.shape == (4, 0) and found.outputs[:, 0].tolist() == [0, 0, 2, 2]


def test_record():
    found = tds.step_response(LAG, [0, 2])
    copy = pickle.loads(pickle.dumps(found))
    assert (copy.outputs == found.outputs).all() and not copy.states.flags.writeable
    with pytest.raises(AttributeError, match="immutable"):
        found.t = None


def test_overflow_warns():
    with pytest.warns(UnconfirmedWarning, match="overflows"):
        found = tds.simulate(tds.system([1.0, 0.0], [0, 1]), [1, 600, 1e6], history=1.0)
    assert found.states[:2, 0] == pytest.approx(np.exp([1, 600]), rel=1e-6)
    assert np.isnan(found.states[2, 0])


def test_fast_instability_with_a_faint_start_is_not_damped():
    sys = tds.system([[-1, 0], [100, 100]])
    found = tds.simulate(sys, [3.0], history=[1, 1e-9 - 100 / 101], tolerance=1e-4)
    assert found.states[0, 1] == pytest.approx(1e-9 * math.exp(300), rel=1e-4)
    for fragile in (
        tds.system(-1.0, H=1.5, hH=1e-9, Bu=1),
        tds.system(-1e6, 2e-6, Bu=1),
    ):
        with pytest.warns(UnconfirmedWarning, match="overflows"):
            tds.simulate(fragile, [0, 10], inputs=lambda s: s**3)


def test_unstable_chain_under_a_smooth_input():
    sys, grid = tds.system([-1, 0.75, -0.5], [0, 1, 2.05], E=0, Bu=1), np.arange(3001) * 0.05
    echoes = np.zeros(42)
    echoes[[0, 20, 41]] = 1, -0.75, 0.5
    found = tds.simulate(sys, grid, inputs=lambda s: s**4)
    assert_close(found.states, lfilter([1], echoes, grid**4))
    with pytest.warns(UnconfirmedWarning, match="could not be confirmed"):
        tds.simulate(sys, [400], inputs=lambda s: math.exp(-((s - 9) ** 2)))
    # With commensurate delays the same chain is stable.
    settled = tds.step_response(tds.replace(sys, hA=[0, 1, 2]), [400])
    assert settled.states[0, 0] == pytest.approx(4 / 3, rel=1e-6)


def test_budgets(monkeypatch):
    monkeypatch.setattr(integrate, "MAX_STEPS", 500)
    with pytest.warns(UnconfirmedWarning, match="budget"):
        found = tds.simulate(tds.system([[0, 1], [-1, 0]]), [1, 1e9], history=1.0)
    assert np.isnan(found.states[:, 0]).tolist() == [False, True]
    monkeypatch.setattr(sampler, "MAX_CALLS", 2000)
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="too rough"):
        tds.simulate(LAG, [0, 1], inputs=lambda s: rng.normal())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": []}, "t must"),
        ({"t": [1, 0]}, "t must"),
        ({"t": [-1, 0]}, "t must"),
        ({"t": [0, np.nan]}, "t must"),
        ({"t": [1, 2], "inputs": [1, 2]}, "start at 0"),
        ({"inputs": [1, 2]}, "inputs"),
        ({"inputs": lambda s: [1, 2]}, "inputs"),
        ({"inputs": lambda s: np.nan}, "inputs"),
        ({"inputs": lambda s: None}, "inputs"),
        ({"inputs": "step"}, "inputs"),
        ({"history": [1, 2]}, "history"),
        ({"history": ([-0.1, 0], [1, 1])}, "history times"),
        ({"history": ([-1, 0], [1, 1, 1])}, "history values"),
        ({"tolerance": 0}, "tolerance"),
        ({"channel": "zw"}, "channel"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tds.simulate(LAG, **{"t": [0, 1, 2]} | options)


def test_bad_step():
    with pytest.raises(ValueError, match="input must be at most 0"):
        tds.step_response(LAG, [1], input=1)
    with pytest.raises(ValueError, match="no input"):
        tds.step_response(tds.system(-1.0), [1])


@pytest.mark.parametrize(
    ("inputs", "few_calls"),
    [
        (lambda s: [0.1, 600 if 100.37 <= s < 100.38 else 0], True),
        (lambda s: np.array([0.1, 0]) + np.array([0, 600]) * float(0 <= s - 100.37 < 0.01), True),
        (lambda s: (min(s + 1, 0.1), [0, 600, 0][int(s >= 100.37) + int(s >= 100.38)]), True),
        (lambda s: [0.1 + 0 * s, 600 * np.all([s >= 100.37, s < 100.38])], True),
        (lambda s: [0.1 + 0 * s, 600 * ((s >= 0) + (s >= 100.37) * (s < 100.38) - 1)], True),
        (lambda s: [0.1, 600 * np.sum(abs(s - np.array([100.375, 800])) < 0.005)], True),
        (
            lambda s: [
                0.1 + 0 * s,
                np.interp(s, [0, 100.37, 100.37, 100.38, 100.38], [0, 0, 600, 600, 0]),
            ],
            True,
        ),
        (lambda s: [0.1 + 0 * math.sin(s), 600 * (100.37 <= s < 100.38)], False),
        (lambda s: [0.1, 600 * (int(100 * s) == 10037)], False),
    ],
)
def test_the_scan_follows_the_branches_of_a_function(inputs, few_calls):
    calls, t = [], np.linspace(0, 720, 37)
    sys = tds.system(-1 / 6, Bu=[[1 / 6, 1 / 6]])
    found = tds.simulate(sys, t, inputs=lambda s: calls.append(1) or inputs(s)).states
    steps = -np.expm1(-(t[:, None] - [0, 100.37, 100.38]).clip(0) / 6)
    assert_close(found, steps @ [0.1, 600, -600])
    assert (len(calls) < 30_000) == few_calls


def test_the_real_part_of_a_complex_vector_gives_no_warning(recwarn):
    sys = tds.system(-np.eye(2), Bu=np.eye(2))
    found = tds.simulate(sys, [30], inputs=lambda t: (np.array([1, 2j]) * np.exp(1j * t)).real)
    assert_close(found.states[0], (np.array([1, 2j]) * np.exp(30j) / (1 + 1j)).real)
    assert not recwarn
