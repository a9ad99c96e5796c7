"""The blocks that a diagram starts from: delays, transfer functions and PID controllers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.rounding import EPS
from ..checks import delay_vector, real_array, real_scalar, real_vector
from ..conversion.improper import Improper
from ..conversion.lti import as_controller, is_foreign, split
from ..conversion.sections import SHORT
from ..minimal import minimal
from ..records import System, frozen, new_system, packed
from .algebra import chain
from .diagram import entries, stack
from .operands import NO_DELAY, block_of, shape
from .wiring import remember

_STATIC = {"A": frozen(np.zeros((1, 0, 0))), "Bu": frozen(np.zeros((1, 0, 1)))}
_STATIC |= dict.fromkeys(["hA", "hBu", "hCy"], NO_DELAY)
_INTEGRATOR = _STATIC | {"A": frozen([[[0.0]]]), "Bu": frozen([[[1.0]]])}


def _delays(value: Any, name: str) -> System:
    each = delay_vector(value, name)
    if not len(each):
        raise ValueError(f"{name} is empty: give at least one delay.")
    distinct = sorted(set(each.tolist()))
    fields = {"Dyu": frozen([np.diag(each == h) for h in distinct]), "hDyu": frozen(distinct)}
    return new_system(fields, 0, u=len(each), y=len(each))


def delay(tau: ArrayLike) -> System:
    """Make the block ``y(t) = u(t - tau)``.

    Parameters
    ----------
    tau : float or array_like
        One delay, or one for each of several signals.

    Returns
    -------
    System
        Without a state.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.system(-1, Bu=1, Cy=1) * tds.delay(2)
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[2], hCy=[0]>
    """
    return _delays(tau, "tau")


def _with_entry_delays(block: System, delays: Floats) -> System:
    """Delay each entry of a block by its own time."""
    if (delays == delays[0]).all():
        return chain(_delays(delays[0], "delay"), block)
    rows = [
        chain(_delays(own, "delay"), entries(block, (i, slice(None))))
        for i, own in enumerate(delays)
    ]
    return minimal(stack([[row] for row in rows]))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _entries(value: Any, name: str) -> list[list[Any]] | None:
    """The rows of a matrix of polynomials; None for one polynomial."""
    if not (_is_list(value) and any(map(_is_list, value))):
        return None
    if not all(_is_list(row) and 0 < len(row) == len(value[0]) for row in value):
        raise ValueError(f"{name} must be one polynomial, or equally long rows of polynomials.")
    return [list(row) for row in value]


def _polynomial(value: Any, name: str) -> list[float]:
    coefficients = real_vector(value, name).tolist()
    if not coefficients or (name.startswith("den") and not any(coefficients)):
        raise ValueError(f"{name} must not be {'zero' if coefficients else 'empty'}.")
    while len(coefficients) > 1 and not coefficients[0]:
        del coefficients[0]
    return coefficients


def _fractions(num: Any, den: Any) -> list[list[tuple[Any, Any]]]:
    """Rows of (numerator, denominator). One polynomial serves every entry."""
    above, below = _entries(num, "num"), _entries(den, "den")
    given = [rows for rows in (above, below) if rows]
    if not given:
        return [[(_polynomial(num, "num"), _polynomial(den, "den"))]]
    if len(shapes := {(len(rows), len(rows[0])) for rows in given}) > 1:
        raise ValueError(f"num and den must have as many rows and columns, not {sorted(shapes)}.")
    if not any(_is_list(entry) for rows in given for row in rows for entry in row):
        raise ValueError(
            "num or den has rows of numbers, which could be polynomials or gains. Give each entry "
            "of a transfer matrix as a list, as in [[[1], [2]], [[3], [4]]]."
        )

    def entry(i: int, j: int) -> tuple[Any, Any]:
        top = _polynomial(above[i][j], f"num[{i}][{j}]") if above else _polynomial(num, "num")
        return top, _polynomial(below[i][j], f"den[{i}][{j}]") if below else _polynomial(den, "den")

    return [[entry(i, j) for j in range(len(given[0][0]))] for i in range(len(given[0]))]


def _short_fraction(above: list[float], below: list[float], delay: float) -> System:
    """The observer form of a proper fraction of low order, without NumPy's overheads."""
    n, lead = len(below) - 1, below[0]
    above, late = [0.0] * (n + 1 - len(above)) + above, packed([delay], 1)
    gain = above[0] / lead
    pairs = list(zip(above[:0:-1], below[:0:-1], strict=True))
    B = [(p - gain * q) / lead if abs(p - gain * q) > 2 * EPS * abs(p) else 0.0 for p, q in pairs]
    A, C = [0.0] * (n * n), [float(k == n - 1) for k in range(n)]
    A[n :: n + 1], A[n - 1 :: n or 1] = [1.0] * (n - 1), [0.0 - q / lead for _, q in pairs]
    if not math.isfinite(sum(A) + sum(B) + gain):
        raise ValueError("num or den overflows when divided by den's leading entry: rescale time.")
    fields = {"A": packed(A, 1, n, n), "Bu": packed(B, 1, n, 1), "Cy": packed(C, 1, 1, n)}
    fields |= {"hA": NO_DELAY, "hBu": late, "hCy": NO_DELAY}
    if gain:
        fields["Dyu"], fields["hDyu"] = packed([gain], 1, 1, 1), late
    return new_system(fields, n, 1, 0, 1)


