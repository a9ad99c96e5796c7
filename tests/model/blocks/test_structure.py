"""A diagram keeps its dead times apart, its names, and the modes that its blocks cancel."""

import copy
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import brentq

import tdsfast as tds
from tests import reference

from .test_elements import assert_response

D, s = tds.delay, tds.tf([1, 0], [1])


def lag(T):
    return tds.tf([1], [T, 1])


def smith(C, G, plant, model):
    signals = {"e": {"r": 1, "y": -1, "u": -G * (1 - D(model))}, "u": {"e": C}}
    return tds.connect(signals | {"y": {"u": G * D(plant)}}, inputs="r", outputs="y")


def saved(sys, tmp_path):
    tds.save(tmp_path / "loop.npz", sys)
    return tds.load(tmp_path / "loop.npz")


COPIES = {
    "itself": lambda sys, _: sys,
    "pickle": lambda sys, _: pickle.loads(pickle.dumps(sys)),
    "copy": lambda sys, _: copy.copy(sys),
    "deepcopy": lambda sys, _: copy.deepcopy(sys),
    "replace": lambda sys, _: tds.replace(sys),
    "other output": lambda sys, _: tds.replace(sys, Cy=2 * sys.Cy),
    "save": saved,
    "gain": lambda sys, _: 2 * sys,
    "entry": lambda sys, _: sys[0, 0],
}


@pytest.fixture(params=COPIES)
def copied(request, tmp_path):
    return lambda sys: COPIES[request.param](sys, tmp_path)


def test_a_matched_predictor_can_be_fragile(copied):
    """At high frequency the loop is 1 + 2 (1 - z1 + z2)."""
    loop = copied(smith(tds.pid(3, 2, 2), lag(1), 1, 1))
    assert tds.gamma(loop) == pytest.approx(4 / 3)
    assert tds.gamma(tds.difference_equation(loop)) == pytest.approx(4 / 3)
    assert tds.strong_spectral_abscissa(loop) == pytest.approx(math.log(4 / 3))
    assert tds.spectral_abscissa(loop) == pytest.approx(np.roots([3, 4, 2]).real.max())
    assert not tds.is_stable(loop) and tds.hinf_norm(loop).value == math.inf
    assert tds.delay_margin(loop, -1) == 0 and not len(tds.stable_delays(loop, -1, 5))


def test_it_stays_fragile_through_other_forms():
    C, G = tds.pid(3, 2, 2) * lag(1), D(1)
    loop = smith(tds.pid(3, 2, 2), lag(1), 1, 1)
    L = G * (C / (1 + C * (1 - D(1))))
    forms = [tds.minimal(loop), tds.replace(loop, hA=[0, 2]), tds.feedback(L), L / (1 + L)]
    forms.append(C * G / (1 + C * (1 - D(1) + G)))
    assert [tds.gamma(form) for form in forms] == pytest.approx([4 / 3] * 5)


def test_one_block_on_several_signals_is_one_delay():
    gain = 0.6 * np.array([[1, 1], [-1, -1]])
    assert tds.gamma(tds.feedback(gain * D(1))) == tds.gamma(tds.feedback(gain * D([1, 1]))) == 0
    assert tds.gamma(tds.feedback(gain * tds.append(D(1), D(1)))) == pytest.approx(1.2)


def test_equal_delays_vary_apart_in_the_norm():
    assert tds.hinf_norm(D(1) - D(1)) == (pytest.approx(2), math.inf)
    assert tds.hinf_norm(lag(1) * (D(1) - D(1))).value == 0
    assert tds.hinf_norm((1 + D(1)) * (1 - D(1))).value == pytest.approx(4)
    assert tds.h2_norm(D(1) - D(1)) == math.inf


def test_the_two_dead_times_of_a_predictor_are_ambiguous(copied):
    loop = copied(smith(tds.pid(2, 0.4), 2 * lag(5), 3, 3))
    for analysis in (tds.delay_margin, lambda *given: tds.stable_delays(*given, 20)):
        with pytest.raises(ValueError, match=r"ambiguous.*stable_intervals"):
            analysis(loop, -1)


