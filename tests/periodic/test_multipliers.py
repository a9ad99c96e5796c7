import math

import control
import numpy as np
import pytest
from pytest import approx
from scipy import signal
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.stability import floquet

from . import reference
from .models import OMEGA, PLANT, cut, force, integrator, mathieu, milling

TURN, CYCLE = 2 * np.pi / 0.3, 20 * np.pi / 0.3
ONE = tds.periodic_gain(lambda t: 1.0, 1)
KNOWN = [
    (lambda: mathieu(3, 0.2, -0.15), -0.1386343955 + 0.3229157718j),
    (lambda: mathieu(0.25, 1, -0.3), -8.5466890710),
    (lambda: mathieu(3, 2, -0.15, 0.5), -0.3148210785 + 0.4296078588j),
    (
        lambda: tds.periodic_system(lambda t: -1 - math.cos(t), 2, period=2 * np.pi),
        -0.4953009933 + 0.3828581748j,
    ),
    (
        lambda: tds.periodic_system(
            [[[0, 1], [-1.2, -0.1]], [[0, 0], [0.2, 0]]],
            [0, lambda t: TURN * (1 + 0.1 * np.sin(2 * np.pi * t / CYCLE))],
            period=CYCLE,
        ),
        1.0392655744 + 4.3538500732j,
    ),
    (
        lambda: tds.feedback(
            tds.periodic_gain(lambda t: t >= 0.6, 0.9)
            * tds.pid(6, 0, 6.5)
            * tds.tf([1], [1, 0, -1], delay=0.5)
        ),
        0.5243942758,
    ),
    (
        lambda: tds.feedback(PLANT * tds.sampled(control.tf([0.5, -0.3], [1, -1], 2), 2)),
        0.7102221780 + 0.3634961660j,
    ),
    (
        lambda: tds.closed_loop(
            tds.system(-0.2, Bu=0.4, hBu=3, Cy=1), -tds.sampled(tds.pid(0.4, 0.1), 2)
        ),
        0.7102221780 + 0.3634961660j,
    ),
    (lambda: integrator(0.9), 0.5 + 0.65**0.5 * 1j),
    (lambda: milling(5000, 2e-4, 1), -0.6347237012 + 0.5187524029j),
    (lambda: milling(18200, 2e-3, 0.05), -1.0555543578),
    (lambda: milling(5000, 5e-5, 1, 2), -0.9730033787 + 0.2954104488j),
    (lambda: milling(10000, 5e-4, 0.5, 2), 0.0278611143 + 1.3615608169j),
]


@pytest.mark.parametrize(("make", "expected"), KNOWN)
def test_known_multipliers(make, expected):
    sys, pair = make(), [expected, np.conj(expected)][: 1 + bool(np.imag(expected))]
    assert tds.multipliers(sys, 1) == approx(pair, rel=1e-7)
    assert tds.multipliers(sys, 3)[: len(pair)] == approx(pair, rel=1e-7)
    assert tds.strong_spectral_abscissa(sys) * sys.period == approx(np.log(abs(expected)), abs=1e-7)
    assert tds.is_stable(sys) == (abs(expected) < 1)
    assert tds.count_roots(sys, 0) == len(pair) * (abs(expected) > 1)


def test_a_solution_that_swells_by_twelve_decades_in_a_period():
    """For a pulse of the gain 1 over a share of the period, x' = -a x + b g x(t - T) is closed."""
    pulse = tds.periodic_gain(lambda t: t < 0.2, 1)
    sys = tds.feedback(tds.tf([-100], [1, 60], delay=1) * pulse)
    assert tds.multipliers(sys, 1) == approx([20 / lambertw(20 * math.exp(60)).real], rel=1e-6)
    tool, T = tds.tf([1 / 0.03993], [1, 0.1 * OMEGA, OMEGA**2]), 100.3 / 922
    loop = tds.feedback(5e-4 * tool * tds.replace(cut(1, 0.05), period=T) * (1 - tds.delay(T)))
    assert len(tds.multipliers(loop, 4)) == 4 and tds.is_stable(loop)


def test_a_hundred_vibrations_in_a_period():
    T, depth = 100.3 / 922, 3e-4

    def push(t):
        return np.array([[0, 0], [depth * force(t / T, 1, 0.3).item() / 0.03993 / OMEGA, 0]])

    A = OMEGA * np.array([[0, 1], [-1, -0.022]])
    terms = [(lambda t: A - push(t), lambda t: 0), (push, lambda t: T)]
    mesh = reference.mesh_for(T, 9 / OMEGA, [T * np.arccos(-0.4) / np.pi])
    expected = reference.collocation(terms, mesh, 13)[:6]
    assert tds.multipliers(milling(30 / T, depth, 0.3), 6) == approx(expected, rel=1e-6)
    assert tds.multipliers(milling(30 / T, depth, 0.3), 1) == approx(expected[:2], rel=1e-6)


