import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import tdsfast as tds
from tdsfast.model.terms import FIELDS
from tests.model import reference
from tests.model.reference import transfer
from tests.model.test_construct import assert_equal, assert_frozen

S = 0.3 + 0.7j
LAG = tds.system(-1, Bu=1, Cy=1)
LEAD = tds.from_transfer_function([0.5, 2], [1, 1], 0)
LEAVES = st.tuples(
    st.sampled_from(["delay", "proper", *reference.KINDS]),
    st.integers(0, 99),
)
DIAGRAMS = st.recursive(
    LEAVES,
    lambda part: st.tuples(st.sampled_from(["*", "+", "-", "loop"]), part, part),
    max_leaves=5,
)


def build(diagram):
    """A 2x2 block diagram as a system, and the value of its transfer function."""
    if len(diagram) == 2:
        kind, rng = diagram[0], np.random.default_rng(diagram[1])
        if kind == "delay":
            taus = rng.choice([0.5, 1, 2], 2)
            return tds.delay(taus), np.diag(np.exp(-S * taus))
        if kind == "proper":
            sys = reference.random_system(rng, "retarded", ("Bu", "Cy"))
        else:
            sys = reference.random_system(rng, kind)
        return sys, transfer(sys, S)
    (a, at_a), (b, at_b) = build(diagram[1]), build(diagram[2])
    if diagram[0] == "loop":
        return tds.feedback(a, b), np.linalg.solve(np.eye(2) + at_a @ at_b, at_a)
    if diagram[0] == "*":
        return a * b, at_a @ at_b
    return (a + b, at_a + at_b) if diagram[0] == "+" else (a - b, at_a - at_b)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(DIAGRAMS)
def test_any_diagram_has_the_right_transfer_function(diagram):
    sys, wanted = build(diagram)
    np.testing.assert_allclose(transfer(sys, S), wanted, rtol=1e-7, atol=1e-10)
    assert_frozen(sys)
    tds.system(
        **{name: getattr(sys, name) for name in FIELDS}
    )  # refuses what is advanced or inconsistent


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("kind", reference.KINDS)
def test_feedback_has_the_roots_of_the_loop(kind, sign):
    rng = np.random.default_rng(1)
    a = reference.random_system(rng, kind, u=1, y=3)
    b = reference.random_system(rng, "neutral", u=3, y=1)
    reference.assert_same_roots(
        tds.feedback(a, b, sign=sign),
        lambda s: (
            reference.determinant(a, s)
            * reference.determinant(b, s)
            * (1 - sign * (transfer(b, s) @ transfer(a, s)).item())
        ),
    )


@pytest.mark.parametrize(
    ("other", "value"),
    [
        (2, 2),
        (np.float32(2), 2),
        (np.array([[2.0]]), 2),
        ([[2]], 2),
        (tds.controller(A=-2, B=1, C=3, D=1), 3 / (S + 2) + 1),
        (control.tf([3], [1, 2]), 3 / (S + 2)),
        (control.ss(-2, 1, 3, 1), 3 / (S + 2) + 1),
        (signal.lti([3], [1, 2]), 3 / (S + 2)),
        (signal.StateSpace(-2, 1, 3, 0), 3 / (S + 2)),
    ],
)
def test_operators_take_any_model_on_either_side(other, value):
    sys, own = LAG * tds.delay(1), np.exp(-S) / (S + 1)
    results = (sys * other, other * sys, sys + other, other + sys, sys - other, other - sys, -sys)
    wanted = (own * value, own * value, own + value, own + value, own - value, value - own, -own)
    assert [transfer(x, S).item() for x in results] == pytest.approx(wanted)


def test_order_of_products_and_single_signal_blocks():
    sys = reference.random_system(np.random.default_rng(0), "retarded", u=2, y=3)
    gain, value = np.arange(6.0).reshape(2, 3), transfer(sys, S)
    np.testing.assert_allclose(transfer(gain * sys, S), gain @ value)
    np.testing.assert_allclose(transfer(tds.series(sys, gain, 2), S), 2 * gain @ value)
    np.testing.assert_allclose(transfer(LAG * sys * tds.delay(1), S), value * np.exp(-S) / (S + 1))
    np.testing.assert_allclose(transfer(tds.parallel(sys, sys, -sys), S), value)
    np.testing.assert_allclose(transfer(sum([sys, sys]), S), 2 * value)
    wanted = np.linalg.solve(np.eye(2) + gain @ value, gain @ value)
    np.testing.assert_allclose(transfer(tds.feedback(gain * sys), S), wanted)


