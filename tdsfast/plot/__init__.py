"""Plots. Each function takes ``ax=``, returns the axes and never calls ``show``."""

from .frequency import *  # noqa: F403
from .maps import *  # noqa: F403
from .spectrum import *  # noqa: F403
from .time import *  # noqa: F403
