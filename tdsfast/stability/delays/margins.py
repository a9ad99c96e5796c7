"""The values of one delay for which a system is stable."""

import math

import numpy as np

from ...diagnostics import TdsWarning, warn
from ...kernels.arrays import Floats
from ...kernels.form.compress import weigh
from ...kernels.form.partition import label_blocks
from ...model.checks import integer, real_scalar, require_point_delays
from ...model.construct import replace, system
from ...model.forms import low_rank
from ...model.lowering import lower
from ...model.network import terms_sharing
from ...model.records import System
from ..blocks import blocks_of, forms_of, has_bands
from ..characteristic_roots import count_roots
from ..difference.gamma import peak_radius, reduce
from ..roots.loop_gain import LoopGain, loud_boxes
from ..verdict import is_stable
from .common_modes import decoupled
from .crossings import crossings
from .frequency_search import FixedRoot, Pencil
from .switches import SAME, horizon, interval_at, intervals_in, nth_delays, stable_intervals

NARROW = 1e-4  # between closer crossings the roots stay too near the axis to be counted
MANY_TURNS = 1e3  # radians of a fixed delay, over the frequencies that are searched
MOST_CHECKS = 96  # stable intervals that are counted, with their neighbours


def _checked_term(sys: System, term: int) -> int:
    count = len(sys.hA)
    index = integer(term, "term", minimum=-math.inf)
    if not -count <= index < count:
        raise ValueError(f"term must be an index into hA = {sys.hA.tolist()}, not {index}.")
    if others := terms_sharing(sys, index % count):
        warn(
            f"The delay {sys.hA[index]:g} of term {index} has a part in common with "
            f"the terms at {', '.join(f'{h:g}' for h in others)}. Those stay fixed, so the result "
            "is not for the delay of a block. Vary it in a function that builds the loop, with "
            "stable_intervals.",
            TdsWarning,
        )
    return index % count


def _with_delay(sys: System, term: int, delay: float) -> System:
    hA = sys.hA.copy()
    hA[term] = delay
    return replace(sys, hA=hA)


def _radius(matrix: Floats) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def _frequency_bound(H: Floats, L: Floats) -> float:
    """Bound the roots on the axis: at a root s, sum (L[k] / s - H[k]) z_k has the eigenvalue 1."""
    neutral, rates = abs(H).sum(axis=0), abs(L).sum(axis=0)
    if _radius(neutral) < 0.99:
        return _radius(rates @ np.linalg.inv(np.eye(len(rates)) - neutral))
    # Moduli lose the cancellation that keeps gamma below 1, so maximise over the phases.
    bound = _radius(rates) or float(rates.max())
    while bound > 0:
        stack = np.concatenate([H, L / bound])
        if peak_radius(reduce(stack, np.arange(1.0, len(stack) + 1)), 0.0)[0] < 1:
            break
        bound *= 2
    return bound


def _highest_band(E: Floats, A: Floats, h: Floats) -> float:
    """Bound the roots on the axis, for any delays, by the loop gain; inf for a small block."""
    tops = [0.0]
    for block in blocks_of(system(A, h, E=E[0], H=E[1:], hH=h[1:])):
        large = has_bands(block, next(forms_of(block)))
        if not large or (boxes := loud_boxes(gain := LoopGain(block), gain.up_the_line(0))) is None:
            return math.inf
        tops += [block.unit * top for top in (gain.cycle, *(box[3] for box in boxes))]
    return max(tops)


def _delays_apart(E: Floats, A: Floats) -> tuple[Floats, Floats]:
    """Give each fixed delayed term ``U V`` variables of its own, before and after its delay.

    Where a delay turns too fast to follow, it is bounded by moduli. That bound then sees the gain
    from U to V, and not the much larger entries that cancel in it, as with a derivative filter.
    """
    n = E.shape[1]
    factors = {k: low_rank(A[k]) for k in range(1, len(A) - 1) if A[k].any()}
    extra = 2 * sum(len(V) for _, V in factors.values())
    if extra > 2 * n + 8:
        return E, A
    E, A = (np.pad(stack, ((0, 0), (0, extra), (0, extra))) for stack in (E, A))
    A[0, n:, n:], start = -np.eye(extra), n
    for k, (U, V) in factors.items():
        before, after = start + np.arange(2 * len(V)).reshape(2, -1)
        A[0][before, :n], A[0][:n, after], A[k] = V, U, 0.0
        A[k][after, before], start = 1.0, start + 2 * len(V)
    return E, A


