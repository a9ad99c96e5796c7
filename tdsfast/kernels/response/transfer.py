"""Sample T = C Delta^-1 B + D from the system matrix of `entries`."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import HAS_POINTERS, inner, kernel, leaf, seldom, spend, stage
from ..form.distributed import in_place_of_s, is_distributed
from ..linalg.complex_numbers import norm1, reciprocal, scaled
from ..linalg.large import large_lu
from ..linalg.lu import less_row, lu_factor, lu_solve
from ..linalg.products import is_full
from ..linalg.singular_values import singular_values
from ..rounding import EPS
from .entries import COLUMN, CONSTANT, ROW, SLOPE, TERM, SystemMatrix
from .modes import fraction_count, reduction_errors, sample_fractions

_ACCURATE = 1e-12  # a residual, against its equation's terms, that needs no second look
_ROUNDED = 16 * EPS  # one that is only rounding
_REMNANT = 1e-8  # of a value: a correction that leaves less shows that it was only rounding
_SLIGHT = 1e-10  # of a value: a correction that can have done no harm
_LAPACK_FROM = 64  # variables
_MOST_REFACTORINGS = 4
_REPORT_EVERY = 64  # points; to report each to `spend` would slow small systems


class Solver(NamedTuple):
    """Work arrays for `respond`."""

    M: Complexes
    factors: Complexes
    pivots: Ints
    X: Complexes  # the solution and its residuals, with a row for each input
    trial: Complexes  # the same for one input
    sums: Complexes  # the partial fractions of the last entries
    lags: Floats  # scratch for them
    errors: Floats  # see `reduction_errors`


@inner
def new_solver(matrix: SystemMatrix) -> Solver:
    n, p, q, modes = matrix.n, matrix.p, matrix.q, matrix.modes
    M, factors = np.empty((n + q, n + p), np.complex128), np.empty((n, n), np.complex128)
    X, trial = np.empty((2, p, n), np.complex128), np.empty((2, 1, n), np.complex128)
    sums, lags, errors = M[0, :0], modes, modes
    if len(modes):
        sums = np.empty(fraction_count(modes, 2 * n + p + q), np.complex128)
        lags, errors = np.empty((3, modes.shape[1])), np.empty((q + 3, 2 * n + p + q))
    return Solver(M, factors, np.empty(n, np.int64), X, trial, sums, lags, errors)


@leaf
def normalize_gain(matrix: SystemMatrix) -> float:
    """Scale B, C and D to entries near 1, so that squares of T stay finite. Gives old T / new T."""
    if len(matrix.modes):  # only models of moderate gain get them
        return 1.0
    where, values, n = matrix.where, matrix.values, matrix.n
    B = C = D = 0.0
    for e in range(len(where)):
        size = abs(values[e, CONSTANT])
        is_input, is_output = where[e, COLUMN] >= n, where[e, ROW] >= n
        B = max(B, size) if is_input and not is_output else B
        C = max(C, size) if is_output and not is_input else C
        D = max(D, size) if is_input and is_output else D
    inputs = B if B > 1e30 or 0.0 < B < 1e-30 else 1.0
    C = max(C, D / inputs)
    outputs = C if C > 1e30 or 0.0 < C < 1e-30 else 1.0
    for e in range(len(where)):
        values[e, CONSTANT] /= inputs if where[e, COLUMN] >= n else 1.0
        values[e, CONSTANT] /= outputs if where[e, ROW] >= n else 1.0
    return inputs * outputs


@leaf
def _residuals(M: Complexes, X: Complexes, first: int) -> float:
    """Put the residuals of X[0], for the inputs from `first` on, in X[1].

    Gives the worst against its own terms (Oettli and Prager, 1964), but at least _ROUNDED.
    """
    n, worst = X.shape[2], _ROUNDED
    for i in range(n):
        for j in range(X.shape[1]):
            residual, size = less_row(-M[i, n + first + j], M, i, X[0], j, 0, n)
            if not size < np.inf:
                return np.inf
            if norm1(residual) > worst * size:
                worst = norm1(residual) / size
            X[1, j, i] = -residual
    return worst


@leaf
def _correct(workspace: Solver, X: Complexes) -> bool:
    """One step of iterative refinement, from the residuals in X[1]; whether an entry moved much."""
    lu_solve(workspace.factors, workspace.pivots, X[1])
    moved = False
    for i in range(X.shape[1]):
        for j in range(X.shape[2]):
            value = X[0, i, j] - X[1, i, j]
            moved |= norm1(X[1, i, j]) > _SLIGHT * norm1(value)
            X[0, i, j] = 0.0 if norm1(value) < _REMNANT * norm1(X[0, i, j]) else value
    return moved


@stage
def _weigh_rows(workspace: Solver, column: int) -> None:
    """Scale each equation, and its residual, by its terms in the trial (Skeel, 1979)."""
    M, factors, trial = workspace.M, workspace.factors, workspace.trial
    n = len(factors)
    for i in range(n):
        size, largest = norm1(M[i, n + column]), 0.0
        for k in range(n):
            size, largest = size + norm1(M[i, k] * trial[0, 0, k]), max(largest, norm1(M[i, k]))
        weight = 1.0 / max(size, 1e-100 * largest)
        for k in range(n):
            factors[i, k] = scaled(M[i, k], weight)
        trial[1, 0, i] = scaled(trial[1, 0, i], weight)


@stage
def _refine_with_new_pivots(workspace: Solver, column: int) -> None:
    """Weights suit one input only, and may mislead. So a result counts only if it is accurate."""
    M, factors, pivots, X, trial = workspace[:5]
    for i in range(len(factors)):
        trial[0, 0, i] = X[0, column, i]
    for step in range(_MOST_REFACTORINGS + 1):
        if _residuals(M, trial, column) <= _ACCURATE:
            for i in range(len(factors)):
                X[0, column, i] = trial[0, 0, i]
            return
        _weigh_rows(workspace, column)
        if step == _MOST_REFACTORINGS or not lu_factor(factors, pivots):
            return
        _correct(workspace, trial)


@stage
def _factor(M: Complexes, pivots: Ints) -> bool:
    if HAS_POINTERS and len(M) >= _LAPACK_FROM and is_full(M):
        return large_lu(M, pivots)
    return lu_factor(M, pivots)


@leaf
def _solve(workspace: Solver) -> bool:
    """X[0] = Delta^-1 B; False if Delta is singular.

    Iterative refinement, where needed, makes the accuracy independent of the scaling. If the
    pivots were so poor that one step does not suffice, they are chosen again on weighted rows.
    """
    M, factors, pivots, X = workspace[:4]
    n, p = len(factors), X.shape[1]
    for i in range(n):
        for j in range(n):
            factors[i, j] = M[i, j]
        for j in range(p):
            X[0, j, i] = -M[i, n + j]
    if not _factor(factors, pivots):
        return False
    lu_solve(factors, pivots, X[0])
    worst = _residuals(M, X, 0)
    if _ROUNDED < worst < np.inf:
        moved = _correct(workspace, X)  # its own rounding may swamp a tiny entry that was right
        for column in range(p if moved or worst > _ACCURATE else 0):
            _refine_with_new_pivots(workspace, column)
    return True


@stage
def _exponential(s: complex, h: float) -> complex:
    z = complex(math.cos(s.imag * h), -math.sin(s.imag * h))
    return scaled(z, math.exp(-s.real * h)) if s.real != 0.0 else z


@seldom
def _add_fractions(matrix: SystemMatrix, s: complex, workspace: Solver) -> None:
    sums, term, z = workspace.sums, 0, 1 + 0j
    sample_fractions(matrix.modes, s, workspace.lags, sums)
    for e in range(len(sums)):
        entry = matrix.where[len(matrix.where) - len(sums) + e]
        if entry[TERM] != term:
            term, z = entry[TERM], _exponential(s, matrix.h[entry[TERM]])
        workspace.M[entry[ROW], entry[COLUMN]] += sums[e] * z


@leaf
def respond(matrix: SystemMatrix, s: complex, workspace: Solver, T: Complexes) -> float:
    """Fill T(s), transposed if its shape says so. Gives the size of its terms; inf at a pole."""
    (where, values, h, n, p, _, distributed, modes), M, X = matrix, workspace.M, workspace.X
    for i in range(M.shape[0]):
        for j in range(M.shape[1]):
            M[i, j] = 0.0
    term, z, sz = 0, 1 + 0j, s
    for e in range(len(where)):
        if where[e, TERM] != term:
            term = where[e, TERM]
            z = _exponential(s, h[term])
            sz = s * z
        entry = scaled(z, values[e, CONSTANT]) + scaled(sz, values[e, SLOPE])
        M[where[e, ROW], where[e, COLUMN]] += entry
    if len(modes):
        _add_fractions(matrix, s, workspace)
    for i in range(len(distributed)):
        if is_distributed(distributed, i):
            M[i, i] += in_place_of_s(distributed[i], s)[0]
    determinant = M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0] if n == 2 else 0j
    if 1e-250 < norm1(determinant) < 1e250:  # Cramer's rule is stable at this size, and quick
        inverse = reciprocal(determinant)
        for j in range(p):
            X[0, j, 0] = (M[0, 1] * M[1, n + j] - M[1, 1] * M[0, n + j]) * inverse
            X[0, j, 1] = (M[1, 0] * M[0, n + j] - M[0, 0] * M[1, n + j]) * inverse
    elif not _solve(workspace):
        return np.inf
    largest, upright = 0.0, T.shape[1] == p
    for i in range(len(M) - n):
        for j in range(p):
            value, size = M[n + i, n + j], norm1(M[n + i, n + j])
            for k in range(n):
                product = M[n + i, k] * X[0, j, k]
                value, size = value + product, size + norm1(product)
            T[i if upright else j, j if upright else i] = value
            if not size <= largest:
                largest = size
    return largest


@leaf
def modal_error(matrix: SystemMatrix, workspace: Solver) -> float:
    """After `respond`: how far the reduction to modes may have moved T; 0 without one."""
    if not len(matrix.modes):
        return 0.0
    M, factors, pivots = workspace[:3]
    return reduction_errors(matrix.modes, M, workspace.lags, factors, pivots, workspace.errors)


@leaf
def _sweep(matrix: SystemMatrix, s: Complexes, workspace: Solver, T: Complexes, sv: Floats) -> int:
    overflows = 0
    for point in range(len(s)):
        if point % _REPORT_EVERY == 0:
            spend(_REPORT_EVERY * 30 * len(matrix.where))
        value = T[0 if sv.shape[1] else point]
        size = respond(matrix, s[point], workspace, value)
        if size < np.inf:
            if sv.shape[1]:
                singular_values(value, sv[point])
            continue
        overflows += size != np.inf
        for i in range(value.shape[0]):
            for j in range(value.shape[1]):
                value[i, j] = size
        for i in range(sv.shape[1]):
            sv[point, i] = size
    return overflows


@kernel
def sweep(matrix: SystemMatrix, s: Complexes, T: Complexes, sv: Floats) -> int:
    """Fill T[i] = T(s[i]), or, if `sv` has columns, sv[i], with a wide T[0] as scratch.

    A pole gives inf. Gives the number of points that overflowed, which hold NaN.
    """
    return _sweep(matrix, s, new_solver(matrix), T, sv)


@kernel
def sweep_with_errors(matrix: SystemMatrix, s: Complexes) -> tuple[Complexes, Floats]:
    """T at each point for a matrix with modes, and the `modal_error` of each entry."""
    workspace, shape = new_solver(matrix), (len(s), matrix.q, matrix.p)
    T, errors = np.zeros(shape, np.complex128), np.empty(shape)
    for point in range(len(s)):
        finite = respond(matrix, s[point], workspace, T[point]) < np.inf
        modal_error(matrix, workspace)
        for i in range(matrix.q):
            for j in range(matrix.p):
                errors[point, i, j] = workspace.errors[i, j] if finite else np.inf
    return T, errors


@kernel
def fill_singular_values(T: Complexes, sv: Floats) -> None:
    """Those of each finite, wide matrix of a stack, which is destroyed."""
    for point in range(len(T)):
        spend(T[point].size * len(T[point]))
        singular_values(T[point], sv[point])
