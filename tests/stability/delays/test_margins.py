"""Delay margins against closed forms, a Kronecker eigenvalue problem and the abscissa."""

import math
import warnings

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, eigvals
from scipy.optimize import brentq

import tdsfast as tds
from tdsfast import delay_margin, stable_delays
from tdsfast.diagnostics import UnconfirmedWarning
from tdsfast.stability.characteristic_roots import count_in_terms
from tdsfast.stability.delays import crossings, margins
from tests import cases

WINDOW = [[[0, 1], [-2, 0.1]], [[0, 0], [1, 0]]]


def close(value):
    return pytest.approx(value, rel=1e-7, abs=0)


def scalar_margin(a, b, c=0.0):
    """x' + c x'(t - h) = -a x - b x(t - h)"""
    w = math.sqrt((b - a) * (b + a) / (1 - c * c))
    return -np.angle(-(1j * w + a) / (1j * w * c + b)) % (2 * math.pi) / w


def oscillator_windows(damping, stiffness, gain, limit):
    """The stable delays of x'' + damping x' + stiffness x + gain x(t - h) = 0."""
    spread = math.sqrt(gain**2 - damping**2 * stiffness + damping**4 / 4)
    events = []
    for sign in 1, -1:
        w = math.sqrt(stiffness - damping**2 / 2 + sign * spread)
        plant = damping**2 / 2 - sign * spread + 1j * damping * w
        phase = -np.angle(-plant / gain) % (2 * math.pi)
        events += [((phase + 2 * math.pi * k) / w, sign) for k in range(int(limit * w) + 1)]
    events = sorted(event for event in events if event[0] < limit)
    edges = np.array([0, *(delay for delay, _ in events), limit])
    counts = np.cumsum([damping < 0, *(sign for _, sign in events)])
    return np.c_[edges[:-1], edges[1:]][counts == 0]


def oscillator(damping, stiffness, gain):
    return tds.system([[[0, 1], [-stiffness, -damping]], [[0, 0], [-gain, 0]]], [0, 1])


def kronecker_margin(A0, A1):
    """At a crossing, A0 + z A1 and its conjugate A0 + A1 / z have opposite eigenvalues."""
    one, size = np.eye(len(A0)), A0.size
    zero, unit = np.zeros((size, size)), np.eye(size)
    first = np.block([[zero, unit], [-np.kron(one, A1), -np.kron(A0, one) - np.kron(one, A0)]])
    delays = [math.inf]
    for z in eigvals(first, block_diag(unit, np.kron(A1, one))):
        if abs(abs(z) - 1) < 1e-8:
            roots = np.linalg.eigvals(A0 + z * A1)
            frequencies = roots.imag[(abs(roots.real) < 1e-7) & (roots.imag > 0)]
            delays += list(-np.angle(z) % (2 * math.pi) / frequencies)
    return min(delays)


def mixed(A, seed=0):
    T = np.random.default_rng(seed).normal(size=np.shape(A)[1:]) + 2 * np.eye(len(A[0]))
    return T @ A @ np.linalg.inv(T)


def with_delay(sys, term, delay):
    return tds.replace(sys, hA=np.where(np.arange(len(sys.hA)) == term, delay, sys.hA))


def test_known_values():
    assert delay_margin(tds.system(-1.0, 1.0), 0) == close(math.pi / 2)
    sys = tds.system([[[-2, 0], [0, -0.9]], [[-1, 0], [-1, -1]]], [0, 1])
    assert delay_margin(sys, -1) == close(6.172581371)
    sys = tds.system(WINDOW, [0, 1])
    assert delay_margin(sys, 1) == 0
    assert stable_delays(sys, 1, 1e9).round(5).tolist() == [[0.10017, 1.71786]]
    assert stable_delays(sys, 1, 1.0) == close(oscillator_windows(-0.1, 2, -1, 1.0))
    assert stable_delays(sys, 1, 0.1).shape == (0, 2)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e8])
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_units(unit, scale):
    A = np.array(WINDOW) * [[1, scale], [1 / scale, 1]] / unit
    found = stable_delays(tds.system(A, [0, 0]), 1, 10 * unit)
    assert found == close(unit * oscillator_windows(-0.1, 2, -1, 10))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_any_rank(seed, n, rank):
    rng = np.random.default_rng(seed)
    A0, A1 = rng.normal(size=(n, n)), rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n))
    A0 -= (np.linalg.eigvals(A0 + A1).real.max() + rng.uniform(0.01, 1)) * np.eye(n)
    scale = 10.0 ** rng.uniform(-6, 6, n)
    sys = tds.system(np.array([A0, A1]) * scale[:, None] / scale, [0, 1])
    assert delay_margin(sys, 1) == close(kronecker_margin(A0, A1))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_other_delays_stay_fixed(seed, neutral):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 2, 2)) * np.array([1, 0.4, 0.8])[:, None, None]
    A[0] -= 1.2 * np.eye(2)
    sys = tds.system(A, [0, 1.3, 1.3], H=0.2 * neutral * rng.normal(size=(2, 2)), hH=1.3)
    intervals = stable_delays(sys, 2, 8.0)

    def abscissa(delay):
        return tds.strong_spectral_abscissa(with_delay(sys, 2, delay))

    for delay in np.linspace(0.01, 7.9, 12):
        assert (abscissa(delay) < 0) == any(low < delay < high for low, high in intervals)
    for edge in set(intervals.flat) - {0, 8}:
        assert abscissa(edge * (1 - 1e-7)) * abscissa(edge * (1 + 1e-7)) < 0


