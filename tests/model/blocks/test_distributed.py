"""Distributed delays, against closed forms and quadrature."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import tdsfast as tds
from tests.campaign.distributed import laplace

INTEGRATOR = tds.tf([1], [1, 0])
BOX = tds.distributed_delay(1, 0, 1)


def pairs(*values):
    return [s for z in values for s in (z, z.conjugate())]


def predictor(gain=2.0):
    """x' = x + u(t - 1), with u = -gain (e x + integral of exp(h) u(t - h))."""
    signals = {
        "x": {"u": tds.tf([1], [1, -1], delay=1)},
        "u": {"r": 1, "x": -gain * math.e, "u": -gain * tds.distributed_delay(math.exp, 0, 1)},
    }
    return tds.connect(signals, inputs="r", outputs="x")


def padded(loop_gain):
    """The loop with twelve more states at -40 that cancel, so that its matrix is inverted."""
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    A = mixing @ (-40 * np.eye(12) + np.triu(np.ones((12, 12)), 1)) @ mixing.T
    return tds.feedback(loop_gain * tds.system(A, Bu=1e-13 * mixing[0], Cy=mixing[1], Dyu=1))


@pytest.mark.parametrize("close", [tds.feedback, padded], ids=["expanded", "inverted"])
@pytest.mark.parametrize(
    ("loop_gain", "line", "expected"),
    [
        (np.pi**2 / 2 * BOX * INTEGRATOR, -3.5, pairs(np.pi * 1j, -2.7956193636 + 8.7724156412j)),
        (
            tds.distributed_delay(lambda h: 12 * h * (1 - h), 0, 1) * tds.tf([1], [1, 0.5]),
            -5,
            pairs(-0.8702443939 + 2.6223128669j, -4.6471924839 + 9.4843025892j),
        ),
        (0.5 * BOX * tds.tf([1], [1, 1, 0]), -1, pairs(-0.3465585806 + 0.5791516071j)),
    ],
)
def test_known_roots(close, loop_gain, line, expected):
    loop = close(loop_gain)
    assert tds.roots(loop, line) == pytest.approx(expected, abs=1e-9)
    assert tds.count_roots(loop, line) == len(expected)
    assert tds.spectral_abscissa(loop) == pytest.approx(expected[0].real, abs=1e-9)
    assert tds.spectrum(loop, line).residuals.max() < 1e-13


def test_predictor_feedback_has_one_root_and_no_chain():
    loop = predictor()
    assert tds.roots(loop, -4) == pytest.approx([-1])
    assert tds.strong_spectral_abscissa(loop) == pytest.approx(-1) and tds.gamma(loop) == 0
    assert tds.hinf_norm(loop).value == pytest.approx(1)  # exp(-s) / (s + 1)
    t = np.linspace(0, 30, 61)
    assert tds.step_response(loop, t).outputs[:, 0] == pytest.approx(
        (1 - np.exp(1 - t)).clip(0), abs=1e-6
    )


def test_a_matrix_predictor_places_the_poles():
    A, B, K = np.array([[0, 1], [1.0, 0]]), np.array([0, 1.0]), np.array([[-7.0, -5]])
    signals = {
        "x": {"u": tds.system(A, Bu=B, hBu=0.5, Cy=np.eye(2))},
        "p": {"x": expm(A / 2), "u": tds.distributed_delay(lambda h: expm(A * h) @ B, 0, 0.5)},
        "u": {"r": 1, "p": K},
    }
    assert tds.roots(tds.connect(signals, inputs="r", outputs="x"), -8) == pytest.approx([-2, -3])


