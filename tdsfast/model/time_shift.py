"""Move delays between the terms of a system, by shifting each variable in time."""

from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.rounding import SAME_DELAY
from .record import frozen
from .records import System, new_system
from .terms import SUMS


def least_lags(delays: Floats, known: Floats) -> Floats:
    """Lower the `known` lags along ``delays[i, j]`` from j to i, by Bellman and Ford."""
    while ((sooner := (delays + known).min(axis=1, initial=np.inf)) < known).any():
        known = np.minimum(known, sooner)
    return known


def first_delays(sys: System, *names: str) -> Floats:
    """The least delay in each entry of these sums of one shape; inf where they are zero."""
    stack = np.concatenate([getattr(sys, name) for name in names])
    h = np.concatenate([getattr(sys, "h" + name) for name in names])
    return np.where(stack != 0, h[:, None, None], np.inf).min(axis=0, initial=np.inf)


def arrivals(sys: System, fixed: Any = False) -> Floats:
    """The time that the inputs take to each variable; inf if they never reach it, 0 if `fixed`."""
    inputs = np.hstack([first_delays(sys, "Bu"), first_delays(sys, "Bw")]).min(1, initial=np.inf)
    couplings = np.where(sys.E != 0, 0.0, first_delays(sys, "A", "H"))
    return least_lags(couplings, np.where(fixed, 0.0, inputs))


def shifted(sys: System, lags: Floats, outputs: float = 0.0) -> System:
    """The system of the variables ``x(t + lags)``, whose outputs come sooner by `outputs`.

    No delay may become negative.
    """
    longest = lags.max(initial=0.0) + max(getattr(sys, "h" + name).max(initial=0) for name in SUMS)
    fields, same = {"E": sys.E, "distributed": sys.distributed}, 2 * SAME_DELAY * longest
    known = np.concatenate([[0.0], *(getattr(sys, "h" + name) for name in SUMS)])
    for name, (rows, columns) in SUMS.items():
        stack, h = getattr(sys, name), getattr(sys, "h" + name)
        k, i, j = np.nonzero(stack)
        own = h[k] + (lags[j] if columns == "x" else 0.0) - (lags[i] if rows == "x" else outputs)
        for delay in np.unique(own):  # rounding must not make two delays of one
            near = known[abs(known - delay) <= same]
            own[own == delay], known = near[0] if len(near) else delay, np.append(known, delay)
        shown = name == "A" or (len(h) and not len(own) and name[0] in "BC")
        h = np.unique(np.append(own, [0.0] if shown else []))
        terms = np.zeros((len(h), *stack.shape[1:]))
        np.add.at(terms, (np.searchsorted(h, own), i, j), stack[k, i, j])
        fields[name], fields["h" + name] = frozen(terms), frozen(h)
    return new_system(fields, len(sys.E))
