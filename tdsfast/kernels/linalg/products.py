"""Products of rectangular matrices, which are mostly tiny or sparse."""

from typing import Any

from numpy.typing import NDArray

from ..arrays import Complexes, Floats
from ..compiler.decorators import HAS_POINTERS, leaf, spend
from .complex_numbers import modulus
from .large import large_product

_BLAS_FROM = 16  # rows and columns
_SPARSE = 16  # entries for each that is not zero
_WIDE = 8  # columns from which whole rows are added, in vector instructions


@leaf
def is_full(a: NDArray[Any]) -> bool:
    """Whether BLAS beats loops that skip the zeros."""
    count = 0
    for i in range(len(a)):
        for j in range(a.shape[1]):
            count += a[i, j] != 0.0
    return _SPARSE * count > a.size


@leaf
def product(a: NDArray[Any], b: NDArray[Any], result: NDArray[Any]) -> None:
    """result = a @ b, all real or all complex."""
    if b.shape[1] < _WIDE:
        for i in range(len(a)):
            for j in range(b.shape[1]):
                total = a[i, 0] * b[0, j]
                for k in range(1, len(b)):
                    total += a[i, k] * b[k, j]
                result[i, j] = total
        return
    if HAS_POINTERS and min(len(a), len(b), b.shape[1]) >= _BLAS_FROM and is_full(a):
        large_product(a, b, result)
        return
    for i in range(len(a)):
        spend(b.size)
        for j in range(b.shape[1]):
            result[i, j] = 0.0
        for k in range(len(b)):
            factor = a[i, k]
            if factor != 0.0:
                for j in range(b.shape[1]):
                    result[i, j] += factor * b[k, j]


@leaf
def take_moduli(a: Complexes, result: Floats) -> None:
    for i in range(len(a)):
        for j in range(a.shape[1]):
            result[i, j] = modulus(a[i, j])
