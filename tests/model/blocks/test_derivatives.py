"""Ideal derivatives in block diagrams, and models given by their zeros and poles."""

import functools

import control
import numpy as np
import pytest
from scipy import signal

import tdsfast as tds
from tests import reference

s = control.tf("s")
POINTS = np.array([0.3j, 0.2 + 1.7j, 11j])
PID, LAG = 0.8 + 0.15 / s + 0.9 * s, 2 / (5 * s + 1)
PLANT = tds.from_control(LAG, input_delay=3)


def response(model):
    if isinstance(model, tds.System):
        return tds.transfer(model, POINTS)
    return np.moveaxis(model(POINTS, squeeze=False), -1, 0)


def assert_response(sys, wanted):
    np.testing.assert_allclose(response(sys), wanted, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    "build",
    [
        lambda: PLANT * PID,
        lambda: PID * PLANT,
        lambda: tds.series(PID, tds.delay(3), LAG),
        lambda: tds.series(tds.delay(1), PID, tds.delay(2), LAG),
        lambda: tds.delay(1) * LAG * tds.delay(2) * PID,
        lambda: PLANT * signal.lti([0.9, 0.8, 0.15], [1, 0]),
    ],
)
def test_ideal_pid_gives_the_neutral_loop(build):
    loop = build()
    assert_response(loop, response(PID) * response(PLANT))
    by_hand = tds.from_quasipolynomial([[5, 1, 0], [1.8, 1.6, 0.3]], [0, 3])
    closed = tds.feedback(loop)
    assert tds.difference_abscissa(closed) == pytest.approx(np.log(0.36) / 3)
    np.testing.assert_allclose(tds.roots(closed, -0.3), tds.roots(by_hand, -0.3), rtol=1e-9)


def test_derivative_in_the_return_path():
    G, K = response(PLANT), response(PID)
    assert_response(tds.feedback(PLANT, PID), G / (1 + G * K))
    assert_response(tds.feedback(PLANT, PID, sign=1), G / (1 - G * K))


def test_second_derivative_and_several_improper_factors():
    plant = tds.from_control(1 / (s + 1) ** 3, output_delay=0.5)
    assert_response(plant * (s**2 + 2), response(plant) * response(s**2 + 2))
    assert_response(tds.series(s + 3, plant, PID), response(plant) * response((s + 3) * PID))
    assert len((plant * PID).E) == 4


@pytest.mark.parametrize(
    "plant",
    [
        tds.system([-1, 0.3], [0, 1], H=0.4, hH=0.7, Bu=1, hBu=0.2, Cy=2),
        tds.system([[-1, 1], [0, -2]], E=[[2, 1e-3], [1, 3e-3]], Bu=[1, 2], Cy=[1, 0]),
        tds.feedback(0.5 * tds.delay(1)) * PLANT,
        PLANT * tds.feedback(0.5 * tds.delay(1)),
    ],
)
def test_neutral_and_descriptor_plants(plant):
    for product in (plant * PID, PID * plant):
        assert_response(product, response(plant) * response(PID))


def test_matrices_keep_their_order():
    A, B, C = np.random.default_rng(0).normal(size=(3, 3, 3))
    plant = tds.system([A, B], [0, 1], Bu=B[:, :2], hBu=0.5, Cy=C[:2], hCy=0.2)
    K = control.tf([[[1, 2, 3], [1]], [[2, 1], [1, 1]]], [[[1, 0], [1, 4]], [[1], [1, 0]]])
    G = response(plant)
    assert_response(plant * K, G @ response(K))
    assert_response(K * plant, response(K) @ G)
    assert_response(plant * PID, G * response(PID))
    assert_response(tds.feedback(plant, K), np.linalg.solve(np.eye(2) + G @ response(K), G))


def test_closed_loop_keeps_channels_and_terms():
    def plant(h):
        return tds.system([-1, -0.5], [0, h], Bu=1, hBu=0.3, Bw=2, Cy=1, Cz=3)

    loop = tds.closed_loop(plant(1.0), -0.5 * PID)
    moved = tds.replace(loop, hA=[0, 2.0, *loop.hA[2:]])
    for sys, h in ((loop, 1.0), (moved, 2.0)):
        G = response(plant(h)) / 6
        lag = np.exp(-0.3 * POINTS)[:, None, None]
        assert_response(sys, 6 * G / (1 + 0.5 * G * lag * response(PID)))


@pytest.mark.parametrize(
    "build",
    [
        lambda: tds.series(PID, tds.delay(3)),
        lambda: tds.feedback(PLANT * s**2),
        lambda: tds.series(PID),
        lambda: tds.feedback(tds.delay(1), PID),
        lambda: tds.closed_loop(PLANT + 1, PID),
    ],
)
def test_improper_results_are_refused(build):
    with pytest.raises(ValueError, match="improper"):
        build()


