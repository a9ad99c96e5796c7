"""Walk along a curve of equilibria by pseudo-arclength steps (Allgower and Georg, 1990).

Two branches are kept apart by the Jacobian, which is singular somewhere between them: it may change
only a little in a step. So the steps shrink towards a place where it is singular or jumps. Only
when rounding stops that is the place passed, as a crossing of branches or as a corner of f.
"""

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from .curve import Arc, Curve, LostError, Point, contrast, cubic, hides_a_steep_part, matrix_at
from .differences import irregular

_WIDEST = 1 / 64  # of the parameter's unit
_SHORTEST = 1e-10  # of the range of each entry
_ALONG, _ACROSS = 0.5, 0.1  # the most contrast within a step, and within its correction
_STEADY = 0.01  # a contrast of the slopes by the state: no fold is within many such steps
_MISS, _TURN = 1e-5, 0.015  # of a range: the most correction, and change of the step by its tangent
_UNSEEN = 1e-8  # of a range: a hysteresis within a step that shifts the curve less may be missed
_NOISY = 100.0  # times the noise: a smaller difference means nothing
_STEPS_IN_RANGE = 8  # so that an entry which has only begun to move has a range
_LEADING = 8  # entries that tilt a plane: a full row would fill a sparse factorisation
_PASSING = 4.0, 32.0, 256.0, 2048.0  # times the last step: the tries to pass a singular place
_AT_END = 1e-13  # of the parameter: a fold that is no further beyond the axis is on its end
_DIP = 0.5  # of the parameter's speed at the ends of an arc: a lower one may hide two folds
_STALLED = 1e-11  # the relative move of a parameter that rests
_AS_ZERO = 1e-30  # of its unit: a reactor's second fold may lie at 1e-20
_WATCHED = 100  # steps that are remembered: more than it takes to pass a singular place
_SHORTEST_BASE = 0.3  # of a step: a cubic through closer points would magnify their noise
_ATTEMPTS = 120  # at one step
MOST_POINTS = 20_000
_FORGOTTEN: Any = None  # the slopes of a point that is passed: they would fill the memory


def _plane(step: Floats, units: Floats) -> Floats:
    """The plane at a right angle to a step, which it measures as 1."""
    shares = np.divide(step, units, out=np.zeros(len(step)), where=step != 0)
    shares[np.argsort(abs(shares[:-1]))[:-_LEADING]] = 0.0
    shares /= abs(shares).max()
    plane = np.divide(shares, units, out=shares, where=shares != 0)
    return plane / (plane @ step)


def _sizes(curve: Curve, y: Floats, largest: Floats) -> Floats:
    return np.append(np.where(largest != 0, largest, 1.0)[:-1], curve.unit(y[-1]))


def first_point(curve: Curve, y: Floats, guess: Floats) -> Point | None:
    """The point at y with a first step for its tangent; None unless one curve passes there."""
    sizes = _sizes(curve, y, np.maximum(abs(y), np.append(abs(guess), 0.0)))
    upright = np.append(np.zeros(len(guess)), 1.0)
    for plane in (upright, irregular(len(y)) / sizes):
        if (point := curve.point(y, plane)) and not curve.is_blurred(point, plane, turns=False):
            break
    else:
        return None
    step = point.tangent / abs(point.tangent / sizes).max()
    if abs(step[-1]) < 1e-6 * sizes[-1]:  # rounding leaves a state on a fold 1e-8 beside it
        plane = _plane(step, sizes)
        before, after = (curve.point(y + share * step, plane) for share in (-1e-6, 1e-6))
        if before and after and (u := before.tangent[-1]) * (v := after.tangent[-1]) < 0:
            y = np.append((y + 1e-6 * step * (u + v) / (u - v))[:-1], y[-1])
            point = (curve.point(y, plane) or point)._replace(kind="fold")
            return point._replace(tangent=np.append(_WIDEST * step[:-1], 0.0))
    step *= _WIDEST * (sizes[-1] / abs(step[-1]) if step[-1] else 1.0)
    return point._replace(tangent=step * math.copysign(1.0, step[-1]))


