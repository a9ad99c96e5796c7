"""Count the unstable roots of a small system for several values of one delay."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner, kernel
from ..roots.system_roots import plain_count


@inner
def _with_delay(hA: Floats, term: int, delay: float) -> Floats:
    """Since it may be hA itself, the result is read-only too, and no callee compiles twice."""
    moved = np.zeros(len(hA))
    for k in range(len(hA)):
        moved[k] = delay if k == term else hA[k]
    return hA if hA[term] == delay else moved


@kernel
def plainly_confirmed(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, term: int, checks: Floats
) -> int:
    """How many checks in a row `plain_count` confirms.

    It has no count for a large block, a root on the axis or chains near it: `count_roots` has.
    """
    for i in range(len(checks)):
        moved = _with_delay(hA, term, checks[i, 0])
        count = plain_count(E, H, hH, A, moved, E[:0], (0.0, math.inf, 0.0, math.inf))
        if count < 0 or count != checks[i, 1]:
            return i
    return len(checks)
