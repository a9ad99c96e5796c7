"""One element of a mesh: Galerkin's method in time, with exact steps of the core.

On an element each signal is a Legendre series, which fills one set of lanes. The core takes the
row (x, p, u) to (x at the end, q, y) without any error. Each operator projects its output on the
polynomials. A multiplier's error then has the order 16.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf, spend, stage
from ..compiler.lanes import Lanes, load, spread, store
from ..form.channels import DISTRIBUTED, GAIN, HOLD, POINT, SHIFT
from ..form.distributed import COUNT, LENGTH, SERIES
from ..simulation.ladder import Ladder, fill, first_step
from ..simulation.piecewise_legendre import BLUR, TERMS
from .core import KEPT, KIND, MEMBER, START, Core
from .mesh import leaving, source_time
from .waveform import NODES, SIZE, WEIGHTS, entry, legendre, locate, piece_at

_TAYLOR_RADIANS = 3.0  # of the step that is summed as a series, whose terms then stay below 5
_NORMS = np.arange(TERMS)[None] + 0.5
_AT_NODES = np.polynomial.legendre.legvander(NODES, TERMS - 1).copy("C")
_PROBES = 4  # in an element, for the times at which a varying delay leaves its source
_SLACK = 1e-9  # of a source: a sawtooth delay rests on its end, and must not waver there
_SINGULAR = 1e-10  # a pivot, against the 1 that it has without a loop
TARGET, SOURCE, BACK = range(3)


class Scheme(NamedTuple):
    """The steps of some elements of a mesh, which repeats. Each has a *slot*.

    All signals of an element are divided by ``exp(shift t)`` at its start.
    """

    mesh: Floats
    shift: float
    blur: float
    lengths: Floats  # of the forms, which serve all elements of one length
    forms: Floats  # [form, (x, p, u), (x, q, y)]; the last is the caller's
    rows: Ints  # of a form, that are not always multiplied by zero
    slots: Ints  # [slot]: its form, its first read, and the end of its reads
    reads: Ints  # the TARGET in p, the SOURCE in q, and how many elements BACK that lies
    weights: Floats  # [read and term of q, term of p]
    loops: Floats  # [slot and term of q, term of p]: for the reads within the element
    looped: Ints  # [slot, entry of q]: whether it has such a read
    work: Floats
    basis: Floats
    counts: Ints  # of the forms made, and of the reads


@inner
def new_scheme(core: Core, mesh: Floats, shift: float, room: tuple[int, int, int]) -> Scheme:
    """With room for so many slots, forms and reads."""
    (slots, forms, reads), n, r = room, core.n, len(core.links)
    first, inputs, outputs = core.width, core.matrix.shape[1] - n, len(core.matrix) - n
    rows, count = np.empty(n + TERMS * inputs, np.int64), 0
    for i in range(n):
        rows[count], count = i, count + 1
    for k in range(inputs):
        for a in range(core.facts[k, KEPT] if k < r else TERMS):
            rows[count], count = first + TERMS * k + a, count + 1
    return Scheme(
        mesh,
        shift,
        BLUR * (mesh[-1] - mesh[0] + core.longest),
        np.zeros(forms),
        np.empty((forms + 1, first + TERMS * inputs, first + TERMS * outputs)),
        rows[:count],
        np.empty((slots, 3), np.int64),
        np.empty((reads + 1, 3), np.int64),
        np.empty((TERMS * (reads + 1), TERMS)),
        np.empty((slots * TERMS * r, TERMS * r)),
        np.zeros((slots, r), np.int64),
        np.empty((TERMS * r, TERMS * r)),
        np.empty((2, TERMS)),
        np.zeros(2, np.int64),
    )


@leaf
def add_feedthrough(core: Core, matrix: Floats, form: Floats) -> None:
    """Complete a form. Of a signal with one term, it gives the value at the element's start."""
    n, r, first = core.n, len(core.links), core.width
    for j in range(len(matrix) - n):
        column, single = first + TERMS * j, j < r and core.facts[j, KEPT] == 1
        for i in range(len(form) if single else 0):
            store(form, i, column, spread(0.0))
            form[i, column] = matrix[n + j, i] if i < n else 0.0
        for k in range(matrix.shape[1] - n):
            gain = matrix[n + j, n + k]
            for a in range(TERMS if gain != 0.0 else 0):
                if single:
                    form[first + TERMS * k + a, column] = gain * (1 - 2 * (a & 1))
                else:
                    form[first + TERMS * k + a, column + a] += gain


