"""The roots along a curve of equilibria, and the points at which a pair crosses the axis.

Each point knows the roots beside the axis and their velocities. An arc is halved until every root
that could reach the axis moves almost in a straight line, and the crossings explain the counts.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..diagnostics import TooManyRootsError, UnconfirmedWarning, silence
from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.rounding import EPS
from ..model.records import System
from ..model.sparse.record import AnySystem
from ..stability.characteristic_roots import count_roots
from ..stability.fallbacks import find_in_system, find_rightmost
from ..stability.nearby_roots import followed, roots_near
from .continuation import MOST_POINTS
from .curve import Arc, LostError, Point
from .differences import ACCURATE
from .linearisation import system_of
from .vector_field import Slopes

_DEPTH = 1.4713  # over the longest delay, as in nearby_roots.py
_MOST_WATCHED = 60  # roots left of the axis, above which the depth is cut
_MOST_ROOTS = 2000  # matching them takes the square of their number
_NUDGE = 1e-3  # of an arc: the step that gives the velocities
_REACH = 1.5  # times what its velocity covers in an arc: the most that a root is taken to move
_BEND = 0.3  # of a root's move: the most by which its velocities differ from a straight line
_BRIEF = 1e-4  # of the parameter's unit: differences feel a corner that is this near
_FEW_STATES = 40  # the roots of a larger system do not come from its expanded determinant
_HALVINGS = 32
_SAME = 1e-9  # relative: roots this close are one multiple root
_JUMP = 1e-6  # relative: a root that stays further from the axis has jumped across it


class Station(NamedTuple):
    """A point with its roots beside the axis and right of it, in the upper half-plane."""

    point: Point
    abscissa: float
    roots: Complexes  # repeated by multiplicity; one on the axis has the real part 0
    errors: Floats
    speeds: Complexes  # along the point's tangent
    frequencies: tuple[float, ...] = ()  # of the pairs that cross here

    def count(self, on_axis: bool = True) -> int:
        roots = self.roots[self.roots.real >= 0 if on_axis else self.roots.real > 0]
        return len(roots) + int(np.count_nonzero(roots.imag))


def _pairs(first: Complexes, second: Complexes) -> tuple[Ints, Ints]:
    """With squared distances, a shift that all roots share does not change the pairs."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(abs(first[:, None] - second) ** 2)


def _count(sys: AnySystem, line: float) -> float:
    try:
        with silence(True, UnconfirmedWarning):
            return count_roots(sys, line) if math.isfinite(line) else math.inf
    except TooManyRootsError:
        return math.inf


def _polished(sys: AnySystem, root: complex) -> complex:
    """Newton's method on the matrices, which tell close roots apart better than an expansion."""
    if not isinstance(sys, System) or len(sys.E) > _FEW_STATES:
        return root
    for _ in range(2):
        terms = sys.A * np.exp(-root * sys.hA)[:, None, None]
        slope = sys.E + np.tensordot(sys.hA, terms, 1)
        try:
            step = 1 / np.linalg.solve(root * sys.E - terms.sum(axis=0), slope).trace()
        except np.linalg.LinAlgError:
            break
        root -= complex(step) if abs(step) < _JUMP * abs(root) else 0.0
    return root


def _on_axis(station: Station, which: np.ndarray) -> Station:
    roots = np.where(which, 1j * station.roots.imag, station.roots)
    abscissa = float(roots.real.max()) if which.any() else station.abscissa
    return station._replace(roots=roots, abscissa=abscissa)


