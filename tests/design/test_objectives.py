"""The objectives against closed loops built the plain way, and their gradients."""

import math

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.design.norm import Norm, Performance
from tdsfast.design.objectives import Abscissa, Radius, stability_objective
from tdsfast.design.options import Options
from tdsfast.design.problem import pose
from tdsfast.design.structure import read_initial
from tdsfast.model.blocks.closed_loop import slack_form
from tests import reference
from tests.cases import CASES, figures, gains, plant

KINDS = ["retarded", "neutral", "descriptor", "feedthrough", "undelayed", "direct", "wide"]


def posed(sys, order, mask=None, **options):
    return pose((sys,), Options(order, mask=mask, **options))[0]


def random_plant(kind, seed=0):
    """A stable plant of three states with delays in every channel."""
    draw = np.random.default_rng(seed).standard_normal
    u, y = (3, 2) if kind == "wide" else (2, 2)
    fields = {
        "A": [0.4 * draw((3, 3)) - 2 * np.eye(3), 0.3 * draw((3, 3))],
        "hA": [0, 0.9],
        "Bu": draw((2, 3, u)),
        "hBu": [0, 0.37],
        "Cy": draw((y, 3)),
        "hCy": 0.21,
        "Bw": draw((3, 2)),
        "Cz": draw((3, 3)),
        "hCz": 0.5,
        "Dzu": draw((3, u)),
    }
    if kind == "neutral":
        fields |= {"H": 0.15 * draw((3, 3)), "hH": 0.63}
    if kind == "descriptor":
        fields["E"] = np.outer([1, 2, 1], [1, 0, 1]) + np.outer([0, 1, 1], [0, 1, 0])
        fields |= {"A": [fields["A"][0], 0.2 * fields["A"][1]], "hBu": [0.9, 0.9], "hCz": 0}
    if kind in ("feedthrough", "wide"):
        fields |= {"Dyu": draw((y, u)), "hDyu": 0.55}
    if kind == "undelayed":
        fields |= {"Dyu": draw((2, y, u)), "hDyu": [0, 0.55]}
    if kind == "direct":
        fields |= {"Dyw": 3 * draw((y, 2)), "hDyw": 0.3, "Dzw": 3 * draw((3, 2)), "hDzu": 0.4}
    return tds.system(**fields)


def random_point(problem, size=0.2):
    start = problem.structure.random_start(np.random.default_rng(1), 4)
    return np.where(np.arange(len(start)) < problem.structure.order, -2.0, size * start)


def parameters(problem, controller):
    K = read_initial(problem.plant, problem.structure.order, controller)[0]
    return problem.structure.parameters(K)


def check_gradient(objective, x, step=1e-6):
    gradient, spare = np.zeros((2, len(x)))
    value = objective(x, gradient)
    moves = np.random.default_rng(0).standard_normal((3, len(x)))
    differences = [
        (objective(x + step * move, spare) - objective(x - step * move, spare)) / (2 * step)
        for move in moves
    ]
    assert abs(gradient).max() > 0
    np.testing.assert_allclose(moves @ gradient, differences, atol=1e-4 * abs(gradient).max())
    return value


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_abscissa_and_its_gradient(kind, order):
    problem = posed(random_plant(kind), order)
    x = random_point(problem)
    loop = slack_form(problem.plant, problem.structure.controller(x), 1e-10)
    value = check_gradient(Abscissa(problem), x)
    exact = tds.closed_loop(problem.plant, problem.structure.controller(x))
    expected = max(tds.spectral_abscissa(exact), reference.difference_abscissa(loop))
    assert value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_norm_and_its_gradient(kind, order):
    problem = posed(random_plant(kind), order)
    x = random_point(problem, 0.1)
    value = check_gradient(Norm(problem), x)
    loop = tds.closed_loop(problem.plant, problem.structure.controller(x))
    delayed = slack_form(problem.plant, problem.structure.controller(x), 1e-9)
    expected = max(reference.peak_gain(loop)[0], reference.asymptotic_norm(delayed))
    assert value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["descriptor", "feedthrough", "undelayed", "wide"])