@inner
def _make_form(core: Core, length: float, shift: float, form: Floats) -> None:
    n, matrix, first, norm = core.n, core.matrix, core.width, 0.0
    inputs, outputs = matrix.shape[1] - n, len(matrix) - n
    A, B, C = np.zeros((first, first)), np.zeros((inputs, first)), np.zeros((outputs, first))
    for i in range(n):
        total = 0.0
        for j in range(n):
            A[j, i], total = matrix[i, j], total + abs(matrix[i, j])
        for k in range(inputs):
            B[k, i] = matrix[i, n + k]
        for k in range(outputs):
            C[k, i] = matrix[n + k, i]
        norm = max(norm, total)
    levels, tick = 1, length
    while tick * norm > _TAYLOR_RADIANS and levels < 62:
        levels, tick = levels + 1, 0.5 * tick
    change, drive = np.empty((levels, first, first)), np.empty((levels, TERMS * inputs, first))
    seen, none = np.empty((levels, len(form), TERMS * outputs)), np.empty((0, first))
    ladder = Ladder(tick, change, drive, seen, none, none)
    first_step(ladder, A, B, C, tick * norm)
    fill(ladder, 0.0)
    decay = math.exp(-shift * length)
    for i in range(len(form)):
        for j in range(0, first, TERMS):
            step = load(change[-1], i, j) if i < first else load(drive[-1], i - first, j)
            store(form, i, j, decay * step)
        for j in range(0, TERMS * outputs, TERMS):
            store(form, i, first + j, load(seen[-1], i, j))
        if i < n:
            form[i, i] += decay
    add_feedthrough(core, matrix, form)


@inner
def form_for(core: Core, scheme: Scheme, length: float) -> int:
    """The number of the form. The oldest gives way if there is no room."""
    made, room = scheme.counts[0], len(scheme.lengths)
    for age in range(min(made, room)):
        form = (made - 1 - age) % room
        if abs(scheme.lengths[form] - length) <= min(scheme.blur, 1e-9 * length):
            return int(form)
    form, scheme.counts[0] = made % room, made + 1
    scheme.lengths[form] = length
    _make_form(core, length, scheme.shift, scheme.forms[form])
    return int(form)


@leaf
def _element_at(mesh: Floats, time: float) -> int:
    """Those of earlier periods are negative."""
    count, period = len(mesh) - 1, mesh[-1] - mesh[0]
    cycle = math.floor((time - mesh[0]) / period)
    return int(cycle) * count + locate(mesh, 0, count, time - cycle * period)


@leaf
def _start_of(mesh: Floats, element: int) -> float:
    cycle = element // (len(mesh) - 1)
    return float(mesh[element - cycle * (len(mesh) - 1)] + cycle * (mesh[-1] - mesh[0]))


@leaf
def _new_read(scheme: Scheme, target: int, source: int, back: int) -> int:
    """Give its first row of weights. If there is no room, the count shows it."""
    read = min(scheme.counts[1], len(scheme.reads) - 1)
    scheme.counts[1] += 1
    scheme.reads[read, TARGET], scheme.reads[read, SOURCE] = target, source
    scheme.reads[read, BACK] = back
    for a in range(TERMS):
        store(scheme.weights, TERMS * read + a, 0, spread(0.0))
    return int(TERMS * read)


@stage
def _add_node(scheme: Scheme, row: int, here: float, there: float, weight: float) -> None:
    """One node of a quadrature over [-1, 1], at these places of the element and of its source."""
    tested = weight * legendre(here) * load(_NORMS, 0, 0)
    store(scheme.basis, 1, 0, legendre(min(max(there, -1.0), 1.0)))
    for a in range(TERMS):
        store(
            scheme.weights,
            row + a,
            0,
            load(scheme.weights, row + a, 0) + scheme.basis[1, a] * tested,
        )


