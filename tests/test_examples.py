"""Run the manual's examples, and check what they print against the recomputed figures."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.cases import CASES

FOLDER = Path(__file__).parents[1] / "scripts" / "examples"
SCRIPTS = {path.name[8:12]: path for path in sorted(FOLDER.glob("example_*.py"))}
SA, STRONG, NORM = "spectral_abscissa", "strong_spectral_abscissa", "strong_hinf_norm"


def value(name, quantity, **where):
    """Test for a figure of a case, to the six decimals printed. Of roots, take their count."""
    found = next(
        item["value"]
        for item in CASES[name]["expect"]
        if item["quantity"] == quantity and where.items() <= item.items()
    )
    return near(found["count"] if isinstance(found, dict) else float(found))


def near(expected, tolerance=1e-6):
    return lambda printed: printed == approx(expected, abs=tolerance)


def at_most(limit):
    return lambda printed: printed <= limit


def published(name, digit=1e-4):
    """Test that a design is as good as the manual's, to its last digit."""
    return at_most(CASES[name]["design"]["published_objective"] + digit)


def printed_gains(name):
    """The same, where the published objective is an erratum."""
    return at_most(CASES[name]["design"]["objective_of_published_controller"])


FIGURES = {
    "2_01": {
        "roots with Re s >= -1.5": value("retarded_four_states", "roots"),
        "unstable roots": value("retarded_four_states", "root_count"),
        "spectral abscissa": value("retarded_four_states", SA),
    },
    "2_02": {
        "roots with Re s >= -4.5": value("retarded_wide_half_plane", "roots"),
        "roots from degree 149": at_most(494),
    },
    "2_03": {"spectral abscissa": value("quasipolynomial_oscillator", SA)},
    "2_04": {
        "roots in the rectangle": value("neutral_single_delay", "roots"),
        "strong spectral abscissa": value("neutral_single_delay", STRONG),
    },
    "2_05": {
        "roots of the difference equation": value("difference_single_delay", "roots"),
        "right chain": near(np.log(1.5)),
        "left chain": near(np.log(0.5)),
    },
    "2_06": {
        f"{label}, delay {delay}": value(f"neutral_two_delays_{case}", quantity)
        for delay, case in ((2, "nominal"), (2.05, "2_05"), (2.005, "2_005"))
        for label, quantity in (("roots", "roots"), ("spectral abscissa", SA))
    },
    "2_07": {
        "strong spectral abscissa": value("strong_abscissa_nominal", STRONG),
        "with delay 2.005": value("strong_abscissa_2_005", STRONG),
        "gamma(0)": value("strong_abscissa_nominal", "gamma", r=0),
    },
    "2_08": {
        "gamma(-0.6)": value("half_plane_with_root_chain", "gamma"),
        "roots up to frequency 100": value("half_plane_with_root_chain", "roots"),
    },
    "2_09": {
        "C_D": value("ddae_closed_loop_from_plant", "difference_abscissa"),
        "strong spectral abscissa": value("ddae_closed_loop_from_plant", STRONG),
        "roots with Re s >= -3": value("ddae_closed_loop_from_plant", "roots"),
    },
    "2_10": {
        "roots, quasi-polynomial": value("quasipolynomial_double_roots", "roots"),
        "spectral abscissa, state space": value("state_space_double_roots", SA),
    },
    "2_11": {"zeros in the rectangle": value("transmission_zeros_advanced", "transmission_zeros")},
    "2_12": {"abscissa at tau 1, delta 0.5": value("smith_predictor_map", STRONG, tau=1)},
    "3_01": {
        "from zero": published("heating_static_from_zero", 1e-6),
        "best of five starts": published("heating_static_second_start", 1e-5),
        "far start": published("heating_static_bad_start", 1e-8),
        "gradient sampling": published("heating_gradient_sampling", 1e-5),
        "order 1": published("heating_dynamic_order_1", 1e-7),
    },
    "3_02": {
        "open loop": value("neutral_loop_open_loop", STRONG),
        "objective, strong": published("neutral_loop_cd"),
        "gamma(0), strong": near(0.9554, 1e-4),
        "objective, barrier": published("neutral_loop_barrier_random_starts"),
        "strong abscissa, barrier": at_most(-1e-6),
    },
    "3_03": {
        "gain -5": value("fragile_feedback_gain", STRONG, feedback_delay=False),
        "gain -5, delayed, C_D": near(100 * np.log(5), 1e-4),
        "designed gain": near(-0.9979, 1e-4),
        "designed loop": published("fragile_feedback_barrier"),
        "designed loop, delayed": near(-0.2022, 1e-4),
    },
    "3_04": {"abscissa": published("pyragas_feedback")},
    "3_05": {"abscissa": published("pendulum_delayed_feedback")},
    "3_06": {"gain": near(-0.7886, 1e-4), "abscissa": published("acceleration_feedback")},
    "3_07": {"abscissa": published("fixed_entries")},
    "3_08": {"abscissa": published("pid_controller")},
    "3_09": {
        "centralised": published("network_centralized"),
        "decentralised": published("network_decentralized"),
        "overlapping": published("network_overlapping"),
    },
    "3_10": {
        "T(2), retarded": near(0.2787235424),
        "T(2), neutral": near(0.152040936),
        "abscissa, neutral": value("transfer_function_neutral", STRONG),
    },
    "4_01": {
        "norm": value("hinf_strictly_proper", NORM),
        "frequency": value("hinf_strictly_proper", "peak_frequency"),
    },
    "4_02": {
        "largest gain on the grid, delay 1": near(3.701855901, 1e-4),
        "largest gain on the grid, delay 0.995": near(4.000215175, 1e-3),
        "largest gain on the grid, delay 0.999": near(4.000008689, 1e-3),
    },
    "4_03": {
        "strong norm": value("strong_hinf_feedthrough", NORM),
        "frequency": value("strong_hinf_feedthrough", "peak_frequency"),
        "asymptotic norm": value("strong_hinf_feedthrough", "asymptotic_norm"),
    },
    "4_04": {"norm": published("hinf_design_descriptor")},
    "4_05": {
        "norm before": near(255.2628193, 1e-4),
        "norm": published("noise_structured_design"),
    },
    "4_06": {"norm": published("mixed_sensitivity")},
    "4_07": {"error": published("model_reduction_order_5", 1e-7)},
    "4_08": {
        "objective, alpha 1": published("mixed_performance_alpha_1"),
        "objective, alpha 0.5": printed_gains("mixed_performance_alpha_half"),
        "objective, alpha 0": printed_gains("mixed_performance_alpha_0"),
    },
    "4_09": {
        label: value("turning_perturbed_instances", SA, parameters=parameters)
        for label, parameters in {
            "cutting at its upper end": [1, 0, 0],
            "damping at its upper end": [0, 1, 0],
            "revolution at its upper end": [0, 0, 1],
            "all three moved": [-0.5, 0.25, -0.75],
        }.items()
    },
    "4_10": {
        "nominal abscissa": value("turning_uncertain", STRONG),
        "pseudospectral abscissa": value("turning_uncertain", "pseudospectral_abscissa", epsilon=1),
        "distance to instability": value("turning_uncertain", "distance_to_instability"),
    },
}
ARGUMENTS = {"2_12": ["5"]}


def test_every_example_of_the_manual_has_a_script():
    numbers = {tuple(map(int, case["example"].split("."))) for case in CASES.values()}
    assert {f"{chapter}_{k:02}" for chapter, k in numbers} == SCRIPTS.keys() == FIGURES.keys()


@pytest.mark.filterwarnings("ignore:The search ended on its budget")  # the figures are still met
@pytest.mark.parametrize("number", FIGURES)
def test_example(number, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(SCRIPTS[number]), *ARGUMENTS.get(number, [])])
    runpy.run_path(str(SCRIPTS[number]), run_name="__main__")
    printed = dict(re.findall(r"^(.+?): (-?[\d.]+|inf)", capsys.readouterr().out, re.MULTILINE))
    for label, holds in FIGURES[number].items():
        assert holds(float(printed[label])), f"{label}: {printed[label]}"
    assert [path.name for path in tmp_path.iterdir()] == [f"example_{number}.png"]