def test_equal_dead_times_move_together_where_that_is_the_worst():
    loops = [tds.feedback(k * D(0.5) / s) for k in (1, 2)]
    assert tds.delay_margin(tds.append(*loops), -1) == pytest.approx(math.pi / 4)


def crossing_delay(loop_gain):
    """Where the phase margin of a loop gain without its dead time is used up."""
    w = brentq(lambda w: abs(loop_gain(1j * w)) - 1, 1e-3, 0.5)
    return np.angle(-loop_gain(1j * w)) / w


def test_a_dead_time_moves_in_every_term(copied):
    rest = 2 * lag(5) * tds.pid(0.3, 0.05)
    loop = copied(tds.feedback(2 * lag(5) * D(4) * tds.pid(0.3, 0.05) * (0.5 + 0.5 * D(3.5))))
    wanted = crossing_delay(
        lambda z: reference.transfer(rest, z).item() * (1 + np.exp(-3.5 * z)) / 2
    )
    assert loop.hA.tolist() == [0, 3.5, 4, 7.5] and wanted == pytest.approx(14.29, abs=0.005)
    assert tds.delay_margin(loop, 2) == pytest.approx(wanted)
    assert tds.stable_delays(loop, 2, 30) == pytest.approx(np.array([[0, wanted]]))
    with pytest.raises(ValueError, match="sum of dead times"):
        tds.delay_margin(loop, 3)


def test_dead_times_in_series_move_as_their_sum():
    rest = 2 * lag(5) * tds.pid(0.5, 0.1)
    wanted = crossing_delay(lambda z: reference.transfer(rest, z).item())
    loop = tds.feedback(2 * lag(5) * D(3) * tds.pid(0.5, 0.1) * D(1))
    assert loop.hA.tolist() == [0, 1, 3, 4]
    found = [tds.delay_margin(loop, term) for term in (1, 2, 3)]
    assert found == pytest.approx([wanted - 3, wanted - 1, wanted])


def test_the_delay_of_a_closed_loop_is_not_its_plants():
    plant = tds.system([-1, -0.5], [0, 1], Bu=[-1, -1], hBu=[0, 2], Cy=1)
    loop = tds.closed_loop(plant, 1.5, delay=1)
    assert loop.hA.tolist() == [0, 1, 1, 3]
    margin = tds.delay_margin(loop, 2)
    assert abs(tds.spectral_abscissa(tds.closed_loop(plant, 1.5, delay=margin))) < 1e-9


def test_the_undelayed_term_of_blocks_warns(copied):
    with pytest.warns(tds.TdsWarning, match="undelayed dynamics"):
        tds.delay_margin(copied(tds.feedback(lag(1) * D(1))), 0)


UNSTABLE, CANCELLING = tds.tf([1], [1, -1], delay=0.2), tds.tf([0.8, -0.8], [1, 0])


@pytest.mark.parametrize(
    ("G", "K", "root"),
    [(UNSTABLE, CANCELLING, 1), (D(0.2) / s**2, s * (s + 0.3) / (s + 1) ** 2, 0)],
)
@pytest.mark.parametrize(
    "formula",
    [
        lambda G, K: G * K / (1 + G * K),
        lambda G, K: K * G / (1 + G * K),
        lambda G, K: 1 / (1 + K * G),
        lambda G, K: K / (1 + G * K),
        lambda G, K: G * K * 2 / (1 + G * K),
    ],
)
def test_a_cancelled_unstable_pole_survives_division(formula, G, K, root):
    loop = formula(G, K)
    assert_response(loop, lambda z: formula(reference.transfer(G, z), reference.transfer(K, z)))
    assert tds.roots(loop, -1e-3) == pytest.approx([root], abs=1e-7)


