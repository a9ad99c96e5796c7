"""A given number of the rightmost roots, and the eigenvectors of a root."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import InfiniteRootsWarning, TooManyRootsError, warn
from ..kernels.arrays import Complexes
from ..kernels.form.partition import Block
from ..kernels.roots.contour import MOST_ROOTS
from ..kernels.roots.leading import EXACT, OFF_ROUND, SURPLUS, TYPED, plain_rightmost, plain_vectors
from ..kernels.roots.status import DONE
from ..model.checks import complex_scalar, integer, require_roots
from ..model.distributed import distributed_remedy
from ..model.evaluation import characteristic_matrix
from ..model.modal import FEWEST_STATES
from ..model.records import PeriodicSystem, System, dynamics, is_complex
from ..model.sparse.record import (
    AnyModel,
    AnySystem,
    DeflatedSystem,
    SparseSystem,
    as_sparse,
    entries,
    whole_of,
)
from .blocks import blocks_of, forms_of
from .difference.chains import chains_of
from .difference.gamma import chain_of_equal_delays
from .fallbacks import find_in_dense, find_in_system, find_rightmost, search_block
from .floquet import rightmost_exponents
from .modal_roots import FEWEST_MODAL, modal_fields, modal_rightmost
from .roots.arnoldi import is_large
from .roots.guided_search import guided_rightmost
from .roots.results import Found, final_table, first_of, gather, reported
from .verdict import report

_NEAREST_TO_CHAIN = 1e-7, 1e-3  # relative; if C_D has a closed form, and otherwise
_DEEPEST = 40.0  # over the longest delay: further left, rounding alone makes roots
_CROWDED = 0.1  # over the longest delay: a first step for a large system, whose roots may crowd
# A singular value of the scaled matrix is null up to this factor of the least, within these limits.
_LIKE_THE_LEAST, _NULL = 1e4, (1e-11, 1e-7)


def _half_plane(line: float) -> tuple[float, float, float, float]:
    return line, math.inf, -math.inf, math.inf


def _count(blocks: list[Block], line: float) -> float:
    """About the number of roots right of a line; inf if they are too many, NaN if it fails."""
    try:
        searches = [search_block(block, _half_plane(line), counting=True) for block in blocks]
    except TooManyRootsError:
        return math.inf
    if any(endless or found.status != DONE for found, endless in searches):
        return math.nan
    return sum(max(found.total, len(found.table)) for found, _ in searches)


class _Ladder(NamedTuple):
    """The lines to count on, from the abscissa to the left."""

    counted: Callable[[float], float]  # as `_count`
    floor: float  # the line to stop at
    longest: float  # delay; 0 if all roots lie right of the floor, and are few
    chained: bool  # whether neutral chains set the floor
    step: float = math.inf  # the first, at most


def _sparse_ladder(sys: SparseSystem, rightmost: complex, count: int) -> tuple[_Ladder, float]:
    """Also give the number of all roots."""
    from .sparse.parts import MOST_DENSE, count_in_parts, first_stride, parts_of

    def counted(line: float) -> float:
        try:
            found, doubts = count_in_parts(large, _half_plane(line), find_in_dense)
        except TooManyRootsError:
            return math.inf
        return math.nan if doubts else found + sum(k * _count(each, line) for each, k in small)

    parts, total = parts_of(sys), math.inf
    large = [part for part in parts if part.states > MOST_DENSE]
    # These are only counted: that a root is ill-conditioned must not hide those behind it.
    small = [(blocks_of(p.dense()), p.copies) for p in parts if p.states <= MOST_DENSE]
    longest = max(float(part.A.delays.max(initial=0.0)) for part in parts)
    step = _CROWDED / longest if longest else 0.0
    if not longest:  # any time that is short enough serves
        fastest = max(abs(p.A.values).sum() / abs(p.E.values).min() for p in parts) or 1.0
        longest, step = 1 / float(fastest), 1e-9 * fastest
        total = sum(part.copies * len(np.unique(part.E.rows)) for part in parts)
    floor = min(rightmost.real, 0.0) - _DEEPEST / longest
    if (stride := first_stride(parts, rightmost, count)) == math.inf:
        stride = OFF_ROUND * max(abs(rightmost.real), step)
    return _Ladder(counted, floor, longest, False, stride / OFF_ROUND), total


def _ladder(blocks: list[Block], rightmost: complex) -> _Ladder:
    counted = functools.partial(_count, blocks)
    longest, poles, chains = 0.0, rightmost.real, -math.inf
    for block in blocks:
        ch = next(forms_of(block, thorough=True))
        longest = max(longest, ch.longest / block.unit)
        poles = min(poles, -2.0 * block.unit * abs(block.L[0]).sum(axis=1).max())
        if ch.chain_limit > -math.inf and (limit := chains_of(block).limit) > -math.inf:
            gap = _NEAREST_TO_CHAIN[ch.chain_scale == 0.0] * max(abs(limit), 1 / ch.longest)
            chains = max(chains, (limit + gap) * block.unit)
    if not longest:
        return _Ladder(counted, poles - (abs(poles) or 1.0), 0.0, False)
    floor = chains if chains > -math.inf else min(rightmost.real, 0.0) - _DEEPEST / longest
    return _Ladder(counted, floor, longest, chains > -math.inf, abs(rightmost) or math.inf)


def _line_for(ladder: _Ladder, count: int, rightmost: complex) -> tuple[float, str]:
    """A line with `count` roots or a few more on its right; else the last one, and why."""
    counted, floor, longest, chained, step = ladder
    if not longest:
        return floor, ""
    few, many = max(rightmost.real, floor), -math.inf  # lines with too few roots, and with too many
    step = OFF_ROUND * min(step, 1 / longest)
    while few > floor and few - many > 1e-12 * max(abs(few), 1 / longest):
        near_floor = floor if few - floor < 1e-7 / longest else floor + (few - floor) / 4
        line = (
            (few + many) / 2
            if many > -math.inf
            else max(few - step, near_floor if chained else floor)
        )
        found, step = counted(line), min(2 * step, 2 / longest)
        if count <= found <= count + SURPLUS + count // 2:
            return line, ""
        if math.isnan(found) and many == -math.inf:
            return few, "unconfirmed"
        few, many = (line, many) if found < count else (few, line)
    return (many, "") if many > -math.inf else (few, "chains" if chained else "unconfirmed")


def _from_estimates(sys: System, count: int) -> Found | None:
    """For a large retarded block: at least `count` roots, with none missing among them."""
    blocks = blocks_of(sys)
    large = max(blocks, key=lambda block: len(block.order), default=None)
    if not large or not is_large(large) or any(block.H.any() for block in blocks):
        return None
    try:
        if not (leading := guided_rightmost(large, count)):
            return None
        region = _half_plane(leading[0] * large.unit)
        searches = [leading[1] if b is large else search_block(b, region)[0] for b in blocks]
    except TooManyRootsError:
        return None
    tables, doubts = zip(*map(functools.partial(final_table, sys), blocks, searches), strict=True)
    return None if any(doubts) else Found(*gather(blocks, list(tables), region), (), 0)


def rightmost_roots(sys: AnyModel, count: int) -> Complexes:
    """Compute so many of the rightmost roots. A count confirms that none between them is missed.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        The roots of a periodic one are ``log(multipliers) / period``.
    count : int
        How many. A multiple root counts as often as it is repeated.

    Returns
    -------
    ndarray
        The roots, rightmost first. There is one more if that completes a conjugate pair of a
        real system, and there are fewer if the system has no more.

    Warns
    -----
    InfiniteRootsWarning
        If fewer roots lie right of a neutral chain. Its roots have no order, so they are left out.
    UnconfirmedWarning
        If fewer roots could be confirmed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.rightmost_roots(tds.system(-1.0, 1.0), 3).round(4)
    array([-0.3181+1.3372j, -0.3181-1.3372j, -2.0623+7.5886j, -2.0623-7.5886j])
    """
    if isinstance(sys, PeriodicSystem):
        return rightmost_exponents(sys, count)
    count = integer(count, "count", minimum=1, maximum=MOST_ROOTS // 2)
    given = require_roots(sys)
    lost = len(given.removed) if isinstance(given, DeflatedSystem) else 0
    fields = None if lost else modal_fields(whole_of(given))
    if fields and (first := modal_rightmost(fields, count)) is not None:
        return first
    mirrored = not is_complex(sys := as_sparse(whole_of(given)))
    if (
        isinstance(sys, System)
        and mirrored
        and not lost
        and chain_of_equal_delays(sys) == -math.inf
    ):
        if len(values := plain_rightmost(*dynamics(sys), count)):
            return values
        # These are too many states to expand, and several counts repay their modes.
        fields = modal_fields(sys, FEWEST_STATES) if len(sys.E) < FEWEST_MODAL else None
        if fields and (first := modal_rightmost(fields, count)) is not None:
            return first
    if isinstance(sys, System) and not lost and chain_of_equal_delays(sys) == -math.inf:
        if guided := _from_estimates(sys, count):
            return first_of(guided, count, mirrored)
    rightmost = find_rightmost(given if lost else sys)
    if report(rightmost, sys) == -math.inf:
        return np.zeros(0, complex)
    if isinstance(sys, SparseSystem):
        ladder, total = _sparse_ladder(sys, rightmost.root, count)
    else:
        ladder, total = _ladder(blocks_of(sys), rightmost.root), math.inf
    if isinstance(given, DeflatedSystem):
        counted, gone = ladder.counted, given.removed.real
        ladder = ladder._replace(counted=lambda x: counted(x) - np.count_nonzero(gone >= x))
    line, shortfall = _line_for(ladder, int(min(count, total - lost)), rightmost.root)
    values = np.zeros(0, complex)
    if line < rightmost.root.real:
        found = reported(find_in_system(given if lost else sys, _half_plane(line)))
        values = first_of(found, count, mirrored)
    if shortfall == "chains":
        warn(
            f"Only {len(values)} root(s) lie right of the neutral chains at Re s = {line:.6g}. "
            "Infinitely many roots come ever closer to that line, so none of them is the next. "
            "Use roots with a rectangle.",
            InfiniteRootsWarning,
        )
    elif shortfall:
        remedy = (
            distributed_remedy(sys, line) or " There may be no more: use roots with a rectangle."
        )
        warn(
            f"Only {len(values)} root(s) lie right of Re s = {line:.6g}, and no count further left "
            f"could be confirmed.{remedy}"
        )
    return values


def _nearest_root(model: AnySystem | DeflatedSystem, given: complex) -> tuple[complex, int]:
    """The root that is meant, to full precision, and its multiplicity."""
    shares: tuple[float, ...] = EXACT, TYPED
    if isinstance(
        sys := whole_of(model), SparseSystem
    ):  # rounding moves the roots of a fine grid by more
        A = entries(sys, "A")
        rate = abs(A.values).max(initial=0.0) / abs(sys.E.data).max()
        least, shares = min(1e-4 * rate, 1 / (A.delays.max(initial=0.0) or 1e-300)), (1e-6, TYPED)
    else:
        least = min((block.small * block.unit for block in blocks_of(sys)), default=0.0)
    for share in shares:
        half, x, y = share * max(abs(given), least, 1e-20), given.real, given.imag
        found = reported(find_in_system(model, (x - half, x + half, y - half, y + half)))
        if len(found.values):
            k = abs(found.values - given).argmin()
            return complex(found.values[k]), int(found.multiplicities[k])
    raise ValueError(f"root {given:.6g} is no characteristic root of sys: take one from roots.")


def unit_columns(vectors: Complexes) -> Complexes:
    """An orthonormal basis, in which the largest entry of each column is positive."""
    vectors = vectors / abs(vectors).max(axis=0)
    if vectors.shape[1] > 1:
        vectors = np.linalg.qr(vectors)[0]
    largest = vectors[abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return np.asarray(vectors * (abs(largest) / largest) / np.linalg.norm(vectors, axis=0), complex)


def eigenvectors(sys: AnySystem | DeflatedSystem, root: Any) -> tuple[Complexes, Complexes]:
    """Give the shape of a mode: ``x(t) = right exp(root t)`` solves the system.

    Parameters
    ----------
    sys : System or SparseSystem
        A retarded, neutral or descriptor system.
    root : complex
        One of its roots, to four digits or more.

    Returns
    -------
    right, left : ndarray
        Orthonormal columns, one for each independent vector, with ``Delta(root) @ right = 0`` and
        ``left.conj().T @ Delta(root) = 0``. A defective root has fewer than its multiplicity.

    Examples
    --------
    >>> import tdsfast as tds
    >>> right, left = tds.eigenvectors(tds.system([[-1, 1], [0, -2]]), -2)
    >>> abs(right).round(4).tolist()
    [[0.7071], [0.7071]]
    """
    sys, given = require_roots(sys), complex_scalar(root, "root")
    if isinstance(sys, DeflatedSystem):
        sys, given = sys.system, _nearest_root(sys, given)[0]
    sys = as_sparse(sys)
    if isinstance(sys, System) and given and not is_complex(sys):
        found, right, left = plain_vectors(*dynamics(sys), given)
        if found:
            return right, left
    s, multiplicity = _nearest_root(sys, given)
    if isinstance(sys, SparseSystem):
        from .sparse.vectors import sparse_null_spaces

        right, left = sparse_null_spaces(sys, s, multiplicity)
        return unit_columns(right), unit_columns(left)
    delta, sizes = characteristic_matrix(sys, s)
    rows, columns = np.ones((2, len(delta)))
    for _ in range(8):  # so that the units of the states do not matter
        rows = 1 / np.where((sums := sizes @ columns) > 0, sums, 1.0)
        columns = 1 / np.where((sums := rows @ sizes) > 0, sums, 1.0)
    U, values, Vh = np.linalg.svd(rows[:, None] * delta * columns)
    null = values <= np.clip(_LIKE_THE_LEAST * values[-1], *_NULL)
    k = min(max(int(null.sum()), 1), multiplicity)
    right, left = columns[:, None] * Vh[-k:].conj().T, rows[:, None] * U[:, -k:]
    return unit_columns(right), unit_columns(left)
