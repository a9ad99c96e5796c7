"""The form of a system that is made from blocks: a delay-free core, and its channels.

    E x' = A x + B (p, u, w)        (q, y, z) = C x + D (p, u, w)        p[k] = operator[k](q[k])

That is a linear fractional transformation (LFT). Each block of a diagram keeps its own channels,
even where two delays are equal. `tdsfast.kernels.form.channels` lists the operators.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Floats
from ..kernels.form.channels import (
    CHANNEL,
    COLUMNS,
    DELAY,
    DISTRIBUTED,
    GAIN,
    KERNEL,
    OPERATOR,
    PLACE,
    POINT,
)
from ..kernels.rounding import CANCELLED, SAME_DELAY
from .record import frozen, packed

NO_CHANNELS, NO_SLOTS = frozen(np.zeros((0, COLUMNS))), frozen(np.zeros((0, 2)))
_APART = 2.0**-40  # relative: far above the rounding of a sum of delays, and below any accuracy


class LFT(NamedTuple):
    core: Floats  # [[A, B], [C, D]]
    channels: Floats  # a row for each entry of p and q
    sizes: tuple[int, int, int, int]  # of x, of q, of (y, z) and of (u, w)
    E: Floats | None = None  # None is the identity
    kernels: tuple[Floats, ...] = ()  # of distributed delays (`model.distributed`), and waveforms
    outputs: tuple[str, ...] = ()  # the name of each, or none at all
    inputs: tuple[str, ...] = ()
    improper: bool = False  # a channel is a derivative
    performance: tuple[int, int] = (0, 0)  # the sizes of z and w
    slots: Floats = NO_SLOTS  # of `closed_loop`: the delay and TERM of each first term of A
    period: float = 0.0  # of all its channels; 0 if it is time-invariant


def new_lft(
    core: Floats,
    channels: Floats,
    sizes: tuple[int, int, int, int],
    kernels: tuple[Floats, ...] = (),
    period: float = 0.0,
) -> LFT:
    """Quicker than LFT(...)."""
    fields = core, channels, sizes, None, kernels, (), (), False, (0, 0), NO_SLOTS, period
    return tuple.__new__(LFT, fields)


def state_space(A: Floats, B: Floats, C: Floats, D: Floats) -> LFT:
    core = np.concatenate((np.concatenate((A, B), 1), np.concatenate((C, D), 1))) if len(A) else D
    return new_lft(frozen(core), NO_CHANNELS, (len(A), 0, len(D), D.shape[1]))


def channel_row(operator: int, delay: float = 0.0, number: int = 0, kernel: int = 0) -> list[float]:
    return [operator, delay, number, 0.0, kernel, 0.0]


@functools.lru_cache(maxsize=16)
def _passing(y: int, u: int) -> Floats:
    r = max(y, u)
    return frozen(np.block([[np.zeros((r, r)), np.eye(r, u)], [np.eye(y, r), np.zeros((y, u))]]))


def one_channel(
    row: list[float], y: int = 1, u: int = 1, kernels: tuple[Floats, ...] = (), period: float = 0.0
) -> LFT:
    """The block that is only the channel of this `channel_row`, from u signals to y."""
    r = y if y > u else u
    return new_lft(_passing(y, u), packed(row * r, r, COLUMNS), (0, r, y, u), kernels, period)


def lone_delay(delay: float) -> LFT:
    return new_lft(_passing(1, 1), packed(channel_row(POINT, delay), 1, COLUMNS), (0, 1, 1, 1))


def diagonal_delays(delays: Floats) -> LFT:
    """The block that delays each of its signals by its own time."""
    late, first = np.eye(len(delays))[delays > 0], delays.tolist().index
    core = np.block([[np.zeros((len(late), len(late))), late], [late.T, np.diag(delays == 0)]])
    channels = frozen([channel_row(POINT, h, first(h)) for h in delays if h]).reshape(-1, COLUMNS)
    return new_lft(frozen(core), channels, (0, len(late), len(delays), len(delays)))


def labels(names: Sequence[str]) -> list[str]:
    """A text for each entry: the name of its signal, and its index if that has several."""
    many = {name for name, count in collections.Counter(names).items() if count > 1}
    return [f"{x}[{names[:k].count(x)}]" if x in many else x for k, x in enumerate(names)]


def with_ports(lft: LFT, outputs: Any, inputs: Any, performance: tuple[int, int] = (0, 0)) -> LFT:
    """Keep the outputs and inputs with these indices."""
    inside = np.arange(lft.sizes[0] + lft.sizes[1])
    rows, columns = (np.append(inside, len(inside) + np.array(k, int)) for k in (outputs, inputs))
    return lft._replace(
        core=frozen(lft.core[rows[:, None], columns]),
        sizes=(*lft.sizes[:2], len(outputs), len(inputs)),
        outputs=tuple(lft.outputs[k] for k in outputs) if lft.outputs else (),
        inputs=tuple(lft.inputs[k] for k in inputs) if lft.inputs else (),
        performance=performance,
    )


def with_variables(lft: LFT, kept: NDArray[np.bool_]) -> LFT:
    """Keep the states and delayed signals that are marked."""
    if kept.all():
        return lft
    n, _, y, u = lft.sizes
    rows, columns = (np.append(kept, [True] * count).astype(bool) for count in (y, u))
    x, channels = np.flatnonzero(kept[:n]), lft.channels[kept[n:]]
    channels[:, PLACE] = x.searchsorted(channels[:, PLACE])
    return lft._replace(
        core=frozen(lft.core[rows][:, columns]),
        channels=frozen(channels),
        sizes=(len(x), len(channels), y, u),
        E=None if lft.E is None else frozen(lft.E[x[:, None], x]),
        kernels=lft.kernels if lft.period or DISTRIBUTED in channels[:, OPERATOR] else (),
    )


def with_room(lft: LFT, count: int) -> Floats:
    """The core, with rows and columns of zeros for so many further channels."""
    places = [lft.sizes[0] + lft.sizes[1]] * count
    return np.insert(np.insert(lft.core, places, 0.0, axis=0), places, 0.0, axis=1)


def substituted(lft: LFT, state: int) -> LFT:
    """Remove a state, whose row of the core says that a sum with a multiple of it is zero."""
    change = np.outer(lft.core[:, state], lft.core[state] / -lft.core[state, state])
    core = np.where(abs(lft.core + change) < CANCELLED * abs(change), 0.0, lft.core + change)
    return with_variables(lft._replace(core=core), np.arange(sum(lft.sizes[:2])) != state)


def couplings(lft: LFT) -> NDArray[np.bool_]:
    """Entry [i, j] says that variable j acts on variable i: the states, then the signals."""
    n, inside = lft.sizes[0], lft.sizes[0] + lft.sizes[1]
    acts = lft.core[:inside, :inside] != 0
    if lft.E is not None:
        acts[:n, :n] |= lft.E != 0
    if lft.period:  # a matrix of gains stays whole
        gains, kernels = lft.channels[:, OPERATOR] == GAIN, lft.channels[:, KERNEL]
        acts[n:, n:] |= (kernels[:, None] == kernels) & gains & gains[:, None]
    return acts


def reached(acts: NDArray[np.bool_], start: Any) -> NDArray[np.bool_]:
    """Mark these variables, and all that they act on in any number of steps."""
    marked = new = np.array(start, bool)
    while (new := acts[:, new].any(axis=1) & ~marked).any():
        marked = marked | new
    return marked


def strong_components(acts: Any) -> NDArray[np.int32]:
    """Label the variables, so that those of one loop have the same label."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(acts, connection="strong")[1])


