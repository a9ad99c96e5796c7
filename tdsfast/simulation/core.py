"""Write a retarded system as a delay-free core with a few channels, for exponential steps."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.rounding import EPS
from ..model.forms import low_rank
from ..model.lft import LFT
from ..model.modal import basis_of, modal_form
from ..model.record import frozen
from ..model.records import System, lft_of
from ..model.signals.piecewise import Readout, Signal
from ..response.channel import Channel

_ROUNDED = 2.0**-43  # of an entry: what a change of basis leaves beside a term of low rank
_FIRST_SAMPLE = 4  # rows and columns, which are enough to see most low ranks
_MOST_PAIRS = 2048  # of entries of p and q: each takes 512 bytes on every level


class Core(NamedTuple):
    """x' = A x + p @ B and q = C x, as in `kernels.simulation.exponential.Channels`."""

    A: Floats
    B: Floats
    C: Floats
    delays: Floats
    sources: Ints
    own: int
    pointwise: Ints
    inputs: Signal
    input_size: Floats
    shown: Readout  # from q: the outputs that can be read at any time
    late: Readout  # from q: all outputs, less the states' undelayed part
    undelayed: Floats  # that part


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


def _has_rank(term: Floats, rank: int) -> bool:
    """Whether a sample shows it, which spares the factoring of a term with too many channels."""
    every = len(term) // rank
    return every > 0 and np.linalg.matrix_rank(term[::every, ::every][:rank, :rank]) == rank


def core_of(sys: System, terms: Channel, inputs: Signal, shown: slice, most: float) -> Core | None:
    """For E = I, with the outputs `shown` among the channels; None past `most` pairs of p and q."""
    n, q, most = len(sys.E), _Signals(), min(most, _MOST_PAIRS)
    A, columns, delays, sources = np.zeros((n, n)), [], [], []
    for term, delay in zip(sys.A, sys.hA.tolist(), strict=True):
        if not delay:
            A += term
        elif term.any():
            if _has_rank(term, _FIRST_SAMPLE) and _has_rank(term, math.isqrt(int(most)) + 1):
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
    late = terms.hC > 0
    return Core(
        A,
        np.reshape(columns, (-1, n)),
        np.reshape(q.rows, (-1, n)),
        np.array(delays, float),
        np.array(sources, np.int64),
        own,
        pointwise,
        inputs,
        size,
        Readout(mixing[:, shown], terms.hC, terms.D[:, shown], terms.hD),
        Readout(mixing[late], terms.hC[late], terms.D, terms.hD),
        terms.C[~late].sum(axis=0),
    )


class Basis(NamedTuple):
    """The system's state is ``right @ z``, for the state z of a core."""

    right: Floats
    left: Floats  # its inverse
    drift: Floats  # times the sizes of z, about the error that the change of basis leaves in z


def _shuffled(sys: System) -> tuple[LFT, Ints]:
    """Its core with the states in another order, and the place of each there."""
    lft = lft_of(sys)
    order = np.random.default_rng(0).permutation(n := lft.sizes[0])
    rows, columns = (np.append(order, np.arange(n, size)) for size in lft.core.shape)
    return lft._replace(core=frozen(lft.core[rows][:, columns])), order.argsort()


def in_modes(core: Core, sys: System, end: float, twin: bool = False) -> tuple[Core, Basis] | None:
    """The core in real modal coordinates. The border's couplings become channels without delay.

    The `twin` comes from an eigenproblem of its own, so it has other rounding errors.
    """
    given, places = _shuffled(sys) if twin else (sys, slice(None))
    if not (modal := modal_form(given)):
        return None
    (T, inverse), n, m = basis_of(modal), len(core.A), len(modal.poles)
    T, inverse = T[places], inverse[:, places]
    second = np.append(modal.poles.imag < 0, np.zeros(n - m, bool))  # of a complex pair
    paired = np.where(second | np.roll(second, -1), 2.0, 1.0)[:, None]
    right = np.where(second, T.imag, T.real)
    left = paired * np.where(second[:, None], -inverse.imag, inverse.real)
    A, groups = left @ core.A @ right, np.minimum(np.arange(n) - second, m)
    kept = np.where(groups == groups[:, None], A, 0.0)
    A -= kept
    driving, driven = (m + np.flatnonzero(part[m:].any(axis=1)) for part in (A.T, A))
    more, r, one = len(driving) + len(driven), len(core.C), np.eye(n)
    if (len(core.B) + more) * (r + more) > _MOST_PAIRS:
        return None
    B = np.vstack([A.T[driving], one[driven], core.B @ left.T])
    C = np.vstack([core.C @ right, one[driving], A[driven]])
    # What is dropped is rounding, and the entries that are kept have as much.
    dropped = np.pad(abs(A[:m, :m]), (0, n - m))
    dropped += np.diag(
        np.minimum(dropped.max(axis=0), dropped.max(axis=1)) + EPS * abs(kept).max(axis=1)
    )
    decay = np.append(abs(modal.poles.real), np.zeros(n - m))[:, None]
    drift = end / (1 + end * decay) * dropped + EPS * modal.condition * one
    padding = (0, 0), (0, 0), (0, more)
    core = core._replace(
        A=kept,
        B=B,
        C=C,
        delays=np.append(np.zeros(more), core.delays),
        sources=np.append(r + np.arange(more), core.sources),
        own=core.own + more,
        pointwise=np.append(core.pointwise, np.zeros(more, np.int64)),
        shown=core.shown._replace(C=np.pad(core.shown.C, padding)),
        late=core.late._replace(C=np.pad(core.late.C, padding)),
        undelayed=core.undelayed @ right,
    )
    return core, Basis(right, left, drift)
