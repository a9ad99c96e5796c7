"""Wire the cores of any number of blocks into one, by substituting the signals between them.

The signals are substituted in the order of a depth-first search. A signal that closes a loop is
torn: it stays an unknown, and is eliminated last (Kron, 1963).
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend
from ..compiler.views import frozen_part
from ..rounding import CANCELLED
from .channels import CHANNEL, COLUMNS, DERIVATIVE, KERNEL, OPERATOR, PLACE

# A plan is a table of integers. Its first row holds the totals, and a row for each block follows:
# its sizes; where its numbers, states, channels and kernels start; the rows of its first input and
# output; its sign; and whether it is a copy of the block before, with the same channels.
STATES, DELAYED, OUTPUTS, INPUTS, NUMBERS, FIRST_STATE, FIRST_DELAYED, FIRST_KERNEL = range(8)
FIRST_INPUT, FIRST_OUTPUT, SIGN, COPY, PLAN_COLUMNS = range(8, 13)
BLOCKS, SIGNALS = NUMBERS, FIRST_STATE  # in the first row
# Then comes a row for each signal and each port. That of a signal has the first output of a block
# that adds to it, and whether it must stay a variable. That of a port has its signal and, for an
# output of a block, the next that adds to the same signal, and its block.
SOURCE, KEPT = range(2)
SIGNAL, NEXT, OWNER = range(3)
OVERFLOW = -1
_SMALLEST_PIVOT = 1e-3  # against the 1 that a signal has before any loop is closed
_UNSEEN, _OPEN, _DONE = range(3)


@leaf
def add_multiple(matrix: Floats, target: int, source: int, factor: float) -> None:
    """Add a multiple of one row to another. Entries that cancel become exactly zero."""
    spend(matrix.shape[1])
    for column in range(matrix.shape[1]):
        change = factor * matrix[source, column]
        total = matrix[target, column] + change
        matrix[target, column] = 0.0 if abs(total) < CANCELLED * abs(change) else total


@leaf
def _row_start(plan: Ints, block: int, row: int) -> int:
    """Where a row of a block's core starts among the numbers."""
    width = plan[block, STATES] + plan[block, DELAYED] + plan[block, INPUTS]
    return plan[block, NUMBERS] + row * width


@inner
def _search(numbers: Floats, plan: Ints) -> tuple[Ints, Ints, int]:
    """The signals, each after those that it is made of; each one's number if torn; how many are."""
    first, count = 1 + plan[0, BLOCKS], plan[0, SIGNALS]
    rows, done, tears = np.zeros((6, count), np.int64), 0, 0
    order, torn, marks, path, ports, inputs = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for signal in range(count):
        ports[signal], torn[signal] = plan[first + signal, SOURCE], -1
        if plan[first + signal, KEPT]:
            torn[signal], tears = tears, tears + 1
    for root in range(count):
        depth, path[0] = 0 if marks[root] == _UNSEEN else -1, root
        while depth >= 0:
            signal = path[depth]
            port, j, marks[signal] = ports[signal], inputs[signal], _OPEN
            block = plan[port, OWNER]
            if port == 0:
                order[done], marks[signal], done, depth = signal, _DONE, done + 1, depth - 1
            elif j == plan[block, INPUTS]:
                ports[signal], inputs[signal] = plan[port, NEXT], 0
            else:
                inputs[signal], inside = j + 1, plan[block, STATES] + plan[block, DELAYED]
                start = _row_start(plan, block, inside + port - plan[block, FIRST_OUTPUT])
                other = plan[plan[block, FIRST_INPUT] + j, SIGNAL]
                if numbers[start + inside + j] == 0.0:
                    continue
                if marks[other] == _UNSEEN:
                    depth += 1
                    path[depth] = other
                elif marks[other] == _OPEN and torn[other] < 0:
                    torn[other], tears = tears, tears + 1
    return order, torn, tears


@leaf
def _add_signal(
    work: Floats, target: int, signal: int, gain: float, plan: Ints, torn: Ints
) -> None:
    """`work` is the result, and then a row for each signal and a column for each tear."""
    inside = plan[0, STATES] + plan[0, DELAYED]
    if torn[signal] >= 0:
        work[target, inside + plan[0, INPUTS] + torn[signal]] += gain
    else:
        add_multiple(work, target, inside + plan[0, OUTPUTS] + signal, gain)


