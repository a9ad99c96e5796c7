import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import tdsfast as tds
from tests.campaign.nonlinear import of_floats

each_typing = pytest.mark.parametrize("typed", [lambda f: f, of_floats], ids=["dual", "floats"])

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
    "narrow bump": (lambda x, p: -x - 2 * p + 3 * p * np.exp(-((p / 1e-9) ** 2)), 0, [-1, 1]),
    "bump at 1": (lambda x, p: 1 - x + (p - 1) * np.exp(-(((p - 1) / 1e-5) ** 2)), 1, [-1, 1]),
    "narrow ripple": (lambda x, p: -x + p + 1e-12 * np.sin(p / 1e-12), 0, [-1, 2]),
    "swallowed step": (lambda x, p: -p + 3e20 * (1 - np.exp(-p / 1e20)), 0, [0, 2]),
    "root of a cube": (lambda x, p: -x - p * np.sqrt(abs(p)), 0, [-1, 0]),
    "table": (lambda x, p: np.interp(p, [-3, -1, 0.5, 1, 2, 4], [0, -2, 1, 0, 2, 7]), 0, [0, 2]),
    "before a corner": (lambda x, p: 1.8 * p - 1.7 * np.maximum(p - 1, 0), 1e-17, [0, 1.8]),
    "small swallowed term": (lambda x, p: p + 0.04 * (1 - np.exp(-p)), -1.5e-16, [0, 1.04]),
    "swallowed hump": (lambda x, p: (1 + p * np.exp(-(p**4))) - 1, 5e-17, [0, 1]),
    "tiny hump": (lambda x, p: (1e-14 + p * np.exp(-((p / 1e-14) ** 2))) - 1e-14, 0, [0, 1]),
    "offset": (lambda x, p: np.sin(1e5 - p), 1e5, [0, -1]),
}


@each_typing
@pytest.mark.parametrize("name", SMOOTH)
def test_derivatives_are_good_to_eight_digits(typed, name):
    f, state, slopes = SMOOTH[name]
    sys = tds.linearize(typed(f), state, [2])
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
    with pytest.raises(ValueError, match="f must give 2 number"):
        tds.linearize(lambda x, p: 0.0, [1, 1], [1])
    with pytest.raises(ValueError, match="not finite at guess"):
        tds.equilibrium(lambda x, p: np.log(p), -1, [1])


@each_typing
@pytest.mark.parametrize("unit", [1e-10, 1e-11, 1e-12, 1e-15, 1e-21])
def test_a_zero_state_in_tiny_units(typed, unit):
    for birth in (lambda y: y * np.exp(-y / unit), lambda y: y / (1 + (y / unit) ** 2)):
        sys = tds.linearize(typed(lambda x, y, birth=birth: -x + 20 * birth(y)), 0, [1])
        assert sys.A.ravel() == pytest.approx([-1, 20], rel=1e-8)


@each_typing
def test_a_derivative_whose_terms_cancel(typed):
    def laser(x, y):
        pumping = 1e33 - x[0] / 2e-9 - 1e-12 * (x[0] - 1e24) * x[1]
        return [pumping, 1e-12 * (y[0] - 1e24) * x[1] - x[1] / 2e-12]

    assert abs(tds.linearize(typed(laser), [1.5e24, 5e20], [1e-9]).A[0, 1, 1]) < 1e-8 * 5e11


def sigmoid(x):
    """It loses its digits near 0."""
    return 4 / (1 + np.exp(-x)) - 2


@each_typing
def test_a_rest_at_zero_is_found_and_judged(typed):
    for k in np.linspace(0.5, 1.2, 15):
        f = typed(lambda x, past, k=k: -x + k * sigmoid(past))
        assert tds.equilibrium(f, 0.0002, [1]).tolist() == [0]
        for state in (0, 1e-15):
            assert tds.linearize(f, state, [1]).A.ravel() == pytest.approx([-1, k], rel=1e-8)
        assert tds.is_stable(tds.linearize(f, 0, [1])) == (k < 0.999)


