"""Go from a core and its channels to the sums of delayed terms that a `System` shows, and back."""

import functools
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.form import terms as kernel
from ..kernels.form.channels import (
    CHANNEL,
    COLUMNS,
    DELAY,
    DISTRIBUTED,
    KERNEL,
    NEUTRAL,
    OPERATOR,
    PLACE,
    POINT,
)
from ..kernels.form.lowering import row_echelon
from ..kernels.rounding import SAME_DELAY
from .lft import LFT, NO_SLOTS, channel_row, new_lft, with_room
from .record import frozen, identity

# The signals along the rows and the columns of each sum of delayed terms.
SUMS = {
    "A": ("x", "x"),
    "H": ("x", "x"),
    "Bu": ("x", "u"),
    "Bw": ("x", "w"),
    "Cy": ("y", "x"),
    "Cz": ("z", "x"),
    "Dyu": ("y", "u"),
    "Dyw": ("y", "w"),
    "Dzu": ("z", "u"),
    "Dzw": ("z", "w"),
}
FIELDS = ("E", "H", "hH", "A", "hA", *(h + name for name in list(SUMS)[2:] for h in ("", "h")))
NO_DISTRIBUTED, _NO_DELAYS = frozen(np.zeros((0, 0))), frozen(())
_ARRANGED_BY = operator.itemgetter(OPERATOR, PLACE, KERNEL)
_MOST_TRIALS, _MOST_SUMMANDS = 2000, 12  # in the search for the dead times that make up a delay


def overflow() -> ValueError:
    return ValueError("The products of the connected matrices overflow: rescale them.")


def _ports(y: int, u: int, z: int, w: int) -> dict[str, tuple[int, int]]:
    """Where each signal starts among the outputs or the inputs, and its size; y holds z too."""
    return {"x": (-1, 0), "y": (0, y - z), "z": (y - z, z), "u": (0, u - w), "w": (u - w, w)}


@functools.lru_cache(maxsize=256)
def _request(name: str, sizes: tuple[int, ...], performance: tuple[int, int]) -> tuple[Ints, Ints]:
    """The arguments of `flatten` for a sum: states that all have a lag, and the part."""
    (n, _, y, u) = sizes
    rows, columns = (_ports(y, u, *performance)[signal] for signal in SUMS[name])
    shown = n and name[0] != "D" and (rows[1] or columns[1])
    least = kernel.UNDELAYED if name == "A" else kernel.SHAPE if shown else kernel.NOTHING
    return np.zeros((2, n), np.int64), np.array([*rows, *columns, least], np.int64)


@functools.lru_cache(maxsize=256)
def port_requests(
    channel: str, sizes: tuple[int, ...], performance: tuple[int, int]
) -> tuple[Ints, Ints]:
    """`_request` for B, C and D of a channel such as "yu", with the parts as rows."""
    names = "B" + channel[1], "C" + channel[0], "D" + channel
    requests = [_request(name, sizes, performance) for name in names]
    return requests[0][0], np.array([part for _, part in requests])


@functools.lru_cache(maxsize=64)
def _retarded(n: int, size: int) -> dict[str, Floats]:
    """The left side for n states, which algebraic variables follow up to this size."""
    E = identity(n) if n == size else frozen(np.diag(np.arange(size) < n))
    H = frozen(np.zeros((0, size, size)))
    return {"E": E, "H": H, "hH": _NO_DELAYS, "distributed": NO_DISTRIBUTED}


def _flattened(lft: LFT, name: str, fast: Ints | None = None) -> dict[str, Floats]:
    slow, part = _request(name, lft.sizes, lft.performance)
    fast = slow if fast is None else fast
    terms, delays, status = kernel.flatten(lft.core, lft.channels, fast, lft.slots, part)
    if status == kernel.TOO_LARGE:
        raise ValueError(
            f"With a full matrix for each of its {len(delays)} delays, {name} would have more than "
            f"{kernel.MOST_ENTRIES:,} entries. Round the dead times so that fewer differ, or "
            "analyse a part of the system."
        )
    if status:
        raise overflow()
    return {name: terms, "h" + name: delays}


@functools.lru_cache(maxsize=256)
def _absent(name: str, sizes: tuple[int, ...], performance: tuple[int, int]) -> dict[str, Floats]:
    """The fields of a feedthrough that lacks its output or its input; else none."""
    shape = [_ports(sizes[2], sizes[3], *performance)[signal][1] for signal in SUMS[name]]
    return {} if all(shape) else {name: frozen(np.zeros((0, *shape))), "h" + name: _NO_DELAYS}


