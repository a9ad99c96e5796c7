"""The Floquet multipliers of a periodic system, and its exponents ``log(multiplier) / period``."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import TooManyRootsError, warn
from ..kernels.arrays import Complexes, Floats
from ..kernels.form.channels import DISTRIBUTED, HOLD, OPERATOR, POINT, VARYING
from ..kernels.periodic.core import AT_CHAIN, DONE, TOO_FINE, Model
from ..kernels.periodic.exponent import (
    AGREEMENT,
    MOST_ELEMENTS,
    Resolution,
    dominant_exponent,
    images,
    rate_for,
)
from ..kernels.roots.root_store import Box
from ..model.checks import integer
from ..model.explicit import explicit_form
from ..model.lft import LFT
from ..model.periodic.kernel_model import kernel_model, solved_by
from ..model.records import PeriodicSystem
from .abscissa.finite import Rightmost

MOST_MULTIPLIERS = 500
_ZERO = 1e-8  # of the largest multiplier: rounding leaves a smaller one less than 6 digits
_FEW_ROWS, _MOST_ROWS = 200, 4000  # up to which a map is always, and is ever, made a matrix
_RESIDUAL = 1e-11  # of a Ritz pair, against its value or a thousandth of the largest
_REAL = 1e-14  # radians: a phase so near to 0 or pi differs only by rounding
_ON_BORDER = 1e-9  # of the logarithm of a multiplier
_SPLIT = 1e-3  # relative: by up to so much, errors split a multiple multiplier
_SCATTER = 1e-3  # of the largest multiplier: how far rounding may move a multiple zero
_DROWNING = -math.log(_ZERO)  # the logarithm of a growth against which other motions are lost
_LEVELS, _PATIENCE = 8, 4  # from the second on, each must confirm more than the one before
_AT_CHAIN = (
    "it is only an upper bound, since the system is neutral, and no multiplier is larger than "
    "those that its loop without a lag may bring. A fast lag in that loop removes them"
)
_TINY = (
    "rounding hides the others, whose multipliers are below 1e-8 of the largest. If the "
    "coefficients are constant, use tdsfast.system."
)


class Dominant(NamedTuple):
    lft: LFT  # as the kernels take it
    rightmost: Rightmost
    periods: int  # in the longest delay
    rate: float  # that it has needed; 0 if the map is exact
    clear: float  # the line right of which no neutral chain is near


def _kernel(lft: LFT) -> tuple[Any, ...]:
    return dominant_exponent(kernel_model(lft))


def dominant_of(sys: PeriodicSystem) -> Dominant:
    lft, (status, root, error, periods, rate, clear) = solved_by(_kernel, explicit_form(sys.lft)[0])
    if status == TOO_FINE:
        raise ValueError(
            f"sys needs too fine a resolution: at most {MOST_ELEMENTS:,} vibrations and jumps fit "
            "into a period, and about a million into its longest delay, or fewer with many "
            "channels. Drop its fastest modes, or average a gain that is much faster than the rest."
        )
    trouble = "" if status == DONE else "two resolutions do not agree on the largest multiplier"
    if trouble and not rate:
        trouble = "the largest multiplier is too sensitive to rounding"
    if status == AT_CHAIN:  # a bound below 0 settles the sign
        error, trouble = abs(root.real) * (1 if root.real < 0 else 2), _AT_CHAIN
    return Dominant(lft, Rightmost(root, error, trouble), periods, rate, clear)


def rightmost_exponent(sys: PeriodicSystem) -> Rightmost:
    """Without any warning. An unconfirmed one is no lower bound, so its error is finite."""
    root, error, trouble = dominant_of(sys).rightmost
    return Rightmost(root, min(error, 2 * abs(root) + 1 / sys.period), trouble)


def _largest_first(values: Any) -> Complexes:
    values = np.asarray(values, complex)
    return values[np.lexsort((-values.imag, -values.real, -abs(values)))]


def _size(model: Model, resolution: Resolution) -> int:
    """The number of the map's rows; -1 past the limits."""
    status, none = images(model, resolution, np.zeros((0, 0)), False, False)
    return none.shape[1] if status == DONE else -1


