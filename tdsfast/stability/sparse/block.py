"""The rightmost root of one large block, and its roots in a region."""

import contextlib
import functools
import math

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import ACCURACY, BLUR, BLURS, ERROR, IM, RE
from ...kernels.roots.status import DONE, IMPRECISE, ROOT_ON_PATH, Status
from ..abscissa.finite import ILL_CONDITIONED, UNFINISHED, Rightmost
from ..blocks import NO_GUESSES
from ..roots.deflation import found_without
from ..roots.regions import right_of, widened
from ..roots.results import Found, in_order, table_of
from .bounds import Bounds
from .correction import passing_root
from .count import Count, count, within_bounds
from .search import REMOVED, SparseSearch

_FIRST_LOOK = 4.0  # over the longest delay: the furthest right that a search starts
_CLIMBS = 8
_ROUGH = 0.2  # of its distance: an estimate with a smaller error is worth following
_WIDEST_GAP = 0.7  # over the longest delay: further left, the delayed terms more than double
_GAP_COST = 4.0  # roots that cost as much to correct as halving the gap beside a line does
_FEW_MISSING = 16  # roots: with more right of a line, a new line is cheaper than finding them all
# Over the longest delay. A known root far to the left says little, and a line there can have
# thousands of roots of high frequency on its right.
_LONGEST_STRIDE = 1.5137
_ROUNDS, _SURVEYS = 80, 4
_BESIDE = 1e-8  # of a root's scale: a view from so near tells a crowd apart
_NUDGE = 1.37e-6  # of a line that meets a root
_PAD, _PADS = 1.37e-3, 6  # of a region's unit, and how often it is widened if it meets a root
_UNMET = "the roots that were found do not meet the count, as happens at defective roots"


def _climb(search: SparseSearch, centre: complex) -> float:
    """Follow the rightmost estimate until it settles. Give the real part of the first rough one."""
    unclear = -math.inf
    for _ in range(_CLIMBS):
        best, view = None, None
        with contextlib.closing(search.views(centre)) as better:  # type: ignore[type-var]
            for view in better:
                usable = view.errors < _ROUGH * abs(view.places - centre)
                usable &= search.may_lead(view.places, view.errors * view.settled)
                if not usable.any():
                    continue
                k = np.where(usable, view.places.real, -math.inf).argmax()
                best, error, settled = complex(view.places[k]), view.errors[k], view.settled[k]
                unclear = view.places.real[usable & ~view.settled].max(initial=-math.inf)
                if settled and usable.sum() > 1:
                    break
        if view is None:
            break
        if best is None:  # all roots are far, and to the left unless the count says otherwise
            centre -= min(0.7 * view.radius, _FIRST_LOOK / (search.delta.longest or 1e-300))
            continue
        if settled and best.real < centre.real + 0.5 * view.radius:
            break
        centre = best + max(3 * error, 0.03 * abs(best - centre), 0.5 * (best - centre).real)
    return unclear


def _start(search: SparseSearch, guesses: Complexes) -> complex:
    delta = search.delta
    if len(known := guesses[np.isfinite(guesses)]):
        return complex(delta.folded(known[0]) + 0.01 * delta.small)
    if not delta.longest:
        return complex(delta.small)
    x = _FIRST_LOOK / delta.longest
    if (right := search.bounds.right(x)) < x:  # the bound grows leftwards, so go only part way
        x = max(right, 0.0) + min(0.5 / delta.longest, 0.2 * (x - right))
    return complex(x)


def _line(search: SparseSearch, unclear: float) -> float:
    """A line left of the rightmost known root, in a wide gap with few roots on its right."""
    places, delta = search.known_places(), search.delta
    best = complex(places[places.real.argmax()])
    apart = abs(places - best)
    fallback = float(apart[apart > 1e-3 * delta.scale(best)].min(initial=delta.scale(best)))
    widest = _WIDEST_GAP / delta.longest if delta.longest else fallback
    abscissae = -np.sort(-places.real[places.real > min(unclear, best.real - 1e-9 * fallback)])
    abscissae = abscissae if len(abscissae) else np.array([best.real])
    floor = (
        unclear
        if -math.inf < unclear < abscissae[-1]
        else abscissae[-1] - 0.1 * min(fallback, widest)
    )
    gaps = -np.diff(abscissae, append=floor).clip(-widest, 0)
    worth = (
        np.log2(gaps + 1e-300) - np.arange(len(gaps)) / _GAP_COST - (best.real - abscissae) / widest
    )
    return float(abscissae[worth.argmax()] - 0.4813 * gaps[worth.argmax()])


def _half_plane(bounds: Bounds, line: float) -> tuple[Box, Count]:
    box, angle = within_bounds(bounds, right_of(line, bounds.delta.mirrored))
    return box, count(bounds, box, angle)


def _survey(search: SparseSearch, box: Box, counted: Count) -> None:
    """Look along the line and over the box, for a small part of what the count cost."""
    for number, s in enumerate(search.places(box, counted)):
        places = search.known_places()
        found = search.delta.weight(places) @ (places.real > box[0])
        if found > 2 * counted.total or number > len(counted.places) // 4 + 4:
            break
        search.look(s)


