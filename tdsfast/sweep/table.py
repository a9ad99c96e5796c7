"""Several quantities at scattered samples of the parameters."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Floats
from ..model.records import System
from .cells import SEPARATOR, TableModel
from .maps import read_numbers
from .points import Count, PointResult
from .result import Rows, Table, new_table
from .run import run_model
from .schedule import check_size
from .values import as_text

_EXACT_INTEGERS = 2**53  # that a float holds


def _column(name: Any, values: Any) -> NDArray[Any]:
    """A copy, in which text, bools and integers keep their type."""
    if not isinstance(name, str):
        raise TypeError(f"The columns of samples must have build's parameter names, not {name!r}.")
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if isinstance(values, list | tuple) or (type(values) is np.ndarray and values.ndim == 1):
        if (text := as_text(values)) is not None:
            return text
        if len(values) and all(isinstance(item, bool | np.bool_) for item in values):
            return np.array(list(values))
    return read_numbers(values, f"samples[{name!r}]")


def _read_samples(samples: Any) -> Rows:
    if isinstance(samples, Mapping):
        names = list(samples)
    elif isinstance(samples, np.ndarray) and samples.dtype.names:
        names = list(samples.dtype.names)
    elif hasattr(samples, "columns"):
        names = list(samples.columns)
    else:
        raise TypeError(
            f"samples must be a dict of columns or a DataFrame, not {type(samples).__name__}. "
            "For an array with a row for each sample, give dict(zip(names, array.T))."
        )
    if not names or len(set(names)) < len(names):
        raise ValueError(f"samples must have at least one column and no name twice, not {names}.")
    rows = Rows({name: _column(name, samples[name]) for name in names})
    lengths = {name: len(column) for name, column in rows.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of samples must have one length, not {lengths}. For all combinations "
            "of grids, use stability_map."
        )
    check_size([lengths[names[0]]], "The columns of samples")
    return rows


def _owns(quantity: str, column: str) -> bool:
    return (column + SEPARATOR).startswith(quantity + SEPARATOR)


def _read_quantities(quantities: Any, rows: Rows) -> dict[str, Callable[[Any], Any]]:
    if not isinstance(quantities, Mapping):
        raise TypeError(
            "quantities must be a dict of functions, such as {'norm': tdsfast.hinf_norm}, not "
            f"{type(quantities).__name__}."
        )
    if not quantities or not all(isinstance(name, str) and name for name in quantities):
        raise ValueError(f"quantities must have names for its columns, not {list(quantities)}.")
    for name, quantity in quantities.items():
        if not callable(quantity):
            found = type(quantity).__name__
            raise TypeError(f"quantities[{name!r}] must be a function of a system, not {found}.")
        for other in [*rows, *(quantities.keys() - {name})]:
            if _owns(name, other):
                raise ValueError(f"quantities[{name!r}] clashes with column {other!r}: rename one.")
    return dict(quantities)


def _typed(name: str, column: Floats, samples: list[PointResult]) -> NDArray[Any]:
    """A column of verdicts or counts gets their type, unless it has gaps."""
    kinds = {type(s.value.get(name)) if isinstance(s.value, dict) else None for s in samples}
    if kinds == {bool} and ((column == 0) | (column == 1)).all():
        return column.astype(bool)
    if kinds == {Count} and ((abs(column) < _EXACT_INTEGERS) & (column == np.floor(column))).all():
        return column.astype(np.int64)
    return column.copy()


def tabulate(
    build: Callable[..., System | None],
    samples: Any,
    quantities: Mapping[str, Callable[[System], Any]],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Table:
    """Evaluate several quantities at each row of a table of parameters.

    A quantity that raises an error or an `UnconfirmedWarning` is NaN in that row, and the others
    keep their values. If it works in no row of a sample, its first error is raised at once.

    Parameters
    ----------
    build : callable
        ``build(**row)`` gives the System of a row, or None to leave it NaN. It is called once for
        all quantities, in no fixed order, and possibly in other processes.
    samples : dict or pandas.DataFrame
        A column for each parameter of `build`, all of one length: finite numbers, bools or text.
        A blank among text arrives as ``""``.
    quantities : dict
        Functions of a system, by the name of their column. A number, a bool, or a record with a
        ``value`` such as `Peak` fills one column, and None leaves it NaN. Any other record, or a
        dict, tuple or array, fills one for each of its numbers, named as in ``"margins.phase"``.
    n_jobs, progress, checkpoint
        As in `stability_map`.

    Returns
    -------
    dict
        Read-only arrays: the columns of `samples`, then those of `quantities`. A column of bools
        or integers that has a NaN holds floats. ``pandas.DataFrame`` takes the dict as it is. Its
        attribute ``failures`` lists the rows that failed, as that of a `StabilityMap` does.

    Raises
    ------
    ValueError
        If `checkpoint` holds anything but a table of the same samples, model and quantities.

    Warns
    -----
    UnconfirmedWarning
        Once, if any row failed.
    HiddenModeWarning
        Once, if systems are unstable only in modes that cancel out of their transfer functions.

    Examples
    --------
    >>> import tdsfast as tds
    >>> samples = {"k": [1, 1, 2], "h": [1, 2, 0.5]}
    >>> table = tds.tabulate(lambda k, h: tds.system(-k, h), samples, {"stable": tds.is_stable})
    >>> list(table), table["stable"]  # x' = -k x(t - h) is stable for k h < pi / 2
    (['k', 'h', 'stable'], array([ True, False,  True]))
    """
    rows = _read_samples(samples)
    model = TableModel(build, _read_quantities(quantities, rows), tuple(rows))
    values, failures, tried = run_model(model, rows, n_jobs, progress, checkpoint)
    columns = dict(rows)
    for name in model.parts:
        own = [column for column in values.dtype.names or () if _owns(name, column)]
        columns |= {column: _typed(column, values[column], tried) for column in own}
        if not own:
            columns[name] = np.full(len(values), np.nan)
    return new_table(columns, failures)
