"""The roots of one block in a rectangle or half-plane, in the block's own time unit."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrange import worst_errors
from ..kernels.characteristic import Characteristic
from ..kernels.contour import MOST_ROOTS
from ..kernels.jit import Floats
from ..kernels.matrix import Inversion
from ..kernels.newton import newton
from ..kernels.node import BLIND, BUDGET, DONE, IMPRECISE, SPENT, TOO_MANY
from ..kernels.partition import Block
from ..kernels.region import Box, count_in_box, locate
from ..kernels.rightmost import count_right_of
from .clusters import resolve_clusters
from .forms import NO_ROOTS, forms_of

_PRECISE = 1e-9  # relative error below which the slower form is not tried
_NO_SEEDS = np.zeros((0, 3))


class Search(NamedTuple):
    """What a search gave: the table is in the upper half-plane, and may exceed the region."""

    status: int
    table: Floats
    total: int
    evaluations: int = 0


def too_many() -> ValueError:
    return ValueError(
        f"region holds more than {MOST_ROOTS:,} roots, which is the limit. Move its left edge to "
        "the right, or give a lower rectangle (re_min, re_max, im_min, im_max)."
    )


def _refuse_crowded(ch: Characteristic, box: Box, size: int) -> None:
    """Refuse a region with far too many roots before walking it, by counting in low windows."""
    x0, x1, y0, y1 = box
    if not ch.longest or (y1 == math.inf and x0 * ch.longest > -4.0):
        return
    low, window, count = MOST_ROOTS / (size * ch.longest), 4 * math.pi / ch.longest, 0.0
    left, right = max(x0, -200.0 / ch.longest), min(x1, max(x0, 0.0) + 10.0 / ch.longest)
    while low < y1 - y0 and left < right:
        high, fewest = min(4 * low, y1 - y0), math.inf
        for y in (y0 + 0.6 * high, y0 + 0.95 * high):
            status, inside, _, _ = count_in_box(
                ch, (left, right, y, y + window), math.nan, NO_ROOTS
            )
            if status == BLIND and y1 == math.inf and left * ch.longest < -30.0:
                raise too_many()  # the delayed terms drown the rest in rounding
            if inside <= 0:
                return
            fewest = min(fewest, inside)
        count += fewest / window * (high - low) * (2 if y0 == 0 else 1)
        if count > 3 * MOST_ROOTS:
            raise too_many()
        low = high


def _count(ch: Characteristic, box: Box, height: float, far: float) -> tuple[int, int, complex]:
    if box[1] == math.inf:
        status, count, place = count_right_of(ch, box[0], 0.0, 0.0, height, far, _NO_SEEDS)
        return status, count, place.value
    status, count, _, where = count_in_box(ch, box, math.nan, NO_ROOTS)
    return status, count, where


def _right_edge(ch: Characteristic, x: float, height: float, far: float) -> float:
    """A real part that no root reaches."""
    edge = max(x, 0.0) + 1.37
    while edge < 1e300 and ch.tally[SPENT] <= ch.tally[BUDGET]:
        if count_right_of(ch, edge, 0.0, 0.0, height, far, _NO_SEEDS)[:2] == (DONE, 0):
            break
        edge *= 3.0
    return edge


def _search_form(ch: Characteristic, box: Box, height: float, far: float, counting: bool) -> Search:
    """Search with one form. A root on the border widens the box until it is inside."""
    x0, x1, y0, y1 = box
    pad, stretch, found = 0.0, 1.0, Search(BLIND, NO_ROOTS, 0)
    for _ in range(14):
        wide = x0 - pad, x1 + pad, y0 - pad if y0 > 2 * pad else 0.0, y1 + pad
        status, total, place = DONE, 4 * MOST_ROOTS, 0j
        if counting or x1 == math.inf or (y1 - y0) * ch.longest > MOST_ROOTS:
            status, total, place = _count(ch, wide, height, far)
            if status == TOO_MANY or total > MOST_ROOTS:
                raise too_many()
            if status == DONE and (total == 0 or (counting and pad == 0.0)):
                return Search(DONE, NO_ROOTS, total)
        if status == DONE:
            if x1 == math.inf:
                wide = wide[0], _right_edge(ch, x0, height, far), 0.0, math.inf
            status, table, place = locate(
                ch, wide, total if x1 == math.inf else 4 * MOST_ROOTS, stretch
            )
            found = Search(status, table, -1)
        if status == TOO_MANY:
            raise too_many()
        if status == IMPRECISE and stretch > 0.5:
            stretch *= 0.73
        elif status == BLIND:
            root = newton(ch, place, NO_ROOTS, 10)
            near = abs(root.value - place) <= 10 * root.margin + 1e-9 * abs(place)
            pad = max(4.0 * pad, 2.0 * root.margin if near else 0.0, 1e-14 * abs(place), 1e-28)
        else:
            return found._replace(status=status)
    return found


def search(
    block: Block,
    box: Box,
    *,
    height: float = math.inf,
    far: float = -math.inf,
    counting: bool = False,
) -> Search:
    """Find the roots in a box, or in a half-plane if it is infinitely wide and high.

    `height` and `far` are as for `count_right_of`. With `counting`, the roots are not located
    unless one is on the border; only then is Search.total negative.
    """
    best, least, spent = Search(BLIND, NO_ROOTS, 0), math.inf, 0
    for ch in forms_of(block):
        if spent == 0:
            _refuse_crowded(ch, box, len(block.order) if isinstance(ch, Inversion) else 1)
        if best.status == DONE:  # only more digits are at stake
            ch.tally[BUDGET] = min(ch.tally[BUDGET], 3000 + 20 * spent)
        found = _search_form(
            ch,
            box,
            height,
            max(far, ch.chain_limit + 0.5 / ch.longest) if height < math.inf else far,
            counting,
        )
        error, _, multiple = worst_errors(found.table, block.small)
        if multiple:
            found = found._replace(table=resolve_clusters(ch, found.table))
        spent += int(ch.tally[SPENT])
        if (found.status != DONE, error) < (best.status != DONE, least) and (
            found.status == DONE or len(found.table) >= len(best.table)
        ):
            best, least = found, error
        if best.status == DONE and least <= _PRECISE:
            break
    return Search(best.status, best.table, best.total, spent)
