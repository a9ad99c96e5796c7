"""The abscissa of any block, where vertical chains of roots may set it, in the block's unit."""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.abscissa import CHAIN_HEIGHT, FIRST_TRY, beside_chain
from ..kernels.matrix import Inversion
from ..kernels.node import DONE
from ..kernels.partition import Block
from ..kernels.region import count_in_box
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
from .crowded import CHAIN_TOLERANCE, edge_in_bands
from .forms import NO_ROOTS, forms_of, has_bands
from .rightmost import UNFINISHED, Edge, finite_edge

# What the count itself confirms beside a chain with no closed form, relative: the first unless
# that takes more than _AFFORDABLE radians of the longest delay, and at least the second.
_CHAIN_TOLERANCES = CHAIN_TOLERANCE, 3e-2
_AFFORDABLE = 5e4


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


def _edge_beside_chains(
    sys: Dynamics | None, block: Block, limit: float, bound: Callable[[float], float]
) -> Edge:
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
        found = finite_edge(sys, block, floor, height * 1.0137, guesses=guesses)
        if found.root.real > edge.root.real or found.root.real > floor:
            edge = found
        if found.trouble == UNFINISHED:
            return edge._replace(error=math.inf, trouble=UNFINISHED)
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
        edge = finite_edge(None, alone, limit - 40.0 / float(delays[0]), 0.5063 * height)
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
    chain = edge._replace(root=complex(x, math.inf))
    return chain, lambda r: periodic_height(block, r, span, peaks)


def _edge_of_large_block(
    sys: Dynamics | None, block: Block, ch: Inversion, strong: bool
) -> Edge | None:
    """The abscissa by a short count, or else in the loud bands; None if neither settles it."""
    floor = ch.chain_limit + 0.02 / ch.longest
    edge = finite_edge(sys, block, floor, budget=FIRST_TRY)
    if edge.trouble != UNFINISHED and (edge.root.real > floor or floor == -math.inf):
        return edge
    delays, limit = chains_of(block)
    floor = beside_chain(limit, 1.0 / ch.longest, 1e-7) if limit > -math.inf else limit
    guess = edge.root if edge.root.real > -math.inf else complex(max(floor, 0.0), 0.6)
    found = edge_in_bands(sys, block, floor, guess)
    if found is None or found.root.real > floor:
        return found
    return Edge(complex(limit, math.inf)) if strong or len(delays) == 1 else None


def block_edge(sys: Dynamics | None, block: Block, strong: bool) -> Edge:
    """The abscissa of any block: the strong one, or that of the exact delays."""
    ch = next(forms_of(block))
    if has_bands(ch) and (settled := _edge_of_large_block(sys, block, ch, strong)):
        return settled
    limit, scale = ch.chain_limit, ch.chain_scale
    if limit == -math.inf:
        return finite_edge(sys, block)
    if scale > 0.0:
        floor, far = beside_chain(limit, scale, 1e-7), beside_chain(limit, scale, 1e-5)
        edge = finite_edge(sys, block, floor, CHAIN_HEIGHT / ch.longest, far)
    else:
        floor = limit + 0.02 / ch.longest
        edge = finite_edge(sys, block, floor)
    if edge.root.real > floor:
        return edge
    delays, limit = chains_of(block) if scale == 0.0 or not strong else (block.h, limit)
    if limit == -math.inf:  # the delayed derivatives are nilpotent, which moduli do not show
        return _edge_without_chains(sys, block, floor)
    chain, bound = Edge(complex(limit, math.inf)), lambda r: strong_height(block, r)
    if not strong:
        chain, bound = exact_chains(block, delays, limit)
    if chain.root.real == -math.inf:
        return _edge_without_chains(sys, block, floor)
    if not block.order.any() or (scale > 0.0 and chain.root.real >= limit - 1e-7 * scale):
        return chain._replace(error=edge.error, trouble=edge.trouble) if edge.trouble else chain
    edge = _edge_beside_chains(sys, block, chain.root.real, bound)
    if edge.root.real < chain.root.real + chain.error or edge.root.imag == math.inf:
        return edge._replace(
            error=max(edge.error, chain.error), trouble=edge.trouble or chain.trouble
        )
    return edge


def edge_by_sign(sys: Dynamics, block: Block) -> Edge:
    """An edge with the sign of the strong abscissa: infinite if a count on the axis settles it."""
    ch, height = next(forms_of(block)), math.inf
    if ch.chain_scale > 0.0 or not ch.longest:
        return block_edge(sys, block, True)
    if ch.chain_limit * ch.longest > -0.02:
        limit = chains_of(block).limit
        if limit >= 0.0 or not block.order.any():
            return Edge(complex(limit, math.inf))
        height = strong_height(block, 0.0)
        if not height < 10 * _AFFORDABLE / ch.longest:
            return block_edge(sys, block, True)
    found = search(block, (0.0, math.inf, 0.0, math.inf), height=height, counting=True)
    if found.status == DONE and found.total >= 0:
        return Edge(complex(math.inf if found.total else -math.inf))
    if height < math.inf:  # the strip beside the chains cannot change the sign
        floor = max(0.5 * limit, -0.02 / ch.longest)
        return finite_edge(sys, block, floor, strong_height(block, floor))
    return block_edge(sys, block, True)


def _edge_without_chains(sys: Dynamics | None, block: Block, floor: float) -> Edge:
    """Move a half-plane to the left until it holds a root."""
    for _ in range(8):
        floor -= max(1.0 / float(block.h[-1]), abs(floor))
        edge = finite_edge(sys, block, floor, strong_height(block, floor))
        if edge.root.real > floor or edge.trouble or not block.order.any():
            return edge
    return Edge(complex(floor), math.inf, UNFINISHED)
