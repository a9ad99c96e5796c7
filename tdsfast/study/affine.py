"""A model that is affine in its parameters, so that systems nearby need no call of `build`.

Gains and delays often enter so. That is never taken on trust: the plane serves only beside a system
that was built and lies on it, and every result is confirmed on such a system.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.affine import ROUNDED, continue_on, lies_on
from ..kernels.roots.continuation import continue_modal_roots
from ..model.records import System, dynamics, is_complex
from ..stability.modal_roots import modal_fields
from ..stability.nearby_roots import dense_form

# Far apart, so that the plane is precise; and at no round value, where a model may be special.
_CORNERS, _INSIDE = (0.0137 + 0.0171j, 0.9871 + 0.0171j, 0.0137 + 0.9839j), 0.5773 + 0.4472j


def _form(system: Any) -> tuple[Any, tuple[Any, ...]]:
    """The arrays from which roots are followed, if any; and the errors of a modal form."""
    if type(system) is not System or is_complex(system):
        return (), ()
    if fields := modal_fields(system):
        return [part.view(float) for part in fields[:5]], fields[5:]
    return dynamics(system) if dense_form(system) is system else (), ()


class Affine(NamedTuple):
    plane: Floats
    shapes: list[tuple[int, ...]]
    sizes: tuple[int, ...]  # for `continue_on`; or where the arrays of a modal form begin and end
    errors: tuple[Any, ...]  # of a modal form

    def holds(self, system: Any, place: complex) -> bool:
        parts = _form(system)[0]
        if [part.shape for part in parts] != self.shapes:
            return False
        return lies_on(self.plane, place, np.concatenate(parts, axis=None))

    def followed(self, place: complex, starts: Complexes) -> tuple[Complexes, Floats] | None:
        """As `nearby_roots.followed`; None if that takes the system itself."""
        if not self.errors:
            return continue_on(self.plane, self.sizes, place, starts)
        numbers = np.dot((1.0, place.real, place.imag), self.plane)
        spans = zip(self.sizes, self.sizes[1:], self.shapes, strict=False)
        poles, B, C, *loop = (numbers[start:stop].reshape(shape) for start, stop, shape in spans)
        fields: Any = poles.view(complex), B.view(complex), C.view(complex), *loop, *self.errors
        plain, found = continue_modal_roots(fields, starts, False)
        return found if plain else None


def affine_model(system_at: Callable[[complex], Any]) -> Affine | None:
    """The plane through three systems, if a fourth lies on it."""
    forms = [_form(system_at(place)) for place in _CORNERS]
    shapes, *others = ([part.shape for part in parts] for parts, _ in forms)
    if not shapes or others != [shapes] * 2:
        return None
    (a, b, c), (parts, errors) = _CORNERS, forms[0]
    first, second, third = (np.concatenate(parts, axis=None) for parts, _ in forms)
    x, y = (second - first) / (b - a).real, (third - first) / (c - a).imag
    origin = first - a.real * x - a.imag * y
    origin[abs(origin) <= ROUNDED * abs(first)] = 0.0  # an axis that starts at 0 keeps its digits
    ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
    sizes = tuple(ends) if errors else shapes[1] + shapes[3] + shapes[5]
    affine = Affine(np.array([origin, x, y]), shapes, sizes, errors)
    return affine if affine.holds(system_at(_INSIDE), _INSIDE) else None
