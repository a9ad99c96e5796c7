"""The strong spectral abscissa of a whole system in one compiled call."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import DEFERS, inner, kernel, leaf, seldom_inner
from ..compiler.views import frozen_part
from ..form.partition import Block, extract_block, split_system
from ..linalg.complex_numbers import norm1, scaled
from .chain_lines import clear_of_chains
from .characteristic import Characteristic
from .expansion import expand
from .inversion import prepare_inversion
from .newton import repeatable
from .rightmost import HalfPlane, rightmost
from .root_table import BLURS, Root
from .samples import BUDGET
from .status import DONE, IMPRECISE, NEAR_CHAIN, UNSUITED, Status

# The forms that a call may use. Unless the compiler DEFERS, None spares it the inverted form's
# code, and leaves large blocks to `stability.fallbacks`.
INVERTED, _BOTH = 1, 2
EXPANDED, EITHER = (0, _BOTH) if DEFERS else (None, None)
PRECISION = 1e-8  # a less precise root is worth a second look
_OF_THE_SEPARATION, _OF_THE_ROOT = 1e-6, 1e-10  # a blur below either hides nothing of note
_HIGH, _CHAIN_TOLERANCE = 1e6, 1e-5  # radians from which only this is promised beside a chain
# In the block's unit of time: a real part this small is 0, and an error this large is no mere
# rounding, but magnified by neighbouring roots.
ON_AXIS, MAGNIFIED = 1e-13, 1e-11
_OVERFLOWING = 1e-40  # in that unit: a count beside the chain of a shorter delay overflows
FIRST_TRY = 4000  # inversions: about what it costs to find the bands that can hold roots


class Lead(NamedTuple):
    """The rightmost root or chain of the blocks so far, in the system's time unit."""

    status: Status
    root: complex
    error: float
    doubtful: float  # how far right an imprecise root may lie
    open_below: float  # left of it, a chain without a closed form has not been searched


@kernel
def is_too_high(root: Root, longest: float) -> bool:
    """Whether a root's frequency leaves too few digits of exp(-s h) to place its real part."""
    high = abs(root.value.imag) * longest > _HIGH
    return high and root.blur * longest > _CHAIN_TOLERANCE * max(
        abs(root.value.real) * longest, 1.0
    )


@kernel
def is_blurred(root: Root, small: float) -> bool:
    """Whether rounding leaves a root fewer digits than PRECISION."""
    return root.blur > BLURS * PRECISION * max(norm1(root.value), small)


@kernel
def may_hide_a_neighbour(root: Root, small: float) -> bool:
    """Whether a root is in a cluster, and a count has passed it at a distance that matters."""
    return root.blur > max(
        _OF_THE_SEPARATION * root.separation, _OF_THE_ROOT * max(norm1(root.value), small)
    )


@kernel
def has_unsure_sign(root: Root) -> bool:
    """Whether a real part that may well have a sign is lost in a magnified error."""
    real, size = abs(root.value.real), max(abs(root.value.imag), 1.0)
    return ON_AXIS * size < real <= 4.0 * root.error and root.error > MAGNIFIED * size


@leaf
def has_roots(block: Block) -> bool:
    for order in block.order:
        if order:
            return True
    return False


@kernel
def on_axis_if_close(root: complex, error: float) -> complex:
    return complex(0.0, root.imag) if abs(root.real) <= 4.0 * error else root


