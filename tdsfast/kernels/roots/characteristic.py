"""The operations that the root finders ask of a characteristic function, in any form.

Numba picks the form's own code when it compiles, so a system that only needs one form never
compiles the others. A form also has the fields `tally`, `longest`, `chain_limit` and `chain_scale`.
"""

from typing import Any

from ..compiler.decorators import by_first_argument, leaf, stage
from . import expansion_exclusion, inversion_exclusion, modal_exclusion

# isort: split
from . import expansion_steps, inversion_steps, modal_steps
from .expansion import Expansion
from .inversion import Inversion
from .modal_loop import ModalLoop
from .samples import IMAGINARY

Characteristic = Expansion | Inversion | ModalLoop
_STEPS = expansion_steps, inversion_steps, modal_steps
_EXCLUSIONS = expansion_exclusion, inversion_exclusion, modal_exclusion


@stage
def is_mirrored(ch: Characteristic) -> bool:
    """Whether the coefficients are real, so that only the upper half-plane needs a search."""
    return bool(ch.tally[IMAGINARY] == 0)


def _by_form(name: str, modules: tuple[Any, Any, Any]) -> Any:
    expanded, inverted, modal = (leaf(getattr(module, name)) for module in modules)
    other = by_first_argument(lambda kind: kind.instance_class is Inversion, inverted, modal)
    return by_first_argument(lambda kind: kind.instance_class is Expansion, expanded, other)


probe = _by_form("probe", _STEPS)  # (ch, s): a Node
begin = _by_form("begin", _STEPS)  # the same, to start a walk from
first_step = _by_form("first_step", _STEPS)  # (ch, node, upward): a length
step = _by_form("step", _STEPS)  # (ch, node, s): (accepted, node at s, phase change, next length)
# (ch, node, top): (at infinity, the node reached, phase change, the height at which to ask again)
exclusion_step = _by_form("exclusion_step", _EXCLUSIONS)
