"""Find the system among the variables of a user's file."""

import collections
import functools
import math
import re
from collections.abc import Callable
from typing import Any

from ..archive import Budget, Refusal
from ..model.sparse.record import AnySystem
from .arguments import system_from
from .contents import NO_MATRIX, Variable
from .names import ARGUMENTS, SIZES, delay_like, some
from .unread import Reading, is_square, refuse_unread, same, states_of

Struct = dict[str, Variable]

_READERS = {
    ".mat": "scipy.io.loadmat(path)",
    ".npz": "numpy.load(path)",
    ".json": "json.loads(pathlib.Path(path).read_bytes())",
}


def _without_a(top: Struct, kind: str) -> Refusal:
    """Show how to read it by hand, with its own names where their shapes suggest some."""
    sizes = {k: states_of(v.shape) for k, v in top.items() if v.shape not in (None, NO_MATRIX)}
    n = max((n for k, n in sizes.items() if is_square(top[k].shape or (), n)), default=1)
    delays = [name for name in sizes if delay_like(name) is not None]
    terms = [k for k in sizes if k not in delays and is_square(top[k].shape or (), n)]
    first, second = terms[:2] if len(terms) > 1 else ("A0", "A1")
    delay = f"data[{[*delays, 'tau'][0]!r}]" + ".item()" * (kind != ".json")
    return Refusal(
        f"the file must name A, but it has {some(top) or 'no names'}. Store the list of matrices "
        "as A, and their delays as hA."
        + " MATLAB objects cannot be read: save struct(object) instead."
        * (kind == ".mat")
        + f" Or name the terms yourself, as in:\n    data = {_READERS[kind]}\n"
        f"    sys = tdsfast.system([data[{first!r}], data[{second!r}]], [0, {delay}])"
    )


def _is_empty(variable: Variable | None) -> bool:
    return variable is None or 0 in variable.entry.shape


def _parts(struct: Struct) -> Struct:
    """By the arguments of `system`. MATLAB writes [] for what is absent."""
    parts: Struct = {}
    for name, variable in struct.items():
        if name not in ARGUMENTS:
            continue
        needed = name == "A" or (name[0] == "h" and not _is_empty(struct.get(name[1:])))
        if needed or not _is_empty(variable):
            if (other := parts.setdefault(ARGUMENTS[name], variable)) is not variable:
                raise Refusal(
                    f"{other.name} and {name} are two names for one thing: keep only one."
                )
    return parts


def _candidates(structs: dict[str, Struct]) -> dict[str, Struct]:
    """The structs with an A, and if there is a choice, with numbers in it."""
    found = {place: struct for place, struct in structs.items() if "A" in struct}
    return {k: v for k, v in found.items() if v["A"].shape not in (None, NO_MATRIX)} or found


def _choice(found: dict[str, Struct]) -> Refusal:
    top = " (the empty name is the top level)" * ("" in found)
    one_array = len(found) > 1 and len({re.sub(r"\(\d+\)$", "", place) for place in found}) == 1
    return Refusal(
        f"it has a system in {some(found)}{top}. Choose one with variable (--variable in a shell)."
        + " If they are the terms of one system, list them in one A, as in MATLAB's "
        "struct('A', {{A0, A1}}, 'hA', [0 tau])." * one_array
    )


def _is_state_space(struct: Struct) -> bool:
    """Such as a controller, which is complete without delays."""
    return {"A", "B", "C"} <= struct.keys() and "hA" not in struct


def _as_state_space(struct: Struct, kind: str) -> str:
    """Show how to read it by hand: `load` cannot tell a B for an input from a delayed term."""
    if not _is_state_space(struct):
        return ""
    fields = {"B": "Bu", "C": "Cy", "D": "Dyu"}
    if "D" in struct and struct["D"].shape in ((), (1,), (1, 1)) and same(struct["D"].value(), 0):
        del fields["D"]  # MATLAB takes one 0 for any size
    matrices = "".join(f", {v}=data[{k!r}]" for k, v in fields.items() if k in struct)
    model = f"tdsfast.system(data['A']{matrices})"
    if "InputDelay" in struct:
        model += " * tdsfast.delay(numpy.ravel(data['InputDelay']))"
    if "OutputDelay" in struct:
        model = f"tdsfast.delay(numpy.ravel(data['OutputDelay'])) * {model}"
    return (
        " If it is the model x' = A x + B u, y = C x + D u, read it as in:\n"
        f"    data = {_READERS[kind]}\n    sys = {model}"
    )


def _is_whole_without_delays(struct: Struct) -> bool:
    """Whether it would load by itself. An area `A` among other data would not."""
    shape = struct["A"].shape or ()
    others = (v for k, v in struct.items() if k not in ARGUMENTS and not SIZES.fullmatch(k))
    square = is_square(shape, n := states_of(shape)) and (n > 1 or math.prod(shape) == 1)
    return square and all(variable.shape is None for variable in others)


def _copies_of_one_system(found: dict[str, Struct], value: Callable[[Variable], Any]) -> list[str]:
    """Their places, unless the file has several different systems."""
    rivals = found
    if any("hA" in struct for struct in found.values()):
        # A workspace often keeps a matrix A of its own; `refuse_unread` looks at that.
        rivals = {
            k: v for k, v in found.items() if "hA" in v or (k and _is_whole_without_delays(v))
        }
    first, *others = map(_parts, rivals.values())
    for other in others:
        if other.keys() != first.keys() or not all(
            same(value(first[name]), variable.value()) for name, variable in other.items()
        ):
            raise _choice(found)
    return list(rivals)


def _inside(owner: str, place: str) -> bool:
    return not place or f"{owner}.".startswith((f"{place}.", f"{place}("))


def system_in(
    variables: list[Variable], kind: str, stacked: str | None, chosen: str | None, budget: Budget
) -> AnySystem:
    """`kind` is the file's usual suffix. JSON is typed by hand, so a stray name there is a slip."""
    structs = collections.defaultdict[str, Struct](dict)
    for variable in variables:
        structs[variable.owner][variable.name] = variable
    if not (found := _candidates(structs)):
        raise _without_a(structs[""], kind)
    value = functools.cache(Variable.value)
    place, *copies = _copies_of_one_system(found, value) if chosen is None else [chosen]
    if place not in found:
        raise _choice(found)
    parts, owners = _parts(found[place]), {place, *copies}
    arguments = {argument: value(variable) for argument, variable in parts.items()}

    def is_unread(variable: Variable) -> bool:
        if variable.owner in owners:
            return variable.name not in ARGUMENTS
        if chosen is not None:  # the user has ruled out all that is outside, and other systems
            return _inside(variable.owner, place) and variable.owner not in found
        return not _is_state_space(structs[variable.owner]) or (
            not variable.owner and variable.name != "A"
        )

    reading, by_hand = (
        Reading(parts, arguments, kind == ".json"),
        _as_state_space(structs[""], kind),
    )
    refuse_unread(reading, filter(is_unread, variables), "" if place else by_hand)
    try:
        return system_from(arguments, states_of(parts["A"].shape or ()), kind, stacked, budget)
    except (TypeError, ValueError) as error:
        names = {argument: variable.name for argument, variable in parts.items()}
        raise Refusal(
            re.sub(r"\w+", lambda word: names.get(word[0], word[0]), str(error))
        ) from None
