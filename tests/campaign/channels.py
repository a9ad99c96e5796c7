"""Loops round plants of 17 to 70 states with a few dead times, in any basis and unit of time.

The answers are eigenvalues from NumPy: each dead time becomes a transport equation on Chebyshev
points, beside the plant in its own plain basis.
"""

import numpy as np
from scipy.linalg import block_diag

import tdsfast as tds

from .judge import Check, close_to


def reference_roots(A, B, C, delays, points=44):
    """The roots of x' = A x + sum B[:, k] C[k] x(t - delays[k]), rightmost first."""
    x, n = np.cos(np.pi * np.arange(points + 1) / points), len(A)
    c = np.r_[2, np.ones(points - 1), 2] * (-1.0) ** np.arange(points + 1)
    D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(points + 1))
    D = 2 * (D - np.diag(D.sum(axis=1)))
    M = block_diag(A, *[D[1:, 1:] / h for h in delays])
    for k, h in enumerate(delays):
        M[n + k * points : n + (k + 1) * points, :n] = np.outer(D[1:, 0] / h, C[k])
        M[:n, n + (k + 1) * points - 1] = B[:, k]
    values = np.linalg.eigvals(M)
    values = values[np.argsort(-values.real)]
    resolved = abs(values[:13]).max() * max(delays) < points
    return values if resolved or points > 150 else reference_roots(A, B, C, delays, 2 * points)


def _checks(rng, sys, values, unit):
    scale = max(abs(values[0].real), 0.05) / unit
    values = values / unit
    abscissa = values[0].real
    yield Check("abscissa", lambda: tds.spectral_abscissa(sys), close_to(abscissa, scale=scale))
    if abs(abscissa) > 1e-5 * scale:
        yield Check("verdict", lambda: tds.is_stable(sys), close_to(float(abscissa < 0)))
    if abs(values.real).min() > 1e-5 * scale:
        yield Check("unstable", lambda: tds.count_roots(sys, 0), close_to(sum(values.real > 0)))
    gaps = np.flatnonzero(-np.diff(values[:12].real) > 1e-3 * scale)
    gaps = gaps[values[gaps + 1].real > min(abscissa, 0) - 1 / unit]
    if not len(gaps):
        return
    count = rng.choice(gaps) + 1
    line, near = values[count - 1 : count + 1].real.mean(), values[:count]
    top = rng.uniform(0.1, 1.1) * abs(near.imag).max() + 0.01 * scale

    def parts(roots):
        return np.sort([roots.real, abs(roots.imag)])

    same = close_to(parts(near), scale=scale + abs(near).max())
    yield Check("count", lambda: tds.count_roots(sys, line), close_to(count))
    yield Check("roots", lambda: parts(tds.roots(sys, line)), same)
    yield Check("rightmost", lambda: parts(tds.rightmost_roots(sys, int(count))), same)
    box, inside = (line, abscissa + scale, -top, top), sum(abs(near.imag) < top)
    yield Check("rectangle", lambda: tds.count_roots(sys, box), close_to(inside))


def _loop(rng, A, B, C, skewed=True, longest=2.0):
    """Close P or PI loops round the plant, from blocks or as typed matrices."""
    (n, r), unit = B.shape, 10 ** (rng.uniform(-6, 6) * rng.integers(2))
    delays = rng.uniform(0.1, 1, r) * longest
    gain = np.linalg.norm(C @ np.linalg.solve((0.05 + 0.3j) * np.eye(n) - A, B), 2)
    kp = 10 ** rng.uniform(-1.5, 0.5, r) / gain
    ki = kp * 10 ** rng.uniform(-2, -0.3, r) * rng.integers(2)
    closed = A, B, -kp[:, None] * C
    if ki.any():
        whole = np.block([[A, np.zeros((n, r))], [-C, np.zeros((r, r))]])
        closed = whole, np.vstack([B, np.zeros((r, r))]), np.hstack([closed[2], np.diag(ki)])
    values, typed = reference_roots(*closed, delays), rng.random() < 0.3
    A, B, C = closed if typed else (A, B, C)
    T = np.diag(10 ** rng.uniform(-3, 3, len(A)))
    if skewed and rng.random() < 0.8:
        T = T @ np.linalg.qr(rng.normal(size=A.shape))[0] * rng.uniform(0.5, 2, len(A))
    A, B, C = T @ A @ np.linalg.inv(T) / unit, T @ B / unit, C @ np.linalg.inv(T)
    if typed:
        sys = tds.system([A, *map(np.outer, B.T, C)], [0, *delays * unit])
    else:
        dead = tds.append(*[tds.delay(h * unit) for h in delays])
        control = tds.append(*[tds.pid(p, i / unit) for p, i in zip(kp, ki, strict=True)])
        sys = tds.feedback(tds.system(A, Bu=B, Cy=C) * dead * control)
    yield from _checks(rng, sys, values, unit)

    def is_margin():
        """The first loop's margin has a root on the axis, and none right of it before."""
        margin = tds.delay_margin(sys, abs(sys.hA / unit - delays[0]).argmin()) / unit

        def abscissa(delay):
            return reference_roots(*closed, [delay, *delays[1:]])[0].real

        if not 0 < margin < 2 * longest:
            return abscissa(2 * longest) < 1e-6 if margin else abscissa(1e-3) > -1e-3
        return abs(abscissa(margin)) < 1e-6 and abscissa(0.9 * margin) < 1e-7

    yield Check("margin", is_margin, close_to(1))


