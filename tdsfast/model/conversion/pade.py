"""Replace delays by Pade approximations."""

import numpy as np

from ...diagnostics import IllPosedError
from ...kernels.arrays import Floats
from ...kernels.form.channels import CHANNEL, DELAY
from ...kernels.rounding import CANCELLED
from ..checks import integer, require_point_delays
from ..explicit import explicit_form
from ..forms import low_rank, to_ddae, with_dead_times
from ..lft import LFT, NO_CHANNELS
from ..record import frozen
from ..records import System, joined_system, lft_of, terms_of, with_terms
from ..terms import split_terms

MAX_ORDER = 100


def _all_pass(order: int) -> tuple[Floats, Floats, Floats, float]:
    """(A, B, C, D) of the diagonal Pade approximant of exp(-s), well scaled at any order.

    It is (1 - t) / (1 + t), where t cuts off tanh(s / 2) = 1 / (2/s + 1 / (6/s + 1 / (10/s ...
    """
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1.0
    inverse, weights = np.rint(np.linalg.inv(ladder)), np.sqrt(4.0 * np.arange(order) + 2)
    A = -weights[:, None] * inverse * weights
    return A, weights[:, None] * inverse[:, :1], 2 * inverse[:1] * weights, 1 - 2 * inverse[0, 0]


def _with_filters(lft: LFT, A: Floats, B: Floats, C: Floats, D: float) -> LFT:
    """Put this filter for exp(-s) in the place of each delay. No channel may feed another."""
    (n, r, y, u), filters = lft.sizes, []
    rows, columns = np.r_[:n, n + r : n + r + y], np.r_[:n, n + r : n + r + u]
    total = lft.core[rows[:, None], columns]
    for number in np.unique(lft.channels[:, CHANNEL]):
        own = n + np.flatnonzero(lft.channels[:, CHANNEL] == number)
        term = lft.core[rows[:, None], own] @ lft.core[own[:, None], columns]
        total += D * term
        total[abs(total) < CANCELLED * abs(term)] = 0.0
        (acts, reads), h = low_rank(term, CANCELLED), lft.channels[own[0] - n, DELAY]
        filters += [(h, column, row) for column, row in zip(acts.T, reads, strict=True)]
    size = n + len(A) * len(filters)
    rows, columns = np.r_[:n, size : size + y], np.r_[:n, size : size + u]
    core, E = np.zeros((size + y, size + u)), None
    core[rows[:, None], columns] = total
    for k, (h, column, row) in enumerate(filters):
        x = slice(n + k * len(A), n + (k + 1) * len(A))
        core[x, x], core[x, columns], core[rows, x] = A / h, B * row / h, column[:, None] * C
    if lft.E is not None:
        E = np.eye(size)
        E[:n, :n] = lft.E
    return lft._replace(core=frozen(core), channels=NO_CHANNELS, sizes=(size, 0, y, u), E=E)


def pade(sys: System, order: int) -> System:
    """Approximate every delay by an all-pass Pade filter, for tools that know no delays.

    Each distinct delay adds `order` states for each independent signal that it delays. The
    result is an approximation: it holds up to a frequency of about ``order / delay``, and its
    stability need not be that of `sys`.

    Parameters
    ----------
    sys : System
        The system. All its channels are kept.
    order : int
        The degree of the numerator and the denominator, from 1 to 100.

    Returns
    -------
    System
        Free of delays and with ``E = I``. Pass it to `to_control` for python-control.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.pade(tds.system([0, -1], [0, 1.5]), 4)
    <System: retarded, x: 5, hA=[0]>
    """
    order = integer(order, "order", minimum=1, maximum=MAX_ORDER)
    lft = split_terms(terms_of(to_ddae(sys := require_point_delays(sys))))
    A, B, C, D = _all_pass(order)
    try:
        rational = with_terms(joined_system(explicit_form(_with_filters(lft, A, B, C, D))[0]))
    except IllPosedError:
        raise ValueError(
            f"With order={order} the approximation is singular, because the filters' gain of "
            f"{D:+g} at infinite frequency cancels the undelayed terms. Try order={order + 1}."
        ) from None
    named = sys.input_names or sys.output_names
    return with_dead_times(rational, lft_of(sys)) if named else rational
