"""Scale the states of a model so that their units do not matter."""

import numpy as np

from ..kernels.arrays import Floats


def balanced_sizes(couplings: Floats) -> Floats:
    """The sizes at which these moduli of couplings between the states balance."""
    from scipy.linalg import matrix_balance

    if len(couplings) < 2:
        return np.ones(len(couplings))
    between = couplings - np.diag(couplings.diagonal())
    with np.errstate(invalid="ignore"):  # SciPy casts large factors to integers that go unused
        return np.array(matrix_balance(between, permute=False, separate=True)[1][0])
