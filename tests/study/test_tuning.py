import math

import numpy as np
import pytest
from scipy.optimize import minimize

import tdsfast as tds
from tdsfast.study.phases import Outcome
from tests.campaign.studies import PI_OPTIMA
from tests.study import plants


def scalar(k, h=1.0):
    return tds.system(-k, h)


def sensitivity(plant):
    return lambda kp, ki, kd=0.0: tds.feedback(1, plant * tds.pid(kp, ki, kd, filter=0.1))


INTEGRATOR = sensitivity(tds.tf([1], [1, 0], delay=1))


@pytest.mark.parametrize(("gain", "time"), [(1, 1), (1e9, 1e-7)])
def test_the_triple_root_is_reached_in_any_units(gain, time):
    def build(k, h):
        return tds.from_quasipolynomial([[1, 0, 1], [0, 0, -k / gain]], [0, h / time])

    best = tds.tune(build, {"k": 0.3 * gain, "h": 0.5 * time}, bounds={"h": (0, None)}, starts=1)
    assert best.feasible and best.objective == pytest.approx(-1, rel=0.02)
    assert best.parameters == pytest.approx({"k": 2 / math.e * gain, "h": time}, rel=0.02)


@pytest.mark.parametrize("lags", [(1, 2), (5, 6)])
@pytest.mark.parametrize("h", [0.3, 0.5])
def test_a_pid_goes_past_its_triple_roots_to_the_fourfold_one(lags, h):
    # At a root, the gains' polynomial of degree 2 is -below(s) exp(s h). So where four roots meet,
    # the third derivative of that vanishes.
    below = np.polynomial.Polynomial([0, 1]) * np.prod(
        [np.polynomial.Polynomial([1, T]) for T in lags]
    )
    for _ in range(3):
        below = below.deriv() + h * below
    plant = tds.tf([1], np.convolve([lags[0], 1], [lags[1], 1]), delay=h)

    def build(kp, ki, kd):
        return tds.feedback(plant * tds.pid(kp, ki, kd))

    best = tds.tune(build, {"kp": 0.3, "ki": 0.03, "kd": 0.2}, starts=1)
    assert best.objective == pytest.approx(below.roots().real.max(), rel=0.005)


@pytest.mark.parametrize(("plant", "peak", "kp", "ki"), PI_OPTIMA)
def test_pi_optima_are_reached_from_an_unstable_start(plant, peak, kp, ki):
    build, start = sensitivity(tds.tf(*plant[:2], delay=plant[2])), {"kp": 2, "ki": 2}
    assert not tds.is_stable(build(**start))
    best = tds.tune(build, start, maximize="ki", limits=[(tds.hinf_norm, peak)], starts=1)
    assert best.feasible and tds.hinf_norm(best.system).value <= peak
    assert best.objective == best.parameters["ki"] == pytest.approx(ki, rel=1e-5)
    assert best.parameters["kp"] == pytest.approx(kp, rel=0.01)


def test_two_peaks_of_one_limit_are_both_reached():
    s, start = 1j * np.geomspace(0.05, 3, 3000), {"kp": 0.1, "ki": 0.03, "kd": 0.55}

    def room(p):
        return abs(1 + (p[0] + p[1] / s + p[2] * s / (1 + 0.1 * s)) * np.exp(-s) / s**2) - 0.5

    wanted = minimize(
        lambda p: -p[1], [0.09, 0.02, 0.5], constraints={"type": "ineq", "fun": room}, tol=1e-12
    )
    build = sensitivity(tds.tf([1], [1, 0, 0], delay=1))
    assert 2 < tds.hinf_norm(build(**start)).value < 2.2
    best = tds.tune(build, start, maximize="ki", limits=[(tds.hinf_norm, 2)], starts=1)
    assert best.feasible and best.objective == pytest.approx(wanted.x[1], rel=1e-4)


