"""The distance to instability is the first crossing, and its witness is on the axis."""

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.robust.immunity import stable_for_all_delays
from tdsfast.robust.uncertain import family_of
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


def distance(usys, interval=None, **options):
    worst = tds.distance_to_instability(usys, interval, **options)
    check_witness(usys, worst, worst.value)
    assert abs(worst.root.real) <= 1e-8 * abs(tds.spectral_abscissa(usys.system))
    return worst


def stable_problem(seed, kind):
    while not tds.is_stable(random_problem(seed, kind).system):
        seed += 100
    return random_problem(seed, kind)


@pytest.mark.parametrize(("name", "item"), figures("distance_to_instability"))
@pytest.mark.parametrize("interval", [None, (0, 1), (0.4, 1e6)])
def test_turning(name, item, interval):
    worst = distance(turning(), interval)
    assert worst.value == pytest.approx(item["value"], rel=1e-9)
    assert [*(b.item() for b in worst.blocks), *worst.delays] == pytest.approx(item["worst_case"])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("norm", ["spectral", "frobenius"])
def test_one_complex_block_gives_the_hinf_norm(seed, norm):
    sys, rng = stable_problem(seed, "wide").system, np.random.default_rng(seed)
    n, (rows, columns) = len(sys.E), rng.integers(1, 4, 2)
    G, H = rng.standard_normal((n, rows)), rng.standard_normal((columns, n))
    usys = one_block(sys, tds.Block(rows, columns, "complex", norm), G, H, term=seed % 3)
    peak = tds.hinf_norm(tds.replace(sys, Bu=G, Cy=H))
    assert distance(usys).value == pytest.approx(1 / peak.value, rel=1e-7)


@pytest.mark.parametrize("kind", ["scalars", "wide", "shared", "spectral", "complex"])
@pytest.mark.parametrize("seed", range(2))
def test_nothing_smaller_destabilises(kind, seed):
    usys = stable_problem(seed, kind)
    assert brute_force(usys, 0.999 * distance(usys).value, 200, 150) < 0


@pytest.mark.parametrize("gain", [0.50001, 0.52, 2.0])
@pytest.mark.parametrize("nominal", [0.15, 10.21])
@pytest.mark.parametrize("interval", [None, (0, 50)])
def test_first_of_many_narrow_windows(gain, nominal, interval):
    """s = -0.5 + 20j + gain exp(-s h) is unstable in windows of h, the narrowest 0.0006 wide."""
    A = [np.array([[-0.5, 20], [-20, -0.5]]), gain * np.eye(2)]
    usys = tds.uncertain_system(tds.system(A, [0, nominal]), delay_terms=[(1, 0, 1)])
    offsets = np.sqrt(gain**2 - 0.25) * np.array([[1], [-1]])
    delays = (2 * np.pi * np.arange(99) - np.arctan2(offsets, 0.5)) / (20 + offsets)
    if tds.is_stable(usys.system):
        expected = abs(delays[delays > 0] - nominal).min()
        assert distance(usys, interval).value == pytest.approx(expected, rel=1e-8)
    else:
        assert tds.distance_to_instability(usys, interval).value == 0


def test_window_of_a_matrix_parameter():
    """The roots -1.4999 +- sqrt((1 + d) (2 - d)) are unstable only near d = 1/2."""
    usys = tds.uncertain_system(
        tds.system(np.array([[-1.4999, 1], [2, -1.4999]])),
        blocks=[tds.Block(1, 1)],
        matrix_terms=[(0, 0, [1, 0], [0, 1]), (0, 0, [0, -1], [1, 0])],
    )
    assert distance(usys).value == pytest.approx(0.5 - np.sqrt(2.25 - 1.4999**2), rel=1e-9)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_closed_forms(field):
    scalar = tds.Block(1, 1, field)
    assert distance(one_block(tds.system([-3, 1], [0, 2]), scalar, 4, 1)).value == pytest.approx(
        0.5
    )
    jordan = tds.system(np.eye(3, k=1) - 0.1 * np.eye(3))
    assert distance(one_block(jordan, scalar, [0, 0, 1], [1, 0, 0])).value == pytest.approx(1e-3)
    stiff = tds.system(np.diag([-1e-4, -1e6]))
    assert distance(one_block(stiff, scalar, [0, 1], [0, 1])).value == pytest.approx(1e6)
    barely = tds.system(np.array([[-1e-5, 3], [-3, -1e-5]]))
    assert distance(one_block(barely, scalar, [1, 0], [1, 0])).value == pytest.approx(2e-5)


def test_undelayed_term_with_an_uncertain_delay():
    usys = tds.uncertain_system(tds.system(-4.0), delay_terms=[(0, 0, -2)])
    assert distance(usys).delays == pytest.approx([-np.pi / 16], rel=1e-11)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "two wide"])
@pytest.mark.parametrize(("rate", "size"), [(1e-7, 1e12), (1e9, 1e-12)])
def test_units(kind, rate, size):
    usys = stable_problem(4, kind)
    other = distance(in_other_units(usys, rate, size))
    assert other.value == pytest.approx(size * distance(usys).value, rel=1e-8, abs=0)


