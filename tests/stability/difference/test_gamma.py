import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, companion

import tdsfast as tds
from tdsfast.diagnostics import UnconfirmedWarning
from tdsfast.stability.difference.gamma import (
    chain_abscissa,
    difference_abscissa,
    gamma,
    peak_radius,
    reduce,
)
from tests import reference
from tests.cases import CASES, figures, gains, model, plant

quick = settings(derandomize=True, deadline=None, max_examples=12)
seeds = st.integers(0, 2**32 - 1)


def neutral(H, h):
    H = np.array(H, float)
    H = H.reshape(-1, 1, 1) if H.ndim == 1 else H
    return tds.system(-np.eye(H.shape[1]), H=H, hH=list(h))


def random_terms(seed, m, d):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(m, d, d)) / (m * d**0.5), rng.uniform(0.2, 2, m)


def disguised(H, seed=0):
    T = np.random.default_rng(seed).normal(size=np.shape(H)[1:])
    return T @ H @ np.linalg.inv(T)


def eigenvalues(H, h, r, theta):
    return np.linalg.eigvals(np.tensordot(np.exp(-r * h + 1j * theta), H, 1))


@pytest.mark.parametrize(("name", "item"), figures("gamma"))
def test_gamma_of_the_manual(name, item):
    delayed = item.get("feedback_delay")
    sys = tds.closed_loop(plant(name), gains(name), delay=1e-9) if delayed else model(name)
    assert gamma(sys, item["r"]) == pytest.approx(item["value"], rel=1e-8, abs=0)


@pytest.mark.parametrize(("name", "item"), figures("difference_abscissa"))
def test_difference_abscissa_of_the_manual(name, item):
    assert difference_abscissa(model(name)) == pytest.approx(float(item["value"]), rel=1e-8)


def test_difference_abscissa_of_the_smith_predictor():
    case = CASES["smith_predictor_map"]
    items = [item for item in case["expect"] if "tau" in item and "value_merged" not in item]
    assert len(items) > 10
    for item in items:
        delays = [0, item["tau"], item["tau"] + item["delta"]]
        sys = tds.from_quasipolynomial(case["quasipolynomial"]["coefficients"], delays)
        assert difference_abscissa(sys) == pytest.approx(item["difference_abscissa"], rel=1e-8)


@pytest.mark.parametrize(("m", "d"), [(1, 5), (2, 2), (2, 6), (3, 3), (4, 2), (6, 2)])
def test_against_the_reference(m, d):
    sys = neutral(*random_terms(m + d, m, d))
    assert gamma(sys, -0.3) == pytest.approx(reference.gamma(sys, -0.3), rel=1e-12)
    assert reference.gamma(sys, difference_abscissa(sys)) == pytest.approx(1, rel=1e-12)


@quick
@given(seeds, st.integers(1, 5), st.integers(1, 4), st.sampled_from([1e-9, 1e3]))
def test_units_do_not_matter(seed, m, d, unit):
    H, h = random_terms(seed, m, d)
    scale = np.geomspace(1e-6, 1e6, d)
    plain, scaled = neutral(H, h), neutral(H * scale / scale[:, None], h * unit)
    assert gamma(scaled, 0.4 / unit) == pytest.approx(gamma(plain, 0.4), rel=1e-12)
    assert difference_abscissa(scaled) * unit == pytest.approx(difference_abscissa(plain), 1e-11)


@quick
@given(seeds, st.integers(1, 6), st.integers(1, 4))
def test_the_phases_attain_the_result(seed, m, d):
    H, h = random_terms(seed, m, d)
    H, h = np.concatenate([0 * H[:1], H, 0 * H[:1]]), np.r_[0, h, 5]
    chains = reduce(H, h)
    radius, theta = peak_radius(chains, 0.2)
    assert abs(eigenvalues(H, h, 0.2, theta) + radius).min() < 1e-12 * radius
    abscissa, theta = chain_abscissa(chains)
    assert abs(eigenvalues(H, h, abscissa, theta) + 1).min() < 1e-12


