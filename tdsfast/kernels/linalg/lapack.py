"""Inverses and products of any size: loops for small matrices, SciPy's LAPACK for large ones."""

import math
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import HAS_POINTERS, address, leaf, reference, spend
from .complex_numbers import modulus, norm1, scaled
from .lu import invert

_LAPACK_FROM = 128
_BLAS_FROM = 8


def _external(library: str, name: str, arguments: int) -> Any:
    """A Fortran routine, bound by name so that cached kernels find it again."""
    symbol = f"tdsfast_{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(symbol, address)
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_zgetrf = _external("lapack", "zgetrf", 6)
_zgetri = _external("lapack", "zgetri", 7)
_dgemm = _external("blas", "dgemm", 13)


@leaf
def _invert_large(M: Complexes, pivots: Ints, spare: Complexes) -> tuple[complex, float]:
    n = len(M)
    spend(n * n * n)
    size, info = reference(n), reference(0)
    _zgetrf(size, size, address(M), size, address(pivots), info)
    direction, logarithm = complex(1.0, 0.0), 0.0
    for k in range(n):
        pivot = modulus(M[k, k])
        if pivot == 0.0:
            return complex(0.0, 0.0), 0.0
        swapped = (pivots[k // 2] >> (32 * (k % 2))) & 0xFFFFFFFF != k + 1  # 32-bit entries
        direction = scaled(direction * M[k, k], (-1.0 if swapped else 1.0) / pivot)
        logarithm += math.log(pivot)
    _zgetri(size, address(M), size, address(pivots), address(spare), reference(n * n), info)
    return direction, logarithm


@leaf
def invert_any_size(M: Complexes, pivots: Ints, spare: Complexes) -> tuple[complex, float]:
    """Invert M in place. Gives (d, l) with det M = d exp(l), where |d| is about 1, or 0."""
    if HAS_POINTERS and len(M) >= _LAPACK_FROM:
        return _invert_large(M, pivots, spare)
    determinant = invert(M, pivots)
    largest = max(norm1(determinant), 1e-300)
    return scaled(determinant, 1.0 / largest), math.log(largest)


@leaf
def multiply(a: Floats, b: Floats, product: Floats) -> None:
    """product = a @ b, for a square a. Zeros in a are skipped where that pays."""
    n, width, filled = len(a), b.shape[1], 0
    for i in range(n):
        for k in range(n):
            filled += a[i, k] != 0.0
    spend(n * width + filled * width // 8)
    if HAS_POINTERS and n >= _BLAS_FROM and 6 * filled > n * n:
        plain, rows, columns = reference(78), reference(n), reference(width)  # 78 is "N"
        A, B, C = address(b), address(a), address(product)  # Fortran sees their transposes
        one, zero = reference(1.0), reference(0.0)
        _dgemm(plain, plain, columns, rows, rows, one, A, columns, B, rows, zero, C, columns)
        return
    for i in range(n):
        for j in range(width):
            product[i, j] = 0.0
        for k in range(n):
            factor = a[i, k]
            if factor != 0.0:
                for j in range(width):
                    product[i, j] += factor * b[k, j]
