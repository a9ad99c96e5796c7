"""The abscissa of one block where one compiled call does not settle it, in the block's unit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.abscissa import CHAIN_HEIGHT, PRECISION, beside_chain, is_too_high
from ..kernels.characteristic import Characteristic
from ..kernels.jit import Complexes
from ..kernels.matrix import Inversion
from ..kernels.newton import ERROR, IM, MARGIN, RE, Root
from ..kernels.node import BUDGET, DONE, SPENT
from ..kernels.partition import Block
from ..kernels.region import count_in_box
from ..kernels.rightmost import rightmost
from ..model.lowering import Dynamics
from .boxes import search
from .chains import (
    MOST_CYCLES,
    are_related,
    chains_of,
    common_period,
    periodic_height,
    strong_height,
)
from .forms import NO_GUESSES, NO_ROOTS, forms_of
from .precise import sharpen
from .spectral import discretised_roots

# What the count itself confirms beside a chain with no closed form, relative: the first unless
# that takes more than _AFFORDABLE radians of the longest delay, and at least the second.
_CHAIN_TOLERANCES = 1e-3, 3e-2
_AFFORDABLE = 5e4
BETTER_MODEL = "a better conditioned model (fast and slow states apart, no long polynomials)"
ILL_CONDITIONED = "the rightmost root is nearly multiple or ill-conditioned"
_UNFINISHED = (
    "the root count did not finish within its work limit, which happens when very many roots lie "
    "near the abscissa, as with long delays beside fast, lightly damped dynamics"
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


def close_look(block: Block, root: complex, margin: float, sys: Dynamics | None = None) -> Edge:
    """Look at a multiple or ill-conditioned rightmost root and its rivals; precisely, given `sys`.

    A cluster's mean can lie well left of its rim, and so be overtaken by another root.
    """
    x, y, half = root.real, root.imag, 3.0 * margin
    box = x - half, x + half, y - half if y > 2 * half else 0.0, y + half
    chain = next(forms_of(block)).chain_limit + 0.02 / (float(block.h[-1]) or 1.0)
    if half > 1e-6 * abs(root) and x - 3.0 * half > chain:
        box = x - half, math.inf, 0.0, math.inf
    found = search(block, box)
    if found.status != DONE or not len(found.table):
        return Edge(root, margin, "rounding blurs the rightmost roots")
    leader = found.table[np.argmax(found.table[:, RE])]
    table, error = sharpen(sys, block, found.table, leader[RE] - leader[ERROR])
    row = table[np.argmax(table[:, RE])]
    value = complex(row[RE] if abs(row[RE]) > min(row[MARGIN], 2 * row[ERROR]) else 0.0, row[IM])
    return Edge(value, max(float(row[ERROR]), error), ILL_CONDITIONED if error else "")


def _discretised_guesses(block: Block) -> Complexes:
    degree = min(40, 600 // len(block.order) - 1)
    if degree < 2 and len(block.h) > 1:
        return NO_GUESSES
    values = discretised_roots(block.H, block.L, block.h, block.order, max(degree, 1))
    values = values[values.imag >= 0]
    return np.ascontiguousarray(values[np.argsort(-values.real)[:8]], complex)


def finite_edge(
    block: Block, floor: float = -math.inf, height: float = math.inf, far: float = -math.inf,
    guesses: Complexes = NO_GUESSES,
) -> Edge:  # fmt: skip
    """The rightmost root right of `floor`, at -inf if there is none; see `count_right_of`."""
    best, confirmed = None, False
    for ch in forms_of(block):
        line = far if far > -math.inf or height == math.inf else ch.chain_limit + 0.5 / ch.longest
        if confirmed:
            ch.tally[BUDGET] = min(ch.tally[BUDGET], 5000)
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
            return Edge(best.value, math.inf, _UNFINISHED)
    if best.value.real + best.margin <= floor:
        return Edge(complex(-math.inf))
    if is_too_high(best, ch.longest):
        return Edge(best.value, 2 * best.margin, "rounding blurs the delays at this frequency")
    if best.room > 0 and best.margin <= 24 * PRECISION * max(abs(best.value), block.small):
        x = best.value.real
        return Edge(complex(x if abs(x) > 4 * best.error else 0.0, best.value.imag), best.error)
    return close_look(block, best.value, best.margin)


def _crossing_beyond(block: Block, line: float, height: float, end: float) -> float:
    """Follow the chains in windows at rising heights; give the top of one with a root, or 0."""
    ch = next(forms_of(block))
    window, far = 40.0 / ch.longest, max(ch.chain_limit, line) + 0.5 / ch.longest
    while height < end:
        height *= 2.3
        status, count, _, _ = count_in_box(
            ch, (line, far, height, height + window), math.nan, NO_ROOTS
        )
        if status == DONE and count > 0:
            return height + window
    return 0.0


def _edge_beside_chains(block: Block, limit: float, bound: Callable[[float], float]) -> Edge:
    """The edge of a neutral block whose chains end at `limit`, given a bound of |s| right of it.

    The bound grows without end towards the chains. So the count stops at the height that confirms
    _CHAIN_TOLERANCES, and above it the chains are only followed.
    """
    scale = 1.0 / float(block.h[-1])
    floor = beside_chain(limit, scale, 1e-7)
    tight, loose = (bound(limit + part * max(abs(limit), scale)) for part in _CHAIN_TOLERANCES)
    enough = max(min(tight, _AFFORDABLE * scale), loose)
    height, edge = min(bound(limit + scale), 1e3 * scale), Edge(complex(limit, math.inf))
    while True:
        guesses = np.array([edge.root])
        found = finite_edge(block, floor, height * 1.0137, guesses=guesses)
        if found.root.real > edge.root.real or found.root.real > floor:
            edge = found
        if found.trouble == _UNFINISHED:
            return edge._replace(error=math.inf, trouble=_UNFINISHED)
        line = max(edge.root.real + 24 * edge.error, beside_chain(edge.root.real, scale, 1e-7))
        needed = bound(edge.root.real) if edge.root.real > floor else math.inf
        if needed <= height:
            return edge
        if height >= enough:
            needed = _crossing_beyond(block, line, height, min(needed, 3e3 * enough))
            if needed == 0.0:
                return edge
            height = needed
        else:
            height = min(needed, enough, 30.0 * height)


def exact_chains(
    block: Block, delays: np.ndarray, limit: float
) -> tuple[Edge, Callable[[float], float]]:
    """The edge of the chains for the exact delays, and the bound of |s| right of it."""
    period = common_period(delays) if len(delays) > 1 else math.inf
    if period == math.inf and not (len(delays) > 2 and are_related(delays)):
        return Edge(complex(limit, math.inf)), lambda r: strong_height(block, r)
    kept = np.concatenate([[0], np.flatnonzero(block.H.any(axis=(1, 2)))])
    alone = block._replace(
        H=block.H[kept], L=np.zeros_like(block.L[kept]), h=block.h[kept], order=0 * block.order
    )
    span = min(period, 2 * math.pi * MOST_CYCLES / float(delays[-1]))
    # No chain passes C_D, so one that reaches it early on spares the rest of the period.
    for height in sorted({min(span, 100.0 / float(delays[-1])), span}):
        edge = finite_edge(alone, limit - 40.0 / float(delays[0]), 0.5063 * height)
        x, peaks = edge.root.real, np.array([edge.root.imag])
        if x >= limit - 1e-9 * max(abs(limit), 1.0 / float(delays[-1])):
            chain = Edge(complex(min(x, limit), math.inf), min(edge.error, abs(x - limit)))
            return chain, lambda r: strong_height(block, r)
    if period == math.inf:
        edge = edge._replace(
            error=limit - x,
            trouble="only some of the neutral delays are commensurate, so the chains' supremum is "
            "only known to lie between this value and difference_abscissa(sys)",
        )
    return edge._replace(root=complex(x, math.inf)), lambda r: periodic_height(
        block, r, span, peaks
    )


def block_edge(block: Block, strong: bool, sign_only: bool = False) -> Edge:
    """The abscissa of any block: the strong one, or that of the exact delays.

    With `sign_only`, the costly strip beside the chains may be left out: it cannot change the sign.
    """
    ch = next(forms_of(block))
    limit, scale = ch.chain_limit, ch.chain_scale
    if limit == -math.inf:
        return finite_edge(block)
    if scale > 0.0:
        floor, far = beside_chain(limit, scale, 1e-7), beside_chain(limit, scale, 1e-5)
        edge = finite_edge(block, floor, CHAIN_HEIGHT / ch.longest, far)
    else:
        floor = limit + 0.02 / ch.longest
        edge = finite_edge(block, floor)
    if edge.root.real > floor:
        return edge
    delays, limit = chains_of(block) if scale == 0.0 or not strong else (block.h, limit)
    if limit == -math.inf:  # the delayed derivatives are nilpotent, which moduli do not show
        return _edge_without_chains(block, floor)
    chain, bound = Edge(complex(limit, math.inf)), lambda r: strong_height(block, r)
    if not strong:
        chain, bound = exact_chains(block, delays, limit)
    if chain.root.real == -math.inf:
        return _edge_without_chains(block, floor)
    if not block.order.any() or (scale > 0.0 and chain.root.real >= limit - 1e-7 * scale):
        return chain._replace(trouble=edge.trouble or chain.trouble)
    if sign_only and limit >= 0.0:
        return chain
    if sign_only and bound(0.5 * limit) < 10 * _AFFORDABLE / ch.longest:
        edge = finite_edge(block, 0.5 * limit, bound(0.5 * limit))
        return edge if edge.root.real > limit else edge._replace(root=chain.root)
    edge = _edge_beside_chains(block, chain.root.real, bound)
    if edge.root.real < chain.root.real + chain.error or edge.root.imag == math.inf:
        return edge._replace(
            error=max(edge.error, chain.error), trouble=edge.trouble or chain.trouble
        )
    return edge


def _edge_without_chains(block: Block, floor: float) -> Edge:
    """Move a half-plane to the left until it holds a root."""
    for _ in range(8):
        floor -= max(1.0 / float(block.h[-1]), abs(floor))
        edge = finite_edge(block, floor, strong_height(block, floor))
        if edge.root.real > floor or edge.trouble or not block.order.any():
            return edge
    return Edge(complex(floor), math.inf, _UNFINISHED)
