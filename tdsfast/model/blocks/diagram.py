"""Matrices of blocks, their rows and columns, and diagrams of named signals."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import integer
from ..minimal import connected_part
from ..network import Network, closed, spans
from ..records import SUMS, System, frozen, inheriting, new_system, nonzero_terms
from .operands import block_of, is_zero_gain, shape, widened
from .wiring import DIAGONAL, removable, wired


def with_signals(block: System, **picked: Any) -> System:
    """The system whose u, w, y and z are these entries of a block's inputs and outputs."""
    fields = {name: vars(block)[name] for name in ("E", "A", "hA", "H", "hH")}
    picked = {signal: index for signal, index in picked.items() if len(index)}
    counts = {signal: len(index) for signal, index in picked.items()}
    picked["x"] = np.arange(len(block.E))
    for name, (rows, columns) in list(SUMS.items())[2:]:
        if rows in picked and columns in picked:
            source = name.replace("w", "u").replace("z", "y")
            stack = vars(block)[source][:, picked[rows][:, None], picked[columns]]
            h, keep = vars(block)["h" + source], nonzero_terms(stack)
            keep[:1] |= name[0] != "D" and not keep.any()  # one term shows the shape
            fields[name], fields["h" + name] = frozen(stack[keep]), frozen(h[keep])
    return inheriting(new_system(fields, len(block.E), **counts), block)


def entries(sys: System, index: Any) -> System:
    """``sys[outputs, inputs]``, without the variables that lie on no path between those."""
    block, picked = block_of(sys, "The system"), []
    if not (isinstance(index, tuple) and len(index) == 2):
        raise IndexError("A system takes two indices, outputs and then inputs, as in G[0, :].")
    for own, count, side in zip(index, shape(block), ("output", "input"), strict=True):
        try:
            picked.append(np.atleast_1d(np.arange(count)[own]))
        except (IndexError, TypeError, ValueError):
            picked.append(np.zeros(0))
        if picked[-1].ndim > 1 or not len(picked[-1]):
            raise IndexError(f"The index {own!r} picks none of the system's {count} {side}(s).")
    return connected_part(with_signals(block, y=picked[0], u=picked[1]))


def generalized_plant(sys: Any, *, measurements: int, controls: int) -> System:
    """Split the signals of a block for `minimize_hinf`, `stabilize` and `closed_loop`.

    Parameters
    ----------
    sys : System
        A block whose last inputs and outputs are those of the controller, ``u = +K y``.
    measurements, controls : int
        So many of the last outputs become y, and of the last inputs u. The others are z and w.

    Returns
    -------
    System

    Examples
    --------
    >>> import tdsfast as tds
    >>> signals = {"y": {"u": tds.tf([1], [1, 1], delay=2), "d": 1}, "effort": {"u": 0.1}}
    >>> block = tds.connect(signals, inputs=["d", "u"], outputs=["y", "effort", "y"])
    >>> tds.generalized_plant(block, measurements=1, controls=1).Dzw.shape[1:]
    (2, 1)
    """
    block = block_of(sys, "sys")
    outputs, inputs = map(np.arange, shape(block))
    y = integer(measurements, "measurements", minimum=1, maximum=len(outputs))
    u = integer(controls, "controls", minimum=1, maximum=len(inputs))
    return with_signals(block, z=outputs[:-y], y=outputs[-y:], w=inputs[:-u], u=inputs[-u:])


def append(a: Any, *others: Any) -> System:
    """Put blocks side by side, each with its own inputs and outputs: a block-diagonal matrix.

    Parameters
    ----------
    a, *others : System, Controller, array_like or LTI model
        The blocks, as for `series`.

    Returns
    -------
    System

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.append(tds.pid(1, 0.1), tds.pid(-2, -0.3))
    <System: retarded, x: 2, u: 2, y: 2, hA=[0], hBu=[0], hCy=[0], hDyu=[0]>
    """
    blocks = [block_of(value, f"Block {k}") for k, value in enumerate((a, *others), 1)]
    return functools.reduce(functools.partial(wired, DIAGONAL), blocks)


def _runs(lengths: Sequence[int], start: int) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise(np.cumsum([start, *lengths]).tolist())))


def stack(blocks: Any) -> System:
    """Make a matrix of blocks, as ``numpy.block`` makes one of arrays.

    Parameters
    ----------
    blocks : list of lists
        The rows. Blocks of a row add up to the same outputs, and those of a column share their
        inputs. A 0 takes any shape.

    Returns
    -------
    System
        With the states of all blocks, row by row.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.stack([[1, tds.tf([1], [1, 1], delay=2)], [0, 1]])
    <System: retarded, x: 1, u: 2, y: 2, hA=[0], hBu=[2], hCy=[0], hDyu=[0]>
    """
    rows = blocks if isinstance(blocks, list | tuple) else []
    lengths = {len(row) if isinstance(row, list | tuple) else 0 for row in rows}
    if len(lengths) != 1 or 0 in lengths:
        raise ValueError("blocks must be a list of equally long lists, such as [[a, b], [c, d]].")
    places = list(np.ndindex(len(rows), len(rows[0])))
    parts = {(i, j): block_of(rows[i][j], f"blocks[{i}][{j}]") for i, j in places}
    parts = {place: block for place, block in parts.items() if not is_zero_gain(block)}
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (i, j), block in parts.items():
        fitting = heights.setdefault(i, shape(block)[0]), widths.setdefault(j, shape(block)[1])
        if shape(block) != fitting:
            raise ValueError(
                f"blocks[{i}][{j}] has shape {shape(block)} (outputs, inputs), but its row and "
                f"column need {fitting}."
            )
    states = _runs([len(block.E) for block in parts.values()], 0)
    n = sum(len(block.E) for block in parts.values())
    inputs = _runs([widths.get(j, 1) for j in range(len(rows[0]))], n)
    outputs = _runs([heights.get(i, 1) for i in range(len(rows))], inputs[-1].stop)
    network = Network(n, u=inputs[-1].stop - n, y=outputs[-1].stop - inputs[-1].stop)
    for ((i, j), block), x in zip(parts.items(), states, strict=True):
        network.place(block, {"x": x, "u": inputs[j], "y": outputs[i]})
    return network.system()


