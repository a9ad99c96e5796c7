"""Find the next roots of some chains, each from the last two of its own."""

import math

from ..arrays import Floats
from ..compiler.decorators import leaf, stage
from ..linalg.complex_numbers import norm1
from .characteristic import Characteristic
from .newton import newton
from .root_store import Box, RootStore, found_in, holds, is_known
from .root_table import BLUR, IM, RE, record

_MOST_CHAINS, _PREDICTABLE = 6, 1.5  # that take turns; the miss of a guess, over the longest delay
_IN_LINE = 5  # evaluations: a root that takes more is not where it was expected


@leaf
def _extrapolated(table: Floats, k: int, stride: int) -> complex:
    """Row k, from the two rows at this stride before it."""
    last, before = table[k - stride], table[k - 2 * stride]
    return complex(2.0 * last[RE] - before[RE], 2.0 * last[IM] - before[IM])


@stage
def _next_in_line(table: Floats, size: int, longest: float) -> complex:
    """Where the next root is, if the last ones take turns along some straight chains; else NaN."""
    guess, least = complex(math.nan, math.nan), _PREDICTABLE / longest
    for chains in range(1, min(_MOST_CHAINS, (size - 1) // 2) + 1):
        newest = complex(table[size - 1, RE], table[size - 1, IM])
        miss = norm1(_extrapolated(table, size - 1, chains) - newest)
        if miss < least:
            guess, least = _extrapolated(table, size, chains), 0.5 * miss
    return guess


@leaf
def follow_chains(ch: Characteristic, box: Box, count: int, store: RootStore, size: int) -> int:
    """Find the `count` roots of a box as long as each is next in line; give the new size."""
    table, first, wide = store
    found, highest = found_in(box, table[first:size]), -math.inf
    for k in range(first, size):
        highest = max(highest, table[k, IM] + table[k, BLUR])
    while found < count and size < len(table):
        start = _next_in_line(table, size, ch.longest)
        if not start.imag < wide[3]:
            break
        root = newton(ch, start, table[:0], _IN_LINE)
        x, y = root.value.real, root.value.imag
        if not (root.separation > 0.0 and holds(wide, x, y)):
            break
        if y - root.blur - 0.1 * root.separation <= highest and is_known(root, table[first:size]):
            break
        record(table, size, root, 1)
        found, size, highest = found + holds(box, x, y), size + 1, max(highest, y + root.blur)
    return size