def test_a_closed_loop_is_a_block_from_w_to_z():
    loop = tds.closed_loop(tds.replace(LAG, Bw=1, Cz=1), -1)
    assert transfer(2 * loop, S) == pytest.approx(2 / (S + 2))


def test_loops_are_as_small_as_by_hand():
    pi = control.tf([2, 1], [1, 0])
    loop = tds.feedback(tds.series(tds.delay(1), tds.delay(2), pi, LAG), tds.delay(0.5))
    assert loop.E.tolist() == np.eye(2).tolist() and loop.hA.tolist() == [0, 3.5]
    assert_equal(tds.feedback(LEAD * tds.delay(0)), tds.feedback(LEAD))
    assert len(tds.feedback(LEAD).E) == 1
    assert len(tds.feedback(LEAD * tds.delay(1)).E) == 2


def test_a_blocks_own_algebraic_loop_is_left_alone():
    A = [[-1, 1e5, 2e5], [3e5, 0.01, 1e10], [1e5, 1e10, 0.01]]
    sys = tds.system(A, E=np.diag([1, 0, 0]), Bu=[1, 0, 0], Cy=[1, 0, 0])
    np.testing.assert_allclose(transfer(2 * sys, S), 2 * transfer(sys, S), rtol=1e-12)


def test_a_sum_of_delays_is_not_a_new_delay():
    a, b = 1 + tds.delay(1), 1 - tds.delay(1)
    product = a * b  # 1 - z^2, where three independent delays would give the gain 4
    as_performance = tds.system(
        product.A, product.hA, E=product.E, Bw=product.Bu, hBw=product.hBu,
        Cz=product.Cy, hCz=product.hCy, Dzw=product.Dyu, hDzw=product.hDyu,
    )  # fmt: skip
    assert reference.asymptotic_norm(as_performance) == pytest.approx(2)
    assert reference.gamma(tds.feedback(0.25 * tds.delay(1) * tds.delay(2))) == pytest.approx(0.5)


@pytest.mark.parametrize(("tau", "mismatch"), [(1, 0.5), (4, -0.2), (1, 0)])
def test_smith_predictor(tau, mismatch):
    loop = tds.feedback(LEAD * (1 + tds.delay(tau) - tds.delay(tau + mismatch)))
    by_hand = tds.from_quasipolynomial([[1.5, 3], [0.5, 2], [-0.5, -2]], [0, tau, tau + mismatch])
    reference.assert_same_roots(loop, lambda s: reference.determinant(by_hand, s))
    assert reference.gamma(loop) == pytest.approx(2 / 3 if mismatch else 0)


@pytest.mark.parametrize(("tau", "mismatch"), [(1, 0.5), (4, -0.2), (1, -1), (1, 0)])
def test_smith_predictor_with_its_own_model(tau, mismatch):
    predictor = tds.feedback(1, LEAD * (1 - tds.delay(tau + mismatch)))
    loop = tds.feedback(tds.delay(tau) * LEAD * predictor)
    by_hand = tds.from_quasipolynomial([[1.5, 3], [0.5, 2], [-0.5, -2]], [0, tau, tau + mismatch])
    region = (-3, 1, -20, 20)
    found, wanted = tds.roots(loop, region), np.append(tds.roots(by_hand, region), -1)
    assert len(found) == len(wanted)
    assert abs(found[:, None] - wanted).min(axis=0).max() < 1e-8
    chain = np.log(2 / 3) if not mismatch else -1  # the two dead times vary apart
    wanted = max(tds.strong_spectral_abscissa(by_hand), chain)
    assert tds.strong_spectral_abscissa(loop) == pytest.approx(wanted, abs=1e-6)


WIDE = tds.system(-1, Bu=[[1, 1]], Cy=1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tds.feedback(LEAD, -2), ValueError, "ill-posed"),
        (lambda: tds.feedback(1 + tds.delay(1), sign=1), ValueError, "ill-posed"),
        (lambda: tds.feedback(LAG, sign=0), ValueError, "sign must be"),
        (lambda: tds.feedback(WIDE), ValueError, r"b needs shape \(2, 1\)"),
        (lambda: WIDE * WIDE, ValueError, "cannot feed"),
        (lambda: 1 + WIDE, ValueError, "cannot be added"),
        (lambda: LAG * "2", TypeError, "right operand"),
        (lambda: tds.series(LAG, tds.system(-1)), ValueError, "Block 2 has no input"),
        (lambda: tds.delay(-1), ValueError, "tau must not be negative"),
        (lambda: tds.delay([]), ValueError, "tau is empty"),
    ],
)
def test_bad_diagrams(call, error, message):
    with pytest.raises(error, match=message):
        call()
