import math

import numpy as np
import pytest
from scipy import sparse

import tdsfast as tds
from tdsfast.study import tangents
from tests import reference


def scalar(k, h):
    return tds.system(-k, h)


def resonance(z, w):
    return tds.tf([w * w], [1, 2 * z * w, w * w], delay=1)


def test_the_abscissa_is_searched_for_once(monkeypatch):
    search, calls = tangents.find_rightmost, []
    monkeypatch.setattr(
        tangents, "find_rightmost", lambda *a, **k: calls.append(a) or search(*a, **k)
    )
    slopes = tds.gradient(scalar, {"k": 1, "h": 1})
    assert slopes == pytest.approx({"k": 0.6973702057, "h": 1.0155017109}, abs=1e-9)
    assert len(calls) == 1


@pytest.mark.parametrize("k", [2, 2e9])
@pytest.mark.parametrize("h", [0, 1e-14])
def test_a_delay_at_or_near_zero_has_its_slope_in_any_units(k, h):
    assert tds.gradient(scalar, {"k": k, "h": h * 2 / k})["h"] == pytest.approx(-k * k, rel=1e-5)


def test_a_norm_and_its_frequency():
    z, point = 0.2, {"z": 0.2, "w": 3}
    slopes = tds.gradient(resonance, point, quantity=lambda G: tds.hinf_norm(2 * G))
    wanted = (2 * z * z - 1) / (z * z * (1 - z * z) ** 1.5)
    assert slopes == pytest.approx({"z": wanted, "w": 0}, abs=1e-6)
    slopes = tds.gradient(resonance, point, quantity=lambda G: tds.hinf_norm(G).frequency)
    assert slopes["w"] == pytest.approx(math.sqrt(1 - 2 * z * z), rel=1e-3)
    slopes = tds.gradient(resonance, point, quantity=tds.h2_norm)
    assert slopes["w"] == pytest.approx(1 / (4 * math.sqrt(3 * z)), rel=1e-6)


def test_a_chain_and_a_sparse_system():
    slopes = tds.gradient(lambda c: tds.system(-3, H=[c, 0.5], hH=[1, 2]), {"c": 0.6})
    assert slopes["c"] == pytest.approx(1 / math.sqrt(0.36 + 2), rel=1e-6)
    rod = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(200, 200))
    slopes = tds.gradient(lambda d: tds.sparse_system([d * rod], [0]), {"d": 3})
    assert slopes["d"] == pytest.approx(2 * np.cos(np.pi / 201) - 2, rel=1e-5)


def test_a_double_root_gets_a_warning_and_a_root_on_the_axis_none():
    with pytest.warns(tds.UnconfirmedWarning, match="multiple root"):
        tds.gradient(scalar, {"k": 1 / math.e, "h": 1})
    slope = tds.gradient(scalar, {"k": 1, "h": math.pi / 2})["h"]
    assert slope == pytest.approx(1 / (1 + math.pi**2 / 4), rel=1e-8)


def test_what_has_no_gradient_is_refused():
    with pytest.raises(ValueError, match=r"quantity is inf.*at z=-0\.1"):
        tds.gradient(resonance, {"z": -0.1, "w": 1}, quantity=tds.hinf_norm)
    with pytest.raises(TypeError, match="'gain'"):
        tds.gradient(scalar, {"k": 1, "h": 1, "gain": 2})


@pytest.mark.parametrize("offset", [1e4, 1e6, 1e8])
def test_a_parameter_with_a_large_offset(offset):
    slopes = tds.gradient(lambda t: scalar(1, 1 + (t - offset)), {"t": offset})
    assert slopes["t"] == pytest.approx(1.0155017109, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e9, 1e12])
def test_a_parameter_at_zero_in_any_unit(unit):
    def lag(d):
        return tds.tf([1], [1, 2 + d / unit])

    slopes = tds.gradient(lag, {"d": 0}, quantity=tds.hinf_norm)
    assert slopes["d"] * unit == pytest.approx(-0.25, rel=1e-5)


def test_a_longer_step_does_not_reach_another_root():
    slopes = tds.gradient(lambda c: tds.system(np.diag([-1, -3 + 5e8 * c])), {"c": 2e-9})
    assert slopes["c"] == 0


@pytest.mark.parametrize("nilpotent", [[[1, 1], [-1, -1]], [[0, 1, 0], [-1, 0, 1], [0, 1, 0]]])
@pytest.mark.parametrize("pole", [-0.5, -0.5 + 1j])
def test_a_defective_root_that_stays_one_has_a_slope(nilpotent, pole):
    unit = np.eye(len(nilpotent))

    def build(k):
        return tds.system([pole * unit + nilpotent, k * unit], [0, 1])

    delayed = np.exp(-reference.lambert_roots(pole, 0.3, 1.0)[0])
    slope = (delayed / (1 + 0.3 * delayed)).real
    assert tds.gradient(build, {"k": 0.3})["k"] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("scale", [1e8, 1e10])
def test_a_parameter_far_below_its_own_large_scale(scale):
    slopes = tds.gradient(lambda k: tds.system(-1 - k / scale, 1), {"k": 1e-12 * scale})
    assert slopes["k"] * scale == pytest.approx(0.6973702057, rel=1e-6)


def test_an_odd_function_of_a_parameter_at_zero_with_a_small_scale():
    def quantity(sys):
        return 1 + np.sin(3e4 * (sys.A[0].item() + 1))

    slopes = tds.gradient(lambda k: tds.system(k - 1), {"k": 0}, quantity=quantity)
    assert slopes["k"] == pytest.approx(3e4, rel=1e-5)
