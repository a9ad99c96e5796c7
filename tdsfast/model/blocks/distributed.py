"""The block that weighs the past of its input over a window."""

import functools
from typing import Any

import numpy as np

from ...diagnostics import warn
from ...kernels.arrays import Floats
from ...kernels.form.channels import COLUMNS, DISTRIBUTED
from ...kernels.form.distributed import LENGTH
from ..checks import matrix, real_scalar
from ..distributed import kernel_row
from ..forms import spanning_rows
from ..lft import LFT, channel_row, lone_delay, new_lft
from ..record import frozen
from ..records import System, joined_system
from ..signals.kernel_fit import SMOOTH, Piece, fit_kernel
from .algebra import added, chain


def _states(series: Floats) -> tuple[list[Floats], Floats, Floats]:
    """Give the kernels k, and B and C, such that series[:, i, j] = sum_r C[i, r] k[r] B[r, j]."""
    _, outputs, inputs = series.shape
    if outputs == inputs == 1:
        unit = abs(series).sum() or 1.0
        return [series[:, 0, 0] / unit], np.ones((1, 1)), np.full((1, 1), unit)
    kernels, B, C = list[Floats](), list[Floats](), list[Floats]()
    for j in range(inputs):
        entries = series[:, :, j].T
        units = abs(entries).sum(axis=1, keepdims=True)
        entries = entries / np.where(units > 0, units, 1.0)
        if kept := spanning_rows(entries, SMOOTH / 10):
            weights = np.linalg.lstsq(entries[kept].T, entries.T)[0]
            weights[:, kept] = np.eye(len(kept))
            kernels += [np.trim_zeros(row, "b") for row in entries[kept]]
            B, C = [*B, *[np.eye(inputs)[j]] * len(kept)], [*C, *weights * units.T]
    return kernels, np.reshape(B, (-1, inputs)), np.reshape(C, (-1, outputs)).T


_UNIFORM = functools.cache(lambda: kernel_row(np.ones(1)))


def _block(piece: Piece) -> LFT:
    """Its channels read the input at the delay where it starts."""
    start, stop, series = piece
    if series.size == 1:
        rows, B, C = [_UNIFORM().copy()], np.ones((1, 1)), series[0]
    else:
        kernels, B, C = _states(series)
        rows = list(map(kernel_row, kernels))
    for row in rows:
        row[LENGTH] = stop - start
    r, (_, y, u) = len(rows), series.shape
    core = np.zeros((r + y, r + u))
    core[:r, r:], core[r:, :r] = B, C
    channels = frozen([channel_row(DISTRIBUTED, 0.0, k, k) for k in range(r)]).reshape(r, COLUMNS)
    block = new_lft(frozen(core), channels, (0, r, y, u), tuple(map(frozen, rows)))
    return chain(lone_delay(start), block) if start else block


def distributed_delay(kernel: Any, start: float, stop: float) -> System:
    """Make the block ``y(t) = integral of kernel(h) u(t - h) dh`` over ``start <= h <= stop``.

    It adds no root of its own and no neutral chain.

    Parameters
    ----------
    kernel : float, array_like or callable
        A number, a matrix, or a function of one `h` that gives either. A vector is a column. The
        function may have jumps, corners and narrow peaks, and an integrable pole at an end.
    start, stop : float
        The shortest and the longest delay.

    Returns
    -------
    System
        From u to y. It holds each integral as a state that looks like an integrator in `A`, so its
        matrices alone do not describe it.

    Raises
    ------
    ValueError
        If `kernel` is not finite or not integrable, is noisy, or needs over 200 smooth pieces.

    Warns
    -----
    UnconfirmedWarning
        If a function `kernel` is 0 at all samples.

    Notes
    -----
    Each smooth piece of the kernel is a state, and some tens of states in norms and time responses.
    In `simulate`, it starts from the history of the other states.

    A function is searched for peaks at 131,072 even steps if it takes an array; else at 16,384, or
    2,048 for a matrix. Give a narrower peak a block of its own. Beside a pole, short pieces keep
    only eight moments. That misplaces at most 1e-9 of the integral, or shows only at times 100,000
    times shorter than the kernel's spread.

    Examples
    --------
    >>> import tdsfast as tds
    >>> average = tds.distributed_delay(1 / 2, 0, 2)  # of the last two time units
    >>> tds.roots(tds.feedback(average * tds.tf([1], [1, 0])), -1).round(4)
    array([-0.3542+1.1215j, -0.3542-1.1215j])
    """
    start, stop = real_scalar(start, "start", minimum=0.0), real_scalar(stop, "stop")
    if not stop > start:
        raise ValueError(f"stop must be above start, but start={start:g} and stop={stop:g}.")
    if callable(kernel):
        pieces, shape = fit_kernel(kernel, start, stop)
    else:
        constant = matrix(kernel, "kernel", column=True)
        pieces, shape = [Piece(start, stop, constant[None])], constant.shape
    if 0 in shape:
        raise ValueError("kernel is empty: it needs at least one entry.")
    if not pieces:
        warn(
            f"kernel is 0 at all samples from {start:g} to {stop:g}, so the block is 0. If it has "
            "a narrow pulse, set start and stop to the ends of that."
        )
    blocks = list(map(_block, pieces or [Piece(start, stop, np.zeros((1, *shape)))]))
    return joined_system(added(*blocks) if len(blocks) > 1 else blocks[0])
