"""The rightmost root of one block: find a root, count to its right, improve, until none is left."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf, seldom, stage
from ..linalg.complex_numbers import norm1
from .characteristic import Characteristic, is_mirrored
from .contour import STRENGTH, turns_of, walk
from .newton import newton
from .root_table import COLUMNS, IM, RE, Root, no_root, record
from .samples import BUDGET, SPENT
from .status import BETTER, DONE, ROOT_ON_PATH, SPENT_OUT, TOO_MANY, Status

# Of a count: above the notch, below it, round it, then to the far line above and below.
_LEGS = 6, 2, 3, 4, 5, 7, 8, 1, 0
_BEHIND = 4  # the leg that passes left of the known root
_SEEDS = 4  # guesses that a count keeps
_FAINT_SEED = 1e-6  # of the strongest: such a dip is noise
LEAST_GAP = 1e-11  # of the abscissa: how near to the best root a count has to pass
_OFF_AXIS = 0.1  # a first guess lies so far right of the axis, and so does a first clear line
_FAR_LEFT = -4.0  # over the longest delay: such a line can have countless roots on its right
_IN_A_CROWD = 12.0  # a root with so many neighbours before the clear line is slow to walk past
_ON_A_CHAIN = 4  # improvements in a row, after which they are taken to climb a slanted chain
_WORTH_A_NOTCH = 100.0  # blurs of depth; a shallower one saves no steps
_MOST_WIDENING = 1e15  # the blur has then lost every digit


class HalfPlane(NamedTuple):
    """Re s > line. From `height` off the real axis it is Re s > far, if that is further right."""

    line: float
    height: float
    far: float


class Bracket(NamedTuple):
    """Roots lie right of `crowded`, and none right of `clear`."""

    crowded: float
    clear: float
    trial: float  # the next line to count on, if it is right of the best root


class State(NamedTuple):
    best: Root
    bracket: Bracket
    floor: float  # roots left of it do not matter
    widening: float  # of the best root's blur, where rounding blocks the line beside it
    notched: bool  # whether the path may step behind the best root
    improvements: int


class Count(NamedTuple):
    """The roots right of a line, and how the path went."""

    status: Status
    roots: int
    place: Root  # a BETTER root, or where the path was ROOT_ON_PATH
    line: float
    notch: float
    blur: float  # of the best root


@leaf
def count_right_of(
    ch: Characteristic, plane: HalfPlane, split: float, notch: float, seeds: Floats
) -> tuple[Status, int, Root]:
    """Give (status, count, place) for the roots in a half-plane.

    The line is walked from the height `split` up, and then below it: a better root is most likely
    found near the last. At `split` the path steps `notch` to the left, to pass behind a known root.
    """
    line, height, far = plane
    lowest = 0.0 if is_mirrored(ch) else -math.inf
    low, high, behind = max(split - notch, lowest), split + notch, line - notch
    top = max(height, high) if far > line else math.inf
    bottom = max(min(-height, low), lowest) if far > line else lowest
    xs = far, far, line, line, behind, behind, line, line, far, far  # the corners of the path
    ys = lowest, bottom, bottom, low, low, high, high, top, top, math.inf
    phase, place = 0.0, no_root()
    for k in range(len(seeds)):
        seeds[k, STRENGTH] = 0.0
    for k in _LEGS:
        start, end = complex(xs[k], ys[k]), complex(xs[k + 1], ys[k + 1])
        if start == end or start.imag == math.inf or end.imag == lowest:
            continue
        backward, watched = end.real < start.real, start.real == end.real and k != _BEHIND
        start, end = (end, start) if backward else (start, end)
        status, change, place = walk(ch, start, end, seeds[: len(seeds) if watched else 0])
        if status != DONE:
            return status, 0, place
        phase += -change if backward else change
    return DONE, turns_of(-phase, is_mirrored(ch)), place


@leaf
def _line_between(root: Root, clear: float) -> float:
    """A line halfway to `clear` if the root lies in a crowd; or -inf."""
    gap = clear - root.value.real
    crowded = 0.0 < _IN_A_CROWD * root.separation < gap < math.inf
    return root.value.real + 0.5 * gap if crowded else -math.inf


@seldom
def _up_the_chain(ch: Characteristic, best: Root, nothing: Floats) -> Root:
    """Follow a slanted chain to its rightmost root, in strides that grow and then shrink."""
    spacing = 2 * math.pi / ch.longest
    stride, growing = 2.0 * spacing, True
    while stride > 0.7 * spacing:
        before = best.value
        for side in range(2):
            root = newton(ch, before + complex(0.0, (1 - 2 * side) * stride), nothing, 12)
            if root.value.real > best.value.real + root.blur:
                best = root
                break
        growing = growing and best.value != before
        stride *= 2.0 if growing else 0.6
    return best


@stage
def _find(
    ch: Characteristic, floor: float, notched: bool, outrun: bool, guesses: Complexes, none: Floats
) -> State:
    """Start at the rightmost root that the guesses lead to."""
    best, right, trial = no_root(), max(floor, 0.0) + _OFF_AXIS, -math.inf
    for k in range(len(guesses) + (not outrun) * (1 if is_mirrored(ch) else 2)):
        if k == len(guesses) and best.value.real > -math.inf:
            break
        side = 1.0 if k == len(guesses) else -1.0
        start = guesses[k] if k < len(guesses) else complex(right, 0.6 * side)
        if norm1(start) < math.inf:
            root = newton(ch, start, none, 25)
            best = root if root.value.real > best.value.real else best
    if best.value.real == -math.inf or best.value.real * ch.longest < _FAR_LEFT:
        trial = 0.5 * _FAR_LEFT / max(ch.longest, 1.0)  # and on to the left step by step
    elif notched and len(guesses) == 0:
        trial = _line_between(best, right)
    return State(best, Bracket(-math.inf, math.inf, trial), floor, 1.0, notched, 0)


@stage
def _count(ch: Characteristic, state: State, plane: HalfPlane, seeds: Floats) -> Count:
    """Count the roots right of the trial line, or else right of the best root."""
    best, split, notch = state.best, 0.0, 0.0
    x, y = best.value.real, best.value.imag
    paired = y > 0.0 and is_mirrored(ch)
    blur = state.widening * max(best.blur, LEAST_GAP * abs(x)) if x > -math.inf else 0.0
    line = max(x + blur, state.floor, state.bracket.trial)
    if line == x + blur:
        split = y
        depth = min(0.5 * best.separation, 0.1 * max(norm1(best.value), 1.0), 0.1 / ch.longest)
        depth = min(depth, 0.5 * y) if paired else depth
        if state.notched and depth > _WORTH_A_NOTCH * blur and x - depth > state.floor:
            notch = depth
    plane = HalfPlane(line, plane.height, plane.far)
    status, roots, place = count_right_of(ch, plane, split, notch, seeds)
    if notch > 0.0 and status == DONE:
        roots -= 2 if paired else 1  # the best root itself
    return Count(status, roots, place, line, notch, blur)


@stage
def _improve(ch: Characteristic, best: Root, count: Count, seeds: Floats, known: Floats) -> Root:
    """Look for a root that a count has shown: where it was blind, or from the dips that it saw."""
    if count.status == BETTER:
        return count.place
    if count.status == ROOT_ON_PATH:
        return newton(ch, count.place.value, known[:0], 20)
    root, size = best, 0
    for k in range(_SEEDS):
        if seeds[k, STRENGTH] > _FAINT_SEED * seeds[0, STRENGTH]:
            if root.separation > 0.0:
                record(known, size, root, 1)
                size += 1
            root = newton(ch, complex(seeds[k, RE], seeds[k, IM]), known[:size], 20)
            if root.value.real > count.line + root.blur:
                break
    return root


@stage
def _after_clear_line(state: State, line: float, notched: bool) -> State:
    """Move the trial line to the left: halfway to the crowded one, or ever further."""
    best, (crowded, _, _), floor, widening, behind, improvements = state
    trial = 0.5 * (crowded + line) if crowded > -math.inf else line - 1.0 - abs(line)
    if notched and crowded == -math.inf:
        trial = max(trial, _line_between(best, line))
    return State(best, Bracket(crowded, line, trial), floor, widening, behind, improvements)


@stage
def _after_miss(state: State, count: Count, root: Root) -> State:
    """Change the path where no better root was found: drop the notch, evade rounding, or bisect."""
    best, (crowded, clear, trial), floor, widening, notched, improvements = state
    line, stride = count.line, 0.2 + 0.5 * abs(count.line)  # so that lines move out geometrically
    if count.notch > 0.0 and count.roots <= 2:
        notched = False
    elif count.status == ROOT_ON_PATH or (count.roots < 0 and count.status != TOO_MANY):
        widening *= 4.0
        nudge = widening * 1e-13 * (abs(line) + 1e-3)
        nudge += root.blur if abs(root.value.real - line) < 2.0 * root.blur else 0.0
        trial, floor = trial + nudge, floor + (nudge if line == floor else 0.0)
    elif count.notch > 0.0:  # the roots may all be inside the notch
        notched, trial = False, min(0.5 * (line + clear), line + stride)
    else:
        crowded, trial = line, 0.5 * (line + clear) if clear < math.inf else line + stride
    return State(best, Bracket(crowded, clear, trial), floor, widening, notched, improvements)


@kernel
def rightmost(
    ch: Characteristic, plane: HalfPlane, notched: bool, outrun: bool, guesses: Complexes
) -> tuple[Status, Root]:
    """Give (status, root), where no other root of the half-plane lies right of the root.

    Root.blur is the distance within which a second root could hide. `notched` pays where passing
    close to a root is costly. With `outrun` the half-plane is likely empty, and is counted first.
    """
    rows = np.zeros((2 * _SEEDS + 1, COLUMNS))
    seeds, known = rows[:_SEEDS], rows[_SEEDS:]
    state = _find(ch, plane.line, notched, outrun, guesses, known[:0])
    while ch.tally[SPENT] <= ch.tally[BUDGET] and state.widening < _MOST_WIDENING:
        best, count, clear = state.best, _count(ch, state, plane, seeds), state.bracket.clear
        beside, line = best.value.real + count.blur, count.line
        if count.status == SPENT_OUT:
            break
        if count.status == DONE and count.roots == 0:
            if line == max(beside, state.floor):
                return DONE, Root(best.value, best.error, count.blur, best.separation)
            state = _after_clear_line(state, line, notched)
            continue
        root = _improve(ch, best, count, seeds, known)
        if root.value.real > max(beside, line - 2.0 * root.blur):
            slanted = ch.longest > 0.0 and ch.chain_limit < root.value.real - 1.0
            if slanted and state.improvements >= _ON_A_CHAIN:
                root = _up_the_chain(ch, root, known[:0])
            trial = _line_between(root, min(clear, max(root.value.real, 0.0) + _OFF_AXIS))
            bracket = Bracket(-math.inf, clear, trial if notched and count.roots > 2 else -math.inf)
            state = State(root, bracket, state.floor, 1.0, notched, state.improvements + 1)
            continue
        state = _after_miss(state, count, root)
        if state.bracket.crowded == line and clear - line <= LEAST_GAP * abs(line):
            height = abs(seeds[0, IM]) if is_mirrored(ch) else seeds[0, IM]
            return DONE, Root(complex(line, height), clear - line, clear - line, 0.0)
    return SPENT_OUT, state.best
