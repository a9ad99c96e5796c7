"""The loop round a plant in modal form, in which only a small matrix depends on the controller."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.roots.modal_loop import Fields
from ..kernels.roots.modal_search import modal_abscissa, modal_root_slopes
from ..kernels.roots.status import BETTER, DONE, IMPRECISE
from ..model.modal import modal_form
from ..model.records import System
from .structure import Structure

_FEWEST_STATES = 20  # a smaller loop's roots are followed in less time than one count takes


class ModalPlant(NamedTuple):
    """Its paths are the controller's states, the border, the channels, y and u, in that order."""

    fields: Fields  # with the fixed entries of K
    places: Ints  # of the free ones, in the flattened core
    scale: Floats  # of those


class ModalAbscissa:
    """The abscissa of such a loop, with its own core and warm start."""

    def __init__(self, plant: ModalPlant) -> None:
        fields, self.places, self.scale = plant
        self.fields: Fields = (*fields[:3], fields[3].copy(), *fields[4:])
        self.guess, self.blur = np.full(1, math.nan, complex), 0.0

    def __call__(self, x: Floats, gradient: Floats, ceiling: float) -> float | None:
        """As an `Objective`, which always counts; None if the count fails."""
        self.fields[3].put(self.places, self.scale * x)
        status, root, error = modal_abscissa(self.fields, self.guess, ceiling)
        if status == BETTER:
            return root.real
        if status not in (DONE, IMPRECISE) or not cmath.isfinite(root):
            return None
        self.guess[0], self.blur = root, error if status == IMPRECISE else 0.0
        if root.real < ceiling:
            gradient[:] = modal_root_slopes(self.fields, root, error).take(self.places) * self.scale
        return root.real


def modal_plant(plant: System, structure: Structure) -> ModalPlant | None:
    """None unless the plant has a modal form, and many more states than the loop has paths."""
    if len(plant.E) < _FEWEST_STATES or not (modal := modal_form(plant)):
        return None
    (k, r, outputs, inputs), (z, w) = modal.rest.sizes, modal.rest.performance
    inside, y, u, m = k + r, outputs - z, inputs - w, len(modal.poles)
    order, free, fixed, scale = structure
    size = order + inside + y + u
    if 2 * size > len(plant.E):
        return None
    rows, columns = np.r_[order : size - u], np.r_[order : order + inside, size - u : size]
    B, C, core = np.zeros((m, size), complex), np.zeros((size, m), complex), np.zeros((size, size))
    B[:, columns], C[rows] = modal.B[:, : inside + u], modal.C[: inside + y]
    core[rows[:, None], columns] = modal.rest.core[: inside + y, : inside + u]
    delays, errors = np.pad(modal.delays, (0, y + u)), np.insert(modal.errors, m, np.zeros(order))
    fields = modal.poles, B, C, core, delays, errors, modal.condition, modal.dropped_delay
    places = np.r_[:order, size - u : size][:, None], np.r_[:order, size - u - y : size - u]
    core[places] = fixed
    return ModalPlant(fields, (size * places[0] + places[1])[free], scale[free])
