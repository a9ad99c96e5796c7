"""A quick slice of the campaign's families beyond the roots."""

import pytest

from tests.campaign import ANALYSES, RUNS
from tests.campaign.judge import judge

SLICE = [(name, seed) for name, count in RUNS.items() for seed in range(max(count // 40, 2))]


@pytest.mark.parametrize(("family", "seed"), SLICE)
def test_generated_problem_is_right_and_confirmed(family, seed):
    assert judge(ANALYSES[family], seed) == ("right", "")
