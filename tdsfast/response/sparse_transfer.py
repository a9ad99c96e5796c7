"""The transfer function of a sparse system: one factorisation for each point."""

import numpy as np

from ..kernels.arrays import Complexes
from ..model.sparse.record import SparseSystem, channel_entries
from ..stability.sparse.matrix import SparseDelta
from ..stability.sparse.parts import mass_and_terms
from ..workers import progress_bar

_MOST_NUMBERS = 100_000_000  # in the result, and in the solves for one point: 1.6 GB


@np.errstate(all="ignore")
def sparse_transfer(sys: SparseSystem, channel: str, points: Complexes) -> Complexes:
    B, C, D = channel_entries(sys, channel)
    delta = SparseDelta(*mass_and_terms(sys))
    if max(len(points) * D.shape[0] * D.shape[1], delta.n * min(D.shape)) > _MOST_NUMBERS:
        raise ValueError(
            f"sys has {D.shape[0]:,} outputs and {D.shape[1]:,} inputs, whose response would hold "
            f"more than {_MOST_NUMBERS:,} numbers. Give it only those that you need."
        )
    T = np.full((len(points), *D.shape), np.nan, complex)
    with progress_bar(None, len(points), "point") as delta.tick:
        for k, s in enumerate(points.tolist()):
            if not np.isfinite(data := delta.data(s)).all():
                continue
            if (factors := delta.factor(data)) is None:
                T[k] = np.inf
            elif D.shape[1] <= D.shape[0]:
                T[k] = C.at(s) @ factors.solve(B.at(s).toarray()) + D.at(s)
            else:
                T[k] = factors.solve(C.at(s).toarray().conj().T, "H").conj().T @ B.at(s) + D.at(s)
    return T
