"""Digests that tell whether a stored value still belongs to a point's system and to the quantity.

A digest that changes costs time, never a wrong value: the points are computed again.
"""

import contextlib
import dis
import functools
import hashlib
import io
import os
import pathlib
import site
import struct
import sys
import sysconfig
import types
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Floats
from ..kernels.form.channels import DELAY, has_equal_delays
from ..model.records import PeriodicSystem, System, is_complex
from ..model.sparse.record import SPARSE_SUMS, DeflatedSystem, SparseSystem, entries, term_entries
from ..model.terms import SUMS

Digests = NDArray[np.uint64]

OPEN = 0  # in place of a digest: no value is stored
_LEAST_DIGEST = 2  # older chunks have 1 for a value of format 1, whose system is not known
FIELDS = ("E", *SUMS, *("h" + name for name in SUMS))

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))


class Outline(NamedTuple):
    """An object as a tree: what it is, and by name what it holds or refers to."""

    label: str
    parts: Mapping[str, "Outline"] = {}


class Surveyed(NamedTuple):
    """With the outline, the texts in it and the modules that its functions import when called."""

    outline: Outline
    texts: set[str]
    imports: set[str]


def _hash(data: bytes | memoryview) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


@functools.cache
def _library_folders() -> tuple[str, ...]:
    """On Windows `site` also lists the prefix itself, which may hold the user's scripts."""
    folders = {sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()}
    folders -= {sys.prefix, sys.exec_prefix, sys.base_prefix, sys.base_exec_prefix}
    folders.add(os.path.dirname(os.path.dirname(__file__)))
    return tuple(os.path.normcase(os.path.join(folder, "")) for folder in folders)


def is_installed(path: str) -> bool:
    """Whether a file belongs to Python, to an installed package or to tdsfast."""
    return os.path.normcase(os.path.abspath(path)).startswith(_library_folders())


def _is_users(namespace: Mapping[str, Any]) -> bool:
    """Whether a module is a script, a notebook or other code that is not installed."""
    name, file = str(namespace.get("__name__")), namespace.get("__file__")
    if name.partition(".")[0] == "tdsfast":
        return False
    if file is None:
        return getattr(namespace.get("__spec__"), "origin", None) not in ("built-in", "frozen")
    return not is_installed(file)


def _is_users_class(kind: type) -> bool:
    return _is_users(getattr(sys.modules.get(kind.__module__), "__dict__", {}))


def _codes_in(code: types.CodeType) -> list[types.CodeType]:
    inner = (item for item in code.co_consts if isinstance(item, types.CodeType))
    return [code, *(each for item in inner for each in _codes_in(item))]


def _names_in(code: types.CodeType) -> set[str]:
    return {name for each in _codes_in(code) for name in each.co_names}


def _texts_in(code: types.CodeType) -> set[str]:
    return {text for each in _codes_in(code) for text in each.co_consts if type(text) is str}


def _imports_in(code: types.CodeType) -> set[str]:
    steps = (step for each in _codes_in(code) for step in dis.get_instructions(each))
    return {step.argval for step in steps if step.opname == "IMPORT_NAME"}


class _Survey:
    """Outlines all that an object leads to, each thing once."""

    def __init__(self) -> None:
        self._seen: dict[Any, tuple[Any, Outline]] = {}  # holds the objects, so ids stay unique
        self.texts: set[str] = set()
        self.imports: set[str] = set()

    def outline(self, item: Any, names: frozenset[str] = frozenset()) -> Outline:
        """`names` are those in the code that uses `item`; they choose among a module's contents."""
        if type(item) in _PLAIN:
            if type(item) is str:
                self.texts.add(item)
            return Outline(repr(item))
        key = id(item), names if isinstance(item, types.ModuleType) else None
        if key not in self._seen:
            self._seen[key] = item, Outline("a cycle")
            label, parts = self._open(item, names)
            if isinstance(item, types.FunctionType):
                code = item.__code__
                names = frozenset(_names_in(code) | _texts_in(code))  # texts, for `getattr`
                self.imports |= _imports_in(code) if _is_users(item.__globals__) else set()
            outlines = {name: self.outline(parts[name], names) for name in parts}
            self._seen[key] = item, Outline(label, outlines)
        return self._seen[key][1]

    def _open(self, item: Any, names: frozenset[str]) -> tuple[str, Mapping[str, Any]]:
        """The label of an object, and its parts."""
        if isinstance(item, types.FunctionType):
            return _open_function(item)
        if isinstance(item, types.CodeType):
            return item.co_code.hex(), {"names": item.co_names, "constants": item.co_consts}
        if isinstance(item, types.ModuleType):
            used = sorted(names & vars(item).keys()) if _is_users(vars(item)) else ()
            return item.__name__, {name: vars(item)[name] for name in used}
        if isinstance(item, type):
            return _open_class(item)
        if type(item) in (np.ndarray, np.memmap) and not item.dtype.hasobject:
            numbers = item.ravel().view(np.uint8).data
            return f"{item.dtype} {item.shape} {_hash(numbers).hex()}", {}
        if type(item) in (list, tuple):
            return f"{len(item)} items", {str(k): part for k, part in enumerate(item)}
        if type(item) in (set, frozenset):  # their order differs between processes
            return str(sorted(_digest(self.outline(part)) for part in item)), {}
        if isinstance(item, dict | types.MappingProxyType):
            return "dict", {_digest(self.outline(k)).hex(): v for k, v in list(item.items())}
        if isinstance(item, pathlib.PurePath):
            self.texts.add(str(item))
        elif isinstance(item, io.IOBase) and type(name := getattr(item, "name", 0)) is str:
            self.texts |= {name} if "r" in str(getattr(item, "mode", "")) else set()
        return _open_instance(item)


