"""The sizes and rates of the states as their couplings suggest them, before any run."""

import numpy as np

from ..kernels.jit import Floats


def balanced_sizes(couplings: Floats) -> Floats:
    """The sizes at which these moduli of couplings between the states balance."""
    from scipy.linalg import matrix_balance

    if len(couplings) < 2:
        return np.ones(len(couplings))
    between = couplings - np.diag(couplings.diagonal())
    with np.errstate(invalid="ignore"):  # SciPy casts large factors to integers that go unused
        return np.array(matrix_balance(between, permute=False, separate=True)[1][0])


def own_rates(couplings: Floats) -> Floats:
    """How fast the loops through each state turn, however many states they have."""
    from scipy.sparse.csgraph import connected_components

    root = np.sqrt(couplings)
    rates = (root * root.T).max(axis=1, initial=0.0)
    if len(couplings) < 3:
        return rates
    labels = connected_components(couplings > 0, connection="strong")[1]
    loops = couplings * (labels == labels[:, None])
    sizes = balanced_sizes(loops)
    loops = loops * sizes / sizes[:, None]
    return np.maximum(rates, np.sqrt(loops.max(axis=0) * loops.max(axis=1)))
