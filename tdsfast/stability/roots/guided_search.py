"""The roots of one block from estimates of them, where correcting these is the cheaper way."""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.form.partition import Block
from ...kernels.roots.characteristic import Characteristic
from ...kernels.roots.leading import SURPLUS
from ...kernels.roots.newton import newton
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import BLUR, ERROR, IM, MULTIPLICITY, RE, Root
from ...kernels.roots.samples import SPENT
from ...kernels.roots.status import DONE, SPENT_OUT, TOO_MANY
from ...kernels.roots.system_roots import ONLY_COUNT, UNCOUNTED
from ..blocks import NO_GUESSES, NO_ROOTS, forms_of
from .arnoldi import SETTLED, is_large, leading_estimates, ritz_values
from .counted_search import Query, SearchResult, search
from .discretisation import discretised_roots
from .regions import right_of, widened

_DEGREE = 16  # for Arnoldi's method
_MOST_SETTLED = 80  # roots, by that method
_FEWEST_STATES = 24  # a smaller block is sampled so quickly that `search` is as good
MOST_EIGENVALUES = 4000
_EVALUATIONS_PER_ROOT = 20  # of a search at least, where an eigenproblem costs (degree + 1)**3
_HIGHEST_POLE, _ROUGH = 60.0, 0.1  # radians of the longest delay; an error that Newton can mend
_MOST_OF = 0.85  # the share of the roots that shows that estimates have resolved the crowd
_SPARE = 4  # roots beyond those that are asked for, among which to find a wide gap
_PAD = 0.15  # over the longest delay: an estimate so far outside a box may stand for a root in it


def _with_root(block: Block, table: Floats, root: Root) -> Floats:
    """Add a root, or those of its cluster, unless the table has them."""
    x, y, half = root.value.real, root.value.imag, root.blur
    same = half + min(1e-9 * abs(root.value), 0.1 * root.separation)
    if x == -math.inf or (np.hypot(table[:, RE] - x, table[:, IM] - y) <= same).any():
        return table
    rows = np.array([[x, y, 1, root.error, half]])
    if root.separation == 0 or root.error > 1e-9 * max(abs(root.value), block.small):
        rows = search(block, Query(widened((x, x, y, y), 2 * half, block.mirrored))).table
    for row in rows:
        apart = np.hypot(table[:, RE] - row[RE], table[:, IM] - row[IM])
        if not (apart <= table[:, BLUR] + row[BLUR]).any():
            table = np.vstack([table, row])
    return table


def corrected(block: Block, ch: Characteristic, starts: Complexes) -> Floats:
    """The table of the distinct roots that Newton's method reaches from the starts."""
    table = NO_ROOTS
    for start in starts.tolist():
        table = _with_root(block, table, newton(ch, start, NO_ROOTS, 30))
    return table


def _outside(box: Box, x: Floats, y: Floats) -> Floats:
    """How far points are from a box, or negative for those in it."""
    off = np.maximum(box[2] - y, y - box[3]) if box[2] else abs(y) - box[3]
    return np.maximum(np.maximum(box[0] - x, x - box[1]), off)


def _rows_in(box: Box, table: Floats) -> Floats:
    return table[_outside(box, table[:, RE], table[:, IM]) <= 0]


def _total(box: Box, table: Floats) -> float:
    """The number of roots in a box, as a count gives it."""
    rows = _rows_in(box, table)
    return float(rows[:, MULTIPLICITY] @ (1 + (rows[:, IM] > 0) * (box[2] == 0)))


def _are_distinct(table: Floats) -> bool:
    """False if two rows could be the same root."""
    places, reach = table[:, RE] + 1j * table[:, IM], 10 * (table[:, ERROR] + table[:, BLUR])
    return bool((abs(places - places[:, None]) <= reach + reach[:, None]).sum() == len(table))


@np.errstate(all="ignore")
def _by_arnoldi(block: Block, box: Box, wanted: float) -> Complexes:
    roots = NO_GUESSES
    for estimates, errors in ritz_values(block, degree=_DEGREE):
        roots = estimates[errors < 10 * SETTLED]
        if (_outside(box, roots.real, roots.imag) <= 0).sum() >= wanted:
            break
    return roots


@np.errstate(all="ignore")
def _eigenvalues(block: Block) -> Complexes:
    """The roots of a block without delays."""
    from scipy.linalg import eigvals

    lead, moving = np.eye(len(block.order)) + block.H[0], block.order[:, None]
    with contextlib.suppress(np.linalg.LinAlgError):
        values = eigvals(block.L[0] - lead * (1 - moving), lead * moving, check_finite=False)
        return np.asarray(values[np.isfinite(values)])
    return NO_GUESSES


def _estimates(block: Block, box: Box, wanted: float) -> Iterator[Complexes]:
    """Ever more costly estimates of the roots, as long as they cost less than a search."""
    n, longest = len(block.order), float(block.h[-1])
    if not longest:
        yield _eigenvalues(block)
        return
    if (
        is_large(block)
        and box[2] <= 0 <= box[3]
        and not min(n / 4, _MOST_SETTLED) < wanted < math.inf
    ):
        yield _by_arnoldi(block, box, wanted)
    if wanted == math.inf or (wanted < n / 2 and not is_large(block)):
        return
    # Each state has a root in every 2 pi / longest of height, which tells how far they reach.
    degree, rough = math.ceil(1.8 * wanted / n + 1.7), True
    middle = (box[2] + box[3]) / 2 if 0 < abs(box[2]) < math.inf else 0.0
    centre = complex(min(box[0] + 0.3 / longest, box[1]), middle)
    while (degree + 1) ** 3 <= _EVALUATIONS_PER_ROOT * wanted and degree < MOST_EIGENVALUES // n:
        values = NO_GUESSES
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            values = discretised_roots(*block[:4], degree, centre, rough)
        yield values
        degree, rough = math.ceil(1.4 * degree), False


