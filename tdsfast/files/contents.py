"""What a user's file holds, in one form for all formats. Values stay unread until asked for."""

import enum
from collections.abc import Callable, Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..archive import Refusal
from .guards import damage_named

Shape = tuple[int, ...]

NO_MATRIX = (-1,)  # the shape of numbers that are inside a struct or a pickle
_DEEPEST = 100  # levels of cells and structs; more is a cycle


class Kind(enum.Enum):
    NUMBERS = enum.auto()
    TEXT = enum.auto()
    CELLS = enum.auto()  # also an array of structs
    STRUCT = enum.auto()
    OTHER = enum.auto()


class Entry(NamedTuple):
    """`contents` reads numbers. Of a struct or cells, it gives pairs of a name and an entry."""

    kind: Kind
    shape: Shape = ()
    contents: Callable[[], Any] = tuple


class Variable(NamedTuple):
    """A field of the struct at `owner`, which is empty for the top level."""

    owner: str
    name: str
    entry: Entry
    shape: Shape | None  # of its numbers, or of those in its first cell; None if it has none

    @property
    def place(self) -> str:
        return _field(self.owner, self.name)

    def value(self) -> Any:
        """An array, a sparse matrix, a list from JSON, or an object array of these for cells."""
        with damage_named():
            return _value(self.entry, self.place)


def _field(owner: str, name: str) -> str:
    return f"{owner}.{name}" if owner else name


def _value(entry: Entry, place: str) -> Any:
    if entry.kind is Kind.NUMBERS:
        return entry.contents()
    if entry.kind is not Kind.CELLS:
        raise Refusal(
            f"{place} must hold real numbers, not text, a struct or an object. If it is no part of "
            f"the system, {how_to_ignore([place])}."
        )
    cells = np.fromiter((_value(item, place) for _, item in entry.contents()), object)
    return cells.reshape(entry.shape, order="F")


def how_to_ignore(places: list[str]) -> str:
    return f"give ignore={places} (--ignore in a shell)"


def as_place(text: str) -> str:
    """Cells and arrays of structs are both indexed in parentheses, from 1."""
    return text.replace("{", "(").replace("}", ")")


def variables_in(
    root: Entry, ignore: Container[str], matters: Callable[[Variable], bool]
) -> list[Variable]:
    """All at the top level or beside an A. Of the rest, which may be millions, what `matters`."""
    found: list[Variable] = []

    def members(entry: Entry, owner: str, depth: int) -> Iterator[Variable]:
        if depth > _DEEPEST:
            raise Refusal(f"{owner[:40]}... is nested more than {_DEEPEST} deep.")
        for number, (name, member) in enumerate(entry.contents(), 1):
            place = _field(owner, name) if entry.kind is Kind.STRUCT else f"{owner}({number})"
            if place not in ignore:
                yield Variable(owner, name, member, visit(member, place, depth + 1))

    def visit(entry: Entry, place: str, depth: int) -> Shape | None:
        if entry.kind is Kind.CELLS:
            shape = None
            for item in members(entry, place, depth):
                shape = item.shape if shape is None else shape
            return shape
        if entry.kind is Kind.STRUCT:
            fields = []
            for field in members(entry, place, depth):
                fields.append(field)
                if matters(field):  # in the order of the file, since a step back may be slow
                    found.append(field)
            is_model = any(field.name == "A" for field in fields)
            found.extend(
                field for field in fields if (is_model or not place) and not matters(field)
            )
            has_numbers = any(field.shape is not None for field in fields)
            return NO_MATRIX if has_numbers and not is_model else None
        return entry.shape if entry.kind is Kind.NUMBERS and 0 not in entry.shape else None

    visit(root, "", 0)
    return found
