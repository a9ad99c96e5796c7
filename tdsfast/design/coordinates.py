"""Change the states of a plant so that each input drives one equation.

Large gains that nearly cancel, as a barely controllable plant needs, then fill one row of the loop
and enter its determinant linearly. Spread over many rows, their products would have to cancel.
"""

import numpy as np

from ..kernels.arrays import Floats
from ..model.balancing import balanced_sizes
from ..model.forms import exact_product
from ..model.record import frozen
from ..model.records import System, has_identity, new_system, sizes, terms_of
from ..model.terms import SUMS


def _elimination(B: Floats, units: Floats) -> tuple[Floats, Floats]:
    """T and its inverse, such that ``T B`` has no more rows that are not zero than its rank."""
    n = len(B)
    T, inverse, open_rows = np.eye(n), np.eye(n), np.ones(n, bool)
    for column in B.T:
        rest = exact_product(T, column[:, None])[:, 0] * open_rows
        if rest.any():
            pivot = abs(rest / units).argmax()
            factors, open_rows[pivot] = rest / rest[pivot], False
            factors[pivot] = 0.0
            T -= np.outer(factors, T[pivot])
            inverse[:, pivot] += inverse @ factors
    return T, inverse


def with_inputs_on_axes(plant: System) -> System:
    """The same transfer functions and roots. A descriptor or distributed plant stays as it is."""
    if not (has_identity(plant) and plant.Bu.any()) or len(plant.distributed):
        return plant
    B = np.hstack(list(plant.Bu))
    T, inverse = _elimination(B, balanced_sizes(abs(plant.A).sum(axis=0)))
    if exact_product(T, B).any(axis=1).sum() == B.any(axis=1).sum():
        return plant
    fields = terms_of(plant)
    for name, (rows, columns) in SUMS.items():
        terms = [exact_product(T, term) if rows == "x" else term for term in fields[name]]
        terms = [exact_product(term, inverse) if columns == "x" else term for term in terms]
        fields[name] = frozen(np.reshape(terms, fields[name].shape))
    return new_system(fields, **sizes(plant))
