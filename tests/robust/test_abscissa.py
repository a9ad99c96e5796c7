"""The pseudospectral abscissa, against the manual, closed forms and brute force."""

import numpy as np
import pytest
from scipy import linalg, optimize

import tdsfast as tds
from tests import reference
from tests.cases import figures
from tests.robust.problems import (
    KINDS,
    brute_force,
    check_witness,
    in_other_units,
    one_block,
    random_problem,
    turning,
)


def abscissa(usys, epsilon, **options):
    worst = tds.pseudospectral_abscissa(usys, epsilon, **options)
    check_witness(usys, worst, epsilon)
    assert worst.value == worst.root.real
    return worst


def oscillator(decay, frequency):
    return np.array([[-decay, frequency], [-frequency, -decay]])


def scalar_abscissa(a, b, h):
    """Of x' = a x + b x(t - h)."""
    return reference.lambert_roots(a, b, h, [-1, 0, 1])[0].real if h > 0 else a + b


@pytest.mark.parametrize(("name", "item"), figures("pseudospectral_abscissa"))
def test_turning(name, item):
    worst = abscissa(turning(), item["epsilon"])
    assert worst.value == pytest.approx(item["value"], rel=1e-9)
    assert [*(b.item() for b in worst.blocks), *worst.delays] == pytest.approx(item["worst_case"])
    assert worst.value == pytest.approx(reference.spectral_abscissa(worst.system), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_never_below_brute_force(kind, seed):
    usys, epsilon = random_problem(seed, kind), [0.1, 0.4, 1.0][seed]
    assert abscissa(usys, epsilon).value >= brute_force(usys, epsilon, 200, 150) - 1e-9


@pytest.mark.parametrize(("gain", "weight"), [(0.2, 3), (0.2, 30), (0.8, 30), (0.45, 300)])
def test_many_lobes(gain, weight):
    """One lobe for every 0.31 of delay; the best is the first if unstable, else the last."""
    sys = tds.system([oscillator(0.5, 20), gain * np.eye(2)], [0, 40])
    worst = abscissa(tds.uncertain_system(sys, delay_terms=[(1, 0, weight)]), 1)

    def value(h):  # the roots of s = -0.5 + 20j + gain exp(-s h)
        return reference.lambert_roots(-0.5, gain * np.exp(-20j * h), h, [-1, 0, 1])[0].real

    ends = max(40 - weight, 1e-9), 40 + weight
    grid = np.r_[np.linspace(ends[0], ends[0] + 0.7, 400), np.linspace(ends[1] - 0.7, ends[1], 400)]
    best = max(map(value, grid))
    assert best - 1e-10 <= worst.value <= best + 1e-4


@pytest.mark.parametrize("field", ["real", "complex"])
def test_mode_hidden_behind_many_others(field):
    A = linalg.block_diag(*(oscillator(0.1 + 0.01 * i, 1 + i) for i in range(9)), oscillator(30, 7))
    G = np.eye(20)[:, 18:]
    Q = linalg.qr(np.random.default_rng(0).standard_normal((20, 20)))[0]
    usys = one_block(tds.system(Q @ A @ Q.T), tds.Block(2, 2, field, "spectral"), Q @ G, G.T @ Q.T)
    assert abscissa(usys, 29.95).value == pytest.approx(-0.05, abs=1e-9)


@pytest.mark.parametrize(
    ("field", "norm", "gain"),
    [("real", "frobenius", 0.5**0.5), ("real", "spectral", 1), ("complex", "frobenius", 1),
     ("complex", "spectral", 1)],
)  # fmt: skip
def test_rank_two_optimum(field, norm, gain):
    """A real block moves a pair by half its trace, so the worst is a multiple of I."""
    block = tds.Block(2, 2, field, norm)
    worst = abscissa(one_block(tds.system(oscillator(1, 5)), block, np.eye(2), np.eye(2)), 0.5)
    assert worst.value == pytest.approx(-1 + 0.5 * gain, abs=1e-11)
    if field == "real":
        np.testing.assert_allclose(worst.blocks[0], 0.5 * gain * np.eye(2), atol=1e-5)


def test_optimum_inside_the_box():
    """The roots are -1 +- sqrt((1 + d) (2 - d)), furthest right at d = 1/2."""
    usys = tds.uncertain_system(
        tds.system(np.array([[-1.0, 1], [2, -1]])),
        blocks=[tds.Block(1, 1)],
        matrix_terms=[(0, 0, [1, 0], [0, 1]), (0, 0, [0, -1], [1, 0])],
    )
    worst = abscissa(usys, 5)
    assert (worst.value, worst.blocks[0].item()) == pytest.approx((0.5, 0.5), abs=1e-6)
    assert worst.value == pytest.approx(0.5, abs=1e-12)


def test_delay_inside_its_interval():
    usys = tds.uncertain_system(tds.system(-1.0, 2.0), delay_terms=[(0, 0, 20)])
    best = optimize.minimize_scalar(lambda h: -scalar_abscissa(0, -1, h), (2, 4, 20))
    worst = abscissa(usys, 1)
    assert worst.value == pytest.approx(-best.fun, abs=1e-12)
    assert worst.system.hA[0] == pytest.approx(best.x, rel=1e-5)


def test_delay_clipped_at_zero():
    worst = abscissa(tds.uncertain_system(tds.system(2.0, 0.5), delay_terms=[(0, 0, 1)]), 3)
    assert (worst.value, worst.system.hA[0]) == pytest.approx((2, 0), abs=1e-12)


def test_optimum_on_the_ridge_where_a_delay_is_clipped():
    """Short delays are worst. The first is 0 from p + q = -0.5, and the second is 2 - p - q/2."""
    usys = tds.uncertain_system(
        tds.system([3.0, 0.5], [0.5, 2]),
        delay_terms=[(0, 0, 1), (0, 1, 1), (1, 0, -1), (1, 1, -0.5)],
    )
    worst = abscissa(usys, 1)
    assert worst.delays == pytest.approx([0.5, -1], abs=1e-6)
    assert worst.value == pytest.approx(scalar_abscissa(3, 0.5, 2), abs=1e-10)


@pytest.mark.parametrize("epsilon", [0.1, 0.9, 2.0])
def test_undelayed_term_with_an_uncertain_delay(epsilon):
    usys = tds.uncertain_system(tds.system(-1.0), delay_terms=[(0, 0, 1)])
    expected = max(-1, scalar_abscissa(0, -1, epsilon))
    assert abscissa(usys, epsilon).value == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("epsilon", [1e-8, 0.01, 3])
def test_multiple_nominal_roots(field, epsilon):
    jordan = tds.system(np.eye(3, k=1) - np.eye(3))
    usys = one_block(jordan, tds.Block(1, 1, field), [0, 0, 1], [1, 0, 0])
    assert abscissa(usys, epsilon).value == pytest.approx(epsilon ** (1 / 3) - 1, abs=1e-9)
    twins = tds.system([-np.eye(3), 0.5 * np.eye(3)], [0, 1])
    usys = one_block(twins, tds.Block(3, 3, field), np.eye(3), np.eye(3))
    expected = scalar_abscissa(epsilon - 1, 0.5, 1)
    assert abscissa(usys, epsilon).value == pytest.approx(expected, abs=1e-10)


def test_double_root_of_a_delay_equation():
    usys = one_block(tds.system(-1 / np.e, 1), tds.Block(1, 1), 1, 1)
    assert abscissa(usys, 0.01).value == pytest.approx(scalar_abscissa(0, 0.01 - 1 / np.e, 1))


def test_zero_nominal_matrices():
    usys = one_block(tds.system([0.0, 0.0], [0, 2]), tds.Block(1, 1), 1, 1, term=1)
    expected = max(scalar_abscissa(0, 30, 2), scalar_abscissa(0, -30, 2))
    assert abscissa(usys, 30).value == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [1e-7, 1e9])
