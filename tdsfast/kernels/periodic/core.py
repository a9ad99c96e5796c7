"""Make the core and channels of a periodic system ready for the other kernels."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf, spend
from ..form.channels import (
    DELAY,
    DISTRIBUTED,
    GAIN,
    HOLD,
    KERNEL,
    OPERATOR,
    POINT,
    SHIFT,
    VARYING,
)
from ..form.distributed import LENGTH, TOTAL
from ..form.partition import balance, label_blocks
from ..linalg.elementary import padded
from ..simulation.piecewise_legendre import TERMS
from .waveform import HEADER, LARGEST, SIZE

DONE, DIRECT_LOOP, ILL_POSED, TOO_FINE, UNCONFIRMED, AT_CHAIN = range(6)  # the status of a kernel

# A `tdsfast.model.lft.LFT`: its core and channels, its kernels in one row, the start of each in
# that row, the number of states, and the period.
Model = tuple[Floats, Floats, Floats, Ints, int, float]
KIND, START, MEMBER, KEPT, ECHOES, _FACTS = range(6)


class Core(NamedTuple):
    """A model in balanced units."""

    matrix: Floats  # [[A, B], [C, D]]
    links: Floats  # [entry of p, entry of q]: the factor of the operator between them, or 0
    # For each channel: its operator, the START of its table, its place in a matrix of gains, and
    # how many terms are KEPT of its signals. With 1, that is the value at the start of an element.
    # It ECHOES if it lies on a loop without a lag or a hold, which makes the system neutral.
    facts: Ints
    times: Floats  # the delay or the period of each channel
    tables: Floats
    units: Floats  # of the states, then of q and of p
    n: int
    width: int  # of the states in a row, which is padded
    period: float
    longest: float  # delay
    algebraic: bool  # whether gains alone form a loop


@leaf
def is_hold(kind: int) -> bool:
    return kind == HOLD or kind == SHIFT


@leaf
def peak(facts: Ints, tables: Floats, i: int, j: int) -> float:
    """The largest gain from q[j] to p[i]."""
    start = facts[i, START]
    if facts[i, KIND] == GAIN and facts[j, KIND] == GAIN and facts[j, START] == start:
        size = int(tables[start + SIZE])
        return tables[start + HEADER + facts[i, MEMBER] * size + facts[j, MEMBER]]
    if i != j:
        return 0.0
    return tables[start + TOTAL] * tables[start + LENGTH] if facts[i, KIND] == DISTRIBUTED else 1.0


@leaf
def reach(facts: Ints, times: Floats, tables: Floats, k: int) -> float:
    """How far a channel looks back."""
    kind, start = facts[k, KIND], facts[k, START]
    if kind == VARYING or kind == DISTRIBUTED:
        return tables[start + (LARGEST if kind == VARYING else LENGTH)]
    return times[k] if kind == POINT or kind == SHIFT else 0.0


@inner
def _find_echoes(matrix: Floats, links: Floats, facts: Ints, n: int) -> bool:
    """By Warshall's method. Tells whether gains alone form a loop."""
    r, algebraic = len(links), False
    paths = np.zeros((r, r), np.int64)  # bit 0: one leads from p to p; bit 1: through gains alone
    for i in range(r):
        spend(2 * r * r)
        for j in range(r if not is_hold(facts[i, KIND]) else 0):
            for k in range(r if links[i, j] != 0.0 else 0):
                if matrix[n + j, n + k] != 0.0 and facts[k, KIND] != DISTRIBUTED:
                    paths[i, k] = 3 if facts[i, KIND] == GAIN else 1
    for k in range(r):
        for i in range(r):
            for j in range(r if paths[i, k] else 0):
                paths[i, j] |= paths[i, k] & paths[k, j]
    for k in range(r):
        facts[k, ECHOES] = paths[k, k] != 0 and facts[k, KIND] != GAIN
        algebraic |= paths[k, k] == 3
    return algebraic


