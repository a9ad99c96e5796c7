"""Take the removed roots of a `DeflatedSystem` out of what a search of the whole system finds.

A root that passes through a removed one makes a nearly double root with it, of which rounding
leaves half the digits. But their sum keeps all, so the root is that sum less the removed one.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.form.partition import Block
from ...kernels.roots.root_store import JUST_BELOW, Box
from ...kernels.roots.root_table import BLUR, ERROR, IM, MULTIPLICITY, RE
from ..blocks import NO_GUESSES, forms_of
from .clusters import cluster_rows
from .counted_search import Query, search
from .regions import upper_box
from .results import Found, gather

# A root that is nearer to a removed one than so many errors has lost digits by that. In a block's
# unit this holds only up to the second distance; a larger error has another cause.
_DISTURBED, _FARTHEST_DISTURBED = 1e6, 1e-5


def square(centre: complex, half: float) -> Box:
    return centre.real - half, centre.real + half, centre.imag - half, centre.imag + half


def around(box: Box, removed: Complexes, radius: float) -> tuple[Box, Complexes]:
    """A box from whose border each removed root keeps this distance, and those that are in it."""
    squares, inside = [square(root, radius) for root in removed.tolist()], set[int]()
    while met := {
        k
        for k, (x0, x1, y0, y1) in enumerate(squares)
        if k not in inside and x0 <= box[1] and box[0] <= x1 and y0 <= box[3] and box[2] <= y1
    }:
        x0, x1, y0, y1 = zip(box, *(squares[k] for k in met), strict=True)
        box, inside = (min(x0), max(x1), min(y0), max(y1)), inside | met
    return box, removed[sorted(inside)]


def box_around(box: Box, removed: Complexes, radius: float) -> tuple[Box, Complexes]:
    """The same for the box of a block, which may stand for its mirror image too."""
    x0, x1, y0, y1 = box
    (x0, x1, low, high), inside = around((x0, x1, y0 or -y1, y1), removed, radius)
    return (x0, x1, low or JUST_BELOW, high) if y0 else (x0, x1, 0.0, max(high, -low)), inside


def shares(nearby: list[Complexes], removed: Complexes) -> list[Complexes]:
    """The removed roots that belong to each factor of a determinant, given its roots near them."""
    pool = [(root, k) for k, roots in enumerate(nearby) for root in roots.tolist()]
    owners = []
    for root in removed.tolist():
        nearest = min(pool, key=lambda each: abs(each[0] - root), default=None)
        owners.append(-1 if nearest is None else pool.pop(pool.index(nearest))[1])
    return [removed[np.array(owners, int) == k] for k in range(len(nearby))]


def squares_of(removed: Complexes, radius: float) -> list[Box]:
    """Boxes round the removed roots, of which no two meet."""
    return list({around(square(root, radius), removed, radius)[0] for root in removed.tolist()})


def shares_of_blocks(blocks: list[Block], removed: Complexes, radius: float) -> list[Complexes]:
    """In each block's own unit."""

    def nearby(block: Block) -> Iterator[Complexes]:
        for box in squares_of(removed, radius):
            table = search(block, Query(upper_box(box, block.unit, block.mirrored))).table
            values, multiplicities, _ = gather([block], [table], box)
            yield values.repeat(multiplicities)

    if len(blocks) == 1 or not len(removed):
        return [removed / block.unit for block in blocks]
    owned = shares([np.concatenate([NO_GUESSES, *nearby(block)]) for block in blocks], removed)
    return [own / block.unit for own, block in zip(owned, blocks, strict=True)]


def _groups(
    places: Complexes, errors: Floats, removed: Complexes, radius: float, farthest: float
) -> Iterator[tuple[np.ndarray, Complexes]]:
    """Mark the roots that rounding mixes up with a removed one; and give the removed among them."""
    free = np.ones(len(places), bool)
    while len(removed) and free.any():
        distances = np.where(free, abs(places - removed[0]), np.inf)
        error = errors[distances.argmin()]
        reach = 3 * (distances.min() + error) + min(_DISTURBED * error, farthest)
        if distances.min() > radius + 3 * error:  # an incomplete search has missed it
            removed = removed[1:]
            continue
        own = abs(removed - removed[0]) <= reach
        yield distances <= reach, removed[own]
        free, removed = free & (distances > reach), removed[~own]


def found_without(
    found: Found,
    removed: Complexes,
    radius: float,
    passing: Callable[[Complexes], tuple[complex, float]] | None = None,
) -> Found:
    """What is left of a cluster becomes one root at its mean.

    `passing` gives a single root beside these removed ones, and its error. It is for a search that
    does not know the mean of a cluster.
    """
    if not len(removed):
        return found
    values, errors = found.values.copy(), found.errors.copy()
    multiplicities = found.multiplicities.copy()
    near = multiplicities @ (abs(values[:, None] - removed) <= radius).any(axis=1)
    farthest = radius / 10 if passing and near <= len(removed) + 1 else 0.0  # several stay apart
    for group, own in _groups(found.values, found.errors, removed, radius, farthest):
        count = max(multiplicities[group].sum() - len(own), 0)
        mean = (values[group] @ multiplicities[group] - own.sum()) / max(count, 1)
        first, error, multiplicities[group] = group.argmax(), errors[group].max(), 0
        if passing and count == 1:
            mean, error = min((mean, error), passing(own), key=lambda each: each[1])
        values[first] = complex(mean.real * (abs(mean.real) > 2 * error), mean.imag)
        multiplicities[first], errors[first] = count, error
    kept = np.flatnonzero(multiplicities)[np.argsort(-values.real[multiplicities > 0], stable=True)]
    return Found(values[kept], multiplicities[kept], errors[kept], *found[3:])


def found_within(found: Found, region: Box) -> Found:
    """Real parts that are 0 within rounding are exactly 0 already."""
    (x0, x1, y0, y1), x, y, slack = region, found.values.real, found.values.imag, 2 * found.errors
    kept = (x >= x0 - slack * bool(x0)) & (x <= x1 + slack * bool(x1))
    kept &= (y >= y0 - slack) & (y <= y1 + slack)
    return Found(found.values[kept], found.multiplicities[kept], found.errors[kept], *found[3:])


def table_without(block: Block, table: Floats, removed: Complexes, radius: float) -> Floats:
    """What is left of a cluster is computed from contour integrals, to full precision."""
    if not len(removed):
        return table
    if block.mirrored:
        images = table[table[:, IM] > 0] * np.where(np.arange(table.shape[1]) == IM, -1, 1)
        others = removed.conj()[~np.isin(removed.conj(), removed)]
        table, removed = np.vstack([table, images]), np.append(removed, others)
    places, kept, parts = table[:, RE] + 1j * table[:, IM], np.ones(len(table), bool), []
    for group, own in _groups(places, table[:, ERROR], removed, radius, _FARTHEST_DISTURBED):
        kept &= ~group
        if (count := int(table[group, MULTIPLICITY].sum()) - len(own)) > 0:
            centre, ch = complex(own.mean()), next(forms_of(block))
            blur = float((abs(places - centre) + table[:, ERROR])[group].max())
            rows = cluster_rows(ch, centre, blur, abs(places[~group] - centre), count, own)
            simple = rows[:, MULTIPLICITY] == 1
            rows[:, ERROR] = np.where(simple & (count == 1), rows[:, BLUR], rows[:, ERROR])
            parts.append(rows)
    table = np.vstack([table[kept], *parts])
    return table[table[:, IM] >= 0] if block.mirrored else table
