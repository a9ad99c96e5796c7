"""The rightmost root of one block: find a root, count to its right, repeat until none is left."""

import math

import numpy as np

from .characteristic import Characteristic
from .contour import STRENGTH, turns_of, walk
from .jit import Complexes, Floats, kernel, leaf
from .linalg import norm1
from .newton import IM, RE, Root, newton, no_root, record
from .node import BETTER, BLIND, BUDGET, DONE, SPENT, SPENT_OUT, TOO_MANY

_SEEDS = 4


@leaf
def count_right_of(
    ch: Characteristic, line: float, split: float, notch: float, height: float, far: float,
    seeds: Floats,
) -> tuple[int, int, Root]:  # fmt: skip
    """Give (status, count, place) for the roots right of Re s = line.

    The line is walked from the height `split` up, and then below it: a better root is most likely
    found near the last. At `split` the path steps `notch` to the left, to pass behind a known
    root. From `height` up it follows Re s = far.
    """
    low, high, behind = max(split - notch, 0.0), split + notch, line - notch
    top = max(height, high) if far > line else math.inf
    phase, place = 0.0, no_root()
    for k in range(len(seeds)):
        seeds[k, STRENGTH] = 0.0
    for piece in range(7):
        sign, start, end = 1.0, complex(line, high), complex(line, top)
        if piece == 1:
            start, end = complex(line, 0.0), complex(line, low)
        elif piece == 2:
            sign, start, end = -1.0, complex(behind, low), complex(line if low else behind, low)
        elif piece == 3:
            start, end = complex(behind, low), complex(behind, high)
        elif piece == 4:
            start, end = complex(behind, high), complex(line, high)
        elif piece > 4 and top == math.inf:
            break
        elif piece == 5:
            start, end = complex(line, top), complex(far, top)
        elif piece == 6:
            start, end = complex(far, top), complex(far, math.inf)
        if start != end:
            watched = piece < 2 or piece == 6
            status, change, place = walk(ch, start, end, seeds[: len(seeds) if watched else 0])
            if status != DONE:
                return status, 0, place
            phase += sign * change
    return DONE, turns_of(-phase, True), place


@leaf
def _line_between(root: Root, clear: float) -> float:
    """A line halfway to `clear` if the root lies in a crowd, where walking is slow; or -inf."""
    gap = clear - root.value.real
    return root.value.real + 0.5 * gap if 0.0 < 12.0 * root.room < gap < math.inf else -math.inf


@leaf
def _up_the_chain(ch: Characteristic, best: Root, nothing: Floats) -> Root:
    """Follow a slanted chain to its rightmost root, in strides that grow and then shrink."""
    spacing = 2 * math.pi / ch.longest
    stride, growing = 2.0 * spacing, True
    while stride > 0.7 * spacing:
        before = best.value
        for side in range(2):
            root = newton(ch, before + complex(0.0, (1 - 2 * side) * stride), nothing, 12)
            if root.value.real > best.value.real + root.margin:
                best = root
                break
        growing = growing and best.value != before
        stride *= 2.0 if growing else 0.6
    return best


@kernel
def rightmost(
    ch: Characteristic, floor: float, height: float, far: float, notched: bool, guesses: Complexes
) -> tuple[int, Root]:
    """Give (status, root), where no other root lies right of both the root and `floor`.

    `height` and `far` are as for `count_right_of`. Root.margin is the distance within which a
    second root could hide. `notched` pays where passing close to a root is costly.
    """
    seeds, known = np.zeros((_SEEDS, 3)), np.zeros((_SEEDS + 1, 5))
    best, plain, improvements = no_root(), not notched, 0
    for k in range(len(guesses) + 1):
        start = guesses[k] if k < len(guesses) else complex(max(floor, 0.0) + 0.1, 0.6)
        if norm1(start) < math.inf and (k < len(guesses) or best.value.real == -math.inf):
            root = newton(ch, start, known[:0], 25)
            best = root if root.value.real > best.value.real else best
    # Roots lie right of `crowded` and none right of `clear`; `trial` is a line between them. A
    # line far to the left has countless roots on its right, so it is approached step by step.
    crowded, clear, trial, widening = -math.inf, math.inf, -math.inf, 1.0
    if best.value.real == -math.inf or best.value.real * ch.longest < -4.0:
        trial = -2.0 / max(ch.longest, 1.0)
    elif notched and len(guesses) == 0:
        trial = _line_between(best, max(floor, 0.0) + 0.1)
    while ch.tally[SPENT] <= ch.tally[BUDGET] and widening < 1e15:
        x, y = best.value.real, best.value.imag
        margin = widening * max(best.margin, 1e-11 * abs(x)) if x > -math.inf else 0.0
        final = max(x + margin, floor)
        line = max(final, trial)
        split, notch = y if line == x + margin else 0.0, 0.0
        if not plain and line == x + margin:
            notch = min(0.5 * best.room, 0.1 * max(norm1(best.value), 1.0), 0.1 / ch.longest)
            notch = min(notch, 0.5 * y) if y > 0.0 else notch
            notch = notch if notch > 100.0 * margin and x - notch > floor else 0.0
        status, count, root = count_right_of(ch, line, split, notch, height, far, seeds)
        count -= 0 if notch == 0.0 or status != DONE else (2 if y > 0.0 else 1)
        if status == SPENT_OUT:
            break
        if status == DONE and count == 0:
            if line == final:
                return DONE, Root(best.value, best.error, margin, best.room)
            clear = line
            trial = 0.5 * (crowded + clear) if crowded > -math.inf else line - 1.0 - abs(line)
            if notched and crowded == -math.inf:
                trial = max(trial, _line_between(best, clear))
            continue
        if status != BETTER:
            place, root, size = root.value, best, 0
            for k in range(1 if status == BLIND else _SEEDS):
                start = place if status == BLIND else complex(seeds[k, RE], seeds[k, IM])
                if status == BLIND or seeds[k, STRENGTH] > 1e-6 * seeds[0, STRENGTH]:
                    if status != BLIND and root.room > 0.0:
                        record(known, size, root, 1)
                        size += 1
                    root = newton(ch, start, known[:size], 20)
                    if root.value.real > line + root.margin:
                        break
        if root.value.real > max(x + margin, line - 2.0 * root.margin):
            best, widening, crowded, trial = root, 1.0, -math.inf, -math.inf
            plain, improvements = not notched, improvements + 1
            if improvements > 4 and ch.longest > 0.0 and ch.chain_limit < root.value.real - 1.0:
                best = _up_the_chain(ch, best, known[:0])
            if notched and count > 2:
                trial = _line_between(best, min(clear, max(best.value.real, 0.0) + 0.1))
        elif notch > 0.0 and count <= 2:
            plain = True
        elif status == BLIND or (count < 0 and status != TOO_MANY):
            widening *= 4.0
            nudge = widening * 1e-13 * (abs(line) + 1e-3)
            nudge += root.margin if abs(root.value.real - line) < 2.0 * root.margin else 0.0
            trial, floor = trial + nudge, floor + (nudge if line == floor else 0.0)
        elif notch > 0.0:  # the roots may all be inside the notch
            plain, trial = True, 0.5 * (line + min(clear, line + 0.4 + abs(line)))
        else:
            crowded = line
            if clear - crowded <= 1e-11 * abs(crowded):
                return DONE, Root(complex(line, abs(seeds[0, IM])), clear - line, clear - line, 0.0)
            trial = 0.5 * (crowded + clear) if clear < math.inf else line + 0.2 + 0.5 * abs(line)
    return SPENT_OUT, best
