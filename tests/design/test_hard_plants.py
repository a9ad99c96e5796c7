"""Plants on which a search can stall, starts from the model, and what a finished design says."""

import math
import warnings

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.design.coordinates import with_inputs_on_axes
from tdsfast.design.realisation import well_scaled
from tdsfast.design.structure import Structure
from tests import reference
from tests.campaign.design import (
    ADVICE,
    Units,
    channels,
    integrators,
    pendulums,
    riccati_controller,
    swept_norm,
)
from tests.design.test_objectives import random_plant

SCALAR = tds.system(0.5, Bu=1, hBu=1, Cy=1)
advised = pytest.mark.filterwarnings(*(f"ignore:{start}" for start in ADVICE.split("|")))


def noisy_chain(n):
    return tds.system(**channels(integrators(n, 0.01), np.eye(n)), hBu=0.01)


def rounded(controller):
    digits = np.vectorize(lambda entry: float(f"{entry:.3e}"))
    return tds.controller(**{name: digits(getattr(controller, name)) for name in "ABCD"})


def test_six_integrators_beat_a_known_gain():
    sys = noisy_chain(6)
    known = swept_norm(tds.closed_loop(sys, -np.array([3.3, 13.3, 24.8, 27.4, 18.5, 6.9])))
    design = tds.minimize_hinf(sys, starts=1, target=1.38)
    assert design.objective == pytest.approx(swept_norm(design.closed_loop), rel=1e-4)
    assert design.objective <= 1.38 < known < 1.433


@pytest.mark.parametrize("pole", [0.0, -1e-3])
def test_a_start_at_the_stability_border_does_not_stall(pole):
    sys = noisy_chain(4)
    bound = swept_norm(tds.closed_loop(sys, riccati_controller(channels_of(4), 0)))
    design = tds.minimize_hinf(sys, initial=-np.poly([pole] * 4)[:0:-1], starts=1, target=bound)
    assert design.runs[0].stop == "target"
    assert swept_norm(design.closed_loop) <= bound * (1 + 1e-6)


def channels_of(n):
    return channels(integrators(n, 0), np.eye(n))


@advised
@pytest.mark.filterwarnings("ignore:The design is not confirmed. its gains nearly cancel")
def test_three_like_pendulums_beat_lqr():
    A, B, _, delay = pendulums([1, 1.05, 1.1], 0.01)
    design = tds.stabilize(tds.system(A, Bu=B, hBu=delay, Cy=np.eye(8)), starts=1)
    assert design.stable and design.objective < -0.229
    assert reference.spectral_abscissa(design.closed_loop) < -0.229


@advised
@pytest.mark.parametrize("time", [1e-10, 1e10])
def test_a_plant_without_a_time_scale_gets_one_from_w_and_z(time):
    matrices = channels_of(3)
    bound = swept_norm(tds.closed_loop(tds.system(**matrices), riccati_controller(matrices, 0)))
    units = Units(time, np.array([1e-10, 1, 1e10]), *(np.ones(size) for size in (1, 3, 1, 1)))
    design = tds.minimize_hinf(units.system(matrices, 0), starts=1, max_iterations=10)
    assert design.objective < bound


INTEGRAL = {
    "mask": {"A": 0, "B": np.zeros(6), "C": 1, "D": np.ones(6)},
    "basis": {"A": 0, "B": np.eye(6)[0], "C": 0, "D": np.zeros(6)},
}
PROPER = {"mask": {"A": np.ones((6, 6)), "B": np.ones((6, 3)), "C": np.ones(6), "D": np.zeros(3)}}


@advised
@pytest.mark.filterwarnings("ignore:The design is not confirmed. its gains nearly cancel")
@pytest.mark.parametrize(
    ("order", "every", "options"), [(2, 1, {}), (1, 1, INTEGRAL), (3, 2, {}), (6, 2, PROPER)]
)
def test_the_model_alone_stabilises_with_enough_measurements_or_order(order, every, options):
    A, B, _, delay = pendulums([1, 2], 0.01)
    sys = tds.system(A, Bu=B, hBu=delay, Cy=np.eye(6)[::every])
    design = tds.stabilize(sys, order, starts=1, max_iterations=0, **options)
    assert design.stable and reference.spectral_abscissa(design.closed_loop) < -0.5