@pytest.mark.parametrize("d", [2, 3, 6, 10])
@pytest.mark.parametrize("m", [1, 3])
def test_nilpotent_terms_vanish(m, d):
    H, h = random_terms(d, m, d)
    for terms in (np.triu(H, 1), disguised(np.triu(H, 1))):
        assert gamma(neutral(terms, h), -50) == 0
        assert difference_abscissa(neutral(terms, h)) == -math.inf


def test_nilpotent_sums_without_a_common_null_vector():
    H = np.array([[[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0, 0, 0], [1, 0, 0], [0, -1, 0]]], float)
    assert reduce(H, np.array([1.0, 2.0])) == reduce(disguised(H), np.array([1.0, 2.0])) == []


def test_a_small_eigenvalue_survives_next_to_a_nilpotent_part():
    H = disguised([block_diag(np.eye(4, k=1), 1e-5)])
    assert gamma(neutral(H, [1])) == pytest.approx(1e-5, rel=1e-7)
    assert gamma(neutral([[[0, 1], [1e-40, 0]]], [1])) == pytest.approx(1e-20, rel=1e-13, abs=0)


@pytest.mark.parametrize("d", [3, 7, 20])
def test_a_cycle_is_not_taken_for_a_multiple_eigenvalue(d):
    cycle = np.eye(d, k=1) + 1e-18 * np.eye(d, k=1 - d)
    assert gamma(neutral([cycle], [1])) == pytest.approx(1e-18 ** (1 / d), rel=1e-13, abs=0)
    assert gamma(neutral([cycle + np.eye(d)], [1])) == pytest.approx(1 + 1e-18 ** (1 / d), 1e-13)


def test_retarded_systems():
    for sys in (tds.delay(1), tds.system([-1, 2], [0, 1]), neutral([0.5, -0.5], [1, 1])):
        assert (gamma(sys), difference_abscissa(sys)) == (0, -math.inf)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_common_row_or_column_gives_a_scalar(transpose):
    rng = np.random.default_rng(3)
    column, rows, h = rng.normal(size=5), rng.normal(size=(120, 5)), rng.uniform(0.1, 3, 120)
    H = column[:, None] * rows[:, None, :]
    H = H.transpose(0, 2, 1) if transpose else H
    assert [chain.H.shape for chain in reduce(H, h)] == [(120, 1, 1)]
    assert gamma(neutral(H, h), 0.5) == pytest.approx(abs(rows @ column) @ np.exp(-0.5 * h), 1e-12)


def test_many_delays_reach_the_perron_root():
    """Nonnegative matrices peak when their phases agree, so signs must be found and undone."""
    H, h = random_terms(0, 120, 3)
    signs = np.random.default_rng(1).choice([-1, 1], (120, 1, 1))
    sys = neutral(disguised(abs(H) * signs), h)
    assert abs(eigenvalues(abs(H), h, 0, 0)).max() == pytest.approx(gamma(sys), rel=1e-12)
    assert abs(eigenvalues(abs(H), h, difference_abscissa(sys), 0)).max() == pytest.approx(1, 1e-12)


@pytest.mark.parametrize("p", range(2, 7))
def test_defective_eigenvalues(p):
    H = companion(np.poly([-0.3] * p))
    assert gamma(neutral([H], [2])) == pytest.approx(0.3, rel=1e-12)
    sys = neutral(disguised([H, 0.2 * np.eye(p), -0.1 * H]), [2, 1, 3])
    assert gamma(sys) == pytest.approx(0.53, rel=1e-12)
    scalar = neutral([0.3, 0.2, 0.03], [2, 1, 3])
    assert difference_abscissa(sys) == pytest.approx(difference_abscissa(scalar), rel=1e-12)


@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-6])
def test_close_eigenvalues_stay_apart(gap):
    H = companion(np.poly([0.5 + gap, 0.5 - gap]))
    assert gamma(neutral([H], [1])) == pytest.approx(0.5 + gap, abs=1e-15 / gap)


def test_a_simple_eigenvalue_inside_the_scatter_of_a_defective_one_is_found():
    H = disguised([block_diag(0.5 * np.eye(6) + np.eye(6, k=1), -0.50001)])
    assert gamma(neutral(H, [1])) == pytest.approx(0.50001, rel=1e-11)