def test_gamma_and_chain_gradients(kind):
    problem = posed(random_plant(kind), 1)
    x = random_point(problem)
    loop = slack_form(problem.plant, problem.structure.controller(x), 1e-10)

    def chain(x, gradient):
        value, gradient[:] = problem.difference.abscissa(x)
        return value

    assert check_gradient(Radius(problem, False), x) == pytest.approx(reference.gamma(loop))
    assert check_gradient(chain, x) == pytest.approx(reference.difference_abscissa(loop))


@pytest.mark.parametrize("kind", ["descriptor", "undelayed"])
def test_following_phases_agrees_with_searching_them(kind):
    problem, met, at_zero = posed(random_plant(kind), 0), [], []
    x, difference = random_point(problem), problem.difference
    chain = difference.abscissa(x, met=met)[0]
    difference.radius(x, at_zero)
    for found, expected in [
        (difference.abscissa(1.01 * x, chain - 1, met, False), difference.abscissa(1.01 * x)),
        (difference.radius(1.01 * x, at_zero, False), difference.radius(1.01 * x)),
    ]:
        np.testing.assert_allclose(np.append(*found), np.append(*expected), rtol=1e-5)


def test_gradient_of_a_chain_of_commensurate_delays():
    sys = tds.system(-9.0, Bu=1, Cy=[[1], [0], [0]], Dyu=np.eye(3)[1:, :, None], hDyu=[1, 2])
    problem = posed(sys, 0, [0, 1, 1], method="barrier")  # the first gain would slant the chains
    x = parameters(problem, [[0, 0.4, -0.5]])
    # The chains of 1 - 0.4 z + 0.5 z**2 lie at log(0.5) / 2, well left of C_D.
    assert check_gradient(Abscissa(problem, False), x) == pytest.approx(math.log(0.5) / 2)


def test_gradient_of_the_asymptotic_norm():
    problem = posed(plant("hinf_design_descriptor"), 0)
    assert check_gradient(Norm(problem), parameters(problem, [[0.25, -0.5]])) == pytest.approx(4)


def test_gradients_of_the_barrier_and_the_mixed_objective():
    problem = posed(plant("neutral_loop_cd"), 0, method="barrier", w2=0.05)
    check_gradient(stability_objective(problem), parameters(problem, [[0.02, 0.05, 0.1]]))
    problem = posed(plant("mixed_performance_alpha_half"), 0)
    x = parameters(problem, gains("mixed_performance_alpha_half"))
    assert check_gradient(Performance(problem, 0.5, 0.0), x, 1e-7) == pytest.approx(0.3306495862)


@pytest.mark.parametrize(
    ("name", "item"), [each for each in figures("gamma") if each.values[1].get("feedback_delay")]
)
def test_gamma_allows_for_a_feedback_delay(name, item):
    controller = gains(name)
    problem = posed(plant(name), len(controller.A))
    value = problem.difference.radius(parameters(problem, controller))[0]
    assert value == pytest.approx(item["value"], rel=1e-8)


@pytest.mark.parametrize(
    ("name", "variables", "neutral"),
    [
        ("heating_static_from_zero", 5, False),
        ("neutral_loop_cd", 4, True),
        ("fragile_feedback_barrier", 4, True),
        ("acceleration_feedback", 3, True),
        ("pid_controller", 5, True),
        ("model_reduction_order_5", 7, False),
    ],
)
def test_the_loop_is_small_and_classified_by_its_structure(name, variables, neutral):
    problem = posed(plant(name), CASES[name]["design"]["order"])
    assert (len(problem.loop.E), problem.difference.neutral) == (variables, neutral)


def test_a_mask_can_make_the_loop_retarded():
    mask = tds.controller(A=1, B=[1, 1, 1], C=1, D=[0, 0, 0])
    assert not posed(plant("neutral_loop_cd"), 1, mask).difference.neutral


def test_following_roots_agrees_with_counting_through_a_collision():
    # x' = -k x(t - 1) has two real roots that meet at k = 1 / e, and then form a pair.
    problem = posed(tds.system(0.0, Bu=1, hBu=1, Cy=1), 0)
    objective, gradient = Abscissa(problem), np.zeros(1)
    objective(parameters(problem, -1.0), gradient)
    for k in [*np.linspace(1, 0.2, 15), *np.linspace(0.2, 1, 15)]:
        followed = objective(parameters(problem, -k), gradient, count=False)
        assert followed == pytest.approx(reference.lambert_roots(0, -k, 1)[0].real)
