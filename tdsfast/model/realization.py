"""Realise a matrix of rational functions in state space, without spare states."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import warn
from ..kernels.jit import Complexes, Floats
from .balancing import balanced_sizes
from .checks import real_vector
from .quasipolynomial import from_transfer_function

Matrices = tuple[Floats, Floats, Floats]
_SAME_RESPONSE, _ROUNDING = 1e-9, 1e-14
_NEARBY = 0.3  # poles this close, against their size, stay in one partial fraction


class _Entry(NamedTuple):
    """A strictly proper entry in observer form: A multiplies by s modulo the denominator."""

    row: int
    column: int
    A: Floats
    numerator: Floats  # lowest power first


def realize(entries: Sequence[Sequence[tuple[Any, Any]]], name: str) -> tuple[Floats, ...]:
    """Give (A, B, C, D) for rows of (numerator, denominator) pairs, highest power first."""
    D, dynamic = np.zeros((len(entries), len(entries[0]))), []
    for i, j in np.ndindex(D.shape):
        above, below = (np.trim_zeros(real_vector(p, name), "f") for p in entries[i][j])
        if len(above) > len(below):
            raise ValueError(
                f"{name} is improper: a numerator has a higher degree than its denominator. "
                "Give the derivative a filter, or multiply it by a strictly proper plant first."
            )
        if len(above):
            entry = from_transfer_function(above, below, 0.0)
            D[i, j] = entry.Dyu.sum()
            dynamic += [_Entry(i, j, entry.A[0], entry.Bu[0, :, 0])] if len(entry.E) else []
    if not dynamic:
        return np.zeros((0, 0)), D[:0], D[:, :0], D
    return *(_minimal(dynamic, D.shape, name) if D.size > 1 else _joined(dynamic, D.shape)), D


def cascade(zeros: Complexes, poles: Complexes, gain: float, name: str) -> tuple[Floats, ...]:
    """Give (A, B, C, D) as a chain of sections of order 2, so that every pole keeps its digits.

    The coefficients of the whole denominator do not determine clustered poles.
    """
    from scipy.signal import zpk2sos

    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for above, below in zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True).reshape(
        -1, 2, 3
    ):
        point = (0.6 + 0.8j) * (abs(np.roots(below)).max(initial=0.0) or 1.0)
        size = abs(np.polyval(above, point) / np.polyval(below, point))
        unit = 2.0 ** np.round(np.log2(size)) if 0 < size < np.inf else 1.0
        a, b, c, d = realize([[(above / unit, below)]], name)
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D, gain = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D, gain * unit
    return A, B, gain * C, gain * D


def _side_by_side(parts: Iterable[Matrices]) -> Matrices:
    from scipy.linalg import block_diag

    As, Bs, Cs = zip(*parts, strict=True)
    return block_diag(*As), np.vstack(Bs), np.hstack(Cs)


def _joined(entries: list[_Entry], shape: tuple[int, ...]) -> Matrices:
    """One model of all entries, in which a row needs each denominator once."""
    parts: dict[tuple[int, bytes], Matrices] = {}
    for i, j, A, numerator in entries:
        B, C = np.zeros((len(A), shape[1])), np.zeros((shape[0], len(A)))
        C[i, -1] = 1.0
        parts.setdefault((i, A.tobytes()), (A, B, C))[1][:, j] = numerator
    return _side_by_side(parts.values())


def _partial_fractions(entries: list[_Entry]) -> list[list[_Entry]]:
    """Split the entries by clusters of poles, so that each cluster has one time scale."""
    from scipy.sparse.csgraph import connected_components

    poles = [np.roots([1.0, *-entry.A[::-1, -1]]) for entry in entries]
    upper = np.concatenate([own.real + 1j * abs(own.imag) for own in poles])
    count, labels = connected_components(abs(upper - upper[:, None]) <= _NEARBY * abs(upper))
    clusters: list[list[_Entry]] = [[] for _ in range(count)]
    for entry, own in zip(entries, poles, strict=True):
        mine, labels = labels[: len(own)], labels[len(own) :]
        for label in np.unique(mine):
            inside = mine == label
            unit, A = np.eye(inside.sum()), np.eye(inside.sum(), k=-1)
            A[:, -1] = 0.0 - np.poly(own[inside]).real[:0:-1]
            numerator = 0 * unit[0]
            for coefficient in entry.numerator[::-1]:
                numerator = A @ numerator + coefficient * unit[0]
            for pole in own[~inside]:
                numerator = np.linalg.solve(A - pole * unit, numerator)
            clusters[label].append(entry._replace(A=A, numerator=numerator.real))
    return clusters


def _balanced(A: Floats, B: Floats, C: Floats) -> Matrices:
    """Scale the states so that rank decisions do not depend on their units."""
    n, rate = len(A), abs(np.linalg.eigvals(A)).max() or 1.0
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = abs(A) / rate
    graph[:n, n], graph[n, :n] = abs(_unit_columns(B)).sum(1), abs(_unit_columns(C.T)).sum(1)
    scale = balanced_sizes(graph)[:n]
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


def _minimal(entries: list[_Entry], shape: tuple[int, ...], name: str) -> Matrices:
    """Join the entries, and drop the copies of poles that several have in common.

    No feedback could move such a copy, so an unstable one would spoil every closed loop.
    A smaller model is taken only if its response agrees at the frequency of every pole.
    """
    best = whole = _balanced(*_joined(entries, shape))
    poles = np.linalg.eigvals(whole[0])
    rates = np.unique(abs(poles[poles != 0])) if poles.any() else np.ones(1)
    # A pole that is zero but for rounding has no frequency at which to compare.
    rates = rates[rates > _ROUNDING * rates[-1]]
    points = np.outer([0.13 + 1.07j, 0.01 + 0.31j, 0.1 + 2.9j], rates).ravel()
    wanted = _response(whole, points)
    # Each entry is held against its row and its column, as those may have any unit.
    size = np.minimum(*(abs(wanted).max(axis=axis, keepdims=True) for axis in (1, 2)))
    allowed = _SAME_RESPONSE * size + _ROUNDING * size.max(axis=0)
    fractions = [_balanced(*_joined(cluster, shape)) for cluster in _partial_fractions(entries)]
    for parts, tolerance in itertools.product((fractions, [whole]), (1e-6, 1e-9, 1e-12)):
        smaller = _side_by_side(
            _reachable(*_reachable(*part, tolerance), tolerance) for part in parts
        )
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
