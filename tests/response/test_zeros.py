"""Transmission zeros, against closed forms and SciPy's pencil solver."""

import math
import warnings

import control
import numpy as np
import pytest
import scipy.linalg
from scipy import signal
from scipy.special import lambertw

import tdsfast as tds
from tests.campaign.zeros import in_any_basis
from tests.cases import model
from tests.stability.roots.test_hard_systems import assert_same_roots


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e3])
@pytest.mark.parametrize("gain", [1e-13, 1e12])
def test_advanced_chain_in_any_units(unit, gain):
    plain, scale = model("transmission_zeros_advanced"), np.array([1e-6, 1, 1e6])
    sys = tds.system(
        plain.A * scale / scale[:, None] / unit, plain.hA * unit,
        Bu=plain.Bu[0] / scale[:, None] * gain, hBu=0.7 * unit, Cy=plain.Cy[0] * scale,
    )  # fmt: skip
    found = tds.zeros(sys, np.array([-4, 4, -50, 50]) / unit) * unit
    assert_same_roots(found, -lambertw(1, np.arange(-8, 9)))


@pytest.mark.parametrize("n", [3, 12, 30])
@pytest.mark.parametrize("feedthrough", [0.0, 0.3])
@pytest.mark.parametrize("region", [-1e3, (-1e3, 1e3, -1e3, 1e3)])
def test_delay_free_systems(n, feedthrough, region):
    M = np.random.default_rng(n).normal(size=(n + 1, n + 1))
    M[n, n] = feedthrough
    known = scipy.linalg.eigvals(M, np.diag([1.0] * n + [0]))
    sys = tds.system(M[:n, :n], Bu=M[:n, n], Cy=M[n, :n], Dyu=feedthrough)
    assert_same_roots(tds.zeros(sys, region), known[abs(known) < 1e3], 1e-8)


def test_half_plane_of_a_retarded_numerator():
    sys = tds.from_transfer_function([[1, 0], [0, 1]], [[1, 3, 3, 1], [0, 0, 0, 0.1]], [0, 1])
    assert_same_roots(tds.zeros(sys, -2.1), lambertw(-1, [0, -1, 1, -2]))


def test_half_plane_of_an_advanced_chain_warns():
    with pytest.warns(tds.InfiniteRootsWarning, match="zeros"):
        found = tds.zeros(model("transmission_zeros_advanced"), 0)
    assert abs(found + lambertw(1, 1)).min() < 1e-9


def test_neutral_system_with_delayed_feedthrough():
    sys, region = model("transfer_function_neutral"), (-2, 2, -15, 15)
    P, Q = (
        np.array([[0, 1, -1], [0, 6, -2], [0, 1, 0]]),
        np.array([[-2, 3, -2], [0, 0, 0], [5, -3, -2]]),
    )
    rows = np.array([np.convolve(Q[:, i], [1, -2, 3]) for i in range(3)]).T
    rows[:3] += P
    assert_same_roots(
        tds.zeros(sys, region), tds.roots(tds.from_quasipolynomial(rows, range(5)), region)
    )


def test_modes_that_the_channel_does_not_see_are_no_zeros():
    sys = tds.system(
        [np.diag([-1.0, -2, 0]), np.diag([0, 0, -1.0])], [0, 1], Bu=[1, 1, 0], Cy=[1, 1, 1]
    )
    assert_same_roots(tds.zeros(sys, (-5, 5, -20, 20)), [-1.5])


@pytest.mark.parametrize("order", [2, 7, 12, 30])
def test_multiple_zero_of_a_high_pass_filter(order):
    sys = tds.from_transfer_function(*signal.butter(order, 1, "high", analog=True), 0)
    assert tds.zeros(sys, (-2, 2, -2, 2)).tolist() == [0] * order


@pytest.mark.parametrize("dead_time", [1, 30, 1000])
def test_feedback_through_a_long_delay_keeps_the_zeros(dead_time):
    s = control.tf("s")
    L = tds.from_control(0.01 * (s + 2) / (s * (s + 1)), input_delay=dead_time)
    assert_same_roots(tds.zeros(tds.feedback(L), (-3, 1, -1, 1)), [-2])
    assert_same_roots(tds.zeros(tds.feedback(1, L), (-3, 1, -1, 1)), [0, -1])


@pytest.mark.parametrize("weight", [1e-9, 1e-14, 1e-20])
def test_a_weak_mode_has_a_zero_beside_its_pole(weight):
    sys = tds.system(np.diag([-1.0, -2]), Bu=[1, weight], Cy=[1, 1])
    assert_same_roots(tds.zeros(sys, -5), [-(2 + weight) / (1 + weight)])


@pytest.mark.parametrize("dead_time", [0, 100])
def test_a_delay_common_to_the_input_changes_no_zero(dead_time):
    A, ones = np.diag(-np.arange(1.0, 11)) + 0.05, np.ones((10, 1))
    known = scipy.linalg.eigvals(np.block([[A, ones], [ones.T, 0]]), np.diag([1.0] * 10 + [0]))
    sys = tds.system(A, Bu=ones, hBu=dead_time, Cy=ones.T)
    assert_same_roots(tds.zeros(sys, (-15, 15, -15, 15)), sorted(known, key=abs)[:9])
    assert not len(tds.zeros(sys, 0))


