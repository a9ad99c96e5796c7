"""How far roots can move as one or two parameters change, from their first two derivatives.

A *motion* has a row for each root: its place against a vertical line, and its velocity and
acceleration along x and then y. A root that a changing delay turns runs on a circle, so the part of
its acceleration across its path gives the radians by which it turns. That holds in whatever way
the parameter enters. A real quantity is a root that stays on the real axis.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import modulus, norm1, reciprocal, squared
from ..rounding import EPS

PLACE, VELOCITY, ACCELERATION = 0, 1, 2  # columns; those for y are two further on
SHARE = 0.6  # of a cell: the part that a corner answers for, so that neighbours overlap
DISTANCE_SHARE = 1 / 64  # roughness is measured against a cell's change plus this of the distance
# Acceleration over velocity, in one cell. At a collision of roots it has no bound, though they move
# little, so it is cut: a root that slows down may stop, and one that turns or speeds up is followed
# for a full turn.
_SLOWING, _FULL_TURN = -2.0, 6.0
_FARTHEST = 3.0  # of what its velocity covers in a cell: the most that a root is taken to move
_RESOLVED = 1.0  # radians in a cell, up to which a parabola stands for a circle
_OSCILLATING = 1.5  # frequency over distance from the line: a root with less makes no resonance
_PARTNER = 4.0  # third roots may change the distance and the push of two that collide so much
_BEHIND = 1.5  # times as far from the line as the rightmost root
_HINT = 10.0  # for a root that slides along as it circles, other phases may turn so much more


@kernel
def may_come_close(before: Complexes, after: Complexes, line: float, factor: float) -> bool:
    """Whether a root that goes on moving for `factor` times as long may reach the line."""
    for k in range(len(before)):
        if _FARTHEST * factor * modulus(after[k] - before[k]) > abs(before[k].real - line):
            return True
    return False


@leaf
def _above(z: complex, real: float, imag: float) -> complex:
    """z without the parts that are only noise, or not finite."""
    if not modulus(z) < math.inf:
        return 0j
    return complex(z.real * (abs(z.real) > real), z.imag * (abs(z.imag) > imag))


@kernel
def fit_motion(
    values: Complexes, errors: Floats, steps: complex, cell: complex, roughness: float, line: float
) -> tuple[Complexes, Floats]:
    """Give the motion, and the noise in each real part.

    The rows of `values` hold the roots at a place, one and two `steps` along x, and the same along
    y; NaN where they are not known. `roughness` is that of the model, as a share of `cell`.
    """
    motion, noise = np.zeros((len(errors), 5), np.complex128), np.empty(len(errors))
    for k in range(len(motion)):
        here, real, imag = values[0, k], 0.0, 0.0
        for axis in range(2):
            step, size = (steps.imag, cell.imag) if axis else (steps.real, cell.real)
            if step != 0.0:
                change = _above(values[1 + 2 * axis, k] - here, 0.0, 0.0) * (size / step)
                real, imag = real + abs(change.real), imag + modulus(change)
        rounding = errors[k] + 4.0 * EPS * modulus(here)
        real = rounding + 3.0 * roughness * (real + DISTANCE_SHARE * abs(here.real - line))
        imag = rounding + 3.0 * roughness * imag
        motion[k, PLACE], noise[k] = here - line, real
        for axis in range(2):
            step = steps.imag if axis else steps.real
            if step != 0.0:
                near, far = values[1 + 2 * axis, k], values[2 + 2 * axis, k]
                second = _above(far - near - (near - here), 4.0 * real, 4.0 * imag)
                first = _above(near - here - 0.5 * second, 2.0 * real, 2.0 * imag)
                motion[k, VELOCITY + 2 * axis] = first * (1.0 / step)
                motion[k, ACCELERATION + 2 * axis] = second * (1.0 / step) * (1.0 / step)
    return motion, noise


@leaf
def _oscillates(place: complex) -> bool:
    """A more damped root turns as it collides with others, and not with the phase of a delay."""
    return abs(place.imag) > _OSCILLATING * abs(place.real)


@kernel
def carried(motion: Complexes, step: complex) -> Complexes:
    """Where the tangents lead. A root that may meet its mirror image on the way stays put."""
    places = np.empty(len(motion), np.complex128)
    for k in range(len(motion)):
        move = motion[k, VELOCITY] * step.real + motion[k, VELOCITY + 2] * step.imag
        places[k] = motion[k, PLACE] + (move if modulus(move) < abs(motion[k, PLACE].imag) else 0j)
    return places


@leaf
def _collides(motion: Complexes, k: int, axis: int) -> bool:
    """Whether a damped root behind others owes its acceleration to one beside it.

    Two roots that collide are 2 v**2 / a apart, and are pushed alike. With its mirror image, a root
    is pushed along the imaginary axis.
    """
    place, column = motion[k, PLACE], ACCELERATION + 2 * axis
    if not place.real < _BEHIND * motion[0, PLACE].real < 0.0 or _oscillates(place):
        return False
    push, reach = motion[k, column], _PARTNER * squared(motion[k, VELOCITY + 2 * axis])
    for j in range(len(motion)):
        apart = modulus(place - motion[j, PLACE]) if j != k else 2.0 * abs(place.imag)
        other = modulus(motion[j, column]) if j != k else 0.5 * abs(push.imag)
        if 0.0 < apart * modulus(push) < reach and _PARTNER * other > modulus(push):
            return True
    return False


@leaf
def _along(motion: Complexes, k: int, axis: int, way: float) -> tuple[float, float, float, float]:
    """For a real part along `way`: its slope, its curvature, the doubt in that, and the turn."""
    v, acceleration = motion[k, VELOCITY + 2 * axis] * way, motion[k, ACCELERATION + 2 * axis]
    if not modulus(v) > 1e-150:
        return 0.0, 0.0, 0.0, 0.0
    # A pair's frequency is a square root, which bends its path but tells nothing of its real part.
    frequency = motion[k, PLACE].imag
    if acceleration.imag * frequency < 0.0:
        pull = min((v.imag / way) ** 2 / abs(frequency), abs(acceleration.imag))
        acceleration += complex(0.0, math.copysign(pull, frequency))
    rate = acceleration * reciprocal(v) * way * way
    if _collides(motion, k, axis):  # then it moves no further than a square root
        return v.real * min(math.sqrt(-_SLOWING / modulus(rate)), 1.0), 0.0, 0.0, 0.0
    if rate.real < _SLOWING:  # as a square root does
        v *= math.sqrt(_SLOWING / rate.real)
    if not _SLOWING <= rate.real <= _FULL_TURN:
        rate *= (_SLOWING if rate.real < 0.0 else _FULL_TURN) / rate.real
    turn = min(max(rate.imag, -_FULL_TURN), _FULL_TURN)
    a = complex(rate.real, turn) * v
    doubt = 0.5 * abs(a.real) + modulus(a) * min(0.5 * SHARE * abs(turn), 1.5)
    return v.real, a.real, doubt + min(abs(a.imag), _HINT * abs(turn) * modulus(v)), abs(turn)


@leaf
def _rise(slope: float, curvature: float, share: float) -> float:
    """The highest point of a parabola through 0, up to `share`."""
    t = share if curvature >= 0.0 else min(max(-slope / curvature, 0.0), share)
    return max(t * (slope + 0.5 * curvature * t), 0.0)


@leaf
def _is_monotone(slope: float, curvature: float, doubt: float, share: float) -> bool:
    return abs(slope) + share * (math.copysign(1.0, slope) * curvature - doubt) > 0.0


@leaf
def _passing(motion: Complexes, way: complex, closeness: float) -> complex:
    """Whether two oscillating roots beside the line may pass each other, along x or along y.

    One deflects the other then, as when a delay's chain of roots slides by a lightly damped mode.
    """
    x, y = 0.0, 0.0
    for k in range(len(motion)):
        for j in range(k):
            a, b = motion[k, PLACE], motion[j, PLACE]
            apart = norm1(a - b)
            if 2.0 * apart < min(abs(a.imag), abs(b.imag)) and (_oscillates(a) or _oscillates(b)):
                reach = max(apart, closeness * max(abs(a.real), abs(b.real)))
                if norm1(motion[k, VELOCITY] - motion[j, VELOCITY]) * abs(way.real) > reach:
                    x = 1.0
                if norm1(motion[k, VELOCITY + 2] - motion[j, VELOCITY + 2]) * abs(way.imag) > reach:
                    y = 1.0
    return complex(x, y)


@kernel
def approach(
    motion: Complexes, way: complex, closeness: float, share: float
) -> tuple[complex, complex, complex]:
    """Give (reaching, bending, turning) for the cell that `way` leads across.

    Each is 0, or else tells by its two parts how much x and y contribute. Roots are reaching if
    they may come to the line within `share` of the cell. Those are bending too if they may not be
    monotone. Roots are turning if they may cover `closeness` of their distance, and the cell is too
    large to follow their circles; or if they are `_passing`.
    """
    reaching, bending, turning = 0j, 0j, _passing(motion, way, closeness)
    for k in range(len(motion)):
        distance = abs(motion[k, PLACE].real)
        sign = 1.0 if motion[k, PLACE].real < 0.0 else -1.0
        vx, ax, doubt_x, turn_x = _along(motion, k, 0, way.real)
        vy, ay, doubt_y, turn_y = _along(motion, k, 1, way.imag)
        # A root that has just left the line counts too, since the next is on its way.
        x, y = (
            _rise(abs(vx), sign * ax + doubt_x, SHARE),
            _rise(abs(vy), sign * ay + doubt_y, SHARE),
        )
        if x + y > closeness * distance and _oscillates(motion[k, PLACE]):
            turning += complex(
                1.0 if turn_x > _RESOLVED else 0.0, 1.0 if turn_y > _RESOLVED else 0.0
            )
        x, y = (
            _rise(sign * vx, sign * ax + doubt_x, share),
            _rise(sign * vy, sign * ay + doubt_y, share),
        )
        if x + y > distance:
            reaching += complex(x / (x + y), y / (x + y))
            # The mixed derivative is not known. Around an extremum it is below this mean.
            bend_x, bend_y = abs(ax) + doubt_x, abs(ay) + doubt_y
            mixed = math.sqrt(bend_x * bend_y)
            steady_x = _is_monotone(vx, ax, doubt_x + mixed + turn_y * abs(vx), share)
            steady_y = _is_monotone(vy, ay, doubt_y + mixed + turn_x * abs(vy), share)
            if not (steady_x or steady_y):
                bending += complex(bend_x, bend_y) * (1.0 / (bend_x + bend_y))
    return reaching, bending, turning
