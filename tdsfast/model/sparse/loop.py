"""Close a small controller around a sparse plant, without filling its matrices in."""

import numpy as np

from ...kernels.arrays import Floats
from ..records import Controller
from .construct import signal_states
from .record import (
    Entries,
    SparseSystem,
    coo,
    entries,
    joined,
    new_sparse_system,
    sparse_sizes,
    stack_entries,
    term_entries,
)

_ILL_POSED = 1e12  # the condition of I - D Dyu


def _times(gain: Floats, signal: Entries, delay: float = 0.0) -> Entries:
    """``exp(-s delay) gain @ signal``."""
    rows, k = np.nonzero(gain[:, signal.rows])
    _, columns, values, delays, (_, width) = signal.where(k)
    values = gain[rows, signal.rows[k]] * values
    return Entries(rows, columns, values, delays + delay, (len(gain), width))


def _plain(matrix: Floats, delay: float = 0.0) -> Entries:
    return stack_entries(matrix[None], np.array([delay]))


def _solver(plant: SparseSystem, gains: Controller, delay: float) -> Floats:
    """``(I - D Dyu)^-1``, which takes u out of its own equation."""
    echo = _times(gains.D, entries(plant, "Dyu"), delay)
    seen = _times(gains.D, entries(plant, "Cy"))
    if echo.delays.any() or signal_states(plant.E)[seen.columns].any():
        raise ValueError(
            "controller has feedthrough, and so has the plant's y, so the loop would not be "
            "retarded, as a SparseSystem is. Give the controller a low-pass filter."
        )
    matrix = np.eye(len(gains.D)) - echo.matrix().toarray()
    if not np.linalg.cond(matrix) < _ILL_POSED or not abs(matrix).max() > 1 / _ILL_POSED:
        raise ValueError("The loop is ill-posed: I - D Dyu of controller and plant is singular.")
    return np.asarray(np.linalg.inv(matrix), float)


def sparse_loop(plant: SparseSystem, gains: Controller, delay: float) -> SparseSystem:
    """The loop in the states (x, xc, u). With u as a signal, no product of B and C is formed."""
    size, solver = sparse_sizes(plant), _solver(plant, gains, delay)
    x, xc, u = 0, size["x"], size["x"] + len(gains.A)
    n, D = u + size["u"], solver @ gains.D

    def of(name: str) -> Entries:
        return entries(plant, name)

    # Each block with its first row and column.
    blocks = {
        "A": [
            (of("A"), x, x),
            (of("Bu"), x, u),
            (_times(gains.B, of("Cy")), xc, x),
            (_plain(gains.A), xc, xc),
            (_times(gains.B, of("Dyu")), xc, u),
            (_times(D, of("Cy"), delay), u, x),
            (_plain(solver @ gains.C, delay), u, xc),
            (_plain(-np.eye(size["u"])), u, u),
        ],
        "Bw": [
            (of("Bw"), x, 0),
            (_times(gains.B, of("Dyw")), xc, 0),
            (_times(D, of("Dyw"), delay), u, 0),
        ],
        "Cz": [(of("Cz"), 0, x), (of("Dzu"), 0, u)],
        "Dzw": [(of("Dzw"), 0, 0)],
        "E": [(term_entries(plant.E), x, x), (_plain(np.eye(len(gains.A))), xc, xc)],
    }
    shapes = {"Bw": (n, size["w"]), "Cz": (size["z"], n), "Dzw": (size["z"], size["w"])}
    sums = {
        name: joined(
            [part._replace(rows=part.rows + i, columns=part.columns + j) for part, i, j in parts],
            shapes.get(name, (n, n)),
        )
        for name, parts in blocks.items()
    }
    if not all(np.isfinite(whole[2:4]).all() for whole in sums.values()):
        raise ValueError("controller is so large that the loop overflows.")
    E = sums.pop("E")
    present = {name: whole.terms() for name, whole in sums.items() if all(whole.shape)}
    return new_sparse_system(coo(E.values, E), present)
