import math

import numpy as np
import pytest
from scipy.optimize import brentq

import tdsfast as tds
from tdsfast.study import intervals

from . import switches


def scalar(k):
    return tds.system(-k, 1)


def sensitivity(k):
    return tds.feedback(1, tds.tf([k], [1, 0], delay=1))


def test_all_windows_of_a_delay_are_found():
    b, j = 0.05, np.arange(0, 20, 2)
    wanted = np.pi * np.column_stack([j / math.sqrt(1 - b), (j + 1) / math.sqrt(1 + b)])
    found = tds.stable_intervals(
        lambda h: tds.from_quasipolynomial([[1, 0, 1], [0, 0, -b]], [0, h]), {"h": [100, 0]}
    )
    np.testing.assert_allclose(found, wanted, atol=1e-8)


@pytest.mark.parametrize("quantity", [None, tds.is_stable, lambda sys: tds.count_roots(sys, 0)])
def test_a_narrow_interval_is_found_on_a_wide_axis(quantity):
    found = tds.stable_intervals(scalar, {"k": [-1000, 3000]}, quantity=quantity)
    np.testing.assert_allclose(found, [[0, math.pi / 2]], atol=1e-8)


def test_a_geometric_grid_keeps_its_small_values():
    found = tds.stable_intervals(lambda k: scalar(1e9 * k), {"k": np.geomspace(1e-12, 1e12, 25)})
    np.testing.assert_allclose(found, [[1e-12, math.pi / 2e9]], rtol=1e-8)


def test_a_count_may_reach_its_level():
    found = tds.stable_intervals(
        scalar, {"k": [0.1, 20]}, quantity=lambda sys: tds.count_roots(sys, 0), level=2
    )
    np.testing.assert_allclose(found, [[0.1, 2.5 * math.pi]], rtol=1e-8)


def test_a_norm_is_found_where_it_is_infinite_on_the_whole_grid():
    found = tds.stable_intervals(
        sensitivity, {"k": [-1, 300]}, quantity=tds.hinf_norm, level=1.590490233
    )
    np.testing.assert_allclose(found, [[0, 0.5]], atol=1e-8)


def test_a_chain_ends_an_interval():
    found = tds.stable_intervals(lambda c: tds.system(-1, H=[c, 0.3], hH=[1, 2]), {"c": [-2, 3]})
    np.testing.assert_allclose(found, [[-0.7, 0.7]], atol=1e-8)


def test_the_width_of_a_distributed_delay():
    def build(h):
        return tds.feedback(1, tds.tf([1], [1, 0]) * tds.distributed_delay(lambda t: 1, 0, h))

    found = tds.stable_intervals(build, {"h": [1, 3]})
    np.testing.assert_allclose(found, [[1, math.pi / math.sqrt(2)]], rtol=1e-8)


def test_none_cuts_an_interval():
    found = tds.stable_intervals(lambda k: None if 1 < k < 1.2 else scalar(k), {"k": [-1, 2]})
    np.testing.assert_allclose(found, [[0, 1], [1.2, math.pi / 2]], atol=1e-8)


def test_an_unconfirmed_quantity_gets_one_warning():
    def endless(sys):
        return tds.count_roots(sys, -1)

    with pytest.warns(tds.UnconfirmedWarning, match=r"intervals may be missing.*'c'") as caught:
        tds.stable_intervals(
            lambda c: tds.system(-2, H=c, hH=1), {"c": [0.1, 0.4]}, quantity=endless
        )
    assert len(caught) == 1


def test_a_noisy_quantity_gets_a_warning():
    with pytest.warns(tds.UnconfirmedWarning, match="only by noise"):
        tds.stable_intervals(
            scalar, {"k": [0, 3]}, quantity=lambda sys: math.sin(1e12 * sys.A.sum())
        )


def test_errors_name_their_point():
    with pytest.raises(ZeroDivisionError, match=r"at k=0\.0"):
        tds.stable_intervals(lambda k: scalar(1 / k), {"k": [0, 1]})
    with pytest.raises(TypeError, match=r"quantity must return one real number.*at k=0\.0"):
        tds.stable_intervals(scalar, {"k": [0, 1]}, quantity=repr)
    with pytest.raises(TypeError, match="build must return a System"):
        tds.stable_intervals(lambda k: k, {"k": [0, 1]})


@pytest.mark.parametrize(("rpms", "count"), [((2000, 20_000), 25), ((100, 200_000), 30)])
def test_two_values_find_all_lobes_of_turning(rpms, count):
    w = 1800 * math.pi
    p, q = [1, 0.06 * w, 1.0692 * w * w], [0, 0, -0.0692 * w * w]
    found = tds.stable_intervals(
        lambda rpm: tds.from_quasipolynomial([p, q], [0, 60 / rpm]), {"rpm": rpms}
    )
    wanted = 60 / switches.of_polynomials(p, q, 60 / rpms[1], 60 / rpms[0])[::-1, ::-1]
    assert len(found) == count
    np.testing.assert_allclose(found, wanted, rtol=1e-8)


