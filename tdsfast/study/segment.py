"""Find where a quantity passes its level along a straight segment.

Values and slopes at the ends tell whether the quantity may turn back in between. There the segment
is cut, at the place where the two tangents meet, so that a narrow V is found in a few samples.
"""

import math
from typing import NamedTuple

from ..kernels.rounding import EPS
from .field import VOID, Field, Sample, alike, along
from .model import Log

_PRECISION = 1e-10  # of a segment, for a crossing and for the narrowest gap
_DEEP = 0.6  # tangents that meet below this share of the lower end may hide a crossing
_SURPRISE = 1.0  # and so may a change that is off from the slopes' by this share of it
_MOST_CUTS = 200  # of one segment, so that a noisy quantity ends
_TOO_ROUGH = "the quantity turns too often there. Make the grid finer, or the quantity less noisy."


class Change(NamedTuple):
    """A place where the side changes. Next to VOID, `sample` is the last with a value."""

    sample: Sample
    before: int
    after: int
    jumps: bool = False  # whether the quantity has no slope there

    def reversed(self) -> "Change":
        return self._replace(before=self.after, after=self.before)


class _Gap(Exception):
    """A sample without a value has turned up between two that have one."""


def within(scale: complex, gap: float) -> complex:
    """The size of a cell, shrunk so that difference quotients stay on one side of a gap."""
    return scale * min(1.0, 1e3 * max(gap, 1e-100) / abs(scale))


def crossing(field: Field, log: Log, a: Sample, b: Sample, precision: float) -> Change | Sample:
    """The change between samples on opposite sides; or a sample between them that is VOID."""
    from scipy.optimize import brentq

    seen, nearest = {0.0: a, 1.0: b}, {a.side: a, b.side: b}

    def value(t: float) -> float:
        if t not in seen:
            guess = min(nearest.values(), key=lambda sample: abs(sample.value)).root
            seen[t] = sample = field.at(log, a.place + t * (b.place - a.place), guess)
            if sample.side == VOID:
                raise _Gap(sample)
            nearest[sample.side] = sample
        return min(max(seen[t].value, -1e150), 1e150) or 1e-300

    try:
        brentq(value, 0.0, 1.0, xtol=min(precision / abs(b.place - a.place), 0.1), maxiter=400)
    except _Gap as gap:
        return gap.args[0]
    best, other = sorted(nearest.values(), key=lambda sample: abs(sample.value))
    rise = min(abs(a.value - b.value), 1e150)
    return Change(best, a.side, b.side, not abs(best.value - other.value) < 0.1 * rise)


def _doubtful_share(a: Sample, b: Sample, may_bend: bool) -> float:
    """Where to cut a segment whose ends have values, as a share of it; NaN if all is plain."""
    way = (b.place - a.place) * a.side  # so that the values start positive
    first, last = a.guide * a.side, b.guide * a.side
    start, end = along(a.gradient, way), along(b.gradient, way)
    if not alike(a, b):  # a quantity that falls towards an infinite end must turn before it
        falls = start < 0 if b.is_flat else end > 0
        return 0.5 if a.side == b.side and falls else math.nan
    if not (abs(first) + abs(last) < math.inf and (start or end)):
        return math.nan
    if a.side != b.side:  # three crossings would show in a slope against the trend, or too steep
        steady = 3 * (last - first) < min(start, end) and max(start, end) < 0
        return 0.5 if may_bend and not steady else math.nan
    lower = min(first, last)
    if start < 0 < end:
        share = (first - last + end) / (end - start)
        if 0 < share < 1 and first + start * share < _DEEP * lower:
            return min(max(share, 0.05), 0.95)
    surprising = abs(last - first - (start + end) / 2) > _SURPRISE * lower
    reaching = first + start < 0 or last - end < 0
    return 0.5 if may_bend and surprising and reaching else math.nan


def changes_along(
    field: Field, log: Log, a: Sample, b: Sample, scale: complex, bends: int, void: float = 0.0
) -> list[Change]:
    """All changes from a to b, in order. `scale` is the size of a cell there.

    So many `bends` are halvings that mere curvature may cause. The end of the values is found to
    within `void`.
    """
    length = abs(b.place - a.place)
    precision = max(_PRECISION * length, EPS * along(b.place, (b.place - a.place) / length))
    waiting, changes, cuts = [(a, b, bends)], list[Change](), 0
    while waiting:
        a, b, bends = waiting.pop()
        way, share = b.place - a.place, math.nan
        if VOID in (a.side, b.side):
            share = 0.5 if a.side != b.side and abs(way) > max(void, precision) else math.nan
        elif abs(way) > precision and cuts < _MOST_CUTS:
            share = _doubtful_share(a, b, bends > 0)
        middle: Change | Sample
        if not math.isnan(share):
            middle, cuts = field.at(log, a.place + share * way, a.root), cuts + 1
            if cuts == _MOST_CUTS:
                log.doubts.append(f"at {field.point(a.place)}: {_TOO_ROUGH}")
        elif a.side == b.side:
            continue
        elif VOID in (a.side, b.side):
            middle = Change(b if a.side == VOID else a, a.side, b.side)
        else:
            middle = crossing(field, log, a, b, precision)
        if isinstance(middle, Change):
            changes.append(middle)
        else:
            middle = field.with_gradient(log, middle, within(scale, abs(way)))
            waiting += [(middle, b, bends - 1), (a, middle, bends - 1)]
    return changes
