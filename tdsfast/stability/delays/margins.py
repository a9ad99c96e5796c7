"""The values of one delay for which a system is stable.

A crossing of the axis at the frequency w recurs whenever the delay grows by 2 pi / w, and always in
the same direction. So one root count gives the number of unstable roots for every delay.
"""

import math

import numpy as np

from ...diagnostics import IllPosedError, TdsWarning, warn
from ...kernels.arrays import Floats
from ...kernels.delays.checks import MOST_CHECKS, early_delay, interval_checks, margin_checks
from ...kernels.delays.counts import plainly_confirmed
from ...kernels.delays.pencil import block_terms
from ...kernels.delays.switches import SAME, stable_intervals
from ...kernels.form.partition import label_blocks, split_system
from ...model.checks import integer, real_scalar, require_point_delays
from ...model.construct import well_posed
from ...model.record import frozen, packed
from ...model.records import System, has_identity, new_system
from ..characteristic_roots import count_in_terms
from ..difference.contraction import contracting_height
from ..difference.gamma import chain_of_equal_delays, peak_radius, reduce
from ..verdict import is_clear_of_roots, is_stable
from .common_modes import FEWEST_STATES, decoupled
from .crossings import FixedRoot, crossings
from .dead_times import Term, ambiguous, moved_terms
from .varied import (
    RIGHT_HALF,
    VariedModes,
    count_in_modes,
    crossings_in_modes,
    delay_apart,
    varied_modes,
    with_delay,
)

_TO_AND_FRO = 1e-4  # relative
_STABLE_AT_ZERO = np.zeros((1, 2))  # as a check


def _checked_term(sys: System, term: int) -> int:
    count = len(sys.hA)
    index = integer(term, "term", minimum=-math.inf)
    if not -count <= index < count:
        raise ValueError(f"term must be an index into hA = {sys.hA.tolist()}, not {index}.")
    if sys.hA.item(index) == 0 and sys.lft and not len(sys.lft.slots):
        warn(
            f"Term {index} holds all the undelayed dynamics of these blocks, so the result is for "
            "delaying them all, and not for a dead time in the loop. Give the plant any dead time "
            "above 0 and take the last term, or use margins.",
            TdsWarning,
        )
    return index % count


def _as_system(E: Floats, A: Floats, h: Floats) -> System:
    E, A, h = frozen(E), frozen(A), frozen(h)
    return new_system({"E": E[0], "H": E[1:], "hH": h[1:], "A": A, "hA": h}, A.shape[1])


def all_crossings(sys: System, term: int) -> Floats | None:
    """Give the crossings as rows. None says that no positive delay can be stable."""
    return _crossings(sys, term, varied_modes(sys, term))


def _crossings(sys: System, term: int, modes: VariedModes | None) -> Floats | None:
    if modes and (table := crossings_in_modes(modes)) is not None:
        return table
    hA = sys.hA.tolist()
    hA[term] = apart = delay_apart(sys)
    count, labels, H, L, h, order = split_system(sys.E, sys.H, sys.hH, sys.A, packed(hA, len(hA)))
    if count < 0:  # any delay in this term makes the system advanced
        return None
    if len(order) >= FEWEST_STATES and order.all() and not H.any():
        L = decoupled(L)
        count, labels = label_blocks(H, L)
    blocks = [block_terms(H, L, order, labels, label) for label in range(count)]
    if math.inf in [block[3] for block in blocks]:
        height = contracting_height(H, L)
        blocks = [(E, A, driven, min(bound, height)) for E, A, driven, bound in blocks]
    in_doubt = math.inf in [block[3] for block in blocks]  # a finite bound shows that gamma(0) < 1
    if in_doubt and peak_radius(reduce(H, h), 0.0)[0] >= 1:
        return None
    if h[-1] != apart:
        return np.empty((0, 4)) if is_stable(sys) else None
    for E, A, driven, _ in blocks:
        if not driven and not is_stable(_as_system(E, A, h)):
            return None
    found = []
    try:
        for E, A, driven, bound in blocks:
            found += crossings(E, A, h, bound) if driven else []
    except FixedRoot:
        return None
    return np.array(found) if found else np.empty((0, 4))


