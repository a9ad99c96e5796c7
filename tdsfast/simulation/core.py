"""Write a retarded system as a delay-free core with a few channels, for exponential steps."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.form.partition import label_blocks
from ..kernels.rounding import EPS
from ..kernels.simulation.exponential import Channels
from ..kernels.simulation.ladder import SMOOTH, Ladder, fill
from ..kernels.simulation.piecewise_legendre import TERMS
from ..model.forms import low_rank
from ..model.records import System
from ..response.channel import Channel
from .piecewise import Readout, Signal

_ROUNDED = 2.0**-43  # of an entry: what a change of basis leaves beside a term of low rank
_MOST_PAIRS = 2048  # of entries of p and q: each takes 512 bytes on every level
_POWERS = 4  # of the Taylor series on the shortest step, in which A turns by at most...
LONGEST_TICK = 2.0**-13  # ...this, so that the next power is rounding
_INTEGRAL = np.polynomial.legendre.legint(np.eye(2 * TERMS), lbnd=-1, scl=0.5)[:-1].T
_INTEGRALS = np.array([np.linalg.matrix_power(_INTEGRAL, k) for k in range(_POWERS + 1)])
_INTEGRALS = _INTEGRALS[:, :TERMS, :TERMS].copy()  # [k, term, term of its k-fold integral]


class Core(NamedTuple):
    """The states are packed as `Ladder` says."""

    A: Floats  # [block, column, row]
    B: Floats  # [entry of p, state]
    channels: Channels
    rate: float  # no mode of A is quicker
    shown: Readout  # from q: the outputs that can be read at any time
    late: Readout  # from q: all outputs, less the states' undelayed part
    C: Floats  # that part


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


def _fastest_rate(A: Floats, least: float) -> float:
    """A bound on the spectral radius of |A| (Collatz, 1942), which hardly depends on the units."""
    M, v = abs(A), np.ones(len(A))
    for _ in range(6):
        v = np.sqrt(v * (M @ v / least + v))
        v /= v.max()
    return float((M @ v / v).max()) + least


class _Signals:
    """The rows of C. One that is a multiple of an earlier one is not kept again."""

    def __init__(self) -> None:
        self.rows: list[Floats] = []
        self._by_pivot: dict[int, list[int]] = {}

    def add(self, row: Floats) -> tuple[int, float]:
        """Give the entry of q, and the factor that makes this row of it."""
        pivot = int(abs(row).argmax())
        unit, alike = row / row[pivot], self._by_pivot.setdefault(pivot, [])
        for j in alike:
            if (abs(unit - self.rows[j]) <= 8 * EPS * abs(unit)).all():
                return j, row[pivot]
        alike.append(len(self.rows))
        self.rows.append(unit)
        return alike[-1], row[pivot]


def core_of(
    sys: System, terms: Channel, inputs: Signal, shown: slice, end: float, most: float
) -> Core | None:
    """For E = I, with the outputs `shown` among the channels; None past `most` pairs of p and q."""
    n, q, most = len(sys.E), _Signals(), min(most, _MOST_PAIRS)
    A, columns, delays, sources = np.zeros((n, n)), [], [], []
    for term, delay in zip(sys.A, sys.hA.tolist(), strict=True):
        if not delay:
            A += term
        elif term.any():
            # A sample that has full rank spares the factoring of a term with too many channels.
            picks = np.linspace(0, n - 1, math.isqrt(int(most)) + 1).astype(int)
            if n > len(picks) and np.linalg.matrix_rank(term[picks][:, picks]) == len(picks):
                return None
            U, V = low_rank(term, _ROUNDED)
            for column, (j, factor) in zip(U.T, map(q.add, V), strict=True):
                columns.append(column * factor)
                delays.append(delay)
                sources.append(j)
            if len(columns) * len(q.rows) > most:
                return None
    own, size = len(columns), inputs.peaks().max(axis=0)
    for k, j in np.argwhere(terms.B.any(axis=1) & (size > 0)).tolist():
        columns.append(terms.B[k, :, j])
        delays.append(terms.hB[k])
        sources.append(j)
    watched = np.zeros(terms.C.shape[1], bool)
    watched[shown] = True
    read = np.argwhere(terms.C.any(axis=2) & (watched | (terms.hC > 0)[:, None])).tolist()
    found = [q.add(terms.C[k, i]) for k, i in read]
    if max(len(columns), len(q.rows)) * len(q.rows) > most:
        return None
    mixing, pointwise = np.zeros((*terms.C.shape[:2], len(q.rows))), np.zeros(len(q.rows), np.int64)
    for (k, i), (j, factor) in zip(read, found, strict=True):
        mixing[k, i, j], pointwise[j] = factor, 1
    places, blocks, width = _places(A)
    B, C = np.zeros((len(columns), blocks * width)), np.zeros((len(q.rows), blocks * width))
    B[:, places], C[:, places] = np.reshape(columns, (-1, n)), np.reshape(q.rows, (-1, n))
    packed, (to, of) = np.zeros((blocks * width, width)), A.nonzero()
    packed[places[of], places[to] % width] = A[to, of]
    rate = _fastest_rate(abs(sys.A).sum(axis=0), 1 / end)
    channels = Channels(
        C,
        np.array(delays, float),
        np.array(sources, np.int64),
        own,
        pointwise,
        inputs[:],
        size,
        rate * end,
        places,
    )
    late = terms.hC > 0
    return Core(
        packed.reshape(blocks, width, width),
        B,
        channels,
        rate,
        Readout(mixing[:, shown], terms.hC, terms.D[:, shown], terms.hD),
        Readout(mixing[late], terms.hC[late], terms.D, terms.hD),
        terms.C[~late].sum(axis=0),
    )


def ladder_of(core: Core, tick: float, longest: float, end: float) -> Ladder:
    """Steps from `tick` up to `longest`, for a run up to `end`."""
    (blocks, size, _), (m, n), r = core.A.shape, core.B.shape, len(core.channels.C)
    levels = max(math.floor(math.log2(longest / tick)), 0) + 1
    powers = np.empty((_POWERS, blocks, size, size))
    powers[0], powers[1] = np.eye(size), core.A * tick
    for k in range(2, _POWERS):
        np.matmul(powers[k - 1], powers[1], out=powers[k])
    integral = 1 / np.cumprod(np.arange(1.0, _POWERS + 1)) @ powers.reshape(_POWERS, -1)
    change = np.empty((levels, n, size))
    drive, seen = np.empty((levels, TERMS * m, n)), np.empty((levels, n + TERMS * m, TERMS * r))
    change[0] = (powers[1] @ integral.reshape(core.A.shape)).reshape(n, size)
    B = (tick * core.B.reshape(m, blocks, size).transpose(1, 0, 2) @ powers).transpose(2, 0, 1, 3)
    B, C = B.reshape(m, _POWERS, n), core.channels.C.T
    free = (powers @ C.reshape(blocks, size, r)).reshape(_POWERS, n * r)
    forced = (B @ C).transpose(0, 2, 1) @ _INTEGRALS[1:].reshape(_POWERS, -1)
    drive[0] = (_INTEGRALS[:-1, :, 0].T @ B).reshape(-1, n)
    seen[0, :n] = (free.T @ _INTEGRALS[:-1, 0]).reshape(n, TERMS * r)
    seen[0, n:] = forced.reshape(m, r, TERMS, TERMS).swapaxes(1, 2).reshape(TERMS * m, TERMS * r)
    smoothed = B[:, SMOOTH - 1].reshape(m, blocks, size).swapaxes(0, 1) @ core.A
    impulses = np.concatenate([core.B, smoothed.swapaxes(0, 1).reshape(m, n)])
    fill(ladder := Ladder(tick, change, drive, seen, impulses, tick * abs(impulses)), end)
    return ladder
