"""The roots of a list of blocks in a region that a user gave."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import InfiniteRootsWarning, warn
from ..kernels.abscissa import beside_chain
from ..kernels.arrange import ACCURACY, arrange, worst_errors
from ..kernels.contour import MOST_ROOTS
from ..kernels.jit import Complexes, Floats, Ints
from ..kernels.newton import MULTIPLICITY, RE
from ..kernels.node import DONE, SPENT_OUT, TOO_MANY
from ..kernels.partition import Block
from ..kernels.region import Box
from ..kernels.search import plain_roots
from ..model.checks import real_vector
from ..model.records import System
from .boxes import Search, search
from .chains import chains_of, strong_height
from .forms import NO_ROOTS, blocks_of, forms_of
from .guided import guided_search
from .neutral import block_edge, exact_chains
from .precise import sharpen
from .rightmost import BETTER_MODEL

_SHOWN_CYCLES = 15  # of an endless chain


class Found(NamedTuple):
    """Distinct roots, rightmost first."""

    values: Complexes
    multiplicities: Ints
    errors: Floats
    complete: bool
    evaluations: int


def read_region(region: Any) -> Box:
    """Give (re_min, re_max, im_min, im_max); a half-plane is infinite in the last three."""
    if type(region) is float and -math.inf < region < math.inf:
        return region, math.inf, -math.inf, math.inf
    try:
        numbers = real_vector(region, "region").tolist()
    except ValueError as error:
        raise ValueError(
            f"{error} Give a number r for the half-plane Re s >= r, or a rectangle."
        ) from None
    if len(numbers) == 1:
        return numbers[0], math.inf, -math.inf, math.inf
    if len(numbers) != 4:
        raise ValueError(
            "region must be one number r, for Re s >= r, or (re_min, re_max, im_min, im_max), "
            f"but it has {len(numbers)} numbers."
        )
    x0, x1, y0, y1 = numbers
    if x0 > x1 or y0 > y1:
        raise ValueError(
            f"region {tuple(numbers)} is reversed: it is (re_min, re_max, im_min, im_max), and "
            "each minimum must not exceed its maximum."
        )
    return x0, x1, y0, y1


def upper_box(region: Box, unit: float) -> Box:
    """The region folded into the upper half-plane, in a block's unit."""
    x0, x1, y0, y1 = region
    low, high = max(y0, -y1, 0.0), max(y1, -y0)
    if x0 == x1 or low == high:  # a line: give it some breadth
        pad = 1e-9 * max(abs(x0), abs(x1), high, 1e-9 * unit)
        x0, x1, low, high = x0 - pad, x1 + pad, max(low - pad, 0.0), high + pad
    return x0 / unit, x1 / unit, low / unit, high / unit


def half_plane_height(block: Block, r: float) -> float:
    """Bound the height of the roots with Re s >= r: inf if no bound is needed, NaN if endless."""
    if not block.H.any():
        return math.inf
    ch = next(forms_of(block))
    limit, scale = ch.chain_limit, ch.chain_scale
    if (
        r > (beside_chain(limit, scale, 1e-9) if scale else limit + 0.02 / ch.longest)
        or limit == -math.inf
    ):
        return math.inf
    delays, limit = chains_of(block)
    if limit == -math.inf or r > beside_chain(limit, 1.0 / ch.longest, 1e-9):
        return strong_height(block, r)
    chain, bound = exact_chains(block, delays, limit)
    return bound(r) if r > chain.root.real + max(chain.error, 1e-9 * abs(r)) + 1e-12 else math.nan


def shown_box(block: Block, r: float) -> Box:
    """The part of an endless half-plane to return: the rightmost root, and some of each chain."""
    edge, cycle = block_edge(None, block, True).root, 2 * math.pi / float(block.h[-1])
    height = _SHOWN_CYCLES * cycle
    if edge.imag < 20 * height:
        height = max(height, edge.imag + cycle)
    return r, max(edge.real, r) + cycle / 6, 0.0, 1.0137 * height


def _too_many() -> ValueError:
    return ValueError(
        f"region holds more than {MOST_ROOTS:,} roots, which is the limit. Move its left edge to "
        "the right, or give a lower rectangle (re_min, re_max, im_min, im_max)."
    )


