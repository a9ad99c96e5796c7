"""MATLAB's ways of passing arguments and results: pairs, structures, cells and nargout."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..model.checks import integer, is_cell


class Struct(dict[str, Any]):
    """A dict whose items are attributes too, like the fields of a MATLAB structure."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(unknown(name, self, "field"))
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def unknown(name: Any, names: Iterable[str], kind: str) -> str:
    """Say that `name` is not one of `names`, and suggest the nearest."""
    known = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), known, 1, 0.0)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} The choices are {', '.join(known.values())}."


def require_known(given: Iterable[str], names: Collection[str], kind: str) -> None:
    for name in given:
        if name not in names:
            raise ValueError(unknown(name, names, kind))


def put_once(values: dict[str, Any], name: str, value: Any) -> None:
    if name in values:
        raise TypeError(f"{name} is given twice.")
    values[name] = value


def read_pairs(pairs: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Join ``'key', value`` pairs and keywords."""
    values = dict(keywords)
    for at in range(0, len(pairs), 2):
        if not isinstance(pairs[at], str):
            raise TypeError(
                "Further arguments come as 'key', value pairs, but a key is of type "
                f"{type(pairs[at]).__name__}."
            )
        if at + 1 == len(pairs):
            raise TypeError(f"The key {pairs[at]!r} has no value after it.")
        put_once(values, pairs[at], pairs[at + 1])
    return values


def fields_of(value: Any) -> Any:
    """Give a structure from loadmat or a namespace as a dict, and anything else as it is."""
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and value.size == 1:
        return dict(zip(value.dtype.names, value.item(), strict=True))
    return vars(value) if isinstance(value, SimpleNamespace) else value


def is_empty(value: Any) -> bool:
    """Tell whether `value` stands for MATLAB's [] or {}."""
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, list | tuple) and not value)


def single(value: Any) -> Any:
    """Give the number or text in an array of one, which is how loadmat gives each."""
    while isinstance(value, np.ndarray) and value.size == 1 and not value.dtype.names:
        value = value.item()
    return value


def cells(value: Any, name: str) -> list[Any]:
    """Give the items of a cell array."""
    if is_cell(value):
        return list(value.flat)
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim in (1, 3)):
        return list(value)
    raise TypeError(f"{name} must be a list, for a cell array, not {type(value).__name__}.")


def count_outputs(nargout: Any, most: int) -> int:
    return integer(nargout, "nargout", minimum=1, maximum=most)