KERNELS = {
    "uniform": lambda h: 2.0,
    "exponential": lambda h: np.exp(-3 * h),
    "bell": lambda h: np.exp(-30 * (h - 1.2) ** 2),
    "wave": lambda h: np.sin(25 * h),
}


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_transform_in_the_whole_plane(kernel):
    radii, turns = np.geomspace(1e-6, 300, 40), np.exp(1j * np.linspace(0, np.pi, 9))
    s = np.append(0, np.outer(radii, turns))
    found = tds.transfer(tds.distributed_delay(kernel, 0.5, 2), s).ravel()
    size = np.maximum(np.exp(-0.5 * s.real), np.exp(-2 * s.real))
    assert (abs(found - laplace(kernel, 0.5, 2, s)) <= 1e-13 * size).all()


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_step_and_norm_of_the_block(kernel):
    block, t = tds.distributed_delay(kernel, 0.5, 2), np.linspace(0, 4, 17)
    area = np.array([quad(kernel, 0.5, np.clip(end, 0.5, 2))[0] for end in t])
    assert tds.step_response(block, t).outputs[:, 0] == pytest.approx(area, abs=1e-6 * area.max())
    peak = tds.hinf_norm(block)
    gains = abs(laplace(kernel, 0.5, 2, 1j * np.append(peak.frequency, np.linspace(0, 60, 600))))
    assert peak.value == pytest.approx(gains[0], 1e-9) and peak.value >= gains.max() * (1 - 1e-9)
    assert not len(tds.roots(block, -30)) and tds.is_stable(block)


def test_history_fills_the_window():
    """Up to t = 1, x' = -integral of x(t - h) is an ODE in x and its integral from 0."""
    loop, t = tds.feedback(INTEGRATOR * BOX), np.linspace(0, 1, 11)
    found = tds.simulate(loop, t, history=math.cos).outputs[:, 0]

    def slope(t, y):
        return [-y[1] - math.sin(1 - t), y[0]]

    wanted = solve_ivp(slope, (0, 1), [1, 0], t_eval=t, rtol=1e-11, atol=1e-12).y[0]
    assert found == pytest.approx(wanted, abs=1e-6)


def test_it_joins_like_any_block():
    s, G = np.array([0.3 + 1j, 7j]), tds.tf([1, 2], [1, 1], delay=0.3)
    D = tds.distributed_delay(np.cos, 0.2, 1)
    g, d = tds.transfer(G, s).ravel(), laplace(np.cos, 0.2, 1, s)
    neutral = tds.system(-1, H=0.5, hH=1, Bu=1, Cy=1)
    lag, L = tds.tf([1], [1, 1]), G * D * INTEGRATOR
    cases = [
        (G * D + D * D, g * d + d * d),
        (tds.feedback(G, D), g / (1 + g * d)),
        (tds.feedback(neutral, D), 1 / (s + 1 + s * np.exp(-s) / 2 + d)),
        (tds.stack([[G, D], [D, 0]])[1, 0], d),
        ((D * np.ones((2, 2)) * tds.append(G, D))[1, 1], d * d),
        (L / (1 + L), g * d / (s + g * d)),
        (tds.pid(1, 1, 1) * (lag * D), (1 + 1 / s + s) * d / (s + 1)),
        (pickle.loads(pickle.dumps(-D)), -d),
        (tds.replace(D, Dyu=1), d + 1),
    ]
    for sys, wanted in cases:
        assert tds.transfer(sys, s).ravel() == pytest.approx(wanted)
    assert tds.roots(L / (1 + L), -2) == pytest.approx(tds.roots(tds.feedback(L), -2))
    assert tds.roots(tds.closed_loop(L, -1), -2) == pytest.approx(tds.roots(tds.feedback(L), -2))


def test_a_map_and_its_checkpoint_see_the_window(tmp_path):
    def build(width, stretch=1.0):
        return tds.feedback(tds.distributed_delay(1, 0, stretch * width) * INTEGRATOR)

    axes = {"width": np.pi / math.sqrt(2) * np.array([0.99, 1.01])}
    found = tds.stability_map(build, axes, checkpoint=tmp_path).values
    assert found[0] < 0 < found[1]
    with pytest.raises(ValueError, match="another"):
        tds.stability_map(lambda width: build(width, 2.0), axes, checkpoint=tmp_path)