def _count(sys: System, term: int, modes: VariedModes | None, delay: float) -> int:
    if modes and (counted := count_in_modes(modes, delay)) is not None:
        return counted
    return count_in_terms(with_delay(sys, term, delay), RIGHT_HALF)


def _confirmed(sys: System, term: int, modes: VariedModes | None, checks: Floats) -> bool:
    """Count the unstable roots at each check, and warn at the first that is not as expected."""
    done = 0 if modes else plainly_confirmed(sys.E, sys.H, sys.hH, sys.A, sys.hA, term, checks)
    for delay, expected in checks.tolist()[done:]:
        if (counted := _count(sys, term, modes, delay)) != expected:
            warn(
                f"The crossings imply {expected:g} unstable roots at the delay {delay:.9g}, but "
                f"{counted} were counted, so the result is not confirmed. Roots may be too close "
                "to the axis for floating point: check with strong_spectral_abscissa."
            )
            return False
    return True


def _with_blur(rows: list[list[float]]) -> list[list[float]]:
    """Crossings to and fro at one place are rounding: each may be off by the whole band."""
    bands: list[list[list[float]]] = []
    for row in sorted(rows) if len(rows) > 2 else ():
        if not bands or math.dist(_place(bands[-1][-1]), _place(row)) > _TO_AND_FRO:
            bands.append([])
        bands[-1].append(row)
    for band in bands:
        places = {round(_place(row)[0] / (0.01 * SAME)) for row in band}
        if len(places) > 2 and {row[2] for row in band} not in ({1}, {-1}):
            for row in band:
                row[3] = max(row[3], math.dist(_place(band[0]), _place(band[-1])))
    return rows


def _place(crossing: list[float]) -> tuple[float, float]:
    return math.log(crossing[0]), crossing[1]


def _warn_if_sensitive(found: Floats, ends: Floats | float) -> None:
    """Warn if rounding may have moved one of these crossing delays by more than SAME."""
    for w, phase, _, error in _with_blur(found.tolist()):
        if not error > SAME:
            continue
        delays = np.ravel(ends)
        turns = (delays * w - phase) / (2 * math.pi)
        hit = delays[(abs(turns - turns.round()) <= SAME * abs(turns) + 1e-12) & (delays > 0)]
        if len(hit):
            warn(
                f"The delay {hit[0]:.9g} may have a relative error of {error:.0e}: it is that "
                "sensitive to rounding in the matrices. Keep fast and slow modes in separate "
                "states, or move the gain away from the border of stability."
            )
            return


def _require_for_each(sys: System, term: int, alone: list[Term], low: float, high: float) -> None:
    """Equal dead times move together only if none of them alone loses stability sooner."""
    for each in alone if low < sys.hA[term] < high else ():
        found, limit = all_crossings(*each), high * (1 - 10 * SAME)
        w, phase = (np.ones(1), np.zeros(1)) if found is None else found[:, :2].T
        first = (
            phase + 2 * math.pi * np.ceil((low * (1 + 10 * SAME) * w - phase) / (2 * math.pi))
        ) / w
        if found is None or (first < limit).any():
            cause = (
                "several blocks have that dead time, and one alone may vary less than all together"
            )
            raise ambiguous(sys, term, cause)


def delay_margin(sys: System, term: int) -> float:
    """Find where the delay ``hA[term]``, grown from 0, first makes the system lose stability.

    All other delays stay fixed, even those equal to this one. In a system from blocks, the dead
    time with this value moves in every term that holds it. The present value of ``hA[term]``
    does not matter: subtract it to get the extra delay that the system tolerates.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.
    term : int
        The index of the term in ``sys.A`` and ``sys.hA``; -1 is the last.

    Returns
    -------
    float
        The first delay with a root on the imaginary axis, to a relative 1e-7. It is ``inf`` if
        every delay is stable, and 0 if the system is not strongly stable at delay 0, or is fragile:
        stable at 0 but at no small positive delay.

    Raises
    ------
    ValueError
        If the term of a system from blocks does not tell which dead time is meant.

    Warns
    -----
    UnconfirmedWarning
        If root counts on either side of the result disagree with it.

    Notes
    -----
    A loop gain that is 1 within rounding from frequency 0 upwards is no crossing. So ``x' = -x -
    x(t - h)`` has the margin inf.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.delay_margin(tds.system(-1.0, 1.0), 0), 7)  # x' = -x(t - h): pi / 2
    1.5707963
    """
    term = _checked_term(sys := require_point_delays(sys), term)
    if sys.lft is None:
        return _margin(sys, term)
    together, alone = moved_terms(sys, term)
    margin = _margin(*together) if chain_of_equal_delays(sys) < 0 else 0.0
    _require_for_each(sys, term, alone, 0.0, margin)
    return margin


