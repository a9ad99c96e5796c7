"""Transmission zeros of a system with one input and one output."""

import math
from typing import Any

import numpy as np

from ..diagnostics import Doubts, doubt, warn_of
from ..kernels.arrays import Complexes, Floats
from ..kernels.form.partition import Block
from ..kernels.roots.expansion import PER_POWER, POWERS, SIZE, VALUE, expand
from ..kernels.roots.root_store import Box
from ..kernels.roots.root_table import ACCURACY, BLUR, ERROR, IM, MULTIPLICITY, RE
from ..kernels.roots.status import DONE
from ..kernels.rounding import CANCELLED
from ..model.checks import require_point_delays
from ..model.construct import system
from ..model.conversion.quasipolynomial import from_quasipolynomial
from ..model.records import System
from ..stability.blocks import NO_ROOTS, blocks_of, forms_of, slopes
from ..stability.fallbacks import search_block
from ..stability.roots.regions import read_region
from ..stability.roots.results import endless_chain, final_table, in_order, in_system_unit
from . import zero_dynamics
from .cancellation import cancel
from .curve import modes_of
from .zero_dynamics import Terms, as_block, differentiated, factors_of, is_regular
from .zero_errors import DRIFTS, drifts_of, rounded_anew, with_multiple_zeros

_SHOWN = 100.0  # the half-height, times the longest delay, searched for an endless chain


def _vanishes(block: Block) -> bool:
    points = np.outer([1e-3, 0.1, 1.0, 10.0], [0.6 + 0.8j, 0.1 + 1.3j]).ravel()
    return all(not (slopes(ch, points)[1] < 0.01).any() for ch in forms_of(block))


def _expanded(block: Block) -> list[Block] | None:
    """Blocks of a small one's determinant; none if it is large, and None if it is advanced."""
    expansion = expand(block, True)
    table = expansion.columns.T[: len(expansion.tau)]
    powers = POWERS + PER_POWER * np.arange(expansion.degree, -1, -1)
    values, sizes = table[:, powers + VALUE], table[:, powers + SIZE]
    rows = np.where(abs(values) > CANCELLED * sizes, values, 0.0)
    if not (kept := rows.any(axis=1)).any():
        return []
    try:
        sys = from_quasipolynomial(rows[kept], expansion.tau[kept] - expansion.tau[kept][0])
    except ValueError:
        return None
    return [part._replace(unit=part.unit * block.unit) for part in blocks_of(sys)]


def _regularised(terms: Terms, left_of: float) -> list[Block] | None:
    """Blocks in standard form with the same roots, and some more at `left_of`; or None."""
    for _ in range(len(terms.E[0])):
        if is_regular(terms):
            E, A, h, _ = terms
            return blocks_of(system(A, h, E=E[0], H=E[1:], hH=h[1:]))
        step = differentiated(terms, left_of) or differentiated(terms.transposed(), left_of)
        if step is None:
            break
        terms = step
    return None


def _half_plane(terms: Terms, block: Block, r: float) -> tuple[list[Block], Box, Doubts]:
    """Give blocks whose half-plane can be counted, or else a rectangle and a doubt."""
    small = len(expand(block, True).tau) > 0
    rate = abs(block.L).sum(axis=(0, 2)).max() * block.unit
    parts = _expanded(block) if small else _regularised(terms, min(2 * r, 0.0) - rate)
    if parts is not None:
        return parts, (r, math.inf, -math.inf, math.inf), ()
    reach = _SHOWN * block.unit / (float(block.h[-1]) or 1e-2)
    unknown = doubt(
        f"The zeros are only searched up to the modulus {reach:g}: they may form a chain whose "
        "real parts grow without end. Give a rectangle as region."
    )
    box = r, max(r, 0.0) + reach, -reach, reach
    return [block], box, endless_chain(r, "zeros") if small else unknown


def _roots_of(terms: Terms, region: Box) -> tuple[Floats, Doubts]:
    """The table of the roots of one factor, and why some may be missing."""
    blocks, tables = [as_block(terms)], [NO_ROOTS]
    doubts: Doubts = ()
    if blocks[0].H[0].any():
        if _vanishes(blocks[0]):
            raise zero_dynamics.vanishing()
        if region[1] == math.inf:
            blocks, region, doubts = _half_plane(terms, blocks[0], region[0])
    for block in blocks:
        if len(block.h) > 1 or block.order.any():
            found, endless = search_block(block, region)
            if found.status != DONE:
                doubts += final_table(None, block, found)[1]
            tables.append(in_system_unit(block, found.table))
            if endless:
                doubts += endless_chain(region[0], "zeros")
    return np.concatenate(tables), doubts


def zeros(sys: System, region: Any, *, channel: str | None = None) -> Complexes:
    """Compute the points of a region where a scalar transfer function is zero.

    A mode that the input or the output does not reach is no zero. The zeros may form an
    advanced chain, whose real parts grow without end; a rectangle is the region for those.

    Parameters
    ----------
    sys : System
        A system with one input and one output.
    region : float or (re_min, re_max, im_min, im_max)
        As for `roots`.
    channel : {"zw", "yu", "yw", "zu"}, optional
        Output and input. By default w to z where the system has them, else u to y.

    Returns
    -------
    ndarray
        The zeros, repeated by multiplicity, rightmost first. The warnings are those of `roots`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.from_transfer_function([[0, 1], [1, 0]], [[1, 3, 2], [0, 0, 0]], [0, 1])
    >>> tds.zeros(sys, (-2, 2, -5, 5)).round(4)  # of 1 + s exp(-s)
    array([ 1.5339+4.3752j,  1.5339-4.3752j, -0.5671+0.j    ])
    """
    sys, box = require_point_delays(sys), read_region(region)
    matrix = zero_dynamics.system_matrix(sys, channel)
    factors = factors_of(matrix)
    found = [_roots_of(factor, box) for factor in factors]
    tables = [table for table, _ in found]
    warn_of(sum((doubts for _, doubts in found), ()))
    table = np.concatenate([NO_ROOTS, *tables])
    if len(table):
        owners = np.repeat(np.arange(len(factors)), [len(each) for each in tables])
        blocks, trial = list(map(as_block, factors)), rounded_anew(matrix)
        table, drifts, kept = with_multiple_zeros(table, drifts_of(table, trial), blocks, trial)
        warn_of(_sensitivity(sys, blocks, table, drifts))
        drifts[drifts == math.inf] = 0.0
        table[:, ERROR] += 4 * drifts
        table[:, BLUR] += DRIFTS * drifts
        table, doubts = cancel(matrix, table, [factors[k] for k in owners[kept]])
        warn_of(doubts)
    values, multiplicities, _ = in_order(table, box)
    return values.repeat(multiplicities)


def _sensitivity(sys: System, blocks: list[Block], table: Floats, drifts: Floats) -> Doubts:
    own = np.where(table[:, MULTIPLICITY] > 1, table[:, BLUR], table[:, ERROR])
    errors = np.maximum(10 * drifts, own)  # `own` is a bound, and a drift only a sample
    small = max(max(block.small, 1e-20) * block.unit for block in blocks)
    poor = errors > ACCURACY * np.maximum(np.hypot(table[:, RE], table[:, IM]), small)
    if poor.any() and len(poles := abs(modes_of(sys))):  # a zero by 0 has no scale of its own
        poor &= errors > ACCURACY * poles.min()
    if poor.any():
        return doubt(
            "Some zeros are so sensitive to rounding that they may be off by "
            f"{errors[poor].max():.1e}. Use states that keep the zeros of the matrices exact, such "
            "as a chain of blocks."
        )
    return ()
