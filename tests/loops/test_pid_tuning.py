"""PID tuning against known optima, scaling laws, and rivals that are judged in NumPy."""

import re

import numpy as np
import pytest
from scipy.optimize import minimize

import tdsfast as tds
from tdsfast.loops import pid_tuning
from tests.campaign.dead_time import Loop, pid_tunings, with_pid
from tests.campaign.judge import judge


def plant_of(above, below, delay=0.0):
    return Loop(np.array(above, float), np.array(below, float), delay)


@pytest.mark.parametrize(
    ("plant", "Ms", "kp", "ki"),
    [
        (tds.tf([1], [1, 3, 3, 1], delay=15), 1.4, 0.1640055, 0.02662395),
        (tds.tf([1], [1, 0], delay=1), 2, 0.4884958, 0.1306552),
        (tds.delay(1), 2, 0.2552705, 0.8538691),
    ],
)
def test_known_optima(plant, Ms, kp, ki):
    found = tds.tune_pid(plant, Ms=Ms)
    assert found.feasible and found.parameters["kd"] == 0
    assert found.objective == pytest.approx(ki, rel=5e-5)
    assert found.parameters["kp"] == pytest.approx(kp, rel=5e-3)  # the optimum is flat in kp
    assert tds.hinf_norm(1 - found.system).value <= Ms


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (plant_of([1], [1, 3, 3, 1]), {}),
        (plant_of([1], [1, 3, 3, 1]), {"derivative": True}),
        (plant_of([9], [1, 1.2, 9.2, 9]), {"Ms": 2}),
        (plant_of([9], [1, 1.2, 9.2, 9]), {"Ms": 2, "derivative": True}),
        (plant_of([1], [1, 0, 0], 1), {"Ms": 2, "derivative": True, "filter": 0.1}),
        (plant_of([1], [1, -1], 0.2), {"Ms": 2}),
        (plant_of([1], [1, -1], 0.5), {"Ms": 3.7}),
        (plant_of([1], [1, 1], 1), {"derivative": True}),
        (plant_of([1], [1, 1], 1), {"Ms": 1.001}),
        (plant_of([1], [1, 0], 1), {"Ms": 2, "Mt": 1.1}),
        (plant_of([1], [1], 0.33), {"Ms": 1.23, "derivative": True, "filter": 0.1}),
        (plant_of([1, 0, 4], [1, 3, 3, 1], 0.5), {}),
    ],
)
def test_no_search_on_a_grid_does_better(plant, options):
    found, s = tds.tune_pid(plant.system(), **options), 1j * np.geomspace(1e-4, 400, 8000)
    best, lag = np.array(list(found.parameters.values())), options.get("filter", 0)
    Ms, Mt, L = options.get("Ms", 1.4), options.get("Mt", np.inf), with_pid(plant, lag, *best)
    assert found.feasible and L.is_stable()
    assert L.peak(lambda L: 1 / (1 + L)) <= Ms and L.peak(lambda L: L / (1 + L)) <= Mt
    terms = best[:, None] * np.array([s**0, 1 / s, s / (lag * s + 1)]) * plant(s.imag)

    def room(x):
        return (abs(1 + x @ terms) - np.maximum(1 / Ms, abs(x @ terms) / Mt)) / (Ms - 1)

    limit = {"type": "ineq", "fun": room}
    rival = minimize(lambda x: -x[1], [1, 1, 1], bounds=[(0.9, 1.1)] * 3, constraints=limit)
    assert room(rival.x).min() > -1e-5 and rival.x[1] < 1.001


@pytest.mark.parametrize(("gain", "unit"), [(-1.0, 1.0), (1e-12, 1e9), (-1e12, 1e-10)])
def test_any_sign_and_units(gain, unit):
    plant = plant_of([1, 1.3, 1300], [1, 2.3, 1300, -730, 0], 0.25)
    plain, scaled = (
        tds.tune_pid(g * plant.system(u), derivative=True, filter=0.1 * u, Ms=2.2).parameters
        for g, u in ((1.0, 1.0), (gain, unit))
    )
    assert scaled["ki"] * gain * unit == pytest.approx(plain["ki"], rel=1e-3)
    assert scaled["kd"] * gain / unit == pytest.approx(plain["kd"], rel=1e-2)


def test_a_far_resonance_whose_phase_is_harmless_does_not_hold_the_gains_back():
    """It lies 500 turns out, where L is about +2."""
    lag, omega = tds.tf([1], [1, 1], delay=1), 1000.5 * np.pi
    plant = lag - tds.tf([6e-4 * omega], [1, 1e-4, omega**2], delay=1)
    assert tds.tune_pid(plant).objective == pytest.approx(tds.tune_pid(lag).objective, rel=1e-2)


def test_a_far_zero_bounds_the_gain():
    near, far = (tds.tune_pid(tds.tf([-lead, 1], [1, 0])).objective for lead in (1, 1e-7))
    assert far == pytest.approx(1e14 * near, rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "derivative"),
    [
        (tds.tf([1], [1, 1]), False),
        (tds.tf([2], [1]), False),
        (tds.tf([1], [1, 2, 1]), True),
        (tds.system([-1, -0.5], [0, 1], Bu=1, Cy=1), False),
    ],
)
def test_an_unbounded_gain_warns(plant, derivative):
    with pytest.warns(tds.TdsWarning, match="gain is unbounded"):
        found = tds.tune_pid(plant, derivative=derivative)
    assert found.runs[0].stop == "unbounded" and tds.hinf_norm(1 - found.system).value <= 1.4