@pytest.mark.parametrize(
    "factors",
    [
        signal.cheby1(8, 1, [990, 1010], "bandpass", analog=True, output="zpk"),
        signal.ellip(9, 0.1, 80, 1e3, analog=True, output="zpk"),
        signal.butter(4, [900, 1100], "bandstop", analog=True, output="zpk"),
        ([-1.0], [0.0, 0.0, -3.0], -2.0),
    ],
)
def test_zeros_and_poles_keep_their_digits(factors):
    sys = tds.from_control(signal.ZerosPolesGain(*factors))
    omega = np.array([985, 992.5, 1009, 1030])
    assert len(sys.E) == len(factors[1])
    wanted = signal.freqs_zpk(*factors, omega)[1]
    np.testing.assert_allclose(tds.transfer(sys, 1j * omega).ravel(), wanted, rtol=1e-8)


@pytest.mark.parametrize("side", ["input_delay", "output_delay"])
@pytest.mark.parametrize("second_lag", [0.0, 0.7])
def test_one_dead_time_stays_one_term_in_a_loop_with_a_pi_and_a_pid(side, second_lag):
    lags = [[np.polymul([lag, 1], [second_lag, 1]) for lag in row] for row in [[5, 7], [3, 4]]]
    G = control.tf([[[1.0], [0.3]], [[-0.4], [1.2]]], lags)
    K = control.tf([[[0.4, 1, 0.2], [0]], [[0], [1, 0.25]]], [[[1, 0], [1]], [[1], [1, 0]]])

    def loop(h):
        return tds.feedback(tds.from_control(G, **{side: h}) * K)

    assert loop(1.0).hA.tolist() == [0, 1]
    assert np.linalg.det(loop(1.0).E) == (1 if second_lag else 0)
    measured = tds.feedback(tds.from_control(G, **{side: 1.0}), K)
    for sys in (loop(1.0), measured, tds.closed_loop(tds.from_control(G), -K, delay=1.0)):
        margin = tds.delay_margin(sys, -1)
        assert abs(tds.spectral_abscissa(loop(margin))) < 1e-9


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("fast", [1e-4, 1e-6])
def test_derivatives_beside_a_fast_lag_keep_their_digits(order, fast):
    s, z = tds.tf([1, 0], [1]), np.array([0, 0.3j, 3j, 300j])
    slow, quick, lead = tds.tf([1], [0.7, 1]) ** order, tds.tf([1], [fast, 1]), 1.3 * s + 1
    whole = tds.tf([1], np.poly([-1 / 0.7] * order + [-1 / fast]) * 0.7**order * fast, delay=1)
    for plant in (slow * quick, quick * slow, quick * slow * quick, whole):
        wanted = reference.transfer(plant, z).ravel() * (1.3 * z + 1) ** order
        one_by_one = functools.reduce(lambda block, factor: factor * block, [lead] * order, plant)
        for product in (plant * lead**order, lead**order * plant, one_by_one):
            assert len(product.E) == len(plant.E)
            np.testing.assert_allclose(reference.transfer(product, z).ravel(), wanted, rtol=1e-9)
    filtered = slow * (lead**order / (fast * s + 1))
    wanted = ((1.3 * z + 1) / (0.7 * z + 1)) ** order / (fast * z + 1)
    np.testing.assert_allclose(reference.transfer(filtered, z).ravel(), wanted, rtol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_derivatives_of_a_plant_whose_feedthrough_is_rounding(seed):
    rng, s = np.random.default_rng(seed), tds.tf([1, 0], [1])
    Q = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    A = Q @ (np.eye(6, k=-1) - np.diag(np.geomspace(0.1, 3, 6))) @ Q.T
    B = Q[:, 0] + 1e-11 * rng.normal() * Q[:, 3] + 0.3 * Q[:, 1]
    plant, z = tds.system(A, Bu=B, Cy=Q[:, -1]), np.array([0, 0.3j, 2j])
    wanted = reference.transfer(plant, z).ravel() * (z + 1) ** 2
    np.testing.assert_allclose(
        reference.transfer(plant * (s + 1) ** 2, z).ravel(), wanted, rtol=1e-7
    )


@pytest.mark.parametrize("shared", [(-2, -3), (1, -2), (-1 + 1j, -1 - 1j), (-0.2, -0.2)])
def test_a_polynomial_keeps_the_factors_that_it_shares_with_a_plant(shared):
    product = tds.tf(np.poly(shared), [1]) * tds.tf([1], np.poly([*shared, -1]), delay=1)
    assert len(product.E) == 3 and not len(tds.zeros(product, (-5, 5, -5, 5)))
    np.testing.assert_allclose(tds.roots(tds.minimal(product), -10), [-1])
