"""The crossovers of a loop, and the factors of its gain that keep it stable."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..diagnostics import Doubts, IllPosedError, TooManyRootsError, doubt, silence
from ..kernels.response.crossovers import HIGHEST, NEGATIVE, find_crossovers
from ..kernels.response.entries import SystemMatrix
from ..model.blocks.algebra import feedback
from ..model.distributed import longest_window
from ..model.forms import asymptotic_transfer, has_delays, is_strictly_proper
from ..model.modal import Modal
from ..model.records import System
from ..response.curve import total_delay
from ..response.frequency import evaluate, exact_matrix, responder, transfer
from ..response.modes import closed_modes, has_no_unstable_root, modes_for_search, search_matrix
from ..response.norm import standard_matrix
from ..stability.abscissa.chains import UNROUND
from ..stability.characteristic_roots import count_roots
from ..stability.difference.gamma import gamma
from ..stability.fallbacks import deciding_root
from ..stability.verdict import is_left_of_axis

LEAST, MOST = 1e-9, 1e40  # factors; T shows none below LEAST, which take a weaker loop to find
_WEAKER = 1e-8, 1e-16, 1e-24, 1e-32
_SAME = 1e-8  # relative: such frequencies or factors are one
_BUDGET = 200_000  # expansions
_MODES_FROM = 11  # states
_WIDENING = 30.0  # of the factors, each time that an unstable loop's search finds no stable range
_STRIDES = 40  # doublings or halvings: beyond them, rounding hides the rest of the loop
_ASYMPTOTIC = 1e6  # a loop gain above this, or below its inverse, moves the chains no further
_HOPELESS = 40  # more unstable roots than the loop has states: the search for higher gains ends
_RETURNING = 6  # roots for each state: the most that gain brings back, with a single dead time
_GENERIC = np.array([0.37j, 1.91j, 7.3j])  # over the delays: points at which nothing is special
_BESIDE = 1e-4  # over a window: well beyond the crossovers that rounding makes at a zero


class GainLimit(NamedTuple):
    """A factor at which stability is lost, and the frequency at which it is."""

    factor: float
    frequency: float = math.nan


Range = tuple[GainLimit, GainLimit]
WHOLE: Range = GainLimit(0.0), GainLimit(math.inf)


def _is_stable(L: System, factor: float) -> bool:
    try:
        loop = feedback(L, factor)
    except IllPosedError:
        return False
    return is_left_of_axis(deciding_root(loop), loop)


def _chain_excess(factor: float, far: System) -> float:
    """Negative if the chains of roots are left of the axis."""
    try:
        loop = feedback(far, factor)
    except IllPosedError:
        return 1.0
    return min(gamma(loop), 2.0) - 1


def _cut_short(far: System, factor: float) -> Doubts:
    """The strides have ended at this factor, the highest or the lowest of them."""
    gain = factor * abs(transfer(far, _GENERIC / total_delay(far, "yu"))).max()
    if 0 < gain < _ASYMPTOTIC if factor > 1 else gain > 1 / _ASYMPTOTIC:
        return doubt(
            f"The neutral chains were followed only to the factor {factor:.3g} of the gain, so the "
            f"stable range may end or lie beyond it. Multiply L by {factor:.0e} to look there."
        )
    return ()


def _chain_limit(far: System, factor: float, stride: float) -> tuple[float, Doubts]:
    """Going from a harmless factor in strides, the first at which the chains reach the axis."""
    from scipy.optimize import brentq

    for _ in range(_STRIDES):
        if _chain_excess(factor * stride, far) >= 0:
            return float(brentq(_chain_excess, factor, factor * stride, (far,), 1e-300, 1e-13)), ()
        factor *= stride
    return math.inf if stride > 1 else 0.0, _cut_short(far, factor)


def _harmless_factor(L: System) -> tuple[float | None, Doubts]:
    """A factor near 1 that leaves the chains stable; None if none is found."""
    if is_strictly_proper(L, "yu") or not has_delays(far := asymptotic_transfer(L)):
        return UNROUND, ()
    for power in sorted({*range(-24, 24), *range(-4 * _STRIDES, 4 * _STRIDES, 4)}, key=abs):
        if _chain_excess(factor := UNROUND * 2 ** (power / 4), far) < 0:
            return factor, ()
    return None, _cut_short(far, 2.0**-_STRIDES) + _cut_short(far, 2.0**_STRIDES)


def range_at_infinity(L: System, around: float) -> tuple[Range, Doubts]:
    """The factors around a harmless one that the gain at infinite frequency allows."""
    if is_strictly_proper(L, "yu"):
        return WHOLE, ()
    far = asymptotic_transfer(L)
    doubts: Doubts = ()
    if not has_delays(far):
        gain = transfer(far, 0.0).real.item()
        ends = [-1 / gain] if gain < 0 else []
    elif not len(far.E) and len(far.hDyu) == 1:
        ends = [1 / abs(far.Dyu.item())]
    else:
        (low, below), (high, above) = (_chain_limit(far, around, stride) for stride in (0.5, 2.0))
        ends, doubts = [low, high], below + above
    limits = [*WHOLE, *(GainLimit(end, math.inf) for end in ends if 0 < end < math.inf)]
    lower, upper = ([x for x in limits if (x.factor > around) == side] for side in (False, True))
    return (max(lower), min(upper)), doubts


class Crossovers(NamedTuple):
    unit: list[tuple[float, complex]]  # the rising frequencies at which the gain is 1, and L there
    limits: list[GainLimit]  # where L is real and negative, by rising factor
    complete: bool
    doubts: Doubts


def _unit_gains(rows: list[list[float]]) -> tuple[list[tuple[float, complex]], Doubts]:
    """Join the rows that are one crossover. The frequency is inf if the gain tends to 1."""
    groups: list[list[list[float]]] = []
    reached = -1.0
    for row in rows:
        if row[1] > reached * (1 + _SAME):
            groups.append([])
        groups[-1].append(row)
        reached = max(reached, row[2])
    unit = []
    doubts: Doubts = ()
    for group in groups:
        start, stop = group[0][1], max(row[2] for row in group)
        frequency = (start + stop) / 2 if start else 0.0
        real, imaginary = group[len(group) // 2][3:]
        if stop >= HIGHEST:
            if not frequency:
                doubts = doubt("The loop's gain is 1 at all frequencies, so crossovers lists none.")
            frequency = math.inf
        gain = 1 / (1 - complex(real, imaginary)) - 1
        unit.append((frequency, gain if 0 < frequency < math.inf else math.copysign(1, gain.real)))
    return unit, doubts


def _is_touch(L: System, limit: GainLimit) -> bool:
    """Whether L only touches the real axis there, as it passes 0 like the transform of a hold.

    The modes that stand for a kernel miss that zero by their rounding, and so cross the axis.
    """
    if limit.frequency * (window := longest_window(L)) < _BESIDE:
        return False
    sides = 1j * (limit.frequency + np.array([-_BESIDE, _BESIDE]) / window)
    before, after = responder(L, "yu")(sides).ravel()
    flat = max(abs(before.imag / before), abs(after.imag / after)) < 10 * _BESIDE
    return bool(flat and before.imag * after.imag > 0 > before.real * after.real)


class Loop(NamedTuple):
    """A loop under negative unit feedback."""

    L: System
    closed: System
    modal: Modal | None  # of L
    T: SystemMatrix  # of the closed loop, with those modes if there are any


def new_loop(L: System, closed: System) -> Loop:
    modal = modes_for_search(L, "yu", _MODES_FROM)
    T = search_matrix(closed_modes(modal)) if modal else standard_matrix(closed, "yu")
    return Loop(L, closed, modal, T)


def crossovers(loop: Loop, within: tuple[float, float] | None, narrowing: bool) -> Crossovers:
    """Those of gain 1, and the limits `within` two factors; with `narrowing`, the nearest."""
    (L, closed, modal, T), ignored = loop, (-math.inf, math.inf)
    if within:
        ignored = 1 / (1 - min(within[1], MOST)), 1 / (1 - max(within[0], LEAST))
    opened = search_matrix(modal, not within) if modal else standard_matrix(L, "yu", not within)
    table, end, accurate = find_crossovers(T, opened, ignored, narrowing, _BUDGET)
    if modal and not (accurate and end == math.inf):
        return crossovers(Loop(L, closed, None, standard_matrix(closed, "yu")), within, narrowing)
    rows = sorted(table.tolist())
    found = sorted([GainLimit(1 - 1 / row[3], row[1]) for row in rows if row[0] == NEGATIVE])
    touches = [limit for limit in found if _is_touch(L, limit)] if len(L.distributed) else []
    limits = [limit for limit in found if limit not in touches] if touches else found
    unit, doubts = _unit_gains(rows[: len(rows) - len(found)])
    if touches and not any(1 < limit.factor < touches[0].factor for limit in limits):
        beyond = f" and the frequency {end:.6g}" * (end < math.inf)
        doubts += doubt(
            f"The gain margin is confirmed only up to the factor {touches[0].factor:.2g}{beyond}. "
            "The loop's phase touches -180 degrees where its gain is 0, so any further lag sets a "
            "limit. Add the lags and the dead time that the model leaves out."
        )
    elif end < math.inf:
        doubts += doubt(
            f"The crossovers are confirmed only up to the frequency {end:.6g}, so the margins may "
            "be smaller. Beyond it, the loop's gain keeps coming near 1, or its phase near -180 "
            "degrees. Add the lags and the dead time that the model leaves out, or lower its gain."
        )
    return Crossovers(unit, limits, end == math.inf, doubts)


def _limits_between(L: System, base: float, low: float, high: float) -> Crossovers:
    """The limits of L between two factors, found on a loop of `base` times the gain."""
    scaled = base * L
    found = crossovers(new_loop(scaled, feedback(scaled)), (low / base, high / base), False)
    return found._replace(limits=[GainLimit(base * x.factor, x.frequency) for x in found.limits])


def _tiny_limits(L: System) -> list[GainLimit]:
    """They only say where to look, and the roots decide. So their doubts do not count."""
    bases = [UNROUND * base for base in _WEAKER]
    return [limit for base in bases for limit in _limits_between(L, base, 0.0, 2 * base).limits]


def with_lower_end(loop: Loop, stable: Range) -> Range:
    """An unstable plant needs some gain, even if that is a tiny share of the loop's."""
    if stable[0].factor or (loop.modal and has_no_unstable_root(loop.modal)):
        return stable
    if (rightmost := deciding_root(L := loop.L)).root.real <= 0 and not rightmost.trouble:
        return stable
    tiny = [limit for limit in _tiny_limits(L) if limit.factor < stable[1].factor * (1 - _SAME)]
    return max(tiny, default=stable[0]), stable[1]