def test_designs_for_a_distributed_plant():
    plant = BOX * tds.tf([1], [1, -0.5])
    best = minimize_scalar(
        lambda k: tds.spectral_abscissa(tds.feedback(k * plant)), bounds=(0.5, 3)
    )
    assert tds.stabilize(plant, starts=2).objective == pytest.approx(best.fun, abs=5e-3)
    block = tds.connect({"y": {"u": plant, "w": 1}}, inputs=["w", "u"], outputs=["y", "y"])
    design = tds.minimize_hinf(tds.generalized_plant(block, measurements=1, controls=1), starts=1)
    best = minimize_scalar(lambda k: tds.hinf_norm(tds.feedback(1, k * plant))[0], bounds=(0.6, 3))
    assert design.objective == pytest.approx(best.fun, 1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda sys: tds.zeros(sys, -1),
        lambda sys: tds.pade(sys, 2),
        lambda sys: tds.delay_margin(sys, 0),
        lambda sys: tds.spectrum(sys, -1, method="spectral"),
        tds.uncertain_system,
    ],
)
def test_what_reads_only_the_matrices_refuses_it(call):
    with pytest.raises(TypeError, match="distributed delay"):
        call(BOX)


def long_predictor(pole, delay, gain):
    """Exactly exp(-s delay) / (s + gain - pole)."""
    window = tds.distributed_delay(lambda h: np.exp(pole * h), 0, delay)
    signals = {
        "x": {"u": tds.tf([1], [1, -pole], delay=delay)},
        "p": {"x": np.exp(pole * delay), "u": window},
        "u": {"r": 1, "p": -gain},
    }
    return tds.connect(signals, inputs="r", outputs="x")


def in_parts(kernel, edges):
    return sum(tds.distributed_delay(kernel, a, b) for a, b in itertools.pairwise(edges))


def fading(h):
    return 3 * np.exp(-3 * h)


@pytest.mark.parametrize("s", [-1.5, -2, -2.5, -2.9 + 1j])
@pytest.mark.parametrize("close", [lambda K: K, tds.feedback], ids=["open", "closed"])
def test_rounding_that_grows_to_the_left_warns_and_splitting_cures_it(s, close):
    with pytest.warns(tds.UnconfirmedWarning, match="inaccurate at 1 of 2.*split the interval"):
        tds.transfer(close(tds.distributed_delay(fading, 0, 20)), [1j, s])
    K = 3 * (1 - np.exp(-20 * (s + 3))) / (s + 3)
    found = tds.transfer(close(in_parts(fading, range(0, 21, 2))), s).item()
    assert found == pytest.approx(K / (1 + K) if close is tds.feedback else K, rel=1e-10)


def test_zeros_and_poles_are_no_loss_of_digits():
    assert abs(tds.transfer(BOX, [2j * np.pi, 200j * np.pi])).max() < 1e-15
    assert tds.transfer(BOX * INTEGRATOR, 0).item() == np.inf


def test_a_pulse_that_no_sample_meets_warns_and_its_own_interval_holds_it():
    def pulse(h):
        return 1e4 * (50.1 < h < 50.1001)

    with pytest.warns(tds.UnconfirmedWarning, match="0 at all"):
        tds.distributed_delay(pulse, 0, 100)
    assert tds.transfer(tds.distributed_delay(pulse, 50.1, 50.1001), 0).item() == pytest.approx(1)


def test_a_predictor_with_a_large_gain_keeps_its_digits():
    inner = tds.feedback(2, tds.distributed_delay(np.exp, 0, 15))
    by_operators = tds.feedback(tds.tf([1], [1, -1], delay=15) * inner, np.exp(15)) * 0.5
    for loop in (long_predictor(1, 15, 2), by_operators):
        assert tds.sigma(loop, 1.0).item() == pytest.approx(math.sqrt(0.5), rel=1e-7)
    with pytest.warns(tds.UnconfirmedWarning, match="all its digits.*terms that cancel"):
        tds.transfer(long_predictor(1, 40, 2), 1j)


