"""The abscissa of a large block whose roots crowd along a line, as beside a chain."""

import cmath
import math

from ...kernels.roots.chain_lines import NEAR, beside_chain
from ...kernels.roots.newton import newton
from ...kernels.roots.rightmost import LEAST_GAP
from ...kernels.roots.root_table import BLUR, IM, RE, Root
from ...kernels.roots.status import DONE
from ..blocks import NO_ROOTS, forms_of
from ..difference.chains import chains_of
from ..roots.counted_search import Query, search
from ..roots.loop_gain import OVERFLOWS, LoopGain, high_gain_boxes, likely_roots
from .finite import Question, Rightmost, confirmed_root

CHAIN_TOLERANCE = 1e-3  # relative: what a count confirms beside chains that have no closed form
_CHEAP = 2e3  # radians of the longest delay: a count up to here takes about as long as the samples
_MOST_ROUNDS = 6


def _root_in_bands(question: Question, floor: float, guess: complex) -> Rightmost | None:
    """Do as `rightmost_finite` does, counting only in the high-gain bands; None if that fails."""
    block = question.block
    ch, gain = next(forms_of(block)), LoopGain(block)

    def rightmost_from(starts: list[complex], best: Root) -> Root:
        found = [newton(ch, start, NO_ROOTS, 30) for start in starts if cmath.isfinite(start)]
        return max([best, *found], key=lambda root: root.value.real)

    def line_beside(root: Root) -> float:
        x = root.value.real
        return floor if x == -math.inf else max(x + max(root.blur, LEAST_GAP * abs(x)), floor)

    best = rightmost_from([guess], Root(complex(-math.inf), 0.0, 0.0, 0.0))
    for _ in range(_MOST_ROUNDS):
        line = line_beside(best)
        if not line * block.h[-1] > OVERFLOWS:  # no root to start from, or the weights overflow
            return None
        samples = gain.up_the_line(line)
        best = rightmost_from(likely_roots(gain, samples).tolist(), best)
        if best.value.real <= line:
            break
    boxes, longest = high_gain_boxes(gain, samples), float(block.h[-1])
    coarse = floor + CHAIN_TOLERANCE * max(abs(floor), 1 / longest) if floor > -math.inf else floor
    if line < coarse and (
        boxes is None or sum(box[3] - box[2] for box in boxes) * longest > _CHEAP
    ):
        boxes = high_gain_boxes(
            gain, gain.up_the_line(coarse)
        )  # above these, only the guesses look
    if boxes is None:
        return None
    for _, right, low, high in boxes:
        found = search(block, Query((line_beside(best), right, low, high)))
        if found.status != DONE:
            return None
        if len(found.table):
            row = found.table[found.table[:, RE].argmax()]
            place = complex(row[RE], row[IM])
            root = newton(ch, place, NO_ROOTS, 30)
            if not abs(root.value - place) <= row[BLUR] + root.blur:
                root = Root(place, row[BLUR], row[BLUR], 0.0)
            best = max(best, root, key=lambda root: root.value.real)
    return confirmed_root(question, best, floor)


def rightmost_in_bands(question: Question, guess: complex) -> Rightmost | None:
    """The rightmost root or chain; None if the bands do not settle it."""
    delays, limit = chains_of(question.block)
    floor = beside_chain(limit, 1.0 / question.block.h[-1], NEAR) if limit > -math.inf else limit
    guess = guess if cmath.isfinite(guess) else complex(max(floor, 0.0), 0.6)
    found = _root_in_bands(question, floor, guess)
    if found is None or found.root.real > floor:
        return found
    return Rightmost(complex(limit, math.inf)) if question.strong or len(delays) == 1 else None
