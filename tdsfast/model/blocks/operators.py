"""The operators of `System`, and of improper models such as ``s`` or an ideal PID."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import integer
from ..conversion.improper import Improper, improper_product, improper_sum
from ..conversion.lti import as_controller
from ..forms import has_delays
from ..minimal import minimal
from ..records import Controller, System
from .algebra import added, chain, factor_of, feedback, product
from .diagram import entries
from .division import quotient
from .elements import tf
from .operands import block_of, is_zero_gain, negated

_LEFT, _RIGHT = "The left operand", "The right operand"
_HIGHEST_POWER = 1000


def _rational(combine: Callable[..., Improper], a: Any, b: Any) -> System | Improper:
    """Combine two factors, of which one is improper; the other may then have no delay."""
    if any(isinstance(each, System) and has_delays(each) for each in (a, b)):
        raise (a if isinstance(a, Improper) else b).refusal()
    result = combine(
        *(x if isinstance(x, Improper) else Improper.of(as_controller(x)) for x in (a, b))
    )
    return result if len(result.powers) else block_of(result.proper, _LEFT)


def _times(left: Any, right: Any) -> System | Improper:
    if type(left) is System and type(right) is System:
        return chain(block_of(right, _RIGHT), block_of(left, _LEFT))
    a, b = factor_of(left, _LEFT), factor_of(right, _RIGHT)
    native = any(isinstance(each, Improper) for each in (left, right))
    if native and not any(isinstance(each, System) and has_delays(each) for each in (a, b)):
        return _rational(improper_product, a, b)
    return product([b, a])


def _plus(left: Any, right: Any) -> System | Improper:
    if not (isinstance(left, Improper) or isinstance(right, Improper)):
        return added(block_of(left, _LEFT), block_of(right, _RIGHT))
    a, b = factor_of(left, _LEFT), factor_of(right, _RIGHT)
    for zero, other in ((a, b), (b, a)):
        if isinstance(zero, System) and is_zero_gain(zero):
            return other
    return _rational(improper_sum, a, b)


def _minus(left: Any, right: Any) -> System | Improper:
    if isinstance(right, Improper):
        return _plus(left, _times(-1.0, right))
    return _plus(left, negated(block_of(right, _RIGHT)))


def _reciprocal(model: Improper) -> System:
    """1 / (polynomial + rest) is the loop of 1 / polynomial through the rest."""
    if model.proper.D.size > 1:
        raise ValueError("The divisor is improper, so it must have one input and one output.")
    lag = tf([1.0], np.append(model.powers[::-1], model.proper.D))
    gains: Controller = model.proper
    if not len(gains.A):
        return block_of(lag, _RIGHT)
    return feedback(lag, added(block_of(gains, _RIGHT), block_of(-gains.D, _RIGHT)))


def _over(left: Any, right: Any) -> System | Improper:
    a, b = factor_of(left, _LEFT), factor_of(right, _RIGHT)
    if isinstance(a, System) and isinstance(b, System):
        return quotient(a, b)
    result = _times(a, _reciprocal(b) if isinstance(b, Improper) else _over(1, b))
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


_BINARY = {"mul": _times, "add": _plus, "sub": _minus, "truediv": _over}
for _kind in (System, Improper):
    for _name, _operation in _BINARY.items():
        setattr(_kind, f"__{_name}__", _operation)
        setattr(_kind, f"__r{_name}__", _reflected(_operation))
    setattr(_kind, "__pow__", _power)  # noqa: B010
    setattr(_kind, "__neg__", lambda block: _times(-1.0, block))  # noqa: B010
System.__getitem__ = entries
