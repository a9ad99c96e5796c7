"""The mean of ||T||_F^2 over the phase of a system's only delay.

With z for its exponential, T is the sum of T_k z^k, and the mean is the sum of all ||T_k||^2 by
Parseval's theorem. One inverse gives them all, where samples of the ripple would take hundreds.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf, spend
from ..linalg.complex_numbers import scaled, squared
from ..linalg.lu import invert
from .entries import COLUMN, CONSTANT, ROW, SLOPE, TERM, SystemMatrix
from .modes import sample_fractions
from .transfer import Solver, new_solver

_RULES = 2, 3, 5, 8  # nodes of Gauss-Hermite rules, each of which checks the one before
_NODES, _WEIGHTS = np.hstack([hermegauss(count) for count in _RULES]) / [[1], [(2 * np.pi) ** 0.5]]
_MOST_TERMS = 1000  # enough for a loop gain of 0.98
_NEGLIGIBLE = 1e-14  # a term's square against the sum so far, in each variable


@leaf
def _phase_mean(
    matrix: SystemMatrix, omega: float, workspace: Solver, M: Complexes, X: Complexes, sums: Floats
) -> float:
    """NaN if the series does not converge. M gets the two terms, and X the coefficients in turn."""
    where, values, n, R, s = matrix.where, matrix.values, matrix.n, workspace.factors, omega * 1j
    rows, columns, plain = M.shape[1], M.shape[2], len(where) - len(workspace.sums)
    if len(matrix.modes):
        sample_fractions(matrix.modes, s, workspace.lags, workspace.sums)
    for i in range(rows):
        for j in range(columns):
            M[0, i, j] = M[1, i, j] = 0.0
    for e in range(len(where)):
        entry = values[e, CONSTANT] + scaled(s, values[e, SLOPE])
        entry += workspace.sums[e - plain] if e >= plain else 0j
        M[where[e, TERM], where[e, ROW], where[e, COLUMN]] += entry
    for i in range(n):
        for j in range(n):
            R[i, j] = M[0, i, j]
    if invert(R, workspace.pivots)[0] == 0:
        return np.nan
    total = 0.0
    for port in range(n, columns):
        for j in range(n):
            X[0, j], sums[j] = 0.0, 0.0
        for k in range(_MOST_TERMS + 1):
            spend(M.size)
            for i in range(rows):  # M[0] X_k + M[1] X_(k-1) = [0; T_k]
                value = M[k, i, port] if k < 2 else 0j
                for j in range(n if k else 0):
                    value += M[1, i, j] * X[0, j]
                X[1, i] = value
            settled = k > 0
            for i in range(n):
                value = 0j
                for j in range(n):
                    value -= R[i, j] * X[1, j]
                X[0, i], sums[i] = value, sums[i] + squared(value)
                settled &= squared(value) <= _NEGLIGIBLE * sums[i] < np.inf
            for i in range(n, rows):
                value = X[1, i]
                for j in range(n):
                    value += M[0, i, j] * X[0, j]
                total += squared(value)
            if settled:
                break
            if k == _MOST_TERMS:
                return np.nan
    return total


@kernel
def blurred_means(
    matrix: SystemMatrix, centres: Floats, width: float, allowed: tuple[float, float]
) -> Floats:
    """That mean in a Gaussian window round each centre; NaN where no two rules agree on it.

    The `allowed` errors are a relative one, and an absolute one of the mean times its centre.
    """
    (n, p, q), workspace, means = matrix[3:6], new_solver(matrix), np.empty(len(centres))
    M, X = np.empty((2, n + q, n + p), np.complex128), np.empty((2, n + q), np.complex128)
    sums = np.empty(n)
    for point in range(len(centres)):
        first, before, means[point] = 0, np.inf, np.nan
        for count in _RULES:
            mean = 0.0
            for k in range(first, first + count):
                omega = centres[point] + width * _NODES[k]
                mean += _WEIGHTS[k] * _phase_mean(matrix, omega, workspace, M, X, sums)
            if not abs(mean - before) > allowed[0] * mean + allowed[1] / centres[point]:
                means[point] = mean
                break
            first, before = first + count, mean
    return means
