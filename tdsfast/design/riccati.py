"""LQR and LQG controllers for a rational model, fitted to the order and structure asked for.

The weights come from the model's response at a chosen bandwidth, so that no unit matters. Each
function raises ValueError, as LinAlgError is one, if the model has no such controller.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from .scales import equilibrated
from .structure import Structure
from .surrogate import Surrogate

_RAY = np.exp(0.9j)  # responses are taken along this ray, where poles are rare
_DECAY = 0.5  # of the bandwidth: the decay that generic weights enforce
_STATE_WEIGHT = 0.3  # enough to part the poles that `_DECAY` alone would put in one place


class Weights(NamedTuple):
    """The weights: generic ones for a `bandwidth`, or w and z with this `share` of those."""

    bandwidth: float
    share: float | None = None


def _response(A: Floats, B: Floats, bandwidth: float) -> Floats:
    """How far each input moves each state. Fast modes count more, so that they are moved less."""
    fastest = max(abs(np.linalg.eigvals(A)).max() / bandwidth, 1.0)
    ratios = np.geomspace(1, fastest, 1 + int(np.log2(fastest)))[:, None, None]
    shifted = ratios * _RAY * np.eye(len(A)) - A / bandwidth
    return np.asarray((ratios * abs(np.linalg.solve(shifted, B[None] / bandwidth))).max(axis=0))


def _state_units(model: Surrogate, bandwidth: float) -> Floats:
    """The sizes of the states under u, or else under w."""
    weights = np.zeros(len(model.A))
    for B in (model.Bu, model.Bw):
        if B.any() and not weights.all():
            weights = np.where(weights, weights, equilibrated(_response(model.A, B, bandwidth))[0])
    return np.asarray(1 / np.where(weights, weights, 1.0))


def state_feedback(model: Surrogate, tuning: Weights) -> Floats:
    """The gain F of ``u = F x`` that is optimal for these weights."""
    from scipy.linalg import solve_continuous_are

    bandwidth, share = tuning
    response = _response(model.A, model.Bu, bandwidth)
    if not response.any():
        return np.zeros(model.Bu.T.shape)
    weights, inputs = equilibrated(response)
    units = 1 / np.where(weights, weights, 1.0)
    scaled, n = model.rescaled(units), len(units)
    A, B = scaled.A / bandwidth, scaled.Bu * inputs / bandwidth
    cost = np.diag(np.append(_STATE_WEIGHT**2 * (weights > 0), np.ones(len(inputs))))
    if share is None:  # a state that u cannot move is left as it is
        A = np.where(np.outer(weights, weights), A + _DECAY * np.eye(n), -np.eye(n))
    else:
        z = np.hstack([scaled.Cz, model.Dzu * inputs])
        cost = z.T @ z / (np.linalg.norm(z) ** 2 or 1.0) + share * cost
    Q, S, R = cost[:n, :n], cost[:n, n:], cost[n:, n:]
    X = solve_continuous_are(A, B, Q, R, s=S if S.any() else None)
    return np.asarray(-inputs[:, None] * np.linalg.solve(R, B.T @ X + S.T) / units)


def _slow_modes(A: Floats, most: int) -> Floats:
    """Orthonormal rows that span the left invariant subspace of up to `most` rightmost modes."""
    from scipy.linalg import schur

    if most >= len(A):
        return np.eye(len(A))
    parts = np.sort(np.linalg.eigvals(A).real)[::-1]
    most -= parts[most - 1] == parts[most]  # a pair stays together
    if not most:
        return np.zeros((0, len(A)))
    border = 0.5 * (parts[most - 1] + parts[most])
    return np.asarray(schur(A.T, sort=lambda real, _: real > border)[1][:, :most].T)


def _observer(
    model: Surrogate, L: Floats, modes: int, scale: Floats, rate: float
) -> tuple[Floats, ...]:
    """(A, B, T), with which ``xc' = A xc + B y + T Bu u`` follows ``T x``.

    It has up to `modes` slow modes of the observer with the gain L, then lags faster than `rate`.
    `scale` has the shape of B, and gives the lags their gains.
    """
    from scipy.linalg import block_diag

    error = model.A + L @ model.Cy
    T = _slow_modes(error, modes) if modes else np.zeros((0, len(error)))
    A, B = T @ error @ T.T, -T @ L
    gains = np.linalg.norm(model.Cy, axis=1)
    for k in range(len(scale) - len(T)):
        pole = -rate * (2 + k)
        row = np.cos(k + np.arange(len(gains))) / np.where(gains, gains, np.inf)
        row /= abs(row / scale[len(T)]).max()
        seen = np.linalg.solve(model.A.T - pole * np.eye(len(error)), row @ model.Cy)
        A, B, T = block_diag(A, pole), np.vstack([B, row]), np.vstack([T, seen])
    return A, B, T


def _fitted(F: Floats, known: Floats, spread: Floats, structure: Structure) -> Floats:
    """The rows [C, D] that bring ``[C, D] known x`` nearest to ``F x``, for x in `spread`."""
    free, gain = structure.free[structure.order :], structure.fixed[structure.order :].copy()
    signals, missing = known @ spread, (F - gain @ known) @ spread
    sizes = np.linalg.norm(signals, axis=1)
    for row, chosen in enumerate(free & (sizes > 0)):
        columns = signals[chosen].T / sizes[chosen]
        gain[row, chosen] = np.linalg.lstsq(columns, missing[row], rcond=None)[0] / sizes[chosen]
    return gain


def _spread(A: Floats) -> Floats:
    """A square root of the covariance of a stable loop in which noise drives every state."""
    from scipy.linalg import solve_sylvester

    values, vectors = np.linalg.eigh(solve_sylvester(A, A.T, -np.eye(len(A))))
    return np.asarray(vectors * np.sqrt(abs(values)))


def _around_feedthrough(K: Floats, Dyu: Floats, order: int) -> Floats:
    """The controller that reads y, from one that reads ``y - Dyu u``."""
    through = np.pad(Dyu, ((order, 0), (order, 0)))
    return np.asarray(np.linalg.solve(np.eye(len(K)) + K @ through, K), float)


def controllers(model: Surrogate, structure: Structure, tuning: Weights) -> Iterator[Floats]:
    """Give K for the state feedback as y alone allows it, then as y and an observer allow it."""
    order, free, fixed = structure.order, structure.free, structure.fixed
    if order and not free[:order].any():  # fixed dynamics, as in a PI controller, join the model
        model = model.with_filter(fixed[:order, :order], fixed[:order, order:])
        static = Structure(0, free[order:], fixed[order:], structure.scale[order:])
        yield from (np.vstack([fixed[:order], K]) for K in controllers(model, static, tuning))
        return
    model = model.rescaled(_state_units(model, tuning.bandwidth))
    F = state_feedback(model, tuning)
    loop = model.A + model.Bu @ F
    spread, rate = _spread(loop / tuning.bandwidth), abs(np.linalg.eigvals(loop)).max()
    for modes in sorted({0, order}):
        L = state_feedback(model.dual(), tuning).T if modes else np.zeros(model.Cy.T.shape)
        A, B, T = _observer(model, L, modes, structure.scale[:order, order:], rate)
        # Where the observer alone, or y alone, gives the whole state, the rest only adds noise.
        used = np.ones(free.shape[1], bool)
        if modes >= len(loop):
            used[len(loop) :] = False
        elif not modes and free[order:, order:].any():
            used[:order] = False
        gain = _fitted(F, np.vstack([T, model.Cy]), spread, structure._replace(free=free & used))
        K = np.vstack([np.hstack([A, B]) + T @ model.Bu @ gain, gain])
        yield _around_feedthrough(K, model.Dyu, order)