@leaf
def _read_gains(core: Core, scheme: Scheme, e: int, k: int) -> None:
    """Of the matrix that starts at channel k."""
    start, tables, weights = core.facts[k, START], core.tables, scheme.weights
    size, half = int(tables[start + SIZE]), 0.5 * (scheme.mesh[e + 1] - scheme.mesh[e])
    for i in range(size):
        for j in range(size):
            link, row = core.links[k + i, k + j], -1
            for node in range(TERMS if link != 0.0 else 0):
                phase = (scheme.mesh[e] + half * (1.0 + NODES[node])) / core.times[k]
                series = piece_at(tables, start, phase, scheme.basis) + (i * size + j) * TERMS
                gain = entry(tables, series, scheme.basis)
                if gain == 0.0:
                    continue
                row = _new_read(scheme, k + i, k + j, 0) if row < 0 else row
                tested = link * gain * WEIGHTS[node] * load(_AT_NODES, node, 0) * load(_NORMS, 0, 0)
                for a in range(TERMS):
                    store(
                        weights, row + a, 0, load(weights, row + a, 0) + _AT_NODES[node, a] * tested
                    )


@leaf
def _read_value(core: Core, scheme: Scheme, e: int, k: int) -> None:
    """Of a channel with one term, which the mesh makes exact."""
    mesh, kind, time = scheme.mesh, core.facts[k, KIND], scheme.mesh[e] + 2.5 * scheme.blur
    if kind == HOLD or kind == SHIFT:
        time = (math.floor(time / core.times[k]) - (kind == SHIFT)) * core.times[
            k
        ] + 2.5 * scheme.blur
    else:
        time -= core.times[k]
    source = min(_element_at(mesh, time), e)
    factor = math.exp(scheme.shift * (_start_of(mesh, source) - mesh[e]))
    scheme.weights[_new_read(scheme, k, k, e - source), 0] = core.links[k, k] * factor


@leaf
def _read_delay(core: Core, scheme: Scheme, e: int, k: int) -> None:
    """Project piece by piece, each from one element of the past."""
    mesh, blur, basis = scheme.mesh, scheme.blur, scheme.basis
    start, end = mesh[e], mesh[e + 1]
    time, length = start, end - start
    while time < end:
        inside = time + min(3.0 * blur, 0.5 * (end - time))
        source = min(_element_at(mesh, source_time(core, k, inside, basis) + blur), e)
        low, high, stop = _start_of(mesh, source), _start_of(mesh, source + 1), end
        if core.facts[k, KIND] == POINT:
            stop = max(high + core.times[k], inside)
        else:
            slack = _SLACK * (high - low) + 2.0 * blur
            lowest, highest = low - slack, high + slack
            for probe in range(1, _PROBES + 1):
                ahead = start + length * probe / _PROBES - blur * (probe == _PROBES)
                if ahead > inside and not lowest <= source_time(core, k, ahead, basis) < highest:
                    stop = leaving(core, k, (inside, ahead, lowest, highest), blur, basis)
                    break
                inside = max(inside, ahead)
        stop = end if stop > end - 3.0 * blur else stop
        row, factor = _new_read(scheme, k, k, e - source), core.links[k, k]
        factor *= math.exp(scheme.shift * (low - start))
        spend(500)
        aligned = abs(low + core.times[k] - start) + abs(high - low - length) <= 4.0 * blur
        if aligned and core.facts[k, KIND] == POINT:
            for a in range(TERMS):
                scheme.weights[row + a, a] = factor
            return
        for node in range(TERMS):
            offset = (time - start) + 0.5 * (stop - time) * (1.0 + NODES[node])
            there = (source_time(core, k, start + offset, basis) - low) / (high - low)
            weight = factor * WEIGHTS[node] * (stop - time) / length
            _add_node(scheme, row, 2.0 * offset / length - 1.0, 2.0 * there - 1.0, weight)
        time = stop


