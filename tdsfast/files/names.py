"""The names that a file gives to the parts of a system, and those that it may give by mistake."""

import re
from collections.abc import Iterable

from ..model.terms import SUMS

_TDS_CONTROL = {"B1": "Bu", "C1": "Cy", "B2": "Bw", "C2": "Cz"}
_TDS_CONTROL |= {"D11": "Dyu", "D12": "Dyw", "D21": "Dzu", "D22": "Dzw"}
# The argument of `system` for each name that is read.
ARGUMENTS = {"E": "E"} | {
    h + name: h + argument
    for name, argument in ({name: name for name in SUMS} | _TDS_CONTROL).items()
    for h in ("", "h")
}
SIZES = re.compile(r"n|[pq][12]|m[A-DH][12]*")  # what else TDS-CONTROL keeps in a system

# Without case or underscores. Not `e`, `h` or `c1`, which are common names for other things.
_LOOSELY = {k.lower(): v for k, v in ARGUMENTS.items() if len(k) > 1 and (k == v or k[0] == "h")}
_LOOSELY |= {f"d{k[2]}{k[1]}": k for k in SUMS if k[0] == "D"}  # `Duy` for `Dyu`
_TERM = re.compile(rf"([A-DH]|{'|'.join(SUMS)})_?(\d*|d\d*|h|tau|delay(ed)?|lag)")
_DELAY = r"(tau|(time)?delay|(time)?lag|deadtime)s?\d*"
_PATHS = {  # the first letters of the sums that a delay may be meant for
    "B": r"b[uwyz]?|u|w|in|inputs?|act|actuators?|control",
    "C": r"c[uwyz]?|y|z|out|outputs?|sensors?|meas|measurements?",
    "BC": r"io|transport",
    "D": r"d([uwyz]{2})?",
    "AH": r"a|x|states?|internal",
}
_DELAYS = {
    letters: re.compile(rf"(h|{_DELAY})({path})\d*|({path}){_DELAY}")
    for letters, path in _PATHS.items()
}
ANY_SUM, MAYBE_NO_DELAY = "ABCDH", ""  # `tau` and `h` are also time constants and steps
_DELAYS[ANY_SUM] = re.compile(r"((time)?delay|deadtime)s?\d*")
_DELAYS[MAYBE_NO_DELAY] = re.compile(rf"h\d*|{_DELAY}")
_MOST_NAMES = 8  # in a message


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def argument_like(name: str) -> str | None:
    """The argument with this name, or with one that differs only in case and underscores."""
    return ARGUMENTS.get(name.strip()) or _LOOSELY.get(_loose(name))


def term_like(name: str) -> str | None:
    """The letter of a name such as ``B``, ``A1``, ``Ad`` or ``Bu2``."""
    return found[1][0] if (found := _TERM.fullmatch(name)) else None


def delay_like(name: str) -> str | None:
    """The letters of the sums that a name such as ``InputDelay`` points to."""
    if name == "H":
        return None
    return next(
        (letters for letters, like in _DELAYS.items() if like.fullmatch(_loose(name))), None
    )


def some(names: Iterable[str]) -> str:
    names = [repr(name) for name in names]
    return ", ".join(names[:_MOST_NAMES] + ["..."] * (len(names) > _MOST_NAMES))
