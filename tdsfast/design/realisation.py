"""Choose the states of a dynamic controller so that its entries are well scaled."""

import numpy as np

from ..kernels.arrays import Floats
from ..model.balancing import balanced_sizes
from .structure import Structure


def _balanced(K: Floats, structure: Structure) -> Floats:
    """Scale the states by powers of two. Those that a fixed entry ties together scale as one."""
    from scipy.sparse.csgraph import connected_components

    n = structure.order
    # Node n stands for all of y and u, whose units are the user's.
    rows, columns = (np.minimum(np.arange(size), n) for size in K.shape)
    ties = np.zeros((n + 1, n + 1))
    np.add.at(ties, (rows[:, None], columns), structure.fixed != 0)
    count, group = connected_components(ties, directed=False)
    rows, columns, couplings = group[rows], group[columns], np.zeros((count, count))
    np.maximum.at(couplings, (rows[:, None], columns), abs(K))
    sizes = balanced_sizes(couplings)
    return np.asarray(K * (sizes[columns] / sizes[rows, None]))


def _triangular(K: Floats, n: int) -> Floats:
    """Turn A to its real Schur form, where a slow pole is no difference of large entries."""
    from scipy.linalg import schur

    K = K.copy()
    K[:n, :n], turn = schur(K[:n, :n])
    K[:n, n:], K[n:, :n] = turn.T @ K[:n, n:], K[n:, :n] @ turn
    return K


def well_scaled(K: Floats, structure: Structure) -> Floats:
    """The same transfer function and the same fixed entries, with rows and columns of like size."""
    n, free = structure.order, structure.free
    if n > 1 and free[:n].all() and free[:, :n].all():
        K = _triangular(_balanced(K, structure), n)
    return _balanced(K, structure) if n else K
