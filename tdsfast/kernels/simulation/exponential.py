"""Adaptive exponential steps (Hochbruck and Ostermann, 2010) for a core with a few channels.

    x' = A x + B p,        q = C x,        p[k](t) = q[j](t - delay)  or  u[j](t - delay)

Only the past of q is kept. Each step projects p on the polynomials, and is exact for that. What the
projection leaves over is orthogonal to all that is smooth, so a kink within a step hardly moves a
slow state, and needs no stop. A step starts at a multiple of its length, which is on the `Ladder`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf, spend, stage
from ..compiler.lanes import (
    Lanes,
    bits_of,
    clipped,
    if_positive,
    lane,
    larger,
    load,
    lowest_bit,
    magnitude,
    spread,
    store,
    total,
)
from ..linalg.lu import invert
from ..rounding import EPS
from .ladder import SMOOTH, Ladder, add_product, move
from .piecewise_legendre import BLUR, DONE, OVERFLOW, RUNNING, TERMS, Pieces

_NODES, _WEIGHTS = (row[None] for row in np.polynomial.legendre.leggauss(TERMS))
_SIGNS = (-1.0) ** np.arange(TERMS)[None]
_REACH = 1.001  # how far past its ends, for the rounding of times, a piece is followed
_NOISE = 1e-13  # of the terms that make a signal
_SMOOTHING = 1 / 24  # of the step: what an integration leaves of a remainder
_LENIENT = 0.25  # a delayed q holds its own remainders, which have passed and must pass again
_NOW, _NEXT, _READ, _SPARE = range(4)  # Work.rows
# Work.counts: ticks so far, the level to try, times read, the piece of the guide,
# and the piece at which the gains are out of date.
_TICKS, _WISH, _TIMES, _GUIDE, _STALE = range(5)


class Channels(NamedTuple):
    """The entries of p that delay q come first."""

    C: Floats  # [entry of q, state]
    delays: Floats  # of each entry of p
    sources: Ints  # the entry of q or u that it delays
    own: int  # how many delay q
    shown: Ints  # 1 for an entry of q whose values are read, and not just its integrals
    inputs: Pieces
    input_size: Floats
    most_gain: float  # from a signal's relative error to a state's: the radians of the run
    places: Ints  # of the system's states


class Work(NamedTuple):
    """What one run keeps between calls of `advance`, and its scratch."""

    rows: Floats  # each is (x, series of p)
    size: Floats  # one row: the peak of each state so far
    signal_size: Floats
    counts: Ints
    cursors: Ints  # the piece that each entry of p last started in
    remainders: Floats
    gains: Floats  # [level, 0 over the step and 1 at its end, entry of p], on the states' sizes
    ready: Ints  # [level]: when its gains were found, and whether its inverse was
    inverses: Floats  # [level]: what closes the loops of delays that are shorter than the step
    halves: Floats
    matrix: Complexes
    pivots: Ints
    unit_mesh: Floats
    unit_series: Floats


def new_work(channels: Channels, ladder: Ladder, now: Floats, signal_size: Floats) -> Work:
    levels, length, width = ladder.seen.shape
    rows, counts = np.zeros((4, length)), np.zeros(5, np.int64)
    rows[_NOW, channels.places] = now
    return Work(
        rows,
        abs(rows[:1, : ladder.change.shape[1]]),
        signal_size,
        counts,
        np.zeros(len(channels.delays), np.int64),
        np.empty(len(channels.delays)),
        np.empty((levels, 2, len(channels.delays))),
        np.zeros((levels, 2), np.int64),
        np.empty((levels, width, width)),
        np.empty((2, width)),
        np.empty((width, width), complex),
        np.empty(width, np.int64),
        np.array([-1.0, 0.0, 1.0]),
        np.zeros((2, 1, TERMS)),
    )


@stage
def _legendre(x: Lanes) -> tuple[Lanes, ...]:
    """P_1 to P_7."""
    y = x * x
    return (
        x,
        1.5 * y - 0.5,
        (2.5 * y - 1.5) * x,
        (4.375 * y - 3.75) * y + 0.375,
        ((7.875 * y - 8.75) * y + 1.875) * x,
        ((14.4375 * y - 19.6875) * y + 6.5625) * y - 0.3125,
        (((26.8125 * y - 43.3125) * y + 19.6875) * y - 2.1875) * x,
    )


@stage
def _sum_at(series: Floats, q: int, j: int, x: Any) -> Any:
    """A piece's value, at one place or at those in the lanes."""
    P, c = _legendre(x), series[q, j]
    low = c[0] + c[1] * P[0] + c[2] * P[1] + c[3] * P[2]
    return low + (c[4] * P[3] + c[5] * P[4] + c[6] * P[5] + c[7] * P[6])


