"""A sample of the characteristic function f = det Delta, and how its phase is kept."""

import math
from typing import NamedTuple

from ..compiler.decorators import leaf
from ..linalg.complex_numbers import norm1

TURN = 2 * math.pi
RESOLUTION = 1e-30  # of s, in a block's own time unit
CLEAR, WELL_CLEAR = 8.0, 30.0  # times its rounding error: f can be trusted; and walked away from
# The entries of a tally: evaluations of f so far, and at most; and the factor of the imaginary
# parts of its coefficients. That is 0 for a real block, and -1 while a walk conjugates f.
SPENT, BUDGET, IMAGINARY, TALLY = range(4)


class Node(NamedTuple):
    """f and two derivatives at s, all divided by the same positive number."""

    s: complex
    f: complex
    df: complex
    ddf: complex
    noise: float  # the rounding error of f
    angle: float  # `pseudo_angle(f)`
    bound: float  # expanded: of |f^(6)|. Inverted: the radius that is free of roots.
    centred: float  # expanded: the same bound for f exp(s longest / 2). Inverted: inf.
    slack: float  # expanded: a bound of the terms that are left out. Inverted: 0.
    mode: int  # expanded: which terms are in f. Inverted: the slot of its traces, never negative.


@leaf
def pseudo_angle(z: complex) -> float:
    """arg z to within 0.08, exact on the axes. Differences telescope, so errors do not add up."""
    angle = 0.5 * math.pi * (1.0 - z.real / norm1(z))
    return angle if z.imag >= 0.0 else -angle


@leaf
def phase_change(a: Node, b: Node, estimate: float) -> float:
    """The change of phase from a to b, given an estimate that is off by less than 2.9."""
    change = b.angle - a.angle
    return change + TURN * math.floor((estimate - change) / TURN + 0.5)


@leaf
def is_clear(node: Node) -> bool:
    """Whether f stands clear of its rounding error (False for NaN and overflow)."""
    return CLEAR * node.noise < norm1(node.f) < 1e300


@leaf
def is_partial(node: Node) -> bool:
    """Whether f lacks some of its terms, which were shown not to matter."""
    return node.slack > 0.0 or node.mode < 0


@leaf
def is_worth_a_sample(a: Node, s: complex) -> bool:
    """To the left the exponentials grow, so a level step rests on the radius of its left end."""
    return s.real == a.s.real or not norm1(s - a.s) > a.bound


@leaf
def covered_step(a: Node, b: Node, s: complex) -> tuple[float, float]:
    """For nodes whose `bound` is a radius: the share of a step that a covers, and the next length.

    The share is -1 unless the two radii cover the step. b is at s, if that was worth a sample.
    """
    length, level = norm1(s - a.s), s.real != a.s.real
    if not is_worth_a_sample(a, s):
        return -1.0, 0.9 * a.bound
    if not is_clear(b):
        return -1.0, 0.6 * length
    trend = min(max((b.bound - a.bound) / length, -1.0), 0.6)
    if length > a.bound + b.bound:
        return -1.0, max(0.9 * a.bound, min(1.7 * a.bound / (1 - trend), 0.8 * length))
    if level:
        return 1.0, 0.9 * b.bound
    return a.bound / (a.bound + b.bound), 1.8 * b.bound / (1 - min(trend, 0.8 * trend))
