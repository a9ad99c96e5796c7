"""The operators of `System`, and of improper models such as ``s`` or an ideal PID."""

import functools
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.rounding import EPS
from ..checks import integer
from ..conversion.improper import Improper
from ..conversion.lti import as_controller
from ..forms import has_delays
from ..minimal import minimal
from ..records import Controller, System
from .algebra import added, chain, factor_of, product
from .diagram import entries
from .division import quotient
from .elements import tf
from .operands import block_of, negated, shape

_LEFT, _RIGHT = "The left operand", "The right operand"
_HIGHEST_POWER = 1000
_MOST_STATES = 12  # exact arithmetic on more takes seconds
_TWO_INPUTS = np.full((1, 2), np.nan)


def _polynomials(gains: Controller) -> tuple[Floats, Floats]:
    """The fraction of a small model, by the recursion of Faddeev and LeVerrier without rounding."""
    A, B, C, D = (np.vectorize(Fraction, [object])(vars(gains)[name]) for name in "ABCD")
    above, below = [D.item()], [Fraction(1)]
    adjugate = unit = np.eye(len(A), dtype=int).astype(object)
    for k in range(1, len(A) + 1):
        below.append(-(A @ adjugate).trace() / k)
        above.append((C @ adjugate @ B).item() + D.item() * below[-1])
        adjugate = A @ adjugate + below[-1] * unit
    return np.array(above, float), np.array(below, float)


def _fractions(left: Any, right: Any) -> list[Any] | None:
    """The numerators and denominators of a formula in s; None if an operand is no short fraction.

    Polynomials keep the digits that derivatives of states would lose.
    """
    if not (isinstance(left, Improper) or isinstance(right, Improper)):
        return None
    found: list[Any] = []
    for each in (factor_of(left, _LEFT), factor_of(right, _RIGHT)):
        if isinstance(each, Improper):
            found += each.fraction or ()
        elif shape(each) == (1, 1) and len(each.E) <= _MOST_STATES and not has_delays(each):
            found += _polynomials(as_controller(each))
    return found if len(found) == 4 else None


def _times(left: Any, right: Any) -> System | Improper:
    if type(left) is System and type(right) is System:
        return chain(block_of(right, _RIGHT), block_of(left, _LEFT))
    if fractions := _fractions(left, right):
        p, q, r, t = fractions
        return tf(np.convolve(p, r), np.convolve(q, t))
    return product([factor_of(right, _RIGHT), factor_of(left, _LEFT)])


def _plus(left: Any, right: Any, sign: int = 1) -> System | Improper:
    if fractions := _fractions(left, right):
        p, q, r, t = fractions
        terms = np.convolve(p, t), sign * np.convolve(r, q)
        total, size = np.polyadd(*terms), np.polyadd(*map(abs, terms))
        return tf(np.where(abs(total) > 4 * EPS * size, total, 0.0), np.convolve(q, t))
    a, b = block_of(left, _LEFT), block_of(right, _RIGHT)
    return added(a, b if sign == 1 else negated(b))


def _minus(left: Any, right: Any) -> System | Improper:
    return _plus(left, right, -1)


def _over(left: Any, right: Any) -> System | Improper:
    left, right = factor_of(left, _LEFT), factor_of(right, _RIGHT)
    if fractions := _fractions(left, right):
        p, q, r, t = fractions
        if not np.any(r):
            raise ValueError("The divisor has the transfer function 0.")
        result = tf(np.convolve(p, t), np.convolve(q, r))
    elif isinstance(right, Improper) and right.fraction:
        result = _times(left, _over(1, right))
    else:
        return quotient(block_of(left, _LEFT), block_of(right, _RIGHT))
    return minimal(result) if isinstance(result, System) else result


def _power(base: Any, exponent: Any) -> System | Improper:
    count = integer(exponent, "The exponent", minimum=-_HIGHEST_POWER, maximum=_HIGHEST_POWER)
    base = factor_of(base, "The base")
    y, u = (base.Dyu if isinstance(base, System) else base.powers).shape[1:]
    if y != u:
        raise ValueError(f"Only a square block has powers, not one of shape {(y, u)}.")
    factors = [base if count > 0 else _over(1, base)] * abs(count) if count else [np.eye(u)]
    return factor_of(functools.reduce(_times, factors), "The base")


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
for _kind in (System, Improper):
    for _name, _operation in _BINARY.items():
        setattr(_kind, f"__{_name}__", _operation)
        setattr(_kind, f"__r{_name}__", _reflected(_operation))
    setattr(_kind, "__array_interface__", property(_as_divisor))  # noqa: B010
    setattr(_kind, "__pow__", _power)  # noqa: B010
    setattr(_kind, "__neg__", lambda block: _times(-1.0, block))  # noqa: B010
System.__getitem__ = entries
