"""A square matrix as a function of the phase from 0 to 1, packed in one row of numbers.

It is a piecewise Legendre series. Between two of its *corners* one polynomial is close to it, and
a corner is *sharp* if it has a jump or a kink there.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import leaf, stage
from ..compiler.lanes import Lanes, load, spread, store
from ..simulation.piecewise_legendre import TERMS

# The header: the rows of the matrix; the numbers of pieces and of corners; for a delay, its least
# and largest value and its steepest slope; for a gain, its mean modulus over its peak. Then come
# each entry's peak, the corners, 1 for each that is sharp, the ends of the pieces, and the series
# [piece, row, column].
SIZE, PIECES, CORNERS, LEAST, LARGEST, STEEPEST, DUTY, HEADER = range(8)

NODES, WEIGHTS = np.polynomial.legendre.leggauss(TERMS)
_POWERS = np.zeros((TERMS, TERMS))  # [power, term]
for _a, _row in enumerate(np.eye(TERMS)):
    _POWERS[: _a + 1, _a] = np.polynomial.legendre.leg2poly(_row)


@stage
def legendre(x: float) -> Lanes:
    """All Legendre polynomials at x."""
    values = spread(0.0)
    for power in range(TERMS - 1, -1, -1):
        values = x * values + load(_POWERS, power, 0)
    return values


@leaf
def locate(mesh: Floats, first: int, count: int, time: float) -> int:
    """The piece that holds a time, of `count` that start at mesh[first]."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) >> 1
        if mesh[first + middle] <= time:
            low = middle
        else:
            high = middle
    return low


@stage
def corners_at(tables: Floats, start: int) -> int:
    return start + HEADER + int(tables[start + SIZE]) ** 2


@leaf
def piece_at(tables: Floats, start: int, phase: float, basis: Floats) -> int:
    """Where the series of the piece at a phase start. basis[0] gets its polynomials there."""
    count, size = int(tables[start + PIECES]), int(tables[start + SIZE])
    ends = corners_at(tables, start) + 2 * int(tables[start + CORNERS])
    phase -= math.floor(phase)
    piece = locate(tables, ends, count, phase)
    low, high = tables[ends + piece], tables[ends + piece + 1]
    store(basis, 0, 0, legendre(2.0 * (phase - low) / (high - low) - 1.0))
    return ends + count + 1 + piece * size * size * TERMS


@stage
def entry(tables: Floats, series: int, basis: Floats) -> float:
    value = 0.0
    for a in range(TERMS):
        value += tables[series + a] * basis[0, a]
    return value
