"""Full matrices of some tens of states, with no common modes, against eigenproblems in NumPy."""

import numpy as np
from scipy.linalg import eigvals

import tdsfast as tds

from .judge import Check, close_to


def collocated(E, A, h, nodes):
    """Eigenvalues for ``sum (s E[k] - A[k]) exp(-s h[k])``, by collocation (Breda, 2005)."""
    n, x = A.shape[1], np.cos(np.pi * np.arange(nodes + 1) / nodes)
    c = np.r_[2, np.ones(nodes - 1), 2] * (-1.0) ** np.arange(nodes + 1)
    D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(nodes + 1))
    left = np.kron((D - np.diag(D.sum(axis=1))) * 2 / h.max(), np.eye(n))
    right, basis = np.eye(len(left)), np.polynomial.chebyshev.chebvander
    weights = basis(1 - 2 * h / h.max(), nodes) @ np.linalg.inv(basis(x, nodes))
    left[:n], right[:n] = (np.einsum("kj,kab->ajb", weights, M).reshape(n, -1) for M in (A, E))
    pole = 0.37
    inverses = eigvals(np.linalg.solve(left - pole * right, right))
    return pole + 1 / inverses[abs(inverses) > 1e-9]


def _problem(rng, gain, neutral=0.0, states=(24, 34)):
    """The terms in a plain unit and basis, and a maker of the system in others."""
    n, h = rng.integers(*states), np.append(0, rng.uniform(0.6, 1.5, 2))
    G, one = rng.normal(size=(6, n, n)) / np.sqrt(n), np.eye(n)
    A = np.array([0.5 * G[0] - 1.2 * one, gain * (0.3 * G[1] - 0.5 * one), 0.3 * gain * G[2]])
    E = np.array([one, neutral * G[3], neutral * G[4]])
    unit, scale = 10 ** rng.uniform(-6, 6), 10 ** rng.uniform(-3, 3, n)
    ratios, B, C = scale[:, None] / scale, G[5, 0], G[5, 1]
    H = {"H": E[1:] * ratios, "hH": h[1:] * unit} if neutral else {}
    sys = tds.system(A * ratios / unit, h * unit, Bu=B * scale, Cy=C / scale, **H)
    return sys, unit, (E, A, h), (B, C)


def _clear_line(places, line):
    """The middle of the widest gap between the places beside a line."""
    near = np.sort(np.append(places[abs(places - line) < 0.05], [line - 0.05, line + 0.05]))
    k = np.diff(near).argmax()
    return (near[k] + near[k + 1]) / 2


def _same(wanted, unit):
    def fault(found):
        if len(found) != len(wanted):
            return f"{len(found)} for {len(wanted)}"
        apart = abs(found[:, None] * unit - wanted)
        worst = max(apart.min(0).max(), apart.min(1).max()) if len(found) else 0.0
        return f"off by {worst:.1e}" if worst > 1e-5 else ""

    return fault


def _boxed(rng, values, line, unit):
    line, top = _clear_line(values.real, line), _clear_line(values.imag, rng.uniform(2, 5))
    low = _clear_line(values.imag, 1.0) if rng.random() < 0.3 else -top
    inside = (line < values.real) & (values.real < 3) & (low < values.imag) & (values.imag < top)
    return np.array([line, 3, low, top]) / unit, _same(values[inside], unit)


def full_roots(rng):
    sys, unit, terms, _ = _problem(rng, rng.uniform(1, 5), rng.choice([0, 0.2]))
    values = collocated(*terms, 16)
    line = _clear_line(values.real, rng.uniform(-0.1, 0.2))
    wanted = values[(values.real > line) & (abs(values) < 12)]
    yield Check("half-plane", lambda: tds.roots(sys, line / unit), _same(wanted, unit))
    yield Check("count", lambda: tds.count_roots(sys, line / unit), close_to(len(wanted), 0, 1))
    box, fault = _boxed(rng, values, rng.uniform(-0.7, 0), unit)
    yield Check("rectangle", lambda: tds.roots(sys, box), fault)


def full_zeros(rng):
    sys, unit, (E, A, h), (B, C) = _problem(rng, 1.0)
    E, A = (np.pad(stack, ((0, 0), (0, 1), (0, 1))) for stack in (E, A))
    A[0, :-1, -1], A[0, -1, :-1] = B, C
    box, fault = _boxed(rng, collocated(E, A, h, 16), rng.uniform(-1.3, -0.6), unit)
    yield Check("zeros", lambda: tds.zeros(sys, box), fault)


def full_neutral(rng):
    sys, _, terms, _ = _problem(rng, rng.uniform(0.7, 1.8), rng.uniform(0.1, 0.35), (12, 24))
    values = collocated(*terms, 16)
    stable = values[abs(values) < 12].real.max() < 0
    yield Check("verdict", lambda: tds.is_stable(sys), close_to(float(stable)))


def _first_crossing(E, A, h):
    """The least delay of term 1 at which a fine sweep finds an eigenvalue on the unit circle."""

    def spectrum(w):
        fixed = 1j * w * E[0] - A[0] - A[2] * np.exp(-1j * w * h[2])
        return np.linalg.eigvals(np.linalg.solve(fixed, A[1]))

    def outside(w):
        return np.sum(abs(spectrum(w)) > 1)

    first, grid = np.inf, np.linspace(1e-9, 2.5, 700)
    counts = list(map(outside, grid))
    waiting = [(*grid[k : k + 2], *counts[k : k + 2]) for k in np.flatnonzero(np.diff(counts))]
    while waiting:
        low, high, below, above = waiting.pop()
        if below != above and high - low > 1e-11:
            count = outside(middle := (low + high) / 2)
            waiting += [(low, middle, below, count), (middle, high, count, above)]
        elif below != above:
            values = spectrum(low)
            first = min(first, np.angle(values[abs(abs(values) - 1).argmin()]) % (2 * np.pi) / low)
    return first


def full_margins(rng):
    sys, unit, (E, A, h), _ = _problem(rng, rng.uniform(0.9, 1.4), states=(12, 18))
    undelayed = collocated(E, A, h * [1, 0, 1], 12)
    margin = _first_crossing(E, A, h) if undelayed.real.max() < 0 else 0.0
    yield Check("margin", lambda: tds.delay_margin(sys, 1) / unit, close_to(margin))


FAMILIES = {each.__name__: each for each in (full_roots, full_zeros, full_neutral, full_margins)}
