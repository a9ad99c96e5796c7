"""Scale the states of a model so that their units do not matter."""

from typing import Any

import numpy as np

from ..kernels.arrays import Complexes, Floats


def balanced_sizes(couplings: Floats) -> Floats:
    """The sizes at which these moduli of couplings between the states balance."""
    from scipy.linalg import matrix_balance

    if len(couplings) < 2:
        return np.ones(len(couplings))
    between = couplings - np.diag(couplings.diagonal())
    with np.errstate(invalid="ignore"):  # SciPy casts large factors to integers that go unused
        return np.array(matrix_balance(between, permute=False, separate=True)[1][0])


def pencil_eigenvalues(A: Floats, E: Floats) -> Complexes:
    """LAPACK does not balance a pencil, and would lose those of a companion form in hours."""
    from scipy.linalg import eigvals

    if np.array_equal(E, np.eye(len(E))):
        return np.linalg.eigvals(A).astype(complex)
    scale = balanced_sizes(abs(A))
    return np.asarray(eigvals(A * scale / scale[:, None], E * scale / scale[:, None]))


def equilibrated(values: Any, sizes: Floats) -> tuple[Any, Floats]:
    """Scale rows and columns so that each has a largest size of 1; give the rows' units too."""
    known = sizes > 0
    logs, rows = np.log(np.where(known, sizes, 1.0)), np.zeros((len(sizes), 1))
    for _ in range(5):  # the geometric means, which do not depend on the units
        columns = ((logs - rows) * known).sum(0) / known.sum(0).clip(1)
        rows = (((logs - columns) * known).sum(1) / known.sum(1).clip(1))[:, None]
    columns = (sizes / np.exp(rows)).max(axis=0).clip(1e-300)
    rows = (sizes / columns).max(axis=1).clip(1e-300)
    return values / columns / rows[:, None], rows