@pytest.mark.parametrize("make", [tds.system, tds.sparse_system])
def test_a_mode_is_watched_behind_a_slow_root(make):
    now, past = [[0, 1, 0], [-100, -0.1, 0], [1, 0, -1e-4]], np.zeros((3, 3))
    past[1, 0] = -1.02
    found = tds.stable_intervals(lambda h: make([now, past], [0, h]), {"h": [0, 40]})
    wanted = switches.of_polynomials([1, 0.1, 100], [0, 0, 1.02], 0, 40)
    np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_a_late_window_is_found_on_a_wide_axis():
    found = tds.stable_intervals(
        lambda h: tds.from_quasipolynomial([[1, 0.1, 100], [0, 0, 20]], [0, h]), {"h": [0, 50]}
    )
    np.testing.assert_allclose(found[2:], [[1.0485888, 1.1522934]], atol=1e-7)


def test_a_frequency_makes_lobes_as_a_delay_does():
    def build(w):
        return tds.from_quasipolynomial([[1, 0.02 * w, w * w], [0, 0, 0.021 * w * w]], [0, 1])

    wanted = switches.of_polynomials([1, 0.02, 1], [0, 0, 0.021], 1, 900)
    np.testing.assert_allclose(tds.stable_intervals(build, {"w": [1, 900]}), wanted, atol=1e-7)


def test_a_norm_that_stays_at_its_level_is_on_the_good_side():
    loop = tds.tf([0.7, 0.2], [0.1, 1, 0, 0], delay=0.2)

    def build(h):
        signals = {"e": {"r": 1, "y": -1}, "y": {"e": loop, "r": tds.delay(0.15)}}
        signals["z"] = {"y": tds.tf([1], [h, 1])}
        return tds.connect(signals, inputs=["r"], outputs=["z"])

    found = tds.stable_intervals(build, {"h": [0.1, 2]}, quantity=tds.hinf_norm, level=1)
    np.testing.assert_allclose(found, [[0.699081, 2]], atol=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-10])
def test_a_root_that_stays_at_zero_is_not_stable(noise):
    points = []

    def build(k):
        points.append(k)
        return tds.system([-k, k + noise * math.sin(1e9 * k)], [0, 1])

    assert tds.stable_intervals(build, {"k": [1, 2]}).size == 0 and len(points) < 500


def test_a_value_at_which_a_state_drops_out_is_no_interval():
    plant = tds.tf([[[1], [0]], [[0], [-1]]], [[[1, 1]] * 2] * 2)

    def build(ki):
        return tds.feedback(plant * tds.append(*[tds.pid(0.5, ki)] * 2))

    assert tds.stable_intervals(build, {"ki": [-1, 1]}).size == 0


@pytest.mark.parametrize("quantity", [None, lambda sys: tds.is_stable(sys)])
def test_a_jump_of_the_model_is_named(quantity):
    def build(k):
        return scalar(1 if k < 1.2 else -1)

    with pytest.warns(tds.UnconfirmedWarning, match=r"model jumps at \{'k': 1\.(2|19999)"):
        found = tds.stable_intervals(build, {"k": [1, 2]}, quantity=quantity)
    np.testing.assert_allclose(found, [[1, 1.2]])


def test_a_spent_budget_gets_a_warning(monkeypatch):
    monkeypatch.setattr(intervals, "_LIMITS", intervals._LIMITS._replace(calls=10))
    with pytest.warns(tds.UnconfirmedWarning, match="spent its budget"):
        tds.stable_intervals(
            lambda h: tds.from_quasipolynomial([[1, 0.02, 1], [0, 0, 0.0201]], [0, h]),
            {"h": [0, 2000]},
        )


@pytest.mark.parametrize("gains", [[1e-3, 1e6], [0, 1e6], [-1e5, 3e5], [1e-9, 1e15]])
def test_a_window_of_gains_is_found_among_many_decades(gains):
    """x' = x - k x(t - h) is stable from k = 1 to 1 / cos(w h), where w = tan(w h)."""
    found = tds.stable_intervals(lambda k: tds.system([1, -k], [0, math.pi / 4]), {"k": gains})
    np.testing.assert_allclose(found, [[1, math.sqrt(2)]], atol=1e-5)


def test_a_delay_may_grow_as_a_logarithm():
    p, q = [1, 0.1, 100], [20]
    found = tds.stable_intervals(
        lambda v: tds.from_quasipolynomial([p, q], [0, math.log1p(v)]), {"v": [0, 1e5]}
    )
    np.testing.assert_allclose(np.log1p(found), switches.of_polynomials(p, q, 0, 11.5), atol=1e-6)


