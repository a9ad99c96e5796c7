"""The contents of a JSON file."""

import collections
import json
import re
from typing import Any

from ..archive import Refusal
from .contents import Entry, Kind

_NUMBERS_IN_QUOTES = re.compile(
    r"[][\s,;]*+(?:[-+]?+\d*+\.?+\d*+(?<=\d)(?:[eE][-+]?\d+)?+(?:[][\s,;]++|$))++"
)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    counts = collections.Counter(name for name, _ in pairs)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise Refusal(f"the file names {', '.join(repeated)} more than once.")
    return dict(pairs)


def _has_object(items: list[Any]) -> bool:
    types = set(map(type, items))
    inner = (item for item in items if type(item) is list)
    return dict in types or (list in types and any(map(_has_object, inner)))


def _entry(value: Any) -> Entry:
    if isinstance(value, dict):
        return Entry(Kind.STRUCT, (), lambda: ((k, _entry(part)) for k, part in value.items()))
    if isinstance(value, list) and _has_object(value):
        return Entry(Kind.CELLS, (len(value),), lambda: (("", _entry(part)) for part in value))
    shape, first = [0] * (value is None), value
    while isinstance(first, list):
        shape.append(len(first))
        first = first[0] if first else None
    if isinstance(first, str) and not _NUMBERS_IN_QUOTES.fullmatch(first):
        return Entry(Kind.TEXT)
    return Entry(Kind.OTHER if isinstance(value, bool) else Kind.NUMBERS, (*shape,), lambda: value)


def read_json(data: bytes) -> Entry:
    import charset_normalizer

    text = str(charset_normalizer.from_bytes(data).best())
    try:
        return _entry(json.loads(text, object_pairs_hook=_without_repeats))
    except (json.JSONDecodeError, RecursionError) as error:
        raise Refusal(
            "the file is not plain JSON, which has no comments or trailing commas and is best "
            f"saved as UTF-8 ({error})."
        ) from None