def warn_endless(r: float, what: str = "roots") -> None:
    warn(
        f"The half-plane Re s >= {r:g} reaches a chain of infinitely many {what}, and only those "
        "of low frequency are taken. Give a rectangle (re_min, re_max, im_min, im_max), or an r "
        "right of the chains (for roots, right of difference_abscissa(sys)).",
        InfiniteRootsWarning,
    )


def search_block(block: Block, region: Box, counting: bool = False) -> tuple[Search, bool]:
    """Give the search of one block, and whether the region holds infinitely many of its roots."""
    box = upper_box(region, block.unit)
    height = half_plane_height(block, box[0]) if box[1] == math.inf else math.inf
    endless = math.isnan(height)
    if endless:
        box, height = shown_box(block, box[0]), math.inf
    found = guided_search(block, box, height, counting)
    if found.status == TOO_MANY:
        raise _too_many()
    for depth in (25.0, 5.0, 0.5):  # far to the left the exponentials overflow, or drown the rest
        left = -depth / (float(block.h[-1]) or math.nan)
        if found.status != DONE and box[0] < 1.5 * left and left < box[1]:
            nearer = search(block, (left, *box[1:]), height=height, counting=counting)
            if nearer.status == DONE:
                return nearer._replace(status=found.status), endless
    return found, endless


def vet(sys: System | None, block: Block, found: Search) -> tuple[Floats, bool]:
    """Give the final table of a search and whether it is confirmed; warn if it is not."""
    table, error = found.table, 0.0
    if found.status == DONE and worst_errors(table, block.small)[1] > ACCURACY:
        table, error = sharpen(sys, block, found)
    if found.status == SPENT_OUT:
        warn(
            "The root count did not finish within its work limit, so roots may be missing. Move "
            "the region's left edge to the right, or give a lower rectangle."
        )
    elif found.status != DONE:
        warn(
            "Rounding blurs the characteristic function in part of the region, so roots may be "
            f"missing. Move the region's left edge to the right, or use {BETTER_MODEL}."
        )
    elif error:
        warn(
            "Some roots are nearly multiple or ill-conditioned, and may be off by "
            f"{error * block.unit:.1e}; see spectrum(...).errors. Use {BETTER_MODEL}."
        )
    return table, found.status == DONE and not error


def gather(
    blocks: list[Block], tables: list[Floats], region: Box
) -> tuple[Complexes, Ints, Floats]:
    """Join the blocks' tables into the distinct roots of the region."""
    return in_order(np.concatenate([NO_ROOTS, *map(in_system_unit, blocks, tables)]), region)


def in_system_unit(block: Block, table: Floats) -> Floats:
    units = np.full(table.shape[1], block.unit)
    units[MULTIPLICITY] = 1.0
    return table * units


def in_order(table: Floats, region: Box) -> tuple[Complexes, Ints, Floats]:
    """The distinct roots of a table in the region, with their multiplicities and errors."""
    found = arrange(table, (-table[:, RE]).argsort(kind="stable"), region)
    if len(found[0]) > MOST_ROOTS:
        raise _too_many()
    return found


def find_in_system(sys: System, region: Box) -> Found:
    """`find` for all blocks, in one compiled call where that settles it."""
    if region[0] < region[1] and region[2] < region[3]:
        spent, table = plain_roots(sys.E, sys.H, sys.hH, sys.A, sys.hA, upper_box(region, 1.0))
        if spent >= 0 and 2 * len(table) <= MOST_ROOTS:
            return Found(*in_order(table, region), True, spent)
    return find(blocks_of(sys), region, sys)


def find(blocks: list[Block], region: Box, sys: System | None = None) -> Found:
    """All roots in the region, with a warning for whatever is not confirmed."""
    tables, complete, endless, evaluations = [], True, False, 0
    for block in blocks:
        found, infinite = search_block(block, region)
        table, confirmed = vet(sys, block, found)
        complete &= confirmed
        endless, evaluations = endless or infinite, evaluations + found.evaluations
        tables.append(table)
    values, multiplicities, errors = gather(blocks, tables, region)
    if endless:
        warn_endless(region[0])
    return Found(values, multiplicities, errors, complete and not endless, evaluations)
