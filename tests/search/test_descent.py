"""The optimiser on functions whose minima are known."""

import math

import numpy as np
import pytest

from tdsfast.search.descent import Descent, Goal, Iterate, shortest_combination


def descent(iterations=2000):
    return Descent(iterations, math.inf, np.random.default_rng(0))


def nonsmooth_rosenbrock(x, gradient, ceiling=math.inf, count=True):
    sign = 8 * np.sign(x[1] - x[0] ** 2)
    gradient[:] = 2 * (x[0] - 1) - 2 * x[0] * sign, sign
    return (x[0] - 1) ** 2 + 8 * abs(x[1] - x[0] ** 2)


def largest_entry(x, gradient, ceiling=math.inf, count=True):
    k = abs(x - 1).argmax()
    gradient[:] = np.sign(x - 1) * (np.arange(len(x)) == k)
    return abs(x[k] - 1)


@pytest.mark.parametrize(("function", "n"), [(nonsmooth_rosenbrock, 2), (largest_entry, 10)])
def test_bfgs_converges_at_a_kink(function, n):
    search = descent()
    point = search.bfgs(Goal(function, 1e-6, 1e6), np.linspace(-1.3, 0.4, n))
    assert point.stop == "converged" and point.value < 1e-9
    np.testing.assert_allclose(point.x, 1, atol=1e-4)
    assert (np.diff(search.history) <= 0).all()


def test_a_piece_that_only_a_count_sees_is_respected():
    def hiding(x, gradient, ceiling=math.inf, count=True):
        hidden = count and x[0] > 0
        gradient[:] = 3.0 if hidden else -1.0
        return 3 * x[0] if hidden else -x[0]

    point = descent().bfgs(Goal(hiding, 1e-3, 1e6), np.array([-7.0]))
    assert 0 <= point.value < 1e-6


def test_inadmissible_points_are_avoided():
    def walled(x, gradient, ceiling=math.inf, count=True):
        gradient[:] = -1.0
        return -x[0] if x[0] < 2 else math.inf

    goal = Goal(walled, 1.0, 1e6)
    assert -2 < descent().restarted(goal, np.zeros(1)).value < -1.999
    assert descent().restarted(goal, np.array([3.0])).stop == "inadmissible"


def test_gradient_sampling_descends_along_a_kink():
    x = np.array([0.8, 0.64 + 1e-9])
    start = Iterate(x, nonsmooth_rosenbrock(x, np.zeros(2)), "converged")
    assert descent().sampled(Goal(nonsmooth_rosenbrock, 1e-6, 1e6), start).value < 1e-5


def test_shortest_combination():
    np.testing.assert_allclose(
        shortest_combination(np.array([[2.0, 1], [-1, 1], [0, 3]])), [0, 1], atol=1e-12
    )
    assert abs(shortest_combination(np.array([[1.0, 1], [-1, 1], [0, -3]]))).max() < 1e-12
