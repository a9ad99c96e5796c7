"""A closed loop whose terms are affine in the free entries of a controller.

Row e of `where` says that ``values[e] * x[parameter]`` is added to entry (row, column) of a term.
"""

from ..arrays import Complexes, Dynamics, Floats, Ints
from ..compiler.decorators import kernel
from ..linalg.complex_numbers import delay_factor
from ..roots.null_vectors import null_vectors

TERM, ROW, COLUMN, PARAMETER = range(4)


@kernel
def assemble(base: Floats, where: Ints, values: Floats, x: Floats, terms: Floats) -> None:
    """terms = base + sum_p x[p] dterms/dx[p]. Entries that no x reaches are left as they are."""
    for e in range(len(values)):
        at = where[e, TERM], where[e, ROW], where[e, COLUMN]
        terms[at] = base[at]
    for e in range(len(values)):
        terms[where[e, TERM], where[e, ROW], where[e, COLUMN]] += values[e] * x[where[e, PARAMETER]]


@kernel
def contract(
    where: Ints, values: Floats, left: Complexes, z: Complexes, right: Complexes, gradient: Floats
) -> None:
    """gradient[p] = Re sum_k z[k] left @ dterms[k]/dx[p] @ right."""
    for p in range(len(gradient)):
        gradient[p] = 0.0
    for e in range(len(values)):
        product = left[where[e, ROW]] * z[where[e, TERM]] * right[where[e, COLUMN]]
        gradient[where[e, PARAMETER]] += values[e] * product.real


@kernel
def root_gradient(
    system: Dynamics, where: Ints, values: Floats, root: complex, z: Complexes, gradient: Floats
) -> None:
    """The gradient of a root's real part: `contract` with its null vectors. z is work space."""
    (left, right), hA = null_vectors(system, root), system[4]
    for k in range(len(hA)):
        z[k] = delay_factor(root, hA[k])
    contract(where, values, left, z, right, gradient)
