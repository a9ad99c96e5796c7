"""Split the standard form into irreducible blocks, each balanced and in its own time unit.

det Delta is the product of the blocks' determinants, so their roots can be found one by one.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import kernel, leaf, seldom, seldom_inner, spend
from ..linalg.complex_numbers import power_of_two_below
from .distributed import LENGTH, is_distributed
from .lowering import ADVANCED, is_identity, merge_terms, standard_form

# Of a neutral block's rates. In the unit of a far shorter delay, its slow roots would pass for 0.
_WIDEST = 1e6


class Block(NamedTuple):
    """One diagonal block in standard form. Its roots times `unit` are roots of the system."""

    H: Floats
    L: Floats
    h: Floats
    order: Ints
    unit: float
    small: float  # below this modulus, the accuracy of a root is measured in absolute terms
    distributed: (
        Floats  # see `kernel_row`. With any, the last term may be zero, to show the longest delay.
    )

    @property
    def mirrored(self) -> bool:
        """Whether it is real, so that its roots have mirror images. Not for kernels."""
        return self.L.dtype.kind == "f"


@leaf
def _spread(coupled: Ints, marks: Ints, queue: Ints, start: int, forward: bool) -> None:
    """Mark what `start` reaches with 2 start + 1, then what reaches back with 2 start + 2."""
    mark = 2 * start + (1 if forward else 2)
    marks[start], queue[0], waiting = mark, start, 1
    while waiting > 0:
        waiting -= 1
        i = queue[waiting]
        for j in range(len(marks)):
            if forward:
                joins = coupled[i, j] != 0 and marks[j] != mark and marks[j] >= 0
            else:
                joins = coupled[j, i] != 0 and marks[j] == mark - 1
            if joins:
                marks[j], queue[waiting] = mark, j
                waiting += 1


@kernel
def label_blocks(H: Floats, L: Floats) -> tuple[int, Ints]:
    """Give the number of strongly connected components, and each variable's component."""
    n = L.shape[1]
    rows = np.zeros((n + 2, n), np.int64)
    coupled, marks, queue = rows[:n], rows[n], rows[n + 1]
    for k in range(len(L)):
        for i in range(n):
            for j in range(n):
                coupled[i, j] |= (H[k, i, j] != 0.0) | (L[k, i, j] != 0.0)
    count = 0
    for start in range(n):
        if marks[start] >= 0:
            for direction in range(2):
                _spread(coupled, marks, queue, start, direction == 0)
            count += 1
            for j in range(n):
                if marks[j] == 2 * start + 2:
                    marks[j] = -count
    for j in range(n):
        marks[j] = -marks[j] - 1
    return count, marks


@seldom_inner
def _make_standard(Es: Floats, As: Floats, order: Ints) -> bool:
    """Replace the terms by their standard form; False if the system is advanced."""
    status, H, L, rows, _, _ = standard_form(Es, As)
    for i in range(len(order)):
        order[i] = rows[i]
        for k in range(len(Es)):
            for j in range(len(order)):
                Es[k, i, j], As[k, i, j] = H[k, i, j], L[k, i, j]
    return status != ADVANCED


@kernel
def split_system(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats
) -> tuple[int, Ints, Floats, Floats, Floats, Ints]:
    """Give `label_blocks` of the standard form, then its H, L, h and order; -1 if advanced."""
    lead, L, h = merge_terms(E, H, hH, A, hA)
    order = np.zeros(len(E), np.int64)
    if is_identity(lead[0]):
        for i in range(len(E)):
            lead[0, i, i], order[i] = 0.0, 1
    elif not _make_standard(lead, L, order):
        return -1, order, lead, L, h, order
    count, labels = label_blocks(lead, L)
    return count, labels, lead, L, h, order


@leaf
def _power_of_two(value: float) -> float:
    """The power of two within a factor 1.5 of `value`; scaling by it is exact."""
    near = min(max(value * (1.0 / 0.7), 1e-300), 1e300)
    return power_of_two_below(near) if near == near else 1.0


