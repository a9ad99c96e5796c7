"""The set of perturbations of an uncertain system: apply one, differentiate by it, project on it.

A point is a complex vector: the entries of each block row by row, then the delay parameters, all
divided by epsilon. Each block and each delay parameter is a group, held to its unit ball.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import delay_factor, scaled, squared
from ..linalg.singular_values import orthogonalize_rows
from ..roots.null_vectors import by_delay

START, ROWS, COLUMNS, COMPLEX, SPECTRAL = range(5)  # columns of UncertainFamily.groups
TERM, GROUP = range(2)  # columns of UncertainFamily.places


class UncertainFamily(NamedTuple):
    """E x' = sum_k (A[k] + sum G delta H) x(t - max(0, hA[k] + weights[k] @ parameters))."""

    E: Floats
    A: Floats
    hA: Floats
    groups: Ints
    places: Ints  # a row for each product G delta H
    G: Floats  # (products, n, rows) and (products, columns, n), padded with zeros
    H: Floats
    weights: Floats


class Instance(NamedTuple):
    """A point, the system there, and one of its roots with the null vectors."""

    point: Complexes
    A: Complexes
    hA: Floats
    root: complex
    left: Complexes
    right: Complexes


@leaf
def _unclipped_delay(family: UncertainFamily, epsilon: float, point: Complexes, k: int) -> float:
    first, delay = len(point) - family.weights.shape[1], family.hA[k]
    for j in range(family.weights.shape[1]):
        delay += family.weights[k, j] * (epsilon * point[first + j].real)
    return delay


@leaf
def perturb(
    family: UncertainFamily, epsilon: float, point: Complexes, A: Complexes, hA: Floats
) -> None:
    """Fill A and hA with the system at a point."""
    n = len(family.E)
    for k in range(len(hA)):
        hA[k] = max(_unclipped_delay(family, epsilon, point, k), 0.0)
        for i in range(n):
            for j in range(n):
                A[k, i, j] = family.A[k, i, j]
    for t in range(len(family.places)):
        k, group = family.places[t, TERM], family.groups[family.places[t, GROUP]]
        for i in range(n):
            for b in range(group[COLUMNS]):
                total = complex(0.0, 0.0)
                for a in range(group[ROWS]):
                    entry = point[group[START] + a * group[COLUMNS] + b]
                    total += scaled(entry, epsilon * family.G[t, i, a])
                for j in range(n if total != 0 else 0):
                    A[k, i, j] += scaled(total, family.H[t, b, j])


@leaf
def differentiate(family: UncertainFamily, epsilon: float, at: Instance, slopes: Complexes) -> None:
    """Fill `slopes` with the root's derivative by each entry of the point."""
    point, A, hA, root, left, right = at
    first = len(point) - family.weights.shape[1]
    for e in range(len(point)):
        slopes[e] = 0.0
    for t in range(len(family.places)):
        k, group = family.places[t, TERM], family.groups[family.places[t, GROUP]]
        factor = scaled(delay_factor(root, hA[k]), epsilon)
        for a in range(group[ROWS]):
            into = complex(0.0, 0.0)
            for i in range(len(left)):
                into += scaled(left[i], family.G[t, i, a])
            for b in range(group[COLUMNS]):
                out = complex(0.0, 0.0)
                for j in range(len(right)):
                    out += scaled(right[j], family.H[t, b, j])
                slopes[group[START] + a * group[COLUMNS] + b] += into * out * factor
    for k in range(len(hA) if first < len(point) else 0):
        if _unclipped_delay(family, epsilon, point, k) >= 0.0:
            slope = by_delay(A[k], hA[k], root, left, right)
            for j in range(len(point) - first):
                slopes[first + j] += scaled(slope, epsilon * family.weights[k, j])


@leaf
def length(group: Ints, vector: Complexes) -> float:
    """The Frobenius norm of a group's part of a vector."""
    total = 0.0
    for e in range(group[START], group[START] + group[ROWS] * group[COLUMNS]):
        total += squared(vector[e])
    return math.sqrt(total)


@leaf
def _clip_singular_values(group: Ints, point: Complexes, spare: Complexes) -> None:
    """M -= (1 - 1 / sigma) M v v' for each singular value above 1; M is the wide orientation."""
    rows, columns, down, across = group[ROWS], group[COLUMNS], group[COLUMNS], 1
    if rows > columns:
        rows, columns, down, across = columns, rows, across, down
    basis = spare[:rows]
    for i in range(rows):
        for j in range(basis.shape[1]):
            basis[i, j] = point[group[START] + i * down + j * across] if j < columns else 0.0
    orthogonalize_rows(basis)
    for v in range(rows):
        square = 0.0
        for j in range(columns):
            square += squared(basis[v, j])
        for i in range(rows if square > 1.0 else 0):
            at, part = group[START] + i * down, complex(0.0, 0.0)
            for j in range(columns):
                part += point[at + j * across] * basis[v, j].conjugate()
            part = scaled(part, (1.0 - 1.0 / math.sqrt(square)) / square)
            for j in range(columns):
                point[at + j * across] -= part * basis[v, j]


@leaf
def project(family: UncertainFamily, point: Complexes, spare: Complexes) -> None:
    """Move a point to the nearest one in the set. `spare` can hold any block."""
    for g in range(len(family.groups)):
        group = family.groups[g]
        size = length(group, point)
        if size > 1.0 and group[SPECTRAL]:
            _clip_singular_values(group, point, spare)
        elif size > 1.0:
            for e in range(group[START], group[START] + group[ROWS] * group[COLUMNS]):
                point[e] = complex(point[e].real / size, point[e].imag / size)


@kernel
def realise(family: UncertainFamily, epsilon: float, points: Complexes) -> tuple[Complexes, Floats]:
    """Give A and hA at each point."""
    count, m, n = len(points), len(family.hA), len(family.E)
    A, hA = np.zeros((count, m, n, n), np.complex128), np.zeros((count, m))
    for i in range(count):
        perturb(family, epsilon, points[i], A[i], hA[i])
    return A, hA
