"""The operations that the root finders ask of a characteristic function, in either form.

Numba picks the form's own code when it compiles, so a system that only needs one form never
compiles the other.
"""

from collections.abc import Callable
from typing import Any

from ..compiler.decorators import by_first_argument, leaf
from . import expansion_leaps, expansion_steps, inversion
from .expansion import Expansion
from .inversion import Inversion

Characteristic = Expansion | Inversion


def _either(for_expansion: Callable[..., Any], for_inversion: Callable[..., Any]) -> Any:
    return by_first_argument(
        lambda kind: kind.instance_class is Expansion, leaf(for_expansion), leaf(for_inversion)
    )


probe = _either(expansion_steps.probe, inversion.probe)  # (ch, s): a Node
begin = _either(expansion_steps.probe, inversion.begin)  # the same, to start a walk from
first_step = _either(expansion_steps.first_step, inversion.first_step)
step = _either(expansion_steps.step, inversion.step)
leap = _either(expansion_leaps.leap, inversion.leap)
