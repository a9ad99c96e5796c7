import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io

import tdsfast as tds
from tests.cases import plant
from tests.model import reference
from tests.model.test_construct import assert_equal, assert_frozen, cell


def evaluate(rows, delays, s):
    return sum(np.polyval(row, s) * np.exp(-s * h) for row, h in zip(rows, delays, strict=True))


def test_the_manuals_companion_form():
    sys = plant("quasipolynomial_double_roots")
    assert sys.A.tolist() == [[[0, 1], [-1, 2]], [[0, 0], [-2, 2]], [[0, 0], [-1, 0]]]


@pytest.mark.parametrize(
    ("rows", "delays", "states", "common"),
    [
        ([[3, 1], [2, 0, 1], [1]], [2, 0, 1], 2, 0),
        ([[1, 2], [1, 1], [0.5, 3], [0.1, 0]], [0, 0, 1, 1], 1, 0),
        ([[0, 0, 2, 1], [0, 0, 1, 1]], [0, 1], 1, 0),
        ([[0, 0], [2, 1], [1, 1]], [0, 3, 4], 1, 3),
        ([[1, 2, 1], [-1, 0, 1], [1, 1]], [0, 0, 1], 1, 0),
        ([[1, 1], [1, 0, 2], [-1, 0, 0]], [0, 0.3, 0.1 + 0.2], 1, 0),
        ([[1, 1], [-1, -1], [1, 2, 3]], [0, 0, 2], 2, 2),
        ([[2], [1], [-0.5]], [0, 1, 2], 1, 0),
        ([[1e-13, 1e5, 1e24], [1e20]], [0, 1e-9], 2, 0),
    ],
)
def test_determinant_is_the_quasipolynomial(rows, delays, states, common):
    sys = tds.from_quasipolynomial(rows, delays)
    assert len(sys.E) == states
    assert_frozen(sys)
    reference.assert_same_roots(sys, lambda s: evaluate(rows, delays, s) * np.exp(s * common))


def test_short_forms(tmp_path):
    assert_equal(tds.from_quasipolynomial([1, 2], 0), tds.system(-2))
    assert_equal(tds.from_quasipolynomial([1, 2], [0, 1]), tds.system([-1, -2], [0, 1], E=0))
    for rows in ([[1, 0, 4], [-3]], [[1, 4], [0, 3]]):
        io.savemat(tmp_path / "a.mat", {"p": cell(*map(np.array, rows)), "h": [0, 1]})
        loaded = io.loadmat(tmp_path / "a.mat")
        expected = tds.from_quasipolynomial(rows, [0, 1])
        assert_equal(tds.from_quasipolynomial(loaded["p"], loaded["h"]), expected)


@pytest.mark.parametrize(
    ("rows", "delays", "message"),
    [
        ([[1], [1, 1]], [0, 1], "advanced"),
        ([[0, 0], [0, 0]], [0, 1], "zero for every s"),
        ([[1, 1], [1, 1]], [0], "one row of coefficients for each"),
        ([], [], "one row of coefficients for each"),
        ([[1, np.nan], [1]], [0, 1], "coefficients must be finite"),
        ([[1, 1]], [1j], "delays must be real"),
        ([[1, 1]], [-1], "delays must not be negative"),
        ([[1e-300, 1e300]], [0], "overflows"),
    ],
)
def test_bad_quasipolynomials(rows, delays, message):
    with pytest.raises(ValueError, match=message):
        tds.from_quasipolynomial(rows, delays)


@settings(derandomize=True, deadline=None, max_examples=120)
@given(st.integers(0, 3), st.integers(0, 4), st.booleans(), st.booleans(), st.integers(0, 99))
def test_transfer_functions(n, width, neutral, feedthrough, seed):
    rng = np.random.default_rng(seed)
    common = rng.choice([0, 0.5])
    delays = common + np.array([1.5, 0, 1, 1])
    P, Q = rng.normal(size=(4, min(width, n) + 1)), rng.normal(size=(4, n + 1))
    Q[[0, 2, 3], 0] *= neutral
    D = rng.normal(size=4) * feedthrough
    sys = tds.from_transfer_function(P, Q, delays, D=D if feedthrough else None)
    assert len(sys.E) == n + (neutral and width >= n)
    reference.assert_same_roots(sys, lambda s: evaluate(Q, delays - common, s))
    for s in reference.POINTS:
        wanted = evaluate(P, delays, s) / evaluate(Q, delays, s) + D @ np.exp(-s * delays)
        assert reference.transfer(sys, s) == pytest.approx(wanted, rel=1e-9)


def test_the_manuals_transfer_functions():
    retarded, neutral = plant("transfer_function_retarded"), plant("transfer_function_neutral")
    assert retarded.Cy.tolist() == neutral.Cy.tolist() == [[[0, 1]]]
    assert (retarded.hH.tolist(), neutral.hH.tolist()) == ([], [2])


def test_zero_transfer_function_keeps_its_signals():
    sys = tds.from_transfer_function([0], [1, 1], 0)
    assert reference.transfer(sys, 1j).tolist() == [[0]]


@pytest.mark.parametrize(
    ("P", "Q", "D", "message"),
    [
        ([[1, 0, 0], [0]], [[1, 1], [0]], None, "improper"),
        ([[1], [0]], [[0], [1, 1]], None, "not causal"),
        ([[1], [0]], [[1], [1, 1]], None, "Q describes an advanced"),
        ([[1], [0]], [[0], [0]], None, "Q is zero"),
        ([[1], [0]], [[1, 1], [0]], [1], "D must hold one gain"),
    ],
)
def test_bad_transfer_functions(P, Q, D, message):
    with pytest.raises(ValueError, match=message):
        tds.from_transfer_function(P, Q, [0, 1], D=D)


def test_many_delays_do_not_multiply():
    rng = np.random.default_rng(0)
    P, Q, delays = rng.normal(size=(120, 3)), rng.normal(size=(120, 3)), rng.random(120)
    Q[1:, 0] = delays[0] = 0
    sys = tds.from_transfer_function(P, Q, delays)
    assert len(sys.hA) == len(sys.hBu) == 120
    wanted = evaluate(P, delays, 1j) / evaluate(Q, delays, 1j)
    assert reference.transfer(sys, 1j) == pytest.approx(wanted)
