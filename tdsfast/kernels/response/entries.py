"""The sparse system matrix, whose Schur complement is the transfer function:

    M(s) = [[Delta(s), -B(s)], [C(s), D(s)]],     M [X; I] = [0; T].

Entry e adds ``(values[e, CONSTANT] + s values[e, SLOPE]) exp(-s h[where[e, TERM]])`` to
``M[where[e, ROW], where[e, COLUMN]]``. There are n variables, p inputs and q outputs. The last
entries may have partial fractions too, which stand for the modes of a plant: see `modes`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

Indices = NDArray[np.uint32]  # unsigned, which saves the test for a negative index
ROW, COLUMN, TERM, DIFFERENTIAL = 0, 1, 2, 3
CONSTANT, SLOPE = 0, 1


class SystemMatrix(NamedTuple):
    where: Indices
    values: Floats
    h: Floats  # distinct, with h[0] = 0
    n: int
    p: int
    q: int
    distributed: Floats  # for a variable with one, `respond` adds 1 / K(s) to the diagonal
    modes: Floats  # the table of `tdsfast.kernels.response.modes`; no rows without any


class Band(NamedTuple):
    """The frequencies ``centre + radius t`` for |t| <= 1, or their reciprocals if `inverse`."""

    centre: float
    radius: float
    inverse: bool
    order: int
