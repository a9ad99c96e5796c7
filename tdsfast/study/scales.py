"""The scale of each parameter, as the model shows it.

A value tells its own scale only if doubling it matters. A gain of 0 tells none, and nor does one of
1 where the plant's units call for a million.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from .family import LEAST_SIZE, Family, Member

_FELT = 0.03  # of an abscissa or a quantity: a change that matters
_JUMP = 0.1  # of one: a change that a step which does not matter cannot make, if it is continuous
_SHRUNK = 1e-6  # of a value: one that is too small to matter does not matter more at this
_DECADES = 16  # that are searched on either side of a parameter's value, or of its unit if it is 0


class Scales(NamedTuple):
    units: Floats  # as in `Family`
    past_jump: Floats  # a step from 0 where the model jumps, as a PI does at ki = 0; else 0


def _values(plants: list[Family], x: Floats) -> Floats:
    """The abscissae and quantities. They are NaN where `build` has no model or refuses x."""
    with contextlib.suppress(ValueError, ArithmeticError):
        members = [Member(plant, x, True) for plant in plants]
        if all(member.model is not None for member in members):
            return np.array([value for member in members for value in member.values])
    return np.full(1, math.nan)


def _differ(a: Floats, b: Floats, here: Floats, share: float, ratio: float) -> bool:
    """A decay that has merely grown by the `ratio` of the gains is that of a gain far too low."""
    if not len(a) == len(b) == len(here):
        return True
    for u, v, there in np.array([a, b, here]).T.tolist():
        size = max(abs(v), abs(there) if abs(there) < math.inf else 0.0)
        in_step = abs(u - ratio * v) < -share * min(u, v)
        if not (u == v or abs(u - v) <= share * size < math.inf or in_step):
            return True
    return False


def _least_felt(is_felt: Callable[[float], bool], first: float, most: float, down: bool) -> float:
    """The least step that is felt, of `first` times powers of 10; 0 if there is no such step."""
    steps = [first * 10.0**k for k in range(1, _DECADES + 1)]
    if not is_felt(first):
        return next((step for step in steps if step <= most and is_felt(step)), 0.0)
    steps = [first / 10.0**k for k in range(_DECADES + 1)]
    return next((step for step in steps if not (down and is_felt(step / 10))), 0.0)


def felt_scales(plants: tuple[Family, ...], x: Floats) -> Scales:
    """Steps lead away from 0, since a parameter may be a delay. An idle one keeps its unit."""
    family, units, past_jump = plants[0], plants[0].units.copy(), np.zeros(len(x))
    functions = tuple(filter(callable, family.quantities))
    # The abscissae cost least, and mostly decide.
    kinds = [[p._replace(quantities=some) for p in plants] for some in {(): 0, functions: 0}]

    @functools.cache
    def values(kind: int, k: int, step: float) -> Floats:
        moved = x + step * (np.arange(len(x)) == k)
        return _values(kinds[kind], moved.clip(family.low, family.high))

    def differ(k: int, a: float, b: float, share: float) -> bool:
        """Between two steps of parameter k."""
        ratio = (x.item(k) + a) / (x.item(k) + b) if b or x[k] else math.nan
        return any(
            _differ(
                values(kind, k, a), values(kind, k * bool(b), b), values(kind, 0, 0.0), share, ratio
            )
            for kind in range(len(kinds))
        )

    for k, (at, low, high) in enumerate(np.array([x, family.low, family.high]).T.tolist()):
        side = math.copysign(1.0, at) if at else 1.0 if high > 0 else -1.0
        most = high - at if side > 0 else at - low

        def is_felt(step: float, k: int = k, at: float = at, side: float = side) -> bool:
            return differ(k, side * step, 0.0 if at else side * step / 10, _FELT)

        step = abs(at) or min(units.item(k), most)
        # A value may also matter little because it is large, as the corner of a fast filter does.
        if not (at and (is_felt(step) or differ(k, (_SHRUNK - 1) * at, 0.0, _FELT))):
            step = _least_felt(is_felt, step, most, not at) if most else 0.0
        if step:  # the last step that was not felt becomes the least size
            units[k] = abs(at) if step <= 10 * abs(at) else step / 10 / LEAST_SIZE
        if step and not at and differ(k, side * step / 10, 0.0, _JUMP):
            past_jump[k] = side * step
    return Scales(units, past_jump)
