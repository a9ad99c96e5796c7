"""Split the cells of a grid until the boundary in each is a few plain arcs.

Neighbours share the changes along their common edge, so their arcs join exactly. A cell is split
if its changes do not pair up into arcs, as at corners and tips, or if it may hide an island.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .arcs import arc, is_aligned, is_cut_tip, midlines, with_normal
from .field import BAD, GOOD, VOID, Field, Sample, alike
from .model import Crew, Log
from .segment import Change, changes_along, within

Edge = tuple[complex, complex]  # it leads up or to the right
Arcs = list[list[Sample]]
Links = list[tuple[int, list[Sample], int]]  # arcs by the numbers of their ends, which workers copy
MOST_CALLS = 3_000_000
_ISLAND_DEPTH = 7  # halvings of a cell of the grid, on suspicion alone
_BLIND_DEPTH = 3  # the same where no slope can end the suspicion
_BENDS = 2
_DEEP = 0.5  # tangent planes that meet below this share of the lowest corner may hide an island
_SMALLEST = 0.3  # of the tolerance: the diagonal of a cell that is not split
_INSIDE = np.add.outer(np.linspace(0, 1, 9), 1j * np.linspace(0, 1, 9)).ravel()


class Cell(NamedTuple):
    low: complex
    high: complex
    depth: int = 0

    @property
    def corners(self) -> list[complex]:
        """Anticlockwise."""
        low, high, _ = self
        return [low, complex(high.real, low.imag), high, complex(low.real, high.imag)]

    @property
    def edges(self) -> list[Edge]:
        a, b, c, d = self.corners
        return [(a, b), (b, c), (d, c), (a, d)]

    def quarters(self) -> list["Cell"]:
        middle = (self.low + self.high) / 2
        xs, ys = (
            (self.low.real, middle.real, self.high.real),
            (self.low.imag, middle.imag, self.high.imag),
        )
        return cells_of(xs, ys, self.depth + 1)


def cells_of(xs: tuple[float, ...], ys: tuple[float, ...], depth: int = 0) -> list[Cell]:
    sides = itertools.product(itertools.pairwise(xs), itertools.pairwise(ys))
    return [Cell(complex(x0, y0), complex(x1, y1), depth) for (x0, x1), (y0, y1) in sides]


def _share(place: complex, edge: Edge) -> float:
    return ((place - edge[0]) / (edge[1] - edge[0])).real


def _scan(
    field: Field, tolerance: float, log: Log, request: tuple[Sample, Sample, complex, list[complex]]
) -> list[Change]:
    """The changes along an edge, for (its ends, the size of a cell, places to look at)."""
    a, b, scale, places = request
    stops = [a, *(field.node(log, (place, scale)) for place in places), b]
    changes = [
        change
        for ends in itertools.pairwise(stops)
        for change in changes_along(field, log, *ends, scale, _BENDS, tolerance / 8)
    ]
    spots = [change.sample.place for change in changes]
    gaps = [math.inf, *abs(np.diff(spots)).tolist(), math.inf]
    for k, change in enumerate(changes):
        if VOID not in (change.before, change.after):
            near = within(scale, min(gaps[k : k + 2]))
            changes[k] = change._replace(
                sample=with_normal(field, log, change, b.place - a.place, near)
            )
    return changes


def _side_at(field: Field, log: Log, place: complex) -> int:
    return field.at(log, place).side


def _same(first: list[Change], second: list[Change]) -> bool:
    """Arcs are joined by the identity of their ends, so equal values are not enough."""
    return [id(x.sample) for x in first] == [id(x.sample) for x in second]


def _may_hide_island(cell: Cell, corners: list[Sample]) -> bool:
    """Whether the corners' tangent planes leave a deep pit between them."""
    side, size = corners[0].side, cell.high - cell.low
    lowest = min(corner.guide * side for corner in corners)
    drops = [abs(c.gradient.real) * size.real + abs(c.gradient.imag) * size.imag for c in corners]
    if not 0 < (1 - _DEEP) * lowest < max(drops) or not alike(*corners):
        return False
    places = cell.low + _INSIDE.real * size.real + 1j * _INSIDE.imag * size.imag
    own, values, slopes = np.transpose([(c.place, c.guide, c.gradient) for c in corners])[..., None]
    planes = side * (values + slopes.conj() * (np.append(own, places) - own)).real
    # A plane that passes above another corner belongs to a concave part, and overstates the rest.
    planes -= (planes[:, :4] - side * values.real.T).max(axis=1, keepdims=True)
    return bool(planes.max(axis=0).min() < _DEEP * lowest)


