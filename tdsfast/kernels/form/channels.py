"""The table of a system's channels; see `tdsfast.model.lft`. It has a row for each signal."""

from ..arrays import Floats
from ..compiler.decorators import kernel
from ..rounding import SAME_DELAY

# Its columns: the operator; its delay; the number of the channel, which the signals of one dead
# time share; the term of a closed loop that it belongs to; and for a distributed delay, the index
# of its kernel and how many states come before it.
OPERATOR, DELAY, CHANNEL, TERM, KERNEL, PLACE, COLUMNS = range(7)

# The operators: q(t - h), q'(t - h), a weighted integral of the past of q, and q'(t).
POINT, NEUTRAL, DISTRIBUTED, DERIVATIVE = range(4)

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