def test_norms_of_long_predictors():
    assert tds.h2_norm(long_predictor(-1, 20, 1)) == pytest.approx(0.5, rel=1e-6)
    assert tds.h2_norm(long_predictor(2, 5, 3)) == pytest.approx(math.sqrt(0.5), rel=1e-6)
    assert tds.hinf_norm(long_predictor(1, 5, 2)).value == pytest.approx(1, rel=1e-9)
    assert tds.h2_norm(long_predictor(-1, 40, 1)) == pytest.approx(0.5, rel=1e-6)


def test_a_norm_warns_if_the_modes_miss_the_kernel():
    window = tds.distributed_delay(np.exp, 0, 1)
    remainder = window - tds.distributed_delay(lambda h: np.exp(h) - 1e-11 * h**9, 0, 1)
    with pytest.warns(tds.UnconfirmedWarning) as caught:
        tds.hinf_norm(remainder)
    assert "gains may be off" in str(caught[0].message)


def test_a_predictor_whose_abscissa_is_in_doubt_is_known_to_be_stable():
    loop = long_predictor(-1, 15, 1)
    with pytest.warns(tds.UnconfirmedWarning, match="predictor.*is_stable"):
        assert tds.spectral_abscissa(loop) == pytest.approx(-2, abs=1e-2)
    assert tds.is_stable(loop) and tds.is_stable(long_predictor(-1, 20, 1))
    assert not tds.is_stable(long_predictor(1, 2, 0.9))
    assert not tds.is_stable(tds.feedback(np.pi**2 / 2 * BOX * INTEGRATOR))  # a pair on the axis


def test_roots_beside_a_long_window_name_the_remedy():
    def kernel(h):
        return np.exp(-h)

    with pytest.warns(tds.UnconfirmedWarning, match="Shorten stop, or split"):
        tds.rightmost_roots(tds.feedback(INTEGRATOR, tds.distributed_delay(kernel, 0, 60)), 2)
    for block in (in_parts(kernel, range(0, 61, 6)), tds.tf([1], [1, 1])):
        found = tds.rightmost_roots(tds.feedback(INTEGRATOR, block), 2)
        assert found == pytest.approx(pairs(-0.5 + 0.75**0.5 * 1j), abs=1e-9)


def test_step_info_of_a_predictor_warns_once_in_its_own_terms():
    with pytest.warns(tds.UnconfirmedWarning, match="behind the figures") as caught:
        found = tds.step_info(long_predictor(1, 5, 2))
    assert len(caught) == 1 and "tolerance" not in str(caught[0].message)
    assert (found.rise_time, found.iae) == pytest.approx((math.log(9), 6), rel=1e-5)
    assert found.overshoot == 0


def test_errors_say_what_to_type():
    with pytest.raises(ValueError, match="start=1 and stop=0"):
        tds.distributed_delay(1, 1, 0)
    with pytest.raises(ValueError, match=r"numpy\.eye\(2\)"):
        tds.feedback(1, tds.append(BOX, BOX))
    with pytest.raises(ValueError, match=r"control\.frd"):
        tds.to_control(BOX)


def test_a_kernel_may_fill_the_same_array_each_time():
    room = np.zeros(1)
    block = tds.distributed_delay(lambda h: np.multiply(h, 2, out=room), 0, 1)
    assert tds.transfer(block, 0).item() == pytest.approx(1)


def test_a_long_window_does_not_cloud_the_verdict():
    window = tds.distributed_delay(lambda h: np.exp(-h), 0, 100)
    assert tds.is_stable(tds.feedback(INTEGRATOR, window))


def test_a_design_has_the_norm_of_its_loop_with_a_predictor():
    signals = {"z": {"w": long_predictor(1, 3, 2), "u": tds.tf([1], [1, 1])}}
    block = tds.connect(signals, inputs=["w", "u"], outputs=["z", "z"])
    plant = tds.generalized_plant(block, measurements=1, controls=1)
    design = tds.minimize_hinf(plant, starts=1, initial=-1.0, target=0.6)
    assert design.objective == pytest.approx(tds.hinf_norm(design.closed_loop).value, rel=1e-12)
