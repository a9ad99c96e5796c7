"""Time responses, maps and studies of periodic systems."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import tdsfast as tds

from .models import PLANT, integrator, integrator_modulus, milling

ONE = tds.periodic_gain(lambda t: 1.0, 1.3)


def test_a_step_between_the_samples():
    t = [0, 0.25, 0.75, 1.5, 2, 2.5]
    expected = [0, 0, 0.125, 0.5, 0.6875, 0.875]
    assert tds.step_response(integrator(0.5, 0.5), t).outputs.ravel() == approx(expected, abs=1e-12)
    held = tds.simulate(
        tds.sampled(1, 0.1, delay=0.05), [0.04, 0.15, 0.349, 0.35], inputs=lambda t: 1 + t
    )
    assert held.outputs.ravel() == approx([0, 1.1, 1.2, 1.3])


def test_a_history_under_a_varying_delay():
    sys = tds.periodic_system(1.0, lambda t: 2 + np.sin(t), period=2 * np.pi)
    t = np.linspace(0, 2, 9)  # x' = x(t - 2 - sin t) reads the history t alone
    assert tds.simulate(sys, t, history=lambda t: t).states.ravel() == approx(
        t * t / 2 - 2 * t + np.cos(t) - 1, abs=1e-6
    )


def test_a_constant_gain_changes_no_response():
    loop = PLANT * tds.pid(0.5, 0.1, 0.5, filter=1e-3)
    periodic, plain = tds.feedback(ONE * loop), tds.feedback(loop)
    t = np.linspace(0, 20, 60)
    given = {"inputs": np.cos(t * t), "history": [0.3, -1, 2]}
    ours, theirs = (tds.simulate(sys, t, **given) for sys in (periodic, plain))
    assert abs(ours.states - theirs.states).max(axis=0) / abs(theirs.states).max(axis=0) == approx(
        0, abs=2e-6
    )
    assert vars(tds.step_info(periodic)) == approx(vars(tds.step_info(plain)), rel=1e-6)


def test_the_figures_of_a_step():
    info = tds.step_info(integrator(1.0, 0.0))  # a ramp for one period
    assert (info.final, info.rise_time, info.settling_time, info.iae) == approx((1, 0.8, 0.98, 0.5))
    response = tds.step_response(integrator(0.5))
    assert response.outputs.max() == approx(1.25) and abs(response.outputs[-1] - 1) < 5e-3
    rippled = tds.step_info(tds.tf([1], [1, 1]) * tds.periodic_gain(lambda t: 2.0 * (t < 0.5), 1))
    assert (rippled.final, rippled.peak) == approx((1, 2 / (1 + math.exp(-0.5))))
    assert rippled.settling_time == rippled.iae == math.inf


def test_an_overflow_warns():
    with pytest.warns(tds.UnconfirmedWarning, match="overflows"):
        outputs = tds.step_response(integrator(1e6), [1.5, 400]).outputs
    assert outputs[0] == approx(5e5) and np.isnan(outputs[1])


def test_a_map_resumes_from_its_checkpoint(tmp_path):
    axes = {"k": [0.3, 1.2, 2.5], "h": [0.2, 0.9]}
    expected = np.log([[integrator_modulus(k, h) for h in axes["h"]] for k in axes["k"]])
    for _ in range(2):
        assert tds.stability_map(integrator, axes, checkpoint=tmp_path / "map").values == approx(
            expected
        )
    table = tds.tabulate(integrator, {"k": [0.3]}, {"c": tds.spectral_abscissa})
    assert table["c"] == approx([math.log(integrator_modulus(0.3))])


def test_studies_of_a_sampled_loop():
    assert tds.stable_intervals(integrator, {"k": [-1, 3]}) == approx(np.array([[0, 1]]), abs=1e-8)
    boundary = tds.stability_boundary(integrator, {"k": [0.5, 5], "h": [0.05, 1]})
    assert [integrator_modulus(*point) for point in np.vstack(boundary.curves)] == approx(
        [1] * sum(map(len, boundary.curves)), abs=1e-5
    )
    assert tds.tune(integrator, {"k": 0.8}, bounds={"k": (0.1, 2)}).parameters["k"] == approx(
        0.25, rel=1e-3
    )
    worst = tds.worst_case(integrator, {"k": (0.5, 1.5), "h": (0.4, 0.9)})
    assert worst.value == approx(math.log(integrator_modulus(1.5, 0.9)))
    assert tds.gradient(integrator, {"k": 0.8})["k"] == approx(0.5 / 0.8, rel=1e-5)


def test_all_lobes_along_the_speed():
    def abscissa(rpm):
        return tds.spectral_abscissa(milling(rpm, 2e-3))

    speeds = np.linspace(4000, 25000, 700)
    signs = np.sign(list(map(abscissa, speeds)))
    ends = [brentq(abscissa, *speeds[k : k + 2]) for k in np.flatnonzero(np.diff(signs))]
    found = tds.stable_intervals(lambda rpm: milling(rpm, 2e-3), {"rpm": [4000, 25000]}).ravel()
    assert len(ends) > 10 and found[(4000 < found) & (found < 25000)] == approx(ends, rel=1e-6)


def test_a_fast_sampler_costs_a_box_search_no_scan_for_tongues():
    points = []

    def loop(k, h):
        points.append((k, h))
        return tds.feedback(tds.tf([k], [5, 1], delay=h) * tds.sampled(tds.pid(0.5, 0.1), 0.2))

    worst = tds.worst_case(loop, {"k": (1.6, 2.4), "h": (2.4, 3.6)}, n_jobs=1)
    assert worst.parameters == approx({"k": 2.4, "h": 3.6}) and len(points) < 400
