"""The abscissa of a block with no root well right of its vertical chains, in the block's unit."""

import math
from collections.abc import Callable

import numpy as np

from ...kernels.form.partition import Block
from ...kernels.roots.chain_lines import NEAR, beside_chain
from ...kernels.roots.characteristic import Characteristic
from ...kernels.roots.region import count_in_box
from ...kernels.roots.root_table import BLURS
from ...kernels.roots.status import DONE
from ..blocks import NO_ROOTS, forms_of
from ..difference import chains
from ..difference.chains import chains_of, common_period, periodic_height, strong_height
from .banded import CHAIN_TOLERANCE
from .finite import UNFINISHED, Question, Rightmost, half_plane, rightmost_finite

# What the count itself confirms beside a chain with no closed form, relative: the first unless
# that takes more than AFFORDABLE radians of the longest delay, and at least the second.
_CHAIN_TOLERANCES = CHAIN_TOLERANCE, 3e-2
AFFORDABLE = 5e4
UNROUND, HALF = 1.0137, 0.5063  # about 1 and 1/2; a round height could pass through a root


def _crossing_beyond(block: Block, line: float, height: float, end: float) -> float:
    """Follow the chains in windows at rising heights; give the top of one with a root, or 0."""
    ch = next(forms_of(block))
    window, far = 40.0 / ch.longest, max(ch.chain_limit, line) + 0.5 / ch.longest
    while height < end:
        height *= 2.3
        for low in [height] if block.mirrored else [height, -height - window]:
            status, count, _, _ = count_in_box(
                ch, (line, far, low, low + window), math.nan, NO_ROOTS
            )
            if status == DONE and count > 0:
                return height + window
    return 0.0


def _beside_chains(question: Question, limit: float, bound: Callable[[float], float]) -> Rightmost:
    """For a neutral block whose chains end at `limit`, given a bound of |s| right of that.

    The bound grows without end towards the chains. So the count stops at the height that confirms
    _CHAIN_TOLERANCES, and above it the chains are only followed.
    """
    block, scale = question.block, 1.0 / float(question.block.h[-1])
    floor = beside_chain(limit, scale, NEAR)
    tight, loose = (bound(limit + part * max(abs(limit), scale)) for part in _CHAIN_TOLERANCES)
    enough = max(min(tight, AFFORDABLE * scale), loose)
    height, rightmost = min(bound(limit + scale), 1e3 * scale), Rightmost(complex(limit, math.inf))
    while True:
        question = question._replace(guesses=np.array([rightmost.root]))
        found = rightmost_finite(question, half_plane(floor, height * UNROUND))
        if found.root.real > rightmost.root.real or found.root.real > floor:
            rightmost = found
        if found.trouble == UNFINISHED:
            return rightmost._replace(error=math.inf, trouble=UNFINISHED)
        line = max(
            rightmost.root.real + BLURS * rightmost.error,
            beside_chain(rightmost.root.real, scale, NEAR),
        )
        needed = bound(rightmost.root.real) if rightmost.root.real > floor else math.inf
        if needed <= height:
            return rightmost
        if height >= enough:
            needed = _crossing_beyond(block, line, height, min(needed, 3e3 * enough))
            if needed == 0.0:
                return rightmost
            height = needed
        else:
            height = min(needed, enough, 30.0 * height)


def exact_chains(
    block: Block, delays: np.ndarray, limit: float
) -> tuple[Rightmost, Callable[[float], float]]:
    """The rightmost chain for the exact delays, and the bound of |s| right of it."""
    period = common_period(delays) if len(delays) > 1 else math.inf
    if period == math.inf and not (len(delays) > 2 and chains.are_related(delays)):
        return Rightmost(complex(limit, math.inf)), lambda r: strong_height(block, r)
    kept = np.concatenate([[0], np.flatnonzero(block.H.any(axis=(1, 2)))])
    H = block.H[kept]
    alone = block._replace(H=H, L=np.zeros_like(H), h=block.h[kept], order=0 * block.order)
    alone = alone._replace(distributed=block.distributed[:0])
    span = min(period, 2 * math.pi * chains.MOST_CYCLES / float(delays[-1]))
    # No chain passes C_D, so one that reaches it early on spares the rest of the period.
    for height in sorted({min(span, 100.0 / float(delays[-1])), span}):
        rightmost = rightmost_finite(
            Question(alone), half_plane(limit - 40.0 / delays[0], HALF * height)
        )
        x, peaks = rightmost.root.real, np.array([rightmost.root.imag])
        if x >= limit - 1e-9 * max(abs(limit), 1.0 / float(delays[-1])):
            chain = Rightmost(
                complex(min(x, limit), math.inf), min(rightmost.error, abs(x - limit))
            )
            return chain, lambda r: strong_height(block, r)
    if period == math.inf:
        rightmost = rightmost._replace(
            error=limit - x,
            trouble="only some of the neutral delays are commensurate, so the chains' supremum is "
            "only known to lie between this value and difference_abscissa(sys)",
        )
    chain = rightmost._replace(root=complex(x, math.inf))
    return chain, lambda r: periodic_height(block, r, span, peaks)


def _without_chains(question: Question, floor: float) -> Rightmost:
    """Move a half-plane to the left until it holds a root."""
    block = question.block
    for _ in range(8):
        floor -= max(1.0 / float(block.h[-1]), abs(floor))
        rightmost = rightmost_finite(question, half_plane(floor, strong_height(block, floor)))
        if rightmost.root.real > floor or rightmost.trouble or not block.order.any():
            return rightmost
    return Rightmost(complex(floor), math.inf, UNFINISHED)


def rightmost_at_chains(
    question: Question, ch: Characteristic, counted: Rightmost, floor: float
) -> Rightmost:
    """For a block in which the count right of `floor` gave no root."""
    block, strong, limit, scale = question.block, question.strong, ch.chain_limit, ch.chain_scale
    delays, limit = chains_of(block) if scale == 0.0 or not strong else (block.h, limit)
    chain, bound = Rightmost(complex(limit, math.inf)), lambda r: strong_height(block, r)
    if not strong and limit > -math.inf:
        chain, bound = exact_chains(block, delays, limit)
    if chain.root.real == -math.inf:  # the delayed derivatives are nilpotent, which moduli hide
        return _without_chains(question, floor)
    if not block.order.any() or (scale > 0.0 and chain.root.real >= limit - NEAR * scale):
        return counted._replace(root=chain.root) if counted.trouble else chain
    rightmost = _beside_chains(question, chain.root.real, bound)
    if rightmost.root.real < chain.root.real + chain.error or rightmost.root.imag == math.inf:
        return Rightmost(
            rightmost.root, max(rightmost.error, chain.error), rightmost.trouble or chain.trouble
        )
    return rightmost
