"""The rates of the states as their couplings suggest them, before any run."""

import numpy as np

from ..kernels.jit import Floats
from ..kernels.partition import label_blocks
from ..model.balancing import balanced_sizes


def own_rates(couplings: Floats) -> Floats:
    """How fast the loops through each state turn, however many states they have."""
    root = np.sqrt(couplings)
    rates = (root * root.T).max(axis=1, initial=0.0)
    if len(couplings) < 3:
        return rates
    stack = np.ascontiguousarray(couplings[None])
    labels = label_blocks(stack, stack)[1]
    loops = couplings * (labels == labels[:, None])
    sizes = balanced_sizes(loops)
    loops = loops * sizes / sizes[:, None]
    return np.maximum(rates, np.sqrt(loops.max(axis=0) * loops.max(axis=1)))
