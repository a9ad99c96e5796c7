"""Follow the phase of the characteristic function along straight paths, to count its roots."""

import math
from typing import NamedTuple

from ..arrays import Floats
from ..compiler.decorators import leaf
from ..linalg.complex_numbers import norm1, reciprocal, square_root, squared
from ..rounding import EPS
from .characteristic import Characteristic, begin, first_step, leap, probe, step
from .newton import correction, newton
from .root_table import IM, RE, Root
from .samples import BUDGET, RESOLUTION, SPENT, TURN, WELL_CLEAR, Node, is_clear, phase_change
from .status import BETTER, BLIND, DONE, SPENT_OUT, TOO_MANY, Status

MOST_ROOTS = 100_000
STRENGTH = 2  # the column of a table of seeds after RE and IM
_WORTH_A_LEAP = 40.0  # radians of the longest delay: a shorter walk does not look for shortcuts
_LOST_TURN = 4.5  # the phase falls by pi past a root on the right, so it fell past more than one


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


@leaf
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


@leaf
def walk(
    ch: Characteristic, start: complex, end: complex, seeds: Floats
) -> tuple[Status, float, Root]:
    """Give (status, phase change, place) from `start` up, or right, to `end`.

    An infinite height leads round to the far end of the real axis. With room for `seeds`, the
    walk also looks for roots on its right, and stops with BETTER at the first one that it finds.
    """
    upward = start.real == end.real
    a = begin(ch, start)
    length, phase, (g, curvature) = first_step(ch, a), 0.0, _log_derivatives(a)
    seen = Lookout(g, curvature, start.imag == 0.0, 0.0, start)
    long = upward and not (end.imag - start.imag) * ch.longest < _WORTH_A_LEAP
    again = start.imag if long else math.inf  # the height at which to ask for a shortcut
    status, accepted = DONE if is_clear(a) else BLIND, True
    while status == DONE and a.s != end:
        here = a.s
        if ch.tally[SPENT] > ch.tally[BUDGET]:
            status = SPENT_OUT
        elif phase < -1.1 * math.pi * MOST_ROOTS:
            status = TOO_MANY
        elif here.imag >= again:
            mode = a.mode
            finished, a, change, again = leap(ch, a, end.imag)
            phase += change
            if finished:
                break
            if a.mode != mode:
                length = first_step(ch, a)
            if not is_clear(a):
                status = BLIND
            if a.s != here:
                continue
        if status != DONE:
            break
        last = norm1(end - here) <= (1.1 if accepted else 1.0) * length
        s = end if last else here + (complex(0.0, length) if upward else complex(length, 0.0))
        accepted, b, change, length = step(ch, a, s)
        if not accepted:
            if a.slack > 0.0 and length * ch.longest < 3.0:  # the long delays matter again
                b = begin(ch, here)
                phase, a, length = phase + phase_change(a, b, 0.0), b, first_step(ch, b)
            elif not length > 2 * EPS * abs(here.imag if upward else here.real) + RESOLUTION:
                status = BLIND
            elif not is_clear(b) and (b.s == end or norm1(a.f) < WELL_CLEAR * a.noise):
                if a.slack == 0.0:
                    status, a = BLIND, b
            continue
        a, phase = b, phase + change
        if len(seeds) > 0 and upward:
            seen, new = _look(seen, here, a, phase, seeds)
            if new:
                root = newton(ch, seen.guess, seeds[:0], 25)
                if root.value.real - root.margin > start.real:
                    return BETTER, phase, root
    if status == DONE and a.s == end and a.mode != 0:
        b = probe(ch, end) if a.slack > 0.0 or a.mode < 0 else a
        phase += phase_change(a, b, 0.0)
    return status, phase, Root(a.s, 0.0, 0.0, 0.0)


@leaf
def turns_of(phase: float, symmetric: bool) -> int:
    """The number of roots for a phase change round a contour, or round its upper half."""
    return math.floor(phase / (math.pi if symmetric else TURN) + 0.5)