def test_a_gain_that_saturates_on_both_sides_of_its_window():
    found = tds.stable_intervals(lambda v: scalar(2 * math.tanh(v)), {"v": [-500, 520]})
    np.testing.assert_allclose(found, [[0, math.atanh(math.pi / 4)]], atol=1e-7)


@pytest.mark.parametrize("turns", [64, 150])
def test_a_gain_that_swings_faster_than_the_grid(turns):
    found = tds.stable_intervals(
        lambda angle: scalar(1 - 0.7 * math.cos(angle)), {"angle": [0, 2 * math.pi * turns]}
    )
    half = math.acos((1 - math.pi / 2) / 0.7)
    expected = np.add.outer(2 * math.pi * np.arange(turns + 1), [-half, half])
    np.testing.assert_allclose(found, expected.clip(0, 2 * math.pi * turns), atol=1e-6)


def test_a_quantity_that_swings_while_the_roots_rest():
    found = tds.stable_intervals(
        lambda h: 1 - tds.tf([1], [0.01, 1], delay=h),
        {"h": [0, 30]},
        quantity=lambda sys: abs(tds.transfer(sys, 50j)).item(),
        level=0.3,
    )
    gain, half = 1.25**-0.5, math.acos((1.8 - 0.09) * 1.25**0.5 / 2)
    middles = 2 * math.pi * np.arange(1, 239) - math.acos(gain)
    np.testing.assert_allclose(50 * found, np.add.outer(middles, [-half, half]), atol=1e-6)


@pytest.mark.parametrize(
    "quantity",
    [lambda sys: tds.count_roots(sys, -0.005), lambda sys: tds.spectral_abscissa(sys) < -0.005],
    ids=["count", "bool"],
)
def test_a_quantity_without_slopes_may_test_the_roots_against_another_line(quantity):
    found = tds.stable_intervals(
        lambda h: tds.from_quasipolynomial([[1, 0.1, 1], [0.15]], [0, h]),
        {"h": [0, 200]},
        quantity=quantity,
    )
    assert len(found) == 5
    s = -0.005 + 1j * np.linspace(0.8, 1.2, 4001)  # some root lies on that line at each end
    residuals = abs(s**2 + 0.1 * s + 1 + 0.15 * np.exp(-np.outer(found.ravel()[1:], s)))
    assert residuals.min(axis=1).max() < 3e-4


@pytest.mark.parametrize("sign", [1, -1])
def test_an_end_of_the_axis_alone_is_no_interval(sign):
    plant = tds.tf([sign], [1, 1], delay=1)
    axes = {"ki": [0, -2 * sign]}
    assert not tds.stable_intervals(lambda ki: tds.feedback(plant * tds.pid(0.5, ki)), axes).size


def test_a_coarse_inner_search_needs_no_warning():
    found = tds.stable_intervals(lambda k: scalar(k + 1e-4 * math.sin(1e12 * k)), {"k": [0.1, 3]})
    np.testing.assert_allclose(found, [[0.1, math.pi / 2]], atol=3e-4)


def test_a_window_is_found_from_the_tails_of_a_narrow_bump():
    def build(k):
        return tds.system(2 * 2.0 ** -(((k - 0.4297) / 0.0015) ** 2) - 1)

    found = tds.stable_intervals(build, {"k": [0, 1]}, n_jobs=1)
    np.testing.assert_allclose(found, [[0, 0.4282], [0.4312, 1]], atol=1e-9)


@pytest.mark.parametrize("ends", [(0, 1e9), (0, 1e11), (-1e9, 3e9)])
def test_an_interval_beside_zero_is_found_on_a_wide_axis(ends):
    found = tds.stable_intervals(lambda k: tds.system(-k, 1), {"k": ends})
    np.testing.assert_allclose(found, [[0, np.pi / 2]], atol=1e-5)


def test_a_root_that_rounding_keeps_near_zero_is_not_followed_on_a_plane():
    weights = np.random.default_rng(0).random((6, 6))
    laplacian, points = np.diag(weights.sum(axis=1)) - weights, []

    def build(k):
        points.append(k)
        return tds.system(-k * laplacian, 0.3)

    assert not len(tds.stable_intervals(build, {"k": [-1, 3]}, n_jobs=1)) and len(points) < 2000


@pytest.mark.parametrize("axis", [[0, 1e5], [0.9999, 100]])
def test_a_thin_interval_beside_a_double_root(axis):
    w = brentq(lambda w: np.arctan(w / 0.9999) - w, 1e-6, 9, xtol=1e-15)
    found = tds.stable_intervals(lambda k: tds.system([0.9999, -k], [0, 1]), {"k": axis})
    np.testing.assert_allclose(found, [[0.9999, np.hypot(0.9999, w)]], atol=1e-6)