def test_removable_points_are_no_zeros():
    hold = (1 - tds.delay(1)) * tds.system(0, Bu=1, Cy=1)
    assert_same_roots(tds.zeros(hold, (-1, 1, -7, 7)), [2j * math.pi, -2j * math.pi])
    predictor = (1 - math.exp(0.7) * tds.delay(1)) * tds.system(0.7, Bu=1, Cy=1)
    assert not len(tds.zeros(predictor, (-1, 1, -3, 3)))
    L = tds.delay(0.1) * tds.from_control(control.tf([1, 3], [1, 1, 0]))
    assert_same_roots(tds.zeros(tds.feedback(1, L) * L, (-4, 1, -3, 3)), [-3])


@pytest.mark.parametrize("seed", range(3))
def test_half_plane_of_a_large_system_with_delays_on_both_sides(seed):
    rng, n = np.random.default_rng(seed), 20
    A = rng.normal(size=(2, n, n)) / n**0.5 * [[[1]], [[0.3]]] - [2 * np.eye(n), np.zeros((n, n))]
    b, other = rng.normal(size=(2, n))
    B, C = np.array([b, 0.02 * other])[:, :, None], np.array([b + other, 0.01 * b])[:, None]
    sys = tds.system(A, [0, 1], Bu=B, hBu=[0, 0.5], Cy=C, hCy=[0, 0.7])
    found = tds.zeros(sys, -1.1)
    assert len(found) and abs(tds.transfer(sys, found)).max() < 1e-9
    assert_same_roots(found, tds.zeros(sys, (-1.1, 30, -60, 60)))


def test_delayed_feedthrough_alone():
    found = tds.zeros(1 + 0.5 * tds.delay(1), (-1, 1, -4, 4))
    assert_same_roots(found, math.log(0.5) + np.array([1j, -1j]) * math.pi)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        (tds.system(-1), "add Bu"),
        (tds.system(-np.eye(2), Bu=np.eye(2), Cy=[1, 0]), "one input and one output"),
        (tds.system(-np.eye(2), Bu=[1, 0], Cy=[0, 1]), "transfer function 0"),
        (tds.system(-np.eye(2), Bu=[1, 1], Cy=[1, -1]), "transfer function 0"),
    ],
)
def test_refusals(sys, message):
    with pytest.raises(ValueError, match=message):
        tds.zeros(sys, (-1, 1, -1, 1))


@pytest.mark.parametrize(("zero", "order"), [(1.01, 6), (1.03, 8), (1.001, 4)])
def test_feedback_that_draws_a_pole_onto_a_zero_does_not_cancel_it(zero, order):
    s = control.tf("s")
    whole = tds.from_control((s + zero) / (s + 1) ** order)
    chain = tds.series(tds.from_control((s + zero) / (s + 1)), *[1 / (s + 1)] * (order - 1))
    for plant in (whole, chain):
        assert_same_roots(tds.zeros(tds.feedback(plant * tds.delay(1)), (-6, 6, -6, 6)), [-zero])


def test_one_pole_cancels_one_copy_of_a_double_zero_that_rounding_has_split():
    above = [0.9999999999999929, 0.19999999999998863, 0.009999999999999787]
    below = [1.0, 9.100000000000005, 20.900000000000013, 2.000000000000001]
    assert_same_roots(tds.zeros(tds.from_control(control.tf(above, below)), -6), [-0.1])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("zeros", [[-0.5], [], [-0.7] * 3, [0, 0]])
def test_a_high_relative_degree_in_any_basis(seed, zeros):
    A, B, C, _ = signal.tf2ss(np.poly(zeros), np.poly(-np.arange(1.0, 9)))
    plant = tds.system(A, Bu=B, hBu=0.4, Cy=C)
    for sys in (plant, tds.feedback(plant)):
        found = tds.zeros(in_any_basis(np.random.default_rng(seed), sys), -1)
        assert found == pytest.approx(zeros, abs=1e-6)


def test_a_large_plant_without_inner_delays_has_the_zeros_of_its_fractions():
    """Positive residues put one zero between each two poles, which feedback does not move."""
    from scipy.optimize import brentq

    rng, poles = np.random.default_rng(0), -np.geomspace(0.1, 10, 40)
    b, T = rng.uniform(0.1, 0.2, 40), np.linalg.qr(rng.normal(size=(40, 40)))[0]
    loop = tds.feedback(tds.system(T * poles @ T.T, Bu=T @ b, hBu=1, Cy=T @ b))
    known = [
        brentq(lambda s: b**2 @ (1 / (s - poles)), left + 1e-9, right - 1e-9, xtol=1e-14)
        for left, right in zip(poles[1:20], poles, strict=False)
    ]
    assert tds.zeros(loop, (poles[19] + 1e-3, 1, -1, 1)) == pytest.approx(known, rel=1e-9)


