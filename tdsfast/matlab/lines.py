"""MATLAB's line specs and line properties, as the keywords of Matplotlib."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from .conventions import read_pairs, require_known

_PROPERTIES = (
    "color linestyle linewidth marker markersize markeredgecolor markerfacecolor displayname"
).split()
_COLOURS = dict(
    zip("red green blue cyan magenta yellow black white".split(), "rgbcmykw", strict=True)
)
_MARKERS = {"square": "s", "diamond": "d", "pentagram": "p", "hexagram": "h"}
_SPEC_PART = re.compile(
    r"(?P<linestyle>--|-\.|-|:)"
    rf"|(?P<color>{'|'.join(_COLOURS)}|[rgbcmykw])"
    rf"|(?P<marker>{'|'.join(_MARKERS)}|[o+*.x_|sd^v><ph])"
)


def _read_spec(text: str) -> dict[str, Any] | None:
    """The properties in a spec such as 'r*' or '--ok'; None if `text` is not one."""
    parts = list(_SPEC_PART.finditer(text))
    style = {str(part.lastgroup): (_COLOURS | _MARKERS).get(part[0], part[0]) for part in parts}
    whole = "".join(part[0] for part in parts) == text
    return style if whole and len(style) == len(parts) else None


def read_line_style(arguments: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Join a leading line spec, if there is one, and the properties, which override it."""
    spec = None
    if arguments and isinstance(arguments[0], str) and arguments[0].lower() not in _PROPERTIES:
        spec = _read_spec(arguments[0])
        if spec is None and len(arguments) % 2:
            raise ValueError(
                f"{arguments[0]!r} is neither a line property with a value nor a line spec, which "
                "has at most one colour, one marker and one line style, as in 'r*' or '--ok'."
            )
    pairs = read_pairs(arguments if spec is None else arguments[1:], keywords)
    style = (spec or {}) | {name.lower(): value for name, value in pairs.items()}
    require_known(style, _PROPERTIES, "line property")
    if isinstance(style.get("marker"), str):
        style["marker"] = _MARKERS.get(style["marker"], style["marker"])
    if "displayname" in style:
        style["label"] = style.pop("displayname")
    return style
