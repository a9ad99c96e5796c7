"""The null vectors of a sparse characteristic matrix at a root, in the user's states."""

from typing import Any

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...model.sparse.record import SparseSystem
from .correction import inverse_step, secant
from .matrix import SparseDelta
from .parts import mass_and_terms

_NULL = 1e-7  # of a vector's own terms: a smaller residual belongs to the null space
_MOST_NUMBERS = 20_000_000


def _terms(delta: SparseDelta, s: complex, sizes: Any) -> Any:
    """The moduli of the terms of Delta(s), times these sizes."""
    return delta.undelayed_moduli(s, sizes) + delta.moduli(s.real) @ sizes


def _applied(delta: SparseDelta, s: complex, right: Any) -> Any:
    return s * (delta.E @ right) - delta.A @ right - delta.delayed(delta.lags(s)) @ right


def _nearly_null(delta: SparseDelta, s: complex, count: int) -> tuple[Any, Any]:
    """So many orthonormal right and left vectors, by one solve: more would lose all but one."""
    centre, factors = delta.factor_near(s)
    starts = np.random.default_rng(0).standard_normal((2, delta.n, count)).astype(type(centre))
    if factors is None:
        return starts[0] * np.nan, starts[1] * np.nan
    right, left = inverse_step(delta, factors, secant(delta, centre, centre), *starts)
    return np.linalg.qr(right)[0], np.linalg.qr(left)[0]


@np.errstate(all="ignore")
def sparse_backward_errors(sys: SparseSystem, values: Complexes) -> Floats:
    """``|y^H Delta x| / (|y|^T |terms of Delta| |x|)`` for the null vectors x and y."""
    delta, errors = SparseDelta(*mass_and_terms(sys)), {}
    for s in set(folded := delta.folded(values).tolist()):
        right, left = _nearly_null(delta, s, 1)
        size = np.vdot(abs(left), _terms(delta, s, abs(right)))
        errors[s] = np.nan_to_num(abs(np.vdot(left, _applied(delta, s, right))) / size)
    return np.array([errors[s] for s in folded], float)


@np.errstate(all="ignore")
def sparse_null_spaces(sys: SparseSystem, s: complex, multiplicity: int) -> tuple[Any, Any]:
    """Right and left bases. A defective root has fewer vectors than its multiplicity."""
    E, A = mass_and_terms(sys)
    count = min(multiplicity, max(_MOST_NUMBERS // A.shape[0], 1))
    flipped = [part._replace(rows=part.columns, columns=part.rows) for part in (E, A)]
    spaces, ranks = [], []
    for delta in (SparseDelta(E, A), SparseDelta(*flipped)):
        basis = _nearly_null(delta, s, count)[0]
        residuals = _applied(delta, s, basis)
        _, values, turn = np.linalg.svd(np.nan_to_num(residuals), full_matrices=False)
        spaces.append(basis @ turn[::-1].conj().T)
        ranks.append(np.count_nonzero(values <= _NULL * delta.scale(s) + 10 * values.min()))
    if not np.isfinite(spaces).all() or min(ranks) == count < multiplicity:
        raise ValueError(
            f"The vectors of root overflow or are too many: it has multiplicity {multiplicity:,}. "
            "Take the part of the system that it belongs to."
        )
    return spaces[0][:, : min(ranks)], spaces[1][:, : min(ranks)].conj()
