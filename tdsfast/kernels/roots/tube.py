"""Show that a tube around a quintic in the complex plane avoids 0, and find how far it turns.

The tube's radius is a quintic too. A piece of it avoids 0 when its six Bezier points, each with its
radius, lie in one half-plane. The lanes take eight pieces at once.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import leaf, stage
from ..compiler.lanes import (
    WIDTH,
    Lanes,
    if_positive,
    lane,
    larger,
    load,
    lowest_bit,
    magnitude,
    not_positive,
    root_of,
    spread,
    total,
)
from ..linalg.complex_numbers import scaled

Six = tuple[float, float, float, float, float, float]
# Each piece's angle is off by 0.072 at most, and `phase_change` allows 2.9 for all of them.
_MOST_CLOSE_LOOKS = 3


def _piece_weights() -> Floats:
    """[6 i + j, k]: the weight of the curve's point j in point i of piece k, by blossoming."""
    weights = np.zeros((6, 6, WIDTH))
    for i, k in np.ndindex(6, WIDTH):
        blend = np.ones(1)
        for x in [k / WIDTH] * (5 - i) + [(k + 1) / WIDTH] * i:
            blend = np.convolve(blend, [1 - x, x])
        weights[i, :, k] = blend
    return weights.reshape(36, WIDTH)


_WEIGHTS = _piece_weights()
_BULGES = _WEIGHTS[2::6] + _WEIGHTS[3::6]


class End(NamedTuple):
    """One end of a quintic on [0, 1], and the radius of the tube there."""

    value: complex
    slope: complex
    bend: complex
    error: float


class Tube(NamedTuple):
    """The Bezier points of the curve, and those of the radius."""

    x: Six
    y: Six
    radius: Six


@stage
def tube_between(first: End, last: End, bulge: float) -> Tube:
    """Its radius is at least that of the ends, plus ``10 bulge x**2 (1 - x)**2``."""
    a, f = first.value, last.value
    b, e = a + scaled(first.slope, 0.2), f - scaled(last.slope, 0.2)
    c, d = b + b - a + scaled(first.bend, 0.05), e + e - f + scaled(last.bend, 0.05)
    inside = max(first.error, last.error)
    return Tube(
        (a.real, b.real, c.real, d.real, e.real, f.real),
        (a.imag, b.imag, c.imag, d.imag, e.imag, f.imag),
        (first.error, inside, inside + bulge, inside + bulge, inside, last.error),
    )


@stage
def _point(points: Six, i: int) -> Lanes:
    """Point i of each piece."""
    blend = load(_WEIGHTS, 6 * i, 0) * points[0]
    for j in range(1, 6):
        blend = blend + load(_WEIGHTS, 6 * i + j, 0) * points[j]
    return blend


@stage
def _rough_modulus(x: Lanes, y: Lanes) -> Lanes:
    """From the modulus to 1.09 times it, without a square root."""
    return 0.5858 * larger(magnitude(x), magnitude(y)) + 0.4143 * (magnitude(x) + magnitude(y))


@leaf
def _try_pieces(tube: Tube, whole: bool) -> tuple[int, float]:
    """Give as bits the pieces that may hold 0, and about the angle by which the others turn.

    The `whole` tube is taken to be as thick at both ends as at the thicker, which is quicker.
    """
    px, py, qx, qy = _point(tube.x, 0), _point(tube.y, 0), _point(tube.x, 5), _point(tube.y, 5)
    p, q = _rough_modulus(px, py), _rough_modulus(qx, qy)
    x, y = px * q + qx * p, py * q + qy * p  # between the directions of the ends
    length, clear = root_of(x * x + y * y + 1e-300), spread(1.0)
    for i in range(6):
        ahead = x * _point(tube.x, i) + y * _point(tube.y, i)
        if whole:
            radius = load(_BULGES, i, 0) * (tube.radius[2] - tube.radius[1]) + tube.radius[1]
        else:
            radius = _point(tube.radius, i)
        clear = if_positive(ahead - length * radius, clear, spread(0.0))
    along, across = px * qx + py * qy, px * qy - py * qx
    angle = 0.5 * math.pi * (1.0 - along / (magnitude(along) + magnitude(across)))
    angle = if_positive(across, angle, 0.0 - angle)
    return not_positive(clear), total(if_positive(clear, angle, spread(0.0)))


@stage
def _of_piece(points: Six, k: int) -> Six:
    a, b, c = lane(_point(points, 0), k), lane(_point(points, 1), k), lane(_point(points, 2), k)
    d, e, f = lane(_point(points, 3), k), lane(_point(points, 4), k), lane(_point(points, 5), k)
    return a, b, c, d, e, f


@leaf
def follow(tube: Tube) -> tuple[float, float]:
    """Give how far along the tube avoids 0, and for 1 its change of phase to within 2.4."""
    doubtful, turning = _try_pieces(tube, True)
    looks = 0
    for k in range(WIDTH if doubtful else 0):
        if doubtful >> k & 1:
            piece = Tube(_of_piece(tube.x, k), _of_piece(tube.y, k), _of_piece(tube.radius, k))
            (within, more), looks = _try_pieces(piece, False), looks + 1
            if within or looks > _MOST_CLOSE_LOOKS:
                first = lowest_bit(within) if within else 0
                return (k + (first + 0.5) / WIDTH) / WIDTH, turning
            turning += more
    return 1.0, turning
