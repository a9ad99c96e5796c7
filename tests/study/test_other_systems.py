"""Studies of complex, deflated and periodic systems, against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import tdsfast as tds

OWN, TURN = -0.1 - 1j, np.exp(0.3j)
PATH = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])  # its eigenvalues are 0, 1 and 3


def oscillator(k, h=1.0):
    return tds.system([OWN, -k * TURN], [0, h])


def exact_roots(k, h=1.0):
    return OWN + lambertw(-k * TURN * h * np.exp(-OWN * h), np.arange(-4, 5)) / h


def consensus(k, h=0.3):
    return tds.deflate(tds.system(-k * PATH, h))


def test_the_boundary_of_a_complex_system_has_a_root_on_the_axis():
    found = tds.stability_boundary(oscillator, {"k": [-2, 2], "h": [0.1, 5]}, n_jobs=1)
    assert len(found.curves) == 2
    for point, w in zip(np.vstack(found.curves), np.hstack(found.frequencies), strict=True):
        assert max(exact_roots(*point), key=np.real) == pytest.approx(1j * w, abs=1e-8)


def test_the_locus_of_a_complex_system_has_no_mirror_images():
    gains = [0.1, 1, 2]
    for k, row in zip(gains, tds.root_locus(oscillator, {"k": gains}, -1.5).branches, strict=True):
        wanted = (roots := exact_roots(k))[roots.real > -1.5]
        np.testing.assert_allclose(np.sort_complex(row[~np.isnan(row)]), np.sort_complex(wanted))


def test_a_deflated_system_is_studied_by_its_values():
    axes = {"k": [0.1, 3], "h": [0.1, 1]}
    (curve,) = tds.stability_boundary(consensus, axes, n_jobs=1).curves
    np.testing.assert_allclose(curve.prod(axis=1), math.pi / 6, rtol=1e-8)
    assert tds.worst_case(consensus, {"k": (0.5, 2)}).value == pytest.approx(
        lambertw(-1.8).real / 0.3
    )
    w = lambertw(-3 * 1.4 * 0.3)
    assert tds.gradient(consensus, {"k": 1.4})["k"] == pytest.approx((w / (1 + w)).real / 0.42)


def test_a_locus_refuses_a_periodic_system_by_name():
    def build(k):
        return tds.feedback(tds.tf([1], [1, 0]) * tds.sampled(k, 1))

    with pytest.raises(TypeError, match=r"build gives is a PeriodicSystem.*at k=0.2"):
        tds.root_locus(build, {"k": [0.2, 0.5]}, -2)


def test_a_weakly_coupled_ring_whose_roots_lie_close_together():
    """Its determinant, multiplied out, blurs them by more than their distance from the axis."""
    own, shift = 0.01 + 2j, np.roll(np.eye(8), 1, axis=1)

    def ring(k):
        return tds.system([(own - k) * np.eye(8), 0.35 * k * (shift + shift.T)], [0, 1])

    def abscissa(k):
        gains = 0.7 * k * np.cos(2 * np.pi * np.arange(8) / 8)
        return (own - k + lambertw(gains * np.exp(k - own))).real.max()

    found = tds.stable_intervals(ring, {"k": [0, 1]})
    assert found == pytest.approx(np.array([[brentq(abscissa, 0, 1), 1]]), abs=1e-9)