def _balanced(E: Floats, A: Floats, h: Floats, bound: float) -> Pencil:
    """The pencil of an irreducible block in its last term, scaled so that pivoting works."""
    if bound * h[-2] > MANY_TURNS:
        E, A = _delays_apart(E, A)
    unit = 2.0 ** round(math.log2(bound))
    rows = np.where(E[0].any(axis=1), 1 / unit, 1.0)[:, None]
    stack = np.concatenate([E * unit, A]) * rows
    if len(rows) > 1:
        stack = weigh(stack, np.zeros(len(stack)), 0.0)[0]
    return Pencil(stack[: len(h) - 1] / unit, stack[len(h) : -1], h[:-1], *low_rank(stack[-1]))


def all_crossings(sys: System, term: int) -> Floats | None:
    """Give the crossings as rows, or None if no positive delay can be stable."""
    apart = 1.37 * max([*sys.hA, *sys.hH]) or 1.0
    try:
        H, L, h, order, *_ = lower(_with_delay(sys, term, apart))
    except ValueError:  # any delay in this term makes the system advanced
        return None
    if peak_radius(reduce(H, h), 0.0)[0] >= 1:
        return None
    if h[-1] != apart:
        return np.empty((0, 4)) if is_stable(sys) else None
    if order.all() and not H.any():
        L = decoupled(L)
    whole = np.concatenate([np.eye(len(order))[None], H[1:]])
    E, A = order[:, None] * whole, L - (1 - order[:, None]) * whole
    count, labels = label_blocks(E, A)
    blocks = [np.flatnonzero(labels == label) for label in range(count)]
    blocks = [block for block in blocks if A[-1][np.ix_(block, block)].any()]
    rest = np.flatnonzero(~np.isin(labels, [labels[block[0]] for block in blocks]))
    if len(rest):
        Es, As = E[:, rest[:, None], rest], A[:, rest[:, None], rest]
        if not is_stable(system(As, h, E=Es[0], H=Es[1:], hH=h[1:])):
            return None
    found = []
    for block in blocks:
        at = slice(None), block[:, None], block
        bound = _frequency_bound(H[at], L[at])
        if bound * h[-2] > MANY_TURNS:  # moduli see a dense block's fastest rate in every entry
            bound = min(bound, _highest_band(E[at], A[at], h))
        if bound > 0:
            pencil = _balanced(E[at], A[at], h, bound)
            try:
                found += crossings(pencil, bound)
            except FixedRoot:
                return None
        elif order[block].any():  # an integrator that nothing drives
            return None
    return np.array(found).reshape(-1, 4)


def _count(sys: System, term: int, delay: float) -> int:
    return count_roots(_with_delay(sys, term, delay), 0.0)


def _confirmed(sys: System, term: int, low: float, high: float, expected: float) -> bool:
    """Count the unstable roots between two crossings, and warn unless there are `expected`."""
    for fraction in (0.5,) if expected > 0 else (0.5, 0.02, 0.98):
        delay = low + fraction * (high - low)
        if (counted := _count(sys, term, delay)) != expected:
            warn(
                f"The crossings imply {expected:g} unstable roots at the delay {delay:.9g}, but "
                f"{counted} were counted, so the result is not confirmed. Roots may be too close "
                "to the axis for floating point: check with strong_spectral_abscissa."
            )
            return False
    return True


