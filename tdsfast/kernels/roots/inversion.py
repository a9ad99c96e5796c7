"""The inverted form of a block: room to invert Delta, and bounds of its terms and of C_D."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf
from ..form.distributed import is_distributed
from ..form.lowering import is_complex, is_zero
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
    imaginary: Floats  # those parts of H, and then of L; empty for a real block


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
    multiply(work[2], n * n, work[2], work[1])
    multiply(work[1], n * n, work[1], work[0])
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
    size = 2 * n if is_complex(block.L) else n  # [[Re, -Im], [Im, Re]] has the same norm
    norms, work, total = np.zeros(m), np.zeros((3, size, padded(size))), 0.0
    for k in range(max(m, n)):
        plain = k >= n or (block.order[k] and not is_distributed(block.distributed, k))
        if (k < m and not is_zero(block.H[k])) or not plain:
            norms[0] = math.inf
            return norms
    for k in range(m):
        for i in range(n):
            for j in range(n):
                entry = block.L[k, i, j]
                total += 0.0 if k > 0 else (entry * entry.conjugate()).real
                entry = entry if k > 0 else 0.5 * (entry - block.L[0, j, i].conjugate())
                work[0, i, j] = entry.real
                if size > n:
                    work[0, n + i, n + j] = entry.real
                    work[0, n + i, j], work[0, i, n + j] = entry.imag, -entry.imag
        norms[k] = _spectral_bound(work)
    norms[0] += 1e-6 * math.sqrt(total)
    return norms


@inner
def _apart(block: Block) -> tuple[Block, Floats, Floats]:
    """Give the fields `block`, `drive` and `imaginary`. Rows with a kernel become algebraic."""
    H, L, h, order, unit, small, distributed = block
    m, n = len(h), len(order)
    parts = np.zeros((4 if is_complex(L) else 3 if len(distributed) else 2, m, n, n))
    lead, rest, drive, moving = parts[0], parts[1], parts[-1], np.zeros(n, np.int64)
    for i in range(n):
        target, moving[i] = (drive, 0) if is_distributed(distributed, i) else (rest, order[i])
        for k in range(m):
            for j in range(n):
                lead[k, i, j], target[k, i, j] = H[k, i, j].real, L[k, i, j].real
                if is_complex(L):
                    parts[2, k, i, j], parts[3, k, i, j] = H[k, i, j].imag, L[k, i, j].imag
    imaginary = parts[2 : 4 if is_complex(L) else 2]
    return Block(lead, rest, h, moving, unit, small, distributed), drive, imaginary


@kernel
def prepare_inversion(whole: Block) -> Inversion:
    block, drive, imaginary = _apart(whole)
    m, n = len(block.h), len(block.order)
    present, tally = np.zeros((m, 2), np.int64), np.zeros(TALLY, np.int64)
    vectors, sizes = np.zeros((SQUARES + 1, padded(max(m, 2 * n)))), np.zeros((n, padded(n)))
    tally[IMAGINARY] = is_complex(whole.L)
    planes = np.zeros((SPARE + tally[IMAGINARY], n, padded(2 * n)))
    for k in range(m):
        present[k, 0], present[k, 1] = _nonzeros(block.H[k]), _nonzeros(block.L[k])
        for kind in range(len(imaginary)):
            present[k, kind] = max(present[k, kind], _nonzeros(imaginary[kind, k]))
        vectors[DELAYS, k] = block.h[k]
    for i in range(n):
        vectors[SCALE, i] = vectors[UNSCALE, i] = 1.0
    tally[BUDGET] = 3000 + int(_MOST_OPERATIONS / ((m + 1) * (n + 12.0) ** 3))
    traces, pivots = np.zeros((4, max(m, CIRCLE), 4)).view(np.complex128), np.zeros(n, np.int64)
    norms = range_norms(whole)
    workspace = Workspace(planes.view(np.complex128), planes, sizes, vectors, traces, norms, pivots)
    limit = perron_chain_limit(whole.H, block.h, sizes)
    return Inversion(block, present, workspace, tally, block.h[m - 1], limit, 0.0, drive, imaginary)