@leaf
def balance(size: Floats, scale: Floats) -> None:
    """Osborne's iteration: replace size[i, j] by size[i, j] scale[j] / scale[i], balanced."""
    n = len(size)
    for i in range(n):
        scale[i] = 1.0
    for _ in range(200):
        changed = False
        spend(4 * n * n)
        for i in range(n):
            row, column = 0.0, 0.0
            for j in range(n):
                if j != i:
                    row += size[i, j]
                    column += size[j, i]
            if row > 0.0 and column > 0.0 and not 0.33 * row < column < 3.0 * row:
                factor, changed = _power_of_two(np.sqrt(row) / np.sqrt(column)), True
                scale[i], inverse = scale[i] * factor, 1.0 / factor
                for j in range(n):
                    size[i, j] *= inverse
                    size[j, i] *= factor
        if not changed:
            break


@seldom
def _farthest_window(L: Floats, h: Floats, distributed: Floats, own: Ints) -> float:
    """The longest delay that passes through a kernel between these variables; 0 without one."""
    farthest = 0.0
    for i in own:
        for k in range(len(h) if is_distributed(distributed, i) else 0):
            for j in own:
                if L[k, i, j] != 0.0:
                    farthest = max(farthest, h[k] + distributed[i, LENGTH])
    return farthest


@seldom
def _take_kernels(distributed: Floats, own: Ints, unit: float, rows: Floats) -> None:
    for i in range(len(rows)):
        for column in range(rows.shape[1]):
            rows[i, column] = distributed[own[i], column] * (unit if column == LENGTH else 1.0)


@kernel
def extract_block(
    H: Floats, L: Floats, h: Floats, order: Ints, distributed: Floats, labels: Ints, label: int
) -> Block:
    """Give the block of the variables with this label, with only the delays that it has."""
    places = np.empty((3, max(len(labels), len(h))), np.int64)
    own, terms, n, m = places[0], places[1], 0, 0
    for i in range(len(labels)):
        if labels[i] == label:
            own[n] = i
            n += 1
    for k in range(len(h)):
        present = k == 0
        for i in range(n):
            for j in range(0 if present else n):
                present |= H[k, own[i], own[j]] != 0.0 or L[k, own[i], own[j]] != 0.0
        if present:
            terms[m] = k
            m += 1
    farthest = _farthest_window(L, h, distributed, own[:n]) if len(distributed) else 0.0
    longest = max(h[terms[m - 1]], farthest)
    rate, count = 1.0 / longest if longest else 0.0, m + (longest > h[terms[m - 1]])
    both, rows = np.zeros((2, count, n, n), L.dtype), np.empty((n + 1, n))
    lead, rest, size, scale, neutral = both[0], both[1], rows[:n], rows[n], False
    for k in range(m):
        for i in range(n):
            for j in range(n):
                at = terms[k], own[i], own[j]
                lead[k, i, j], rest[k, i, j], neutral = H[at], L[at], neutral | (H[at] != 0.0)
    while True:
        for i in range(n):
            for j in range(n):
                total = 0.0
                for k in range(m):
                    total += abs(lead[k, i, j]) * rate + abs(rest[k, i, j])
                size[i, j] = total
        balance(size, scale)
        norm = fastest = 0.0
        for i in range(n):
            for j in range(n):
                norm = max(norm, size[i, j])
                for k in range(m if neutral else 0):
                    fastest = max(fastest, abs(rest[k, i, j]) * scale[j] / scale[i])
        if not 0.0 < 2.0 * _WIDEST * fastest < min(rate, norm):
            break
        rate = _WIDEST * fastest
    slowest = min(rate, norm) if longest else norm
    unit = _power_of_two(slowest) if norm > 0.0 else 1.0
    small = min(rate, 1e-4 * norm) if longest else 1e-4 * norm
    kept = size[:0]
    if farthest:
        kept = np.zeros((n, distributed.shape[1]))
        _take_kernels(distributed, own, unit, kept)
    block = Block(lead, rest, np.zeros(count), places[2][:n], unit, small / unit, kept)
    block.h[-1] = longest * unit
    for k in range(m):
        block.h[k] = h[terms[k]] * unit
    for i in range(n):
        block.order[i] = order[own[i]] if farthest or not is_distributed(distributed, own[i]) else 0
        for j in range(n):
            ratio = scale[j] * (1.0 / scale[i])
            for k in range(m):
                lead[k, i, j], rest[k, i, j] = (
                    lead[k, i, j] * ratio,
                    rest[k, i, j] * ratio * (1.0 / unit),
                )
    return block
