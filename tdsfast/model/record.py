"""The base of the public records: named fields that never change, and that pickle."""

import copy
import dataclasses
import functools
import inspect
import struct
from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar, dataclass_transform, get_origin

import numpy as np

from ..kernels.arrays import Floats

Kind = TypeVar("Kind", bound="Record")


def frozen(array: Any, kind: Any = float) -> Floats:
    """Give a C-ordered copy that nobody can make writable, so that it can be reused."""
    array = np.asarray(array, kind)
    return np.ndarray(array.shape, kind, array.tobytes())


def packed(values: list[float], *shape: int) -> Floats:
    """Like `frozen`, for a flat list."""
    return np.ndarray(shape, float, struct.pack(f"{len(values)}d", *values))


@functools.lru_cache(maxsize=16)
def identity(n: int) -> Floats:
    return frozen(np.eye(n))


def distinct_rows(rows: Any) -> list[tuple[float, ...]]:
    """In rising order. `np.unique` along an axis turns Ctrl-C into a TypeError."""
    return sorted(set(map(tuple, np.asarray(rows).tolist())))


def read_only(value: Any) -> Any:
    """Copy arrays to memory that nobody can make writable."""
    if type(value) in (tuple, list):
        return type(value)(map(read_only, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(read_only, value))
    if type(value) is dict:
        return {name: read_only(item) for name, item in value.items()}
    if hasattr(value, "coords") and hasattr(value, "nnz"):  # a SciPy array of coordinates
        parts = read_only((value.data, tuple(value.coords)))
        return type(value)(parts, shape=value.shape)
    is_array = isinstance(value, np.ndarray)
    return np.ndarray(value.shape, value.dtype, value.tobytes()) if is_array else value


def _handed_out(value: Any) -> Any:
    """New containers round the same read-only arrays."""
    if type(value) in (tuple, list):
        return type(value)(map(_handed_out, value))
    if type(value) is dict:
        return {name: _handed_out(item) for name, item in value.items()}
    return copy.copy(value) if hasattr(value, "nnz") else value


def copied_field(name: str) -> property:
    """A field that holds lists, dicts or sparse matrices, which their reader may change."""
    return property(
        lambda record: _handed_out(vars(record)[name]),
        lambda record, value: vars(record).__setitem__(name, value),  # only a dataclass gets here
    )


def new_record(kind: type[Kind], fields: dict[str, Any]) -> Kind:
    """Wrap read-only values without any check; the record takes over the dict."""
    record = object.__new__(kind)
    set_fields(record, fields)
    return record


def restore(kind: type[Kind], fields: Mapping[str, Any]) -> Kind:
    """The record of these stored fields, which may be those of an earlier release."""
    return new_record(kind, kind._migrated(read_only(dict(fields))))


@dataclass_transform()
class Record:
    """Annotate the fields. Only the function `maker` makes one; without that, it is a dataclass."""

    def __init_subclass__(cls, maker: str = "", remedy: str = "", eq: bool = False) -> None:
        def refuse(self: Record, *_: Any) -> NoReturn:
            raise dataclasses.FrozenInstanceError(f"A {cls.__name__} is immutable{remedy}.")

        def redirect(self: Record, *_: Any, **__: Any) -> NoReturn:
            raise TypeError(f"{cls.__name__} is not called directly: use tdsfast.{maker}(...).")

        if maker:
            setattr(cls, "__init__", redirect)  # noqa: B010
        elif Record in cls.__bases__:
            dataclasses.dataclass(cls, frozen=True, eq=eq)
        for name in ("__setattr__", "__delattr__"):
            setattr(cls, name, refuse)
        for name, kind in inspect.get_annotations(cls).items():
            if get_origin(kind) in (list, dict):
                setattr(cls, name, copied_field(name))

    @staticmethod
    def _migrated(fields: dict[str, Any]) -> dict[str, Any]:
        return fields

    def __post_init__(self) -> None:
        vars(self).update({name: read_only(value) for name, value in vars(self).items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (type(self), dict(vars(self)))


set_fields = vars(Record)["__dict__"].__set__  # past the refusal, and quicker than by name