@pytest.mark.parametrize(
    ("damping", "gain", "limit"),
    [(0.02, 0.1, 200), (1e-7, 3e-7, 30), (-1e-6, -1e-5, 30), (0.1, 0.0998749218, 20)],
)
def test_many_and_narrow_crossings(damping, gain, limit):
    found = stable_delays(oscillator(damping, 1, gain), 1, limit)
    assert len(found) > 2 and found == close(oscillator_windows(damping, 1, gain, limit))


def test_a_root_that_only_touches_the_axis():
    gain, w = math.sqrt(0.75), math.sqrt(0.5)  # the least of |1 - w**2 + jw|
    first = (math.pi - math.atan2(w, 0.5)) / w
    assert delay_margin(oscillator(1, 1, gain), 1) == close(first)
    found = stable_delays(oscillator(1, 1, gain), 1, 10)
    assert found == close(np.array([[0, first], [first, 10]]))
    assert delay_margin(oscillator(1, 1, gain * (1 - 1e-11)), 1) == math.inf


def test_roots_on_the_axis_without_delay():
    sys = oscillator(0, 2, -1)
    assert delay_margin(sys, 1) == 0
    root = math.sqrt(3)
    assert stable_delays(sys, 1, 5) == close(np.array([[0, math.pi / root]]))
    assert stable_delays(oscillator(0, 2, 1), 1, 5) == close(np.array([[1, 2 / root]]) * math.pi)


@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize("copies", [2, 3])
@pytest.mark.parametrize("dense", [False, True])
def test_repeated_crossings(coupling, copies, dense):
    A = np.array([np.kron(np.eye(copies), term) for term in WINDOW])
    A[0] += coupling * np.eye(2 * copies, k=2)
    found = stable_delays(tds.system(mixed(A) if dense else A, [0, 1]), 1, 10)
    assert found == close(oscillator_windows(-0.1, 2, -1, 10))


def test_delay_independent():
    for gain in 0.5, 1.0:
        assert delay_margin(tds.system([-1, -gain], [0, 1]), 1) == math.inf
    assert stable_delays(tds.system([-1, -1], [0, 1]), 1, 1e12).tolist() == [[0, 1e12]]
    assert delay_margin(tds.system([-1, 0], [0, 1]), 1) == math.inf
    assert delay_margin(tds.system([-np.eye(2), [[0, 9], [0, 0]]], [0, 1]), 1) == math.inf
    assert stable_delays(tds.system([1, 0.5], [0, 1]), 1, 5).shape == (0, 2)


@pytest.mark.parametrize("order", [2, 3, 5])
def test_gain_that_is_flat_at_one(order):
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))  # Butterworth
    sys = tds.from_quasipolynomial([np.poly(poles).real, np.eye(order + 1)[-1]], [0, 1])
    assert delay_margin(sys, -1) == math.inf


@pytest.mark.parametrize("excess", [1e-3, 1e-7])
def test_crossing_at_a_low_frequency(excess):
    sys = tds.system([-1, -1 - excess], [0, 1])
    assert delay_margin(sys, 1) == close(scalar_margin(1, 1 + excess))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("fixed", [[[0.0]], [[0, 3], [-3, 0]]])
