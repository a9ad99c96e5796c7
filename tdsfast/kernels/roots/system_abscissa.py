"""The strong spectral abscissa of a whole system, or of a stack of them, in one compiled call."""

import math

import numpy as np
from numba import types

from ..arrays import Complexes, Floats
from ..compiler.decorators import by_first_argument, inner, kernel, leaf
from ..form.partition import Block, extract_block, split_system
from ..linalg.complex_numbers import norm1, scaled
from .chain_lines import clear_of_chains
from .expansion import Expansion, expand
from .inversion import Inversion, prepare_inversion
from .newton import repeatable
from .rightmost import HalfPlane, rightmost
from .root_table import MARGINS, Root
from .samples import BUDGET
from .status import DONE, IMPRECISE, NEAR_CHAIN, UNSUITED, Status

# The type of `form` picks the form of the characteristic function when numba compiles.
EXPANDED, INVERTED = None, True
PRECISION = 1e-8  # a less precise root is worth a second look
_HIGH, _CHAIN_TOLERANCE = 1e6, 1e-5  # radians from which only this is promised beside a chain
FIRST_TRY = 4000  # inversions: about what it costs to find the bands that can hold roots


@inner
def _expanded(form: None, block: Block) -> Expansion:
    return expand(block, False)


@inner
def _inverted(form: bool, block: Block) -> Inversion:
    return prepare_inversion(block)


_characteristic = by_first_argument(lambda kind: kind == types.none, _expanded, _inverted)


@kernel
def is_too_high(root: Root, longest: float) -> bool:
    """Whether a root's frequency leaves too few digits of exp(-s h) to place its real part."""
    high = root.value.imag * longest > _HIGH
    return high and root.margin * longest > _CHAIN_TOLERANCE * max(
        abs(root.value.real) * longest, 1.0
    )


@kernel
def is_blurred(root: Root, small: float) -> bool:
    """Whether rounding leaves a root fewer digits than PRECISION."""
    return root.margin > MARGINS * PRECISION * max(norm1(root.value), small)


@leaf
def has_roots(block: Block) -> bool:
    for order in block.order:
        if order:
            return True
    return False


@kernel
def on_axis_if_close(root: complex, error: float) -> complex:
    return complex(0.0, root.imag) if abs(root.real) <= 4.0 * error else root


@kernel
def strong_abscissa(
    E: Floats,
    H: Floats,
    hH: Floats,
    A: Floats,
    hA: Floats,
    memories: Floats,
    guesses: Complexes,
    form: bool | None,
) -> tuple[Status, complex, float]:
    """Give (status, rightmost root, its error). A chain at C_D is a root of infinite height.

    Any status but DONE leaves the answer to `stability.fallbacks`, with the root as a guess. The
    INVERTED form is SPENT_OUT after FIRST_TRY.
    """
    count, labels, lead, L, h, order = split_system(E, H, hH, A, hA)
    best = complex(-math.inf, 0.0)
    if count < 0:
        return UNSUITED, best, math.inf
    error, doubtful, open_below = 0.0, -math.inf, -math.inf
    starts = np.zeros(len(guesses), np.complex128)
    for label in range(count):
        block = extract_block(lead, L, h, order, memories, labels, label)
        if len(block.order) == 1 and len(block.h) == 1:
            if block.order[0] and block.L[0, 0, 0] * block.unit > best.real:
                best, error = complex(block.L[0, 0, 0] * block.unit, 0.0), 0.0
            continue
        ch = _characteristic(form, block)
        if ch.tally[BUDGET] == 0:
            return UNSUITED, best, math.inf
        if ch.longest == 0.0 and not has_roots(block):
            continue
        line, height, far = clear_of_chains(ch.chain_limit, ch.chain_scale, ch.longest)
        floor = max(line, best.real / block.unit)
        if ch.chain_scale == 0.0:
            open_below = max(open_below, line * block.unit)
        elif ch.chain_limit * block.unit > best.real:
            best, error = complex(ch.chain_limit * block.unit, math.inf), 0.0
        for k in range(len(guesses)):
            starts[k] = complex(guesses[k].real / block.unit, guesses[k].imag / block.unit)
        if form is not None:
            ch.tally[BUDGET] = min(ch.tally[BUDGET], FIRST_TRY)
        status, root = rightmost(ch, HalfPlane(floor, height, far), form is not None, starts)
        if status != DONE:
            return status, scaled(root.value, block.unit), math.inf
        if root.value.real + root.margin > floor:
            value = on_axis_if_close(repeatable(ch, root), root.error if root.room > 0.0 else 0.0)
            astride = root.room == 0.0 and abs(value.real) < root.margin
            if is_blurred(root, block.small) or astride or is_too_high(root, ch.longest):
                doubtful = max(doubtful, (value.real + root.margin) * block.unit)
            if value.real * block.unit > best.real:
                best, error = scaled(value, block.unit), root.error * block.unit
    if open_below > best.real:
        return NEAR_CHAIN, best, math.inf
    return (IMPRECISE if doubtful > best.real else DONE), best, error


@kernel
def abscissae(
    stacks: tuple[Floats, ...], start: int, values: Floats, guess: Complexes, form: bool | None
) -> tuple[int, Status]:
    """Fill values[start:] up to the first system that is not DONE; give its index and status.

    A stack of length 1 serves every system. guess[0] carries each root on to the next system.
    """
    E, H, hH, A, hA = stacks
    for i in range(start, len(values)):
        lead, lags = H[min(i, len(H) - 1)], hH[min(i, len(hH) - 1)]
        mass, terms, delays = E[min(i, len(E) - 1)], A[min(i, len(A) - 1)], hA[min(i, len(hA) - 1)]
        status, root, _ = strong_abscissa(mass, lead, lags, terms, delays, mass[:0], guess, form)
        if status != DONE:
            return i, status
        values[i], guess[0] = root.real, root if root.imag < math.inf else complex(math.nan, 0.0)
    return len(values), DONE
