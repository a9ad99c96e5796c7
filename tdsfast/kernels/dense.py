"""Inverses and products of any size: loops for small matrices, SciPy's LAPACK for large ones."""

import math
from typing import Any

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .interrupts import spend
from .jit import Complexes, Floats, Ints, leaf
from .linalg import invert, modulus, norm1, scaled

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


@intrinsic
def _reference(_: Any, value: Any) -> Any:
    """A pointer to a copy of a number; integers become Fortran's 32 bits."""
    stored = types.int32 if isinstance(value, types.Integer) else value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[0], signature.args[0], stored)
        return builder.bitcast(cgutils.alloca_once_value(builder, number), cgutils.voidptr_t)

    return types.voidptr(value), generate


@intrinsic
def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(data, cgutils.voidptr_t)

    return types.voidptr(array), generate


@leaf
def invert_any_size(M: Complexes, pivots: Ints, spare: Complexes) -> tuple[complex, float]:
    """Invert M in place. Gives (d, l) with det M = d exp(l), where |d| is about 1, or 0."""
    n = len(M)
    if n < _LAPACK_FROM:
        determinant = invert(M, pivots)
        largest = max(norm1(determinant), 1e-300)
        return scaled(determinant, 1.0 / largest), math.log(largest)
    spend(n * n * n)
    size, info = _reference(n), _reference(0)
    _zgetrf(size, size, _address(M), size, _address(pivots), info)
    direction, logarithm = complex(1.0, 0.0), 0.0
    for k in range(n):
        pivot = modulus(M[k, k])
        if pivot == 0.0:
            return complex(0.0, 0.0), 0.0
        swapped = (pivots[k // 2] >> (32 * (k % 2))) & 0xFFFFFFFF != k + 1  # 32-bit entries
        direction = scaled(direction * M[k, k], (-1.0 if swapped else 1.0) / pivot)
        logarithm += math.log(pivot)
    _zgetri(size, _address(M), size, _address(pivots), _address(spare), _reference(n * n), info)
    return direction, logarithm


@leaf
def multiply(a: Floats, b: Floats, product: Floats) -> None:
    """product = a @ b, for a square a. Zeros in a are skipped where that pays."""
    n, width, filled = len(a), b.shape[1], 0
    for i in range(n):
        for k in range(n):
            filled += a[i, k] != 0.0
    spend(n * width + filled * width // 8)
    if n >= _BLAS_FROM and 6 * filled > n * n:
        plain, rows, columns = _reference(78), _reference(n), _reference(width)  # 78 is "N"
        _dgemm(
            plain, plain, columns, rows, rows, _reference(1.0), _address(b), columns,
            _address(a), rows, _reference(0.0), _address(product), columns,
        )  # fmt: skip
        return
    for i in range(n):
        for j in range(width):
            product[i, j] = 0.0
        for k in range(n):
            factor = a[i, k]
            if factor != 0.0:
                for j in range(width):
                    product[i, j] += factor * b[k, j]
