"""A model that is affine in its parameters, so that systems nearby need no call of `build`.

Gains and delays often enter so. That is never taken on trust: the plane serves only beside systems
that were built and lie on it, and every crossing is counted on a system that was built.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.affine import ROUNDED, continue_modal_on, continue_on, lies_on
from ..model.records import dynamics, is_complex
from ..stability.modal_roots import modal_fields
from ..stability.nearby_roots import dense_form

# Far apart, so that the plane is precise; and at no round value, where a model may be special.
_CORNERS, _INSIDE = (0.0137 + 0.0171j, 0.9871 + 0.0171j, 0.0137 + 0.9839j), 0.5773 + 0.4472j


def _parts(system: Any, modal: bool) -> tuple[tuple[int, ...], Any]:
    """The lengths of the axes of the arrays that give the roots, and those arrays; or nothing."""
    if modal:
        parts: Any = [part.view(float) for part in (modal_fields(system) or ())[:5]]
    else:
        parts = dynamics(dense) if system and (dense := dense_form(system)) else ()
    return sum([part.shape for part in parts], ()), parts


class Affine(NamedTuple):
    plane: Floats
    sizes: tuple[int, ...]
    errors: tuple[Any, ...]  # of a modal form
    real: bool  # or else roots are not followed on it

    def holds(self, system: Any, place: complex) -> bool:
        sizes, parts = _parts(system, bool(self.errors))
        if sizes != self.sizes or is_complex(system) == self.real:
            return False
        return lies_on(self.plane, place, np.concatenate(parts, None).view(float))

    def followed(self, place: complex, starts: Complexes) -> tuple[Complexes, Floats] | None:
        """As `nearby_roots.followed`; None if that takes the system itself."""
        if not self.errors:
            return continue_on(self.plane, self.sizes, place, starts)
        plain, found = continue_modal_on(self.plane, self.sizes, place, starts, self.errors)
        return found if plain else None


def affine_model(system_at: Callable[[complex], Any]) -> Affine | None:
    """The plane through three systems, if a fourth lies on it."""
    (a, b, c), systems = _CORNERS, list(map(system_at, _CORNERS))
    errors = (modal_fields(systems[0]) or ())[5:]
    sizes, parts = zip(*(_parts(system, bool(errors)) for system in systems), strict=True)
    if not sizes[0] or len(set(sizes)) > 1 or len(kinds := set(map(is_complex, systems))) > 1:
        return None
    first, second, third = (np.concatenate(each, None).view(float) for each in parts)
    x, y = (second - first) / (b - a).real, (third - first) / (c - a).imag
    origin = first - a.real * x - a.imag * y
    origin[abs(origin) <= ROUNDED * abs(first)] = 0.0  # an axis that starts at 0 keeps its digits
    affine = Affine(np.array([origin, x, y]), sizes[0], errors, kinds == {False})
    return affine if affine.holds(system_at(_INSIDE), _INSIDE) else None
