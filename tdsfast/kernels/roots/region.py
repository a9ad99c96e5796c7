"""All roots of one block in a rectangle: count a strip, find that many, split it if some hide."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel, leaf
from ..linalg.complex_numbers import norm1, reciprocal
from ..linalg.tables import extended
from .chain_roots import follow_chains
from .characteristic import Characteristic, begin, exclusion_step, is_mirrored, probe
from .contour import MOST_ROOTS, turns_of, walk
from .newton import newton
from .root_store import (
    JUST_BELOW,
    Box,
    RootStore,
    found_in,
    holds,
    is_known,
    record_cluster,
    sort_by_height,
    square_around,
)
from .root_table import COLUMNS, IM, RE, record
from .samples import BUDGET, SPENT
from .status import DONE, IMPRECISE, ROOT_ON_PATH, SPENT_OUT, TOO_MANY, Status

# Roots in a strip. It takes ever more while they are found where they are expected, since each
# strip costs a cut, and only a long side is worth a skip.
_FEW_IN_A_STRIP, _MANY_IN_A_STRIP = 5.0, 26.0
_DEEPEST = 400
_GOLDEN, _PLASTIC = 0.6180339887498949, 0.7548776662  # their multiples spread evenly over a box
_CUTS = 8  # that are tried before the roots of a box count as one
ON_THE_WAY = 2**59
_THINNING = 3  # a strip with fewer roots is likely among the last
_OVERFULL = 40  # roots in a strip, from which a lower one is cheaper


@kernel
def count_in_box(
    ch: Characteristic, box: Box, bottom: float, nothing: Floats
) -> tuple[Status, int, tuple[float, float], complex]:
    """Give (status, count, phase changes along the top and up the left, place of a failure).

    `bottom` is the phase change along the bottom, or NaN if it is not known.
    """
    x0, x1, y0, y1 = box
    phase, top, left = 0.0 if y0 == 0.0 or bottom != bottom else bottom, 0.0, 0.0
    for side in range(4 if y0 != 0.0 and bottom != bottom else 3):
        start = complex(x1 if side == 2 else x0, y1 if side == 0 else y0)
        end = complex(x0 if side == 1 else x1, y0 if side == 3 else y1)
        status, change, place = walk(ch, start, end, nothing)
        if status != DONE:
            return status, 0, (0.0, 0.0), place.value
        phase += change if side >= 2 else -change
        top, left = change if side == 0 else top, change if side == 1 else left
    return DONE, turns_of(phase, y0 == 0.0), (top, left), complex(0.0, 0.0)


@leaf
def _hunt(ch: Characteristic, box: Box, count: int, store: RootStore, size: int) -> int:
    """Look for the `count` roots of a box; give the new size of the table."""
    (x0, x1, y0, y1), (table, first, wide) = box, store
    misses, attempt, nothing, found = 0, 0, table[:0], found_in(box, table[first:size])
    while misses < 3 + count // 4 and size < len(table) and found < count:
        attempt += 1
        across, up = (attempt * _PLASTIC + 0.6) % 1.0, (attempt * _GOLDEN + 0.7) % 1.0
        x = x0 + across * (x1 - x0)
        if misses < 2 and size > 0:  # chains carry on where they were
            x = min(max(table[max(size - 1 - attempt % 3, 0), RE], x0), x1)
        elif misses == 0:
            x = min(max(0.0, x0 + 0.05 * min(x1 - x0, 1.0)), x)
        root = newton(ch, complex(x, y0 + up * (y1 - y0)), table[first:size], 20 + 10 * misses)
        x, y = root.value.real, root.value.imag
        if not holds(wide, x, y) or is_known(root, table[first:size]):
            misses += 1
        elif root.separation > 0.0:
            record(table, size, root, 1)
            found, size = found + found_in(box, table[size : size + 1]), size + 1
        else:
            misses, half = misses + 1, root.blur
            for _ in range(6):
                around = square_around(root.value, half, table[first:size], is_mirrored(ch))
                status, inside, _, _ = count_in_box(ch, around, math.nan, nothing)
                if status == DONE and inside > 0:
                    size, misses = record_cluster(table, first, size, around, inside), misses - 1
                    found = found_in(box, table[first:size])
                    break
                half = around[1] - around[0]
        misses += attempt > 4 * count + 8
    return size


@leaf
def _push(stack: Floats, depth: int, box: Box, count: int) -> int:
    stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = box
    stack[depth, 4] = count
    return depth + 1


@leaf
def _halve(ch: Characteristic, box: Box, count: int, stack: Floats, depth: int) -> int:
    """Stack two parts of a box with their counts. Gives the new depth; -1 if no cut is clear."""
    x0, x1, y0, y1 = box
    upright = x1 - x0 > (y1 - y0 if y0 else 2.0 * y1)
    for attempt in range(_CUTS):
        share = 0.2 + 0.6 * ((0.43 + attempt * _GOLDEN) % 1.0)
        x, y, vertical = x0 + share * (x1 - x0), y0 + share * (y1 - y0), upright == (attempt < 5)
        if not (x0 < x < x1 and y0 < y < y1 and y != 0.0):
            continue
        part, other = ((x0, x, y0, y1), (x, x1, y0, y1))
        if not vertical:
            part, other = (x0, x1, y0, y), (x0, x1, y, y1)
        status, inside, _, _ = count_in_box(ch, part, math.nan, stack[:0])
        if status == SPENT_OUT:
            return depth
        if status == DONE:
            rest = (count - inside) // (2 if y0 == 0.0 and not vertical else 1)
            return _push(stack, _push(stack, depth, part, inside), other, rest)
    return -1


@leaf
def _resolve(
    ch: Characteristic, box: Box, count: int, store: RootStore, size: int, stack: Floats
) -> int:
    """Find the roots of a box, halving it where they hide; give the new size of the table."""
    (table, first, _), depth = store, _push(stack, 0, box, count)
    while 0 < depth < len(stack) - 1 and size < len(table) and ch.tally[SPENT] <= ch.tally[BUDGET]:
        depth, top = depth - 1, stack[depth - 1]
        box, count = (top[0], top[1], top[2], top[3]), int(top[4])
        size = _hunt(ch, box, count, store, size)
        if found_in(box, table[first:size]) == count or size == len(table):
            continue
        deeper = _halve(ch, box, count, stack, depth)
        if deeper < 0:  # every cut meets a root: rounding cannot tell them apart
            size = record_cluster(table, first, size, box, count)
        depth = max(depth, deeper)
    return size


@inner
def locate(
    ch: Characteristic, box: Box, total: int, stretch: float
) -> tuple[Status, Floats, complex]:
    """Give (status, table of roots, place of a failure), stopping once `total` are counted.

    The box may be infinitely high. ROOT_ON_PATH is about its border. IMPRECISE means that the
    roots found do not match the counts; another `stretch` moves the cuts. A half-plane's `total`
    may be ON_THE_WAY: the strips' left sides then count it, with the rest of their line.
    """
    x0, x1, y, y1 = box
    table, stack = np.zeros((32, COLUMNS)), np.empty((_DEEPEST, 5))
    size = first = counted = retries = 0
    bottom, outcome, risen, pace = math.nan, DONE, 0.0, _FEW_IN_A_STRIP
    height = stretch * min(pace * 2 * math.pi / ch.longest, 1e3 * max(1.0, x1 - x0))
    while y < y1 and counted < total:
        top = (y + height or JUST_BELOW) if y + 1.3 * height < y1 else y1
        strip = x0, x1, y, top
        status, count, (roof, rise), place = count_in_box(ch, strip, bottom, table[:0])
        inner_cut = status == ROOT_ON_PATH and top < y1 and place.imag == top and retries < 8
        if inner_cut or (count > _OVERFULL and (top - y) * ch.longest > 30.0):
            height, retries = (top - y) * (0.83 if inner_cut else 0.3), retries + inner_cut
            continue
        if status != DONE or counted > MOST_ROOTS or top > 1e200:
            return (status if status != DONE else TOO_MANY), table[:size], place
        if size + 2 * count + 8 > len(table):
            table = extended(table[:size], 2 * (size + count) + 8)
        ch.tally[BUDGET] += 100 * max(count, 0)
        while first < size and table[first, IM] < y - 0.3 * min(height, top - y):
            first += 1
        store = RootStore(table, first, (x0, x1, y, min(top + 0.5 * height, y1)))
        size = follow_chains(ch, strip, count if y else 0, store, size)
        if y and found_in(strip, table[first:size]) == count:
            pace = min(2.0 * pace, _MANY_IN_A_STRIP) if count >= _THINNING else _FEW_IN_A_STRIP
        elif pace > _FEW_IN_A_STRIP and count > 2 * _FEW_IN_A_STRIP:  # too many to hunt among
            sort_by_height(table, first, size)
            pace, height = _FEW_IN_A_STRIP, (top - y) * _FEW_IN_A_STRIP / count
            continue
        else:
            pace, size = _FEW_IN_A_STRIP, _resolve(ch, strip, count, store, size, stack)
        sort_by_height(table, first, size)
        if found_in(strip, table[first:size]) != count:
            outcome = IMPRECISE
        counted += 2 * count if y > 0.0 and is_mirrored(ch) else count
        risen += rise
        corner = complex(x0, top)
        if total == ON_THE_WAY and (
            count < _THINNING or exclusion_step(ch, begin(ch, corner), math.inf)[0]
        ):
            status, rest, end = walk(ch, corner, complex(x0, math.inf), table[:0])
            if status != DONE:
                return status, table[:size], end.value
            total = turns_of(-(risen + rest), True)
            outcome = IMPRECISE if total < counted else outcome
        height *= min(max(pace / (0.1 + (count if y else 0.5 * count)), 0.25), 2.0)
        y, bottom, retries = top, roof, 0
    return outcome, table[:size], complex(0.0, 0.0)


@kernel
def log_derivative(ch: Characteristic, points: Complexes, values: Complexes, noise: Floats) -> None:
    """Fill in f'/f at the points, and the relative rounding error of f."""
    for k in range(len(points)):
        node = probe(ch, points[k])
        values[k], noise[k] = node.df * reciprocal(node.f), node.noise / norm1(node.f)
