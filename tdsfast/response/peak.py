"""The strong H-infinity norm of plain arrays: the entry point for loops such as design."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Floats
from ..kernels.lowering import ADVANCED, TRANSPOSED, standard_form
from ..kernels.peak import CLOSED, search
from ..kernels.transfer import system_matrix


class PeakSearch(NamedTuple):
    """The outcome of `strong_norm`.

    Attributes
    ----------
    value, frequency
        The largest gain found and its frequency, which is inf if the asymptotic part decides.
    bound
        An upper bound on the strong norm, possibly inf.
    status
        CLOSED, OUT_OF_BUDGET, ABOVE_CEILING or TOO_MANY_DELAYS, of `tdsfast.kernels.peak`.
    evaluations
        The work spent, in the unit of the budget.
    delays, phases
        The asymptotic gain is largest at ``exp(-s delays[k]) = exp(-1j phases[k])``. The delays
        are distinct, unsorted and start with 0. One that is not listed may take any phase.
    summits
        The frequencies of the leading local peaks, highest first: the next call's guesses.
    """

    value: float
    frequency: float
    bound: float
    status: int
    evaluations: int
    delays: Floats
    phases: Floats
    summits: Floats

    @property
    def closed(self) -> bool:
        """Whether `value` is the strong norm, to the tolerance."""
        return self.status == CLOSED


def strong_norm(
    Es: Floats,
    As: Floats,
    h: Floats,
    B: Floats,
    hB: Floats,
    C: Floats,
    hC: Floats,
    D: Floats,
    hD: Floats,
    guesses: ArrayLike = (),
    *,
    tolerance: float = 1e-6,
    budget: int = 20_000,
    ceiling: float = np.inf,
) -> PeakSearch:
    """Give the peak gain of C Delta^-1 B + D, with no validation, stability check or warning.

    A pole on the axis, or an advanced or singular system, gives the value inf.

    Parameters
    ----------
    Es, As, h
        ``Delta(s) = sum_k (s Es[k] - As[k]) exp(-s h[k])`` with distinct delays and ``h[0] = 0``,
        as `merge_terms` gives them. Zero terms are allowed. No argument is changed.
    B, hB, C, hC, D, hD
        Float stacks (terms, n, p), (terms, q, n) and (terms, q, p) with their delays, which may
        repeat. A stack may have no terms, but its other two sizes must be right.
    guesses
        Frequencies that may lie near the peak. They only save work; inf and NaN are skipped.
    tolerance
        The search ends when no gain can exceed ``value * (1 + tolerance)``. The peak that it
        found is refined to rounding whatever the tolerance, so 1e-3 suits a line search.
    budget
        The most expansions of the transfer function; each costs a few matrix inversions.
    ceiling
        Stop as soon as a gain exceeds this. The value is then only a lower bound above it.
    """
    status, H, L, order, left, right = standard_form(Es.copy(), As.copy())
    if status == ADVANCED:
        return PeakSearch(np.inf, np.nan, np.inf, CLOSED, 0, np.zeros(1), np.zeros(1), np.zeros(0))
    if status == TRANSPOSED:
        B, hB, C, hC, D = C.swapaxes(1, 2), hC, B.swapaxes(1, 2), hB, D.swapaxes(1, 2)
    n, (_, q, p) = len(order), D.shape
    H[0].flat[:: n + 1] = 1.0
    # New arrays are writable and C-ordered, so the kernel is compiled once.
    B, C = np.matmul(left, B, order="C"), np.matmul(C, right, order="C")
    where, values, delays = system_matrix(
        H, L, h.copy(), B, hB.copy(), C, hC.copy(), D.copy(), hD.copy(), order, True
    )
    options = np.array(guesses, float), float(tolerance), int(budget), float(ceiling)
    results, phases, found = search(where, values, delays, n, p, q, *options)
    status, value, frequency, bound, spent = results
    summits = [frequency] if frequency < np.inf else []
    for gain, place, width in sorted(found.tolist()[1:], reverse=True):
        if gain > 0.5 * value and abs(place - frequency) >= width:
            summits.append(place)
    return PeakSearch(value, frequency, bound, status, spent, delays, phases, np.array(summits))
