"""The least damping ratio of the roots in a band of frequencies."""

import math
from typing import Any

import numpy as np

from ..diagnostics import warn_of
from ..kernels.roots.root_store import Box
from ..model.checks import real_vector, require_roots
from ..model.distributed import longest_window
from ..model.records import System, is_complex
from ..model.sparse.record import AnySystem, DeflatedSystem, whole_of
from ..tape import TAPE
from .blocks import blocks_of, forms_of
from .fallbacks import find_in_system, find_rightmost, search_block
from .roots.results import final_table, gather, reported

# Times the top of the band: how far left roots are looked for, in turn. The damping of a root
# beyond the last is 1 to six digits.
_DEPTHS = 0.01, 0.1, 0.4, 1.6, 6.4, 25.0, 100.0, 1000.0
_REACH = 50.0  # over the longest delay: further left, its term drowns all others


def damping_ratio(root: complex) -> float:
    return -root.real / abs(root) + 0.0 if root else 0.0


def longest_state_delay(sys: AnySystem) -> float:
    """Of the terms that the roots depend on."""
    if not isinstance(sys, System):
        return max((float(h if isinstance(h, float) else h.max()) for h in sys.hA), default=0.0)
    windows = longest_window(sys) if len(sys.distributed) else 0.0
    return float(max(sys.hA.max(initial=0.0), sys.hH.max(initial=0.0)) + windows)


def _undelayed_roots(sys: System, region: Box) -> list[complex]:
    """Those of the blocks that no delay reaches, which can be found however far left they are."""
    blocks = [block for block in blocks_of(sys) if not next(forms_of(block)).longest]
    finals = [final_table(sys, block, search_block(block, region)[0]) for block in blocks]
    warn_of(sum((doubts for _, doubts in finals), ()))
    tables = [table for table, _ in finals]
    return list(np.repeat(*gather(blocks, tables, region)[:2]).tolist())


def least_damped(sys: AnySystem | DeflatedSystem, low: float, high: float) -> complex | None:
    """The root of least damping with ``low <= Im s <= high``, if there is any."""
    root, needed, reach = (
        None,
        math.inf,
        _REACH / (longest_state_delay(whole := whole_of(sys)) or 1e-300),
    )
    abscissa = max(find_rightmost(sys).root.real, 0.0)
    top = max(high, -low)
    right = 1.1 * abscissa + min(_DEPTHS[0] * top, reach)
    for depth in _DEPTHS:
        left = min(depth * top, needed, reach)
        found = reported(find_in_system(sys, (-left, right, low, high)))
        root = min(found.values.tolist(), key=damping_ratio, default=root)
        if (ratio := 1.0 if root is None else damping_ratio(root)) < 1:
            needed = top * ratio / math.sqrt(1 - ratio**2) if ratio > 0 else 0.0
        if needed <= left or found.doubts:  # roots further left are better damped
            return root
        if left == reach:
            break
    far = (-_DEPTHS[-1] * top, -reach, low, high)
    more = _undelayed_roots(whole, far) if isinstance(whole, System) and far[0] < far[1] else []
    if isinstance(sys, DeflatedSystem):
        for gone in sys.removed.tolist():
            if same := [s for s in more if abs(s - gone) <= sys.radius]:
                more.remove(same[0])
    return min(more if root is None else [root, *more], key=damping_ratio, default=None)


def damping(sys: AnySystem | DeflatedSystem, band: Any) -> float:
    """Give the least damping ratio, ``-Re s / abs(s)``, of the roots in a band of frequencies.

    A band is needed because the ratios of a delay's roots tend to 0 as their frequency grows.
    Roots that a delay h acts on are looked for down to ``Re s = -50 / h``.

    Parameters
    ----------
    sys : System or SparseSystem
        A retarded, neutral or descriptor system.
    band : (low, high)
        The range of ``Im s``, with its ends. So from 0 it holds the real roots too. For a complex
        system, whose roots have no mirror images, it may be negative.

    Returns
    -------
    float
        From -1 to 1. It is negative if a root in the band is unstable, 0 for a root at 0, and 1 if
        the band holds no root.

    Warns
    -----
    UnconfirmedWarning
        If a root count does not confirm the roots in the band.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.damping(tds.system(-1.0, 1.0), (0, 3)), 8)
    0.23144293
    """
    sys, ends = require_roots(sys), real_vector(band, "band").tolist()
    least = -1e100 if is_complex(whole_of(sys)) else 0
    if len(ends) != 2 or not least <= ends[0] < ends[1] < 1e100:
        raise ValueError(
            f"band must be (low, high) with {least} <= low < high < 1e100, not {ends}."
        )
    if tape := TAPE.get():
        return float(tape("damping", sys, *ends))
    root = least_damped(sys, *ends)
    return 1.0 if root is None else damping_ratio(root)
