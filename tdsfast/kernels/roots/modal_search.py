"""The abscissa, a count or the roots of a system in the modal form, each in one compiled call."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import delay_factor, norm1, reciprocal, scaled
from ..linalg.lu import invert
from .characteristic import is_mirrored
from .modal_loop import POLE_IM, POLE_RE, PRESENT, Fields, ModalLoop, prepare_loop
from .newton import newton
from .root_store import Box
from .root_table import BLUR, COLUMNS, ERROR, IM, RE, Root, worst_errors
from .samples import BUDGET, SPENT
from .status import BETTER, DONE, ROOT_ON_PATH, UNSUITED, Status
from .system_abscissa import PRECISION, Lead, has_unsure_sign, outcome, with_form
from .system_roots import UNCOUNTED, is_plain, search_box

_BESIDE_A_POLE = 0.0137 + 0.0071j  # relative: a first guess, since a weak loop leaves a root there
_PADS = 0.0, 1.3e-7, 1.7e-5  # relative: how far a border moves out from a root or pole on it


@leaf
def beside_a_pole(ch: ModalLoop) -> complex:
    """A first guess beside the rightmost pole, in the system's unit of time."""
    pole = complex(-math.inf, 0.0)
    for j in range(ch.modes.shape[1]):
        if ch.modes[PRESENT, j] and ch.modes[POLE_RE, j] > pole.real:
            pole = complex(ch.modes[POLE_RE, j], ch.modes[POLE_IM, j])
    return scaled(pole + scaled(_BESIDE_A_POLE, abs(pole.real) + 1e-3), ch.unit)


@kernel
def modal_abscissa(
    fields: Fields, guesses: Complexes, ceiling: float
) -> tuple[Status, complex, float]:
    """As `strong_abscissa`. If a guess leads to a root right of `ceiling`, that is BETTER."""
    ch, starts, size = prepare_loop(fields), np.zeros(len(guesses) + 2, np.complex128), 0
    lead = Lead(DONE, complex(-math.inf, 0.0), 0.0, -math.inf, -math.inf)
    if ch.tally[BUDGET] == 0:
        return UNSUITED, lead.root, math.inf
    for guess in guesses:
        if norm1(guess) < math.inf:
            starts[size], size = guess, size + 1
    for k in range(size if ceiling < math.inf else 0):
        root = newton(ch, scaled(starts[k], 1.0 / ch.unit), ch.modes[:0], 25)
        if root.separation > 0.0:
            starts[k] = scaled(root.value, ch.unit)
            if starts[k].real >= ceiling:
                return BETTER, starts[k], root.error * ch.unit
    if size == 0:
        starts[0], size = scaled(complex(0.1, 0.6), ch.unit), 1
    starts[size] = beside_a_pole(ch)
    return outcome(with_form(lead, ch, ch.unit, ch.small, starts[: size + 1], True, False))


@kernel
def modal_search(fields: Fields, box: Box, total: int) -> tuple[int, Floats, int]:
    """Give (count, table, evaluations) as `search_box` does, but in the system's unit of time.

    The evaluations are -1 unless every root is simple and precise. If something lies on the border,
    the roots of a wider box are located.
    """
    ch, table, count = prepare_loop(fields), np.zeros((0, COLUMNS)), -1
    x0, x1, y0, y1 = box[0] / ch.unit, box[1] / ch.unit, box[2] / ch.unit, box[3] / ch.unit
    status, scale = ROOT_ON_PATH, 0.0
    for share in _PADS:
        pad = share * scale
        low = 0.0 if is_mirrored(ch) and y0 <= 2 * pad else y0 - pad
        wide = x0 - pad, x1 + pad, low, y1 + pad
        if status == ROOT_ON_PATH and is_plain(ch, wide):
            own = UNCOUNTED if pad else total
            status, count, table, place = search_box(ch, wide, math.inf, -math.inf, 1.0, own)
            scale = norm1(place) + 1.0
    error, _, multiple = worst_errors(table, ch.small)
    plain = status == DONE and not multiple and error <= PRECISION
    for k in range(len(table)):
        plain &= not has_unsure_sign(
            Root(complex(table[k, RE], table[k, IM]), table[k, ERROR], 0.0, 0.0)
        )
        for column in (RE, IM, ERROR, BLUR):
            table[k, column] *= ch.unit
    return count, table, ch.tally[SPENT] if plain else -1


@kernel
def modal_root_slopes(fields: Fields, root: complex, error: float) -> Floats:
    """The derivatives of a root's real part by the entries of the core, from those of log f."""
    poles, B, C, core, delays, errors, _, _ = fields
    border, s = len(errors) - len(poles), root + (error + 1e-15 * norm1(root))  # where f is not 0
    size = border + len(delays)
    planes, pivots = np.zeros((2, size, size), np.complex128), np.zeros(size, np.int64)
    slopes, slope = np.zeros((size, size)), complex(0.0, 0.0)
    for i in range(size):
        h = delays[i - border] if i >= border else 0.0
        for j in range(size):
            planes[0, i, j] = -core[i, j]
        planes[0, i, i] += s if i < border else delay_factor(-s, h)
        planes[1, i, i] = complex(1.0, 0.0) if i < border else scaled(delay_factor(-s, h), h)
    for k in range(len(poles)):
        u = reciprocal(s - poles[k])
        slope += u
        for i in range(size):
            for j in range(size if C[i, k] != 0 else 0):
                term = C[i, k] * B[k, j] * u
                planes[0, i, j], planes[1, i, j] = (
                    planes[0, i, j] - term,
                    planes[1, i, j] + term * u,
                )
    if invert(planes[0], pivots)[0] == 0:
        return slopes
    for i in range(size):
        for j in range(size):
            slope += planes[0, i, j] * planes[1, j, i]
    for i in range(size):
        for j in range(size):
            slopes[i, j] = (planes[0, j, i] * reciprocal(slope)).real
    return slopes
