"""The rightmost root of a block in a half-plane that is clear of its chains, in its own unit."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complexes
from ...kernels.form.partition import Block
from ...kernels.roots.chain_lines import CHAIN_GAP
from ...kernels.roots.deflated_abscissa import BESIDE, reach_of
from ...kernels.roots.inversion import Inversion
from ...kernels.roots.quotient import Quotient
from ...kernels.roots.rightmost import HalfPlane, rightmost
from ...kernels.roots.root_table import BLUR, ERROR, IM, RE, Root
from ...kernels.roots.samples import BUDGET
from ...kernels.roots.status import DONE
from ...kernels.roots.system_abscissa import (
    PRECISION,
    has_unsure_sign,
    is_blurred,
    is_too_high,
    may_hide_a_neighbour,
    on_axis_if_close,
)
from ...model.records import System
from ..blocks import NO_GUESSES, beyond_chains, forms_of
from ..roots.counted_search import Query, search
from ..roots.deflation import box_around, table_without
from ..roots.extended_precision import settle_signs, sharpen
from ..roots.regions import right_of, widened

_SECOND_LOOK = 5000  # evaluations that more digits of a confirmed root are worth
_RIVALS_HEIGHT = 2e3  # in radians of the longest delay
ILL_CONDITIONED = "the rightmost root is nearly multiple or ill-conditioned"
UNFINISHED = (
    "the root count did not finish within its work limit, which happens when very many roots lie "
    "near the abscissa, as with long delays beside fast dynamics, or many states beside a chain"
)


class Question(NamedTuple):
    """A block whose rightmost root is wanted."""

    block: Block
    sys: System | None = None  # that the block is part of, for roots that need more digits
    strong: bool = True  # for delays that may change slightly, or else for the exact ones
    guesses: Complexes = NO_GUESSES
    removed: Complexes = NO_GUESSES  # roots of the block that do not count
    radius: float = 0.0  # as in `DeflatedSystem`


def half_plane(line: float, height: float = math.inf) -> HalfPlane:
    """Re s > line, for a block that has no root in it above this height."""
    return HalfPlane(float(line), float(height), -math.inf)


class Rightmost(NamedTuple):
    """The rightmost root, or a chain of roots if its height is infinite."""

    root: complex
    error: float = 0.0
    trouble: str = ""  # why it is not confirmed


def furthest_right(candidates: list[Rightmost]) -> Rightmost:
    """The rightmost of all parts of a system. It is in doubt if another could overtake it."""
    best = max(candidates, key=lambda each: each.root.real)
    for each in candidates:
        if each.trouble and not each.root.real + each.error < best.root.real:
            return Rightmost(best.root, max(best.error, each.error), each.trouble)
    return best


def _are_beside(points: Complexes, removed: Complexes) -> np.ndarray:
    reaches = [reach_of(root, 1.0) for root in removed.tolist()]
    return np.asarray((abs(points[:, None] - removed) < reaches).any(axis=1))


def _close_look(question: Question, root: complex, blur: float) -> Rightmost:
    """Look at a multiple or ill-conditioned rightmost root and its rivals.

    A cluster's mean can lie well left of its rim, and so be overtaken by another root.
    """
    sys, block = question.sys, question.block
    x, y, half = root.real, root.imag, 3.0 * blur
    box = widened((x, x, y, y), half, block.mirrored)
    chain = next(forms_of(block)).chain_limit + CHAIN_GAP / (float(block.h[-1]) or 1.0)
    rivals = half > 1e-6 * abs(root) or abs(x) < half  # that could change its digits, or its sign
    if rivals and x - 3.0 * half > chain:
        box = right_of(x - half, block.mirrored)
    elif rivals:  # the half-plane would reach the chains
        top = abs(y) + half + _RIVALS_HEIGHT / float(block.h[-1])
        box = x - half, x + half, 0.0 if block.mirrored else -top, top
    box, inside = box_around(box, question.removed, question.radius)
    found = search(block, Query(box))
    found = found._replace(table=table_without(block, found.table, inside, question.radius))
    if found.status == DONE and len(inside) and not len(found.table) and half < 1.0:
        return _close_look(question, root, max(8.0 * blur, BESIDE))  # it was only the removed one
    if found.status != DONE or not len(found.table):
        return Rightmost(root, blur, "rounding blurs the rightmost roots")
    leader = found.table[np.argmax(found.table[:, RE])]
    table, error = sharpen(sys, block, found, leader[RE] - leader[ERROR])
    if not error:
        table, error = settle_signs(sys, block, table)
    row = table[np.argmax(table[:, RE])]
    value = complex(row[RE] if abs(row[RE]) > min(row[BLUR], 2 * row[ERROR]) else 0.0, row[IM])
    return Rightmost(value, max(float(row[ERROR]), error), ILL_CONDITIONED if error else "")


def rightmost_finite(question: Question, plane: HalfPlane, budget: float = math.inf) -> Rightmost:
    """The rightmost root in a half-plane, at -inf if there is none.

    The second form takes over where the first does not finish, or leaves the root imprecise.
    """
    block, guesses = question.block, question.guesses
    best, confirmed = Root(complex(-math.inf), 0.0, 0.0, 0.0), False
    for ch in forms_of(block):
        bounded = plane.far == -math.inf and plane.height < math.inf
        own = plane._replace(far=beyond_chains(ch)) if bounded else plane
        ch.tally[BUDGET] = min(ch.tally[BUDGET], _SECOND_LOOK if confirmed else budget)
        notched = isinstance(ch, Inversion)
        if len(removed := question.removed):
            ch = Quotient(ch, removed, ch.tally, ch.longest, ch.chain_limit, ch.chain_scale)
            guesses = guesses[~_are_beside(guesses, removed)]
        status, root = rightmost(ch, own, notched, False, guesses)
        if status == DONE and (not confirmed or root.blur < best.blur):
            best, confirmed = root, True
        elif not confirmed and root.value.real > best.value.real:
            best = root
        precise = best.error <= PRECISION * max(abs(best.value), block.small)
        if confirmed and precise and not may_hide_a_neighbour(best, block.small):
            break
        guesses = np.array([best.value]) if best.value.real > -math.inf else guesses
    if not confirmed:
        return Rightmost(best.value, math.inf, UNFINISHED)
    return confirmed_root(question, best, plane.line)


def confirmed_root(question: Question, best: Root, floor: float) -> Rightmost:
    """A root that a count has shown to be the rightmost, if it is right of `floor`."""
    block = question.block
    if best.value.real + best.blur <= floor:
        return Rightmost(complex(-math.inf))
    if is_too_high(best, float(block.h[-1])):
        return Rightmost(best.value, 2 * best.blur, "rounding blurs the delays at this frequency")
    if len(question.removed) and _are_beside(np.array([best.value]), question.removed)[0]:
        return _close_look(question, best.value, max(best.blur, reach_of(best.value, 1.0)))
    if best.separation > 0 and not is_blurred(best, block.small) and not has_unsure_sign(best):
        return Rightmost(on_axis_if_close(best.value, best.error), best.error)
    return _close_look(question, best.value, best.blur)
