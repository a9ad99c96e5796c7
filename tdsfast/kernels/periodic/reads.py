"""What each operator reads in an element: the projection of q, now or earlier, on its p."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import load, spread, store
from ..form.channels import DISTRIBUTED, GAIN, HOLD, POINT, SHIFT
from ..form.distributed import COUNT, LENGTH, SERIES
from ..simulation.piecewise_legendre import TERMS
from .core import KEPT, KIND, MEMBER, START, Core
from .mesh import leaving, source_time
from .scheme import BACK, SOURCE, TARGET, Scheme
from .waveform import NODES, SIZE, WEIGHTS, entry, legendre, locate, piece_at

_NORMS = np.arange(TERMS)[None] + 0.5
_AT_NODES = np.polynomial.legendre.legvander(NODES, TERMS - 1).copy("C")
_PROBES = 4  # in an element, for the times at which a varying delay leaves its source
_SLACK = 1e-9  # of a source: a sawtooth delay rests on its end, and must not waver there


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


@leaf
def add_reads(core: Core, scheme: Scheme, e: int) -> None:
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
