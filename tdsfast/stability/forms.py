"""A system's irreducible blocks, and the two forms of a block's characteristic function."""

import math
from collections.abc import Iterator

import numpy as np

from ..kernels.characteristic import Characteristic
from ..kernels.determinant import expand
from ..kernels.jit import Complexes, Floats
from ..kernels.matrix import prepare_inversion
from ..kernels.newton import ERROR, IM, MARGIN, MULTIPLICITY, RE
from ..kernels.node import BUDGET
from ..kernels.partition import Block, extract_block, split_system
from ..kernels.region import log_derivative
from ..model.lowering import lower
from ..model.records import System

NO_ROOTS = np.zeros((0, 5))
NO_GUESSES = np.zeros(0, complex)
_CIRCLE = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)


def blocks_of(sys: System) -> list[Block]:
    """The blocks that have roots."""
    count, labels, H, L, h, order = split_system(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    if count < 0:
        lower(sys)  # raises
    blocks = [extract_block(H, L, h, order, labels, label) for label in range(count)]
    return [block for block in blocks if len(block.h) > 1 or block.order.any()]


def forms_of(block: Block) -> Iterator[Characteristic]:
    """The fast form where the block has it, then the one that keeps more digits."""
    expansion = expand(block)
    if expansion.tally[BUDGET] > 0:
        yield expansion
        if len(block.order) == 1:
            return
    yield prepare_inversion(block)


def slopes(ch: Characteristic, points: Complexes) -> tuple[Complexes, Floats]:
    """f'/f at the points, and the relative rounding error of f."""
    values, noise = np.empty(len(points), complex), np.empty(len(points))
    log_derivative(ch, points, values, noise)
    return values, noise


def centre_clusters(ch: Characteristic, table: Floats) -> None:
    """Move each multiple root to the mean of its cluster, and set MARGIN to that mean's error.

    Rounding scatters an m-fold root by the m-th root of the precision, but hardly moves the mean,
    which is the contour integral of s f'/f. A wide circle gives it best.
    """
    places = table[:, RE] + 1j * table[:, IM]
    for k in np.flatnonzero(table[:, MULTIPLICITY] > 1):
        centre, count, spread = places[k], table[k, MULTIPLICITY], table[k, ERROR]
        distances = np.abs(np.concatenate([places, places.conj()]) - centre)
        radius = 0.5 * np.min(distances[distances > 0], initial=math.inf)
        radius = min(radius, 1e5 * spread, 2.0 / ch.longest if ch.longest else math.inf)
        while radius > 0.7 * spread:
            values, noise = slopes(ch, centre + radius * _CIRCLE)
            with np.errstate(all="ignore"):
                terms = values * radius * _CIRCLE
                mismatch, rounding = abs(terms.mean() - count), noise.max() * np.abs(terms).max()
            if mismatch <= min(1e-12 + 4 * rounding, 0.01):
                centre += radius * (terms * _CIRCLE).mean() / count
                table[k, RE], table[k, IM] = centre.real, centre.imag if table[k, IM] else 0.0
                table[k, MARGIN] = radius * (mismatch + rounding) + 4e-16 * abs(centre)
                break
            radius *= 0.6


def doubt(block: Block, table: Floats) -> float:
    """The largest error of a root over what is normal for its multiplicity; above 1 is poor."""
    if not len(table):
        return 0.0
    scale = np.maximum(np.hypot(table[:, RE], table[:, IM]), block.small)
    multiple = table[:, MULTIPLICITY] > 1
    if multiple.any():
        # Near 0 a cluster's spread is measured by the time scale, since it has no modulus.
        scale[multiple] = np.maximum(scale[multiple], min(1e4 * block.small, 1.0))
    normal = np.maximum(1e-6, 8.0 * 1e-12 ** (1.0 / table[:, MULTIPLICITY]))
    spread = table[:, ERROR] / np.where(multiple, normal, 1e-6)
    return float((np.maximum(spread, table[:, MARGIN] / 24e-6) / scale).max())
