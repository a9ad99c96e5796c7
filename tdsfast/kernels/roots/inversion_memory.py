"""The rows of an inverted block that stand for distributed delays.

Row i of Delta is ``e_i - K_i(s) sum_k drive[k, i] exp(-s h[k])``. The block itself has only e_i.
"""

import math

from ..arrays import Floats
from ..compiler.decorators import seldom
from ..form.memory import LENGTH, bounds, excess, has_memory, transform
from ..linalg.complex_numbers import delay_factor, norm1, scaled, squared
from .inversion import COLUMN_SUMS, INVERSE, ROW_SUMS, SCALE, SLOPE, UNSCALE, Inversion


@seldom
def add_memories(ch: Inversion, s: complex) -> None:
    """Complete Delta(s) and the sizes of its terms."""
    memories, h = ch.block.memories, ch.block.h
    for i in range(len(memories)):
        if has_memory(memories, i):
            K, growth = transform(memories[i], s), math.exp(excess(memories[i], s.real))
            for k in range(len(h)):
                z = scaled(delay_factor(s, h[k]), growth)
                size = K.size * norm1(z) * (1.0 + 0.5 * (h[k] + memories[i, LENGTH]) * norm1(s))
                for j in range(len(memories)):
                    if ch.drive[k, i, j] != 0.0:
                        ch.room.planes[INVERSE, i, j] -= scaled(K.value * z, ch.drive[k, i, j])
                        ch.room.sizes[i, j] += size * abs(ch.drive[k, i, j])


@seldom
def differentiate_memories(ch: Inversion, s: complex, slot: int) -> tuple[complex, float, float]:
    """Add these rows to Delta' X and its trace.

    Gives their part of trace(Delta'' X), and bounds of the norms of their M'(t) and M''(t).
    """
    memories, h, planes, vectors = ch.block.memories, ch.block.h, ch.room.planes, ch.room.vectors
    curvature, first, second = complex(0.0, 0.0), 0.0, 0.0
    for i in range(len(memories)):
        if not has_memory(memories, i):
            continue
        K, growth = transform(memories[i], s), math.exp(excess(memories[i], s.real))
        mass = bounds(memories[i], s.real)[0]
        for k in range(len(h)):
            z, longest = scaled(delay_factor(s, h[k]), growth), h[k] + memories[i, LENGTH]
            slope = (K.slope - scaled(K.value, h[k])) * z
            bend = (K.bend + scaled(scaled(K.value, h[k]) - K.slope - K.slope, h[k])) * z
            most, row = longest * mass * growth * math.exp(-s.real * h[k]), 0.0
            for j in range(len(memories)):
                entry = complex(0.0, 0.0)
                for other in range(len(memories)):
                    entry += scaled(planes[INVERSE, other, j], ch.drive[k, i, other])
                if entry == 0:
                    continue
                planes[SLOPE, i, j] -= slope * entry
                size = squared(scaled(entry, most)) * vectors[UNSCALE, j] * vectors[SCALE, i]
                row, vectors[COLUMN_SUMS, j] = row + size, vectors[COLUMN_SUMS, j] + size
                if j == i:
                    ch.room.traces[slot, 0, 0] -= slope * entry
                    curvature -= bend * entry
            vectors[ROW_SUMS, i] += row
            first, second = first + math.sqrt(row), second + longest * math.sqrt(row)
    return curvature, first, second


@seldom
def add_memory_sizes(ch: Inversion, s: complex, sizes: Floats) -> None:
    """Add bounds of these rows that hold everywhere right of and above s."""
    memories, h = ch.block.memories, ch.block.h
    for i in range(len(memories)):
        if has_memory(memories, i):
            mass, decay = bounds(memories[i], s.real)
            most = min(mass, decay / math.hypot(max(s.real, 0.0), s.imag))
            for k in range(len(h)):
                weight = most * math.exp(min(excess(memories[i], s.real) - s.real * h[k], 700.0))
                for j in range(len(memories)):
                    sizes[i, j] += weight * abs(ch.drive[k, i, j])