@stage
def _is_line(series: Floats, q: int, j: int) -> bool:
    c = series[q, j]
    return (c[7] == 0) & (c[6] == 0) & (c[5] == 0) & (c[4] == 0) & (c[3] == 0) & (c[2] == 0)


@stage
def _project(
    signal: Pieces, j: int, window: tuple[float, float, float], q: int, out: Floats
) -> tuple[int, float]:
    """As `piecewise_legendre.project`, for signal j alone and from a guess q of the first piece.

    Gives that piece, and the sum of the remainders at both ends.
    """
    (mesh, series), (t, step, delay) = signal, window
    blur, last = min(BLUR * (t + step + delay), 0.25 * step), len(series) - 1
    q = min(q, last)
    while q > 0 and mesh[q] > t - delay + blur:
        q -= 1
    while q < last and mesh[q + 1] <= t - delay + blur:
        q += 1
    if (q == last or (mesh[q + 1] - t) + delay >= step - blur) and _is_line(series, q, j):
        stretch, slope = 1 / (mesh[q + 1] - mesh[q]), series[q, j, 1]
        for a in range(2, TERMS):
            out[a] = 0.0
        middle = (2 * ((t - mesh[q]) - delay) + step) * stretch - 1
        out[0] = series[q, j, 0] + slope * min(max(middle, -1.0), 1.0)
        out[1] = slope * min(step * stretch, 1.0)
        return q, 0.0
    first, low, scale = q, 0.0, 2 / step
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
    while True:
        start, stop = (mesh[q] - t) + delay, (mesh[q + 1] - t) + delay
        final, stretch = q == last or stop >= step - blur, 2 / (mesh[q + 1] - mesh[q])
        half = 0.5 * ((step if final else stop) - low)
        offsets = (low + half) + half * load(_NODES, 0, 0)
        value = _sum_at(series, q, j, clipped((offsets - start) * stretch - 1.0, _REACH))
        value, P = (
            value * (0.5 * half * scale * load(_WEIGHTS, 0, 0)),
            _legendre(offsets * scale - 1.0),
        )
        s0, s1, s2, s3 = s0 + value, s1 + value * P[0], s2 + value * P[1], s3 + value * P[2]
        s4, s5, s6, s7 = s4 + value * P[3], s5 + value * P[4], s6 + value * P[5], s7 + value * P[6]
        if final:
            break
        q, low = q + 1, stop
    spend(100 * (q - first + 1))
    out[0], out[1], out[2], out[3] = total(s0), 3 * total(s1), 5 * total(s2), 7 * total(s3)
    out[4], out[5], out[6], out[7] = 9 * total(s4), 11 * total(s5), 13 * total(s6), 15 * total(s7)
    if q == first:
        return first, 0.0
    even, odd = out[0] + out[2] + out[4] + out[6], out[1] + out[3] + out[5] + out[7]
    start_place = 2 * ((t - mesh[first]) - delay) / (mesh[first + 1] - mesh[first]) - 1
    left = _sum_at(series, first, j, min(max(start_place, -_REACH), _REACH))
    right = _sum_at(series, q, j, min(max((step - start) * stretch - 1.0, -_REACH), _REACH))
    return first, abs(even - odd - left) + abs(even + odd - right)


@leaf
def _delay(
    channels: Channels, work: Work, past: Pieces, span: tuple[float, float], row: int, most: float
) -> None:
    """Put the series of p over (t, step) in a row: all, or for the delays of q below `most`."""
    n = work.size.shape[1]
    for k in range(len(channels.delays) if most == np.inf else channels.own):
        if channels.delays[k] < most:
            signal, window = (
                past if k < channels.own else channels.inputs,
                (*span, channels.delays[k]),
            )
            out = work.rows[row, n + TERMS * k :]
            work.cursors[k], work.remainders[k] = _project(
                signal, channels.sources[k], window, work.cursors[k], out
            )


