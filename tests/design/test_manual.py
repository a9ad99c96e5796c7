"""Every design of the manual is matched or beaten."""

import numpy as np
import pytest

from tests.design.published import DESIGNS, goal, reference_objective, repeat

PUBLISHED = [name for name, fields in DESIGNS.items() if fields["published_objective"] is not None]


@pytest.mark.parametrize("name", PUBLISHED)
def test_reaches_the_published_objective(name):
    design, published = repeat(name, n_jobs=1), goal(name)
    checked = reference_objective(name, design.closed_loop)
    assert design.stable and design.gamma < 1
    assert checked <= published + 1e-3 * abs(published)
    assert design.objective == pytest.approx(checked, rel=1e-4)
    assert len(design.runs) == 5
    assert design.objective == min(run.objective for run in design.runs)
    for key, free in (DESIGNS[name]["mask"] or {}).items():
        fixed = np.array(free) == 0
        basis = np.array(DESIGNS[name]["basis"][key])
        assert (getattr(design.controller, key)[fixed] == basis[fixed]).all()


def test_model_reduction_beats_the_manual():
    design = repeat("model_reduction_order_5", target=0.0045, n_jobs=1)
    assert reference_objective("model_reduction_order_5", design.closed_loop) <= 0.0045


def test_barrier_finds_the_optimum_of_the_fragile_loop():
    design = repeat("fragile_feedback_barrier", starts=1)
    expected = DESIGNS["fragile_feedback_barrier"]["reference_controller"]["D"]
    np.testing.assert_allclose(design.controller.D, expected, rtol=1e-6)
    assert design.gamma == pytest.approx(abs(expected[0][0]), rel=1e-6)


def test_one_start_from_zero_passes_the_poor_optimum():
    for seed in range(5):
        assert repeat("mixed_performance_alpha_1", starts=1, seed=seed).objective < -0.875


def test_barrier_from_zero_stabilises_where_the_manual_does_not():
    design = repeat("neutral_loop_barrier_from_zero", starts=1)
    assert design.stable and design.gamma < 0.999
    assert reference_objective("neutral_loop_barrier_from_zero", design.closed_loop) < -0.03