class RootWatch:
    """Makes the stations of one branch. `doubts` are pairs of a parameter and a text."""

    def __init__(self, delays_at: Callable[[float], list[float]]) -> None:
        self.delays_at, self.doubts = delays_at, list[tuple[float, str]]()
        self._share, self._spare = 1.0, MOST_POINTS  # of the depth; of halvings
        self._arrived: list[float] = []  # the frequencies of pairs that are on the axis

    def _system(self, y: Floats, slopes: Slopes) -> AnySystem:
        return system_of(slopes.matrices, self.delays_at(y.item(-1)))

    def _right_of(self, sys: AnySystem, line: float, value: float) -> tuple[Complexes, Floats]:
        found = find_in_system(sys, (line, math.inf, -math.inf, math.inf))
        if found.doubts:
            self.doubts.append((value, "the roots are not confirmed"))
        times = found.multiplicities * (found.values.imag >= 0)
        return found.values.repeat(times), found.errors.repeat(times)

    def _line(self, sys: AnySystem, point: Point, abscissa: float) -> float:
        """The left edge of the roots that are watched."""
        longest = max(self.delays_at(point.y.item(-1)))
        fastest = float(point.slopes.sizes.sum(axis=1).max()) or 1.0
        depth = min(_DEPTH / longest if longest else math.inf, math.e * fastest)
        top, self._share = min(abscissa, 0.0), min(1.0, 2 * self._share)
        most = _MOST_WATCHED + _count(sys, top + 1e-7 * depth)
        while (count := _count(sys, top - self._share * depth)) > most and self._share > 1e-6:
            self._share /= 2
        if count > _MOST_ROOTS:
            raise ValueError(
                f"More than {_MOST_ROOTS:,} roots are unstable or rightmost, which is the limit, "
                f"where the parameter is {point.y[-1]:.6g}. Shorten the delays or the axes."
            )
        return top - self._share * depth

    def station(self, point: Point, arc: Arc | None = None) -> Station:
        """`arc` has the point for an end. Without it, the roots get no velocities."""
        sys, value = self._system(point.y, point.slopes), point.y.item(-1)
        rightmost = find_rightmost(sys).root
        roots, errors = self._right_of(sys, line := self._line(sys, point, rightmost.real), value)
        listed = len(roots)
        # A mode may come from further left than the roots of a long delay do.
        if arc and (found := followed(sys, np.array(roots_near(sys, 0.0, rightmost), complex))):
            others = found[0]
            others = np.unique(others[(others.real < 1.001 * line) & (others.imag > 0)])
            others = others[abs(np.diff(others, prepend=0)) > _JUMP * abs(others)]
            roots, errors = np.append(roots, others), np.append(errors, np.zeros(len(others)))
        speeds, errors = np.zeros(len(roots), complex), errors + 4 * EPS * abs(roots)
        if arc and (nudged := self._nudged(point, arc)):
            sys, length = nudged
            line += 0.01 * (line - min(rightmost.real, 0))
            try:
                moved = self._right_of(sys, line, value)[0]
            except TooManyRootsError:  # they rush in where a delayed term starts from 0
                moved = roots[:0]
            own, other = _pairs(roots[:listed], moved)
            speeds[own] = (moved[other] - roots[own]) / length
            if listed < len(roots) and (found := followed(sys, roots[listed:].copy())):
                moves = found[0] - roots[listed:]
                speeds[listed:] = np.where(np.isfinite(moves), moves, 0.0) / length
        station = Station(point, rightmost.real, roots, errors, speeds)
        on_axis = abs(roots.real) <= errors
        if point.kind in ("fold", "branch point") and len(roots):
            nearest = abs(roots) <= 3 * abs(roots).min() + errors
            station = station._replace(roots=np.where(nearest & (roots.imag == 0), 0, roots))
            on_axis |= nearest
        return _on_axis(station, on_axis)

    def _nudged(self, point: Point, arc: Arc) -> tuple[AnySystem, float] | None:
        """The system a little inside the arc, and how many tangents away that is."""
        if not arc.smooth:
            return None
        share = _NUDGE if point is arc.a else 1 - _NUDGE
        y = arc.guess(share)
        y[-1] = min(max(y[-1], arc.curve.low), arc.curve.high)
        if not np.isfinite(rates := arc.curve.rates(y)).all():
            return None
        slopes = arc.curve.field_at(y.item(-1)).slopes(y[:-1], rates)
        way = arc.plane @ (arc.b.y - arc.a.y) / (arc.plane @ point.tangent)
        return self._system(y, slopes), float(way * (share - (point is arc.b)))

    def _hopf_point(self, arc: Arc, path: Complexes) -> Station | None:
        """Where the root crosses whose ends, and velocities at them, are `path`."""
        (start, end, first, last), way = path.tolist(), complex(path[1] - path[0])
        seen = {0.0: start, 1.0: end}
        line = min(start.real, end.real) - 0.37 * abs(way.real)

        def real_part(point: Point, s: float) -> float:
            if s not in seen:
                guess = start + s * (way + (1 - s) * ((1 - s) * (first - way) - s * (last - way)))
                sys = self._system(point.y, point.slopes)
                roots = self._right_of(sys, line, point.y.item(-1))[0]
                nearest = min(roots.tolist(), key=lambda root: abs(root - guess), default=guess)
                seen[s] = _polished(sys, nearest)
            return float(seen[s].real)

        point = arc.where(real_part)
        root = min(seen.values(), key=lambda root: abs(root.real))
        if abs(root.real) > _JUMP * abs(root):
            return None
        station = self.station(point._replace(kind=""))
        return _on_axis(
            station, abs(station.roots - root) <= _SAME * abs(root) + station.errors
        )._replace(frequencies=(root.imag,))

    def along(self, arc: Arc, a: Station, b: Station, halvings: int = 0) -> Iterator[Station]:
        """The stations between the ends of an arc, in order. A Hopf point may repeat an end."""
        paths, plain = _crossings(arc, a, b)
        if not plain and arc.smooth and halvings < _HALVINGS:
            if (abs(arc.b.y - arc.a.y) > 100 * (arc.a.noise + arc.b.noise)).any():
                self._spare -= 1
                if self._spare == 0:
                    self.doubts.append((arc.a.y.item(-1), "the roots turn too often"))
                if self._spare > 0:
                    first, second = arc.cut(point := arc.at(0.5))
                    middle = self.station(point, first)
                    yield from self.along(first, a, middle, halvings + 1)
                    yield middle
                    yield from self.along(second, middle, b, halvings + 1)
                    return
        found = []
        for path in paths:
            start, end = path[:2].tolist()
            if not end.real:
                self._arrived.append(end.imag)
                found.append(b._replace(frequencies=(end.imag,)))
            elif not start.real:
                if same := [w for w in self._arrived if abs(w - start.imag) < _JUMP * w]:
                    self._arrived.remove(same[0])
                else:
                    found.append(a._replace(frequencies=(start.imag,)))
            elif station := self._hopf_point(arc, path):
                found.append(station)
        yield from sorted(found, key=lambda station: arc.share(station.point.y))

    def stations(self, arcs: Iterator[Arc]) -> Iterator[Station]:
        """All stations of the arcs but the first, which repeats the start."""
        last, self._arrived = None, []
        for arc in arcs:
            first = (
                last if last and (last.speeds.any() or not arc.smooth) else self.station(arc.a, arc)
            )
            last, value = self.station(arc.b, arc), arc.a.y.item(-1)
            if min(arc.a.slopes.doubt, arc.b.slopes.doubt) > ACCURATE and abs(
                arc.b.y[-1] - value
            ) > _BRIEF * arc.curve.unit(value):
                self.doubts.append(
                    (value, "f has a corner, or is noisy, so its slopes are in doubt")
                )
            try:
                yield from self.along(arc, first, last)
            except LostError:
                self.doubts.append((value, "the equilibrium is lost between two points"))
            yield last


