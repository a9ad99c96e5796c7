"""One controller for a list of plants."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw

import tdsfast as tds
from tests import reference


def scalar(a, b, h, **more):
    return tds.system(a, Bu=b, hBu=h, Cy=1, **more)


@pytest.mark.parametrize("order", [1, -1])
def test_the_optimum_is_where_two_abscissae_meet(order):
    cases = [(0.2, 1, 1), (0.1, 2.5, 0.8), (-2, 1, 0.1)][::order]

    def abscissae(k):
        return [a + lambertw(b * k * h * np.exp(-a * h)).real / h for a, b, h in cases]

    best = minimize_scalar(lambda k: max(abscissae(k)), (-0.6, -0.4, -0.2), tol=1e-12)
    design = tds.stabilize([scalar(*case) for case in cases])
    assert design.stable and design.objective == pytest.approx(best.fun, rel=1e-4)
    own = abscissae(design.controller.D.item())
    assert list(map(tds.spectral_abscissa, design.closed_loops)) == pytest.approx(own)
    assert tds.spectral_abscissa(design.closed_loop) == pytest.approx(design.objective, rel=1e-9)
    assert "for 3 plants" in repr(design)


@pytest.mark.parametrize("alpha", [0, 0.3])
def test_the_norm_and_the_mixed_objective_are_those_of_the_worst_plant(alpha):
    cases = [(1, 1, 1), (-1, 2, 3)]  # a, b and the weight of u

    def worst(k):  # the peak of a first-order loop is at frequency 0
        return max(
            alpha * (a + b * k) - (1 - alpha) * np.hypot(1, r * k) / (a + b * k)
            for a, b, r in cases
        )

    plants = [scalar(a, b, 0, Bw=1, Cz=[[1], [0]], Dzu=[[0], [r]]) for a, b, r in cases]
    design = tds.minimize_hinf(plants, alpha=alpha, target=worst(-4))
    assert design.objective == pytest.approx(worst(design.controller.D.item()), rel=1e-6)
    assert design.objective <= worst(-4)
    if not alpha:
        kink = brentq(lambda k: np.hypot(1, k) / (1 + k) - np.hypot(1, 3 * k) / (2 * k - 1), -9, -2)
        assert tds.minimize_hinf(plants).objective == pytest.approx(worst(kink), rel=1e-5)


def test_a_dynamic_controller_is_the_same_for_any_n_jobs():
    plants = [scalar(0.3, 1, 1), tds.tf([1.2], [0.2, 0.96, -0.2], delay=0.7)]
    one, two = (tds.stabilize(plants, 1, starts=2, target=-0.3, n_jobs=k) for k in (1, 2))
    assert one.objective == two.objective <= -0.3
    checked = max(map(reference.spectral_abscissa, one.closed_loops))
    assert checked == pytest.approx(one.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "barrier"])
def test_the_feedthrough_of_one_plant_limits_the_gain_for_all(method):
    plants = [scalar(0.2, 1, 0.1), scalar(-3, 1, 0, Dyu=2)]
    design = tds.stabilize(plants, initial=-3, starts=1, method=method)
    gain = design.controller.D.item()
    assert design.stable and -0.5 < gain < -0.49 and design.gamma == pytest.approx(-2 * gain)


def test_plants_that_no_controller_serves_together():
    plants = [scalar(0.5, b, 0.1, Bw=1, Cz=1) for b in (1, -1)]
    with pytest.warns(tds.TdsWarning, match=r"not stabilising.* for plant\[[01]\]"):
        design = tds.stabilize(plants, starts=2)
    assert not design.stable and design.objective == pytest.approx(0.5, rel=1e-4)
    with pytest.raises(RuntimeError, match=r"See plant\[1\].*hidden mode"):
        tds.minimize_hinf([plants[0], scalar(0.5, 0, 0.1, Bw=1, Cz=1)], starts=1)


def test_a_list_of_one_is_that_plant_and_old_designs_have_their_loop():
    plant = scalar(0.5, 1, 1)
    design = tds.stabilize([plant], starts=2)
    assert design.objective == tds.stabilize(plant, starts=2).objective
    del vars(design)["closed_loops"]
    old = pickle.loads(pickle.dumps(design))
    assert old.closed_loops == (old.closed_loop,)


def test_a_bad_list_is_refused_by_the_place_in_it():
    good = scalar(-1, 1, 1, Bw=1, Cz=1)
    with pytest.raises(ValueError, match="plant is an empty list"):
        tds.stabilize([])
    with pytest.raises(TypeError, match=r"plant\[1\] must be a System"):
        tds.stabilize([good, None])
    with pytest.raises(ValueError, match=r"plant\[1\] has 2 input"):
        tds.stabilize([good, tds.system(-1, Bu=[[1, 1]], Cy=1)])
    with pytest.raises(ValueError, match=r"plant\[1\] has no input w"):
        tds.minimize_hinf([good, scalar(-1, 1, 1)])
