"""The table of a system's channels; see `tdsfast.model.lft`. It has a row for each signal."""

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel, spend
from ..rounding import SAME_DELAY

# Its columns: the operator; its delay; the number of the channel, which the signals of one dead
# time share; the term of a closed loop that it belongs to; and for a distributed delay, the index
# of its kernel and how many states come before it.
OPERATOR, DELAY, CHANNEL, TERM, KERNEL, PLACE, COLUMNS = range(7)

# The operators: q(t - h), q'(t - h), a weighted integral of the past of q, and q'(t).
POINT, NEUTRAL, DISTRIBUTED, DERIVATIVE = range(4)
# Periodic ones have their period T in the place of a delay. They are g(t) q(t), with a matrix g
# for the rows that share a kernel; q(t - h(t)); the latest sample q(k T); and the one before that.
GAIN, VARYING, HOLD, SHIFT = range(4, 8)

FEEDBACK = (
    -1
)  # the TERM of a controller's delay; k + 1 is that of the plant's A[k], and 0 of others


@kernel
def has_equal_delays(channels: Floats) -> bool:
    """Whether two channels have the same delay."""
    for k in range(len(channels)):
        delay = channels[k, DELAY]
        for other in range(k if delay > 0.0 else 0):
            same = abs(channels[other, DELAY] - delay) <= SAME_DELAY * delay
            if same and channels[other, CHANNEL] != channels[k, CHANNEL]:
                return True
    return False


@kernel
def has_direct_loop(core: Floats, n: int, r: int) -> bool:
    """Whether any of the r delayed signals returns to itself without passing one of n states."""
    gone, left, before = np.zeros(r, np.int64), r, r + 1
    while 0 < left < before:  # mark those that no other feeds, until none is left
        before = left
        for i in range(r):
            feeders = gone[i]
            for j in range(r):
                feeders += not gone[j] and core[n + i, n + j] != 0.0
            if not feeders:
                gone[i], left = 1, left - 1
        spend(r * r)
    return left > 0
