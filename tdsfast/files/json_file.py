"""The variables in a JSON file."""

import collections
import json
from typing import Any

from .guards import Refusal


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    counts = collections.Counter(name for name, _ in pairs)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise Refusal(f"the file names {', '.join(repeated)} more than once.")
    return dict(pairs)


def read_json(data: bytes) -> dict[str, Any]:
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:  # a code page; names and numbers are ASCII in all of them
        text = data.decode("latin-1")
    try:
        variables = json.loads(text.lstrip("\ufeff"), object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise Refusal(
            f"the file is not plain JSON, which has no comments or trailing commas ({error})."
        ) from None
    return variables if isinstance(variables, dict) else {"": variables}
