"""Tell the zeros that a hidden mode cancels from those that only lie beside a pole.

Feedback, or a weak mode, puts a pole closer to a zero than rounding can show. So a zero is only
cancelled if the input or the output fails to reach that mode because terms cancel, and if it is not
the gain of a delayed loop that has drawn the pole there.
"""

import numpy as np

from ..diagnostics import Doubts, doubt
from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.root_table import ACCURACY, BLUR, ERROR, IM, MULTIPLICITY, RE
from ..kernels.rounding import EPS, SAME_DELAY
from ..stability.blocks import forms_of, slopes
from ..stability.fallbacks import search_block
from ..stability.roots.results import in_system_unit
from .zero_dynamics import Terms, pole_blocks

_MODERATE = 8.0  # the logarithm of a delay's weight, up to which it hides nothing in rounding
CLEAR = 1e-8  # of its terms: a pivot above this is no remnant of rounding, however amplified
_ROUNDINGS = 2.0  # of each entry, all in the worst direction: a change of basis leaves 0.3
_SAME_PLACE = 1e-13  # relative: what realising a common factor may do to it


def has_full_row_rank(values: Complexes, sizes: Floats) -> bool:
    """Gaussian elimination with complete pivoting, in which what cancels is no pivot."""
    for _ in range(len(values)):
        clear = abs(values) * (abs(values) > CLEAR * sizes)
        i, j = np.unravel_index(clear.argmax(), values.shape)
        if not clear[i, j]:
            return False
        factors, handed_on = values[:, j, None] / values[i, j], abs(values[i] / values[i, j])
        sizes = np.maximum(
            np.maximum(sizes, abs(factors) * sizes[i]), sizes[:, j, None] * handed_on
        )
        values = values - factors * values[i]
        values[i] = values[:, j] = 0.0
    return True


def _is_hidden(matrix: Terms, pole: complex, margin: float) -> bool:
    """Hautus's test, at a pole that is known to within `margin`."""
    E, A, h, _ = matrix
    weights, slack = np.exp(-pole * h)[:, None, None], 100 * margin / CLEAR
    terms = abs(pole * E) + abs(A)
    values = (weights * (pole * E - A)).sum(axis=0)
    sizes = (abs(weights) * (terms + slack * (abs(E) + h[:, None, None] * terms))).sum(axis=0)
    reached = has_full_row_rank(values[:-1], sizes[:-1])
    return not (reached and has_full_row_rank(values.T[:-1], sizes.T[:-1]))


def _may_be_a_root(matrix: Terms, zero: complex, reach: float) -> tuple[bool, float]:
    """Whether the determinant vanishes within `reach`, and how far rounding may move that root.

    Both hold to first order in the errors of the entries.
    """
    E, A, h, error = matrix
    weights = np.exp(-zero * h)[:, None, None]
    terms = weights * (zero * E - A)
    try:
        inverse = np.linalg.inv(terms.sum(axis=0)).T
    except np.linalg.LinAlgError:
        return True, 0.0
    slope = (inverse * (weights * E - h[:, None, None] * terms)).sum()
    noise = _ROUNDINGS * EPS * (abs(inverse * weights) * (abs(zero * E) + abs(error))).sum()
    return not noise + reach * abs(slope) < 1, noise / abs(slope) if slope else 0.0


def _hidden_modes(matrix: Terms, zero: complex, reach: float) -> tuple[int, bool]:
    """The number of hidden modes within `reach` of a zero, and whether rounding leaves it open.

    A sensitive pole is known far less well than the zero, so the zero must then pass for a pole.
    """
    possible, shift = _may_be_a_root(matrix.states(), zero, reach)
    reach += min(ACCURACY * abs(zero), shift)  # the search knows nothing of the entries' errors
    around = zero.real - reach, zero.real + reach, zero.imag - reach, zero.imag + reach
    count, close = 0, False
    for block in pole_blocks(matrix):
        for row in in_system_unit(block, search_block(block, around)[0].table):
            if (gap := abs((pole := complex(row[RE], row[IM])) - zero) - reach) <= 2 * row[BLUR]:
                close |= gap <= ACCURACY * max(abs(zero), block.small * block.unit)
                copies = int(row[MULTIPLICITY]) * (2 if pole.imag and not zero.imag else 1)
                count += copies * _is_hidden(matrix, pole, row[BLUR])
    if close:
        return count, False
    return (count, True) if possible else (0, False)


