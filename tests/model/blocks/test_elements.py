"""tf, pid and improper blocks, against their formulas."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdsfast as tds
from tests import reference

S = np.array([0.3j, 0.2 + 1.7j, 11j])
GAINS, LAGS = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
DEAD_TIMES = np.array([[1, 3], [7, 3]])
DENOMINATORS = [[[lag, 1] for lag in row] for row in LAGS]
s = tds.tf([1, 0], [1])


def assert_response(sys, formula, rel=1e-9):
    for point in S:
        wanted = np.atleast_2d(formula(point))
        found = reference.transfer(sys, point).reshape(wanted.shape)
        assert abs(found - wanted).max() <= rel * abs(wanted).max()


@given(st.integers(0, 14), st.integers(0, 14), st.sampled_from([0, 1.5]), st.integers(0, 999))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_any_proper_fraction(degree, lag, delay, seed):
    rng = np.random.default_rng(seed)
    num, den = (
        rng.normal(size=degree + 1),
        3 * np.atleast_1d(np.poly(-rng.uniform(1, 5, degree + lag))),
    )
    G = tds.tf([0, *num], den, delay=delay)
    assert len(G.E) == degree + lag
    assert_response(G, lambda z: np.polyval(num, z) / np.polyval(den, z) * np.exp(-z * delay), 1e-7)


@pytest.mark.parametrize(
    "build",
    [
        lambda: tds.tf(GAINS[..., None], DENOMINATORS, delay=DEAD_TIMES),
        lambda: tds.tf(GAINS.tolist(), DENOMINATORS, delay=DEAD_TIMES.tolist()),
        lambda: tds.from_control(
            control.tf(GAINS[..., None].tolist(), DENOMINATORS), input_delay=DEAD_TIMES
        ),
    ],
)
def test_wood_berry_column(build):
    assert len(build().E) == 4
    assert_response(build(), lambda z: GAINS / (LAGS * z + 1) * np.exp(-z * DEAD_TIMES))


@pytest.mark.parametrize("delays", [[[1, 2]], [[1], [3]], [[1, 2], [3, 4]]])
def test_entries_share_an_integrator_whatever_their_delays(delays):
    G = tds.tf(np.ones((*np.shape(delays), 1)), [1, 0], delay=delays)
    assert len(G.E) == 1
    assert_response(G, lambda z: np.exp(-z * np.array(delays)) / z)


@pytest.mark.parametrize("kp", [0, 2])
@pytest.mark.parametrize("ki", [0, 0.5])
@pytest.mark.parametrize(("kd", "lag"), [(0, 0), (0, 0.1), (0.7, 0.1), (0.7, 0)])
def test_pid(kp, ki, kd, lag):
    C, G = tds.pid(kp, ki, kd, filter=lag), tds.tf([2], [5, 1], delay=3)

    def loop(z):
        return (kp + ki / z + kd * z / (lag * z + 1)) * 2 / (5 * z + 1) * np.exp(-3 * z)

    for product in (C * G, G * C, tds.series(C, G), -(-C * G)):
        assert len(product.E) == 1 + bool(ki) + bool(kd and lag)
        assert_response(product, loop)
    rightmost = tds.strong_spectral_abscissa(tds.feedback(G * C))
    for closed in (tds.feedback(G, C), tds.closed_loop(G, -C)):
        assert tds.strong_spectral_abscissa(closed) == pytest.approx(rightmost)


@pytest.mark.parametrize(
    ("formula", "states"),
    [
        (lambda s: 1 / (s + 1) ** 3, 3),
        (lambda s: (s + 2) / (s**2 + 0.1 * s + 4), 2),
        (lambda s: (s + 2) * (s - 1) / ((s + 2) * (s + 3)), 1),
        (lambda s: (0.8 + 0.15 / s + 0.9 * s) / (5 * s + 1) ** 2, 3),
        (lambda s: 1 / (s + 2 / (s + 1)), 2),
        (lambda s: s**3 / (s + 1) / (s**2 / 2 + 1), 3),
        (lambda s: (s + 1) - s + s**-2, 2),
    ],
)
def test_formulas_in_s(formula, states):
    assert len(formula(s).E) == states
    assert_response(formula(s), formula)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tds.tf([1], [0, 0]), "den must not be zero"),
        (lambda: tds.tf([[1, 2]], [1, 3, 2]), "polynomials or gains"),
        (lambda: tds.tf([[[1], [2]]], [[[1, 1]]]), "as many rows and columns"),
        (lambda: tds.tf(GAINS, DENOMINATORS, delay=[1, 2]), r"delay must.*\(2, 2\)"),
        (lambda: tds.sigma(tds.tf([1, 0], [1], delay=1), [1]), "improper"),
        (lambda: tds.feedback(tds.pid(1, 1, 1) * tds.delay(1)), "improper"),
        (lambda: tds.roots(tds.pid(1, 1, 1) + tds.delay(1), 0), "improper"),
        (lambda: tds.is_stable(tds.pid(1, 1, 1)), "sys is improper"),
        (lambda: tds.pid(1, filter=-1), "filter"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_an_improper_model_of_python_control_divides_too():
    quotient = tds.tf([2], [5, 1], delay=3) / control.tf([1, 1], [1])
    assert_response(quotient, lambda z: 2 * np.exp(-3 * z) / (5 * z + 1) / (z + 1))


def test_a_name_of_tds_control_points_to_the_getter():
    with pytest.raises(AttributeError, match=r"matlab\.get\(sys, 'mA'\)"):
        _ = tds.delay(1).mA
