"""Evaluate several quantities at a point, and spread what each gives over a table's columns."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..model.record import Record
from ..model.records import Controller
from ..model.sparse.record import AnyModel
from ..stability.verdict import spectral_abscissa, strong_spectral_abscissa
from .points import Errors, Model, as_number
from .values import Cells, Values, packed_rows

SEPARATOR = "."
MOST_COLUMNS = 1000  # of one quantity; more is a whole response or the like, given by mistake


def _parts(result: Any) -> Mapping[Any, Any] | None:
    """What a result holds, by name or place; None if it is one thing."""
    if isinstance(result, np.ndarray) and result.size > MOST_COLUMNS:
        raise ValueError(f"A quantity may give {MOST_COLUMNS} numbers, not {result.size:,}.")
    if isinstance(result, np.ndarray) and result.ndim:
        return dict(enumerate(result))
    if isinstance(result, Record) and not isinstance(result, AnyModel | Controller):
        # Arrays and other records in a record have no fixed size, so they get no columns.
        return {k: v for k, v in vars(result).items() if k[0] != "_" and _is_numbers(v)} or None
    if isinstance(result, tuple | list):
        return dict(zip(getattr(result, "_fields", range(len(result))), result, strict=True))
    if isinstance(result, numbers.Complex) and not isinstance(result, numbers.Real):
        return {"real": result.real, "imag": result.imag}
    return result if isinstance(result, Mapping) else None


def _is_numbers(field: Any) -> bool:
    if isinstance(field, tuple | dict):
        return all(map(_is_numbers, field.values() if isinstance(field, dict) else field))
    return isinstance(field, numbers.Complex | np.bool_)


def _cells(column: str, result: Any) -> Iterator[tuple[str, float]]:
    result = result if isinstance(result, Mapping) else getattr(result, "value", result)
    if isinstance(result, bool | np.bool_):
        yield column, bool(result)
    elif (parts := _parts(result)) is not None:
        for name, part in parts.items():
            yield from _cells(f"{column}{SEPARATOR}{name}", part)
    elif result is not None:
        yield column, as_number(result)


class TableModel(Model):
    """Its `quantity` is a dict of functions. One that fails leaves the others their values."""

    UNIT, FAILED = "row", "rows failed and have NaN"

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(self.quantity)

    def why_stopped(self, part: str, tried: int) -> str:
        return (
            f"tabulate stopped: none of the {tried} rows that it tried gave a value of {part!r}. "
            "If only a few rows are valid, let build or that quantity return None for the rest."
        )

    def packed(self, values: list[Any]) -> Values:
        return packed_rows([row if isinstance(row, dict) else {} for row in values])

    def abscissae(self, values: Values) -> Floats | None:
        for name in values.dtype.names or ():
            if self.quantity.get(name) in (spectral_abscissa, strong_spectral_abscissa):
                return values[name]
        return None

    def _measurer(self) -> Callable[[Any], tuple[Any, Errors]]:
        return self._measure

    def _measure(self, system: Any) -> tuple[Cells, Errors]:
        row, errors = {}, {}
        for name, quantity in self.quantity.items():
            try:
                result = quantity(system)
                if not isinstance(result, float):
                    row.update(dict(_cells(name, result)))
                elif not math.isnan(result):  # like None, NaN may stand for a whole record
                    row[name] = result
            except Exception as error:
                errors[name] = error
        return row, errors
