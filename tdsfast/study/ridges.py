"""Find a narrow bump of the model between nodes, from its tails.

However faint a tail is, a root on it moves towards the line from both ends of an edge, and ever
faster. Roots also speed up as they collide, which is harmless. So the root's tangent is asked,
which shows only how the model itself bends.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.roots.motion import PLACE
from ..kernels.roots.ridges import find_ridges
from ..kernels.rounding import EPS
from .field import NO_ROOT, Field, FieldSample
from .pool import Log
from .tangents import root_tangent

_STEP = 0.02  # of an edge
_SPEEDING = 0.25  # of a slope, gained along an edge: the tail of any bump on it gains more
_CIRCLING = 1.0  # radians along an edge: a root that turns more than it speeds up follows a delay


class Ridge(NamedTuple):
    """One end of an edge. Heights are ``Re(up * root)``; a root of None is the quantity."""

    place: complex
    way: complex  # along the edge
    roots: tuple[tuple[complex | None, complex], ...]  # each with its `up`


def ridges_in(
    field: Field, corners: list[FieldSample], size: complex
) -> tuple[list[Ridge], complex]:
    """The ridges on a cell's edges, and the axes on which a pair may split and reach the line."""
    (a, b, c, d), edges = corners, dict[tuple[complex, complex], Any]()
    found, splitting = find_ridges(a.roots, b.roots, c.roots, d.roots, size)
    own = find_ridges(a.own, b.own, c.own, d.own, size)[0].tolist() if field.quantity else []
    for number, (k, axis, row, imag) in enumerate(own + found.tolist()):
        node, of_root = corners[k], number >= len(own)
        edge = node.place, corners[3 - k if axis else k ^ 1].place - node.place
        place = (node.roots if of_root else node.own).item(row, PLACE)
        up = (1j if place.imag > 0 else -1j) if imag else 1 if place.real < 0 else -1
        edges[edge] = *edges.get(edge, ()), (place + field.line if of_root else None, up)
    return [Ridge(*edge, roots) for edge, roots in edges.items()], splitting


def _speeds_up(values: list[Any], up: complex) -> bool:
    if None in values or not (first := values[1] - values[0]):
        return False
    second = values[2] - values[1] - first
    rate = second / first / _STEP
    circling = abs(rate.imag) > max(_CIRCLING, rate.real)
    return not circling and (up * second).real > _SPEEDING * _STEP * (up * first).real > 0


def _are_in_line(systems: list[Any]) -> bool:
    """Whether three diagrams differ by equal steps, as for a gain. It saves a tangent per root."""
    forms = [getattr(system, "lft", None) for system in systems]
    if not all(form and form.E is None and not form.kernels for form in forms):
        return False
    a, b, c = (np.append(form.core, form.channels) for form in forms if form)
    return len(a) == len(b) == len(c) and bool((abs(a - 2 * b + c) <= 8 * EPS * abs(b)).all())


def is_tail(field: Field, log: Log, ridge: Ridge) -> bool:
    """Whether the ridge is narrower than its edge, so that its ends do not bound its height."""
    places = [ridge.place + k * _STEP * ridge.way for k in range(3)]
    if None in (systems := [field.system(log, place) for place in places]):
        return False
    plain = _are_in_line(systems)

    def values(root: complex | None) -> list[Any]:
        if root is not None:
            return [root, *map(root_tangent(systems[0], root, math.inf), systems[1:])]
        pairs = zip(places, systems, strict=True)
        return [field.judge(Log(), *pair, NO_ROOT)[0].value for pair in pairs]

    return any(_speeds_up(values(s), up) for s, up in ridge.roots if s is None or not plain)
