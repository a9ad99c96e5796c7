"""The strong H-infinity norm of a system."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import Doubts, doubt, warn_of
from ..kernels.form.lowering import merge_terms
from ..kernels.response.branch_and_bound import CLOSED, OUT_OF_BUDGET, TOO_MANY_DELAYS, search
from ..kernels.response.entries import SystemMatrix
from ..kernels.response.envelope import MOST_GRID_AXES
from ..kernels.response.polynomial_peak import FREQUENCY, NOISE
from ..model.checks import real_scalar, require_system
from ..model.distributed import LARGE_KERNEL, as_point_delays, longest_window
from ..model.forms import independent_asymptote
from ..model.modal import reusing_modes
from ..model.records import System, has_identity
from ..stability.verdict import judge_stability
from ..tape import TAPE
from .channel import channel_name, channel_terms
from .frequency import channel_matrix, evaluate, exact_matrix
from .modes import modes_for_search, search_matrix
from .peak_search import standard_system_matrix

_FINEST_TOLERANCE = 1e-12
_ROUNDING = 1e-5  # a larger rounding error gets a warning, unless T is zero to rounding
_PROBES = np.geomspace(0.11, 37, 8)  # over a window: frequencies at which its kernel acts
_FITTED = 1e-10  # the misfit that the modes of a kernel leave where nothing cancels
_MODAL_ERROR = 1e-6  # relative, at most: the value is accurate whatever the tolerance
_MODES_FROM = 18  # states
_NO_GUESSES = np.empty(0)
_WORK = 4e9  # operations that the search may spend: a few seconds


class Peak(NamedTuple):
    """The strong H-infinity norm, and where it is attained.

    Attributes
    ----------
    value : float
        The norm; inf if the system is not strongly stable.
    frequency : float
        The angular frequency of the peak; inf if the asymptotic transfer function decides the
        norm, and NaN if the system is not strongly stable.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.hinf_norm(tds.system(-2, Bw=1, Cz=1))
    Peak(value=0.5, frequency=0.0)
    """

    value: float
    frequency: float


def hinf_norm(sys: System, *, channel: str | None = None, tolerance: float = 1e-6) -> Peak:
    """Give the strong H-infinity norm: the peak gain, allowing for infinitesimal delay changes.

    It is the larger of the peak of the largest singular value over all frequencies, and the peak
    of the asymptotic transfer function over all phases of the distinct delays.

    Parameters
    ----------
    sys : System
        A system with an input and an output.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".
    tolerance : float, optional
        No frequency has a gain above ``value * (1 + tolerance)``. At least 1e-12.

    Returns
    -------
    Peak
        ``(value, frequency)``, which is ``(inf, nan)`` if `sys` is not strongly stable.

    Warns
    -----
    UnconfirmedWarning
        If a higher peak could not be excluded. The message says how much higher it may be.
    HiddenModeWarning
        If the norm is infinite only by roots that cancel out of the channel's transfer function.

    Examples
    --------
    >>> import tdsfast as tds
    >>> A = [[[-4, 2], [-3, -3]], [[-2, -1], [3, -2]]]
    >>> peak = tds.hinf_norm(tds.system(A, [0, 1], Bw=[1, -1], hBw=2, Cz=[-2, 1]))
    >>> round(peak.value, 4), round(peak.frequency, 4)
    (1.5388, 3.5571)
    """
    channel = channel_name(sys := require_system(sys), channel)
    tolerance = real_scalar(tolerance, "tolerance", minimum=_FINEST_TOLERANCE)
    if tape := TAPE.get():
        return Peak(*tape("norm", sys, channel, tolerance))
    with reusing_modes():
        if not judge_stability(sys, channel):
            return Peak(math.inf, math.nan)
        modal = modes_for_search(sys, channel, _MODES_FROM)
    peak = modal_peak(search_matrix(modal, True), tolerance) if modal else None
    if not peak:
        matrix = standard_matrix(sys, channel, gains_only=True)
        peak, doubts = peak_gain(matrix, tolerance)
        warn_of(misfit(sys, channel, matrix, tolerance) + doubts)
    if far := independent_asymptote(sys, channel):
        (value, _), doubts = peak_gain(standard_matrix(far, "yu", gains_only=True), tolerance)
        warn_of(doubts)
        return Peak(value, math.inf) if value > peak.value * (1 + tolerance) else peak
    return peak


def standard_matrix(sys: System, channel: str, gains_only: bool = False) -> Any:
    """The system matrix for the kernels that take point delays only."""
    substitute = not len(sys.distributed)
    if substitute and not len(sys.hH) and has_identity(sys):  # that is the standard form
        return channel_matrix(sys, channel, gains_only)
    sys = as_point_delays(sys)
    state = merge_terms(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    return standard_system_matrix(state, channel_terms(sys, channel), gains_only, substitute)


def misfit(sys: System, channel: str, matrix: SystemMatrix, tolerance: float) -> Doubts:
    """A doubt if the gains of a `standard_matrix` stray from those of the distributed delays."""
    if not len(sys.distributed):
        return ()
    s = 1j * _PROBES / longest_window(sys)
    exact, fitted = (evaluate(m, True, s) for m in (exact_matrix(sys, channel, True), matrix))
    with np.errstate(all="ignore"):
        error = abs(fitted - exact).max() / max(exact.max(), fitted.max())
    if error > max(tolerance, _FITTED):
        return doubt(f"The gains may be off by a relative {error:.0e} or more. {LARGE_KERNEL}")
    return ()


def _search(matrix: SystemMatrix, tolerance: float) -> tuple[Any, float]:
    """The results of `search`, and the largest error of a gain."""
    size = matrix.n + max(matrix.p, matrix.q)
    cost = 3000 + size**2 * (size + 16 * matrix.p) + 4 * matrix.modes.size
    budget = max(5000, int(_WORK / cost))
    # Bands are split in vain until the peak is known, so a long search starts again from it.
    guesses = _NO_GUESSES
    for share in (budget // 16, budget) if budget > 80_000 else (budget,):
        results, _, summits = search(matrix, guesses, (tolerance, share, math.inf))
        if results[0] != OUT_OF_BUDGET:
            break
        guesses = np.append(results[2], summits[1:, FREQUENCY])
    return results, summits[0, NOISE]


def modal_peak(matrix: SystemMatrix, tolerance: float) -> Peak | None:
    """`peak_gain` of a matrix with modes; None unless that is confirmed, with their error."""
    allowed = 0.45 * min(tolerance, _MODAL_ERROR)  # it counts twice: in the level and in a gain
    (status, value, frequency, _, _), error = _search(matrix, tolerance - 2 * allowed)
    return (
        Peak(value, frequency) if status == CLOSED and error <= allowed * value < math.inf else None
    )


def peak_gain(matrix: SystemMatrix, tolerance: float) -> tuple[Peak, Doubts]:
    """The strong norm of a system that is known to be stable."""
    status, value, frequency, bound, _ = _search(matrix, tolerance)[0]
    doubts: Doubts = ()
    if status == OUT_OF_BUDGET:
        gap = "no upper bound was found."
        if bound < math.inf and value > 0:
            excess = bound / value - 1
            gap = f"it may be larger by a relative {excess:.1e}. Pass a tolerance above that."
        doubts = doubt(
            f"The strong H-infinity norm is at least {value:.9g}, but {gap} The gain stays "
            "close to its peak over too many turns of the delays, or the model is ill-conditioned."
        )
    elif status == TOO_MANY_DELAYS:
        doubts = doubt(
            f"More than {MOST_GRID_AXES} distinct delays act at infinite frequency, too many for a "
            f"grid of their phases. The norm is at least {value:.9g}, the best of many local "
            "maxima. Merge delays that are equal by construction, or filter the input."
        )
    elif value * (1 + tolerance + _ROUNDING) < bound < 2 * value:
        doubts = doubt(
            f"The strong H-infinity norm {value:.6g} is uncertain by a relative "
            f"{bound / value - 1:.0e}: it is what remains of much larger terms that "
            "cancel. Remove the cancelling modes from the model."
        )
    return Peak(value, frequency), doubts