def connected_part(lft: LFT) -> LFT:
    """Drop the variables that lie on no path from an input to an output."""
    acts, inside = couplings(lft), lft.sizes[0] + lft.sizes[1]
    driven = reached(acts, lft.core[:inside, inside:].any(axis=1))
    return with_variables(lft, driven & reached(acts.T, lft.core[inside:, :inside].any(axis=0)))


def as_one_block(lft: LFT) -> LFT:
    """Make equal delays one channel."""
    channels = lft.channels.copy()
    channels[:, CHANNEL] = np.unique(channels[:, DELAY], return_inverse=True)[1]
    return lft._replace(channels=frozen(channels))


def transposed(lft: LFT) -> LFT:
    """The block of the transposed transfer function, without its names."""
    (n, r, y, u), E = lft.sizes, None if lft.E is None else frozen(lft.E.T)
    return LFT(frozen(lft.core.T), lft.channels, (n, r, u, y), E, lft.kernels)


def with_delays(lft: LFT, delays: Any) -> LFT:
    channels = lft.channels.copy()
    channels[:, DELAY] = delays
    return lft._replace(channels=frozen(channels))


def delays_apart(lft: LFT, groups: Any = None) -> Floats:
    """Each signal's delay, moved a little where an earlier channel in its group has the same.

    Sums of terms tell delays apart by their values alone. With these they keep the channels.
    """
    delays, numbers = lft.channels[:, DELAY].tolist(), lft.channels[:, CHANNEL].tolist()
    groups = [0] * len(delays) if groups is None else list(groups)
    moved, met, value = list(delays), dict[Any, list[float]](), 0.0
    for k in np.argsort(delays, kind="stable").tolist():
        if delays[k] > value * (1 + SAME_DELAY):
            met, value = {}, delays[k]
        if numbers[k] not in (earlier := met.setdefault(groups[k], [])):
            earlier.append(numbers[k])
        moved[k] *= 1 + _APART * earlier.index(numbers[k])
    return np.array(moved)