@leaf
def _kernel_at(tables: Floats, start: int, share: float) -> float:
    """Of a distributed delay, at a share of its window."""
    x, older, old, value = 2.0 * share - 1.0, 0.0, 1.0, 0.0
    for a in range(int(tables[start + COUNT]) - 2):
        value += tables[start + SERIES + 3 * a] * old
        older, old = old, ((2 * a + 1) * x * old - a * older) / (a + 1)
    return value


@leaf
def _read_window(core: Core, scheme: Scheme, e: int, k: int) -> None:
    """A distributed delay, at the element's nodes."""
    mesh, start = scheme.mesh, core.facts[k, START]
    window, terms = core.tables[start + LENGTH], core.tables[start + COUNT]
    for source in range(_element_at(mesh, mesh[e] - window + scheme.blur), e + 1):
        low, high = _start_of(mesh, source), _start_of(mesh, source + 1)
        row = _new_read(scheme, k, k, e - source)
        factor = core.links[k, k] * math.exp(scheme.shift * (low - mesh[e]))
        for node in range(TERMS):
            time = mesh[e] + 0.5 * (mesh[e + 1] - mesh[e]) * (1.0 + NODES[node])
            first, last = max(low, time - window), min(high, time)
            parts = 1 + int(0.5 * terms * math.sqrt((last - first) / window)) if last > first else 0
            spend(parts * 300 * int(terms))
            for sample in range(TERMS * parts):
                half, inner_node = 0.5 * (last - first) / parts, sample % TERMS
                past = first + half * (2 * (sample // TERMS) + 1.0 + NODES[inner_node])
                weight = factor * WEIGHTS[node] * half * WEIGHTS[inner_node]
                weight *= _kernel_at(core.tables, start, (time - past) / window)
                _add_node(scheme, row, NODES[node], 2.0 * (past - low) / (high - low) - 1.0, weight)


@stage
def _subtract_row(matrix: Floats, target: int, source: int, factor: float) -> None:
    for j in range(0, matrix.shape[1], TERMS):
        store(matrix, target, j, load(matrix, target, j) - factor * load(matrix, source, j))


@leaf
def _close_loops(core: Core, scheme: Scheme, slot: int) -> bool:
    """With R for the reads within the element and Q from p to q, solve (I - R Q) loops = R."""
    r, first, work, loops = len(core.links), core.width, scheme.work, scheme.loops
    form, looped, base = scheme.forms[scheme.slots[slot, 0]], scheme.looped[slot], slot * len(work)
    for k in range(r):
        looped[k] = 0
    for read in range(scheme.slots[slot, 1], scheme.slots[slot, 2]):
        if scheme.reads[read, BACK]:
            continue
        i, j = TERMS * scheme.reads[read, SOURCE], TERMS * scheme.reads[read, TARGET]
        for a in range(TERMS if not looped[i // TERMS] else 0):
            for column in range(0, len(work), TERMS):
                store(loops, base + i + a, column, spread(0.0))
                store(work, i + a, column, spread(0.0))
            work[i + a, i + a] = 1.0
        looped[i // TERMS] = terms = core.facts[i // TERMS, KEPT]
        for a in range(terms):
            weights = load(scheme.weights, TERMS * read + a, 0)
            store(loops, base + i + a, j, load(loops, base + i + a, j) + weights)
            for column in range(0, len(work), TERMS):
                total = load(work, i + a, column)
                for b in range(terms):
                    total -= scheme.weights[TERMS * read + a, b] * load(
                        form, first + j + b, first + column
                    )
                store(work, i + a, column, total)
    for k in range(r):  # Gauss-Jordan elimination, in the rows that have such reads
        for i in range(TERMS * k, TERMS * k + looped[k]):
            spend(len(work) * len(work) // 2)
            best = i
            for other in range(k, r):
                for row in range(max(TERMS * other, i), TERMS * other + looped[other]):
                    best = row if abs(work[row, i]) > 4.0 * abs(work[best, i]) else best
            if best != i:  # adding the row serves as an exchange
                sign = -math.copysign(1.0, work[i, i] * work[best, i])
                _subtract_row(work, i, best, sign)
                _subtract_row(loops, base + i, base + best, sign)
            if not abs(work[i, i]) > _SINGULAR:
                return False
            inverse = 1.0 / work[i, i]
            for j in range(0, len(work), TERMS):
                store(work, i, j, inverse * load(work, i, j))
                store(loops, base + i, j, inverse * load(loops, base + i, j))
            for other in range(r):
                for row in range(TERMS * other, TERMS * other + looped[other]):
                    factor = work[row, i]
                    if row != i and factor != 0.0:
                        _subtract_row(work, row, i, factor)
                        _subtract_row(loops, base + row, base + i, factor)
    return True


@leaf
def add_element(core: Core, scheme: Scheme, e: int, slot: int, form: int) -> bool:
    """False if its loops are singular. If the count of reads passes their room, it is not added."""
    scheme.slots[slot, 0], scheme.slots[slot, 1] = form, scheme.counts[1]
    for k in range(len(core.links)):
        kind, kept = core.facts[k, KIND], core.facts[k, KEPT]
        if kind == GAIN:
            if not core.facts[k, MEMBER]:
                _read_gains(core, scheme, e, k)
        elif kept == 1:
            _read_value(core, scheme, e, k)
        elif kept and kind == DISTRIBUTED:
            _read_window(core, scheme, e, k)
        elif kept:
            _read_delay(core, scheme, e, k)
    scheme.slots[slot, 2] = scheme.counts[1]
    return bool(scheme.counts[1] >= len(scheme.reads)) or _close_loops(core, scheme, slot)


@stage
def _image(scheme: Scheme, form: Floats, row: Floats, column: int) -> Lanes:
    even = odd = spread(0.0)
    rows, last = scheme.rows, len(scheme.rows) - 1
    for k in range(0, last, 2):
        i, j = np.uint64(rows[k]), np.uint64(rows[k + 1])
        even += row[0, i] * load(form, rows[k], column)
        odd += row[0, j] * load(form, rows[k + 1], column)
    if last >= 0 and not last & 1:
        even += row[0, rows[last]] * load(form, rows[last], column)
    return even + odd


@leaf
def advance(core: Core, scheme: Scheme, slot: int, row: Floats, signals: Floats, at: int) -> None:
    """Take a step from row[0], which is (x, p, u). signals[at] gets (q, y), and row[0] the new x.

    row[1] is work space.
    """
    first, r, form = core.width, len(core.links), scheme.forms[scheme.slots[slot, 0]]
    spend(100 + form.size // 4)
    for k in range(r):
        store(row, 0, first + TERMS * k, spread(0.0))
    for read in range(scheme.slots[slot, 1], scheme.slots[slot, 2]):
        source, back = scheme.reads[read, SOURCE], scheme.reads[read, BACK]
        if 0 < back <= at:
            column = first + TERMS * scheme.reads[read, TARGET]
            total = load(row, 0, column)
            for a in range(core.facts[source, KEPT]):
                value = signals[at - back, np.uint64(TERMS * source + a)]
                total += value * load(scheme.weights, TERMS * read + a, 0)
            store(row, 0, column, total)
    looped, base = scheme.looped[slot], slot * TERMS * r
    for k in range(r):
        if looped[k]:
            store(row, 1, TERMS * k, _image(scheme, form, row, first + TERMS * k))
    for k in range(r):
        for j in range(0, TERMS * r if looped[k] else 0, TERMS):
            total = load(row, 0, first + j)
            for i in range(TERMS * k, TERMS * k + looped[k]):
                total += row[1, np.uint64(i)] * load(scheme.loops, base + i, j)
            store(row, 0, first + j, total)
    for j in range(0, signals.shape[1], TERMS):
        store(signals, at, j, _image(scheme, form, row, first + j))
    for j in range(0, first, TERMS):
        store(row, 1, j, _image(scheme, form, row, j))
    for j in range(0, first, TERMS):
        store(row, 0, j, load(row, 1, j))