@each_typing
def test_linearize_accepts_what_equilibrium_gives(typed):
    for k in (0.9, 0.99):
        for drive in (0, 1e-13, 1e-7):  # the rest is then small, and its rates are ragged
            f = typed(lambda x, past, k=k, drive=drive: drive - x + k * sigmoid(past[::-1]))
            state = tds.equilibrium(f, [0.001, 0.002], [1])
            assert state == pytest.approx([drive / (1 - k)] * 2, abs=1e-13)
            assert tds.linearize(f, state, [1]).A[1, 0, 1] == pytest.approx(k, rel=1e-8)


@each_typing
@pytest.mark.parametrize(
    ("f", "guess", "state"),
    [
        (lambda x, p: x * (1e-9 - p), 1, 1e-9),
        (lambda x, p: x * (p - 1) ** 2, 1e4, 1),
        (lambda x, p: -x + 2 * np.tanh(50 * p), 1e5, 2),
        (lambda x, p: x * np.tanh(1e4 * (1 - p)), 1.00001, 1),
    ],
)
def test_a_small_equilibrium_is_not_taken_for_the_one_at_zero(typed, f, guess, state):
    assert tds.equilibrium(typed(f), guess, [1]) == pytest.approx([state], rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("f", "state"),
    [
        (lambda x, p: 7.2e10 * np.exp(-8750 / p) * (350 - x), 10),
        (lambda x, p: 7.2e10 * math.exp(-8750 / p[0]) * (350 - x), 10),
        (lambda x, p: 1 - np.tanh(p), 30),
        (lambda x, p: np.exp(-((p - 100) ** 2)), 0),
    ],
)
def test_underflow_is_no_equilibrium(f, state):
    with pytest.raises(ValueError, match="too small for floating point"):
        tds.equilibrium(f, state, [1])
    with pytest.raises(ValueError, match="too small for floating point"):
        tds.linearize(f, state, [1])


@pytest.mark.parametrize(
    "f", [lambda x, p: p.clip(-1, 1) - p, lambda x, p: -1.0 * (p > 1), lambda x, p: 0 * x]
)
def test_a_dead_zone_is_full_of_equilibria(f):
    assert tds.equilibrium(f, 0.3, [1]).tolist() == [0.3]
    assert not tds.linearize(f, 0.3, [1]).A.any()


@pytest.mark.parametrize(
    ("f", "state"),
    [
        (lambda x, p: -p, 5),
        (lambda x, p: 1e-12 - p, 2e-12),
        (lambda x, p: -1e-12 * np.tanh(p / 1e-12), 1e-12),
        (lambda x, p: -x - np.sign(p), 1e-3),
        (lambda x, p: 1 - p + 0.05 * np.sin(p), 0),
        (lambda x, p: x * (1 - p) - 0.2501, 0.5),
    ],
)
def test_a_state_beside_rest_is_refused_in_any_units(f, state):
    with pytest.raises(ValueError, match="state is no equilibrium"):
        tds.linearize(f, state, [1])


@each_typing
@pytest.mark.parametrize("pull", [0, 0.7])
def test_a_symmetry_gives_a_root_of_exactly_zero(typed, pull):
    f = typed(lambda x, past: (1 - x @ x) * x + pull * (past - x))
    for angle in np.linspace(0, 2 * np.pi, 20, endpoint=False):
        state = np.array([np.cos(angle), np.sin(angle)])
        for digits in (17, 6):
            sys = pickle.loads(pickle.dumps(tds.linearize(f, state.round(digits), [1])))
            assert tds.spectral_abscissa(sys) == 0
            assert not tds.is_stable(sys)
            assert (tds.count_roots(sys, 0), tds.count_roots(sys, 1e-9)) == (1, 0)


@pytest.mark.parametrize("leak", [1e-11, -1e-11])
def test_a_small_root_beyond_the_error_stays(leak):
    rest = np.array([0.6, 0.8])
    sys = tds.linearize(lambda x, p: (1 - x @ x) * x - leak * (p - rest), rest, [1])
    assert tds.spectral_abscissa(sys) == pytest.approx(-leak, rel=1e-3, abs=0)


