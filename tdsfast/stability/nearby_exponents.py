"""The Floquet exponents that a change of a system may bring to a line, and where they go.

They only tell a study where to look, so no second resolution confirms them.
"""

import math
from typing import Any

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.periodic.core import Model
from ..kernels.periodic.exponent import Resolution, krylov_matrices
from ..model.periodic.kernel_model import kernel_model
from ..model.records import PeriodicSystem
from .floquet import Dominant, dominant_of

# Of the logarithm of a multiplier, over the period or the longest delay. To come from further, it
# needs so strong a resonance that the tongue spans radians of its phase.
_DEPTH = 1.25
_PAST_SAVING = 0.4  # the same outside the circle
_MARGIN = 0.3  # the same: how much further left an exponent is looked for after a small change
_RANGE = 6.0  # the same: how far behind the largest any is looked for
_MOST_WATCHED = 12  # without mirror images
_STEPS = 14, 28, 60  # of Arnoldi's method, in turn
_RESIDUAL = 1e-10  # of a Ritz pair, against the largest value
_ROUNDING = 1e-13
_RESONANT = math.pi / 2  # radians in a period: half of what the first resonance takes
_NONE = np.zeros(0, complex)


def _largest(model: Model, resolution: Resolution, periods: int, floor: float) -> Complexes:
    """The eigenvalues over one period whose modulus over all `periods` is above the floor."""
    for steps in _STEPS:
        H, single = krylov_matrices(model, resolution, steps)
        if not (m := len(single)):
            return _NONE
        values, weights = np.linalg.eig(H[:m, :m])
        wanted, exact = abs(values) > floor, H[m, m - 1] * abs(weights[-1]) < _RESIDUAL
        if m < steps or (exact[wanted].all() and exact.any()):
            break
    values, weights = values[wanted & exact], weights[:, wanted & exact]
    if periods > 1:  # Rayleigh quotients tell which roots of those values are meant
        values = (weights.conj() * (single @ weights)).sum(axis=0)
    return np.asarray(values + 0j)  # which also clears the sign of a zero imaginary part


def _right_of(found: Dominant, left: float) -> Complexes:
    """With mirror images; at least the rightmost, unless there is none."""
    root, period = found.rightmost.root, found.lft.period
    if not found.clear < root.real < math.inf:
        return _NONE
    behind = min((root.real - max(left, found.clear)) * found.periods * period, _RANGE)
    resolution = root.real, found.rate, int(found.rate > 0)
    values = _largest(kernel_model(found.lft), resolution, found.periods, math.exp(-behind))
    if not len(values):
        return np.array([root, root.conjugate()])
    return np.asarray(root.real + np.log(values) / period, complex)


def exponents_near(sys: PeriodicSystem, line: float, every: bool) -> tuple[Complexes, Floats]:
    """Those that matter at a line, the rightmost first, and their errors.

    Unless `every` one counts, the rightmost is right of the line, and the others matter only if
    they have enough damping to share with it.
    """
    found = dominant_of(sys)
    root, span = found.rightmost.root, found.periods * sys.period
    alone = np.array([root]), np.zeros(1)
    if not every and (root.real - line) * span > _PAST_SAVING:
        return alone
    values = _right_of(found, min(line - _DEPTH / span, root.real - _MARGIN / span))
    kept: list[complex] = []
    for s in sorted(values[values.imag >= 0].tolist(), key=lambda s: -s.real):
        # A real multiplier cannot overtake the next of its sign.
        queued = any(s.imag == t.imag and (t.real < line or not every) for t in kept)
        if not queued:
            kept.append(s)
    if len(kept) < 2:
        return alone
    errors = np.full(len(values := np.array(kept[:_MOST_WATCHED])), _RESIDUAL / span)
    errors[0] = abs(kept[0].real - root.real) + _ROUNDING / span
    return values, errors


def followed_exponents(sys: PeriodicSystem, starts: Complexes, period: float) -> Complexes:
    """What has become of the exponents of a system nearby, which has this period.

    An imaginary part stays the phase of the multiplier over that period, and does not fold.
    """
    found = dominant_of(sys)
    if len(starts) == 1:  # no other is near enough to overtake it
        values = np.array([found.rightmost.root, found.rightmost.root.conjugate()])
    else:
        values = _right_of(found, starts.real.min() - _MARGIN / (found.periods * sys.period))
    if not len(values):
        return starts * math.nan
    turns = values.imag * sys.period - starts.imag[:, None] * period
    moves = (
        values.real - starts.real[:, None] + 1j * ((turns + np.pi) % (2 * np.pi) - np.pi) / period
    )
    return np.asarray(starts + moves[np.arange(len(starts)), abs(moves).argmin(axis=1)])


def may_resonate(sys: Any) -> bool:
    """Whether it is periodic, and has a motion that is fast enough to keep step with its period."""
    if not isinstance(sys, PeriodicSystem):
        return False
    n = (found := dominant_of(sys)).lft.sizes[0]
    modes = np.linalg.eigvals(found.lft.core[:n, :n])
    return max(found.rate, abs(modes.imag).max(initial=0.0)) * sys.period > _RESONANT


def effort(sys: PeriodicSystem) -> float:
    """About how many elements an analysis steps through."""
    found = dominant_of(sys)
    return found.periods * max(found.rate * sys.period, 1.0)