def sum_of(lft: LFT, name: str) -> dict[str, Floats]:
    """The fields of one sum. With A come those of the left side, and of distributed delays."""
    if name[0] == "D" and (fields := _absent(name, lft.sizes, lft.performance)):
        return fields
    points, fast, kernels = lft, None, None
    if lft.kernels or lft.E is not None:
        points, variables, kernels = _with_point_delays(lft)
    if lft.E is not None:
        E, H, hH = _left_side(lft, variables)
        fast = _algebraic(E, H)
    fields = _flattened(points, name, fast)
    if name != "A":
        return fields
    n, size = points.sizes[0], fields["A"].shape[1]
    fields |= _retarded(n, size)
    if lft.E is not None:
        both = np.zeros((1 + len(H), size, size))
        both[0, :n, :n], both[1:, :n, :n] = E, H
        fields |= {"E": frozen(both[0]), "H": frozen(both[1:]), "hH": hH}
    if kernels:
        fields["distributed"] = state_table(kernels, size)
    return fields


def state_table(rows: Mapping[int, Floats], n: int) -> Floats:
    """The field `distributed` of n states, of which these have a kernel."""
    table = np.zeros((n if rows else 0, max(map(len, rows.values()), default=0)))
    for i, row in rows.items():
        table[i, : len(row)] = row
    return frozen(table)


def _reordered(shape: tuple[int, ...], inside: Any, count: int) -> Ints:
    """The places in a core of one that has these for its first `count` rows and columns."""
    rows, columns = (np.append(inside, np.arange(count, end)).astype(np.int64) for end in shape)
    return rows[:, None] * shape[1] + columns


@functools.lru_cache(maxsize=16)
def _rearrangement(
    sizes: tuple[int, ...], signals: tuple[tuple[float, ...], ...]
) -> tuple[Any, ...]:
    """For the OPERATOR, PLACE and KERNEL of each signal: what `_with_point_delays` takes where."""
    n, r, y, u = sizes
    points = [k for k in range(r) if signals[k][0] == POINT]
    weighed = {n + k: signals[k][1:] for k in range(r) if signals[k][0] == DISTRIBUTED}
    order = sorted([*range(n), *weighed], key=lambda i: i if i < n else weighed[i][0] - 0.5)
    places = _reordered((n + r + y, n + r + u), order + [n + k for k in points], n + r)
    kernels = {k: int(weighed[i][1]) for k, i in enumerate(order) if i >= n}
    return places, np.array(points, np.int64), (len(order), len(points), y, u), order, kernels


def _with_point_delays(lft: LFT) -> tuple[LFT, list[int], dict[int, Floats]]:
    """Make each distributed delay a state, and leave the delayed derivatives out.

    Also gives the row of the core that each state had, and the kernels by state.
    """
    signals = tuple(map(_ARRANGED_BY, lft.channels.tolist()))
    places, points, sizes, order, kernels = _rearrangement(lft.sizes, signals)
    core, channels = frozen(lft.core.take(places)), frozen(lft.channels.take(points, 0))
    by_state = {k: lft.kernels[index] for k, index in kernels.items()}
    return LFT(core, channels, sizes, *lft[3:]), order, by_state


def _left_side(lft: LFT, variables: Any) -> tuple[Any, Any, Any]:
    """E, H and hH, for states that have these rows of the core."""
    n, E, H = lft.sizes[0], np.eye(len(variables)), dict[float, Floats]()
    x = np.flatnonzero(np.less(variables, n))
    E[x[:, None], x] = lft.E
    for i, row in enumerate(lft.channels.tolist(), n):
        if row[OPERATOR] == NEUTRAL:
            term = H.setdefault(row[DELAY], np.zeros(E.shape))
            term -= np.outer(lft.core[variables, i], lft.core[i, variables])
    return E, np.reshape(list(H.values()), (len(H), *E.shape)), frozen(list(H))


def _algebraic(E: Floats, H: Floats) -> Ints | None:
    """Mark the rows and the columns that the null spaces of E may touch."""
    if (rank := (row_echelon(E.copy())[1] >= 0).sum()) == len(E):
        return None
    used = (E != 0) | H.any(axis=0)
    sides = np.array([used.any(axis=1), used.any(axis=0)])
    more = sides.sum(axis=1, keepdims=True) > rank
    # A delayed derivative may pass on a jump.
    return (~sides | more | bool(len(H) and more.any())).astype(np.int64)


