"""Shrink a stack H without changing the nonzero eigenvalues of any sum_k c[k] H[k]."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import kernel, spend
from ..rounding import CANCELLED
from .lowering import exact_multiply

FAR = 2.0**48  # a binary exponent past which every result is 0 or inf


@kernel
def take_block(H: Floats, terms: Ints, labels: Ints, label: int) -> tuple[Floats, Ints]:
    """Give the nonzero matrices of one diagonal block, and their entries of `terms`."""
    states, d = np.empty(len(labels), np.int64), 0
    for i in range(len(labels)):
        if labels[i] == label:
            states[d] = i
            d += 1
    block, kept, count = np.zeros((len(H), d, d)), np.empty(len(H), np.int64), 0
    for k in range(len(H)):
        used = 0
        for i in range(d):
            for j in range(d):
                block[count, i, j] = H[k, states[i], states[j]]
                if block[count, i, j] != 0.0:
                    used = 1
        kept[count] = terms[k]
        count += used
    return block[:count], kept[:count]


@kernel
def weigh(H: Floats, h: Floats, r: float) -> tuple[Floats, float]:
    """Give (G, e) with 2**e G[k] = D H[k] exp(-r h[k]) / D, for irreducible H of size 2 or more.

    The diagonal D balances G, whose largest entry is about 1. Only binary exponents are added, so
    nothing overflows. Karp's algorithm finds the largest mean exponent of a cycle and a D that
    brings all entries below it; Osborne's sweeps then even out each row with its column.
    """
    m, d, _ = H.shape
    size, walk, shift = np.zeros((d, d)), np.zeros((d + 1, d)), np.zeros((2, max(m, d)))
    for k in range(m):
        shift[1, k] = min(max(-r * h[k] / math.log(2.0), -FAR), FAR)
    for i in range(d):
        walk[0, i] = -np.inf if i > 0 else 0.0
        for j in range(d):
            size[i, j] = -np.inf
            for k in range(m):
                if H[k, i, j] != 0.0:
                    size[i, j] = max(size[i, j], math.frexp(H[k, i, j])[1] + shift[1, k])
    for k in range(d):
        spend(2 * d * d)
        for j in range(d):
            walk[k + 1, j] = -np.inf
            for i in range(d):
                if i != j:
                    walk[k + 1, j] = max(walk[k + 1, j], walk[k, i] + size[i, j])
    mean = -np.inf
    for j in range(d):
        least = np.inf
        for k in range(d):
            if walk[k, j] > -np.inf:
                least = min(least, (walk[d, j] - walk[k, j]) / (d - k))
        mean = max(mean, least)
    for j in range(d):
        shift[0, j] = -np.inf
        for k in range(d):
            shift[0, j] = max(shift[0, j], walk[k, j] - k * mean)
    top = mean
    for sweep in range(4):
        for i in range(d):
            row, column = -np.inf, -np.inf
            for j in range(d):
                if j != i:
                    row = max(row, size[i, j] - shift[0, j])
                    column = max(column, size[j, i] + shift[0, j])
            shift[0, i] = 0.5 * (column - row) if sweep < 3 else np.floor(0.5 * (column - row))
            top = max(top, size[i, i])
    top, G = np.floor(top), np.zeros((m, d, d))
    for k in range(m):
        whole = np.floor(shift[1, k])
        fraction = math.exp((shift[1, k] - whole) * math.log(2.0))
        for i in range(d):
            for j in range(d):
                power = min(max(whole - top + shift[0, i] - shift[0, j], -4e3), 4e3)
                G[k, i, j] = math.ldexp(H[k, i, j], int(power)) * fraction
    return G, top


@kernel
def compress(H: Floats) -> Floats:
    """Restrict H to the joint range of its matrices, and transpose it.

    Elimination on [H[0], H[1], ...] gives H[k] = U R[k], where R[k] holds the independent rows;
    the result is (R[k] U)'. An entry is zero when it cancels against the terms that made it.
    """
    m, n, _ = H.shape
    width = m * n
    work, size = np.zeros((n, width + n)), np.zeros((n, width + n))
    free, rows, rank = np.zeros(n), np.empty(n, np.int64), 0
    for i in range(n):
        free[i] = work[i, width + i] = 1.0
        for k in range(m):
            for j in range(n):
                work[i, k * n + j] = H[k, i, j]
    while rank < n:
        spend(8 * work.size)
        largest, p, q = 0.0, 0, 0
        for i in range(n):
            for j in range(width):
                if abs(work[i, j]) * free[i] > largest:
                    largest, p, q = abs(work[i, j]), i, j
        if largest == 0.0:
            break
        free[p], rows[rank] = 0.0, p
        rank += 1
        for i in range(n):
            factor = free[i] * work[i, q] / work[p, q]
            if factor != 0.0:
                for j in range(width + n):
                    size[i, j] = max(size[i, j], abs(factor) * max(size[p, j], abs(work[p, j])))
                    value = work[i, j] - factor * work[p, j]
                    work[i, j] = value if abs(value) > CANCELLED * size[i, j] else 0.0
    result = np.zeros((m, rank, rank))
    for k in range(m):
        for a in range(rank):
            for b in range(rank):
                value = H[k, rows[a], rows[b]]
                largest = abs(value)
                for i in range(n):
                    part = free[i] * H[k, rows[a], i] * work[i, width + rows[b]]
                    value, largest = value - part, max(largest, abs(part))
                result[k, b, a] = value if abs(value) > CANCELLED * largest else 0.0
    return result


@kernel
def drop_inert(H: Floats) -> int:
    """Zero the terms that no eigenvalue depends on, and give their number.

    The derivative of trace(M**(j + 1)) by the weight of term k is (j + 1) trace(H[k] M**j). If that
    cancels for every j at generic weights, it is zero at all weights. Such a term, for instance the
    coupling in a cascade that is written in mixed coordinates, would only add rounding errors.
    """
    m, d, _ = H.shape
    M, power, product = np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d))
    inert, count = np.zeros(m), m
    for k in range(m):
        inert[k], largest = 1.0, 0.0
        for i in range(d):
            power[i, i] = 1.0
            for j in range(d):
                largest = max(largest, abs(H[k, i, j]))
        weight = 1.0 + math.sin(k + 1.0) / 2
        for i in range(d):
            for j in range(d):
                M[i, j] += weight * H[k, i, j] / largest
    for _ in range(d):
        for k in range(m):
            trace, size = 0.0, 0.0
            for i in range(d):
                for j in range(d):
                    trace += H[k, i, j] * power[j, i]
                    size += abs(H[k, i, j] * power[j, i])
            if inert[k] > 0.0 and not abs(trace) <= CANCELLED * size:
                inert[k], count = 0.0, count - 1
        if count == 0:
            return 0
        exact_multiply(power, M, product)
        power, product = product, power
    for k in range(m):
        for i in range(d):
            for j in range(d):
                H[k, i, j] *= 1.0 - inert[k]
    return count
