"""How far a root moves, to first order, when its system changes a little."""

import math

import numpy as np

from ..arrays import Complexes, Dynamics
from ..compiler.decorators import kernel
from ..linalg.complex_numbers import norm1
from ..rounding import EPS
from .null_vectors import assemble_with_slope

_KNOWN = 1e-4  # of a shift: the most rounding that a slope may hold


@kernel
def root_shift(
    system: Dynamics, other: Dynamics, root: complex, left: Complexes, right: Complexes
) -> tuple[complex, float]:
    """Give ``-left @ (change of Delta) @ right``, and that change as a share of Delta's terms.

    The vectors are the `null_vectors` of `system`, and `other` has as many states. The share is inf
    if the shift is lost in rounding, as at a defective root that stays one.
    """
    n = len(left)
    before, after = np.zeros((2, n, n), np.complex128), np.zeros((2, n, n), np.complex128)
    sizes = np.zeros((2, n, n))
    assemble_with_slope(other, root, after, sizes)
    assemble_with_slope(system, root, before, sizes)
    shift, changed, total = complex(0.0, 0.0), 0.0, 1e-300
    for i in range(n):
        for j in range(n):
            weight, change = left[i] * right[j], after[0, i, j] - before[0, i, j]
            shift -= weight * change
            changed += norm1(weight) * norm1(change)
            total += norm1(weight) * sizes[0, i, j]
    lost = changed > 0.0 and _KNOWN * norm1(shift) < EPS * total
    return shift, math.inf if lost else changed / total
