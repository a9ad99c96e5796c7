"""Roots, tables of them, and how a table becomes what users get.

The roots of a real block are *mirrored*: only those in the closed upper half-plane are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf

BLURS = 24.0  # errors from a simple root, f stands clear of its own rounding
ACCURACY = 5e-6  # of an error estimate, which is some ten times the usual error

# Columns of a table of roots.
COLUMNS = 5
RE, IM, MULTIPLICITY, ERROR, BLUR = range(COLUMNS)


class Root(NamedTuple):
    """Its real part is -inf if none was found."""

    value: complex
    error: float  # what rounding may have moved it by
    blur: float  # the distance at which f stands clear of rounding again
    separation: (
        float  # about the distance to the next root; 0 unless the root is known to be simple
    )


@leaf
def no_root() -> Root:
    return Root(complex(-math.inf, 0.0), 0.0, 0.0, 0.0)


@leaf
def record(table: Floats, k: int, root: Root, multiplicity: int) -> None:
    table[k, RE], table[k, IM] = root.value.real, root.value.imag
    table[k, MULTIPLICITY] = multiplicity
    table[k, ERROR], table[k, BLUR] = root.error, root.blur


@kernel
def worst_errors(table: Floats, small: float) -> tuple[float, float, bool]:
    """The largest relative error of a root, and of a cluster's mean; whether any is multiple."""
    scatter, position, multiple = 0.0, 0.0, False
    for k in range(len(table)):
        size = max(abs(table[k, RE]) + abs(table[k, IM]), small, 1e-20)
        several = table[k, MULTIPLICITY] > 1
        scatter, multiple = max(scatter, table[k, ERROR] / size), multiple or several
        position = max(position, table[k, BLUR if several else ERROR] / size)
    return scatter, position, multiple


@inner
def _by_falling_real_part(table: Floats) -> Ints:
    """The stable order of the rows (Shell, 1959). They often have it nearly."""
    order, keys, gap = np.empty(len(table), np.int64), np.empty(len(table)), 1
    for k in range(len(table)):
        order[k], keys[k] = k, table[k, RE]
    while 9 * gap < len(table):
        gap = 3 * gap + 1
    while gap > 0:
        for k in range(gap, len(table)):
            own, key, j = order[k], keys[k], k - gap
            while j >= 0 and keys[j] <= key and (keys[j] < key or order[j] > own):
                order[j + gap], keys[j + gap], j = order[j], keys[j], j - gap
            order[j + gap], keys[j + gap] = own, key
        gap //= 3
    return order


@kernel
def arrange(
    table: Floats, region: tuple[float, float, float, float], mirrored: bool
) -> tuple[Complexes, Ints, Floats]:
    """Give the distinct roots in the closed region, their multiplicities and errors.

    They go by falling real part. BLUR holds how well each position is known: real parts that
    agree within it are made equal, and such roots go by rising frequency.
    """
    order = _by_falling_real_part(table)
    for k in range(len(order)):
        table[k, BLUR] = min(table[k, BLUR], 2.0 * table[k, ERROR])
        if abs(table[k, RE]) <= table[k, BLUR]:
            table[k, RE] = 0.0
    start = 0
    for k in range(1, len(order)):
        own, first = order[k], order[start]
        if table[first, RE] - table[own, RE] > min(table[first, BLUR], table[own, BLUR]):
            start = k
            continue
        table[own, RE], j = table[first, RE], k
        while j > start and table[order[j - 1], IM] > table[own, IM]:
            order[j], j = order[j - 1], j - 1
        order[j] = own
    for k in range(len(order) - 1):  # blocks may share a root
        own, following = order[k], order[k + 1]
        apart = abs(table[own, RE] - table[following, RE])
        apart += abs(table[own, IM] - table[following, IM])
        if apart <= 2.0 * min(table[own, BLUR], table[following, BLUR]):
            table[following, MULTIPLICITY] += table[own, MULTIPLICITY]
            table[following, ERROR] = max(table[following, ERROR], table[own, ERROR])
            table[own, MULTIPLICITY] = 0.0
    values, errors = np.empty(2 * len(order), np.complex128), np.empty(2 * len(order))
    multiplicities, size = np.empty(2 * len(order), np.int64), 0
    for k in order:
        for side in range(2 if mirrored and table[k, IM] > 0.0 else 1):
            x, y, slack = table[k, RE], (1 - 2 * side) * table[k, IM], table[k, BLUR]
            inside = region[0] - slack <= x <= region[1] + slack and table[k, MULTIPLICITY] > 0
            if inside and region[2] - slack <= y <= region[3] + slack:
                values[size], errors[size] = complex(x, y), table[k, ERROR]
                multiplicities[size] = int(table[k, MULTIPLICITY])
                size += 1
    return values[:size], multiplicities[:size], errors[:size]