@pytest.mark.parametrize("period", [0.02, 0.31, 1.0, 4.0])
def test_constant_coefficients_give_the_ordinary_roots(period):
    sys, roots = tds.periodic_system(-1, 1, period=period), lambertw(-1, [0, -1, 1, -2])
    found = tds.rightmost_roots(sys, 4)
    assert np.sort(np.exp(found * period).round(9)) == approx(
        np.sort(np.exp(roots * period).round(9))
    )
    assert found.real == approx(roots.real, rel=1e-6) and abs(found.imag).max() <= np.pi / period
    assert [tds.count_roots(sys, r) for r in (0, -1, -2.1, (-2.1, -1, 0, 1e4))] == [0, 2, 4, 1]


@pytest.mark.parametrize("rate", [-1e4, -300, 0, 2000])
def test_growth_past_the_range_of_floats(rate):
    sys = tds.periodic_system(lambda t: rate + np.cos(2 * np.pi * t), period=1)
    assert tds.spectral_abscissa(sys) == approx(rate, rel=1e-9, abs=0)
    assert tds.is_stable(sys) == (rate < 0)


def test_multipliers_on_the_circle_are_not_stable():
    undamped = tds.periodic_system([[0, 1], [lambda t: -3 - np.cos(t), 0]], period=2 * np.pi)
    for sys in (undamped, integrator(1.0), integrator(0.0)):
        assert tds.spectral_abscissa(sys) == 0 and not tds.is_stable(sys)
    assert tds.count_roots(undamped, 0) == 2


def test_deadbeat_control_and_delays_outside_the_loop():
    assert tds.spectral_abscissa(integrator(1.0, 0.0)) == -math.inf
    assert len(tds.multipliers(integrator(1.0, 0.0), 3)) == 0
    chain = tds.delay(40) * tds.tf([1], [1, 7]) * tds.sampled(1, 0.1) * tds.delay(3)
    assert tds.spectral_abscissa(chain) == approx(-7)


def test_a_flip_is_one_real_multiplier_for_any_period():
    for T in np.linspace(0.1, 3, 200):
        found = tds.multipliers(tds.feedback(tds.tf([1], [1, 0]) * tds.sampled(1.5 / T, T)), 1)
        assert found.tolist() == [approx(-0.5)] and found.imag == 0


def test_equal_parts_give_multiple_multipliers():
    one = tds.feedback(PLANT * tds.sampled(tds.pid(0.4, 0.1), 0.02))
    twice = tds.multipliers(tds.append(one, one), 4)
    assert np.sort(twice.round(9)) == approx(np.sort(np.tile(tds.multipliers(one, 2), 2).round(9)))
    lags = tds.tf([1], np.poly([-1, -1, -1])) * tds.sampled(1, 0.5)
    assert tds.multipliers(lags, 3) == approx([math.exp(-0.5)] * 3)


def test_a_mode_that_occurs_thrice_in_a_smith_predictor():
    lag, late = tds.tf([2], [5, 1]), tds.delay(3)
    loop = tds.feedback(lag * late * tds.feedback(tds.sampled(2.0, 0.02), lag - lag * late))
    assert tds.spectral_abscissa(loop) == approx(-0.2, rel=1e-9)


@pytest.mark.parametrize("delay", [0.2, 1.0])
def test_a_sawtooth_delay_is_a_hold(delay):
    sawtooth = tds.periodic_system([-1, -1], [0, lambda t: delay + t], period=1)
    held = tds.feedback(tds.tf([1], [1, 1]) * tds.sampled(1, 1) * tds.delay(delay))
    assert tds.spectral_abscissa(sawtooth) == approx(tds.spectral_abscissa(held), rel=1e-6)


@pytest.mark.parametrize("form", ["tf", "zpk"])
def test_long_and_crowded_discrete_controllers(form):
    def block(above, below):
        return tds.sampled(getattr(signal.dlti(above, below, dt=1), f"to_{form}")(), 1)

    average, a = block([1 / 60] * 60, [1] + [0] * 59), math.exp(-0.5)
    steps = tds.step_response(average, np.arange(70) + 0.5).outputs.ravel()
    assert steps == approx(np.arange(1, 71).clip(0, 60) / 60, rel=1e-9)
    late = tds.feedback(tds.tf([1], [2, 1]) * block([1.2], [1] + [0] * 50))
    expected = abs(np.roots([1, -a] + [0] * 49 + [1.2 * (1 - a)])).max()
    assert abs(tds.multipliers(late, 1)[0]) == approx(expected, rel=1e-9)
    poles = np.exp((-1e-4 + np.outer([1j, -1j * (1 + 4e-16)], [0.01, 0.03, 0.05, 0.07])).ravel())
    resonant = tds.sampled(signal.dlti([0.5], poles, 1e-9, dt=1), 1)
    assert abs(tds.multipliers(resonant, 8)) == approx(abs(poles), rel=1e-12)


