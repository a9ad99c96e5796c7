"""Count the unstable roots of a small system for several values of one delay."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner, kernel
from ..form.partition import extract_block, split_system
from ..roots.chain_lines import clear_of_chains
from ..roots.expansion import expand
from ..roots.rightmost import HalfPlane, count_right_of
from ..roots.root_table import COLUMNS
from ..roots.samples import BUDGET
from ..roots.status import DONE

UNKNOWN = -1
_SHORT_COUNT = 20_000  # evaluations: beside a longer count, the way through Python costs nothing


@inner
def _with_delay(hA: Floats, term: int, delay: float) -> Floats:
    """Since it may be hA itself, the result is read-only too, and no callee compiles twice."""
    moved = np.zeros(len(hA))
    for k in range(len(hA)):
        moved[k] = delay if k == term else hA[k]
    return hA if hA[term] == delay else moved


@kernel
def plain_count(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, term: int, delay: float
) -> int:
    """The number of roots with Re s >= 0 for ``hA[term] = delay``.

    It is UNKNOWN for a large block, a root on the axis or chains near it: `count_roots` has the
    general way.
    """
    count, labels, lead, L, h, order = split_system(E, H, hH, A, _with_delay(hA, term, delay))
    total, plane, nothing = 0, HalfPlane(0.0, math.inf, -math.inf), np.zeros((0, COLUMNS))
    for label in range(count):
        block = extract_block(lead, L, h, order, E[:0], labels, label)
        if len(block.order) == 1 and len(block.h) == 1 and not block.order[0]:
            continue
        ch = expand(block, False)
        ch.tally[BUDGET] = min(ch.tally[BUDGET], _SHORT_COUNT)
        clear = clear_of_chains(ch.chain_limit, ch.chain_scale, ch.longest).line < 0.0
        if ch.tally[BUDGET] == 0 or not clear:
            return UNKNOWN
        status, inside, _ = count_right_of(ch, plane, 0.0, 0.0, nothing)
        if status != DONE:
            return UNKNOWN
        total += inside
    return total if count >= 0 else UNKNOWN


@kernel
def plainly_confirmed(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, term: int, checks: Floats
) -> int:
    """How many checks in a row `plain_count` confirms."""
    for i in range(len(checks)):
        count = plain_count(E, H, hH, A, hA, term, checks[i, 0])
        if count == UNKNOWN or count != checks[i, 1]:
            return i
    return len(checks)
