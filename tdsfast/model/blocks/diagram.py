"""Matrices of blocks, and their rows and columns."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.form.channels import DERIVATIVE, OPERATOR
from ..checks import integer
from ..lft import LFT, connected_part, with_ports
from ..records import System
from ..wiring import DIAGONAL, Place, plan_for, plan_of, wired
from .algebra import operands
from .operands import is_zero_gain, model_of, named, operand, shape, system_of


def picked(index: Any, count: int, names: Sequence[str], side: str) -> list[int]:
    """The inputs or outputs that a number, a name, a slice or a list of those picks."""
    if isinstance(index, list | tuple) and any(isinstance(item, str) for item in index):
        return [k for item in index for k in picked(item, count, names, side)]
    found: Any
    if isinstance(index, str):
        found = np.flatnonzero([name == index for name in names])
    else:
        try:
            found = np.atleast_1d(np.arange(count)[index])
        except (IndexError, TypeError, ValueError):
            found = np.zeros(0)
    if found.ndim > 1 or not len(found):
        known = f", which are named {list(dict.fromkeys(names))}" if names else ""
        raise IndexError(
            f"The index {index!r} picks none of the system's {count} {side}(s){known}."
        )
    return list(found.tolist())


def entries(sys: Any, index: Any) -> Any:
    """``sys[outputs, inputs]``, without the variables that lie on no path between those."""
    block = operand(sys, "The system")
    if not (isinstance(index, tuple) and len(index) == 2):
        raise IndexError("A system takes two indices, outputs and then inputs, as in G[0, :].")
    outputs = picked(index[0], block.sizes[2], block.outputs, "output")
    inputs = picked(index[1], block.sizes[3], block.inputs, "input")
    part = connected_part(with_ports(block, outputs, inputs))
    return model_of(part._replace(improper=DERIVATIVE in part.channels[:, OPERATOR]))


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
    block = operand(sys, "sys")
    outputs, inputs = map(np.arange, shape(block))
    y = integer(measurements, "measurements", minimum=1, maximum=len(outputs))
    u = integer(controls, "controls", minimum=1, maximum=len(inputs))
    performance = len(outputs) - y, len(inputs) - u
    return system_of(with_ports(block, np.roll(outputs, y), np.roll(inputs, u), performance), "sys")


def append(a: Any, *others: Any) -> Any:
    """Put blocks side by side, each with its own inputs and outputs: a block-diagonal matrix.

    Parameters
    ----------
    a, *others : System, Controller, array_like or LTI model
        The blocks, as for `series`.

    Returns
    -------
    System
        If a block is improper, as an ideal PID is, it is no System until it is joined to a plant.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.append(tds.pid(1, 0.1), tds.pid(-2, -0.3))
    <System: retarded, x: 2, u: 2, y: 2, hA=[0], hBu=[0], hCy=[0], hDyu=[0]>
    """
    blocks = operands((a, *others))
    lft = wired(plan_for(DIAGONAL, *[block.sizes for block in blocks]), blocks)
    has_names = blocks[0].outputs or blocks[0].inputs
    return model_of(_named_by(lft, blocks, blocks) if has_names else lft)


def _named_by(lft: LFT, rows: Sequence[LFT], columns: Sequence[LFT]) -> LFT:
    """With the names of these blocks' outputs and of those blocks' inputs, if all have names."""
    outputs = tuple(name for block in rows for name in block.outputs)
    inputs = tuple(name for block in columns for name in block.inputs)
    return named(lft, outputs, inputs)


def stack(blocks: Any) -> Any:
    """Make a matrix of blocks, as ``numpy.block`` makes one of arrays.

    Parameters
    ----------
    blocks : list of lists
        The rows. Blocks of a row add up to the same outputs, and those of a column share their
        inputs. A 0 takes any shape.

    Returns
    -------
    System
        With the states of all blocks, row by row. It is improper if a block is, as for `append`.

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
    parts = [
        [operand(value, f"blocks[{i}][{j}]") for j, value in enumerate(row)]
        for i, row in enumerate(rows)
    ]
    return model_of(stacked(parts))


def stacked(rows: Sequence[Sequence[LFT]]) -> LFT:
    parts = {(i, j): block for i, row in enumerate(rows) for j, block in enumerate(row)}
    parts = {place: block for place, block in parts.items() if not is_zero_gain(block)}
    parts = parts or {(0, 0): rows[0][0]}
    in_row, in_column = dict[int, LFT](), dict[int, LFT]()
    for (i, j), block in parts.items():
        fitting = in_row.setdefault(i, block).sizes[2], in_column.setdefault(j, block).sizes[3]
        if shape(block) != fitting:
            raise ValueError(
                f"blocks[{i}][{j}] has shape {shape(block)} (outputs, inputs), but its row and "
                f"column need {fitting}."
            )
    widths = [in_column[j].sizes[3] if j in in_column else 1 for j in range(len(rows[0]))]
    heights = [in_row[i].sizes[2] if i in in_row else 1 for i in range(len(rows))]
    ends = list(itertools.accumulate([0, *widths, *heights]))
    signals, u = list(map(range, ends, ends[1:])), len(widths)
    places = [Place(block.sizes, signals[j], signals[u + i]) for (i, j), block in parts.items()]
    lft = wired(plan_of(places, range(ends[u]), range(ends[u], ends[-1])), list(parts.values()))
    return _named_by(lft, *([first[k] for k in sorted(first)] for first in (in_row, in_column)))
