"""Realise a matrix of rational functions in state space, without spare states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..diagnostics import warn
from ..kernels.jit import Complexes, Floats
from .checks import real_vector
from .quasipolynomial import from_transfer_function

Matrices = tuple[Floats, Floats, Floats]
_SAME_RESPONSE = 1e-9


def realize(entries: Sequence[Sequence[tuple[Any, Any]]], name: str) -> tuple[Floats, ...]:
    """Give (A, B, C, D) for rows of (numerator, denominator) pairs, highest power first."""
    from scipy.linalg import block_diag

    D = np.zeros((len(entries), len(entries[0])))
    parts: dict[tuple[int, bytes], Matrices] = {}  # in a row, a denominator is needed once
    for i, j in np.ndindex(D.shape):
        above, below = (np.trim_zeros(real_vector(p, name), "f") for p in entries[i][j])
        if len(above) > len(below):
            raise ValueError(
                f"{name} is improper: a numerator has a higher degree than its denominator. "
                "Give the derivative a filter, or multiply by the plant before converting."
            )
        if not len(above):
            continue
        entry = from_transfer_function(above, below, 0.0)
        A, D[i, j] = entry.A[0], entry.Dyu.sum()
        blank = (A, np.zeros((len(A), D.shape[1])), np.eye(len(D))[:, [i]] * entry.Cy[0])
        parts.setdefault((i, A.tobytes()), blank)[1][:, j] = entry.Bu[0, :, 0]
    blocks = [part for part in parts.values() if len(part[0])]
    if not blocks:
        return np.zeros((0, 0)), D[:0], D[:, :0], D
    As, Bs, Cs = zip(*blocks, strict=True)
    matrices = block_diag(*As), np.vstack(Bs), np.hstack(Cs)
    return *(matrices if len(blocks) == 1 else _minimal(matrices, name)), D


def _balanced(A: Floats, B: Floats, C: Floats) -> Matrices:
    """Scale the states so that rank decisions do not depend on their units."""
    from scipy.linalg import matrix_balance

    n, rate = len(A), abs(np.linalg.eigvals(A)).max() or 1.0
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = abs(A) / rate * (1 - np.eye(n))
    graph[:n, n], graph[n, :n] = abs(_unit_columns(B)).sum(1), abs(_unit_columns(C.T)).sum(1)
    with np.errstate(invalid="ignore"):  # SciPy casts large factors to integers that go unused
        scale = matrix_balance(graph, permute=False, separate=True)[1][0][:n]
    return A * scale / scale[:, None], B / scale[:, None], C * scale


def _unit_columns(B: Floats) -> Floats:
    B = B[:, B.any(axis=0)]
    return B / abs(B).max(axis=0, initial=0.0)


def _reachable(A: Floats, B: Floats, C: Floats, tolerance: float) -> Matrices:
    """Project on the Krylov space of A and B, and give the transposed system."""
    basis, waiting = np.zeros((len(A), 0)), [(b, 1.0) for b in _unit_columns(B).T]
    while waiting and basis.shape[1] < len(A):
        vector, size = waiting.pop(0)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if np.linalg.norm(vector) > tolerance * size:
            vector = vector / np.linalg.norm(vector)
            basis = np.column_stack((basis, vector))
            waiting.append((A @ vector, abs(A).max()))
    if basis.shape[1] == len(A):
        return A.T, C.T, B.T
    return (basis.T @ A @ basis).T, (C @ basis).T, B.T @ basis


def _response(matrices: Matrices, points: Complexes) -> Complexes:
    A, B, C = matrices
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None])


def _minimal(matrices: Matrices, name: str) -> Matrices:
    """Drop the copies of poles that several entries have in common.

    No feedback could move such a copy, so an unstable one would spoil every closed loop.
    A smaller model is taken only if its response agrees at the frequency of every pole.
    """
    best = matrices = _balanced(*matrices)
    poles = np.linalg.eigvals(matrices[0])
    rates = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    points = np.outer([0.13 + 1.07j, 0.031j, 29.0j], rates).ravel()
    wanted = _response(matrices, points)
    size = abs(wanted).max(axis=0)
    allowed = _SAME_RESPONSE * np.minimum(
        *(abs(wanted).max(axis=axis, keepdims=True) for axis in (1, 2))
    ) + np.where(size.any(axis=0) & size.any(axis=1)[:, None], 0.0, np.inf)
    for tolerance in (1e-6, 1e-8, 1e-10, 1e-12, 1e-14):
        smaller = _reachable(*_reachable(*matrices, tolerance), tolerance)
        if len(smaller[0]) < len(best[0]):
            if (abs(_response(smaller, points) - wanted) <= allowed).all():
                best = smaller
    if _hides_unstable_pole(*best, rates.min()):
        warn(
            f"{name} has an unstable pole in several entries, and its copies could not be merged: "
            "they may remain as roots of any closed loop. Give a state-space model instead."
        )
    return best


def _hides_unstable_pole(A: Floats, B: Floats, C: Floats, slowest: float) -> bool:
    """The Hautus test, at each repeated pole that is not stable."""
    poles = np.linalg.eigvals(A)
    for pole in poles[poles.real >= -1e-6 * slowest]:
        size = max(abs(pole), slowest)
        if (abs(poles - pole) < 1e-4 * size).sum() > 1:
            shifted = (A - pole * np.eye(len(A))) / size
            for state, side in ((shifted, B), (shifted.T, C.T)):
                test = np.hstack((state, _unit_columns(side)))
                if np.linalg.svd(test, compute_uv=False)[-1] < 1e-9:
                    return True
    return False
