import tracemalloc

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.kernels.roots.stacks import rightmost_of_stack
from tdsfast.stability.abscissa.finite import Rightmost
from tdsfast.sweep import batch, points
from tests.cases import CASES

from .models import hayes_abscissa, hayes_axes


def hayes_stack(a, b):
    return np.stack(np.meshgrid(a, b, indexing="ij"), -1)[..., None, None]


@pytest.mark.parametrize("n_jobs", [None, 1, 2])
def test_lambert_map(n_jobs):
    axes = hayes_axes(83, 125)
    values = tds.batch_abscissa(hayes_stack(**axes), [0, 1], n_jobs=n_jobs)
    np.testing.assert_allclose(values, hayes_abscissa(**axes), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_an_enclosing_backend_gets_the_work(backend):
    axes = hayes_axes(9, 11)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        values = tds.batch_abscissa(hayes_stack(**axes), [0, 1])
    np.testing.assert_allclose(values, hayes_abscissa(**axes), rtol=1e-10, atol=1e-12)


def test_smith_samples():
    items = CASES["smith_predictor_map"]["expect"]
    h = np.array([[0, item["tau"], item["tau"] + item["delta"]] for item in items])
    A, H = np.reshape([-3, -2, 2], (3, 1, 1)), np.reshape([0.5, -0.5], (2, 1, 1))
    values = tds.batch_abscissa(A, h, E=[[1.5]], H=H, hH=h[:, 1:])
    assert len(values) == 26
    for value, item in zip(values, items, strict=True):
        expected = item.get("value_merged", item["value"])
        assert value == pytest.approx(expected, abs=item.get("tolerance", 1e-8))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3, 9]), st.booleans(), st.booleans())
def test_unrelated_neighbours_agree_with_single_calls(seed, n, neutral, singular):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-4, 5, 12)
    A = rng.standard_normal((12, 2, n, n)) * units[:, None, None, None]
    hA = rng.uniform(0.1, 2, (12, 2)) * [0, 1] / units[:, None]
    E = np.diag([1.0] * (n - 1) + [float(not singular)])
    H = 0.3 / n * E @ rng.standard_normal((1, n, n)) @ E
    single = []
    for terms, h in zip(A, hA, strict=True):
        more = {"H": H, "hH": h[1:]} if neutral else {}
        single.append(tds.strong_spectral_abscissa(tds.system(terms, h, E=E, **more)))
    values = tds.batch_abscissa(A, hA, E=E, **({"H": H, "hH": hA[:, 1:]} if neutral else {}))
    np.testing.assert_allclose(values / units, single / units, rtol=1e-7, atol=1e-9)


def test_a_warm_start_does_not_hide_a_root_that_takes_over():
    """Two coupled oscillators; the one at frequency 40 passes the one at frequency 1."""
    growth = np.linspace(-1, 1, 41)
    A = np.zeros((41, 2, 4, 4))
    A[:, 0] = [[-0.1, 1, 0, 0], [-1, -0.1, 0, 0], [0, 0, 0, 40], [0, 0, -40, 0]]
    A[:, 0, 2, 2] = A[:, 0, 3, 3] = growth
    A[:, 1] = 1e-7
    np.testing.assert_allclose(tds.batch_abscissa(A, [0, 1]), np.maximum(growth, -0.1), atol=1e-6)


def test_a_double_root_goes_the_careful_way():
    values = tds.batch_abscissa(np.reshape([-1.0, -np.exp(-1), 0.0], (3, 1, 1, 1)), [1.0])
    np.testing.assert_allclose(values, [-0.3181315052, -1, 0], atol=1e-7)


def test_leading_axes_broadcast_in_any_layout_without_compiling_again():
    gains, delays = np.array([1, 2, 3]), np.array([0.25, 0.5, 1, 2], np.float32)
    expected = [[tds.spectral_abscissa(tds.system(-k, h)) for h in delays] for k in gains]
    A = -gains.reshape(3, 1, 1, 1, 1)
    for terms in (A, A.tolist(), np.broadcast_to(A, (3, 4, 1, 1, 1)), A.repeat(8, 1)[:, ::2]):
        np.testing.assert_allclose(tds.batch_abscissa(terms, delays[:, None]), expected)
    # Another test in this process may have compiled the kernel for complex stacks.
    real = [types for types in rightmost_of_stack.signatures if "complex" not in str(types[0])]
    assert len({types[:-1] for types in real}) == 1


def test_no_leading_axes_no_systems_and_no_states():
    one = tds.batch_abscissa([[[-2.0]]], [0.0])
    assert isinstance(one, np.ndarray) and one.shape == () and one == -2
    assert tds.batch_abscissa(np.zeros((0, 5, 1, 2, 2)), [1.0]).shape == (0, 5)
    assert tds.batch_abscissa(np.zeros((2, 1, 0, 0)), [1.0]).tolist() == [-np.inf] * 2


def test_broadcast_input_is_not_expanded():
    A = np.broadcast_to(
        -np.eye(10) * np.arange(1, 151)[:, None, None, None, None], (150,) * 2 + (1, 10, 10)
    )
    tds.batch_abscissa(A[0, :2], [0.0])
    tracemalloc.start()
    values = tds.batch_abscissa(A, np.zeros((150, 1)), n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values == -np.arange(1, 151)[:, None]).all() and peak < 0.6 * A.nbytes


