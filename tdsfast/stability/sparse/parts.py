"""Split a sparse system into irreducible parts, and give each to the engine that suits it."""

import collections
import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...diagnostics import BETTER_MODEL, Doubts, TooManyRootsError, doubt
from ...kernels.arrays import Complexes, Floats
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import ACCURACY, MULTIPLICITY, worst_errors
from ...kernels.roots.status import DONE, IMPRECISE, TOO_MANY
from ...model.record import frozen, read_only
from ...model.records import System, new_complex_system, new_system
from ...model.sparse.record import (
    DeflatedSystem,
    Entries,
    SparseSystem,
    entries,
    is_small,
    joined,
    term_entries,
)
from ...workers import progress_bar
from ..abscissa.finite import Rightmost, furthest_right
from ..blocks import NO_GUESSES, NO_ROOTS
from ..roots.deflation import found_without, shares, squares_of
from ..roots.regions import upper_box
from ..roots.results import Found, in_order, table_of
from .block import leading_line, sparse_count, sparse_rightmost, sparse_sign, sparse_table
from .bounds import Bounds
from .correction import passing_root
from .count import MOST_STEPS
from .matrix import SparseDelta
from .scaling import normal_form
from .search import is_inside

MOST_DENSE = 24  # states: up to here, the compiled dense engine is faster


class Part(NamedTuple):
    """States that all act on each other, and how many such parts are the same."""

    E: Entries
    A: Entries
    copies: int

    @property
    def states(self) -> int:
        return self.A.shape[0]

    @property
    def mirrored(self) -> bool:
        return bool(self.E.values.dtype != complex)

    @property
    def can_be_dense(self) -> bool:
        return is_small(self.states, len(np.unique(self.A.delays)))

    def dense(self) -> System:
        A, hA = self.A.stack()
        fields = {"E": self.E.stack()[0][0], "A": A, "hA": frozen(hA)}
        if not self.mirrored:
            return new_complex_system(fields, self.states)
        return new_system({name: frozen(array) for name, array in fields.items()}, self.states)

    @contextlib.contextmanager
    def bounds(self) -> Iterator[Bounds]:
        E, A, least = normal_form(self.E, self.A)
        delta = SparseDelta(E, A)
        with progress_bar(None, 0, " factorisations") as delta.tick, np.errstate(all="ignore"):
            yield Bounds(delta, least)


def mass_and_terms(sys: SparseSystem) -> tuple[Entries, Entries]:
    E = term_entries(sys.E)
    return E.where(E.values != 0), entries(sys, "A")


def parts_of(sys: SparseSystem) -> list[Part]:
    E, A = mass_and_terms(sys)
    both = joined([E, A], A.shape)
    count, labels = connected_components(both.matrix(np.ones(len(both.rows))), connection="strong")
    if count == 1:
        return [Part(E, A, 1)]
    sizes, order = np.bincount(labels), labels.argsort(kind="stable")
    local = order.argsort() - (sizes.cumsum() - sizes)[labels]

    def split(whole: Entries) -> Iterator[Entries]:
        inner = whole.where(labels[whole.rows] == labels[whole.columns])
        inner = inner.where(labels[inner.rows].argsort(kind="stable"))
        starts = labels[inner.rows].searchsorted(np.arange(count + 1)).tolist()
        inner = inner._replace(rows=local[inner.rows], columns=local[inner.columns])
        for size, start, stop in zip(sizes.tolist(), starts, starts[1:], strict=False):
            yield inner.where(slice(start, stop))._replace(shape=(size, size))

    alike = collections.defaultdict(list)
    for mass, terms in zip(split(E), split(A), strict=True):
        if len(mass.rows):  # a signal outside every loop has no root
            alike[tuple(array.tobytes() for array in (*mass[:4], *terms[:4]))].append((mass, terms))
    return [Part(*same[0], len(same)) for same in alike.values()]


def can_grow(sys: SparseSystem, rate: float) -> bool:
    """False if moduli alone show that no root lies right of this rate."""
    with Part(*mass_and_terms(sys), 1).bounds() as bounds:
        return bounds.right(rate) >= rate


def rightmost_of_parts(
    sys: SparseSystem, guesses: Complexes | None, dense: Callable[[System], Rightmost]
) -> Rightmost:
    """Without `guesses`, only the sign is wanted, and the root may be infinite."""
    return furthest_right([_rightmost_of(p, guesses, NO_GUESSES, dense) for p in parts_of(sys)])


def _rightmost_of(
    part: Part, guesses: Complexes | None, removed: Complexes, dense: Callable[[System], Rightmost]
) -> Rightmost:
    if part.states > MOST_DENSE:
        with part.bounds() as bounds:
            found = (
                sparse_sign(bounds)
                if guesses is None
                else sparse_rightmost(bounds, guesses, removed)
            )
        if not (found.trouble and part.can_be_dense):
            return found
    return dense(part.dense())


def first_stride(parts: list[Part], rightmost: complex, count: int) -> float:
    """About how far left of the rightmost so many roots lie; inf if no large part shows it."""
    strides = [math.inf]
    for part in parts:
        if part.states > MOST_DENSE:
            with part.bounds() as bounds:
                strides.append(rightmost.real - leading_line(bounds, rightmost, count))
    return min(stride for stride in strides if stride > 0)


