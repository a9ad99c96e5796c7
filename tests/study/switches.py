"""The delays h at which P(s) + Q(s) exp(-s h) is stable, after Cooke and van den Driessche (1986).

Roots cross where |P| = |Q| on the imaginary axis, in a direction that does not depend on h.
"""

import numpy as np
from scipy.optimize import brentq


def _crossings(P, Q, grid):
    """Each frequency, and 1 if roots go to the right there or -1."""

    def excess(w):
        return abs(P(1j * w)) ** 2 - abs(Q(1j * w)) ** 2

    signs = np.sign(excess(grid))
    at = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return [(brentq(excess, grid[k], grid[k + 1], xtol=1e-300), signs[k + 1]) for k in at]


def _unstable_at_first(P, Q, degree, grid):
    """By the phase of P + Q up the axis. At the grid's end, the highest power has taken over."""
    w = np.append(0, grid)
    for _ in range(40):
        values = P(1j * w) + Q(1j * w)
        turns = np.angle(values[1:] / values[:-1])
        if not (coarse := np.flatnonzero(abs(turns) > 0.5)).size:
            break
        w = np.insert(w, coarse + 1, (w[coarse] + w[coarse + 1]) / 2)
    return round(degree / 2 - turns.sum() / np.pi)


def stable_delays(P, Q, degree, grid, low, high):
    """The intervals within [low, high]. `grid` resolves |P| and |Q|; `degree` is that of P."""
    events = [(0.0, _unstable_at_first(P, Q, degree, grid)), (np.inf, 1)]
    for w, direction in _crossings(P, Q, grid):
        first = np.angle(-Q(1j * w) / P(1j * w)) % (2 * np.pi) / w
        events += [(h, 2 * direction) for h in np.arange(first, high, 2 * np.pi / w)]
    delays, changes = np.transpose(sorted(events))
    at = np.flatnonzero(changes.cumsum() == 0)
    windows = np.column_stack([delays[at], delays[at + 1]]).clip(low, high)
    return windows[windows[:, 0] < windows[:, 1]]


def of_polynomials(p, q, low, high):
    """The same for coefficients, with frequencies beside all roots of |P|^2 - |Q|^2."""
    squares = [np.polymul(c, c * (-1.0) ** np.arange(len(c))[::-1]) for c in map(np.array, (p, q))]
    roots = np.roots(np.polysub(*squares))
    near = np.sort(
        np.append(roots.imag[roots.imag > 0], [1e-3 * abs(roots).min(), 9 * abs(roots).max()])
    )
    near = near[near > 0]
    grid = np.union1d((near[:-1] + near[1:]) / 2, np.geomspace(near[0] / 99, near[-1] * 99, 300))
    return stable_delays(np.poly1d(p), np.poly1d(q), len(p) - 1, grid, low, high)
