"""The rule by which `load` never guesses: what could be part of the system must have been read.

A variable could be part of it if its name or its shape fits a place that the system leaves open,
unless it only repeats a value that was read.
"""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..archive import Refusal
from ..model.checks import is_cell
from ..model.terms import SUMS
from .contents import NO_MATRIX, Kind, Shape, Variable, how_to_ignore
from .names import (
    ANY_SUM,
    ARGUMENTS,
    MAYBE_NO_DELAY,
    SIZES,
    argument_like,
    delay_like,
    some,
    term_like,
)

_MOST_DELAYS = 10_000  # more numbers than this are a signal or a grid
_PLAINLY_A_DELAY = re.compile(r"^h_?[BCD]|(?i:delay|dead_?time)")


def same(a: Any, b: Any) -> bool:
    """Whether two values from a file hold the same numbers."""
    if is_cell(a) and is_cell(b):
        return a.size == b.size and all(map(same, a.flat, b.flat))
    if is_cell(a) or is_cell(b):
        cells, other = (a, b) if is_cell(a) else (b, a)
        return cells.size == 1 and same(cells.item(), other)
    if hasattr(a, "tocsr") or hasattr(b, "tocsr"):
        from scipy.sparse import csr_array

        return np.shape(a) == np.shape(b) and not (csr_array(a) != csr_array(b)).nnz
    try:
        return np.array_equal(np.squeeze(a), np.squeeze(b))
    except ValueError:  # ragged lists
        return False


def _numbers(value: Any) -> set[float]:
    """All in a list of delays; NaN, which equals nothing, for what is no real number."""
    if is_cell(value) or isinstance(value, list):
        return set().union(*map(_numbers, value.flat if is_cell(value) else value))
    array = np.asarray(value.data if hasattr(value, "tocsr") else value)
    return set(np.unique(array).tolist()) if array.dtype.kind in "biuf" else {math.nan}


def _value_or_nan(variable: Variable) -> Any:
    """NaN if it cannot be read: it then stops `load` by its name, and not as damage."""
    try:
        return variable.value()
    except Refusal:
        return math.nan


def states_of(shape: Shape) -> int:
    """By the shape of A, whichever axis counts its terms."""
    return shape[1] if len(shape) == 3 or (len(shape) == 2 and shape[0] == shape[1]) else 1


def is_square(shape: Shape, n: int) -> bool:
    """Whether this is a matrix of `n` states, or a stack of them."""
    if n == 1:
        return sum(length > 1 for length in shape) <= 1
    return len(shape) <= 3 and (n, n) in (shape[:2], shape[-2:])


def matters(variable: Variable) -> bool:
    """Whether it could be part of some system."""
    n = states_of(variable.shape or ())
    return _has_telling_name(variable.name) or (n > 1 and is_square(variable.shape or (), n))


@functools.lru_cache(maxsize=1024)
def _has_telling_name(name: str) -> bool:
    return bool(argument_like(name) or term_like(name.capitalize())) or delay_like(name) is not None


