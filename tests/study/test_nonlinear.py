import math

import numpy as np
import pytest

import tdsfast as tds

# f(x, past), its equilibrium, and the two slopes there
SMOOTH = {
    "Mackey-Glass": (lambda x, p: 0.2 * p / (1 + p**10) - 0.1 * x, 1, [-0.1, -0.4]),
    "edge of the domain": (lambda x, p: 0.2 * p / (1 + p**9.65) - 0.1 * x, 0, [-0.1, 0.2]),
    "math module": (lambda x, p: -x * math.log(p[0]), 1, [0, -1]),
    "quadratic drag": (lambda x, p: -x * abs(x) - p, 0, [0, -1]),
    "high power": (lambda x, p: -x - p**11, 0, [-1, 0]),
    "dead zone": (lambda x, p: -x + p - p.clip(-1e-3, 1e-3), 0, [-1, 0]),
    "narrow saturation": (lambda x, p: -x - p + 3 * p.clip(-1e-5, 1e-5), 0, [-1, 2]),
    "saturated": (lambda x, p: -x + np.tanh(20 * p), 1, [-1, 0]),
    "steep": (lambda x, p: np.tanh(1e4 * (1 - p)), 1, [0, -1e4]),
    "zero in a large unit": (lambda x, p: 1e8 * (1 - np.exp(p / 1e8)), 0, [0, -1]),
    "zero in a small unit": (lambda x, p: 1e-8 * (1 - np.exp(p / 1e-8)), 0, [0, -1]),
    "small by its unit": (lambda x, p: 2e-12 / (1 + (p / 1e-12) ** 4) - x, 1e-12, [-1, -2]),
    "small by chance": (lambda x, p: 1 - np.exp(p), 1e-17, [0, -1]),
    "offset": (lambda x, p: np.sin(1e5 - p), 1e5, [0, -1]),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_derivatives_are_good_to_eight_digits(name):
    f, state, slopes = SMOOTH[name]
    sys = tds.linearize(f, state, [2])
    np.testing.assert_allclose(sys.A.ravel(), slopes, rtol=1e-8, atol=1e-14)
    assert sys.hA.tolist() == [0, 2]


def test_each_delay_gets_its_matrix():
    def predation(x, grown, fed):
        return [x[0] * (1 - grown[0] / 4 - x[1]), x[1] * (fed[0] - 2)]

    state = tds.equilibrium(predation, [1.7, 0.6], [1, 3])
    np.testing.assert_allclose(state, [2, 0.5], rtol=1e-12)
    wanted = [[[0, -2], [0, 0]], [[-0.5, 0], [0, 0]], [[0, 0], [0.5, 0]]]
    np.testing.assert_allclose(tds.linearize(predation, state, [1, 3]).A, wanted, atol=1e-10)


def test_the_hopf_point_of_mackey_glass():
    f = SMOOTH["Mackey-Glass"][0]
    found = tds.stable_intervals(
        lambda tau: tds.linearize(f, tds.equilibrium(f, 1.2, [tau]), [tau]), {"tau": [1, 20]}
    )
    np.testing.assert_allclose(found, [[1, math.acos(-0.25) / math.sqrt(0.15)]], rtol=1e-8)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, p: abs(p) - x,
        lambda x, p: np.sqrt(p) - x,
        lambda x, p: -np.sign(p),
        lambda x, p: np.exp(1 + p.astype(np.float32)) - np.exp(np.float32(1)),
    ],
)
def test_corners_and_noise_get_a_warning(f):
    with pytest.warns(tds.UnconfirmedWarning, match="has a corner there, or is noisy") as caught:
        tds.linearize(f, 0, [1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("f", "guess", "state"),
    [
        (lambda x, p: 1e9 - p, 0, 1e9),
        (lambda x, p: (1e-15 - p) * (p + 1), 1, 1e-15),
        (lambda x, p: np.log(p) - 20, 1, math.exp(20)),
        (lambda x, p: np.arctan(p - 50), 1, 50),
        (lambda x, p: -(x**3), 1, 0),
    ],
)
def test_an_equilibrium_may_be_far_from_its_guess(f, guess, state):
    np.testing.assert_allclose(tds.equilibrium(f, guess, [1]), [state], rtol=1e-12)


def test_a_fold_is_an_equilibrium():
    assert tds.equilibrium(lambda x, p: (p - 2) ** 2, 1, [1]) == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize(
    "f", [lambda x, p: 1 + x * p, lambda x, p: np.exp(-p * p), lambda x, p: np.sign(p) + 0.5]
)
def test_no_equilibrium_is_made_up(f):
    with pytest.raises(ValueError, match="No equilibrium was found"):
        tds.equilibrium(f, 5, [1])


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="state is no equilibrium"):
        tds.linearize(lambda x, p: 1 - p, 1.001, [1])
    with pytest.raises(ValueError, match="f must give 2 real number"):
        tds.linearize(lambda x, p: 0.0, [1, 1], [1])
    with pytest.raises(ValueError, match="not finite and real at guess"):
        tds.equilibrium(lambda x, p: np.log(p), -1, [1])


@pytest.mark.parametrize("unit", [1e-10, 1e-11, 1e-12, 1e-15, 1e-21])
def test_a_zero_state_in_tiny_units(unit):
    for birth in (lambda y: y * np.exp(-y / unit), lambda y: y / (1 + (y / unit) ** 2)):
        sys = tds.linearize(lambda x, y, birth=birth: -x + 20 * birth(y), 0, [1])
        assert sys.A.ravel() == pytest.approx([-1, 20], rel=1e-8)


def test_a_derivative_whose_terms_cancel():
    def laser(x, y):
        pumping = 1e33 - x[0] / 2e-9 - 1e-12 * (x[0] - 1e24) * x[1]
        return [pumping, 1e-12 * (y[0] - 1e24) * x[1] - x[1] / 2e-12]

    assert abs(tds.linearize(laser, [1.5e24, 5e20], [1e-9]).A[0, 1, 1]) < 1e-8 * 5e11