def test_a_dynamic_controller_is_balanced_and_warns_exactly_if_four_digits_fail():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design = tds.stabilize(SCALAR, 1, n_jobs=1)
    assert design.objective < -1.49
    assert 0.25 < abs(design.controller.B / design.controller.C).item() < 4
    lost = reference.spectral_abscissa(tds.closed_loop(SCALAR, rounded(design.controller))) > 0
    assert lost == any("fragile" in str(warning.message) for warning in caught)


def test_a_controller_that_needs_more_digits_says_how_many():
    fine = tds.controller(A=-9842.53775, B=9222.63994, C=2343.34422, D=-2196.53782)
    assert reference.spectral_abscissa(tds.closed_loop(SCALAR, rounded(fine))) > 0
    with pytest.warns(tds.TdsWarning, match="rounded to 4 significant digits.*takes 5 digits"):
        assert tds.stabilize(SCALAR, 1, initial=fine, starts=1, target=-1).stable


def test_an_abscissa_that_is_the_mean_of_a_wide_cluster_is_in_doubt():
    # s^4 - k(s) exp(-s h) has a fourfold root at r, but for the rounding of the gains k.
    h, r = 0.01, -20.0
    s = np.polynomial.Polynomial([0, 1])
    shift = np.polynomial.Polynomial([h**k / math.factorial(k) for k in range(4)])
    gain = (((s + r) ** 4 * shift).cutdeg(3) * math.exp(r * h))(s - r).coef
    plant = tds.system(np.eye(4, k=1), Bu=np.eye(4)[3], hBu=h, Cy=np.eye(4))
    with pytest.warns(tds.UnconfirmedWarning, match="how far apart its rightmost roots lie"):
        design = tds.stabilize(plant, initial=gain, starts=1, target=-19)
    assert design.objective == pytest.approx(r, rel=1e-3)


def test_a_modest_target_survives_rounding():
    design = tds.stabilize(SCALAR, 1, target=-1)
    assert reference.spectral_abscissa(tds.closed_loop(SCALAR, rounded(design.controller))) < -0.9


@pytest.mark.parametrize("tied", [False, True])
def test_scaling_keeps_the_transfer_function_and_the_fixed_entries(tied):
    states = np.array([1e-9, 1e8, 1e3, 1])
    K = np.random.default_rng(0).uniform(0.5, 2, (4, 4)) * states / states[:, None]
    free = np.ones((4, 4), bool)
    if tied:  # the last state to y, and the first two to each other
        K[2, 3] = K[0, 1] = 1.0
        free[2, 3] = free[0, 1] = False
    scaled = well_scaled(K, Structure(3, free, K * ~free, np.ones((4, 4))))

    def gain(M):
        return M[3, 3] + M[3, :3] @ np.linalg.solve(0.7j * np.eye(3) - M[:3, :3], M[:3, 3])

    assert gain(scaled) == pytest.approx(gain(K), rel=1e-9)
    assert (scaled[~free] == K[~free]).all()
    assert abs(scaled).max() < (abs(K).max() * 1.001 if tied else 10)


@pytest.mark.parametrize("kind", ["retarded", "neutral"])
def test_inputs_on_axes_keep_the_plant(kind):
    sys = random_plant(kind)
    sys = tds.replace(sys, Bu=sys.Bu[0], hBu=0.3)
    turned, s = with_inputs_on_axes(sys), [0.3j, 2 + 1j]
    assert turned.Bu[0].any(axis=1).sum() == 2
    for channel in ("uy", "wz", "uz", "wy"):
        expected = reference.transfer(sys, s, channel)
        np.testing.assert_allclose(reference.transfer(turned, s, channel), expected, rtol=1e-10)


def test_a_spent_budget_is_reported():
    with pytest.warns(tds.TdsWarning, match="ended on its budget: max_iterations"):
        design = tds.minimize_hinf(noisy_chain(2), starts=1, max_iterations=3)
    assert design.runs[0].stop == "max_iterations"
    with pytest.raises(RuntimeError, match="larger max_iterations"):
        tds.minimize_hinf(noisy_chain(2), initial=[1e4, 1e2], starts=1, max_iterations=1)
