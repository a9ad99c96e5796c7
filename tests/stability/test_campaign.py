"""A quick slice of scripts/campaign.py."""

import pytest

from tests.problems import FAMILIES, judge, problem

# Defective or clustered roots on the border, a simple root at the rim of a defective one, and an
# abscissa set at a frequency that the reference does not reach.
HARD = [("defective", seed) for seed in (15, 25, 26, 113, 136, 177, 414, 427, 442)] + [
    ("cluster", 678),
    ("cluster", 907),
    ("generic", 325),
]


@pytest.mark.parametrize(("family", "seed"), [(f, s) for f in FAMILIES for s in range(12)] + HARD)
def test_generated_system_is_right_and_confirmed(family, seed):
    assert judge(problem(family, seed)) == ("right", "")
