"""LU factors of matrices that share one pattern: by SuperLU, or by LAPACK where they fill in."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...kernels.arrays import Ints

_DENSE_FILL = 0.2  # of n**2: from here on, dense LAPACK is faster than SuperLU
_ALWAYS_DENSE = 64  # states
_PIVOT_SHARE = 0.1  # a diagonal pivot of this share of its column keeps the ordering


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
    lu, swaps, singular = factorise(matrix, overwrite_a=True)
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
        try:
            lu = splu(
                csc_array((data[layout.data], layout.indices, layout.indptr), layout.shape),
                permc_spec="NATURAL" if order else "MMD_AT_PLUS_A",
                diag_pivot_thresh=_PIVOT_SHARE * pivoting,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return None
        if not order:
            self.dense |= lu.nnz > _DENSE_FILL * self.n**2
            self._order = lu.perm_c.copy(), lu.perm_c.argsort()
            self._layout = self._laid_out(lu.perm_c[self.rows], lu.perm_c[self.columns])
        if not pivoting and (lu.perm_r != lu.perm_c).any():
            return None

        def solve(b: Any, side: str = "N") -> Any:
            return lu.solve(b[order[1]], side)[order[0]] if order else lu.solve(b, side)

        def pivots() -> Any:
            diagonal = lu.U.diagonal()
            diagonal[0] *= -1 if _is_odd(lu.perm_r[lu.perm_c.argsort()]) else 1
            return diagonal[lu.perm_c][order[0]] if order else diagonal[lu.perm_c]

        return Factors(solve, pivots, lu.nnz)
