"""A period of a sampled loop as a sparse recurrence, which is the loop's lifted form.

Each signal has one value on an element, so the steps of a scheme mostly multiply zeros. And a held
signal is the same on all elements, and in all the dead times that it enters. Over a dead time of
many periods, it pays to keep only the distinct signals and the entries that are not 0.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf, spend
from ..rounding import EPS
from ..simulation.piecewise_legendre import TERMS
from .core import Core, is_exact
from .element import advance
from .scheme import BACK, SOURCE, Scheme

# Of states and reads, for each period in the longest delay and in all. With more, finding the
# recurrence takes longer than the steps that it saves, or too much memory.
_WORTH_FINDING, _MOST_INPUTS = 16, 1000
_IDLE_STEP = 30  # terms that take as long as a step of a scheme without its products
_SAME = 16 * EPS  # relative: what rounding does to a multiple of a signal


class Recurrence(NamedTuple):
    """Each period adds sums of earlier values: the states at its end, then its distinct signals."""

    ends: Ints  # of the terms of each sum; empty if the scheme is quicker
    sources: Ints  # the place of each term, from the period's first value
    factors: Floats
    values: Floats
    depth: int  # periods in the past
    places: Ints  # there, of the signals that are still to be read


@leaf
def _probe(core: Core, scheme: Scheme, e: int, row: Floats, signals: Floats, step: Floats) -> None:
    """The element's matrix [x at its end and q, x and its reads], by steps from unit vectors."""
    n, r, first, last = core.n, len(core.links), scheme.slots[e, 1], scheme.slots[e, 2]
    at = len(signals) - 1
    for j in range(n + last - first):
        late = j < n or scheme.reads[first + j - n, BACK] > 0
        for i in range(n):
            row[0, i] = i == j
        for read in range(first, last):
            source = TERMS * scheme.reads[read, SOURCE]
            signals[at - scheme.reads[read, BACK], source] = read - first == j - n
        if late:
            advance(core, scheme, e, row, signals, at)
        for i in range(n + r):
            step[i, j] = (row[0, i] if i < n else signals[at, TERMS * (i - n)]) if late else 0.0