def _crossings(arc: Arc, a: Station, b: Station) -> tuple[Complexes, bool]:
    """A row (start, end, their velocities) for each pair that crosses; and whether that is all."""
    way = arc.plane @ (arc.b.y - arc.a.y) if arc.smooth else 0.0
    v, w = (end.speeds * (way and way / (arc.plane @ end.point.tangent)) for end in (a, b))
    # A real root crosses only at a fold or a branch point, which the curve itself shows.
    far_a, far_b = abs(a.roots.real) > _REACH * abs(v), abs(b.roots.real) > _REACH * abs(w)
    i, j = _pairs(a.roots + v / 2, b.roots - w / 2)
    start, end, first, last = a.roots[i], b.roots[j], v[i], w[j]
    move, errors = end - start, np.array([a.errors[i], b.errors[j]])
    misses, noise = np.array([first, last]) - move, 2 * errors / _NUDGE + errors.sum(axis=0)
    bend, real_bend = ((abs(part) - noise).max(axis=0) for part in (misses, misses.real))
    same, nearest = (
        np.sign(start.real) == np.sign(end.real),
        np.minimum(abs(start.real), abs(end.real)),
    )
    real, oscillates = (start.imag == 0) & (end.imag == 0), (start.imag > 0) & (end.imag > 0)
    straight = oscillates & (bend <= _BEND * abs(move))
    monotone = straight & (real_bend <= _BEND * abs(move.real))
    clear = same & ((far_a[i] & far_b[j]) | (bend < nearest) | (straight & (real_bend <= nearest)))
    crossing = np.flatnonzero(oscillates & ~same)
    plain = (real | clear | monotone).all()
    plain &= np.delete(far_a | (a.roots.imag == 0), i).all()
    plain &= np.delete(far_b | (b.roots.imag == 0), j).all()
    distinct: list[int] = []
    for k in crossing.tolist():
        # Another root that comes within the bend could be taken for this one.
        gaps, change = start - start[k], move - move[k]
        when = (-(gaps * change.conj()).real / (abs(change) ** 2 + 1e-300)).clip(0, 1)
        twins = abs(gaps) + abs(end - end[k]) <= 2 * _SAME * abs(end[k])
        plain &= (twins | (abs(gaps + when * change) >= bend[k])).all()
        distinct += [] if twins[distinct].any() else [k]
    through = crossing[start.real[crossing] * end.real[crossing] < 0]
    gained = 2 * int(np.sign(end.real[through]).sum())
    plain &= a.count(False) + gained <= b.count() and b.count(False) <= a.count() + gained
    return np.column_stack([start, end, first, last])[distinct], bool(plain)