def _rightmost(search: SparseSearch, trouble: str) -> Rightmost:
    everywhere = -math.inf, math.inf, -math.inf, math.inf
    if trouble:
        search.correct_rightmost()
    table, mirrored = search.table(everywhere), search.delta.mirrored
    if len(search.removed):
        found = Found(*in_order(table, everywhere, mirrored), (), 0)
        radius = REMOVED * search.delta.scale(abs(search.removed).max())
        passing = functools.partial(passing_root, search.delta)
        table = table_of(found_without(found, search.removed, radius, passing), mirrored)
    if not len(table):
        return Rightmost(complex(-math.inf), math.inf, trouble)
    row = table[table[:, RE].argmax()]
    root = complex(row[RE] if abs(row[RE]) > row[BLUR] else 0.0, row[IM])
    if not trouble and row[ERROR] > ACCURACY * search.delta.scale(root):
        return Rightmost(root, row[ERROR], ILL_CONDITIONED)
    return Rightmost(root, math.inf if trouble else float(row[ERROR]), trouble)


def sparse_rightmost(
    bounds: Bounds, guesses: Complexes, removed: Complexes = NO_GUESSES
) -> Rightmost:
    """Climb to a rightmost root, count a little left of it, and find all that were counted."""
    search, delta = SparseSearch(bounds, removed), bounds.delta
    unclear = _climb(search, start := _start(search, guesses))
    clear, step = start.real, delta.small  # the last line without roots, and the way on from it
    blocked = surveys = 0
    for _ in range(_ROUNDS):
        search.correct_rightmost()
        known = search.known_places()
        line = _line(search, unclear) if len(known) else clear - step
        line = max(line, clear - _LONGEST_STRIDE / (delta.longest or 1e-300))
        box, counted = _half_plane(bounds, line - blocked * _NUDGE * delta.scale(line))
        if counted.status == ROOT_ON_PATH and (blocked := blocked + 1) < _PADS:
            search.look(counted.places[0] + _PAD * delta.scale(line), wanted=4)
        elif counted.status != DONE:
            return _rightmost(search, _UNMET if counted.status == ROOT_ON_PATH else UNFINISHED)
        elif counted.total <= np.count_nonzero(removed.real > box[0]):
            search.estimates = [
                each
                for each in search.estimates
                if each[0].real < line or not search.may_lead(*each)
            ]
            clear, step = line, 2 * step
        elif counted.total > _FEW_MISSING + 2 * np.sum(known.real > line) and surveys < _SURVEYS:
            _survey(search, box, counted)
            search.correct_rightmost()
            if len(known := search.known_places()):
                unclear = _climb(search, known[known.real.argmax()] + 0.05 * delta.small)
                search.correct_rightmost()
            gained = len(known) and _line(search, unclear) > line + _PAD * delta.small
            surveys = surveys + 1 if gained else _SURVEYS
        else:
            return _rightmost(search, "" if search.complete(box, counted) else _UNMET)
    return _rightmost(search, UNFINISHED)


def leading_line(bounds: Bounds, rightmost: complex, count: int) -> float:
    """From the roots nearest to the rightmost, a line with so many on its right, or else fewer."""
    search, offset = SparseSearch(bounds), _BESIDE * bounds.delta.scale(rightmost)
    search.look(rightmost + offset, wanted=count + 1)
    near = np.array([s for s, _ in search.estimates if search.is_covered(s, share=1.0)], complex)
    abscissae = -np.sort(-near.real.repeat(bounds.delta.weight(near)))
    last = abscissae[:count].min(initial=math.inf)
    beyond = abscissae[abscissae < last - 1e-3 * offset]
    return float(last + beyond[0]) / 2 if len(beyond) else float(last) - 0.01 * offset


def sparse_count(bounds: Bounds, box: Box) -> int | None:
    """The roots in a box and any mirror image; None if one lies on the border, or no count ends."""
    counted = count(bounds, *within_bounds(bounds, box))
    return counted.total if counted.status == DONE else None


def sparse_sign(bounds: Bounds) -> Rightmost:
    """An infinite root if a count on the axis settles the sign, and else the rightmost."""
    if bounds.right(0.0) >= 0:  # one unstable root spares the count of them all
        search = SparseSearch(bounds)
        search.look(_start(search, NO_GUESSES), wanted=2)
        if any(s.real > 0 for s, _ in search.estimates):
            search.correct_rightmost()
        if any(root.value.real > BLURS * root.error for root in search.roots):
            return Rightmost(complex(math.inf))
    if (total := sparse_count(bounds, right_of(0.0, bounds.delta.mirrored))) is None:
        return sparse_rightmost(bounds, NO_GUESSES)
    return Rightmost(complex(math.inf if total else -math.inf))


def sparse_table(bounds: Bounds, box: Box) -> tuple[Floats, Status]:
    """The roots in a slightly larger box, since the border belongs to a region."""
    search, (x0, x1, y0, y1) = SparseSearch(bounds), box
    unit = 1 / bounds.delta.longest if bounds.delta.longest else bounds.delta.scale(x0)
    pad = _PAD * min(
        unit,
        max(x1 - x0, y1 - y0, 1e-3 * bounds.delta.scale(complex(x0, y0))),
    )
    for _ in range(_PADS):
        wider = widened((x0, x1, y0, y1), pad, bounds.delta.mirrored)
        box, angle = within_bounds(bounds, wider)
        if (counted := count(bounds, box, angle)).status != ROOT_ON_PATH:
            break
        pad *= 3.1
    if counted.status != DONE:
        return search.table(box), counted.status
    met = search.complete(box, counted)
    return search.table(box), DONE if met else IMPRECISE
