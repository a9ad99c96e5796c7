"""Find where the roots of one block cross the imaginary axis as its last delay varies."""

import math

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.delays.search import FIXED_ROOT, OUT_OF_WORK, find_crossings
from ...model.construct import system
from ...model.forms import low_rank
from ..blocks import blocks_of, forms_of, has_bands
from ..difference.gamma import peak_radius, reduce
from ..roots.loop_gain import LoopGain, high_gain_boxes
from .bands import crossing_bands

OFF_ROUND_FREQUENCY = 1.0471975  # keeps the ends of intervals off those where roots may touch
MANY_TURNS = 1e3  # radians of a fixed delay, over the frequencies that are searched


class FixedRoot(Exception):
    """A root lies on the imaginary axis whatever the delay."""


def _bound_by_phases(E: Floats, A: Floats) -> float:
    """Bound the roots on the axis where moduli lose the cancellation that keeps gamma below 1."""
    differential = E[0].any(axis=1)[:, None]
    H, L = np.where(differential, E, -A)[1:], A * differential
    rates = abs(L).sum(axis=0)
    bound = float(abs(np.linalg.eigvals(rates)).max() or rates.max())
    while bound > 0:
        stack = np.concatenate([H, L / bound])
        if peak_radius(reduce(stack, np.arange(1.0, len(stack) + 1)), 0.0)[0] < 1:
            break
        bound *= 2
    return bound


def _highest_band(E: Floats, A: Floats, h: Floats) -> float:
    """Bound the roots on the axis, for any delays, by the loop gain; inf for a small block."""
    tops = [0.0]
    for block in blocks_of(system(A, h, E=E[0], H=E[1:], hH=h[1:])):
        large = has_bands(block, next(forms_of(block)))
        if (
            not large
            or (boxes := high_gain_boxes(gain := LoopGain(block), gain.up_the_line(0))) is None
        ):
            return math.inf
        tops += [block.unit * top for top in (gain.cycle, *(box[3] for box in boxes))]
    return max(tops)


def _delays_apart(E: Floats, A: Floats) -> tuple[Floats, Floats]:
    """Give each fixed delayed term ``U V`` variables of its own, before and after its delay.

    Where a delay turns too fast to follow, it is bounded by moduli. That bound then sees the gain
    from U to V, and not the much larger entries that cancel in it, as with a derivative filter.
    """
    n = E.shape[1]
    factors = {k: low_rank(A[k]) for k in range(1, len(A) - 1) if A[k].any()}
    extra = 2 * sum(len(V) for _, V in factors.values())
    if extra > 2 * n + 8:
        return E, A
    E, A = (np.pad(stack, ((0, 0), (0, extra), (0, extra))) for stack in (E, A))
    A[0, n:, n:], start = -np.eye(extra), n
    for k, (U, V) in factors.items():
        before, after = start + np.arange(2 * len(V)).reshape(2, -1)
        A[0][before, :n], A[0][:n, after], A[k] = V, U, 0.0
        A[k][after, before], start = 1.0, start + 2 * len(V)
    return E, A


def crossings(E: Floats, A: Floats, h: Floats, bound: float) -> list[list[float]]:
    """Give the crossings of a block from `block_terms` as rows, or raise FixedRoot."""
    if bound == math.inf:
        bound = _bound_by_phases(E, A)
    if bound * h[-2] > MANY_TURNS:  # moduli see a dense block's fastest rate in every entry
        bound = min(bound, _highest_band(E, A, h))
    if bound == 0:
        if E[0].any():  # an integrator that nothing drives
            raise FixedRoot
        return []
    if not len(bands := crossing_bands(E, A, h, OFF_ROUND_FREQUENCY * bound)):
        return []
    if bound * h[-2] > MANY_TURNS:
        E, A = _delays_apart(E, A)
    status, table, frequency = find_crossings(E, A, h, bands)
    if status == FIXED_ROOT:
        raise FixedRoot
    if status == OUT_OF_WORK:
        raise RuntimeError(
            f"The search for crossings ran out of work near the frequency {frequency:g}: the "
            "loop gain stays next to 1 over a very wide band, rounding blurs a place where it "
            "nearly touches 1, or the fixed delays are very long for the system's bandwidth. Use "
            "better conditioned states, remove the fastest modes, or use stability_map."
        )
    rows: list[list[float]] = table.tolist()
    return rows