def _warn_if_sensitive(found: Floats, delays: Floats) -> None:
    """Warn if rounding may have moved one of these crossing delays by more than SAME."""
    for w, phase, _, error in found:
        turns = (delays * w - phase) / (2 * math.pi)
        hit = delays[(abs(turns - turns.round()) <= SAME * abs(turns) + 1e-12) & (delays > 0)]
        if error > SAME and len(hit):
            warn(
                f"The delay {hit[0]:.9g} may have a relative error of {error:.0e}: it is that "
                "sensitive to rounding in the matrices. Keep fast and slow modes in separate "
                "states, or move the gain away from the border of stability."
            )
            return


def _wide(intervals: Floats) -> Floats:
    return intervals[intervals[:, 1] - intervals[:, 0] > NARROW * intervals[:, 1]]


def _first_intervals(found: Floats, otherwise: float) -> Floats:
    """Those before any crossing happens again; without crossings, one up to `otherwise`."""
    limit = nth_delays(found, 1).min() if len(found) else otherwise
    return intervals_in(found, 0.0, limit, limit)


def delay_margin(sys: System, term: int) -> float:
    """Find where the delay ``hA[term]``, grown from 0, first makes the system lose stability.

    All other delays stay fixed, even those equal to this one. The present value of ``hA[term]``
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

    Warns
    -----
    UnconfirmedWarning
        If root counts on either side of the result disagree with it.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.delay_margin(tds.system(-1.0, 1.0), 0), 7)  # x' = -x(t - h): pi / 2
    1.5707963
    """
    term = _checked_term(sys := require_point_delays(sys), term)
    try:
        undelayed = _with_delay(sys, term, 0.0)
        lower(undelayed)
    except ValueError:  # ill-posed without the delay
        return 0.0
    if not is_stable(undelayed) or (found := all_crossings(sys, term)) is None:
        return 0.0
    margin = float(nth_delays(found, 0).min(initial=math.inf))
    if margin > 0:
        around = _wide(_first_intervals(found, 2 * sys.hA[term]))[:2]
        all(_confirmed(sys, term, *row) for row in around)  # up to the first that warns
    if margin < math.inf:
        _warn_if_sensitive(found, np.array([margin]))
    return margin


def stable_delays(sys: System, term: int, max_delay: float) -> Floats:
    """Find all intervals of the delay ``hA[term]`` on which the system is strongly stable.

    All other delays stay fixed, even those equal to this one.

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
    found = all_crossings(sys, term)
    if found is None:
        return np.empty((0, 2))
    # The count is taken at a short delay, where it is cheap, whatever the range.
    early = _first_intervals(found, min(limit, sys.hA[term] or limit))
    low, high, gone = early[(early[:, 1] - early[:, 0]).argmax()]
    base = _count(sys, term, 0.5 * (low + high)) - gone
    limit = min(limit, horizon(found, base))
    stable = stable_intervals(found, base, limit)
    if len(found) and not _agree_with_counts(sys, term, found, stable[:MOST_CHECKS], base, limit):
        counts = [_count(sys, term, row[:2].mean()) for row in stable[:MOST_CHECKS]]
        wrong = np.flatnonzero(counts)
        stable = np.delete(stable, wrong, axis=0)
    _warn_if_sensitive(found, stable[:, :2].ravel())
    return stable[:, :2].copy()


def _agree_with_counts(
    sys: System, term: int, found: Floats, stable: Floats, base: float, limit: float
) -> bool:
    """Count in and beside the stable intervals, and at the end, which any miss would change."""
    places = [*(stable[:, :2] * [1 - 2 * SAME, 1 + 2 * SAME]).flat, limit]
    beside = [interval_at(found, min(delay, limit), limit) for delay in places if delay > 0]
    rows = np.unique(np.concatenate([stable, beside]), axis=0)
    narrowest = np.where(base + rows[:, 2] > 0, NARROW, 10 * SAME) * rows[:, 1]
    counted = rows[:, 1] - rows[:, 0] > narrowest
    return all(_confirmed(sys, term, low, high, base + gone) for low, high, gone in rows[counted])
