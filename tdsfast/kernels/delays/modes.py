"""The eigenvalues of G at a `Point`, and the bases in which it is diagonal or triangular."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, leaf, spend
from ..form.partition import balance
from ..linalg.complex_numbers import modulus, norm1, reciprocal, scaled, squared
from ..linalg.lapack import invert_any_size
from ..linalg.products import product, take_moduli
from ..linalg.schur import triangularise
from ..rounding import EPS
from .point import Point

# The most that rounding is taken to move an eigenvalue, and the mean of a group of them.
_MOST_NOISE, _MOST_GROUP_NOISE = 1e-4, 1e-12


class Modes(NamedTuple):
    """Work arrays for G = Z T Z**-1, and for the fields of a `Point` in another basis."""

    T: Complexes
    Z: Complexes  # unitary but for the scales of its rows
    vectors: Complexes  # the eigenvectors
    dual: Complexes  # the inverse of the basis
    left: Complexes
    right: Complexes
    G: Complexes
    error: Floats
    spare: Complexes  # (r, r)
    real: Floats  # (2, r, r), also spare


@inner
def new_modes(n: int, r: int) -> Modes:
    square, real = np.zeros((6, r, r), np.complex128), np.zeros((3, r, r))
    left, right = np.zeros((r, n), np.complex128), np.zeros((n, r), np.complex128)
    T, Z, vectors, dual = square[0], square[1], square[2], square[3]
    return Modes(T, Z, vectors, dual, left, right, square[4], real[2], square[5], real[:2])


@leaf
def decompose(point: Point, modes: Modes) -> float:
    """Fill T, Z and the vectors. Gives about their condition, or NaN if QR does not converge."""
    r, T, Y, scale = len(point.G), modes.T, modes.spare, modes.real[1, 0]
    take_moduli(point.G, modes.real[0])
    balance(modes.real[0], scale)
    for i in range(r):
        for j in range(r):
            T[i, j] = scaled(point.G[i, j], scale[j] / scale[i])
    norm, largest = triangularise(T, modes.Z), 1.0
    for j in range(r):
        spend(4 * r * r)
        for i in range(r - 1, -1, -1):
            modes.Z[i, j] = scaled(modes.Z[i, j], scale[i])
            Y[i, j] = 1.0 if i == j else 0.0
            if i < j:
                for k in range(i + 1, j + 1):
                    Y[i, j] += T[i, k] * Y[k, j]
                gap, least = T[j, j] - T[i, i], EPS * norm + 1e-300
                Y[i, j] *= reciprocal(gap if norm1(gap) > least else complex(least, 0.0))
                largest = max(largest, norm1(Y[i, j]))
    product(modes.Z, Y, modes.vectors)
    return largest if norm == norm else norm


@leaf
def change_basis(point: Point, modes: Modes, basis: Complexes) -> bool:
    """Fill dual, left, right, G and error for this basis; False if it is singular."""
    for i in range(len(basis)):
        for j in range(len(basis)):
            modes.dual[i, j] = basis[i, j]
    if invert_any_size(modes.dual, point.pivots, modes.spare)[0] == 0:
        return False
    product(modes.dual, point.left, modes.left)
    product(point.right, basis, modes.right)
    product(point.G, basis, modes.spare)
    product(modes.dual, modes.spare, modes.G)
    take_moduli(basis, modes.real[0])
    product(point.error, modes.real[0], modes.real[1])
    take_moduli(modes.dual, modes.real[0])
    product(modes.real[0], modes.real[1], modes.error)
    return True


@leaf
def _group_mean(modes: Modes, i: int) -> tuple[complex, float]:
    """Rounding splits a defective eigenvalue, but leaves the mean of the parts accurate."""
    total, count, noise = 0j, 0, min(_MOST_NOISE, modes.error[i, i])
    for j in range(len(modes.T)):
        if modulus(modes.T[i, i] - modes.T[j, j]) <= 8 * min(noise, modes.error[j, j]):
            total, count = total + modes.T[j, j], count + 1
    return scaled(total, 1.0 / count), min(noise, _MOST_GROUP_NOISE) if count > 1 else noise


@leaf
def eigenvalues(
    point: Point, modes: Modes, anchor: complex, values: Complexes, noise: Floats
) -> bool:
    """Fill 2 z / (1 + |z|) for the eigenvalues z, and its rounding error; False if QR fails.

    That map keeps the unit circle, and makes z = inf finite.
    """
    r = len(values)
    if r > 1:
        if math.isnan(decompose(point, modes)):
            return False
        if not change_basis(point, modes, modes.vectors):
            change_basis(point, modes, modes.Z)
    for i in range(r):
        v, error = _group_mean(modes, i) if r > 1 else (point.G[0, 0], point.error[0, 0])
        size = modulus(v)
        turn = scaled(v.conjugate(), 1.0 / size) if size > 1e-150 else complex(1.0, 0.0)
        values[i] = scaled(anchor * (1.0 + v) * turn, 2.0 / (size + modulus(1.0 + v)))
        noise[i] = 2.0 * (error / (0.25 + squared(v)) + EPS)
    return True