def test_limits_that_cannot_be_met_name_the_nearest():
    plant = plant_of([1], [1, -1], 0.5)
    least = min(plant.times([kp]).peak(lambda L: 1 / (1 + L)) for kp in np.linspace(1.3, 1.45, 16))
    with pytest.warns(tds.TdsWarning, match=f"nearest, with Ms = {least:.2f}"):
        assert not tds.tune_pid(plant.system()).feasible


@pytest.mark.parametrize("plant", [tds.tf([1], [1, 0, 0], delay=1), tds.tf([1, 0], [1, 2, 1])])
def test_a_plant_that_no_pi_stabilises(plant):
    with pytest.warns(tds.TdsWarning, match="Nor was a stable loop"):
        assert not tds.tune_pid(plant).feasible


def test_tune_takes_over_where_the_samples_are_not_confirmed(monkeypatch):
    monkeypatch.setattr(pid_tuning, "_ROUNDS", 0)
    found = tds.tune_pid(tds.tf([-1], [1, 0], delay=1), Ms=2)
    assert found.feasible and found.parameters["ki"] == pytest.approx(-0.1306552, rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (tds.delay(1), {"Ms": 1}, "Ms must be above 1"),
        (tds.delay(1), {"Mt": 0.9}, "Mt must be above 1"),
        (tds.delay(1), {"derivative": True}, "needs a filter"),
        (np.eye(2), {}, "plant must have one input"),
        (tds.tf([0], [1, 1]), {}, "plant has the transfer function 0"),
    ],
)
def test_bad_input(plant, options, words):
    with pytest.raises(ValueError, match=words):
        tds.tune_pid(plant, **options)


@pytest.mark.parametrize("seed", [*range(8), 70, 117, 277, 288])
def test_random_plants(seed):
    assert judge(pid_tunings, seed) == ("right", "")


@pytest.mark.parametrize("delay", [0.2, 0.3, 0.5])
@pytest.mark.parametrize("options", [{}, {"Mt": 1.5}, {"derivative": True, "Ms": 1.1}])
def test_the_limits_that_a_warning_offers_can_be_met(delay, options):
    plant = tds.tf([1], [1, -1], delay=delay)
    with pytest.warns(tds.TdsWarning, match="Pass Ms=") as caught:
        tds.tune_pid(plant, **options)
    offered = re.findall(r"(M[st])=([\d.]+)", str(caught[0].message))
    assert tds.tune_pid(plant, **options | {name: float(x) for name, x in offered}).feasible


def test_the_derivative_of_a_distributed_delay_needs_a_filter():
    plant = tds.distributed_delay(0.5, 0, 2)
    with pytest.raises(ValueError, match="needs a filter"):
        tds.tune_pid(plant, derivative=True)
    assert tds.tune_pid(plant, derivative=True, filter=0.1).feasible


@pytest.mark.parametrize(("way", "cause"), [(1, "u does not reach"), (-1, "y does not show")])
def test_a_hidden_mode_is_named(way, cause):
    blocks = [tds.tf([1], [1, 1]), 1 - tds.delay(1), tds.tf([1], [1, 0])]
    with pytest.warns(tds.TdsWarning, match=f"root 0, a hidden mode that .*{cause}"):
        assert not tds.tune_pid(tds.series(*blocks[::way])).feasible


THREE = [Loop([k], [T, 1], h) for k, T, h in [(2, 5, 3), (2.4, 4, 3.5), (1.5, 7, 2)]]


def listed(loops):
    return [tds.tf(loop.above, loop.below, delay=loop.h) for loop in loops]


@pytest.mark.parametrize("rounds", [pid_tuning._ROUNDS, 0])  # with 0, tune takes over
def test_one_pi_for_three_plants(rounds, monkeypatch):
    monkeypatch.setattr(pid_tuning, "_ROUNDS", rounds)
    best = tds.tune_pid(listed(THREE), Ms=1.6)
    assert best.feasible and best.objective == pytest.approx(0.061075, rel=2e-4)
    assert best.parameters["kp"] == pytest.approx(0.2134, rel=2e-2)
    assert tds.hinf_norm(1 - best.system).value == pytest.approx(1.6, rel=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_two_plants_hold_the_gains_back_together(order):
    loops = [Loop([1], [1, 1], 1), Loop([1], [20, 1], 0.1)][::order]
    best = tds.tune_pid(listed(loops), Ms=1.4)
    for loop in loops:
        L = with_pid(loop, 0, **best.parameters)
        assert L.is_stable() and 1.399 < L.peak(lambda L: 1 / (1 + L)) <= 1.4


def test_lists_of_plants_without_a_best_controller():
    lag = tds.tf([1], [1, 1], delay=1)
    with pytest.warns(tds.TdsWarning, match="No controller"):
        assert not tds.tune_pid([lag, -lag]).feasible
    with pytest.warns(tds.TdsWarning, match="unbounded"):
        assert tds.tune_pid([tds.tf([1], [1, 1]), tds.tf([3], [50, 1])]).feasible
    with pytest.raises(ValueError, match=r"plant\[1\] must have one input"):
        tds.tune_pid([lag, tds.append(lag, lag)])


@pytest.mark.parametrize("Ms", [1.4, 1.7, 1.8, 2.5])
def test_an_ideal_pid_on_a_lag_is_unbounded_at_any_limit(Ms):
    with pytest.warns(tds.TdsWarning, match="gain is unbounded"):
        best = tds.tune_pid(tds.tf([1], [1, 1]), derivative=True, Ms=Ms)
    assert best.runs[0].stop == "unbounded"
