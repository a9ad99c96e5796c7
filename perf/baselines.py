"""What a competent user does without tdsfast. None of it confirms its result."""

import numpy as np
import scipy.linalg as la

import tdsfast as tds


def pade(sys, order=10):
    model = tds.pade(sys, order)
    return [terms.sum(axis=0) for terms in (model.A, model.Bu, model.Cy, model.Dyu)]


def pade_abscissa(m):
    return np.linalg.eigvals(m[0]).real.max()


def pade_h2(m):
    A, B, C, _ = m
    return np.sqrt(np.trace(C @ la.solve_continuous_lyapunov(A, -B @ B.T) @ C.T))


def pade_hinf(m):
    import control

    return control.linfnorm(control.ss(*m), 1e-6)[0]


def pade_step(m, t):
    import scipy.signal

    return scipy.signal.step(m, T=t)[1]


def pade_gains(m, gains):
    """The abscissae of a plant under PI controllers."""
    A, B, C, _ = m
    return [
        pade_abscissa([np.block([[A - kp * B @ C, ki * B], [-C, np.zeros((1, 1))]])])
        for kp, ki in gains
    ]


def modal_loop(abc, dead_time, controller, w):
    poles, V = np.linalg.eig(abc[0])
    residues = (abc[2] @ V).ravel() * np.linalg.solve(V, abc[1]).ravel()
    return (
        (1 / (1j * w[:, None] - poles))
        @ residues
        * np.exp(-1j * w * dead_time)
        * controller(1j * w)
    )


def swept_margins(L):
    def at_zeros(f):
        k = np.flatnonzero(f[:-1] * f[1:] < 0)
        return L[k] + (L[k + 1] - L[k]) * f[k] / (f[k] - f[k + 1])

    at_zeros(L.imag), np.angle(-at_zeros(abs(L) - 1))
    return abs(1 / (1 + L)).max()


def chebyshev_roots(A, hA, box, N=10):
    n, top, x = len(A[0]), max(hA), np.cos(np.pi * np.arange(N + 1) / N)
    c, basis = (
        np.r_[2, np.ones(N - 1), 2] * (-1.0) ** np.arange(N + 1),
        np.polynomial.chebyshev.chebvander,
    )
    D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(N + 1))
    M = np.kron((D - np.diag(D.sum(axis=1))) * 2 / top, np.eye(n))
    M[:n] = sum(
        np.kron(basis(1 - 2 * h / top, N) @ np.linalg.inv(basis(x, N)), a)
        for a, h in zip(A, hA, strict=True)
    )
    s = np.linalg.eigvals(M)
    return s[(box[0] <= s.real) & (s.real <= box[1]) & (abs(s.imag) <= box[3])]


def chebyshev_zeros(sys, box):
    B, C = sys.Bu[0], sys.Cy[0]
    N = la.null_space(C)
    return chebyshev_roots(N.T @ (np.eye(len(B)) - B @ C / (C @ B)) @ sys.A @ N, sys.hA, box)


def delay_line(sys, t, u, dt):
    """One matrix exponential and a delay line; the delays are multiples of dt."""
    n, lag_steps = len(sys.E), np.rint(sys.hA[1:] / dt).astype(int)
    big = np.zeros((3 * n, 3 * n))
    big[:n, :n], big[:n, n : 2 * n], big[n : 2 * n, 2 * n :] = (
        sys.A[0] * dt,
        dt * np.eye(n),
        np.eye(n),
    )
    flow, whole, late = np.hsplit(la.expm(big)[:n], 3)
    top, steps, early = lag_steps.max(), round(t[-1] / dt), whole - late
    fine = np.column_stack([np.interp(np.arange(steps + 1) * dt, t, signal) for signal in u.T])
    x, force = np.zeros((top + steps + 1, n)), np.zeros((steps, n))
    for B, k in zip(sys.Bu, np.rint(sys.hBu / dt).astype(int), strict=True):
        force[k:] += fine[: steps - k] @ (early @ B).T + fine[1 : steps - k + 1] @ (late @ B).T
    terms = [(k, (early @ A).T, (late @ A).T) for k, A in zip(lag_steps, sys.A[1:], strict=True)]
    for a in range(0, steps, lag_steps.min()):
        b = min(a + lag_steps.min(), steps)
        for k, old, new in terms:
            force[a:b] += (
                x[top + a - k : top + b - k] @ old + x[top + a - k + 1 : top + b - k + 1] @ new
            )
        for k in range(a, b):
            x[top + k + 1] = flow @ x[top + k] + force[k]
    return x[top :: round(t[1] / dt)] @ sys.Cy[0].T