@pytest.mark.parametrize("a", [0.0, 1.0])
def test_unstable_system(a):
    worst = tds.distance_to_instability(one_block(tds.system(a), tds.Block(1, 1), 1, 1), (0, 1))
    assert (worst.value, worst.root, worst.blocks[0].item()) == (0, a, 0)


def test_inf_names_the_range_searched():
    for delay_terms in ([], [(1, 0, 1)]):
        usys = tds.uncertain_system(
            tds.system([-2 * np.eye(2), 0.5 * np.eye(2)], [0, 1]),
            blocks=[tds.Block(1, 1)],
            matrix_terms=[(0, 0, [1, 0], [0, 1]), (0, 0, [0, -1], [1, 0])],
            delay_terms=delay_terms,
        )
        with pytest.warns(tds.UnconfirmedWarning, match="only epsilon up to"):
            worst = tds.distance_to_instability(usys)
        assert worst.value == np.inf and worst.root.real < 0
        assert worst.interval[0] == 0 and 1000 <= worst.interval[1] < np.inf


@pytest.mark.parametrize("gains", [[1.0], [-2.9], [1.0, -1.5]])
def test_inf_is_certain_where_stability_is_independent_of_the_delays(gains):
    sys = tds.system([-3, *gains], np.arange(len(gains) + 1))
    usys = tds.uncertain_system(sys, delay_terms=[(k + 1, k, 1) for k in range(len(gains))])
    worst = tds.distance_to_instability(usys)
    assert (worst.value, worst.interval) == (np.inf, (0, np.inf))


@pytest.mark.parametrize("gains", [[-3.001], [-1.5, -1.501]])
def test_a_gain_just_over_1_is_not_taken_for_immunity(gains):
    sys = tds.system([-3, *gains], np.arange(len(gains) + 1))
    usys = tds.uncertain_system(sys, delay_terms=[(k + 1, k, 1) for k in range(len(gains))])
    assert not stable_for_all_delays(family_of(usys))


@pytest.mark.parametrize(("coupling", "wanted"), [(0.0, np.inf), (1e-2, 375.0)])
def test_a_one_way_block_in_any_coordinates(coupling, wanted):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    sys = tds.system([turn @ [[-2, 0], [coupling, -3]] @ turn.T, 0.5 * np.eye(2)], [0, 1])
    worst = tds.distance_to_instability(one_block(sys, tds.Block(1, 1), turn[:, 0], turn[:, 1]))
    assert worst.value == pytest.approx(wanted, rel=1e-6)


def test_inf_is_certain_where_no_root_can_move():
    one_way = one_block(tds.system(-np.eye(2)), tds.Block(1, 1), [1, 0], [0, 1])
    for usys in (one_way, tds.uncertain_system(one_way.system), tds.uncertain_system(tds.delay(1))):
        worst = tds.distance_to_instability(usys)
        assert (worst.value, worst.interval) == (np.inf, (0, np.inf))


@pytest.mark.parametrize(("interval", "text"), [((0, 0.4), "upper end"), ((0.5, 1), "0.41247765")])
def test_interval_without_a_crossing(interval, text):
    with pytest.raises(ValueError, match=f"interval holds no crossing.*{text}"):
        tds.distance_to_instability(turning(), interval)


def test_result_does_not_depend_on_n_jobs():
    usys = stable_problem(1, "complex")
    one, two = (distance(usys, starts=80, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (one.value, one.root) == (two.value, two.root)


def test_weak_block_beside_a_harmless_delay():
    usys = tds.uncertain_system(
        tds.system([-2, 1], [0, 1]),
        blocks=[tds.Block(1, 1)],
        matrix_terms=[(0, 0, 1e-5, 1)],
        delay_terms=[(1, 0, 1)],
    )
    assert distance(usys).value == pytest.approx(1e5, rel=1e-8)


@pytest.mark.parametrize("rate", [1.0, 1e3, 1e6])
def test_delayed_term_that_is_nominally_zero(rate):
    """At the nominal root, exp(-s h) overflows."""
    usys = one_block(tds.system([-rate, 0], [0, 1]), tds.Block(1, 1), 1, 1, term=1)
    assert distance(usys).value == pytest.approx(rate, rel=1e-9)


def test_an_overflowing_size_is_refused_but_a_wide_interval_is_not():
    usys = one_block(tds.system(-1.0, 1.0), tds.Block(1, 1), 1, 1)
    with pytest.raises(ValueError, match="epsilon is too large"):
        tds.pseudospectral_abscissa(usys, 1e300)
    assert tds.distance_to_instability(usys, (0, 1e300)).value == pytest.approx(np.pi / 2 - 1)


def test_the_witness_of_a_loop_from_blocks_stays_perturbed_when_joined():
    loop = tds.feedback(tds.tf([0.5], [1, 1], delay=1))
    usys = tds.uncertain_system(loop, blocks=[tds.Block(1, 1)], matrix_terms=[(0, 0, 1, 1)])
    worst = tds.distance_to_instability(usys).system
    assert tds.spectral_abscissa(2 * worst) == pytest.approx(0, abs=1e-6)
