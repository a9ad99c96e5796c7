"""The modal form has the transfer function of its system."""

import numpy as np
import pytest
import scipy.linalg as la

import tdsfast as tds
from tdsfast.model.modal import basis_of, modal_form, reusing_modes


def skewed(A, seed=0, delay=2.0):
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.standard_normal(A.shape))[0] * rng.uniform(1, 3, len(A))
    B, C = rng.standard_normal((2, len(A))) / len(A) ** 0.5
    return tds.system(T @ A @ np.linalg.inv(T), Bu=B, hBu=delay, Cy=C)


LAGS = np.diag(-np.geomspace(0.1, 10, 20))
MODES = la.block_diag(*[[[0, w], [-w, -0.01 * w]] for w in np.arange(1.0, 11) ** 2])
JORDAN = la.block_diag(LAGS, MODES, np.eye(3, k=1) - 0.77 * np.eye(3))


def pi_loop(plant):
    return tds.feedback(plant * tds.pid(0.6, 0.12))


def stack(second):
    T = np.random.default_rng(1).uniform(1, 9, (4, 4, 3))
    entry = lambda a, b, h: (tds.tf([1], [b, 1]) if second else 1) * tds.tf([1], [a, 1], delay=h)  # noqa: E731
    G = tds.stack([[entry(*x) for x in row] for row in T])
    return tds.feedback(G * tds.append(*[tds.pid(0.1, 0.02)] * 4))


def typed():
    sys, T = pi_loop(skewed(LAGS)), np.random.default_rng(2).standard_normal((21, 21))
    back = np.linalg.inv(T)
    return tds.system(back @ sys.A @ T, sys.hA, Bu=back @ sys.Bu, hBu=sys.hBu, Cy=sys.Cy @ T)


CASES = {  # the system, and the states of its border
    "lags": (lambda: pi_loop(skewed(LAGS)), 1),
    "beam": (lambda: pi_loop(tds.system(MODES, Bu=np.ones(20), hBu=0.1, Cy=np.ones(20))), 1),
    "defective": (lambda: pi_loop(skewed(JORDAN)), 4),
    "stack": (lambda: stack(False), 4),
    "stack of series": (lambda: stack(True), 4),
    "typed": (typed, 0),
}


@pytest.mark.parametrize("name", CASES)
def test_response_is_kept(name):
    sys, s = CASES[name][0](), 0.7j
    modal = modal_form(sys)
    k, r = modal.rest.sizes[:2]
    assert k == CASES[name][1] and r <= 16
    M = modal.rest.core + modal.C / (s - modal.poles) @ modal.B
    loop = np.diag(np.r_[[s] * k, np.exp(s * modal.delays)]) - M[: k + r, : k + r]
    got = M[k + r :, k + r :] + M[k + r :, : k + r] @ np.linalg.solve(loop, M[: k + r, k + r :])
    assert np.allclose(got.ravel(), np.ravel(tds.transfer(sys, [s])), 1e-9, 1e-12)
    assert modal.errors.max() < 1e-9


def test_basis_gives_the_coordinates():
    sys = pi_loop(skewed(JORDAN))
    modal = modal_form(sys)
    (T, back), n, k = basis_of(modal), len(modal.errors), modal.rest.sizes[0]
    A = np.block([[np.diag(modal.poles), modal.B[:, :k]], [modal.C[:k], modal.rest.core[:k, :k]]])
    assert np.allclose(back @ T, np.eye(n), 0, 1e-10)
    assert np.allclose(back @ sys.lft.core[:n, :n] @ T, A, 0, 1e-10)


def test_plants_without_modes_have_no_form():
    rng = np.random.default_rng(0)
    chain, flow = np.eye(30, k=1) - np.eye(30), 9 * np.eye(30, k=1) + np.eye(30, k=-1)
    assert modal_form(tds.system(rng.standard_normal((2, 30, 30)), [0, 1])) is None
    for A in chain, flow - 10 * np.eye(30):
        assert modal_form(skewed(A)) is None
        assert modal_form(tds.system(A, Bu=np.ones(30), hBu=1, Cy=np.ones(30))) is None


def test_a_plant_is_reduced_once_in_a_study_only():
    plant = skewed(LAGS)
    with reusing_modes():
        first, second = (modal_form(tds.feedback(plant * tds.pid(k, 0.1))) for k in (1, 2))
    assert first.parts[0].right is second.parts[0].right
    assert modal_form(pi_loop(plant)).parts[0].right is not first.parts[0].right
