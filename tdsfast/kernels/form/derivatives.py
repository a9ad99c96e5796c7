"""Remove the derivatives from a core, so that an ideal PID adds no state and no root.

The derivative of a sum of states is read off their equations, and that of a delayed signal is
the delayed derivative. Where the signal is not that smooth, the same is tried on the transposed
core: that moves the derivative behind the states which it drives.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, spend
from ..compiler.views import frozen_part
from ..rounding import CANCELLED
from .channels import COLUMNS, DERIVATIVE, DISTRIBUTED, OPERATOR, POINT
from .join import add_multiple


@inner
def _transposed(matrix: Floats) -> Floats:
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@inner
def _on_the_way(core: Floats, channels: Floats, smooth: Ints, signal: int) -> tuple[Ints, int]:
    """Number the delayed signals between the states and this one, from 1, and give their count.

    It is -1 if anything else feeds them, or if they lie on a loop, whose roots a copy would double.
    """
    n, r = len(smooth), len(channels)
    rows, count = np.zeros((2, r), np.int64), 0
    numbers, depths = rows[0], rows[1]
    depths[signal] = 1
    for depth in range(1, r + 2):
        reached = False
        for k in range(r):
            for j in range(core.shape[1] if depths[k] == depth else 0):
                if core[n + k, j] == 0.0 or (j < n and smooth[j]):
                    continue
                operator = channels[j - n, OPERATOR] if n <= j < n + r else DERIVATIVE
                if operator != POINT and operator != DISTRIBUTED:
                    return numbers, -1
                if not numbers[j - n]:
                    count += 1
                    numbers[j - n] = count
                depths[j - n], reached = depth + 1, True
        spend(core.size)
        if not reached:
            return numbers, count
    return numbers, -1


@inner
def _without(core: Floats, channels: Floats, smooth: Ints, signal: int) -> tuple[Floats, Floats]:
    """The core and channels with this derivative substituted; an empty core if it cannot be."""
    n, r = len(smooth), len(channels)
    numbers, copies = _on_the_way(core, channels, smooth, signal)
    if copies < 0:
        return core[:0], channels
    # The copies carry the derivatives of their signals. They follow the other channels.
    work, sizes = np.zeros((len(core) + copies, core.shape[1] + copies)), np.zeros(core.shape[1])
    table, own = np.zeros((r + copies - 1, COLUMNS)), n + signal
    for i in range(len(core)):
        for j in range(core.shape[1] if i != own else 0):
            work[i + copies * (i >= n + r), j + copies * (j >= n + r)] = core[i, j]
    for k in range(r):
        for column in range(COLUMNS if k != signal else 0):
            table[k - (k > signal), column] = channels[k, column]
            if numbers[k]:
                table[r - 2 + numbers[k], column] = channels[k, column]
        if k != signal and not numbers[k]:
            continue
        row = own if k == signal else n + r - 1 + numbers[k]
        for j in range(core.shape[1]):
            total = sizes[j] = 0.0
            for i in range(n):
                total += core[n + k, i] * core[i, j]
                sizes[j] += abs(core[n + k, i] * core[i, j])
            # A realisation leaves rounding in C B where the relative degree makes it zero.
            work[row, j + copies * (j >= n + r)] = total if abs(total) > CANCELLED * sizes[j] else 0
        for j in range(r):
            if numbers[j]:
                work[row, n + r - 1 + numbers[j]] = core[n + k, n + j]
    pivot = 1.0 - work[own, own]
    if abs(pivot) < CANCELLED:
        return core[:0], channels
    result = np.empty((len(work) - 1, work.shape[1] - 1))
    for i in range(len(work)):
        if i != own:
            if work[i, own] != 0.0:
                add_multiple(work, i, own, work[i, own] / pivot)
            for j in range(result.shape[1]):
                result[i - (i > own), j] = work[i, j + (j >= own)]
    return result, table


@kernel
def without_derivatives(
    frozen_core: Floats, frozen_channels: Floats, smooth: Ints
) -> tuple[Floats, Floats, int]:
    """Give the core, its channels, and how many derivatives are left.

    smooth[i] says that row i of the core is the derivative of state i.
    """
    core, channels = (
        _transposed(_transposed(frozen_core)),
        _transposed(_transposed(frozen_channels)),
    )
    signal = left = 0
    while signal < len(channels):
        if channels[signal, OPERATOR] == DERIVATIVE:
            smaller, table = _without(core, channels, smooth, signal)
            if not len(smaller):
                smaller, table = _without(_transposed(core), channels, smooth, signal)
                smaller = _transposed(smaller) if len(smaller) else smaller
            if len(smaller):  # which may have freed an earlier one
                core, channels, signal, left = smaller, table, 0, 0
                continue
            left += 1
        signal += 1
    whole, table = core.reshape(core.size), channels.reshape(channels.size)
    return frozen_part(whole, 0, core.shape), frozen_part(table, 0, channels.shape), left


@kernel
def rates_at_ports(core: Floats, n: int) -> tuple[float, float, int]:
    """The fastest rate of the states that signals drive, and of those that they read.

    Both are in that of the slowest state. The third result counts those links.
    """
    driven, read, slowest, links = 0.0, 0.0, np.inf, 0
    for i in range(n):
        rate = abs(core[i, i])
        slowest = min(slowest, rate) if rate else slowest
        for j in range(n, core.shape[1]):
            if core[i, j]:
                driven, links = max(driven, rate), links + 1
        for j in range(n, len(core)):
            if core[j, i]:
                read, links = max(read, rate), links + 1
    return driven / slowest, read / slowest, links