@inner
def with_form(
    lead: Lead,
    ch: Characteristic,
    unit: float,
    small: float,
    guesses: Complexes,
    notched: bool,
    fine: bool,
) -> Lead:
    """Take in the roots of one more factor of the determinant."""
    _, best, error, doubtful, open_below = lead
    if ch.longest < _OVERFLOWING and ch.chain_limit >= 0.0:
        return Lead(UNSUITED, best, math.inf, doubtful, open_below)
    line, height, far = clear_of_chains(ch.chain_limit, ch.chain_scale, ch.longest)
    floor = max(line, best.real / unit)
    if ch.chain_scale == 0.0:
        open_below = max(open_below, line * unit)
    elif ch.chain_limit * unit > best.real:
        best, error = complex(ch.chain_limit * unit, math.inf), 0.0
    starts = np.empty(len(guesses), np.complex128) if len(guesses) else guesses
    for k in range(len(guesses)):
        starts[k] = complex(guesses[k].real / unit, guesses[k].imag / unit)
    outrun = floor > line and not notched  # which crawls if a twin block has a root on the floor
    status, root = rightmost(ch, HalfPlane(floor, height, far), notched, outrun, starts)
    if status != DONE:
        return Lead(status, scaled(root.value, unit), math.inf, doubtful, open_below)
    if root.value.real + root.blur > floor:
        value = on_axis_if_close(repeatable(ch, root), root.error if root.separation > 0.0 else 0.0)
        rival = may_hide_a_neighbour(root, small)
        astride = abs(value.real) < root.blur and (
            rival or root.separation == 0.0 or value.real < 0.0
        )
        imprecise = is_blurred(root, small) or is_too_high(root, ch.longest)
        if imprecise or astride or has_unsure_sign(root) or (fine and rival):
            doubtful = max(doubtful, (value.real + root.blur) * unit)
        if value.real * unit > best.real:
            best, error = scaled(value, unit), root.error * unit
    return Lead(DONE, best, error, doubtful, open_below)


@leaf
def outcome(lead: Lead) -> tuple[Status, complex, float]:
    if lead.status != DONE:
        return lead.status, lead.root, math.inf
    if lead.open_below > lead.root.real:
        return NEAR_CHAIN, lead.root, math.inf
    return (IMPRECISE if lead.doubtful > lead.root.real else DONE), lead.root, lead.error


@seldom_inner
def _with_inverted_block(lead: Lead, block: Block, guesses: Complexes, fine: bool) -> Lead:
    ch = prepare_inversion(block)
    ch.tally[BUDGET] = min(ch.tally[BUDGET], FIRST_TRY)
    if ch.longest == 0.0 and not has_roots(block):
        return lead
    return with_form(lead, ch, block.unit, block.small, guesses, True, fine)


@kernel
def strong_abscissa(
    E: Floats,
    H: Floats,
    hH: Floats,
    A: Floats,
    hA: Floats,
    distributed: Floats,
    guesses: Complexes,
    form: int | None,
    fine: bool,
) -> tuple[Status, complex, float]:
    """Give (status, rightmost root, its error). A chain at C_D is a root of infinite height.

    Any status but DONE leaves the answer to `stability.fallbacks`, with the root as a guess. An
    inverted block is SPENT_OUT after FIRST_TRY. With `fine`, a root that `may_hide_a_neighbour`
    is IMPRECISE too.
    """
    count, labels, leading, L, h, order = split_system(E, H, hH, A, hA)
    lead = Lead(DONE, complex(-math.inf, 0.0), 0.0, -math.inf, -math.inf)
    if count < 0:
        return UNSUITED, lead.root, math.inf
    for label in range(count):
        block = extract_block(leading, L, h, order, distributed, labels, label)
        if len(block.order) == 1 and len(block.h) == 1:
            root = complex(block.L[0, 0, 0] * block.unit)
            if block.order[0] and root.real > lead.root.real:
                lead = Lead(DONE, root, 0.0, lead.doubtful, lead.open_below)
            continue
        ch = expand(block, False)
        usable = ch.tally[BUDGET] > 0
        if form is not None and (form == INVERTED or (form == _BOTH and not usable)):
            lead = _with_inverted_block(lead, block, guesses, fine)
        elif not usable:
            return UNSUITED, lead.root, math.inf
        elif ch.longest > 0.0 or has_roots(block):
            lead = with_form(lead, ch, block.unit, block.small, guesses, False, fine)
        if lead.status != DONE:
            break
    return outcome(lead)


@kernel
def retarded_abscissa(E: Floats, A: Floats, hA: Floats) -> tuple[Status, complex, float]:
    """`strong_abscissa` without its empty arrays: to pass those takes a tenth of a small one."""
    none, guesses = frozen_part(hA, 0, (0, 0)), np.empty(0, np.complex128)
    return strong_abscissa(E, A[:0], hA[:0], A, hA, none, guesses, EITHER, True)
