"""The roots of one block in a rectangle or half-plane, in the block's own time unit."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.form.partition import Block
from ...kernels.roots.characteristic import Characteristic
from ...kernels.roots.contour import MOST_ROOTS
from ...kernels.roots.inversion import Inversion
from ...kernels.roots.newton import newton
from ...kernels.roots.region import count_in_box
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import ACCURACY, BLURS, COLUMNS, MULTIPLICITY, worst_errors
from ...kernels.roots.samples import BUDGET, IMAGINARY, RESOLUTION, SPENT
from ...kernels.roots.status import DONE, IMPRECISE, ROOT_ON_PATH, SPENT_OUT, TOO_MANY, Status
from ...kernels.roots.system_abscissa import FIRST_TRY
from ...kernels.roots.system_roots import ONLY_COUNT, OUT_OF_SCALE, PRECISE, UNCOUNTED, search_box
from ...kernels.rounding import EPS
from ..blocks import (
    NO_ROOTS,
    beyond_chains,
    bounding_rates,
    forms_of,
    has_bands,
    has_far_chains,
    in_unit,
)
from .clusters import resolve_clusters
from .loop_gain import OVERFLOWS, LoopGain, high_gain_boxes
from .regions import widened


class Query(NamedTuple):
    """A box to search. A half-plane is infinitely wide and high."""

    box: Box
    height: float = math.inf  # bounds the roots of a half-plane beside neutral chains
    total: int = UNCOUNTED  # or its count; with ONLY_COUNT, roots are only located on the border


class SearchResult(NamedTuple):
    """What a search gave: the table may exceed the region."""

    status: Status
    table: Floats
    total: int  # negative if the roots were located
    evaluations: int = 0
    box: Box = (-math.inf, math.inf, 0.0, math.inf)  # the table has all roots in it


def _is_crowded(ch: Characteristic, box: Box, size: int) -> bool:
    """Whether a region has far too many roots, by counting in low windows and not walking it."""
    x0, x1, y0, y1 = box
    y0 = max(y0, 0.0)  # one side is enough to tell
    if not ch.longest or (y1 == math.inf and x0 * ch.longest > -4.0):
        return False
    low, window, count = MOST_ROOTS / (size * ch.longest), 4 * math.pi / ch.longest, 0.0
    left, right = max(x0, -200.0 / ch.longest), min(x1, max(x0, 0.0) + 10.0 / ch.longest)
    while low < y1 - y0 and left < right:
        high, fewest = min(4 * low, y1 - y0), math.inf
        for y in (y0 + 0.6 * high, y0 + 0.95 * high):
            inside = count_in_box(ch, (left, right, y, y + window), math.nan, NO_ROOTS)[1]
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
    if max(x0 if x1 == math.inf else max(x1, y1, -y0), 0.0) < 1e3 or block.H[0].any():
        return box
    rates = bounding_rates(block, min(x0, 0.0))
    chain, rest = (np.abs(stack).sum(axis=2).max(axis=1) for stack in (block.H, rates))
    right = 2.0 * float(rest.sum()) + 1.0
    if chain.any():
        right = max(right, math.log(2.0 * chain.sum()) / float(block.h[1]))
    with np.errstate(all="ignore"):
        weights = np.exp(-x0 * block.h)
        top = 1.0 + 2.0 * float(rest @ weights) if chain @ weights <= 0.5 else math.inf
    return x0, min(x1, 1.01 * right), max(y0, -1.01 * top), min(y1, 1.01 * top)


def _search_form(ch: Characteristic, query: Query) -> SearchResult:
    """Search with one form. A root on the border widens the box until it is inside."""
    box, height, known = query
    far = beyond_chains(ch) if height < math.inf else -math.inf
    pad, stretch, found = 0.0, 1.0, SearchResult(ROOT_ON_PATH, NO_ROOTS, 0)
    for _ in range(20):
        wide = widened(box, pad, not ch.tally[IMAGINARY])
        known = UNCOUNTED if pad else known
        status, total, table, place = search_box(ch, wide, height, far, stretch, known)
        if status == TOO_MANY or (status == DONE and total > MOST_ROOTS):
            return found if pad else SearchResult(TOO_MANY, NO_ROOTS, 0)
        found = SearchResult(status, table if len(table) else found.table, total)
        if status == IMPRECISE and stretch > 0.5:
            stretch *= 0.73
        elif status == ROOT_ON_PATH:
            root = newton(ch, place, NO_ROOTS, 30)
            near = abs(root.value - place) <= 10 * root.blur + 1e-9 * abs(place)
            pad = max(6.0 * pad, 2.0 * root.blur if near else 0.0, 1e-14 * abs(place), 1e-28)
            if pad * ch.longest > 1.0:
                break
        else:
            break
    return found


def _search_lag(a: complex, box: Box) -> SearchResult:
    """The root of x' = a x, which no iteration quite reaches if it is 0."""
    error = 2 * EPS * abs(a) + RESOLUTION
    x0, x1, y0, y1 = widened(box, BLURS * error, False)
    if not (x0 <= a.real <= x1 and y0 <= a.imag <= y1):
        return SearchResult(DONE, NO_ROOTS, 0)
    return SearchResult(DONE, np.array([[a.real, a.imag, 1.0, error, BLURS * error]]), -1)


