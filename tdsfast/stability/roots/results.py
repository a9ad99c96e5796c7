"""Turn the searches of a system's blocks into a result and warnings."""

import math
from typing import NamedTuple

import numpy as np

from ...diagnostics import (
    BETTER_MODEL,
    Doubts,
    InfiniteRootsWarning,
    TooManyRootsError,
    doubt,
    warn_of,
)
from ...kernels.arrays import Complexes, Floats, Ints
from ...kernels.form.partition import Block
from ...kernels.roots.contour import MOST_ROOTS
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import ACCURACY, MULTIPLICITY, RE, arrange, worst_errors
from ...kernels.roots.status import DONE, SPENT_OUT
from ...model.distributed import distributed_remedy
from ...model.records import System
from ..blocks import NO_ROOTS
from .counted_search import SearchResult
from .extended_precision import settle_signs, sharpen


class Found(NamedTuple):
    """Distinct roots, rightmost first."""

    values: Complexes
    multiplicities: Ints
    errors: Floats
    doubts: Doubts
    evaluations: int


def reported(found: Found) -> Found:
    """For a public call: warn of whatever is not confirmed."""
    warn_of(found.doubts)
    return found


def first_of(found: Found, count: int, mirrored: bool) -> Complexes:
    """So many roots, and any mirror image of the last."""
    values, upper = list[complex](), (found.values.imag >= 0) | (not mirrored)
    for root in found.values[upper].repeat(found.multiplicities[upper])[:count].tolist():
        if len(values) < count:
            values += [root, root.conjugate()] if root.imag and mirrored else [root]
    return np.array(values, complex)


def too_many() -> ValueError:
    return TooManyRootsError(
        f"region holds more than {MOST_ROOTS:,} roots, which is the limit. Move its left edge to "
        "the right, or give a lower rectangle (re_min, re_max, im_min, im_max)."
    )


def endless_chain(r: float, what: str = "roots") -> Doubts:
    return doubt(
        f"The half-plane Re s >= {r:g} reaches a chain of infinitely many {what}, and only those "
        "of low frequency are taken. Give a rectangle (re_min, re_max, im_min, im_max), or an r "
        "right of the chains (for roots, right of difference_abscissa(sys)).",
        InfiniteRootsWarning,
    )


def final_table(sys: System | None, block: Block, found: SearchResult) -> tuple[Floats, Doubts]:
    """Give the final table of a search, and why it is not confirmed."""
    table, error = found.table, 0.0
    if found.status == DONE and worst_errors(table, block.small)[1] > ACCURACY:
        table, error = sharpen(sys, block, found)
    if found.status == DONE and not error:
        table, error = settle_signs(sys, block, table)
    if found.status == SPENT_OUT:
        return table, doubt(
            "The root count did not finish within its work limit, so roots may be missing. Move "
            "the region's left edge to the right, or give a lower rectangle."
        )
    if found.status != DONE:
        remedy = distributed_remedy(sys, -math.inf)  # the place of the blur is not known
        return table, doubt(
            "Rounding blurs the characteristic function in part of the region, so roots may be "
            f"missing. Move the region's left edge to the right, or use {BETTER_MODEL}.{remedy}"
        )
    if error:
        remedy = distributed_remedy(sys, table[:, RE].min() * block.unit) or f" Use {BETTER_MODEL}."
        return table, doubt(
            "Some roots are nearly multiple or ill-conditioned, and may be off by "
            f"{error * block.unit:.1e}; see spectrum(...).errors.{remedy}"
        )
    return table, ()


def gather(
    blocks: list[Block], tables: list[Floats], region: Box
) -> tuple[Complexes, Ints, Floats]:
    """Join the blocks' tables into the distinct roots of the region."""
    table = np.concatenate([NO_ROOTS, *map(in_system_unit, blocks, tables)])
    return in_order(table, region, all(block.mirrored for block in blocks))


def in_system_unit(block: Block, table: Floats) -> Floats:
    units = np.full(table.shape[1], block.unit)
    units[MULTIPLICITY] = 1.0
    return table * units


def table_of(found: Found, mirrored: bool) -> Floats:
    s, errors = found.values, found.errors
    table = np.column_stack([s.real, s.imag, found.multiplicities, errors, 2 * errors])
    return table[s.imag >= 0] if mirrored else table


def in_order(table: Floats, region: Box, mirrored: bool = True) -> tuple[Complexes, Ints, Floats]:
    """The distinct roots of a table in the region, with their multiplicities and errors."""
    found = arrange(table, region, mirrored)
    if len(found[0]) > MOST_ROOTS:
        raise too_many()
    return found
