import math

import numpy as np
import pytest

from tdsfast.pacing import Job
from tdsfast.sweep.schedule import gaps, run_chunks, sample_order


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_chunks_that_end_early_are_completed(n_jobs):
    def work(numbers, deadline):
        return numbers[: math.ceil(len(numbers) / 3)], {0: "first"}

    job, ranges = Job(np.arange, work, threads=True), [(2, 90), (100, 400)]
    chunks = list(run_chunks(job, ranges, n_jobs, compiled=False))
    assert sorted(np.concatenate([c.values for c in chunks])) == [*range(2, 90), *range(100, 400)]
    assert all(c.values[0] == c.start and c.causes == {c.start: "first"} for c in chunks)


def test_gaps_between_overlapping_ranges():
    assert gaps(10, [(6, 7), (1, 5), (2, 3)]) == [(0, 1), (5, 6), (7, 10)]


@pytest.mark.parametrize("size", [1, 2, 3, 50])
def test_a_small_run_is_sampled_whole(size):
    assert sorted(sample_order(size)) == list(range(size))