def rightmost_of_deflated(
    whole: SparseSystem,
    sys: DeflatedSystem,
    guesses: Complexes,
    dense: Callable[..., Rightmost],
    find: Callable[[System, Box], Found],
) -> Rightmost:
    """As `rightmost_of_parts`. `dense` takes a part and the roots that are removed from it."""

    def nearby(part: Part) -> Iterator[Complexes]:
        for box in squares_of(sys.removed, sys.radius):
            found = found_in_parts([part], box, find)
            yield found.values.repeat(found.multiplicities)

    most, candidates = len(sys.removed) + 1, []  # copies: of so many, one loses no root
    parts = [p._replace(copies=1) for p in parts_of(whole) for _ in range(min(p.copies, most))]
    owned = [sys.removed]
    if len(parts) > 1:
        owned = shares([np.concatenate([*nearby(part)]) for part in parts], sys.removed)
    for part, own in zip(parts, owned, strict=True):
        own = read_only(own)
        candidates.append(_rightmost_of(part, guesses, own, functools.partial(dense, own=own)))
    return furthest_right(candidates)


def _doubt(status: Any, error: float) -> Doubts:
    if status == TOO_MANY:
        raise TooManyRootsError(
            f"region holds too many roots to count in {MOST_STEPS:,} steps. Move its left edge to "
            "the right, or give a lower rectangle (re_min, re_max, im_min, im_max)."
        )
    if status == DONE:
        cause = f"Some roots are nearly multiple or ill-conditioned, to {error:.1e} of their size"
    elif status == IMPRECISE:
        cause = "The roots that were found do not meet the count, so some are missing"
    else:
        cause = "The root count did not finish, so roots are missing"
    return doubt(f"{cause}. Give a smaller region, further right, or use {BETTER_MODEL}.")


def _error(table: Floats, delta: SparseDelta, boxes: Sequence[Box], inside: bool) -> float:
    """The largest relative error of the roots inside these boxes, or outside them."""
    marks = [any(is_inside(box, complex(*row[:2])) for box in boxes) == inside for row in table]
    return worst_errors(table[np.array(marks, bool)], delta.small)[0]


def _found_in(
    part: Part, region: Box, dense: Callable[[System, Box], Found], spared: Sequence[Box]
) -> tuple[Any, ...]:
    """Give the part's table, its doubts, and the evaluations spent."""
    box, spent = upper_box(region, 1.0, part.mirrored), 0
    if part.states > MOST_DENSE:
        with part.bounds() as bounds:
            table, status = sparse_table(bounds, box)
        error = _error(table, bounds.delta, () if part.can_be_dense else spared, False)
        spent = bounds.delta.spent
        if status == DONE and error <= ACCURACY:
            return table, (), spent
        if not part.can_be_dense:
            return table, _doubt(status, error), spent
    found = dense(part.dense(), region if box[1] == math.inf else box)
    return table_of(found, part.mirrored), found.doubts, spent + found.evaluations


def found_in_parts(
    parts: list[Part],
    region: Box,
    dense: Callable[[System, Box], Found],
    spared: Sequence[Box] = (),
) -> Found:
    tables, doubts, spent = zip(*(_found_in(p, region, dense, spared) for p in parts), strict=True)
    for part, table in zip(parts, tables, strict=True):
        table[:, MULTIPLICITY] *= part.copies
    found = in_order(np.concatenate([NO_ROOTS, *tables]), region, parts[0].mirrored)
    return Found(*found, sum(doubts, ()), sum(spent))


def found_in_sparse(
    sys: SparseSystem, region: Box, removed: Complexes, radius: float, dense: Callable[..., Found]
) -> Found:
    """The roots beside the `removed` ones are judged without those, which blur them."""
    found = found_in_parts(parts_of(sys), region, dense, boxes := squares_of(removed, radius))
    if not boxes:
        return found
    with Part(*mass_and_terms(sys), 1).bounds() as bounds:
        found = found_without(found, removed, radius, functools.partial(passing_root, bounds.delta))
    error = _error(table_of(found, False), bounds.delta, boxes, True)
    return found._replace(doubts=found.doubts or (_doubt(DONE, error) if error > ACCURACY else ()))


def count_in_parts(
    parts: list[Part], region: Box, dense: Callable[[System, Box], Found]
) -> tuple[int, Doubts]:
    """Where a root is on the border, all roots are found."""
    doubts: Doubts
    (x0, x1, y0, y1), total, doubts = region, 0, ()
    for part in parts:
        counted = None
        folds = y0 == -y1 or y0 * y1 > 0 or not part.mirrored
        if part.states > MOST_DENSE and x0 < x1 and y0 < y1 and folds:
            with part.bounds() as bounds:
                counted = sparse_count(bounds, upper_box(region, 1.0, part.mirrored))
        if counted is None:
            found = found_in_parts([part], region, dense)
            total, doubts = total + int(found.multiplicities.sum()), doubts + found.doubts
        else:
            total += part.copies * counted // (2 if y0 != -y1 and part.mirrored else 1)
    return total, doubts
