"""The operators of `System`, and of improper models such as ``s`` or an ideal PID."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import integer, real_scalar
from ..conversion.improper import Fraction, Improper
from ..conversion.polynomials import product, total
from ..conversion.transfer_matrix import fraction_lft
from ..lft import lone_delay
from ..minimal import minimal
from ..record import new_record
from ..records import Joinable, System, joined_system
from .algebra import added, chain
from .cancellation import without_stable_hidden_modes
from .diagram import entries
from .division import over_block, over_fraction
from .factors import factored_product
from .operands import NUMBER, PLAIN_NUMBERS, is_zero_gain, model_of, operand, shape, unit_gain

_LEFT, _RIGHT = "The left operand", "The right operand"
_HIGHEST_POWER = 1000
_TWO_INPUTS = np.full((1, 2), np.nan)
_ONE = (1.0,)


def _fraction(value: Any) -> Fraction | None:
    """Of a number or a formula in s. Polynomials keep digits that derivatives of states lose."""
    kind = type(value)
    if kind is Improper:
        return value.fraction
    if kind is System:  # a plain gain, such as 0 * s
        return ((lft.core.item(),), _ONE) if (lft := value.lft) and lft.sizes == NUMBER else None
    if kind in PLAIN_NUMBERS:
        return ((float(value),), _ONE) if abs(value) < 1e308 else None
    is_scalar = isinstance(value, np.generic | np.ndarray) and not value.ndim
    return _fraction(value.item()) if is_scalar and value.dtype.kind in "iuf" else None


def _model(above: tuple[float, ...], below: tuple[float, ...]) -> Any:
    if len(above) > len(below):
        return new_record(Improper, {"fraction": (above, below), "lft": None})
    return joined_system(fraction_lft(above, below))


def _times(left: Any, right: Any) -> Any:
    a = b = None
    if type(left) is Improper or type(right) is Improper:
        a, b = _fraction(left), _fraction(right)
        if a and b:
            return _model(product(a[0], b[0]), product(a[1], b[1]))
    first, second = operand(right, _RIGHT), operand(left, _LEFT)
    factored = factored_product(first, a) if a else b and factored_product(second, b)
    return model_of(factored or chain(first, second))


def _plus(left: Any, right: Any) -> Any:
    if type(left) is Improper or type(right) is Improper:
        if (a := _fraction(left)) and (b := _fraction(right)):
            return _model(total(product(a[0], b[1]), product(b[0], a[1])), product(a[1], b[1]))
    return model_of(added(operand(left, _LEFT), operand(right, _RIGHT)))


def _minus(left: Any, right: Any) -> Any:
    return _plus(left, -right if type(right) in PLAIN_NUMBERS else _negated(right))


def _negated(block: Any) -> Any:
    if type(block) is Improper:
        return _times(-1.0, block)
    return model_of(chain(operand(block, _RIGHT), operand(-1.0, _LEFT)))


def _over(left: Any, right: Any) -> Any:
    a, b = _fraction(left), _fraction(right)
    if b and not any(b[0]):
        raise ValueError("The divisor has the transfer function 0.")
    if a and b:
        above, below = product(a[0], b[1]), product(a[1], b[0])
        if len(above) > len(below) or len(above) == 1:
            return _model(above, below)
        if len(a[1]) == len(b[1]) == 1:  # one fraction, which is algebra and no diagram
            return minimal(_model(above, below))
        return model_of(without_stable_hidden_modes(fraction_lft(above, below)))
    dividend = operand(left, _LEFT)
    if not b and (divisor := operand(right, _RIGHT)).period:
        raise TypeError(
            "A PeriodicSystem cannot be a divisor. Write L / (1 + L) as tdsfast.feedback(L), and "
            "1 / (1 + L) as tdsfast.feedback(1, L)."
        )
    if dividend.period:
        return _times(left, _over(1, right))
    return model_of(over_fraction(dividend, b) if b else over_block(dividend, divisor))


def _power(base: Any, exponent: Any) -> Any:
    count = integer(exponent, "The exponent", minimum=-_HIGHEST_POWER, maximum=_HIGHEST_POWER)
    y, u = (1, 1) if _fraction(base) else shape(operand(base, "The base"))
    if y != u:
        raise ValueError(f"Only a square block has powers, not one of shape {(y, u)}.")
    if not count:
        return joined_system(unit_gain(u))
    return functools.reduce(_times, [base if count > 0 else _over(1, base)] * abs(count))


def _exp(argument: Any) -> System:
    """NumPy calls this method for ``np.exp(-h * s)``."""
    above, below = _fraction(argument) or ((), ())
    if len(above) == 2 and len(below) == 1 and not above[1] and (h := -above[0] / below[0]) > 0:
        return joined_system(lone_delay(h))
    if type(argument) is System and is_zero_gain(operand(argument, "The argument of exp")):
        return joined_system(unit_gain(1))
    raise ValueError(
        "The argument of exp must be -h * s with a number h >= 0, which gives tdsfast.delay(h). "
        "Write any other factor outside of it."
    )


def _exponential(argument: Any, base: Any) -> System:
    """``np.e ** (-h * s)``."""
    return _exp(_times(math.log(real_scalar(base, "The base", minimum=1.0)), argument))


def _reflected(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda right, left: operation(left, right)


def _as_divisor(block: Any) -> Any:
    """Make ``control.tf(...) / block`` come to our operator. Nobody else sees this attribute.

    python-control converts a divisor as an array, and raises if it cannot. It leaves the division
    to the divisor only if that has several inputs.
    """
    caller = sys._getframe(1).f_back
    if caller is None or caller.f_code.co_qualname != "TransferFunction.__truediv__":
        raise AttributeError("__array_interface__")
    return _TWO_INPUTS.__array_interface__


_BINARY = {"mul": _times, "add": _plus, "sub": _minus, "truediv": _over}
_METHODS = {
    **{f"__{name}__": operation for name, operation in _BINARY.items()},
    **{f"__r{name}__": _reflected(operation) for name, operation in _BINARY.items()},
    "__pow__": _power,
    "__rpow__": _exponential,
    "__neg__": _negated,
    "__getitem__": entries,
    "__array_interface__": property(_as_divisor),
    "exp": _exp,
}
for _name, _method in _METHODS.items():
    setattr(Joinable, _name, _method)