def test_an_optimum_on_the_border_of_stability_stays_stable_and_in_bounds():
    def build(k, h):
        assert 0.5 <= k <= 2 and h >= 0
        return scalar(k, h)

    bounds = {"k": (0.5, 2), "h": (0, None)}
    best = tds.tune(build, {"k": 1, "h": 0.5}, maximize="h", bounds=bounds, starts=2)
    assert best.feasible and tds.is_stable(best.system)
    assert best.parameters == pytest.approx({"k": 0.5, "h": math.pi}, rel=1e-5)


def test_an_objective_may_fall_by_many_orders():
    def misfit(sys):
        a, b = -sys.A[0].diagonal()
        return 1 + math.expm1(a - 2) ** 2 + (b - a) ** 2

    best = tds.tune(
        lambda a, b: tds.system(-np.diag([a, b])), {"a": 14, "b": 1}, minimize=misfit, starts=1
    )
    assert best.parameters == pytest.approx({"a": 2, "b": 2}, rel=1e-2)


def test_a_limit_of_zero_takes_the_scale_of_its_quantity():
    limits = [(lambda sys: 1e-9 * (sys.A.sum() ** 2 - 1), 0)]
    best = tds.tune(scalar, {"k": 0.2}, maximize="k", limits=limits, starts=1)
    assert best.feasible and best.objective == pytest.approx(1, rel=1e-5)


def test_a_chain_is_tuned():
    def build(c):
        return tds.system(-3, H=[c - 1, 0.25], hH=[1, 2])

    best = tds.tune(build, {"c": 2.5}, starts=1)
    assert best.objective == pytest.approx(-math.log(2), rel=1e-3)


def test_a_distributed_delay_is_tuned():
    lag = tds.tf([1], [1, 0]) * tds.distributed_delay(lambda h: 1, 0, 1)
    best = tds.tune(lambda k: tds.feedback(1, k * lag), {"k": 1}, maximize="k", starts=1)
    assert best.feasible and best.objective == pytest.approx(math.pi**2 / 2, rel=1e-5)


def test_a_delay_without_a_bound_is_not_stepped_below_zero():
    best = tds.tune(lambda h: scalar(1, h), {"h": 1})
    assert best.parameters["h"] == pytest.approx(1 / math.e, rel=1e-3)


def test_a_parameter_may_change_its_sign():
    assert tds.tune(scalar, {"k": -2}, starts=1).objective == pytest.approx(-1, rel=1e-3)


def test_none_is_a_wall():
    best = tds.tune(lambda k: scalar(k) if k <= 0.2 else None, {"k": 0.1})
    assert best.parameters["k"] == pytest.approx(0.2, rel=1e-6)


def test_limits_that_cannot_be_met_are_reported():
    with pytest.warns(tds.TdsWarning, match="meets the limits"):
        best = tds.tune(
            INTEGRATOR,
            {"kp": 0.3, "ki": 0.03},
            maximize="ki",
            limits=[(tds.hinf_norm, 0.9)],
            starts=1,
        )
    assert not best.feasible and not best.runs[0].feasible and "NOT FEASIBLE" in repr(best)


def test_a_system_that_cannot_be_stabilised_is_reported():
    with pytest.warns(tds.TdsWarning, match="makes the system stable"):
        best = tds.tune(lambda k: tds.system([2, -k], [0, 1]), {"k": 0.1}, starts=1)
    assert not best.feasible and best.objective == pytest.approx(1, rel=1e-3)


def test_an_unbounded_objective_is_reported():
    with pytest.warns(tds.TdsWarning, match="no optimum"):
        best = tds.tune(lambda k: tds.system(-k), {"k": 1}, maximize="k", starts=1)
    assert best.runs[0].stop == "unbounded"


