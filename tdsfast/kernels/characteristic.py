"""The operations that the root finders ask of a characteristic function, in either form.

Numba picks the form's own code when it compiles, so a system that only needs one form never
compiles the other.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from . import dominance, matrix, scalar
from .determinant import Expansion
from .jit import LEAF_OPTIONS
from .matrix import Inversion

Characteristic = Expansion | Inversion


def _either(for_expansion: Callable[..., Any], for_inversion: Callable[..., Any]) -> Any:
    def operation(ch: Characteristic, *arguments: Any) -> Any:
        return (for_expansion if isinstance(ch, Expansion) else for_inversion)(ch, *arguments)

    @overload(operation, jit_options=LEAF_OPTIONS, strict=False)
    def choose(*arguments: Any) -> Callable[..., Any]:
        return for_expansion if arguments[0].instance_class is Expansion else for_inversion

    return operation


probe = _either(scalar.probe, matrix.probe)  # (ch, s): a Node
begin = _either(scalar.probe, matrix.begin)  # (ch, s): a Node that a walk can start from
first_step = _either(scalar.first_step, matrix.first_step)
step = _either(scalar.step, matrix.step)
leap = _either(dominance.leap, matrix.leap)
