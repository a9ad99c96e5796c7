"""All that the starts of one design share."""

from typing import Any, NamedTuple

import numpy as np

from ..model.records import SUMS, System
from .affine import AffineLoop, affine_loop
from .neutral import Difference
from .scales import gain_scale, shortest_loop_delay, time_scale
from .structure import Structure, read_structure

_VANISHING = 1e-12  # the feedback delay, against the shortest time scale
_MOST_STRONG_DELAYS = 3  # with more, C_D costs too much for the automatic choice


class Problem(NamedTuple):
    """A plant with the structure of its controller.

    Attributes
    ----------
    rate
        The plant's own unit of abscissae.
    reach
        At least 1: how much faster than `rate` the delay in the loop lets feedback act.
    loop, delayed
        The exact loop, and the loop with the vanishing feedback `delay`.
    """

    plant: System
    structure: Structure
    rate: float
    reach: float
    loop: AffineLoop
    delayed: AffineLoop
    delay: float
    difference: Difference
    method: str
    w1: float
    w2: float


def pose(
    plant: System, order: int, mask: Any = None, basis: Any = None, method: str = "auto",
    w1: float = 1e-3, w2: float = 1e-3,
) -> Problem:  # fmt: skip
    free, fixed = read_structure(plant, order, mask, basis)
    frequency, rate, abscissa = time_scale(plant)
    scale = gain_scale(plant, frequency, max(abscissa, 0.0) + 0.5 * rate, fixed, order)
    structure = Structure(order, free, fixed, scale)
    delays = np.concatenate([vars(plant)["h" + name] for name in SUMS])
    delay = _VANISHING * float(delays[delays > 0].min(initial=1 / frequency))
    delayed = affine_loop(plant, structure, delay)
    difference = Difference(delayed, delay, int(free.sum()))
    if method == "auto" or not difference.neutral:
        method = "strong" if difference.delays <= _MOST_STRONG_DELAYS else "barrier"
    shortest = shortest_loop_delay(plant)
    reach = max(1.0, 1 / (rate * shortest)) if shortest else 1.0
    loop = affine_loop(plant, structure)
    return Problem(plant, structure, rate, reach, loop, delayed, delay, difference, method, w1, w2)
