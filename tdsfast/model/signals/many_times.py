"""Evaluate a function that is written for one time at many times, in few calls.

It gets one number that stands for all the times. Where it branches on that number, it follows the
first time, and those that would have gone another way get another call. If that is no use, it gets
an array, and at last each time by itself.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...kernels.arrays import Floats, Ints
from ..checks import real_array

Function = Callable[[Any], Any]
_SPOT_CHECKS, _SAME = 9, 1e-9  # a call for many times must agree with so many single calls, so well
_MOST_CALLS = 12  # for the branches: each may cost a twentieth of all single calls
_SCALARS = float, int, np.generic


class _Number(NDArrayOperatorsMixin):
    """A number with a value for each time. `following` marks those that went the first's way."""

    def __init__(self, values: Any, following: Any) -> None:
        # Python adds truth values as integers, and NumPy does not.
        self.values = values.astype(int) if values.dtype == bool else values
        self.following = following

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        in_place = options.pop("out", [self])[0]  # a number is replaced, not changed
        if method != "__call__" or function.signature or options or in_place is not self:
            raise TypeError

        def apply(*numbers: Any) -> _Number:
            values = (each.values if isinstance(each, _Number) else each for each in numbers)
            return _Number(function(*values), self.following)

        if not any(map(np.ndim, inputs)):
            return apply(*inputs)
        return np.frompyfunc(apply, len(inputs), 1)(*map(np.asarray, inputs))

    def __getattr__(self, name: str) -> Any:
        """Methods such as `sin`, which NumPy calls on arrays of objects."""
        if not isinstance(function := vars(np).get(name), np.ufunc):
            raise AttributeError(name)
        return functools.partial(function, self)

    def _first(self, kind: type) -> Any:
        values = self.values.astype(kind)
        self.following &= values == values[0]
        return values.item(0)

    def __bool__(self) -> bool:
        return self._first(bool)

    def __int__(self) -> int:
        return self._first(int)

    def __float__(self) -> float:
        return self._first(float)

    __index__ = __int__


def _by_branch(function: Function, times: Floats, values: Floats) -> Ints:
    """Fill in the values, and give the places at which they hold."""
    result = function(_Number(times, following := np.ones(len(times), bool)))
    for column, entry in zip(values.T, np.ravel(np.array(result, object)), strict=True):
        # NumPy's `real` leaves an array of objects as it is, so entries may still be complex.
        column[:] = np.real(entry.values if isinstance(entry, _Number) else entry)
    return np.flatnonzero(following)


def _by_array(function: Function, times: Floats, values: Floats) -> Ints:
    values[:] = real_array(function(times.copy()), "values").reshape(values.shape[::-1]).T
    return np.arange(len(times))


def _copied(value: Any, dimensions: int) -> Any:
    """A function may fill one buffer again and again. A matrix may be a list of those."""
    if not isinstance(value, (np.ndarray, list)):
        return value
    return np.array(value) if dimensions > 1 else value.copy()


def sample_each(
    function: Function, shape: tuple[int, ...], checked: Callable[[float], Floats], times: Floats
) -> Floats:
    """A row of entries for each time, by single calls. One number stands for a whole vector.

    Only a fault is worth ``checked(time)``, which gives one value or says what is wrong with it.
    """
    width = math.prod(shape)
    with contextlib.suppress(ArithmeticError, TypeError, ValueError):
        given = map(function, times.tolist())
        values: Any = [x if type(x) is float else _copied(x, len(shape)) for x in given]
        if len(shape) != 1:
            values = np.array(values)
        elif all(issubclass(kind, _SCALARS) for kind in set(map(type, values))):
            values = np.array(values).repeat(width)
        return real_array(values, "values").reshape(len(times), width)
    return np.reshape(list(map(checked, times.tolist())), (len(times), width))


def at_many_times(
    function: Function, one_by_one: Callable[[Floats], Floats], width: int, times: Floats
) -> Floats:
    """Give ``one_by_one(times)``, which has a row of the function's values for each time."""
    values, left = np.empty((len(times), width)), np.arange(len(times))
    for fill in (_by_branch, _by_array):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it owes only one time
            for _ in range(_MOST_CALLS):
                done = fill(function, times[left], found := np.empty((len(left), width)))
                spots = done[np.linspace(0, len(done) - 1, _SPOT_CHECKS).astype(int)]
                single = one_by_one(times[left[spots]])
                if not (abs(found[spots] - single) <= _SAME * abs(single)).all():
                    break
                if len(done) == len(times) and np.isfinite(found).all():
                    return found
                values[left], left = found, np.delete(left, done)
                if len(done) == 1 or not len(left):
                    break
        if not len(left):
            break
    try:
        results = map(function, times[left].tolist())
        numbers = np.fromiter(results if width == 1 else chain.from_iterable(results), float)
        values[left] = numbers.reshape(len(left), width)
    except (TypeError, ValueError):  # a result of another shape, which is slower to read
        values[left] = one_by_one(times[left])
    return values if np.isfinite(values).all() else one_by_one(times)
