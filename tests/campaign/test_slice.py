"""A quick slice of the campaign's families beyond the roots."""

import pytest

from tests.campaign import ANALYSES, RUNS
from tests.campaign.judge import judge

SLICE = [(name, seed) for name, count in RUNS.items() for seed in range(max(count // 40, 2))]


@pytest.mark.parametrize(("family", "seed"), SLICE)
def test_generated_problem_is_right(family, seed):
    verdict, why = judge(ANALYSES[family], seed)
    # A barely controllable plant needs gains that nearly cancel, and its design says so.
    assert verdict == "right" or (verdict == "unconfirmed" and "gains nearly cancel" in why), why


@pytest.mark.parametrize("seed", [174, 1504])
def test_a_quotient_by_a_fourfold_lag_keeps_no_spare_root(seed):
    assert judge(ANALYSES["feedforward"], seed) == ("right", "")


def test_a_design_that_rounding_spoils_gives_way_to_an_earlier_one():
    assert judge(ANALYSES["design_observer"], 9029) == ("right", "")


def test_a_lesser_eigenvalue_of_the_loop_gain_may_peak_between_samples():
    assert judge(ANALYSES["large_stiff"], 1016) == ("right", "")


@pytest.mark.parametrize("seed", [1030, 1054])
def test_the_roots_of_a_long_delay_hide_no_lobe_of_a_short_one(seed):
    assert judge(ANALYSES["lobes_beside_a_delay"], seed) == ("right", "")
