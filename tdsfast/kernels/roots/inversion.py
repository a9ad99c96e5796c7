"""The inverted form of a block: room to invert Delta, and bounds of its terms and of C_D."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import by_first_argument, inner, kernel, leaf
from ..form.distributed import is_distributed
from ..form.lowering import is_zero
from ..form.partition import Block
from ..linalg.elementary import padded
from ..linalg.lapack import multiply
from ..linalg.nonnegative import is_contractive
from .samples import BUDGET, IMAGINARY, TALLY

_MOST_OPERATIONS = 4e10
CIRCLE = 16  # samples of f for a Taylor series
# Planes of Inversion.planes, and rows of Inversion.vectors.
INVERSE, SLOPE, FROM_H, FROM_L, SPARE = range(5)  # only a complex block has the last
EQUILIBRIUM, SCALE, UNSCALE, ROW_SUMS, COLUMN_SUMS, NORM_E, NORM_DELTA = range(7)
DELAYS, LAG_RE, LAG_IM, SQUARES = range(7, 11)  # h; exp(-s h); COLUMN_SUMS, with Re and Im apart


class Workspace(NamedTuple):
    planes: Complexes  # their rows are padded with zeros to fill the lanes
    real_planes: Floats  # the same memory
    sizes: Floats
    vectors: Floats
    traces: Complexes  # [Node.mode, k]: of E_k X z_k and of Delta_k X; then the Taylor samples
    norms: Floats  # for `definite_height`
    pivots: Ints


class Inversion(NamedTuple):
    """A block, with room to invert its characteristic matrix."""

    block: Block  # its real parts
    present: Ints  # [k, 0] counts the nonzeros of H[k], and [k, 1] those of L[k]
    workspace: Workspace
    tally: Ints
    longest: float
    chain_limit: float  # an upper bound of C_D
    chain_scale: float  # 0, since the bound is not C_D itself
    drive: Floats  # see `inversion_distributed`
    imaginary: Floats  # those parts of H[0], L[0], H[1] and so on; empty for a real block


@leaf
def _chain_is_left_of(H: Floats, h: Floats, r: float, sizes: Floats) -> bool:
    for k in range(len(h)):
        weight = math.exp(-r * h[k])
        for i in range(len(sizes)):
            for j in range(len(sizes)):
                sizes[i, j] = (sizes[i, j] if k > 0 else 0.0) + weight * abs(H[k, i, j])
    return is_contractive(sizes, len(sizes))


@leaf
def perron_chain_limit(H: Floats, h: Floats, sizes: Floats) -> float:
    """The r at which sum |H[k]| exp(-r h[k]) has Perron root 1: an upper bound of C_D.

    It is -inf where the exponentials would overflow first.
    """
    delayed = 0
    for k in range(1, len(h)):
        delayed += _nonzeros(H[k])
    if not delayed:
        return -math.inf
    low, high = -300.0 / h[-1], 1.0 / h[-1]
    if _chain_is_left_of(H, h, low, sizes):
        return -math.inf
    while high < 1e300 and not _chain_is_left_of(H, h, high, sizes):
        low, high = high, 4.0 * high
    for _ in range(20):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if _chain_is_left_of(H, h, middle, sizes) else (middle, high)
    return high


@leaf
def _nonzeros(matrix: Floats) -> int:
    count = 0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            count += matrix[i, j] != 0.0
    return count


@leaf
def _spectral_bound(work: Floats) -> float:
    """(sum sigma**16)**(1 / 16) of the matrix work[0], which bounds its spectral norm."""
    n, largest, total, filled = work.shape[1], 1e-300, 0.0, _nonzeros(work[0])
    for i in range(n):
        for j in range(n):
            largest = max(largest, abs(work[0, i, j]))
    for i in range(n):
        for j in range(n):
            work[0, i, j] = work[1, j, i] = work[0, i, j] * (1.0 / largest)
    multiply(work[0], filled, work[1], work[2])  # M M', then its square and fourth power
    multiply(work[2], _nonzeros(work[2]), work[2], work[1])
    multiply(work[1], _nonzeros(work[1]), work[1], work[0])
    for i in range(n):
        for j in range(n):
            total += work[0, i, j] * work[0, i, j]
    return largest * total**0.0625


@inner
def range_norms(block: Block) -> Floats:
    """Bound the skew part of L[0], and each other L[k]; inf unless the block is retarded.

    The first has a little of all L[0] added, since `phase_beyond_roots` does not pivot.
    """
    m, n = len(block.h), len(block.order)
    norms, work, total = np.zeros(m), np.zeros((3, n, padded(n))), 0.0
    for k in range(max(m, n)):
        if (k < m and not is_zero(block.H[k])) or (k < n and block.order[k] == 0):
            norms[0] = math.inf
            return norms
    for k in range(m):
        for i in range(n):
            for j in range(n):
                entry = block.L[k, i, j]
                work[0, i, j] = entry if k > 0 else 0.5 * (entry - block.L[0, j, i])
                total += 0.0 if k > 0 else entry * entry
        norms[k] = _spectral_bound(work)
    norms[0] += 1e-6 * math.sqrt(total)
    return norms


@inner
def _kernels_apart(block: Block) -> tuple[Block, Floats]:
    """The block in which the rows with a kernel are algebraic, and the part of L that they had."""
    H, L, h, order, unit, small, distributed = block
    rest, drive, moving = np.zeros(L.shape), np.zeros(L.shape), np.zeros(len(order), np.int64)
    for i in range(len(order)):
        target, moving[i] = (drive, 0) if is_distributed(distributed, i) else (rest, order[i])
        for k in range(len(h)):
            for j in range(len(order)):
                target[k, i, j] = L[k, i, j]
    return Block(H, rest, h, moving, unit, small, distributed), drive


@inner
def _real_inversion(L: Floats, whole: Block, depth: int) -> Inversion:
    """`depth` is the number of planes."""
    block, drive = _kernels_apart(whole) if len(whole.distributed) else (whole, L[:0])
    m, n = len(block.h), len(block.order)
    present, tally = np.zeros((m, 2), np.int64), np.zeros(TALLY, np.int64)
    vectors, sizes = np.zeros((SQUARES + 1, padded(max(m, 2 * n)))), np.zeros((n, padded(n)))
    planes = np.zeros((depth, n, padded(2 * n)))
    for k in range(m):
        present[k, 0], present[k, 1] = _nonzeros(block.H[k]), _nonzeros(block.L[k])
        vectors[DELAYS, k] = block.h[k]
    for i in range(n):
        vectors[SCALE, i] = vectors[UNSCALE, i] = 1.0
    tally[BUDGET] = 3000 + int(_MOST_OPERATIONS / ((m + 1) * (n + 12.0) ** 3))
    traces, pivots = np.zeros((4, max(m, CIRCLE), 4)).view(np.complex128), np.zeros(n, np.int64)
    norms = range_norms(block)
    workspace = Workspace(planes.view(np.complex128), planes, sizes, vectors, traces, norms, pivots)
    limit = perron_chain_limit(block.H, block.h, sizes)
    return Inversion(block, present, workspace, tally, block.h[m - 1], limit, 0.0, drive, L[:0])


@inner
def _complex_inversion(L: Complexes, whole: Block, depth: int) -> Inversion:
    H, _, h, order, unit, small, distributed = whole
    m, n = len(h), len(order)
    real, imaginary = np.zeros((2, m, n, n)), np.zeros((2 * m, n, n))
    doubled, orders = np.zeros((2, m, 2 * n, 2 * n)), np.zeros(2 * n, np.int64)
    for kind in range(2):
        for k in range(m):
            for i in range(n):
                orders[i] = orders[n + i] = order[i]
                for j in range(n):
                    entry, term = L[k, i, j] if kind else H[k, i, j], doubled[kind, k]
                    real[kind, k, i, j] = term[i, j] = term[n + i, n + j] = entry.real
                    imaginary[2 * k + kind, i, j] = term[n + i, j] = entry.imag
                    term[i, n + j] = -entry.imag
    block = Block(real[0], real[1], h, order, unit, small, distributed)
    ch = _real_inversion(block.L, block, depth + 1)
    # [[Re, -Im], [Im, Re]] has the norms of the complex matrix.
    norms = range_norms(Block(doubled[0], doubled[1], h, orders, unit, small, distributed))
    ch.tally[IMAGINARY], present = 1, ch.present
    for k in range(m):
        ch.workspace.norms[k] = norms[k]
        for kind in range(2):
            present[k, kind] = max(present[k, kind], _nonzeros(imaginary[2 * k + kind]))
    limit = perron_chain_limit(H, h, ch.workspace.sizes)
    return Inversion(block, present, ch.workspace, ch.tally, h[-1], limit, 0.0, ch.drive, imaginary)


_inversion = by_first_argument(lambda L: L.dtype.bitwidth > 64, _complex_inversion, _real_inversion)


@kernel
def prepare_inversion(block: Block) -> Inversion:
    ch: Inversion = _inversion(block.L, block, SPARE)
    return ch
