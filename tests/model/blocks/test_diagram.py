"""Matrices of blocks, indices, named signals and quotients, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdsfast as tds
from tests import reference

from .test_elements import assert_response

seeds = given(st.integers(0, 10**6))
quick = settings(max_examples=25, derandomize=True, deadline=None)
G, C, D = tds.tf([2], [5, 1], delay=3), tds.pid(0.5, 0.1), tds.delay


def at(sys, z):
    return reference.transfer(sys, z).reshape(sys.Dyu.shape[1:])


def random_block(rng, y, u):
    """Retarded or neutral, with or without a delayed feedthrough."""
    n, fields = rng.integers(1, 4), {}
    if rng.random() < 0.3:
        fields |= {"H": 0.2 * rng.normal(size=(n, n)), "hH": 0.9}
    if rng.random() < 0.5:
        fields |= {"Dyu": 0.2 * rng.normal(size=(y, u)), "hDyu": rng.choice([0, 0.4])}
    signals = {
        "Bu": rng.normal(size=(n, u)),
        "hBu": rng.choice([0, 1.1]),
        "Cy": rng.normal(size=(y, n)),
    }
    return tds.system(rng.normal(size=(2, n, n)), [0, 0.7], **signals, **fields)


@seeds
@quick
def test_stack_append_and_indices(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (random_block(rng, *shape) for shape in [(2, 1), (2, 2), (1, 2)])
    whole = tds.stack([[a, b], [0, c]])
    assert_response(whole, lambda z: np.block([[at(a, z), at(b, z)], [0, at(c, z)]]))
    zeros = np.zeros((2, 2))
    assert_response(tds.append(a, c), lambda z: np.block([[at(a, z), zeros], [0, at(c, z)]]))
    assert_response(whole[::-1, [2, 0]], lambda z: at(whole, z)[::-1, [2, 0]])
    assert len(whole[-1, 1:].E) == len(c.E)


@seeds
@quick
def test_connect_solves_the_equations_of_its_signals(seed):
    rng = np.random.default_rng(seed)
    P, K, W = random_block(rng, 2, 3), random_block(rng, 3, 2), random_block(rng, 1, 1)
    signals = {"e": {"r": W, "y": -1}, "u": {"e": K}, "y": {"u": P, "d": 1}}

    def formula(z):
        error = np.linalg.solve(
            np.eye(2) + at(P, z) @ at(K, z), np.kron([at(W, z).item(), -1], np.eye(2))
        )
        return np.vstack([at(K, z) @ error, error, np.eye(2, 4)])

    assert_response(tds.connect(signals, inputs=["r", "d"], outputs=["u", "e", "r"]), formula)


@seeds
@quick
def test_a_quotient_has_the_states_and_the_response_of_the_loop(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 3)
    L, unit = random_block(rng, size, size), np.eye(size)
    T = L / (unit + L)
    assert_response(T, lambda z: at(L, z) @ np.linalg.inv(unit + at(L, z)))
    assert np.count_nonzero(T.E) == len(L.E)


@pytest.mark.parametrize(
    ("formula", "states"),
    [
        (lambda G, K, D: (K * G + D(1)) / (1 + K * G), 3),
        (lambda G, K, D: G * K / (1 + K * G), 3),
        (lambda G, K, D: G / (1 + G * K), 3),
        (lambda G, K, D: 1 / (1 + G * K), 3),
        (lambda G, K, D: G * K * D(1) / G, 1),
        (lambda G, K, D: G * D(0.1) * D(0.2) / (G * D(0.3)), 0),
        (lambda G, K, D: G / 2, 2),
        (lambda G, K, D: D(3) / (D(1) * (1 + 0.5 * D(1))), 0),
        (lambda G, K, D: K**-2, 2),
    ],
)
def test_quotients(formula, states):
    plant, K = tds.tf([1], [1, -0.1, 0], delay=0.2), tds.pid(2, 0.3)
    found = formula(plant, K, D)
    assert_response(found, lambda z: formula(at(plant, z), at(K, z), lambda h: np.exp(-z * h)))
    assert np.count_nonzero(found.E) == states


def test_smith_predictor_has_the_roots_of_the_loop_without_delay():
    model = tds.tf([2], [5, 1]) * (1 - D(3))
    signals = {"e": {"r": 1, "y": -1, "u": -model}, "u": {"e": C}, "y": {"u": G}}
    loop = tds.connect(signals, inputs="r", outputs="y")
    assert tds.spectral_abscissa(loop) == pytest.approx(np.roots([5, 2, 0.2]).real.max())


def test_mixed_sensitivity_from_blocks():
    weight = tds.tf([0.5, 0.05], [1, 0.001])
    signals = {"e": {"r": 1, "u": -G}, "z1": {"e": weight}, "z2": {"u": 0.5}}
    block = tds.connect(signals, inputs=["r", "u"], outputs=["z1", "z2", "e"])
    plant = tds.generalized_plant(block, measurements=1, controls=1)
    design = tds.minimize_hinf(plant, 0, starts=2, n_jobs=1)
    K = design.controller.D.item()
    by_hand = tds.stack([[weight], [0.5 * K]]) * tds.feedback(1, G * K)
    assert design.objective == pytest.approx(reference.hinf_norm(by_hand), rel=1e-5)


def smith_loop(h=4):
    predictor = tds.feedback(tds.pid(2, 2), (1 - D(3.5)) * tds.tf([1], [1, 1]))
    return tds.feedback(tds.tf([1], [1, 1], delay=h) * predictor)


@pytest.mark.parametrize(
    ("build", "delay"),
    [
        (smith_loop, 4),
        (lambda h: tds.closed_loop(tds.system(-1, Bu=[1, 1], hBu=[0, 2], Cy=1), -1, delay=h), 0.3),
        (
            lambda h: tds.feedback(
                tds.tf([2], [5, 1], delay=h) * (1 + D(1)), tds.pid(0.3, 0.05, 0.1)
            ),
            3,
        ),
    ],
)
def test_a_delay_that_is_spread_over_terms_moves_in_all(build, delay):
    found = tds.stable_delays(build(delay), build(delay).hA.tolist().index(delay), 12)
    ends = found[(0 < found) & (found < 12)]
    assert len(ends) and [tds.spectral_abscissa(build(h)) for h in ends] == pytest.approx(
        0 * ends, abs=1e-7
    )
    assert all(tds.is_stable(build(h)) for h in found.mean(axis=1))


def test_the_same_terms_typed_as_matrices_move_alone():
    loop = smith_loop()
    found = tds.stable_delays(tds.system(loop.A, loop.hA), 2, 6)
    assert found[-1] == pytest.approx([3.2567, 4.1907], abs=1e-4)


def test_delays_that_only_add_up_to_one_term_give_no_warning():
    assert tds.delay_margin(
        tds.feedback(D(1) * tds.tf([1], [1, 0], delay=0.2)), 1
    ) == pytest.approx(np.pi / 2)


def joined(signals, inputs="r", outputs="y"):
    return tds.connect(signals, inputs=inputs, outputs=outputs)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: joined({"y": {"r": 1, "q": G}}), r"signals\['y'\] uses 'q'"),
        (lambda: joined({"y": {"r": 1}}, outputs="z"), "outputs holds 'z'"),
        (lambda: joined({"y": {"r": 1}}, ["r", "y"]), "'y', which is defined twice"),
        (lambda: joined({"y": {"r": 1}}, ["r", "d"]), "'d', which no signal uses"),
        (lambda: joined({"y": {"r": np.eye(2), "e": np.eye(3)}, "e": {"r": 1}}), r"\['y'\]\['e'\]"),
        (
            lambda: joined({"y": {"r": 1, "e": 1}, "e": {"y": 1}, "v": {"y": G}}),
            r"\['y', 'e'\] is ill-posed",
        ),
        (lambda: joined({"y": {"r": tds.pid(1, 1, 1)}}), "diagram is improper"),
        (lambda: tds.stack([[G, np.eye(2)]]), r"blocks\[0\]\[1\] has shape \(2, 2\)"),
        (lambda: tds.stack([G, G]), "list of equally long lists"),
        (lambda: tds.generalized_plant(G, measurements=2, controls=1), "measurements"),
        (lambda: G[0], "two indices"),
        (lambda: G[0, 1], "1 input"),
        (lambda: 1 / tds.tf([1], [1, 1]), "improper"),
        (lambda: 1 / D(1), "not causal"),
        (lambda: G / (G - G), "transfer function 0"),
        (lambda: G / 0, "transfer function 0"),
        (lambda: tds.append(G, G) / np.ones((2, 2)), "singular"),
        (lambda: G / np.ones((2, 3)), "cannot be divided"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, IndexError), match=message):
        call()


@pytest.mark.parametrize("seed", range(24))
def test_a_quotient_of_lags_with_close_poles_gets_no_fast_pole(seed):
    rng = np.random.default_rng(seed)
    n, skew = rng.integers(3, 5), seed % 4 > 1
    poles = [np.ones(n), np.append(1 + 10 ** rng.uniform(-4, -2), rng.uniform(0.3, 3, n - 1))]
    above, below = poles[:: 1 - 2 * (seed % 2)]

    def lag(rates):
        if not skew:
            return tds.tf([1], np.poly(-rates), delay=1)
        T = np.linalg.qr(rng.normal(size=(n, n)))[0]
        return tds.system(T @ (np.eye(n, k=-1) - np.diag(rates)) @ T.T, Bu=T[:, 0], Cy=T[:, -1])

    quotient, s = lag(above) / lag(below), np.array([[0], [2j], [100j]])
    assert len(quotient.E) <= n
    assert tds.is_stable(quotient)
    wanted = ((s + below) / (s + above)).prod(axis=1)
    np.testing.assert_allclose(reference.transfer(quotient, s[:, 0]).ravel(), wanted, rtol=1e-7)


def lags(zeros, poles, delay=0.0):
    above, below = (np.poly(-1 / np.array(times)) * np.prod(times) for times in (zeros, poles))
    return tds.tf(above, below, delay=delay)


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1.0, 3600.0])
def test_a_quotient_has_the_roots_of_the_loop_in_any_unit_of_time(unit):
    times = unit * np.array([1, 2, 10, 20, 50, 100, 1000])
    plant, control = lags(times[[0, 0]], [-times[6], *times[[4, 3, 6]]]), lags([-times[6]], [unit])
    assert tds.spectral_abscissa(control / (1 + plant * control)) == pytest.approx(1 / times[6])
    H, G = lags(times[[1]], times[[1, 6, 4, 2]]), lags([], times[[3, 0]])
    found = np.linalg.eigvals((G * H / G).A.sum(axis=0))
    np.testing.assert_allclose(np.sort(-1 / found), times[[2, 4, 6]], rtol=1e-9)


@pytest.mark.parametrize("fast", [1e-3, 1e-5, 1e-7])
def test_a_quotient_by_fast_zeros_keeps_its_steady_gain(fast):
    G, H, B = lags([], [1]) ** 3, lags([], [2, 1], 3), lags([1e-2, fast], [0.2, 1e-3], 1)
    s = np.array([0, 0.1j, 1j, 100j])
    wanted = reference.transfer(H, s) / reference.transfer(B, s)
    np.testing.assert_allclose(reference.transfer(G * H / (G * B), s), wanted, rtol=1e-8)


def test_a_quotient_that_rounding_spoils_is_refused():
    G, B = lags([], [1]) ** 3, lags([1e-2, 1e-6], [0.2, 1e-3])
    with pytest.raises(ValueError, match="lost in rounding"):
        tds.append(G * lags([], [2, 1]), G) / (G * B)


def test_a_quotient_of_neutral_matrices():
    loop = tds.feedback(tds.append(lags([2], [1], 1), lags([1], [3], 2)), [[0.1, 0.2], [0.3, 0.1]])
    value = at(loop, 0.3j)
    wanted = value @ np.linalg.inv(np.eye(2) + value / 4)
    np.testing.assert_allclose(at(loop / (np.eye(2) + loop / 4), 0.3j), wanted)


def test_a_quotient_that_vanishes_at_rest_is_not_refused():
    for time in np.geomspace(0.03, 30, 12):
        above, below = lags([], [time]) ** 3 * (1 - D(0.7)), lags([], [13, 0.6, 0.04])
        assert at(above / below, 1j) == pytest.approx(at(above, 1j) / at(below, 1j))


def test_a_block_with_a_zero_at_the_origin_divides_into_a_hold():
    quotient, s = (1 - tds.delay(1)) / tds.tf([1, 0], [1, 1]), np.array([0.3j, 2j])
    assert tds.is_stable(quotient)
    wanted = (1 - np.exp(-s)) * (s + 1) / s
    np.testing.assert_allclose(tds.transfer(quotient, s).ravel(), wanted, rtol=1e-10)