def _is_suspect(cell: Cell, corners: list[Sample], changes: list[Change]) -> bool:
    """Whether a cell may hold more of the boundary than its border shows."""
    if not changes and cell.depth < _ISLAND_DEPTH and _may_hide_island(cell, corners):
        return True
    sizes, sides = [abs(c.value) for c in corners], {x.after for x in changes}
    touched = not changes and min(sizes) == 0 < max(sizes)  # slopes say little on the level itself
    parted = len(sides) == 3 and all(VOID in (x.before, x.after) for x in changes)
    return cell.depth < _BLIND_DEPTH and (touched or parted)


def _join(
    field: Field, tolerance: float, log: Log, request: tuple[Cell, list[Change]]
) -> Links | None:
    """The arcs between the changes round a cell; None if it must be split."""
    cell, changes = request
    size, count = cell.high - cell.low, len(changes)
    starts = [k for k, change in enumerate(changes) if change[1:3] == (GOOD, BAD)]
    ends = [k for k, change in enumerate(changes) if change[1:3] == (BAD, GOOD)]
    smallest, samples = abs(size) < _SMALLEST * tolerance, [change.sample for change in changes]
    choices = [  # round the bad stretches of the border, or round the good ones
        [(k, (k + turn) % count) for k in starts if (k + turn) % count in ends] for turn in (1, -1)
    ]
    for pairs in choices:
        whole = len(pairs) == len(starts) == len(ends)
        if whole and all(is_aligned(samples[k], samples[j], tolerance) for k, j in pairs):
            links: Links = []
            for k, j in pairs:
                inner = [] if smallest else arc(field, log, samples[k], samples[j], tolerance, size)
                if inner is None:
                    return None
                links.append((k, inner, j))
            return links
    return [(k, [], j) for k, j in max(choices, key=len)] if smallest else None


