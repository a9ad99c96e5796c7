"""Turn a pole at 0 that delays cancel, as in ``(1 - exp(-T s)) / s``, into a distributed delay.

At s = 0 each channel is a gain K(0). If the rows of the core then depend on each other, some sum of
states w obeys ``s w = sum_k c[k] (K(0) - K(s)) q[k]``. And ``(K(0) - K(s)) / s`` is a distributed
delay, whose kernel is the weight that the channel has left beyond h.
"""

import numpy as np
from numpy.polynomial import legendre

from ..kernels.arrays import Floats
from ..kernels.form.channels import CHANNEL, DELAY, DISTRIBUTED, KERNEL, NEUTRAL, OPERATOR, PLACE
from ..kernels.form.distributed import LENGTH
from ..kernels.form.lowering import row_echelon
from .distributed import kernel_row, kernel_series
from .lft import LFT, channel_row, substituted, transposed, with_room, with_variables
from .record import frozen


def _tail(lft: LFT, row: Floats) -> tuple[float, Floats]:
    """The length and the Legendre series of the weight that a channel has beyond h."""
    if row[OPERATOR] != DISTRIBUTED:
        return row[DELAY], np.ones(1)
    kernel = lft.kernels[int(row[KERNEL])]
    return kernel[LENGTH], legendre.legint(kernel_series(kernel), lbnd=1, scl=-kernel[LENGTH] / 2)


def _without_one(lft: LFT) -> LFT | None:
    """With one state less, that the inputs do not reach at s = 0; None if there is none."""
    n, r, y, u = lft.sizes
    tails = [_tail(lft, row) for row in lft.channels]
    steady = np.zeros((n + r + u, n + r + u))
    steady[: n + r] = lft.core[: n + r]
    for k, (_, series) in enumerate(tails, n):
        steady[k] *= series[::2].sum() - series[1::2].sum()
        steady[k, k] -= 1.0
    weights, pivots = row_echelon(steady)
    for w in weights[: n + r][pivots[: n + r] < 0]:
        held = w[:n] if lft.E is None else w[:n] @ lft.E
        state = int(np.argmax(abs(held * w[:n])))
        own = [k for k in range(r) if w[n + k] and tails[k][0]]
        if own and held[state] * w[state]:
            break
    else:
        return None
    # Signals with the same tail share one new channel.
    keys = {(tails[k][0], tails[k][1].tobytes()): k for k in own}
    core = with_room(lft, len(keys))
    core[state], rows, kernels = np.append(held, np.zeros(r + len(keys) + u)), [], lft.kernels
    for place, key in enumerate(keys, n + r):
        same = [n + k for k in own if (tails[k][0], tails[k][1].tobytes()) == key]
        core[place], core[state, place] = w[same] @ core[same], 1.0
        rows.append(channel_row(DISTRIBUTED, 0.0, lft.channels[:, CHANNEL].max() + 1, len(kernels)))
        rows[-1][PLACE], kernel = state, kernel_row(tails[keys[key]][1])
        kernel[LENGTH] = key[0]
        kernels = (*kernels, frozen(kernel))
    channels = np.vstack([lft.channels, rows])
    return substituted(LFT(core, channels, (n, len(channels), y, u), lft.E, kernels), state)


def without_holds(lft: LFT) -> LFT:
    """The block itself if it has no such pole."""
    result, diagonal = lft, lft.E is None or not (lft.E - np.diag(lft.E.diagonal())).any()
    while diagonal and all(result.sizes[:2]) and NEUTRAL not in lft.channels[:, OPERATOR]:
        if not (smaller := _without_one(result)):
            if not (smaller := _without_one(transposed(result))):
                break
            smaller = transposed(smaller)
        result = smaller
    if result is lft:
        return lft
    (n, r, _, _), core = result.sizes, result.core
    used = (np.arange(n + r) < n) | (core[: n + r].any(axis=1) & core[:, : n + r].any(axis=0))
    return LFT(*with_variables(result, used)[:5], *lft[5:9])
