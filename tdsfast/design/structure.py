"""Which entries of a controller are free, and how they follow from a parameter vector.

A controller is one matrix here, ``K = [[A, B], [C, D]]``, from (xc, y) to (xc', u).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Floats
from ..model.blocks.closed_loop import matching_controller
from ..model.construct import controller
from ..model.record import frozen, new_record
from ..model.records import Controller, System

# Of random starts. Small gains leave the roots apart, and so more often lead to a good optimum.
_SIZES = (0.03, 0.3, 0.01, 0.1, 1.0)


class Structure(NamedTuple):
    """``K = fixed``, but for ``K[free] = scale[free] * x``. An x of order 1 suits the plant."""

    order: int
    free: NDArray[np.bool_]
    fixed: Floats
    scale: Floats

    def parameters(self, K: Floats) -> Floats:
        return np.asarray((K / self.scale)[self.free])

    def matrix(self, x: Floats) -> Floats:
        K = self.fixed.copy()
        K[self.free] = self.scale[self.free] * x
        return K

    def controller(self, x: Floats) -> Controller:
        K, n = self.matrix(x), self.order
        blocks = {"A": K[:n, :n], "B": K[:n, n:], "C": K[n:, :n], "D": K[n:, n:]}
        return new_record(Controller, {name: frozen(block) for name, block in blocks.items()})

    def random_start(self, generator: np.random.Generator, index: int) -> Floats:
        """Stable dynamics, and gains whose size depends on the number of the start."""
        n, (rows, columns) = self.order, self.free.shape
        x = generator.standard_normal((rows, columns))
        x[:n, :n] = 0.7 * x[:n, :n] / np.sqrt(max(n, 1)) - np.eye(n)
        size = _SIZES[index % len(_SIZES)]
        x[n:, n:] *= size
        x[:n, n:] *= np.sqrt(size)
        x[n:, :n] *= np.sqrt(size / max(n, 1))
        return x[self.free]


def as_matrix(plant: System, order: int, value: Any, name: str) -> Floats:
    """Give K from anything that describes a controller of this order for this plant."""
    if isinstance(value, Mapping):
        if not set(value) <= set("ABCD"):
            raise ValueError(f"{name} may only have the keys A, B, C and D, not {list(value)}.")
        try:
            value = controller(**value)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
    gains = matching_controller(plant, value, name)
    if len(gains.A) != order:
        raise ValueError(
            f"{name} has order {len(gains.A)}, but order is {order}. Give "
            f"tdsfast.controller(A=..., B=..., C=..., D=...) of order {order}, or change order."
        )
    return np.block([[gains.A, gains.B], [gains.C, gains.D]])


def read_structure(
    plant: System, order: int, mask: Any, basis: Any
) -> tuple[NDArray[np.bool_], Floats]:
    """Give the free entries of K, and K with zeros in them."""
    _, y, u = plant.Dyu.shape
    shape = order + u, order + y
    if mask is None:
        if basis is not None:
            raise ValueError("basis gives the fixed entries, so it needs a mask that fixes some.")
        return np.ones(shape, bool), np.zeros(shape)
    marks = as_matrix(plant, order, mask, "mask")
    free = marks == 1
    if marks[~free].any():
        raise ValueError("mask must hold only 1 (or True) for free entries and 0 for fixed ones.")
    if not free.any():
        raise ValueError("mask fixes every entry, so nothing is left to design.")
    fixed = np.zeros(shape) if basis is None else as_matrix(plant, order, basis, "basis")
    return free, np.where(free, 0.0, fixed)


def read_initial(plant: System, order: int, initial: Any) -> list[Floats]:
    """Give the K of one controller, or of each in a list."""
    if initial is None or (isinstance(initial, list | tuple) and not initial):
        return []
    try:
        return [as_matrix(plant, order, initial, "initial")]
    except (TypeError, ValueError):
        listed = isinstance(initial, list | tuple) or getattr(initial, "ndim", 0) > 0
        if not listed or (np.isscalar(initial[0]) and plant.Dyu.shape[1:] != (1, 1)):
            raise
    return [as_matrix(plant, order, each, f"initial[{k}]") for k, each in enumerate(initial)]
