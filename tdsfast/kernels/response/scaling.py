"""Scale the states of a system matrix, so that pivoting works whatever their units are."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel
from ..form.partition import balance
from .entries import COLUMN, CONSTANT, ROW, SLOPE, Indices

_HARMLESS = 1e8  # a ratio of couplings that misleads no pivot


@kernel
def balance_states(where: Indices, values: Floats, n: int) -> None:
    """Change the `values` of a system matrix by powers of 2. Its transfer function stays."""
    least, most = np.inf, 0.0
    for e in range(len(where)):
        if where[e, ROW] < n and where[e, COLUMN] < n and values[e, CONSTANT] != 0.0:
            least, most = min(least, abs(values[e, CONSTANT])), max(most, abs(values[e, CONSTANT]))
    if most <= _HARMLESS * least:
        return
    couplings, scale, mean = np.zeros((n, n)), np.empty(n), 0.0
    for e in range(len(where)):
        if where[e, ROW] < n and where[e, COLUMN] < n:
            couplings[where[e, ROW], where[e, COLUMN]] += abs(values[e, CONSTANT])
    balance(couplings, scale)
    for i in range(n):
        mean += math.log2(scale[i]) / n
    ports = 2.0 ** np.rint(mean)
    for e in range(len(where)):
        row, column = where[e, ROW], where[e, COLUMN]
        factor = (scale[column] if column < n else ports) / (scale[row] if row < n else ports)
        values[e, CONSTANT] *= factor
        values[e, SLOPE] *= factor
