"""Fast, confirmed analysis and design of linear time-delay systems."""

from . import plot as plot
from .design import *  # noqa: F403
from .diagnostics import InfiniteRootsWarning as InfiniteRootsWarning
from .diagnostics import TdsWarning as TdsWarning
from .diagnostics import UnconfirmedWarning as UnconfirmedWarning
from .model import *  # noqa: F403
from .response import *  # noqa: F403
from .response.zeros import zeros as zeros
from .robust import *  # noqa: F403
from .simulation import *  # noqa: F403
from .stability import *  # noqa: F403
from .sweep import *  # noqa: F403
