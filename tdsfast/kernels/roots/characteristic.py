"""The operations that the root finders ask of a characteristic function, in either form.

Numba picks the form's own code when it compiles, so a system that only needs one form never
compiles the other. A form also has the fields `tally`, `longest`, `chain_limit` and `chain_scale`.
"""

from collections.abc import Callable
from typing import Any

from ..compiler.decorators import by_first_argument, leaf
from . import expansion_exclusion, expansion_steps, inversion_exclusion, inversion_steps
from .expansion import Expansion
from .inversion import Inversion

Characteristic = Expansion | Inversion


def _either(for_expansion: Callable[..., Any], for_inversion: Callable[..., Any]) -> Any:
    return by_first_argument(
        lambda kind: kind.instance_class is Expansion, leaf(for_expansion), leaf(for_inversion)
    )


probe = _either(expansion_steps.probe, inversion_steps.probe)  # (ch, s): a Node
begin = _either(expansion_steps.begin, inversion_steps.begin)  # the same, to start a walk from
# (ch, node, upward): a length
first_step = _either(expansion_steps.first_step, inversion_steps.first_step)
# (ch, node, s): (accepted, the node at s, phase change, next length)
step = _either(expansion_steps.step, inversion_steps.step)
# (ch, node, top): (at infinity, the node reached, phase change, the height at which to ask again)
exclusion_step = _either(expansion_exclusion.exclusion_step, inversion_exclusion.exclusion_step)
