"""Dual numbers give the right slopes or none, and then differences give them."""

import contextlib
import math

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import special

import tdsfast as tds
from tdsfast.nonlinear.dual import _SLOPES, exact_jacobian

POINT = np.array([0.3, -0.7, 0.55, 0.9])
W = np.random.default_rng(0).normal(size=(4, 4))


def in_place(x):
    rates = np.zeros_like(x)
    rates[0] = x[1] * x[2]
    rates[1:] += np.sin(x[:-1])
    tail, first = rates[2:], rates[0]
    tail *= x[0]
    rates[0] = 1
    first += 1
    x **= 2
    return rates * first + x


def into_floats(x):
    rates = np.zeros(4)
    rates[0], rates[1:] = x[0] ** 2, np.sin(x[1:])
    return rates + x


def swallowing(x):
    with contextlib.suppress(Exception):
        return x * math.exp(x[0] - 0.3)
    return x


def through_a_view(x):
    np.flip(x)[0] *= x[0] / 0.3
    return x


compiled = numba.njit(lambda x: x * x)
EXACT = {
    **{f.__name__: lambda x, f=f: f(0.5 + 0.2 * x + (f is np.arccosh)) for f in _SLOPES},
    "special": lambda x: special.expit(x) + special.erf(x) * special.erfc(2 * x),
    "arithmetic": lambda x: (2 - x) / (3 + x * x) - 1 / x + x / W[0] + W[1] / x - W[2] - x * W[3],
    "powers": lambda x: 2**x + x**3 + (2 + x) ** x + abs(W[0]) ** x + (1 + x) ** W[1],
    "matrices": lambda x: W @ x + x @ W + (x @ x) * x + np.dot(np.outer(x, W[0]).T, x),
    "products": lambda x: (W @ np.outer(x, x) @ W @ np.outer(x, x))[1] + W.dot(x) * x.dot(W[0]),
    "pairs": lambda x: np.sin(x - x[:, None]).sum(axis=-1) + np.subtract.outer(x, x * x).mean(0),
    "abs": lambda x: abs(x) * np.abs(x) * np.fabs(x) * np.sign(x),
    "real": lambda x: np.real(x) * x.real * np.conj(x),
    "norm": lambda x: x / np.linalg.norm(x) + np.hypot(x, 2) + np.arctan2(x, x[::-1]),
    "extremes": lambda x: x * max(x) + x.min() + np.maximum(x, 0.4) * np.minimum(x, x[::-1]),
    "clip": lambda x: np.clip(x, 0, 0.6) * x.clip(min=0.4) + np.clip(0.1, x, None),
    "where": lambda x: np.where(x > 0, np.sqrt(x), x**2) + (x <= 0.5) * x,
    "branches": lambda x: [a * a if a < 0.5 else -a for a in x],
    "interp": lambda x: np.interp(x, [0, 0.5, 0.8], [1, 3, -2]) + np.polyval([1, 2, 3], x),
    "steps": lambda x: (
        (7 * x + 1.1) % 2 + 5.3 % (x + 2) + x * (x // 0.25 + np.round(x / 3, 2) + np.floor(x))
    ),
    "moves": lambda x: np.roll(x, 1) * np.flip(x) + x[[0, 0, 3, 1]] * x.reshape(2, 2).T.ravel(),
    "joins": lambda x: np.concatenate([[1.0], np.diff(x)]) * np.append(x[x > 0], x.prod()),
    "stacks": lambda x: np.stack([x, x * x], axis=1)[..., 1] + np.hstack([x[0], x[1:].cumsum()]),
    "objects": lambda x: W @ np.exp(np.array([x[0], x[1] * x[2], -x[3], x[0]])) * np.asarray(x),
    "mixed list": lambda x: np.array([x[0] * x[1], 0, 2.5, sum(x)]),
    "in place": in_place,
}
RESISTING = {
    "math": lambda x: x * math.exp(x[0]),
    "float": lambda x: x * float(x[0]),
    "asarray": lambda x: x * np.asarray(x, dtype=float),
    "astype": lambda x: x * np.array(list(x)).astype(float),
    "assignment": into_floats,
    "caught": swallowing,
    "view": through_a_view,
    "type test": lambda x: x * x if isinstance(x, np.ndarray) else x,
    "gamma": lambda x: x * special.gamma(2 + x),
    "numba": lambda x: x * compiled(x),
    "sparse": lambda x: x * (sp.csr_array(W) @ x),
    "complex": lambda x: abs(x + 1j) * np.exp(1j * x).real,
    "vectorize": lambda x: x * np.vectorize(math.sin)(x),
    "solve": lambda x: np.linalg.solve(W + np.diag(x), x),
}


def values(f, x):
    with np.errstate(all="ignore"):
        return np.array(f(x.copy()), float)


def by_five_points(f, step=1e-4):
    def change(move):
        return values(f, POINT + move) - values(f, POINT - move)

    return np.transpose([8 * change(e) - change(2 * e) for e in step * np.eye(4)]) / (12 * step)


@pytest.mark.parametrize("name", EXACT)
def test_numpy_code_has_exact_slopes(name):
    f = EXACT[name]
    with np.errstate(all="ignore"):
        found = exact_jacobian(f, POINT, values(f, POINT))
    np.testing.assert_allclose(found, by_five_points(f), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", RESISTING)
def test_other_code_gets_the_right_slopes_too(name):
    f = RESISTING[name]
    rest = values(f, POINT)
    sys = tds.linearize(lambda x, past: f(past) - rest, POINT, [1])
    np.testing.assert_allclose(sys.A[1], by_five_points(f), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    "f",
    [
        lambda p: abs(p - 0.3),
        lambda p: np.maximum(p, 0.1 + 0.2) - 0.3,
        lambda p: np.where(p > 0.3, p - 0.3, 0),
        lambda p: np.interp(p, [0, 0.3, 1], [1, 0, 0]),
        lambda p: np.linalg.norm(p - 0.3),
        lambda p: round(float(p[0]), 1) - 0.3,
        lambda p: max(p[0], 0.3) - 0.3,
    ],
)
def test_a_branch_at_its_threshold_is_a_corner(f):
    with pytest.warns(tds.UnconfirmedWarning, match="has a corner"):
        tds.linearize(lambda x, past: f(past) + 0.3 - x, 0.3, [1])


def test_many_variables_take_several_passes():
    x = np.random.default_rng(0).normal(size=150)

    def f(x):
        return np.sin(x - x[:, None]).sum(axis=1)

    wanted = np.cos(x - x[:, None])
    wanted -= np.diag(wanted.sum(axis=1))
    np.testing.assert_allclose(exact_jacobian(f, x, f(x)), wanted, atol=1e-12)