def _names(value: Any, name: str) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise TypeError(f"{name} must be the name of a signal, or a list of names.")
    return list(names)


def _paths(signals: Any, inputs: list[str], outputs: list[str]) -> dict[tuple[str, str], System]:
    """The block on each path (to, from), after checking the names."""
    if not (isinstance(signals, Mapping) and signals):
        raise TypeError("signals must be a dict, such as {'e': {'r': 1, 'y': -1}, 'y': {'e': L}}.")
    known, paths = [*inputs, *signals], {}
    hint = f"is neither one of the inputs nor defined in signals. Known are {known}."
    for to, terms in signals.items():
        if not (isinstance(to, str) and isinstance(terms, Mapping) and terms):
            raise TypeError(f"signals[{to!r}] must be a dict from names of signals to blocks.")
        for source, value in terms.items():
            if source not in known:
                raise ValueError(f"signals[{to!r}] uses {source!r}, which {hint}")
            paths[to, source] = block_of(value, f"signals[{to!r}][{source!r}]")
    for name in outputs:
        if name not in known:
            raise ValueError(f"outputs holds {name!r}, which {hint}")
    for name in inputs:
        if known.count(name) > 1:
            raise ValueError(f"inputs holds {name!r}, which is defined twice.")
        if name not in outputs and all(source != name for _, source in paths):
            raise ValueError(f"inputs holds {name!r}, which no signal uses.")
    return paths


def _widths(paths: dict[tuple[str, str], System]) -> dict[str, int]:
    """The widths that the blocks imply. A block with one input and output passes a width on."""
    widths: dict[str, int] = {}
    waiting = dict(paths)
    while ready := [p for p in waiting if shape(paths[p]) != (1, 1) or widths.keys() & set(p)]:
        for path in ready:
            own = shape(waiting.pop(path))
            own = (max(widths.get(name, 0) for name in path),) * 2 if own == (1, 1) else own
            for name, width in zip(path, own, strict=True):
                if widths.setdefault(name, width) != width:
                    raise ValueError(
                        f"signals[{path[0]!r}][{path[1]!r}] needs {name!r} to have {width} "
                        f"entries, but other blocks give it {widths[name]}."
                    )
    return widths


def connect(signals: Mapping[str, Mapping[str, Any]], *, inputs: Any, outputs: Any) -> System:
    """Make the system of a block diagram, in which each signal is a sum of blocks times signals.

    Parameters
    ----------
    signals : dict
        ``{"e": {"r": 1, "y": -1}}`` says ``e = r - y``. The blocks are as for `series`, and must be
        proper. One with a single input and output acts on each entry of a wider signal.
    inputs : str or list of str
        The signals that come from outside, in order.
    outputs : str or list of str
        Any signals, in order.

    Returns
    -------
    System
        From u to y, with the states of all blocks in their order. Nothing is cancelled.

    Raises
    ------
    ValueError
        If a signal is unknown, the shapes do not fit, or a loop is ill-posed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> G, C = tds.tf([2], [5, 1], delay=3), tds.pid(0.5, 0.1)
    >>> signals = {"e": {"r": 1, "y": -1}, "u": {"e": C}, "y": {"u": G}}
    >>> tds.connect(signals, inputs="r", outputs="y")
    <System: retarded, x: 2, u: 1, y: 1, hA=[0, 3], hBu=[0, 3], hCy=[0]>
    """
    inputs, outputs = _names(inputs, "inputs"), _names(outputs, "outputs")
    paths = _paths(signals, inputs, outputs)
    found = _widths(paths)
    widths = {name: found.get(name, 1) for name in [*signals, *inputs]}
    paths = {path: widened(block, widths[path[0]]) for path, block in paths.items()}
    states = _runs([len(block.E) for block in paths.values()], 0)
    at = spans(widths, states[-1].stop)
    n, end = at[inputs[0]].start, at[inputs[-1]].stop
    ports = _runs([widths[name] for name in outputs], end)
    network = Network(n, u=end - n, y=ports[-1].stop - end)
    for ((to, source), block), x in zip(paths.items(), states, strict=True):
        network.place(block, {"x": x, "u": at[source], "y": at[to]})
    for name in signals:
        network.connect(at[name], at[name], -1.0)
    for name, port in zip(outputs, ports, strict=True):
        network.connect(port, at[name])
    looped = np.zeros(n, bool)
    looped[states[-1].stop :] = network.on_direct_loop(np.arange(states[-1].stop, n))
    direct = [name for name in signals if looped[at[name]].any() or (name, name) in paths]
    network.eliminate(removable(network, network.slack(states[-1].stop)), one_pass=True)
    return closed(network.system(), f"The loop through the signals {direct}")