def _with_folds(arc: Arc, depth: int = 8) -> list[Arc]:
    """The arc in parts, on each of which the parameter keeps its direction."""
    a, b = arc.a, arc.b
    first, last, rise = arc.velocity(a)[-1], arc.velocity(b)[-1], b.y[-1] - a.y[-1]
    if a.kind or b.kind:
        return [arc]
    if (first > 0) != (last > 0):
        fold = arc.where(lambda point, _: arc.velocity(point)[-1])
        rests = abs(arc.velocity(fold)[-1]) < 1e-4 * abs(last - first)
        if fold is a or fold is b:  # they are taken, so it is a point of its own beside them
            fold = arc.at(1e-9 if fold is a else 1 - 1e-9)
        return list(arc.cut(fold._replace(kind="fold" if rests else "corner")))
    # The speed of the parameter on the cubic is a parabola.
    bend = 3 * (first + last) - 6 * rise
    if depth and bend * first > 0 and abs(bend) > _NOISY * a.noise[-1]:
        share = 0.5 + (first - last) / (2 * bend)
        lowest = (first - bend * share**2) * math.copysign(1.0, first)
        if 0.01 < share < 0.99 and lowest < _DIP * min(abs(first), abs(last)):
            middle = arc.at(share)
            if abs(arc.velocity(middle)[-1]) > _SHORTEST * abs(bend):  # else it only halts
                return [part for half in arc.cut(middle) for part in _with_folds(half, depth - 1)]
    return [arc]


def _at_value(arc: Arc, value: float) -> Point:
    """The point of an arc without folds at which the parameter has this value."""
    from scipy.optimize import brentq

    share = brentq(lambda s: (arc.guess(s) if s < 1 else arc.b.y)[-1] - value, 0, 1)
    guess = np.append(arc.guess(share)[:-1], value)
    if (
        arc.a.kind
        or arc.b.kind
        or not (point := arc.curve.corrected(guess, arc.plane, arc.sizes, True))
    ):
        point = arc.where(lambda point, _: point.y[-1] - value)
    return point._replace(y=np.append(point.y[:-1], value), kind="")


def _runs_away(passed: Sequence[tuple[float, Floats]], unit: float) -> bool:
    """Whether the parameter has rested while a range has grown tenfold, or for all these steps."""
    value, ranges = passed[-1]
    if len(passed) < 3 or abs(value - passed[-2][0]) > 1.5 * abs(passed[-2][0] - passed[-3][0]):
        return False  # the steps are only recovering
    for other, before in reversed(passed):
        if abs(other - value) > _STALLED * (abs(value) + _AS_ZERO * unit):
            return False
        if (ranges > 10 * before)[before > 0].any():
            return True
    return len(passed) == _WATCHED


def _repeats(folds: Sequence[Floats], unit: float) -> bool:
    """Whether the last two folds are two earlier ones, with the same shift of the state."""
    if len(folds) < 4:
        return False
    earlier = np.array(folds)
    first, second = earlier[-2] - earlier[:-3], earlier[-1] - earlier[1:-2]
    same = abs(first - second).max(axis=1) <= 1e-7 * abs(first).max(axis=1)
    return bool((same & (abs(first[:, -1]) + abs(second[:, -1]) <= _SHORTEST * unit)).any())


