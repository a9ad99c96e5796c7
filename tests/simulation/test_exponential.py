"""Exponential steps against matrix exponentials and Galerkin steps; and names of signals."""

import pickle

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss, legvander
from scipy.linalg import block_diag, expm

import tdsfast as tds
from tdsfast.model.record import restore
from tdsfast.model.signals.piecewise import constant
from tdsfast.response.channel import channel_terms
from tdsfast.simulation import exponential, solution
from tdsfast.simulation.core import core_of
from tdsfast.simulation.ladder import ladder_of, pack
from tests.campaign.judge import judge
from tests.campaign.time_response import loop_states, noisy_loops

from .test_time_response import assert_close


@pytest.fixture
def both_ways(monkeypatch):
    """Make a call with exponential steps alone, and then with Galerkin steps alone."""

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(solution, "integrate", None)
            found = function(*arguments, **options)
        with monkeypatch.context() as patch:
            patch.setattr(solution, "core_of", lambda *_: None)
            return found, function(*arguments, **options)

    return call


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("family", [loop_states, noisy_loops])
def test_sums_over_round_trips(family, seed, monkeypatch):
    monkeypatch.setattr(solution, "integrate", None)
    assert judge(family, seed) == ("right", "")


def test_a_long_step_of_the_ladder_is_exact():
    rng = np.random.default_rng(0)
    A, b, c = rng.normal(size=(5, 5)), rng.normal(size=5), rng.normal(size=5)
    sys = tds.system([A, np.outer(b, c)], [0, 1])
    core = core_of(sys, channel_terms(sys, "yu"), constant(np.zeros(0), 0, 1), slice(0), 9)
    core = pack(core, 1.0)
    ladder, b, c = ladder_of(core, 2.0**-20, 1.0, 1.0), core.B[0, :5], core.channels.C[0, :5]
    nodes, weights = leggauss(30)
    flows, basis = np.array([expm(A * (x + 1) / 2) for x in nodes]), legvander(nodes, 7)
    means = basis.T * weights / 2
    assert ladder.change[-1, :5, :5].T + np.eye(5) == pytest.approx(expm(A), abs=1e-13)
    assert ladder.drive[-1, :, :5] == pytest.approx(means @ (flows @ b)[::-1], abs=1e-13)
    seen = (means @ (c @ flows)).T * np.arange(1, 16, 2)
    assert ladder.seen[-1, :5] == pytest.approx(seen, abs=1e-12)


def test_a_resonance_that_the_loop_hardly_sees_is_still_moved_by_it(both_ways):
    A, b = block_diag(-1, -2, [[0, 300], [-300, 0]]), np.array([1, 1, 0, 2e-3])
    loop = tds.feedback(0.5 * tds.system(A, Bu=b, hBu=0.5, Cy=b))
    found, wanted = both_ways(tds.step_response, loop, np.linspace(0, 20, 41))
    assert_close(found.states, wanted.states)


@pytest.mark.parametrize("delay", [1e-7, 0.013, 0.9])
@pytest.mark.parametrize("pole", [-1.0, 0.3])
def test_histories_jumps_and_delayed_outputs(delay, pole, both_ways):
    rng, t = np.random.default_rng(3), np.append(np.linspace(0, 6, 25), 7.123)
    A = np.diag([pole, -2, -30, -4e3, -1]) + np.eye(5, k=1)
    late = -np.outer([1, 0.5, 0, 100, 0], [1, 0, 0.2, 0, 0.1])
    ports = {"Bu": rng.normal(size=(2, 5, 2)), "hBu": [0, 0.75], "Dyu": [[1, 2]], "hDyu": 0.5}
    sys = tds.system([A, late], [0, delay], Cy=rng.normal(size=(2, 1, 5)), hCy=[0, 0.3], **ports)
    signals = {
        "inputs": lambda s: [s >= 1, np.sin(9 * s)],
        "history": lambda s: np.cos(np.arange(5) * s) + (s > -0.2),
    }
    found, wanted = both_ways(tds.simulate, sys, t, **signals)
    assert_close(found.states, wanted.states)
    assert_close(found.outputs, wanted.outputs)


@pytest.mark.parametrize("kind", ["lags", "modes", "double", "chain"])
def test_many_coupled_states_move_in_their_modes_if_they_have_any(kind, both_ways, monkeypatch):
    monkeypatch.setattr(exponential, "_MODES_FROM", 8)
    confirmed, runs = exponential._confirmed, []
    monkeypatch.setattr(
        exponential, "_confirmed", lambda *a: runs.append(a[0].basis) or confirmed(*a)
    )
    A = {
        "lags": -np.diag(np.geomspace(0.3, 300, 12)),
        "modes": block_diag(*[[[0, k * k], [-k * k, -0.1 * k]] for k in range(1, 7)]),
        "double": block_diag([[-1, 1], [0, -1]], -np.diag(np.arange(2, 12))),
        "chain": np.eye(12, k=-1) - np.eye(12),
    }[kind]
    rng = np.random.default_rng(0)
    basis, (b, c) = rng.normal(size=(12, 12)) + 4 * np.eye(12), rng.normal(size=(2, 12))
    plant = tds.system(basis @ A @ np.linalg.inv(basis), Bu=b, hBu=0.37, Cy=c / 10)
    loop, t = tds.feedback(plant * tds.pid(0.3, 0.1, 0.01, filter=0.05)), np.linspace(0, 5, 41)
    found, wanted = both_ways(tds.simulate, loop, t, inputs=np.sin(t), history=0.5)
    assert [basis is not None for basis in runs] == [kind != "chain"]
    assert_close(found.states, wanted.states)
    assert_close(found.outputs, wanted.outputs)


