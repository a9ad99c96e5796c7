"""Tell which eigenvalue is which, at three neighbouring frequencies."""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, spend
from ..linalg.complex_numbers import modulus

_LENGTH_WEIGHT = 0.01  # of a path against its bend: between straight paths, the shorter wins


@inner
def _cheapest_assignment(cost: Floats) -> Ints:
    """The row for each column that makes the total cost least, by the Hungarian method."""
    n = len(cost)
    owner, previous = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)  # column n is the start
    row_price, price, distance, seen = np.zeros(n), np.zeros(n + 1), np.zeros(n), np.zeros(n + 1)
    for j in range(n):
        owner[j] = -1
    for row in range(n):
        column, owner[n] = n, row
        for j in range(n):
            distance[j], seen[j], previous[j] = math.inf, 0.0, n
        while owner[column] >= 0:
            spend(4 * n)
            i, following, seen[column] = owner[column], -1, 1.0
            for j in range(n):
                if not seen[j]:
                    reduced = cost[i, j] - row_price[i] - price[j]
                    if reduced < distance[j]:
                        distance[j], previous[j] = reduced, column
                    if following < 0 or distance[j] < distance[following]:
                        following = j
            step, column = distance[following], following
            for j in range(n + 1):
                if seen[j]:
                    row_price[owner[j]] += step
                    price[j] -= step
                else:
                    distance[j] -= step
        while column != n:
            owner[column], column = owner[previous[column]], previous[column]
    return owner


@inner
def sort_branches(values: Complexes, noise: Floats) -> None:
    """Reorder rows 0 and 1, so that each column of the first three rows is a nearly straight path.

    They are compared on the Riemann sphere, where z = inf is a single point. In the plane of
    `eigenvalues`, rounding scatters it over a whole circle.
    """
    r = values.shape[1]
    sphere, cost, middle = np.zeros((3, r, 3)), np.zeros((r, r)), np.zeros((r, r), np.int64)
    old = np.zeros((3, r), np.complex128)
    for i in range(r):
        old[0, i], old[1, i], old[2, i] = values[0, i], values[1, i], noise[1, i]
        for row in range(3):
            z, near = values[row, i], modulus(values[row, i])
            far = 2.0 - near
            weight = 2.0 * far / (near * near + far * far)
            sphere[row, i, 0], sphere[row, i, 1] = weight * z.real, weight * z.imag
            sphere[row, i, 2] = 1.0 - weight * far
    for i in range(r):
        spend(16 * r * r)
        for k in range(r):
            least, length = math.inf, 0.0
            for j in range(r):
                bend = length = 0.0
                for axis in range(3):
                    a, b = sphere[0, i, axis], sphere[2, k, axis]
                    off = 0.5 * (a + b) - sphere[1, j, axis]
                    bend, length = bend + off * off, length + (a - b) * (a - b)
                if bend < least:
                    least, middle[i, k] = bend, j
            cost[i, k] = math.sqrt(least) + _LENGTH_WEIGHT * math.sqrt(length)
    first = _cheapest_assignment(cost)
    for k in range(r):
        j = middle[first[k], k]
        values[0, k], values[1, k], noise[1, k] = old[0, first[k]], old[1, j], old[2, j].real
