"""The values of many points: floats for a map, and for a table a named field for each column."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]
Cells = dict[str, float]  # one row of a table, by column

_BLANKS = {"None", "nan", "np.float64(nan)", "<NA>"}


def as_text(items: Any) -> NDArray[np.str_] | None:
    """A column of text, with "" for the blanks of pandas; None for any other."""
    if isinstance(items, np.ndarray):
        items = items.tolist() if items.dtype.kind in "OTU" and items.ndim == 1 else []
    if not any(isinstance(item, str) for item in items):
        return None
    if not all(isinstance(item, str) or repr(item) in _BLANKS for item in items):
        return None
    return np.array([item if isinstance(item, str) else "" for item in items])


def blank(size: int, columns: Iterable[str] | None) -> Values:
    """All NaN. A map has no `columns`."""
    if columns is None:
        return np.full(size, math.nan)
    values = np.empty(size, [(name, float) for name in columns])
    for name in values.dtype.names or ():
        values[name] = math.nan
    return values


def placed(values: Values, where: Any, part: Values) -> Values:
    """Write `part` into `values`, or into a wider copy if it brings new columns."""
    old, new = values.dtype.names, part.dtype.names
    if old is None or new is None:
        values[where] = part
        return values
    if not set(new) <= set(old):
        values = placed(blank(len(values), dict.fromkeys(old + new)), slice(None), values)
    for name in values.dtype.names or ():
        values[name][where] = part[name] if name in new else math.nan
    return values


def packed_rows(rows: list[Cells]) -> Values:
    names = dict.fromkeys(name for row in rows for name in row)
    values = blank(len(rows), names)
    for name in names:
        values[name] = [row.get(name, math.nan) for row in rows]
    return values


def listed(values: Values) -> list[Any]:
    """A float for each point of a map, and `Cells` for each row of a table."""
    if (names := values.dtype.names) is None:
        return values.tolist()
    return [dict(zip(names, row, strict=True)) for row in values.tolist()]
