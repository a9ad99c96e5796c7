"""Make a root exactly 0 if it is 0 within the error of the derivatives.

A symmetry, a conserved quantity or a fold makes the sum of the matrices singular. The entries are
moved within their errors until it is so again. The system itself then has the root, whatever is
asked of it and however it is stored.
"""

from typing import Any

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.rounding import EPS
from ..model.sparse.factorisation import LASTS_FROM, Factorisation, superlu
from .differences import irregular
from .newton import rounding_of, solver
from .vector_field import Slopes, VectorField

NEARLY_SINGULAR = 1e-4  # against the terms: a state that is good to six digits may cause less
_UNCERTAIN = 1e-6  # of a state: the most by which rounding leaves it open
_DENSE = 400  # states of a block whose singular values are all computed
_SEARCHED = 4  # and how many are looked for in a larger sparse one


def _probes(field: VectorField, x: Floats, slopes: Slopes) -> list[Any]:
    """The matrices at two states that differ from x by rounding, and at one as near to rest."""
    noise = (abs(slopes.rates) + rounding_of(field, x, slopes)) * 4 * irregular(len(x))
    solve = solver(slopes.total)
    shift = np.where(x != 0, np.nan_to_num(solve(noise) / x), 0.0) if solve else 0 * x
    shift *= _UNCERTAIN / max(abs(shift).max(), _UNCERTAIN)
    moves = 8 * EPS * irregular(len(x), 1), 8 * EPS * irregular(len(x), 2), shift
    found = []
    for move, seed in zip(moves, (1.37, 1.83, 1.0), strict=True):
        rates = field.rates(state := x + x * move)
        there = field.slopes(state, rates, seed) if np.isfinite(rates).all() else slopes
        found.append((there if there.doubt < NEARLY_SINGULAR else slopes).matrices)
    return found


def _small_directions(total: Any) -> tuple[Floats, Floats]:
    """The left and right singular vectors whose values are small, the smallest last."""
    if isinstance(total, np.ndarray):
        left, values, right = np.linalg.svd(total)
        return left[:, values < NEARLY_SINGULAR], right[values < NEARLY_SINGULAR].T
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    n = total.shape[0]
    shifted = (total + 1e3 * EPS * eye_array(n)).tocsc()
    factors = Factorisation(lambda: superlu(splu, shifted), n >= LASTS_FROM)
    right = np.column_stack([irregular(n, salt) for salt in range(_SEARCHED)])
    for _ in range(4):  # inverse iteration
        left = np.linalg.qr(factors.result.solve(right, "T"))[0]
        right = np.linalg.qr(factors.result.solve(left))[0]
    turn_left, _, turn_right = np.linalg.svd(left.T @ (total @ right))
    return left @ turn_left, right @ turn_right.T


def _correction(
    rows: Ints, columns: Ints, values: Floats, errors: Floats, shifts: Floats, dense: bool
) -> Any:
    """The change of the entries of an irreducible block that gives it its roots at 0.

    `errors` bound the entries one by one. `shifts` is how they move together with the state.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, cg

    n, scales = rows.max() + 1, np.ones(len(values))
    dense = dense or n <= _DENSE

    def summed(entries: Floats) -> Any:
        if dense:
            return np.bincount(rows * n + columns, entries * scales, n * n).reshape(n, n)
        return csr_array((entries * scales, (rows, columns)), (n, n))

    sizes = abs(values) + errors + abs(shifts)
    for places in (rows, columns) * 8:  # take out the units (Sinkhorn, 1964)
        scales /= np.bincount(places, sizes * scales)[places]
    total = summed(values)
    left, right = _small_directions(total)
    coupled = np.triu(abs(left.T @ (summed(shifts) @ right))).sum(axis=1)
    allowed = (abs(left) * (summed(errors) @ abs(right))).sum(axis=0) + coupled
    zero = abs((left * (total @ right)).sum(axis=0)) <= allowed
    left, right, count = left[:, zero], right[:, zero], np.count_nonzero(zero)
    excess = left.T @ (total @ right)
    if (abs(excess) <= EPS / 4 * abs(left).T @ (summed(abs(values)) @ abs(right))).all():
        return 0.0
    weights = errors + abs(shifts)

    def change(multipliers: Floats) -> Floats:
        mixed = left @ multipliers.reshape(count, count)
        if dense:
            return weights * (mixed @ right.T)[rows, columns]
        return weights * (mixed[rows] * right[columns]).sum(axis=1)

    # The least change, weighted by the errors, after which the block is 0 between those vectors.
    effect = LinearOperator(
        (count**2, count**2), lambda m: left.T @ (summed(change(m)) @ right), dtype=float
    )
    return -change(cg(effect, excess.ravel(), rtol=1e-12, maxiter=200)[0])


def with_zero_roots(field: VectorField, x: Floats, slopes: Slopes) -> Any:
    """The matrices of `slopes`, with exact roots at 0 where their errors allow it."""
    from scipy.sparse import csr_array, vstack
    from scipy.sparse.csgraph import connected_components

    n, dense = len(x), isinstance(slopes.matrices, np.ndarray)
    join: Any = np.vstack if dense else vstack
    stack, first, second, shifted = map(join, (slopes.matrices, *_probes(field, x, slopes)))
    places = stack.nonzero()
    if not len(places[0]):
        return slopes.matrices
    values = stack[places]
    errors = 4 * EPS * abs(values) + abs(first[places] - values) + abs(second[places] - values)
    if slopes.errors is not None:
        errors += slopes.errors.reshape(-1, n)[places]
    shifts = shifted[places] - values
    rows, columns = places[0].astype(np.int64) % n, places[1].astype(np.int64)
    values = np.where(abs(values) > errors, values, 0.0)

    # The determinant is a product over irreducible blocks, and each has its own scale.
    kept = np.flatnonzero(values)
    pattern = csr_array((np.ones(len(kept)), (rows[kept], columns[kept])), (n, n))
    labels = connected_components(pattern, connection="strong")[1]
    kept = kept[labels[rows[kept]] == labels[columns[kept]]]
    block, single = labels[rows[kept]], np.bincount(labels) == 1
    allowed = np.bincount(block, (errors + abs(shifts))[kept], len(single))
    regular = single & (abs(np.bincount(block, values[kept], len(single))) > allowed)
    for label in np.unique(block[~regular[block]]):
        own = kept[block == label]
        if len(own) == 1:
            values[own] = 0.0
            continue
        states = np.flatnonzero(labels == label)
        local = states.searchsorted(rows[own]), states.searchsorted(columns[own])
        values[own] += _correction(*local, values[own], errors[own], shifts[own], dense)
    if dense:
        stack[places] = values
        return stack.reshape(-1, n, n)
    stack = csr_array((values, places), stack.shape)
    return [stack[start : start + n] for start in range(0, stack.shape[0], n)]
