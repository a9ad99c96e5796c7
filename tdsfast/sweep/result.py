"""What `stability_map` and `tabulate` give, and how their points are numbered."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Floats, Ints
from ..model.record import Record, new_record, read_only

Grids = Mapping[str, NDArray[Any]]


class Rows(dict[str, NDArray[Any]]):
    """In place of `Grids`: columns of one length, whose rows are the points."""


def size_of(axes: Grids) -> int:
    lengths = [len(grid) for grid in axes.values()]
    return lengths[0] if isinstance(axes, Rows) else math.prod(lengths)


def columns_of(axes: Grids, start: int, stop: int) -> list[NDArray[Any]]:
    """Each parameter's values at these points. Those of grids are numbered in C order."""
    if isinstance(axes, Rows):
        return [column[start:stop] for column in axes.values()]
    places = np.unravel_index(np.arange(start, stop), [len(grid) for grid in axes.values()])
    return [grid[place] for grid, place in zip(axes.values(), places, strict=True)]


def point_of(axes: Grids, number: int) -> dict[str, float]:
    columns = columns_of(axes, number, number + 1)
    return {name: column.item() for name, column in zip(axes, columns, strict=True)}


class Failure(NamedTuple):
    """A point without a value: the arguments of `build`, and the error or warning as text."""

    parameters: dict[str, float]
    cause: str


class Failures(Sequence[Failure]):
    """Like a tuple of `Failure`, but made on demand, as there may be millions."""

    def __init__(self, axes: Grids, numbers: Ints, causes: NDArray[np.object_]) -> None:
        self._axes, self._numbers, self._causes = axes, numbers, causes

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, k: Any) -> Any:
        if isinstance(k, slice):
            return Failures(self._axes, self._numbers[k], self._causes[k])
        return Failure(point_of(self._axes, int(self._numbers[k])), self._causes[k])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Failures | tuple | list):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        rest = [f"... {len(self) - 10:,} more"] * (len(self) > 10)
        return "[" + ",\n ".join([*map(repr, self[:10]), *rest]) + "]"


class StabilityMap(Record, maker="stability_map"):
    """The result of `stability_map`. Its arrays are read-only.

    Attributes
    ----------
    axes : dict
        The grid of each parameter, in the order given.
    values : ndarray
        One axis for each parameter. NaN where `build` gave None and where a point failed.
    failures : sequence
        For each failed point, in the order of `values`, the named pair ``(parameters, cause)``:
        the dict that `build` was called with, and the error or warning as text.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.stability_map(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 1, 2]})
    <StabilityMap of the strong spectral abscissa: k: 2, h: 3, failures: 0>
    """

    values: Floats
    failures: Failures
    _axes: Grids
    _label: str
    _kind: str  # "count" if the quantity gave integers, which 0 and 1 alone do not show

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        return dict(self._axes)

    def __reduce__(self) -> tuple[Any, ...]:
        return new_map, (self._axes, self.values, self.failures, self._label, self._kind)

    def __repr__(self) -> str:
        sizes = "".join(f"{name}: {len(grid)}, " for name, grid in self._axes.items())
        return f"<StabilityMap of the {self._label}: {sizes}failures: {len(self.failures)}>"


def new_map(
    axes: Grids, values: Floats, failures: Failures, label: str, kind: str = ""
) -> StabilityMap:
    """Take over the values, which may be too many to copy, and make all arrays read-only."""
    values, axes = np.asarray(values.data.toreadonly()), read_only(dict(axes))
    fields = {"_axes": axes, "values": values, "failures": failures, "_label": label, "_kind": kind}
    return new_record(StabilityMap, fields)


class Table(dict[str, NDArray[Any]]):
    """The result of `tabulate`: a dict of read-only columns, with the `failures` of its rows."""

    failures: Sequence[Failure] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return new_table, (dict(self), self.failures)


def new_table(columns: Mapping[str, NDArray[Any]], failures: Sequence[Failure]) -> Table:
    """Wrap the columns without a copy, and make them read-only."""
    table = Table(columns)
    table.failures = failures
    for column in table.values():
        if isinstance(column, np.ndarray):  # a user may have added others
            column.flags.writeable = False
    return table
