"""Single systems of an uncertain family, as the root engine sees them."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.robust.perturbation import COLUMNS, COMPLEX, ROWS, START, UncertainFamily, realise
from ..kernels.robust.projected_gradient import ERROR, GROWTH, REACH, Effort, climb
from ..model.record import frozen
from ..model.records import new_system
from ..stability.abscissa.finite import Rightmost
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import find_rightmost


class Summit(NamedTuple):
    """A root of the system at ``epsilon * point``, with the measures of `projected_gradient`."""

    epsilon: float
    point: Complexes
    root: complex
    error: float = 0.0
    reach: float = 0.0
    growth: float = 0.0

    @property
    def noise(self) -> float:
        """A gain in the real part that is too small to pursue."""
        return 16 * self.error + 1e-11 * min(self.reach, abs(self.root))


def summit_at(
    epsilon: float, points: Complexes, roots: Complexes, measures: Floats, i: int
) -> Summit:
    error, reach, growth = (measures.item(i, column) for column in (ERROR, REACH, GROWTH))
    return Summit(epsilon, points[i], complex(roots[i]), error, reach, growth)


def parts(family: UncertainFamily) -> list[slice]:
    """Where each group lies in a point."""
    return [slice(g[START], g[START] + g[ROWS] * g[COLUMNS]) for g in family.groups.tolist()]


def origin(family: UncertainFamily) -> Complexes:
    """The point of the nominal system."""
    return np.zeros(family.groups[:, ROWS] @ family.groups[:, COLUMNS], complex)


def is_complex(family: UncertainFamily) -> bool:
    return bool(family.groups[:, COMPLEX].any())


def real_form(matrices: Complexes | Floats) -> Floats:
    """[[Re, -Im], [Im, Re]]: its system has the complex system's roots and their conjugates."""
    upper = np.concatenate([matrices.real, 0.0 - matrices.imag], axis=-1)
    return np.concatenate([upper, np.concatenate([matrices.imag, matrices.real], axis=-1)], axis=-2)


def rightmost_at(
    family: UncertainFamily, epsilon: float, points: Complexes, guesses: Complexes = NO_GUESSES
) -> list[Rightmost]:
    """The counted rightmost root at each point; it may be the conjugate of a complex system's."""
    A, hA = realise(family, epsilon, points)
    if not (np.isfinite(A).all() and np.isfinite(hA).all()):
        raise ValueError(f"epsilon is too large: at {epsilon:g} the perturbed system overflows.")
    doubled = A.imag.any()
    E = frozen(real_form(family.E) if doubled else family.E)
    stacks, hA = frozen(real_form(A) if doubled else A.real), frozen(hA)
    fields = [{"E": E, "A": stack, "hA": delays} for stack, delays in zip(stacks, hA, strict=True)]
    return [find_rightmost(new_system(each, len(E)), guesses=guesses) for each in fields]


def polish(
    family: UncertainFamily, epsilon: float, point: Complexes, guesses: list[complex]
) -> Summit:
    """Climb to full precision from a point, on the roots beside the guesses."""

    def ascend(point: Complexes, guesses: list[complex], held: int) -> Summit:
        points, roots = np.array([point] * len(guesses)), np.array(guesses, complex)
        measures = climb(family, epsilon, points, roots, Effort(600, 1e-14, held))
        return summit_at(epsilon, points, roots, measures, int(roots.real.argmax()))

    best = ascend(point, guesses, -1)
    if 0 < abs(best.root.imag) < 1e-5 * best.reach:  # on the real axis, to the climb's accuracy
        real = ascend(best.point.real.astype(complex), [best.root.real], -1)
        best = real if real.root.real >= best.root.real - 0.01 * best.noise else best
    spans = epsilon * np.abs(family.weights).sum(axis=1)
    for k in np.flatnonzero(spans > family.hA).tolist():
        parameters = best.point[-len(family.weights[k]) :].real
        delay = family.hA[k] + epsilon * family.weights[k] @ parameters
        if abs(delay) < 1e-3 * spans[k]:  # the ascent may have jammed on the ridge
            along = ascend(best.point, [best.root], k)
            if along.root.real > best.root.real + best.noise:
                best = ascend(along.point, [along.root], -1)
    return best
