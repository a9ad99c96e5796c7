"""The roots of one block in a rectangle or half-plane, in the block's own time unit."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.abscissa import FIRST_TRY
from ..kernels.arrange import ACCURACY, worst_errors
from ..kernels.characteristic import Characteristic
from ..kernels.contour import MOST_ROOTS
from ..kernels.jit import Floats
from ..kernels.lowering import EPS
from ..kernels.matrix import Inversion
from ..kernels.newton import newton
from ..kernels.node import BLIND, BUDGET, DONE, IMPRECISE, RESOLUTION, SPENT, SPENT_OUT, TOO_MANY
from ..kernels.partition import Block
from ..kernels.region import Box, count_in_box
from ..kernels.search import PRECISE, search_box
from .bands import LoopGain, loud_boxes
from .clusters import resolve_clusters
from .forms import NO_ROOTS, forms_of, has_bands


class Search(NamedTuple):
    """What a search gave: the table is in the upper half-plane, and may exceed the region."""

    status: int
    table: Floats
    total: int
    evaluations: int = 0
    box: Box = (-math.inf, math.inf, 0.0, math.inf)  # the table has all roots in it


def _is_crowded(ch: Characteristic, box: Box, size: int) -> bool:
    """Whether a region has far too many roots, by counting in low windows and not walking it."""
    x0, x1, y0, y1 = box
    if not ch.longest or (y1 == math.inf and x0 * ch.longest > -4.0):
        return False
    low, window, count = MOST_ROOTS / (size * ch.longest), 4 * math.pi / ch.longest, 0.0
    left, right = max(x0, -200.0 / ch.longest), min(x1, max(x0, 0.0) + 10.0 / ch.longest)
    while low < y1 - y0 and left < right:
        high, fewest = min(4 * low, y1 - y0), math.inf
        for y in (y0 + 0.6 * high, y0 + 0.95 * high):
            status, inside, _, _ = count_in_box(
                ch, (left, right, y, y + window), math.nan, NO_ROOTS
            )
            if status == BLIND and y1 == math.inf and left * ch.longest < -30.0:
                return True  # the delayed terms drown the rest in rounding
            if inside <= 0:
                return False
            fewest = min(fewest, inside)
        count += fewest / window * (high - low) * (2 if y0 == 0 else 1)
        if count > 3 * MOST_ROOTS:
            return True
        low = high
    return False


def _trimmed(block: Block, box: Box) -> Box:
    """Cut a huge box down to where roots can be, by the norms of the matrices."""
    x0, x1, y0, y1 = box
    if max(x0 if x1 == math.inf else max(x1, y1), 0.0) < 1e3 or block.H[0].any():
        return box
    chain, rest = (np.abs(stack).sum(axis=2).max(axis=1) for stack in (block.H, block.L))
    right = 2.0 * float(rest.sum()) + 1.0
    if chain.any():
        right = max(right, math.log(2.0 * chain.sum()) / float(block.h[1]))
    with np.errstate(all="ignore"):
        weights = np.exp(-x0 * block.h)
        top = 1.0 + 2.0 * float(rest @ weights) if chain @ weights <= 0.5 else math.inf
    return x0, min(x1, 1.01 * right), y0, min(y1, 1.01 * top)


def _search_form(ch: Characteristic, box: Box, height: float, counting: bool) -> Search:
    """Search with one form. A root on the border widens the box until it is inside."""
    x0, x1, y0, y1 = box
    far = ch.chain_limit + 0.5 / ch.longest if height < math.inf else -math.inf
    pad, stretch, found = 0.0, 1.0, Search(BLIND, NO_ROOTS, 0)
    for _ in range(20):
        wide = x0 - pad, x1 + pad, y0 - pad if y0 > 2 * pad else 0.0, y1 + pad
        status, total, table, place = search_box(
            ch, wide, height, far, stretch, counting and not pad
        )
        if status == TOO_MANY or (status == DONE and total > MOST_ROOTS):
            return found if pad else Search(TOO_MANY, NO_ROOTS, 0)
        found = Search(status, table if len(table) else found.table, total)
        if status == IMPRECISE and stretch > 0.5:
            stretch *= 0.73
        elif status == BLIND:
            root = newton(ch, place, NO_ROOTS, 30)
            near = abs(root.value - place) <= 10 * root.margin + 1e-9 * abs(place)
            pad = max(6.0 * pad, 2.0 * root.margin if near else 0.0, 1e-14 * abs(place), 1e-28)
            if pad * ch.longest > 1.0:
                break
        else:
            break
    return found


def search(block: Block, box: Box, *, height: float = math.inf, counting: bool = False) -> Search:
    """Find the roots in a box, or in a half-plane if it is infinitely wide and high.

    `height` bounds the roots of a half-plane beside neutral chains. With `counting`, the roots are
    not located unless one is on the border; only then is Search.total negative.
    """
    if block.L.size == 1 and block.order[0]:  # x' = a x; iterating never quite reaches a = 0
        a = float(block.L[0, 0, 0])
        error = 2 * EPS * abs(a) + RESOLUTION
        if box[2] > 0 or not box[0] - 24 * error <= a <= box[1] + 24 * error:
            return Search(DONE, NO_ROOTS, 0)
        return Search(DONE, np.array([[a, 0.0, 1.0, error, 24 * error]]), -1)
    if box[1] < math.inf or not has_bands(next(forms_of(block, _is_far_left(block, box)))):
        return _search_box(block, box, height, counting)
    found = _search_box(block, box, height, counting, FIRST_TRY)
    if found.status != SPENT_OUT:
        return found
    gain = LoopGain(block)
    boxes = loud_boxes(gain, gain.up_the_line(box[0])) if box[0] * block.h[-1] > -300 else None
    if boxes is None:
        return _search_box(block, box, height, counting)
    parts = [_search_box(block, own, math.inf, counting) for own in boxes]
    if counting and any(len(part.table) for part in parts):  # a root on the border: locate all
        parts = [_search_box(block, own, math.inf, False) for own in boxes]
    return _joined(parts, box)


def _joined(parts: list[Search], half_plane: Box) -> Search:
    """One search of a half-plane from those of the boxes that hold its roots."""
    status = next((part.status for part in parts if part.status != DONE), DONE)
    table = np.concatenate([NO_ROOTS, *(part.table for part in parts)])
    total = -1
    if not len(table):  # a box off the real axis has a mirror image
        total = sum(max(part.total, 0) * (2 if part.box[2] > 0 else 1) for part in parts)
    return Search(status, table, total, sum(part.evaluations for part in parts), half_plane)


def _is_far_left(block: Block, box: Box) -> bool:
    """There only the expansion is rid of delayed terms that cancel in the determinant."""
    return bool(box[0] * block.h[-1] < -3.0)


def _search_box(
    block: Block, box: Box, height: float, counting: bool, budget: float = math.inf
) -> Search:
    box = _trimmed(block, box)
    if box[0] >= box[1] or box[2] >= box[3]:
        return Search(DONE, NO_ROOTS, 0)
    best, least, spent, poor = Search(BLIND, NO_ROOTS, 0), math.inf, 0, True
    for ch in forms_of(block, _is_far_left(block, box)):
        ch.tally[BUDGET] = min(ch.tally[BUDGET], budget)
        size = len(block.order) if isinstance(ch, Inversion) else 1
        if spent == 0 and _is_crowded(ch, box, size):
            return Search(TOO_MANY, NO_ROOTS, 0)
        if best.status == DONE:  # only more digits are at stake
            ch.tally[BUDGET] = min(ch.tally[BUDGET], (100_000 if poor else 3000) + 20 * spent)
        found = _search_form(ch, box, height, counting)
        if found.status == TOO_MANY:
            return found
        error, _, multiple = worst_errors(found.table, block.small)
        if multiple:
            found = found._replace(table=resolve_clusters(ch, found.table))
        spent += int(ch.tally[SPENT])
        if found.status == DONE:
            better = best.status != DONE or error < least
        else:
            better = best.status != DONE and len(found.table) >= len(best.table)
        if better:
            best, least = found, error
            poor = worst_errors(found.table, block.small)[1] > 1e3 * ACCURACY
        if best.status == DONE and least <= PRECISE:
            break
    return Search(best.status, best.table, best.total, spent, box)
