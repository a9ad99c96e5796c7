"""The rightmost root of a block where one compiled call does not settle it, in its own unit."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.abscissa import PRECISION, is_too_high
from ..kernels.characteristic import Characteristic
from ..kernels.jit import Complexes
from ..kernels.matrix import Inversion
from ..kernels.newton import ERROR, IM, MARGIN, RE, Root
from ..kernels.node import BUDGET, DONE, SPENT
from ..kernels.partition import Block
from ..kernels.rightmost import rightmost
from ..model.lowering import Dynamics
from .boxes import search
from .forms import NO_GUESSES, forms_of
from .precise import sharpen
from .spectral import discretised_roots

_RIVALS_HEIGHT = 2e3  # in radians of the longest delay
BETTER_MODEL = "a better conditioned model (fast and slow states apart, no long polynomials)"
_ILL_CONDITIONED = "the rightmost root is nearly multiple or ill-conditioned"
UNFINISHED = (
    "the root count did not finish within its work limit, which happens when very many roots lie "
    "near the abscissa, as with long delays beside fast dynamics, or many states beside a chain"
)


class Edge(NamedTuple):
    """The right edge of a spectrum: a root, or a chain if its height is infinite."""

    root: complex
    error: float = 0.0
    trouble: str = ""  # why it is not confirmed


def _run(
    ch: Characteristic, floor: float, height: float, far: float, guesses: Complexes
) -> tuple[int, Root]:
    return rightmost(ch, floor, height, far, isinstance(ch, Inversion), guesses)


def _close_look(sys: Dynamics | None, block: Block, root: complex, margin: float) -> Edge:
    """Look at a multiple or ill-conditioned rightmost root and its rivals; precisely, given `sys`.

    A cluster's mean can lie well left of its rim, and so be overtaken by another root.
    """
    x, y, half = root.real, root.imag, 3.0 * margin
    box = x - half, x + half, y - half if y > 2 * half else 0.0, y + half
    chain = next(forms_of(block)).chain_limit + 0.02 / (float(block.h[-1]) or 1.0)
    if half > 1e-6 * abs(root) and x - 3.0 * half > chain:
        box = x - half, math.inf, 0.0, math.inf
    elif half > 1e-6 * abs(root):  # the half-plane would reach the chains
        box = x - half, x + half, 0.0, y + half + _RIVALS_HEIGHT / float(block.h[-1])
    found = search(block, box)
    if found.status != DONE or not len(found.table):
        return Edge(root, margin, "rounding blurs the rightmost roots")
    leader = found.table[np.argmax(found.table[:, RE])]
    table, error = sharpen(sys, block, found, leader[RE] - leader[ERROR])
    row = table[np.argmax(table[:, RE])]
    value = complex(row[RE] if abs(row[RE]) > min(row[MARGIN], 2 * row[ERROR]) else 0.0, row[IM])
    return Edge(value, max(float(row[ERROR]), error), _ILL_CONDITIONED if error else "")


def _discretised_guesses(block: Block) -> Complexes:
    degree = min(40, 600 // len(block.order) - 1)
    if degree < 2 and len(block.h) > 1:
        return NO_GUESSES
    values = discretised_roots(block.H, block.L, block.h, block.order, max(degree, 1))
    values = values[values.imag >= 0]
    return np.ascontiguousarray(values[np.argsort(-values.real)[:8]], complex)


def finite_edge(
    sys: Dynamics | None, block: Block, floor: float = -math.inf, height: float = math.inf,
    far: float = -math.inf, guesses: Complexes = NO_GUESSES, budget: float = math.inf,
) -> Edge:  # fmt: skip
    """The rightmost root right of `floor`, at -inf if there is none; see `count_right_of`.

    `sys` is the system that the block is part of, if any, for roots that need more digits.
    """
    best, confirmed = None, False
    for ch in forms_of(block):
        line = far if far > -math.inf or height == math.inf else ch.chain_limit + 0.5 / ch.longest
        ch.tally[BUDGET] = min(ch.tally[BUDGET], 5000 if confirmed else budget)
        status, root = _run(ch, floor, height, line, guesses)
        if status == DONE and (not confirmed or best is None or root.margin < best.margin):
            best, confirmed = root, True
        elif not confirmed and (best is None or root.value.real > best.value.real):
            best = root
        if best is not None and best.value.real > -math.inf:
            guesses = np.array([best.value])
        if (
            confirmed
            and best is not None
            and best.error <= PRECISION * max(abs(best.value), block.small)
        ):
            break
    if best is None or not confirmed:
        ch.tally[SPENT], ch.tally[BUDGET] = 0, ch.tally[BUDGET] // 10
        guesses = np.concatenate([guesses, _discretised_guesses(block)])
        status, best = _run(ch, floor, height, line, guesses)
        if status != DONE:
            return Edge(best.value, math.inf, UNFINISHED)
    return vetted_edge(sys, block, best, floor)


def vetted_edge(sys: Dynamics | None, block: Block, best: Root, floor: float) -> Edge:
    """The edge for a root that a count has shown to be the rightmost, if it is right of `floor`."""
    if best.value.real + best.margin <= floor:
        return Edge(complex(-math.inf))
    if is_too_high(best, float(block.h[-1])):
        return Edge(best.value, 2 * best.margin, "rounding blurs the delays at this frequency")
    if best.room > 0 and best.margin <= 24 * PRECISION * max(abs(best.value), block.small):
        x = best.value.real
        return Edge(complex(x if abs(x) > 4 * best.error else 0.0, best.value.imag), best.error)
    return _close_look(sys, block, best.value, best.margin)
