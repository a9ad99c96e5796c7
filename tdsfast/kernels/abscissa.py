"""The strong spectral abscissa of a whole system in one compiled call."""

import math

import numpy as np
from numba import types

from .determinant import Expansion, expand
from .jit import Complexes, Floats, by_first_argument, inner, kernel, leaf
from .linalg import norm1
from .matrix import Inversion, prepare_inversion
from .newton import Root, repeatable
from .node import BUDGET, CROWDED, DONE, IMPRECISE, NEAR_CHAIN, SPENT_OUT, UNSUITED
from .partition import Block, extract_block, split_system
from .rightmost import rightmost

# The type of `form` picks the form of the characteristic function when numba compiles.
EXPANDED, INVERTED = None, True
PRECISION = 1e-8  # a less precise root is worth a second look
FIRST_TRY = 4000  # inversions: about what it costs to find the bands that can hold roots
CHAIN_HEIGHT = 4e6  # over the longest delay: where the line beside a chain steps to the right


@inner
def _expanded(form: None, block: Block) -> Expansion:
    return expand(block, False)


@inner
def _inverted(form: bool, block: Block) -> Inversion:
    return prepare_inversion(block)


_characteristic = by_first_argument(lambda kind: kind == types.none, _expanded, _inverted)


@kernel
def beside_chain(limit: float, scale: float, tolerance: float) -> float:
    """A line just right of a chain at `limit`, and on the same side of the imaginary axis."""
    line = limit + tolerance * max(abs(limit), 0.1 * scale)
    return min(line, 0.5 * limit) if limit < 0.0 else line


@kernel
def is_too_high(root: Root, longest: float) -> bool:
    """Whether a root's frequency leaves too few digits of exp(-s h) to place its real part."""
    high = root.value.imag * longest > 1e6
    return high and root.margin * longest > 1e-5 * max(abs(root.value.real) * longest, 1.0)


@leaf
def has_roots(block: Block) -> bool:
    for order in block.order:
        if order:
            return True
    return False


@leaf
def on_axis_if_close(root: complex, error: float) -> complex:
    return complex(0.0, root.imag) if abs(root.real) <= 4.0 * error else root


@kernel
def strong_abscissa(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, guesses: Complexes, form: bool | None
) -> tuple[int, complex, float]:
    """Give (status, rightmost root, its error). A chain at C_D is a root of infinite height.

    Any status but DONE leaves the answer to `stability.abscissa`. UNSUITED: try the INVERTED
    form. IMPRECISE: the root is rightmost, but multiple or ill-conditioned. NEAR_CHAIN: the
    answer is near a C_D that has no closed form. CROWDED: the count needs more than FIRST_TRY.
    """
    count, labels, lead, L, h, order = split_system(E, H, hH, A, hA)
    best = complex(-math.inf, 0.0)
    if count < 0:
        return UNSUITED, best, math.inf
    error, doubtful, open_below = 0.0, -math.inf, -math.inf
    starts = np.zeros(len(guesses), np.complex128)
    for label in range(count):
        block = extract_block(lead, L, h, order, labels, label)
        if len(block.order) == 1 and len(block.h) == 1:
            if block.order[0] and block.L[0, 0, 0] * block.unit > best.real:
                best, error = complex(block.L[0, 0, 0] * block.unit, 0.0), 0.0
            continue
        ch = _characteristic(form, block)
        if ch.tally[BUDGET] == 0:
            return UNSUITED, best, math.inf
        limit, floor, far = ch.chain_limit, best.real / block.unit, -math.inf
        if limit > -math.inf and ch.chain_scale > 0.0:
            if limit > floor:
                best, error = complex(limit * block.unit, math.inf), 0.0
            floor = max(floor, beside_chain(limit, ch.chain_scale, 1e-7))
            far = beside_chain(limit, ch.chain_scale, 1e-5)
        elif limit > -math.inf:
            floor = max(floor, limit + 0.02 / ch.longest)
            open_below = max(open_below, (limit + 0.02 / ch.longest) * block.unit)
        elif ch.longest == 0.0 and not has_roots(block):
            continue
        for k in range(len(guesses)):
            starts[k] = complex(guesses[k].real / block.unit, guesses[k].imag / block.unit)
        if form is not None:
            ch.tally[BUDGET] = min(ch.tally[BUDGET], FIRST_TRY)
        status, root = rightmost(
            ch, floor, CHAIN_HEIGHT / ch.longest, far, form is not None, starts
        )
        if status != DONE:
            return CROWDED if status == SPENT_OUT and form is not None else status, best, math.inf
        if root.value.real + root.margin > floor:
            value = on_axis_if_close(repeatable(ch, root), root.error if root.room > 0.0 else 0.0)
            blurred = root.margin > 24 * PRECISION * max(norm1(value), block.small)
            astride = root.room == 0.0 and abs(value.real) < root.margin
            if blurred or astride or is_too_high(root, ch.longest):
                doubtful = max(doubtful, (value.real + root.margin) * block.unit)
            if value.real * block.unit > best.real:
                best = complex(value.real * block.unit, value.imag * block.unit)
                error = root.error * block.unit
    if open_below > best.real:
        return NEAR_CHAIN, best, math.inf
    return (IMPRECISE if doubtful > best.real else DONE), best, error
