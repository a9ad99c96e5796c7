"""Fit a modal form for kernels that take its modes as partial fractions in a small matrix."""

import math

import numpy as np
from numpy.typing import NDArray

from .modal import Modal, balanced

_MOST_VARIABLES = 0.4  # of the states: with more channels and border, nothing is gained
_UNDAMPED = 1e-4  # a damping ratio, or a pole's error against its real part
_MODERATE = 1e30  # products of two such numbers have squares that neither overflow nor vanish


def for_fractions(modal: Modal) -> Modal | None:
    """The form, balanced; None if it has too many variables, or numbers that are too extreme."""
    if modal.variables > _MOST_VARIABLES * len(modal.errors):
        return None
    for numbers in (modal.B, modal.C, modal.poles):
        if not 1 / _MODERATE < abs(numbers).max() < _MODERATE:
            return None
    if not abs(modal.rest.core).max() < _MODERATE:
        return None
    return modal if modal.dropped_delay else balanced(modal)


def _in_border(modal: Modal, moved: NDArray[np.bool_]) -> Modal:
    """Make these modes the first states of the border, a pair by its real and imaginary parts."""
    poles, count, rest = modal.poles[moved], len(modal.poles), modal.rest
    upper, turn = np.flatnonzero(poles.imag > 0), np.eye(len(poles), dtype=complex)
    turn[upper, upper] = turn[upper, upper + 1] = math.sqrt(0.5)
    turn[upper + 1, upper], turn[upper + 1, upper + 1] = -1j * math.sqrt(0.5), 1j * math.sqrt(0.5)
    back, k = turn.conj().T, len(poles)
    core = np.block(
        [[turn * poles @ back, turn @ modal.B[moved]], [modal.C[:, moved] @ back, rest.core]]
    )
    errors = modal.errors[:count]
    return modal._replace(
        poles=modal.poles[~moved],
        B=np.hstack([np.zeros((count - k, k)), modal.B[~moved]]),
        C=np.vstack([np.zeros((k, count - k)), modal.C[:, ~moved]]),
        rest=rest._replace(core=core.real, sizes=(k + rest.sizes[0], *rest.sizes[1:])),
        errors=np.concatenate([errors[~moved], errors[moved], modal.errors[count:]]),
    )


def off_axis(modal: Modal) -> Modal | None:
    """Move each mode on or by the axis to the border; None if they are too many.

    There the loop round it may move its pole away, while a fraction has no series across it.
    """
    poles, errors = modal.poles, modal.errors[: len(modal.poles)]
    moved = abs(poles.real) <= _UNDAMPED * abs(poles.imag) + errors / _UNDAMPED
    if not moved.any():
        return modal
    upper = np.flatnonzero(poles.imag > 0)
    moved[upper] = moved[upper + 1] = moved[upper] | moved[upper + 1]
    if moved.all() or modal.variables + moved.sum() > _MOST_VARIABLES * len(modal.errors):
        return None
    return _in_border(modal, moved)
