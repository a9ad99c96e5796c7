"""How near to a vertical chain of roots a count goes."""

import math

from ..compiler.decorators import kernel
from .rightmost import HalfPlane

# Beside a chain, steps shrink with the distance. A count keeps these relative distances from C_D,
# below and above so many radians of the longest delay. From a mere bound of C_D it keeps CHAIN_GAP.
NEAR, _FAR, _CHAIN_HEIGHT, CHAIN_GAP = 1e-7, 1e-5, 4e6, 0.02


@kernel
def beside_chain(limit: float, scale: float, tolerance: float) -> float:
    """A line just right of a chain at `limit`, and on the same side of the imaginary axis."""
    line = limit + tolerance * max(abs(limit), 0.1 * scale)
    return min(line, 0.5 * limit) if limit < 0.0 else line


@kernel
def clear_of_chains(limit: float, scale: float, longest: float) -> HalfPlane:
    """The widest half-plane that a count can take without knowing more of the chains."""
    if limit == -math.inf:
        return HalfPlane(limit, math.inf, limit)
    if scale == 0.0:  # the limit is only a bound
        return HalfPlane(limit + CHAIN_GAP / longest, math.inf, -math.inf)
    near, far = beside_chain(limit, scale, NEAR), beside_chain(limit, scale, _FAR)
    return HalfPlane(near, _CHAIN_HEIGHT / longest, far)
