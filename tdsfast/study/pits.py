"""Descend into the pits of the abscissa among unstable nodes.

Where k roots collide, it falls as a k-th root does, so tangents tell little of the depth, and the
stable sliver at the bottom may be far thinner than a cell. A simplex takes the shape of such a
funnel as it goes down (Nelder and Mead, 1965), and finds the sliver at any width.
"""

import copy
import math
import operator

from .field import GOOD, Field, FieldSample, in_axes
from .pool import Log

_FLAT = 1e-2  # relative: a simplex whose values differ by less has reached the bottom
_TOUCH = 1e-6  # of the values around a pit: a root that comes so close only touches the line
OFF_END = 1e-3, 1e-6, 1e-9  # of a cell: where a sliver beside an end on the level is looked for
FINEST = 1e-12  # of the axes: places that are closer are not told apart
_MOST_STEPS = 1000
_SPENT = "the abscissa keeps falling, so a stable sliver may lie there. Narrow the axes around it."
_VALUE = operator.attrgetter("value")


def _beside(place: complex, size: complex) -> list[complex]:
    """The place, and more if it is on an edge of the axes, along which a root may stay at 0."""
    if 0 < place.real < 1 and 0 < place.imag < 1:
        return [place]
    shares = [0.0, *OFF_END, *(-share for share in OFF_END)]
    near = (place + complex(x * size.real, y * size.imag) for x in shares for y in shares)
    return [z for z in near if z == in_axes(z)]


def descend(field: Field, log: Log, request: tuple[FieldSample, complex, float]) -> complex | None:
    """A good place, if any, for (the lowest node, the size of its cell, the highest value)."""
    (best, size, rim), roots = request, copy.copy(field)
    if field.quantity:  # it may well be good where the system is stable
        roots.quantity, roots.level, roots.slack, roots.plateau = None, 0.0, 0.0, 0.0

    def at(place: complex) -> FieldSample:
        sample = roots.at(log, in_axes(place), best.root)
        return sample if sample.side else sample._replace(value=math.inf)

    best = at(best.place)  # the node may know only a lesser root
    for turn in (0.5, -0.5):  # a simplex may collapse on a crease, so a second one sets out
        middle, worst = at(best.place + turn * size), at(best.place + turn * size.conjugate())
        for _ in range(_MOST_STEPS):
            best, middle, worst = sorted((best, middle, worst), key=_VALUE)
            if best.value <= _TOUCH * rim:
                places = _beside(best.place, size)
                return next((z for z in places if field.at(log, z, best.root).side == GOOD), None)
            if worst.value <= (1 + _FLAT) * best.value or abs(worst.place - best.place) < FINEST:
                break
            centre = (best.place + middle.place) / 2
            new = at(centre + (way := centre - worst.place))
            if new.value < best.value:
                new = min(new, at(centre + 2 * way), key=_VALUE)
            elif new.value >= middle.value:
                least = min(new.value, worst.value)
                new = at(centre + math.copysign(0.5, worst.value - new.value) * way)
                if new.value >= least:
                    middle, new = at(centre), at((best.place + worst.place) / 2)
            worst = new
        else:
            log.doubts.append(f"at {field.point(best.place)}: {_SPENT}")
    return None
