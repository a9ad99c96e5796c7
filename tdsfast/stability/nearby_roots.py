"""The roots that a change of a system may bring to a line, and where they go."""

import math
from collections.abc import Iterator

import numpy as np

from ..diagnostics import UnconfirmedWarning, unconfirmed_raises
from ..kernels.arrays import Complexes, Floats
from ..kernels.form.partition import Block
from ..kernels.roots.continuation import continue_roots
from ..kernels.roots.root_store import Box
from ..kernels.roots.root_table import BLUR, BLURS, COLUMNS, ERROR, IM, MULTIPLICITY, RE
from ..kernels.roots.system_roots import PRECISE
from ..kernels.rounding import EPS
from ..model.records import System, dynamics, has_identity
from ..model.sparse.record import FEWEST_SPARSE, AnySystem, SparseSystem, as_sparse, densified
from .blocks import blocks_of, forms_of
from .characteristic_roots import count_roots
from .modal_roots import modal_fields, modal_roots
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
_MOST_SEARCHED = 48  # states of a block: beyond, a search costs many abscissae


def dense_form(sys: AnySystem) -> System | None:
    """The system in the form whose roots can be followed; None if it is large and sparse."""
    if isinstance(sys, SparseSystem):
        few = sys.E.shape[0] < FEWEST_SPARSE and all(isinstance(h, float) for h in sys.hA)
        return densified(sys, "sys") if few else None
    return sys if len(sys.E) < FEWEST_SPARSE or isinstance(as_sparse(sys), System) else None


def followed(sys: System, starts: Complexes) -> tuple[Complexes, Floats]:
    """The root that each start leads to, or inf, and its error."""
    return continue_roots(*dynamics(sys), starts)


def continued(sys: AnySystem, starts: Complexes, region: Box, counted: bool) -> Complexes | None:
    """The roots in a region that the starts lead to, in the order of `roots`.

    None unless they are simple and precise; and if `counted`, unless a count finds no others.
    """
    if (dense := dense_form(sys)) is None or not len(starts):
        return None
    values, errors = followed(dense, np.unique(starts.real + 1j * abs(starts.imag)))
    if not (found := values.real < math.inf).any():
        return None
    values, errors = values[found], errors[found]
    if (errors > PRECISE * np.maximum(abs(values), _SMALL * abs(values).max())).any():
        return None
    blurs = BLURS * errors + EPS * abs(values)
    alike = abs(values[:, None] - values) <= blurs[:, None] + blurs
    first = alike.argmax(axis=1) == np.arange(len(values))
    table = np.zeros((np.count_nonzero(first), COLUMNS))
    table[:, RE], table[:, IM], table[:, MULTIPLICITY] = values[first].real, values[first].imag, 1
    table[:, ERROR], table[:, BLUR] = errors[first], blurs[first]
    roots = in_order(table, region)[0]
    try:
        with unconfirmed_raises():
            return roots if not counted or count_roots(dense, region) == len(roots) else None
    except (UnconfirmedWarning, ValueError):
        return None


def _modes(sys: System) -> Complexes:
    """The eigenvalues of the undelayed terms in the upper half-plane, the slowest first."""
    undelayed = sys.A[sys.hA == 0].sum(axis=0)
    if has_identity(sys):
        values = np.linalg.eigvals(undelayed).astype(complex)
    else:
        from scipy.linalg import eigvals

        values = eigvals(undelayed, sys.E + sys.H[sys.hH == 0].sum(axis=0))
    values = values[np.isfinite(values) & (values.imag >= 0)]
    return np.asarray(values[np.argsort(-values.real)])


def _bands(frequencies: list[float], half: float) -> list[list[float]]:
    """Intervals around rising frequencies, joined where they overlap."""
    bands = [[0.0, half]]
    for frequency in frequencies:
        if frequency - half > bands[-1][1]:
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


def _in_front(block: Block, roots: Complexes, right: float) -> Complexes:
    """For each root without the long delays, the block's rightmost at that frequency.

    If the crowd of a long delay hides the root, that crowd bulges where it is about to come out.
    """
    longest, fronts = float(block.h[-1]), []
    for root in roots[np.argsort(-roots.real)][:_MOST_MODES].tolist():
        left = max(root.real - _DEPTH / longest, -_CROWD / longest)
        box = left, right, max(root.imag - _CYCLES / longest, 0.0), root.imag + _CYCLES / longest
        table = search(block, Query(box)).table
        fronts.append(complex(*table[table[:, RE].argmax(), [RE, IM]]) if len(table) else root)
    return np.array(fronts, complex)


def roots_near(sys: System, line: float, rightmost: complex) -> list[complex]:
    """Starts for `followed`: the roots beside a line, and right of it, where the loop gain peaks.

    That is at low frequencies, at lightly damped modes and around the rightmost root. So their
    number does not grow with the delays.
    """
    modes = _modes(sys)
    peaks = [s for s in modes.tolist() if abs(s.real) < _UNDERDAMPED * s.imag][:_MOST_MODES]
    frequencies = sorted(s.imag for s in [*peaks, rightmost] if s.imag < math.inf)
    found, skipped, blocks = [], False, blocks_of(sys)
    fields = modal_fields(sys) if len(blocks) == 1 else None
    shorter = [(part, block) for block in blocks for part in _without_long_delays(block)]
    for block, whole in [(block, block) for block in blocks] + shorter:
        longest = next(forms_of(block)).longest if len(block.h) > 1 else 0.0
        if not longest or len(block.order) > _MOST_SEARCHED:
            skipped = True
            continue
        unit, depth = block.unit, _DEPTH / longest
        left, right = line / unit - depth, max(line, rightmost.real) / unit + 0.3 * depth
        # As a neutral delay shrinks, its chain moves far above all else, and crosses as a whole.
        top = _ABOVE_ALL * abs(block.L).sum(axis=(0, 2)).max() if block.H.any() else math.inf
        left = max(left, min(line / unit, 0.0) - top)
        for low, high in _bands([w / unit for w in frequencies], _CYCLES * 2 * math.pi / longest):
            high = min(high, low + top)
            box = unit * left, unit * right, unit * low, unit * high
            if fields and block is whole and (by_modes := modal_roots(fields, box)):
                found += by_modes.values.tolist()
                continue
            table = search(block, Query((left, right, low, high))).table
            roots = table[:, RE] + 1j * table[:, IM]
            found += (unit * (roots if block is whole else _in_front(whole, roots, right))).tolist()
    if skipped:  # a block that was not searched has roots at the modes, or near them
        found += modes[:_MOST_MODES].tolist() + peaks
    else:  # a delay that is short, or still 0, moves a mode from further left
        found += peaks
    return list(dict.fromkeys(found))