@each_typing
def test_the_root_at_a_fold_is_zero(typed):
    for f in (lambda x, p: x * (1 - p) - 0.25, lambda x, p: 0.6 * p - p * p - 0.09):
        for guess in (1, 1.7, 0.1):
            sys = tds.linearize(typed(f), tds.equilibrium(typed(f), guess, [1]), [1])
            assert tds.spectral_abscissa(sys) == 0


def test_a_jacobian_is_used_as_given():
    def jacobian(x, past):
        return [1 - past / 3, -x / 3]

    def f(x, past):
        assert type(x) is np.ndarray
        return x * (1 - past / 3)

    state = tds.equilibrium(f, 2, [1], jacobian=jacobian)
    assert tds.linearize(f, state, [1], jacobian=jacobian).A.ravel() == pytest.approx([0, -1])
    with pytest.raises(ValueError, match="jacobian must give 3 matrices"):
        tds.linearize(lambda x, *past: x, 0, [1, 2], jacobian=lambda *arguments: [1, 0])
    with pytest.raises(ValueError, match=r"Matrix 1 of jacobian must have the shape \(1, 1\)"):
        tds.linearize(f, 3, [1], jacobian=lambda x, past: [0, np.eye(2)])
    with pytest.raises(ValueError, match="state is no equilibrium"):
        tds.linearize(f, 2, [1], jacobian=jacobian)


@pytest.mark.parametrize("n", [5, 500])
def test_sparse_matrices_give_a_sparse_system(n):
    """Oscillators, each with two neighbours, are locked at any common phase."""
    rng = np.random.default_rng(0)
    links = [np.roll(np.arange(n), 1), rng.permutation(n)]
    rest = rng.uniform(-0.5, 0.5, n)
    drift = -sum(np.sin(rest[link] - rest) for link in links)

    def f(x, past):
        return drift + sum(np.sin(past[link] - x) for link in links)

    def jacobian(x, past):
        slopes = [np.cos(past[link] - x) for link in links]
        places = np.tile(np.arange(n), 2), np.concatenate(links)
        return sp.diags_array(-sum(slopes)), sp.coo_array((np.concatenate(slopes), places))

    state = tds.equilibrium(f, np.zeros(n), [0.3], jacobian=jacobian)
    assert np.ptp(state - rest) < 1e-10
    assert abs(state).max() < 1  # it has not run off along the symmetry

    def rounded(x, past):  # as if its terms had cancelled
        now, delayed = jacobian(x, past)
        return (now + sp.diags_array(x * 300)) - sp.diags_array(x * 300), delayed

    sys = tds.linearize(f, state, [0.3], jacobian=rounded)
    assert isinstance(sys, tds.SparseSystem)
    assert abs(sys.A[1] - jacobian(rest, rest)[1]).max() < 1e-9
    assert tds.spectral_abscissa(sys) == 0


@pytest.mark.parametrize("growth", [0.1, 0])
@pytest.mark.parametrize("state", [0, 1e-12 + 1e-13j])
def test_an_oscillator_at_rest_has_a_complex_linear_model(growth, state):
    sys = tds.linearize(lambda z, p: (growth + 1j - abs(z) ** 2) * z + 0.5j * p, state, [1])
    assert sys.A.ravel() == pytest.approx([growth + 1j, 0.5j], rel=1e-9)
    assert growth or not sys.A.real.any()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("square", [1 + 2j, np.exp(1e-8j)])
@pytest.mark.parametrize("given", [None, np.asarray, sp.csr_array])
def test_a_complex_equilibrium_and_its_slopes(unit, square, given):
    def f(z, p):
        return square * unit - z * p / unit

    jacobian = given and (lambda z, p: (given(np.diag(-p / unit)), given(np.diag(-z / unit))))
    state = tds.equilibrium(f, unit, [1], jacobian=jacobian)
    assert state / unit == pytest.approx(np.sqrt(square), rel=1e-14)
    sys = tds.linearize(f, (state / unit).round(6) * unit, [1], jacobian=jacobian)
    assert [term.sum() for term in sys.A] == pytest.approx([-np.sqrt(square)] * 2, rel=2e-6)


