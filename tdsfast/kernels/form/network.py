"""Eliminate the slack variables of a network of delayed terms; see `tdsfast.model.network`."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, spend
from ..compiler.views import frozen_part
from ..linalg.tables import extended
from ..rounding import CANCELLED, SAME_DELAY

DELAY, LABEL = range(2)  # columns of Terms.keys
STATE, INPUT, OUTPUT, GONE = 0, 1, 2, -1  # the signal that a row or column belongs to
# Which terms of a sum stay although they are zero: none, one to show its shape, the undelayed one.
NOTHING, SHAPE, FIRST = range(3)
_UNUSED, _SLOW, _FAST = range(3)  # how a term meets a variable; _FAST is delayed and not integrated
_SMALLEST_PIVOT = 1e-3  # against the 1 that a slack variable has before any loop is closed
_MOST_PRODUCTS = 500  # so many new terms cost more than the variable that they would replace

# A flat block starts with the numbers of terms in A, B, C and D, of variables, inputs and outputs,
# and of the delays that were added up for it. Then come each sum's terms and delays, then those.
VARIABLES, INPUTS, OUTPUTS, ADDED, HEAD = range(4, 9)


class Terms(NamedTuple):
    """Square matrices, of which the first is undelayed. There may be room beyond `used`."""

    values: Floats
    keys: Floats
    used: int
    sums: Floats  # the pairs of delays that have been added up


@inner
def _term(terms: Terms, delay: float, label: float) -> tuple[Terms, int]:
    """Find a term, or add it."""
    values, keys, used, sums = terms
    for k in range(used):
        if keys[k, LABEL] == label and abs(keys[k, DELAY] - delay) <= SAME_DELAY * delay < math.inf:
            return terms, k
    if used == len(keys):
        size = values.shape[1]
        values = extended(values.reshape(used, size * size), 2 * used).reshape(2 * used, size, size)
        keys = extended(keys, 2 * used)
    keys[used, DELAY], keys[used, LABEL] = delay, label
    return Terms(values, keys, used + 1, sums), used


@inner
def _may_go(terms: Terms, i: int, fast: Ints, one_pass: bool, roles: Ints) -> bool:
    """Whether variable i can be substituted. roles[k] gets how term k uses it, and defines it."""
    values, users, sources, fast_user, fast_source = terms.values, 0, 0, False, False
    for k in range(terms.used):
        if k > 0 and values[k, i, i] != 0.0:
            return False
        delayed, user, source = terms.keys[k, DELAY] > 0.0, _UNUSED, _UNUSED
        for j in range(values.shape[1]):
            if j != i and values[k, j, i] != 0.0:
                user = max(user, _FAST if delayed and fast[0, j] else _SLOW)
            if j != i and values[k, i, j] != 0.0:
                source = max(source, _FAST if delayed and fast[1, j] else _SLOW)
        if one_pass and max(user, source) == _FAST and min(user, source) != _UNUSED:
            return False
        roles[k, 0], roles[k, 1] = user, source
        users, sources = users + (user != _UNUSED), sources + (source != _UNUSED)
        fast_user, fast_source = fast_user or user == _FAST, fast_source or source == _FAST
    affordable = (users - 1) * (sources - 1) <= _MOST_PRODUCTS
    return (
        abs(values[0, i, i]) >= _SMALLEST_PIVOT and affordable and not (fast_user and fast_source)
    )


@inner
def _substituted(terms: Terms, i: int, roles: Ints) -> Terms:
    """Add column i of term a, times row i of term b over the pivot, to the term of both delays."""
    used, size, pivot = terms.used, terms.values.shape[1], -terms.values[0, i, i]
    for a in range(used):
        for b in range(used if roles[a, 0] != _UNUSED else 0):
            if roles[b, 1] == _UNUSED:
                continue
            spend(size * size)
            first, second = terms.keys[a, DELAY], terms.keys[b, DELAY]
            terms, k = _term(terms, first + second, max(terms.keys[a, LABEL], terms.keys[b, LABEL]))
            values = terms.values
            if first > 0.0 and second > 0.0:
                sums = extended(terms.sums, len(terms.sums) + 1)
                sums[-1, 0], sums[-1, 1] = first, second
                terms = Terms(values, terms.keys, terms.used, sums)
            for row in range(size):
                for column in range(size if row != i and values[a, row, i] != 0.0 else 0):
                    change = values[a, row, i] * (values[b, i, column] / pivot) * (column != i)
                    total = values[k, row, column] + change
                    values[k, row, column] = 0.0 if abs(total) < CANCELLED * abs(change) else total
    for k in range(used):
        for j in range(size):
            terms.values[k, i, j] = terms.values[k, j, i] = 0.0
    return terms


@kernel
def eliminate(terms: Terms, variables: Ints, fast: Ints, one_pass: bool, signals: Ints) -> Terms:
    """Substitute as many of these variables as can go, in this order, and mark them GONE.

    fast[0] and fast[1] mark the rows and the columns that may act at high frequency.
    """
    progress = True
    while progress:
        progress = False
        for i in variables:
            roles = np.zeros((terms.used, 2), np.int64)
            if signals[i] != GONE and _may_go(terms, i, fast, one_pass, roles):
                terms, signals[i], progress = _substituted(terms, i, roles), GONE, True
    return terms


@inner
def _copy_part(matrix: Floats, signals: Ints, rows: int, columns: int, out: Floats) -> int:
    """Write the entries between two signals to `out`; give their number, negative if all are 0."""
    count, present = 0, False
    for i in range(len(signals)):
        for j in range(len(signals) if signals[i] == rows else 0):
            if signals[j] == columns:
                out[count], count, present = matrix[i, j], count + 1, present or matrix[i, j] != 0.0
    return count if present else -count


@kernel
def pack(terms: Terms, order: Ints, signals: Ints, sums: Ints) -> tuple[Floats, Ints]:
    """Give the nonzero terms of each sum, then their delays, in one array; and their numbers.

    A row of `sums` is (rows, columns, how many first terms stay, what else stays). The first
    number is -1 if an entry has overflowed.
    """
    size = len(signals) ** 2 + len(sums)
    out, counts, at = np.zeros((terms.used + 1) * size), np.zeros(len(sums), np.int64), 0
    delays = np.zeros(terms.used + 1)
    for q in range(len(sums)):
        rows, columns, pinned, least = sums[q, 0], sums[q, 1], sums[q, 2], sums[q, 3]
        count = entries = 0
        for place in range(terms.used):
            k = order[place]
            entries = _copy_part(terms.values[k], signals, rows, columns, out[at:])
            if entries > 0 or place < pinned or (k == 0 and least == FIRST):
                delays[count], count, at = terms.keys[k, DELAY], count + 1, at + abs(entries)
        if count == 0 and least != NOTHING:
            delays[0], count, at = 0.0, 1, at + abs(entries)
        for k in range(count):
            out[at + k] = delays[k]
        counts[q], at = count, at + count
    for k in range(at):
        counts[0] = counts[0] if abs(out[k]) < math.inf else -1
    return out[:at], counts


@inner
def _placed(terms: Terms, block: Floats, place: Ints) -> tuple[Terms, bool]:
    """Add a flat block's equations, and tell whether it has a delay.

    `place` is where its x, u and y start, and the sign of y.
    """
    at, delayed = HEAD, False
    for part in range(4):
        count, output, driven = int(block[part]), part >= 2, part % 2 == 1
        row, column, gain = place[2 * output], place[int(driven)], place[3] if output else 1
        rows = int(block[OUTPUTS if output else VARIABLES])
        columns = int(block[INPUTS if driven else VARIABLES])
        delays = at + count * rows * columns
        for k in range(count):
            terms, term = _term(terms, block[delays + k], 0.0)
            for i in range(row, row + rows):
                for j in range(column, column + columns):
                    terms.values[term, i, j] += gain * block[at]
                    delayed, at = delayed or (block[delays + k] > 0.0 and block[at] != 0.0), at + 1
        at += count
    return terms, delayed


@inner
def _sum_at(
    flat: Floats, at: int, count: int, rows: int, columns: int
) -> tuple[Floats, Floats, int]:
    """The terms and the delays of a sum, and where the next one starts."""
    delays = at + count * rows * columns
    terms = frozen_part(flat, at, (count, rows, columns))
    return terms, frozen_part(flat, delays, (count,)), delays + count


@kernel
def join(a: Floats, b: Floats, wiring: Ints) -> tuple[Floats, int, tuple[Floats, ...]]:
    """Wire two flat blocks with E = I into one, in one call.

    Gives it flat; how many delays were added up, or -1 after an overflow; and its eight fields.

    The rows of `wiring` are (states, variables, inputs, outputs), the two places, and then the
    links (first row, first column, count, gain). Links that feed the input into a slack variable
    close a loop.
    """
    states, n, u, y = wiring[0, 0], wiring[0, 1], wiring[0, 2], wiring[0, 3]
    size, loop = n + u + y, False
    terms = Terms(np.zeros((4, size, size)), np.zeros((4, 2)), 1, np.zeros((0, 2)))
    terms, first_delayed = _placed(terms, a, wiring[1])
    terms, second_delayed = _placed(terms, b, wiring[2])
    for link in range(3, len(wiring)):
        row, column = wiring[link, 0], wiring[link, 1]
        loop = loop or column == n
        for k in range(wiring[link, 2]):
            terms.values[0, row + k, column + k] += wiring[link, 3]
    signals, fast = np.zeros(size, np.int64), np.zeros((2, size), np.int64)
    slack, sums = np.zeros(n - states, np.int64), np.zeros((4, 4), np.int64)
    for i in range(states, size):
        fast[0, i] = fast[1, i] = 1
        signals[i] = STATE if i < n else (INPUT if i < n + u else OUTPUT)
    for k in range(len(slack)):
        slack[k] = n - 1 - k
    one_pass = loop and not (first_delayed and second_delayed)
    terms = eliminate(terms, slack, fast, one_pass, signals)
    order = np.zeros(terms.used, np.int64)
    for k in range(terms.used):
        earlier = 0
        for other in range(terms.used):
            earlier += terms.keys[other, DELAY] < terms.keys[k, DELAY]
        order[earlier] = k
    sums[0, 3], sums[1, 3], sums[2, 3] = FIRST, SHAPE, SHAPE
    sums[1, 1], sums[2, 0], sums[3, 0], sums[3, 1] = INPUT, OUTPUT, OUTPUT, INPUT
    packed, counts = pack(terms, order, signals, sums)
    for i in slack:
        n -= signals[i] == GONE
    flat = np.zeros(HEAD + len(packed) + terms.sums.size)
    flat[VARIABLES], flat[INPUTS], flat[OUTPUTS], flat[ADDED] = n, u, y, terms.sums.size
    for k in range(len(counts)):
        flat[k] = counts[k]
    for k in range(len(packed)):
        flat[HEAD + k] = packed[k]
    for k in range(terms.sums.size):
        flat[HEAD + len(packed) + k] = terms.sums[k // 2, k % 2]
    A, hA, at = _sum_at(flat, HEAD, max(counts[0], 0), n, n)
    B, hB, at = _sum_at(flat, at, counts[1], n, u)
    C, hC, at = _sum_at(flat, at, counts[2], y, n)
    D, hD, at = _sum_at(flat, at, counts[3], y, u)
    return flat, terms.sums.size if counts[0] >= 0 else -1, (A, hA, B, hB, C, hC, D, hD)
