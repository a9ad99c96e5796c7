"""The map of a periodic system over whole periods, without its matrix.

It acts on the states, and on those terms of the channels' past that are still to be read.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf
from ..simulation.piecewise_legendre import TERMS
from .core import DONE, ILL_POSED, KEPT, TOO_FINE, Core
from .element import BACK, SOURCE, Scheme, add_element, advance, form_for, new_scheme

MOST_NUMBERS = 2**27  # in any one array: 1 GB


class Monodromy(NamedTuple):
    scheme: Scheme
    status: int
    periods: int  # that span the longest delay
    depth: int  # elements in the past
    places: Ints  # in `signals`, of the entries that follow the states
    signals: Floats
    row: Floats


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
    return Monodromy(scheme, status, periods, depth, places[:size], signals, row)


@inner
def apply(core: Core, M: Monodromy, periods: int, vector: Floats, image: Floats) -> None:
    n, count, flat = core.n, len(M.scheme.mesh) - 1, M.signals.reshape(M.signals.size)
    for i in range(n):
        M.row[0, i] = vector[i]
    for i in range(len(M.places)):
        flat[np.uint64(M.places[i])] = vector[np.uint64(n + i)]
    _run(core, M, periods)
    for i in range(n):
        image[i] = M.row[0, i]
    later = periods * count * M.signals.shape[1]
    for i in range(len(M.places)):
        image[np.uint64(n + i)] = flat[np.uint64(later + M.places[i])]


@leaf
def _run(core: Core, M: Monodromy, periods: int) -> None:
    count = len(M.scheme.mesh) - 1
    for period in range(periods):
        for e in range(count):
            advance(core, M.scheme, e, M.row, M.signals, M.depth + period * count + e)
