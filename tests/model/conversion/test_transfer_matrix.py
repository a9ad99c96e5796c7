"""No reduction changes a transfer function."""

import control
import numpy as np
import pytest
from scipy.signal import ss2tf

import tdsfast as tds
from tests import reference

POINTS = np.array([0, 0.01j, 0.594j, 3j])
PLANTS = [
    (
        [[1.6, 0.5, 9.4], [0, -0.62, 0.9], [4.3, 1.1, -0.58]],
        [
            [(7.9, 7.9), (69, 69), (69, 7.9)],
            [(7.9, 7.9), (7.9, 1.8), (69, 7.9)],
            [(69, 1.8), (69, 7.9), (7.9, 1.8)],
        ],
        [[0.5, 1.5, 2], [2.5, 0, 2], [1.5, 1.5, 1]],
    ),
    (
        [[2.2, 0, -3.2], [0.7, 0, 1.1], [6.5, 0.66, 0.27]],
        [
            [(5, 1.2), (5, 1.2), (5, 1.2)],
            [(5, 1.2), (5, 1.2), (1.1, 1.1)],
            [(1.2, 1.2), (5, 1.2), (1.1, 1.1)],
        ],
        [[1, 0.5, 1], [1.5, 2, 1], [2.5, 1.5, 2.5]],
    ),
]


@pytest.mark.parametrize("plant", PLANTS)
def test_shared_lags_keep_every_entry(plant):
    gains, lags, delays = map(np.array, plant)
    den = np.dstack([lags.prod(axis=2), lags.sum(axis=2), np.ones((3, 3))]).round(10)
    z = POINTS[:, None, None]
    wanted = gains * np.exp(-z * delays) / (lags[..., 0] * z + 1) / (lags[..., 1] * z + 1)
    foreign = control.tf(gains[..., None].tolist(), den.tolist())
    G = tds.tf(gains[..., None], den, delay=delays)
    for sys in (G, tds.from_control(foreign, input_delay=delays), tds.minimal(G)):
        np.testing.assert_allclose(tds.transfer(sys, POINTS), wanted, rtol=1e-8, atol=1e-12)


def test_a_rounded_double_integrator_has_two_states():
    den = [[[1, 0, 1.4e-17]] * 2, [[1, -1.1e-16, 0]] * 2]
    G = tds.tf([[[1, 0.3], [0.9]], [[-0.1], [1, -0.3]]], den)
    assert len(G.E) == 2 and tds.is_stable(tds.feedback(G, 2))
    np.testing.assert_allclose(
        tds.transfer(G, [1j])[0], -np.array([[0.3 + 1j, 0.9], [-0.1, 1j - 0.3]])
    )


def test_a_plant_merges_with_its_copy_in_the_sensitivity():
    G = tds.tf([0.33], [0.028, 1, 0, 0], delay=0.11)
    S = tds.feedback(1, G * tds.pid(0.12, 0.0031, 0.46, filter=0.015))
    load = tds.minimal(G * S)
    assert len(load.E) == 5 and tds.spectral_abscissa(load) == pytest.approx(-0.02834, abs=1e-5)
    for z in POINTS[1:]:
        wanted = reference.transfer(G, z) * reference.transfer(S, z)
        assert reference.transfer(load, z) == pytest.approx(wanted, rel=1e-8)


def from_state_space(A):
    """Polynomials with the rounding of SciPy, for the first two inputs and the last two outputs."""
    unit = np.eye(len(A))
    num, den = zip(
        *(ss2tf(A, unit[:, :2], unit[-2:], 0 * A[:2, :2], j) for j in (0, 1)), strict=True
    )
    return np.swapaxes(num, 0, 1), den[0]


def entry_by_entry(num, den):
    return tds.minimal(tds.stack([[tds.tf(each, den) for each in row] for row in num]))


@pytest.mark.filterwarnings("ignore:.*copies could not be merged")
@pytest.mark.parametrize("build", [tds.tf, entry_by_entry])
@pytest.mark.parametrize("poles", ["scattered", "slow", "rounding"])
def test_zeros_far_above_the_poles_stay(poles, build):
    for seed in range(8):
        rng, n = np.random.default_rng(seed), 2 + seed % 4
        T, unit = rng.normal(size=(n, n)), 10 ** rng.uniform(-3, 3)
        A = np.tril(T, -1) - np.diag(rng.uniform(1, 3, n)) * (1e-4 if poles == "slow" else 1e-16)
        A = T @ np.eye(n, k=-1) @ np.linalg.inv(T) if poles == "scattered" else A
        (num, den), z = from_state_space(unit * A), unit * (0.3 + 0.9j)
        wanted = np.polyval(num.T, z).T / np.polyval(den, z)
        assert abs(tds.transfer(build(num, den), [z])[0] - wanted).max() < 1e-8 * abs(wanted).max()


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_integrators_that_rounding_scatters_differently_merge(unit):
    T = np.random.default_rng(0).normal(size=(3, 3))
    A = unit * T @ np.eye(3, k=-1) @ np.linalg.inv(T)
    (num, den), other = from_state_space(A), np.poly(A.T * (1 + 1e-15))
    G = tds.tf(num, [[den, other], [other, den]])
    assert len(G.E) == 3 and (den != other).any()
    wanted = np.linalg.inv(1j * unit * np.eye(3) - A)[1:, :2]
    np.testing.assert_allclose(tds.transfer(G, [1j * unit])[0], wanted, rtol=1e-8)


def test_a_slow_resonance_beside_a_fast_lag_is_no_integrator():
    den = np.polymul([1, 0, 1], [1e-7, 1])
    G = tds.tf([[[1]], [[2]]], den)
    assert len(G.E) == 3 and tds.transfer(G, 0).ravel() == pytest.approx([1, 2])


@pytest.mark.filterwarnings("ignore:.*copies could not be merged")
@pytest.mark.parametrize("unit", [1e7, 7e7, 1e9])
def test_coefficients_stay_where_either_poles_or_zeros_could_be_rounding(unit):
    """Poles near 1e-8 and zeros near 1e8 are equally likely to be meant."""
    for seed in range(6):
        rng, n = np.random.default_rng(seed), 3 + seed % 3
        A = np.tril(rng.normal(size=(n, n)), -1) - np.diag(rng.uniform(1, 3, n)) * 1e-16
        (num, den), z = from_state_space(unit * A), unit * (0.3 + 0.9j)
        wanted = np.polyval(num.T, z).T / np.polyval(den, z)
        assert abs(tds.transfer(tds.tf(num, den), [z])[0] - wanted).max() < 1e-8 * abs(wanted).max()
