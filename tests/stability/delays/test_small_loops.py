"""Many small loops against references that share nothing with the search, and its parts."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, eigvals
from scipy.optimize import linear_sum_assignment

import tdsfast as tds
from tdsfast.kernels.delays import branches
from tdsfast.kernels.delays.counts import plainly_confirmed
from tdsfast.stability.characteristic_roots import count_in_terms
from tdsfast.stability.delays import margins

LIMIT = 12.0


def windows(unstable, crossings):
    """The stable intervals, from the unstable roots at delay 0 and rows (w, z, direction)."""
    events = sorted(
        (delay, 2 * direction)
        for w, z, direction in crossings
        for delay in np.arange(-np.angle(z) % (2 * math.pi) / w, LIMIT, 2 * math.pi / w)
    )
    edges = np.array([0, *(delay for delay, _ in events), LIMIT])
    counts = np.cumsum([unstable, *(move for _, move in events)])
    return np.c_[edges[:-1], edges[1:]][counts == 0]


def matrix_windows(A0, A1):
    """At a crossing, A0 + z A1 and its conjugate A0 + A1 / z have opposite eigenvalues."""
    one, zero, unit = np.eye(len(A0)), np.zeros((A0.size, A0.size)), np.eye(A0.size)
    first = np.block([[zero, unit], [-np.kron(one, A1), -np.kron(A0, one) - np.kron(one, A0)]])
    found = []
    for z in eigvals(first, block_diag(unit, np.kron(A1, one))):
        if abs(abs(z) - 1) < 1e-8:
            roots, vectors = np.linalg.eig(A0 + z * A1)
            speeds = -roots * z * np.linalg.solve(vectors, A1 @ vectors).diagonal()
            for k in np.flatnonzero((abs(roots.real) < 1e-7) & (roots.imag > 0)):
                found.append((roots[k].imag, z, np.sign(speeds[k].real)))
    return windows((np.linalg.eigvals(A0 + A1).real > 0).sum(), found)


def polynomial_windows(p, q):
    """p(s) + q(s) exp(-s h) has a root at jw where the polynomial |p|**2 - |q|**2 is 0."""
    P, Q = (np.poly1d(c * 1j ** np.arange(len(c))[::-1]) for c in (p, q))
    excess = np.poly1d((P * np.poly1d(P.c.conj()) - Q * np.poly1d(Q.c.conj())).c.real)
    frequencies = [w.real for w in excess.r if w.imag == 0 and w.real > 0]
    found = [(w, -P(w) / Q(w), np.sign(excess.deriv()(w))) for w in frequencies]
    return windows((np.roots(np.polyadd(p, q)).real > 0).sum(), found)


def assert_windows(sys, wanted):
    assert tds.stable_delays(sys, 1, LIMIT) == pytest.approx(wanted, rel=1e-8, abs=0)
    margin = wanted[0, 1] if len(wanted) and wanted[0, 0] == 0 else 0.0
    assert min(tds.delay_margin(sys, 1), LIMIT) == pytest.approx(margin, rel=1e-8, abs=0)


@pytest.mark.parametrize(("n", "rank"), [(n, rank + 1) for n in range(1, 5) for rank in range(n)])
def test_matrices(n, rank):
    rng, bounded = np.random.default_rng([n, rank]), 0
    for _ in range(60):
        A0, A1 = rng.normal(size=(n, n)), rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n))
        A0, A1 = A0 + 2 * (A0 - A0.T) * rng.integers(2), A1 * rng.uniform(0.1, 1)
        A0 -= (np.linalg.eigvals(A0 + A1).real.max() + rng.uniform(-0.05, 0.4)) * np.eye(n)
        assert_windows(tds.system([A0, A1], [0, 1]), wanted := matrix_windows(A0, A1))
        bounded += len(wanted) and wanted[0, 1] < LIMIT
    assert bounded >= 10


@pytest.mark.parametrize("neutral", [False, True])
def test_pid_loops_joined_from_blocks(neutral):
    rng, bounded = np.random.default_rng(int(neutral)), 0
    for _ in range(150):
        kp, ki, kd = rng.uniform(0.05, [2, 0.5, 0.9])
        lag = 0.0 if neutral else 10 ** rng.uniform(-3, -1)
        below = [1, rng.uniform(0.1, 2), rng.uniform(0.5, 9)][: 2 if neutral else 3]
        loop = tds.feedback(tds.tf([1], below, delay=1) * tds.pid(kp, ki, kd, filter=lag))
        p, q = (
            np.polymul(below, [lag, 1, 0]),
            np.polyadd(np.polymul([kp, ki], [lag, 1]), [kd, 0, 0]),
        )
        assert_windows(loop, wanted := polynomial_windows(p, q))
        bounded += len(wanted) and wanted[0, 1] < LIMIT
    assert bounded >= 30


def test_a_plain_count_is_that_of_count_roots_or_unknown():
    def count(sys, delay):
        fields = sys.E, sys.H, sys.hH, sys.A, sys.hA, 1
        agreed = [k for k in range(-2, 60) if plainly_confirmed(*fields, np.array([[delay, k]]))]
        return agreed[0] if agreed else None

    rng = np.random.default_rng(0)
    for delay in rng.uniform(0, 20, 50):
        sys = tds.system(rng.normal(size=(3, 2, 2)), [0, 1, 2], H=0.3 * np.eye(2)[::-1], hH=0.1)
        assert count(sys, delay) == tds.count_roots(tds.replace(sys, hA=[0, delay, 2]), 0)
    assert count(tds.system([0, -1], [0, 1]), math.pi / 2) is None  # a root on the axis
    assert count(tds.system([-1, -1], [0, 1], H=2, hH=1), 1.0) is None  # an unstable chain
    assert count(tds.system(rng.normal(size=(2, 12, 12)), [0, 1]), 1.0) is None


def test_counts_that_are_not_plain_take_the_general_way(monkeypatch):
    rng, counted = np.random.default_rng(0), []
    A0, A1 = rng.normal(size=(2, 9, 9)) / 3 - np.array([1, 2])[:, None, None] * np.eye(9)
    monkeypatch.setattr(
        margins, "count_in_terms", lambda *args: counted.append(args) or count_in_terms(*args)
    )
    assert_windows(tds.system([A0, A1], [0, 1]), matrix_windows(A0, A1))
    assert len(counted) >= 9


def test_the_assignment_of_branches_is_the_cheapest(monkeypatch):
    monkeypatch.setattr(branches, "spend", lambda operations: None)  # only kernels may call it
    rng = np.random.default_rng(0)
    for n in rng.integers(1, 9, 100):
        cost = rng.integers(0, 9, (n, n)).astype(float)  # with ties
        rows = branches._cheapest_assignment.py_func(cost)[:n]
        assert sorted(rows) == list(range(n))
        assert cost[rows, range(n)].sum() == cost[linear_sum_assignment(cost)].sum()
