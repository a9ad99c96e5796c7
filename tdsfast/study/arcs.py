"""Follow the boundary between two of its points, until straight lines keep the tolerance.

A curve has the good side on its left. Between two points it stays in the triangle of their
tangents, if it is smooth or has a corner between straight sides, so the angles at the ends bound
its distance. Where the crossing root changes, the corner is closed in on.
"""

import cmath
import itertools
import math

from .field import BAD, GOOD, VOID, Field, FieldSample, along, in_axes
from .pool import Log
from .roughness import model_jumps
from .segment import BEYOND, Change, crossing, secant, within

_STEEPEST = 0.6  # radians between a chord and a tangent, beyond which the cell is split instead
_SHARPEST = 0.4  # radians in a corner: beyond a sharper one, a sliver may go on
_CLOSING, _CORNER_STEPS = 0.15, 24  # of the way to a corner: what a step leaves; and their number
_THIN = 1.0  # radians between the sides of a strip: a wider tip cannot hide between nodes
_HAIR = 0.01  # of the tolerance: the middle of a wider strip cannot be missed
_LOST = 0.33  # the same, to where its tangents meet: a cusp is up to three times as long
_SAFETY = 0.8  # of the tolerance
_PREDICTED = 0.02  # of an arc's turn: with a corner, its middle is further from the tangents' cubic
PRECISION = 1e-9  # of a cell
_SAME_FREQUENCY = 1e-3  # relative
_BULGE = 0.25  # of a cell: an arc that leaves it by more has strayed to another curve
_JUMP_STEP = 1e-4  # of a cell: how far apart two points of a jump are taken for its direction
_NO_SLOPE = 1e-100  # the gradient of a jump is smaller, and only gives its direction
_SHRINKS = 1.0, 1e-2, 1e-4  # of that, for a strip that is thinner
_PLATEAU_STEP = 1e-3  # of the axes: the same beside a plateau, whose edge rounding frays
_JUMP_BLUR = 1e-12  # over a strip's width: the radians by which rounding turns that direction


def _precision(field: Field, sample: FieldSample, scale: complex) -> float:
    return max(PRECISION * abs(scale), field.blur(sample.place))


def _near(
    field: Field,
    log: Log,
    start: FieldSample,
    normal: complex,
    span: tuple[float, float],
    scale: complex,
) -> Change | None:
    """The nearest change along `normal`, which points to the bad side; `span` limits the steps."""
    (step, reach), here = span, start
    while here.side != VOID and step <= 4 * reach:
        there = field.at(log, in_axes(start.place - start.side * step * normal), here.root)
        if there.side == -start.side and there.place != here.place:
            found = crossing(field, log, here, there, _precision(field, start, scale))
            return found if isinstance(found, Change) else None
        here, step = there, 4 * step
    return None


def _across(
    field: Field,
    log: Log,
    start: FieldSample,
    normal: complex,
    slopes: tuple[float, float],
    reach: float,
    scale: complex,
) -> Change | None:
    """The boundary within `reach`. The `slopes` are the least to expect, and the likeliest."""
    if min(slopes) > _NO_SLOPE:
        precision = _precision(field, start, scale)
        found = secant(field, log, start, normal, slopes[1], (-reach, reach), precision)
        if found and found.place == in_axes(found.place):
            return Change(found, GOOD, BAD)
    if not field.quantity:  # its root was only followed
        start = field.at(log, start.place, start.root)
    step = min(max(1.3 * abs(start.value) / slopes[0], 1e-9 * reach), reach / 16)
    return _near(field, log, start, normal, (step, reach), scale)