def test_the_critical_case_is_exact():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    for H in (
        [0.1, -0.2, 0.7],
        [0.1] * 10,
        disguised([turn]),
        disguised([0.3 * turn, 0.7 * turn.T]),
    ):
        sys = neutral(H, range(1, len(H) + 1))
        assert (gamma(sys), difference_abscissa(sys)) == (1, 0)
    assert difference_abscissa(neutral([1 - 1e-13], [1])) < 0


def test_extreme_weights():
    cycle = neutral([[[0, 0.5], [0, 0]], [[0, 0], [0.3, 0]]], [1e-9, 1e3])
    total = 1e3 + 1e-9
    assert math.log(gamma(cycle, -1)) == pytest.approx((math.log(0.15) + total) / 2, rel=1e-13)
    assert difference_abscissa(cycle) == pytest.approx(math.log(0.15) / total, rel=1e-13)
    for sys in (cycle, neutral([0.5, 0.3], [1e-9, 1e3])):
        assert (gamma(sys, 1e308), gamma(sys, -1e308)) == (0, math.inf)


@pytest.mark.parametrize("size", [1e-12, 0.3, 3.0, 1e12])
@pytest.mark.parametrize("d", [1, 3])
def test_delays_twelve_decades_apart(size, d):
    sys = neutral(size * random_terms(5, 3, d)[0], [1e-9, 1, 1e3])
    assert reference.gamma(sys, difference_abscissa(sys)) == pytest.approx(1, rel=1e-11)


def test_points():
    for m in (2, 5):
        sys = neutral(*random_terms(1, m, 3))
        assert gamma(sys, points=7) == pytest.approx(gamma(sys), rel=1e-12)
        assert difference_abscissa(sys, points=6) == pytest.approx(difference_abscissa(sys), 1e-11)
    with pytest.raises(ValueError, match="points=1000"):
        gamma(sys, points=1000)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"r": math.nan}, ValueError),
        ({"r": 1j}, (TypeError, ValueError)),
        ({"points": 1}, ValueError),
        ({"points": 2.5}, TypeError),
        ({"sys": np.eye(2)}, TypeError),
    ],
)
def test_bad_input(options, error):
    with pytest.raises(error, match=f"^{next(iter(options))} "):
        gamma(**{"sys": neutral([0.5], [1])} | options)


def test_a_long_delay_in_the_coupling_of_a_disguised_cascade_does_not_count():
    sys = neutral(disguised([np.diag([0.5, -0.25]), [[0, 1], [0, 0]]]), [1e-3, 1e3])
    assert difference_abscissa(sys) == pytest.approx(math.log(0.5) * 1e3, rel=1e-12)
    assert gamma(sys, -100) == pytest.approx(0.5 * math.exp(0.1), rel=1e-12)


@settings(quick, max_examples=60)
@given(seeds)
def test_disguised_triangular_terms_with_repeated_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    H = np.triu(rng.integers(-2, 3, (3, 4, 4)) * (rng.random((3, 4, 4)) < 0.4)) / 4
    exact = abs(H.diagonal(axis1=1, axis2=2)).sum(axis=0).max()
    assert gamma(neutral(disguised(H), [1, 2, 3])) == pytest.approx(exact, rel=1e-9)


def test_eigenvalues_that_rounding_hides_give_a_warning():
    """Term 1 has eigenvalues 1e-10, which decide both results, and entries of about 1."""
    H = disguised([np.diag([0.5, 0.2, 0.1]), np.eye(3, k=1) + 1e-10 * np.diag([1, 2, 3])])
    sys = neutral(H, [1e-3, 1])
    with pytest.warns(UnconfirmedWarning, match="sensitive"):
        gamma(sys, -23)
    with pytest.warns(UnconfirmedWarning, match="sensitive"):
        assert -23 < difference_abscissa(sys) < -5


@pytest.mark.parametrize("points", [2, 3])
def test_a_coarse_grid_never_lowers_gamma(points):
    for seed in range(40):
        H = np.random.default_rng(seed).normal(size=(3, 3, 3))
        sys = tds.system(np.eye(3), H=H, hH=[1, 2, 3])
        assert tds.gamma(sys, points=points) >= tds.gamma(sys)
