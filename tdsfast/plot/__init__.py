"""Plots. Each function takes ``ax=``, returns the axes and never calls ``show``."""

from .frequency import bode, nyquist, sigma
from .maps import stability_map
from .spectrum import roots
from .time import response

__all__ = ["bode", "nyquist", "response", "roots", "sigma", "stability_map"]
