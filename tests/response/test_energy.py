"""The H2 norm against closed forms and Lyapunov equations."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import tdsfast as tds
from tdsfast.response import energy
from tests.campaign.dead_time import Loop, h2_norms, lyapunov_norm
from tests.campaign.judge import judge

LAG = tds.tf([1], [1, 1])
DELAYED = tds.system(-1, 1, Bu=1, Cy=1)
DELAYED_NORM = math.sqrt(math.cos(1) / (2 - 2 * math.sin(1)))


def echoes_norm(weights, delays):
    """Of sum(weights exp(-s delays)) / (s + 1), whose autocorrelation is known."""
    weights, delays = np.array(weights, float), np.array(delays, float)
    return math.sqrt(weights @ np.exp(-abs(delays[:, None] - delays)) @ weights / 2)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
def test_closed_form_to_each_tolerance(tolerance):
    assert tds.h2_norm(DELAYED, tolerance=tolerance) == pytest.approx(DELAYED_NORM, rel=tolerance)


def test_two_states():
    A = [[[-2, -1], [-1.5, -0.5]], [[0, 0.5], [1, 0]]]
    sys = tds.system(A, [0, 1], Bu=[1, -1], Cy=[2, 0.2])
    assert tds.h2_norm(sys) == pytest.approx(1.568596754431, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
@pytest.mark.parametrize("gain", [1e-200, 1e200])
def test_any_units(unit, gain):
    sys = tds.system(-1 / unit, unit, Bu=gain, Cy=1)
    assert tds.h2_norm(sys) / gain == pytest.approx(DELAYED_NORM * unit**0.5, rel=1e-6, abs=0)


@pytest.mark.parametrize("n", [1, 4, 30])
def test_delays_of_whole_inputs_change_nothing(n):
    rng = np.random.default_rng(n)
    A, B, C = (rng.normal(size=shape) for shape in ((n, n), (n, 2), (3, n)))
    A -= (np.linalg.eigvals(A).real.max() + 0.01) * np.eye(n)
    wanted = math.sqrt(np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T))
    assert tds.h2_norm(tds.system(A, Bu=B, hBu=7, Cy=C)) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    "delays", [[0, 1], [0, 1e-3], [0, 1e5], [1, 1.001], [0, 1, 2**0.5, math.e, 3.3, 3.31]]
)
def test_ripple_that_never_dies_out(delays):
    weights = (-1.0) ** np.arange(len(delays))
    sys = tds.system(-1, Bu=weights, hBu=delays, Cy=1)
    assert tds.h2_norm(sys) == pytest.approx(echoes_norm(weights, delays), rel=1e-6)


@pytest.mark.parametrize("ratio", [0.5, -0.9, 0.99])
def test_neutral_and_descriptor(ratio):
    wanted = echoes_norm(ratio ** np.arange(2000), np.arange(2000))
    neutral = tds.system([-1, ratio], [0, 1], H=-ratio, hH=1, Bu=1, Cy=1)
    for sys in (neutral, tds.to_ddae(neutral), LAG * tds.feedback(1, -ratio * tds.delay(1))):
        assert tds.h2_norm(sys) == pytest.approx(wanted, rel=1e-6)


def test_neutral_with_incommensurate_delays():
    i, j = np.indices((40, 40)).reshape(2, -1)
    weights = np.vectorize(math.comb, [float])(i + j, i) * 0.3**i * (-0.4) ** j
    sys = LAG * tds.feedback(1, 0.4 * tds.delay(2**0.5) - 0.3 * tds.delay(1))
    assert tds.h2_norm(sys) == pytest.approx(echoes_norm(weights, i + j * 2**0.5), rel=1e-6)


@pytest.mark.parametrize("frequency", [3.0, 777.0, 1e5])
def test_a_faint_narrow_resonance_far_out_is_not_missed(frequency):
    """Its own output holds an energy of 1/4, in a band of width 1e-6."""
    mode = tds.system([[-1e-6, frequency], [-frequency, -1e-6]], Bu=[1e-3, 0], Cy=[1, 0])
    both = tds.stack([[DELAYED], [mode]])
    assert tds.h2_norm(both) == pytest.approx(math.hypot(DELAYED_NORM, 0.5), rel=2e-6)


def test_stiff_and_nearly_unstable():
    stiff = tds.system([-1e6, 9e5], [0, 1], Bu=1, Cy=1)
    assert tds.h2_norm(stiff) == pytest.approx((4 * (1e12 - 81e10)) ** -0.25, rel=1e-6)
    edgy = tds.system(-1, 1.57, Bu=1, Cy=1)
    assert tds.h2_norm(edgy) == pytest.approx(lyapunov_norm(0, -1, 0, 1.57, 1, 1), rel=1e-6)


def test_distributed_delay():
    ramp = tds.distributed_delay(lambda h: h, 1, 3)
    assert tds.h2_norm(ramp) == pytest.approx(math.sqrt(26 / 3), rel=1e-6)


def test_a_high_zero_at_the_origin():
    sys = tds.series(*[tds.tf([1, 0], [1, 1])] * 9, LAG)
    wanted = math.gamma(9.5) * math.gamma(0.5) / math.gamma(10) / (2 * math.pi)
    assert tds.h2_norm(sys) == pytest.approx(math.sqrt(wanted), rel=1e-6)


def test_infinite_and_zero():
    assert tds.h2_norm(tds.system(-1, 1.6, Bu=1, Cy=1)) == math.inf
    assert tds.h2_norm(LAG + 1e-9 * tds.delay(1)) == math.inf
    assert tds.h2_norm(DELAYED - DELAYED) < 1e-14
    assert tds.h2_norm(tds.system(-1, 1, Bu=0, Cy=1)) == 0


def test_what_is_left_of_cancelling_terms_warns():
    with pytest.warns(tds.UnconfirmedWarning, match="terms that cancel"):
        tds.h2_norm(DELAYED - (1 + 1e-12) * DELAYED)


def test_a_spent_budget_warns(monkeypatch):
    monkeypatch.setattr(energy, "_WORK", 0.0)
    with pytest.warns(tds.UnconfirmedWarning, match="sharp ripples"):
        tds.h2_norm(tds.system([-1, 0.9999], [0, 1], H=-0.9999, hH=1, Bu=1, Cy=1))


def test_as_a_quantity_of_maps_and_of_tune():
    def build(k):
        return tds.system(-k, 1, Bu=1, Cy=1)

    def wanted(k):
        return np.sqrt(np.cos(k) / (2 * k * (1 - np.sin(k))))

    found = tds.stability_map(build, {"k": [0.5, 1, 2]}, quantity=tds.h2_norm, n_jobs=1)
    assert found.values == pytest.approx([wanted(0.5), wanted(1), math.inf], rel=1e-6)
    best = tds.tune(build, {"k": 0.2}, minimize=tds.h2_norm, starts=1)
    assert best.parameters["k"] == pytest.approx(0.7390851, abs=2e-3)  # k = cos(k)
    assert best.objective == pytest.approx(wanted(0.7390851), rel=2e-6)


@pytest.mark.parametrize("seed", range(20))
def test_random_systems(seed):
    assert judge(h2_norms, seed) == ("right", "")


def test_norms_of_a_loop_in_companion_form_and_tiny_units():
    def sensitivity(unit):
        plant = Loop(np.array([0.19, 0.25, 249]), np.array([1, 2.3, 1293, -734, 0]), 0.25)
        return tds.feedback(
            1, plant.system(unit) * tds.pid(2, 1.3 / unit, 8.7 * unit, filter=unit / 10)
        )

    plain, tiny = sensitivity(1.0), sensitivity(1e-10)
    assert tds.hinf_norm(tiny).value == pytest.approx(tds.hinf_norm(plain).value, rel=1e-6)
    assert tds.h2_norm(1 - tiny) == pytest.approx(1e5 * tds.h2_norm(1 - plain), rel=2e-6)