class Walk:
    """The arcs from a point in the direction of its tangent, cut at folds and at `values`.

    Afterwards it is `closed`, or has `stopped` for a reason, or has reached an end of the axis.
    """

    def __init__(self, curve: Curve, start: Point, values: Floats) -> None:
        self.curve, self.start, self.values = curve, start, values
        self.closed, self.stopped = False, ""
        self.by_parameter = False  # whether the next step is taken in the parameter alone
        self.here, self.step = start, start.tangent
        self.trail = collections.deque[Point](maxlen=_WATCHED)  # the last points, without slopes
        self.least, self.most = start.y, start.y  # of each entry so far

    def _ranges(self, step: Floats) -> Floats:
        ranges = self.most - self.least + _STEPS_IN_RANGE * abs(step)
        ranges[-1] = self.curve.unit(self.here.y[-1])
        return ranges

    def _frame(self, step: Floats) -> tuple[Floats, Floats]:
        """The plane for a step, and the typical sizes. A state that has shrunk counts as it is."""
        y, ranges = self.here.y, self._ranges(step)
        units = np.minimum(ranges, abs(y) + _STEPS_IN_RANGE * abs(step) + 1e-6 * ranges)
        units += _NOISY**2 * self.here.noise
        units[-1] = ranges[-1]
        largest = np.maximum(abs(self.least), abs(self.most))
        return _plane(step, units), _sizes(self.curve, y, largest)

    def _predicted(self, step: Floats, plane: Floats) -> Floats:
        for before in reversed(self.trail):
            if not plane @ before.tangent > 0:
                break
            if (last := plane @ (self.here.y - before.y)) > _SHORTEST_BASE:
                return cubic(before, self.here, plane, 1 + 1 / last)
        return self.here.y + step

    def _landing(self, guess: Floats) -> Floats | None:
        """The guess drawn back to an end of the axis, if it is beyond."""
        y, end = self.here.y, min(max(guess[-1], self.curve.low), self.curve.high)
        if end == guess[-1] or end == y[-1]:
            return None
        share = (end - y[-1]) / (guess[-1] - y[-1])
        plane = self._frame(step := share * self.step)[0]
        return np.append(self._predicted(step, plane)[:-1], end)

    def _attempt(self) -> tuple[Arc | None, float]:
        """The arc of the present step, and how many times too long the step was."""
        curve, here = self.curve, self.here
        plane, sizes = self._frame(self.step)
        upright = np.append(np.zeros(len(plane) - 1), 1 / self.step[-1])
        plane = upright if self.by_parameter else plane
        landing = self._landing(guess := self._predicted(self.step, plane))
        fixed, across = landing is not None, plane
        if landing is not None:
            guess, across = landing, upright
        if not (trial := curve.point(guess, plane)):
            return None, 2.0
        start, between = matrix_at(here, across), matrix_at(trial, across)
        change = abs(contrast(start, between))
        # A small state that turns back tilts the plane until it touches the curve. Then the
        # Jacobian changes only by that plane, and the parameter is the better guide.
        if self.by_parameter or (change > _ACROSS and self.step[-1]):
            self.by_parameter = (
                abs(contrast(*(matrix_at(p, upright) for p in (here, trial)))) < _STEADY
            )
        if not change < 1.2 * _ALONG:
            return None, 2.0
        if not (there := curve.corrected(guess, plane, sizes, fixed)):
            return None, 2.0
        end = matrix_at(there, across)
        excess = max(
            abs(contrast(start, end)) / _ALONG, (abs(contrast(between, end)) / _ACROSS) ** 0.3
        )
        if not (excess <= 1 and plane @ (there.y - here.y) > 0):
            return None, 2.0
        self.least, self.most = np.minimum(self.least, there.y), np.maximum(self.most, there.y)
        arc = Arc(curve, here, there, plane, sizes)
        ranges, noise = self._ranges(self.step), _NOISY * (here.noise + there.noise) + 1e-300
        miss = abs(there.y - guess) / (_MISS * ranges + noise)
        least = _UNSEEN * ranges + noise
        ranges[-1] = min(ranges[-1], max(self.most[-1] - self.least[-1], ranges[-1] / 8))
        turn = abs(arc.velocity(there) - arc.velocity(here)) / (_TURN * ranges + noise)
        excess = max(excess, miss.max() ** 0.25, turn.max() ** 0.5)
        if excess <= 1 and hides_a_steep_part(arc, least):
            return None, 2.0
        return arc if excess <= 1 else None, excess

    def _is_close(self, y: Floats, other: Floats, move: Floats, share: float) -> bool:
        """Whether two places are within a share of a move, where each entry has its own range."""
        ranges = np.maximum(self._ranges(move), self._ranges(y - other)) + 1e-300
        gap = (abs(y - other) - _NOISY * self.here.noise) / ranges
        return bool(gap.max() <= share * abs(move / ranges).max())

    def _round_corner(self, move: Floats) -> list[Arc]:
        """Beyond a corner the curve is straight again, and may run either way."""
        curve, here = self.curve, self.here
        plane, sizes = self._frame(move)
        near, far = (curve.point(here.y + times * move, plane) for times in (1, 8))
        if not (near and far) or abs(contrast(*(matrix_at(p, plane) for p in (near, far)))) > 0.01:
            return []
        step = 4 * near.tangent / abs(near.tangent / (self._ranges(move) + 1e-300)).max()
        step = (
            step * abs(move / (self._ranges(move) + 1e-300)).max() if step.any() else near.tangent
        )
        for way in (step, -step):
            plane = self._frame(way)[0]
            if (
                (there := curve.corrected(near.y + way, plane, sizes))
                and self._is_close(there.y, near.y + way, way, 10.0)
                and self._is_close(there.tangent, way, way, 0.01)
                and not self._is_close(-way, 4 * move, move, 0.01)  # or it is the way back
                and abs(contrast(matrix_at(near, plane), matrix_at(there, plane))) < 0.01
            ):
                self.trail.clear()
                kind = "corner" * bool(there.tangent[-1] * here.tangent[-1] < 0)
                return [Arc(curve, here, there._replace(kind=kind), plane, sizes, False)]
        return []

    def _to_the_end(self, move: Floats) -> list[Arc]:
        """Up to an end of the axis that is singular, as a gain of 0 is."""
        curve, here = self.curve, self.here
        end, ranges = curve.high if move[-1] > 0 else curve.low, self._ranges(move)
        if not 0 < abs(end - here.y[-1]) <= max(abs(move[-1]), _SHORTEST * ranges[-1]):
            return []
        plane, sizes = self._frame(move)
        guess = here.y + move * min((end - here.y[-1]) / move[-1], 1.0)
        for start in (guess, here.y):
            y = curve.settled(np.append(start[:-1], end), plane, sizes, True)
            if y is not None and self._is_close(y, here.y, ranges, 100 * _MISS):
                return [Arc(curve, here, curve.beside(here, y), plane, sizes, False)]
        return []

    def _straight_on(self, move: Floats) -> list[Arc]:
        """Past a point where another branch crosses."""
        curve, here = self.curve, self.here
        plane, sizes = self._frame(move)
        guess = self._predicted(move, plane)
        trial, there = curve.point(guess, plane), curve.corrected(guess, plane, sizes)
        if not (trial and there and self._is_close(there.y, guess, move, 0.1)):
            return []
        end = matrix_at(there, plane)
        if abs(contrast(matrix_at(trial, plane), end)) > _ACROSS:
            return []
        arc = Arc(curve, here, there, plane, sizes, False)
        if not abs(change := contrast(start := matrix_at(here, plane), end)) > 1:
            return [arc]
        share = 0.5 - 0.5 * (1 / change).real  # where the line between the matrices is singular
        near = curve.point(arc.guess(share), plane)  # for a second step of the secant method
        if near and (change := contrast(start, matrix_at(near, plane))):
            share *= 0.5 - 0.5 * (1 / change).real
        singular = curve.beside(here, arc.guess(share))
        return list(arc.cut(singular._replace(kind="branch point")))

    def _advance(self) -> list[Arc]:
        here, last = self.here, self.step
        for attempt in range(_ATTEMPTS):
            widest = _WIDEST * self.curve.unit(here.y[-1])
            self.step = self.step * (widest / max(abs(self.step[-1]), widest))
            arc, excess = self._attempt()
            if arc:
                self.trail.append(here._replace(slopes=_FORGOTTEN))
                self.step = arc.b.tangent * min(2.0, 0.85 / max(excess, 0.1))
                return _with_folds(arc)
            self.step = self.step * max(min(0.8 / excess, 0.6), 0.2)
            shortest = _SHORTEST * self._ranges(0 * last) + 10 * here.noise
            if (abs(self.step) <= shortest).all():
                break
            if not attempt and self.trail and self.curve.is_blurred(here, self._frame(last)[0]):
                if arcs := self._pass(last, self._to_the_end, self._straight_on):
                    return arcs
        return self._pass(self.step, self._to_the_end, self._round_corner, self._straight_on)

    def _pass(self, step: Floats, *ways: Callable[[Floats], list[Arc]]) -> list[Arc]:
        curve, widest = self.curve, _WIDEST * self.curve.unit(self.here.y[-1])
        for times in _PASSING:
            for way in ways if times * abs(step[-1]) <= widest else ():
                if (arcs := way(times * step)) and curve.low <= arcs[-1].b.y[-1] <= curve.high:
                    self.step = arcs[-1].b.tangent / 2
                    return arcs
        return []

    def _closing(self, arc: Arc) -> Arc | None:
        """The arc up to the start, if it passes that."""
        start = self.start
        if arc.a is start or not arc.smooth or not 1e-9 < (share := arc.share(start.y)) <= 1 + 1e-9:
            return None
        ranges = self._ranges(0 * start.y)
        if arc.plane @ start.tangent > 0 and self._is_close(
            arc.guess(share), start.y, ranges, 0.01
        ):
            point = arc.at(min(share, 1.0))
            # Other branches are further than a contrast of 1.
            same = abs(contrast(matrix_at(point, arc.plane), matrix_at(start, arc.plane))) < _ACROSS
            if same and self._is_close(point.y, start.y, ranges, 1e-8):
                return arc._replace(b=start)
        return None

    def _within_axis(self, arc: Arc) -> tuple[list[Arc], bool]:
        """The arc, cut at the values of the axis, and whether it ends at the last."""
        low, high = self.curve.low, self.curve.high
        first, last = arc.a.y[-1], arc.b.y[-1]
        slack = _AT_END * max(abs(last), self.curve.unit(last))
        values = self.values[self.values.searchsorted(min(first, last) + slack, "right") :]
        values = values[: values.searchsorted(max(first, last) - slack)]
        arcs = []
        for value in values[:: 1 if first < last else -1].tolist() if arc.smooth else ():
            part, arc = arc.cut(_at_value(arc, value))
            arcs.append(part)
            if value in (low, high):
                return arcs, True
        if not low - slack <= last <= high + slack:
            return arcs, True
        arc.b.y[-1] = min(max(last, low), high)
        return [*arcs, arc], self._leaves(arc.b)

    def _leaves(self, point: Point) -> bool:
        end = self.curve.high if point.tangent[-1] > 0 else self.curve.low
        return point.y[-1] == end and point.kind != "fold"

    def _why_stuck(self) -> str:
        beyond = (self.here.y + times * self.step for times in _PASSING)
        if not all(np.isfinite(self.curve.rates(y)).all() for y in beyond):
            return "f fails, or is not finite and real, just beyond"
        return "no equilibrium follows on: f jumps there, is noisy, or is infinitely steep"

    def __iter__(self) -> Iterator[Arc]:
        passed = collections.deque[tuple[float, Floats]](maxlen=_WATCHED)
        folds: list[Floats] = []
        if self._leaves(self.start):
            return
        for _ in range(MOST_POINTS):
            try:
                arcs = self._advance()
                for arc in arcs:
                    closing = self._closing(arc)
                    parts, ended = self._within_axis(closing or arc)
                    yield from parts
                    if ended or closing:
                        self.closed = bool(closing) and parts[-1].b is self.start
                        return
            except LostError:
                arcs = []
            if not arcs:
                self.stopped = self._why_stuck()
                return
            self.here = arcs[-1].b
            passed.append((self.here.y.item(-1), self.most - self.least))
            folds += (new := [arc.b.y for arc in arcs if arc.b.kind == "fold"])
            unit = self.curve.unit(self.here.y[-1])
            if new and _repeats(folds, unit):
                self.stopped = (
                    "it has begun to repeat itself with a shifted state, as an angle does"
                )
                return
            if _runs_away(passed, unit):
                self.stopped = "the state runs away while the parameter stays as it is"
                return
        self.stopped = f"it has taken {MOST_POINTS:,} steps"
