import numpy as np
import pytest

import tdsfast as tds
from tdsfast.model.lowering import lower
from tdsfast.stability.roots.discretisation import choose_degree, discretised_roots
from tests import reference
from tests.cases import model


def near(sys, radius, centre=0j):
    """The eigenvalues within `radius` of `centre`, at the degree that is chosen for it."""
    H, L, h, order = lower(sys)[:4]
    found = discretised_roots(H, L, h, order, choose_degree(h[-1], radius), centre)
    assert np.isfinite(found).all()
    return found[abs(found - centre) < radius]


def assert_same(found, expected, tolerance):
    assert len(found) == len(expected) > 0
    distances = abs(found[:, None] - expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < tolerance


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e3])
@pytest.mark.parametrize(("centre", "radius"), [(0j, 2), (0j, 150), (-2 + 0j, 20), (-6 + 900j, 30)])
def test_lambert_roots(centre, radius, unit):
    exact = reference.lambert_roots(0.5, -2, 1, range(-200, 200))
    found = near(tds.system([0.5 / unit, -2 / unit], [0, unit]), radius / unit, centre / unit)
    assert_same(found * unit, exact[abs(exact - centre) < radius], 1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "retarded_four_states",
        "neutral_single_delay",
        "difference_two_delays_nominal",
        "ddae_closed_loop_by_hand",
    ],
)
@pytest.mark.parametrize("centre", [0j, -0.5 + 40j])
def test_each_class_at_any_state_scaling(name, centre):
    sys = model(name)
    exact = reference.roots(sys, (-9, 9, centre.imag - 8, centre.imag + 8))
    scale = np.geomspace(1e-6, 1e6, len(sys.E))
    ratios = scale / scale[:, None]
    scaled = tds.replace(sys, E=sys.E * ratios, A=sys.A * ratios, H=sys.H * ratios)
    assert_same(near(scaled, 8, centre), exact[abs(exact - centre) < 8], 1e-9)


def test_the_centre_may_be_a_root():
    found = near(tds.system([1, -1], [0, 0.5]), 1)
    assert_same(found, np.zeros(1), 1e-14)


def test_the_pole_of_the_inversion_may_be_a_root():
    """With h = 2 the first pole is at 0.3719, and b makes that a root."""
    b = (0.3719 + 3) * np.exp(2 * 0.3719)
    exact = reference.lambert_roots(-3, b, 2)
    assert_same(near(tds.system([-3, b], [0, 2]), 20), exact[abs(exact) < 20], 1e-9)


def test_a_tiny_delay_and_a_stiff_pole():
    assert_same(near(tds.system([-1, -2], [0, 1e-9]), 10), np.array([-3 - 6e-9]), 1e-13)
    stiff = tds.system([[[-1e12, 1e12], [0, 0]], [[0, 0], [-2, 0]]], [0, 1])
    exact = reference.lambert_roots(0, -2, 1)
    assert_same(near(stiff, 16), exact[abs(exact) < 16], 1e-8)


def test_without_delays_in_any_loop_the_eigenvalues_are_plain():
    assert_same(near(tds.system([[-1, 2], [-2, -1]]), 1e9), np.array([-1 + 2j, -1 - 2j]), 1e-14)
    assert_same(near(tds.system([[-1, 1], [1, -2]], E=np.diag([1, 0])), 1e9), np.r_[-0.5], 1e-14)
    assert len(near(tds.system(1, E=0), 1e9)) == 0
    assert len(near(tds.delay(1), 1)) == 0
    cascade = lower(tds.system([np.diag([-1, -2]), [[0, 1e12], [0, 0]]], [0, 1]))
    assert discretised_roots(*cascade[:4], 10).tolist() == [-1, -2]


def test_the_size_and_the_order_of_the_result():
    found = discretised_roots(*lower(model("retarded_four_states"))[:4], 9)
    assert len(found) == 40
    assert (np.diff(found.real) <= 0).all()
    np.testing.assert_array_equal(np.sort_complex(found), np.sort_complex(found.conj()))