def test_roots_fixed_on_the_axis(fixed, dense):
    A = np.array([block_diag(-1, fixed), block_diag(-0.5, 0 * np.array(fixed))])
    sys = tds.system(mixed(A) if dense else A, [0, 1])
    assert delay_margin(sys, 1) == 0 and stable_delays(sys, 1, 5).shape == (0, 2)
    assert stable_delays(tds.system([1, -1], [0, 1]), 1, 5).shape == (0, 2)


@pytest.mark.parametrize("c", [0.5, -0.9, 0.999])
def test_essentially_neutral(c):
    # x' = -x - y and y = 2 x - c y(t - h), which is x' + c x'(t - h) = -3 x - c x(t - h)
    sys = tds.system([[[-1, -1], [2, -1]], [[0, 0], [0, -c]]], [0, 1], E=np.diag([1, 0]))
    assert delay_margin(sys, 1) == math.inf
    loop = tds.feedback(tds.delay(1) * tds.system(-1.0, Bu=1, Cy=3 - c, Dyu=c))
    (term,) = np.flatnonzero(loop.hA == 1)
    assert delay_margin(loop, term) == close(scalar_margin(1, 3, c))


def test_fragile():
    loop = tds.closed_loop(tds.system(-1.0, Bu=1, Cy=1, Dyu=2), -1.0, delay=0.1)
    assert tds.is_stable(tds.replace(loop, hA=0 * loop.hA))
    assert delay_margin(loop, -1) == 0 and stable_delays(loop, -1, 1).shape == (0, 2)
    # The two terms cancel only while their delays are equal.
    sys = tds.system([-1, 0.6, -0.6], [0, 1, 1], E=0.0)
    assert tds.is_stable(sys) and stable_delays(sys, 2, 3).shape == (0, 2)
    advanced = tds.system([[[-1, -1], [1, 0]], [[0, 0], [0, -1]]], [0, 0], E=np.diag([1, 0]))
    assert delay_margin(advanced, 1) == 0


def test_neutral_term_whose_moduli_exceed_one():
    H = 0.6 * np.array([[1, 1], [-1, 1]])
    sys = tds.system([-np.eye(2), [[-2, 1], [0, -3]]], [0, 1], H=H, hH=0.1)
    margin = delay_margin(sys, 1)

    def abscissa(delay):
        return tds.strong_spectral_abscissa(with_delay(sys, 1, delay))

    assert margin == close(brentq(abscissa, 0, 1.01 * margin, xtol=1e-12))


@pytest.mark.parametrize("pole", [1e3, 1e9])
def test_stiff_loop_with_a_fixed_delay(pole):
    A = np.zeros((3, 2, 2))
    A[0, 1, 1], A[1, 0, 1], A[2, 1, 0] = -pole, -1, pole  # -x(t - 1 - h) through a fast lag
    w = math.sqrt(2 / (1 + math.sqrt(1 + 4 / pole**2)))
    exact = (math.pi / 2 - math.atan(w / pole)) / w - 1
    assert delay_margin(tds.system(A, [0, 1, 0]), 2) == close(exact)


def test_python_control_phase_margin():
    control = pytest.importorskip("control")
    plant = control.tf([4e6], [1, 30, 200]) * control.tf([1, 8], [1e4, 0])
    _, degrees, _, frequency = control.margin(plant)
    for loop in (
        tds.feedback(tds.from_control(plant, input_delay=0.01)),
        tds.closed_loop(tds.from_control(plant), -1, delay=0.01),
    ):
        (term,) = np.flatnonzero(loop.hA == 0.01)
        assert delay_margin(loop, term) == close(math.radians(degrees) / frequency)


@pytest.mark.parametrize(
    "name", ["mixed_sensitivity", "heating_static_from_zero", "neutral_loop_cd", "pid_controller"]
)
def test_loops_of_the_manual(name):
    sys = cases.model(name)
    for term in np.flatnonzero(sys.hA):
        own = sys.hA[term]
        intervals = stable_delays(sys, term, 10 * own)
        assert any(low < own < high for low, high in intervals)
        for edge in set(intervals.flat) - {0, 10 * own}:
            sides = [with_delay(sys, term, edge * factor) for factor in (1 - 1e-6, 1 + 1e-6)]
            assert tds.is_stable(sides[0]) != tds.is_stable(sides[1])


def test_a_missed_crossing_is_reported(monkeypatch):
    monkeypatch.setattr(margins, "crossings", lambda *args: crossings.crossings(*args)[:1])
    with pytest.warns(UnconfirmedWarning, match="crossings imply"):
        stable_delays(tds.system(WINDOW, [0, 1]), 1, 20)
    monkeypatch.setattr(margins, "crossings", lambda *args: [])
    with pytest.warns(UnconfirmedWarning, match="crossings imply"):
        delay_margin(tds.system(-1.0, 2.0), 0)


