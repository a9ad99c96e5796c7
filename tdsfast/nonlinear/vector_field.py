"""A user's function of the state and the delayed states, and its slopes at a constant state."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..model.checks import matrix, real_array, require_function
from .differences import Estimate, difference_jacobian, irregular
from .dual import exact_jacobian

_FLOAT = np.dtype(float)
ARGUMENTS = "the state and the delayed states"


class ComplexError(ValueError):
    """A function that was taken to be real gives complex numbers."""


class Slopes(NamedTuple):
    """A function and its derivatives at one state. Matrices are all dense or all sparse."""

    rates: Floats
    matrices: Any  # one for each argument
    total: Any  # their sum: the derivative by a constant state
    sizes: Any  # the sum of their absolute values, less their errors
    errors: Floats | None = None  # of the matrices, if they come from differences
    doubt: float = 0.0  # the largest relative error


class VectorField:
    """``f(x, *past)`` where all arguments are one state. Call it with NumPy's warnings off."""

    real = True

    def __init__(self, f: Any, jacobian: Any, states: int, arguments: int) -> None:
        self.f = require_function(f, "f", ARGUMENTS)
        if jacobian is not None:
            require_function(jacobian, "jacobian", ARGUMENTS)
        self.jacobian, self.states, self.shape = jacobian, states, (arguments, states)

    def typed(self, x: Floats) -> Any:
        """States or rates as the user has them."""
        return x

    def terms(self, x: Floats, slopes: Slopes) -> Any:
        """The matrices of the linear model."""
        return slopes.matrices

    def _spread(self, x: Floats) -> Floats:
        """A copy of x for each argument, since f may write to them."""
        return x[None].repeat(self.shape[0], 0)

    def _numbers(self, result: Any) -> Any:
        if (rates := np.asarray(result)).size != self.states or rates.dtype.kind not in "fiuc":
            raise ValueError(
                f"f must give {self.states} number(s), one for each state, not {rates!r}."
            )
        return rates

    def _real(self, result: Any) -> Floats:
        rates = np.array(result)
        if rates.dtype is _FLOAT and rates.shape == self.shape[1:]:
            return rates
        rates = self._numbers(rates)
        return np.where(rates.imag == 0, rates.real, math.nan).astype(float).ravel()

    def _call(self, arguments: Floats) -> Floats:
        try:
            result = self.f(*self.typed(arguments.reshape(self.shape)))
        except Exception:  # f works at the user's state, so this one is outside its domain
            return np.full(self.shape[1], math.nan)
        return self._real(result)

    def call(self, x: Floats) -> Any:
        """What f gives at a constant state, unchecked."""
        return self.f(*self.typed(self._spread(x)))

    def _call_dual(self, arguments: Any) -> Any:
        return self.f(*map(type(arguments), arguments.data.reshape(*self.shape, -1)))

    def first_rates(self, x: Floats, name: str) -> Floats:
        """f at the state that the user gave as `name`, where it must work."""
        try:
            result = self.call(x)
        except Exception as error:
            error.add_note(
                f"f got {name}, of {self.states} number(s), {self.shape[0]} times: once for now, "
                "and once for each of the delays. It gets no time."
            )
            raise
        if (result := np.asarray(result)).dtype.kind == "c" and self.real:
            # Complex numbers may serve inside f, and may be real at this one state.
            move = 1e-6 * abs(irregular(math.prod(self.shape))).reshape(self.shape)
            beside = self._spread(x) + move * np.where(x != 0, x, 1.0)
            if result.imag.any() or np.imag(self.f(*beside)).any():
                raise ComplexError
        rates = self._real(result)
        if 0 in np.isfinite(rates).tobytes():
            raise ValueError(f"f is not finite at {name}, where it gives {self.typed(rates)}.")
        return rates

    def rates(self, x: Floats) -> Floats:
        """f at a constant state; NaN outside its domain."""
        return self._call(self._spread(x))

    def slopes(self, x: Floats, rates: Floats, seed: float = 1.0) -> Slopes:
        """The derivatives at a constant state with these rates. `seed` changes their rounding."""
        if self.jacobian is not None:
            given = self._given(x)
            total, sizes = (functools.reduce(operator.add, m) for m in (given, map(abs, given)))
            return Slopes(rates, given, total, sizes)
        point, shape = self._spread(x).ravel(), (len(x), *self.shape)
        if self.real and (exact := exact_jacobian(self._call_dual, point, rates, seed)) is not None:
            stack = np.ascontiguousarray(exact.reshape(shape).swapaxes(0, 1))
            return Slopes(rates, stack, np.add.reduce(stack), np.add.reduce(abs(stack)))
        estimate = self._differences(point, rates)
        stack, errors, shares = (part.reshape(shape).swapaxes(0, 1) for part in estimate)
        sizes = (abs(stack) - errors).clip(0).sum(axis=0)
        return Slopes(rates, stack, stack.sum(axis=0), sizes, errors, float(shares.max()))

    def _differences(self, point: Floats, rates: Floats) -> Estimate:
        return difference_jacobian(self._call, point, rates)

    def _given(self, x: Floats) -> Any:
        """The user's matrices: an array, or a list of sparse arrays if one of them is sparse."""
        count, n = self.shape[0], self.states
        given = self.jacobian(*self.typed(self._spread(x)))
        if not isinstance(given, list | tuple):
            is_stack = isinstance(given, np.ndarray) and (given.ndim == 3 or given.size > n * n)
            given = list(given) if is_stack else [given]
        if len(given) != count:
            raise ValueError(
                f"jacobian must give {count} matrices, one for the state and one for each of the "
                f"delays, not {len(given)}."
            )
        names = [f"Matrix {k} of jacobian" for k in range(count)]
        terms = [_term(item, name, self.real) for item, name in zip(given, names, strict=True)]
        for term, name in zip(terms, names, strict=True):
            if term.shape != (n, n):
                raise ValueError(f"{name} must have the shape {(n, n)}, not {term.shape}.")
        if all(isinstance(term, np.ndarray) for term in terms):
            return np.array(terms)
        from scipy.sparse import csr_array

        return [csr_array(term, dtype=float if self.real else complex) for term in terms]


def _term(item: Any, name: str, real: bool) -> Any:
    if not hasattr(item, "tocsr"):
        return matrix(item, name, real=real)
    real_array((item := item.tocsr()).data, name, real)
    return item
