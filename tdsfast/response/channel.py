"""Pick the input and the output that a frequency response describes."""

import operator
from typing import Any, NamedTuple

from ..kernels.arrays import Floats
from ..model.records import System

_CHANNELS = ("zw", "yu", "yw", "zu")
# The fields of a `Channel` for each name, as a plain tuple, which a kernel takes sooner.
PORTS = {
    name: operator.attrgetter(
        *[h + x for x in ("B" + name[1], "C" + name[0], "D" + name) for h in ("", "h")]
    )
    for name in _CHANNELS
}


class Channel(NamedTuple):
    """The delayed terms from one input to one output."""

    B: Floats
    hB: Floats
    C: Floats
    hC: Floats
    D: Floats
    hD: Floats


def channel_name(sys: System, channel: Any) -> str:
    """Check the name of a channel; by default w to z where the system has it, else u to y."""
    if channel is None and (lft := sys.lft) and lft.performance == (0, 0) and all(lft.sizes[2:]):
        return "yu"  # without working out its terms
    if channel is not None and not (isinstance(channel, str) and channel in _CHANNELS):
        raise ValueError(
            f"channel must be 'zw', 'yu', 'yw' or 'zu' (output, then input), not {channel!r}."
        )
    for name in _CHANNELS[:2] if channel is None else (channel,):
        if 0 not in getattr(sys, "D" + name).shape[1:]:
            return name
    present = [name for name in _CHANNELS if 0 not in getattr(sys, "D" + name).shape[1:]]
    needs = []
    for name in _CHANNELS[:2] if channel is None else (channel,):
        _, outputs, inputs = getattr(sys, "D" + name).shape
        missing = ["B" + name[1]] * (inputs == 0) + ["C" + name[0]] * (outputs == 0)
        needs.append(f"from {name[1]} to {name[0]} (add {' and '.join(missing)})")
    hint = f" It does have channel={present[0]!r}." if present else ""
    raise ValueError(f"sys has no channel {' or '.join(needs)}.{hint}")


def select_channel(sys: System, channel: Any) -> Channel:
    return channel_terms(sys, channel_name(sys, channel))


def channel_terms(sys: System, name: str) -> Channel:
    return Channel(*PORTS[name](sys))
