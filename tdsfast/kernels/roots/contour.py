"""Follow the phase of the characteristic function along straight paths, to count its roots."""

import math
from typing import NamedTuple

from ..arrays import Floats
from ..compiler.decorators import leaf, seldom, stage
from ..linalg.complex_numbers import norm1, reciprocal, square_root, squared
from ..rounding import EPS
from .characteristic import (
    Characteristic,
    begin,
    conjugate_terms,
    exclusion_step,
    first_step,
    probe,
    step,
)
from .newton import correction, newton
from .root_table import IM, RE, Root
from .samples import (
    BUDGET,
    IMAGINARY,
    RESOLUTION,
    SPENT,
    TURN,
    WELL_CLEAR,
    Node,
    is_clear,
    is_partial,
    phase_change,
)
from .status import BETTER, DONE, ROOT_ON_PATH, SPENT_OUT, TOO_MANY, Status

MOST_ROOTS = 100_000
STRENGTH = 2  # the column of a table of seeds after RE and IM
_WORTH_A_SKIP = 40.0  # radians of the longest delay: a shorter walk does not look for shortcuts
_BESIDE_A_ROOT = 1e6  # times the distance to a root, for a first step
_STRETCH = 1.1  # of a step, to reach the end without a tiny last one
_FOLLOWABLE = 3.0  # radians of the longest delay: a step this short may as well follow every term
_MOST_FALL = 1.1 * math.pi * MOST_ROOTS  # of the phase, which also falls a little without roots
_LOST_TURN = 4.5  # the phase falls by pi past a root on the right, so it fell past more than one


class Walker(NamedTuple):
    status: Status
    node: Node
    phase: float  # the change so far
    length: float  # of the next step


class Lookout(NamedTuple):
    """What a walk has seen of the roots on its right."""

    g: complex  # f' / f at the last node
    curvature: complex  # -g'
    falling: bool  # whether the slope of the phase fell on the way there
    highest: float  # the phase, since the last guess
    guess: complex


@leaf
def _keep_seed(seeds: Floats, s: complex, curvature: complex) -> None:
    """Keep the nearest of the roots that -g' = sum 1 / (s - root)**2 suggests on the right."""
    strength = squared(curvature)
    if strength > seeds[-1, STRENGTH]:
        guess = s + reciprocal(square_root(curvature))
        x, y = guess.real, guess.imag
        for k in range(len(seeds)):
            if strength > seeds[k, STRENGTH]:
                strength, seeds[k, STRENGTH] = seeds[k, STRENGTH], strength
                x, y, seeds[k, RE], seeds[k, IM] = seeds[k, RE], seeds[k, IM], x, y


@leaf
def _log_derivatives(node: Node) -> tuple[complex, complex]:
    """g = f' / f and -g'."""
    inverse = reciprocal(node.f)
    g = node.df * inverse
    return g, g * g - node.ddf * inverse


@leaf
def _way_to_root(g: complex, curvature: complex) -> complex:
    """The way to a single root that dominates f and lies clearly to the right; or 0."""
    if g.real < 0.0 and squared(g * g - curvature) < 0.3 * squared(g) ** 2:
        way = -correction(g, curvature)
        if way.real > 0.15 * abs(way.imag):
            return way
    return complex(0.0, 0.0)


@stage
def _look(
    seen: Lookout, here: complex, b: Node, phase: float, seeds: Floats
) -> tuple[Lookout, bool]:
    """Look to the right after a step from `here` to b; tell whether there is a new guess."""
    g, curvature = _log_derivatives(b)
    if seen.falling and g.real > seen.g.real:  # a root on the right makes a dip in the slope
        _keep_seed(seeds, here, seen.curvature)
    falling, way = g.real < seen.g.real, _way_to_root(g, curvature)
    highest = max(seen.highest, phase)
    if phase < highest - _LOST_TURN or 0.0 < norm1(way) < 2.0 * norm1(b.s + way - seen.guess):
        return Lookout(g, curvature, falling, phase, b.s + way), True
    return Lookout(g, curvature, falling, highest, seen.guess), False


@stage
def _shortcut(ch: Characteristic, at: Walker, top: float) -> tuple[bool, Walker, float]:
    """Skip towards `top`: give (at infinity, the new place, the height at which to ask again)."""
    finished, node, change, again = exclusion_step(ch, at.node, top)
    length = at.length if finished or node.mode == at.node.mode else first_step(ch, node, True)
    status = DONE if finished or is_clear(node) else ROOT_ON_PATH
    return finished, Walker(status, node, at.phase + change, length), again