def test_a_singular_system_is_nan_unless_all_are():
    A, E = [[[0.0]]], np.reshape([0.0, 1.0, 0.0], (3, 1, 1))
    with pytest.warns(tds.UnconfirmedWarning, match=r"2 of 3 .* at \(0,\).*singular") as caught:
        values = tds.batch_abscissa(A, [0.0], E=E)
    np.testing.assert_array_equal(values, [np.nan, 0, np.nan])
    assert len(caught) == 1
    with pytest.raises(ValueError, match="advanced or singular"):
        tds.batch_abscissa(A, [0.0], E=0 * E)


def test_what_is_not_confirmed_is_nan(monkeypatch):
    monkeypatch.setattr(
        points, "find_rightmost", lambda *_, **__: Rightmost(-1 + 0j, 1.0, "no count")
    )
    with pytest.warns(tds.UnconfirmedWarning, match="1 of 2 .* no count"):
        values = tds.batch_abscissa(np.reshape([-np.exp(-1), -1.0], (2, 1, 1, 1)), [1.0])
    assert np.isnan(values).tolist() == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 2))}, "A must have shape"),
        ({"A": np.ones((1, 2, 3))}, "A must have shape"),
        ({"A": np.full((1, 2, 2), np.nan)}, "A must be finite"),
        ({"A": np.full((1, 2, 2), complex(0, np.inf))}, "A must be finite"),
        ({"hA": np.full(1, 1j)}, "hA must be real"),
        ({"A": np.ma.masked_all((1, 2, 2))}, "A has masked"),
        ({"hA": [1.0, 2.0]}, "hA must have shape"),
        ({"hA": 1.0}, "hA must have shape"),
        ({"hA": np.array([[1.0], [-1e-16]])}, "hA must not be negative"),
        ({"hA": np.array([[1.0], [np.inf]])}, "hA must be finite"),
        ({"E": np.eye(3)}, "E must have shape"),
        ({"H": np.ones((1, 2, 2))}, "H is given without hH"),
        ({"hH": [1.0]}, "hH is given without H"),
        ({"hA": np.ones((3, 1)), "E": np.ones((4, 2, 2))}, r"E \(4,\), hA \(3,\)"),
        ({"hA": np.broadcast_to(1.0, (10**6, 10**6, 1))}, "the limit is"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        tds.batch_abscissa(**{"A": np.ones((1, 2, 2)), "hA": [1.0]} | change)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_roots_and_counts_of_a_lambert_map(n_jobs):
    a, b = np.linspace(-3, 2, 31), np.linspace(-30.1, 20, 42)
    found = tds.batch_roots(hayes_stack(a, b), [0, 1], n_jobs=n_jobs)
    roots = a[:, None] + lambertw(b * np.exp(-a[:, None]), np.arange(-20, 21)[:, None, None])
    np.testing.assert_allclose(found.rightmost, roots[20], rtol=1e-9)
    assert (found.unstable == (roots.real >= 0).sum(axis=0)).all() and found.unstable.max() == 10


@pytest.mark.parametrize(
    ("A", "rightmost", "unstable"),
    [
        ([[[1]], [[-1]]], 0, 2),  # a double root at 0
        ([[[-1]], [[1]]], 0, 1),
        ([[[0]], [[-np.pi / 2]]], 0.5j * np.pi, 2),
        ([[[0]], [[-2.5 * np.pi]]], lambertw(-2.5 * np.pi), 4),  # the second pair is on the axis
        ([np.diag([0, 2, 2]), np.zeros((3, 3))], 2, 3),
        ([np.zeros((2, 2)), [[-2, 1], [0, -2]]], lambertw(-2), 4),
    ],
)
def test_multiple_roots_and_roots_on_the_axis_count(A, rightmost, unstable):
    found = tds.batch_roots(A, [0, 1])
    assert found.rightmost == pytest.approx(rightmost, abs=1e-7) and found.unstable == unstable


def test_chains_are_infinitely_high_and_many():
    H, A = (
        np.reshape([0.5, 2, 2], (3, 1, 1, 1)),
        np.reshape([-1, -0.5, -1, -2, 5, 10], (3, 2, 1, 1)),
    )
    found = tds.batch_roots(A, [0, 1], H=H, hH=[1])  # (s - a) (1 + H exp(-s))
    assert found.rightmost.real == pytest.approx([-np.log(2), np.log(2), 5])
    assert found.rightmost.imag[2] == 0 and found.unstable.tolist() == [0, np.inf, np.inf]
    # Example 2.6 of TDS-CONTROL has no unstable root for these very delays.
    fragile = tds.batch_roots([[[0.25]], [[-1 / 3]]], [0, 1], H=[[[-0.75]], [[0.5]]], hH=[1, 2])
    assert fragile.rightmost.imag == fragile.unstable == np.inf


def test_roots_of_no_systems_no_states_and_a_count_in_doubt(monkeypatch):
    assert tds.batch_roots(np.zeros((0, 5, 1, 2, 2)), [1.0]).rightmost.shape == (0, 5)
    empty = tds.batch_roots(np.zeros((1, 0, 0)), [1.0])
    assert empty.rightmost == -np.inf and empty.unstable == 0
    monkeypatch.setattr(batch, "count_roots", lambda *_: tds.UnconfirmedWarning("In doubt."))
    with pytest.warns(tds.UnconfirmedWarning, match=r"1 of 2 systems.*\(1,\).*In doubt"):
        found = tds.batch_roots([[[[-1]], [[0]]], [[[1]], [[-1]]]], [0, 1])
    np.testing.assert_equal([found.rightmost.real, found.unstable], [[-1, np.nan], [0, np.nan]])
