"""Read and change the fields of a record under the names of TDS-CONTROL."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import tdsfast

from ..model.checks import real_scalar, require_point_delays
from ..model.records import Controller, System, sizes, terms_of
from .conventions import Struct, is_empty, read_pairs, require_known

# In the order of the arguments of tds_create.
CHANNELS = {
    "B1": "Bu",
    "C1": "Cy",
    "D11": "Dyu",
    "B2": "Bw",
    "C2": "Cz",
    "D12": "Dyw",
    "D21": "Dzu",
    "D22": "Dzw",
}
SUMS = {"H": "H", "A": "A", **CHANNELS}
FIELDS = {"E": "E"} | {h + old: h + new for old, new in SUMS.items() for h in ("", "h")}

_SIZES = {"n": "x", "p1": "u", "q1": "y", "p2": "w", "q2": "z"}
_OLD_NAMES = {new: old for old, new in CHANNELS.items()}
_NEW_NAME = re.compile(rf"\b(h?)({'|'.join(_OLD_NAMES)})\b")
_ELEMENT = re.compile(r"(\w+)[({](\d+)[)}]")


@contextlib.contextmanager
def manual_names() -> Iterator[None]:
    """Let errors name the fields as the caller does."""
    try:
        yield
    except (TypeError, ValueError) as error:
        message = _NEW_NAME.sub(lambda found: found[1] + _OLD_NAMES[found[2]], str(error))
        raise type(error)(message) from None


def get(tds: System | Controller, name: str | None = None) -> Any:
    """Read a property under the manual's name: ``tds.mA`` is ``get(tds, "mA")``.

    Parameters
    ----------
    tds : System or Controller
        The record.
    name : str, optional
        ``E``; a sum of terms such as ``A``, ``H``, ``B1`` or ``D22``; its delays, such as ``hB1``;
        its number of terms, such as ``mB1``; or a size: ``n``, ``p1``, ``q1``, ``p2``, ``q2``.

    Returns
    -------
    list, ndarray, int or dict
        A sum is a list of matrices. Without `name`, all properties, as items and attributes.

    Examples
    --------
    >>> from tdsfast.matlab import get, tds_create
    >>> tds = tds_create([-1, -2], [0, 1], "B1", 1, 0.5)
    >>> get(tds, "mA"), get(tds).hB1
    (2, array([0.5]))
    """
    if isinstance(tds, Controller):
        found = Struct(vars(tds))
    else:
        found = Struct(E=require_point_delays(tds, "tds").E)
        for old, new in SUMS.items():
            h = getattr(tds, "h" + new)
            found.update({old: list(getattr(tds, new)), "h" + old: h, "m" + old: len(h)})
        found.update({old: sizes(tds)[new] for old, new in _SIZES.items()})
    if name is None:
        return found
    require_known([str(name)], found, "property")
    return found[name]


def replace(tds: Any, *pairs: Any, **fields: Any) -> Any:
    """Give a changed copy: ``tds.hA(2) = 3`` is ``tds = replace(tds, "hA(2)", 3)``.

    Parameters
    ----------
    tds : System or Controller
        The original, which stays as it is.
    *pairs, **fields
        New values under the manual's names, such as ``hB1``, or those of `tdsfast.replace`. A key
        such as ``"hA(2)"`` or ``"A{2}"`` changes one delay or matrix, counted from 1.

    Returns
    -------
    System or Controller

    Examples
    --------
    >>> from tdsfast.matlab import replace, tds_create
    >>> replace(tds_create([-1, -2], [0, 1]), "hA(2)", 3)
    <System: retarded, x: 1, hA=[0, 3]>
    """
    given = read_pairs(pairs, fields)
    if isinstance(tds, Controller):
        require_known(given, "A B C D".split(), "field")
        return tdsfast.replace(tds, **given)
    old, changed = terms_of(require_point_delays(tds, "tds")), dict[str, Any]()
    for key, value in given.items():
        element = _ELEMENT.fullmatch(key)
        name = element[1] if element else key
        if name not in old:
            require_known([name], FIELDS, "field")
        field = FIELDS.get(name, name)
        if element is None:
            changed[field] = None if is_empty(value) else value
            continue
        items = list(old[field] if changed.get(field) is None else changed[field])
        if field == "E" or not 1 <= int(element[2]) <= len(items):
            count = 0 if field == "E" else len(items)
            raise ValueError(f"{key} is out of range: {name} has {count} term(s), counted from 1.")
        items[int(element[2]) - 1] = real_scalar(value, key) if field[0] == "h" else value
        changed[field] = items
    with manual_names():
        return tdsfast.replace(tds, **changed)