@leaf
def _count_terms(matrix: Floats, links: Floats, facts: Ints, n: int, marks: Ints) -> None:
    """One value is enough of a signal that is held, or that is only sampled."""
    r = len(links)
    for k in range(r):
        marks[k] = 3 * is_hold(facts[k, KIND])  # bit 0: it is held; bit 1: it is only sampled
    changed = True
    while changed:
        changed = False
        for k in range(r):
            if facts[k, KIND] != POINT:
                continue
            held = sampled = True
            for j in range(matrix.shape[1]):
                held &= matrix[n + k, j] == 0.0 or (n <= j < n + r and marks[j - n] & 1 != 0)
            for i in range(len(matrix)):
                sampled &= matrix[i, n + k] == 0.0 or (n <= i < n + r and marks[i - n] & 2 != 0)
            changed |= marks[k] != held + 2 * sampled
            marks[k] = held + 2 * sampled
    for i in range(r):
        for j in range(r):
            if links[i, j] != 0.0:
                facts[i, KEPT] = facts[j, KEPT] = 1 if marks[i] else TERMS


@inner
def prepared(model: Model, only_loops: bool) -> Core:
    """With `only_loops`, all is cut that does not change a multiplier."""
    core, channels, tables, starts, n, period = model
    r = len(channels)
    facts, times, longest = np.zeros((r, _FACTS), np.int64), np.zeros(r), 0.0
    for k in range(r):
        kind, times[k] = int(channels[k, OPERATOR]), channels[k, DELAY]
        facts[k, KIND] = kind
        if kind == GAIN or kind == VARYING or kind == DISTRIBUTED:
            facts[k, START] = starts[int(channels[k, KERNEL])]
        if k and kind == GAIN and facts[k - 1, KIND] == GAIN:
            same = facts[k - 1, START] == facts[k, START]
            facts[k, MEMBER] = facts[k - 1, MEMBER] + 1 if same else 0
    graph, units = np.zeros((1, n + 2 * r, n + 2 * r)), np.zeros(n + 2 * r)
    for i in range(n + r):
        for j in range(n + r):
            graph[0, i, j + r * (j >= n)] = abs(core[i, j]) * (period if i < n else 1.0)
    for i in range(r):
        for j in range(r):
            graph[0, n + r + i, n + j] = peak(facts, tables, i, j)
    if only_loops:
        labels = label_blocks(graph, graph)[1]
        for i in range(n + 2 * r):
            for j in range(n + 2 * r):
                graph[0, i, j] *= labels[i] == labels[j]
    balance(graph[0], units)
    matrix = np.zeros((n + r, n + r) if only_loops else (len(core), core.shape[1]))
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            column = j + r * (j >= n)
            if i >= n + r or j >= n + r or graph[0, i, column] != 0.0:
                size = units[column] if j < n + r else 1.0
                matrix[i, j] = core[i, j] * size / (units[i] if i < n + r else 1.0)
    links, work = np.zeros((r, r)), np.zeros(r, np.int64)
    for i in range(r):
        for j in range(r):
            if graph[0, n + r + i, n + j] != 0.0:
                links[i, j] = units[n + j] / units[n + r + i]
                longest = max(longest, reach(facts, times, tables, i))
    algebraic = _find_echoes(matrix, links, facts, n)
    _count_terms(matrix, links, facts, n, work)
    width = padded(max(n, 1))
    return Core(matrix, links, facts, times, tables, units, n, width, period, longest, algebraic)


@leaf
def is_exact(core: Core) -> bool:
    """Whether no signal needs a polynomial, as in a sampled loop with dead times at its ports."""
    for k in range(len(core.facts)):
        if core.facts[k, KEPT] > 1:
            return False
    return True


@leaf
def is_neutral(core: Core) -> bool:
    for k in range(len(core.facts)):
        if core.facts[k, ECHOES]:
            return True
    return False
