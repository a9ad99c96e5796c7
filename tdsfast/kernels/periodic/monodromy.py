"""The map of a periodic system over whole periods, without its matrix.

It acts on the states, and on those terms of the channels' past that are still to be read.

At a low spindle speed the dominant solution swells and fades by many decades within a period. The
map is then so far from normal that rounding moves its eigenvalues at will (Trefethen and Embree,
2005). So each element's entries are measured in units of that solution's size there.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf
from ..simulation.piecewise_legendre import TERMS
from .core import DONE, ILL_POSED, KEPT, TOO_FINE, Core
from .element import add_element, advance
from .recurrence import Recurrence, apply_recurrence, recurrence
from .scheme import BACK, SOURCE, Scheme, form_for, new_scheme

MOST_NUMBERS = 2**27  # in any one array: 1 GB
_FIRST_POWERS, _MOST_POWERS = 8, 2048
# With all of those decades, the map grows large where the solution fades. So it gets this share of
# them, or all but so many.
_SHARE, _LEFT_OVER = 0.6, 4.0
_SAME_SIZE = 30.0  # the factor within which the sizes must settle


class Monodromy(NamedTuple):
    scheme: Scheme
    status: int
    periods: int  # that span the longest delay
    depth: int  # elements in the past
    places: Ints  # in `signals` or the values of `steps`, of the entries that follow the states
    units: Floats  # of the states and of those entries
    signals: Floats
    row: Floats
    steps: Recurrence  # quicker than those of the scheme, if it has any


@inner
def _scheme_of(core: Core, mesh: Floats, shift: float) -> tuple[Scheme, int]:
    count, r, forms, last = len(mesh) - 1, len(core.links), 0, 0.0
    for e in range(count):
        if abs(mesh[e + 1] - mesh[e] - last) > 1e-13 * min(mesh[-1], 1e3 * last):
            forms, last = forms + 1, mesh[e + 1] - mesh[e]
    reads, width = 2 * r * count + 4, core.width + TERMS * r
    while True:
        most = max(count * (TERMS * r) ** 2, forms * width * width, reads * TERMS * TERMS)
        if most > MOST_NUMBERS:
            return new_scheme(core, mesh, shift, (0, 0, 0)), TOO_FINE
        scheme = new_scheme(core, mesh, shift, (count, 2 * forms, reads))
        for e in range(count):
            form = form_for(core, scheme, mesh[e + 1] - mesh[e])
            if not add_element(core, scheme, e, e, form):
                return scheme, ILL_POSED
        if scheme.counts[1] <= reads:
            return scheme, DONE
        reads = scheme.counts[1]


@inner
def monodromy(core: Core, mesh: Floats, shift: float) -> Monodromy:
    scheme, status = _scheme_of(core, mesh, shift)
    count, r, depth = len(mesh) - 1, len(core.links), 0
    periods = int(max(min(core.longest / core.period + 0.4, 1e12), 1.0))
    if (2 * periods + 2) * count * TERMS * max(r, 1) > MOST_NUMBERS:
        status = TOO_FINE
    count *= status == DONE
    for e in range(count):
        for read in range(scheme.slots[e, 1], scheme.slots[e, 2]):
            depth = max(depth, scheme.reads[read, BACK] - e)
    read_later, places, size = (
        np.zeros((depth, r), np.int64),
        np.empty(depth * TERMS * r, np.int64),
        0,
    )
    for e in range(count):
        for read in range(scheme.slots[e, 1], scheme.slots[e, 2]):
            back = scheme.reads[read, BACK] - e
            if back > 0:
                read_later[depth - back, scheme.reads[read, SOURCE]] = 1
    for e in range(depth):
        for k in range(r):
            if e >= count:
                read_later[e, k] |= read_later[e - count, k]
            for a in range(core.facts[k, KEPT] * read_later[e, k]):
                places[size], size = (e * r + k) * TERMS + a, size + 1
    signals = np.empty((depth + periods * count, TERMS * r))
    row = np.zeros((2, core.width + TERMS * r))
    steps = recurrence(core, scheme, periods * (status == DONE), row, signals)
    if len(steps.ends):
        places, size = steps.places, len(steps.places)
    return Monodromy(
        scheme, status, periods, depth, places[:size], np.ones(core.n + size), signals, row, steps
    )


@inner
def apply(core: Core, M: Monodromy, periods: int, vector: Floats, image: Floats) -> None:
    if len(M.steps.ends):  # the map is exact, so its units are 1
        apply_recurrence(M.steps, core.n, periods, vector, image)
        return
    n, count, flat = core.n, len(M.scheme.mesh) - 1, M.signals.reshape(M.signals.size)
    for i in range(n):
        M.row[0, i] = vector[i] * M.units[i]
    for i in range(len(M.places)):
        flat[np.uint64(M.places[i])] = vector[np.uint64(n + i)] * M.units[np.uint64(n + i)]
    _run(core, M, periods)
    for i in range(n):
        image[i] = M.row[0, i] / M.units[i]
    later = periods * count * M.signals.shape[1]
    for i in range(len(M.places)):
        image[np.uint64(n + i)] = flat[np.uint64(later + M.places[i])] / M.units[np.uint64(n + i)]


@leaf
def _run(core: Core, M: Monodromy, periods: int) -> None:
    count = len(M.scheme.mesh) - 1
    for period in range(periods):
        for e in range(count):
            advance(core, M.scheme, e, M.row, M.signals, M.depth + period * count + e)


@leaf
def fill_at_random(vector: Floats, count: int, seed: int) -> None:
    """By Knuth's linear congruence, so that no state of a generator is touched."""
    for i in range(count):
        seed = (seed * 6364136223846793005 + 1442695040888963407) & (2**63 - 1)
        vector[i] = (seed >> 20) / 2.0**42 - 1.0


@inner
def choose_units(core: Core, M: Monodromy) -> None:
    """By the power method, whose rounding errors are small against each entry."""
    n, size, width = core.n, len(M.units), M.signals.shape[1]
    vectors, sizes = np.zeros((2, size)), np.zeros((2, M.depth + 2))  # the last is of the states
    fill_at_random(vectors[0], size, 1)
    look, now = _FIRST_POWERS, 0
    for power in range(1, _MOST_POWERS + 1):
        image, largest = vectors[power & 1], 0.0
        apply(core, M, M.periods, vectors[1 - (power & 1)], image)
        for value in image:
            largest = largest if abs(value) <= largest else abs(value)
        if not 0.0 < largest < math.inf:
            return
        for i in range(size):
            image[i] *= 1.0 / largest
            element = M.places[i - n] // width if i >= n else M.depth + 1
            if 4 * power > 3 * look:
                sizes[now, element] = max(sizes[now, element], abs(image[i]))
        if power == look:
            settled = True
            for e in range(M.depth + 2):
                new, old = sizes[now, e], sizes[1 - now, e]
                settled &= new <= _SAME_SIZE * old and old <= _SAME_SIZE * new
                sizes[1 - now, e] = 0.0
            if settled or power == _MOST_POWERS:
                break
            look, now = 2 * look, 1 - now
    least = 1.0
    for value in sizes[now]:
        least = min(least, value) if value > 0.0 else least
    share = max(_SHARE, 1.0 + _LEFT_OVER / min(math.log10(least), -1.0))
    for i in range(size):
        e = M.places[i - n] // width if i >= n else M.depth + 1
        M.units[i] = max(sizes[now, e], least, 1e-280) ** share