def _open_function(function: types.FunctionType) -> tuple[str, Mapping[str, Any]]:
    code, namespace = function.__code__, function.__globals__
    if str(namespace.get("__name__")).startswith("tdsfast."):
        return f"tdsfast.{function.__qualname__}", {}  # the same in every release
    parts = {"code": code, "defaults": (function.__defaults__, function.__kwdefaults__)}
    parts |= {"attributes": vars(function), "cells": function.__closure__}
    if _is_users(namespace):
        parts["globals"] = {name: namespace[name] for name in _names_in(code) & namespace.keys()}
    return "function", parts


def _open_class(kind: type) -> tuple[str, Mapping[str, Any]]:
    if not _is_users_class(kind):
        return kind.__qualname__, {}
    parts = {
        name: part
        for name, part in vars(kind).items()
        if not name.startswith("__") or isinstance(part, types.FunctionType)
    }
    return kind.__qualname__, parts | {"__bases__": kind.__bases__}


def _open_instance(item: Any) -> tuple[str, Mapping[str, Any]]:
    """Go by what pickle would store. Of a lock or an open file, only the type is known."""
    if isinstance(item, types.CellType):
        with contextlib.suppress(ValueError):  # it is empty
            return "cell", {"contents": item.cell_contents}
    if isinstance(item, types.MethodType):
        return "method", {"function": item.__func__, "of": item.__self__}
    if isinstance(item, property):
        return "property", {"function": item.fget}
    parts: dict[str, Any] = {"type": type(item)}
    try:
        if hasattr(item, "__wrapped__"):  # a cached or compiled function
            own = {"state": vars(item)} if _is_users_class(type(item)) else {}
            return "wrapper", parts | own | {"function": item.__wrapped__}
        recipe = item.__reduce_ex__(4)
        if isinstance(recipe, str):
            return recipe, parts
        return "object", parts | {"state": (*recipe[1:3], *(list(i or ()) for i in recipe[3:5]))}
    except Exception:
        return "opaque", parts | {"state": getattr(item, "__dict__", None)}


def survey(item: Any) -> Surveyed:
    """The code and data that `item` holds or refers to, as they are now."""
    found = _Survey()
    try:
        tree = found.outline(item)
    except RecursionError:  # too deep to know, so it equals nothing else
        tree = Outline(uuid.uuid4().hex)
    return Surveyed(tree, found.texts, found.imports)


def _common_digest(old: Outline, new: Outline, known: dict[tuple[int, int], bytes]) -> bytes:
    """Of the parts that both have under one label. Branches are shared, so `known` keeps them."""
    key = id(old), id(new)
    if key not in known:
        digests = [old.label.encode(errors="replace")]
        for name in sorted(old.parts.keys() & new.parts.keys()):
            if old.parts[name].label == new.parts[name].label:
                digests += [name.encode(), _common_digest(old.parts[name], new.parts[name], known)]
        known[key] = _hash(b"\0".join(digests))
    return known[key]


def _digest(tree: Outline) -> bytes:
    return _common_digest(tree, tree, {})


def quantity_digest(before: Outline, after: Outline) -> str:
    """From outlines before and after some calls: what those change is a counter or a cache."""
    return _common_digest(before, after, {}).hex()


def merges_dead_times(system: Any) -> bool:
    """Whether it is made from blocks, of which two have equal delays."""
    lft = system.lft if isinstance(system, System) else None
    return lft is not None and has_equal_delays(lft.channels)


def _diagram(system: System) -> list[Floats]:
    """The core and the channels, unless the terms show each dead time by itself.

    Results such as a delay margin tell diagrams apart that have the same terms.
    """
    if system.lft is None:
        return []
    delays = {h for name in SUMS for h in getattr(system, "h" + name).tolist()}
    added = delays | {0.0} != {0.0, *system.lft.channels[:, DELAY].tolist()}
    return [system.lft.core, system.lft.channels] if added or merges_dead_times(system) else []


def _arrays(system: System | PeriodicSystem) -> list[Floats]:
    if isinstance(system, PeriodicSystem):
        lft = system.lft
        facts = np.array([lft.period, *lft.sizes, *lft.performance])
        return [lft.core, lft.channels, *lft.kernels, facts] + ([] if lft.E is None else [lft.E])
    arrays = [getattr(system, name) for name in FIELDS]
    return arrays + [system.distributed] * bool(len(system.distributed)) + _diagram(system)


def system_digest(system: Any) -> int:
    """64 bits for whatever `build` gave, which are never OPEN."""
    if isinstance(system, System | PeriodicSystem):
        arrays = _arrays(system)
        shapes = [length for array in arrays for length in array.shape]
        layout = struct.pack(f"<{len(shapes)}q", *shapes)
        digest = _hash(layout + b"".join([array.tobytes() for array in arrays]))
    elif isinstance(system, DeflatedSystem):
        digest = _hash(struct.pack("<Q", system_digest(system.system)) + system.removed.tobytes())
    elif isinstance(system, SparseSystem):
        sums = [term_entries(system.E), *(entries(system, name) for name in SPARSE_SUMS)]
        kind = "<c16" if is_complex(system) else "<f8"
        numbers = [np.concatenate([[len(each.rows)], *each], dtype=kind) for each in sums]
        digest = _hash(np.concatenate(numbers).data)
    else:
        digest = _digest(survey(system).outline)
    return max(int.from_bytes(digest[:8], "little"), _LEAST_DIGEST)