def with_normal(
    field: Field, log: Log, change: Change, way: complex, scale: complex
) -> FieldSample:
    """The sample of a change that was met going `way`, with a gradient across the boundary."""
    if not change.jumps:
        return field.with_gradient(log, change.sample, scale)
    place, normal = change.sample.place, way / abs(way) * change.after
    step = max(_JUMP_STEP * abs(scale), 100 * field.blur(place))
    if abs(change.sample.value) <= 2 * field.slack:
        step = max(step, _PLATEAU_STEP)
    longest = step
    for shrink, side in itertools.product(_SHRINKS, (1j, -1j)):
        step = shrink * longest
        beside = place + side * step * normal
        if beside == in_axes(beside):
            if other := _near(
                field, log, field.at(log, beside), normal, (step, 100 * step), shrink * scale
            ):
                across = (other.sample.place - place) * 1j
                if size := along(across, normal):
                    return change.sample._replace(gradient=across / size * 1e-150)
    return change.sample._replace(gradient=0j)


def _opening(a: FieldSample, b: FieldSample) -> float:
    """The angle between the sides of a strip through a and b: 0 if they are parallel."""
    return cmath.phase(-b.gradient / a.gradient) if a.gradient and b.gradient else math.pi


def midlines(changes: list[Change]) -> list[tuple[complex, complex, int]]:
    """For each thin strip that crosses a cell's border: (its middle, its direction, its side)."""
    return [
        ((a.place + b.place) / 2, cmath.rect(1, cmath.phase(1j * a.gradient) + angle / 2), side)
        for (a, _, side, *_), (b, *_) in zip(changes, changes[1:] + changes[:1], strict=True)
        if side != VOID and abs(angle := _opening(a, b)) < _THIN
    ]


def is_cut_tip(first: Change, second: Change, tolerance: float) -> bool:
    """Whether a strip that ends at two changes is so thin that it may have been lost, and go on."""
    a, b = first.sample, second.sample
    if (angle := abs(_opening(a, b))) >= _THIN:
        return False
    width = abs(along(a.gradient / abs(a.gradient), b.place - a.place))
    angle -= first.jumps * min(_JUMP_BLUR / (width + 1e-300), 1e-3)
    return angle * _LOST * tolerance < width < _HAIR * tolerance


def _angles(a: FieldSample, b: FieldSample) -> tuple[float, float]:
    """From the chord to the tangent at each end."""
    chord = b.place - a.place
    first, last = (
        cmath.phase(1j * end.gradient / chord) if end.gradient else math.pi for end in (a, b)
    )
    return first, last


def is_aligned(a: FieldSample, b: FieldSample, tolerance: float) -> bool:
    """Whether an arc can lead from a to b."""
    if abs(b.place - a.place) < 1e-7 * tolerance:  # the boundary passes through a node
        return along(a.gradient, b.gradient) >= 0
    return max(map(abs, _angles(a, b))) < _STEEPEST


def _are_two_roots(a: FieldSample, b: FieldSample) -> bool:
    """Whether the frequency jumps between two points, so that a corner lies between two bends."""
    if min(abs(a.gradient), abs(b.gradient)) < _NO_SLOPE:  # the drift is not known either
        return False
    chord, (first, last) = b.place - a.place, (a.root.imag, b.root.imag)
    changes = along(a.drift, chord), along(b.drift, chord)
    miss = abs(last - first - sum(changes) / 2)
    scale = first + last + min(abs(a.gradient), abs(b.gradient)) * abs(chord)
    return miss > 0.5 * sum(map(abs, changes)) + _SAME_FREQUENCY * scale


def _is_inside(place: complex, low: complex, size: complex, margin: float) -> bool:
    offset = place - low - size / 2
    return all(
        abs(along(offset, way)) <= (0.5 + _BULGE) * along(size, way) + margin for way in (1, 1j)
    )