@functools.lru_cache(maxsize=256)
def _layout(shapes: tuple[tuple[int, ...], ...], pinned: bool) -> tuple[Any, ...]:
    """The fields that `split_terms` reads, their layout, and the sizes of the result."""
    (_, y, u), (_, z, w) = shapes[6], shapes[9]
    ports, names, layout = _ports(y + z, u + w, z, w), [], []
    for (name, (rows, columns)), shape in zip(SUMS.items(), shapes, strict=True):
        if shape[0]:
            kind = {"H": kernel.DERIVATIVES, "A": kernel.PINNED * pinned}.get(name, kernel.PLAIN)
            names += [name, "h" + name]
            layout.append([*shape, ports[rows][0], ports[columns][0], kind])
    return names, np.array(layout, np.int64).reshape(-1, 6), shapes[0][1], y + z, u + w, (z, w)


def split_terms(fields: Mapping[str, Any], *, pinned: bool = False) -> LFT:
    """The form of typed matrices, whose equal delays are one channel.

    If `pinned`, the terms of A keep their indices when the form is multiplied out again.
    """
    names, layout, n, y, u, performance = _layout(tuple([fields[k].shape for k in SUMS]), pinned)
    neutral, E, slots = "H" in names, fields["E"], NO_SLOTS
    if neutral:
        fields = {**fields, "H": 0.0 - fields["H"]}
    numbers = np.frombuffer(b"".join([fields[name] for name in names]))
    core, channels = kernel.split_terms(numbers, layout, n, y, u)
    if pinned:
        hA = fields["hA"].tolist()
        base = hA.index(0.0) if 0.0 in hA else -1
        slots = frozen([(h, (k + 1) * (k != base)) for k, h in enumerate(hA)] or [(0, 0)])
    plain = not neutral and (E is identity(n) or E.tobytes() == identity(n).tobytes())
    lft = new_lft(core, channels, (n, len(channels), y, u))
    if pinned or not plain or performance != (0, 0):
        lft = LFT(*lft[:3], None if plain else E, (), (), (), False, performance, slots)
    return _with_kernels(lft, fields["distributed"]) if len(fields["distributed"]) else lft


def _with_kernels(lft: LFT, table: Floats) -> LFT:
    """Make the states that stand for distributed delays channels."""
    n, r, y, u = lft.sizes
    x, own = np.flatnonzero(table[:, 0] == 0), np.flatnonzero(table[:, 0])
    rows = np.array([channel_row(DISTRIBUTED, 0.0, r + k, k) for k in range(len(own))])
    rows[:, PLACE] = x.searchsorted(own)
    return lft._replace(
        core=frozen(lft.core.take(_reordered(lft.core.shape, [*x, *range(n, n + r), *own], n + r))),
        channels=frozen(np.vstack([lft.channels, rows])),
        sizes=(len(x), r + len(own), y, u),
        E=None if lft.E is None else frozen(lft.E[x[:, None], x]),
        kernels=tuple(map(frozen, table[own])),
    )


def _summands(delay: float, dead_times: Floats) -> list[float]:
    """The fewest of these dead times that add up to a delay; else that delay alone."""
    sums = np.zeros((1, 0))
    while 0 < len(sums) <= _MOST_TRIALS and sums.shape[1] < _MOST_SUMMANDS:
        longer = sums.sum(axis=1, keepdims=True) + dead_times
        hits = np.argwhere(abs(longer - delay) <= SAME_DELAY * (1 + sums.shape[1]) * delay)
        if len(hits):
            return [*sums[hits[0, 0]].tolist(), dead_times[hits[0, 1]].item()]
        totals, first = np.unique(longer, return_index=True)
        i, j = np.unravel_index(first[totals < delay], longer.shape)
        sums = np.column_stack([sums[i], dead_times[j]])
    return [delay]


def with_sums_of(lft: LFT, dead_times: Iterable[float]) -> LFT:
    """Give typed matrices their dead times back: a sum of these becomes their chain."""
    (n, _, y, u), known = lft.sizes, np.unique([h for h in dead_times if h])
    table, links, numbers = lft.channels.tolist(), [], dict[tuple[float, int], int]()
    summands = functools.cache(lambda delay: _summands(delay, known))
    for k, row in enumerate(lft.channels.tolist()):
        chain, last = summands(row[DELAY]) if row[OPERATOR] == POINT else [row[DELAY]], k
        for place, delay in enumerate(chain):
            if place:
                links.append((last, last := len(table)))
                table.append(list(row))
            key = delay, chain[:place].count(delay)
            table[last][DELAY], table[last][CHANNEL] = delay, numbers.setdefault(key, len(numbers))
    core = with_room(lft, len(links))
    for before, after in links:
        core[:, n + after], core[:, n + before] = core[:, n + before], 0.0
        core[n + after, n + before] = 1.0
    channels = frozen(np.reshape(table, (len(table), COLUMNS)))
    return lft._replace(core=frozen(core), channels=channels, sizes=(n, len(table), y, u))