def tf(num: Any, den: Any, *, delay: ArrayLike = 0.0) -> Any:
    """Make the block ``num(s) / den(s) exp(-s delay)``, or a matrix of such entries.

    Parameters
    ----------
    num, den : array_like, or rows of them
        Polynomials, highest power first. With ``num[i][j]`` a polynomial, it is the entry from
        input j to output i. A single polynomial then serves every entry.
    delay : float or array_like, optional
        The dead time: one number, or one for each entry.

    Returns
    -------
    System
        From u to y. A factor common to `num` and `den` is kept. An improper fraction, such as
        ``tf([1, 0], [1])`` for s, is no System until it is joined to a lag.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.tf([2], [5, 1], delay=3)
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[3], hCy=[0]>
    """
    rows, delays = _fractions(num, den), real_array(delay, "delay")
    size, (above, below) = (len(rows), len(rows[0])), rows[0][0]
    if (
        delays.size != 1
        and delays.shape != size
        and (1 not in size or delays.shape != (max(size),))
    ):
        raise ValueError(f"delay must be one number, or have the shape {size} of num and den.")
    each = delay_vector(delays.ravel(), "delay")
    if size == (1, 1) and len(above) <= len(below) <= SHORT + 1:
        return _short_fraction(above, below, each.item())
    model = split(rows, "num / den")
    if len(model.powers) and each.any():
        raise ValueError("num / den is improper, so it takes no delay: multiply by a lag first.")
    if len(model.powers):
        return model
    return _with_entry_delays(block_of(model.proper, "num / den"), np.resize(each, size))


def pid(kp: float, ki: float = 0, kd: float = 0, *, filter: float = 0) -> Any:
    """Make the controller ``kp + ki / s + kd s / (filter s + 1)``.

    Parameters
    ----------
    kp, ki, kd : float
        The gains. A term whose gain is 0 has no state.
    filter : float, optional
        The time constant of the derivative's filter.

    Returns
    -------
    System
        With `kd` but no `filter` it is improper, and no System until it is joined to a plant: as a
        factor, as the return path of `feedback`, or in `closed_loop`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.feedback(tds.tf([2], [5, 1], delay=3) * tds.pid(0.5, 0.1))
    <System: retarded, x: 2, u: 1, y: 1, hA=[0, 3], hBu=[0, 3], hCy=[0]>
    """
    kp, ki, kd = real_scalar(kp, "kp"), real_scalar(ki, "ki"), real_scalar(kd, "kd")
    lag = real_scalar(filter, "filter", minimum=0.0)
    if kd and not lag:
        fraction = ([kd, kp, ki], [1.0, 0.0]) if ki else ([kd, kp], [1.0])
        return Improper(as_controller(pid(kp, ki)), frozen([[[kd]]]), "The ideal PID", fraction)
    A, B, C, fields = ([0.0], [1.0], [ki], _INTEGRATOR) if ki else ([], [], [], _STATIC)
    if kd:  # the state is the filtered input
        A, B, C, kp = [*A * 3, -1 / lag], [*B, 1 / lag], [*C, -kd / lag], kp + kd / lag
        if not math.isfinite(kp + 1 / lag):
            raise ValueError("kd / filter overflows: use filter=0 for an ideal derivative.")
        fields = fields | {"A": packed(A, 1, len(B), len(B)), "Bu": packed(B, 1, len(B), 1)}
    n = len(C)
    flat = np.array([1.0, 1.0, 1.0, 1.0, n, 1.0, 1.0, 0.0, *A, 0.0, *B, 0.0, *C, 0.0, kp, 0.0])
    tail = flat[-n - 3 :].tobytes()  # C, its delay, D and its delay
    fields = fields | {"Cy": np.ndarray((1, 1, n), float, tail)}
    if kp:
        fields["Dyu"], fields["hDyu"] = np.ndarray((1, 1, 1), float, tail, 8 * n + 8), NO_DELAY
    return remember(new_system(fields, n, 1, 0, 1), flat, (n, 1, 1))


def from_control(
    lti: Any, *, input_delay: ArrayLike = 0.0, output_delay: ArrayLike = 0.0
) -> System:
    """Make a system from a python-control or ``scipy.signal`` model, and give it dead time.

    Parameters
    ----------
    lti : LTI model
        A proper continuous-time model: state space, transfer function or zero-pole-gain.
    input_delay, output_delay : float or array_like, optional
        One delay for all inputs (outputs), or one for each. A matrix holds one for each entry.

    Returns
    -------
    System
        From u to y. A state-space model keeps its states, unless the delays are a matrix.

    Examples
    --------
    >>> import tdsfast as tds
    >>> from scipy import signal
    >>> tds.from_control(signal.lti([2], [5, 1]), input_delay=3)
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[3], hCy=[0]>
    """
    if not is_foreign(lti):
        raise TypeError(
            f"lti must be a python-control or scipy.signal model, not {type(lti).__name__}."
        )
    block = block_of(lti, "lti")
    lags = []
    for side, value, count in zip(
        ("output", "input"), (output_delay, input_delay), shape(block), strict=True
    ):
        given = real_array(value, side + "_delay")
        if given.shape == shape(block) and given.size != count:
            delay_vector(given.ravel(), side + "_delay")
            block, value = _with_entry_delays(block, given), 0.0
        elif sum(size > 1 for size in given.shape) > 1:
            raise ValueError(f"{side}_delay is a matrix, so it must have the shape {shape(block)}.")
        lags.append(_delays(value, side + "_delay"))
        if shape(lags[-1])[0] not in (1, count):
            raise ValueError(f"{side}_delay must be one delay, or one for each of {count} {side}s.")
    return chain(chain(lags[1], block), lags[0])
