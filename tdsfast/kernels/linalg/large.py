"""Products and Schur forms by SciPy's LAPACK, for the sizes at which it beats plain loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Ints
from ..compiler.decorators import address, reference, seldom, seldom_inner, spend
from .complex_numbers import reciprocal
from .lapack import _dgemm, _external, _zgetrf

_zgemm = _external("blas", "zgemm", 13)
_zgees = _external("lapack", "zgees", 15)
_N, _V = ord("N"), ord("V")
_PANEL = 64  # columns of work space


@seldom
def large_product(a: NDArray[Any], b: NDArray[Any], result: NDArray[Any]) -> None:
    """result = a @ b, all contiguous, and all real or all complex."""
    spend(len(a) * b.size)
    plain, rows, inner = reference(_N), reference(len(a)), reference(len(b))
    width, one, zero = reference(b.shape[1]), reference(1.0 + 0j), reference(0j)  # or real parts
    A, B, C = address(b), address(a), address(result)  # Fortran sees their transposes
    if a.itemsize == 8:
        _dgemm(plain, plain, width, rows, inner, one, A, width, B, inner, zero, C, width)
    else:
        _zgemm(plain, plain, width, rows, inner, one, A, width, B, inner, zero, C, width)


@seldom_inner
def large_lu(M: Complexes, pivots: Ints) -> bool:
    """As `lu_factor`."""
    n = len(M)
    spend(n * n * n)
    square, swaps = np.empty((n, n), np.complex128), np.zeros(n + 1, np.int32)
    for i in range(n):
        for j in range(n):
            square[j, i] = M[i, j]
    size = reference(n)
    _zgetrf(size, size, address(square), size, address(swaps), address(swaps[n:]))
    for i in range(n):
        for j in range(n):
            M[i, j] = square[j, i]
        pivots[i], M[i, i] = swaps[i] - 1, reciprocal(square[i, i])
    return bool(swaps[n] == 0)


@seldom_inner
def large_schur(T: Complexes, Z: Complexes) -> bool:
    """As `triangularise`; False if QR does not converge."""
    d, info = len(T), np.zeros(1, np.int32)
    spend(40 * d * d * d)
    square, work = np.zeros((2, d, d), np.complex128), np.zeros((_PANEL + 2, d), np.complex128)
    for i in range(d):
        for j in range(d):
            square[0, j, i] = T[i, j]
    size, unused = reference(d), reference(0)
    _zgees(
        reference(_V if len(Z) else _N), reference(_N), unused, size, address(square[0]), size,
        unused, address(work[0]), address(square[1]), size, address(work[2:]),
        reference(_PANEL * d), address(work[1]), unused, address(info),
    )  # fmt: skip
    for i in range(d):
        for j in range(d):
            T[i, j] = square[0, j, i]
            if len(Z):
                Z[i, j] = square[1, j, i]
    return bool(info[0] == 0)