def _unstable_roots(L: System, factor: float) -> int:
    try:
        with silence(True):
            return count_roots(feedback(L, factor), 0.0)
    except (IllPosedError, TooManyRootsError):
        return 2


def _ranges_to_skip(L: System, factor: float) -> int:
    """0 if the loop is stable. From one range to the next, at most two roots change sides."""
    if _is_stable(L, factor):
        return 0
    return max(_unstable_roots(L, factor) // 4, 1)  # two crossovers may share a factor


def _first_stable(to_skip: Callable[[float], int], ranges: list[Range]) -> Range | None:
    k = 0
    while k < len(ranges):
        low, high = ranges[k][0].factor, ranges[k][1].factor
        inside = math.sqrt(low * high) if 0 < low * high < math.inf else 2 * low or min(high / 2, 1)
        if not (skipped := to_skip(inside)):
            return ranges[k]
        k += skipped
    return None


def _ranges(limits: list[GainLimit]) -> list[Range]:
    return [(a, b) for a, b in itertools.pairwise(sorted(limits)) if b[0] > a[0] * (1 + _SAME)]


def _has_one_dead_time(L: System) -> bool:
    """Whether L is a rational function times a dead time: then its gain ignores the delays."""
    if len(L.distributed):
        return False
    matrix, s = exact_matrix(L, "yu"), _GENERIC / (total_delay(L, "yu") or 1.0)
    own, plain = (abs(evaluate(matrix._replace(h=h), False, s)) for h in (matrix.h, 0 * matrix.h))
    return np.allclose(own, plain, rtol=_SAME, atol=0)


def _is_hopeless(L: System, factor: float) -> tuple[bool, Doubts]:
    """Whether to seek no stable range above this factor; a doubt if there may be one."""
    if (count := _unstable_roots(L, factor)) <= len(L.E) + _HOPELESS:
        return False, ()
    if _has_one_dead_time(L):  # roots return only where the phase rises, by the rational part
        return count > _RETURNING * len(L.E), ()
    return True, doubt(
        f"No stable range of the gain was sought above the factor {factor:.3g}, at which the loop "
        f"has {count:g} unstable roots. Multiply L by a larger factor to look there."
    )


def nearest_stable_range(L: System) -> tuple[Range, Doubts]:
    """For a loop that is not stable, the stable range of factors that is nearest to 1 by ratio."""
    nowhere, (base, doubts) = (GainLimit(math.nan), GainLimit(math.nan)), _harmless_factor(L)
    if base is None:
        return nowhere, doubts
    far, doubts = range_at_infinity(L, base)
    # Without chains, stability may come back beyond the factor at which the loop is ill-posed.
    bottom, top = far if far != WHOLE and has_delays(asymptotic_transfer(L)) else WHOLE
    limits = [bottom, top, *far]
    seen, floor, ceiling = base, bottom.factor * (1 + 10 * _SAME), top.factor * (1 - 10 * _SAME)
    to_skip = functools.cache(functools.partial(_ranges_to_skip, L))  # each pass meets them again
    while True:
        seen *= _WIDENING
        _, more, complete, new = _limits_between(L, base, floor, min(seen, ceiling))
        limits, doubts = limits + more, doubts + new
        ranges, whole = _ranges(limits), seen > min(ceiling, MOST) or not complete
        below = _first_stable(to_skip, [each for each in ranges[::-1] if each[0].factor < 1])
        above = _first_stable(to_skip, [each for each in ranges if each[1].factor > 1 + _SAME])
        if below and (not above or below[1].factor * above[0].factor >= 1):
            if (whole or below[1].factor < seen) and below[1].factor * seen >= 1:
                return below, doubts
        elif above and (whole or above[1].factor < seen):
            return above, doubts
        hopeless, unsought = (False, ()) if whole or above else _is_hopeless(L, seen)
        if whole or hopeless:
            if not below and complete and not bottom.factor:
                below = _first_stable(to_skip, _ranges([*ranges[0], *_tiny_limits(L)])[::-1])
            return below or nowhere, doubts + unsought
        if not above:  # T shows the limits best that are near its own gain
            base, floor = seen / 2, seen / 3
