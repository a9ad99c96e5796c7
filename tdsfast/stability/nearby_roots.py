"""The roots that a change of a system may bring to a line, and where they go."""

import math
from collections.abc import Iterator

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.partition import Block
from ..kernels.roots.continuation import continue_modal_roots, continue_roots
from ..kernels.roots.modal_loop import Fields
from ..kernels.roots.root_store import Box
from ..kernels.roots.root_table import ERROR, IM, MULTIPLICITY, RE
from ..kernels.roots.system_roots import PRECISE
from ..model.balancing import pencil_eigenvalues
from ..model.records import PeriodicSystem, System, dynamics, is_complex
from ..model.sparse.record import (
    FEWEST_SPARSE,
    AnyModel,
    AnySystem,
    DeflatedSystem,
    SparseSystem,
    as_sparse,
    densified,
    whole_of,
)
from .blocks import NO_GUESSES, blocks_of, forms_of
from .modal_roots import modal_count, modal_fields, modal_roots
from .roots.counted_search import Query, search
from .roots.results import in_order

# Over the longest delay. A root of s = -a + b exp(i phase - s h) that touches the axis at one phase
# is at most 1.28 / h left of it at any other.
_DEPTH = 1.4713
_CYCLES = 6.2871  # of the longest delay: how far above and below a frequency roots are looked for
_UNDERDAMPED = 0.5  # decay over frequency: a mode with less makes a peak in the loop gain
_ABOVE_ALL = 17.39  # times the fastest rate of a block
_MOST_MODES = 12
_CROWD = 25.0  # over the longest delay: a delay whose roots are further left has next to no gain
_MUCH_LONGER = 3.0  # times another delay: the depth of its search is then too little for that one
_SMALL = 1e-3  # of the largest root: the error of a smaller one is measured against this
_PASSING = 10.0  # times the radius of a deflated system
_MOST_SEARCHED = 48  # states of a block: beyond, a search costs many abscissae


def dense_form(sys: AnyModel) -> System | None:
    """The form whose roots can be followed; None if periodic, deflated, or large and sparse."""
    if isinstance(sys, PeriodicSystem | DeflatedSystem):
        return None
    if isinstance(sys, SparseSystem):
        few = sys.E.shape[0] < FEWEST_SPARSE and all(isinstance(h, float) for h in sys.hA)
        return densified(sys, "sys") if few else None
    return sys if len(sys.E) < FEWEST_SPARSE or isinstance(as_sparse(sys), System) else None


def followed(
    sys: AnySystem, starts: Complexes, apart: bool = False
) -> tuple[Complexes, Floats] | None:
    """The roots that the starts lead to, and their table; None if they cannot be followed.

    `kernels.roots.continuation` tells the rest.
    """
    if isinstance(sys, DeflatedSystem):
        return _followed_past(sys, starts, apart)
    if fields := modal_fields(sys):
        plain, found = continue_modal_roots(fields, starts, apart)
        if plain:
            return found
    dense = dense_form(sys)
    return None if dense is None else continue_roots(*dynamics(dense), starts, apart)


def are_passing(sys: DeflatedSystem, roots: Complexes) -> np.ndarray:
    """Mark those so near a removed root that neither Newton's method nor a tangent parts them."""
    return np.asarray(abs(roots[:, None] - sys.removed).min(axis=1) < _PASSING * sys.radius)


def _followed_past(
    sys: DeflatedSystem, starts: Complexes, apart: bool
) -> tuple[Complexes, Floats] | None:
    if not (found := followed(sys.system, starts, apart)):
        return None
    return None if are_passing(sys, np.append(starts, found[0])).any() else found


def continued(sys: AnySystem, starts: Complexes, region: Box) -> Complexes | None:
    """The roots in a region that the starts lead to, in the order of `roots`.

    None unless they are simple in their blocks, and precise. No count confirms them.
    """
    if mirrored := not is_complex(whole_of(sys)):
        below = starts[starts.imag < min(-region[3], 0)]
        starts = np.append(starts[starts.imag >= 0], below.conj())
    if not (found := followed(sys, starts, apart=True)) or not len(found[0]):
        return None
    sizes, table = abs(found[0]), found[1]
    precise = table[:, ERROR] <= PRECISE * np.maximum(sizes, _SMALL * sizes.max())
    if not (precise & (table[:, MULTIPLICITY] == 1)).all():
        return None
    values, multiplicities, _ = in_order(table, region, mirrored)
    return values.repeat(multiplicities)


def _modes(sys: System) -> Complexes:
    """The eigenvalues of the undelayed terms, without mirror images, the slowest first."""
    leading = sys.E + sys.H[sys.hH == 0].sum(axis=0)
    values = pencil_eigenvalues(sys.A[sys.hA == 0].sum(axis=0), leading)
    values = values[np.isfinite(values) & ((values.imag >= 0) | is_complex(sys))]
    return np.asarray(values[np.argsort(-values.real)])


def _bands(frequencies: list[float], half: float, mirrored: bool) -> list[list[float]]:
    """Intervals around 0 and these frequencies, joined where they overlap."""
    bands = [[0.0, half]] if mirrored else []
    for frequency in sorted([0.0, *(abs(w) if mirrored else w for w in frequencies)]):
        if not bands or frequency - half > bands[-1][1]:
            bands.append([frequency - half, 0.0])
        bands[-1][1] = frequency + half
    return bands


