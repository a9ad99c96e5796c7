"""Split the cells of a grid until the boundary in each is a few plain arcs.

Neighbours share the changes along their common edge, so their arcs join exactly. A cell is split
if roots turn too far in it, if its changes do not pair up into arcs, as at corners and tips, or if
it may hide an island. It is split only along the axis that is to blame. At last a stable place that
`pits.descend` finds has its cell split until the curves go round it.
"""

import cmath
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..kernels.roots.motion import PLACE, SHARE, VELOCITY, approach
from .arcs import PRECISION, arc, around_corner, is_aligned, is_cut_tip, midlines, with_normal
from .field import BAD, GOOD, VOID, Field, FieldSample, along
from .nodes import Request, node, nodes_for, unresolved
from .pits import FINEST, descend
from .pool import Log, WorkerPool
from .ridges import Ridge, is_tail, ridges_in
from .segment import Change, Limits, changes_along, is_plain, within

Edge = tuple[complex, complex]  # it leads up or to the right
Arcs = list[list[FieldSample]]
Links = list[tuple[int, list[FieldSample], int]]  # arcs with numbered ends, since workers copy
MOST_CALLS = 1_000_000  # beyond those for the grid
_CALLS_PER_CELL, _CALLS_PER_PIT = 8, 50
_ISLAND_DEPTH = 7  # halvings of a cell of the grid, on suspicion alone
_DEPTH_WITHOUT_SLOPES = 3  # the same where no slope can end the suspicion
_CROSSED_DEPTH = 2  # and in a cell that the boundary crosses, whose arcs are looked at as well
_CURVED_DEPTH = 2  # from there on, turns have been resolved and slopes are enough
_LONG = 0.4  # of a cell of the grid: along a longer side, a turn may still have gone unseen
_BENDS, _CALLS_PER_EDGE = 2, 2000
_GAP = 1e-6  # of the tolerance: a narrower sliver is not looked for
_TO_BLAME = 0.3  # of the other axis's part in a doubt, from which an axis is halved too
_BOTH = 1 + 1j
_DEEP = 0.5  # tangent planes that meet below this share of the lowest corner may hide an island
_SMALLEST = 0.3  # of the tolerance: the diagonal of a cell that is not split
_SMALLEST_SUSPECT, _SMALLEST_TURN = 0.7, 0.1  # the same for a side, on suspicion and for turning
_TOO_THIN = "the stable side has a region there that is too thin to trace. Narrow the axes."
_INSIDE = np.add.outer(np.linspace(0, 1, 9), 1j * np.linspace(0, 1, 9)).ravel()


class Cell:
    """Its `depth` counts the quarterings that led to it, without those for turning roots."""

    def __init__(self, low: complex, high: complex, depth: float) -> None:
        self.low, self.size, self.middle, self.depth = low, high - low, (low + high) / 2, depth
        size, right, top = high - low, complex(high.real, low.imag), complex(low.real, high.imag)
        self.corners = [low, right, high, top]  # anticlockwise
        self.edges = [(low, right), (right, high), (top, high), (low, top)]
        self.ways = [size, -size.conjugate(), -size, size.conjugate()]  # to the opposite corners

    def holds(self, place: complex) -> bool:
        low, _, high, _ = self.corners
        return low.real <= place.real <= high.real and low.imag <= place.imag <= high.imag

    def parts(self, blame: complex, deeper: bool) -> list["Cell"]:
        """Halves or quarters, by how much x and y are to `blame`."""
        (low, _, high, _), middle = self.corners, self.middle
        xs = low.real, *[middle.real] * (blame.real > _TO_BLAME * blame.imag), high.real
        ys = low.imag, *[middle.imag] * (blame.imag > _TO_BLAME * blame.real), high.imag
        return cells_of(xs, ys, self.depth + deeper * (len(xs) + len(ys) - 4) / 2)


def cells_of(xs: Sequence[float], ys: Sequence[float], depth: float = 0) -> list[Cell]:
    sides = itertools.product(itertools.pairwise(xs), itertools.pairwise(ys))
    return [Cell(complex(x0, y0), complex(x1, y1), depth) for (x0, x1), (y0, y1) in sides]