@pytest.mark.parametrize(("states", "dense"), [(2, False), (24, False), (24, True)])
def test_dead_times_of_many_samples(states, dense):
    """The steps become a recurrence, unless the core has too many entries."""
    rng, period, delays = np.random.default_rng(states), 0.1, np.array([4.03, 6.57])
    A = np.diag(-rng.uniform(0.2, 3, states)) + dense * rng.normal(size=(states, states)) / 50
    B, C = rng.normal(size=(2, 2, states)) / states**0.5
    gains = 0.9 * np.eye(2), 0.1 * np.eye(2), *rng.normal(0, 0.3, (2, 2, 2))
    plant = tds.system(A, Bu=B.T, Cy=C) * tds.delay(delays)
    sys = tds.feedback(plant * tds.sampled(signal.dlti(*gains, dt=period), period))
    step = reference.lifted_loop((A, B.T, C), delays, gains, period)[0][:-2, :-2]
    found = tds.multipliers(sys, 3)
    assert found == approx(reference.largest_first(np.linalg.eigvals(step))[: len(found)], 1e-10)


@pytest.mark.parametrize(("pole", "delay"), [(6.0, 11.3), (2.0, 38.5), (0.5, 250.5)])
def test_a_fast_growth_hides_no_other_multiplier(pole, delay):
    A, B, C = np.diag([pole, 0.05]), np.ones((2, 1)), np.ones((1, 2))
    gains = [np.array([[value]]) for value in (0.9, 0.1, 0.2, 0.3)]
    plant = tds.system(A, Bu=B, Cy=C) * tds.delay(delay)
    sys = tds.feedback(plant * tds.sampled(signal.dlti(*gains, dt=1), 1))
    step = reference.lifted_loop((A, B, C), [delay], gains, 1.0)[0][:-1, :-1]
    exact = reference.largest_first(np.linalg.eigvals(step))
    assert tds.multipliers(sys, 4)[:4] == approx(exact[:4], 1e-6)
    assert tds.count_roots(sys, 0) == np.count_nonzero(abs(exact) >= 1)


@pytest.mark.parametrize(
    ("pole", "gain", "samples", "line"), [(18, 1, 299.5, -4), (-1, 1e-9, 210.5, -24.3)]
)
def test_a_count_finds_the_roots_far_behind_the_first(pole, gain, samples, line):
    T, whole = 1 / samples, int(samples)
    sys = tds.feedback(tds.tf([gain], [1, -pole], delay=1) * tds.sampled(1, T))
    half = np.exp(pole * T / 2)
    # In units of the line, the polynomial's coefficients have like sizes.
    z, late = np.exp(line * T), gain * (half - 1) / pole * np.exp(-line * T * (whole + 2))
    exact = np.roots([1, -(half**2) / z, *np.zeros(whole - 1), late * z, late * half])
    assert tds.count_roots(sys, line) == np.count_nonzero(abs(exact) >= 1) > 1


def test_a_fast_growth_hides_no_unstable_roots_under_a_periodic_gain():
    L = 0.3 * tds.system(np.diag([2, 0.05]), Bu=[1, 1], Cy=[1, 1]) * tds.delay(18.5)
    sys = tds.feedback(L * tds.periodic_gain(lambda t: 1 + 0 * t, 1))
    assert tds.count_roots(sys, 0) == tds.count_roots(tds.feedback(L), 0) == 3


def test_a_distributed_delay_in_a_periodic_loop():
    loop = tds.tf([1.5], [1, 0]) * tds.distributed_delay(lambda h: h * np.exp(-h), 0.2, 3)
    assert tds.spectral_abscissa(tds.feedback(loop * ONE)) == approx(
        tds.spectral_abscissa(tds.feedback(loop)), abs=1e-7
    )


def test_two_rates_of_sampling():
    inner = tds.feedback(tds.tf([1], [1, 0]) * tds.sampled(2, 0.1))
    assert tds.multipliers(tds.feedback(inner * tds.sampled(0.7, 0.3)), 1) == approx(
        [0.8**3 - 0.7 * (1 - 0.8**3)]
    )


def test_a_sampler_reads_the_value_after_a_jump():
    loop = tds.feedback(tds.tf([3, 1], [1, 0]) * tds.sampled(0.5, 1))  # y = x + 3 u, u = -y / 2
    assert tds.multipliers(loop, 1) == approx([1 - 0.5 / 2.5])


