"""The operations that the root finders ask of a characteristic function, in any form.

Numba picks the form's own code when it compiles, so a system that only needs one form never
compiles the others. A form also has the fields `tally`, `longest`, `chain_limit` and `chain_scale`.
"""

import math
from collections.abc import Callable
from typing import Any

from ..compiler.decorators import by_first_argument, leaf, stage
from . import expansion_exclusion, inversion_exclusion, modal_exclusion

# isort: split
from . import expansion_steps, inversion_steps, modal_steps
from .expansion import Expansion
from .inversion import Inversion
from .modal_loop import ModalLoop, conjugate
from .quotient import Quotient, divided, multiplied, turn_of_factors
from .samples import IMAGINARY, Node

Characteristic = Expansion | Inversion | ModalLoop | Quotient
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


_probe, _begin = _by_form("probe", _STEPS), _by_form("begin", _STEPS)
_first_step, _step = _by_form("first_step", _STEPS), _by_form("step", _STEPS)
_exclusion_step = _by_form("exclusion_step", _EXCLUSIONS)


@leaf
def _keep(ch: Expansion | Inversion) -> None:
    """These forms read the sign of their imaginary parts in the tally."""


_conjugate = by_first_argument(lambda kind: kind.instance_class is ModalLoop, conjugate, _keep)


def _or_quotient(whole: Any) -> Callable[[Any], Any]:
    """The operation: the decorated function for a `Quotient`, and `whole` for any other form."""
    return lambda function: by_first_argument(
        lambda kind: kind.instance_class is Quotient, leaf(function), whole
    )


@_or_quotient(_conjugate)
def conjugate_terms(ch: Quotient) -> None:
    """To go with a change of sign of tally[IMAGINARY]."""
    _conjugate(ch.whole)


@_or_quotient(_probe)
def probe(ch: Quotient, s: complex) -> Node:
    return divided(ch, _probe(ch.whole, s))


@_or_quotient(_begin)
def begin(ch: Quotient, s: complex) -> Node:
    """The same, to start a walk from."""
    return divided(ch, _begin(ch.whole, s))


@_or_quotient(_first_step)
def first_step(ch: Quotient, node: Node, upward: bool) -> Any:
    """A length."""
    return _first_step(ch.whole, multiplied(ch, node), upward)


@_or_quotient(_step)
def step(ch: Quotient, a: Node, s: complex) -> tuple[bool, Node, float, float]:
    """Give (accepted, node at s, phase change, next length)."""
    accepted, reached, change, length = _step(ch.whole, multiplied(ch, a), s)
    return accepted, divided(ch, reached), change - turn_of_factors(ch, a.s, reached.s), length


@_or_quotient(_exclusion_step)
def exclusion_step(ch: Quotient, a: Node, top: float) -> tuple[bool, Node, float, float]:
    """Give (at infinity, the node reached, phase change, the height at which to ask again)."""
    finished, reached, change, again = _exclusion_step(ch.whole, multiplied(ch, a), top)
    change -= turn_of_factors(ch, a.s, complex(a.s.real, math.inf) if finished else reached.s)
    return finished, divided(ch, reached), change, again
