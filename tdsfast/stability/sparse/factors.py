"""LU factors of matrices that share one pattern: by SuperLU, or by LAPACK where they fill in."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...kernels.arrays import Ints
from ...model.sparse.factorisation import LASTS_FROM, Factorisation, superlu

_DENSE_FILL = 0.2  # of n**2: from here on, dense LAPACK is faster than SuperLU
_ALWAYS_DENSE = 64  # states
_PIVOT_SHARE = 0.1  # a diagonal pivot of this share of its column keeps the ordering
_OPERATIONS_PER_STATE, _OPERATIONS_PER_SECOND = 500, 1e9  # of SuperLU, roughly
_BRIEF = 0.05  # seconds: after a factorisation as quick as this, the next one is not worth a thread


class Factors(NamedTuple):
    solve: Callable[..., Any]  # of (b), or of (b, "H") for the adjoint
    pivots: Callable[[], Any]  # their product is the determinant
    size: int  # the numbers that are stored

    def log_determinant(self) -> complex:
        pivots = self.pivots()
        return complex(np.log(abs(pivots)).sum(), np.angle(pivots).sum())


def _is_odd(permutation: Ints) -> bool:
    """By its length less the number of its cycles."""
    n = len(permutation)
    if (permutation == np.arange(n)).all():
        return False
    graph = csr_array((np.ones(n), permutation, np.arange(n + 1)), (n, n))
    return bool((n - connected_components(graph, directed=False)[0]) % 2)


def _dense_factors(matrix: Any) -> Factors | None:
    factorise, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    work = functools.partial(factorise, matrix, overwrite_a=True)
    lu, swaps, singular = Factorisation(work, len(matrix) >= LASTS_FROM).result
    signs = np.where(swaps == np.arange(len(swaps)), 1, -1)

    def solve(b: Any, side: str = "N") -> Any:
        return substitute(lu, swaps, b, trans=0 if side == "N" else 2)[0]

    return None if singular else Factors(solve, lambda: signs * lu.diagonal(), lu.size)


class Pattern:
    """The places of a square matrix's entries. The first factorisation finds their ordering."""

    def __init__(self, rows: Ints, columns: Ints, n: int) -> None:
        """Places may repeat; `slots` says which of the distinct ones each is."""
        keys, self.slots = np.unique(columns.astype(np.int64) * n + rows, return_inverse=True)
        self.n, (self.columns, self.rows) = n, np.divmod(keys, n)
        self.dense = n <= _ALWAYS_DENSE or len(keys) > _DENSE_FILL * n * n
        self._layout = self._laid_out(self.rows, self.columns)
        self._order: tuple[Ints, Ints] | None = None  # new places of the states; its inverse
        # What SuperLU took the last time. Until then, what elimination within the band would take.
        band = float(abs(self.rows - self.columns).max(initial=0))
        self._seconds = n * (band**2 + _OPERATIONS_PER_STATE) / _OPERATIONS_PER_SECOND

    def _laid_out(self, rows: Ints, columns: Ints) -> Any:
        """A CSC array that holds, for each of its entries, the slot to take it from."""
        return csc_array((np.arange(len(rows)), (rows, columns)), (self.n, self.n))

    def factor(self, data: Any, *, pivoting: bool = True) -> Factors | None:
        """None if the matrix is singular. Without `pivoting`, also if a row had to move."""
        if not math.isfinite(abs(data.sum())):
            return None
        if self.dense and pivoting:
            matrix = np.zeros((self.n, self.n), data.dtype, order="F")
            matrix[self.rows, self.columns] = data
            return _dense_factors(matrix)
        layout, order = self._layout, self._order
        work = functools.partial(
            superlu,
            splu,
            csc_array((data[layout.data], layout.indices, layout.indptr), layout.shape),
            permc_spec="NATURAL" if order else "MMD_AT_PLUS_A",
            diag_pivot_thresh=_PIVOT_SHARE * pivoting,
            options={"SymmetricMode": True},
        )
        began = time.perf_counter()
        factors = Factorisation(work, self.n >= LASTS_FROM and self._seconds > _BRIEF)
        self._seconds = time.perf_counter() - began
        if factors.result is None:
            return None
        # Copies, since SuperLU's own arrays would hold on to the factors.
        rows, columns = factors.result.perm_r.copy(), factors.result.perm_c.copy()
        size = factors.result.nnz
        if not order:
            self.dense |= size > _DENSE_FILL * self.n**2
            self._order = columns, columns.argsort()
            self._layout = self._laid_out(columns[self.rows], columns[self.columns])
        if not pivoting and (rows != columns).any():
            return None

        def solve(b: Any, side: str = "N") -> Any:
            x = superlu(factors.result.solve, b[order[1]] if order else b, side)
            return x[order[0]] if order else x

        def pivots() -> Any:
            diagonal = factors.result.U.diagonal()
            diagonal[0] *= -1 if _is_odd(rows[columns.argsort()]) else 1
            return diagonal[columns][order[0]] if order else diagonal[columns]

        return Factors(solve, pivots, size)
