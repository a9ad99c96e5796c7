"""A quick slice of scripts/campaign.py."""

import pytest

from tests.campaign.roots import FAMILIES, judge, problem

# Defective or clustered roots on the border, and a simple root at the rim of a defective one.
HARD = [("defective", seed) for seed in (15, 25, 26, 113, 136, 177, 414, 427, 442)] + [
    ("cluster", 678),
    ("cluster", 907),
]


@pytest.mark.parametrize(("family", "seed"), [(f, s) for f in FAMILIES for s in range(12)] + HARD)
def test_generated_system_is_right_and_confirmed(family, seed):
    assert judge(problem(family, seed)) == ("right", "")


@pytest.mark.parametrize(("family", "seed"), [("generic", 325), ("defective", 1199)])
def test_roots_that_the_generator_does_not_know_hold_in_60_digits(family, seed):
    assert judge(problem(family, seed))[0] == "overruled"
