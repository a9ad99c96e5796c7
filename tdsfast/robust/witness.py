"""The result of a robust analysis, with the perturbation that attains it."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Complexes, Floats
from ..kernels.robust.perturbation import UncertainFamily, realise
from ..kernels.robust.projected_gradient import Effort, climb
from ..model.record import Record, frozen, new_record
from ..model.records import System, terms_of
from ..model.terms import SUMS
from .instances import Summit, is_complex, parts, real_form
from .uncertain import UncertainSystem, family_of


class WorstCase(Record):
    """The worst case found, with a witness that can be checked.

    Attributes
    ----------
    value : float
        The abscissa or other quantity, the robust margin, or the distance to instability.
    parameters : dict
        For a box, the worst point by name. `blocks` and `delays` are then empty.
    blocks : tuple of ndarray
        The perturbation of each block; complex for a complex block.
    delays : ndarray
        The value of each delay parameter.
    system : System
        What `build` gives there, or the perturbed system. If any block is complex, its real form,
        in which the real parts of the states, inputs and outputs come before the imaginary parts.
    root : complex
        The rightmost root of `system`, in the upper half-plane. It is also a root of the complex
        system that `blocks` gives.
    interval : tuple of float, or None
        For a margin or distance, the range that was searched. It ends at inf if no epsilon can
        destabilise. Where the distance is inf, the witness is the last worst case found.

    Examples
    --------
    >>> import tdsfast as tds
    >>> usys = tds.uncertain_system(
    ...     tds.system(-2.0), blocks=[tds.Block(1, 1)], matrix_terms=[(0, 0, 1, 1)]
    ... )
    >>> tds.pseudospectral_abscissa(usys, 0.5)
    <WorstCase: value=-1.5, root=-1.5+0j, blocks=[[[0.5]]], delays=[]>
    """

    value: float
    blocks: tuple[NDArray[Any], ...]
    delays: Floats
    system: System
    root: complex
    interval: tuple[float, float] | None = None
    parameters: dict[str, float] = dataclasses.field(default_factory=dict)

    @staticmethod
    def _migrated(fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {"parameters": fields.get("parameters", {})}

    def __repr__(self) -> str:
        if self.parameters:
            point = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
            return f"<WorstCase: value={self.value:.8g}, root={self.root:.6g}, at {point}>"
        blocks = ", ".join(
            _digits(b.tolist()) if b.size <= 4 else f"{len(b)}x{b.shape[1]}" for b in self.blocks
        )
        searched = f", interval={_digits(list(self.interval))}" if self.interval else ""
        return (
            f"<WorstCase: value={self.value:.8g}, root={self.root:.6g}, blocks=[{blocks}], "
            f"delays={_digits(self.delays.tolist())}{searched}>"
        )


def _digits(item: Any) -> str:
    return f"[{', '.join(map(_digits, item))}]" if isinstance(item, list) else f"{item:.6g}"


def _facing_up(
    family: UncertainFamily, epsilon: float, point: Complexes, root: complex
) -> Complexes:
    """Of a point and its conjugate, the one whose complex system has this root."""
    points, found = np.array([point, point.conj()]), np.array([root, root])
    climb(family, epsilon, points, found, Effort(0))
    return point.conj() if abs(found[1] - root) < abs(found[0] - root) else point


def witness(
    usys: UncertainSystem, value: float, summit: Summit, root: complex, interval: Any = None
) -> WorstCase:
    """Put a summit and its counted root in the user's terms."""
    point, epsilon, system = summit.point.copy(), summit.epsilon, terms_of(usys.system)
    family = family_of(usys)
    places, blocks = parts(family), usys.blocks
    used = {which for _, which, _, _ in usys.matrix_terms}
    used |= {len(blocks) + which for _, which, _ in usys.delay_terms}
    for unused in set(range(len(places))) - used:
        point[places[unused]] = 0.0
    doubled = is_complex(family)
    if doubled:
        point = _facing_up(family, epsilon, point, root)
        system |= {name: frozen(real_form(system[name])) for name in ("E", *SUMS)}
    A, hA = realise(family, epsilon, point[None])
    system |= {"A": frozen(real_form(A[0]) if doubled else A[0].real), "hA": frozen(hA[0])}
    point *= epsilon
    matrices = tuple(
        (point if block.field == "complex" else point.real)[place].reshape(block.rows, -1)
        for block, place in zip(blocks, places, strict=False)
    )
    delays = point.real[len(point) - family.weights.shape[1] :]
    return WorstCase(value, matrices, delays, new_record(System, system), root, interval)
