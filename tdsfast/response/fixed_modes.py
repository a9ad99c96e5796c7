"""The unstable roots of a plant that no feedback from y to u can move."""

import math
from collections.abc import Sequence

import numpy as np

from ..diagnostics import TooManyRootsError
from ..kernels.arrays import Complexes, Floats
from ..model.evaluation import characteristic_matrix
from ..model.records import System
from ..stability.fallbacks import find_in_system
from .cancellation import CLEAR, has_full_row_rank

_SAFETY = 100.0  # times a root's error: how far the entries may be from their values at the root


def _ports(terms: Floats, delays: Floats, s: complex) -> tuple[Complexes, Floats]:
    z = np.exp(-s * delays)
    return np.tensordot(z, terms, 1), np.tensordot(abs(z), abs(terms), 1)


def _obstacle(plant: System, root: complex, error: float) -> str:
    """Hautus's test: what keeps feedback from this mode, or ""."""
    delta, sizes = characteristic_matrix(plant, root)
    sizes = sizes + _SAFETY * error / CLEAR * abs(plant.E)
    (B, B_sizes), (C, C_sizes) = (
        _ports(plant.Bu, plant.hBu, root),
        _ports(plant.Cy, plant.hCy, root),
    )
    if not has_full_row_rank(np.hstack([delta, B]), np.hstack([sizes, B_sizes])):
        return "the input u does not reach"
    if not has_full_row_rank(np.vstack([delta, C]).T, np.vstack([sizes, C_sizes]).T):
        return "the output y does not show"
    return ""


def fixed_mode(plant: System) -> str:
    """Name such a root and the remedy, for a design that has failed; "" if none is found."""
    try:
        found = find_in_system(plant, (0.0, math.inf, -math.inf, math.inf))
    except TooManyRootsError:
        return ""
    for root, error in zip(found.values.tolist(), found.errors.tolist(), strict=True):
        if root.imag >= 0 and (obstacle := _obstacle(plant, root, error)):
            real = root.real if abs(root.real) > error else 0.0
            return (
                f"The plant has the unstable root {real:.6g}"
                f"{f' +- {root.imag:.6g}j' * (root.imag > 0)}, a hidden mode that {obstacle}, so "
                "no controller can move it. If it is a pole of a weight, shift it to the left, as "
                "in 1 / (s + 0.001). Write a hold with distributed_delay, and apply "
                "tdsfast.minimal if a block is used twice."
            )
    return ""


def fixed_mode_of_any(plants: Sequence[System]) -> str:
    """`fixed_mode` for the first of the plants that has one."""
    for k, plant in enumerate(plants):
        if found := fixed_mode(plant):
            return f"See plant[{k}]. " * (len(plants) > 1) + found
    return ""