def _span(factor: Terms, zero: complex, reach: float) -> float:
    """The longest delay of a zero's factor; 0 if the zero stays when the delays' weights change."""
    E, A, h, error = factor
    weights = np.exp(-h / (h[-1] or 1.0))[:, None, None]
    stays = _may_be_a_root(Terms(E * weights, A * weights, 0 * h, error * weights), zero, reach)[0]
    return 0.0 if stays else float(h[-1])


def _cancelling(matrix: Terms, zero: complex, reach: float, span: float) -> tuple[int, bool]:
    """The hidden modes at a zero, less those that stay at twice the gain, but not in open loop.

    The loop is the terms beyond a gap between delays that the zero's factor does not `span`.
    """
    gaps = np.diff(matrix.h)
    long = gaps > span + 4 * SAME_DELAY * matrix.h[-1]
    if (weight := abs(zero.real) * gaps[long].sum()) > _MODERATE:
        matrix = matrix._replace(h=np.append(0.0, np.where(long, gaps / weight, gaps).cumsum()))

    def hidden(gain: float) -> tuple[int, bool]:
        factors = np.append(1.0, gain ** long.cumsum())[:, None, None]
        scaled = matrix._replace(
            E=matrix.E * factors, A=matrix.A * factors, error=matrix.error * factors
        )
        return _hidden_modes(scaled, zero, reach)

    count, is_open = hidden(1.0)
    if count and long.any():
        own, unsure = hidden(0.0)
        count, is_open = count - max(hidden(2.0)[0] - own, 0), is_open or unsure
    return count, is_open


def _beside_poles(matrix: Terms, places: Complexes, reaches: Floats) -> np.ndarray:
    """Mark the places that may have a pole within their reach."""
    marks = np.zeros(len(places), bool)
    for block in pole_blocks(matrix):
        values, noise = slopes(next(forms_of(block)), places / block.unit)
        with np.errstate(all="ignore"):
            marks |= ~((noise < 1e-4) & (abs(values) * reaches < 0.1 * block.unit))
    return marks


def cancel(matrix: Terms, table: Floats, factors: list[Terms]) -> tuple[Floats, Doubts]:
    """Give the table of zeros without those that hidden modes of the system matrix cancel.

    `factors` holds, for each row, the one that it is a root of.
    """
    table, places = table.copy(), table[:, RE] + 1j * table[:, IM]
    reaches = 2 * np.minimum(table[:, BLUR], 30 * table[:, ERROR]) + _SAME_PLACE * abs(places)
    cancelled, doubts = np.zeros(len(table)), Doubts()
    for k in np.flatnonzero(_beside_poles(matrix, places, reaches)):
        place, reach = places[k], reaches[k]
        split = 0 < place.imag <= 2 * reach  # a real zero that rounding has made a pair
        if split:
            place, reach = complex(place.real), reach + place.imag
        hidden, is_open = _cancelling(matrix, place, reach, _span(factors[k], place, reach))
        if split and hidden > 0:
            table[k, IM], table[k, MULTIPLICITY] = 0.0, 2 * table[k, MULTIPLICITY]
        used = cancelled[abs(places - places[k]) <= 2 * (reaches + reaches[k])].sum()
        cancelled[k] = np.clip(hidden - used, 0, table[k, MULTIPLICITY])
        if is_open:
            doubts = doubt(
                f"The zero {place:.6g} is {'left out' if cancelled[k] else 'kept'}, but a pole "
                "there is too sensitive to rounding to tell whether it cancels that zero. Use "
                "states that keep the zeros of the matrices exact, such as a chain of blocks."
            )
    table[:, MULTIPLICITY] -= cancelled
    return table[table[:, MULTIPLICITY] > 0], doubts
