"""The times at which signals are not smooth, and the elements between them.

A jump travels forward through the delays, and is smoothed by each pass through the states (Bellen
and Zennaro, 2003). The error of a multiplier is the product of that of the solution and that of its
adjoint, whose jumps travel backward. So do the instants at which a signal is sampled.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf, spend
from ..form.channels import DISTRIBUTED, GAIN, POINT, VARYING
from ..simulation.piecewise_legendre import BLUR
from .core import ECHOES, KEPT, KIND, START, Core, is_exact, is_hold, is_neutral, reach
from .waveform import CORNERS, LEAST, corners_at, entry, piece_at

FORWARD, BACKWARD, SMOOTH = 1, -1, 0  # the way of an event
_PROBES = 24  # for the times at which a varying delay reads a jump
_SPARE_EVENTS = 48  # smoothed jumps may triple the events, and add so many
_RADIANS = 6.0  # of an element at the first resolution: a multiplier is then good to about 1e-7
_ORDERS = 2, 6  # how often a jump is smoothed before it is ignored: in a multiplier, and in a run
_ECHOES = 20  # times as many, in a neutral loop: that only weakens a jump


class Spacing(NamedTuple):
    """How fine a mesh is. Elements halve towards a boundary layer."""

    rate: float  # of turning, in the mean over a period
    bunching: float  # by this factor it may be faster for a while
    period: float
    level: int  # of refinement
    layer: float  # the width of the thinnest, after each breakpoint
    both_ends: bool  # whether one lies before each breakpoint too


class Events(NamedTuple):
    """Jumps of p that go forward and jumps of q that go backward, each listed once."""

    times: Floats
    signals: Ints  # [event]: its channel and its way
    slots: Ints  # a hash table of the events, from 1 on
    added: Ints  # one number, which passes the room if that is too small
    start: float
    end: float
    periodic: bool
    blur: float  # times that are closer are one
    basis: Floats


@leaf
def source_time(core: Core, k: int, time: float, basis: Floats) -> float:
    """The time that a delay reads."""
    if core.facts[k, KIND] != VARYING:
        return time - core.times[k]
    series = piece_at(core.tables, core.facts[k, START], time / core.times[k], basis)
    return time - max(entry(core.tables, series, basis), 0.0)


@leaf
def leaving(core: Core, k: int, times: tuple[float, ...], blur: float, basis: Floats) -> float:
    """Bisect from a time at which the delay reads between two others to one when it does not."""
    inside, outside, low, high = times
    while abs(outside - inside) > 0.25 * blur:
        middle = 0.5 * (inside + outside)
        if low <= source_time(core, k, middle, basis) < high:
            inside = middle
        else:
            outside = middle
    return outside


@leaf
def _add(events: Events, time: float, k: int, way: int) -> None:
    if events.periodic:
        time -= events.end * math.floor((time + events.blur) / events.end)
    count, mask = events.added[0], len(events.slots) - 1
    if not events.start - events.blur <= time <= events.end or count > len(events.times):
        return
    key = int((time - events.start) / (64.0 * events.blur) + 0.37) * 2654435761 + 40503 * (
        3 * k + way
    )
    slot = (key ^ (key >> 29)) & mask
    while events.slots[slot]:
        old = events.slots[slot] - 1
        same = events.signals[old, 0] == k and events.signals[old, 1] == way
        if same and abs(events.times[old] - time) <= events.blur:
            return
        slot = (slot + 1) & mask
    events.added[0] += 1
    if count < len(events.times):
        events.times[count], events.signals[count, 0], events.signals[count, 1] = time, k, way
        events.slots[slot] = count + 1


@leaf
def _pass_on(core: Core, events: Events, time: float, k: int, way: int) -> None:
    """A jump reaches an operator."""
    kind, blur, basis = core.facts[k, KIND], events.blur, events.basis
    back = reach(core.facts, core.times, core.tables, k)
    if kind == GAIN:
        for j in range(len(core.links)):
            if (core.links[j, k] if way == FORWARD else core.links[k, j]) != 0.0:
                _add(events, time, j, way)
    elif not core.facts[k, KEPT]:
        return
    elif kind == POINT or kind == DISTRIBUTED:
        _add(events, time + way * back, k, way)
        if kind == DISTRIBUTED:
            _add(events, time, k, way)
    elif kind == VARYING and way == BACKWARD:
        for side in (-blur, blur):
            _add(events, source_time(core, k, time + side, basis) - side, k, way)
    elif kind == VARYING:
        before = time + core.tables[core.facts[k, START] + LEAST] - blur
        probes = _PROBES * int(1.0 + (time + back - before) / core.times[k])
        step, was_early = (time + back + blur - before) / probes, True
        for _ in range(probes):
            if (source_time(core, k, before + step, basis) < time) != was_early:
                low, high = (-math.inf, time) if was_early else (time, math.inf)
                found = leaving(core, k, (before, before + step, low, high), blur, basis)
                _add(events, found, k, way)
                was_early = not was_early
            before += step


@leaf
def _follow(core: Core, events: Events, event: int, smoothed: bool) -> None:
    """Pass an event to the operators that it reaches directly, or else through the states."""
    n, r, matrix = core.n, len(core.links), core.matrix
    time, k, way = events.times[event], events.signals[event, 0], events.signals[event, 1]
    if way == SMOOTH or (way == BACKWARD and smoothed and not events.periodic):
        return
    spend(40 * r + n * r)
    moves = False
    for i in range(n if smoothed else 0):
        moves |= (matrix[i, n + k] if way == FORWARD else matrix[n + k, i]) != 0.0
    for j in range(r):
        reached = (matrix[n + j, n + k] if way == FORWARD else matrix[n + k, n + j]) != 0.0
        reached &= smoothed == (core.facts[j, KIND] == DISTRIBUTED or core.facts[j, ECHOES] != 0)
        for i in range(n if moves else 0):
            reached |= (matrix[n + j, i] if way == FORWARD else matrix[i, n + j]) != 0.0
        if reached:
            _pass_on(core, events, time, j, way)


@leaf
def _add_periodic(core: Core, events: Events) -> None:
    """The samples of the holds, and the corners of the waveforms."""
    for k in range(len(core.links)):
        kind, period, start = core.facts[k, KIND], core.times[k], core.facts[k, START]
        if not core.facts[k, KEPT] or not (kind == GAIN or kind == VARYING or is_hold(kind)):
            continue
        count = 0 if is_hold(kind) else int(core.tables[start + CORNERS])
        for cycle in range(math.floor(events.start / period), 1 << 40):
            time = cycle * period
            if time >= events.end - events.blur or events.added[0] > len(events.times):
                break
            if is_hold(kind):
                _add(events, time, k, FORWARD)
                _add(events, time, k, BACKWARD)
            for corner in range(count):
                first = corners_at(core.tables, start)
                at, sharp = (
                    time + period * core.tables[first + corner],
                    core.tables[first + count + corner],
                )
                _add(events, at, k, FORWARD if sharp else SMOOTH)
                if sharp and events.periodic:
                    _pass_on(core, events, at, k, BACKWARD)


@leaf
def _sort(values: Floats, count: int) -> None:
    """Shell's method, since NumPy's takes seconds to compile."""
    gap = count
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        spend(20 * count)
        for i in range(gap, count):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j], j = values[j - gap], j - gap
            values[j] = value


@leaf
def _spread_events(core: Core, events: Events, jumps: Floats) -> int:
    """Give the number of events, which passes the room if that is too small."""
    _add_periodic(core, events)
    first, done, most, orders = 0, 0, 0, _ORDERS[0 if events.periodic else 1]
    orders *= _ECHOES if is_neutral(core) else 1
    for i in range(len(jumps)):
        _add(events, jumps[i, 0], 0, SMOOTH)
    for order in range(1 + (0 if is_exact(core) and not len(jumps) else orders)):
        last = events.added[0]
        for event in range(first, last if order else 0):
            _follow(core, events, event, True)
        for i in range(len(jumps)):
            for k in range(len(core.links) if jumps[i, 1] == order else 0):
                _pass_on(core, events, jumps[i, 0], k, FORWARD)
        while done < events.added[0] <= len(events.times):
            _follow(core, events, done, False)
            done += 1
        if order and min(events.added[0], len(events.times) + 1) > most:
            return last
        if events.added[0] > len(events.times):
            break
        if order > _ORDERS[1] and events.added[0] == last:
            break
        first, most = last if order else 0, most or 3 * events.added[0] + _SPARE_EVENTS * orders
    return int(events.added[0])


@inner
def breakpoints(core: Core, start: float, end: float, jumps: Floats, most: int) -> Floats:
    """From start to end; none if there are over `most`. Without `jumps`, that is one period.

    A row of `jumps` is a time, and the order of the derivative of the inputs that jumps then.
    """
    room, blur = 64, BLUR * (end - start + core.longest)
    while True:
        times, signals = np.empty(room), np.empty((room, 2), np.int64)
        slots, periodic = np.zeros(2 * room + 1, np.int64), not len(jumps)
        events = Events(
            times, signals, slots[1:], slots[:1], start, end, periodic, blur, np.empty((1, 8))
        )
        count = _spread_events(core, events, jumps)
        if count <= room:
            break
        if room > 8 * most:
            return times[:0]
        room *= 8
    _sort(times, count)
    points, used = np.empty(count + 2), 1
    points[0] = start
    for i in range(count):
        if points[used - 1] + 2.0 * blur < times[i] < end - 2.0 * blur:
            points[used], used = times[i], used + 1
    points[used] = end
    return points[: used + 1 if used <= most else 0]


@leaf
def _parts(turning: float, level: int) -> int:
    """Each level has more elements than the one before, in every stretch."""
    count = int(min(turning / _RADIANS, 1e12)) + 1
    for step in range(level):
        count = max(count + 1, min(int(count * (1.3 if step < 2 else 1.7) + 0.5), 1 << 40))
    return count


@leaf
def _fill(points: Floats, spacing: Spacing, mesh: Floats) -> int:
    """Count the elements, and write them if `mesh` has room."""
    rate, bunching, period, level, layer, both_ends = spacing
    count = 0
    for i in range(len(points) - 1):
        start, end = points[i], points[i + 1]
        halvings, shortest = 0, (end - start) * (0.5 if both_ends else 1.0)
        while shortest > layer and halvings < 30:
            halvings, shortest = halvings + 1, 0.5 * shortest
        mirrored = both_ends and halvings > 0
        for piece in range((halvings + 1) * (1 + mirrored)):
            place = min(piece, 2 * halvings + 1 - piece)
            length = shortest * (1 << max(place - 1, 0)) if halvings else end - start
            parts = _parts(rate * min(length * bunching, max(length, period)), level)
            for part in range(parts if len(mesh) else 0):
                mesh[count + part] = start + length * part / parts
            start, count = start + length, min(count + parts, 1 << 50)
    return count


@inner
def elements(points: Floats, spacing: Spacing, most: int) -> Floats:
    """The mesh, or none if it has over `most` elements."""
    count = _fill(points, spacing, points[:0])
    if count > most or not len(points):
        return points[:0]
    mesh = np.empty(count + 1)
    _fill(points, spacing, mesh)
    mesh[count] = points[-1]
    return mesh