def stiff_in_a_full_basis(fastest):
    """A step response is 1 - mean(exp(-rates (t - 1))), but for the rounding of the entries."""
    rates = np.geomspace(0.1, fastest, 64)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(64, 64)))[0]
    return rates, tds.system(turn * -rates @ turn.T, Bu=turn @ rates, hBu=1.0, Cy=turn.mean(1))


def test_a_twin_clears_modes_that_their_bound_does_not(monkeypatch):
    allowed, runs = exponential._allowed, []
    monkeypatch.setattr(exponential, "_allowed", lambda *a: runs.append(a[0]) or allowed(*a))
    (rates, sys), t = stiff_in_a_full_basis(1e7), np.linspace(2, 60, 30)
    found = tds.step_response(sys, t).outputs[:, 0]
    assert len(runs) == 2 and runs[0].basis and runs[1].basis and runs[0] is not runs[1]
    assert found == pytest.approx(1 - np.exp(-np.outer(t - 1, rates)).mean(axis=1), abs=1e-8)


def test_modes_do_not_serve_a_state_that_is_far_smaller_than_they_are(monkeypatch):
    monkeypatch.setattr(exponential, "_MODES_FROM", 8)
    A = 0.1 * np.eye(12, k=-1) + 0.1 * np.eye(12, k=1) - np.diag(np.arange(1.0, 13))
    t, rest = np.linspace(0, 60, 31), np.linalg.solve(-A, np.eye(12)[0])
    found = tds.step_response(tds.system(A, Bu=np.eye(12)[0], hBu=1.0), t)
    assert rest[-1] < 1e-18 and found.states[-1] / rest == pytest.approx(1, rel=1e-6)


def test_step_figures_and_default_times(both_ways):
    loop = tds.feedback(tds.tf([1], np.poly([-1, -1, -1, -20]) / 20, delay=0.7) * tds.pid(0.9, 0.3))
    found, wanted = both_ways(tds.step_info, loop)
    assert vars(found) == pytest.approx(vars(wanted), rel=1e-7)
    found, wanted = both_ways(tds.step_response, loop)
    assert_close(found.outputs, np.interp(found.t, wanted.t, wanted.outputs[:, 0]), 2e-3)


def test_a_small_sparse_system_takes_the_dense_steps(monkeypatch):
    monkeypatch.setattr("tdsfast.simulation.sparse.solution.Stepper", None)
    found = tds.step_response(tds.sparse_system(-1.0, Bu=1.0, hBu=1.0), [3.0])
    assert found.states[0, 0] == pytest.approx(1 - np.exp(-2))


def named_loop(y="y", e="e"):
    signals = {e: {"r": 1, y: -1}, y: {e: tds.tf([1], [1, 1], delay=0.2), "d": 1}}
    return tds.connect(signals, inputs=["r", "d"], outputs=[y, e])


def test_inputs_and_outputs_by_name():
    loop, t = named_loop(), [0.1, 1]
    found = tds.step_response(loop, t, input="d")
    assert found.output_names == ("y", "e") and found.outputs[0] == pytest.approx([1, -1])
    assert tds.step_info(loop, input="d", output="e").final == pytest.approx(-0.5)
    assert tds.impulse_response(loop["y", :], [0.2], input="r", tolerance=1e-8).output_names == (
        "y",
    )
    with pytest.raises(ValueError, match=r"output must be an index, or one of \['y', 'e'\]"):
        tds.step_info(loop, output="r")
    with pytest.raises(ValueError, match=r"input must be an index.*connect"):
        tds.step_response(tds.tf([1], [1, 1]), t, input="r")


def test_names_are_stored_and_may_be_missing(tmp_path):
    found = tds.step_response(named_loop(), [0, 1])
    tds.save(tmp_path / "step.npz", found)
    for copy in tds.load(tmp_path / "step.npz"), pickle.loads(pickle.dumps(found)):
        assert copy.output_names == ("y", "e")
    older = {name: getattr(found, name) for name in ("t", "states", "outputs")}
    assert restore(tds.Response, older).output_names == ()


def test_a_plot_shows_names_as_they_are():
    ax = tds.plot.response(tds.step_response(named_loop(r"$\oops$", "_e"), [0, 1]))
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().texts] == [r"\$\oops\$", " _e"]