def _ports(rng, A):
    r = rng.integers(1, 4)
    return A, rng.normal(size=(len(A), r)), rng.normal(size=(r, len(A)))


def _lags(rng, fastest=10.0):
    return -np.geomspace(0.1, fastest, rng.integers(17, 60))


def channels_diagonalisable(rng):
    n = rng.integers(17, 70)
    A = rng.normal(size=(n, n)) / n**0.5 - rng.uniform(0.8, 1.6) * np.eye(n)
    yield from _loop(rng, *_ports(rng, A if rng.random() < 0.5 else np.diag(_lags(rng))))


def channels_nearly_defective(rng):
    def cluster(size):
        poles = -rng.uniform(0.05, 1) + 10 ** rng.uniform(-10, -1) * np.arange(size)
        return np.diag(poles) + 0.3 * np.eye(size, k=1)

    A = block_diag(np.diag(_lags(rng)), *map(cluster, rng.integers(2, 4, rng.integers(1, 3))))
    yield from _loop(rng, *_ports(rng, A))


def channels_equal_lags(rng):
    one = np.eye(n := rng.integers(17, 40))
    A = n / 3 * (np.eye(n, k=-1) - one)
    yield from _loop(rng, A, n / 3 * one[:, :1], one[-1:])


def channels_convection(rng):
    one, upwind = np.eye(n := rng.integers(17, 40)), 10 ** rng.uniform(-2, 1)
    A = n * ((1 + upwind) * (np.eye(n, k=-1) - one) + np.eye(n, k=1) - one) / (1 + upwind)
    yield from _loop(rng, A, n * one[:, :1], one[-1:])


def channels_lightly_damped(rng):
    """Some have no damping at all, or an integrator, so that poles lie on the axis."""
    w = np.sort(rng.uniform(0.3, 15, rng.integers(9, 30)))
    damping = 10 ** rng.uniform(-5, -1.5) * (rng.random() < 0.8)
    A = block_diag(*[[[0, x], [-x, -2 * damping * x]] for x in w], *[0.0] * rng.integers(2))
    A, B, C = _ports(rng, A)
    C = B.T if rng.random() < 0.5 else C
    yield from _loop(rng, A, B, C, longest=10 ** rng.uniform(-1.5, 0))


def channels_stiff(rng):
    poles = _lags(rng, 10 ** rng.uniform(2, 6))
    A, B, C = _ports(rng, np.diag(poles))
    yield from _loop(rng, A, B * (-poles[:, None]) ** 0.5, C)


def channels_stack(rng):
    """A lag and a dead time for each pair of signals, under PI control."""
    m, one = 4, np.eye(4)
    K = one + (1 - one) * rng.uniform(-0.6, 0.6, (m, m))
    T, h = rng.uniform(2, 20, (m, m)), rng.uniform(0.3, 1.5, (m, m)).round(rng.integers(1, 4))
    T = T.round() if rng.random() < 0.3 else T
    kp, ki, behind = 10 ** rng.uniform(-1, 1.3, m), 10 ** rng.uniform(-2, 0, m), rng.integers(2)
    sums, signals = np.repeat(one, m, axis=1), np.tile(one, (m, 1))
    A = np.block([[np.diag(-1 / T.ravel()), np.zeros((m * m, m))], [-sums, 0 * one]])
    B = np.vstack([np.diag((K / T).ravel()), np.zeros((m, m * m))])
    values = reference_roots(
        A, B, signals @ np.hstack([-kp[:, None] * sums, np.diag(ki)]), h.ravel(), 16
    )

    def entry(k, t, h):
        return tds.delay(h) * tds.tf([k], [t, 1]) if behind else tds.tf([k], [t, 1], delay=h)

    plant = tds.stack([list(map(entry, *row)) for row in zip(K, T, h, strict=True)])
    yield from _checks(rng, tds.feedback(plant * tds.append(*map(tds.pid, kp, ki))), values, 1.0)


FAMILIES = {name: family for name, family in list(globals().items()) if name[:9] == "channels_"}
