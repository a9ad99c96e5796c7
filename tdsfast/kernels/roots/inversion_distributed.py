"""The rows of an inverted block that stand for distributed delays.

Row i of Delta is ``e_i - K_i(s) sum_k drive[k, i] exp(-s h[k])``. The block itself has only e_i.
"""

import math

from ..arrays import Floats
from ..compiler.decorators import seldom
from ..form.distributed import LENGTH, bounds, excess, is_distributed, transform
from ..linalg.complex_numbers import delay_factor, norm1, scaled, squared
from .inversion import COLUMN_SUMS, INVERSE, ROW_SUMS, SCALE, SLOPE, UNSCALE, Inversion


@seldom
def add_kernels(ch: Inversion, s: complex) -> None:
    """Complete Delta(s) and the sizes of its terms."""
    distributed, h = ch.block.distributed, ch.block.h
    for i in range(len(distributed)):
        if is_distributed(distributed, i):
            K, growth = transform(distributed[i], s), math.exp(excess(distributed[i], s.real))
            for k in range(len(h)):
                z = scaled(delay_factor(s, h[k]), growth)
                size = K.size * norm1(z) * (1.0 + 0.5 * (h[k] + distributed[i, LENGTH]) * norm1(s))
                for j in range(len(distributed)):
                    if ch.drive[k, i, j] != 0.0:
                        ch.workspace.planes[INVERSE, i, j] -= scaled(K.value * z, ch.drive[k, i, j])
                        ch.workspace.sizes[i, j] += size * abs(ch.drive[k, i, j])


@seldom
def differentiate_kernels(ch: Inversion, s: complex, slot: int) -> tuple[complex, float, float]:
    """Add these rows to Delta' X and its trace.

    Gives their part of trace(Delta'' X), and bounds of the norms of their M'(t) and M''(t).
    """
    distributed, h, planes, vectors = (
        ch.block.distributed,
        ch.block.h,
        ch.workspace.planes,
        ch.workspace.vectors,
    )
    curvature, first, second = complex(0.0, 0.0), 0.0, 0.0
    for i in range(len(distributed)):
        if not is_distributed(distributed, i):
            continue
        K, growth = transform(distributed[i], s), math.exp(excess(distributed[i], s.real))
        mass = bounds(distributed[i], s.real)[0]
        for k in range(len(h)):
            z, longest = scaled(delay_factor(s, h[k]), growth), h[k] + distributed[i, LENGTH]
            slope = (K.slope - scaled(K.value, h[k])) * z
            bend = (K.bend + scaled(scaled(K.value, h[k]) - K.slope - K.slope, h[k])) * z
            most, row = longest * mass * growth * math.exp(-s.real * h[k]), 0.0
            for j in range(len(distributed)):
                entry = complex(0.0, 0.0)
                for other in range(len(distributed)):
                    entry += scaled(planes[INVERSE, other, j], ch.drive[k, i, other])
                if entry == 0:
                    continue
                planes[SLOPE, i, j] -= slope * entry
                size = squared(scaled(entry, most)) * vectors[UNSCALE, j] * vectors[SCALE, i]
                row, vectors[COLUMN_SUMS, j] = row + size, vectors[COLUMN_SUMS, j] + size
                if j == i:
                    ch.workspace.traces[slot, 0, 0] -= slope * entry
                    curvature -= bend * entry
            vectors[ROW_SUMS, i] += row
            first, second = first + math.sqrt(row), second + longest * math.sqrt(row)
    return curvature, first, second


@seldom
def add_kernel_sizes(ch: Inversion, s: complex, sizes: Floats) -> None:
    """Add bounds of these rows that hold everywhere right of and above s."""
    distributed, h = ch.block.distributed, ch.block.h
    for i in range(len(distributed)):
        if is_distributed(distributed, i):
            mass, decay = bounds(distributed[i], s.real)
            most = min(mass, decay / math.hypot(max(s.real, 0.0), s.imag))
            for k in range(len(h)):
                weight = most * math.exp(min(excess(distributed[i], s.real) - s.real * h[k], 700.0))
                for j in range(len(distributed)):
                    sizes[i, j] += weight * abs(ch.drive[k, i, j])