def arc(
    field: Field,
    log: Log,
    a: FieldSample,
    b: FieldSample,
    tolerance: float,
    low: complex,
    scale: complex,
    smooth: bool = False,
) -> list[FieldSample] | None:
    """The points between a and b, in the cell from `low` to ``low + scale``.

    None unless the boundary simply leads from one to the other. If it is known to be `smooth`, it
    keeps to the lower half of the tangents' triangle.
    """
    chord = b.place - a.place
    if abs(chord) < tolerance / 2:
        return []
    first, last = _angles(a, b)
    if abs(chord) * (abs(first) + abs(last)) / (8 if smooth else 4) <= _SAFETY * tolerance and (
        a.at_jump == b.at_jump and (abs(chord) < 2 * tolerance or not _are_two_roots(a, b))
    ):
        return []
    if max(abs(first), abs(last)) > 2 * _STEEPEST:
        return None
    normal = -1j * chord / abs(chord)
    start = field.near(log, in_axes(a.place + chord * (0.5 + 1j * (first - last) / 8)), a)
    rise = along(a.gradient + b.gradient, normal) / 2
    slopes = min(abs(a.gradient), abs(b.gradient)), rise
    change = _across(field, log, start, normal, slopes, abs(chord) / 4, scale)
    if not (change and _is_inside(change.sample.place, low, scale, tolerance)):
        return None
    middle = with_normal(field, log, change._replace(before=GOOD, after=BAD), normal, scale)
    if change.jumps and model_jumps(field, log, middle.place, change.beyond):
        middle = middle._replace(at_jump=True)
    if max(abs(middle.place - end.place) for end in (a, b)) > 0.8 * abs(chord):
        return None
    askew = _angles(a, b._replace(gradient=middle.gradient))[1] + (first + last) / 4
    miss = abs(middle.place - start.place) / abs(chord) + abs(askew) / 4
    smooth = miss < _PREDICTED * abs(first - last)
    rest = tolerance, low, scale, smooth and not (change.jumps or field.quantity)
    before = arc(field, log, a, middle, *rest)
    after = None if before is None else arc(field, log, middle, b, *rest)
    return None if before is None or after is None else [*before, middle, *after]


def _apex(a: FieldSample, b: FieldSample) -> complex | None:
    """Where the tangents meet, if that is ahead of a and behind b."""
    first, last = _angles(a, b)
    if not (first * last < 0 and abs(first - last) < math.pi - _SHARPEST):
        return None
    return a.place + (b.place - a.place) * cmath.rect(
        math.sin(last) / math.sin(last - first), first
    )


def around_corner(
    field: Field,
    log: Log,
    a: FieldSample,
    b: FieldSample,
    tolerance: float,
    low: complex,
    scale: complex,
) -> list[FieldSample] | None:
    """As `arc`, round a corner. Each side is followed towards the tangent of the other."""
    if field.quantity or min(abs(a.gradient), abs(b.gradient)) < _NO_SLOPE:
        return None
    sides = [a], [b]
    for _ in range(_CORNER_STEPS):
        a, b = sides[0][-1], sides[1][-1]
        if (apex := _apex(a, b)) is None or not _is_inside(apex, low, scale, tolerance):
            return None
        side = max(sides, key=lambda side: abs(side[-1].place - apex))
        end, normal = side[-1], side[-1].gradient / abs(side[-1].gradient)
        if (distance := abs(end.place - apex)) < _SAFETY * tolerance:
            return [*sides[0], *sides[1][::-1]][1:-1]
        left, precision = max(_CLOSING * distance, tolerance / 2), _precision(field, end, scale)
        place = apex + (end.place - apex) * (left / distance) + BEYOND * precision * normal
        start = field.near(log, in_axes(place), end)
        change = _across(field, log, start, normal, (abs(end.gradient),) * 2, left / 4, scale)
        if not change or change.jumps:
            return None
        found = field.with_gradient(log, change.sample, within(scale, left / 100))
        ends = (end, found) if side is sides[0] else (found, end)
        if not (found.gradient and is_aligned(*ends, tolerance)):
            return None
        if (inner := arc(field, log, *ends, tolerance, low, scale)) is None:
            return None
        side += [*(inner if side is sides[0] else inner[::-1]), found]
    return None
