"""Rescale a system's states and equations, so that norms say what its roots do."""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ...kernels.arrays import Floats, Ints
from ...model.sparse.record import Entries, term_entries
from .factors import Pattern
from .matrix import summed

_SYMMETRIC = 1e-12  # of an entry: what assembling a matrix leaves
_SWEEPS = 30  # of Osborne's iteration
_WORTH_BALANCING = 2.0  # the fall in norm that is worth spoiling a symmetry for


def _scaled(whole: Entries, rows: Floats, columns: Floats) -> Entries:
    return whole._replace(values=whole.values * rows[whole.rows] * columns[whole.columns])


def _similar(A: Entries, logs: Floats) -> Entries:
    """``W^-1 A W`` for ``W = diag(exp(logs))``, which may itself overflow."""
    powers = np.round(logs / math.log(2)).astype(np.int64)
    rest = np.exp(logs - powers * math.log(2))
    values = A.values * (rest[A.columns] / rest[A.rows])
    return A._replace(values=values * np.ldexp(1.0, powers[A.columns] - powers[A.rows]))


def _coupling(A: Entries) -> float:
    return float(np.linalg.norm(A.values[A.rows != A.columns]))


def _symmetrising(A: Entries) -> Floats:
    """Logs that give entries the size of their mirror images, along the strongest tree.

    That undoes uneven grids, ghost points, convection and platoons, however long the chain.
    """
    n, sizes = A.shape[0], A.matrix(abs(A.values) * (A.rows != A.columns))
    sizes.eliminate_zeros()
    if not (abs(sizes - sizes.T) > _SYMMETRIC * sizes).nnz:
        return np.zeros(n)
    tree = minimum_spanning_tree(-sizes.multiply(sizes.T)).tocoo()
    firsts = np.unique(connected_components(tree, directed=False)[1], return_index=True)[1]
    edges = np.append(tree.row, np.full(len(firsts), n)), np.append(tree.col, firsts)
    forest = csr_array((np.ones(len(edges[0])), edges), (n + 1, n + 1))  # all hang from node n
    parents = breadth_first_order(forest, n, directed=False)[1]
    parents[n], logs = n, np.zeros(n + 1)
    if len(inner := np.flatnonzero(parents != n)):
        logs[inner] = 0.5 * np.log(sizes[inner, parents[inner]] / sizes[parents[inner], inner])
    while (parents != n).any():  # sum along the way to the top, twice as far each time
        logs, parents = logs + logs[parents], parents[parents]
    return logs[:n]


def _balancing(A: Entries, groups: Ints, free: Floats, sweeps: int) -> Floats:
    """Logs that even out the rows and columns of the `free` groups of states, after Osborne."""
    rows, columns, count = groups[A.rows], groups[A.columns], len(free)
    squares, logs = np.where(rows != columns, abs(A.values) ** 2, 0.0), np.zeros(count)
    for _ in range(sweeps):
        outgoing, incoming = np.bincount(columns, squares, count), np.bincount(rows, squares, count)
        step = free * np.nan_to_num(np.log(incoming / outgoing) / 4, posinf=0.0, neginf=0.0)
        logs += step
        before, squares = squares.sum(), squares * np.exp(2 * (step[columns] - step[rows]))
        if not squares.sum() < 0.97 * before:
            break
    return logs[groups]


def least_mass(E: Entries) -> float:
    """A lower bound of the eigenvalues of a Hermitian E with unit diagonal; 0 if it has none."""
    matrix, states = E.matrix(), np.unique(E.rows)
    if (bound := 2 - abs(matrix).sum(axis=1).max()) > 0.3:
        return float(bound)
    inner = matrix[states][:, states].tocoo()
    pattern = Pattern(inner.row, inner.col, len(states))
    data, diagonal = summed(pattern.slots, inner.data, 0), pattern.rows == pattern.columns
    for bound in 0.45 * 0.45 ** np.arange(40) ** 1.3:
        if bound < 1e-13:
            break
        factors = pattern.factor(data - 1.01 * bound * diagonal, pivoting=False)
        if factors and (factors.pivots().real > 0).all():  # Sylvester's law of inertia
            return float(bound)
    return 0.0


def _times_transpose(E: Entries, whole: Entries, signals: Floats) -> Entries:
    """``E^H whole``, with the rows of the signals kept."""
    count = len(whole.rows)
    spread = csr_array((whole.values, (whole.rows, np.arange(count))), (E.shape[0], count))
    product = ((E.matrix().conj().T + eye_array(E.shape[0]) * signals) @ spread).tocoo()
    return whole.where(product.col)._replace(rows=product.row, values=product.data)


def _unit_mass(E: Entries, A: Entries, signals: Floats) -> tuple[Entries, Entries, float]:
    """Make E Hermitian and positive definite with a unit diagonal, and give its `least_mass`."""
    matrix, ones = E.matrix(), np.ones(len(signals))
    diagonal = matrix.diagonal() + signals
    if (E.rows == E.columns).all():
        return _scaled(E, 1 / diagonal, ones), _scaled(A, 1 / diagonal, ones), 1.0
    if (diagonal.real > 0).all():
        roots = diagonal.real**-0.5
        unit = _scaled(E, roots, roots)
        skew = abs(unit.matrix() - unit.matrix().conj().T).max()
        if skew <= _SYMMETRIC and (least := least_mass(unit)) > 100 * skew:
            return unit, _scaled(A, roots, roots), least
    rows = 1 / (abs(matrix).sum(axis=1) + signals)
    E, A = _scaled(E, rows, ones), _scaled(A, rows, ones)
    E, A = _times_transpose(E, E, signals), _times_transpose(E, A, signals)
    roots = (E.matrix().diagonal().real + signals) ** -0.5
    E = _scaled(term_entries(E.matrix().tocoo()), roots, roots)
    return E, _scaled(A, roots, roots), least_mass(E)


@np.errstate(all="ignore")
def normal_form(E: Entries, A: Entries) -> tuple[Entries, Entries, float]:
    """Keep the roots, with E as from `_unit_mass` and each signal's row as ``0 = -u + ...``."""
    n = E.shape[0]
    signals = (np.bincount(E.rows, minlength=n) == 0).astype(float)
    if signals.any():
        gains = A.where(A.delays == 0).matrix().diagonal()
        A = _scaled(A, np.where(signals, -1 / gains, 1.0), np.ones(n))
    E, A, least = _unit_mass(E, A, signals)
    groups = np.arange(n)
    if not (E.rows == E.columns).all():
        groups = connected_components(abs(E.matrix()), directed=False)[1]
    elif (logs := _symmetrising(A)).any() and _coupling(even := _similar(A, logs)) <= _coupling(A):
        A = even
    if signals.any():
        A = _similar(A, _balancing(A, groups, np.bincount(groups, signals).astype(float), 1))
    # Half steps, since all groups move at once.
    even = _similar(A, _balancing(A, groups, np.full(groups.max() + 1, 0.5), _SWEEPS))
    even = even if _WORTH_BALANCING * _coupling(even) < _coupling(A) else A
    return E, even, least