def test_a_typed_unstable_pole_is_not_cancelled():
    for L in (CANCELLING * np.exp(-0.2 * s) / (s - 1), 0.8 * (s - 1) / s / (s - 1) * D(0.2)):
        assert tds.spectral_abscissa(tds.feedback(L)) == pytest.approx(1)


def test_spare_copies_of_a_block_cancel_in_a_quotient():
    G = D(0.1) / (s * (s + 1))
    L = G * 0.3 + G * 0.1 * lag(2)
    assert len((L / (1 + L)).E) == 3 and tds.is_stable(L / (1 + L))


@pytest.mark.parametrize("h", [0, 1.5, np.float64(2)])
def test_exp_is_a_delay(h):
    plant = np.exp(-h * s) * (s + 1) / (s + 2) / (3 * s + 1)
    assert_response(plant, lambda z: np.exp(-h * z) * (z + 1) / (z + 2) / (3 * z + 1))
    assert_response(np.exp(-s * h / 2), lambda z: np.exp(-z * h / 2))


@pytest.mark.parametrize("argument", [s, -s - 1, -(s**2), -1 / s, -s / (s + 1), -s * D(1)])
def test_any_other_exponent_is_refused(argument):
    with pytest.raises(ValueError, match=r"tdsfast\.delay"):
        np.exp(argument)


@pytest.mark.parametrize(
    ("build", "formula"),
    [
        (lambda: (1 - np.exp(-0.5 * s)) / (0.5 * s), lambda z: (1 - np.exp(-0.5 * z)) / (0.5 * z)),
        (lambda: (1 - D(1)) ** 2 / s**2, lambda z: ((1 - np.exp(-z)) / z) ** 2),
        (lambda: tds.minimal(1 / s * (D(1) - D(3))), lambda z: (np.exp(-z) - np.exp(-3 * z)) / z),
        (lambda: (1 - D(2)) / (s * (s + 1)), lambda z: (1 - np.exp(-2 * z)) / (z * (z + 1))),
        (
            lambda: (1 - (1 - D(1)) / s) / s,
            lambda z: (1 - (1 - np.exp(-z)) / z) / z,
        ),
    ],
)
def test_a_hold_has_no_root_at_zero(build, formula):
    hold, z = build(), np.array([0.3j, 0.2 + 1.7j, 11j])
    assert tds.is_stable(hold)
    np.testing.assert_allclose(tds.transfer(hold, z).ravel(), formula(z), rtol=1e-11)


def test_tuples_name_the_signals_of_one_block():
    rng = np.random.default_rng(0)
    G = tds.system(-np.eye(3), Bu=rng.normal(size=(3, 3)), hBu=1, Cy=rng.normal(size=(2, 3)))
    signals = {("a", "b"): {("u", "d"): G}, "u": {"a": np.ones((2, 1))}}
    loop = tds.connect(signals, inputs="d", outputs=["b", "u"])

    def formula(z):
        g = reference.transfer(G, z).reshape(2, 3)
        a = g[0, 2] / (1 - g[0, :2].sum())
        return np.array([[g[1, :2].sum() * a + g[1, 2]], [a], [a]])

    assert len(loop.E) == 3 and loop.output_names == ("b", "u", "u")
    assert_response(loop, formula)
    with pytest.raises(ValueError, match="how those are shared"):
        tds.connect({("a", "b"): {("u", "d"): G}}, inputs=["u", "d"], outputs="a")


def test_names_last(copied):
    signals = {"e": {"r": 1, "y": -1}, "y": {"e": lag(2) * D(1), "d": lag(3)}}
    loop = tds.connect(signals, inputs=["r", "d"], outputs=["e", "y"])
    assert_response(loop["e", "d"], lambda z: -1 / (3 * z + 1) / (1 + np.exp(-z) / (2 * z + 1)))
    one = copied(loop["e", "d"])
    assert (one.output_names, one.input_names) == (("e",), ("d",))
    for form in (-loop, loop + loop, tds.minimal(loop - loop), tds.pade(loop, 2), loop[:, :]):
        assert (form.output_names, form.input_names) == (("e", "y"), ("r", "d"))
    assert tds.to_control(tds.pade(loop, 2)).input_labels == ["r", "d"]
    with pytest.raises(IndexError, match=r"named \['r', 'd'\]"):
        loop["e", "u"]


