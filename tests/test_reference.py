"""The reference itself is checked against the manual's figures and closed forms."""

import numpy as np
import pytest

import tdsfast as tds
from tests import reference
from tests.cases import figures, model


def plain(*quantities):
    """The figures that describe a case's own system, with its loop closed exactly."""
    variants = ("tau", "parameters", "feedback_delay")
    return [p for p in figures(*quantities) if not any(key in p.values[1] for key in variants)]


@pytest.mark.parametrize(("name", "item"), plain("roots"))
def test_roots(name, item):
    found = reference.roots(model(name), item["region"])
    assert len(found) == item["value"]["count"]
    for pair in item["value"]["rightmost"]:
        assert abs(found - complex(*pair)).min() < 1e-6 * max(1, abs(complex(*pair)))


@pytest.mark.parametrize(
    ("name", "item"),
    plain(
        "spectral_abscissa", "strong_spectral_abscissa", "difference_abscissa", "asymptotic_norm"
    ),
)
def test_figures_of_one_system(name, item):
    value = getattr(reference, item["quantity"])(model(name))
    assert value == pytest.approx(float(item["value"]), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(("name", "item"), plain("gamma"))
def test_gamma(name, item):
    assert reference.gamma(model(name), item["r"]) == pytest.approx(item["value"], rel=1e-8)


@pytest.mark.parametrize(("name", "item"), plain("strong_hinf_norm"))
def test_hinf_norm(name, item):
    assert reference.hinf_norm(model(name)) == pytest.approx(float(item["value"]), rel=1e-7)


@pytest.mark.parametrize(("name", "item"), plain("transfer"))
def test_transfer(name, item):
    values = reference.transfer(model(name), np.array(item["s"]) @ [1, 1j])
    np.testing.assert_allclose(values[:, 0, 0], np.array(item["value"]) @ [1, 1j], rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e3])
def test_lambert_roots_in_any_time_unit(unit):
    sys = tds.system([0.3 / unit, -2 / unit], [0, 1.5 * unit])
    exact = reference.lambert_roots(0.3 / unit, -2 / unit, 1.5 * unit)
    assert abs(reference.characteristic_matrix(sys, exact) / exact[:, None, None]).max() < 1e-12
    found, exact = reference.roots(sys, -2 / unit), exact[exact.real >= -2 / unit]
    assert len(found) == len(exact) > 10
    assert abs(found[:, None] - exact).min(axis=0).max() * unit < 1e-12


@pytest.mark.parametrize("gap", [0.0, 1e-12, -1e-12, 1e-8, -1e-8])
def test_a_nearly_double_root(gap):
    sys = tds.system(-np.exp(-1) * (1 - gap), 1)
    split = np.sqrt(complex(2 * gap))
    assert len(reference.roots(sys, -1.5)) == 2
    assert reference.spectral_abscissa(sys) == pytest.approx(-1 + split.real, abs=1e-7)


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 3e-4])
def test_a_cluster_of_three_roots(gap):
    """(s - a)(s - b)(s - c) times a delayed factor whose roots lie further left."""
    cubic = np.poly([-0.5 + gap, -0.5, -0.5 - gap])
    sys = tds.from_quasipolynomial([np.polymul(cubic, [1, 3]), np.r_[0, 0.5 * cubic]], [0, 1])
    np.testing.assert_allclose(reference.roots(sys, -1), [-0.5 + gap, -0.5, -0.5 - gap], atol=1e-8)
