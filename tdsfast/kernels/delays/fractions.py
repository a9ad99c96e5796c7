"""The part of a pencil that stands for a plant's modes; see `tdsfast.model.modal`.

It is ``-C diag(1 / (jw - poles)) B``, in which each column has a fixed delay.
"""

import math
from typing import NamedTuple

from ..arrays import Complexes, Floats
from ..compiler.decorators import leaf, seldom, spend, stage
from ..linalg.complex_numbers import modulus, norm1, reciprocal, squared
from ..rounding import EPS


class Fractions(NamedTuple):
    poles: Complexes
    C: Complexes  # [mode, row]
    B: Complexes  # [mode, column]
    delays: Floats  # of each column
    errors: Floats  # the backward error of each mode
    own_errors: Floats  # [2, variable]: those of the border, scaled as its row and its column
    condition: float  # of the poles


class Sums(NamedTuple):
    """The fields of a `Point` that the terms are added to."""

    M: Complexes
    first: Complexes
    bend: Floats
    size: Floats


@leaf
def pole_rate(poles: Complexes, omega: float) -> float:
    """The reciprocal of the distance to the nearest pole, which acts like a delay."""
    least = math.inf
    for pole in poles:
        least = min(least, squared(complex(0.0, omega) - pole))
    return 1.0 / math.sqrt(least)


@stage
def _delay_columns(delays: Floats, sums: Sums, omega: float, radius: float) -> None:
    M, first, bend, size = sums
    for j in range(len(M)):
        h = delays[j]
        turn, shift = radius * h, complex(math.cos(omega * h), -math.sin(omega * h))
        for i in range(len(M) if h else 0):
            size[i, j] *= 1.0 + omega * h
            if turn < 1.0:
                bend[i, j] += turn * (modulus(first[i, j]) + 0.5 * turn * modulus(M[i, j]))
                first[i, j] = (first[i, j] - complex(0.0, turn) * M[i, j]) * shift
                M[i, j] *= shift
            else:
                bend[i, j] += modulus(first[i, j]) + modulus(M[i, j])
                M[i, j] = first[i, j] = 0.0


@seldom
def add_fractions(
    fractions: Fractions, sums: Sums, omega: float, radius: float, scratch: Floats
) -> None:
    """Add them to sums that hold no other term. A mode within the radius is bounded by its size.

    The backward error F of the modes adds C u F u B, with u = 1 / (jw - poles). Schur's test splits
    that into a factor for each row and one for each column, which `scratch` gets.
    """
    (poles, C, B, delays, errors, own_errors, condition), n = fractions, len(sums.M)
    spend(len(poles) * n * n)
    for i in range(n):
        scratch[0, i], scratch[1, i] = own_errors[0, i], own_errors[1, i]
    for k in range(len(poles)):
        u = reciprocal(complex(0.0, omega) - poles[k])
        near, gap = modulus(u), max(abs(omega - poles[k].imag) - radius, 0.0)
        nearest = 1.0 / math.sqrt(poles[k].real ** 2 + gap * gap)
        value = -u if radius * near < 1.0 else 0j
        slope, rest = value * u * complex(0.0, -radius), nearest * min(radius * near, 1.0) ** 2
        for i in range(n):
            scratch[0, i] += errors[k] * near * near * squared(C[k, i])
            scratch[1, i] += errors[k] * near * near * squared(B[k, i])
            for j in range(n if C[k, i] != 0 else 0):
                residue = C[k, i] * B[k, j]
                sums.M[i, j] += residue * value
                sums.first[i, j] += residue * slope
                sums.bend[i, j] += norm1(residue) * rest
                sums.size[i, j] += norm1(residue) * near * condition
    for i in range(n):
        for j in range(n):
            sums.size[i, j] += math.sqrt(scratch[0, i] * scratch[1, j]) / (4 * EPS)
    _delay_columns(delays, sums, omega, radius)
