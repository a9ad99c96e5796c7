"""A record as a tree of JSON and named arrays. docs/formats.md describes it."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..archive import Refusal
from ..sweep.values import as_text
from ..version import __version__
from .guards import sound_sparse
from .kinds import KINDS, fields_of, record_of

HEADER, FORMAT, VERSION = "__tdsfast__", "tdsfast record", 2
_SPARSE = {  # SciPy's classes, and the arrays that make one
    f"{layout}_{kind}": ("data", "coords") if layout == "coo" else ("data", "indices", "indptr")
    for layout in ("coo", "csr", "csc")
    for kind in ("array", "matrix")
}
_LONGEST_NAME = 200

Reader = Callable[[str], NDArray[Any]]


class _Encoder:
    """Gives the node of each value, and collects its arrays under their places in the record."""

    def __init__(self) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self._names: dict[int, str] = {}  # by id, so that a shared array is stored once

    def _array(self, array: NDArray[Any], place: str) -> str:
        if id(array) not in self._names:
            name = re.sub(r"[^\w.]", "_", place.lstrip("."))[:_LONGEST_NAME]
            while name in self.arrays or name == HEADER:
                name += f"~{len(self.arrays)}"
            self.arrays[name], self._names[id(array)] = array, name
        return self._names[id(array)]

    def _nodes(self, parts: dict[Any, Any], place: str) -> dict[Any, Any]:
        return {name: self.node(part, f"{place}.{name}") for name, part in parts.items()}

    def node(self, value: Any, place: str) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if math.isfinite(value) else {"float": repr(value)}
        if kind is complex:
            return {"complex": self.node([value.real, value.imag], place)}
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
            return {"scalar": self._array(np.asarray(value), place)}
        if kind in (np.ndarray, np.memmap) and value.dtype.kind in "biufcUmM":
            return {"array": self._array(value, place)}
        if kind is np.ndarray and (text := as_text(value)) is not None:
            return {"array": self._array(text, place)}
        if kind in (list, tuple):
            items = list(self._nodes(dict(enumerate(value)), place).values())
            return items if kind is list else {"tuple": items}
        if kind is dict and all(isinstance(name, str) for name in value):
            return {"dict": self._nodes(value, place)}
        if kind.__name__ in _SPARSE:
            parts = {name: getattr(value, name) for name in _SPARSE[kind.__name__]}
            return {kind.__name__: self._nodes(parts | {"shape": [*map(int, value.shape)]}, place)}
        for name in (name for name, listed in KINDS.items() if listed is kind):
            return {name: self._nodes(fields_of(value), place)}
        found = f"an array of {value.dtype}" if kind is np.ndarray else f"a {kind.__name__}"
        raise TypeError(f"record{place} is {found}, which a file without pickles cannot hold.")


def _sparse(name: str, fields: dict[str, Any]) -> Any:
    import scipy.sparse

    parts = tuple(fields[part] for part in _SPARSE[name])
    return sound_sparse(getattr(scipy.sparse, name)(parts, shape=tuple(fields["shape"])))


def _value(node: Any, read: Reader) -> Any:
    if type(node) is list:
        return [_value(item, read) for item in node]
    if type(node) is not dict:
        return node
    ((tag, body),) = node.items()
    match tag:
        case "array":
            return read(body)
        case "scalar":
            return read(body)[()]
        case "float":
            return float(body)
        case "complex":
            return complex(*_value(body, read))
        case "tuple":
            return tuple(_value(body, read))
    if tag not in ("dict", *_SPARSE, *KINDS):
        raise Refusal(f"it holds a {tag}, which tdsfast {__version__} does not know. Upgrade it.")
    fields = {name: _value(part, read) for name, part in body.items()}
    if tag == "dict":
        return fields
    return _sparse(tag, fields) if tag in _SPARSE else record_of(KINDS[tag], fields)


def encode(record: Any) -> dict[str, NDArray[Any]]:
    """The arrays of the file, by name."""
    encoder = _Encoder()
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps(header | {"record": encoder.node(record, "")})
    arrays = {HEADER: np.array(text.encode())} | encoder.arrays
    try:  # learn it now, and not when the file is all that is left
        decode(lambda name: arrays[name].view())
    except ValueError as error:
        raise ValueError(f"record is not saved, as it would not load: {error}.") from None
    return arrays


def decode(read: Reader) -> Any:
    header = json.loads(read(HEADER).item())
    if header["format"] != FORMAT or type(header["version"]) is not int or header["version"] < 1:
        raise ValueError("its header is unknown")
    if header["version"] > VERSION:
        raise Refusal(
            f"it has format version {header['version']}, from a later release. tdsfast "
            f"{__version__} reads up to version {VERSION}: upgrade it."
        )
    return _value(header["record"], read)
