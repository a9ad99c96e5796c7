"""The strong H-infinity norm of plain arrays: the entry point for loops such as design."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import Floats
from ..kernels.form.lowering import ADVANCED, TRANSPOSED, standard_form
from ..kernels.response.assembly import system_matrix
from ..kernels.response.branch_and_bound import CLOSED, Ending, search
from ..kernels.response.entries import SystemMatrix


class PeakSearch(NamedTuple):
    """The outcome of `strong_norm`."""

    value: float  # the largest gain found
    frequency: float  # inf if the asymptotic part decides
    bound: float  # of the strong norm, possibly inf
    status: Ending
    evaluations: int  # in the unit of the budget
    delays: Floats  # distinct and unsorted, from 0 on; one that is not listed may take any phase
    phases: Floats  # the asymptotic gain is largest at exp(-s delays) = exp(-1j phases)
    summits: Floats  # the frequencies of the leading peaks, highest first: the next call's guesses

    @property
    def closed(self) -> bool:
        """Whether `value` is the strong norm, to the tolerance."""
        return self.status == CLOSED


def standard_system_matrix(
    state: tuple[Floats, Floats, Floats],
    ports: tuple[Floats, ...],
    gains_only: bool,
    substitute: bool = True,
) -> SystemMatrix | None:
    """The system matrix in standard form, maybe transposed; None for an advanced system.

    Unless asked to `substitute`, algebraic variables that a diagonal E marks stay as they are.
    The kernels do not mind, and the products of large gains that cancel are never formed.
    """
    (Es, As, h), (B, hB, C, hC, D, hD) = state, ports
    status, H, L, order, left, right = standard_form(Es.copy(), As.copy())
    if status == ADVANCED:
        return None
    if status == TRANSPOSED:
        B, hB, C, hC, D = C.swapaxes(1, 2), hC, B.swapaxes(1, 2), hB, D.swapaxes(1, 2)
    H[0].flat[:: len(order) + 1] = 1.0
    if not (substitute or status == TRANSPOSED or Es[1:].any()):
        if np.array_equal(Es[0], np.diag(marks := (Es[0].diagonal() != 0).astype(np.int64))):
            H, L, order, left, right = Es, As, marks, *[np.eye(len(marks))] * 2
    B, C = np.matmul(left, B, order="C"), np.matmul(C, right, order="C")
    # New arrays are writable and C-ordered, so the kernel is compiled once.
    ports = B, hB.copy(), C, hC.copy(), D.copy(), hD.copy()
    return system_matrix((H, L, h.copy()), ports, order, gains_only)


def strong_norm(
    state: tuple[Floats, Floats, Floats],
    ports: tuple[Floats, ...],
    guesses: ArrayLike = (),
    *,
    tolerance: float = 1e-6,
    budget: int = 20_000,
    ceiling: float = np.inf,
    substitute: bool = True,
) -> PeakSearch:
    """Give the peak gain of C Delta^-1 B + D, with no validation, stability check or warning.

    A pole on the axis, or an advanced or singular system, gives the value inf.

    Parameters
    ----------
    state : (Es, As, h)
        ``Delta(s) = sum_k (s Es[k] - As[k]) exp(-s h[k])`` with distinct delays and ``h[0] = 0``,
        as `merge_terms` gives them. Zero terms are allowed. No argument is changed.
    ports : (B, hB, C, hC, D, hD)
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
    substitute
        As in `standard_system_matrix`.
    """
    matrix = standard_system_matrix(state, ports, True, substitute=substitute)
    if matrix is None:
        return PeakSearch(np.inf, np.nan, np.inf, CLOSED, 0, np.zeros(1), np.zeros(1), np.zeros(0))
    request = float(tolerance), int(budget), float(ceiling)
    results, phases, found = search(matrix, np.array(guesses, float), request)
    ending, value, frequency, bound, spent = results
    summits = [frequency] if frequency < np.inf else []
    for gain, place, width in sorted(found.tolist()[1:], reverse=True):
        if gain > 0.5 * value and abs(place - frequency) >= width:
            summits.append(place)
    return PeakSearch(value, frequency, bound, ending, spent, matrix.h, phases, np.array(summits))
