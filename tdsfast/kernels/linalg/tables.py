"""Tables that grow."""

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner


@inner
def extended(table: Floats, rows: int) -> Floats:
    """A table of so many rows that starts with this one."""
    larger = np.zeros((rows, table.shape[1]))
    for k in range(len(table)):
        for column in range(table.shape[1]):
            larger[k, column] = table[k, column]
    return larger
