"""Expand the determinant of a small or sparse block into a scalar quasi-polynomial."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, stage
from ..compiler.lanes import WIDTH, Lanes, load, magnitude, root_of, spread, store
from ..form.distributed import LENGTH, is_distributed
from ..form.lowering import is_complex
from ..form.partition import Block
from ..linalg.elementary import padded
from ..rounding import EPS, SAME_DELAY
from .samples import BUDGET, IMAGINARY, TALLY

# Rows of Expansion.columns. Each term has its DELAY, and as bits the KERNELS whose transforms are
# its factors. `expansion_steps` and `expansion_exclusion` keep the others.
DELAY, KERNELS, WEIGHT, DECAY, LAG_RE, LAG_IM, SUP, WINDOW, AGAINST, NOTES, POWERS = range(11)
VALUE, SIZE, SIXTH, CENTRED, PER_POWER = range(5)  # from POWERS on, the rows of each power of s
WEIGHED_AT, FRESH_AT, FRESH_UNTIL, FRESH_SIDE = range(4)  # the entries of NOTES
_SCRATCH = 3  # rows for each power, after those; a complex block has two more
_MASK, _MONOMIAL, _FACTORS, _KERNELS = range(4)  # columns of a partial product's keys
Products = tuple[Ints, Floats]  # the keys and the values of partial products
_DENSE = 7 * 7  # entries: a fuller block is quicker to invert, unless it is sparse
_THOROUGH = 300_000  # products, or some milliseconds; else about the cost of the inversions saved
_NO_MORE = 2**62
_FIRST_ROOM = 8, 96  # products, for few entries and for more: little is quicker to allocate
_FEW_ENTRIES, _FIRST_SLOTS = 8, 64
_MOST_EVALUATIONS = 20_000_000
_MOST_STATES, _MOST_COMPANION_STATES = 10, 16  # a longer polynomial loses its digits


class Expansion(NamedTuple):
    """f(s) = sum_j p_j(s) exp(-s tau[j]), with tau rising from 0 and p_0 monic.

    Column j describes p_j. Each coefficient has its VALUE, the SIZE of the terms that were summed
    to give it, and its SIXTH, that of ``(tau[j] + d/ds)**6 |p_j|``. CENTRED is the same with the
    distance of tau[j] from ``longest / 2``. No terms at all means that the block was not worth
    expanding. The terms from `points` on have further factors; see `expansion_distributed`.
    The imaginary parts of complex coefficients are in the last rows.
    """

    tau: Floats
    columns: Floats
    degree: int
    tally: Ints
    longest: float
    chain_limit: float  # an upper bound of C_D
    chain_scale: float  # 1 / (mean delay of the chain); 0 if the bound is not C_D itself
    points: int
    distributed: Floats


@stage
def row_of(power: int) -> int:
    """The first row of this power of s. Past the degree, scratch begins."""
    return POWERS + PER_POWER * power


@stage
def imaginary_row(columns: Floats, power: int) -> int:
    return len(columns) - 1 - power


@leaf
def _hash(k: int) -> int:
    """A 56-bit label of delay k; sums of labels tell products of exponentials apart."""
    x = k * 0x1E3779B97F4A7C15
    x = (x ^ (x >> 29)) * 0x3F58476D1CE4E5B9
    return (x ^ (x >> 32)) & (2**56 - 1)


@leaf
def _row_entries(block: Block, i: int) -> int:
    count = int(is_distributed(block.distributed, i))
    for k in range(len(block.h)):
        for j in range(len(block.order)):
            count += block.H[k, i, j] != 0.0 or block.L[k, i, j] != 0.0 or (k == 0 and i == j)
    return count


@leaf
def _multiply_row(
    block: Block, i: int, needed: int, old: Products, new: Products, slots: Ints
) -> int:
    """One step of Laplace's expansion: extend every partial product by each entry of row i.

    A product is keyed by its columns and its exponentials. ``values[p]`` holds its delay, then
    pairs (coefficient, size) in rising powers. Products without the `needed` columns are dead.
    """
    (keys, values), (new_keys, new_values) = old, new
    count, powers = 0, min(i + 1, values.shape[1] // 2)
    remembers = is_distributed(block.distributed, i)
    for slot in range(len(slots)):
        slots[slot] = 0
    for term in range(-1 if remembers else 0, len(block.h)):  # such a row has its 1 as term -1
        k, through = max(term, 0), remembers and term >= 0
        label = _hash(k) + (_hash(len(block.h) + i) if through else 0)
        delay = block.h[k] + (block.distributed[i, LENGTH] if through else 0.0)
        for j in range(len(block.order)):
            leading = block.H[k, i, j] + (1.0 if k == 0 and i == j else 0.0)
            high, low = (leading, -block.L[k, i, j]) if block.order[i] else (0.0, leading)
            if remembers:
                high, low = 0.0, low if through else leading
            if high == 0.0 and low == 0.0:
                continue
            size_high, size_low = abs(high), abs(low)
            for p in range(len(keys)):
                mask, monomial = keys[p, _MASK] | (1 << j), keys[p, _MONOMIAL] + label
                if mask == keys[p, _MASK] or mask & needed != needed:
                    continue
                slot = ((monomial ^ mask) * 0x1E3779B97F4A7C15 >> 40) & (len(slots) - 1)
                q = slots[slot] - 1
                while q >= 0 and (new_keys[q, _MASK] != mask or new_keys[q, _MONOMIAL] != monomial):
                    slot = (slot + 1) & (len(slots) - 1)
                    q = slots[slot] - 1
                if q < 0:
                    q, count = count, count + 1
                    slots[slot] = count
                    new_keys[q, _MASK], new_keys[q, _MONOMIAL] = mask, monomial
                    new_keys[q, _FACTORS] = keys[p, _FACTORS] + (k > 0)
                    new_keys[q, _KERNELS] = keys[p, _KERNELS] | int(through) << i
                    for c in range(values.shape[1]):
                        new_values[q, c] = 0.0
                    new_values[q, 0] = values[p, 0] + delay
                sign, later = 1.0, keys[p, _MASK] >> j
                while later:
                    sign, later = -sign, later & (later - 1)
                source, target = values[p], new_values[q]
                for power in range(powers):
                    target[2 * power + 1] += sign * low * source[2 * power + 1]
                    target[2 * power + 2] += size_low * source[2 * power + 2].real
                for power in range(min(powers, values.shape[1] // 2 - 1) if high != 0.0 else 0):
                    target[2 * power + 3] += sign * high * source[2 * power + 1]
                    target[2 * power + 4] += size_high * source[2 * power + 2].real
    return count


@leaf
def _drop_cancelled(values: Floats, n: int) -> None:
    """Zero the delayed coefficients that are only rounding, as a low-rank term leaves them.

    Far to the left their exponentials would make roots out of nothing. Their size goes to the
    undelayed product, so that the rounding estimate still knows of them.
    """
    undelayed = 0
    for p in range(len(values)):
        if values[p, 0].real < values[undelayed, 0].real:
            undelayed = p
    for p in range(len(values)):
        for c in range(1, values.shape[1], 2):
            if p != undelayed and abs(values[p, c]) <= 8 * n * EPS * values[p, c + 1].real:
                values[undelayed, c + 1] += values[p, c + 1]
                values[p, c] = values[p, c + 1] = 0.0


@leaf
def _chain_limit(keys: Ints, values: Floats) -> tuple[float, float]:
    """Solve sum |c_p| exp(-r tau_p) = 1 over the delayed products of the highest power.

    The solution is C_D itself when the products' phases are independent.
    """
    top, r, count, linear = values.shape[1] - 2, -np.inf, 0, True
    for p in range(len(values)):
        if values[p, 0].real > 0.0 and values[p, top] != 0.0 and not keys[p, _KERNELS]:
            r = max(r, np.log(abs(values[p, top])) / values[p, 0].real)
            count, linear = count + 1, linear and keys[p, _FACTORS] == 1
    if count == 0:
        return r, 1.0
    delay = 1.0
    for _ in range(100):  # Newton on a convex function, from the left
        total, moment = 0.0, 0.0
        for p in range(len(values)):
            own = values[p, 0].real
            if own > 0.0 and values[p, top] != 0.0 and not keys[p, _KERNELS]:
                term = abs(values[p, top]) * np.exp(-r * own)
                total, moment = total + term, moment + term * own
        delay = moment / total
        r += np.log(total) / delay
        if total < 1.0 + 1e-13:
            break
    return (r if abs(r) * delay > 8 * EPS else 0.0), (1.0 / delay if linear or count == 1 else 0.0)


@leaf
def _collect(products: Products, factors: int, columns: Floats, count: int) -> int:
    """Sum the products with these kernels and equal delays into further columns, by delay."""
    keys, values = products
    delay, first, done = 0.0, 0.0, -1.0
    while delay < np.inf:
        same, following, present = delay * (1 + SAME_DELAY), np.inf, False
        for p in range(len(values)):
            if keys[p, _KERNELS] != factors:
                continue
            if values[p, 0].real > same:
                following = min(following, values[p, 0].real)
            elif values[p, 0].real > done:
                for i in range(values.shape[1] // 2):
                    columns[row_of(i) + VALUE, count] += values[p, 1 + 2 * i].real
                    if is_complex(values):
                        columns[imaginary_row(columns, i), count] += values[p, 1 + 2 * i].imag
                    columns[row_of(i) + SIZE, count] += values[p, 2 + 2 * i].real
                    present |= values[p, 2 + 2 * i] != 0.0
        if present:
            first = delay if count == 0 and not factors else first  # a common delay has no roots
            columns[DELAY, count], columns[KERNELS, count] = delay - first, factors
            count += 1
        delay, done = following, same
    return count


@leaf
def _bound_sixth(columns: Floats, j: int, degree: int, kind: int, rate: Lanes, real: bool) -> None:
    """Put the coefficients of ``(rate + d/ds)**6 |p|`` in the rows of this kind, from column j."""
    a = b = c = d = e = f = spread(0.0)  # the coefficients of s**i in the six derivatives
    for i in range(degree, -1, -1):
        p, power = magnitude(load(columns, row_of(i) + VALUE, j)), float(i)
        if not real:
            q = load(columns, imaginary_row(columns, i), j)
            p = root_of(p * p + q * q)
        high = ((p * rate + 6.0 * a) * rate + 15.0 * b) * rate + 20.0 * c
        store(columns, row_of(i) + kind, j, ((high * rate + 15.0 * d) * rate + 6.0 * e) * rate + f)
        a, b, c, d, e, f = p * power, a * power, b * power, c * power, d * power, e * power


@leaf
def _next_kernels(keys: Ints, done: int) -> int:
    following = _NO_MORE
    for p in range(len(keys)):
        if keys[p, _KERNELS] > done:
            following = min(following, keys[p, _KERNELS])
    return following


@inner
def _products(block: Block, degree: int, thorough: bool) -> Products:
    """All products of the determinant; none if that costs more than factoring would."""
    n, m, width = len(block.order), len(block.h), 2 * degree + 3
    numbers, filled, long_rows = np.empty(2 * n + _FIRST_SLOTS, np.int64), 0, 0
    last_row, in_column, slots = numbers[:n], numbers[n : 2 * n], numbers[2 * n :]
    for j in range(2 * n):
        numbers[j] = 0
    for i in range(n if n <= _MOST_COMPANION_STATES else 0):
        before = filled
        for j in range(n):
            present = i == j
            for k in range(m):
                present |= block.H[k, i, j] != 0.0 or block.L[k, i, j] != 0.0
            if present:
                last_row[j], in_column[j], filled = i, in_column[j] + 1, filled + 1
        long_rows += filled - before > 2
    long_columns = 0
    for j in range(n):
        long_columns += in_column[j] > 2
    allowance = 0
    if n <= _MOST_STATES or (n <= _MOST_COMPANION_STATES and min(long_rows, long_columns) <= 2):
        allowance = (
            _THOROUGH if thorough else (4000 + 30 * m * n * n) * (filled <= max(_DENSE, 4 * n))
        )
    # Each has two halves, which take turns as the old and the new products.
    room = _FIRST_ROOM[int(filled > _FEW_ENTRIES)]
    keys, values = np.empty((2, room, 4), np.int64), np.empty((2, room, width), block.L.dtype)
    keys[0, 0, _MASK] = keys[0, 0, _MONOMIAL] = keys[0, 0, _FACTORS] = keys[0, 0, _KERNELS] = 0
    for c in range(width):
        values[0, 0, c] = 1.0 if 1 <= c <= 2 else 0.0
    old = keys[0][:1], values[0][:1]
    for i in range(n):
        most = len(old[0]) * _row_entries(block, i)
        allowance -= most
        if allowance < 0:
            return keys[0][:0], values[0][:0]
        needed, places = 0, 4
        for j in range(n):
            needed |= (last_row[j] <= i) << j
        while places < most + most // 2:
            places *= 2
        if keys.shape[1] < most:
            keys = np.empty((2, 3 * most, 4), np.int64)
            values = np.empty((2, 3 * most, width), block.L.dtype)
        if len(slots) < places:
            slots = np.empty(4 * places, np.int64)
        new = keys[1 - i % 2], values[1 - i % 2]
        count = _multiply_row(block, i, needed, old, new, slots[:places])
        old = new[0][:count], new[1][:count]
    return old


@kernel
def expand(block: Block, thorough: bool) -> Expansion:
    """Expand a block; if `thorough`, even where that takes milliseconds."""
    degree = 0
    for i in range(len(block.order)):
        degree += 0 if is_distributed(block.distributed, i) else block.order[i]
    keys, values = _products(block, degree, thorough)
    _drop_cancelled(values, len(block.order))
    limit, scale = _chain_limit(keys, values)
    real = not is_complex(values)
    rows = row_of(degree + 1) + (_SCRATCH + 2 * (not real)) * (degree + 1)
    columns = np.zeros((rows, padded(len(keys) + 1)))
    factors = count = points = 0
    while factors < _NO_MORE:
        count = _collect((keys, values), factors, columns, count)
        factors, points = _next_kernels(keys, factors), points if factors else count
    longest, usable = 0.0, count > 0
    for j in range(count):
        longest = max(longest, columns[DELAY, j])
        for i in range(degree + 1):  # or the squares would leave the range of floats
            size = columns[row_of(i) + SIZE, j]
            usable &= size == 0.0 or 1e-120 < size < 1e120
    for j in range(0, count, WIDTH):
        delays, centre = load(columns, DELAY, j), spread(0.5 * longest)
        apart = magnitude(delays - centre) if points == count else centre  # a kernel spans them
        _bound_sixth(columns, j, degree, SIXTH, delays, real)
        _bound_sixth(columns, j, degree, CENTRED, apart, real)
    count, tally = count if usable else 0, np.zeros(TALLY, np.int64)
    tally[IMAGINARY] = not real
    tally[BUDGET] = _MOST_EVALUATIONS * 4 // (count + 2) if usable else 0
    columns[NOTES, WEIGHED_AT] = columns[NOTES, FRESH_AT] = np.nan
    tau, points = columns[DELAY][:count], min(points, count)
    return Expansion(tau, columns, degree, tally, longest, limit, scale, points, block.distributed)
