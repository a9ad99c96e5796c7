"""Stiff and skew bases, whose rounding two runs share, against mpmath and closed forms."""

import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag, hadamard

import tdsfast as tds
from tdsfast.simulation import solution

T = np.linspace(0, 6, 25)


def relative_error(run, exact):
    return (abs(np.c_[run.states, run.outputs] - exact).max(axis=0) / abs(exact).max(axis=0)).max()


@pytest.mark.parametrize("condition", [1e2, 1e3, 1e4])
@pytest.mark.parametrize(
    "modes",
    [
        np.diag([-0.3, -1e5]),
        np.diag([-0.3, -40, -3e4, -1e7]),
        block_diag([[-0.1, 9], [-9, -0.1]], [[-2, 250], [-250, -2]]),
    ],
)
def test_the_very_floats_are_followed(modes, condition):
    rng, n = np.random.default_rng(1), len(modes)
    U, V = np.linalg.qr(rng.normal(size=(2, n, n)))[0]
    S = U * np.geomspace(1, condition, n) @ V
    A, b, c = S @ modes @ np.linalg.inv(S), S.sum(axis=1), np.linalg.inv(S).sum(axis=0)
    with mpmath.workdps(50):
        poles, right = mpmath.eig(mpmath.matrix(A.tolist()))
        shares = mpmath.lu_solve(right, b.tolist())
        shown = mpmath.matrix([*np.eye(n).tolist(), c.tolist()]) * right
        z = [
            [g * mpmath.expm1(p * max(t - 1, 0)) / p for t in T]
            for g, p in zip(shares, poles, strict=True)
        ]
        exact = np.array((shown * mpmath.matrix(z)).tolist(), complex).real.T
    run = tds.step_response(tds.system(A, Bu=b, hBu=1, Cy=c), T, tolerance=1e-9)
    assert relative_error(run, exact) < 1e-9


@pytest.mark.parametrize("kind", ["typed", "blocks", "mass", "neutral", "algebraic", "mixed"])
def test_a_loop_with_a_history_in_a_basis_of_integers(kind):
    """No entry is rounded, so the same loop in its modes has the same response."""
    E, A, B, C = (
        np.eye(3),
        np.diag([-0.25, -3, -(2.0**20)]),
        np.c_[[1, 1, 2.0**20]],
        np.ones((1, 3)),
    )
    late, S = -B @ C / 8, np.array([[30, 31, 0], [29, 30, 0], [7, -9, 1.0]])
    if kind in ("algebraic", "mixed"):
        E, A, late = np.diag([1.0, 1, 0]), A + np.outer([0, 0, 2.0**20], [1, 1, 0]), -B @ C / 16
        A[1, 1] = -(2.0**20)
    S = block_diag(S[:2, :2], 1) if kind == "algebraic" else S
    P = np.array([[2, 1, 1], [1, 1, 0], [3, 2, 2.0]]) @ S if kind in ("mass", "mixed") else S

    def run(P, S):
        R, more = np.linalg.inv(S).round(), {"H": E / 4, "hH": 1} if kind == "neutral" else {}
        ports = {"Bu": P @ B, "Cy": C @ R}
        if kind == "blocks":
            sys = tds.feedback(tds.system(P @ A @ R, **ports), tds.delay(1) / 8)
        else:
            sys = tds.system(P @ [A, late] @ R, [0, 1], E=P @ E @ R, **ports, **more)
        return tds.simulate(sys, T, inputs=1.0, history=S @ [1, -1, 2], tolerance=1e-9)

    plain = run(np.eye(3), np.eye(3))
    assert relative_error(run(P, S), np.c_[plain.states @ S.T, plain.outputs]) < 2e-9


def test_many_stiff_states_keep_the_exponential_steps(monkeypatch):
    monkeypatch.setattr(solution, "integrate", None)
    turn, rates = hadamard(64) / 8, np.geomspace(16, 2**30, 64).round() / 64
    b, c = turn @ rates, turn.mean(axis=1)
    z = -np.expm1(-np.outer((10 * T - 1).clip(0), rates))
    sys = tds.system(turn * -rates @ turn.T, Bu=b, hBu=1, Cy=c)
    run = tds.step_response(sys, 10 * T, tolerance=1e-10)
    assert relative_error(run, np.c_[z @ turn.T, z.mean(axis=1)]) < 1e-10


def test_a_chain_of_quick_lags_keeps_its_states():
    """Its modes are as sensitive as can be, but not to the rounding of its entries."""
    A = 1e5 * (1e-3 * np.eye(8, k=-1) - np.eye(8))
    run = tds.step_response(tds.system([A, -np.eye(8, k=7)], [0, 1], Bu=1e5 * np.eye(8)[0]), T)
    assert run.states[-1] == pytest.approx(1e-3 ** np.arange(8), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("E", "fast", "kick"),
    [
        ([[1, 3], [3, 9 + 2.0**-14]], 2.0**20, 2),
        ([[1, 1], [1, 1 + 2.0**-18]], 2.0**17, 2),
        ([[1, -1], [-1, 1 + 2.0**-10]], 2.0**20, 1 + 2.0**20),
    ],
)
def test_an_impulse_on_a_stiff_plant_with_a_full_mass_matrix(E, fast, kick):
    E, A = np.array(E), np.array([[-1.0, 0], [fast - 1, -fast]])  # the products are exact
    run = tds.impulse_response(tds.system(E @ A, E=E, Bu=E @ [1, kick], Cy=[1, 0]), T)
    np.testing.assert_allclose(run.outputs.ravel(), np.exp(-T), atol=1e-6)
