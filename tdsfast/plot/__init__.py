"""Plots. Each function takes ``ax=``, returns the axes and never calls ``show``."""

from ..signatures import show_without_types as _show_without_types
from .floquet import multipliers
from .frequency import bode, nyquist, sigma
from .maps import stability_map
from .spectrum import roots
from .studies import boundary, branch, root_locus
from .time import response, step

__all__ = [
    "bode",
    "boundary",
    "branch",
    "multipliers",
    "nyquist",
    "response",
    "root_locus",
    "roots",
    "sigma",
    "stability_map",
    "step",
]
_show_without_types(globals())
