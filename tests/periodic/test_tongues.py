"""Studies find resonance tongues, between which the abscissa does not move."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import mathieu_a, mathieu_b

import tdsfast as tds
from tests.study import shapes

COSINE, DAMPING = tds.periodic_gain(np.cos, 2 * np.pi), 1e-5


def mathieu(d, e=0.6, damping=0.05):
    return tds.feedback(tds.tf([1], [1, damping, d]) * e * COSINE)


def test_the_tongues_are_those_of_mathieus_functions():
    found = tds.stable_intervals(lambda d: mathieu(d, damping=DAMPING), {"d": [0, 3.5]})
    ends = [edge(order, 1.2) / 4 for order in (1, 2, 3) for edge in (mathieu_b, mathieu_a)]
    assert found.ravel() == approx([*ends[1:], 3.5], abs=1e-6)


@pytest.mark.parametrize("quantity", [None, lambda sys: tds.count_roots(sys, 0)])
def test_a_tongue_on_a_wide_axis(quantity):
    found = tds.stable_intervals(mathieu, {"d": [0, 20]}, quantity=quantity)
    assert found.ravel() == approx([0.497053, 0.985634, 1.112390, 20], abs=1e-6)


def test_a_tongue_in_a_chart():
    found = tds.stability_boundary(mathieu, {"d": (0.5, 20), "e": (0, 1)}, tolerance=1e-3)
    edges = (np.array([0.985634, 1.112390]) - 0.5) / 19.5 + 0.6j
    assert shapes.distances(edges, shapes.lines_of(found)).max() < 1e-3


def test_a_tongue_in_a_box():
    worst = tds.worst_case(lambda d: mathieu(d, 0.3, 0.01), {"d": (0.6, 60)})
    top = max(tds.spectral_abscissa(mathieu(d, 0.3, 0.01)) for d in np.linspace(0.95, 1.1, 150))
    assert 0 < top <= worst.value < 1.01 * top


def test_a_margin_whose_box_reaches_a_period_of_zero():
    plant, control = tds.tf([2], [5, 1], delay=3), tds.pid(0.9, 0.18, 0.5, filter=0.5)

    def digital(T):
        return tds.feedback(plant * tds.sampled(control, T, delay=0.05))

    margin = tds.robust_margin(digital, {"T": (0.5, 1.5)}, starts=2)
    assert margin.value == approx((6.925789 - 1) / 0.5)