@pytest.mark.parametrize("side", ["input", "output", "none"])
def test_an_ideal_pid_in_a_diagram(side):
    C, h = tds.pid(0.8, 0.15, 0.9), 3 * (side != "none")
    G = D(h) * (2 * lag(5)) if side == "output" else 2 * lag(5) * D(h)
    by_hand = tds.from_quasipolynomial([[5, 1, 0], [1.8, 1.6, 0.3]], [0, h])
    signals = {"e": {"r": 1, "y": -1}, "u": {"e": C}, "y": {"u": G, "d": 1}}
    loop = tds.connect(signals, inputs=["r", "d"], outputs="y")
    T = tds.feedback(G * C)
    assert_response(loop, lambda z: [reference.transfer(T, z), 1 - reference.transfer(T, z)])
    np.testing.assert_allclose(tds.roots(loop, -0.3), tds.roots(by_hand, -0.3), rtol=1e-9)
    with pytest.raises(ValueError, match="improper"):
        tds.connect(signals, inputs=["r", "d"], outputs="u")


def test_ideal_pids_side_by_side():
    gains, lags = np.array([[1, 0.3], [-0.4, 1.2]]), np.array([[5, 7], [3, 4]])
    G = tds.tf(gains[..., None], np.dstack([lags, lags**0]), delay=[[1, 2], [3, 1]])
    first, second = tds.pid(1, 0.2, 0.4), tds.pid(2, 0.1, 0.3)

    def formula(z):
        K = np.diag([1 + 0.2 / z + 0.4 * z, 2 + 0.1 / z + 0.3 * z])
        return reference.transfer(G, z).reshape(2, 2) @ K

    for K in (tds.append(first, second), tds.stack([[first, 0], [0, second]])):
        assert np.count_nonzero((G * K).E) == 6
        assert_response(G * K, formula)


