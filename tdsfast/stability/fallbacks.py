"""The order in which the methods are tried, and the case that each is for.

A method is reached only if those above it did not confirm the answer.

A PeriodicSystem goes to `floquet.py` alone.

A System with many states and few channels goes first to `modal_roots.py`, which answers if the
roots in question are simple and well-conditioned.

A sparse system, and a System that is mostly zeros, go first to `sparse/parts.py`. The methods below
get its small parts, and those that it does not confirm if they fit into dense matrices.

A deflated system takes the same ways, with its removed roots divided out of the determinant for the
abscissa, and taken out of the result for a region; see `roots/deflation.py`.

The abscissa, in `find_rightmost`
    1. `strong_abscissa`, expanded     small systems whose rightmost root is simple
    2. `strong_abscissa`, inverted     if a block is too large to expand; a short budget, FIRST_TRY
    Then for each block, in `rightmost_of_block`:
    3. `rightmost_finite`              the other form; a multiple or ill-conditioned root gets
                                       `_close_look`: a search around it, and more digits
    4. `rightmost_in_bands`            large blocks whose roots crowd along a line
    5. `rightmost_finite`, full budget large blocks whose loop gain stays above 1
    6. `rightmost_at_chains`           neutral blocks with no root well right of the chains

The sign alone, in `deciding_root`
    Method 1 for small systems; else one count on the axis; else `rightmost_of_block`.

The rightmost roots, in `leading_roots.py`
    `plain_rightmost` for small systems; `guided_rightmost` for large; else counts on a few lines.

The roots of a region, in `find_in_system`
    1. `plain_spectrum`                small systems whose roots are simple and off the border
    Then for each block, in `search_block`:
    2. `guided_search`                 large blocks: Arnoldi's method or one eigenproblem gives
                                       estimates, whose corrections must meet the count
    3. `search`                        both forms; a root on the border widens the region, clusters
                                       are resolved, and a large block's half-plane that outlasts
                                       the short budget is cut into its high-gain bands
    4. `search`, further right         regions so far left that the exponentials drown the rest
    5. `final_table`                           60 digits for ill-conditioned roots, or a doubt
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from ..diagnostics import Doubts
from ..kernels.arrays import Complexes
from ..kernels.form.partition import Block
from ..kernels.roots.chain_lines import CHAIN_GAP, NEAR, beside_chain, clear_of_chains
from ..kernels.roots.deflated_abscissa import deflated_abscissa, deflated_modal_abscissa
from ..kernels.roots.modal_search import modal_abscissa
from ..kernels.roots.root_store import Box
from ..kernels.roots.status import DONE, IMPRECISE, SPENT_OUT, TOO_MANY
from ..kernels.roots.system_abscissa import (
    EITHER,
    EXPANDED,
    FIRST_TRY,
    retarded_abscissa,
    strong_abscissa,
)
from ..kernels.roots.system_roots import ONLY_COUNT, UNCOUNTED, plain_spectrum
from ..model.records import PeriodicSystem, System, dynamics
from ..model.sparse.record import (
    AnyModel,
    AnySystem,
    DeflatedSystem,
    SparseSystem,
    as_sparse,
    small_as_dense,
)
from .abscissa.banded import rightmost_in_bands
from .abscissa.chains import AFFORDABLE, UNROUND, exact_chains, rightmost_at_chains
from .abscissa.finite import (
    UNFINISHED,
    Question,
    Rightmost,
    furthest_right,
    half_plane,
    rightmost_finite,
)
from .blocks import NO_GUESSES, blocks_of, forms_of, has_bands, has_far_chains, in_unit
from .difference.chains import chains_of, proven_height, strong_height
from .difference.gamma import chain_of_equal_delays
from .floquet import rightmost_exponent
from .modal_roots import FEWEST_MODAL, modal_fields, modal_leading_root, modal_roots, modal_sign
from .roots.arnoldi import FEWEST_STATES, rightmost_guesses
from .roots.counted_search import Query, SearchResult, search
from .roots.deflation import around, found_within, found_without, shares_of_blocks, table_without
from .roots.guided_search import guided_search
from .roots.regions import right_of, upper_box
from .roots.results import Found, endless_chain, final_table, gather, too_many

_SIGN_FROM = 12  # states: a smaller system's whole abscissa costs less than the way through Python
_DEPTHS = (25.0, 5.0, 0.5)  # over the longest delay: left edges to retreat to
_SHOWN_CYCLES = 15  # of an endless chain


def find_rightmost(
    sys: AnyModel, strong: bool = True, guesses: Complexes = NO_GUESSES, tolerance: float = 0.0
) -> Rightmost:
    """The rightmost root or chain, without any warning; `guesses` only make it faster.

    A multiple root is not sharpened if its error is below `tolerance` times its real part.
    """
    # Maps call this at every point, so a small system passes as few tests as may be.
    if type(sys) is not System or (sys.lft.sizes[0] if sys.lft else len(sys.E)) >= FEWEST_MODAL:
        if rightmost := _by_structure(sys, strong, guesses):
            return rightmost
        sys = cast(System, sys)
    rightmost = _dense_rightmost(sys, strong, guesses, tolerance)
    if strong and sys.lft and (limit := chain_of_equal_delays(sys)) > rightmost.root.real:
        return furthest_right([rightmost, Rightmost(complex(limit, math.inf))])
    return rightmost


def rough_rightmost(sys: AnyModel) -> complex:
    """For the length of a run: a stable root that the modes give to few digits will do."""
    if isinstance(sys, System) and (fields := modal_fields(sys)):
        status, root, _ = modal_abscissa(fields, NO_GUESSES, math.inf)
        if status == DONE or (status == IMPRECISE and root.real < 0):
            return root
    return find_rightmost(sys).root


def _by_structure(sys: AnyModel, strong: bool, guesses: Complexes | None) -> Rightmost | None:
    """None leaves a System to the dense methods. Without `guesses` only the sign counts."""
    known = NO_GUESSES if guesses is None else guesses
    if isinstance(sys, PeriodicSystem):
        return rightmost_exponent(sys)
    if isinstance(sys, DeflatedSystem):
        return _deflated_rightmost(sys, strong, known)
    if fields := modal_fields(sys):
        if found := modal_sign(fields) if guesses is None else modal_leading_root(fields, known):
            return found
    if isinstance(sys := as_sparse(sys), SparseSystem):
        from .sparse.parts import rightmost_of_parts  # SciPy's sparse solvers load slowly

        return rightmost_of_parts(sys, guesses, lambda part: _dense_rightmost(part, True, known))
    return None


def _dense_rightmost(
    sys: System, strong: bool, guesses: Complexes, tolerance: float = 0.0
) -> Rightmost:
    E, H, hH, A, hA, distributed = dynamics(sys)
    if len(E) >= FEWEST_STATES and not np.isfinite(guesses).any():
        guesses = rightmost_guesses(blocks_of(sys))
    if len(hH) or len(distributed) or len(guesses):
        status, root, error = strong_abscissa(E, H, hH, A, hA, distributed, guesses, EITHER, True)
    else:
        status, root, error = retarded_abscissa(E, A, hA)
    enough = status == DONE or (status == IMPRECISE and error < tolerance * abs(root.real))
    if enough and (strong or root.imag < math.inf):
        return tuple.__new__(Rightmost, (root, error, ""))  # quicker than Rightmost(...)
    return _by_blocks(sys, strong, np.append(guesses, root), status == SPENT_OUT)


def _deflated_rightmost(sys: DeflatedSystem, strong: bool, guesses: Complexes) -> Rightmost:
    if fields := modal_fields(sys.system):
        status, root, error = deflated_modal_abscissa(fields, sys.removed, guesses)
        if status == DONE:
            return Rightmost(root, error)
    if isinstance(whole := small_as_dense(as_sparse(sys.system)), SparseSystem):
        from .sparse.parts import rightmost_of_deflated

        def dense(part: System, own: Complexes) -> Rightmost:
            return _dense_deflated(part, own, sys.radius, True, guesses)

        return rightmost_of_deflated(whole, sys, guesses, dense, find_in_dense)
    rightmost = _dense_deflated(whole, sys.removed, sys.radius, strong, guesses)
    if strong and whole.lft and (limit := chain_of_equal_delays(whole)) > rightmost.root.real:
        return furthest_right([rightmost, Rightmost(complex(limit, math.inf))])
    return rightmost


def _dense_deflated(
    sys: System, removed: Complexes, radius: float, strong: bool, guesses: Complexes
) -> Rightmost:
    if len(sys.E) >= FEWEST_STATES and not np.isfinite(guesses).any():
        guesses = rightmost_guesses(blocks_of(sys), removed)
    status, root, error = deflated_abscissa(*dynamics(sys), removed, guesses)
    if status == DONE and (strong or root.imag < math.inf):
        return Rightmost(root, error)
    known, blocks = (starts := np.append(guesses, root))[np.isfinite(starts)], blocks_of(sys)
    owned = iter(shares_of_blocks(blocks, removed, radius))

    def search(block: Block) -> Rightmost:
        own, unit = next(owned), block.unit
        if len(own) >= block.order.sum() and not next(forms_of(block, thorough=True)).longest:
            return Rightmost(complex(-math.inf))
        return rightmost_of_block(Question(block, sys, strong, known / unit, own, radius / unit))

    return _rightmost_of(sys, search)


def _by_blocks(sys: System, strong: bool, guesses: Complexes, crowded: bool) -> Rightmost:
    known = guesses[np.isfinite(guesses)]
    return _rightmost_of(
        sys, lambda b: rightmost_of_block(Question(b, sys, strong, known / b.unit), crowded)
    )


def _at_far_chains(question: Question) -> Rightmost | None:
    """The result in the unit of the delays; None if the slow roots decide."""
    unit = 2.0 ** -round(math.log2(question.block.h[-1]))
    block = in_unit(question.block, unit)
    if (limit := chains_of(block).limit) < 0:
        return None
    root, error, trouble = rightmost_of_block(Question(block, None, question.strong))
    rightmost = Rightmost(complex(root.real * unit, root.imag * unit), error * unit, trouble)
    return rightmost if root.real > NEAR or limit <= NEAR else None


def rightmost_of_block(question: Question, crowded: bool = False) -> Rightmost:
    """If the block is known to be `crowded`, the short count is not repeated."""
    if has_far_chains(question.block) and (rightmost := _at_far_chains(question)):
        return rightmost
    ch = next(forms_of(question.block))
    plane = clear_of_chains(ch.chain_limit, ch.chain_scale, ch.longest)
    large = has_bands(question.block, ch) and not len(question.removed)
    if large and crowded:
        rightmost = Rightmost(
            max([*question.guesses, complex(-math.inf)], key=np.real), math.inf, UNFINISHED
        )
    else:
        rightmost = rightmost_finite(question, plane, FIRST_TRY if large else math.inf)
    if large and (rightmost.trouble == UNFINISHED or rightmost.root.real <= plane.line > -math.inf):
        if banded := rightmost_in_bands(question, rightmost.root):
            return banded
        rightmost = (
            rightmost_finite(question, plane) if rightmost.trouble == UNFINISHED else rightmost
        )
    if rightmost.root.real > plane.line or plane.line == -math.inf:
        return rightmost
    return rightmost_at_chains(question, ch, rightmost, plane.line)


def _rightmost_of(sys: System, search: Callable[[Block], Rightmost]) -> Rightmost:
    candidates = [Rightmost(complex(-math.inf))]
    for block in blocks_of(sys):
        (root, error, trouble), unit = search(block), block.unit
        candidates.append(
            Rightmost(complex(root.real * unit, root.imag * unit), error * unit, trouble)
        )
    return furthest_right(candidates)


def deciding_root(sys: AnyModel) -> Rightmost:
    """A root with the sign of the strong abscissa: infinite if a count on the axis settles it."""
    if type(sys) is not System or (sys.lft.sizes[0] if sys.lft else len(sys.E)) >= FEWEST_MODAL:
        if rightmost := _by_structure(sys, True, None):
            return rightmost
        sys = cast(System, sys)
    if sys.lft and (limit := chain_of_equal_delays(sys)) >= 0:
        return Rightmost(complex(limit, math.inf))
    if len(sys.E) < _SIGN_FROM:
        status, root, error = strong_abscissa(*dynamics(sys), NO_GUESSES, EXPANDED, False)
        if status == DONE:
            return tuple.__new__(Rightmost, (root, error, ""))
    return _rightmost_of(
        sys, lambda b: _by_sign(Question(b, sys)) or rightmost_of_block(Question(b, sys))
    )


def _by_sign(question: Question) -> Rightmost | None:
    block, ch, height = question.block, next(forms_of(question.block)), math.inf
    if ch.chain_scale > 0.0 or not ch.longest:
        return None
    near_chains = ch.chain_limit * ch.longest > -CHAIN_GAP
    if near_chains and (height := proven_height(block, 0.0)) < math.inf:
        near_chains = False
    if near_chains:
        limit = chains_of(block).limit
        if limit >= 0.0 or not block.order.any():
            return Rightmost(complex(limit, math.inf))
        if not (height := strong_height(block, 0.0)) < 10 * AFFORDABLE / ch.longest:
            return None
    found = search(block, Query(right_of(0.0, block.mirrored), height, ONLY_COUNT))
    if found.status == DONE and found.total >= 0:
        return Rightmost(complex(math.inf if found.total else -math.inf))
    if not near_chains:
        return None
    floor = max(0.5 * limit, -CHAIN_GAP / ch.longest)  # the strip by the chains keeps the sign
    return rightmost_finite(question, half_plane(floor, strong_height(block, floor)))


def find_in_system(sys: AnySystem | DeflatedSystem, region: Box) -> Found:
    """All roots in the region, without any warning: a public call passes them to `reported`."""
    if type(sys) is System and (sys.lft.sizes[0] if sys.lft else len(sys.E)) < FEWEST_MODAL:
        return find_in_dense(sys, region)
    if not isinstance(sys, DeflatedSystem):
        return _find(sys, region)
    wide, inside = around(region, sys.removed, sys.radius)
    found = _find(small_as_dense(sys.system), wide, inside, sys.radius)
    return found if wide == region else found_within(found, region)


def _find(
    sys: AnySystem, region: Box, removed: Complexes = NO_GUESSES, radius: float = 0.0
) -> Found:
    if (fields := modal_fields(sys)) and (found := modal_roots(fields, region)):
        return found_without(found, removed, radius)
    if isinstance(sys := as_sparse(sys), SparseSystem):
        from .sparse.parts import found_in_sparse

        return found_in_sparse(sys, region, removed, radius, find_in_dense)
    return find_in_dense(sys, region, removed, radius)


def find_in_dense(
    sys: System, region: Box, removed: Complexes = NO_GUESSES, radius: float = 0.0
) -> Found:
    """Without the `removed` roots, which lie in the region and `radius` from its border."""
    if region[0] < region[1] and region[2] < region[3]:
        values, multiplicities, errors, spent = plain_spectrum(*dynamics(sys), region)
        if spent >= 0:
            plain = tuple.__new__(Found, (values, multiplicities, errors, (), spent))
            return found_without(plain, removed, radius) if len(removed) else plain
    doubts: Doubts = ()
    blocks, tables, endless, spent = blocks_of(sys), [], False, 0
    for block, own in zip(blocks, shares_of_blocks(blocks, removed, radius), strict=True):
        found, infinite = search_block(block, region)
        found = found._replace(table=table_without(block, found.table, own, radius / block.unit))
        table, more = final_table(sys, block, found)
        doubts, endless = doubts + more, endless or infinite
        spent += found.evaluations
        tables.append(table)
    doubts += endless_chain(region[0]) if endless else ()
    return Found(*gather(blocks, tables, region), doubts, spent)


def search_block(block: Block, region: Box, counting: bool = False) -> tuple[SearchResult, bool]:
    """Give the search of one block, and whether the region holds infinitely many of its roots."""
    box = upper_box(region, block.unit, block.mirrored)
    height = _half_plane_height(block, box[0]) if box[1] == math.inf else math.inf
    if endless := math.isnan(height):
        box, height = _shown_box(block, box[0]), math.inf
    query = Query(box, height, ONLY_COUNT if counting else UNCOUNTED)
    found = search(block, query) if counting else guided_search(block, query)
    if found.status == TOO_MANY:
        raise too_many()
    for depth in _DEPTHS if found.status != DONE else ():
        left = -depth / (float(block.h[-1]) or math.nan)
        if box[0] < 1.5 * left and left < box[1]:
            nearer = search(block, query._replace(box=(left, *box[1:])))
            if nearer.status == DONE:
                return nearer._replace(status=found.status), endless
    return found, endless


def _half_plane_height(block: Block, r: float) -> float:
    """Bound the height of the roots with Re s >= r: inf if no bound is needed, NaN if endless."""
    if not block.H.any():
        return math.inf
    ch = next(forms_of(block))
    limit, scale = ch.chain_limit, ch.chain_scale
    clear = beside_chain(limit, scale, 1e-9) if scale else limit + CHAIN_GAP / ch.longest
    if r > clear or limit == -math.inf:
        return math.inf
    if (height := proven_height(block, r)) < math.inf:
        return height
    delays, limit = chains_of(block)
    if limit == -math.inf or r > beside_chain(limit, 1.0 / ch.longest, 1e-9):
        return strong_height(block, r)
    chain, bound = exact_chains(block, delays, limit)
    return bound(r) if r > chain.root.real + max(chain.error, 1e-9 * abs(r)) + 1e-12 else math.nan


def _shown_box(block: Block, r: float) -> Box:
    """The part of an endless half-plane to return: the rightmost root, and some of each chain."""
    rightmost, cycle = rightmost_of_block(Question(block)).root, 2 * math.pi / float(block.h[-1])
    height = _SHOWN_CYCLES * cycle
    if abs(rightmost.imag) < 20 * height:
        height = max(height, abs(rightmost.imag) + cycle)
    top = UNROUND * height
    return r, max(rightmost.real, r) + cycle / 6, 0.0 if block.mirrored else -top, top
