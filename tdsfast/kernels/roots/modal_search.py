"""The abscissa, a count or the roots of a system in the modal form, each in one compiled call."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel
from ..linalg.complex_numbers import norm1, scaled
from .modal_loop import POLE_IM, POLE_RE, PRESENT, Fields, prepare_loop
from .root_store import Box
from .root_table import BLUR, COLUMNS, ERROR, IM, RE, Root, worst_errors
from .samples import BUDGET, SPENT
from .status import DONE, IMPRECISE, ROOT_ON_PATH, UNSUITED, Status
from .system_abscissa import PRECISION, Lead, has_unsure_sign, with_form
from .system_roots import UNCOUNTED, is_plain, search_box

_BESIDE_A_POLE = 0.0137 + 0.0071j  # relative: a first guess, since a weak loop leaves a root there
_PADS = 0.0, 1.3e-7, 1.7e-5  # relative: how far a border moves out from a root or pole on it


@kernel
def modal_abscissa(fields: Fields, guesses: Complexes) -> tuple[Status, complex, float]:
    """As `strong_abscissa`."""
    ch, starts, size = prepare_loop(fields), np.zeros(len(guesses) + 2, np.complex128), 0
    lead = Lead(DONE, complex(-math.inf, 0.0), 0.0, -math.inf, -math.inf)
    if ch.tally[BUDGET] == 0:
        return UNSUITED, lead.root, math.inf
    for guess in guesses:
        if norm1(guess) < math.inf:
            starts[size], size = guess, size + 1
    if size == 0:
        pole = lead.root
        for j in range(ch.modes.shape[1]):
            if ch.modes[PRESENT, j] and ch.modes[POLE_RE, j] > pole.real:
                pole = complex(ch.modes[POLE_RE, j], ch.modes[POLE_IM, j])
        starts[0] = scaled(pole + scaled(_BESIDE_A_POLE, abs(pole.real) + 1e-3), ch.unit)
        starts[1], size = scaled(complex(0.1, 0.6), ch.unit), 2
    lead = with_form(lead, ch, ch.unit, ch.small, starts[:size], True, False)
    if lead.status != DONE:
        return lead.status, lead.root, math.inf
    return (IMPRECISE if lead.doubtful > lead.root.real else DONE), lead.root, lead.error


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
        wide = x0 - pad, x1 + pad, y0 - pad if y0 > 2 * pad else 0.0, y1 + pad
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
