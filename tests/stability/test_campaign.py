"""A quick slice of scripts/campaign.py."""

import pytest

from tests.problems import FAMILIES, judge, problem

# Seeds that once failed: a defective root on the border, or with a simple root at its rim.
HARD = [("defective", seed) for seed in (15, 25, 26, 113, 136, 177)] + [("generic", 325)]


@pytest.mark.parametrize(("family", "seed"), [(f, s) for f in FAMILIES for s in range(12)] + HARD)
def test_generated_system_is_right_and_confirmed(family, seed):
    assert judge(problem(family, seed)) == ("right", "")