def _eigenvalues(model: Model, resolution: Resolution, count: int | None) -> Complexes | None:
    """At least `count` of the largest, or else all; None if that is past the limits.

    A large map gets the block Arnoldi method (Saad, 2011), which finds a multiple value too.
    """

    def image(rows: Floats, whole: bool = False) -> Floats:
        return images(model, resolution, np.ascontiguousarray(rows), whole, bool(count))[1]

    if (size := _size(model, resolution)) < 0:
        return None
    width, checked = (count or 0) + 2, 0
    basis = mapped = np.zeros((0, size))
    new = np.random.default_rng(resolution[2]).standard_normal((min(width, size), size))
    while count and size > _FEW_ROWS and len(basis) + width <= min(size // 3, _MOST_ROWS // 2):
        for _ in range(3):  # the last pass is for rows that had cancelled to rounding
            new = np.linalg.qr((new - new @ basis.T @ basis).T)[0].T
        basis, mapped = np.vstack([basis, new]), np.vstack([mapped, new := image(new, True)])
        if len(basis) >= 1.3 * checked + 4 * width:
            values, vectors = np.linalg.eig(basis @ mapped.T)
            checked, order = len(basis), np.argsort(-abs(values))
            order = order[abs(values[order]) >= abs(values[order[count - 1]]) * (1 - _SPLIT)]
            ritz = vectors[:, order].T @ basis
            misses = vectors[:, order].T @ mapped - values[order, None] * ritz
            if (np.linalg.norm(misses, axis=1) <= _RESIDUAL * abs(values[order]).clip(1e-3)).all():
                # The map over one period tells the roots of those values.
                parts = np.where((values[order].imag < 0)[:, None], ritz.imag, ritz.real)
                span = np.linalg.qr(parts.T)[0].T
                return _largest_first(np.linalg.eigvals(span @ image(span).T))
    if size > _MOST_ROWS:
        return None
    return _largest_first([*np.linalg.eigvals(image(np.eye(size))), 0.0])  # the 0 marks the end


def _distances(values: Complexes, others: Complexes) -> Floats:
    return np.asarray(abs(values[:, None] - others).min(axis=1, initial=math.inf))


def _compared(values: Complexes, earlier: Complexes) -> tuple[Complexes, Floats]:
    """Give the values and their relative errors. Those that errors have split get their mean."""
    errors = _distances(values, earlier) / abs(values)
    for k in np.flatnonzero((errors > AGREEMENT) & (errors < _SPLIT)).tolist():
        reach = min(30 * errors[k], _SPLIT) * abs(values[k])
        now, before = (abs(each - values[k]) <= reach for each in (values, earlier))
        if errors[k] > AGREEMENT and now.sum() == before.sum() > 1:
            mean = values[now].mean()
            mean = mean if abs(mean.imag) > reach else mean.real
            values = np.where(now, mean, values)
            errors[now] = abs(mean - earlier[before].mean()) / abs(mean)
    return values, errors


def _down_to(model: Model, resolution: Resolution, count: int, floor: float) -> Complexes | None:
    """The largest eigenvalues, until there are `count` or one is below the floor."""
    asked = count if floor <= _ZERO else min(count, 2)
    while (values := _eigenvalues(model, resolution, asked)) is not None:
        if len(values) >= count or abs(values[-1]) < floor:
            break
        asked = min(2 * len(values) + 8, count)
    return values


def _is_paired(root: complex, period: float) -> bool:
    return abs(math.sin(root.imag * period)) > _REAL


def _exponents(found: Dominant, count: int, line: float = -math.inf) -> tuple[Complexes, bool]:
    """Up to `count` exponents that are not left of the line, and whether none is in doubt."""
    lft, (root, error, _), periods, rate, clear = found
    model, period, exact = kernel_model(lft), lft.period, not rate
    earlier = best = np.zeros(0, complex)
    if root.real <= clear:  # there is no exponent, or this is an upper bound
        return best, line > root.real or root.real == -math.inf
    if (line - root.real) * period > _SPLIT:
        return best, line > root.real + error
    settled, chained, counting, line = False, line < clear, line > -math.inf, max(line, clear)
    floor = max(math.exp((line - root.real) * period - _ON_BORDER), _ZERO)  # against the largest
    # Against the leading motion, those far left of it fade within a dead time, and rounding hides
    # them. So the map is then scaled for the line, or without one for the axis, and solved whole.
    leftmost = min(root.real, 0.0) - 1.1 * _DROWNING / (periods * period)
    ahead = min((root.real - (max(line, leftmost) if counting else 0.0)) * period, _DROWNING)
    drowns = periods > 1 and ahead * periods > _DROWNING and count > 1 + _is_paired(root, period)
    whole = drowns and 0 <= _size(model, (0.0, rate, int(not exact))) <= _MOST_ROWS
    for level in range(2 if exact else _LEVELS):
        nudge = 0.37 * level * exact / periods  # so that an exact map is rounded differently
        nudge -= ahead * whole
        resolution = root.real + nudge / period, rate, 0 if whole and exact else level
        if whole:
            values = _eigenvalues(model, resolution, None)
        else:
            values = _down_to(model, resolution, count, floor * math.exp(-nudge))
        if values is None:
            break
        values = values * math.exp(nudge)
        values = values[abs(values) >= _ZERO]
        wanted = min(count, int((abs(values) >= floor).sum()))
        wanted += bool(wanted and values[wanted - 1].imag > 0)  # a pair stays whole
        near, errors = _compared(values[: 2 * wanted + 8], earlier)
        if exact and level:  # rounding scatters a multiple zero
            wanted = min(wanted, int(((errors < _SPLIT) | (abs(near) > _SCATTER)).sum()))
        lowest = abs(near[:wanted]).min(initial=1.0) if wanted >= count else floor
        needed = 0.0 if exact else rate_for(model, root.real + math.log(lowest) / period, rate)
        on_border = (abs(np.log(abs(near) / floor)) <= errors) & (errors > _ON_BORDER / 10)
        confirmed = int(np.cumprod(errors[:wanted] <= AGREEMENT).sum())
        settled = level > 0 and confirmed == wanted and (needed <= 1.3 * rate or level > 2)
        settled &= floor == _ZERO or not on_border[: wanted + 1].any()
        stalled = level >= _PATIENCE and confirmed <= len(best)
        if settled or confirmed >= len(best):
            best = near[:confirmed]
        if settled or stalled:
            break
        earlier, rate = values, max(rate, needed) if level < 3 else rate
    logarithms = np.log(np.where(best.imag == 0, best.real + 0j, best))
    real = root.real + logarithms.real / period
    real[(abs(real) * period <= _ON_BORDER / 10) & (root.real == 0 or line == 0)] = 0.0
    complete = len(best) >= count or not (chained or (drowns and not whole))
    return real + 1j * logarithms.imag / period, settled and complete


def leading_exponents(sys: PeriodicSystem, count: Any) -> tuple[Complexes, bool]:
    """Warns of what is not confirmed. Also tells whether more were asked for than are not tiny."""
    count = integer(count, "count", minimum=1, maximum=MOST_MULTIPLIERS)
    found = dominant_of(sys)
    root, _, trouble = found.rightmost
    paired = _is_paired(root, sys.period)
    if not trouble and found.periods == 1 and count <= 1 + paired and root.real > -math.inf:
        return np.array([root, root.conjugate()][: 1 + paired]), False
    exponents, settled = _exponents(found, count)
    if not settled:
        warn(
            f"Only {len(exponents)} multiplier(s) could be confirmed, so the others are left out. "
            "They are too sensitive to rounding, need too fine a resolution, or lie beside the "
            "endless ones of a neutral loop."
        )
    return exponents, settled and len(exponents) < count


def rightmost_exponents(sys: PeriodicSystem, count: Any) -> Complexes:
    exponents, short = leading_exponents(sys, count)
    # A hold leaves few multipliers that are not 0.
    if short and HOLD not in sys.lft.channels[:, OPERATOR] and _may_have_more(sys, exponents):
        warn(f"Only {len(exponents)} root(s) are given: {_TINY}")
    return exponents


def _may_have_more(sys: PeriodicSystem, exponents: Complexes) -> bool:
    delayed = np.isin(sys.lft.channels[:, OPERATOR], (POINT, VARYING, DISTRIBUTED)).any()
    return bool(delayed) or len(exponents) < explicit_form(sys.lft)[0].sizes[0]


def count_exponents(sys: PeriodicSystem, region: Box) -> int:
    found, (left, right, low, high) = dominant_of(sys), region
    exponents, settled = _exponents(found, MOST_MULTIPLIERS, left)
    if len(exponents) >= MOST_MULTIPLIERS:
        raise TooManyRootsError(
            f"sys has {MOST_MULTIPLIERS} or more roots right of {left:g}: make region smaller."
        )
    if not settled:
        warn("The count is not confirmed: multipliers near or in the region are in doubt.")
    elif (left - found.rightmost.root.real) * sys.period < math.log(_ZERO):
        if _may_have_more(sys, exponents):
            warn(f"The count may be too low: {_TINY}")
    slack = _ON_BORDER / sys.period
    inside = (low - slack <= exponents.imag) & (exponents.imag <= high + slack)
    return int((inside & (exponents.real <= right + slack)).sum())


def multipliers(sys: PeriodicSystem, count: int) -> Complexes:
    """Compute the largest Floquet multipliers. The system is stable if all are below 1 in modulus.

    Each is confirmed to a relative 1e-6 by a second resolution.

    Parameters
    ----------
    sys : PeriodicSystem
        From `periodic_system`, or from blocks with a `periodic_gain` or a `sampled` controller.
    count : int
        How many, up to 500.

    Returns
    -------
    ndarray
        Largest first. There is one more if that completes a conjugate pair. There are fewer if the
        others are 0, or below 1e-8 of the largest.

    Warns
    -----
    UnconfirmedWarning
        If fewer could be confirmed.

    Examples
    --------
    >>> import numpy as np, tdsfast as tds
    >>> sys = tds.periodic_system(lambda t: -1 + np.cos(t), period=2 * np.pi)
    >>> tds.multipliers(sys, 1).round(7)  # exp(-2 pi)
    array([0.0018674+0.j])
    """
    if not isinstance(sys, PeriodicSystem):
        raise TypeError(
            f"sys must be a PeriodicSystem, not {type(sys).__name__}. For a time-invariant system, "
            "take exp(period * rightmost_roots(sys, count))."
        )
    logarithms = leading_exponents(sys, count)[0] * sys.period
    is_real = abs(np.sin(logarithms.imag)) <= _REAL
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.exp(logarithms)
    return np.where(is_real, values.real, values)