@stage
def _after_refusal(ch: Characteristic, at: Walker, b: Node, end: complex, upward: bool) -> Walker:
    """After a step to b is refused: take all terms in again, give up at a root, or try shorter."""
    _, a, phase, length = at
    if a.slack > 0.0 and length * ch.longest < _FOLLOWABLE:
        whole = begin(ch, a.s)
        return Walker(
            DONE, whole, phase + phase_change(a, whole, 0.0), first_step(ch, whole, upward)
        )
    if not length > 2 * EPS * abs(a.s.imag if upward else a.s.real) + RESOLUTION:
        return Walker(ROOT_ON_PATH, a, phase, length)
    if a.slack == 0.0 and not is_clear(b) and (b.s == end or norm1(a.f) < WELL_CLEAR * a.noise):
        return Walker(ROOT_ON_PATH, b, phase, length)
    return at


@leaf
def _walk(
    ch: Characteristic, start: complex, end: complex, seeds: Floats
) -> tuple[Status, float, Root]:
    upward = start.real == end.real
    a = begin(ch, start)
    length, phase, (g, curvature) = first_step(ch, a, upward), 0.0, _log_derivatives(a)
    seen = Lookout(g, curvature, start.imag == 0.0, 0.0, start)
    long = upward and not (end.imag - start.imag) * ch.longest < _WORTH_A_SKIP
    again = start.imag if long else math.inf  # the height at which to ask for a shortcut
    if norm1(g) * length > _BESIDE_A_ROOT:  # there is none from here
        again += 0.01 * length
    status, accepted = DONE if is_clear(a) else ROOT_ON_PATH, True
    while status == DONE and a.s != end:
        here = a.s
        if ch.tally[SPENT] > ch.tally[BUDGET] or phase < -_MOST_FALL:
            status = SPENT_OUT if ch.tally[SPENT] > ch.tally[BUDGET] else TOO_MANY
            break
        if here.imag >= again:
            finished, landed, again = _shortcut(ch, Walker(status, a, phase, length), end.imag)
            status, a, phase, length = landed
            if finished:
                break
            if a.s != here or status != DONE:
                continue
        last = norm1(end - here) <= (_STRETCH if accepted else 1.0) * length
        s = end if last else here + (complex(0.0, length) if upward else complex(length, 0.0))
        accepted, b, change, length = step(ch, a, s)
        if not accepted:
            stuck = Walker(status, a, phase, length)
            status, a, phase, length = _after_refusal(ch, stuck, b, end, upward)
            continue
        a, phase = b, phase + change
        if len(seeds) > 0 and upward:
            seen, new = _look(seen, here, a, phase, seeds)
            if new:
                root = newton(ch, seen.guess, seeds[:0], 25)
                if root.value.real - root.blur > start.real:
                    return BETTER, phase, root
    if status == DONE and a.s == end and is_partial(a):
        phase += phase_change(a, probe(ch, end), 0.0)
    return status, phase, Root(a.s, 0.0, 0.0, 0.0)


@leaf
def _conjugate(ch: Characteristic, seeds: Floats) -> None:
    ch.tally[IMAGINARY] = -ch.tally[IMAGINARY]
    conjugate_terms(ch)
    for k in range(len(seeds)):
        seeds[k, IM] = -seeds[k, IM]


@seldom
def _walk_from_below(
    ch: Characteristic, start: complex, end: complex, seeds: Floats
) -> tuple[Status, float, Root]:
    """Shortcuts lead away from the real axis. So below it, go up for the conjugated function."""
    middle, above = complex(start.real, abs(min(end.imag, 0.0))), 0.0  # never -0.0
    if end.imag > 0.0:
        status, above, place = _walk(ch, middle, end, seeds)
        if status != DONE:
            return status, above, place
    _conjugate(ch, seeds)
    status, below, (value, error, blur, separation) = _walk(ch, middle, start.conjugate(), seeds)
    _conjugate(ch, seeds)
    return status, below + above, Root(value.conjugate(), error, blur, separation)


@stage
def walk(
    ch: Characteristic, start: complex, end: complex, seeds: Floats
) -> tuple[Status, float, Root]:
    """Give (status, phase change, place) from `start` up, or right, to `end`.

    An infinite height stands for the far end of the real axis. With room for `seeds`, the walk
    also looks for roots on its right, and stops with BETTER at the first one that it finds.
    """
    if start.imag < 0.0 and start.real == end.real:
        return _walk_from_below(ch, start, end, seeds)
    return _walk(ch, start, end, seeds)


@leaf
def turns_of(phase: float, symmetric: bool) -> int:
    """The number of roots for a phase change round a contour, or round its upper half."""
    return math.floor(phase / (math.pi if symmetric else TURN) + 0.5)
