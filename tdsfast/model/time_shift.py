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


def dead_times(sys: System, lags: Floats) -> Floats:
    """The time that the inputs take to each output y, for these `arrivals`; inf if never."""
    paths = np.hstack([first_delays(sys, "Cy") + lags, first_delays(sys, "Dyu")])
    return np.asarray(paths.min(axis=1))


def _is_fixed(sys: System) -> Any:
    """Algebraic and neutral variables stay, since their delays decide the strong quantities."""
    return (sys.E.diagonal() == 0) | sys.H.any(axis=(0, 1)) | sys.H.any(axis=(0, 2))


def lags_to_outputs(sys: System) -> Floats:
    return arrivals(sys, _is_fixed(sys))


def lags_to_ends(sys: System) -> Floats:
    """The lags that leave one dead time at each input and output, and none between; else zeros."""
    B = np.hstack([first_delays(sys, "Bu"), first_delays(sys, "Bw")])
    C = np.vstack([first_delays(sys, "Cy"), first_delays(sys, "Cz")])
    n, first_output = len(B), sum(B.shape)
    delays = np.full((first_output + len(C),) * 2, np.inf)  # of the states, inputs and outputs
    delays[:n, :n], delays[:n, n:first_output] = first_delays(sys, "A"), B
    delays[first_output:, :n] = C
    delays[np.isinf(delays)] = np.nan
    steps, times = np.where(np.isnan(delays), -delays.T, delays), np.full(len(delays), np.nan)
    for start in range(n, first_output):
        part = np.isnan(times)
        times[start] = np.nan_to_num(times[start])
        while (new := np.isnan(times) & ~np.isnan(met := np.fmax.reduce(steps + times, 1))).any():
            times[new] = met[new]
        part &= ~np.isnan(times)
        times[part] -= times[n:first_output].max(where=part[n:first_output], initial=0.0)
    rounding = SAME_DELAY * np.nanmax(abs(times))
    fits = not (abs(delays + times - times[:, None]) > rounding).any()
    causal = not (times[first_output:] < -rounding).any()
    return times[:n] if fits and causal and not _is_fixed(sys).any() else np.zeros(n)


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
