"""Diagrams of named signals."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..lft import LFT, strong_components
from ..records import System
from ..wiring import Place, Plan, plan_of, wired
from .algebra import closed
from .operands import named, operand

Names = tuple[str, ...]


class _Path(NamedTuple):
    """The keys of a block in `signals`, and its sizes."""

    to: Any
    source: Any
    sizes: tuple[int, int, int, int]

    def __str__(self) -> str:
        return f"signals[{self.to!r}][{self.source!r}]"


def _names(value: Any, name: str) -> Names:
    if isinstance(value, str):
        return (value,)
    if not (isinstance(value, list | tuple) and value and all(isinstance(n, str) for n in value)):
        raise TypeError(f"{name} must be the name of a signal, or a list or tuple of names.")
    return tuple(value)


def _checked(paths: list[_Path], inputs: Names, outputs: Names) -> list[tuple[Names, Names]]:
    """The signals that each block adds to and reads."""
    ends = [
        (_names(to, "A key of signals"), _names(of, f"A key of signals[{to!r}]"))
        for to, of, _ in paths
    ]
    known = dict[str, None]()
    groups = {path.to: to for path, (to, _) in zip(paths, ends, strict=True)}
    for name in itertools.chain(inputs, *groups.values()):
        if name in known:
            argument = "inputs" if name in inputs else "signals"
            raise ValueError(f"{argument} holds {name!r}, which is defined twice.")
        known[name] = None
    hint = f"is neither one of the inputs nor defined in signals. Known are {list(known)[:30]}."
    for path, (_, sources) in zip(paths, ends, strict=True):
        for name in [name for name in sources if name not in known]:
            raise ValueError(f"signals[{path.to!r}] uses {name!r}, which {hint}")
    for name in [name for name in outputs if name not in known]:
        raise ValueError(f"outputs holds {name!r}, which {hint}")
    used = set(outputs).union(*(sources for _, sources in ends))
    for name in [name for name in inputs if name not in used]:
        raise ValueError(f"inputs holds {name!r}, which no signal uses.")
    return ends


def _widths(paths: list[_Path], ends: list[tuple[Names, Names]]) -> dict[str, int]:
    """The widths that the blocks imply. A block with one input and output passes a width on."""
    widths, touching = dict[str, int](), dict[str, list[int]]()
    for k, (to, sources) in enumerate(ends):
        for name in to + sources:
            touching.setdefault(name, []).append(k)
    waiting = list(range(len(paths)))
    for k in waiting:  # which grows
        totals: tuple[int, ...] = paths[k].sizes[2:]
        if totals == (1, 1):
            known = [
                sum(map(widths.__getitem__, side)) for side in ends[k] if widths.keys() >= set(side)
            ]
            totals = (known[0],) * 2 if known else ()
        for side, total in zip(ends[k], totals, strict=False):
            unknown = [name for name in side if name not in widths]
            rest = total - sum(widths.get(name, 0) for name in side)
            if rest < len(unknown) or (rest and not unknown):
                raise ValueError(
                    f"{paths[k]} needs {', '.join(map(repr, side))} to have {total} entries, but "
                    f"its names and the other blocks give {total - rest + len(unknown)}."
                )
            if len(set(unknown)) == 1 or rest == len(unknown):
                widths |= dict.fromkeys(unknown, rest // (len(unknown) or 1))
                waiting += [other for name in unknown for other in touching[name]]
    return {name: widths.get(name, 1) for name in touching}


@functools.lru_cache(maxsize=32)
def _diagram(
    keys: tuple[Any, ...], inputs: Names, outputs: Names
) -> tuple[Plan, list[int], Names, Names, Names]:
    """The plan; the block at each place; and the name of each signal, output and input."""
    paths = list(itertools.starmap(_Path, keys))
    ends, ports = _checked(paths, inputs, outputs), (outputs, inputs)
    widths = dict.fromkeys(inputs, 1) | _widths(paths, ends)
    starts = dict(zip(widths, itertools.accumulate([0, *widths.values()]), strict=False))

    def signals(names: Names) -> list[int]:
        return [starts[name] + k for name in names for k in range(widths[name])]

    places, blocks = list[Place](), list[int]()
    for k, (path, (to, sources)) in enumerate(zip(paths, ends, strict=True)):
        feeds, reads = signals(to), signals(sources)
        if (len(feeds), len(reads)) == path.sizes[2:]:
            places.append(Place(path.sizes, reads, feeds))
        elif path.sizes[2:] == (1, 1) and len(feeds) == len(reads):
            places += [Place(path.sizes, [j], [feeds[i]], 1, i > 0) for i, j in enumerate(reads)]
        else:
            raise ValueError(
                f"{path} has shape {path.sizes[2:]} (outputs, inputs), and the other blocks do not "
                "tell how those are shared among its signals. Give a name for each entry."
            )
        blocks += [k] * (len(places) - len(blocks))
    every = tuple(name for name, width in widths.items() for _ in range(width))
    outputs, inputs = (tuple(every[k] for k in signals(side)) for side in ports)
    return plan_of(places, signals(ports[1]), signals(ports[0])), blocks, every, outputs, inputs


def _direct_loop(plan: Plan, blocks: list[LFT], names: Names) -> str:
    """Name the signals that feed themselves without a lag or a delay."""
    acts = np.zeros((len(names), len(names)), bool)
    for block, (_, reads, feeds, *_) in zip(blocks, plan.places, strict=True):
        acts[np.ix_(feeds, reads)] |= block.core[-len(feeds) :, -len(reads) :] != 0
    loops = strong_components(acts)
    looped = np.flatnonzero((acts & (loops[:, None] == loops)).any(axis=1))
    return f" through the signals {list(dict.fromkeys(names[k] for k in looped))}"


def connect(signals: Mapping[Any, Mapping[Any, Any]], *, inputs: Any, outputs: Any) -> System:
    """Make the system of a block diagram, in which each signal is a sum of blocks times signals.

    Parameters
    ----------
    signals : dict
        ``{"e": {"r": 1, "y": -1}}`` says ``e = r - y``. The blocks are as for `series`. One with a
        single input and output acts on each entry of a wider signal. A tuple of names stands for
        those signals in turn, as in ``{"y": {("u", "d"): G}}`` for a block with two inputs.
    inputs : str or list of str
        The signals that come from outside, in order.
    outputs : str or list of str
        Any signals, in order.

    Returns
    -------
    System
        From u to y, with the states of all blocks in their order. Nothing is cancelled. It keeps
        the names, so ``loop["y", "r"]`` picks an entry.

    Raises
    ------
    ValueError
        If a signal is unknown, the shapes do not fit, a loop is ill-posed, or an output would be
        the derivative of an input.

    Examples
    --------
    >>> import tdsfast as tds
    >>> G, C = tds.tf([2], [5, 1], delay=3), tds.pid(0.5, 0.1)
    >>> signals = {"e": {"r": 1, "y": -1}, "u": {"e": C}, "y": {"u": G}}
    >>> tds.connect(signals, inputs="r", outputs="y")
    <System: (0.2 s + 0.04) exp(-3 s) / (s^2 + 0.2 s + (0.2 s + 0.04) exp(-3 s))>
    """
    inputs, outputs = _names(inputs, "inputs"), _names(outputs, "outputs")
    if not (isinstance(signals, (dict, Mapping)) and signals):
        raise TypeError("signals must be a dict, such as {'e': {'r': 1, 'y': -1}, 'y': {'e': L}}.")
    keys, blocks = [], []
    for to, terms in signals.items():
        if not (isinstance(terms, (dict, Mapping)) and terms):
            raise TypeError(f"signals[{to!r}] must be a dict from names of signals to blocks.")
        for source, value in terms.items():
            blocks.append(block := operand(value, f"signals[{to!r}][{source!r}]"))
            keys.append((to, source, block.sizes))
    plan, places, every, *names = _diagram(tuple(keys), inputs, outputs)
    blocks = [blocks[k] for k in places]
    lft = named(wired(plan, blocks), *names)
    return closed(lft, "The diagram", lambda: _direct_loop(plan, blocks, every))
