"""Follow the boundary between two of its points, until straight lines keep the tolerance.

A curve has the good side on its left. Between two points it stays in the triangle of their
tangents, whether it is smooth or has a corner, so the angles at the ends bound its distance.
"""

import cmath
import math

from .field import BAD, GOOD, VOID, Field, Sample, along
from .model import Log
from .segment import Change, crossing

_STEEPEST = 0.6  # radians between a chord and a tangent, beyond which the cell is split instead
_THIN = 1.0  # radians between the sides of a strip: a wider tip cannot hide between nodes
_HAIR = 0.01  # of the tolerance: the middle of a wider strip cannot be missed
_LOST = 0.33  # the same, to where its tangents meet: a cusp is up to three times as long
_SAFETY = 0.8  # of the tolerance
_PRECISION = 1e-10  # of a cell
_JUMP_STEP = 1e-4  # of a cell: how far apart two points of a jump are taken for its direction
_JUMP_BLUR = 1e-12  # over a strip's width: the radians by which rounding turns that direction


def _in_axes(place: complex) -> complex:
    return complex(min(max(place.real, 0.0), 1.0), min(max(place.imag, 0.0), 1.0))


def _near(
    field: Field,
    log: Log,
    start: Sample,
    normal: complex,
    span: tuple[float, float],
    scale: complex,
) -> Change | None:
    """The nearest change along `normal`, which points to the bad side; `span` limits the steps."""
    (step, reach), here = span, start
    while here.side != VOID and step <= 4 * reach:
        there = field.at(log, _in_axes(start.place - start.side * step * normal), here.root)
        if there.side == -start.side:
            found = crossing(field, log, here, there, _PRECISION * abs(scale))
            return found if isinstance(found, Change) else None
        here, step = there, 4 * step
    return None


def with_normal(field: Field, log: Log, change: Change, way: complex, scale: complex) -> Sample:
    """The sample of a change that was met going `way`, with a gradient across the boundary."""
    if not change.jumps:
        return field.with_gradient(log, change.sample, scale)
    place, normal = change.sample.place, way / abs(way) * change.after
    step = _JUMP_STEP * abs(scale)
    for side in (1j, -1j):
        beside = place + side * step * normal
        if beside == _in_axes(beside):
            if other := _near(field, log, field.at(log, beside), normal, (step, 100 * step), scale):
                across = (other.sample.place - place) * 1j
                return change.sample._replace(gradient=across / along(across, normal) * 1e-150)
    return change.sample._replace(gradient=0j)


def _opening(a: Sample, b: Sample) -> float:
    """The angle between the sides of a strip through a and b: 0 if they are parallel."""
    return cmath.phase(-b.gradient / a.gradient) if a.gradient and b.gradient else math.pi


def midlines(changes: list[Change]) -> list[tuple[complex, complex, int]]:
    """For each thin strip that crosses a cell's border: (its middle, its direction, its side)."""
    return [
        ((a.place + b.place) / 2, cmath.rect(1, cmath.phase(1j * a.gradient) + angle / 2), side)
        for (a, _, side, _), (b, *_) in zip(changes, changes[1:] + changes[:1], strict=True)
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


def _angles(a: Sample, b: Sample) -> tuple[float, float]:
    """From the chord to the tangent at each end."""
    chord = b.place - a.place
    first, last = (
        cmath.phase(1j * end.gradient / chord) if end.gradient else math.pi for end in (a, b)
    )
    return first, last


def is_aligned(a: Sample, b: Sample, tolerance: float) -> bool:
    """Whether an arc can lead from a to b."""
    if abs(b.place - a.place) < 1e-7 * tolerance:  # the boundary passes through a node
        return along(a.gradient, b.gradient) >= 0
    return max(map(abs, _angles(a, b))) < _STEEPEST


def arc(
    field: Field, log: Log, a: Sample, b: Sample, tolerance: float, scale: complex
) -> list[Sample] | None:
    """The points between a and b; None unless the boundary simply leads from one to the other."""
    chord = b.place - a.place
    if abs(chord) < tolerance / 2:
        return []
    first, last = _angles(a, b)
    if abs(chord) * (abs(first) + abs(last)) / 4 <= _SAFETY * tolerance:
        return []
    if max(abs(first), abs(last)) > 2 * _STEEPEST:
        return None
    normal = -1j * chord / abs(chord)
    start = field.at(log, _in_axes(a.place + chord * (0.5 + 1j * (first - last) / 8)), a.root)
    slope, reach = min(abs(a.gradient), abs(b.gradient)), abs(chord) / 4
    step = min(max(1.3 * abs(start.value) / slope, 1e-9 * reach), reach / 16)
    if not (change := _near(field, log, start, normal, (step, reach), scale)):
        return None
    middle = with_normal(field, log, change._replace(before=GOOD, after=BAD), normal, scale)
    if max(abs(middle.place - end.place) for end in (a, b)) > 0.8 * abs(chord):
        return None
    before = arc(field, log, a, middle, tolerance, scale)
    after = None if before is None else arc(field, log, middle, b, tolerance, scale)
    return None if before is None or after is None else [*before, middle, *after]
