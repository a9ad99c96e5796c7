"""The dominant Floquet exponent, at ever finer resolutions until two agree."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import inner, kernel, leaf
from ..linalg.complex_numbers import modulus
from ..rounding import EPS
from .arnoldi import Largest, largest, over_one_period, projected
from .core import (
    AT_CHAIN,
    DIRECT_LOOP,
    DONE,
    KEPT,
    TOO_FINE,
    UNCONFIRMED,
    Core,
    Model,
    is_exact,
    prepared,
)
from .mesh import Spacing, breakpoints, elements
from .monodromy import Monodromy, apply, choose_units, monodromy
from .turning import Modes, modes_of, turning_rate

MOST_ELEMENTS = 20_000  # in a period
ACCURACY = 1e-6  # of a multiplier, relative
AGREEMENT = 0.25 * ACCURACY  # of two resolutions, which is enough even for an error of order 1
_SIGN_AGREEMENT = 1e-11  # the same, while they cannot tell a multiplier's modulus from 1
_FAR = 6.0  # the logarithm of an eigenvalue from which the shift is moved there
_NIL = 1e-9  # an eigenvalue that is lost in a smaller error is 0, as under deadbeat control
_RANGE = 300.0  # and by how much it moves at least after an overflow
_SCALED_FROM, _GRADED_FROM, _NOISY_FROM, _FINEST = 2, 3, 4, 9  # levels
_SHORTFALL = 1.3  # by which a run may have missed the rate that its result calls for
_FIRST_ORDER = 0.01  # a larger estimate of a relative error is no estimate
_CAUTION = 10.0  # times the distance of two runs that do not agree
_LONG_PAST = 32  # elements, beyond which the map is scaled at every level
_MOST_SHIFTS = 24
_UNLIKELY = 1e-3, 1e-6  # for `largest`: in a first run, which the next checks, and in any other

# The shift, the turning rate and the level of refinement.
Resolution = tuple[float, float, int]


@inner
def _discretised(
    core: Core, modes: Modes, points: Floats, resolution: Resolution, scaled: bool
) -> Monodromy:
    """If `scaled`, its units suit the dominant solution."""
    shift, rate, level = resolution
    layer = 8.0 / modes.fastest if level >= _GRADED_FROM and not is_exact(core) else math.inf
    rate = max(rate, 1.5 * abs(shift), modes.growth)
    spacing = Spacing(rate, modes.bunching, core.period, level, layer, True)
    mesh = elements(points, spacing, MOST_ELEMENTS)
    if not len(mesh):  # one element as long as can be is refused in its turn
        M = monodromy(core, points[:: len(points) - 1].copy(), 0.0)
        return Monodromy(
            M.scheme, TOO_FINE, M.periods, M.depth, M.places, M.units, M.signals, M.row, M.steps
        )
    M = monodromy(core, mesh, shift)
    scaled &= M.status == DONE and not is_exact(core)
    if scaled and (M.depth > _LONG_PAST or level >= _SCALED_FROM):
        choose_units(core, M)
    return M


@leaf
def _rate(core: Core, modes: Modes, line: float, on_axis: float) -> float:
    """Far left the bound grows without need: beyond the modes, the loop gain only falls."""
    if is_exact(core):
        return 0.0
    return min(turning_rate(core, modes, line, False), max(4.0 * on_axis, 2.0 * modes.fastest))


@leaf
def _distance(found: Largest, earlier: Largest) -> float:
    """Between two resolutions, which may have picked different values of one modulus."""
    nearest = modulus(found.value - earlier.value)
    for other in earlier.ritz:
        nearest = min(nearest, modulus(found.value - other))
    return max(nearest, abs(modulus(found.value) - modulus(earlier.value)))


@inner
def _exponent(core: Core, M: Monodromy, found: Largest, line: float) -> complex:
    value = found.value
    phase = 0.0 if value.imag <= found.error else math.atan2(value.imag, value.real)
    phase = math.pi if not phase and value.real < 0 else phase
    if M.periods > 1:
        single = over_one_period(core, M, found)
        turns = (M.periods * math.atan2(single.imag, single.real) - phase) / (2 * math.pi)
        phase = abs(phase + 2 * math.pi * math.floor(turns + 0.5)) / M.periods
    return complex(line, min(phase, 2 * math.pi - phase) / core.period)


@leaf
def _next_shift(
    shifts: tuple[float, float, float], growth: float, span: float
) -> tuple[float, float, float]:
    """Towards the exponent, between a shift that was too low and one that was too high."""
    low, shift, high = shifts
    low, high = (shift, high) if growth > 0 else (low, shift)
    leap = math.copysign(max(_RANGE, abs(shift) * span), growth)
    shift += (growth if abs(growth) < _RANGE else leap) / span
    return low, shift if low < shift < high else 0.5 * (low + high), high


@leaf
def _aim(found: Largest, growth: float, doubt: float) -> float:
    """How closely two resolutions must agree on a multiplier whose modulus has this logarithm."""
    if abs(growth) <= doubt:
        return _SIGN_AGREEMENT
    # Beside 1, a multiplier needs more digits than its exponent.
    moved = abs(growth) + abs(math.atan2(found.value.imag, found.value.real))
    return AGREEMENT * min(max(moved, 0.01), 1.0)


@kernel
def dominant_exponent(model: Model) -> tuple[int, complex, float, int, float, float]:
    """Give a status, the exponent, the error of its real part, and the periods and rate used.

    Last comes `Modes.clear`. With AT_CHAIN, the exponent is only an upper bound.
    """
    core = prepared(model, True)
    if core.algebraic:
        return DIRECT_LOOP, 0j, 0.0, 1, 0.0, 0.0
    modes, exact, holds = modes_of(core), is_exact(core), False
    points = breakpoints(core, 0.0, core.period, np.zeros((0, 2)), MOST_ELEMENTS)
    if not len(points):
        return TOO_FINE, 0j, math.inf, 1, 0.0, 0.0
    for k in range(len(core.facts)):
        holds |= core.facts[k, KEPT] == 1
    rate = on_axis = 0.0 if exact else turning_rate(core, modes, 0.0, False)
    shifts, moves, level, none = (-math.inf, 0.0, math.inf), 0, 0, np.zeros((0, 0))
    status, root, error, periods, behind = UNCONFIRMED, 0j, math.inf, 1, False
    worst = math.inf  # the error of a result that is not confirmed
    earlier = unknown = Largest(complex(math.inf), 0.0, np.zeros(0, np.complex128), none, none)
    while level <= _FINEST and moves <= _MOST_SHIFTS:
        shift = shifts[1]
        M = _discretised(core, modes, points, (shift, rate, level), True)
        if M.status != DONE:
            status = UNCONFIRMED if M.status == TOO_FINE and level else M.status
            break
        periods, span = M.periods, M.periods * core.period
        least = math.exp(min((modes.clear - shift) * span, _RANGE))
        unlikely = _UNLIKELY[1 if exact or level else 0]
        found = largest(core, M, 1 + level + 16 * moves, unlikely, least)
        size = modulus(found.value)
        if size <= found.error < _NIL:
            if (holds and exact) or not core.n + len(M.places):
                return DONE, complex(-math.inf), 0.0, periods, rate, modes.clear
            size = found.error
        growth = math.log(size)
        line, was_behind = shift + growth / span, behind
        behind = line < modes.clear
        if not (abs(growth) <= _FAR or behind):
            shifts, moves, earlier = _next_shift(shifts, growth, span), moves + 1, unknown
            root, error, worst = complex(shifts[1]), math.inf, math.inf
            rate = max(_rate(core, modes, shifts[1], on_axis), on_axis)
            continue
        needed = _rate(core, modes, line, on_axis)
        resolved = needed <= _SHORTFALL * rate
        if behind and was_behind and resolved:
            return AT_CHAIN, complex(modes.clear), 0.0, periods, rate, modes.clear
        steps = periods * (len(M.scheme.mesh) - 1) + 0.01 * modes.fastest * span
        rounding = found.error / size + 4.0 * EPS * steps
        # The estimate of rounding is far too high for a sensitive value. Two runs show the truth.
        doubt = max(_distance(found, earlier) / size, min(rounding, _SIGN_AGREEMENT))
        doubt = rounding if exact else doubt if resolved and not behind else math.inf
        doubt = doubt if found.error < math.inf else math.inf
        settled = exact or doubt <= _aim(found, line * span, doubt)
        if settled or not error < doubt / span:
            unclear = abs(line) * span <= doubt <= ACCURACY
            root, error = _exponent(core, M, found, 0.0 if unclear else line), doubt / span
            worst = max(_CAUTION * doubt, rounding)
            worst = worst / span if worst < _FIRST_ORDER else math.inf
        if settled or found.error == math.inf or (level >= _NOISY_FROM and doubt <= rounding):
            break
        earlier, rate, level = found, max(rate, needed), level + 1
    if status == UNCONFIRMED and error * periods * core.period <= ACCURACY:
        status = DONE
    return status, root, error if status == DONE else worst, periods, rate, modes.clear


@kernel
def rate_for(model: Model, line: float, rate: float) -> float:
    """The next turning rate to try for the exponents right of a line."""
    core = prepared(model, True)
    return _rate(core, modes_of(core), line, rate)


@inner
def _monodromy(model: Model, resolution: Resolution, scaled: bool) -> tuple[Core, Monodromy]:
    core = prepared(model, True)
    points = breakpoints(core, 0.0, core.period, np.zeros((0, 2)), MOST_ELEMENTS)
    return core, _discretised(core, modes_of(core), points, resolution, scaled)


@kernel
def images(
    model: Model, resolution: Resolution, vectors: Floats, whole: bool, scaled: bool
) -> tuple[int, Floats]:
    """Apply the map to rows, over one period or over the `whole` longest delay.

    Without any rows, the result shows how long they must be.
    """
    core, M = _monodromy(model, resolution, scaled)
    result = np.zeros((len(vectors), core.n + len(M.places)))
    for k in range(len(vectors) if M.status == DONE else 0):
        apply(core, M, M.periods if whole else 1, vectors[k], result[k])
    return M.status, result


@kernel
def krylov_matrices(model: Model, resolution: Resolution, steps: int) -> tuple[Floats, Floats]:
    """`projected`, or empty ones past the limits."""
    core, M = _monodromy(model, resolution, True)
    return projected(core, M, steps) if M.status == DONE else (np.zeros((1, 0)), np.zeros((0, 0)))
