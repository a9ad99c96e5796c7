"""The crossovers of a loop, and the factors of its gain that keep it stable."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..diagnostics import silence, warn
from ..kernels.arrays import Complexes, Floats
from ..kernels.response.crossovers import (
    FREQUENCY,
    KIND,
    NEGATIVE,
    REAL,
    UNIT_GAIN,
    find_crossovers,
)
from ..kernels.response.transfer import SystemMatrix
from ..model.blocks.algebra import feedback
from ..model.forms import asymptotic_transfer, has_delays, is_strictly_proper
from ..model.memory import without_memory
from ..model.records import System
from ..response.frequency import transfer
from ..response.norm import standard_matrix
from ..stability.characteristic_roots import count_roots
from ..stability.difference.gamma import gamma
from ..stability.fallbacks import deciding_edge

LEAST, MOST = 1e-9, 1e12  # factors beyond these are 0 and inf, as far as rounding lets T show
_SAME = 1e-8  # relative: such frequencies or factors are one
_BUDGET = 200_000  # expansions
_WIDENING = 30.0  # of the factors, each time that an unstable loop's search finds no stable range
_HOPELESS = 40  # more unstable roots than the open loop has: no higher gain brings them all back
_UNROUND = 1.0137


class Limit(NamedTuple):
    """A factor at which stability is lost, and the frequency at which it is."""

    factor: float
    frequency: float = math.nan


Range = tuple[Limit, Limit]
WHOLE: Range = Limit(0.0), Limit(math.inf)


def _is_stable(L: System, factor: float) -> bool:
    try:
        return deciding_edge(feedback(L, factor)).root.real < 0
    except ValueError:  # ill-posed
        return False


def _chain_limit(far: System, factor: float, stride: float) -> float:
    """Going from a factor in strides, the first at which the chains reach the axis."""
    from scipy.optimize import brentq

    def excess(factor: float) -> float:
        try:
            return min(gamma(feedback(far, factor)), 2.0) - 1
        except ValueError:
            return 1.0

    while LEAST < factor * stride < MOST:
        if excess(factor * stride) >= 0:
            return float(brentq(excess, factor, factor * stride, xtol=1e-300, rtol=1e-13))
        factor *= stride
    return math.inf if stride > 1 else 0.0


def range_at_infinity(L: System, around: float) -> Range:
    """The factors around a harmless one that the gain at infinite frequency allows."""
    if is_strictly_proper(L, "yu"):
        return WHOLE
    far = asymptotic_transfer(L)
    if not has_delays(far):
        gain = transfer(far, 0.0).real.item()
        ends = [-1 / gain] if gain < 0 else []
    elif not len(far.E) and len(far.hDyu) == 1:
        ends = [1 / abs(far.Dyu.item())]
    else:
        ends = [_chain_limit(far, around, stride) for stride in (0.5, 2.0)]
    limits = [*WHOLE, *(Limit(end, math.inf) for end in ends if 0 < end < math.inf)]
    return max(x for x in limits if x.factor <= around), min(x for x in limits if x.factor > around)


class Crossovers(NamedTuple):
    frequencies: Floats  # at which the gain is 1
    gains: Complexes  # L there
    limits: list[Limit]  # where L is real and negative, by rising factor


def _distinct(values: Floats) -> Floats:
    return np.diff(values, prepend=-1.0) > _SAME * values


def crossovers(
    L: System, closed: SystemMatrix, within: tuple[float, float] | None, narrowing: bool
) -> Crossovers:
    """Those of gain 1, and the limits `within` two factors; with `narrowing`, the nearest."""
    ignored = -math.inf, math.inf
    if within:
        low, high = max(within[0], LEAST), min(within[1], MOST)
        ignored = 1 / (1 - high), 1 / (1 - low)
    opened = standard_matrix(without_memory(L), "yu", gains_only=not within)
    table, end = find_crossovers(closed, opened, ignored, narrowing, _BUDGET)
    if end < math.inf:
        warn(
            f"The crossovers are confirmed only up to the frequency {end:.6g}, so the margins may "
            "be smaller. The loop's gain does not fall off there: give it a filter."
        )
    unit = table[table[:, KIND] == UNIT_GAIN]
    unit = unit[unit[:, FREQUENCY].argsort()]
    unit = unit[_distinct(unit[:, FREQUENCY])]
    T, negative = unit[:, REAL] + 1j * unit[:, REAL + 1], table[table[:, KIND] == NEGATIVE].tolist()
    limits = sorted(Limit(1 - 1 / row[REAL], row[FREQUENCY]) for row in negative)
    return Crossovers(unit[:, FREQUENCY], T / (1 - T), limits)


def _unstable_roots(L: System, factor: float) -> float:
    try:
        with silence(True):
            return count_roots(feedback(L, factor), 0.0)
    except ValueError:  # ill-posed, or too many
        return 2


def _first_stable(L: System, ranges: list[Range]) -> Range | None:
    """From one range to the next, at most two roots change sides. So many can be skipped."""
    k = 0
    while k < len(ranges):
        low, high = ranges[k][0].factor, ranges[k][1].factor
        inside = (
            math.sqrt(low * high) if 0 < low * high < math.inf else min(2 * low or high / 2, MOST)
        )
        if _is_stable(L, inside):
            return ranges[k]
        k += max(int(_unstable_roots(L, inside)) // 4, 1)  # two crossovers may share a factor
    return None


def nearest_stable_range(L: System) -> Range:
    """For a loop that is not stable, the stable range of factors that is nearest to 1 by ratio."""
    top = range_at_infinity(L, LEAST)[1]
    delayed = top.factor < math.inf and has_delays(asymptotic_transfer(L))
    ceiling = top.factor if delayed else math.inf
    base, reach = (
        min(_UNROUND, ceiling / (2 * _UNROUND)),
        1.0,
    )  # no round factor, which may be marginal
    scaled = base * L
    closed = standard_matrix(without_memory(feedback(scaled)), "yu")
    while True:
        reach *= _WIDENING
        highest = min(reach, ceiling / base * (1 - 10 * _SAME))
        limits = crossovers(scaled, closed, (0.0, highest), False).limits
        limits = sorted([WHOLE[0], top, *(Limit(base * k, frequency) for k, frequency in limits)])
        limits += [] if delayed or top.factor == math.inf else [WHOLE[1]]
        ranges = [(a, b) for a, b in itertools.pairwise(limits) if b[0] > a[0] * (1 + _SAME)]
        below = _first_stable(L, [each for each in ranges[::-1] if each[0].factor < 1])
        above = _first_stable(L, [each for each in ranges if each[1].factor > 1 + _SAME])
        whole = highest < reach or reach > MOST
        if below and (not above or below[1].factor * above[0].factor >= 1):
            if (whole or below[1].factor < base * reach) and below[1].factor * base * reach >= 1:
                return below
        elif above and (whole or above[1].factor < base * reach):
            return above
        if whole or (not above and _unstable_roots(L, base * reach) > len(L.E) + _HOPELESS):
            return below or (Limit(math.nan), Limit(math.nan))