class Reading:
    """The variables that were read, and their values, by the arguments of `system`."""

    def __init__(self, read: dict[str, Variable], values: dict[str, Any], typed: bool) -> None:
        self._values, self._typed, self._owner = values, typed, read["A"].owner
        self._names = {argument: variable.name for argument, variable in read.items()}
        self._value = functools.lru_cache(maxsize=1)(_value_or_nan)
        self._n = states_of(read["A"].shape or ())
        self._sums = [name for name in SUMS if name in values]
        self._delays = {k: _numbers(values.get("h" + k, 0)) for k in self._sums}
        self._terms = {k: np.size(np.asarray(values.get("h" + k), object)) for k in self._sums}

    def _lacks_delays(self, letters: str) -> str:
        for name in self._sums:
            if name[0] in letters and "h" + name not in self._values:
                name = self._names[name]
                return f"{name} has no delays h{name}: store them under that name"
        return ""

    def _repeats(self, variable: Variable, arguments: Iterable[str]) -> bool:
        """Whether it equals one of these arguments, or one of their terms."""
        value = self._value(variable)
        for read in (self._values[name] for name in arguments if name in self._values):
            terms = list(read.flat) if is_cell(read) else read if isinstance(read, list) else []
            if isinstance(read, np.ndarray) and read.ndim == 3:
                terms = [*read, *np.moveaxis(read, 2, 0)]
            if any(same(value, other) for other in [read, *terms]):
                return True
        return False

    def _fits(self, shape: Shape, letter: str) -> bool:
        if shape == NO_MATRIX or letter == "D":
            return True
        return is_square(shape, self._n) if letter in "AEH" else self._n in (*shape, 1)

    def _as_argument(self, variable: Variable) -> str:
        """It has the name of an argument, but the wrong place or spelling."""
        if not (argument := argument_like(variable.name)):
            return ""
        exact, absent = variable.name in ARGUMENTS, argument not in self._values
        if argument[0] == "h":
            needed = absent and argument[1:] in self._sums
            fits = needed or (exact and variable.shape is not None)
        else:
            fits = (exact or absent) and variable.shape is not None
            fits = fits and self._fits(variable.shape or (), argument[0])
        if not fits or (exact and self._repeats(variable, [argument])):
            return ""
        if not exact:
            return f"The name that is read is {argument}"
        return (
            f"Only what is {f'in {self._owner!r}' if self._owner else 'at the top level'} is read: "
            f"move it there, or confirm that with variable={self._owner!r} (--variable in a shell)"
        )

    def _as_delay(self, variable: Variable) -> str:
        """It is named like a delay, and the sums that it may belong to do not have it."""
        if (letters := delay_like(variable.name)) is None:
            return ""
        if variable.shape is None:
            return self._lacks_delays("A")
        lacking = self._lacks_delays(letters or "A")
        if letters in (ANY_SUM, MAYBE_NO_DELAY):
            is_open = self._delays["A"] <= {0}
        else:  # `hB` and `InputDelay` are plain, but `hb` and `tau_x` are often other things
            is_open = bool(_PLAINLY_A_DELAY.search(variable.name))
        if not (lacking or is_open or self._typed) or math.prod(variable.shape) > _MOST_DELAYS:
            return ""
        sums = [name for name in self._sums if name[0] in letters]
        if not (sums or self._is_open("A")):  # it goes with a B or a C that is skipped
            return ""
        sums = sums or self._sums
        if _numbers(self._value(variable)) <= {0.0}.union(*(self._delays[name] for name in sums)):
            return ""
        return lacking or "The delays of A are read from hA, those of Bu from hBu, and so on"

    def _is_open(self, name: str) -> bool:
        """Whoever listed several terms has listed them all, except by hand."""
        return self._typed or self._terms[name] == 1

    def _as_state_term(self, variable: Variable) -> str:
        """It could be a further term of A: any matrix of its shape may own its one delay."""
        if variable.shape is None or not (self._is_open("A") and self._fits(variable.shape, "A")):
            return ""
        lone = self._terms["A"] == 1
        delayed = lone and ("hA" not in self._values or self._delays["A"] != {0})
        telling = self._n > 1 and variable.shape != NO_MATRIX
        letter = term_like(variable.name.capitalize())
        alike = telling or letter in ("A", "B")
        if not (term_like(variable.name) == "A" or (delayed and alike)):
            return ""
        # A delayed term may well equal the undelayed one, so only its name shows a copy of that.
        copies_a = not lone or variable.name.upper() in ("A", "A0")
        originals = [k for k in self._values if letter in (None, k[0]) and (copies_a or k != "A")]
        if self._repeats(variable, originals):
            return ""
        return "A has no delays hA. " * ("hA" not in self._values) + _how_to_list("A")

    def _as_other_term(self, variable: Variable) -> str:
        """It is named like a further term of another sum, or like an H or a D that is absent."""
        letter = term_like(variable.name) or "A"
        if letter == "A" or variable.shape is None or not self._fits(variable.shape, letter):
            return ""
        present = {name[0] for name in self._sums}
        sums = [self._names[k] for k in self._sums if k[0] == letter and self._is_open(k)]
        sums += ["H"] * (letter == "H" and "H" not in present)
        feedthrough = letter == "D" and {"B", "C"} <= present and "D" not in present
        if not (sums or feedthrough) or _numbers(self._value(variable)) <= {0}:
            return ""
        if self._repeats(variable, [name for name in self._sums if name[0] == letter]):
            return ""
        return _how_to_list(sums[0]) if sums else "The feedthrough from u to y is read from Dyu"

    def _as_neighbour(self, variable: Variable) -> str:
        """It holds numbers, beside an A without delays or in an object that was typed by hand."""
        if variable.owner != self._owner or variable.shape is None:
            return ""
        for name in "AH":
            if self._lacks_delays(name):
                return f"{name} has no delays h{name}. {_how_to_list(name)}"
        names = f"E, {', '.join(SUMS)} and their delays, such as hA"
        return f"Beside text, the object of a system may hold only {names}" * self._typed

    def remedy(self, variable: Variable) -> str:
        """What to do if the variable is part of the system; empty if it cannot be."""
        if SIZES.fullmatch(variable.name) or (
            variable.shape is None and variable.entry.kind is not Kind.TEXT
        ):
            return ""
        ways = (
            self._as_argument,
            self._as_delay,
            self._as_state_term,
            self._as_other_term,
            self._as_neighbour,
        )
        return next(filter(None, (way(variable) for way in ways)), "")


def _how_to_list(name: str) -> str:
    return (
        f"List all terms of {name} and their delays, as in MATLAB's {name} = {{M0, M1}}; "
        f"h{name} = [0 tau]"
    )


def refuse_unread(reading: Reading, unread: Iterable[Variable], otherwise: str) -> None:
    remedies = {each.place: remedy for each in unread if (remedy := reading.remedy(each))}
    if places := list(remedies):
        raise Refusal(
            f"the file names {some(places)}, which could be part of the system but would not be "
            f"read. {remedies[places[0]]}. For what is no part of it, {how_to_ignore(places[:20])}."
            + otherwise
        )
