import math

import numpy as np
import pytest
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.study import pool
from tests.campaign import studies
from tests.campaign.judge import judge


def scalar(k):
    return tds.system(-k, 1)


def branches(build, values, region, **options):
    return tds.root_locus(build, {"k": values}, region, **options).branches


def test_each_column_is_a_branch_of_lamberts_w():
    gains = np.array([0.5, 3, 30])
    exact = lambertw(-gains[:, None], np.arange(4))
    found = branches(scalar, gains, (-2.5, 2, 0.1, 22))
    exact[(exact.real < -2.5) | (exact.real > 2)] = math.nan
    np.testing.assert_allclose(found, exact, rtol=1e-10)


@pytest.mark.parametrize(("gap", "end"), [(1e-2, -0.6), (1e-4, -0.6), (0, -1.4)])
def test_a_near_miss_is_told_from_a_crossing(gap, end):
    found = branches(lambda k: tds.system([[k - 1, gap], [gap, -k - 1]]), [-0.5, 0.4], -3)
    np.testing.assert_allclose(found[:, 0], [-0.5, end], atol=1e-3)


def test_close_roots_that_move_together_keep_their_columns():
    gains, factors = np.array([0.5, 9]), np.array([1.0001, 1])
    found = branches(lambda k: tds.system(-k * np.diag(factors), 1), gains, (-1, 3, 0.1, 3))
    np.testing.assert_allclose(found, lambertw(-np.outer(gains, factors)), rtol=1e-9)


def test_roots_that_circle_between_two_values_are_followed():
    def build(k):
        c, s = math.cos(math.pi * (1 - math.cos(k)) / 2), math.sin(math.pi * (1 - math.cos(k)) / 2)
        return tds.system(
            np.kron(np.diag([c, -c]), np.eye(2))
            + np.kron(np.diag([3 + s, 3 - s]), [[0, 1], [-1, 0]])
        )

    found = branches(build, [0, math.pi], (-2, 2, 1, 5))
    np.testing.assert_allclose(found, [[1 + 3j, -1 + 3j], [-1 + 3j, 1 + 3j]], atol=1e-9)


@pytest.mark.parametrize("gains", [[0.5, 1], [0.5, 2 / math.e, 1]])
def test_three_roots_collide_and_go_on(gains):
    found = branches(lambda k: tds.from_quasipolynomial([[1, 0, 1], [0, 0, -k]], [0, 1]), gains, -3)
    assert found.shape == (len(gains), 3)
    np.testing.assert_allclose((found**2 + 1) * np.exp(found), np.outer(gains, [1, 1, 1]))
    assert len(set(found[-1])) == 3


def test_real_roots_on_the_regions_border_stay_whole():
    found = branches(scalar, [0.1, 0.2, 0.3], (-4, 0, 0, 3))
    np.testing.assert_allclose(found, lambertw([[-0.1], [-0.2], [-0.3]], [0, -1]))


def test_a_double_root_has_two_columns():
    found = branches(lambda k: tds.system(-k * np.eye(2), 1), [1, 2], (-1, 1, 0.1, 3))
    np.testing.assert_allclose(found, lambertw([[-1, -1], [-2, -2]]))


def test_a_root_that_comes_back_gets_a_new_column():
    found = branches(lambda k: tds.system(math.cos(k) - 2), [0, 2 * math.pi], -2)
    np.testing.assert_allclose(found, [[-1, math.nan], [math.nan, -1]])
    found = branches(lambda k: tds.system(-k) if k != 2 else None, [1, 2, 3], -4)
    np.testing.assert_allclose(found, [[-1, math.nan], [math.nan] * 2, [math.nan, -3]])


def test_a_neutral_system_needs_a_rectangle():
    def build(k):
        return tds.system(-1, H=k, hH=1)

    s = branches(build, [0.5, 1.2], (-1, 1, 0, 12))
    assert s.shape == (2, 3) and np.ptp(s.imag, axis=0).max() < 0.1
    np.testing.assert_allclose(s * (1 + [[0.5], [1.2]] * np.exp(-s)), -np.ones((2, 3)))
    with pytest.warns(tds.UnconfirmedWarning, match="give a rectangle"):
        branches(build, [0.1, 0.5], -1)


def test_workers_give_the_same_result(monkeypatch):
    alone = branches(scalar, np.linspace(0.1, 3, 9), -3, n_jobs=1)
    monkeypatch.setattr(pool, "_WORTH_SENDING", 0.0)
    shared = branches(lambda k: tds.system(-k, 1), np.linspace(0.1, 3, 9), -3, n_jobs=2)
    np.testing.assert_array_equal(shared, alone)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match=r"more than 1,000 roots.*at k=1\.0"):
        branches(scalar, [1, 2], -9)
    with pytest.raises(ValueError, match="axes must hold one grid"):
        tds.root_locus(scalar, {"k": [1, 2], "h": [1, 2]}, -1)


def test_a_rough_build_passes_a_collision():
    found = branches(lambda k: scalar(k + 1e-6 * math.sin(1e9 * k)), [0.3, 1], -2)
    np.testing.assert_allclose(np.sort_complex(found[1]), lambertw(-1, [-1, 0]), atol=1e-5)


def test_a_jump_of_the_model_is_named_and_starts_new_branches():
    with pytest.warns(tds.UnconfirmedWarning, match="model jumps"):
        found = branches(lambda k: tds.system(-k if k < 1.2 else -2 * k), [1, 2], -9)
    np.testing.assert_allclose(found, [[-1, math.nan], [math.nan, -4]])


def test_a_mode_that_circles_out_of_a_small_region_comes_back_in_a_new_column():
    def build(k):
        return tds.from_quasipolynomial([[1, 2e-5, 1], [0, 0, 2e-5]], [0, k])

    found = branches(build, [0, 128 * math.pi], (-1.9e-5, 1e-5, 0.9999, 1.0001))
    assert np.isnan(found).tolist() == [[False, True], [True, False]]


def test_a_collision_takes_few_steps_and_its_place_is_drawn():
    gains = []
    locus = tds.root_locus(lambda k: gains.append(k) or scalar(k), {"k": [0.2, 1]}, -2.7)
    assert len(gains) < 2 * 80 and np.nanmin(abs(locus._paths + 1)) < 1e-3


def test_every_row_of_a_loop_with_crowded_roots_has_all_of_them():
    rng = np.random.default_rng(0)
    lags = [[[lag, 1] for lag in row] for row in rng.uniform(5, 20, (4, 4))]
    plant = tds.tf((np.eye(4) + 0.2)[..., None].tolist(), lags, delay=rng.uniform(0.5, 3, (4, 4)))

    def build(k):
        return tds.feedback(plant * tds.append(*[tds.pid(k, 0.06)] * 4))

    gains, region = np.linspace(0.1, 2, 8), (-1, 0.5, -3, 3)
    for k, row in zip(gains, branches(build, gains, region, n_jobs=1), strict=True):
        found, wanted = row[~np.isnan(row)], tds.roots(build(k), region)
        assert len(found) == len(wanted) and abs(found[:, None] - wanted).min(axis=0).max() < 1e-8


@pytest.mark.parametrize("seed", [218, 693, 708, 829, 3779])
def test_roots_that_move_together_or_replace_each_other_keep_their_branches(seed):
    assert judge(studies.root_loci, seed)[0] == "right"
