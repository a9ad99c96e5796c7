"""The bounds and the estimates that make full matrices quick."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.stability import leading_roots
from tdsfast.stability.delays.bands import crossing_bands
from tdsfast.stability.difference.contraction import contracting_height


def dense(n, gain=1.0, seed=0):
    rng, one = np.random.default_rng(seed), np.eye(n)
    R = rng.normal(size=(4, n, n)) / np.sqrt(n)
    A = [0.5 * R[0] - 1.2 * one, gain * (0.3 * R[1] - 0.5 * one), 0.3 * gain * R[2]]
    return tds.system(A, [0, 1, 1.7], Bu=R[3, 0], Cy=R[3, 1])


def test_many_roots_take_a_few_evaluations_each():
    rng = np.random.default_rng(0)
    B = rng.normal(size=(40, 40)) / 4 - 3 * np.eye(40)
    found = tds.spectrum(tds.system(B, 1.0), -0.5)
    exact = lambertw(np.linalg.eigvals(B), np.arange(-9, 10)[:, None]).ravel()
    exact = exact[exact.real > -0.5]
    assert len(found.roots) == len(exact) > 60
    assert abs(found.roots[:, None] - exact).min(axis=0).max() < 1e-10
    assert found.evaluations < 10 * len(exact)


@pytest.mark.parametrize("count", [1, 6, 30])
@pytest.mark.parametrize("turn", [1, np.exp(0.3j)])
def test_the_rightmost_roots_of_a_crowd_need_no_abscissa(count, turn, monkeypatch):
    monkeypatch.setattr(leading_roots, "find_rightmost", None)
    B = turn * (np.random.default_rng(count).normal(size=(50, 50)) / 20 - np.eye(50))
    exact = lambertw(np.append(np.linalg.eigvals(B), -1.4), np.arange(-3, 4)[:, None]).ravel()
    found = tds.rightmost_roots(tds.system(block_diag(B, -1.4), 1.0), count)
    assert len(found) - count in (0, 1)
    np.testing.assert_allclose(found.real, np.sort(exact.real)[::-1][: len(found)], atol=1e-10)
    assert abs(found[:, None] - exact).min(axis=1).max() < 1e-10


def test_a_fast_root_that_no_estimate_shows_is_still_the_first():
    A, turn = dense(50).A.copy(), np.linalg.qr(np.random.default_rng(0).normal(size=(50, 50)))[0]
    A[:, :2], A[:, :, :2] = 0.0, 0.0
    A[0, :2, :2] = [[-0.01, 300], [-300, -0.01]]
    found = tds.rightmost_roots(tds.system(turn @ A @ turn.T, [0, 1, 1.7]), 3)
    assert len(found) >= 3 and found[:2] == pytest.approx([-0.01 + 300j, -0.01 - 300j], abs=1e-9)


def test_double_roots_of_a_full_block_are_found_twice():
    rng = np.random.default_rng(1)
    T, gains = np.linalg.qr(rng.normal(size=(30, 30)))[0], np.linspace(2, 4, 15)
    found = tds.spectrum(tds.system(T * -gains.repeat(2) @ T.T, 1.0), 0)
    assert found.multiplicities.tolist() == [2] * 30
    assert found.roots[::2] == pytest.approx(lambertw(-gains[::-1]))


def test_all_zeros_of_100_states_are_found():
    sys = dense(100)
    found = tds.zeros(sys, (-1.17, 1, -10, 10))
    B, C = sys.Bu[0], sys.Cy[0]
    N = np.linalg.svd(C)[2][1:].T  # the dynamics that keep the output at 0
    held = tds.system(N.T @ (np.eye(100) - B @ C / (C @ B)) @ sys.A @ N, sys.hA)
    assert len(found) == tds.count_roots(held, (-1.17, 1, -10, 10)) > 150
    for s in found[::20]:
        delta = s * held.E - np.tensordot(np.exp(-s * held.hA), held.A, 1)
        assert np.linalg.cond(delta) > 1e10


@pytest.mark.parametrize("seed", range(12))
def test_no_phases_give_a_root_above_the_contracting_height(seed):
    rng = np.random.default_rng(seed)
    n, size = rng.integers(2, 20), rng.uniform(0.1, 0.3)
    H, L = rng.normal(size=(2, 3, n, n)) / np.sqrt(n) * [[[[size]]], [[[1]]]]
    H[0] = 0
    height, highest = contracting_height(H, L), 0.0
    for z in np.exp(2j * np.pi * rng.random((200, 3))):
        lead = np.eye(n) + np.tensordot(z, H, 1)
        highest = max(
            highest, *abs(np.linalg.eigvals(np.linalg.solve(lead, np.tensordot(z, L, 1))))
        )
    assert highest < height < 10 * highest


def test_there_is_no_contracting_height_if_gamma_reaches_1():
    H = np.random.default_rng(0).normal(size=(2, 5, 5))
    H *= 1.001 / tds.gamma(tds.system(-np.eye(5), H=H, hH=[1, 1.7]))
    assert contracting_height(H, H) == np.inf


@pytest.mark.parametrize("gain", [0.5, 0.99, 1.001, 1.5, 4])
def test_the_frequencies_are_narrowed_to_the_crossings(gain):
    rng = np.random.default_rng(0)
    T, gains = np.eye(14) + rng.normal(size=(14, 14)) / 8, np.linspace(0.1, 1, 14) * gain
    E, A = np.array([np.eye(14), 0 * T]), np.array([-np.eye(14), T * -gains @ np.linalg.inv(T)])
    exact = np.sqrt(gains[gains > 1] ** 2 - 1)  # |j w + 1| = gain
    low, high = crossing_bands(E, A, np.array([0, 1.0]), 50.0).T
    assert all(((low < w) & (w < high)).any() for w in exact)
    assert (high - low).sum() <= 0.1 * exact.sum()
