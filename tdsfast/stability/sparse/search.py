"""Find the roots of one large block, until they meet the count."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import COLUMNS
from ..blocks import NO_GUESSES
from .bounds import Bounds
from .correction import CLUSTER, SparseRoot, corrected, with_multiplicity
from .count import Count
from .shift_invert import View, views

_SAME = 10.0  # errors, within which an estimate is a root that is known
_COVERED = 0.7  # of a view's radius
# Round by round: the trust in the radii of views, and the size of a cluster that is one root.
_ROUNDS = (1.0, 1e-7), (0.4, 1e-6), (0.15, 1e-5)
_TIGHTEST = 1e-10  # of a root's scale, as those sizes are
_FEW = 4  # roots, whose multiplicities cost less than another view
_IDLE = 3  # views without a new root, after which multiplicities are measured
REMOVED = 1e-6  # of a root's scale: so near a removed root, it may be that one
_CLOSE = 1e-4  # of a root's scale: a view from so near tells its neighbours apart


def is_inside(box: Box, s: complex, pad: float = 0.0) -> bool:
    return box[0] - pad <= s.real <= box[1] + pad and box[2] - pad <= s.imag <= box[3] + pad


class SparseSearch:
    """What is known so far: the `roots`, and `estimates` of others, each with its error."""

    def __init__(self, bounds: Bounds, removed: Complexes = NO_GUESSES) -> None:
        self.removed = removed  # roots that are counted and found, but never lead
        self.delta, self.bounds, self._generator = bounds.delta, bounds, np.random.default_rng(0)
        self.roots: list[SparseRoot] = []
        self.estimates: list[tuple[complex, float]] = []
        self._discs: list[tuple[complex, float]] = []

    def views(self, centre: complex) -> Iterator[View]:
        """Better and better ones; the last that is taken is remembered once this is closed."""
        view = View(centre, self.delta.small, np.zeros(0, complex), np.zeros(0), np.zeros(0, bool))
        try:
            for view in views(self.delta, centre, self._generator):
                yield view
        finally:
            self._discs.append((view.centre, view.radius))
            found = zip(view.places[view.settled], view.errors[view.settled], strict=True)
            self.estimates += [(complex(s), float(error)) for s, error in found]

    def look(self, centre: complex, radius: float = math.inf, wanted: float = math.inf) -> None:
        """Stop once the view has this radius, or so many estimates within it."""
        with contextlib.closing(self.views(centre)) as better:  # type: ignore[type-var]
            for view in better:
                near = abs(view.places - centre) <= min(radius, view.radius)
                if view.radius >= radius or np.count_nonzero(near) >= wanted:
                    break

    def is_known(self, s: complex, error: float) -> bool:
        reach = _SAME * error + 0.1 * _TIGHTEST * self.delta.scale(s)
        return any(
            abs(s - root.value) <= reach + _SAME * root.error + root.radius for root in self.roots
        )

    def correct(self, s: complex, error: float) -> None:
        if self.is_known(s, error):
            return
        root = corrected(self.delta, s, self._generator)
        if root and not self.is_known(root.value, root.error):
            self.roots.append(root)

    def correct_within(self, box: Box) -> None:
        waiting, self.estimates = sorted(self.estimates, key=lambda each: each[1]), []
        for s, error in waiting:
            if is_inside(box, s, _SAME * error + 1e-6 * self.delta.scale(s)):
                self.correct(s, error)
            else:
                self.estimates.append((s, error))

    def may_lead(self, s: Any, error: Any = 0.0) -> Any:
        """For a root or an array of them: whether it is clear of the removed ones."""
        clear = True
        for root in self.removed.tolist():
            clear &= abs(s - root) > _SAME * error + REMOVED * self.delta.scale(root)
        return clear

    def correct_rightmost(self) -> None:
        """Afterwards, no estimate lies right of all roots."""
        self.estimates.sort(key=lambda each: each[0].real)
        while self.estimates and all(
            r.value.real < self.estimates[-1][0].real for r in self.roots if self.may_lead(r.value)
        ):
            self.correct(*self.estimates.pop())

    def within(self, box: Box) -> list[SparseRoot]:
        return [root for root in self.roots if is_inside(box, root.value)]

    def _missing(self, box: Box, total: int) -> int:
        self.correct_within(box)
        return total - sum(r.multiplicity * self.delta.weight(r.value) for r in self.within(box))

    def measure(self, box: Box, share: float) -> None:
        """Give the roots their multiplicities. A cluster takes in those that lie within it."""
        for root in self.within(box):
            if root.radius < share * self.delta.scale(root.value) / 2 and root in self.roots:
                root = with_multiplicity(self.delta, root, share)
                others = [r for r in self.roots if abs(r.value - root.value) > root.radius]
                self.roots = [*others, root]

    def is_covered(self, s: complex, pad: float = 0.0, share: float = _COVERED) -> bool:
        return any(abs(s - centre) + pad <= share * radius for centre, radius in self._discs)

    def _cells(self, box: Box, trust: float) -> Iterator[complex]:
        """Centres of views that cover the box, spread evenly over it from the start."""
        cells = collections.deque([box])
        while cells:
            x0, x1, y0, y1 = cells.popleft()
            centre, half = complex(x0 + x1, y0 + y1) / 2, math.hypot(x1 - x0, y1 - y0) / 2
            if not self.is_covered(centre, 0.0, _COVERED * trust):
                yield centre
            if self.is_covered(centre, half, trust) or half < _CLOSE * self.delta.scale(centre):
                continue
            x, y = centre.real, centre.imag
            wide = x1 - x0 > y1 - y0
            cells.append((x0, x, y0, y1) if wide else (x0, x1, y0, y))
            cells.append((x, x1, y0, y1) if wide else (x0, x1, y, y1))

    def places(self, box: Box, counted: Count, trust: float = 1.0) -> Iterator[complex]:
        """Where to look: by turns where the count met roots and all over; then beside each root."""
        share = _COVERED * trust
        rim = (s for s in counted.places.tolist() if not self.is_covered(s, 0.0, share))
        for pair in itertools.zip_longest(rim, self._cells(box, trust)):
            yield from (s for s in pair if s is not None and not self.is_covered(s, 0.0, share))
        for root in self.within(box):
            yield root.value + _CLOSE * trust**3 * self.delta.scale(root.value)

    def complete(self, box: Box, counted: Count) -> bool:
        """Look for roots until the box has as many as were counted; tell whether it has."""
        missing, idle = self._missing(box, counted.total), 0
        corners = [complex(x, y) for x in box[:2] for y in box[2:]]
        most = 20 + 2 * counted.total + len(counted.places) // 4
        for trust, cluster in _ROUNDS:
            for s in itertools.islice(self.places(box, counted, trust), most if missing else 0):
                if idle >= _IDLE or len(self.within(box)) <= _FEW:
                    self.measure(box, _TIGHTEST)
                    missing = self._missing(box, counted.total)
                if missing > 0:
                    self.look(s, max(abs(corner - s) for corner in corners))
                    before, missing = missing, self._missing(box, counted.total)
                    idle = (idle + 1) * (missing == before)
                if missing <= 0:
                    break
            for share in (_TIGHTEST, cluster):
                if missing:
                    self.measure(box, share)
                    missing = self._missing(box, counted.total)
        return missing == 0

    def table(self, box: Box) -> Floats:
        """The roots in the box, in the columns of `root_table`."""
        rows = [
            (s.real, s.imag, count, max(error, (count > 1) * CLUSTER * radius), 2 * error)
            for s, error, count, radius in self.within(box)
        ]
        return np.reshape(rows, (-1, COLUMNS)).astype(float)

    def known_places(self) -> Complexes:
        """Of the roots and estimates that `may_lead`."""
        places = [(root.value, root.error) for root in self.roots]
        places += [each for each in self.estimates if not self.is_known(*each)]
        return np.array([s for s, error in places if self.may_lead(s, error)], complex)
