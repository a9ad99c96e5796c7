"""Pack a core for the exponential steps, and make its ladder of step lengths."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.form.partition import label_blocks
from ..kernels.simulation.conditioning import fastest_rate
from ..kernels.simulation.exponential import Channels
from ..kernels.simulation.ladder import SMOOTH, Ladder, fill, first_step
from ..kernels.simulation.piecewise_legendre import TERMS
from .core import Core

LONGEST_TICK = 2.0**-13  # radians of A in the shortest step


class Packed(NamedTuple):
    """A core with its states laid out as `Ladder` says."""

    A: Floats  # [block, column, row]
    B: Floats  # [entry of p, state]
    channels: Channels
    rate: float  # no mode of A is quicker


def _places(A: Floats) -> tuple[Ints, int, int]:
    """Pack groups of coupled states in blocks; give their places, and the count and size."""
    both = (abs(A) + abs(A.T))[None]
    labels = label_blocks(both, both)[1]
    counts = np.bincount(labels)
    size, starts, end = -(-int(counts.max()) // TERMS) * TERMS, [], 0
    if 2 * size > len(A):
        return np.arange(len(A)), 1, len(A) + -len(A) % TERMS
    for count in counts.tolist():
        end += -end % size if end % size + count > size else 0
        starts.append(end)
        end += count
    places = np.empty(len(A), np.int64)
    gaps = np.repeat(starts - (counts.cumsum() - counts), counts)
    places[labels.argsort(kind="stable")] = np.arange(len(A)) + gaps
    return places, -(-end // size), size


def pack(core: Core, end: float) -> Packed:
    """For a run up to `end`."""
    (places, blocks, width), own = _places(core.A), core.own
    B, C = np.zeros((len(core.B), blocks * width)), np.zeros((len(core.C), blocks * width))
    B[:, places], C[:, places] = core.B, core.C
    A, (i, j) = np.zeros((blocks * width, width)), core.A.nonzero()
    A[places[j], places[i] % width] = core.A[i, j]
    loops = abs(core.B[:own].T) @ abs(core.C[core.sources[:own]])
    rate, inputs = fastest_rate(abs(core.A) + loops, 1 / end), core.inputs[:]
    channels = Channels(
        C,
        core.delays,
        core.sources,
        own,
        core.pointwise,
        inputs,
        core.input_size,
        rate * end,
        places,
    )
    return Packed(A.reshape(blocks, width, width), B, channels, rate)


def _aligned(*shape: int) -> Floats:
    """Like `np.empty`, but no series straddles two lines of the cache."""
    room = np.empty(math.prod(shape) + TERMS)
    return room[-room.ctypes.data // 8 % TERMS :][: len(room) - TERMS].reshape(shape)


def ladder_of(core: Packed, tick: float, longest: float, end: float) -> Ladder:
    """Steps from `tick` up to `longest`, for a run up to `end`."""
    (blocks, size, _), (m, n), r = core.A.shape, core.B.shape, len(core.channels.C)
    levels = max(math.floor(math.log2(longest / tick)), 0) + 1
    change = _aligned(levels, n, size)
    drive, seen = _aligned(levels, TERMS * m, n), _aligned(levels, n + TERMS * m, TERMS * r)
    smoothed = core.B.reshape(m, blocks, size).swapaxes(0, 1)
    for _ in range(SMOOTH):
        smoothed = tick * smoothed @ core.A
    impulses = np.concatenate([core.B, smoothed.swapaxes(0, 1).reshape(m, n)])
    ladder = Ladder(tick, change, drive, seen, impulses, tick * abs(impulses))
    first_step(ladder, core.A.reshape(n, size), core.B, core.channels.C, tick * core.rate)
    fill(ladder, end)
    return ladder
