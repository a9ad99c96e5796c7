"""Rational models of a plant, on which Riccati equations can propose a controller."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.rounding import EPS
from ..model.conversion.pade import pade
from ..model.forms import has_delays
from ..model.modal import modal_form
from ..model.record import frozen
from ..model.records import System, joined_system, new_system, sizes, with_terms
from ..model.terms import SUMS
from .structure import Structure

_MOST_STATES = 150  # beyond this, the Riccati equations cost more than a whole start
_PADE_ORDERS = 2, 8  # the least and the most; a controller of high order can use the most
_FREQUENCIES = 20  # for a Gramian; they resolve no more states than that
_NEGLIGIBLE = 1e-5  # of the largest Hankel singular value; a start needs no more digits
_LOOP = "A", "H", "Bu", "Cy", "Dyu"


class Surrogate(NamedTuple):
    """A plant with E = I and no delays."""

    A: Floats
    Bu: Floats
    Bw: Floats
    Cy: Floats
    Cz: Floats
    Dyu: Floats
    Dyw: Floats
    Dzu: Floats

    def dual(self) -> "Surrogate":
        """The model whose state feedback is the transposed gain of this one's observer."""
        A, Bu, Bw, Cy, Cz, Dyu, Dyw, Dzu = (matrix.T for matrix in self)
        return Surrogate(A, Cy, Cz, Bu, Bw, Dyu, Dzu, Dyw)

    def rescaled(self, units: Floats) -> "Surrogate":
        """The same model with its states in these units."""
        rows = units[:, None]
        inputs, outputs = (self.Bu / rows, self.Bw / rows), (self.Cy * units, self.Cz * units)
        return Surrogate(self.A * units / rows, *inputs, *outputs, self.Dyu, self.Dyw, self.Dzu)

    def with_filter(self, A: Floats, B: Floats) -> "Surrogate":
        """Add the states ``xc' = A xc + B y``, and measure them before y."""
        k, n = len(A), len(self.A)
        return Surrogate(
            A=np.block([[A, B @ self.Cy], [np.zeros((n, k)), self.A]]),
            Bu=np.vstack([B @ self.Dyu, self.Bu]),
            Bw=np.vstack([B @ self.Dyw, self.Bw]),
            Cy=np.vstack([np.eye(k, k + n), np.pad(self.Cy, ((0, 0), (k, 0)))]),
            Cz=np.pad(self.Cz, ((0, 0), (k, 0))),
            Dyu=np.pad(self.Dyu, ((k, 0), (0, 0))),
            Dyw=np.pad(self.Dyw, ((k, 0), (0, 0))),
            Dzu=self.Dzu,
        )


def loop_only(plant: System) -> System:
    """The plant without w and z, whose delays would only add states."""
    names = "E", *_LOOP, *("h" + name for name in _LOOP)
    return new_system(
        {name: getattr(plant, name) for name in names}, **sizes(plant) | dict(w=0, z=0)
    )


def _gramian_factor(poles: Complexes, B: Complexes, line: float, rate: float) -> Complexes:
    """Columns whose products sum to the Gramian on a line, by the trapezoidal rule in log(w)."""
    w = np.geomspace(0.1 * rate, 3 * max(abs(poles).max(), rate), _FREQUENCIES)
    up, down = (np.sqrt(w) / (line + side * w - poles[:, None]) for side in (1j, -1j))
    # In the plant's own states these are real.
    factor = np.hstack([up + down, 1j * (up - down)])[:, None] * B[:, B.any(axis=0), None]
    return np.asarray(factor / np.linalg.norm(factor, axis=(0, 2), keepdims=True)).reshape(
        len(B), -1
    )


def with_few_states(plant: System, rate: float, order: int) -> System:
    """The plant's balanced truncation (Moore, 1981), if few states suffice; else the plant."""
    if not (modal := modal_form(plant)) or not (modal.B.any() and modal.C.any()):
        return plant
    poles, B, C, rest = modal[:4]
    line = max(poles.real.max(), 0.0) + 0.5 * rate
    right, left = _gramian_factor(poles, B, line, rate), _gramian_factor(poles, C.T, line, rate).T
    U, values, V = np.linalg.svd((left @ right).real, full_matrices=False)
    size = max(int((values > _NEGLIGIBLE * values[0]).sum()), order + 1)
    if size > min(_FREQUENCIES, len(poles) // 2) or not values[size - 1] > EPS * values[0]:
        return plant
    left = (U[:, :size] / np.sqrt(values[:size])).T @ left
    right = right @ (V[:size].T / np.sqrt(values[:size]))
    core = np.block([[left * poles @ right, left @ B], [C @ right, rest.core]]).real
    shape = size + rest.sizes[0], *rest.sizes[1:]
    return joined_system(rest._replace(core=frozen(core), sizes=shape))


def _approximation(plant: System, order: int) -> Surrogate:
    """Replace the delays by Pade filters of this order; 0 leaves them out."""
    if not order:
        none = {"h" + name: frozen(0 * getattr(plant, "h" + name)) for name in SUMS}
        plant = with_terms(plant, **none)
    rational = pade(plant, max(order, 1))
    return Surrogate(*(getattr(rational, name).sum(axis=0) for name in Surrogate._fields))


def surrogates(plant: System, structure: Structure) -> list[Surrogate]:
    """The plant without its delays, and with as good a filter for them as the order can use."""
    models, (least, most) = [], _PADE_ORDERS
    with contextlib.suppress(ValueError):  # without its delays, a neutral plant can be singular
        models.append(_approximation(plant, 0))
    if has_delays(plant) and len(plant.E) < _MOST_STATES:
        with contextlib.suppress(ValueError):
            model, known = _approximation(plant, least), structure.free.shape[1]
            each = max(len(model.A) - len(plant.E), 1) / least
            order = min(math.floor((known - len(plant.E)) / each), most)
            models.append(_approximation(plant, order) if order > least else model)
    # Without a path from u through the states to y, there is nothing to regulate.
    return [m for m in models if m.Bu.any() and m.Cy.any() and len(m.A) <= _MOST_STATES]
