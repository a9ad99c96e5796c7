"""Count and find the roots of a region: of one block, or of a small system in one call."""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf, seldom
from ..form.lowering import is_complex
from ..form.partition import extract_block, split_system
from ..linalg.tables import extended
from .chain_lines import CHAIN_GAP
from .characteristic import Characteristic, is_mirrored
from .contour import MOST_ROOTS
from .expansion import expand
from .region import ON_THE_WAY, count_in_box, locate
from .rightmost import HalfPlane, count_right_of
from .root_store import JUST_BELOW, Box
from .root_table import BLUR, COLUMNS, ERROR, IM, MULTIPLICITY, RE, Root, arrange, worst_errors
from .samples import BUDGET, SPENT
from .status import DONE, SPENT_OUT, TOO_MANY, Status
from .system_abscissa import has_unsure_sign

PRECISE = 1e-9  # a relative error below which the slower form is not tried
_FARTHEST = 3e4  # in a block's own unit: a larger region is worth the checks of the general way
OUT_OF_SCALE = 1e9  # in that unit: the powers of s overflow not far beyond
_DEEPEST = 30.0  # over the longest delay: further left the exponentials may drown the other terms
_SHORT_COUNT = 20_000  # evaluations: beside a longer count, the way through Python costs nothing
_FIRST_HEIGHT, _HIGHER = 9.137, 2.719  # no round numbers, which a root could have
ONLY_COUNT, UNCOUNTED, ENDLESS = -1, 2**60, -2


@leaf
def _further_right(x: float) -> float:
    return 3.0 * max(x, 0.0) + 1.37  # no round number, which a root could have


@seldom
def _height_of_all(ch: Characteristic, box: Box, total: int, nothing: Floats) -> float:
    """How far from the real axis a box must reach to hold `total` roots; inf if none does."""
    x0, x1, _, _ = box
    height = _FIRST_HEIGHT / max(ch.longest, 1.0)
    while height < 1e200 and ch.tally[SPENT] <= ch.tally[BUDGET]:
        status, count, _, _ = count_in_box(ch, (x0, x1, -height, height), math.nan, nothing)
        if status == DONE and count >= total:
            return height
        height *= _HIGHER
    return math.inf


@kernel
def search_box(
    ch: Characteristic, box: Box, height: float, far: float, stretch: float, total: int
) -> tuple[Status, int, Floats, complex]:
    """Give (status, count, table, place of a failure). A half-plane is infinitely wide and high.

    `height` and `far` are as in `HalfPlane`, and `stretch` as for `locate`. `total` is the count
    of a half-plane, UNCOUNTED or ON_THE_WAY; with ONLY_COUNT the roots are not located.
    """
    x0, x1, y0, y1 = box
    nothing, status, counting, place = np.zeros((0, COLUMNS)), DONE, total == ONLY_COUNT, 0j
    if x1 == math.inf:
        x1 = x0 if counting or total == UNCOUNTED else _further_right(x0)
        while x1 < 1e300 and ch.tally[SPENT] <= ch.tally[BUDGET]:  # on to a line beyond all roots
            outcome, count, root = count_right_of(ch, HalfPlane(x1, height, far), 0.0, 0.0, nothing)
            if x1 == x0:
                status, total, place = outcome, count, root.value
            if status != DONE or counting or (outcome == DONE and count == 0):
                break
            x1 = _further_right(x1)
    elif counting or (y1 - y0) * ch.longest > MOST_ROOTS:
        status, count, _, place = count_in_box(ch, box, math.nan, nothing)
        paired = y0 > 0.0 and is_mirrored(ch) and not counting  # `locate` counts mirror images
        total = 2 * count if paired else count
    if status != DONE or counting or total == 0:
        return status, total, nothing, place
    if MOST_ROOTS < total < ON_THE_WAY:
        return TOO_MANY, total, nothing, place
    if y0 == -math.inf:  # the strips of `locate` need a bottom
        y1 = _height_of_all(ch, (x0, x1, y0, y1), total, nothing)
        if y1 == math.inf:
            return SPENT_OUT, total, nothing, place
        y0 = -y1
    status, table, place = locate(ch, (x0, x1, y0, y1), total, stretch)
    return status, -1, table, place