class Mesh:
    """The cells, with what is known at their corners, along their edges and inside them."""

    def __init__(self, field: Field, crew: Crew, tolerance: float) -> None:
        self.field, self.crew, self.tolerance = field, crew, tolerance
        self.nodes: dict[complex, Sample] = {}
        self.changes: dict[Edge, list[Change]] = {}
        self.halves: dict[Edge, tuple[Edge, Edge]] = {}
        self.leaves: dict[Cell, tuple[list[Change], Arcs]] = {}
        self.exhausted = False

    def _along(self, edge: Edge) -> list[Change]:
        if edge not in self.halves:
            return self.changes[edge]
        return [change for half in self.halves[edge] for change in self._along(half)]

    def around(self, cell: Cell) -> list[Change]:
        """The changes on a cell's border, anticlockwise."""
        bottom, right, top, left = map(self._along, cell.edges)
        return bottom + right + [change.reversed() for change in reversed(left + top)]

    def _scan_all(self, edges: dict[Edge, tuple[complex, list[complex]]]) -> None:
        """Scan each edge, given the size of its cell and further places to look at."""
        requests = []
        for (a, b), (size, places) in edges.items():
            known = [change.sample.place for change in self.changes.get((a, b), [])]
            inner = {*places, *((p + q) / 2 for p, q in itertools.pairwise(known))} - {a, b}
            stops = sorted(inner, key=lambda place: (place.real, place.imag))
            requests.append((self.nodes[a], self.nodes[b], size, stops))
        scan = functools.partial(_scan, self.field, self.tolerance)
        self.changes.update(zip(edges, self.crew.map(scan, requests), strict=True))

    def _survey(self, cells: list[Cell], halved: list[Edge]) -> bool:
        """Sample the new corners and scan the new edges. Tell whether an old edge has changed."""
        wanted = {p: c.high - c.low for c in cells for p in c.corners if p not in self.nodes}
        self.nodes.update(
            zip(wanted, self.crew.map(self.field.node, list(wanted.items())), strict=True)
        )
        new = {e: c.high - c.low for c in cells for e in c.edges if e not in self.changes}
        for edge in halved:  # a half keeps its crossings if they fit the new corner
            for half in self.halves[edge]:
                own = [x for x in self.changes[edge] if 0 <= _share(x.sample.place, half) < 1]
                self.changes[half], sides = own, tuple(self.nodes[place].side for place in half)
                if own and (own[0].before, own[-1].after) == sides:
                    del new[half]
        self._scan_all({edge: (size, []) for edge, size in new.items()})
        return not all(_same(self._along(edge), self.changes[edge]) for edge in halved)

    def _follow_strips(self, borders: dict[Cell, list[Change]]) -> bool:
        """Look where the thin strips in these cells point at an edge. Tell whether one goes on."""
        doubts: dict[complex, tuple[Edge, complex, int]] = {}
        for cell, on in borders.items():
            for (start, way, side), edge in itertools.product(midlines(on), cell.edges):
                slant = (way.conjugate() * (edge[1] - edge[0])).imag
                share = (way.conjugate() * (start - edge[0])).imag / (slant or math.nan)
                if not 0 < share < 1:
                    continue
                place = edge[0] + share * (edge[1] - edge[0])
                while edge in self.halves:
                    edge = self.halves[edge][_share(place, edge) > 0.5]
                sides = [x.after for x in self.changes[edge]] + [self.nodes[edge[0]].side]
                if side not in sides:
                    doubts[place] = edge, cell.high - cell.low, side
        found = self.crew.map(functools.partial(_side_at, self.field), list(doubts))
        met = zip(doubts.items(), found, strict=True)
        hits = {edge: (size, [place]) for (place, (edge, size, side)), seen in met if seen == side}
        self._scan_all(hits)
        return bool(hits)

    def _settle(self, borders: dict[Cell, list[Change]]) -> list[Cell]:
        """Make leaves of the cells that are plain, and give the others."""
        unsettled = []
        crossed = [(c, on) for c, on in borders.items() if any(x.before == -x.after for x in on)]
        join = functools.partial(_join, self.field, self.tolerance)
        links = dict(zip((cell for cell, _ in crossed), self.crew.map(join, crossed), strict=True))
        for cell, on in borders.items():
            large = abs(cell.high - cell.low) > self.tolerance
            corners, found = [self.nodes[place] for place in cell.corners], links.get(cell, [])
            if found is None or (large and _is_suspect(cell, corners, on)):
                unsettled.append(cell)
            else:
                self.leaves[cell] = on, [[on[k].sample, *mid, on[j].sample] for k, mid, j in found]
        return unsettled

    def refine(self, cells: list[Cell]) -> None:
        halved: list[Edge] = []
        while cells:
            changed = self._survey(cells, halved)
            borders, stale = {cell: self.around(cell) for cell in cells}, []
            if self._follow_strips(borders) or changed:  # neighbours have gained changes too
                known = {cell: on for cell, (on, _) in self.leaves.items()} | borders
                stale = [cell for cell, on in known.items() if not _same(on, self.around(cell))]
            for cell in stale:
                self.leaves.pop(cell, None)
                borders.pop(cell, None)
            if self.crew.log.calls > MOST_CALLS:
                self.exhausted, self.tolerance = True, math.inf
            split = self._settle(borders)
            halved = list({e: None for cell in split for e in cell.edges if e not in self.halves})
            for a, b in halved:
                self.halves[a, b] = (a, (a + b) / 2), ((a + b) / 2, b)
            cells = stale + [quarter for cell in split for quarter in cell.quarters()]

    def cut_tips(self) -> list[complex]:
        """Where a strip was lost before its end."""
        return [
            on[0].sample.place
            for on, arcs in self.leaves.values()
            if len(on) == 2 and arcs and is_cut_tip(on[0], on[1], self.tolerance)
        ]
