"""The strong spectral abscissa of a system without some of its roots, in one compiled call."""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, seldom_inner
from ..form.partition import Block, extract_block, split_system
from ..linalg.complex_numbers import norm1, scaled
from .characteristic import Characteristic, probe
from .expansion import expand
from .inversion import prepare_inversion
from .modal_loop import Fields, prepare_loop
from .modal_search import beside_a_pole
from .quotient import Quotient
from .samples import BUDGET
from .status import DONE, IMPRECISE, UNSUITED, Status
from .system_abscissa import FIRST_TRY, Lead, outcome, with_form

BESIDE = 1e-6  # in a block's unit, or relative: so near a removed root, g has lost its digits
_APART = (
    0.01  # in that unit: however high they are, the roots of a delay have a spacing of 1 or more
)
_VANISHED = 1e3  # times its rounding error: such a value of f shows a root
_FREE, _TAKEN, _ALL_TAKEN = range(3)  # a removed root has no block yet; has one; there is just one


@kernel
def reach_of(root: complex, unit: float) -> float:
    """The distance within which a point is beside this removed root."""
    return min(BESIDE * max(unit, norm1(root)), _APART * unit)


@leaf
def _is_beside(s: complex, removed: Complexes, unit: float) -> bool:
    for root in removed:
        if norm1(s - root) < reach_of(root, unit):
            return True
    return False


@leaf
def _vanishes(ch: Characteristic, s: complex) -> bool:
    """Whether s is a root to rounding; and if that is ill-conditioned, still close to it."""
    node = probe(ch, s)
    slope = norm1(node.df) + 100.0 * BESIDE * norm1(node.ddf)  # a double root scatters further
    return norm1(node.f) <= min(_VANISHED * node.noise, 0.1 * BESIDE * slope)


@seldom_inner
def _vanishes_inverted(block: Block, s: complex) -> bool:
    return _vanishes(prepare_inversion(block), s)


@kernel
def is_plain_root(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, s: complex
) -> bool:
    """False leaves it open."""
    count, labels, leading, L, h, order = split_system(E, H, hH, A, hA)
    for label in range(count):
        block = extract_block(leading, L, h, order, distributed, labels, label)
        ch, own = expand(block, False), scaled(s, 1.0 / block.unit)
        if _vanishes(ch, own) if ch.tally[BUDGET] > 0 else _vanishes_inverted(block, own):
            return True
    return False


@inner
def _with_quotient(
    lead: Lead,
    ch: Characteristic,
    unit: float,
    small: float,
    degree: int,
    removed: Complexes,
    taken: Ints,
    guesses: Complexes,
    notched: bool,
) -> Lead:
    """As `with_form`, without those removed roots that are this factor's, once each."""
    own, count = np.zeros(len(removed), np.complex128), 0
    for k in range(len(removed)):
        s, mine = scaled(removed[k], 1.0 / unit), taken[k] == _ALL_TAKEN
        if taken[k] == _FREE and not _is_beside(s, own[:count], 1.0):
            mine = _vanishes(ch, s)
        if mine:
            own[count], count, taken[k] = s, count + 1, _TAKEN
    if ch.longest == 0.0 and count >= degree:
        return lead
    starts = np.zeros(len(guesses), np.complex128)
    for k in range(len(guesses)):
        starts[k] = math.nan if _is_beside(guesses[k], removed, unit) else guesses[k]
    rest = Quotient(ch, own[:count], ch.tally, ch.longest, ch.chain_limit, ch.chain_scale)
    status, root, error, doubtful, below = with_form(lead, rest, unit, small, starts, notched, True)
    if _is_beside(root, removed, unit):
        doubtful = max(doubtful, root.real + reach_of(root, unit))
    return Lead(status, root, error, doubtful, below)


@leaf
def _degree(block: Block) -> int:
    degree = 0
    for order in block.order:
        degree += order
    return degree


@seldom_inner
def _with_inverted(
    lead: Lead, block: Block, removed: Complexes, taken: Ints, guesses: Complexes
) -> Lead:
    ch = prepare_inversion(block)
    ch.tally[BUDGET] = min(ch.tally[BUDGET], FIRST_TRY)
    unit, small = block.unit, block.small
    return _with_quotient(lead, ch, unit, small, _degree(block), removed, taken, guesses, True)


@inner
def _untaken(count: int, blocks: int) -> Ints:
    taken = np.zeros(count, np.int64)
    for k in range(count):
        taken[k] = _ALL_TAKEN if blocks == 1 else _FREE
    return taken


@kernel
def deflated_abscissa(
    E: Floats,
    H: Floats,
    hH: Floats,
    A: Floats,
    hA: Floats,
    distributed: Floats,
    removed: Complexes,
    guesses: Complexes,
) -> tuple[Status, complex, float]:
    """As `strong_abscissa`. It is IMPRECISE too if the root lies beside a removed one."""
    count, labels, leading, L, h, order = split_system(E, H, hH, A, hA)
    lead = Lead(DONE, complex(-math.inf, 0.0), 0.0, -math.inf, -math.inf)
    taken = _untaken(len(removed), count)
    for label in range(count):
        block = extract_block(leading, L, h, order, distributed, labels, label)
        ch, unit, small = expand(block, False), block.unit, block.small
        if ch.tally[BUDGET] == 0:
            lead = _with_inverted(lead, block, removed, taken, guesses)
        else:
            lead = _with_quotient(lead, ch, unit, small, ch.degree, removed, taken, guesses, False)
        if lead.status != DONE:
            return lead.status, lead.root, math.inf
    for each in taken:
        if each != _TAKEN:
            return IMPRECISE, lead.root, math.inf
    return outcome(lead)


@kernel
def deflated_modal_abscissa(
    fields: Fields, removed: Complexes, guesses: Complexes
) -> tuple[Status, complex, float]:
    """The same in the modal form."""
    ch, starts = prepare_loop(fields), np.zeros(len(guesses) + 1, np.complex128)
    lead = Lead(DONE, complex(-math.inf, 0.0), 0.0, -math.inf, -math.inf)
    if ch.tally[BUDGET] == 0:
        return UNSUITED, lead.root, math.inf
    for k in range(len(starts)):
        starts[k] = guesses[k] if k < len(guesses) else beside_a_pole(ch)
    taken, degree = _untaken(len(removed), 1), len(fields[0])
    return outcome(
        _with_quotient(lead, ch, ch.unit, ch.small, degree, removed, taken, starts, True)
    )
