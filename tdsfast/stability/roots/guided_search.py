"""The roots of one block from estimates of them, where correcting these is the cheaper way."""

import math

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.form.partition import Block
from ...kernels.roots.characteristic import Characteristic
from ...kernels.roots.newton import newton
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import BLUR, ERROR, IM, MULTIPLICITY, RE
from ...kernels.roots.samples import SPENT
from ...kernels.roots.status import DONE, SPENT_OUT, TOO_MANY
from ...kernels.roots.system_roots import ONLY_COUNT, UNCOUNTED
from ..blocks import NO_GUESSES, NO_ROOTS, forms_of
from .arnoldi import SETTLED, ritz_values
from .counted_search import Query, SearchResult, search

_DEGREE = 16
_MOST_GUIDED = 80  # Arnoldi's method does not settle more roots


def corrected(block: Block, ch: Characteristic, starts: Complexes) -> Floats:
    """The table of the distinct roots that Newton's method reaches from the starts."""
    table = NO_ROOTS
    for start in starts.tolist():
        root = newton(ch, start, NO_ROOTS, 30)
        x, y, half = root.value.real, root.value.imag, root.blur
        apart = np.hypot(table[:, RE] - x, table[:, IM] - y)
        if (
            x == -math.inf
            or (apart <= half + min(1e-9 * abs(root.value), 0.1 * root.separation)).any()
        ):
            continue
        rows = np.array([[x, y, 1, root.error, half]])
        if root.separation == 0 or root.error > 1e-9 * max(abs(root.value), block.small):
            box = x - 2 * half, x + 2 * half, y - 2 * half if y > 4 * half else 0.0, y + 2 * half
            rows = search(block, Query(box)).table
        for row in rows:
            apart = np.hypot(table[:, RE] - row[RE], table[:, IM] - row[IM])
            if not (apart <= table[:, BLUR] + row[BLUR]).any():
                table = np.vstack([table, row])
    return table


def _inside(box: Box, x: Floats, y: Floats, pad: float = 0.0) -> np.ndarray:
    return (box[0] - pad <= x) & (x <= box[1] + pad) & (abs(y) <= box[3] + pad)


def _distinct_count(table: Floats) -> float:
    """The number of roots with their mirror images; NaN if two rows could be the same root."""
    places, reach = table[:, RE] + 1j * table[:, IM], 10 * (table[:, ERROR] + table[:, BLUR])
    if np.count_nonzero(abs(places - places[:, None]) <= reach + reach[:, None]) > len(table):
        return math.nan
    return float(table[:, MULTIPLICITY] @ (1 + (table[:, IM] > 0)))


@np.errstate(all="ignore")
def _estimates(block: Block, box: Box, wanted: float) -> Complexes:
    starts = NO_GUESSES
    for roots, errors in ritz_values(block, degree=_DEGREE):
        roots = roots[errors < 10 * SETTLED]
        near = _inside(box, roots.real, roots.imag, SETTLED / float(block.h[-1]))
        starts = roots[near & (roots.imag >= 0)]
        if _inside(box, roots.real, roots.imag).sum() >= wanted:
            break
    return starts


def guided_search(block: Block, query: Query) -> SearchResult:
    """Do as `search` does, but count first, and see whether Arnoldi's estimates meet the count."""
    box, counted = query.box, search(block, query._replace(total=ONLY_COUNT))
    if counted.status == TOO_MANY or (counted.status == DONE and counted.total <= 0):
        return counted
    if counted.status == SPENT_OUT or (counted.status == DONE and counted.total <= _MOST_GUIDED):
        ch, wanted = next(forms_of(block)), counted.total if counted.status == DONE else math.inf
        table = corrected(block, ch, _estimates(block, box, wanted))
        table = table[_inside(box, table[:, RE], table[:, IM])]
        spent = counted.evaluations + int(ch.tally[SPENT])
        if wanted in (math.inf, _distinct_count(table)):
            return counted._replace(table=table, total=-1, evaluations=spent)
    known = counted.total if counted.status == DONE and box[1] == math.inf else UNCOUNTED
    found = search(block, query._replace(total=known))
    return found._replace(evaluations=found.evaluations + counted.evaluations)
