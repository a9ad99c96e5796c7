"""Realise a matrix of rational functions in state space, without spare states."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...diagnostics import warn
from ...kernels.arrays import Complexes, Floats
from ...kernels.rounding import CANCELLED
from ..balancing import balanced_sizes
from ..checks import real_vector
from ..forms import spanning_rows
from .quasipolynomial import from_transfer_function
from .sections import needs_sections, over_one_denominator

Matrices = tuple[Floats, Floats, Floats]
_SAME_RESPONSE, _ROUNDING = 1e-9, 1e-14
_NEARBY = 0.3  # poles this close, against their size, stay in one partial fraction


class _Entry(NamedTuple):
    """One entry of the matrix, highest power first."""

    row: int
    column: int
    above: Floats
    below: Floats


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
        D[i, j] = above[0] / below[0] if len(above) == len(below) else 0.0
        dynamic += [_Entry(i, j, above, below)] if len(above) and len(below) > 1 else []
    if not dynamic:
        return np.zeros((0, 0)), D[:0], D[:, :0], D
    whole = _joined(dynamic, D.shape, name)
    return *(_minimal(dynamic, whole, name) if D.size > 1 else whole), D


def _side_by_side(parts: Iterable[Matrices]) -> Matrices:
    from scipy.linalg import block_diag

    As, Bs, Cs = zip(*parts, strict=True)
    return block_diag(*As), np.vstack(Bs), np.hstack(Cs)


def _observer_form(numerators: list[Floats], below: Floats, name: str) -> Matrices:
    """One output, and an input for each numerator. The feedthrough is left out."""
    if needs_sections(below.tolist()):
        A, b, c, _ = over_one_denominator(numerators, below, name)
        return A, b.T, c
    parts = [from_transfer_function(above, below, 0.0) for above in numerators]
    return parts[0].A[0], np.hstack([part.Bu[0] for part in parts]), parts[0].Cy[0, 0]


def _joined(entries: list[_Entry], shape: tuple[int, ...], name: str) -> Matrices:
    """One model of all entries, in which a row needs each denominator once."""
    groups: dict[tuple[int, bytes], list[_Entry]] = {}
    for entry in entries:
        digits, powers = np.frexp(entry.below)  # apart, since the monic polynomial may overflow
        digits, carry = np.frexp(digits / digits[0] + 0.0)
        monic = np.append(digits, (powers + carry - powers[0]) * (digits != 0))
        groups.setdefault((entry.row, monic.tobytes()), []).append(entry)
    parts = []
    for (i, _), group in groups.items():
        below = group[0].below
        numerators = [entry.above * (below[0] / entry.below[0]) for entry in group]
        A, inputs, output = _observer_form(numerators, below, name)
        B, C = np.zeros((len(A), shape[1])), np.zeros((shape[0], len(A)))
        B[:, [entry.column for entry in group]], C[i] = inputs, output
        parts.append((A, B, C))
    return _side_by_side(parts) if len(parts) > 1 else parts[0]


def _blur_of_origin(entries: list[_Entry]) -> float:
    """The modulus up to which poles are a multiple pole at 0, scattered by rounding."""
    poles = [np.array(sorted(np.roots(entry.below), key=abs)) for entry in entries]
    fastest, blur = max(abs(own[-1]) for own in poles) or 1.0, 0.0
    for own in poles:
        for count in range(1, len(own) + 1):
            if (abs(np.poly(own[:count] / fastest)[1:]) <= CANCELLED).all():
                blur = max(blur, abs(own[count - 1]))
    return (1 + _NEARBY) * blur


def _partial_fractions(entries: list[_Entry], origin: float) -> list[list[_Entry]]:
    """Split the entries by clusters of poles, so that each cluster has one time scale."""
    from scipy.sparse.csgraph import connected_components

    poles = [np.roots(entry.below) for entry in entries]
    upper = np.concatenate([own.real + 1j * abs(own.imag) for own in poles])
    slow = abs(upper) <= origin
    near = (abs(upper - upper[:, None]) <= _NEARBY * abs(upper)) | (slow & slow[:, None])
    count, labels = connected_components(near)
    clusters: list[list[_Entry]] = [[] for _ in range(count)]
    for entry, own in zip(entries, poles, strict=True):
        mine, labels = labels[: len(own)], labels[len(own) :]
        for label in np.unique(mine):
            inside = mine == label
            below = np.asarray(np.poly(own[inside]).real, float)
            unit, A = np.eye(inside.sum()), np.eye(inside.sum(), k=-1)
            A[:, -1] = 0.0 - below[:0:-1]  # A multiplies by s modulo `below`
            numerator = 0 * unit[0]
            for coefficient in entry.above / entry.below[0]:
                numerator = A @ numerator + coefficient * unit[0]
            for pole in own[~inside]:
                numerator = np.linalg.solve(A - pole * unit, numerator)
            clusters[label].append(entry._replace(above=numerator.real[::-1], below=below))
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
    """Restrict to the Krylov space of A and B, and give the transposed system."""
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
    kept = spanning_rows(basis)
    lift = np.linalg.solve(basis[kept].T, basis.T).T
    lift[kept] = np.eye(len(kept))
    return (A[kept] @ lift).T, (C @ lift).T, B[kept].T


def _response(matrices: Matrices, points: Complexes) -> Complexes:
    A, B, C = matrices
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None])


def _minimal(entries: list[_Entry], whole: Matrices, name: str) -> Matrices:
    """Join the entries, and drop the copies of poles that several have in common.

    No feedback could move such a copy, so an unstable one would spoil every closed loop.
    A smaller model is taken only if its response agrees at the frequency of every pole.
    """
    best = whole = _balanced(*whole)
    shape = len(whole[2]), whole[1].shape[1]
    poles = np.linalg.eigvals(whole[0])
    rates = np.unique(abs(poles[poles != 0])) if poles.any() else np.ones(1)
    # A pole that is zero but for rounding has no frequency at which to compare.
    rates = rates[rates > _ROUNDING * rates[-1]]
    points = np.outer([0.13 + 1.07j, 0.01 + 0.31j, 0.1 + 2.9j], rates).ravel()
    wanted = _response(whole, points)
    # Each entry is held against its row and its column, as those may have any unit.
    size = np.minimum(*(abs(wanted).max(axis=axis, keepdims=True) for axis in (1, 2)))
    origin = _blur_of_origin(entries)  # the gain of integrators is no measure of the rest
    floor = size[np.tile(rates > origin, 3)].max(axis=0, initial=0.0)
    allowed = _SAME_RESPONSE * size + _ROUNDING * floor
    clusters = _partial_fractions(entries, origin)
    fractions = [_balanced(*_joined(cluster, shape, name)) for cluster in clusters]
    for parts, tolerance in itertools.product(([whole], fractions), (1e-6, 1e-9, 1e-12)):
        reduced = (_reachable(*_reachable(*part, tolerance), tolerance) for part in parts)
        smaller = _side_by_side(reduced)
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
