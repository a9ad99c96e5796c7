"""No reduction changes a transfer function."""

import control
import numpy as np
import pytest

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
