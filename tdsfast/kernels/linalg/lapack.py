"""Inverses and products of any size: loops for small matrices, SciPy's LAPACK for large ones."""

import math
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import HAS_POINTERS, address, leaf, reference, spend, stage
from ..compiler.lanes import PAIRS, WIDTH, load, spread, store
from .complex_numbers import modulus, norm1, scaled
from .lu import invert

_LAPACK_FROM, _BLAS_FROM = 128, 8  # states
_LANES_UP_TO = 224  # for rows that fill the lanes, which are the quickest while the cache holds all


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
    size, stride, info = reference(n), reference(M.shape[1]), reference(0)
    _zgetrf(size, size, address(M), stride, address(pivots), info)
    direction, logarithm = complex(1.0, 0.0), 0.0
    for k in range(n):
        pivot = modulus(M[k, k])
        if pivot == 0.0:
            return complex(0.0, 0.0), 0.0
        swapped = (pivots[k // 2] >> (32 * (k % 2))) & 0xFFFFFFFF != k + 1  # 32-bit entries
        direction = scaled(direction * M[k, k], (-1.0 if swapped else 1.0) / pivot)
        logarithm += math.log(pivot)
    _zgetri(size, address(M), stride, address(pivots), address(spare), reference(n * n), info)
    return direction, logarithm


@leaf
def invert_any_size(M: Complexes, pivots: Ints, spare: Complexes) -> tuple[complex, float]:
    """Invert M in place. Gives (d, l) with det M = d exp(l), where |d| is about 1, or 0."""
    in_lanes = len(M) <= _LANES_UP_TO and M.shape[1] % PAIRS == 0
    if HAS_POINTERS and len(M) >= _LAPACK_FROM and not in_lanes:
        return _invert_large(M, pivots, spare)
    determinant, logarithm = invert(M, pivots)
    largest = max(norm1(determinant), 1e-300)
    return scaled(determinant, 1.0 / largest), logarithm + math.log(largest)


@stage
def _multiply_in_lanes(a: Floats, b: Floats, product: Floats) -> None:
    """Six rows at a time, which fills the registers; the last row stands in for missing ones."""
    last = len(a) - 1
    for j in range(0, b.shape[1], WIDTH):
        for i in range(0, len(a), 6):
            rows = (
                i,
                min(i + 1, last),
                min(i + 2, last),
                min(i + 3, last),
                min(i + 4, last),
                min(i + 5, last),
            )
            p = q = r = s = t = u = spread(0.0)
            for k in range(len(a)):
                column = load(b, k, j)
                p, q = p + a[rows[0], k] * column, q + a[rows[1], k] * column
                r, s = r + a[rows[2], k] * column, s + a[rows[3], k] * column
                t, u = t + a[rows[4], k] * column, u + a[rows[5], k] * column
            sums = p, q, r, s, t, u
            for k in range(6):
                store(product, rows[k], j, sums[k])


@leaf
def multiply(a: Floats, filled: int, b: Floats, product: Floats) -> None:
    """product = a @ b, for a square a with so many nonzeros, whose rows may be padded."""
    n, width = len(a), b.shape[1]
    spend(n * width + filled * width // 8)
    if n <= _LANES_UP_TO and width % WIDTH == 0 and 6 * filled > n * n:
        _multiply_in_lanes(a, b, product)
        return
    if HAS_POINTERS and n >= _BLAS_FROM and 6 * filled > n * n:
        plain, rows, columns = reference(78), reference(n), reference(width)  # 78 is "N"
        A, B, C = address(b), address(a), address(product)  # Fortran sees their transposes
        one, zero, stride = reference(1.0), reference(0.0), reference(a.shape[1])
        _dgemm(plain, plain, columns, rows, rows, one, A, columns, B, stride, zero, C, columns)
        return
    for i in range(n):
        for j in range(width):
            product[i, j] = 0.0
        for k in range(n):
            factor = a[i, k]
            if factor != 0.0:
                for j in range(width):
                    product[i, j] += factor * b[k, j]