@leaf
def _add_row(
    work: Floats, target: int, numbers: Floats, plan: Ints, block: int, row: int, torn: Ints
) -> None:
    """Add a row of a block's core, with the signals in the place of its inputs."""
    n, r, start = plan[block, STATES], plan[block, DELAYED], _row_start(plan, block, row)
    sign = plan[block, SIGN] if row >= n + r else 1
    for j in range(n):
        work[target, plan[block, FIRST_STATE] + j] += sign * numbers[start + j]
    for j in range(r):
        work[target, plan[block, FIRST_DELAYED] + j] += sign * numbers[start + n + j]
    for j in range(plan[block, INPUTS]):
        gain = sign * numbers[start + n + r + j]
        if gain != 0.0:
            _add_signal(work, target, plan[plan[block, FIRST_INPUT] + j, SIGNAL], gain, plan, torn)


@inner
def _joined_channels(numbers: Floats, plan: Ints) -> tuple[Floats, int]:
    """All blocks' channels, each with a number of its own; and how many are derivatives."""
    channels, first, used, derivatives = np.zeros(plan[0, DELAYED] * COLUMNS), 0.0, 0.0, 0
    for block in range(1, 1 + plan[0, BLOCKS]):
        rows = plan[block, STATES] + plan[block, DELAYED] + plan[block, OUTPUTS]
        start, first = _row_start(plan, block, rows), first if plan[block, COPY] else used
        for k in range(plan[block, DELAYED]):
            at = (plan[block, FIRST_DELAYED] - plan[0, STATES] + k) * COLUMNS
            for column in range(COLUMNS):
                channels[at + column] = numbers[start + k * COLUMNS + column]
            channels[at + CHANNEL] += first
            channels[at + KERNEL] += plan[block, FIRST_KERNEL]
            channels[at + PLACE] += plan[block, FIRST_STATE]
            used = max(used, channels[at + CHANNEL] + 1.0)
            derivatives += channels[at + OPERATOR] == DERIVATIVE
    return channels, derivatives


@kernel
def join(numbers: Floats, plan: Ints) -> tuple[Floats, Floats, int, int]:
    """`numbers` holds each block's core and channels in turn. Give those of the whole diagram.

    Then come the number of signals that stay as algebraic variables, after the states, or
    OVERFLOW; and the number of derivatives among the channels.
    """
    n, y, u = plan[0, STATES], plan[0, OUTPUTS], plan[0, INPUTS]
    inside, first = n + plan[0, DELAYED], 1 + plan[0, BLOCKS]
    order, torn, tears = _search(numbers, plan)
    work = np.zeros((inside + y + len(order), inside + u + tears))
    for j in range(u):
        work[inside + y + plan[plan[0, FIRST_INPUT] + j, SIGNAL], inside + j] = 1.0
    for signal in order:
        port = plan[first + signal, SOURCE]
        while port:
            block = plan[port, OWNER]
            row = plan[block, STATES] + plan[block, DELAYED] + port - plan[block, FIRST_OUTPUT]
            _add_row(work, inside + y + signal, numbers, plan, block, row, torn)
            port = plan[port, NEXT]
    for block in range(1, first):
        for row in range(plan[block, STATES] + plan[block, DELAYED]):
            later = row - plan[block, STATES]
            target = (
                plan[block, FIRST_STATE] + row if later < 0 else plan[block, FIRST_DELAYED] + later
            )
            _add_row(work, target, numbers, plan, block, row, torn)
    for i in range(y):
        _add_signal(work, inside + i, plan[plan[0, FIRST_OUTPUT] + i, SIGNAL], 1.0, plan, torn)
    places, kept = np.zeros((2, inside + tears + max(y, u)), np.int64), 0
    for signal in range(len(order)):
        row, column = inside + y + signal, inside + u + torn[signal]
        if torn[signal] < 0:
            continue
        pivot = 1.0 - work[row, column]
        work[row, column] = 0.0 if abs(pivot) < CANCELLED else -pivot
        if plan[first + signal, KEPT] or abs(pivot) < _SMALLEST_PIVOT:
            places[0, n + kept], places[1, n + kept], kept = row, column, kept + 1
            continue
        for other in range(len(work)):
            needed = other < inside + y or torn[other - inside - y] >= 0
            if other != row and needed and work[other, column] != 0.0:
                add_multiple(work, other, row, work[other, column] / pivot)
    for k in range(inside + max(y, u)):
        places[0, k + kept * (k >= n)] = places[1, k + kept * (k >= n)] = k
    height, width = inside + kept + y, inside + kept + u
    core, finite = np.empty(height * width), True
    for i in range(height):
        for j in range(width):
            core[i * width + j] = work[places[0, i], places[1, j]] + 0.0
            finite &= abs(core[i * width + j]) < math.inf
    channels, derivatives = _joined_channels(numbers, plan)
    table = frozen_part(channels, 0, (plan[0, DELAYED], COLUMNS))
    return frozen_part(core, 0, (height, width)), table, kept if finite else OVERFLOW, derivatives