def _share(place: complex, edge: Edge) -> float:
    return ((place - edge[0]) / (edge[1] - edge[0])).real


def _scan(
    field: Field,
    tolerance: float,
    log: Log,
    request: tuple[FieldSample, FieldSample, complex, list[complex]],
) -> list[Change]:
    """The changes along an edge, for (its ends, the size of a cell, places to look at)."""
    a, b, scale, places = request
    precision = PRECISION / (10 if field.quantity else 1)
    limits = Limits(precision, _BENDS, _CALLS_PER_EDGE, False, tolerance / 8, _GAP * tolerance)
    stops = [a, *(node(field, log, Request(place, scale, False)) for place in places), b]
    changes = [
        change
        for ends in itertools.pairwise(stops)
        for change in changes_along(field, log, *ends, limits)
    ]
    if not changes:
        return changes
    spots = [change.sample.place for change in changes]
    gaps = [math.inf, *abs(np.diff(spots)).tolist(), math.inf]
    for k, change in enumerate(changes):
        if VOID not in (change.before, change.after):
            near = within(scale, min(gaps[k : k + 2]))
            changes[k] = change._replace(
                sample=with_normal(field, log, change, b.place - a.place, near)
            )
    return changes


def _same(first: list[Change], second: list[Change]) -> bool:
    """Arcs are joined by the identity of their ends, so equal values are not enough."""
    return [id(x.sample) for x in first] == [id(x.sample) for x in second]


def _may_hide_island(cell: Cell, corners: list[FieldSample]) -> bool:
    """Whether the corners' tangent planes leave a deep pit between them."""
    if not all(corner.gradient for corner in corners):
        return False
    side, size = corners[0].side, cell.size
    lowest = min(corner.value * side for corner in corners)
    drops = [abs(c.gradient.real) * size.real + abs(c.gradient.imag) * size.imag for c in corners]
    if not 0 < (1 - _DEEP) * lowest < max(drops):
        return False
    if any(
        abs(sum(math.copysign(1, along(c.gradient, way)) for c in corners)) == 4 for way in (1, 1j)
    ):
        return False  # all planes fall towards one edge, whose own search is enough
    places = cell.low + _INSIDE.real * size.real + 1j * _INSIDE.imag * size.imag
    own, values, slopes = np.transpose([(c.place, c.value, c.gradient) for c in corners])[..., None]
    planes = side * (values + slopes.conj() * (np.append(own, places) - own)).real
    # A plane that passes above another corner belongs to a concave part, and overstates the rest.
    planes -= (planes[:, :4] - side * values.real.T).max(axis=1, keepdims=True)
    return bool(planes.max(axis=0).min() < _DEEP * lowest)


def _is_unexplained(corner: FieldSample, way: complex, changes: list[Change]) -> bool:
    """Whether an unstable corner's root comes to the level, and is none of those that cross."""
    if not (corner.side == BAD and cmath.isfinite(corner.root) and corner.close):
        return False
    if not approach(corner.roots, way, 1.0, SHARE)[0]:
        return False
    motion = corner.roots[0].tolist()
    for change in changes:
        step = change.sample.place - corner.place
        moves = motion[VELOCITY] * step.real, motion[VELOCITY + 2] * step.imag
        miss = motion[PLACE] + sum(moves) - 1j * change.sample.root.imag
        if not np.abs(miss) > 0.7 * sum(map(abs, moves)) or change.jumps:
            return False
    return True


def _suspicion(
    field: Field, cell: Cell, corners: list[FieldSample], changes: list[Change], hiding: complex
) -> complex:
    """0, unless a cell may hold more of the boundary than its border shows: then the blame."""
    deepest = _CROSSED_DEPTH if changes else _ISLAND_DEPTH
    if cell.depth < deepest and not any(VOID in (x.before, x.after) for x in changes):
        if hiding:
            return hiding
        if not changes:
            # The abscissa is least where roots collide, in a funnel that is steeper than its sides.
            if (field.quantity or corners[0].side == BAD) and _may_hide_island(cell, corners):
                return _BOTH
        elif not field.quantity and any(map(_is_unexplained, corners, cell.ways, [changes] * 4)):
            return _BOTH
    sizes, sides = [abs(c.value) for c in corners], {x.after for x in changes}
    touched = not changes and min(sizes) == 0 < max(sizes)  # slopes say little on the level itself
    parted = len(sides) == 3 and all(VOID in (x.before, x.after) for x in changes)
    return _BOTH * (cell.depth < _DEPTH_WITHOUT_SLOPES and (touched or parted))


