"""A system with one delay that varies: its root counts, and its crossings in the modal form."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats
from ...kernels.delays.fractions import Fractions
from ...kernels.delays.parabola import DIRECTION, ERROR
from ...kernels.delays.pencil import Pencil, frequency_bound
from ...kernels.delays.search import COMPLETE, search_pencil
from ...kernels.delays.switches import SAME
from ...model.balancing import balanced_sizes
from ...model.modal import FEWEST_STATES, Modal, modal_form
from ...model.modal_fractions import for_fractions, off_axis
from ...model.record import packed
from ...model.records import System, new_system
from ..modal_roots import fields_of, modal_count
from .crossings import OFF_ROUND_FREQUENCY

RIGHT_HALF = 0.0, math.inf, -math.inf, math.inf


class VariedModes(NamedTuple):
    modal: Modal
    moved: NDArray[np.bool_]  # marks the channels whose delay varies


def with_delay(sys: System, term: int, delay: float) -> System:
    """Like `replace`, without its checks."""
    hA = sys.hA.tolist()
    hA[term] = delay
    fields = {"E": sys.E, "H": sys.H, "hH": sys.hH, "A": sys.A, "hA": packed(hA, len(hA))}
    return new_system(fields, len(sys.E))


def delay_apart(sys: System) -> float:
    """A delay that is longer than any of the system's."""
    return 1.37 * max(sys.hA.tolist() + sys.hH.tolist()) or 1.0


def varied_modes(sys: System, term: int) -> VariedModes | None:
    """The modal form, in which the delay ``hA[term]`` has channels of its own; if there is one."""
    if len(sys.E) < FEWEST_STATES:
        return None
    delay, (n, r, _, _) = sys.hA.item(term), sys.lft.sizes if sys.lft else (0, 0, 0, 0)
    # A term of a diagram is its channels with that delay, unless one channel feeds another.
    own = sys.lft and not sys.lft.core[n : n + r, n : n + r].any()
    if not (own and delay and np.isclose(sys.hA, delay, SAME, 0.0).sum() == 1):
        sys = with_delay(sys, term, delay := delay_apart(sys))
    if not (modal := modal_form(sys)):
        return None
    moved = abs(modal.delays - delay) <= SAME * delay
    return VariedModes(modal, moved) if moved.any() else None


def count_in_modes(modes: VariedModes, delay: float) -> int | None:
    """The roots with Re s >= 0 at this delay; None leaves them to the full matrices."""
    modal, moved = modes
    return modal_count(fields_of(modal, np.where(moved, delay, modal.delays)), RIGHT_HALF)


def _bound(modal: Modal) -> float:
    """Of the crossings: at x above the fastest pole, the fractions are below |C| |B| / x."""
    n, border, fastest = modal.variables, modal.rest.sizes[0], abs(modal.poles).max()
    moduli = np.zeros((3, n, n))
    moduli[0], moduli[1] = abs(modal.rest.core[:n, :n]), abs(modal.C[:n]) @ abs(modal.B[:, :n])
    moduli[1, :border], moduli[0, :border] = moduli[0, :border] + moduli[1, :border] / fastest, 0.0
    return float(fastest + frequency_bound(moduli))


def _pencil(modal: Modal, moved: NDArray[np.bool_]) -> Pencil:
    """Its variables are the border, the signals q, and the outputs p = z q of the varied delay."""
    inside, border, m = modal.variables, modal.rest.sizes[0], len(modal.poles)
    q = border + np.flatnonzero(moved)
    n, columns = inside + len(q), np.arange(inside)
    p = columns[q] = np.arange(inside, n)
    D, term = np.zeros((2, n, n))
    C, B = np.zeros((2, m, n), complex)
    delays, own = np.zeros((2, n))
    D[:inside, columns], B[:, columns] = modal.rest.core[:inside, :inside], modal.B[:, :inside]
    C[:, :inside], own[:border] = modal.C[:inside].T, modal.errors[m:]
    delays[border:inside], term[p, q] = modal.delays * ~moved, 1.0
    # Rows of one size keep the pivoting sound.
    sizes = abs(D) + abs(C.T / modal.poles.real) @ abs(B) + term
    is_state = np.arange(n) < border
    rows = np.where(is_state, 1 / abs(modal.poles).min(), 1.0)
    scale = balanced_sizes(sizes * rows[:, None])
    rows, h = rows / scale, np.unique(delays)
    ratios, undelayed = rows[:, None] * scale, np.eye(n) * (h == 0)[:, None, None]
    E, A = undelayed * is_state, D * (delays == h[:, None, None]) - undelayed * ~is_state
    errors = modal.errors[:m].copy(), own * np.array([rows, scale]) ** 2, modal.condition
    C, B = C * rows, B * scale
    fractions = Fractions(modal.poles.copy(), C, B, delays, *errors)
    factors = np.ascontiguousarray((term * ratios)[:, q], complex), np.eye(n, dtype=complex)[q]
    return Pencil(E * ratios, A * ratios, h, term * ratios, *factors, fractions)


def crossings_in_modes(modes: VariedModes) -> Floats | None:
    """The crossings as rows. None leaves to the full matrices what the modes may have blurred."""
    if not ((modal := for_fractions(modes.modal)) and (modal := off_axis(modal))):
        return None
    if (bound := _bound(modal)) == math.inf:
        return None
    bands = np.array([[0.0, OFF_ROUND_FREQUENCY * bound]])
    status, found, _ = search_pencil(_pencil(modal, modes.moved), bands)
    clear = status == COMPLETE and found[:, DIRECTION].all() and (found[:, ERROR] <= SAME).all()
    return found if clear else None
