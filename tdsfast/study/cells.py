"""Split the cells of a grid until the boundary in each is a few plain arcs.

Neighbours share the changes along their common edge, so their arcs join exactly. A cell is split
if its changes do not pair up into arcs, as at corners and tips, or if it may hide an island.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from .arcs import arc, is_aligned, with_normal
from .field import BAD, GOOD, VOID, Field, Sample, along
from .model import Crew, Log
from .segment import Change, changes_along

Edge = tuple[complex, complex]  # it leads up or to the right
Arcs = list[list[Sample]]
MOST_CALLS = 3_000_000
_ISLAND_DEPTH = 7  # halvings of a cell of the grid, on suspicion alone
_DEEP = 0.5  # tangent planes that meet below this share of the lowest corner may hide an island
_SMALLEST = 0.9  # of the tolerance: the diagonal of a cell that is not split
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


def _scan(
    field: Field, tolerance: float, log: Log, request: tuple[Sample, Sample, complex]
) -> list[Change]:
    a, b, scale = request
    return [
        change._replace(sample=with_normal(field, log, change, b.place - a.place, scale))
        if VOID not in (change.before, change.after)
        else change
        for change in changes_along(field, log, a, b, scale, 2, tolerance / 8)
    ]


def _may_hide_island(cell: Cell, corners: list[Sample]) -> bool:
    """Whether the corners' tangent planes leave a deep pit between them."""
    side, size = corners[0].side, cell.high - cell.low
    lowest = min(corner.value * side for corner in corners)
    drops = [abs(c.gradient.real) * size.real + abs(c.gradient.imag) * size.imag for c in corners]
    if not 0 < (1 - _DEEP) * lowest < max(drops) or any(c.side != side for c in corners):
        return False
    places = cell.low + _INSIDE.real * size.real + 1j * _INSIDE.imag * size.imag
    planes = [
        side * (c.value + (c.gradient.conjugate() * (places - c.place)).real) for c in corners
    ]
    return bool(np.max(planes, axis=0).min() < _DEEP * lowest)


def _join(
    field: Field, tolerance: float, log: Log, request: tuple[Cell, list[Change]]
) -> Arcs | None:
    """The arcs between the changes round a cell; None if it must be split."""
    cell, changes = request
    size, count = cell.high - cell.low, len(changes)
    starts = [k for k, change in enumerate(changes) if change[1:3] == (GOOD, BAD)]
    ends = [k for k, change in enumerate(changes) if change[1:3] == (BAD, GOOD)]
    smallest = abs(size) < _SMALLEST * tolerance
    for turn in (1, -1):  # round the bad stretches of the border, or round the good ones
        pairs = [(k, (k + turn) % count) for k in starts if (k + turn) % count in ends]
        chords = [(changes[k].sample, changes[j].sample) for k, j in pairs]
        whole = len(pairs) == len(starts) == len(ends)
        if smallest and (whole or turn < 0):
            return list(map(list, chords))
        if whole and all(is_aligned(a, b, tolerance) for a, b in chords):
            arcs: Arcs = []
            for a, b in chords:
                if (inner := arc(field, log, a, b, tolerance, size)) is None:
                    return None
                arcs.append([a, *inner, b])
            return arcs
    return None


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

    def _survey(self, cells: list[Cell], halved: list[Edge]) -> bool:
        """Sample the new corners and scan the new edges. Tell whether an old edge has changed."""
        wanted = {p: c.high - c.low for c in cells for p in c.corners if p not in self.nodes}
        self.nodes.update(
            zip(wanted, self.crew.map(self.field.node, list(wanted.items())), strict=True)
        )
        for edge in halved:  # a half keeps its crossings if they fit the new corner
            for half in self.halves[edge]:
                way, (a, b) = half[1] - half[0], map(self.nodes.__getitem__, half)
                own = [
                    change
                    for change in self.changes[edge]
                    if 0 <= along(change.sample.place - half[0], way) < along(way, way)
                ]
                if own and (own[0].before, own[-1].after) == (a.side, b.side):
                    self.changes[half] = own
        new = {e: c.high - c.low for c in cells for e in c.edges if e not in self.changes}
        requests = [(self.nodes[a], self.nodes[b], size) for (a, b), size in new.items()]
        scan = functools.partial(_scan, self.field, self.tolerance)
        self.changes.update(zip(new, self.crew.map(scan, requests), strict=True))
        return any(self._along(edge) != self.changes[edge] for edge in halved)

    def _settle(self, cells: list[Cell]) -> list[Cell]:
        """Make leaves of the cells that are plain, and give the others."""
        borders, unsettled = {cell: self.around(cell) for cell in cells}, []
        crossed = [(c, on) for c, on in borders.items() if any(x.before == -x.after for x in on)]
        join = functools.partial(_join, self.field, self.tolerance)
        arcs = dict(zip((cell for cell, _ in crossed), self.crew.map(join, crossed), strict=True))
        for cell, changes in borders.items():
            large = abs(cell.high - cell.low) > self.tolerance and cell.depth < _ISLAND_DEPTH
            corners = [self.nodes[place] for place in cell.corners]
            found = arcs.get(cell, [])
            if found is None or (not changes and large and _may_hide_island(cell, corners)):
                unsettled.append(cell)
                self.leaves.pop(cell, None)
            else:
                self.leaves[cell] = changes, found
        return unsettled

    def refine(self, cells: list[Cell]) -> None:
        halved: list[Edge] = []
        while cells:
            if self._survey(cells, halved):  # a neighbour may have gained changes
                cells += [cell for cell, (on, _) in self.leaves.items() if on != self.around(cell)]
            if self.crew.log.calls > MOST_CALLS:
                self.exhausted, self.tolerance = True, 2.0
            split = self._settle(cells)
            halved = list({e: None for cell in split for e in cell.edges if e not in self.halves})
            for a, b in halved:
                self.halves[a, b] = (a, (a + b) / 2), ((a + b) / 2, b)
            cells = [quarter for cell in split for quarter in cell.quarters()]
