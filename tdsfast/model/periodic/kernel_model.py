"""Hand a periodic system in explicit form to the kernels, which take no direct loop of gains."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...diagnostics import IllPosedError
from ...kernels.arrays import Floats, Ints
from ...kernels.form.channels import COLUMNS, DELAY, GAIN, KERNEL, OPERATOR
from ...kernels.periodic.core import DIRECT_LOOP, ILL_POSED, Model
from ..forms import exact_product
from ..lft import LFT, channel_row
from ..record import frozen
from .waveforms import function_of, inverses, phases_in, unpacked, waveform

MOST_STATES = 500
_ILL_POSED = (
    "The periodic system is ill-posed: at some time the gain of a loop without any lag or delay "
    "has the eigenvalue 1, so its signals are not determined. Put a delay or a filter in the loop."
)


def _without_gain_loops(lft: LFT) -> LFT:
    """Make all gains G one, ``(I - G D)^-1 G``, which has no feedthrough D round it."""
    (n, r, _, _), period = lft.sizes, lft.period
    gains = np.flatnonzero(lft.channels[:, OPERATOR] == GAIN)
    D, m = lft.core[n + gains[:, None], n + gains], len(gains)
    parts, corners, phases = [], [], []
    for kernel, group in itertools.groupby(range(m), lambda k: lft.channels[gains[k], KERNEL]):
        own, (signal, places) = list(group), unpacked(lft.kernels[int(kernel)])
        cycles = np.arange(round(period / lft.channels[gains[own[0]], DELAY]))[:, None]
        parts.append((slice(own[0], own[-1] + 1), signal, len(cycles)))
        corners += ((cycles + places) / len(cycles)).ravel().tolist()
        phases += ((cycles + phases_in(signal).ravel()) / len(cycles)).ravel().tolist()

    def closed(at: Floats) -> Floats:
        G = np.zeros((len(at), m, m))
        for own, signal, cycles in parts:
            G[:, own, own] = signal.at(at * cycles % 1).reshape(G[:, own, own].shape)
        return exact_product(inverses(np.eye(m) - G @ D, _ILL_POSED), G).reshape(len(at), -1)

    closed(np.array(phases))
    mesh, series = function_of(closed, corners, "The closed periodic gain")
    core, others = lft.core.copy(), np.setdiff1d(np.arange(r), gains)
    core[n + gains[:, None], n + gains] = 0.0
    inside = np.concatenate([np.arange(n), n + others, n + gains])
    rows, columns = (np.append(inside, np.arange(n + r, end)) for end in core.shape)
    merged = np.reshape(channel_row(GAIN, period, r, len(lft.kernels)) * m, (m, COLUMNS))
    return lft._replace(
        core=frozen(core[rows[:, None], columns]),
        channels=frozen(np.vstack([lft.channels[others], merged])),
        kernels=(*lft.kernels, waveform(mesh, series.reshape(len(series), m, m, -1))),
    )


@functools.lru_cache(maxsize=64)
def _starts(*lengths: int) -> Ints:
    return np.cumsum([0, *lengths])


def kernel_model(lft: LFT) -> Model:
    """For the kernels, of an explicit form."""
    if lft.sizes[0] > MOST_STATES:
        raise ValueError(
            f"sys has {lft.sizes[0]} states, but a periodic one may have {MOST_STATES}."
        )
    rows: Any = lft.kernels
    tables, starts = np.frombuffer(b"".join(rows)), _starts(*map(len, rows))
    return lft.core, lft.channels, tables, starts, lft.sizes[0], lft.period


def solved_by(kernel: Callable[[LFT], tuple[Any, ...]], lft: LFT) -> tuple[LFT, tuple[Any, ...]]:
    """The form that a kernel accepts, and its result, which starts with a status."""
    if (result := kernel(lft))[0] == DIRECT_LOOP:
        result = kernel(lft := _without_gain_loops(lft))
    if result[0] == ILL_POSED:
        raise IllPosedError(_ILL_POSED)
    return lft, result
