"""A form of the characteristic function with known roots divided out: g = f / prod (s - root).

Steps and shortcuts are those of f, and the turn of each factor is taken off. So a path has to keep
clear of those roots too. `stability.roots.deflation` sees to a root that lies beside one of them.
"""

import math
from typing import Any, NamedTuple

from ..arrays import Complexes, Ints
from ..compiler.decorators import leaf
from ..linalg.complex_numbers import modulus, reciprocal
from .samples import IMAGINARY, TURN, Node


class Quotient(NamedTuple):
    whole: Any  # the form of f, whose other fields are repeated here
    removed: Complexes  # with their mirror images
    tally: Ints
    longest: float
    chain_limit: float
    chain_scale: float


@leaf
def _factor(ch: Quotient, k: int, s: complex) -> complex:
    root: complex = ch.removed[k]
    return s - (root.conjugate() if ch.tally[IMAGINARY] < 0 else root)


@leaf
def divided(ch: Quotient, node: Node) -> Node:
    """From a node of f to that of g. Its angle stays, so that the errors of angles still cancel."""
    s, f, df, ddf, noise, angle, bound, centred, slack, mode = node
    for k in range(len(ch.removed)):
        inverse = reciprocal(_factor(ch, k, s))
        f, noise = f * inverse, noise * modulus(inverse)
        df = (df - f) * inverse
        ddf = (ddf - df - df) * inverse
    return Node(s, f, df, ddf, noise, angle, bound, centred, slack, mode)


@leaf
def multiplied(ch: Quotient, node: Node) -> Node:
    s, f, df, ddf, noise, angle, bound, centred, slack, mode = node
    for k in range(len(ch.removed)):
        factor = _factor(ch, k, s)
        f, df, ddf = f * factor, df * factor + f, ddf * factor + df + df
        noise *= modulus(factor)
    return Node(s, f, df, ddf, noise, angle, bound, centred, slack, mode)


@leaf
def turn_of_factors(ch: Quotient, start: complex, end: complex) -> float:
    """On a straight way; or if `end` is infinite, up the line and round to the real axis."""
    turn = 0.0
    for k in range(len(ch.removed)):
        first = _factor(ch, k, start)
        ratio = first.conjugate() * (_factor(ch, k, end) if end.imag < math.inf else 1.0)
        angle = math.atan2(ratio.imag, ratio.real)
        passes = end.imag == math.inf and first.real < 0.0 and angle > 0.0  # on the root's left
        turn += angle - TURN if passes else angle
    return turn
