"""Transmission zeros, against closed forms and SciPy's pencil solver."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.linalg
from scipy.special import lambertw

import tdsfast as tds
from tests.cases import model
from tests.stability.test_hard_systems import assert_same_roots


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e3])
@pytest.mark.parametrize("gain", [1e-13, 1e12])
def test_advanced_chain_in_any_units(unit, gain):
    plain, scale = model("transmission_zeros_advanced"), np.array([1e-6, 1, 1e6])
    sys = tds.system(
        plain.A * scale / scale[:, None] / unit, plain.hA * unit,
        Bu=plain.Bu[0] / scale[:, None] * gain, hBu=0.7 * unit, Cy=plain.Cy[0] * scale,
    )  # fmt: skip
    found = tds.zeros(sys, np.array([-4, 4, -50, 50]) / unit) * unit
    assert_same_roots(found, -lambertw(1, np.arange(-8, 9)))


@pytest.mark.parametrize("n", [3, 12, 30])
@pytest.mark.parametrize("feedthrough", [0.0, 0.3])
@pytest.mark.parametrize("region", [-1e3, (-1e3, 1e3, -1e3, 1e3)])
def test_delay_free_systems(n, feedthrough, region):
    M = np.random.default_rng(n).normal(size=(n + 1, n + 1))
    M[n, n] = feedthrough
    known = scipy.linalg.eigvals(M, np.diag([1.0] * n + [0]))
    sys = tds.system(M[:n, :n], Bu=M[:n, n], Cy=M[n, :n], Dyu=feedthrough)
    unbounded = region == -1e3 and n > 3 and not feedthrough
    with pytest.warns(tds.UnconfirmedWarning, match="rectangle") if unbounded else nullcontext():
        assert_same_roots(tds.zeros(sys, region), known[abs(known) < 1e3], 1e-8)


def test_half_plane_of_a_retarded_numerator():
    sys = tds.from_transfer_function([[1, 0], [0, 1]], [[1, 3, 3, 1], [0, 0, 0, 0.1]], [0, 1])
    assert_same_roots(tds.zeros(sys, -2.1), lambertw(-1, [0, -1, 1, -2]))


def test_half_plane_of_an_advanced_chain_warns():
    with pytest.warns(tds.InfiniteRootsWarning, match="zeros"):
        found = tds.zeros(model("transmission_zeros_advanced"), 0)
    assert abs(found + lambertw(1, 1)).min() < 1e-9


def test_neutral_system_with_delayed_feedthrough():
    sys, region = model("transfer_function_neutral"), (-2, 2, -15, 15)
    P, Q = (
        np.array([[0, 1, -1], [0, 6, -2], [0, 1, 0]]),
        np.array([[-2, 3, -2], [0, 0, 0], [5, -3, -2]]),
    )
    rows = np.array([np.convolve(Q[:, i], [1, -2, 3]) for i in range(3)]).T
    rows[:3] += P
    assert_same_roots(
        tds.zeros(sys, region), tds.roots(tds.from_quasipolynomial(rows, range(5)), region)
    )


def test_modes_that_the_channel_does_not_see_are_no_zeros():
    sys = tds.system(
        [np.diag([-1.0, -2, 0]), np.diag([0, 0, -1.0])], [0, 1], Bu=[1, 1, 0], Cy=[1, 1, 1]
    )
    assert_same_roots(tds.zeros(sys, (-5, 5, -20, 20)), [-1.5])


def test_delayed_feedthrough_alone():
    found = tds.zeros(1 + 0.5 * tds.delay(1), (-1, 1, -4, 4))
    assert_same_roots(found, math.log(0.5) + np.array([1j, -1j]) * math.pi)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        (tds.system(-1), "add Bu"),
        (tds.system(-np.eye(2), Bu=np.eye(2), Cy=[1, 0]), "one input and one output"),
        (tds.system(-np.eye(2), Bu=[1, 0], Cy=[0, 1]), "transfer function 0"),
        (tds.system(-np.eye(2), Bu=[1, 1], Cy=[1, -1]), "transfer function 0"),
    ],
)
def test_refusals(sys, message):
    with pytest.raises(ValueError, match=message):
        tds.zeros(sys, (-1, 1, -1, 1))
