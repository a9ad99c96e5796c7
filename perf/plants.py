"""Seeded plants and loops of any size, as engineers bring them."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import tdsfast as tds


def lags(seed, n, fastest=10.0):
    """A process of gain 1, with real poles from 0.1 to `fastest`, in a full and skew basis."""
    rng = np.random.default_rng(seed)
    poles = np.geomspace(0.1, fastest, n)
    share = rng.uniform(0.2, 1, n) / np.sqrt(poles)
    b = np.sqrt(poles * share / share.sum())
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    basis = left * rng.uniform(1, 3, n) @ right
    back = np.linalg.inv(basis)
    return basis * -poles @ back, basis @ b[:, None], b[None] @ back


def beam(seed, n):
    """Modes near k^2 rad/s with 0.5% damping, and a collocated force and velocity sensor."""
    rng = np.random.default_rng(seed)
    w, b = np.arange(1, n // 2 + 1) ** 2 * rng.uniform(0.97, 1.03, n // 2), np.zeros(n)
    b[1::2] = rng.uniform(0.5, 1, n // 2)
    return la.block_diag(*[[[0, x], [-x, -0.01 * x]] for x in w]), b[:, None], b[None].copy()


def plant(abc, dead_time):
    return tds.system(abc[0], Bu=abc[1], hBu=dead_time, Cy=abc[2])


def process_loop(seed, n, fastest=10.0):
    return plant(lags(seed, n - 1, fastest), 2.0) * tds.pid(0.6, 0.12)


def beam_loop(seed, n):
    return plant(beam(seed, n), 0.05) * 0.2


def echo_loop(seed, n, dead_time):
    A, B, C = lags(seed, n, 1.0)
    return plant((10 * A, 10 * B, C), dead_time) * 0.8


def dense(seed, n, gain=1.0):
    rng = np.random.default_rng(seed)
    R, one = lambda *shape: rng.standard_normal(shape) / np.sqrt(n), np.eye(n)
    A = [0.5 * R(n, n) - 1.2 * one, gain * (0.3 * R(n, n) - 0.5 * one), 0.3 * gain * R(n, n)]
    return tds.system(A, [0, 1, 1.7], Bu=R(n, 1), Cy=R(1, n))


def neutral(seed, n):
    H = 0.25 * np.random.default_rng(seed + 1).standard_normal((2, n, n)) / np.sqrt(n)
    return tds.replace(dense(seed, n), H=H, hH=[1, 1.7])


def rod(seed, n, make=tds.sparse_system):
    gain, one = np.random.default_rng(seed).uniform(0.95, 1.05), sp.eye_array(n)
    u_xx = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) * ((n + 1) / np.pi) ** 2
    return make(
        [u_xx + one, -gain * one], [0, 1], Bu=1.0 * (np.arange(n) < n / 2), Cy=np.ones(n) / n
    )


def entries(seed, m):
    """The gains, lags and dead times of an m x m plant."""
    rng, one = np.random.default_rng(seed), np.eye(m)
    gains = one + (1 - one) * rng.uniform(-0.6, 0.6, (m, m)) / np.sqrt(m)
    return gains, rng.uniform(5, 20, (m, m)), rng.uniform(1, 6, (m, m)).round(2)


def as_matrix(entries):
    K, T, h = entries
    return tds.tf(K[..., None].tolist(), np.stack([T, np.ones_like(T)], -1).tolist(), delay=h)


def stacked(entries):
    return tds.stack(
        [
            [tds.tf([k], [t, 1], delay=h) for k, t, h in zip(*row, strict=True)]
            for row in zip(*entries, strict=False)
        ]
    )


def column(seed):
    G = stacked(entries(seed, 4))
    return lambda kp=0.7, ki=0.06: tds.feedback(G * tds.append(*[tds.pid(kp, ki)] * 4))


def numbers(seed):
    return np.array([2, 5, 1, 2]) * np.random.default_rng(seed).uniform(0.9, 1.1, 4)


def small(seed, kd=0, lag=0):
    k, a, b, h = numbers(seed)
    G = tds.tf([k], [a * b, a + b, 1], delay=h)
    return lambda kp=0.5, ki=0.05: tds.feedback(G * tds.pid(kp, ki, kd, filter=lag))


def formula(seed):
    (k, a, b, h), s = numbers(seed), tds.tf([1, 0], [1])
    return lambda kp, ki: tds.feedback(
        (kp + ki / s) * k / ((a * s + 1) * (b * s + 1)) * tds.delay(h)
    )


def wired(seed):
    k, a, b, h = numbers(seed)
    G = tds.tf([k], [a * b, a + b, 1], delay=h)

    def signals(C):
        return {"e": {"r": 1, "y": -1}, "u": {"e": C}, "y": {"u": G}}

    return lambda kp, ki: tds.connect(signals(tds.pid(kp, ki)), inputs="r", outputs="y")