def test_bad_input():
    sys = tds.system(-1.0, 1.0)
    for term in 1, -2, 0.0, None:
        with pytest.raises((ValueError, TypeError), match="term"):
            delay_margin(sys, term)
    for limit in 0, -1, math.nan, math.inf:
        with pytest.raises(ValueError, match="max_delay"):
            stable_delays(sys, 0, limit)
    with pytest.raises(ValueError, match="max_delay"):
        stable_delays(oscillator(1, 1, math.sqrt(0.75)), 1, 1e9)
    with pytest.raises(ValueError, match="term"):
        delay_margin(tds.delay(1), 5)
    with pytest.raises(TypeError, match="System"):
        delay_margin([[1]], 0)


def test_high_order_in_si_units():
    order, pole, gain = 20, 1e3, 1.05
    lags = np.poly(np.full(order, -pole))
    sys = tds.from_quasipolynomial([lags, np.eye(order + 1)[-1] * gain * lags[-1]], [0, 1])
    w = pole * math.sqrt(gain ** (2 / order) - 1)
    assert delay_margin(sys, -1) == close((math.pi - order * math.atan(w / pole)) / w)


def test_lightly_damped_mode_outside_the_loop():
    A = np.array([block_diag(0, [[-1e-7, 0.3], [-0.3, -1e-7]]), block_diag(-1, 0, 0)])
    A[1, 1, 0] = 1
    assert delay_margin(tds.system(mixed(A), [0, 1]), 1) == close(math.pi / 2)


def test_a_margin_that_rounding_blurs_is_reported():
    with pytest.warns(UnconfirmedWarning, match="sensitive to rounding"):
        found = delay_margin(tds.system([-1, -1 - 1e-10], [0, 1]), 1)
    assert found == pytest.approx(scalar_margin(1, 1 + 1e-10), rel=1e-4)


@pytest.mark.parametrize("directed", [False, True])
def test_a_ring_of_agents_splits_into_its_modes(directed):
    ring = np.roll(np.eye(30), 1, axis=1)
    coupling = 1.5 * np.eye(30) - (ring if directed else 0.5 * (ring + ring.T))
    modes = np.linalg.eigvals(coupling)
    wanted = ((np.pi / 2 - abs(np.angle(modes))) / abs(modes)).min()
    assert np.count_nonzero(margins.decoupled(-coupling[None])) <= 60
    assert delay_margin(tds.system(-coupling, 1.0), 0) == pytest.approx(wanted, rel=1e-10)


def test_terms_without_common_modes_stay_as_they_are():
    terms = np.random.default_rng(0).normal(size=(2, 9, 9))
    terms += terms.transpose(0, 2, 1)
    assert margins.decoupled(terms) is terms


def test_smith_predictor_with_a_fast_derivative_filter():

    s = control.tf("s")
    model, pid = 1 / (10 * s + 1), 2 * (1 + 1 / (10 * s) + s / (1e-5 * s + 1))
    predictor = tds.feedback(pid, model * (1 - tds.delay(20)))
    found = stable_delays(tds.feedback(tds.series(predictor, tds.delay(21), model)), 2, 60)

    def loop(w):
        direct = pid(1j * w) * model(1j * w)
        return direct / (1 + direct * (1 - np.exp(-20j * w)))

    grid = np.linspace(1e-3, 5, 5000)
    ends = []
    for i in np.flatnonzero(np.diff(abs(loop(grid)) > 1)):
        w = brentq(lambda w: abs(loop(w)) - 1, grid[i], grid[i + 1], xtol=1e-15)
        ends += list((np.angle(-loop(w)) % (2 * np.pi) + 2 * np.pi * np.arange(5)) / w)
    assert found.shape == (3, 2) and found[1, 0] < 20 < found[1, 1]
    assert abs(found.ravel()[1:, None] / ends - 1).min(axis=1).max() < 1e-7


@pytest.mark.parametrize("seed", range(20))
def test_a_term_of_higher_rank_than_its_degree_in_the_determinant(seed):
    """Such a term has infinite eigenvalues, whose phases are noise."""
    rng = np.random.default_rng(seed)
    turn, gain = rng.normal(size=(3, 3)), rng.uniform(1.5, 4)
    A = np.array([-np.diag([1.0, 2, 3]), [[-gain, 1, 0], [0, 0, 1], [0, 0, 0]]])
    sys = tds.system(turn @ A @ np.linalg.inv(turn), [0, 1])
    wanted = math.acos(-1 / gain) / math.sqrt(gain**2 - 1)
    assert delay_margin(sys, 1) == pytest.approx(wanted, rel=1e-9)


