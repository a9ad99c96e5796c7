"""Singular values of small complex matrices."""

import math

from ..arrays import Complexes, Floats
from ..compiler.decorators import leaf, spend
from .complex_numbers import modulus, norm1, scaled, squared

_ORTHOGONAL = 1e-16
_MOST_SWEEPS = 40


@leaf
def _gram(M: Complexes, i: int, j: int) -> tuple[float, float, complex]:
    """|a|^2, |b|^2 and the inner product of rows a = M[i] and b = M[j]."""
    first, second, product = 0.0, 0.0, 0j
    for k in range(M.shape[1]):
        first += squared(M[i, k])
        second += squared(M[j, k])
        product += M[i, k] * M[j, k].conjugate()
    return first, second, product


@leaf
def orthogonalize_rows(M: Complexes) -> None:
    """One-sided Jacobi: afterwards the row norms of a wide M are its singular values."""
    for _ in range(_MOST_SWEEPS):
        settled = True
        for i in range(len(M)):
            spend(16 * i * M.shape[1])
            for j in range(i):
                first, second, product = _gram(M, i, j)
                coupling, size = modulus(product), math.sqrt(first * second)
                if not coupling > _ORTHOGONAL * size:
                    continue
                # Convergence is quadratic, so a small rotation needs no further sweep.
                settled = settled and coupling < 1e-9 * size
                ratio = (second - first) / (2 * coupling)
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = scaled(product, cosine * tangent / coupling)
                for k in range(M.shape[1]):
                    a, b = M[i, k], M[j, k]
                    M[i, k] = scaled(a, cosine) - sine * b
                    M[j, k] = scaled(b, cosine) + sine.conjugate() * a
        if settled:
            return


@leaf
def spectral_norm(M: Complexes) -> float:
    """The largest singular value of a wide M, which may be overwritten."""
    if len(M) == 2:
        first, second, product = _gram(M, 0, 1)
        half = (first - second) / 2
        return math.sqrt(second + half + math.sqrt(half * half + squared(product)))
    if len(M) == 3:
        a, b, ab = _gram(M, 0, 1)
        c, ac, bc = _gram(M, 0, 2)[1], _gram(M, 0, 2)[2], _gram(M, 1, 2)[2]
        mean = (a + b + c) / 3
        a, b, c = a - mean, b - mean, c - mean
        spread = (a * a + b * b + c * c + 2 * (squared(ab) + squared(ac) + squared(bc))) / 6
        determinant = a * b * c + 2 * (ab * bc * ac.conjugate()).real
        determinant -= a * squared(bc) + b * squared(ac) + c * squared(ab)
        cosine = determinant / (2 * spread * math.sqrt(spread))
        # Viete's formula is accurate unless the top two nearly meet.
        if -0.99 < cosine < 2.0 and 1e-150 < spread < 1e150:
            angle = math.acos(min(cosine, 1.0)) / 3
            return math.sqrt(mean + 2 * math.sqrt(spread) * math.cos(angle))
    if len(M) > 2:
        orthogonalize_rows(M)
    largest = 0.0
    for i in range(len(M)):
        total = 0.0
        for k in range(M.shape[1]):
            total += squared(M[i, k])
        if not total <= largest:
            largest = total
    return math.sqrt(largest)


@leaf
def singular_values(M: Complexes, values: Floats) -> None:
    """Fill `values` with those of a wide M, descending. M is overwritten."""
    largest = 0.0
    for i in range(len(M)):
        for k in range(M.shape[1]):
            largest = max(largest, norm1(M[i, k]))
    unit = largest if 1e-300 < largest < 1e-30 or largest > 1e30 else 1.0  # squares stay finite
    for i in range(len(M) if unit != 1.0 else 0):
        for k in range(M.shape[1]):
            M[i, k] = scaled(M[i, k], 1 / unit)
    if len(M) > 1:
        orthogonalize_rows(M)
    for i in range(len(M)):
        total = 0.0
        for k in range(M.shape[1]):
            total += squared(M[i, k])
        value, place = math.sqrt(total) * unit, i
        while place > 0 and values[place - 1] < value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
