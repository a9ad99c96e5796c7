"""Make a root exactly 0 if it is 0 within the error of the derivatives.

A symmetry, a conserved quantity or a fold makes the sum of the matrices singular. The entries are
moved within their errors until it is so again. The system itself then has the root, whatever is
asked of it and however it is stored.
"""

from typing import Any, NamedTuple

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


class _Entries(NamedTuple):
    """The entries of the matrices that are not 0."""

    rows: Ints
    columns: Ints
    delays: Floats
    values: Floats
    errors: Floats  # bound them one by one
    shifts: Floats  # how they move together with the state


def _second_root(
    entries: _Entries, total: Floats, slope: Floats, left: Floats, right: Floats
) -> tuple[float, Floats]:
    """A number that is 0 if the roots at 0 form a Jordan chain, and its slope by each entry.

    That is so if `slope`, the derivative of the characteristic matrix, is singular between the
    null vectors of `total` (Gohberg, Lancaster and Rodman, 1982).
    """
    inverse = np.linalg.pinv(total + left @ right.T)
    # One refinement: `slope` has other scales, and magnifies what rounding left in place of a 0.
    left, right = left - inverse.T @ (total.T @ left), right - inverse @ (total @ right)
    turn_left, values, turn_right = np.linalg.svd(left.T @ slope @ right)
    u, v = left @ turn_left[:, -1], right @ turn_right[-1]
    next_u, next_v = u @ slope @ inverse, inverse @ (slope @ v)
    i, j = entries.rows, entries.columns
    return values[-1], u[i] * (entries.delays * v[j] - next_v[j]) - next_u[i] * v[j]


def _correction(entries: _Entries, dense: bool) -> Any:
    """The change of the entries of an irreducible block that gives it its roots at 0."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, cg

    rows, columns, delays, values, errors, shifts = entries
    n, scales = rows.max() + 1, np.ones(len(values))
    dense = dense or n <= _DENSE

    def summed(terms: Floats) -> Any:
        if dense:
            return np.bincount(rows * n + columns, terms * scales, n * n).reshape(n, n)
        return csr_array((terms * scales, (rows, columns)), (n, n))

    sizes, identity = abs(values) + errors + abs(shifts), np.ones(n)
    for places in (rows, columns) * 8:  # take out the units (Sinkhorn, 1964)
        sums = np.bincount(places, sizes * scales)
        scales /= sums[places]
        identity /= sums
    total = summed(values)
    left, right = _small_directions(total)
    coupled = np.triu(abs(left.T @ (summed(shifts) @ right))).sum(axis=1)
    allowed = (abs(left) * (summed(errors) @ abs(right))).sum(axis=0) + coupled
    zero = abs((left * (total @ right)).sum(axis=0)) <= allowed
    left, right, count = left[:, zero], right[:, zero], np.count_nonzero(zero)
    excess = left.T @ (total @ right)
    second, pull = 0.0, np.zeros(len(values))
    if count and n <= _DENSE:
        slope = np.diag(identity) + summed(delays * values)
        gap, by = _second_root(entries, total, slope, left, right)
        by *= scales
        rounding = float(abs(by) @ abs(values))
        if EPS / 4 * rounding < gap <= abs(by) @ errors + abs(by @ shifts):
            second, pull = gap / rounding, by / rounding
    exact = abs(excess) <= EPS / 4 * abs(left).T @ (summed(abs(values)) @ abs(right))
    if exact.all() and not second:
        return 0.0
    weights = errors + abs(shifts)

    def change(multipliers: Floats) -> Floats:
        mixed = left @ multipliers[:-1].reshape(count, count)
        own = (mixed @ right.T)[rows, columns] if dense else (mixed[rows] * right[columns]).sum(1)
        return weights * (own + multipliers[-1] * pull / scales)

    def effect(multipliers: Floats) -> Floats:
        moved = change(multipliers)
        return np.append(left.T @ (summed(moved) @ right), pull @ moved)

    # The least change, weighted by the errors, after which the block is 0 between those vectors.
    operator = LinearOperator((count**2 + 1,) * 2, effect, dtype=float)
    return -change(cg(operator, np.append(excess, second), rtol=1e-12, maxiter=200)[0])


def with_zero_roots(field: VectorField, x: Floats, slopes: Slopes, hA: list[float]) -> Any:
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
    shifts, delays = shifted[places] - values, np.array(hA)[places[0] // n]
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
        entries = _Entries(*local, delays[own], values[own], errors[own], shifts[own])
        values[own] += _correction(entries, dense)
    if dense:
        stack[places] = values
        return stack.reshape(-1, n, n)
    stack = csr_array((values, places), stack.shape)
    return [stack[start : start + n] for start in range(0, stack.shape[0], n)]
