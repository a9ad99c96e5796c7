"""The one way to join blocks: each input reads a signal, and each output adds to one."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.form import join as kernel
from ..kernels.form.channels import COLUMNS, DISTRIBUTED, OPERATOR, has_direct_loop
from ..kernels.form.derivatives import without_derivatives
from .explicit import smooth_states, with_explicit_rates
from .lft import LFT, new_lft, reached, strong_components
from .record import frozen
from .terms import overflow

MOST_ENTRIES = 60_000_000  # of the states and signals by the states: it takes three such arrays
_SAME_PERIOD = 1e-13  # relative: below what the mesh of a period tells apart
CHAIN, SUM, DIAGONAL, COPIES, POSITIVE_LOOP, NEGATIVE_LOOP = range(6)


class Place(NamedTuple):
    """Where a block stands in a diagram whose signals, each a scalar, are numbered."""

    sizes: tuple[int, int, int, int]  # as in its `LFT`
    reads: Sequence[int]  # the signal at each input
    feeds: Sequence[int]  # the signal that each output adds to
    sign: int = 1
    copy: bool = False  # of the block before, so that their channels are the same


class Plan(NamedTuple):
    """A diagram without its numbers. It serves all blocks of the same sizes, as in a map."""

    table: Ints  # see `tdsfast.kernels.form.join`
    sizes: tuple[int, int, int, int]
    places: Sequence[Place]
    outputs: Sequence[int]


def plan_of(places: Sequence[Place], inputs: Sequence[int], outputs: Sequence[int]) -> Plan:
    """The diagram whose inputs add to these signals, and whose outputs are those."""
    count = 1 + max([*inputs, *outputs, *(max(*each.reads, *each.feeds) for each in places)])
    n, r = (sum(place.sizes[k] for place in places) for k in (0, 1))
    if (n + r + count + len(outputs)) * (n + r + len(inputs)) > MOST_ENTRIES:
        raise ValueError(
            f"The diagram has {n:,} states, {r:,} delayed signals and {len(inputs):,} inputs, "
            "which is too many for dense matrices. Write it as a tdsfast.sparse_system."
        )
    first = 1 + len(places)
    rows = [[0, 0, 0] for _ in range(count)] + [[signal, 0, 0] for signal in (*inputs, *outputs)]
    ports = first + count, first + count + len(inputs)
    heads = [[n, r, len(outputs), len(inputs), len(places), count, 0, 0, *ports, 0, 0]]
    numbers, x, p = 0, 0, n
    for block, ((states, delayed, y, u), reads, feeds, sign, copy) in enumerate(places, 1):
        at = first + len(rows)
        heads.append([states, delayed, y, u, numbers, x, p, 0, at, at + u, sign, copy])
        rows += [[signal, 0, 0] for signal in reads]
        for signal in feeds:
            rows.append([signal, rows[signal][kernel.SOURCE], block])
            rows[signal][kernel.SOURCE] = first + len(rows) - 1
        numbers += (states + delayed + y) * (states + delayed + u) + COLUMNS * delayed
        x, p = x + states, p + delayed
    table = np.zeros((first + len(rows), kernel.PLAN_COLUMNS), np.int64)
    table[:first], table[first:, :3] = heads, rows
    return Plan(table, (n, r, len(outputs), len(inputs)), places, outputs)


@functools.lru_cache(maxsize=256)
def plan_for(kind: int, *sizes: tuple[int, int, int, int]) -> Plan:
    """The usual diagrams, for blocks whose shapes fit. The signal passes the first block first."""
    places, used = list[Place](), 0

    def signals(count: int) -> range:
        nonlocal used
        return range(used, used := used + count)

    for k, own in enumerate(sizes):
        if not k or kind in (DIAGONAL, COPIES):
            places.append(Place(own, signals(own[3]), signals(own[2]), 1, kind == COPIES and k > 0))
        elif kind == CHAIN:
            places.append(Place(own, places[-1].feeds, signals(own[2])))
        elif kind == SUM:
            places.append(places[0]._replace(sizes=own))
        else:
            sign = -1 if kind == NEGATIVE_LOOP else 1
            places.append(Place(own, places[0].feeds, places[0].reads, sign))
    if kind in (DIAGONAL, COPIES):
        inputs = [k for place in places for k in place.reads]
        return plan_of(places, inputs, [k for place in places for k in place.feeds])
    return plan_of(places, places[0].reads, places[-1 if kind == CHAIN else 0].feeds)


def wired(plan: Plan, blocks: Sequence[LFT], kept: Sequence[int] = ()) -> LFT:
    """Join the blocks, without their names. A loop may be ill-posed, and the result improper.

    The signals in `kept` stay as algebraic variables, after the states.
    """
    parts: list[Any]
    kernels: tuple[Floats, ...]
    parts, plain, kernels, table, period = [], True, (), plan.table, 0.0
    for block in blocks:
        parts += block[:2]
        plain, kernels = plain and block.E is None, kernels + block.kernels
        if block.period:
            period = _common_period(blocks) if period else block.period
    if kept or len(kernels) > 1:
        table, counts = table.copy(), [len(block.kernels) for block in blocks]
        table[2 : 1 + len(blocks), kernel.FIRST_KERNEL] = list(itertools.accumulate(counts[:-1]))
        table[[1 + len(blocks) + signal for signal in kept], kernel.KEPT] = 1
    core, channels, algebraic, derivatives = kernel.join(np.frombuffer(b"".join(parts)), table)
    if plain and not algebraic and (period or not kernels):
        lft = new_lft(core, channels, plan.sizes, kernels, period)
        return _proper(lft) if derivatives else lft
    if algebraic == kernel.OVERFLOW:
        raise overflow()
    (n, r, y, u), E = plan.sizes, None
    if algebraic or not plain:
        E = np.diag(np.arange(n + algebraic) < n).astype(float)
        for block, start in zip(blocks, table[1:, kernel.FIRST_STATE].tolist(), strict=False):
            if block.E is not None:
                E[start : start + len(block.E), start : start + len(block.E)] = block.E
        E, n = frozen(E), n + algebraic
    forked = kernels and not (kept or period) and has_direct_loop(core, n, r)
    if forked and (kept := _forks(plan, blocks)):
        return wired(plan, blocks, kept)
    lft = LFT(core, channels, (n, r, y, u), E, kernels, period=period)
    return _proper(lft) if derivatives else lft


def _common_period(blocks: Sequence[LFT]) -> float:
    periods = [block.period for block in blocks if block.period]
    longest = max(periods)
    for period in periods:
        if abs(round(longest / period) * period - longest) > _SAME_PERIOD * longest:
            raise ValueError(
                f"Blocks with the periods {period:.15g} and {longest:.15g} cannot be joined: the "
                "longer period must be a whole multiple of the shorter. If both divide a still "
                "longer one, write one of the blocks with that."
            )
    return longest


def _forks(plan: Plan, blocks: Sequence[LFT]) -> list[int]:
    """The signals that branch off a direct loop round a distributed delay.

    A predictor's gain g grows exponentially with its window. Substituted into both branches, it
    gives the determinant terms in g**2 that cancel, which costs twice the digits.
    """
    count = plan.table[0, kernel.SIGNALS]
    acts, through = np.zeros((2, count, count), bool)
    for (core, channels, (n, r, _, _), *_), place in zip(blocks, plan.places, strict=True):
        inside, weighing = core[n:, n : n + r] != 0, channels[:, OPERATOR] == DISTRIBUTED
        for j, signal in enumerate(place.reads):
            driven = reached(inside[:r], core[n : n + r, n + r + j])
            weighed = reached(inside[:r], driven & weighing)
            acts[place.feeds, signal] |= (inside[r:] @ driven) | (core[n + r :, n + r + j] != 0)
            through[place.feeds, signal] |= inside[r:] @ weighed
    if not (through.any() and reached(acts, through.any(axis=1))[through.any(axis=0)].any()):
        return []
    loops = strong_components(acts)
    on_loop = np.isin(loops, loops[(through & (loops[:, None] == loops)).any(axis=0)])
    uses = np.bincount([*plan.outputs, *(k for p in plan.places for k in p.reads)], minlength=count)
    return np.flatnonzero(on_loop & (uses > 1)).tolist()


def _proper(lft: LFT, retry: bool = True) -> LFT:
    """Remove the derivatives that the lags round them allow."""
    (n, _, y, u), smooth = lft.sizes, smooth_states(lft)
    core, channels, left = without_derivatives(lft.core, lft.channels, smooth)
    rest = lft.E, lft.kernels, (), (), left > 0, *lft[8:]
    lft = tuple.__new__(LFT, (core, channels, (n, len(channels), y, u), *rest))
    return _proper(with_explicit_rates(lft), False) if left and retry and 0 in smooth else lft
