"""Place a crossing on the path of one eigenvalue over a short interval."""

import math
from typing import NamedTuple

from ..arrays import Floats
from ..compiler.decorators import leaf
from ..linalg.complex_numbers import modulus, scaled
from ..roots.samples import TURN

# The columns of a table of crossings. A root lies at j FREQUENCY for the delays
# (PHASE + 2 pi k) / FREQUENCY. As the delay grows it moves right (DIRECTION 1) or left (-1), or
# only touches the axis (0). ERROR is the likely relative effect of rounding on those delays.
FREQUENCY, PHASE, DIRECTION, ERROR = range(4)


class Path(NamedTuple):
    """One eigenvalue at the frequencies omega + x radius, for x = -1, 0 and 1."""

    omega: float
    radius: float
    before: complex
    middle: complex
    after: complex
    noise: float


@leaf
def meetings(path: Path) -> tuple[int, float, float, int]:
    """Where the parabola through the three moduli is 1: (count, x, next x, first direction)."""
    a, m, b = modulus(path.before) - 1.0, modulus(path.middle) - 1.0, modulus(path.after) - 1.0
    slope, bend, side = 0.5 * (b - a), 0.5 * (a + b) - m, 1 if a < 0 else -1
    crosses = (a < 0) != (b < 0)
    if not crosses:
        if abs(slope) >= 2.1 * abs(bend):
            return 0, 0.0, 0.0, 0
        vertex = -0.5 * slope / bend
        if abs(m + 0.5 * slope * vertex) <= path.noise:
            return 1, vertex, 0.0, 0
    square = slope * slope - 4 * bend * m
    q = -0.5 * (slope + math.copysign(math.sqrt(max(square, 0.0)), slope))
    near, far = m / q if q else 0.0, q / bend if bend else math.inf
    if crosses:
        return 1, min(max(near, -1.0), 1.0), 0.0, side
    return 2 if square >= 0 and abs(far) < 1 else 0, min(near, far), max(near, far), side


@leaf
def fill_crossing(path: Path, x: float, direction: int, row: Floats) -> None:
    """Write the crossing at the point x of a path into a row of the table."""
    omega, radius, a, m, b, noise = path
    z = m + scaled(b - a, 0.5 * x) + scaled(scaled(a + b, 0.5) - m, x * x)
    phase = 0.0 if modulus(z - 1.0) <= 16 * noise else -math.atan2(z.imag, z.real)
    phase += TURN if phase < 0 else 0.0
    likely, bend = noise / 32, modulus(a) + modulus(b) - 2 * modulus(m)  # `noise` is the worst case
    slope = abs(0.5 * (modulus(b) - modulus(a)) + x * bend) + math.sqrt(likely * abs(bend))
    shift = likely / (slope + 1e-300)
    row[FREQUENCY], row[PHASE], row[DIRECTION] = omega + x * radius, phase, direction
    row[ERROR] = (likely + 0.5 * shift * modulus(b - a)) / (phase if phase else TURN)
    row[ERROR] += shift * radius / row[FREQUENCY]