def test_units(kind, rate):
    usys = random_problem(4, kind)
    other = abscissa(in_other_units(usys, rate, 1e5), 0.3e5)
    assert other.value == pytest.approx(rate * abscissa(usys, 0.3).value, rel=1e-8)


def test_nothing_to_perturb():
    nominal = tds.spectral_abscissa(turning().system)
    worst = abscissa(turning(), 0)
    assert worst.value == nominal
    assert not np.any(worst.blocks) and not worst.delays.any()
    certain = abscissa(tds.uncertain_system(turning().system), 1)
    assert (certain.value, certain.blocks, certain.delays.size) == (nominal, (), 0)
    assert tds.pseudospectral_abscissa(tds.uncertain_system(tds.delay(1)), 1).value == -np.inf


def test_unused_block_and_parameter_stay_zero():
    usys = tds.uncertain_system(
        tds.system(-1.0, 1), blocks=[tds.Block(2, 2, "complex")], delay_terms=[(0, 1, 1)]
    )
    worst = abscissa(usys, 0.2)
    assert not worst.blocks[0].any()
    assert worst.delays.tolist() == [0, 0.2]


def test_inputs_and_outputs_are_kept():
    sys = tds.system(-2.0, Bu=3, hBu=1, Cy=4)
    worst = abscissa(one_block(sys, tds.Block(1, 1, "complex"), 1, 1), 1)
    expected = 12 * np.exp(-2) / 3 * np.eye(2)
    np.testing.assert_allclose(tds.transfer(worst.system, [2.0])[0], expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["shared", "mixed"])
def test_result_does_not_depend_on_n_jobs(kind):
    usys = random_problem(2, kind)
    one, two = (abscissa(usys, 0.4, starts=100, seed=3, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (one.value, one.root) == (two.value, two.root)
    assert np.array_equal(one.system.A, two.system.A) and np.array_equal(one.delays, two.delays)


def test_lobes_that_need_two_parameters_at_once():
    """The short delay is p + 2 q and must keep its phase, while the long one, p, changes lobe."""
    sys = tds.system([oscillator(0.5, 150), 0.4 * np.eye(2), 0.3 * np.eye(2)], [0, 0.11, 8])
    shared = tds.uncertain_system(sys, delay_terms=[(1, 0, 0.2), (1, 1, 0.4), (2, 0, 0.2)])
    apart = tds.uncertain_system(sys, delay_terms=[(1, 1, 0.2), (2, 0, 0.2)])
    assert abscissa(shared, 1).value == pytest.approx(abscissa(apart, 1).value, abs=1e-9)
