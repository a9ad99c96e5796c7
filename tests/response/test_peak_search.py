"""The entry point on plain arrays, and the bounds that it rests on."""

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.kernels.form.lowering import merge_terms
from tdsfast.kernels.response.branch_and_bound import ABOVE_CEILING, OUT_OF_BUDGET
from tdsfast.response.channel import select_channel
from tdsfast.response.peak_search import strong_norm
from tests.cases import model
from tests.response.samples import KINDS, gain, random_system


def search(sys, *guesses, **options):
    dynamics = merge_terms(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    return strong_norm(dynamics, select_channel(sys, None), *guesses, **options)


def test_summits_are_the_leading_local_peaks():
    sys = model("mixed_performance_alpha_0")
    found = search(sys)
    assert found.closed and found.summits[0] == found.frequency and len(found.summits) >= 4
    for frequency in found.summits:
        assert gain(sys, frequency)[0] > gain(sys, frequency + np.array([-0.1, 0.1])).max()
    again = search(sys, [*found.summits, np.inf, np.nan])
    assert again.value == pytest.approx(found.value)


def test_phases_attain_the_asymptotic_norm():
    sys = model("strong_hinf_feedthrough")
    found = search(sys)
    phases = dict(zip(found.delays, found.phases[:, None], strict=True))
    assert found.frequency == np.inf and gain(sys, [1e11], phases) == pytest.approx(4, rel=1e-9)


def test_a_ceiling_stops_the_search():
    found = search(model("hinf_strictly_proper"), [3.5], ceiling=1.0)
    assert (found.status, found.evaluations, found.bound) == (ABOVE_CEILING, 0, np.inf)
    assert 1 < found.value < 1.5388


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_any_budget_or_tolerance_brackets_the_norm(kind, seed):
    sys = random_system(kind, seed)
    norm = search(sys, budget=10**6).value
    for options in [{"budget": 0}, {"budget": 10}, {"budget": 300}, {"tolerance": 0.05}]:
        found = search(sys, **options)
        assert found.value <= norm * (1 + 1e-6) and norm <= found.bound
        assert found.closed or found.status == OUT_OF_BUDGET


@pytest.mark.parametrize("A", [0, [[0, 1], [-2, 0]]])
def test_a_pole_on_the_axis(A):
    ones = np.ones(np.size(A) // 2 or 1)
    assert search(tds.system(A, Bw=ones, Cz=ones)).value > 1e13


def test_an_advanced_system():
    Es, As, h = np.eye(2, k=1)[None], np.eye(2)[None], np.zeros(1)
    assert strong_norm((Es, As, h), (As, h, As, h, As, h)).value == np.inf