def _search_bands(block: Block, query: Query) -> SearchResult | None:
    """Search a half-plane in the boxes that hold its roots; None if they have no top."""
    gain, line = LoopGain(block), query.box[0]
    boxes = (
        high_gain_boxes(gain, gain.up_the_line(line)) if line * block.h[-1] > OVERFLOWS else None
    )
    if boxes is None:
        return None
    for total in (ONLY_COUNT, UNCOUNTED)[query.total != ONLY_COUNT :]:
        parts = [_search_forms(block, Query(box, total=total)) for box in boxes]
        table = np.concatenate([NO_ROOTS, *(part.table for part in parts)])
        if not len(table):  # else a root was on a border, and all must be located
            break
    status = next((part.status for part in parts if part.status != DONE), DONE)
    count = sum(
        max(part.total, 0) * (2 if part.box[2] > 0 and block.mirrored else 1) for part in parts
    )
    spent = sum(part.evaluations for part in parts)
    return SearchResult(status, table, -1 if len(table) else count, spent, query.box)


def _search_in_unit(block: Block, query: Query, unit: float) -> SearchResult:
    """Search in a multiple of the block's unit, and give the result in its own."""
    other = in_unit(block, unit)
    x0, x1, y0, y1 = (side / unit for side in query.box)
    y0 = y0 or query.box[2]  # JUST_BELOW may underflow
    found = search(other, Query((x0, x1, y0, y1), query.height / unit, query.total))
    table = found.table * np.where(np.arange(COLUMNS) == MULTIPLICITY, 1.0, unit)
    return found._replace(table=table, box=query.box)


def search(block: Block, query: Query) -> SearchResult:
    """Count or find the roots of a block, in the order that `fallbacks` describes."""
    box = query.box
    if block.L.size == 1 and block.order[0]:
        return _search_lag(complex(block.L[0, 0, 0]), box)
    reach = max(abs(side) for side in box if abs(side) < math.inf)
    if reach > OUT_OF_SCALE and has_far_chains(block):
        unit = min(reach, 1 / float(block.h[-1]))
        return _search_in_unit(block, query, 2.0 ** round(math.log2(unit)))
    found = _search_forms(block, query, short=box[1] == math.inf)
    if found.status != SPENT_OUT or box[1] < math.inf:
        return found
    if not has_bands(block, next(forms_of(block, _is_far_left(block, box)))):
        return found
    return _search_bands(block, query) or _search_forms(block, query)


def _is_far_left(block: Block, box: Box) -> bool:
    """There only the expansion is rid of delayed terms that cancel in the determinant."""
    return bool(box[0] * block.h[-1] < -3.0)


def _search_forms(block: Block, query: Query, short: bool = False) -> SearchResult:
    """The second form takes over where the first does not finish, or leaves roots imprecise.

    If `short`, a block that `has_bands` gets only a first try.
    """
    box = _trimmed(block, query.box)
    if box != query.box and query.total != ONLY_COUNT:  # a count of the half-plane is no use
        query = query._replace(total=UNCOUNTED)
    if box[0] >= box[1] or box[2] >= box[3]:
        return SearchResult(DONE, NO_ROOTS, 0)
    best, least, spent, poor = SearchResult(ROOT_ON_PATH, NO_ROOTS, 0), math.inf, 0, True
    for ch in forms_of(block, _is_far_left(block, box)):
        if short and spent == 0 and has_bands(block, ch):
            ch.tally[BUDGET] = min(ch.tally[BUDGET], FIRST_TRY)
        size = len(block.order) if isinstance(ch, Inversion) else 1
        if spent == 0 and _is_crowded(ch, box, size):
            return SearchResult(TOO_MANY, NO_ROOTS, 0)
        if best.status == DONE:  # only more digits are at stake
            ch.tally[BUDGET] = min(ch.tally[BUDGET], (100_000 if poor else 3000) + 20 * spent)
        found = _search_form(ch, query._replace(box=box))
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
    return SearchResult(best.status, best.table, best.total, spent, box)
