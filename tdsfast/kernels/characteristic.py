"""The operations that the root finders ask of a characteristic function, in either form.

Numba picks the form's own code when it compiles, so a system that only needs one form never
compiles the other.
"""

from collections.abc import Callable
from typing import Any

from . import dominance, matrix, scalar
from .determinant import Expansion
from .jit import by_first_argument, leaf
from .matrix import Inversion

Characteristic = Expansion | Inversion


def _either(for_expansion: Callable[..., Any], for_inversion: Callable[..., Any]) -> Any:
    return by_first_argument(
        lambda kind: kind.instance_class is Expansion, leaf(for_expansion), leaf(for_inversion)
    )


probe = _either(scalar.probe, matrix.probe)  # (ch, s): a Node
begin = _either(scalar.probe, matrix.begin)  # (ch, s): a Node that a walk can start from
first_step = _either(scalar.first_step, matrix.first_step)
step = _either(scalar.step, matrix.step)
leap = _either(dominance.leap, matrix.leap)
