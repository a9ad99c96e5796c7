"""Hidden modes are named once, by single calls, maps, tables and studies alike."""

import warnings

import numpy as np
import pytest

import tdsfast as tds

GAINS = np.linspace(0, 4, 21)
PLANT = tds.tf([1], [1, 1], delay=0.5)


def lag(T):
    return tds.tf([1], [T, 1])


def used_twice(k, pole=0.0):
    G = tds.tf([1], [1, -pole], delay=0.5)
    return k * (0.3 * G + 0.2 * G * lag(1))


def two_actuators(k, ki=0.2):
    controllers = tds.stack([[tds.pid(k, ki)], [tds.pid(0.5 * k, ki)]])
    return tds.feedback(tds.stack([[PLANT, 0.3 * lag(2)]]) * controllers)


LOOPS = {
    "hold": lambda k: tds.feedback(k * (1 - tds.delay(0.1)) * tds.tf([1], [0.1, 0]) * PLANT),
    "stack": two_actuators,
    "integrator": lambda k: tds.feedback(used_twice(k)),
    "unstable pole": lambda k: tds.feedback(used_twice(k, 0.1)),
}
CALLS = {
    "map": lambda build: tds.stability_map(build, {"k": GAINS}),
    "map of verdicts": lambda build: tds.stability_map(build, {"k": GAINS}, quantity=tds.is_stable),
    "table": lambda build: tds.tabulate(build, {"k": GAINS}, {"a": tds.spectral_abscissa}),
    "table of norms": lambda build: tds.tabulate(build, {"k": GAINS}, {"norm": tds.hinf_norm}),
    "intervals": lambda build: tds.stable_intervals(build, {"k": [0, 4]}),
    "intervals of norms": lambda build: tds.stable_intervals(
        build, {"k": [0, 4]}, quantity=tds.hinf_norm, level=2
    ),
    "boundary": lambda build: tds.stability_boundary(
        lambda k, c: build(k * c), {"k": [0, 4], "c": [0.5, 1]}, tolerance=0.01
    ),
}


def given(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [(each.category, each.filename) for each in caught]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("build", LOOPS.values(), ids=LOOPS)
def test_many_systems_give_one_warning(call, build):
    assert given(call, build) == [(tds.HiddenModeWarning, __file__)]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_modes_that_show_give_none(call):
    assert not given(call, lambda k: tds.tf([1], [1, 0]) * tds.feedback((k + 1) * PLANT))


@pytest.mark.parametrize("name", ["map", "table", "intervals", "intervals of norms"])
def test_a_gain_of_zero_is_no_news(name):
    assert not given(CALLS[name], lambda k: tds.feedback(k * tds.tf([1], [1, 0], delay=0.5)))


def test_a_tuning_that_finds_nothing_stable_names_the_mode():
    found = given(tds.tune, two_actuators, {"k": 1}, bounds={"k": (0.5, 2)}, starts=1)
    assert [category for category, _ in found] == [tds.HiddenModeWarning, tds.TdsWarning]


def test_the_warning_comes_back_from_workers():
    def build(k):
        return two_actuators(1.0) if k == 7 else PLANT

    options = {"quantity": tds.is_stable, "n_jobs": 2}
    assert len(given(tds.stability_map, build, {"k": range(20)}, **options)) == 1


def test_stable_points_do_not_hide_the_mode_of_the_others():
    assert len(given(tds.stability_map, two_actuators, {"k": GAINS, "ki": [0, 0.1, 0.2]})) == 1


def test_an_ordinary_map_builds_each_point_once():
    built = []

    def build(kp, ki):
        built.append((kp, ki))
        return tds.feedback(tds.tf([kp, ki], [1, 0]) * PLANT)

    assert not given(tds.stability_map, build, {"kp": GAINS, "ki": GAINS})
    assert len(built) == len(GAINS) ** 2


def test_margins_name_the_mode_and_the_remedy_works():
    with pytest.warns(tds.HiddenModeWarning, match=r"root\(s\) 0, .*minimal"):
        assert not tds.margins(used_twice(1)).stable
    assert tds.margins(tds.minimal(used_twice(1))).stable
    assert tds.is_stable(tds.minimal(two_actuators(1)))


@pytest.mark.parametrize("seed", range(20))
def test_rounding_neither_hides_nor_invents_a_cancellation(seed):
    gain, T, h, share = np.random.default_rng(seed).uniform(0.1, 0.9, 4)
    G, other = (tds.tf([gain], [1, -pole], delay=h) for pole in (0.01 * (seed % 2), 0.02))
    assert len(given(tds.is_stable, tds.feedback(share * G + 0.3 * G * lag(T)))) == 1
    assert not given(tds.is_stable, tds.feedback(share * G + 0.3 * G * lag(T)) + 1e-6 * other)
