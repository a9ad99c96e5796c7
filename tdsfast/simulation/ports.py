"""Pick the channel of a run, and its inputs and outputs by index or by name."""

from typing import Any

from ..model.checks import integer
from ..model.lft import labels
from ..model.records import System, sizes
from ..response.channel import channel_name


def ports_of(sys: System, channel: Any) -> str:
    """Like `channel_name`, but by default the input or the output may be missing."""
    size = sizes(sys)
    if channel is not None or (size["w"] and size["z"]) or (size["u"] and size["y"]):
        return channel_name(sys, channel)
    return ("z" if size["z"] else "y") + ("w" if size["w"] else "u")


def port_names(sys: System, channel: str, side: str) -> tuple[str, ...]:
    """The name of each "input" or "output" of a channel, or none at all."""
    names, signal = (
        (sys.input_names, channel[1]) if side == "input" else (sys.output_names, channel[0])
    )
    first = sizes(sys)["u" if side == "input" else "y"] if names else 0
    return tuple(labels(names[:first] if signal in "uy" else names[first:]))


def port_index(sys: System, channel: str, side: str, pick: Any) -> int:
    """The "input" or "output" of a channel that has this index or name."""
    if not isinstance(pick, str):
        count = getattr(sys, "D" + channel).shape[2 if side == "input" else 1]
        return integer(pick, side, maximum=count - 1)
    if pick not in (names := port_names(sys, channel, side)):
        known = f"one of {list(names)}" if names else "sys must have names from connect"
        raise ValueError(
            f"{side} must be an index, or {'else ' * (not names)}{known}; got {pick!r}."
        )
    return names.index(pick)