def test_workers_give_the_same_result():
    alone, shared = (
        tds.tune(lambda k: tds.system(-k, 1), {"k": 1}, starts=3, n_jobs=n_jobs)
        for n_jobs in (1, 2)
    )
    assert [run.parameters for run in alone.runs] == [run.parameters for run in shared.runs]
    assert len({run.initial["k"] for run in alone.runs}) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "k", "maximize": "h"}, "not both"),
        ({"maximize": "gain"}, "maximize names 'gain'"),
        ({"bounds": {"k": (2, 3)}}, r"initial\['k'\] = 1 is not within"),
        ({"bounds": {"gain": (2, 3)}}, "bounds must be a dict"),
        ({"maximize": tds.spectral_abscissa}, "worst_case"),
        ({"limits": [("k", 2, 1)]}, r"limits\[0\] must have a bound, and low < high"),
        ({"over": []}, "over is empty"),
        ({"over": {"h": (1, 2)}}, "'h' is in initial and in over"),
        ({"over": {"T": (2, 1)}}, r"over\['T'\] must have low < high"),
        ({"minimize": "h"}, r"negative.*at k=.*, h=-"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tds.tune(scalar, {"k": 1, "h": 1}, starts=1, **options)


MS = [(tds.hinf_norm, 1.6)]


def test_one_pi_serves_three_plants_and_the_search_stops():
    calls = []

    def build(**point):
        calls.append(point)
        return plants.lag_sensitivity(**point)

    start = {"kp": 0.2, "ki": 0.03}
    best = tds.tune(build, start, maximize="ki", limits=MS, over=plants.LAGS, starts=1)
    assert best.feasible and best.objective == pytest.approx(plants.LAGS_KI, rel=2e-5)
    assert tds.hinf_norm(best.system).value == pytest.approx(1.6, rel=1e-5)
    assert len(calls) < 1500


def test_a_notch_is_tuned_for_three_drives():
    options = {"maximize": "ki", "limits": MS, "over": plants.DRIVES, "starts": 1}
    best = tds.tune(plants.drive_sensitivity, plants.DRIVE_START, **options)
    assert best.feasible and best.objective >= plants.DRIVE_KI


def test_a_box_is_met_where_its_worst_plant_is_inside():
    def build(k, p):
        return scalar(k, 1 + math.sin(p))

    best = tds.tune(build, {"k": 0.1}, maximize="k", over={"p": (0, 2.5)}, starts=1)
    assert best.feasible and best.objective == pytest.approx(math.pi / 4, rel=1e-5)
    assert best.objective < math.pi / 4


def test_the_objective_is_that_of_the_worst_plant_of_a_box():
    best = tds.tune(scalar, {"k": 0.1}, over={"h": (0.5, 2)}, starts=1)
    worst = max(tds.spectral_abscissa(scalar(best.parameters["k"], h)) for h in (0.5, 1, 2))
    assert best.objective == pytest.approx(worst) and worst < -0.25


def test_a_box_that_cannot_be_stabilised_names_its_plant():
    def build(k, h):
        return tds.system([1, -k], [0, h])

    with pytest.warns(tds.TdsWarning, match="stable for {'h': 1.2}"):
        assert not tds.tune(build, {"k": 1.1}, over={"h": (0.1, 1.2)}, starts=1).feasible


def test_each_system_of_a_dict_is_kept_stable():
    def build(k):
        return {"short": scalar(k), "long": scalar(k, 2)}

    best = tds.tune(build, {"k": 0.1}, maximize="k", starts=1)
    assert best.objective == pytest.approx(math.pi / 4, rel=1e-5) and len(best.system) == 2
    best = tds.tune(build, {"k": 0.1}, maximize="k", stable=lambda d: d["short"], starts=1)
    assert best.objective == pytest.approx(math.pi / 2, rel=1e-5)


def test_stability_can_be_left_out():
    limits = [(tds.spectral_abscissa, 0.5)]
    best = tds.tune(lambda a: tds.system(a), {"a": -1}, maximize="a", limits=limits, stable=False)
    assert best.feasible and best.objective == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(("aim", "margin"), [("maximize", 45), ("minimize", 60)])
def test_a_limit_holds_on_both_sides(aim, margin):
    def phase_margin(L):
        return tds.margins(L).phase

    best = tds.tune(
        lambda k: tds.tf([k], [1, 0], delay=1),
        {"k": 0.1},
        limits=[(phase_margin, 45, 60)],
        stable=tds.feedback,
        starts=1,
        **{aim: "k"},
    )
    assert best.feasible and best.objective == pytest.approx(math.radians(90 - margin), rel=1e-5)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_first_start_that_reaches_the_target_ends_the_search(n_jobs):
    best = tds.tune(lambda k: tds.system(-k, 1), {"k": 0.1}, target=-0.3, n_jobs=n_jobs)
    assert best.objective <= -0.3 and [run.stop for run in best.runs] == ["target"]


def test_without_time_the_start_is_returned():
    best = tds.tune(scalar, {"k": 0.1}, max_time=0)
    assert best.parameters == {"k": 0.1} and [run.stop for run in best.runs] == ["max_time"]


def test_a_box_gets_its_turn_before_the_time_is_up(monkeypatch):
    """The best gain for the middle of the box is unstable at its end."""
    clock = [0.0]

    def loop(k, gain):
        clock[0] += gain == 1  # only the middle takes time
        return tds.system([0, -k * gain**4], [0, 1])

    monkeypatch.setattr("time.time", lambda: clock[0])
    options = {"over": {"gain": (0.5, 1.5)}, "starts": 1, "n_jobs": 1}
    best = tds.tune(loop, {"k": 0.01}, max_time=60, **options)
    assert best.feasible and 0 < best.parameters["k"] * 1.5**4 < math.pi / 2


@pytest.mark.parametrize("over", [None, {"h": (0.5, 1)}])
def test_a_quantity_may_rest_on_its_limit(over):
    def loop(k, h=1.0):  # the peak of T is 1 up to k h = 1 / 2
        return tds.feedback(tds.tf([k], [1, 0], delay=h))

    best = tds.tune(
        loop, {"k": 0.1}, maximize="k", limits=[(tds.hinf_norm, 1)], over=over, starts=1
    )
    assert best.feasible and best.objective == pytest.approx(0.5, rel=2e-3)


def test_a_count_serves_as_a_limit():
    limits = [(lambda sys: tds.count_roots(sys, -0.3), 0)]
    best = tds.tune(scalar, {"k": 0.7}, maximize="k", limits=limits, starts=1)
    assert best.feasible and best.objective == pytest.approx(1.026325, rel=1e-4)


def test_a_rounded_objective_is_improved():
    def rounded(sys):
        return round(tds.spectral_abscissa(sys), 2)

    assert tds.tune(scalar, {"k": 1}, minimize=rounded, starts=1).objective <= -0.99


def test_an_infinite_margin_meets_its_limit():
    def lag(k):  # it has no crossover below k = 1
        return tds.tf([k], [1, 1], delay=1)

    limits = [(lambda loop: tds.margins(loop).phase, math.degrees(3 * math.pi / 4 - 1), None)]
    best = tds.tune(lag, {"k": 0.5}, maximize="k", limits=limits, stable=tds.feedback, starts=1)
    assert best.feasible and best.objective == pytest.approx(math.sqrt(2), rel=1e-4)


def test_the_edge_of_an_infinite_penalty_is_followed():
    def cost(sys):
        a, b = -np.diag(sys.A[0])
        return -a * b if a + 2 * b <= 2 else math.inf

    start = {"a": 0.2, "b": 0.5}
    best = tds.tune(lambda a, b: tds.system(np.diag([-a, -b])), start, minimize=cost, starts=1)
    assert best.objective == pytest.approx(-0.5, rel=1e-3)


def test_a_border_is_reached_where_the_abscissa_is_far_smaller_than_at_the_start():
    a, bounds = -0.9995, {"k": (1, None), "h": (0, None)}
    best = tds.tune(
        lambda k, h: tds.system([a, -k], [0, h]), {"k": 9, "h": 0.1}, maximize="h", bounds=bounds
    )
    assert best.feasible
    assert best.objective == pytest.approx(math.acos(a) / math.sqrt(1 - a * a), rel=1e-4)


def test_a_triple_root_takes_one_descent():
    """s^2 + (kp s + ki) exp(-s) has its least abscissa at a triple root, sqrt(2) - 2."""
    points, plant = [], tds.tf([1], [1, 0], delay=1)

    def build(kp, ki):
        points.append(kp)
        return tds.feedback(plant * tds.pid(kp, ki))

    best = tds.tune(build, {"kp": 0.6, "ki": 0.05}, starts=1)
    assert best.objective == pytest.approx(math.sqrt(2) - 2, rel=1e-4) and len(points) < 300


def test_a_start_that_is_feasible_over_the_box_is_kept_when_time_is_up(monkeypatch):
    def build(k, h):
        return tds.system(-k, h)

    def hasty(spec, x, generator):  # a round that knew only the centre of the box
        return Outcome(False, 0.0, -1.5, np.array([1.5]), "max_time")

    monkeypatch.setattr("tdsfast.study.tuning.search", hasty)
    found = tds.tune(build, {"k": 0.5}, maximize="k", over={"h": (0.5, 1.5)}, max_time=0, starts=1)
    assert found.feasible and found.parameters == {"k": 0.5}


@pytest.mark.parametrize("start", [(0, 0), (1, 1), (1e-9, 0.02), (0.3, 1e-12)])
@pytest.mark.parametrize(("gain", "time"), [(1, 1), (1e-6, 3600), (1e6, 1e-3)])
def test_the_start_need_not_tell_the_scales(start, gain, time):
    (above, below, delay), peak, _, ki = PI_OPTIMA[0]
    plant = gain * tds.tf(above, below * time ** np.arange(len(below))[::-1], delay=delay * time)
    best = tds.tune(
        lambda kp, ki: tds.feedback(1, plant * tds.pid(kp, ki)),
        dict(zip(("kp", "ki"), start, strict=True)),
        maximize="ki",
        limits=[(tds.hinf_norm, peak)],
        n_jobs=1,
    )
    assert best.feasible and best.objective * gain * time == pytest.approx(ki, rel=1e-3)


def test_a_fast_filter_is_not_taken_for_a_parameter_near_zero():
    plant, tried = tds.tf([2], [5, 6, 1], delay=2), []

    def build(kp, ki, corner):
        tried.append(corner)
        return tds.feedback(plant * tds.pid(kp, ki, 0.4, filter=1 / corner))

    start = {"kp": 0.5, "ki": 0.1, "corner": 300}
    best = tds.tune(build, start, minimize=lambda T: tds.step_info(T).iae, starts=1)
    assert best.feasible and 0 < min(tried) < max(tried) < 1e9


def test_a_start_of_zeros_may_have_no_finite_norm():
    def build(kp, ki):
        return tds.feedback(1, tds.tf([1], [1, 0], delay=1) * (kp + ki * tds.tf([1], [1, 0])))

    start, limits = {"kp": 0, "ki": 0}, [(tds.hinf_norm, 2)]
    best = tds.tune(build, start, maximize="ki", limits=limits, n_jobs=1)
    assert best.objective == pytest.approx(PI_OPTIMA[1][3], rel=1e-3)


def test_the_other_parameters_are_tuned_while_one_rests_on_a_jump():
    # Without ki there is no integrator, and the best loop has a double root at -1 / T - 1 / h.
    best = tds.tune(sensitivity(tds.tf([2], [5, 1], delay=3)), {"kp": 0.3, "ki": 0}, starts=1)
    assert best.parameters["ki"] == 0 and best.objective == pytest.approx(-1 / 5 - 1 / 3, rel=1e-3)