def skewed_companion(zero, poles, seed):
    A, B, C, _ = signal.tf2ss([1, -zero], np.poly(poles))
    U, V = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, len(A), len(A))))[0]
    inverse = np.linalg.inv(T := U * np.geomspace(1, 30, len(A)) @ V)
    return tds.system(T @ A @ inverse, Bu=T @ B, Cy=C @ inverse)


@pytest.mark.parametrize("seed", range(6))
def test_a_zero_beside_a_sensitive_pole_is_kept(seed):
    found = tds.zeros(skewed_companion(-7.94, -np.arange(1.0, 9), seed), (-12, 12, -12, 12))
    assert found == pytest.approx([-7.94], rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_hidden_mode_in_a_skew_basis_is_no_zero(seed):
    assert not len(tds.zeros(skewed_companion(-4, [-2, -2, -3, -4, -5], seed), (-9, 9, -9, 9)))


def test_a_pole_too_sensitive_to_tell_from_a_zero_gives_a_warning():
    with pytest.warns(tds.UnconfirmedWarning, match="whether it cancels"):
        tds.zeros(skewed_companion(-6.001, -np.arange(1.0, 10), 0), (-12, 12, -12, 12))


def closed_as_typed(loop):
    names = ["E", "Bu", "hBu", "Cy", "hCy", "Dyu", "hDyu"]
    return tds.system(loop.A, loop.hA, **{name: getattr(loop, name) for name in names})


@pytest.mark.parametrize("dead_time", [1, 2, 5, 20])
def test_a_pid_loop_has_the_zeros_of_its_blocks(dead_time):
    G, C = tds.tf(10, [1, 10], delay=dead_time), tds.pid(0.3, 0.21, 0.03)
    region, known = (-13, 5, -8, 8), np.roots([0.03, 0.3, 0.21])
    for L in (G * C, C * G):
        for loop in (tds.feedback(L), L / (1 + L), closed_as_typed(tds.feedback(L))):
            assert_same_roots(tds.zeros(loop, region), known)
        assert_same_roots(tds.zeros(tds.feedback(1, L), region), [0, -10])


@pytest.mark.parametrize("dead_time", [2, 5, 20])
def test_a_loop_with_echoes_on_both_sides_keeps_the_zero_of_its_plant(dead_time):
    G = tds.tf([1, 8], np.poly([-1, -2, -3]))
    L = (1 + 2 * tds.delay(dead_time)) * G * (1 + 3 * tds.delay(0.7 * dead_time))
    assert_same_roots(tds.zeros(tds.feedback(L), (-13, 5, -0.1, 0.1)), [-8])


def test_distinct_zeros_are_not_merged_on_a_circle_far_larger_than_they():
    """The entries of this chain leave its zeros by 0 no digit."""
    G, pair = tds.tf(2.5, 1), [1, 2, 2]
    for factor in [pair, [1, 0.2], [1, 100], [1, 100]] + [[1, 7]] * 6:
        G = G * tds.tf(1, factor)
    for factor in [pair] * 3 + [[1, 0.2], [1, 100]] + [[1, 0]] * 3:
        G = G * tds.tf(factor, 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = tds.zeros(G, (-3, 3, -3, 3))
    assert found[found.imag > 0.5] == pytest.approx([-1 + 1j] * 2, abs=1e-4)
    assert caught or found[found.imag == 0] == pytest.approx([0] * 3, abs=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_full_left_side_with_states_of_unlike_units(seed, transposed):
    A, B, C, _ = signal.tf2ss(np.poly([-0.5, -1, -5]), np.poly([-0.2, -2, -3, -10, -1, -5]))
    U, V = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, 6, 6)))[0]
    E, T = U * np.geomspace(1, 10, 6), np.geomspace(0.03, 30, 6)[:, None] * V
    A, B, C = E @ T @ A @ np.linalg.inv(T), E @ T @ B, C @ np.linalg.inv(T)
    E, A, B, C = (E.T, A.T, C.T, B.T) if transposed else (E, A, B, C)
    found = tds.zeros(tds.system(A, E=E, Bu=B, hBu=0.5, Cy=C), (-13, 5, -8, 8))
    assert found == pytest.approx([-0.5], rel=1e-5)


def test_each_channel_of_a_loop_that_passes_no_state():
    lag = tds.system(-1.0, Bu=1, Bw=1, Cy=1, Cz=1, Dyu=0.5, Dzu=0.25, Dyw=0.2, Dzw=2)
    loop = tds.closed_loop(tds.replace(lag, hBu=1, hDyu=1, hDzu=1), 0.5)
    found = tds.zeros(loop, region := (-4, 4, -9, 9))
    names = ["E", "Bw", "hBw", "Cz", "hCz", "Dzw", "hDzw"]
    typed = tds.system(loop.A, loop.hA, **{name: getattr(loop, name) for name in names})
    assert len(found) and abs(tds.transfer(loop, found)).max() < 1e-9
    assert_same_roots(found, tds.zeros(typed, region))