@leaf
def is_plain(ch: Characteristic, box: Box) -> bool:
    """Whether the form serves, and the box is not far out or beside a chain."""
    reach = max(box[3], -box[2], box[1]) if box[1] < math.inf else 0.0
    if abs(box[0]) > OUT_OF_SCALE:
        return False
    if ch.tally[BUDGET] == 0 or reach > _FARTHEST or -box[0] * ch.longest > _DEEPEST:
        return False
    return not (box[1] == math.inf and box[0] < ch.chain_limit + CHAIN_GAP / ch.longest)


@kernel
def plain_count(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, box: Box
) -> int:
    """The number of a small system's roots in a box, as `search_box` counts them; or -1.

    It is ENDLESS for a half-plane that is known to hold a chain.
    """
    count, labels, lead, L, h, order = split_system(E, H, hH, A, hA)
    total = min(count, 0)
    for label in range(count):
        block = extract_block(lead, L, h, order, distributed, labels, label)
        ch, unit = expand(block, False), block.unit
        own = box[0] / unit, box[1] / unit, box[2] / unit, box[3] / unit
        if not is_plain(ch, own):
            exact = ch.tally[BUDGET] > 0 and ch.chain_scale > 0.0
            return ENDLESS if exact and own[1] == math.inf and own[0] < ch.chain_limit else -1
        ch.tally[BUDGET] = min(ch.tally[BUDGET], _SHORT_COUNT)
        status, inside, _, _ = search_box(ch, own, math.inf, -math.inf, 1.0, ONLY_COUNT)
        if status != DONE or not 0 <= inside <= MOST_ROOTS:
            return -1
        total += inside
    return total


@kernel
def plain_roots(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, box: Box
) -> tuple[int, Floats]:
    """The table of a small system's roots in one call, and the evaluations that it took.

    That is -1 unless every root is simple, precise and off the border; `stability.fallbacks` has
    the general way.
    """
    count, labels, lead, L, h, order = split_system(E, H, hH, A, hA)
    table, size, spent = np.zeros((0, COLUMNS)), 0, min(count, 0)
    for label in range(count):
        block = extract_block(lead, L, h, order, distributed, labels, label)
        ch, unit = expand(block, False), block.unit
        own = box[0] / unit, box[1] / unit, box[2] / unit, box[3] / unit
        if not is_plain(ch, own):
            return -1, table
        upper = own[1] == math.inf and own[2] == 0.0
        total = ON_THE_WAY if upper and own[0] < 0.0 < ch.longest else UNCOUNTED
        status, _, found, _ = search_box(ch, own, math.inf, -math.inf, 1.0, total)
        error, _, multiple = worst_errors(found, block.small)
        if status != DONE or multiple or error > PRECISE:
            return -1, table
        table, spent = extended(table, size + len(found)), spent + ch.tally[SPENT]
        for k in range(len(found)):
            if has_unsure_sign(
                Root(complex(found[k, RE], found[k, IM]), found[k, ERROR], 0.0, 0.0)
            ):
                return -1, table
            table[size + k, MULTIPLICITY] = 1.0
            for column in (RE, IM, ERROR, BLUR):
                table[size + k, column] = found[k, column] * unit
        size += len(found)
    return spent, table


@kernel
def plain_spectrum(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, region: Box
) -> tuple[Complexes, Ints, Floats, int]:
    """`plain_roots` in a region that has an area, as `arrange` gives them; and the evaluations."""
    (x0, x1, y0, y1), mirrored = region, not is_complex(A)
    low, high = (max(y0, -y1, 0.0), max(y1, -y0)) if mirrored else (y0 or JUST_BELOW, y1)
    spent, table = plain_roots(E, H, hH, A, hA, distributed, (x0, x1, low, high))
    values, multiplicities, errors = arrange(table, region, mirrored)
    return values, multiplicities, errors, spent if len(values) <= MOST_ROOTS else -1