@pytest.mark.parametrize(
    ("f", "state", "jacobian"),
    [
        (lambda z, p: (1 - abs(z) ** 2) * p, 1 + 0j, None),
        (lambda z, p: (1 - abs(z) ** 2) * p, 1j, lambda z, p: (-1, 0)),
        (lambda z, p: 1e-6j * p.conj() - z, 0, None),
    ],
)
def test_a_function_without_a_complex_derivative_is_refused(f, state, jacobian):
    assert tds.equilibrium(f, state, [1]) == state
    with pytest.raises(ValueError, match="no complex derivative"):
        tds.linearize(f, state, [1], jacobian=jacobian)


def test_a_complex_consensus_has_an_exact_root_at_0():
    W = np.random.default_rng(0).uniform(0.2, 1, (3, 3, 2)) @ [1, 0.1j]
    state = np.full(3, 0.3 - 0.2j)
    sys = tds.linearize(lambda z, p: W @ np.tanh(p) - W.sum(1) * np.tanh(z), state, [0.3])
    assert tds.spectral_abscissa(sys) == 0


def test_complex_numbers_may_serve_inside():
    sys = tds.linearize(lambda x, p: np.exp(1j * p).imag - x + 0j, 0, [1])
    assert sys.A.ravel() == pytest.approx([-1, 1], rel=1e-8)


@pytest.mark.parametrize("typed", [lambda f: f, of_floats])
@pytest.mark.parametrize(("half", "state"), [(math.pi, 0), (math.pi, 2), (180, 0), (0.5, 7.3)])
def test_a_wrapped_angle_keeps_its_slope(typed, half, state):
    f = typed(lambda x, past: -2 * ((past - state + half) % (2 * half) - half))
    np.testing.assert_allclose(tds.linearize(f, state, [1]).A.ravel(), [0, -2], atol=1e-8)


@pytest.mark.parametrize("offset", [1e5, 1e12, 1e24])
def test_the_rounding_of_a_large_offset_is_no_sawtooth(offset):
    f = of_floats(lambda x, past: 2 * offset - 2 * (offset + past) - 0.5 * past)
    np.testing.assert_allclose(tds.linearize(f, 0, [1]).A.ravel(), [0, -2.5], atol=1e-8)


@pytest.mark.parametrize("typed", [lambda f: f, of_floats])
@pytest.mark.parametrize("seed", range(6))
def test_a_jordan_chain_at_zero_is_exact(typed, seed):
    rng = np.random.default_rng(seed)
    Q, W, h = (
        rng.normal(size=(2, 2)) + 3 * np.eye(2),
        rng.uniform(0.2, 1, (3, 3)),
        rng.uniform(0.3, 1),
    )
    units = 10 ** (rng.uniform(-6, 6, 6) * (seed % 2))

    def takens(x, past):
        (a, b), late = Q @ x, Q[1] @ past
        return np.linalg.inv(Q) @ [np.sin(b), a * a + 0.4 * (np.tanh(late) - b)]

    def swinging(x, past):
        x, speeds = x / units, (past / units)[3:]
        pulls = np.sin(x[:3] - x[:3, None]) + 0.3 * (speeds - speeds[:, None])
        return np.concatenate([x[3:], (W * pulls).sum(axis=1)]) * units

    for f, state in [
        (lambda x, past: (np.sin(x) - np.tanh(past)) / h, 0),
        (takens, [0, 0]),
        (swinging, np.repeat([1.3, 0], 3) * units),
    ]:
        sys = tds.linearize(typed(f), state, [h])
        assert tds.roots(sys, (-1e-3, 1e-3, -1e-3, 1e-3)).tolist() == [0, 0]
        assert not tds.is_stable(sys)


@pytest.mark.parametrize("typed", [lambda f: f, of_floats])
def test_a_small_root_beside_one_at_zero_stays(typed):
    f = typed(lambda x, past: (1 - 1e-5) * (np.sin(x) - np.tanh(past)))
    found = tds.roots(tds.linearize(f, 0, [1]), -1)
    np.testing.assert_allclose(found, [0, -2e-5], rtol=1e-3)
