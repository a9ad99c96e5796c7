"""Replace delays by Pade approximations."""

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.rounding import CANCELLED
from ..checks import integer, require_point_delays
from ..forms import explicit, low_rank, to_ddae
from ..network import network_of
from ..records import System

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
    sys = to_ddae(require_point_delays(sys))
    delayed = [values for (h, _), values in network_of(sys).terms.items() if h]
    ranks = [len(low_rank(values, CANCELLED)[1]) for values in delayed]
    network = network_of(sys, order * sum(ranks))
    A, B, C, D = _all_pass(order)
    total, start = network.term(), len(sys.E)
    for key in [key for key in network.terms if key[0]]:
        values = network.terms.pop(key)
        columns, rows = low_rank(values, CANCELLED)
        total += D * values
        total[abs(total) < CANCELLED * abs(values)] = 0.0
        for column, row in zip(columns.T, rows, strict=True):
            own, start = slice(start, start + order), start + order
            network.E[own, own], total[own, own] = np.eye(order), A / key[0]
            total[own] += B * row / key[0]
            total[:, own] += column[:, None] * C
    try:
        return explicit(network.system())
    except ValueError:
        raise ValueError(
            f"With order={order} the approximation is singular, because the filters' gain of "
            f"{D:+g} at infinite frequency cancels the undelayed terms. Try order={order + 1}."
        ) from None
