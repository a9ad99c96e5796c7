"""The values of one delay for which a system is stable."""

import math

import numpy as np

from ..diagnostics import warn
from ..kernels.compress import weigh
from ..kernels.jit import Floats
from ..kernels.partition import label_blocks
from ..model.checks import integer, real_scalar, require_system
from ..model.construct import replace, system
from ..model.lowering import lower
from ..model.records import System
from .abscissa import is_stable
from .characteristic_roots import count_roots
from .crossings import Crossing, crossings
from .difference import peak_radius, reduce
from .modes import decoupled
from .pencil import FixedRoot, Pencil, low_rank

__all__ = ["delay_margin", "stable_delays"]

MAX_CROSSINGS = 2_000_000
SAME = 1e-7  # crossing delays this close, relatively, are one
NARROW = 1e-4  # between closer crossings the roots stay too near the axis to be counted
MANY_TURNS = 1e3  # radians of a fixed delay, over the frequencies that are searched
FIRST_CHECKS, MOST_CHECKS = 32, 256  # past the first, only intervals in or by a stable one count


def _checked_term(sys: System, term: int) -> int:
    count = len(require_system(sys).hA)
    index = integer(term, "term", minimum=-math.inf)
    if not -count <= index < count:
        raise ValueError(f"term must be an index into hA = {sys.hA.tolist()}, not {index}.")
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


def all_crossings(sys: System, term: int) -> list[Crossing] | None:
    """Give the crossings, or None if no positive delay can be stable."""
    apart = 1.37 * max([*sys.hA, *sys.hH]) or 1.0
    try:
        H, L, h, order, *_ = lower(_with_delay(sys, term, apart))
    except ValueError:  # any delay in this term makes the system advanced
        return None
    if peak_radius(reduce(H, h), 0.0)[0] >= 1:
        return None
    if h[-1] != apart:
        return [] if is_stable(sys) else None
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
        if bound > 0:
            pencil = _balanced(E[at], A[at], h, bound)
            try:
                found += crossings(pencil, bound)
            except FixedRoot:
                return None
        elif order[block].any():  # an integrator that nothing drives
            return None
    return found


def _events(found: list[Crossing], limit: float) -> tuple[Floats, Floats]:
    """Give 0, the crossing delays below `limit`, and `limit`; and the net roots gone right.

    The second array has one entry for each interval of the first.
    """
    counts = [max(math.ceil((limit * w - phase) / (2 * math.pi)), 0) for w, phase, *_ in found]
    if sum(counts) > MAX_CROSSINGS:
        raise ValueError(
            f"Roots meet the imaginary axis at more than {MAX_CROSSINGS} delays up to {limit:g}: "
            "lower max_delay."
        )
    delays = [np.zeros(1)]
    for (w, phase, *_), count in zip(found, counts, strict=True):
        delays.append((phase + 2 * math.pi * np.arange(count)) / w)
    events = np.concatenate(delays)
    moves = np.repeat([0.0, *(2 * crossing.direction for crossing in found)], [1, *counts])
    order = events.argsort()[: np.count_nonzero(events < limit)]
    events, totals = events[order], moves[order].cumsum()
    apart = events[1:] > events[:-1] * (1 + SAME)
    return np.concatenate([[0.0], events[1:][apart], [limit]]), totals[np.append(apart, True)]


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


def _warn_if_sensitive(found: list[Crossing], delays: Floats) -> None:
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


def _wide(edges: Floats) -> list[int]:
    return np.flatnonzero(np.diff(edges) > NARROW * edges[1:]).tolist()


def _second_round(found: list[Crossing]) -> float:
    """The delay at which the fastest crossing happens for the second time."""
    return min((phase + 2 * math.pi) / w for w, phase, *_ in found)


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
    term = _checked_term(sys, term)
    try:
        undelayed = _with_delay(sys, term, 0.0)
        lower(undelayed)
    except ValueError:  # ill-posed without the delay
        return 0.0
    if not is_stable(undelayed) or (found := all_crossings(sys, term)) is None:
        return 0.0
    margin = min((phase / w for w, phase, *_ in found), default=math.inf)
    if margin > 0 and (limit := _second_round(found) if found else 2 * sys.hA[term]) > 0:
        edges, totals = _events(found, limit)
        for k in _wide(edges)[:2]:
            if not _confirmed(sys, term, edges[k], edges[k + 1], totals[k]):
                break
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
    term = _checked_term(sys, term)
    limit = real_scalar(max_delay, "max_delay", positive=True)
    found = all_crossings(sys, term)
    if found is None:
        return np.empty((0, 2))
    # The count is taken at a short delay, where it is cheap, whatever the range.
    edges, totals = _events(
        found, _second_round(found) if found else min(limit, sys.hA[term] or limit)
    )
    k = int(np.diff(edges).argmax())
    base = _count(sys, term, 0.5 * (edges[k] + edges[k + 1])) - totals[k]
    # Each crossing happens within 1 of w h / 2 pi times, so roots pile up on the right for good.
    drift = sum(w * direction for w, _, direction, _ in found) / math.pi
    slack = 2 * sum(abs(crossing.direction) for crossing in found) - base
    if drift > 0:
        limit = min(limit, (max(slack, 0) + 1) / drift)
    edges, totals = _events(found, limit)
    counts = base + totals
    stable = counts <= 0
    near = np.convolve(stable, np.ones(3))[1:-1] > 0
    near[:FIRST_CHECKS] = True
    for k in [k for k in _wide(edges) if near[k] and found][:MOST_CHECKS]:
        if not _confirmed(sys, term, edges[k], edges[k + 1], counts[k]):
            stable[k] = _count(sys, term, 0.5 * (edges[k] + edges[k + 1])) == 0
    intervals = np.column_stack([edges[:-1], edges[1:]])[stable]
    _warn_if_sensitive(found, intervals.ravel())
    return intervals
