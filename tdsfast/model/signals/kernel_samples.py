"""Call the kernel of a distributed delay at many times, as cheaply as it allows."""

import contextlib
from typing import Any

import numpy as np

from ...kernels.arrays import Floats
from ..checks import matrix, real_array
from .many_times import Function, sample_each

_ANALYTIC = frozenset(
    {np.add, np.subtract, np.multiply, np.divide, np.negative, np.power, np.square, np.sqrt}
    | {np.exp, np.expm1, np.log, np.log1p, np.sin, np.cos, np.sinh, np.cosh, np.tanh}
)
_SPOT_CHECKS = 7  # times at which a call with an array must give what single calls do ...
_SAME = 1e-12  # ... to this share of their peak: vector instructions round differently


class _Formula(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for h in a kernel, allows only analytic steps, and lists the result of each."""

    def __init__(self, values: Floats, steps: list[Floats]) -> None:
        self.values, self.steps = values, steps

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        plain = all(isinstance(x, (_Formula, float, int)) for x in operands)
        if ufunc not in _ANALYTIC or method != "__call__" or options or not plain:
            return NotImplemented
        self.steps.append(ufunc(*[getattr(x, "values", x) for x in operands]))
        return _Formula(self.steps[-1], self.steps)

    def __bool__(self) -> bool:
        raise TypeError("A formula has no branches.")


def formula_steps(kernel: Function, times: Floats) -> Floats | None:
    """For a scalar formula of NumPy's analytic functions: a row for each step, the result last."""
    steps: list[Floats] = []
    with contextlib.suppress(Exception):  # whatever else it is, plain calls will tell
        if type(result := kernel(_Formula(times, steps))) is _Formula:
            return np.array([*steps, result.values])
    return None


def _checked(kernel: Function, h: float) -> Floats:
    try:
        return matrix(kernel(h), f"kernel({h:g})", column=True)
    except (ArithmeticError, ValueError) as error:
        raise ValueError(
            f"kernel has no finite real value at {h:g} ({str(error).rstrip('.')}). It must have "
            "one everywhere between start and stop."
        ) from error


class KernelSampler:
    """Gives a row of the kernel's entries for each time. `times` serve to try it on an array."""

    def __init__(self, kernel: Function, times: Floats) -> None:
        self._kernel = kernel
        spots = times[len(times) // (2 * _SPOT_CHECKS) :: len(times) // _SPOT_CHECKS]
        self.shape = _checked(kernel, float(spots[0])).shape
        self.takes_arrays = False
        wanted = self._one_by_one(spots)
        with contextlib.suppress(Exception):
            found = self._at_once(times)[np.searchsorted(times, spots)]
            self.takes_arrays = bool((abs(found - wanted) <= _SAME * abs(wanted).max(0)).all())

    def __call__(self, times: Floats) -> Floats:
        if self.takes_arrays:
            with contextlib.suppress(ArithmeticError, TypeError, ValueError):
                return self._at_once(times)
        return self._one_by_one(times)

    def _at_once(self, times: Floats) -> Floats:
        values = real_array(self._kernel(times.copy()), "kernel")
        if values.shape[-1:] != times.shape:
            raise ValueError("Time is not the last axis.")
        return values.reshape(self.shape[0] * self.shape[1], len(times)).T

    def _one_by_one(self, times: Floats) -> Floats:
        return sample_each(self._kernel, self.shape, self._of_one_shape, times)

    def _of_one_shape(self, h: float) -> Floats:
        if (value := _checked(self._kernel, h)).shape != self.shape:
            raise ValueError("kernel must give matrices of one shape.")
        return value
