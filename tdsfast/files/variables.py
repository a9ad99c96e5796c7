"""Find the system among the variables of a user's file."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..diagnostics import TdsWarning, warn
from ..model.checks import is_cell
from ..model.construct import system
from ..model.records import SUMS, System
from .guards import DEEPEST, UNREAD, Budget, Refusal, damage_named, sound_sparse

Variables = dict[str, Any]

_LIKE_A_TERM = re.compile(r"A_?(\d+|d\d*|h|tau|delay(ed)?|lag)")
_TDS_CONTROL = {"B1": "Bu", "C1": "Cy", "B2": "Bw", "C2": "Cz"}
_TDS_CONTROL |= {"D11": "Dyu", "D12": "Dyw", "D21": "Dzu", "D22": "Dzw"}
# The argument of `system` for each name that a file may use.
ARGUMENTS = {"E": "E"} | {
    h + name: h + argument
    for name, argument in ({name: name for name in SUMS} | _TDS_CONTROL).items()
    for h in ("", "h")
}
_SIZES = re.compile(r"n|[pq][12]|m[A-DH][12]*")  # what else TDS-CONTROL keeps in a system
_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d+([eE][-+]?\d+)?\s*")  # one typed in quotes
_MOST_NAMES = 8  # in a message


def _some(names: Iterable[str]) -> str:
    names = [repr(name) for name in names]
    return ", ".join(names[:_MOST_NAMES] + ["..."] * (len(names) > _MOST_NAMES))


def _structs(value: Any, place: str, depth: int = 0) -> Iterator[tuple[str, Variables]]:
    """All that have an A, by place. Those in a list are counted from 1, as in MATLAB."""
    if isinstance(value, dict) and depth < DEEPEST:
        if "A" in value:
            yield place, value
        for name, part in value.items():
            yield from _structs(part, f"{place}.{name}" if place else name, depth + 1)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            if isinstance(item, dict):
                yield from _structs(item, f"{place}({number})", depth + 1)


def _same(a: Any, b: Any) -> bool:
    if is_cell(a) and is_cell(b):
        return a.size == b.size and all(map(_same, a.flat, b.flat))
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.dtype == b.dtype and np.array_equal(a, b)
    return a is b  # both absent; of other things, it is safe to say that they differ


def _agree(a: Variables, b: Variables) -> bool:
    return all(_same(a.get(name), b.get(name)) for name in ARGUMENTS)


def _chosen(variables: Variables, variable: str | None, matlab: bool) -> Variables:
    found = dict(_structs(variables, ""))
    if not found:
        raise Refusal(
            f"the file must name A, but it has {_some(filter(None, variables)) or 'no names'}. "
            "Store the list of matrices as A, and their delays as hA."
            + " MATLAB objects cannot be read: save struct(object) instead."
            * matlab
        )
    if variable is None:
        delayed = [fields for fields in found.values() if "hA" in fields] or list(found.values())
        if all(_agree(delayed[0], other) for other in delayed[1:]):
            return delayed[0]
    if variable not in found:
        top = " (the empty name is the top level)" * ("" in found)
        raise Refusal(
            f"it has a system in {_some(found)}{top}. Choose one with variable (--variable in a "
            "shell)."
        )
    return found[variable]


def _holds_numbers(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list | dict) and depth < DEEPEST:
        parts = value.values() if isinstance(value, dict) else value
        return any(_holds_numbers(part, depth + 1) for part in parts)
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value))
    return not (value is None or isinstance(value, bool))


def _check_others(given: Variables, others: list[str], typed: bool) -> None:
    """Refuse variables that may be a part of the system under a wrong name."""
    if typed and others:
        raise Refusal(
            f"the file names {_some(others)}, but beside text it may name only E, "
            f"{', '.join(SUMS)} and their delays, such as hA."
        )
    terms = [name for name in others if _LIKE_A_TERM.fullmatch(name)]
    if terms and "hA" in given and np.size(np.asarray(given["hA"], object)) == 1:
        warn(
            f"The system has one term in A, and {_some(terms)} was skipped. If that is a delayed "
            "term, list them all, as in MATLAB's A = {A0, Ad}; hA = [0 tau].",
            TdsWarning,
        )
    spellings = {name.replace("_", "").lower(): name for name in others}
    for name in given:
        if "h" + name not in ARGUMENTS or "h" + name in given:
            continue
        if other := spellings.get("h" + name.lower()):
            raise Refusal(f"{name} has no delays h{name}, but there is {other!r}: rename that.")
        if others and name in ("A", "H"):
            raise Refusal(
                f"{name} has no delays h{name}, and there are other variables ({_some(others)}). "
                f"List all its terms in {name} and their delays in h{name}, as in MATLAB's "
                f"{name} = {{{name}0, {name}d}}; h{name} = [0 tau]. Or leave the others out."
                + " If H is no part of the system, leave it out."
                * (name == "H")
            )


def _is_empty(value: Any) -> bool:
    return value is None or (not value if isinstance(value, list) else 0 in np.shape(value))


def _dense(value: Any, name: str, budget: Budget) -> Any:
    """Expand sparse matrices and narrow types, if the budget allows it."""
    if value is UNREAD or isinstance(value, dict):
        raise Refusal(f"{name} must hold real numbers, not text, a struct or an object.")
    if is_cell(value):
        cells = np.empty(value.shape, object)
        for place in np.ndindex(value.shape):
            cells[place] = _dense(value[place], name, budget)
        return cells
    if hasattr(value, "toarray"):
        budget.spend(8 * value.shape[0] * value.shape[1])
        with damage_named("MATLAB file"):
            return sound_sparse(value.tocsc()).toarray()
    if isinstance(value, np.ndarray):
        budget.spend(8 * value.size - value.nbytes)
    return value


def _arguments(variables: Variables, typed: bool, budget: Budget) -> Variables:
    given = {name: value for name, value in variables.items() if name in ARGUMENTS}
    given = {name: _dense(value, name, budget) for name, value in given.items()}
    for name in ARGUMENTS:  # MATLAB writes [] for what is absent; sums come before their delays
        needed = name == "A" or (name[0] == "h" and name[1:] in given)
        if not needed and _is_empty(given.get(name)):
            given.pop(name, None)
    others = [name for name in variables if name not in ARGUMENTS and not _SIZES.fullmatch(name)]
    _check_others(given, [name for name in others if _holds_numbers(variables[name])], typed)
    for name, argument in ARGUMENTS.items():
        if name != argument and name in given and argument in given:
            raise Refusal(f"{name} and {argument} are two names for one thing: keep only one.")
    return {ARGUMENTS[name]: value for name, value in given.items()}


def _stacks_in(fields: Variables) -> Variables:
    """The fields that are 3-D arrays of numbers."""
    arrays = {}
    for name, value in fields.items():
        with contextlib.suppress(ValueError):  # matrices in different forms are a list
            arrays[name] = np.asarray(value)
    return {k: array for k, array in arrays.items() if array.ndim == 3 and not is_cell(array)}


def _shapes_fit(fields: Variables) -> bool:
    """Go by shapes alone: a system that is ill-posed must not be read another way instead."""
    blank = {name: np.zeros(stack.shape) for name, stack in _stacks_in(fields).items()}
    arguments: Variables = fields | blank | {"E": None}
    try:
        system(**arguments)
    except ValueError:
        return False
    return True


def _terms_first(first: Variables, stacked: str | None, matlab: bool) -> Variables:
    """Unless `stacked` is given, the shapes tell which axis of a 3-D array counts the terms."""
    stacks = _stacks_in(first)
    last = first | {name: np.moveaxis(stack, 2, 0) for name, stack in stacks.items()}
    if stacked is None and stacks and _shapes_fit(last):
        unlike = [name for name in stacks if not np.array_equal(first[name], last[name])]
        if not _shapes_fit(first):
            stacked = "last"
        elif unlike and matlab:  # both MATLAB and SciPy write these
            raise Refusal(
                f"the axes of {', '.join(unlike)} are ambiguous: the matrices may be stacked along "
                "the last axis, as by MATLAB's cat(3, ...), or along the first, as from a Python "
                "list. Give stacked='last' or 'first' (--stacked last in a shell), or save a cell "
                "array {A0, A1}."
            )
    return last if stacked == "last" else first


def system_in(
    variables: Variables, kind: str, stacked: str | None, variable: str | None, budget: Budget
) -> System:
    """`kind` is the file's usual suffix. JSON is typed by hand, so a stray name there is a slip."""
    chosen = _chosen(variables, variable, kind == ".mat")
    fields = _arguments(chosen, kind == ".json", budget)
    try:
        return system(**_terms_first(fields, stacked, kind == ".mat"))
    except (TypeError, ValueError) as error:
        names = {argument: name for name, argument in ARGUMENTS.items() if name in chosen}
        raise Refusal(
            re.sub(r"\w+", lambda word: names.get(word[0], word[0]), str(error))
        ) from None