def _is_stable_undelayed(sys: System, term: int, modes: VariedModes | None) -> bool:
    if modes and (counted := count_in_modes(modes, 0.0)) is not None:
        return not counted
    if not len(sys.hH) and has_identity(sys):
        if plainly_confirmed(sys.E, sys.H, sys.hH, sys.A, sys.hA, term, _STABLE_AT_ZERO):
            return True
        if is_clear_of_roots(with_delay(sys, term, 0.0)):
            return True
    try:
        undelayed = well_posed(with_delay(sys, term, 0.0))
    except IllPosedError:
        return False
    return is_stable(undelayed)


def _margin(sys: System, term: int) -> float:
    modes = varied_modes(sys, term)
    if not _is_stable_undelayed(sys, term, modes):
        return 0.0
    if (found := _crossings(sys, term, modes)) is None:
        return 0.0
    margin, checks = margin_checks(found, 2 * sys.hA.item(term))
    _confirmed(sys, term, modes, checks)
    if margin < math.inf:
        _warn_if_sensitive(found, margin)
    return margin


def stable_delays(sys: System, term: int, max_delay: float) -> Floats:
    """Find all intervals of the delay ``hA[term]`` on which the system is strongly stable.

    The delay moves as in `delay_margin`, and the same terms are refused.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.
    term : int
        The index of the term in ``sys.A`` and ``sys.hA``; -1 is the last.
    max_delay : float
        The end of the range, which starts at 0.

    Returns
    -------
    ndarray
        Shape ``(k, 2)``: the rising ends of the open intervals, to a relative 1e-7. An end is 0,
        `max_delay`, or a delay with a root on the imaginary axis. Two intervals share an end where
        a root touches the axis and turns back.

    Warns
    -----
    UnconfirmedWarning
        If root counts between the crossings disagree with the directions of the crossings.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system([[[0, 1], [-2, 0.1]], [[0, 0], [1, 0]]], [0, 1])
    >>> tds.stable_delays(sys, 1, 10).round(5).tolist()
    [[0.10017, 1.71786]]
    """
    term = _checked_term(sys := require_point_delays(sys), term)
    limit = real_scalar(max_delay, "max_delay", positive=True)
    together, alone = moved_terms(sys, term)
    intervals = _intervals(*together, limit) if chain_of_equal_delays(sys) < 0 else np.empty((0, 2))
    for low, high in intervals.tolist() if alone else ():
        _require_for_each(sys, term, alone, low, high)
    return intervals


def _intervals(sys: System, term: int, limit: float) -> Floats:
    found = _crossings(sys, term, modes := varied_modes(sys, term))
    if found is None:
        return np.empty((0, 2))
    # The count is taken at a short delay, where it is cheap, whatever the range.
    delay, gone = early_delay(found, min(limit, sys.hA.item(term) or limit))
    base = _count(sys, term, modes, delay) - gone
    stable, limit, reached = stable_intervals(found, base, limit)
    if reached < limit:
        raise ValueError(
            f"Roots meet the imaginary axis at too many delays up to {limit:g}, and the system "
            f"may still be stable beyond {reached:g}: lower max_delay."
        )
    if len(found) and not _confirmed(sys, term, modes, interval_checks(found, stable, base, limit)):
        counts = [_count(sys, term, modes, row[:2].mean()) for row in stable[:MOST_CHECKS]]
        stable = np.delete(stable, np.flatnonzero(counts), axis=0)
    ends = stable[:, :2].copy()
    _warn_if_sensitive(found, ends)
    return ends
