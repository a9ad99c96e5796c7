"""How much the states of a run magnify the rounding of their equations."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import kernel, seldom_inner, spend
from ..form.partition import label_blocks
from ..linalg.complex_numbers import modulus
from ..linalg.lapack import invert_any_size

_SWEEPS = 6


@kernel
def fastest_rate(M: Floats, least: float) -> float:
    """A bound on the spectral radius of M >= 0 (Collatz, 1942), nearly free of the units."""
    v, rate = np.ones(len(M)), 0.0
    for _ in range(_SWEEPS + 1):
        spend(M.size)
        rates, rate, largest = np.zeros(len(M)), 0.0, 0.0
        for i in range(len(M)):
            weight = v[i]
            for j in range(len(M)):
                rates[j] += weight * M[i, j]
        for i in range(len(M)):
            rates[i] = rates[i] / v[i] + least
            rate, largest = max(rate, rates[i]), max(largest, v[i] * math.sqrt(rates[i]))
        for i in range(len(M)):
            v[i] *= math.sqrt(rates[i]) / largest
    return rate


@seldom_inner
def _condition(L: Floats, h: Floats, states: Ints, sizes: Floats, end: float) -> float:
    """That of Skeel (1979) for these states, at the slowest rate of the run."""
    m, weights = len(states), np.zeros((len(states), len(states)))
    M, s = np.zeros((m, m), np.complex128), complex(0.7, 0.6) / end  # unlikely to be a pole
    for i in range(m):
        M[i, i] = s
        for k in range(len(h)):
            factor = math.exp(-h[k] / end)
            for j in range(m):
                M[i, j] -= factor * L[k, states[i], states[j]]
    if invert_any_size(M, np.empty(m, np.int64), np.empty((m, m), np.complex128))[0] == 0:
        return math.inf
    for i in range(m):
        spend(M.size)
        for k in range(m):
            factor = modulus(M[i, k])
            for j in range(m):
                weights[i, j] += factor * sizes[k, j]
    return fastest_rate(weights, 1.0)


@kernel
def suspect_groups(
    L: Floats, h: Floats, sizes: Floats, end: float, most: float
) -> tuple[Ints, Floats]:
    """Label the coupled states of x' = sum L[k] x(t - h[k]), and give each group's condition.

    Rounding grows by that, times the radians that a mode lasts. Each is at most about the radians
    of the terms' `sizes`, which cost far less. A group gets 0 if it cannot grow more than `most`.
    """
    n, coupled = L.shape[1], False
    strong, conditions, states = np.zeros((1, n, n)), np.zeros(n), np.empty(n, np.int64)
    for k in range(len(sizes)):
        for i in range(n if (end * fastest_rate(sizes[k], 1 / end)) ** 2 > most else 0):
            coupled = True
            for j in range(n):
                strong[0, i, j] += sizes[k, i, j]
    if not coupled:
        return states, conditions
    count, labels = label_blocks(strong, strong)
    for label in range(count):
        m = 0
        for i in range(n):
            states[m], m = i, m + (labels[i] == label)
        if m == 1:
            continue
        own = np.empty((m, m))
        for i in range(m):
            for j in range(m):
                own[i, j] = strong[0, states[i], states[j]]
        radians = end * fastest_rate(own, 1 / end)
        if radians**2 > most:
            condition = _condition(L, h, states[:m], own, end)
            conditions[label] = 0.0 if condition * radians <= most else condition
    return labels, conditions