def _extended(
    block: Block, ch: Characteristic, box: Box, wanted: float, table: Floats, estimates: Complexes
) -> Floats:
    """Correct the estimates that no known root explains, until the box has the roots `wanted`."""
    distances = _outside(box, estimates.real, estimates.imag)
    pad = _PAD / ch.longest if ch.longest else 0.0
    usable = (distances <= pad) & ((estimates.imag >= 0) | (not block.mirrored))
    starts = estimates[usable][distances[usable].argsort()]
    for known in table[:, RE] + 1j * table[:, IM]:
        if len(starts) and (apart := abs(starts - known)).min() < pad:
            starts = np.delete(starts, apart.argmin())
    # Rough estimates may make a pair of two real roots, so those by the axis get a second turn.
    twice = starts[(0 < starts.imag) & (starts.imag < pad) & block.mirrored].real
    for start in (*starts.tolist(), *twice.astype(complex).tolist()):
        table = _with_root(block, table, newton(ch, start, table, 30))
        if _total(box, table) >= wanted:
            break
    return table


@np.errstate(all="ignore")
def _stragglers(block: Block, box: Box, table: Floats) -> Complexes:
    """Estimates above the crowd, where a chain or two may go on, by Arnoldi's method."""
    longest, found = float(block.h[-1]), [NO_GUESSES]
    top = _rows_in(box, table)[:, IM].max()
    for height in top + np.array([1, 3, 5]) * math.pi / longest:
        if height < box[3] + math.pi / longest and abs(height) < _HIGHEST_POLE / longest:
            steps = ritz_values(
                block, complex(box[0], height), math.ceil(abs(height) * longest) + 8
            )
            for roots, errors in itertools.islice(steps, 1):
                found.append(roots[(errors < _ROUGH) & (roots.imag > top)])
    return np.concatenate(found)


def guided_search(block: Block, query: Query) -> SearchResult:
    """Do as `search` does. For a large block count first, and see whether estimates meet that."""
    if len(block.order) < _FEWEST_STATES or len(block.distributed):
        return search(block, query)
    return _meeting(block, query, search(block, query._replace(total=ONLY_COUNT)), NO_ROOTS)


def guided_rightmost(block: Block, count: int) -> tuple[float, SearchResult] | None:
    """A line with `count` roots or some more on its right, and those; None if estimates mislead.

    In a crowd each count is slow, so the roots come first, and the line passes in a gap of them.
    """
    ch, table, spare = next(forms_of(block)), NO_ROOTS, _SPARE + count // 8
    if count <= min(len(block.order) / 4, _MOST_SETTLED):
        starts = leading_estimates(block, count + spare)
    else:
        starts = next(_estimates(block, right_of(0.0, block.mirrored), count), NO_GUESSES)
    starts = starts.real + 1j * abs(starts.imag) if block.mirrored else starts
    starts, apart = starts[np.argsort(-starts.real)], 10 * SETTLED / ch.longest
    everywhere = right_of(-math.inf, block.mirrored)
    for k, start in enumerate(starts.tolist()):
        if not (abs(starts[:k] - start) < apart).any():
            table = _with_root(block, table, newton(ch, start, table, 30))
        if _total(everywhere, table) > count + spare:
            break
    parts = np.unique(table[:, RE])
    gaps = np.minimum(np.diff(parts), 2 * _PAD / ch.longest)  # further left, roots abound
    lines = parts[1:] - gaps / 2
    gaps *= [_total(right_of(line, block.mirrored), table) >= count for line in lines]
    if not gaps.any():
        return None
    query = Query(right_of(line := float(lines[::-1][gaps[::-1].argmax()]), block.mirrored))
    counted = search(block, query._replace(total=ONLY_COUNT))
    if counted.status != DONE or not count <= counted.total <= 2 * count + SURPLUS:
        return None
    return line, _meeting(block, query, counted, table)


def _meeting(block: Block, query: Query, counted: SearchResult, table: Floats) -> SearchResult:
    """Add to the table until it has the roots that were counted."""
    box = query.box
    if counted.status == TOO_MANY or (counted.status == DONE and counted.total <= 0):
        return counted
    if counted.status == DONE or (counted.status == SPENT_OUT and len(block.h) > 1):
        ch, wanted = next(forms_of(block)), counted.total if counted.status == DONE else math.inf
        known = [NO_GUESSES] if len(table) else []
        for estimates in itertools.chain(known, _estimates(block, box, wanted)):
            table = _extended(block, ch, box, wanted, table, estimates)
            if ch.longest and _MOST_OF * wanted < _total(box, table) < wanted:
                table = _extended(block, ch, box, wanted, table, _stragglers(block, box, table))
            rows, spent = _rows_in(box, table), counted.evaluations + int(ch.tally[SPENT])
            if wanted == math.inf or (wanted == _total(box, rows) and _are_distinct(rows)):
                return counted._replace(table=rows, total=-1, evaluations=spent)
    total = counted.total if counted.status == DONE and box[1] == math.inf else UNCOUNTED
    found = search(block, query._replace(total=total))
    return found._replace(evaluations=found.evaluations + counted.evaluations)