@inner
def _over_a_period(
    core: Core, scheme: Scheme, row: Floats, signals: Floats
) -> tuple[Floats, Ints, Ints]:
    """Give a row for each element's x at its end and q, in the period's inputs.

    Those are x at its start, and the reads of earlier periods. So each input is one of these rows,
    its origin, some periods ago, its lag. These come next.
    """
    n, width, count, most = core.n, core.n + len(core.links), len(scheme.mesh) - 1, scheme.counts[1]
    rows, step = np.zeros((count * width, n + most)), np.empty((width, width))
    origins, lags, inputs = np.empty(n + most, np.int64), np.ones(n + most, np.int64), n
    for i in range(n):
        origins[i] = (count - 1) * width + i
    for e in range(count):
        first, last = scheme.slots[e, 1], scheme.slots[e, 2]
        _probe(core, scheme, e, row, signals, step)
        for j in range(n + last - first):
            element, source, own = e - 1, j, j
            if j >= n:
                read, own = first + j - n, n
                element, source = e - scheme.reads[read, BACK], n + scheme.reads[read, SOURCE]
            origin, lag = element % count * width + source, -(element // count)
            if lag and j >= n:
                while own < inputs and (origins[own] != origin or lags[own] != lag):
                    own += 1
                origins[own], lags[own], inputs = origin, lag, max(inputs, own + 1)
            spend(width * inputs)
            for i in range(width):
                if lag:
                    rows[e * width + i, own] += step[i, j]
                elif step[i, j] != 0.0:
                    target, earlier, factor = rows[e * width + i], rows[origin], step[i, j]
                    for k in range(inputs):
                        target[k] += factor * earlier[k]
    return rows, origins[:inputs], lags[:inputs]


@leaf
def _multiple(a: Floats, b: Floats) -> float:
    """The factor that takes b to a; 0 if there is none."""
    factor = 0.0
    for k in range(len(a)):
        if factor == 0.0 and b[k] != 0.0:
            factor = a[k] / b[k]
        if not abs(a[k] - factor * b[k]) <= _SAME * abs(a[k]) or (factor == 0.0 and b[k] != 0.0):
            return 0.0
    return factor


@leaf
def _drop_unused(rows: Floats, origins: Ints, lags: Ints, n: int) -> None:
    """Give no lag to reads that lead to no state or loop, as those between two samples do."""
    changed = True
    while changed:
        changed = False
        for j in range(n, len(lags)):
            spend(len(lags))
            used = False
            for k in range(len(lags) if lags[j] else 0):
                if lags[k] and rows[origins[k], j] != 0.0:
                    used = True
                    break
            if lags[j] and not used:
                lags[j], changed = 0, True


@inner
def recurrence(
    core: Core, scheme: Scheme, periods: int, row: Floats, signals: Floats
) -> Recurrence:
    """With room for so many periods. `row` and `signals` are work space, as for `advance`."""
    n, r, count, inputs = core.n, len(core.links), len(scheme.mesh) - 1, core.n + scheme.counts[1]
    none = np.zeros(0, np.int64)
    unused = Recurrence(none, none, np.zeros(0), np.zeros(0), 0, none)
    if not (
        is_exact(core) and periods > 1 and inputs <= min(_WORTH_FINDING * periods, _MOST_INPUTS)
    ):
        return unused
    if n > TERMS * r:  # the values would take more memory than the signals
        return unused
    rows, origins, lags = _over_a_period(core, scheme, row, signals)
    _drop_unused(rows, origins, lags, n)
    # Each input is a multiple of one of the sums, its variable.
    table, gains, width, depth = np.zeros((4, inputs), np.int64), np.ones(inputs), 0, 1
    sums, variables, longest, ends = table[0], table[1], table[2], table[3]
    for j in range(len(lags)):
        if lags[j]:
            spend(width * inputs)
            sums[width], variable = origins[j], width
            for other in range(n, width):
                factor = _multiple(rows[origins[j]], rows[sums[other]])
                if factor != 0.0:
                    gains[j], variable = factor, other
                    break
            variables[j], longest[variable] = variable, max(longest[variable], lags[j])
            width, depth = max(width, variable + 1), max(depth, lags[j])
    most = count * (_IDLE_STEP + len(scheme.rows) * (core.width // TERMS + r))
    sources, factors, terms = np.empty(most + 1, np.int64), np.empty(most + 1), 0
    for variable in range(width):
        first = terms
        for j in range(len(lags)):
            if rows[sums[variable], j] != 0.0:
                sources[terms], factors[terms], term = variables[j] - lags[j] * width, 0.0, first
                while sources[term] != sources[terms]:
                    term += 1
                factors[term] += rows[sums[variable], j] * gains[j]
                terms = max(terms, term + 1)
                if terms > most:  # a dense core is quicker in the scheme's vector instructions
                    return unused
        ends[variable] = terms
    places, size = np.empty(depth * (width - n), np.int64), 0
    for lag in range(depth, 0, -1):
        for variable in range(n, width):
            if lag <= longest[variable]:
                places[size], size = (depth - lag) * width + variable, size + 1
    values = np.empty((depth + periods) * width)
    return Recurrence(ends[:width], sources, factors, values, depth, places[:size])


@leaf
def apply_recurrence(
    steps: Recurrence, n: int, periods: int, vector: Floats, image: Floats
) -> None:
    """The vectors hold the n states, and then the values at `places`."""
    ends, sources, factors, values, depth, places = steps
    width, work = len(ends), 2 * ends[len(ends) - 1]
    for i in range(n):
        values[(depth - 1) * width + i] = vector[i]
    for i in range(len(places)):
        values[np.uint64(places[i])] = vector[np.uint64(n + i)]
    for period in range(depth, depth + periods):
        spend(work)
        start, term = period * width, 0
        for k in range(width):
            total = 0.0
            while term < ends[k]:
                at = np.uint64(term)
                total, term = total + factors[at] * values[np.uint64(start + sources[at])], term + 1
            values[np.uint64(start + k)] = total
    for i in range(n):
        image[i] = values[(depth + periods - 1) * width + i]
    for i in range(len(places)):
        image[np.uint64(n + i)] = values[np.uint64(periods * width + places[i])]
