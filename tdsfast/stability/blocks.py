"""A system's irreducible blocks, and the two forms of a block's characteristic function."""

from collections.abc import Iterator

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.distributed import LENGTH, fill_decays
from ..kernels.form.partition import Block, extract_block, split_system
from ..kernels.roots.characteristic import Characteristic
from ..kernels.roots.expansion import expand
from ..kernels.roots.inversion import Inversion, prepare_inversion
from ..kernels.roots.region import log_derivative
from ..kernels.roots.root_table import COLUMNS
from ..kernels.roots.samples import BUDGET
from ..kernels.roots.system_roots import OUT_OF_SCALE
from ..model.lowering import lower
from ..model.records import System

NO_ROOTS = np.zeros((0, COLUMNS))
NO_GUESSES = np.zeros(0, complex)


def blocks_of(sys: System) -> list[Block]:
    """The blocks that have roots."""
    count, labels, H, L, h, order = split_system(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    if count < 0:
        lower(sys)  # raises
    blocks = [
        extract_block(H, L, h, order, sys.distributed, labels, label) for label in range(count)
    ]
    return [block for block in blocks if len(block.h) > 1 or block.order.any()]


def has_far_chains(block: Block) -> bool:
    """Whether a block is neutral, with delays so short that its own unit cannot hold its chains."""
    return bool(0 < block.h[-1] * OUT_OF_SCALE < 1 and block.H.any())


def in_unit(block: Block, unit: float) -> Block:
    """The block in a far larger unit of frequency, where its slow roots may pass for 0."""
    kernels = block.distributed.copy()
    kernels[:, LENGTH : LENGTH + 1] *= unit
    return Block(block.H, block.L / unit, block.h * unit, block.order, 1.0, 1e-4, kernels)


def forms_of(block: Block, thorough: bool = False) -> Iterator[Characteristic]:
    """The fast form where the block has it, then the one that keeps more digits."""
    expansion = expand(block, thorough)
    if expansion.tally[BUDGET] > 0:
        yield expansion
        if len(block.order) == 1:
            return
    yield prepare_inversion(block)


def has_bands(block: Block, ch: Characteristic) -> bool:
    """Whether a block's first form is so slow that finding its high-gain bands can pay."""
    slow = isinstance(ch, Inversion) and ch.longest > 0 and not len(block.distributed)
    return slow and 1 in block.order and not block.H[0].any()


@np.errstate(all="ignore")
def bounding_rates(block: Block, r: float) -> Floats:
    """L, with each kernel's row scaled so that an integrator bounds it for Re s >= r."""
    decays = np.ones(len(block.order))
    if len(block.distributed):
        fill_decays(block.distributed, r, decays)
    return block.L * decays.clip(max=1e150)[:, None]


def slopes(ch: Characteristic, points: Complexes) -> tuple[Complexes, Floats]:
    """f'/f at the points, and the relative rounding error of f."""
    values, noise = np.empty(len(points), complex), np.empty(len(points))
    log_derivative(ch, points, values, noise)
    return values, noise


def beyond_chains(ch: Characteristic) -> float:
    """A line so far right of the chains that a count goes up it in long steps."""
    return ch.chain_limit + 0.5 / ch.longest
