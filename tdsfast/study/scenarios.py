"""The plants of a box for which a tuning does worse than for those that it was tuned on.

Tuning again with them added is the exchange method of Blankenship and Falk (1976).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..sweep.points import as_number
from .box_search import BoxSearch, Height, highest
from .family import Family, box_family
from .phases import ROUNDING, Outcome, Specification


class Worse(NamedTuple):
    plants: tuple[Family, ...]
    settled: bool  # none of them is unstable, beyond a limit, or worse by the tolerance


def _signed(sign: float, quantity: Callable[[Any], Any], model: Any) -> float:
    return sign * as_number(quantity(model))


def worse_plants(
    spec: Specification,
    box: tuple[tuple[str, ...], Floats, Floats],
    best: Outcome,
    search: BoxSearch,
) -> Worse:
    """Search the box for the abscissa, each limit and the objective, at the best parameters.

    The first plant that unsettles the tuning ends a search, unless time may be up before the next.
    """
    tuned = spec.plants[0]
    family = box_family(tuned.build, *box)
    family = family._replace(watched=tuned.watched, fixed=tuned.point(best.x))
    known = [np.array([plant.fixed[name] for name in family.names]) for plant in spec.plants]
    found, settled = list[Floats](), True
    allowed = best.objective + spec.tolerance * abs(best.objective)

    def worst(family: Family, most: float) -> Height:
        enough = math.nextafter(most, math.inf) if spec.deadline == math.inf else math.inf
        return highest(family, search, known, enough)

    if spec.stable or not spec.sign:
        value, x = worst(family, 0.0 if spec.sign else allowed)
        if spec.stable and value >= 0:
            return Worse((tuned._replace(fixed=family.point(x)),), False)
        if not spec.sign and value > best.objective:
            found, settled = [x], value <= allowed
    checks = []
    for k, sign, bound, _ in spec.limits:
        most = sign * bound + ROUNDING * abs(bound)
        checks.append((k, sign, most, most))
    checks += [(0, spec.sign, best.objective, allowed)] * bool(spec.sign)
    for place, sign, reached, most in checks:
        if callable(quantity := tuned.quantities[place]):
            signed = functools.partial(_signed, sign, quantity)
            value, x = worst(family._replace(quantities=(signed,), watched=False), most)
            found += [x] * (value > reached)
            settled &= value <= most
    plants = dict.fromkeys(tuple(family.point(x).items()) for x in found)
    return Worse(tuple(tuned._replace(fixed=dict(items)) for items in plants), settled)