@pytest.mark.parametrize("pid", [tds.pid(0.5, 0.1, 0.4, filter=0.3), tds.pid(0.5, 0.1, 0.04)])
def test_tustin(pid):
    above, below = (
        ([0.55, 0.53, 0.1], [0.3, 1, 0]) if type(pid) is tds.System else ([0.04, 0.5, 0.1], [1, 0])
    )
    digital = signal.dlti(*signal.bilinear(above, below, 1 / 0.7), dt=0.7)
    ours, theirs = (tds.feedback(PLANT * tds.sampled(each, 0.7)) for each in (pid, digital))
    assert tds.multipliers(ours, 4) == approx(tds.multipliers(theirs, 4), rel=1e-9)


def test_algebraic_loops_and_masses():
    def g(t):
        return 3 + 2 * np.cos(2 * np.pi * t)

    lagless = tds.feedback(tds.periodic_gain(g, 1))  # g / (1 + g), whose mean is 1 - 1 / sqrt(12)
    assert tds.spectral_abscissa(tds.feedback(tds.tf([1], [1, 0]) * lagless)) == approx(
        12**-0.5 - 1
    )
    assert tds.spectral_abscissa(tds.periodic_system(-1, E=g, period=1)) == approx(-(5**-0.5))
    descriptor = tds.periodic_system([[0, 1], [g, 2]], E=[[2, 0], [0, 0]], period=1)
    assert tds.spectral_abscissa(descriptor) == approx(-0.75)
    varying = tds.periodic_system([[0, 1], [1, g]], E=[[1, 0], [0, 0]], period=1)
    assert tds.spectral_abscissa(varying) == approx(-(5**-0.5))


def test_what_is_not_confirmed_warns(monkeypatch):
    with pytest.warns(tds.UnconfirmedWarning, match="below 1e-8 of the largest"):
        assert tds.rightmost_roots(tds.periodic_system(np.diag([-1, -50]), period=1), 2) == approx(
            [-1]
        )
    swinging = [
        -50,
        lambda t: 45 * (1 + 9 * np.sin(2 * np.pi * t)),
    ]  # stable, but barely determined
    with pytest.warns(tds.UnconfirmedWarning, match="do not agree"):
        tds.is_stable(tds.periodic_system(swinging, [0, 1], period=1))
    monkeypatch.setattr(floquet, "AGREEMENT", 0.0)
    with pytest.warns(tds.UnconfirmedWarning, match="could be confirmed"):
        tds.multipliers(tds.periodic_system(-1, 1, period=2), 4)


def test_too_fine_a_resolution_is_refused():
    for sys in (milling(0.5, 1e-4), tds.feedback(PLANT * tds.sampled(1, 1e-8))):
        with pytest.raises(ValueError, match="too fine a resolution"):
            tds.is_stable(sys)


def test_neutral_loops():
    loop = tds.tf([1], [2, 1], delay=0.37) * tds.pid(0.6, 0.3, 0.8)
    periodic, plain = tds.feedback(ONE * loop), tds.feedback(loop)
    assert tds.rightmost_roots(periodic, 2) == approx(tds.rightmost_roots(plain, 2), rel=1e-6)
    t = np.linspace(0.01, 9, 40)
    assert tds.step_response(periodic, t).outputs == approx(
        tds.step_response(plain, t).outputs, abs=2e-6
    )
    with pytest.warns(tds.UnconfirmedWarning, match="neutral loop"):
        assert len(tds.multipliers(periodic, 9)) == 2
    with pytest.raises(ValueError, match="history is not enough"):
        tds.simulate(periodic, t, history=1)
    # A recycle that takes one sampling period: x[k + 1] = x + v and v[k] = -x / 4 + v[k - 1] / 5.
    recycle = tds.tf([1], [1, 0]) * tds.feedback(1, -0.2 * tds.delay(1))
    expected = np.roots([1, -0.95, 0.2]).max()
    assert tds.multipliers(tds.feedback(recycle * tds.sampled(0.25, 1)), 1) == approx([expected])


def test_a_neutral_chain_alone_gives_a_bound():
    weak, strong = (tds.feedback(k * ONE * tds.delay(0.7)) for k in (0.5, 1.5))
    assert tds.is_stable(weak) and tds.count_roots(weak, 0) == 0
    with pytest.warns(tds.UnconfirmedWarning, match="upper bound"):
        assert tds.spectral_abscissa(weak) == approx((math.log(0.5) + 0.05) / 0.7)
    with pytest.warns(tds.UnconfirmedWarning, match="upper bound"):
        assert not tds.is_stable(strong)


def test_ill_posed_loops_are_refused():
    for block in (tds.sampled(-1, 1), tds.periodic_gain(lambda t: -2 * t, 1)):
        with pytest.raises(ValueError, match="ill-posed"):
            tds.is_stable(tds.feedback(block))
