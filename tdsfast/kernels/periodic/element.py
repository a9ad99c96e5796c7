"""One element of a scheme: solve the loops within it, and take its step."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import Lanes, load, spread, store
from ..simulation.piecewise_legendre import TERMS
from .core import KEPT, Core
from .reads import add_reads
from .scheme import BACK, SOURCE, TARGET, Scheme

_SINGULAR = 1e-10  # a pivot, against the 1 that it has without a loop


@stage
def _subtract_row(matrix: Floats, target: int, source: int, factor: float) -> None:
    for j in range(0, matrix.shape[1], TERMS):
        store(matrix, target, j, load(matrix, target, j) - factor * load(matrix, source, j))


@leaf
def _close_loops(core: Core, scheme: Scheme, slot: int) -> bool:
    """With R for the reads within the element and Q from p to q, solve (I - R Q) loops = R."""
    r, first, work, loops = len(core.links), core.width, scheme.work, scheme.loops
    form, looped, base = scheme.forms[scheme.slots[slot, 0]], scheme.looped[slot], slot * len(work)
    for k in range(r):
        looped[k] = 0
    for read in range(scheme.slots[slot, 1], scheme.slots[slot, 2]):
        if scheme.reads[read, BACK]:
            continue
        i, j = TERMS * scheme.reads[read, SOURCE], TERMS * scheme.reads[read, TARGET]
        for a in range(TERMS if not looped[i // TERMS] else 0):
            for column in range(0, len(work), TERMS):
                store(loops, base + i + a, column, spread(0.0))
                store(work, i + a, column, spread(0.0))
            work[i + a, i + a] = 1.0
        looped[i // TERMS] = terms = core.facts[i // TERMS, KEPT]
        for a in range(terms):
            weights = load(scheme.weights, TERMS * read + a, 0)
            store(loops, base + i + a, j, load(loops, base + i + a, j) + weights)
            for column in range(0, len(work), TERMS):
                total = load(work, i + a, column)
                for b in range(terms):
                    total -= scheme.weights[TERMS * read + a, b] * load(
                        form, first + j + b, first + column
                    )
                store(work, i + a, column, total)
    for k in range(r):  # Gauss-Jordan elimination, in the rows that have such reads
        for i in range(TERMS * k, TERMS * k + looped[k]):
            spend(len(work) * len(work) // 2)
            best = i
            for other in range(k, r):
                for row in range(max(TERMS * other, i), TERMS * other + looped[other]):
                    best = row if abs(work[row, i]) > 4.0 * abs(work[best, i]) else best
            if best != i:  # adding the row serves as an exchange
                sign = -math.copysign(1.0, work[i, i] * work[best, i])
                _subtract_row(work, i, best, sign)
                _subtract_row(loops, base + i, base + best, sign)
            if not abs(work[i, i]) > _SINGULAR:
                return False
            inverse = 1.0 / work[i, i]
            for j in range(0, len(work), TERMS):
                store(work, i, j, inverse * load(work, i, j))
                store(loops, base + i, j, inverse * load(loops, base + i, j))
            for other in range(r):
                for row in range(TERMS * other, TERMS * other + looped[other]):
                    factor = work[row, i]
                    if row != i and factor != 0.0:
                        _subtract_row(work, row, i, factor)
                        _subtract_row(loops, base + row, base + i, factor)
    return True


@leaf
def add_element(core: Core, scheme: Scheme, e: int, slot: int, form: int) -> bool:
    """False if its loops are singular. If the count of reads passes their room, it is not added."""
    scheme.slots[slot, 0], scheme.slots[slot, 1] = form, scheme.counts[1]
    add_reads(core, scheme, e)
    scheme.slots[slot, 2] = scheme.counts[1]
    return bool(scheme.counts[1] >= len(scheme.reads)) or _close_loops(core, scheme, slot)


@stage
def _image(scheme: Scheme, form: Floats, row: Floats, column: int) -> Lanes:
    even = odd = spread(0.0)
    rows, last = scheme.rows, len(scheme.rows) - 1
    for k in range(0, last, 2):
        i, j = np.uint64(rows[k]), np.uint64(rows[k + 1])
        even += row[0, i] * load(form, rows[k], column)
        odd += row[0, j] * load(form, rows[k + 1], column)
    if last >= 0 and not last & 1:
        even += row[0, rows[last]] * load(form, rows[last], column)
    return even + odd


@leaf
def advance(core: Core, scheme: Scheme, slot: int, row: Floats, signals: Floats, at: int) -> None:
    """Take a step from row[0], which is (x, p, u). signals[at] gets (q, y), and row[0] the new x.

    row[1] is work space.
    """
    first, r, form = core.width, len(core.links), scheme.forms[scheme.slots[slot, 0]]
    spend(100 + form.size // 4)
    for k in range(r):
        store(row, 0, first + TERMS * k, spread(0.0))
    for read in range(scheme.slots[slot, 1], scheme.slots[slot, 2]):
        source, back = scheme.reads[read, SOURCE], scheme.reads[read, BACK]
        if 0 < back <= at:
            column = first + TERMS * scheme.reads[read, TARGET]
            total = load(row, 0, column)
            for a in range(core.facts[source, KEPT]):
                value = signals[at - back, np.uint64(TERMS * source + a)]
                total += value * load(scheme.weights, TERMS * read + a, 0)
            store(row, 0, column, total)
    looped, base = scheme.looped[slot], slot * TERMS * r
    for k in range(r):
        if looped[k]:
            store(row, 1, TERMS * k, _image(scheme, form, row, first + TERMS * k))
    for k in range(r):
        for j in range(0, TERMS * r if looped[k] else 0, TERMS):
            total = load(row, 0, first + j)
            for i in range(TERMS * k, TERMS * k + looped[k]):
                total += row[1, np.uint64(i)] * load(scheme.loops, base + i, j)
            store(row, 0, first + j, total)
    for j in range(0, signals.shape[1], TERMS):
        store(signals, at, j, _image(scheme, form, row, first + j))
    for j in range(0, first, TERMS):
        store(row, 1, j, _image(scheme, form, row, j))
    for j in range(0, first, TERMS):
        store(row, 0, j, load(row, 1, j))