@leaf
def _close_loops(channels: Channels, ladder: Ladder, work: Work, level: int) -> None:
    """Invert I - (from q on this step to p) (from p to q), with q scaled to its size."""
    M, seen, shifted, n = work.matrix, ladder.seen[level], work.halves[0], work.size.shape[1]
    for i in range(len(M)):
        for j in range(len(M)):
            M[i, j] = 1.0 if i == j else 0.0
    for k in range(channels.own):
        share = channels.delays[k] / (ladder.tick * (1 << level))
        for b in range(TERMS if share < 1 else 0):
            work.unit_series[1, 0, b] = 1.0
            _project((work.unit_mesh, work.unit_series), 0, (0.0, 1.0, share), 0, shifted)
            work.unit_series[1, 0, b] = 0.0
            for a in range(TERMS):
                for j in range(len(M)):
                    M[TERMS * channels.sources[k] + b, j] -= shifted[a] * seen[n + TERMS * k + a, j]
    for i in range(len(M)):
        shifted[i] = work.signal_size[i // TERMS] if work.signal_size[i // TERMS] > 0 else 1.0
    for i in range(len(M)):
        for j in range(len(M)):
            M[i, j] *= shifted[i] / shifted[j]
    singular = invert(M, work.pivots)[0] == 0
    for i in range(len(M)):
        for j in range(len(M)):
            work.inverses[level, i, j] = (
                np.nan if singular else M[i, j].real * shifted[j] / shifted[i]
            )


@leaf
def _find_gains(ladder: Ladder, work: Work, level: int) -> None:
    """How far remainders in each entry of p move any state, relative to that state's size.

    They may add up over the run, as at a resonance. Each integration by parts shrinks them.
    """
    m, ticks = len(ladder.areas) // 2, _SMOOTHING * (1 << level)
    for k in range(m):
        within = lasting = spread(0.0)
        for i in range(0, work.size.shape[1], TERMS):
            weight, whole = 1.0 / (load(work.size, 0, i) + 1e-300), load(ladder.areas, k, i)
            left = ticks**SMOOTH * load(ladder.areas, m + k, i)
            both = left + ticks * ladder.tick * magnitude(load(ladder.impulses, k, i))
            within = larger(within, weight * if_positive(whole - both, both, whole))
            lasting = larger(lasting, weight * if_positive(whole - left, left, whole))
        work.gains[level, 0, k] = work.gains[level, 1, k] = 0.0
        for a in range(TERMS):
            work.gains[level, 0, k] = max(work.gains[level, 0, k], lane(within, a))
            work.gains[level, 1, k] = max(work.gains[level, 1, k], lane(lasting, a))


@leaf
def _attempt(channels: Channels, ladder: Ladder, work: Work, past: Pieces, level: int) -> None:
    """Fill in the last piece of `past`, and the state at its end."""
    (mesh, series), halves, step = past, work.halves, ladder.tick * (1 << level)
    span, piece, short = (mesh[len(series) - 1], step), series[len(series) - 1], False
    for k in range(channels.own):
        short |= channels.delays[k] < step
    if short and not work.ready[level, 1]:
        _close_loops(channels, ladder, work, level)
        work.ready[level, 1] = 1
    for j in range(len(piece)):
        store(piece, j, 0, spread(0.0))
        store(halves, 0, TERMS * j, spread(0.0))
        store(halves, 1, TERMS * j, spread(0.0))
    _delay(channels, work, past, span, _NOW, np.inf)
    add_product(halves, (0, 0), work.rows, _NOW, ladder.seen[level])
    if short:
        add_product(halves, (1, 0), halves, 0, work.inverses[level])
    for j in range(len(piece)):
        store(piece, j, 0, load(halves, 1 if short else 0, TERMS * j))
    if short:
        _delay(channels, work, past, span, _NOW, step)
    move(ladder, level, work.rows, _NOW, _NEXT)


@leaf
def _error(channels: Channels, work: Work, piece: Floats, level: int) -> float:
    """What the remainders of q and p do to the states and the shown signals, relatively.

    It leaves the new size of each entry of q in `halves`.
    """
    rows, gains, error, passed = work.rows, work.gains[level], 0.0, 0.0
    for j in range(len(piece)):
        start = end = terms = spread(0.0)
        for i in range(0, work.size.shape[1], TERMS):
            c, new = load(channels.C, j, i), load(rows, _NEXT, i)
            start, end = start + c * load(rows, _NOW, i), end + c * new
            terms += magnitude(c) * larger(load(work.size, 0, i), magnitude(new))
        own, noise = load(piece, j, 0), _NOISE * total(terms)
        off = abs(total(start - own * load(_SIGNS, 0, 0))) + abs(total(end - own))
        if not off + noise < 1e290:
            return np.inf
        size = work.halves[0, j] = max(work.signal_size[j], abs(total(end)), abs(piece[j, 0]))
        gain = 1 / (size + 1e-300) if channels.shown[j] else 0.0
        for k in range(channels.own):
            if channels.sources[k] == j:
                gain = max(gain, min(gains[0, k], channels.most_gain / (size + 1e-300)))
        error, passed = max(error, (off - noise) * gain), max(passed, min(gain * size, 1.0))
        work.halves[1, j] = noise
    for k in range(len(channels.delays)):
        j, own = channels.sources[k], k < channels.own
        size = work.halves[0, j] if own else channels.input_size[j]
        gain = min(gains[1, k] + passed * gains[0, k], channels.most_gain / (size + 1e-300))
        gain *= _LENIENT if own else 1.0
        noise = 4 * work.halves[1, j] if own else _NOISE * size
        error = max(error, (work.remainders[k] - noise) * gain)
    return error


@leaf
def _read(
    channels: Channels, ladder: Ladder, work: Work, past: Pieces, times: Floats, values: Floats
) -> None:
    """Give the states at the times within the last piece, by shorter steps from its start."""
    rows, counts, n, tick = work.rows, work.counts, work.size.shape[1], ladder.tick
    at, row = counts[_TICKS], _NOW
    while counts[_TIMES] < len(times):
        time = times[counts[_TIMES]]
        target = int(time / tick * (1 + 4 * EPS))
        if target * tick >= past[0][len(past[1])]:
            break
        while at < target:
            level = (bits_of(float(target - at)) >> 52) - 1023  # the highest bit
            _delay(channels, work, past, (at * tick, tick * (1 << level)), row, np.inf)
            after = _SPARE if row == _READ else _READ
            move(ladder, level, rows, row, after)
            at, row = at + (1 << level), after
        rest, after = time - at * tick, _SPARE if row == _READ else _READ
        if rest > 4 * EPS * time:  # so short that the state moves on a line
            _delay(channels, work, past, (at * tick, rest), row, np.inf)
            move(ladder, 0, rows, row, after)
        else:
            rest, after = 0.0, row
        share, out = rest / tick, values[counts[_TIMES]]
        for i in range(len(channels.places)):
            k = np.uint64(channels.places[i])
            out[i] = rows[row, k] + share * (rows[after, k] - rows[row, k])
        spend(n * ladder.change.shape[2])
        counts[_TIMES] += 1


@leaf
def _next_level(ladder: Ladder, work: Work, guide: Floats) -> int:
    """The level that is wished for, if it starts here and halves the step of the guide."""
    counts = work.counts
    level = min(counts[_WISH], lowest_bit(counts[_TICKS] | 1 << (len(ladder.change) - 1)))
    while (
        counts[_GUIDE] + 2 < len(guide)
        and guide[counts[_GUIDE] + 1] <= counts[_TICKS] * ladder.tick
    ):
        counts[_GUIDE] += 1
    longest = 0.75 * (guide[counts[_GUIDE] + 1] - guide[counts[_GUIDE]])
    while level > 0 and ladder.tick * (1 << level) > longest:
        level -= 1
    return level


@kernel
def advance(
    channels: Channels,
    ladder: Ladder,
    work: Work,
    guide: Floats,
    times: Floats,
    values: Floats,
    tolerance: float,
    room: Pieces,
    count: int,
) -> tuple[int, int]:
    """Add pieces of q to the first `count`, until all times are read or the arrays end.

    Gives (status, count). `guide` is the mesh of an earlier run, and `values` gets the states.
    """
    (mesh, series), counts, rows = room, work.counts, work.rows
    while count < len(series) and counts[_TIMES] < len(times):
        spend(ladder.change[0].size + ladder.seen[0].size)
        level, past = _next_level(ladder, work, guide), (mesh, series[: count + 1])
        mesh[count + 1] = (counts[_TICKS] + (1 << level)) * ladder.tick
        if count >= counts[_STALE]:  # sizes only grow, so older gains are on the safe side
            counts[_STALE] = count + 8 + count // 4
        if work.ready[level, 0] != counts[_STALE]:
            _find_gains(ladder, work, level)
            work.ready[level, 0] = counts[_STALE]
        _attempt(channels, ladder, work, past, level)
        error = _error(channels, work, series[count], level) / tolerance
        if error > 1 and level > 0:
            counts[_WISH] = level - 1
            continue
        for j in range(series.shape[1]):
            work.signal_size[j] = work.halves[0, j]
        if times[counts[_TIMES]] < mesh[count + 1]:
            _read(channels, ladder, work, past, times, values)
        sum_of_sizes = spread(0.0)
        for i in range(0, work.size.shape[1], TERMS):
            new = load(rows, _NEXT, i)
            store(rows, _NOW, i, new)
            store(work.size, 0, i, larger(load(work.size, 0, i), magnitude(new)))
            sum_of_sizes += magnitude(new)
        if error == np.inf or not total(sum_of_sizes) < 1e290:
            return OVERFLOW, count
        counts[_TICKS] += 1 << level
        count += 1
        # The error of a ripple that is no longer resolved does not grow, so try now and then.
        due = error < 0.5 and lowest_bit(counts[_TICKS]) > level + 3
        counts[_WISH] = level + (2 if error < 2.0**-16 else 1 if error < 2.0**-8 or due else 0)
    return DONE if counts[_TIMES] == len(times) else RUNNING, count


@kernel
def compare(values: Floats, earlier: Floats) -> Floats:
    """Two rows: the largest magnitude in each column, and its largest change. NaN is endless."""
    found = np.zeros((2, values.shape[1]))
    for k in range(len(values)):
        for i in range(values.shape[1]):
            change = abs(values[k, i] - earlier[k, i])
            found[0, i] = max(found[0, i], abs(values[k, i]))
            found[1, i] = max(found[1, i], change if change == change else np.inf)
    return found
