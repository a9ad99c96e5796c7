"""The table of roots that the search of a region fills, and what it holds of a box.

Boxes are (x0, x1, y0, y1). One with y0 = 0 includes its mirror image. Those of a real block lie in
the upper half-plane. Those of a complex block lie anywhere, and start at JUST_BELOW in place of 0.
"""

from typing import NamedTuple

from ..arrays import Floats
from ..compiler.decorators import leaf
from ..linalg.complex_numbers import norm1
from .root_table import BLUR, COLUMNS, IM, MULTIPLICITY, RE, Root, record

Box = tuple[float, float, float, float]
JUST_BELOW = -1e-300


class RootStore(NamedTuple):
    """Where the roots of a strip go."""

    table: Floats
    first: int  # the rows before it are too far below to matter
    wide: Box  # roots in it are kept, even if they belong to the next strip


@leaf
def holds(box: Box, x: float, y: float) -> bool:
    return box[0] <= x < box[1] and box[2] <= y < box[3]


@leaf
def found_in(box: Box, table: Floats) -> int:
    total = 0.0
    for k in range(len(table)):
        if holds(box, table[k, RE], table[k, IM]):
            total += table[k, MULTIPLICITY] * (2 if box[2] == 0.0 and table[k, IM] > 0.0 else 1)
    return int(total)


@leaf
def is_known(root: Root, table: Floats) -> bool:
    same = min(root.blur + min(1e-9 * norm1(root.value), 0.1 * root.separation), 1e300)
    x, y, same = root.value.real, root.value.imag, same if root.separation else 0.0
    for k in range(len(table)):
        reach = max(same, table[k, BLUR])
        if abs(y - table[k, IM]) <= reach and abs(x - table[k, RE]) <= reach:
            return True
    return False


@leaf
def square_around(centre: complex, half: float, table: Floats, mirrored: bool) -> Box:
    """A square at least so wide that cuts no known root's blur, so that none counts twice."""
    x, y, growing = centre.real, centre.imag, True
    while growing:
        y, half = (0.0, y + half) if mirrored and y <= 2 * half else (y, half)
        growing = False
        for k in range(len(table)):
            apart = max(abs(table[k, RE] - x), abs(table[k, IM] - y))
            if apart - table[k, BLUR] < half < apart + table[k, BLUR]:
                half, growing = apart + table[k, BLUR], True
    return x - half, x + half, 0.0 if mirrored and not y else (y - half or JUST_BELOW), y + half


@leaf
def record_cluster(table: Floats, first: int, size: int, box: Box, count: int) -> int:
    """Replace the roots found in a box by one root of that multiplicity; give the new size."""
    kept = first
    for k in range(first, size):
        if not holds(box, table[k, RE], table[k, IM]):
            for column in range(table.shape[1]):
                table[kept, column] = table[k, column]
            kept += 1
    x0, x1, y0, y1 = box
    centre = complex(0.5 * (x0 + x1), 0.5 * (y0 + y1) if y0 else 0.0)
    radius = max(x1 - centre.real, y1 - centre.imag)
    record(table, kept, Root(centre, radius, radius, 0.0), count)
    return kept + 1


@leaf
def sort_by_height(table: Floats, first: int, size: int) -> None:
    for k in range(first + 1, size):
        while k > first and table[k - 1, IM] > table[k, IM]:
            for column in range(COLUMNS):
                table[k - 1, column], table[k, column] = table[k, column], table[k - 1, column]
            k -= 1
