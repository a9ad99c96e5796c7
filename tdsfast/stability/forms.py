"""A system's irreducible blocks, and the two forms of a block's characteristic function."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from ..kernels.characteristic import Characteristic
from ..kernels.determinant import expand
from ..kernels.jit import Complexes, Floats
from ..kernels.matrix import Inversion, prepare_inversion
from ..kernels.node import BUDGET
from ..kernels.partition import Block, extract_block, split_system
from ..kernels.region import log_derivative
from ..model.lowering import lower
from ..model.records import System

NO_ROOTS = np.zeros((0, 5))
NO_GUESSES = np.zeros(0, complex)


def blocks_of(sys: System) -> list[Block]:
    """The blocks that have roots."""
    count, labels, H, L, h, order = split_system(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    if count < 0:
        lower(sys)  # raises
    blocks = [extract_block(H, L, h, order, labels, label) for label in range(count)]
    return [block for block in blocks if len(block.h) > 1 or block.order.any()]


def forms_of(block: Block, thorough: bool = False) -> Iterator[Characteristic]:
    """The fast form where the block has it, then the one that keeps more digits."""
    expansion = expand(block, thorough)
    if expansion.tally[BUDGET] > 0:
        yield expansion
        if len(block.order) == 1:
            return
    yield prepare_inversion(block)


def has_bands(ch: Characteristic) -> TypeGuard[Inversion]:
    """Whether a block's first form is so slow that finding its loud bands can pay."""
    return isinstance(ch, Inversion) and ch.longest > 0 and 1 in ch.order and not ch.H[0].any()


def slopes(ch: Characteristic, points: Complexes) -> tuple[Complexes, Floats]:
    """f'/f at the points, and the relative rounding error of f."""
    values, noise = np.empty(len(points), complex), np.empty(len(points))
    log_derivative(ch, points, values, noise)
    return values, noise
