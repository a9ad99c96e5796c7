"""Find where a quantity passes its level along a straight segment.

The motion of the roots at the ends tells whether one may cross and come back in between, and the
quantity's own slopes whether it may. There the segment is cut: where two tangents meet, so that a
narrow V is found in a few samples.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.roots.motion import ACCELERATION, SHARE
from ..kernels.rounding import EPS
from .field import BAD, VOID, Field, FieldSample, along
from .nodes import Request, node, unresolved
from .pool import Log
from .ridges import is_tail, ridges_in
from .roughness import model_jumps, require_repeatable

_DEEP = 0.6  # tangents that meet below this share of the lower end may hide a crossing
_NEAREST = 0.05  # of a segment: no cut is closer to an end
_SURPRISE = 1.0  # and so may a change that is off from the slopes' by this share of it
_MISS = 0.1  # the same with one parameter; and of a monotone change, which no less can disturb
_FLAT = 0.01  # of the abscissa: a turn that changes it by less is not looked for
_CLEAR = 1e3  # times the noise in a place: in a shorter segment, a jump could pass for noise
_SECANT_STEPS = 7
_STEADY = 0.2  # of a slope: the least that another on the same smooth crossing is
_TAKEOVERS = 2  # times that the count at a root's crossing may show another, which is then followed
# Of the precision: how far a crossing is passed. On it a model may be special, as a PI with ki = 0,
# and before it several roots may crowd together.
BEYOND = 0.3
_SHORT = 1e-3  # of the span: the secant over such a step serves as the slope
_REPEATS = 6  # a random bool may agree with itself by chance
_SPENT = "the search has spent its budget there. Make the grid finer, or narrow the axes."


class Change(NamedTuple):
    """A place where the side changes. Next to VOID, `sample` is the last with a value."""

    sample: FieldSample
    before: int
    after: int
    jumps: bool = False  # whether the quantity has no slope there
    beyond: complex = 0j  # if so, the nearest place on the other side

    def reversed(self) -> "Change":
        return self._replace(before=self.after, after=self.before)


class Limits(NamedTuple):
    """How closely a segment is searched."""

    precision: float  # of the segment, for a crossing and for the narrowest gap
    bends: int  # halvings that the mere curvature of the values may cause
    calls: int  # as in a `Log`, after which it is cut no further
    curved: bool = True  # whether new nodes need second derivatives
    void: float = 0.0  # the distance within which the end of the values is found
    gap: float = 0.0  # a width below which no gap is looked for, however short the segment


class _Gap(Exception):
    """A sample without a value has turned up between two that have one."""


def within(scale: complex, gap: float) -> complex:
    """The size of a cell, shrunk so that difference quotients stay on one side of a gap."""
    return scale * min(1.0, 1e3 * max(gap, 1e-100) / abs(scale))


def secant(
    field: Field,
    log: Log,
    start: FieldSample,
    way: complex,
    slope: float,
    span: tuple[float, float],
    precision: float,
    takeovers: int = _TAKEOVERS,
) -> FieldSample | None:
    """The crossing at ``start.place + t way``, for t within `span`; None unless all goes smoothly.

    `slope` is about that of the value. The rightmost root is followed, and only the end is counted.
    The result may have the part of its gradient that lies along `way`.
    """
    here, t, counted, length = start, 0.0, bool(field.quantity), span[1] - span[0]
    gradient, drift, last = 0j, 0j, 0.03 * length
    for _ in range(_SECANT_STEPS):
        step = -here.value / slope
        if counted and abs(step) <= precision:
            # A start on the level may lie on a plateau.
            return here.bare(gradient, drift) if t or not field.quantity else None
        step += math.copysign(BEYOND * precision, slope)
        if not span[0] < (t := t + step) < span[1]:
            return None
        counted = abs(step * last) < precision * length or abs(step) <= precision
        place = start.place + t * way
        there = field.at(log, place, here.root) if counted else field.near(log, place, here)
        ahead = there.value > max(abs(here.value) / 2, 10 * precision * abs(slope))
        if counted and ahead and takeovers and not field.quantity:
            rest = span[0] - t, span[1] - t
            return secant(field, log, there, way, slope, rest, precision, takeovers - 1)
        if abs(step) > 10 * precision:
            slope, ratio = (new := (there.value - here.value) / step), new / slope
            plateau = there.value == -field.slack and abs(step) > _SHORT * length
            if plateau or not _STEADY < ratio < 1 / _STEADY:
                return None
            if abs(step) < _SHORT * length and not field.quantity:
                per_step = way / abs(way) ** 2 / step
                gradient = (there.value - here.value) * per_step
                drift = (there.root.imag - here.root.imag) * per_step
        here, last = there, step
    return None


def _smooth_crossing(
    field: Field, log: Log, a: FieldSample, b: FieldSample, precision: float
) -> FieldSample | None:
    """The crossing between two nodes, from where their slopes put it."""
    good, bad = (b, a) if a.side == BAD else (a, b)
    way, rise = good.place - bad.place, good.value - bad.value
    first, last = along(bad.gradient, way), along(good.gradient, way)
    if not (field.quantity or first < -bad.value):  # its tangent leads nowhere, but the chord may
        first = rise
    # Beside the good end, a slope far steeper than its own would take that end for the crossing.
    if good.value > _NEAREST * rise and last > _STEADY * first and (last or not field.quantity):
        return None
    if not (first < 0 and abs(rise) < math.inf):
        return None
    t, slope = -bad.value / first, first
    if all(0.5 < each / rise < 2 for each in (first, last)):  # Hermite's cubic, inverted
        u = -bad.value / rise
        t, slope = u + u * (1 - u) * ((rise / first - 1) * (1 - u) - (rise / last - 1) * u), rise
    if not 0 < (t := t - BEYOND * precision / abs(way)) < 1:
        return None
    start = field.near(log, bad.place + t * way, bad)
    return secant(field, log, start, way, slope, (-t, 1 - t), precision / abs(way))


def crossing(
    field: Field, log: Log, a: FieldSample, b: FieldSample, precision: float
) -> Change | FieldSample:
    """The change between samples on opposite sides; or a sample between them that is VOID."""
    from scipy.optimize import brentq

    if found := _smooth_crossing(field, log, a, b, precision):
        return Change(found, a.side, b.side)
    seen, nearest, length = {0.0: a, 1.0: b}, {a.side: a, b.side: b}, abs(b.place - a.place)

    def value(t: float) -> float:
        if t not in seen:
            guess = min(nearest.values(), key=lambda sample: abs(sample.value)).root
            seen[t] = sample = field.at(log, a.place + t * (b.place - a.place), guess)
            if sample.side == VOID:
                raise _Gap(sample)
            nearest[sample.side] = sample
        return min(max(seen[t].value, -1e150), 1e150) or 1e-300

    try:
        brentq(value, 0.0, 1.0, xtol=min(precision / length, 0.1), maxiter=400, disp=False)
    except _Gap as gap:
        return gap.args[0]
    best, other = sorted(nearest.values(), key=lambda sample: abs(sample.value))
    rise = min(abs(a.value - b.value), 1e150)
    jumps = not abs(best.value - other.value) < 0.1 * rise and length > 100 * field.blur(a.place)
    plateau = any(
        abs(end.value + field.slack) <= field.slack and abs(end.place - best.place) > 1e-3 * length
        for end in (a, b)
    )
    return Change(best.bare(), a.side, b.side, jumps or plateau, other.place)


def _is_unexplained(field: Field, a: FieldSample, b: FieldSample) -> bool:
    """Whether more may happen between two nodes of one parameter than their slopes tell."""
    way = (b.place - a.place).real
    for motion, step in ((a.roots, way), (a.own, way), (b.roots, -way), (b.own, -way)):
        # At the turn of a fast swing, a value rests and only its acceleration shows the rest.
        place, velocity, acceleration = motion[:, : ACCELERATION + 1].real.T
        rise = SHARE * step * (SHARE * step * abs(acceleration) / 2 - np.sign(place) * velocity)
        if a.side == b.side and (rise > abs(place)).any():
            return True
    if not (abs(a.value) + abs(b.value) < math.inf and way > _CLEAR * field.blur(a.place)):
        return False
    smooth = len(a.own) and len(b.own)
    first, last = (a.own, b.own) if smooth else (a.roots, b.roots)
    if not (len(first) and len(last)):
        return False
    (p, v, c), (q, w, d) = (end[0, : ACCELERATION + 1].real.tolist() for end in (first, last))
    lower = min(abs(p), abs(q))
    if field.quantity and not smooth:
        # A count or a bool may test the roots against any line, so look where the abscissa turns.
        return v * w < 0 and way * max(abs(v), abs(w)) > _FLAT * lower
    scale = lower if a.side == b.side else abs(q - p)
    # The trapezoidal rule must give the change of the value, and that of its slope.
    misses = q - p - way * (v + w) / 2, way * (w - v - way * (c + d) / 2) / 8
    return max(map(abs, misses)) > _MISS * scale and lower > field.slack


def _doubtful_share(field: Field, a: FieldSample, b: FieldSample, may_bend: bool) -> float:
    """Where to cut a segment whose ends have values, as a share of it; NaN if all is plain."""
    step = b.place - a.place
    turning, hiding = unresolved(field, [a, b], [step, -step], crossed=a.side != b.side)
    if turning:
        return 0.5
    hiding = hiding or (field.thorough and may_bend and _is_unexplained(field, a, b))
    plain = 0.5 if hiding else math.nan
    first, last = a.value * a.side, b.value * a.side  # so that the values start positive
    start, end = along(a.gradient, step) * a.side, along(b.gradient, step) * a.side
    if not abs(first) + abs(last) < math.inf:  # falling towards an infinite end, it must turn
        return 0.5 if a.side == b.side and (start < 0 or end > 0) and field.quantity else plain
    if not (start or end) or not min(abs(first), abs(last)) > field.slack:
        return plain
    if a.side != b.side:  # three crossings would show in a slope against the trend, or too steep
        steady = 3 * (last - first) < min(start, end) and max(start, end) < 0
        return 0.5 if may_bend and field.quantity and not steady else plain
    lower = min(first, last)
    if start < 0 < end:
        share = (first - last + end) / (end - start)
        if 0 < share < 1 and first + start * share < _DEEP * lower:
            return min(max(share, _NEAREST), 1 - _NEAREST)
    if hiding and lower < _NEAREST * max(first, last) and max(start, -end) < 0:
        return _NEAREST if first < last else 1 - _NEAREST  # the tip of a V is beside one end
    miss = abs(last - first - (start + end) / 2)
    surprising = miss > max(_SURPRISE * lower, _MISS * abs(last - first) * (start * end > 0))
    reaching = first + start < 0 or last - end < 0
    return 0.5 if may_bend and surprising and reaching else plain


def is_plain(field: Field, a: FieldSample, b: FieldSample) -> bool:
    """Whether there is surely no change between two nodes."""
    if a.side != b.side:
        return False
    return not (a.close or b.close) or math.isnan(_doubtful_share(field, a, b, True))


def _last_with_value(
    field: Field, log: Log, known: FieldSample, void: complex, gap: float
) -> FieldSample:
    while abs(void - known.place) > gap:
        middle = field.at(log, (known.place + void) / 2, known.root)
        known, void = (known, middle.place) if middle.side == VOID else (middle, void)
    return known


def _named(field: Field, log: Log, change: Change) -> Change:
    """Mark a change at which the model itself jumps. A random quantity seems to jump too."""
    if not change.jumps:
        return change
    place = change.sample.place
    if field.quantity:
        require_repeatable(field, place, field.system(log, place), _REPEATS)
    at_jump = model_jumps(field, log, place, change.beyond)
    return change._replace(sample=change.sample._replace(at_jump=at_jump))


def changes_along(
    field: Field, log: Log, a: FieldSample, b: FieldSample, limits: Limits
) -> list[Change]:
    """All changes between two nodes, in order."""
    length, blur = abs(b.place - a.place), field.blur(a.place)
    direction = (b.place - a.place) / length
    precision = max(limits.precision * length, EPS * along(b.place, direction), blur)
    waiting: list[tuple[FieldSample, FieldSample, int] | Change] = [(a, b, limits.bends)]
    changes, budget = list[Change](), log.calls + limits.calls

    def node_at(place: complex, gap: float) -> FieldSample:
        return node(field, log, Request(place, direction * gap, limits.curved, (a, b)))

    while waiting:
        if isinstance(task := waiting.pop(), Change):
            changes.append(task)
            continue
        a, b, bends = task
        way, share = b.place - a.place, math.nan
        if VOID in (a.side, b.side):
            if a.side != b.side:
                known, void = (b, a) if a.side == VOID else (a, b)
                last = _last_with_value(field, log, known, void.place, max(limits.void, precision))
                last = known if last is known else node_at(last.place, abs(way))
                last = known if last.side == VOID else last
                end, rest = last.bare(), last is not known
                if void is a:
                    changes.append(Change(end, VOID, last.side))
                    waiting += [(last, b, bends)] * rest
                else:
                    waiting.append(Change(end, last.side, VOID))
                    waiting += [(a, last, bends)] * rest
            continue
        if abs(way) > max(precision, 10 * blur, limits.gap):
            share = _doubtful_share(field, a, b, bends > 0)
            if math.isnan(share) and field.thorough and bends > 0:
                ridges, splitting = ridges_in(field, [a, b, b, a], way)
                if splitting or any(is_tail(field, log, ridge) for ridge in ridges):
                    share = 0.5
        if log.calls > budget and not math.isnan(share):
            log.doubts.append(f"at {field.point(a.place)}: {_SPENT}")
            share = math.nan
        if not math.isnan(share):
            middle = node_at(a.place + share * way, abs(way) * max(share, 1 - share))
        elif a.side == b.side:
            continue
        elif isinstance(found := crossing(field, log, a, b, precision), Change):
            changes.append(_named(field, log, found))
            continue
        else:
            middle = found
        waiting += [(middle, b, bends - 1), (a, middle, bends - 1)]
    return changes
