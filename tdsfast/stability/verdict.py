"""The spectral abscissa, its strong form, and the verdict on stability."""

import math

from ..diagnostics import BETTER_MODEL, TooManyRootsError, warn
from ..kernels.roots.status import DONE
from ..model.checks import require_model
from ..model.distributed import distributed_remedy, has_predictor
from ..model.records import PeriodicSystem, System
from ..model.sparse.record import AnyModel
from ..tape import TAPE
from .abscissa.finite import Rightmost
from .blocks import blocks_of
from .difference.gamma import chain_of_equal_delays
from .fallbacks import deciding_root, find_rightmost, search_block
from .hidden_modes import warn_of_hidden_modes
from .roots.regions import right_of


def report(rightmost: Rightmost, sys: AnyModel | None = None) -> float:
    """Give the abscissa, with a warning if it is not confirmed."""
    if rightmost.trouble:
        doubt = (
            "is only a lower bound"
            if rightmost.error == math.inf
            else f"may be off by {rightmost.error:.1e}"
        )
        if isinstance(sys, PeriodicSystem):
            remedy = f" Use {BETTER_MODEL}."
        else:
            remedy = distributed_remedy(sys, rightmost.root.real)
            remedy = remedy or f" Check it with spectrum() in a rectangle, or use {BETTER_MODEL}."
        warn(f"The abscissa {rightmost.root.real:.10g} {doubt}: {rightmost.trouble}.{remedy}")
    return rightmost.root.real


def spectral_abscissa(sys: AnyModel) -> float:
    """Compute the supremum of the real parts of the roots, for the exact delays.

    For a neutral system it can jump when the delays change slightly, and no root need attain it.
    Use `strong_spectral_abscissa` to judge stability.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        A retarded, neutral, descriptor or periodic system.

    Returns
    -------
    float
        The abscissa; ``-inf`` without roots, and exactly 0 if rounding cannot tell it from 0.

    Warns
    -----
    UnconfirmedWarning
        If the root count does not confirm the value.

    Notes
    -----
    Neutral delays that are multiples of one step to 13 digits, and at most 20,000 steps long, have
    the chains of exactly those multiples. The chains of unrelated delays reach C_D. Those of delays
    that are related only in part are searched over 20,000 cycles, with a warning.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.spectral_abscissa(tds.system(-1.0, 1.0)), 8)  # x' = -x(t - 1)
    -0.31813151
    """
    if tape := TAPE.get():
        return float(tape("abscissa", require_model(sys), False))
    rightmost = find_rightmost(sys if type(sys) is System else (sys := require_model(sys)), False)
    return report(rightmost, sys) if rightmost.trouble else rightmost.root.real


def strong_spectral_abscissa(sys: AnyModel) -> float:
    """Compute the abscissa that arbitrarily small changes of the delays can reach.

    It is the larger of `spectral_abscissa` and `difference_abscissa`.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        A retarded, neutral, descriptor or periodic system.

    Returns
    -------
    float
        The abscissa; ``-inf`` without roots, and exactly 0 if rounding cannot tell it from 0.

    Warns
    -----
    UnconfirmedWarning
        If the root count does not confirm the value.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system([0.25, -1 / 3], [0, 1], H=[-0.75, 0.5], hH=[1, 2])
    >>> round(tds.spectral_abscissa(sys), 6), round(tds.strong_spectral_abscissa(sys), 6)
    (-0.170118, 0.1616)
    """
    if tape := TAPE.get():
        return float(tape("abscissa", require_model(sys), True))
    rightmost = find_rightmost(sys if type(sys) is System else (sys := require_model(sys)))
    return report(rightmost, sys) if rightmost.trouble else rightmost.root.real


def is_stable(sys: AnyModel) -> bool:
    """Tell whether the system is strongly stable. A root on the imaginary axis is not stable.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        A retarded, neutral, descriptor or periodic system.

    Returns
    -------
    bool
        Whether `strong_spectral_abscissa` is negative.

    Warns
    -----
    UnconfirmedWarning
        If the sign of the abscissa is in doubt.
    HiddenModeWarning
        If all unstable roots cancel out of the system's transfer functions.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.is_stable(tds.system(-1.0, 1.5)), tds.is_stable(tds.system(-1.0, 1.6))
    (True, False)
    """
    return judge_stability(require_model(sys))


def is_clear_of_roots(sys: System) -> bool:
    """Whether a count finds none in the right half-plane, where no kernel's rounding grows."""
    blocks = blocks_of(sys)
    # A count is for the exact delays only.
    if any(block.H.any() for block in blocks) or chain_of_equal_delays(sys) >= 0:
        return False
    try:
        counts = [search_block(b, right_of(0.0, b.mirrored), counting=True)[0] for b in blocks]
    except TooManyRootsError:
        return False
    return all(found.status == DONE and found.total <= 0 == len(found.table) for found in counts)


def _is_sign_in_doubt(rightmost: Rightmost) -> bool:
    """With an infinite error, the root is one that was found, so it gives a lower bound."""
    value, error = rightmost.root.real, rightmost.error
    if rightmost.trouble and error == math.inf:
        return not value > 0
    if value >= 0:
        return bool(rightmost.trouble) and not (0 < value and error <= value)
    return not value + error <= 0  # NaN is in doubt too


def is_left_of_axis(rightmost: Rightmost, sys: AnyModel | None = None) -> bool:
    """The verdict that the rightmost root gives, with a warning if its sign is in doubt."""
    if not _is_sign_in_doubt(rightmost):
        return rightmost.root.real < 0
    cause = rightmost.trouble or "rounding can move a multiple root across the axis"
    # A search that failed before it found a root is no sign of stability.
    return -math.inf < report(rightmost._replace(trouble=cause), sys) < 0


def _is_distributed(sys: System) -> bool:
    return bool(len(sys.lft.kernels if sys.lft else sys.distributed))  # without a diagram's terms


def judge_stability(sys: AnyModel, channel: str | None = None) -> bool:
    """`is_stable`, for which a mode is hidden if it does not show in this channel."""
    distributed = sys if isinstance(sys, System) and _is_distributed(sys) else None
    if distributed and has_predictor(distributed) and is_clear_of_roots(distributed):
        return True  # its abscissa would take far longer, and may be out of reach
    rightmost = deciding_root(sys)
    if rightmost.root.real < 0 and _is_sign_in_doubt(rightmost):
        # The error of a wide cluster is the size of a box round it, which may reach the axis.
        cluster = rightmost.error < math.inf and not rightmost.trouble
        if isinstance(sys, System) and (distributed or cluster) and is_clear_of_roots(sys):
            return True
    stable = is_left_of_axis(rightmost, sys)
    if rightmost.root.real >= 0:
        warn_of_hidden_modes(sys, rightmost, channel)
    return stable