def peak_bytes(call):
    tracemalloc.start()
    result, peak = call(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def test_joining_costs_what_its_result_needs():
    rng = np.random.default_rng(0)
    T, h = rng.uniform(1, 9, (2, 30, 30))
    rows = [[tds.tf([1], [T[i, j], 1], delay=h[i, j]) for j in range(30)] for i in range(30)]
    G, peak = peak_bytes(lambda: tds.stack(rows))
    assert peak < 4 * 8 * 1830**2
    assert_response(G[3, 7], lambda z: np.exp(-z * h[3, 7]) / (T[3, 7] * z + 1))
    with pytest.raises(ValueError, match="Round the dead times"):
        _ = tds.feedback(G).A
    ring = {f"x{k}": {f"x{k - 1}": 0.9999} for k in range(1, 10_000)}
    ring["x0"] = {"r": 1, "x9999": -1}
    gain, peak = peak_bytes(lambda: tds.connect(ring, inputs="r", outputs="x0"))
    assert gain.Dyu.item() == pytest.approx(1 / (1 + 0.9999**9999)) and peak < 50e6
    with pytest.raises(ValueError, match="sparse_system"):
        tds.append(*[lag(1)] * 10_000)


@pytest.mark.parametrize("h", [np.int64(2), np.float32(2), np.array(2.0)])
def test_a_dead_time_may_be_any_numpy_scalar(h):
    for block in (np.exp(-h * s), np.e ** (-s * h)):
        assert tds.transfer(block, 1j).item() == pytest.approx(np.exp(-2j))


def test_a_predictor_as_a_quotient_has_point_delays_only():
    C, G = tds.pid(1, 0.3), 2 * lag(5)
    typed, wired = C / (1 + C * G * (1 - D(3))), tds.feedback(C, G * (1 - D(3)))
    assert len(typed.E) == 2
    margins = [tds.delay_margin(tds.feedback(K * G * D(2)), 1) for K in (typed, wired)]
    assert margins[0] == pytest.approx(margins[1])


@pytest.mark.parametrize(
    "build",
    [
        lambda: (1 - D(1)) / (1 + (1 - D(1)) * tds.tf([0.5], [2, 1, 0])),
        lambda: tds.feedback(tds.pid(1, 0.3) * (1 - D(3)) / (5 * s + 1)),
    ],
)
def test_an_integrator_that_delays_cancel_survives_division(build):
    with pytest.warns(tds.HiddenModeWarning):
        assert not tds.is_stable(build())


def test_division_by_a_polynomial_keeps_equal_dead_times_apart():
    mismatch = (2 * D(1) - 2 * D(1)) / (5 * s + 1)
    assert tds.gamma(tds.feedback(0.4 * (5 * s + 1) * mismatch)) == pytest.approx(1.6)


@pytest.mark.parametrize(
    "form", [tds.minimal, lambda G: G / (1 + lag(1)), lambda G: G / (1 + lag(2) * D(1))]
)
def test_reductions_keep_equal_dead_times_apart_behind_a_lag(form):
    mismatch, lead = form(lag(5) * D(1) - 0.9 * lag(5) * D(1)), 5 * s + 1
    assert tds.gamma(tds.feedback(0.4 * lead * mismatch)) == pytest.approx(0.4 * 1.9)


def test_replacing_a_keeps_equal_dead_times_apart():
    loop = tds.feedback(0.4 * D(1) - 0.1 * D(1))
    for factor in (1.0, 2.0, 0.0):
        A = loop.A * np.array([1, factor])[:, None, None]
        assert tds.gamma(tds.replace(loop, A=A)) == pytest.approx(0.5 * factor)


def test_equal_dead_times_vary_apart_in_margins():
    found = tds.margins(D(1) * tds.feedback(tds.pid(1, 1, 0.5) * lag(1), 1 - D(1)))
    assert (found.sensitivity, found.disk) == pytest.approx((2, 2 / 3))


def test_equal_dead_times_vary_apart_in_a_design():
    block = tds.stack([[0.3 * D(1) - 0.3 * D(1), 0.1 * lag(2)], [0.1 * lag(1), lag(2)]])
    design = tds.minimize_hinf(tds.generalized_plant(block, measurements=1, controls=1), starts=1)
    assert design.objective == pytest.approx(0.6, rel=1e-3)


def test_a_zero_entry_does_not_keep_a_spare_integrator():
    first = [lag(91) * lag(0.7), tds.tf([0.042, 0.12], [63.7, 91.7, 1, 0]), tds.tf([1], [50, 1, 0])]
    G = tds.stack([first, [3 * lag(91), tds.tf([263.9, 2.9], [50, 1]), 0]])
    smaller = tds.minimal(G)
    assert (abs(np.linalg.eigvals(smaller.A[0])) < 1e-6).sum() == 1
    assert tds.transfer(smaller, 0.01j) == pytest.approx(tds.transfer(G, 0.01j), 1e-9, 1e-9)


@pytest.mark.parametrize("by_entries", [False, True])
def test_late_sensors_and_actuators_leave_no_spare_integrator(by_entries):
    gains, lags = [[1.0, 0.4, -2.0], [0.7, 1.5, 0.3]], [[1, 2, 3], [4, 5, 6]]
    delays = np.add.outer([0.0, 0.7], [0.5, 0.5, 2.0])
    den = [[[T, 1, 0] if T > 1 else [T, 1] for T in row] for row in lags]
    entries = [
        [tds.tf([gains[i][j]], den[i][j], delay=delays[i, j]) for j in range(3)] for i in range(2)
    ]
    whole = tds.tf(np.expand_dims(gains, 2), den, delay=delays)
    G = tds.minimal(tds.stack(entries)) if by_entries else whole
    assert len(G.E) == 6 + 2
    assert tds.transfer(G, 0.3j) == pytest.approx(tds.transfer(tds.stack(entries), 0.3j))
