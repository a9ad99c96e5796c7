"""Where the multipliers of a periodic system meet, so that a resonance tongue may open.

Between tongues the moduli may not move at all, and only the phases show what is coming. Two
multipliers whose logarithms are a and b inside the circle must push each other hard to bring one
out. Then they act on each other while their phases differ by up to a + b or more. So where
phases may meet, a cell must be so small that they move by about that much.
A multiplier meets its own mirror image at +1 and at -1.
"""

import itertools
import math
from typing import NamedTuple

from ..kernels.arrays import Complexes

_RESOLVED = 1.0  # radians in a cell, up to which the velocity of a phase tells where it goes
_FAR = 2.0  # of a logarithm: further from the circle, a phase may turn freely
_WIDTH = 1.5  # times a + b: if phases move less in a cell, a node feels the push
_ON_CIRCLE = 1e-8  # of a logarithm: what is closer differs by rounding


class Meeting(NamedTuple):
    """Two multipliers. The parts of `closing` are for x and y."""

    gap: float  # between their phases
    closing: complex  # how fast it shrinks
    width: float  # of the gaps at which the nodes would see a tongue


class Phases(NamedTuple):
    watched: int  # multipliers, without mirror images
    fastest: complex  # the speeds along x and along y
    meetings: tuple[Meeting, ...]


def phases_of(motion: Complexes, period: float, every: bool) -> Phases:
    """From the motion of the exponents. Unless `every` one counts, the first is unstable."""
    rows = [
        (place.real, place.imag, complex(x.imag, y.imag))
        for place, x, _, y, _ in (motion * period).tolist()
    ]
    meetings = []
    for j, (a, phase, speed) in enumerate(rows if every else rows[:1]):
        for (k, (b, other, rate)), mirror in itertools.product(enumerate(rows[j:], j), (1, -1)):
            # An unstable multiplier is saved only by one that has more damping to share.
            if (k, mirror) != (j, 1) and (every or a + b < -_ON_CIRCLE):
                gap = math.remainder(mirror * other - phase, 2 * math.pi)
                if closing := math.copysign(1.0, gap) * (speed - mirror * rate):
                    width = _WIDTH * (abs(a) + abs(b) + _ON_CIRCLE)
                    meetings.append(Meeting(abs(gap), closing, width))
    speeds = [speed for a, _, speed in (rows if every else rows[:1]) if abs(a) < _FAR] + [0j]
    fastest = complex(max(abs(v.real) for v in speeds), max(abs(v.imag) for v in speeds))
    return Phases(len(rows), fastest, tuple(meetings))


def resonances(phases: Phases, way: complex, closeness: float) -> tuple[complex, complex]:
    """Whether phases turn too far across a cell, and whether a tongue may hide in it.

    Each is 0, or tells by its parts how much x and y are to blame.
    """
    x, y = phases.fastest.real * abs(way.real), phases.fastest.imag * abs(way.imag)
    turning, hiding = complex(x > _RESOLVED, y > _RESOLVED), 0j
    for gap, closing, width in phases.meetings:
        x, y = closing.real * way.real, closing.imag * way.imag
        if max(x, 0.0) + max(y, 0.0) > gap and (move := abs(x) + abs(y)) > closeness * width:
            hiding += complex(abs(x), abs(y)) / move
    return turning, hiding