def _join(
    field: Field, tolerance: float, log: Log, request: tuple[Cell, list[Change]]
) -> Links | None:
    """The arcs between the changes round a cell; None if it must be split."""
    cell, changes = request
    size, count = cell.size, len(changes)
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
                a, b = samples[k], samples[j]
                inner = [] if smallest else arc(field, log, a, b, tolerance, cell.low, size)
                if inner is None:
                    return None
                links.append((k, inner, j))
            return links
    if smallest:
        return [(k, [], j) for k, j in max(choices, key=len)]
    if count == 2 and len(choices[0]) == 1:
        ((k, j),) = choices[0]
        inner = around_corner(field, log, samples[k], samples[j], tolerance, cell.low, size)
        return None if inner is None else [(k, inner, j)]
    return None


class Mesh:
    """The cells, with what is known at their corners, along their edges and inside them."""

    def __init__(self, field: Field, pool: WorkerPool, tolerance: float) -> None:
        self.field, self.pool, self.tolerance = field, pool, tolerance
        self.nodes: dict[complex, FieldSample] = {}
        self.changes: dict[Edge, list[Change]] = {}
        self.halves: dict[Edge, tuple[Edge, Edge]] = {}
        self.leaves: dict[Cell, tuple[list[Change], Arcs]] = {}
        self.hiding: dict[Cell, complex] = {}  # what `unresolved` says, if no change crosses it
        self.tails: dict[Ridge, bool] = {}
        self.budget, self.exhausted = MOST_CALLS, False

    def _pieces(self, edge: Edge) -> list[Edge]:
        if edge not in self.halves:
            return [edge]
        return [piece for half in self.halves[edge] for piece in self._pieces(half)]

    def _along(self, edge: Edge) -> list[Change]:
        if edge not in self.halves:
            return self.changes[edge]
        return [change for piece in self._pieces(edge) for change in self.changes[piece]]

    def around(self, cell: Cell) -> list[Change]:
        """The changes on a cell's border, anticlockwise."""
        bottom, right, top, left = map(self._along, cell.edges)
        if not (left or top):
            return bottom + right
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
        self.changes.update(zip(edges, self.pool.map(scan, requests), strict=True))

    def _sample(self, cells: list[Cell]) -> None:
        """Make nodes of the new corners, each for the largest cell that it belongs to."""
        wanted: dict[complex, Request] = {}
        for cell in cells:
            size, corners, grid = cell.size, cell.corners, self.field.cell_at(cell.middle)
            longest = max(size.real / grid.real, size.imag / grid.imag)
            curved = cell.depth < _CURVED_DEPTH or longest > _LONG
            old = tuple(self.nodes[at] for at in corners if at in self.nodes)
            for place in corners:
                if place not in self.nodes:
                    _, known, needed, others = wanted.get(place, (place, size, curved, ()))
                    scale = complex(max(known.real, size.real), max(known.imag, size.imag))
                    wanted[place] = Request(place, scale, curved or needed, others + old)
        found = nodes_for(self.field, self.pool, list(wanted.values()))
        self.nodes.update(zip(wanted, found, strict=True))

    def _survey(self, cells: list[Cell], halved: list[Edge]) -> bool:
        """Scan the new edges. Tell whether an old edge has changed."""
        new = {
            piece: cell.size
            for cell in cells
            for edge in cell.edges
            for piece in (self._pieces(edge) if edge in self.halves else (edge,))
            if piece not in self.changes
        }
        halved = [edge for edge in halved if edge in self.changes]
        for edge in halved:  # a half keeps its crossings if they fit the new corner
            for half in self._pieces(edge):
                own = [x for x in self.changes[edge] if 0 <= _share(x.sample.place, half) < 1]
                self.changes[half], sides = own, tuple(self.nodes[place].side for place in half)
                if own and (own[0].before, own[-1].after) == sides:
                    del new[half]
        scanned = {}
        for (a, b), size in new.items():
            if self.changes.get((a, b)) or not is_plain(self.field, self.nodes[a], self.nodes[b]):
                scanned[a, b] = size, list[complex]()
            else:
                self.changes[a, b] = []
        self._scan_all(scanned)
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
                    doubts[place] = edge, cell.size, side
        found = [sample.side for sample in self.pool.map(self.field.at, list(doubts))]
        met = zip(doubts.items(), found, strict=True)
        hits = {edge: (size, [place]) for (place, (edge, size, side)), seen in met if seen == side}
        self._scan_all(hits)
        return bool(hits)

    def _settle(self, borders: dict[Cell, list[Change]]) -> dict[Cell, complex]:
        """Make leaves of the cells that are plain, and give the others with the blame."""
        unsettled = {}
        for cell, on in borders.items():
            if not (on or cell in self.hiding):  # nothing moves near the level
                continue
            corners = [self.nodes[place] for place in cell.corners]
            hiding = (
                unresolved(self.field, corners, cell.ways, True)[1] if on else self.hiding[cell]
            )
            doubt = _suspicion(self.field, cell, corners, on, hiding)
            if doubt and (blame := self._possible(cell, doubt, _SMALLEST_SUSPECT)):
                unsettled[cell] = blame
        plain = [(cell, on) for cell, on in borders.items() if cell not in unsettled]
        crossed = [(cell, on) for cell, on in plain if any(x.before == -x.after for x in on)]
        join = functools.partial(_join, self.field, self.tolerance)
        links = dict(zip((cell for cell, _ in crossed), self.pool.map(join, crossed), strict=True))
        for cell, on in plain:
            if (found := links.get(cell, [])) is None:
                unsettled[cell] = cell.size  # a long cell is only made shorter
            else:
                self.leaves[cell] = on, [[on[k].sample, *mid, on[j].sample] for k, mid, j in found]
        return unsettled

    def _possible(self, cell: Cell, blame: complex, share: float) -> complex:
        """The blame of the axes along which a cell is longer than this share of the tolerance."""
        size, least = cell.size, share * self.tolerance
        return complex(blame.real * (size.real > least), blame.imag * (size.imag > least))

    def _split(self, blames: dict[Cell, complex], deeper: bool, halved: list[Edge]) -> list[Cell]:
        """Give the parts, and add the edges that are halved for the first time to `halved`."""
        parts = []
        for cell, blame in blames.items():
            parts += (own := cell.parts(blame, deeper))
            corners = {place for part in own for place in part.corners}
            for a, b in cell.edges:
                if (middle := (a + b) / 2) in corners and (a, b) not in self.halves:
                    self.halves[a, b] = (a, middle), (middle, b)
                    halved.append((a, b))
        return parts

    def _spend(self, calls: int) -> None:
        """Stop all splitting if so many more would go beyond the budget."""
        if self.pool.log.calls + calls > self.budget:
            self.exhausted, self.tolerance = True, math.inf

    def _narrow(self, ridged: dict[Cell, list[Ridge]]) -> dict[Cell, complex]:
        """The cells with a bump of the model on an edge, and the blame."""
        new = [*{each: 0 for own in ridged.values() for each in own if each not in self.tails}]
        found = self.pool.map(functools.partial(is_tail, self.field), new)
        self.tails.update(zip(new, found, strict=True))
        blames = {}
        for cell, ridges in ridged.items():
            ways = [ridge.way for ridge in ridges if self.tails[ridge]]
            least = self.field.cell_at(cell.middle) / 2**_ISLAND_DEPTH
            x = any(abs(way.real) > least.real for way in ways)
            y = any(abs(way.imag) > least.imag for way in ways)
            if blame := self._possible(cell, complex(x, y), _SMALLEST_SUSPECT):
                blames[cell] = blame
        return blames

    def _resolve(self, cells: list[Cell], halved: list[Edge]) -> list[Cell]:
        """Sample the cells, and split them until no root turns far in one, and no bump hides."""
        resolved = []
        while cells:
            self._sample(cells)
            self._spend(_CALLS_PER_CELL * len(cells))
            blames, ridged = {}, dict[Cell, list[Ridge]]()
            for cell in cells:
                a, b, c, d = corners = [self.nodes[place] for place in cell.corners]
                ridges, splitting = ridges_in(self.field, corners, cell.size)
                if a.close or b.close or c.close or d.close or splitting:
                    peaked = bool(ridges) and cell.depth >= _CURVED_DEPTH
                    turning, hiding = unresolved(self.field, corners, cell.ways, False, peaked)
                    self.hiding[cell] = hiding + splitting
                    if turning and (blame := self._possible(cell, turning, _SMALLEST_TURN)):
                        blames[cell] = blame
                affine = a.affine and b.affine and c.affine and d.affine  # then it has no bump
                if ridges and not (affine or cell.depth or cell in blames):
                    ridged[cell] = ridges
            blames |= self._narrow(ridged)
            resolved += [cell for cell in cells if cell not in blames]
            cells = self._split(blames, False, halved)
        return resolved

    def _pits(self) -> list[tuple[FieldSample, complex, float]]:
        """The requests to `descend` from unstable nodes that are lower than all around them."""
        pits, higher = {}, set[complex]()
        for cell, (on, _) in self.leaves.items():
            corners = [self.nodes[place] for place in cell.corners]
            values = [c.roots.item(0, PLACE).real if len(c.roots) else math.inf for c in corners]
            lowest = corners[values.index(least := min(values))]
            if plain := not on and lowest.side == BAD and lowest.close and 0 <= least < math.inf:
                pits[lowest.place] = lowest, cell.size, max(filter(math.isfinite, values))
            higher.update(c.place for c in corners if c is not lowest or not plain)
        return [pit for place, pit in pits.items() if place not in higher]

    def _uncover(self, place: complex) -> None:
        """Split the cell around a stable place, until the curves have that on their good side."""
        while True:
            cell = next(cell for cell in self.leaves if cell.holds(place))
            samples = [sample for arc in self.leaves[cell][1] for sample in arc]
            if near := min(samples, key=lambda sample: abs(sample.place - place), default=None):
                if along(near.gradient, place - near.place) <= self.tolerance * abs(near.gradient):
                    return
            elif self.nodes[cell.low].side == GOOD:
                return
            if self.exhausted or abs(cell.size) < max(FINEST, self.field.blur(place)):
                self.pool.log.doubts.append(f"at {self.field.point(place)}: {_TOO_THIN}")
                return
            del self.leaves[cell]
            self._refine(self._split({cell: _BOTH}, True, halved := list[Edge]()), halved)

    def refine(self, cells: list[Cell]) -> None:
        self.budget += 2 * _CALLS_PER_CELL * len(cells)
        self._refine(cells, [])
        self._spend(_CALLS_PER_PIT * len(pits := self._pits()))
        pits = [] if self.exhausted else pits
        for place in self.pool.map(functools.partial(descend, self.field), pits):
            if place is not None:
                self._uncover(place)

    def _refine(self, cells: list[Cell], halved: list[Edge]) -> None:
        while cells:
            cells = self._resolve(cells, halved)
            changed = self._survey(cells, halved)
            borders, stale = {cell: self.around(cell) for cell in cells}, []
            crossed = {cell: on for cell, on in borders.items() if on}
            if self._follow_strips(crossed) or changed:  # neighbours have gained changes too
                known = {cell: on for cell, (on, _) in self.leaves.items()} | borders
                stale = [cell for cell, on in known.items() if not _same(on, self.around(cell))]
            for cell in stale:
                self.leaves.pop(cell, None)
                borders.pop(cell, None)
            self._spend(0)
            halved = []
            cells = stale + self._split(self._settle(borders), True, halved)

    def cut_tips(self) -> list[complex]:
        """Where a strip was lost before its end."""
        return [
            on[0].sample.place
            for on, arcs in self.leaves.values()
            if len(on) == 2 and arcs and is_cut_tip(on[0], on[1], self.tolerance)
        ]