def _without_long_delays(block: Block) -> Iterator[Block]:
    """The block with ever shorter delays only.

    A short delay moves a root from further left than a long one. Where the long one has little
    gain, that root is nearly one of these blocks, which have no crowd of others around it.
    """
    while not len(block.distributed):
        if (kept := np.count_nonzero(block.h * _MUCH_LONGER < block.h[-1])) < 2:
            return
        block = block._replace(H=block.H[:kept], L=block.L[:kept], h=block.h[:kept])
        yield block


def _roots_in(
    block: Block, fields: Fields | None, box: Box, guesses: Complexes = NO_GUESSES
) -> list[complex]:
    """The box and the roots are in the system's unit of time."""
    if fields and len(guesses):  # a count costs a fraction of a search
        plain, (_, table) = continue_modal_roots(fields, guesses, True)
        region = box[0], box[1], box[2] or -box[3] * block.mirrored, box[3]
        roots = in_order(table, region, block.mirrored)[0]
        if plain and len(roots) == modal_count(fields, region):
            return list(roots[(roots.imag >= 0) | (not block.mirrored)].tolist())
    if fields and (by_modes := modal_roots(fields, box)):
        return list(by_modes.values.tolist())
    x0, x1, y0, y1 = (side / block.unit for side in box)
    table = search(block, Query((x0, x1, y0, y1))).table
    return list((block.unit * (table[:, RE] + 1j * table[:, IM])).tolist())


def _in_front(block: Block, fields: Fields | None, root: complex, right: float) -> complex:
    """For a root without the long delays, the block's rightmost at that frequency.

    If the crowd of a long delay hides the root, that crowd bulges where it is about to come out.
    """
    longest = float(block.h[-1]) / block.unit
    left, half = max(root.real * longest - _DEPTH, -_CROWD) / longest, _CYCLES / longest
    low = max(root.imag - half, 0.0) if block.mirrored else root.imag - half
    around = _roots_in(block, fields, (left, right, low, root.imag + half))
    return max(around, key=lambda s: s.real, default=root)


def _boxes(block: Block, line: float, right: float, frequencies: list[float]) -> list[Box]:
    """Where a block's roots are looked for; nowhere if it has no delay, or is too large."""
    if len(block.h) == 1 or len(block.order) > _MOST_SEARCHED:
        return []
    if not (longest := next(forms_of(block)).longest / block.unit):
        return []
    # As a neutral delay shrinks, its chain moves far above all else, and crosses as a whole.
    rate = block.unit * abs(block.L).sum(axis=(0, 2)).max() if block.H.any() else math.inf
    top, depth = _ABOVE_ALL * rate, _DEPTH / longest
    left = max(line - depth, min(line, 0.0) - top)
    bands = _bands(frequencies, _CYCLES * 2 * math.pi / longest, block.mirrored)
    return [
        (left, right + 0.3 * depth, max(low, min(high, 0.0) - top), min(high, max(low, 0.0) + top))
        for low, high in bands
    ]


def roots_near(
    system: AnySystem, line: float, rightmost: complex, guesses: Complexes = NO_GUESSES
) -> list[complex]:
    """Starts for `followed`: the roots beside a line, and right of it, where the loop gain peaks.

    That is at low frequencies, at lightly damped modes and around the rightmost root. So their
    number does not grow with the delays. `guesses` only save time.
    """
    if isinstance(system, DeflatedSystem):
        near = np.array(roots_near(system.system, line, rightmost), complex)
        near = exact[0] if (exact := followed(system.system, near)) else near
        return list(dict.fromkeys(near[np.isfinite(near) & ~are_passing(system, near)].tolist()))
    if (sys := dense_form(system)) is None:
        return []
    modes = _modes(sys)
    peaks = [s for s in modes.tolist() if abs(s.real) < _UNDERDAMPED * abs(s.imag)][:_MOST_MODES]
    frequencies = [s.imag for s in [*peaks, rightmost] if s.imag < math.inf]
    found, skipped, blocks = list[complex](), False, blocks_of(sys)
    fields, right = modal_fields(sys) if len(blocks) == 1 else None, max(line, rightmost.real)
    for block in blocks:
        skipped |= not (boxes := _boxes(block, line, right, frequencies))
        found += (own := [root for box in boxes for root in _roots_in(block, fields, box, guesses)])
        longest, known = float(block.h[-1]) / block.unit, 0.0 if block.mirrored else -math.inf
        for frequency in sorted(root.imag for root in own):  # up to there, the fronts are known
            if frequency - _CYCLES / longest <= known:
                known = min(frequency + _CYCLES / longest, boxes[0][3] - _CYCLES / longest)
        for part in _without_long_delays(block):
            for left, far, low, high in _boxes(part, line, right, frequencies):
                box = left, far, max(low, known), high
                hidden = _roots_in(part, None, box) if high > known else []
                for root in sorted(hidden, key=lambda s: -s.real)[:_MOST_MODES]:
                    found.append(_in_front(block, fields, root, far))
    if skipped:  # a block that was not searched has roots at the modes, or near them
        found += modes[:_MOST_MODES].tolist()
    # A delay that is short, or still 0, moves a mode from further left.
    return list(dict.fromkeys(found + peaks))
