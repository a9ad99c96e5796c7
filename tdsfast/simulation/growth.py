"""Guard against growth that error control cannot see while it is below the tolerance.

A long step damps a fast unstable mode just like a stiff one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..model.lowering import Lowered
from ..model.records import System
from ..model.signals.piecewise import Signal
from ..stability.difference.gamma import peak_radius, reduce
from ..stability.fallbacks import deciding_root, find_rightmost

_HARMLESS = 2.0  # growth by exp(2) over the whole run
_SIGN_FROM = 12  # states: then it is quicker to see first whether the system is stable


class Growth(NamedTuple):
    """The step that resolves the fastest-growing mode, and the rate at which jumps grow."""

    longest_step: float = math.inf
    jump_rate: float = 0.0


def growth_of(sys: System, form: Lowered | None, end: float) -> Growth:
    """Look at the rightmost roots of `sys`, for a run up to `end`. No `form` means retarded."""
    root = deciding_root(sys).root if form or len(sys.E) >= _SIGN_FROM else complex(math.inf)
    if root.real >= 0 and math.inf in (root.real, root.imag):  # that is only its sign
        root = find_rightmost(sys).root
    if not root.real * end > _HARMLESS:
        return Growth()
    if form and form.H.any() and peak_radius(reduce(form.H, form.h), _HARMLESS / end)[0] >= 1:
        root = find_rightmost(sys, strong=False).root
        # Resolve the echoes, except those so quick that they die out on their own.
        for k in np.flatnonzero(form.H.any(axis=(1, 2)))[::-1]:
            if peak_radius(reduce(form.H[:k], form.h[:k]), _HARMLESS / end)[0] < 1:
                if root.real * end > _HARMLESS:
                    step = 4 / abs(root) or math.inf
                    return Growth(min(step, float(form.h[k])), root.real)
                break
    if not root.real * end > _HARMLESS or root.imag == math.inf:
        return Growth()
    return Growth(2.0 ** math.floor(math.log2(4 / abs(root))))


def hidden_gain(growth: Growth, states: Signal, least: Floats) -> float:
    """How much more a jump that was stepped over may have grown than the states did.

    No step resolves every root of an unstable chain, so finer runs can agree and both be wrong.
    """
    peaks = states.peaks()
    moving = peaks.any(axis=0)
    if growth.jump_rate == 0 or not moving.any():
        return 0.0
    remaining = states.mesh[-1] - np.maximum(states.mesh[1:], 0.0)
    logs = np.log(np.maximum(peaks, least)[:, moving] + 1e-300)
    grown = (logs + growth.jump_rate * remaining[:, None]).max(axis=0) - logs.max(axis=0)
    return math.exp(min(grown.min(), 300.0))
