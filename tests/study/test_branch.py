"""`follow_equilibrium` against closed forms. The campaign has many more, in odd units."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import tdsfast as tds
from tests.campaign import ANALYSES
from tests.campaign.judge import judge


def fishery(x, past, q):
    return x * (1 - past) - q


def follow(f, guess, axis, delays=1, **options):
    return tds.follow_equilibrium(f, guess, delays, {"q": axis}, **options)


def places(points):
    return [point.parameter for point in points]


def counts(branch):
    return branch.unstable[np.diff(branch.unstable, prepend=-1) != 0].tolist()


@pytest.mark.parametrize(("guess", "axis"), [(1, [0, 0.3]), (1, [0, 0.25]), (0.6, [0.25, 0])])
def test_a_harvest_has_a_hopf_point_and_a_fold(guess, axis):
    branch = follow(fishery, guess, axis, [1.8])
    (hopf,), (fold,) = branch.hopf, branch.folds
    found = hopf.parameter, *hopf.state, hopf.frequency, fold.parameter, *fold.state, fold.frequency
    assert_allclose(found, [0.2170491094, 0.6815238017, 0.6025343171, 0.25, 0.5, 0], atol=1e-10)
    assert branch.parameter[[0, -1]].tolist() == [0, 0] and sorted(counts(branch)) == [0, 1, 2]
    assert branch.abscissa[[hopf.index, fold.index]].tolist() == [0, 0]
    assert_allclose(fishery(*[branch.states[:, 0]] * 2, branch.parameter), 0, atol=1e-15)


def test_the_branch_has_a_point_at_each_value_that_it_passes():
    axis = np.linspace(0, 0.3, 11)
    found = follow(fishery, 1, axis).parameter
    assert found[np.isin(found, axis)].tolist() == [*axis[:9], *axis[8::-1]]


def test_a_fold_just_beyond_the_axis_is_not_passed():
    branch = follow(fishery, 1, [0, 0.249999])
    assert not branch.folds and branch.states[-1] == pytest.approx(0.501, abs=1e-12)


def test_a_start_inside_the_axis_is_followed_both_ways():
    branch = follow(lambda x, past, q: q - past, 0, [0, -1, 2])
    assert branch.parameter[[0, -1]].tolist() == [2, -1] and (np.diff(branch.parameter) < 0).all()


def test_a_loop_that_starts_on_its_fold_closes():
    branch = follow(lambda x, past, q: 1 - q * q - x * past, 0.1, [-1, 1])
    assert branch.closed and places(branch.folds) == pytest.approx([-1, 1], abs=1e-14)


def test_a_gain_may_start_at_0_where_every_state_is_at_rest():
    branch = follow(lambda x, past, q: q * x * (1 - past), 1, [0, 15])
    assert branch.parameter[0] == 0 and (branch.states == 1).all()
    assert_allclose(places(branch.hopf), np.pi * np.array([0.5, 2.5, 4.5]), rtol=1e-12)


@pytest.mark.parametrize("f", [lambda x, past: -past, lambda x, past, q: -past])
def test_the_parameter_may_be_a_delay(f):
    (hopf,) = follow(f, 0, [0, 3], lambda q: [q]).hopf
    assert (hopf.parameter, hopf.frequency) == pytest.approx((math.pi / 2, 1), abs=1e-12)


def test_a_delay_that_turns_a_light_mode_gives_all_narrow_lobes():
    def mode(x, past):
        return [x[1], 1.01 * past[0] - 100 * x[0] - 0.1 * x[1]]

    omega = np.sqrt(np.roots([1, 0.01 - 200, 1e4 - 1.01**2]))
    delays = (
        2 * np.pi * np.arange(1, 12)[:, None] - np.angle(100 - omega**2 + 0.1j * omega)
    ) / omega
    wanted = np.sort(delays[delays < 6])
    assert_allclose(places(follow(mode, [0, 0], [0, 6], lambda q: q).hopf), wanted, atol=1e-10)


@pytest.mark.parametrize("axis", [[-1, 0, 1], [0, 1], [0, -1, 1], [-1, 0]])
def test_a_hopf_point_on_a_value_of_the_axis_is_given_once(axis):
    branch = follow(lambda x, past, q: [q * x[0] - x[1], x[0] + q * x[1]], [0, 0], axis)
    assert places(branch.hopf) == [0] and np.diff(branch.parameter).all()


def test_a_slightly_imperfect_pitchfork_bends_away():
    branch = follow(lambda x, past, q: q * x - x**3 + 1e-10, 0, [-1, 1])
    assert branch.states[-1] == pytest.approx(1) and counts(branch) == [0]


def test_a_branch_that_touches_another_keeps_to_its_own():
    branch = follow(lambda x, past, q: (x - 1) * (q * q + 1 - past), 2, [-1, 1.1])
    assert_allclose(branch.states[:, 0], 1 + branch.parameter**2, atol=1e-9)


def test_a_saturation_turns_the_branch_at_its_corners():
    branch = follow(lambda x, past, q: q - x + 2 * np.clip(past, -1, 1), -4, [-3, 3])
    assert places(branch.folds) == pytest.approx([1, -1], abs=1e-7)
    assert counts(branch) == [0, 1, 0] and branch.states[-1] == pytest.approx(5)


def test_roots_that_jump_at_a_corner_make_no_hopf_point():
    branch = follow(lambda x, past, q: q - x - 3 * np.clip(past, -1, 1), -4, [-6, 6])
    assert counts(branch) == [0, 2, 0] and not branch.hopf


def test_a_ring_with_a_sparse_jacobian_has_double_roots():
    ring = sp.csr_array(np.roll(np.eye(3), 1, 0) + np.roll(np.eye(3), -1, 0))
    branch = follow(
        lambda x, past, q: -x + q * (ring @ np.tanh(past)),
        np.zeros(3),
        [0.3, 1.6],
        [2],
        jacobian=lambda x, past, q: (-sp.eye_array(3), q * ring),
    )
    (_, hopf), (crossing,) = branch.hopf, branch.branch_points
    assert hopf.frequency == pytest.approx(-math.tan(2 * hopf.frequency), abs=1e-8)
    assert hopf.parameter == pytest.approx(math.hypot(1, hopf.frequency), abs=1e-9)
    assert crossing.parameter == pytest.approx(0.5, abs=1e-9) and counts(branch) == [0, 1, 3, 7]


@pytest.mark.parametrize(
    ("f", "guess", "why"),
    [
        (lambda x, past, q: 1 - (1 - q) * past, 1, "runs away"),
        (lambda x, past, q: np.sqrt(1 - q) - past, 1, "not finite and real"),
        (lambda x, past, q: q - 2 - x - np.sign(past), -1, "f jumps"),
    ],
)
def test_a_branch_that_must_stop_says_why(f, guess, why):
    with pytest.warns(tds.UnconfirmedWarning, match=why):
        branch = follow(f, guess, [0, 2])
    assert why in branch.stopped and branch.parameter[-1] == pytest.approx(1) and not branch.folds


@pytest.mark.parametrize("seed", [5, 31])
def test_roots_that_pass_each_other_on_the_axis_keep_their_own_hopf_points(seed):
    assert judge(ANALYSES["close_hopf_points"], seed) == ("right", "")


def test_a_shallow_crossing_far_from_0_is_placed():
    assert judge(ANALYSES["branches"], 433) == ("right", "")


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="not isolated"):
        follow(lambda x, past, q: (q - x @ x) * x + past - x, [0.6, 0.8], [1, 2])
    for guess, first in ((0, 0), (0, 0.1), (0j, 0)):
        with pytest.raises(ValueError, match="must be real"):
            follow(lambda z, past, q: 1j * q * z - past, guess, [first, 1])
    with pytest.raises(ValueError, match="first value of axes"):
        follow(fishery, 1, [0.3, 0])
    with pytest.raises(TypeError, match=r"f must take the parameter"):
        follow(lambda x, past, k=1: -x, 0, [0, 1], lambda k: [k])
    with pytest.raises(ValueError, match=r"delays.*\(at q=-"):
        follow(fishery, 1, [0.1, -1], lambda q: [q])


def test_an_angle_is_not_followed_round_and_round():
    with pytest.warns(tds.UnconfirmedWarning, match="repeat itself"):
        branch = follow(lambda x, past, q: q - np.sin(x), 0, [0, -2, 2])
    assert places(branch.folds) == pytest.approx([-1, 1] * 4)


@pytest.mark.parametrize(("width", "bend"), [(1e-4, 0), (1e-5, 0), (1e-7, 0), (1e-6, 0.5)])
def test_a_tiny_hysteresis_is_found(width, bend):
    def f(x, past, q):
        return q - x - bend * (x - 0.3137) ** 3 + 3 * width * np.tanh((x - 0.3137) / width)

    branch = follow(f, -1, [-1, 1])
    half = width * (math.sqrt(6) - math.acosh(math.sqrt(3)))
    assert places(branch.folds) == pytest.approx([0.3137 + half, 0.3137 - half], abs=1e-12)


def test_the_roots_of_a_long_delay_may_rush_in_from_a_gain_of_0():
    branch = follow(lambda x, past, q: -x - q * past, 0, [0, 1.001], 300)
    w = np.array([point.frequency for point in branch.hopf])
    assert_allclose(300 * w + np.arctan(w), [np.pi, 3 * np.pi], rtol=1e-9)
    assert_allclose(places(branch.hopf), np.hypot(1, w), rtol=1e-11)


@pytest.mark.parametrize("gap", [0, 1e-11, 1e-7])
def test_a_hopf_point_may_lie_on_a_branch_point(gap):
    def f(x, past, q):
        return [(q - x[0]) * (x[0] - 1), -(math.pi / 2 + q - 1 - gap) * past[1]]

    branch = follow(f, [0, 0], [0, 2.1])
    assert places(branch.hopf + branch.branch_points) == pytest.approx([1 + gap, 1], abs=1e-9)


@pytest.mark.parametrize(("turn", "level"), [(1e-2, 0), (1e-5, 1), (-1e-9, 0), (3e-14, 2)])
def test_a_state_may_turn_back_just_beside_the_start(turn, level):
    def loop(x, past, q):
        return 1 - (x + 1 - level) ** 2 - (q - turn) ** 2 + 0.1 * (x - past)

    branch = follow(loop, level + 0.01, [0, -2, 2])
    assert branch.closed and not (branch.stopped or branch.hopf or branch.branch_points)
    assert_allclose(sorted(places(branch.folds)), [turn - 1, turn + 1], atol=1e-10)