def test_smith_predictor_with_a_long_dead_time():
    # 1 + 5 / s (1 - exp(-1000 s) + exp(-h s)) has a root on the axis for some phase of the two
    # delays once 2 sin(w (h - 1000) / 2) >= |1 + j w / 5|, and 1000 turns give nearly every phase.
    sys = tds.system([-5.0, 5.0, -5.0], [0, 1000, 1000])
    w = np.linspace(5, 8.66, 100_000)
    mismatch = (2 * np.arcsin(np.hypot(1, w / 5) / 2) / w).min()
    found = stable_delays(sys, 2, 2000)
    assert found[-1] - 1000 == pytest.approx([-mismatch, mismatch], rel=1e-3)
    assert len(found) == 2 and found[0, 0] == 0


def test_crossings_that_cannot_matter_are_not_counted(monkeypatch):
    s, counted = control.tf("s"), []
    modes = [0.2 * w / (s * s + 0.04 * w * s + w * w) for w in (8, 11, 14, 17, 20)]
    pid = -1 + 1 / s + 2 * s / (1.5e-5 * s + 1)
    loop = tds.feedback(tds.parallel(1 / (s + 1), *modes) * pid * tds.delay(0.1))
    monkeypatch.setattr(margins, "plainly_confirmed", lambda *args: 0)  # so that all are seen
    monkeypatch.setattr(
        margins, "count_in_terms", lambda *args: counted.append(args) or count_in_terms(*args)
    )
    assert not stable_delays(loop, 1, 1.8)[:, 0].any() and len(counted) <= 6


def test_a_dense_stiff_neutral_system_has_the_margin_of_its_worst_mode():
    rng, n = np.random.default_rng(3), 10
    a, c = np.logspace(-1, 6, n), rng.uniform(-0.5, 0.5, n)
    b = a * np.append(-1.5, rng.uniform(-0.4, 0.4, n - 1))  # only the slowest mode can cross
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A, B, H = (basis * each @ basis.T for each in (-a, b, c))

    def undelayed(w):
        return 1j * w * (1 + c[0] * np.exp(-1j * w)) + a[0]

    w = brentq(lambda w: abs(undelayed(w)) - abs(b[0]), 0, 0.5, xtol=1e-15)
    expected = np.angle(b[0] / undelayed(w)) % (2 * math.pi) / w
    sys = tds.system([A, B], [0, 1], H=H, hH=1)
    assert delay_margin(sys, 1) == pytest.approx(expected, rel=1e-7)


def test_a_near_touch_that_rounding_blurs_gets_a_warning():
    rng, d = np.random.default_rng(0), 0.47
    A = np.array([[[0, 1], [-1, -d]], [[0, 0], [-np.sqrt(d**2 - d**4 / 4) * (1 + 1e-7), 0]]])
    exact = tds.delay_margin(tds.system(A, [0, 1]), 1)
    for _ in range(6):
        T = np.array([[1, 1], [1, 1.002]]) @ rng.normal(size=(2, 2))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = tds.delay_margin(tds.system(T @ A @ np.linalg.inv(T), [0, 1]), 1)
        assert caught or found == pytest.approx(exact, rel=1e-5)


def test_the_undelayed_term_of_blocks_is_no_dead_time():
    plant = tds.tf([3], [1, 1])
    with pytest.warns(tds.TdsWarning, match="all the undelayed dynamics"):
        tds.delay_margin(tds.feedback(plant), -1)
    wanted = (math.pi - math.atan(math.sqrt(8))) / math.sqrt(8)
    assert tds.delay_margin(tds.feedback(plant * tds.delay(0.2)), -1) == pytest.approx(wanted)


def test_a_delayed_term_of_high_rank_is_kept_whole():
    rng, n = np.random.default_rng(0), 120
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    a, b = rng.uniform(1, 3, n), rng.choice([-1, 1], n) * rng.uniform(0.2, 0.6, n)
    a[0], b[0] = 1, 1.3
    sys = tds.system([-(Q * a) @ Q.T, -(Q * b) @ Q.T], [0, 1])
    assert delay_margin(sys, 1) == pytest.approx(scalar_margin(1, 1.3), rel=1e-8)
