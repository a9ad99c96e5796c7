"""Responses of states that drive each other in one direction, against substitution."""

import numpy as np

import tdsfast as tds

from .judge import Check, close_to


def graded_chains(rng):
    """Couplings of any size down to a reduction's residue, in any order, with several inputs."""
    n, inputs = rng.integers(3, 14), rng.integers(1, 4)
    A = rng.normal(size=(n, n)) * 10.0 ** rng.choice([-32, -17, -13, -4, 0, 0, 3], (n, n))
    A = np.tril(A * (rng.random((n, n)) < 0.4), -1) - np.diag(10 ** rng.uniform(-2, 2, n))
    B = (rng.random((n, inputs)) < 0.3) * 10.0 ** rng.integers(-3, 13, (n, inputs))
    s, dead_time = 1j * np.geomspace(0.01, 100, 200), rng.uniform(0, 2)
    X, sizes = np.zeros((len(s), n, inputs), complex), np.zeros((len(s), n, inputs))
    for i in range(n):
        X[:, i] = (B[i] + A[i, :i] @ X[:, :i]) / (s - A[i, i])[:, None]
        sizes[:, i] = (B[i] + abs(A[i, :i]) @ sizes[:, :i]) / abs(s - A[i, i])[:, None]
    sizes = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True) + 1e-300)
    X *= np.exp(-s * dead_time)[:, None, None]
    order = rng.permutation(n)
    sys = tds.system(A[order][:, order], Bu=B[None, order], hBu=dead_time, Cy=np.eye(n)[:, order])
    yield Check("transfer", lambda: tds.transfer(sys, s) / sizes, close_to(X / sizes, 1e-9, 1.0))
    gains = np.linalg.svdvals(X)[:, 0]
    yield Check("sigma", lambda: tds.sigma(sys, s.imag)[:, 0], close_to(gains, 1e-9))


FAMILIES = {"graded_chains": graded_chains}
