"""Multipliers and runs in plain NumPy, which share no code with the package."""

import itertools

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import expm


def largest_first(values):
    values = np.asarray(values, complex)
    return values[np.lexsort((-values.imag, -abs(values).round(12)))]


def mesh_for(period, step, breaks=(), delays=()):
    """With each break, and its images under up to two constant delays."""
    shifts = [0, *delays, *(a + b for a, b in itertools.combinations_with_replacement(delays, 2))]
    images = np.add.outer(breaks, np.append(shifts, np.negative(shifts))).ravel() % period
    points = np.unique(np.round(np.append(images / period, [0, 1]), 11)) * period
    parts = [np.linspace(a, b, int((b - a) / step) + 2)[:-1] for a, b in itertools.pairwise(points)]
    return np.append(np.concatenate(parts), period)


def collocation(terms, mesh, degree=12):
    """The multipliers of x' = sum A(t) x(t - h(t)), for pairs (A, h) of functions.

    On each element x is a Chebyshev series, and the equation holds at the Gauss points.
    """
    count, period, size = len(mesh) - 1, mesh[-1], degree + 1
    n, nodes = len(np.atleast_2d(terms[0][0](0.0))), np.polynomial.legendre.leggauss(degree)[0]
    times = mesh[:-1, None] + np.diff(mesh)[:, None] * (1 + nodes) / 2
    slopes = chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(np.eye(size))
    rows = {}  # by the element that they solve for, and the one that they read

    def block(e, source):
        return rows.setdefault((e, source), np.zeros((size, n, size, n)))

    for e in range(count):
        block(e, e)[:-1] += np.einsum(
            "ia,jk->ijak", slopes * 2 / (mesh[e + 1] - mesh[e]), np.eye(n)
        )
        block(e, e)[-1] += np.einsum("a,jk->jak", (-1.0) ** np.arange(size), np.eye(n))
        block(e, e - 1)[-1] -= np.einsum("a,jk->jak", np.ones(size), np.eye(n))
        for (i, t), (A, h) in itertools.product(enumerate(times[e]), terms):
            cycle, at = divmod(t - h(t), period)
            k = min(mesh.searchsorted(at, "right") - 1, count - 1)
            basis = np.cos(
                np.arange(size)
                * np.arccos(np.clip(2 * (at - mesh[k]) / (mesh[k + 1] - mesh[k]) - 1, -1, 1))
            )
            block(e, int(cycle) * count + k)[i] -= np.einsum(
                "a,jk->jak", basis, np.atleast_2d(A(t))
            )
    depth, width = -min(source for _, source in rows), size * n
    series = dict(
        zip(range(-depth, 0), np.eye(depth * width).reshape(depth, width, -1), strict=True)
    )
    for e in range(count):
        own = {k: each.reshape(width, width) for (at, k), each in rows.items() if at == e}
        series[e] = -np.linalg.solve(own.pop(e), sum(each @ series[k] for k, each in own.items()))
    monodromy = np.vstack([series[k] for k in range(count - depth, count)])
    used = monodromy.any(axis=0)
    return largest_first(np.linalg.eigvals(monodromy[used][:, used]))


def held(A, B, time):
    """The exact step of x' = A x + B u with a constant u."""
    n = len(A)
    return np.split(
        expm(np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]) * time)[:n], [n], 1
    )


def lifted_step(A, B, delays, period, time, depth):
    """x(k period + time) from x(k period) and the held inputs u[k], u[k - 1], ..., u[k - depth]."""
    drive = np.zeros((len(A), depth + 1, B.shape[1]))
    for j, delay in enumerate(delays):
        whole, part = divmod(delay, period)
        late = held(A, B[:, [j]], max(time - part, 0.0))[1][:, 0]
        drive[:, int(whole), j] = late
        drive[:, int(whole) + 1, j] = held(A, B[:, [j]], time)[1][:, 0] - late
    return np.hstack([expm(A * time), drive.reshape(len(A), -1)])


def lifted_loop(plant, delays, gains, period):
    """The loop u = K (r - y) from sample to sample, for (x, earlier inputs, controller's state, r).

    Also gives the rows that make (x, u[k], u[k - 1], ...) of that.
    """
    (A, B, C), (Ac, Bc, Cc, Dc) = plant, gains
    (n, m), depth = B.shape, int(max(delays) / period) + 1
    x, earlier, own, r = np.split(
        np.eye(n + m * depth + len(Ac) + len(C)), np.cumsum([n, m * depth, len(Ac)])
    )
    error = r - C @ x
    inputs = np.vstack([Cc @ own + Dc @ error, earlier])
    now = np.vstack([x, inputs])
    step = lifted_step(A, B, delays, period, period, depth) @ now
    return np.vstack([step, inputs[: m * depth], Ac @ own + Bc @ error, r]), now, depth
